"""The time loop: one replicate of one or more stocks, year by year."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxproj.errors import InputError
from jaxproj.model.biology.yearly import settled_from
from jaxproj.model.harvest.rule import JointRule, Rule, State, authors, limits_in, order, steady_from
from jaxproj.model.harvest.streams import with_streams
from jaxproj.model.keys import Stream, for_user
from jaxproj.model.members import count_members, select_member
from jaxproj.model.outcome import Outcome
from jaxproj.model.plan import Plan, alike
from jaxproj.model.population import FutureInputs, StackedYear, StockState
from jaxproj.model.recruitment.base import Draw
from jaxproj.model.solve.annual import settle
from jaxproj.model.solve.orders import Orders
from jaxproj.model.stacks import Positions, by_stack, by_stock, for_each, split_stacks, stacked
from jaxproj.model.stock import Stock
from jaxproj.model.user_errors import check_state, plans_and_states
from jaxproj.model.validate import check_leaf_shapes
from jaxproj.model.year import Year
from jaxproj.numerics.draws import fold
from jaxproj.numerics.implicit import KEEP_SOLUTIONS

T = TypeVar("T")
Saver = Callable[[Outcome, State], Any]
"""What to store in a year, given its outcome and the rule's state."""
Series = dict[str, Any]
"""Named results with years along the first axis."""

_RECRUITMENT_STREAM, _HARVEST_STREAM = 0, 1


class Replicate(NamedTuple):
    """One future of one stock, with its random numbers drawn. Every rule run on it meets the same ones.

    Stocks that are projected together and alike in shape share a `Replicate`, with their arrays stacked.
    """

    future: FutureInputs
    draws: Draw
    years: int
    positions: Positions = (0,)
    member: Int[Array, ""] | int = 0
    members: int = 1

    def for_member(self, tree: T) -> T:
        """`tree` as this replicate's member sees it, for what a function has made and so was not an input."""
        if (count := count_members(tree)) not in (None, self.members):
            raise InputError(f"the rule has values for {count} members, so the stock must be an Ensemble of as many")
        return select_member(tree, self.member)

    own = for_member

    @property
    def stock(self) -> Stock:
        return self.future.stock

    @staticmethod
    def draw(future: FutureInputs, *, position: tuple[Any, Any, Any], years: int) -> "Replicate":
        """Draw the replicate at a `position` of stock, member and replicate.

        Keys are folded by position and year, so no draw depends on the horizon, blocks or devices.
        """
        check_leaf_shapes((future.recruitment, future.stock.changes))
        draws = future.recruitment.draw_years(fold(future.key, _RECRUITMENT_STREAM, *position), position[-1], years)
        if any(change._is_random for change in future.stock.changes):
            future = future._replace(replicate=position[-1])
        return Replicate(future._replace(key=fold(future.key, _HARVEST_STREAM, *position)), draws, years)

    def run(self, rule: Rule, savers: Mapping[str, Saver] | None = None) -> Series:
        """Project under `rule`."""
        check_leaf_shapes(rule)
        return run_together([self], _Alone(with_streams(rule)), savers)[0]


class Manager(eqx.Module):
    """Fishes all the stocks of a projection. Each list has an entry for each stack of stocks that are alike."""

    @abc.abstractmethod
    def init(self, replicates: Sequence[Replicate]) -> list[State]:
        """The states before the first year."""

    @abc.abstractmethod
    def fish(self, states: list[State], stacks: Sequence[StackedYear]) -> tuple[list[Outcome], list[State]]:
        """The year's outcomes, and the states after them."""

    def steady_from(self, first_year: int) -> int | None:
        """The year from which it always plans the same fishing, if there is one."""
        return None


class _Alone(Manager):
    rule: Rule

    def init(self, replicates: Sequence[Replicate]) -> list[State]:
        return [self.rule.init(replicates[0].stock)]

    def fish(self, states: list[State], stacks: Sequence[StackedYear]) -> tuple[list[Outcome], list[State]]:
        ((year, plan),) = stacks[0].apart()
        orders, state = order(self.rule, states[0], year, Orders.of(plan))
        outcome, orders = settle(year, orders)
        if limits := dict(limits_in(self.rule)):
            never = {place: np.zeros(len(covers), bool) for place, covers in limits.items()}
            bound = [orders.targets[place].bound if place in orders.targets else never[place] for place in limits]
            outcome = outcome._replace(limits=sum(limits.values(), ()), limit_bound=jnp.concatenate(bound))
        state = self.rule.observe(state, outcome._replace(key=year.key, closed=orders.closed))
        check_state(authors(self.rule), states[0], state, carried=True)
        return [outcome], [state]

    def steady_from(self, first_year: int) -> int | None:
        return steady_from(self.rule, first_year)


