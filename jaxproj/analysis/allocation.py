"""The equilibrium fishing under which groups of fleets take set shares of the catch."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj.model.outcome import Outcome, live_year
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import Plan
from jaxproj.model.season import Season
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import divide
from jaxproj.numerics.roots import Status, graver
from jaxproj.numerics.systems import balance

_MOST_EFFORT = 1e6  # the largest multiplier by which a group of fleets may reach for its share


class Allocation(eqx.Module):
    """Shares of the whole catch, for groups of fleets. The groups that are in force do not overlap."""

    groups: tuple[tuple[str, ...], ...] = eqx.field(static=True)
    shares: Float[Array, " share"]
    in_force: Bool[Array, " share"]


def allocated(stock: Stock, plan: Plan, allocation: Allocation) -> tuple[Plan, Int[Array, ""]]:
    """The fishing that `harvest.Shares` settles to: it divides the catch that `plan` would take at that equilibrium."""
    members = np.stack([stock.fleet_mask(group) for group in allocation.groups])
    landed = plan.pattern * stock.catch_weight

    def at_efforts(effort: Float[Array, " share"]) -> Plan:
        is_named = (allocation.in_force[:, None] * members).sum(axis=0)
        by_fleet = ((allocation.in_force * effort)[:, None] * members).sum(axis=0) + (1 - is_named)
        return plan.replace(pattern=plan.pattern * by_fleet[:, None, None])

    def catch_rates(year: Outcome) -> Float[Array, " fleet"]:
        """Per unit of F, so that the shares are also defined at F = 0."""
        return year.rates_of(landed).sum(axis=0)

    def wanted(effort: Float[Array, " share"]) -> Float[Array, " share"]:
        year = per_recruit(stock, at_efforts(effort))
        numbers = year.record.before_arrivals[0]
        start = Season(stock, 0, numbers, jnp.zeros(()), lambda season, _: stock.recruit_share[season])
        catches = allocation.in_force * allocation.shares * catch_rates(live_year(start, plan)).sum()
        rates = (members * catch_rates(year)).sum(axis=1)
        return divide(catches, rates, otherwise=jnp.where(catches > 0, 2 * _MOST_EFFORT, 0.0))

    ones = jnp.ones(len(members))
    efforts = balance(wanted, _MOST_EFFORT * ones, ones)
    status = jnp.where(efforts.held_down.any(), Status.AT_UPPER_BOUND, Status.CONVERGED)
    return at_efforts(efforts.value), graver(
        status, jnp.where(efforts.failed.any(), Status.NOT_CONVERGED, Status.CONVERGED)
    )
