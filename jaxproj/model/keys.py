"""The streams of random numbers that a year's key is divided into.

- The errors of a rule go by their kind, and by how many of that kind come before them. Adding any other step changes
  none. The periods of a `Schedule` count from the same start, so an error in each continues one series.
- A user's rules go by how many of them come before. Their `year.key` and `outcome.key` differ.
- The stocks of `project_together` go by their place in the list.
"""

import enum
from typing import TypeVar

from jaxtyping import PRNGKeyArray

from jaxproj.model.outcome import Caller, Outcome
from jaxproj.model.year import Year
from jaxproj.numerics.draws import fold

YearOrOutcome = TypeVar("YearOrOutcome", Year, Outcome)


class Stream(enum.IntEnum):
    """The kinds of random error in a harvest rule. Each source of error of a kind has a stream of its own."""

    OBSERVATION = 0
    IMPLEMENTATION = 1
    INDEX = 2
    USERS_STEP = 3
    USERS_OBSERVE = 4
    USERS_ERRORS = 5
    """For built-in errors that a user's rule makes as it goes, and so could not be numbered beforehand."""

    def of(self, key: PRNGKeyArray | None, source: int) -> PRNGKeyArray | None:
        """The key of the `source`-th error of this kind."""
        return fold(key, self.value + source * len(Stream))


def for_user(moment: YearOrOutcome, stream: Stream, number: int) -> YearOrOutcome:
    """A year or an outcome, with the key of the user's rule that has this `number`."""
    return moment._replace(key=stream.of(moment.key, number), caller=Caller(moment.key, number))


def error_key(moment: Year | Outcome, stream: Stream, source: int | None) -> PRNGKeyArray | None:
    """A built-in error's key. It is the same in `step` and `observe`, even when a user's rule calls those."""
    if (caller := moment.caller) is None:
        return stream.of(moment.key, source or 0)
    if source is None:
        return stream.of(Stream.USERS_ERRORS.of(caller.year_key, caller.number), 0)
    return stream.of(caller.year_key, source)
