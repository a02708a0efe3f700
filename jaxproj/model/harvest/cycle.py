"""A management cycle: advice that is given every few years, on old data, and held in between."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxproj.errors import InputError
from jaxproj.model.harvest.advice import Advice, Basis, advise, check_basis, follow, seen_as
from jaxproj.model.harvest.revising import same_values
from jaxproj.model.harvest.rule import BuiltIn, Rule, State, check_rule, rules_in, state_after
from jaxproj.model.harvest.trend import delayed
from jaxproj.model.outcome import Outcome
from jaxproj.model.parameters import years_of
from jaxproj.model.plan import FleetCells, Plan, alike
from jaxproj.model.season import Number, in_season
from jaxproj.model.solve.orders import Added, Orders
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import AnyArray, Scalar, divide, is_static, is_untouched, select
from jaxproj.numerics.tracing import only_if


class _Spread(NamedTuple):
    """How a rule spread the fishing over fleets, seasons and ages. A field is `None` if the rule never changes it.

    What the rule left alone follows the stock and the earlier steps from year to year. The rest is held.
    """

    effort: Float[Array, "season part"] | None
    """The rule's effort. If it `keeps_effort`: the ratio to the incoming one, which is 1 but may have derivatives."""
    keeps_effort: Bool[Array, ""] | None
    pattern: FleetCells | None
    """The rule's pattern, less the incoming selectivity for any fleet that the rule has not `patterned`."""
    patterned: Bool[AnyArray, "fleet 1 1"] | None
    added: Added | None
    """Any added F, with its selectivity reduced as `pattern` is."""

    @staticmethod
    def of(advice: Advice, incoming: Plan) -> "_Spread":
        spread, plan = _Spread(None, None, None, None, None), advice.plan
        if not is_untouched(plan.effort, incoming.effort):
            after, before = (fishing.effort for fishing in alike([plan, incoming]))
            keeps = same_values(after, before)
            effort = jnp.where(keeps, divide(after, before, otherwise=1.0), after)
            spread = spread._replace(effort=effort, keeps_effort=keeps)
        if not is_untouched(plan.pattern, incoming.pattern) or advice.added is not None:
            spread = spread._replace(pattern=plan.pattern, patterned=advice.patterned, added=advice.added)
        return spread._with_selectivity(-incoming.pattern)

    def applied(self, advice: Advice, orders: Orders) -> Advice:
        """The advice, spread in this way over this year's fishing."""
        spread = self._with_selectivity(orders.shape.pattern)
        plan, shape = alike([advice.plan, orders.shape])
        effort = shape.effort
        if self.effort is not None and self.keeps_effort is not None:
            effort = jnp.where(self.keeps_effort, effort * self.effort, self.effort)
        plan = plan.replace(effort=effort, pattern=shape.pattern if spread.pattern is None else spread.pattern)
        patterned = orders.patterned if self.patterned is None else orders.patterned | self.patterned
        return advice._replace(plan=plan, patterned=patterned, added=spread.added)

    def _with_selectivity(self, selectivity: FleetCells) -> "_Spread":
        """Add a selectivity to that of the fleets that the rule has not patterned."""
        if self.pattern is None or self.patterned is None:
            return self
        selectivity = jnp.where(self.patterned, 0.0, selectivity)
        if self.added is None:
            return self._replace(pattern=self.pattern + selectivity)
        added = self.added._replace(selectivity=self.added.selectivity + selectivity)
        pattern = self.pattern + added.level * selectivity
        return self._replace(pattern=jnp.where(pattern < 0, 0.0, pattern), added=added)  # negative only by rounding


