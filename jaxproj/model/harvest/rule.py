"""What a harvest rule is, and how one of either kind, built in or the user's own, takes its turn in a chain."""

import abc
from collections.abc import Iterator, Sequence
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
from jaxtyping import Array, Bool

from jaxproj.errors import InputError
from jaxproj.model.fishery import Cover
from jaxproj.model.harvest.revising import after_revision, fleets_differ
from jaxproj.model.keys import Stream, for_user
from jaxproj.model.members import plain
from jaxproj.model.outcome import Outcome
from jaxproj.model.plan import Plan
from jaxproj.model.solve.annual import settle
from jaxproj.model.solve.orders import Orders, Place
from jaxproj.model.stock import Stock
from jaxproj.model.user_errors import check_state, plan_and_state
from jaxproj.model.validate import replaced
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import select
from jaxproj.numerics.printing import Printed, brief

State = Any
"""Whatever pytree of arrays a rule or recruitment model carries from year to year."""
R = TypeVar("R")


class Rule(Printed):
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
        """Revise `plan`, which is the previous rule's in a chain, or else F = 1 on the stock's selectivity."""

    def observe(self, state: State, outcome: Outcome) -> State:
        """Update the state with what happened, after every rule has had its say."""
        return state

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed, checked as the original was."""
        return replaced(self, changes)


class JointRule(Printed):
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


class BuiltIn(Rule):
    """A rule that says what it wants of the year, and leaves the solving until its chain ends.

    A subclass declares its parameters as fields and writes `_order`. The other hooks have safe defaults for a rule
    that holds no other rules and sets no limits. `levels.ConstantF` and `totals.Cap` are the shortest examples.
    """

    def step(self, state: State, year: Year, plan: Plan) -> tuple[Plan, State]:
        """Revise `plan`, and solve at once for whatever this rule asks."""
        orders = Orders.of(plan, closed=plan.f == 0).replace(patterned=fleets_differ(plan.pattern, year.stock.pattern))
        orders, state = self._order(state, year._replace(span=None), orders)
        return settle(year, orders).orders.plan, state

    @abc.abstractmethod
    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        """Set F with `orders.at_f`, a catch with `precedence.fix_catch`, or a cap or limit with `orders.with_targets`.

        Read the stock from `year.outcome(orders.plan)`, of which only what is used gets computed.
        """

    def _parts(self) -> tuple[Rule, ...]:
        """The rules that this one holds."""
        return ()

    def _limits(self) -> tuple[Cover, ...]:
        """What this rule's own limits or cap cover."""
        return ()

    def _is_cheap(self) -> bool:
        """Whether `_order` does so little work that a schedule need not skip it in other periods."""
        return all(map(is_cheap, self._parts()))

    def _steady_from(self, first_year: int) -> int | None:
        """The year from which the planned fishing no longer changes, whatever the stock does, if there is one."""
        return None


class Keyed(Rule):
    """A user's rule, with random keys that differ from those of any other, and between `step` and `observe`."""

    rule: Rule
    number: int = eqx.field(static=True)

    def init(self, stock: Stock) -> State:
        return self.rule.init(stock)

    def step(self, state: State, year: Year, plan: Plan) -> tuple[Plan, State]:
        return plan_and_state(self.rule, self.rule.step(state, for_user(year, Stream.USERS_STEP, self.number), plan))

    def observe(self, state: State, outcome: Outcome) -> State:
        return self.rule.observe(state, for_user(outcome, Stream.USERS_OBSERVE, self.number))


def order(rule: Rule, state: State, year: Year, orders: Orders, index: int | None = None) -> tuple[Orders, State]:
    """Let a rule revise the orders. `index` is its position within the rule that holds it, if any does."""
    placed = orders if index is None else orders.replace(place=(*orders.place, index))
    built_in = _built_in(rule)
    if built_in is None:
        revised, state = _order_by_user(rule, state, year, placed)
    else:
        revised, state = built_in._order(state, year, placed)
    return revised.replace(place=orders.place), state


def _order_by_user(rule: Rule, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
    """Solve the orders so far, hand the plan to a user's `step`, and turn its answer back into orders."""
    solved = settle(year, orders).orders if orders.held("catch", "share", "change", "cap", "limit") else orders
    plan, state = plan_and_state(rule, rule.step(state, year, solved.plan))
    return after_revision(year, orders, solved, plan), state


def state_after(rule: Rule, had_turn: Bool[Array, ""], new: State, old: State) -> State:
    """The state of a rule that does not have a turn every year."""
    check_state(authors(rule), old, new, carried=False)
    return select(had_turn, new, old)


def authors(rule: Rule) -> str:
    """The names of the user's own rules within a rule, or else its own."""
    users = [step.rule if isinstance(step, Keyed) else step for step in steps_in(rule) if is_users(step)]
    return " or ".join(dict.fromkeys(type(step).__name__ for step in users)) or type(rule).__name__


def is_cheap(rule: Rule) -> bool:
    """See `BuiltIn._is_cheap`."""
    return (built_in := _built_in(rule)) is not None and built_in._is_cheap()


def is_users(rule: Rule) -> bool:
    """Whether a rule has a `step` of the user's own, about which nothing is known."""
    return _built_in(rule) is None


def steady_from(rule: Rule, first_year: int) -> int | None:
    """See `BuiltIn._steady_from`."""
    return None if (built_in := _built_in(rule)) is None else built_in._steady_from(first_year)


def limits_in(rule: Rule, place: Place = ()) -> Iterator[tuple[Place, tuple[Cover, ...]]]:
    """Each step that has limits or a cap, in order, and what they cover."""
    if (built_in := _built_in(rule)) is not None:
        if covers := built_in._limits():
            yield place, covers
        for index, part in enumerate(built_in._parts()):
            yield from limits_in(part, (*place, index))


def steps_in(rule: Rule) -> Iterator[Rule]:
    """A rule and all those within it, as far as they are built in."""
    yield rule
    if (built_in := _built_in(rule)) is not None:
        for part in built_in._parts():
            yield from steps_in(part)


def rules_in(rule: Rule, kind: type[R]) -> list[R]:
    """The outermost rules of some kind within a rule, itself included."""
    nodes = jax.tree.leaves(rule, is_leaf=lambda node: isinstance(node, kind))
    return [node for node in nodes if isinstance(node, kind)]


def check_rule(rule: object) -> None:
    """Refuse anything but a rule, or a rule for each member."""
    if isinstance(rule, type) and issubclass(rule, Rule):
        raise InputError(f"expected a harvest rule, got the class itself; make one with {rule.__name__}(...)")
    if not isinstance(plain(rule), Rule):
        raise InputError(f"expected a harvest rule, such as harvest.ConstantF(0.2), got {brief(rule)}")


def _built_in(rule: Rule) -> BuiltIn | None:
    """The rule if it is built in, and otherwise `None`. A subclass that overrides `step` counts as the user's."""
    rule = plain(rule)
    return rule if isinstance(rule, BuiltIn) and type(rule).step is BuiltIn.step else None
