"""The time loop: one replicate of one or more stocks, year by year."""

import abc
import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxproj import limits
from jaxproj.errors import InputError
from jaxproj.model.biology.yearly import settled_from
from jaxproj.model.end import End, Memory, recalled
from jaxproj.model.harvest.rule import JointRule, Rule, State, authors, limits_in, order, steady_from
from jaxproj.model.harvest.streams import with_streams
from jaxproj.model.keys import Stream, for_user
from jaxproj.model.members import count_members, select_member
from jaxproj.model.outcome import Outcome
from jaxproj.model.plan import Plan, alike
from jaxproj.model.population import FutureInputs, StackedYear, StockState
from jaxproj.model.recruitment.base import Draw, Skipped
from jaxproj.model.solve.annual import settle
from jaxproj.model.solve.orders import Orders
from jaxproj.model.stacks import Positions, by_stack, by_stock, for_each, split_stacks, stacked
from jaxproj.model.stock import Stock
from jaxproj.model.user_errors import check_state, plans_and_states
from jaxproj.model.validate import check_leaf_shapes, flag_invalid
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import is_untouched
from jaxproj.numerics.draws import fold
from jaxproj.numerics.implicit import KEEP_SOLUTIONS
from jaxproj.numerics.tracing import short_scan
from jaxproj.runtime.shortcuts import Shortcut

T = TypeVar("T")
Saver = Callable[[Outcome, State], Any]
"""What to store in a year, given its outcome and the rule's state."""
Series = dict[str, Any]
"""Named results with years along the first axis."""

_RECRUITMENT_STREAM, _HARVEST_STREAM = 0, 1


class Replicate(NamedTuple):
    """One future of one stock, ready to run: its inputs, and its recruitment draws. Every rule meets the same draws.

    Stocks that are projected together and alike in shape share a `Replicate`, with their arrays stacked.
    """

    future: FutureInputs
    draws: Draw
    years: int
    positions: Positions = (0,)
    member: Int[Array, ""] | int = 0
    members: int = 1
    elapsed: Int[Array, ""] | int = 0
    """The years from the stock's first to the first of this run."""
    start: End | None = None
    """This replicate's part of the end of an earlier run, if it carries on from one."""

    def for_member(self, tree: T) -> T:
        """Select this replicate's member from a `tree` that was built inside the program, and was not an input."""
        if (count := count_members(tree)) not in (None, self.members):
            raise InputError(f"the rule has values for {count} members, so the stock must be an Ensemble of as many")
        return select_member(tree, self.member)

    @property
    def stock(self) -> Stock:
        return self.future.stock

    @staticmethod
    def draw(
        future: FutureInputs, *, position: tuple[Any, Any, Any], years: int, skipped: Skipped = None
    ) -> "Replicate":
        """Draw the replicate at a `position` of stock, member and replicate.

        Keys are folded by position and year, so no draw depends on the horizon, blocks or devices.
        """
        check_leaf_shapes((future.recruitment, future.stock.changes))
        _, _, replicate = position
        draws = future.recruitment._draws(fold(future.key, _RECRUITMENT_STREAM, *position), replicate, years, skipped)
        if any(change._is_random for change in future.stock.changes):
            future = future._replace(replicate=replicate)
        return Replicate(future._replace(key=fold(future.key, _HARVEST_STREAM, *position)), draws, years)

    def run(self, rule: Rule, savers: Mapping[str, Saver] | None = None) -> Series:
        """Project under `rule`."""
        return self.run_to_end(rule, savers)[0]

    def run_to_end(self, rule: Rule, savers: Mapping[str, Saver] | None = None) -> tuple[Series, End]:
        """`run`, and the state after its last year. The caller labels that with its year, number and key."""
        check_leaf_shapes(rule)
        (series,), last, is_fixed = _run([self], _Alone(with_streams(rule)), savers or {})
        series["status"] = flag_invalid(series["status"], self.stock, self.future.recruitment, rule)
        ((population,), (state,)), earlier = last, None if self.start is None else self.start.rule
        if earlier is not None and is_fixed:
            is_fixed = [fixed and array is None for fixed, array in zip(is_fixed, earlier.arrays, strict=True)]
        numbers = population.row.reshape(self.stock.numbers.shape)
        memories = Memory.of(population.recruitment), Memory.of(state, is_fixed)
        return series, End._unlabelled(numbers, population.past_ssb, *memories, self.stock.first_year, self.since)

    @property
    def since(self) -> int:
        """The first year in which the rule is in force."""
        return self.stock.first_year if self.start is None else self.start.since