class _HeldAdvice(NamedTuple):
    """The latest advice. What the rule never changes is never read from here, and is dropped from the program."""

    has_advised: Bool[Array, ""]
    catch: Scalar
    before_error: Scalar
    """The catch that was advised. An error within the rule makes the two differ."""
    has_error: Bool[Array, ""]
    f: Scalar
    closed: Bool[Array, ""]
    spread: _Spread
    """Its effort is padded to the most parts that a plan can have, since a carry's shape is fixed."""

    @staticmethod
    def start(stock: Stock) -> "_HeldAdvice":
        zero, no, pattern = jnp.zeros(()), jnp.asarray(False), stock.pattern
        effort = jnp.zeros((len(stock.seasons), len(stock.fleets) * len(stock.ages)))
        spread = _Spread(effort, no, pattern, jnp.zeros((len(stock.fleets), 1, 1), bool), Added.nothing(pattern))
        return _HeldAdvice(
            has_advised=no, catch=zero, before_error=zero, has_error=no, f=zero, closed=no, spread=spread
        )

    def renewed(self, is_due: Bool[Array, ""], new: Advice, spread: _Spread) -> tuple[Advice, _Spread, "_HeldAdvice"]:
        """The advice and the spread in force, and what to hold."""
        plan = new.plan
        catch, f, closed = select(is_due, (new.catch, plan.f, new.closed), (self.catch, self.f, self.closed))
        before_error = jnp.where(is_due, plan.advice_or(new.catch), self.before_error)
        held = self._replace(
            has_advised=self.has_advised | is_due, catch=catch, before_error=before_error, f=f, closed=closed
        )
        if plan.has_advice is not False:  # it may have an error in some years
            held = held._replace(has_error=jnp.where(is_due, plan.has_advice, self.has_error))
            plan = plan.replace(advice=before_error, has_advice=held.has_error)

        def in_force(new: Any, old: Any) -> Any:
            if new is None or is_static(new):  # the same in every year, so there is nothing to hold
                return new
            return jnp.where(is_due, new, old[tuple(map(slice, new.shape))])

        def kept(new: Any, old: Any) -> Any:
            return old if new is None else old.at[tuple(map(slice, new.shape))].set(new)

        spread = jax.tree.map(in_force, spread, self.spread, is_leaf=_is_none)
        held = held._replace(spread=jax.tree.map(kept, spread, self.spread, is_leaf=_is_none))
        return new._replace(plan=plan.with_f(f), catch=catch, closed=closed), spread, held


def _is_none(node: object) -> bool:
    return node is None


class _Past(NamedTuple):
    """The fish of the last few years, oldest first."""

    numbers: Float[Array, "year group age"]
    arrivals: Float[Array, "year season group"]
    is_empty: Bool[Array, ""]

    @staticmethod
    def start(stock: Stock, years: int) -> "_Past":
        arrivals = jnp.zeros((years, len(stock.seasons), len(stock.groups)))
        return _Past(jnp.zeros((years, *stock.numbers.shape)), arrivals, jnp.asarray(True))

    def oldest(self, year: Year) -> Year:
        """This year, with the fish and the biology of the oldest year that is remembered."""

        def arrivals(season: Number, ssb: Scalar) -> Float[Array, " group"]:
            return jnp.where(self.is_empty, year.arrivals(season, ssb), in_season(self.arrivals[0], season))

        if year.earlier_stock is not None:
            year = year._replace(stock=year.earlier_stock(len(self.numbers)))
        return seen_as(year, jnp.where(self.is_empty, year.numbers, self.numbers[0]), arrivals)

    def after(self, outcome: Outcome) -> "_Past":
        """Remember another year. The first fills every place, and so stands in for the years before it."""

        def added(years: Float[Array, "year ..."], latest: Float[Array, "..."]) -> Float[Array, "year ..."]:
            return jnp.where(self.is_empty, latest, jnp.concatenate([years[1:], latest[None]]))

        numbers, arrivals = outcome.record.before_arrivals[0], outcome.record.arrivals
        return _Past(added(self.numbers, numbers), added(self.arrivals, arrivals), jnp.asarray(False))


class _CycleState(NamedTuple):
    rule: State
    held: _HeldAdvice
    past: _Past | None


