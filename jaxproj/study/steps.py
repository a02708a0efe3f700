"""What a scenario's harvest steps imply for one another, from their keys alone."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxproj.errors import InputError
from jaxproj.model.stock import Stock
from jaxproj.study import schema

SETS_F = ("f", "sloped", "forty_ten")
SETS_CATCH = ("catch", "index_trend")
_DIVIDES_CATCH = ("catches", "recent_catch", "limits", "shares")
_HAS_AMOUNTS = ("catch", "catches", "recent_catch", "limits", "cap")
FIRST_F = schema.FStep.model_construct(rule="f", f=1.0)
"""The step that an analysis varies in a scenario with no step that sets the level."""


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
    is_on_f = step.rule in (*SETS_F, "added_f", "multiplier", "pattern") or (step.rule == "buffer" and step.on == "f")
    return is_on_f and step.observation_on == "f"


def has_error(step: Any) -> bool:
    """Whether a step draws random numbers."""
    is_noisy = isinstance(step, schema.ErrorStep | schema.TrendStep) and step.sigma > 0
    return is_noisy or bool(getattr(step, "observation_sigma", None))


def level_step(steps: Sequence[Any]) -> int | None:
    """The index of the last step that sets F or catch to the end of the projection. An analysis varies that one."""
    setters = [i for i, step in enumerate(steps) if step.rule in (*SETS_F, "catch") and step.until is None]
    return setters[-1] if setters else None


def named_fs(steps: Sequence[Any]) -> dict[int, str]:
    """The reference point that a step names as its F, by the step's index."""
    return {index: step.f for index, step in enumerate(steps) if isinstance(getattr(step, "f", None), str)}


def within_cycle(steps: Sequence[Any], calendar: range) -> dict[int, int]:
    """The index of the cycle that a step advises, by the step's index. Earlier steps in a cycle's years advise it."""
    cycles: dict[int, int] = {}
    for index, cycle in enumerate(steps):
        if not isinstance(cycle, schema.CycleStep):
            continue
        years = set(years_of(calendar, cycle))
        advisers = [i for i in range(index) if i not in cycles and years & set(years_of(calendar, steps[i]))]
        if not advisers:
            raise InputError("a cycle takes its advice from the steps before it, and none applies in its years")
        if partly := [steps[i] for i in advisers if not years.issuperset(years_of(calendar, steps[i]))]:
            raise InputError(
                f"the {partly[0].rule} step gives a cycle its advice, and also applies outside that cycle's years; "
                "give it the cycle's from and until, and list it again for the other years"
            )
        cycles |= dict.fromkeys(advisers, index)
    return cycles


def in_chain_order(steps: Sequence[Any], calendar: range) -> list[int]:
    """The indices of the steps, with those that advise a cycle moved up to it."""
    cycles = within_cycle(steps, calendar)
    return sorted(range(len(steps)), key=lambda index: (cycles.get(index, index), index))


