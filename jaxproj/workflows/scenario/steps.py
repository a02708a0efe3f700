"""What a scenario's harvest steps imply for one another, from their keys alone."""

from collections.abc import Sequence
from typing import Any

from jaxproj.errors import InputError
from jaxproj.io import scenario_schema as schema

SETS_F = ("f", "sloped", "forty_ten")
SETS_CATCH = ("catch", "index_trend")


def years_of(calendar: range, step: Any) -> range:
    """The years of the projection in which a step is in force."""
    return range(max(step.start or calendar[0], calendar[0]), min(step.until or calendar[-1], calendar[-1]) + 1)


def level_step(steps: Sequence[Any]) -> int | None:
    """The place of the last step that sets F or catch to the end of the projection. An analysis varies that one."""
    setters = [i for i, step in enumerate(steps) if step.rule in (*SETS_F, "catch") and step.until is None]
    return setters[-1] if setters else None


def shapers(steps: Sequence[Any], calendar: range, index: int | None, year: int) -> list[tuple[int, Any]]:
    """The steps that spread the F which the step at `index` sets in a year, each with any value that it then has.

    They are every pattern, and the multipliers on some fleets that come before it. A later one departs from that F.
    """

    def value(step: Any) -> Any:
        by = getattr(step, "by", None)
        return by.get(max((start for start in by if start <= year), default=None)) if isinstance(by, dict) else by

    return [
        (i, value(step))
        for i, step in enumerate(steps)
        if year in years_of(calendar, step)
        and (step.rule == "pattern" or (step.rule == "multiplier" and step.fleets and i < (index or 0)))
    ]


def within_cycle(steps: Sequence[Any], calendar: range) -> dict[int, int]:
    """For each step that gives a cycle its advice, the place of that cycle. They are those before it, in its years."""
    cycles: dict[int, int] = {}
    for place, cycle in enumerate(steps):
        if not isinstance(cycle, schema.CycleStep):
            continue
        years = set(years_of(calendar, cycle))
        own = [i for i in range(place) if i not in cycles and years & set(years_of(calendar, steps[i]))]
        if not own:
            raise InputError("a cycle takes its advice from the steps before it, and none applies in its years")
        if partly := [steps[i] for i in own if not years.issuperset(years_of(calendar, steps[i]))]:
            raise InputError(
                f"the {partly[0].rule} step gives a cycle its advice, and also applies outside that cycle's years; "
                "give it the cycle's from and until, and list it again for the other years"
            )
        cycles |= dict.fromkeys(own, place)
    return cycles


def in_chain_order(steps: Sequence[Any], calendar: range) -> list[int]:
    """The places of the steps, with those that advise a cycle moved up to it."""
    cycles = within_cycle(steps, calendar)
    return sorted(range(len(steps)), key=lambda index: (cycles.get(index, index), index))