class Manager(eqx.Module):
    """Fishes all the stocks of a projection. Each list has an entry for each stack of stocks that are alike."""

    @abc.abstractmethod
    def init(self, replicates: Sequence[Replicate]) -> list[State]:
        """The states before the first year."""

    @abc.abstractmethod
    def fish(self, states: list[State], stacks: Sequence[StackedYear]) -> tuple[list[Outcome], list[State]]:
        """The year's outcomes, and the states after them."""

    def steady_from(self, first_year: int) -> int | None:
        """The year from which the planned fishing no longer changes, if there is one."""
        return None


class _Alone(Manager):
    """Fishes one stock under one `Rule`."""

    rule: Rule

    def init(self, replicates: Sequence[Replicate]) -> list[State]:
        (replicate,) = replicates
        return [recalled(replicate.start and replicate.start.rule, self.rule.init(replicate.stock), "rule")]

    def fish(self, states: list[State], stacks: Sequence[StackedYear]) -> tuple[list[Outcome], list[State]]:
        ((year, plan),) = stacks[0].apart()
        orders, state = order(self.rule, states[0], year, Orders.of(plan))
        outcome, orders = settle(year, orders)
        outcome = self._with_limits(outcome, orders)
        state = self.rule.observe(state, outcome._replace(key=year.key, closed=orders.closed))
        check_state(authors(self.rule), states[0], state, carried=True)
        return [outcome], [state]

    def steady_from(self, first_year: int) -> int | None:
        return steady_from(self.rule, first_year)

    def _with_limits(self, outcome: Outcome, orders: Orders) -> Outcome:
        """Record what each of the rule's limits and caps covers, and whether it was reached this year."""
        covers, bound = [], []
        for place, step_covers in limits_in(self.rule):
            covers += step_covers
            bound.append(orders.targets[place].bound if place in orders.targets else np.zeros(len(step_covers), bool))
        return outcome._replace(limits=tuple(covers), limit_bound=jnp.concatenate(bound)) if covers else outcome


class Together(Manager):
    """Fishes several stocks under a `JointRule`, which takes lists by stock where the loop holds them by stack."""

    rule: JointRule

    def __init__(self, rule: JointRule) -> None:
        self.rule = with_streams(rule)

    def init(self, replicates: Sequence[Replicate]) -> list[State]:
        positions = [replicate.positions for replicate in replicates]
        stocks = split_stacks(positions, [replicate.stock for replicate in replicates])
        return [stacked(states) for states in by_stack(positions, self.rule.init(stocks))]

    def fish(self, states: list[State], stacks: Sequence[StackedYear]) -> tuple[list[Outcome], list[State]]:
        def outcome(year: Year, _: Plan, plan: Plan) -> Outcome:
            return year.outcome(plan)

        positions = [stack.positions for stack in stacks]
        years_and_plans = by_stock(positions, [stack.apart() for stack in stacks])
        years, plans = [year for year, _ in years_and_plans], [plan for _, plan in years_and_plans]
        keyed_years = [for_user(year, Stream.USERS_STEP, 0) for year in years]
        returned = self.rule.step(split_stacks(positions, states), keyed_years, plans)
        plans, stock_states = plans_and_states(self.rule, returned, len(years))
        outcomes = [
            stack.map(outcome, stacked(alike(stack_plans)))
            for stack, stack_plans in zip(stacks, by_stack(positions, plans), strict=True)
        ]
        if type(self.rule).observe is not JointRule.observe:
            ended = zip(split_stacks(positions, outcomes), years, strict=True)
            keyed = [for_user(outcome._replace(key=year.key), Stream.USERS_OBSERVE, 0) for outcome, year in ended]
            stock_states = self.rule.observe(stock_states, keyed)
        after = [stacked(stack_states) for stack_states in by_stack(positions, stock_states)]
        check_state(type(self.rule).__name__, states, after, carried=True)
        return outcomes, after


class _Carry(NamedTuple):
    """What passes from one year to the next, with an entry for each stack."""

    populations: list[StockState]
    rule_states: list[State]


def run_together(
    replicates: Sequence[Replicate], manager: Manager, savers: Mapping[str, Saver] | None = None
) -> list[Series]:
    """Project stocks side by side. The results of a stack have its stocks along their second axis."""
    return _run(replicates, manager, savers or {}).series


