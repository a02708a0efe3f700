"""Errors in what a rule sees, and in what is then caught."""

import jax.numpy as jnp

from jaxproj.model.harvest.rule import Rule, State, check_rule
from jaxproj.model.parameters import parameter
from jaxproj.model.plan import Plan
from jaxproj.model.stock import Stock
from jaxproj.model.year import Outcome, Year
from jaxproj.numerics.arrays import Numbers, Scalar
from jaxproj.numerics.draws import fold, lognormal

_OBSERVATION_STREAM, _IMPLEMENTATION_STREAM = 0, 1


class ObservationError(Rule):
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

    def step(self, state: State, year: Year, plan: Plan) -> tuple[Plan, State]:
        error = lognormal(fold(year.key, _OBSERVATION_STREAM), self.sigma)
        seen = year._replace(
            numbers=error * year.numbers, arrivals=lambda season, ssb: error * year.arrivals(season, ssb / error)
        )
        return self.rule.step(state, seen, plan)

    def observe(self, state: State, outcome: Outcome) -> State:
        return self.rule.observe(state, outcome)


class ImplementationError(Rule):
    """Multiply the plan's catch by a lognormal error with mean 1. It belongs last in a chain."""

    sigma: Scalar

    def __init__(self, sigma: Numbers) -> None:
        self.sigma = parameter("sigma", sigma)

    def step(self, state: State, year: Year, plan: Plan) -> tuple[Plan, State]:
        error = lognormal(fold(year.key, _IMPLEMENTATION_STREAM), self.sigma)
        taken = year.take(error * year.outcome(plan).catch, plan)
        return taken.replace(status=jnp.maximum(taken.status, plan.status)), state
