"""A scenario's harvest steps in time: the years of each, the cycles that they advise, and the chain that they make."""

from collections.abc import Sequence
from typing import Any

from jaxproj.errors import InputError
from jaxproj.model.harvest.combinations import Chain, Schedule
from jaxproj.model.harvest.cycle import Cycle
from jaxproj.model.harvest.rule import Rule
from jaxproj.study import schema
from jaxproj.study.schema.steps import SETS_F


class ImpliedF(schema.FStep):
    """The F = 1 that every year starts from, as a first step for an analysis to vary. It stands outside any cycle."""


def years_of(calendar: range, step: Any) -> range:
    """The years of the projection in which a step is in force."""
    last = calendar[-1] if step.until is None else min(step.until, calendar[-1])
    return range(max(step.start or calendar[0], calendar[0]), last + 1)


def only_scales_f(step: Any) -> bool:
    """Whether a step sets or reshapes F without aiming at any catch."""
    if isinstance(step, schema.CycleStep):
        return step.hold == "f"
    if isinstance(step, schema.FixedFStep):
        return True
    if step.rule == "ssb_target" or getattr(step, "on", None) == "catch":
        return False
    is_on_f = step.rule in (*SETS_F, "added_f", "multiplier", "pattern") or getattr(step, "on", None) == "f"
    return is_on_f and step.observation_on == "f"


def has_error(step: Any) -> bool:
    """Whether a step draws random numbers."""
    is_noisy = isinstance(step, schema.ErrorStep | schema.TrendStep) and step.sigma > 0
    return is_noisy or bool(getattr(step, "observation_sigma", None))


def level_step(steps: Sequence[Any]) -> int | None:
    """The index of the last step that sets F or catch to the end of the projection. An analysis varies that one."""
    # A trend sets the catch too, but has no level to vary.
    setters = [i for i, step in enumerate(steps) if step.rule in (*SETS_F, "catch") and step.until is None]
    return setters[-1] if setters else None


def named_fs(steps: Sequence[Any]) -> dict[int, str]:
    """The reference point that a step names as its F, by the step's index."""
    return {index: step.f for index, step in enumerate(steps) if isinstance(getattr(step, "f", None), str)}


class Timetable:
    """When each of a scenario's steps applies. Steps are known by their index."""

    def __init__(self, steps: Sequence[Any], calendar: range) -> None:
        self.steps, self.calendar = steps, calendar
        self.years = [years_of(calendar, step) for step in steps]
        self.cycles: dict[int, int] = {}
        """The cycle that a step advises. Earlier steps in a cycle's years advise it."""
        for index, step in enumerate(steps):
            if isinstance(step, schema.CycleStep):
                self.cycles |= dict.fromkeys(self._find_advisers(index), index)

    def _find_advisers(self, cycle: int) -> list[int]:
        written = (index for index in range(cycle) if not isinstance(self.steps[index], ImpliedF))
        advisers = [index for index in written if index not in self.cycles and self.overlap(index, cycle)]
        if not advisers:
            raise InputError("a cycle takes its advice from the steps before it, and none applies in its years")
        for index in advisers:
            if not set(self.years[index]) <= set(self.years[cycle]):
                raise InputError(
                    f"the {self.steps[index].rule} step gives a cycle its advice, and also applies outside that "
                    "cycle's years; give it the cycle's from and until, and list it again for the other years"
                )
        return advisers

    def overlap(self, one: int, other: int) -> bool:
        """Whether two steps apply in some year together."""
        return not set(self.years[one]).isdisjoint(self.years[other])

    def advisers(self, cycle: int) -> list[int]:
        """The steps that give a cycle its advice."""
        return [index for index, advised in self.cycles.items() if advised == cycle]

    def advice_years(self, cycle: int) -> range:
        """The years in which a cycle takes advice."""
        return self.years[cycle][:: self.steps[cycle].every]

    def deciding(self, year: int) -> dict[int, int]:
        """The steps behind a year's fishing, each with the year of its turn: in a cycle, that of the latest advice."""
        turns = {}
        for index, years in enumerate(self.years):
            turn, cycle = year, self.cycles.get(index)
            if cycle is not None and year in self.years[cycle]:
                turn = max(advised for advised in self.advice_years(cycle) if advised <= year)
            if turn in years:
                turns[index] = turn
        return turns

    def in_chain_order(self) -> list[int]:
        """The steps, with those that advise a cycle moved up to it."""
        return sorted(range(len(self.steps)), key=lambda index: (self.cycles.get(index, index), index))

    def chain(self, rules: Sequence[Rule]) -> Chain:
        """The steps' rules in turn: each with its observation error, in its own years, and within any cycle."""

        def link(index: int) -> Rule:
            step = self.steps[index]
            if isinstance(step, schema.CycleStep):
                rule = Cycle(Chain(*map(link, self.advisers(index))), every=step.every, lag=step.lag, hold=step.hold)
            else:
                rule = step.as_observed(rules[index])
            periods: dict[int, Rule] = {self.calendar[0]: Chain()}  # an empty chain changes nothing
            periods[self.years[index][0]] = rule
            if step.until:
                periods[step.until + 1] = Chain()
            return Schedule(periods) if len(periods) > 1 else rule

        return Chain(*(link(index) for index in range(len(self.steps)) if index not in self.cycles))