class Together(Manager):
    """Gives a `JointRule` its list entry for each stock."""

    rule: JointRule

    def __init__(self, rule: JointRule) -> None:
        self.rule = with_streams(rule)

    def init(self, replicates: Sequence[Replicate]) -> list[State]:
        positions = [each.positions for each in replicates]
        stocks = split_stacks(positions, [each.stock for each in replicates])
        return [stacked(states) for states in by_stack(positions, self.rule.init(stocks))]

    def fish(self, states: list[State], stacks: Sequence[StackedYear]) -> tuple[list[Outcome], list[State]]:
        def outcome(year: Year, _: Plan, plan: Plan) -> Outcome:
            return year.outcome(plan)

        positions = [each.positions for each in stacks]
        years, plans = zip(*by_stock(positions, [each.apart() for each in stacks]), strict=True)
        keyed_years = [for_user(year, Stream.USERS_STEP, 0) for year in years]
        returned = self.rule.step(split_stacks(positions, states), keyed_years, list(plans))
        plans, own_states = plans_and_states(self.rule, returned, len(years))
        own_plans = zip(stacks, by_stack(positions, plans), strict=True)
        outcomes = [each.map(outcome, stacked(alike(own))) for each, own in own_plans]
        if type(self.rule).observe is not JointRule.observe:
            ended = zip(split_stacks(positions, outcomes), years, strict=True)
            keyed = [for_user(outcome._replace(key=year.key), Stream.USERS_OBSERVE, 0) for outcome, year in ended]
            own_states = self.rule.observe(own_states, keyed)
        after = [stacked(own) for own in by_stack(positions, own_states)]
        check_state(type(self.rule).__name__, states, after, carried=True)
        return outcomes, after


_Carry = tuple[list[StockState], list[State]]


def run_together(
    replicates: Sequence[Replicate], manager: Manager, savers: Mapping[str, Saver] | None = None
) -> list[Series]:
    """Project stocks side by side. The results of a stack have its stocks along their second axis."""
    first, years = replicates[0].stock.first_year, replicates[0].years

    def through(carry: _Carry, start: int, stop: int) -> tuple[_Carry, list[Series]]:
        def step(carry: _Carry, inputs: tuple[Int[Array, ""], list[Draw]]) -> tuple[_Carry, list[Series]]:
            (populations, states), (index, draws) = carry, inputs
            stacks = [
                StackedYear(each.positions, each.future, population, draw, index, (first + start, first + stop - 1))
                for each, population, draw in zip(replicates, populations, draws, strict=True)
            ]

            def record(outcome: Outcome, state: State) -> Series:
                dated = outcome._replace(elapsed=index)
                return _totals(outcome) | {name: save(dated, state) for name, save in (savers or {}).items()}

            outcomes, states = manager.fish(states, stacks)
            populations, records = [], []
            for each, outcome, state in zip(stacks, outcomes, states, strict=True):
                recruits, population = each.finish(outcome)
                populations.append(population)
                records.append(for_each(each.positions, record, outcome, state) | {"recruits": recruits})
            return (populations, states), records

        draws = jax.tree.map(lambda x: x[start:stop], [each.draws for each in replicates])
        # A gradient recomputes each year from its carry, which costs less than storing the year's workings.
        checkpointed = jax.checkpoint(step, prevent_cse=False, policy=KEEP_SOLUTIONS)
        return lax.scan(checkpointed, carry, (jnp.arange(start, stop), draws))

    populations = [for_each(each.positions, StockState.start, each.future) for each in replicates]
    carry = populations, manager.init(replicates)
    # Years of unchanging fishing and biology get a loop of their own, out of which XLA lifts all that depends on F.
    starts = [manager.steady_from(first), *(settled_from(each.stock) for each in replicates)]
    steady = None if None in starts else max(start for start in starts if start is not None)
    if steady is None or not 0 < steady - first <= years / 2:
        return through(carry, 0, years)[1]
    carry, early = through(carry, 0, steady - first)
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), early, through(carry, steady - first, years)[1])


def _totals(outcome: Outcome) -> Series:
    return {
        "ssb": outcome.ssb,
        "biomass": outcome.biomass,
        "catch": outcome.catch,
        "f": outcome.f,
        "status": outcome.status,
        "residual": outcome.plan.residual,
    }
