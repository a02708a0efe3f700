"""Errors in what a rule sees, and in what is then caught."""

import jax.numpy as jnp

from jaxproj.model.harvest.rule import BuiltIn, Rule, State, check_rule, order
from jaxproj.model.outcome import Outcome
from jaxproj.model.parameters import parameter
from jaxproj.model.solve.orders import Orders, Targets
from jaxproj.model.solve.settling import settle
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Numbers, Scalar
from jaxproj.numerics.draws import fold, lognormal
from jaxproj.numerics.roots import graver

_OBSERVATION_STREAM, _IMPLEMENTATION_STREAM = 0, 1


class ObservationError(BuiltIn):
    """Let `rule` see the stock, and so its SSB, multiplied by a lognormal error with mean 1.

    The F that the rule chooses is applied to the true stock. Errors are independent between years.
    """

    rule: Rule
    sigma: Scalar

    def __init__(self, rule: Rule, *, sigma: Numbers) -> None:
        check_rule(rule)
        self.rule, self.sigma = rule, parameter("sigma", sigma)

    def init(self, stock: Stock) -> State:
        return self.rule.init(stock)

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        error = lognormal(fold(year.key, _OBSERVATION_STREAM), self.sigma)
        seen = year._replace(
            numbers=error * year.numbers, arrivals=lambda season, ssb: error * year.arrivals(season, ssb / error)
        )
        if year.usual is not None and year.usual.arrivals is year.arrivals:
            seen = seen._replace(usual=year.usual._replace(arrivals=seen.arrivals))
        revised, state = order(self.rule, state, seen, orders, 0)

        # The rule's own targets are met on the stock that it sees. Those of earlier steps are for the true one.
        earlier = {place: revised.targets[place] for place in orders.targets}
        own = revised.replace(targets={place: step for place, step in revised.targets.items() if place not in earlier})
        if not own.targets:
            return revised, state
        outcome, solved = settle(seen, own)
        advised = solved.plan.replace(advice=outcome.advice)
        return solved.replace(plan=advised, targets=solved.changed(Targets.dropped).targets | earlier), state

    def _parts(self) -> tuple[Rule, ...]:
        return (self.rule,)

    def _is_cheap(self) -> bool:
        return False

    def observe(self, state: State, outcome: Outcome) -> State:
        return self.rule.observe(state, outcome)


class ImplementationError(BuiltIn):
    """Multiply the plan's catch by a lognormal error with mean 1. It belongs last in a chain."""

    sigma: Scalar

    def __init__(self, sigma: Numbers) -> None:
        self.sigma = parameter("sigma", sigma)

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        error = lognormal(fold(year.key, _IMPLEMENTATION_STREAM), self.sigma)
        outcome, solved = settle(year, orders)
        plan = solved.plan
        taken = year.take(error * outcome.catch, plan)
        status = graver(taken.status, plan.status)
        missed = taken.replace(
            status=status, residual=jnp.maximum(taken.residual, plan.residual), advice=outcome.advice
        )
        return solved.changed(Targets.dropped).replace(plan=missed), state

    def _is_cheap(self) -> bool:
        return False
