"""A management cycle: advice that is given every few years, on old data, and held in between."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxproj.errors import InputError
from jaxproj.model.harvest.advice import Advice, Basis, advise, check_basis, follow, seen_as
from jaxproj.model.harvest.patterns import AddedF, Pattern
from jaxproj.model.harvest.rule import BuiltIn, Rule, State, check_rule, is_users, rules_in, state_after, steps_in
from jaxproj.model.harvest.trend import delayed
from jaxproj.model.outcome import Outcome
from jaxproj.model.parameters import years_of
from jaxproj.model.plan import NO_ADVICE, FleetCells, Plan
from jaxproj.model.season import Number, in_season
from jaxproj.model.solve.orders import Added, Orders
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Scalar, select
from jaxproj.numerics.tracing import only_if


class _Held(NamedTuple):
    """The latest advice. What the rule never changes is never read from here, and is dropped from the program."""

    catch: Scalar
    before_error: Scalar
    """The plan's `advice`: the catch that was advised, if an error within the rule makes the two differ."""
    f: Scalar
    closed: Bool[Array, ""]
    effort: Float[Array, "season part"]
    """With room for as many parts as a plan can have."""
    pattern: FleetCells
    added: Added

    @staticmethod
    def start(stock: Stock) -> "_Held":
        none, effort = jnp.full((), NO_ADVICE, float), (len(stock.seasons), len(stock.fleets) * len(stock.ages))
        pattern = stock.pattern
        return _Held(none, none, jnp.zeros(()), jnp.asarray(False), jnp.zeros(effort), pattern, Added.nothing(pattern))

    def renewed(self, is_due: Bool[Array, ""], new: Advice, given: Plan) -> tuple[Advice, "_Held"]:
        """The advice in force, and what to hold. Where the rule left `given` as it was, so does this."""
        plan = new.plan
        catch, f, closed = select(is_due, (new.catch, plan.f, new.closed), (self.catch, self.f, self.closed))
        held = self._replace(catch=catch, f=f, closed=closed)
        if not isinstance(plan.advice, float):
            held = held._replace(before_error=jnp.where(is_due, plan.advice, self.before_error))
            plan = plan.replace(advice=held.before_error)
        if plan.effort is not given.effort:
            used = tuple(slice(size) for size in plan.effort.shape)
            plan = plan.replace(effort=jnp.where(is_due, plan.effort, self.effort[used]))
            held = held._replace(effort=self.effort.at[used].set(plan.effort))
        if plan.pattern is not given.pattern:
            plan = plan.replace(pattern=jnp.where(is_due, plan.pattern, self.pattern))
            held = held._replace(pattern=plan.pattern)
        if new.added is not None:
            held = held._replace(added=select(is_due, new.added, self.added))
            new = new._replace(added=held.added)
        return new._replace(plan=plan.with_f(f), catch=catch, closed=closed), held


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
        """This year, with the fish and the biology of the oldest."""

        def arrivals(season: Number, ssb: Scalar) -> Float[Array, " group"]:
            return jnp.where(self.is_empty, year.arrivals(season, ssb), in_season(self.arrivals[0], season))

        if year.earlier_stock is not None:
            year = year._replace(stock=year.earlier_stock(len(self.numbers)))
        return seen_as(year, jnp.where(self.is_empty, year.numbers, self.numbers[0]), arrivals)

    def after(self, outcome: Outcome) -> "_Past":
        """The first year fills every place, and so stands in for those before it."""

        def added(years: Float[Array, "year ..."], latest: Float[Array, "..."]) -> Float[Array, "year ..."]:
            return jnp.where(self.is_empty, latest, jnp.concatenate([years[1:], latest[None]]))

        numbers, arrivals = outcome.record.before_arrivals[0], outcome.record.arrivals
        return _Past(added(self.numbers, numbers), added(self.arrivals, arrivals), jnp.asarray(False))


class _Memory(NamedTuple):
    rule: State
    held: _Held
    past: _Past | None


class Cycle(BuiltIn):
    """Take advice from `rule` in the first year that the cycle is in force and every few years after, and hold it.

    The advice replaces whatever earlier steps of a chain asked for. Later steps act on it every year.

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

    def init(self, stock: Stock) -> _Memory:
        past = _Past.start(stock, self.lag) if self.lag else None
        return _Memory(self._adviser.init(stock), _Held.start(stock), past)

    def _order(self, state: _Memory, year: Year, orders: Orders) -> tuple[Orders, _Memory]:
        def new_advice() -> tuple[Advice, State]:
            seen = year if state.past is None else state.past.oldest(year)
            return advise(self._adviser, state.rule, seen, orders, self.hold)

        is_due = (year.year - year.since) % self.every == 0
        new, own = new_advice() if self.every == 1 else only_if(is_due, new_advice, passing=(orders, state))
        advice, held = state.held.renewed(is_due, new, orders.shape)
        if year.earlier_stock is not None and advice.plan.pattern is not orders.shape.pattern:
            pattern = jnp.where(self._patterned(year.stock), advice.plan.pattern, orders.shape.pattern)
            advice = advice._replace(plan=advice.plan.replace(pattern=pattern))
        return follow(advice, orders, self.hold), _Memory(
            state_after(self.rule, is_due, own, state.rule), held, state.past
        )

    def _patterned(self, stock: Stock) -> Bool[np.ndarray, "fleet 1 1"]:
        """The fleets whose selectivity the rule may set. The others follow their own as it changes."""
        chosen = np.zeros(len(stock.fleets), bool)
        for part in steps_in(self.rule):
            if isinstance(part, Pattern | AddedF) or is_users(part):
                chosen |= stock.fleet_mask(part.fleets if type(part) is Pattern else None) > 0
        return chosen[:, None, None]

    def observe(self, state: _Memory, outcome: Outcome) -> _Memory:
        """Once the rule has given advice, that is the advice it is reminded of, whatever later steps made of it."""
        held = state.held
        advice = jnp.where(held.before_error < 0, held.catch, held.before_error)
        reported = outcome._replace(advice=jnp.where(advice < 0, outcome.advice, advice), closed=held.closed)
        past = None if state.past is None else state.past.after(outcome)
        return _Memory(self._adviser.observe(state.rule, reported), held, past)

    def _parts(self) -> tuple[Rule, ...]:
        return (self.rule,)

    def _is_cheap(self) -> bool:
        return False
