"""The rule that aims at next year's SSB."""

import jax.numpy as jnp

from jaxproj.model.fishery import highest_f
from jaxproj.model.harvest.advice import seen_as
from jaxproj.model.harvest.rule import BuiltIn, State
from jaxproj.model.parameters import parameter
from jaxproj.model.plan import Plan
from jaxproj.model.solve.orders import Orders
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Numbers, Scalar
from jaxproj.numerics.roots import Status, find_root


class SsbTarget(BuiltIn):
    """Fish at the F that leaves next year's SSB at `ssb`, or not at all if even that leaves less.

    It takes next year to have this year's biology and as many recruits.

    Args:
        next_f: The F that it assumes for next year, which matters only if fishing comes before spawning.
            Default: the same as this year's.
    """

    ssb: Scalar
    next_f: Scalar | None

    def __init__(self, ssb: Numbers, *, next_f: Numbers | None = None) -> None:
        self.ssb = parameter("ssb", ssb, positive=True)
        self.next_f = None if next_f is None else parameter("next_f", next_f)

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        orders = orders.at_f(jnp.ones(()))
        plan = orders.plan
        root = find_root(
            lambda f: self.ssb - self._next_ssb(year, plan.with_f(f)),
            lower=0.0,
            upper=highest_f(year.stock, plan, year.max_f),
            guess=0.0,
            scale=self.ssb,
        )
        is_out_of_reach = root.status == Status.AT_LOWER_BOUND
        plan = plan.with_f(0.0).where(is_out_of_reach, plan.with_f(root.value).solved(root))
        return orders.replace(plan=plan, shape=plan, closed=is_out_of_reach), state

    def _next_ssb(self, year: Year, plan: Plan) -> Scalar:
        outcome = year.outcome(plan)
        recruits = outcome.record.arrivals
        if len(year.stock.ages) > 1:  # a stock may start with its first recruits among its numbers
            recruits = recruits.at[0].add(year.numbers[:, 0])
        next_year = seen_as(year, outcome.survivors, lambda season, _: jnp.asarray(recruits)[season])
        return next_year.outcome(plan if self.next_f is None else plan.with_f(self.next_f)).ssb

    def _is_cheap(self) -> bool:
        return False
