"""AGEPRO's discards: all fleets discard one share of an age, which is the mean of their own shares weighted by F.

A fleet's weight per fish then depends on the other fleets' F, which the engine's catches do not allow for.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxproj.formats.agepro.biology import DISCARD_SHARE, DISCARD_WEIGHT, LANDED_WEIGHT
from jaxproj.formats.agepro.harvest import ByFleet, HarvestTable, at_fleet_f
from jaxproj.model.biology.links import extra
from jaxproj.model.outcome import Outcome
from jaxproj.model.solve.orders import Orders
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import divide
from jaxproj.numerics.roots import Status
from jaxproj.numerics.systems import balance


class Rates(NamedTuple):
    """What each fleet takes for each unit of its F."""

    landings: ByFleet
    discards: ByFleet


def pooled_rates(outcome: Outcome) -> Rates:
    stock, f_at_age = outcome.stock, outcome.plan.f_at_age
    discarding = jnp.sum(f_at_age * extra(stock, DISCARD_SHARE), axis=1, keepdims=True)
    share = divide(discarding, f_at_age.sum(axis=1, keepdims=True))
    landed, discarded = (1 - share) * extra(stock, LANDED_WEIGHT), share * extra(stock, DISCARD_WEIGHT)
    return Rates(outcome.rates_of(stock.selectivity * landed)[0], outcome.rates_of(stock.selectivity * discarded)[0])


class PooledTable(HarvestTable):
    """A harvest table whose quotas are counted with pooled discards."""

    def _order(self, state: ByFleet, year: Year, orders: Orders) -> tuple[Orders, ByFleet]:
        amounts, is_quota_in = self.row(year.year)
        if not is_quota_in:
            return at_fleet_f(orders, year.stock, amounts), state
        counts_discards = is_quota_in.get("weight", False)
        is_quota = is_quota_in.get("retained", False) | counts_discards

        def wanted(f: ByFleet) -> ByFleet:
            rates = pooled_rates(year.outcome(at_fleet_f(orders, year.stock, f).plan))
            counted = rates.landings + jnp.where(counts_discards, rates.discards, 0.0)
            return divide(amounts, counted, otherwise=jnp.where(amounts > 0, np.inf, 0.0))

        f, held_down, failed = balance(wanted, jnp.full(amounts.shape, year.max_f), state, needed=jnp.asarray(is_quota))
        status = jnp.where(held_down.any(), Status.AT_UPPER_BOUND, Status.CONVERGED)
        status = jnp.where(failed.any(), Status.NOT_CONVERGED, status)
        orders = at_fleet_f(orders, year.stock, jnp.where(is_quota, f, amounts))
        plan = orders.plan.replace(status=jnp.where(is_quota, status, Status.CONVERGED).astype(jnp.int8))
        return orders.replace(plan=plan), state
