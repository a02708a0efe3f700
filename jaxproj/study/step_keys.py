"""Naming the parameters of a scenario's rule by the keys of its steps, such as `amount` or `cap.amount`."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from jaxproj.errors import InputError, unknown

StepParameters = tuple[Any, Sequence[str]]
"""A step, and the rule's own names for its numbers."""

_KEYS = {"catch": "amount", "catches": "amount", "shares": "share"}  # the fields whose key has another name


class _Parameter(NamedTuple):
    name: str
    """The rule's own, such as `FixedCatch.catch[2030]`."""
    key: str
    """Such as `amount[2030]`."""
    full_key: str
    """Such as `catch.amount[2030]`, or `catch#2.amount[2030]` in a second step of that rule."""
    lasts: bool
    """Whether its step holds to the end of the projection."""


def parameter_names(
    asked: Iterable[str], steps: Sequence[StepParameters], known: Sequence[str], field: str
) -> list[str]:
    """The rule's own name for each key. Of several steps that have a key, it means the one that never ends.

    The rule's own names, which are those `known`, are accepted too.
    """
    parameters = list(_parameters(steps))

    def name_of(key: str) -> str:
        matches = [one for one in parameters if key == one.full_key] or [one for one in parameters if key == one.key]
        if len(matches) > 1 and len(lasting := [one for one in matches if one.lasts]) == 1:
            matches = lasting
        if len(matches) > 1:
            raise InputError(f"{key!r} could be {' or '.join(one.full_key for one in matches)}", field=field)
        if not matches and not any(key in (name, name.partition(".")[2]) for name in known):
            raise InputError(unknown("key", key, [one.full_key for one in parameters]), field=field)
        return matches[0].name if matches else key

    return [name_of(key) for key in asked]


def _parameters(steps: Sequence[StepParameters]) -> Iterator[_Parameter]:
    counts: Counter[str] = Counter()
    for step, names in steps:
        for name in names:
            field, bracket, year = name.partition(".")[2].partition("[")
            key = _KEYS.get(field, field) + bracket + year
            counts[f"{step.rule}.{key}"] += 1
            count = counts[f"{step.rule}.{key}"]
            yield _Parameter(name, key, f"{step.rule}{f'#{count}' * (count > 1)}.{key}", step.until is None)