class _Stretch(NamedTuple):
    """Some years that have been run."""

    series: list[Series]
    last: _Carry
    is_fixed: list[bool]
    """For each array of the rules' states, whether those years are known not to have changed it."""


def _run(replicates: Sequence[Replicate], manager: Manager, savers: Mapping[str, Saver]) -> _Stretch:
    first_year, years = replicates[0].stock.first_year, replicates[0].years
    if (start := replicates[0].start) is not None:
        carry = _Carry([StockState.resumed(replicates[0].future, start)], manager.init(replicates))
        return _scan_years(replicates, manager, savers, carry, range(years))
    populations = [for_each(replicate.positions, StockState.start, replicate.future) for replicate in replicates]
    carry = _Carry(populations, manager.init(replicates))

    # Years of unchanging fishing and biology get a loop of their own, out of which XLA lifts all that depends on F.
    starts = [manager.steady_from(first_year), *(settled_from(replicate.stock) for replicate in replicates)]
    unsteady_years = years if None in starts else max(start for start in starts if start is not None) - first_year
    if not (0 < unsteady_years <= years / 2 and Shortcut.STEADY_YEARS.is_on):
        return _scan_years(replicates, manager, savers, carry, range(years))
    early = _scan_years(replicates, manager, savers, carry, range(unsteady_years))
    late = _scan_years(replicates, manager, savers, early.last, range(unsteady_years, years))
    series = jax.tree.map(lambda *parts: jnp.concatenate(parts), early.series, late.series)
    return _Stretch(series, late.last, list(map(operator.and_, early.is_fixed, late.is_fixed)))


def _scan_years(
    replicates: Sequence[Replicate], manager: Manager, savers: Mapping[str, Saver], carry: _Carry, years: range
) -> _Stretch:
    """Run some consecutive `years`, counted from 0, in one `lax.scan`."""
    first_year, since = replicates[0].stock.first_year, replicates[0].since
    # The year in which a run resumes is traced, so that one program serves for all.
    span = first_year + years[0], first_year + (years[-1] if replicates[0].start is None else limits.YEARS)
    is_fixed: list[bool] = []
    steady_year = manager.steady_from(first_year)
    is_steady = steady_year is not None and steady_year <= span[0]
    for_loop = functools.partial(FutureInputs.for_loop, may_solve=not is_steady)
    futures = [for_each(replicate.positions, for_loop, replicate.future) for replicate in replicates]

    def step(carry: _Carry, inputs: tuple[Int[Array, ""], list[Draw]]) -> tuple[_Carry, list[Series]]:
        elapsed, draws = inputs
        stacks = [
            StackedYear(replicate.positions, future, population, draw, elapsed, span, since)
            for replicate, future, population, draw in zip(replicates, futures, carry.populations, draws, strict=True)
        ]

        def record(outcome: Outcome, state: State) -> Series:
            dated = outcome._replace(elapsed=elapsed)
            return _totals(outcome) | {name: save(dated, state) for name, save in savers.items()}

        outcomes, rule_states = manager.fish(carry.rule_states, stacks)
        is_fixed[:] = map(is_untouched, jax.tree.leaves(rule_states), jax.tree.leaves(carry.rule_states))
        populations, records = [], []
        for stack, outcome, state in zip(stacks, outcomes, rule_states, strict=True):
            recruits, population = stack.finish(outcome)
            populations.append(population)
            records.append(for_each(stack.positions, record, outcome, state) | {"recruits": recruits})
        return _Carry(populations, rule_states), records

    # Python numbers in a state get a definite type, so that `check_state` can name a rule that changes it.
    carry = jax.tree.map(lambda x: jnp.asarray(x, dtype=jnp.result_type(x)), carry)
    draws = jax.tree.map(lambda x: x[years.start : years.stop], [replicate.draws for replicate in replicates])
    # A gradient recomputes each year from its carry, which costs less than storing the year's workings.
    checkpointed = jax.checkpoint(step, prevent_cse=False, policy=KEEP_SOLUTIONS)
    scan = short_scan if is_steady else lax.scan  # such years hold no solve, and so are cheap to write out
    last, series = scan(checkpointed, carry, (replicates[0].elapsed + jnp.arange(years.start, years.stop), draws))
    return _Stretch(series, last, is_fixed)


def _totals(outcome: Outcome) -> Series:
    return {
        "ssb": outcome.ssb,
        "biomass": outcome.biomass,
        "catch": outcome.catch,
        "f": outcome.f,
        "status": outcome.status,
        "residual": outcome.plan.residual,
    }