class Cycle(BuiltIn):
    """Take advice from `rule` in the first year that the cycle is in force and every few years after, and hold it.

    The advice replaces whatever earlier steps of a chain asked for. Later steps act on it every year.

    - A spread of F over fleets, seasons and ages that the rule sets is held, as is an F that it adds. A fleet whose
      selectivity it leaves alone fishes with that of each year.
    - Catches, shares and limits within the cycle shape the advice, but are not solved for again. Put them after the
      cycle to make them hold in every year.
    - A `ChangeLimit` within the cycle limits the change from one advice to the next, whatever later steps made of that
      advice. One after the cycle limits the change from year to year.
    - A later step that sets F replaces the advice, with any `Pattern` or `Multiplier` inside the cycle.
    - Later steps treat a held catch as they treat a `FixedCatch`, except that no miss is flagged when a `Cap`,
      `CatchLimits`, a `Multiplier`, an `AddedF` or your own rule changes it.
    - If the rule misses a target of its own, that is flagged in the year of the advice.
    - A rule of your own has its `step` applied only in advice years. Its `observe` is called every year, with the true
      outcome and no lag.

    A cycle cannot hold another.

    Args:
        every: The years from one advice to the next.
        lag: The rule sees the stock as it was this many years earlier. The first projected year stands in
            for years before the projection.
        hold: `"catch"` takes from the true stock, in every year, the catch that the rule would take from the
            stock that it sees. `"f"` holds the rule's fishing mortality.

    >>> from jaxproj.harvest import Chain, ChangeLimit, Sloped
    >>> rule = Cycle(Chain(Sloped(0.3, trigger=500), ChangeLimit(0.15)), every=3, lag=1)
    """

    rule: Rule
    every: int = eqx.field(static=True)
    lag: int = eqx.field(static=True)
    hold: Basis = eqx.field(static=True)

    def __init__(self, rule: Rule, *, every: int, lag: int = 0, hold: Basis = "catch") -> None:
        check_rule(rule)
        if rules_in(rule, Cycle):
            raise InputError("a Cycle cannot hold another; to change the cycle, put each in a Schedule", field="rule")
        self.rule, self.hold = rule, check_basis("hold", hold)
        self.every, self.lag = years_of("every", every, lower=1), years_of("lag", lag, lower=0)

    @property
    def _adviser(self) -> Rule:
        return delayed(self.rule, self.lag)

    def init(self, stock: Stock) -> _CycleState:
        past = _Past.start(stock, self.lag) if self.lag else None
        return _CycleState(self._adviser.init(stock), _HeldAdvice.start(stock), past)

    def _order(self, state: _CycleState, year: Year, orders: Orders) -> tuple[Orders, _CycleState]:
        def new_advice() -> tuple[Advice, _Spread, State]:
            seen = year if state.past is None else state.past.oldest(year)
            incoming = orders.replace(patterned=np.zeros(orders.patterned.shape, bool))
            if not is_untouched(seen.stock.selectivity, year.stock.selectivity):  # it may have changed over the lag
                incoming = incoming.with_selectivity(seen.stock.pattern, ~orders.patterned)
            advice, rule_state = advise(self._adviser, state.rule, seen, incoming, self.hold)
            return advice, _Spread.of(advice, incoming.shape), rule_state

        is_due = (year.year - year.since) % self.every == 0
        if self.every == 1:
            advice, spread, rule_state = new_advice()
        else:
            advice, spread, rule_state = only_if(is_due, new_advice, passing=(orders, state))
        advice, spread, held = state.held.renewed(is_due, advice, spread)
        memory = _CycleState(state_after(self.rule, is_due, rule_state, state.rule), held, state.past)
        return follow(spread.applied(advice, orders), orders, self.hold), memory

    def observe(self, state: _CycleState, outcome: Outcome) -> _CycleState:
        """Show the rule its own latest advice, and not what later steps of the chain made of it."""
        held = state.held
        advice = jnp.where(held.has_advised, held.before_error, outcome.advice)
        reported = outcome._replace(advice=advice, closed=held.closed)
        past = None if state.past is None else state.past.after(outcome)
        return _CycleState(self._adviser.observe(state.rule, reported), held, past)

    def _parts(self) -> tuple[Rule, ...]:
        return (self.rule,)

    def _is_cheap(self) -> bool:
        return False
