"""Which of a scenario's steps affect the fishing in each year, as found by tracing their rules.

A step affects a year if any of its parameters is still needed once dead code is dropped from that year's orders. So the
engine alone decides which step overrides which. Nothing is compiled or run, and a step whose effect vanishes only
for some values counts as having one.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxproj.analysis.spread import orders_of
from jaxproj.model.biology.yearly import unchanging
from jaxproj.model.harvest.combinations import Chain
from jaxproj.model.harvest.cycle import Cycle
from jaxproj.model.harvest.precedence import still_needed
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.members import Ensemble, select_member, structure
from jaxproj.model.stock import Stock
from jaxproj.runtime.unstable import arguments_used
from jaxproj.study import schema
from jaxproj.study.steps import Timetable


def effective_years(timetable: Timetable, rules: Sequence[Rule], stock: Stock | Ensemble) -> list[list[int]]:
    """For each step, the years in which it is asked and is not wholly overridden by later steps."""
    steps = timetable.steps

    @functools.cache
    def effective(in_force: tuple[int, ...]) -> list[int]:
        kept = _without_replaced_patterns(steps, in_force, structure(stock).fleets)
        flags = _affect_fishing([steps[i] for i in kept], [rules[i] for i in kept], stock, timetable.calendar[-1])
        return list(itertools.compress(kept, flags))

    years: list[set[int]] = [set() for _ in steps]
    for year in timetable.calendar:
        asked_in = timetable.deciding(year)
        for index in effective(tuple(asked_in)):
            years[index].add(asked_in[index])
    return [sorted(step_years) for step_years in years]


def _affect_fishing(
    steps: Sequence[schema.Step], rules: Sequence[Rule], stock: Stock | Ensemble, year: int
) -> list[bool]:
    """Whether each of some steps affects the fishing, in a year in which they all apply."""
    if len(steps) <= 1:
        return [True] * len(steps)
    if isinstance(steps[-1], schema.ErrorStep | schema.CycleStep):  # these override nothing, and are slow to trace
        return [*_affect_fishing(steps[:-1], rules[:-1], stock, year), True]

    def fishing(rules: Sequence[Rule]) -> PyTree:
        chain: list[Rule] = []
        for step, rule in zip(steps, select_member(rules, 0), strict=True):
            if isinstance(step, schema.CycleStep):
                chain = [Cycle(Chain(*chain), every=1, hold=step.hold)]
            else:
                chain.append(step.as_observed(rule))
        member = unchanging(structure(select_member(stock, 0)))
        orders = orders_of(Chain(*chain), member, jnp.asarray(year), (year, year), key=jax.random.key(0))
        return still_needed(orders, member)

    (used,) = arguments_used(fishing, list(rules))
    flags = [any(jax.tree.leaves(rule)) for rule in used]
    for index, step in enumerate(steps):
        if isinstance(step, schema.CycleStep):  # it has no parameters, and acts through the steps that advise it
            flags[index] = index == 0 or any(flags[:index])
    return flags


def _without_replaced_patterns(
    steps: Sequence[schema.Step], in_force: Sequence[int], fleets: Iterable[str]
) -> list[int]:
    """Leave out a pattern whose fleets all get another in the next step. A trace cannot see through a fleet mask."""

    def is_replaced(step: schema.Step, later: schema.Step) -> bool:
        if not (isinstance(step, schema.PatternStep) and isinstance(later, schema.PatternStep)):
            return False
        return set(step.fleets or fleets) <= set(later.fleets or fleets)

    replaced = {index for index, later in itertools.pairwise(in_force) if is_replaced(steps[index], steps[later])}
    return [index for index in in_force if index not in replaced]
