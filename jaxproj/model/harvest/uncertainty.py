"""Errors in what a rule sees, and in what is then caught."""

from typing import ClassVar, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxproj.errors import InputError, unknown
from jaxproj.model.harvest.advice import Basis, advise, check_basis, follow, seen_as
from jaxproj.model.harvest.cycle import Cycle
from jaxproj.model.harvest.from_data import FromData
from jaxproj.model.harvest.rule import BuiltIn, Rule, State, check_rule, order, rules_in
from jaxproj.model.harvest.trend import IndexTrend
from jaxproj.model.keys import Stream, error_key
from jaxproj.model.outcome import Outcome
from jaxproj.model.parameters import optional, parameter
from jaxproj.model.solve.annual import settle
from jaxproj.model.solve.orders import Orders, Targets
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Numbers, Scalar
from jaxproj.numerics.draws import normal
from jaxproj.numerics.roots import graver

Unbiased = Literal["mean", "median"]


class _Correlated(NamedTuple):
    """A rule's state, with the distribution of the year's standard deviate given those before it."""

    rule: State
    mean: Scalar
    spread: Scalar


class _Error(BuiltIn):
    """A lognormal error, whose log may follow a stationary AR(1)."""

    sigma: Scalar
    rho: Scalar | None
    on: Basis = eqx.field(static=True)
    unbiased: Unbiased = eqx.field(static=True)
    source: int | None = eqx.field(static=True, repr=False)
    """Its number among the errors of its kind, which a projection gives it."""
    _stream: ClassVar[Stream]

    def __init__(self, sigma: Numbers, rho: Numbers, on: Basis, unbiased: Unbiased) -> None:
        if unbiased not in ("mean", "median"):
            raise InputError(unknown("value", unbiased, ("mean", "median")), field="unbiased")
        self.sigma, self.rho = parameter("sigma", sigma), optional("rho", rho, lower=-0.999, upper=0.999)
        self.on, self.unbiased, self.source = check_basis("on", on), unbiased, None

    def _started(self, state: State) -> State:
        """A first state, with any memory of the error added."""
        return state if self.rho is None else _Correlated(state, jnp.zeros(()), jnp.ones(()))

    def _deviate(self, state: State, moment: Year | Outcome) -> Scalar:
        fresh = normal(error_key(moment, self._stream, self.source))
        return fresh if self.rho is None else state.mean + state.spread * fresh

    def _multiplier(self, state: State, year: Year) -> Scalar:
        bias = self.sigma**2 / 2 if self.unbiased == "mean" else 0.0
        return jnp.exp(self.sigma * self._deviate(state, year) - bias)

    def observe(self, state: State, outcome: Outcome) -> State:
        if self.rho is None:
            return state
        return _Correlated(state.rule, self.rho * self._deviate(state, outcome), jnp.sqrt(1 - self.rho**2))


class ObservationError(_Error):
    """Let `rule` see the stock, and so its SSB, multiplied by a lognormal error.

    Args:
        sigma: The standard deviation of the log error, in every year.
        rho: Its correlation from one calendar year to the next, as a stationary AR(1).
        on: `"f"` applies the F that the rule chooses to the true stock. `"catch"` takes from the true stock
            the catch that the rule would take from the stock that it sees.
        unbiased: Whether the error's `"mean"` or its `"median"` is 1.
    """

    rule: Rule
    _stream: ClassVar[Stream] = Stream.OBSERVATION

    def __init__(
        self, rule: Rule, *, sigma: Numbers, rho: Numbers = 0.0, on: Basis = "f", unbiased: Unbiased = "mean"
    ) -> None:
        check_rule(rule)
        if rules_in(rule, IndexTrend):
            raise InputError("an ObservationError does not reach an index; give the IndexTrend its own sigma")
        if rules_in(rule, FromData):
            raise InputError("an ObservationError does not reach a FromData's data; give its sources their own sigma")
        if any(cycle.lag for cycle in rules_in(rule, Cycle)):
            raise InputError("an ObservationError does not reach back over a lag; put it inside the Cycle")
        super().__init__(sigma, rho, on, unbiased)
        self.rule = rule

    def init(self, stock: Stock) -> State:
        return self._started(self.rule.init(stock))

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        error = self._multiplier(state, year)
        if self.rho is None:
            return self._order_with_error(error, state, year, orders)
        orders, rule_state = self._order_with_error(error, state.rule, year, orders)
        return orders, state._replace(rule=rule_state)

    def _order_with_error(self, error: Scalar, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        seen = seen_as(year, error * year.numbers, lambda season, ssb: error * year.arrivals(season, ssb / error))
        if year.parents is not None:
            seen = seen._replace(parents=error * year.parents)
        if self.on == "catch":
            advice, state = advise(self.rule, state, seen, orders, "catch")
            return follow(advice, orders, "catch"), state
        revised, state = order(self.rule, state, seen, orders, 0)

        # The rule's own targets are met on the stock that it sees. Those of earlier steps are for the true one.
        earlier = {place: revised.targets[place] for place in orders.targets}
        new_targets = {place: step for place, step in revised.targets.items() if place not in earlier}
        if all(step.kind == "share" for step in new_targets.values()):  # shares alone are of the true catch
            return revised, state
        outcome, solved = settle(seen, revised.replace(targets=new_targets))
        advised = solved.plan.replace(advice=outcome.advice)
        return solved.replace(plan=advised, targets=solved.changed(Targets.dropped).targets | earlier), state

    def _parts(self) -> tuple[Rule, ...]:
        return (self.rule,)

    def _is_cheap(self) -> bool:
        return False

    def observe(self, state: State, outcome: Outcome) -> State:
        if self.rho is None:
            return self.rule.observe(state, outcome)
        return super().observe(state._replace(rule=self.rule.observe(state.rule, outcome)), outcome)


class ImplementationError(_Error):
    """Multiply the plan's catch, or its F, by a lognormal error. It belongs last in a chain.

    Args:
        on: Whether the error is in the `"catch"` or in `"f"`. The other arguments are those of `ObservationError`.
    """

    _stream: ClassVar[Stream] = Stream.IMPLEMENTATION

    def __init__(self, sigma: Numbers, *, rho: Numbers = 0.0, on: Basis = "catch", unbiased: Unbiased = "mean") -> None:
        super().__init__(sigma, rho, on, unbiased)

    def init(self, stock: Stock) -> State:
        return self._started(None)

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        error = self._multiplier(state, year)
        outcome, solved = settle(year, orders)
        plan = solved.plan
        taken = plan.with_f(error * plan.f) if self.on == "f" else year.take(error * outcome.catch, plan)
        status = graver(taken.status, plan.status)
        missed = taken.replace(
            status=status, residual=jnp.maximum(taken.residual, plan.residual), advice=outcome.advice
        )
        return solved.changed(Targets.dropped).replace(plan=missed), state

    def _is_cheap(self) -> bool:
        return False