class Harvest:
    """A scenario's steps, and the years in which each affects the fishing.

    Where the keys alone cannot tell, a step is taken to have an effect.
    """

    def __init__(self, steps: Sequence[Any], calendar: range, stock: Stock) -> None:
        self.steps, self.calendar, self.stock = steps, calendar, stock
        self.cycles = within_cycle(steps, calendar)
        self.years = [years_of(calendar, step) for step in steps]

    def overlap(self, one: int, other: int) -> bool:
        """Whether two steps are in force in some year together."""
        return not set(self.years[one]).isdisjoint(self.years[other])

    def advisers(self, cycle: int) -> list[int]:
        """The indices of the steps that give a cycle its advice."""
        return [index for index, advised in self.cycles.items() if advised == cycle]

    def always_advised(self, cycle: int) -> bool:
        """Whether some step is in force whenever a cycle takes advice."""
        asked = {year for index in self.advisers(cycle) for year in self.years_asked(index)}
        return asked.issuperset(self.years[cycle][:: self.steps[cycle].every])

    def years_asked(self, index: int) -> list[int]:
        """A step's years or, within a cycle, those of them in which advice is due."""
        cycle = self.cycles.get(index)
        due = self.calendar if cycle is None else self.years[cycle][:: self.steps[cycle].every]
        return [year for year in self.years[index] if year in due]

    def effective_years(self, index: int) -> list[int]:
        """The years in which a step is asked, and is not wholly overridden by later steps."""
        step, cycle, later = self.steps[index], self.cycles.get(index), range(index + 1, len(self.steps))
        if step.rule == "implementation_error" and any(
            earlier.rule in _DIVIDES_CATCH for earlier in self.steps[:index]
        ):
            return self.years_asked(index)  # whatever follows, it frees the fishing from those targets
        if cycle is None:
            return [year for year in self.years[index] if self._survives(step, later, year)]

        only_levels = all(self.steps[i].rule in (*SETS_F, *SETS_CATCH) for i in self.advisers(cycle))
        # The step whose kind decides whether steps after the cycle override this advice.
        deciding = step if only_levels or _reshapes(step) else self.steps[cycle]

        def is_followed(advised: int) -> bool:
            held = (year for year in self.years[cycle] if 0 <= year - advised < self.steps[cycle].every)
            return any(self._survives(deciding, range(cycle + 1, len(self.steps)), year) for year in held)

        within = range(index + 1, cycle)
        return [year for year in self.years_asked(index) if self._survives(step, within, year) and is_followed(year)]

    def eraser_of(self, index: int) -> int | None:
        """The index of a later step for all years that leaves nothing of a step's catches or quotas."""
        if self.steps[index].rule not in _HAS_AMOUNTS or index in self.cycles:
            return None
        for later in range(index + 1, len(self.steps)):
            up_to = range(index + 1, later + 1)
            if later in self.cycles:
                return None
            if not any(self._survives(self.steps[index], up_to, year) for year in self.years[index]):
                return later if self.years[later] == self.calendar else None
        return None

    def has_own_pattern(self) -> bool:
        """Whether patterns replace every fleet's selectivity, in all years, before any step has fished with it."""

        def replaced(year: int) -> set[str]:
            in_force = (step for step, years in zip(self.steps, self.years, strict=True) if year in years)
            leading = itertools.takewhile(lambda step: step.rule in ("pattern", "f", "multiplier"), in_force)
            patterns = (step for step in itertools.takewhile(only_scales_f, leading) if step.rule == "pattern")
            return {fleet for step in patterns for fleet in step.fleets or self.stock.fleets}

        return all(replaced(year) == set(self.stock.fleets) for year in self.calendar)

    def _survives(self, step: Any, later: range, year: int) -> bool:
        """Whether a step still affects a year's fishing once the `later` steps have been applied."""
        others = [self.steps[index] for index in later if year in self.years[index]]
        if others and self._replaces(others[0], step):
            return False
        if _reshapes(step):
            return True
        if any(other.rule in SETS_F for other in others):
            return False
        if step.rule in ("added_f", "fixed_f", *_DIVIDES_CATCH, "cap", "cycle"):
            return True  # it spreads the fishing, or has rows of its own, whatever the whole catch
        is_divided = False
        for other in others:
            if other.rule in SETS_CATCH or (self._fixes_every_cell(other) and only_scales_f(step)):
                return False
            is_divided |= other.rule in _DIVIDES_CATCH
            if other.rule in ("added_f", "fixed_f") or (is_divided and not _leaves_unsolved(other)):
                break  # the level has become a spread, which a later catch keeps
        return True

    def _replaces(self, later: Any, step: Any) -> bool:
        """Whether the next step is of the same kind, and sets anew all that `step` sets."""
        if later.rule != step.rule:
            return False
        if step.rule in ("pattern", "recent_catch"):
            return set(later.fleets or self.stock.fleets).issuperset(step.fleets or self.stock.fleets)
        if step.rule == "catches":
            covers = [(catch.fleets, catch.ages, catch.season) for catch in later.catches]
            return all((catch.fleets, catch.ages, catch.season) in covers for catch in step.catches)
        return step.rule == "shares"

    def _fixes_every_cell(self, step: Any) -> bool:
        """Whether a step fixes the catch of every fleet, season and age, so that no F is left to set."""
        if step.rule == "recent_catch":
            return set(step.fleets or self.stock.fleets) == set(self.stock.fleets)
        if step.rule != "catches":
            return False
        by_season = (
            [self.stock.cell_mask(c.fleets, c.ages) for c in step.catches if c.season in (None, season + 1)]
            for season in self.stock.seasons
        )
        return all(masks and np.sum(masks, axis=0).all() for masks in by_season)


def _leaves_unsolved(step: Any) -> bool:
    """Whether a step leaves its targets, and those before it, to be met together when the chain ends."""
    return step.rule in (*_DIVIDES_CATCH, "cap", "pattern") and not step.observation_sigma


def _reshapes(step: Any) -> bool:
    """Whether a step changes the spread of fishing that any later F multiplies."""
    return step.rule == "pattern" or (step.rule == "multiplier" and bool(step.fleets))
