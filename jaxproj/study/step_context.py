"""What a harvest step needs from its study in order to build its rule."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxproj.assessment.base import Assessment
from jaxproj.errors import InputError
from jaxproj.model.fishery import Cover
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.stock import Stock


@dataclass(frozen=True)
class StepContext:
    """Turns the values of one step's keys into the arguments of a rule."""

    stock: Stock
    start: int
    """The first projected year in which the step applies."""
    named_f: Mapping[int, Any] | None
    """The F of the reference point that the step names, from each year on, once that has been solved."""
    ssb_level: Callable[[float | str], Any]
    """Gives a number as it is, or the value of a named threshold on SSB."""
    map_source: Callable[[Callable[[Assessment], Any]], Any]
    """Applies a function to the assessment, or to each of its members."""
    recent_catches: Callable[[Sequence[str], Any], Rule]
    """Gives the rule that holds some fleets at a multiple of their base catch."""
    rule_of_steps: Callable[[str], Rule]
    """Gives the rule of an entry of `[steps]`."""
    catches_of: Callable[[str, str | None], Rule]
    """Gives the rule that takes a scenario's catches: those of one member, or the mean."""

    def yearly(self, value: Any, before: float | None = None) -> Any:
        """A number or a table by year. If the table starts after the step does, `before` fills the gap."""
        if not isinstance(value, dict) or min(value) <= self.start:
            return value
        if before is None:
            raise InputError(f"the values start in {min(value)}; give one for {self.start}, or set from = {min(value)}")
        return {self.start: before} | value

    def f(self, value: Any, before: float | None = None) -> Any:
        """As `yearly`, but the value may also name a reference point. Until that is solved, it is 0."""
        if not isinstance(value, str):
            return self.yearly(value, before)
        if self.named_f is None:
            return 0.0
        return dict(self.named_f) if len(self.named_f) > 1 else self.named_f[self.start]

    def season(self, number: int) -> int:
        """The index of a season that a file counts from 1."""
        if number > len(self.stock.seasons):
            raise InputError(f"the stock has {len(self.stock.seasons)} season(s), so there is no season {number}")
        return number - 1

    def caught_since(self, reset_season: int, covers: Sequence[Cover]) -> Any:
        """The catch under each limit in the assessment's last year, from the season in which the limits reset."""

        def under_limit(assessment: Assessment, cover: Cover) -> float:
            catch = assessment.last_year_catch(cover.unit)
            if catch is None:
                raise InputError(
                    "the source does not give last year's catch by season, so give caught: what has been taken under "
                    "each limit since it was last reset. Without that, the first year would take two whole quotas",
                    field="reset_season",
                )
            return (catch * cover.cells(assessment.base))[reset_season:].sum()

        return self.map_source(lambda member: np.array([under_limit(member, cover) for cover in covers]))
