"""What a harvest rule is, and the two ways of combining rules."""

import abc
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
from jax import lax

from jaxproj.errors import InputError
from jaxproj.model.members import plain
from jaxproj.model.parameters import by_year, check_start, period
from jaxproj.model.plan import Plan, common_parts
from jaxproj.model.stock import Stock
from jaxproj.model.year import Outcome, Year

State = Any
"""Whatever pytree of arrays a rule or recruitment model carries from year to year."""


class Rule(eqx.Module):
    """Decides, once a year and for one replicate, how the stock is fished.

    Subclass it, declare the parameters as fields, and write `step`:

    >>> class HarvestRate(Rule):
    ...     rate: float
    ...
    ...     def step(self, state, year, plan):
    ...         return year.take(self.rate * year.outcome(plan).biomass, plan), state
    """

    def init(self, stock: Stock) -> State:
        """The state before the first year."""
        return None

    @abc.abstractmethod
    def step(self, state: State, year: Year, plan: Plan) -> tuple[Plan, State]:
        """Revise `plan`: that of the rule before in a chain, or else F = 1 on the stock's selectivity."""

    def observe(self, state: State, outcome: Outcome) -> State:
        """Update the state with what happened, after every rule has had its say."""
        return state


class JointRule(eqx.Module):
    """A rule for several stocks at once, for `project_together`. Each argument has an entry per stock."""

    def init(self, stocks: Sequence[Stock]) -> Sequence[State]:
        """Each stock's state before the first year."""
        return [None] * len(stocks)

    @abc.abstractmethod
    def step(
        self, states: Sequence[State], years: Sequence[Year], plans: Sequence[Plan]
    ) -> tuple[Sequence[Plan], Sequence[State]]:
        """Revise each stock's plan, which starts as F = 1 on its own selectivity."""

    def observe(self, states: Sequence[State], outcomes: Sequence[Outcome]) -> Sequence[State]:
        """Update the states with what happened."""
        return states


def check_rule(rule: object) -> None:
    """Refuse anything but a rule, or a rule for each member."""
    if not isinstance(plain(rule), Rule):
        raise InputError(f"expected a harvest rule, such as harvest.ConstantF(0.2), got {rule!r:.60}")


class _Combination(Rule):
    rules: tuple[Rule, ...]

    def __check_init__(self) -> None:
        for rule in self.rules:
            check_rule(rule)

    def init(self, stock: Stock) -> State:
        return tuple(rule.init(stock) for rule in self.rules)

    def observe(self, state: State, outcome: Outcome) -> State:
        return tuple(rule.observe(own, outcome) for rule, own in zip(self.rules, state, strict=True))


class Chain(_Combination):
    """Apply rules in turn, each revising the plan of the one before.

    >>> import jaxproj as jp
    >>> rule = Chain(jp.harvest.Sloped(0.3, trigger=500), jp.harvest.ChangeLimit(0.15), jp.harvest.Cap(120))
    """

    def __init__(self, *rules: Rule) -> None:
        self.rules = rules

    def step(self, state: State, year: Year, plan: Plan) -> tuple[Plan, State]:
        states = []
        for rule, own in zip(self.rules, state, strict=True):
            plan, own = rule.step(own, year, plan)
            states.append(own)
        return plan, tuple(states)


class Schedule(_Combination):
    """Switch rules by year. Each holds from its year until the next, and only it is computed.

    >>> import jaxproj as jp
    >>> rule = Schedule({2025: jp.harvest.FixedCatch(80), 2027: jp.harvest.ConstantF(0.2)})
    """

    starts: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, rules: Mapping[int, Rule]) -> None:
        self.starts, self.rules = by_year("Schedule", rules)

    def step(self, state: State, year: Year, plan: Plan) -> tuple[Plan, State]:
        def apply(index: int) -> tuple[Plan, State]:
            revised, own = self.rules[index].step(
                state[index], year._replace(since=max(year.since, self.starts[index])), plan
            )
            return revised, (*state[:index], own, *state[index + 1 :])

        # The branches of a switch must agree in shape, so each takes the most detailed effort of any.
        branches = [eqx.filter_closure_convert(functools.partial(apply, i)) for i in range(len(self.rules))]
        shapes = [jax.eval_shape(branch.__call__)[0] for branch in branches]
        parts = common_parts(*(shape.part_of for shape in shapes))
        seasons = max(shape.effort.shape[0] for shape in shapes)

        def widened(branch: Any) -> tuple[Plan, State]:
            revised, states = branch()
            return revised.divided(parts, seasons), states

        check_start(self.starts, year.since)
        active = period(self.starts, year.year)
        return lax.switch(active, [functools.partial(widened, branch) for branch in branches])
