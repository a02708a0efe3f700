"""An AGEPRO file's harvest table, as a rule."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxproj.io.agepro.biology import DISCARD_SHARE, DISCARD_WEIGHT, LANDED_WEIGHT
from jaxproj.io.agepro.input_file import Harvest
from jaxproj.model.biology.links import extra
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.outcome import Outcome
from jaxproj.model.plan import Plan
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import AnyArray, divide
from jaxproj.numerics.roots import Status
from jaxproj.numerics.systems import balance

ByFleet = Float[Array, " fleet"]
KINDS = ("F", "landings", "catch")
"""What the amounts are, for each harvest type."""
_FIRST_GUESS = 0.1


class Rates(NamedTuple):
    """What each fleet takes for each unit of its F."""

    landings: ByFleet
    discards: ByFleet


class HarvestTable(Rule):
    """Fish each fleet at its F, or take its quota, year by year. The last year's row holds from then on.

    The table is all numbers, so one program serves any mix of F and quotas. The state is each fleet's F.
    """

    kinds: Int[AnyArray, " year"]
    amounts: Float[AnyArray, "year fleet"]
    first_year: int = eqx.field(static=True)
    has_quotas: bool = eqx.field(static=True)
    pools_discards: bool = eqx.field(static=True)
    """Whether all fleets discard the same share of an age: the mean of their own shares, weighted by F."""

    @staticmethod
    def of(harvest: Harvest, first_year: int, *, pools_discards: bool = False) -> "HarvestTable":
        return HarvestTable(harvest.kinds, harvest.amounts, first_year, bool(harvest.kinds.any()), pools_discards)

    def init(self, stock: Stock) -> ByFleet:
        return jnp.zeros(len(stock.fleets))

    def step(self, state: ByFleet, year: Year, plan: Plan) -> tuple[Plan, ByFleet]:
        row = jnp.clip(year.year - self.first_year, 0, len(self.kinds) - 1)
        kind, amounts = jnp.asarray(self.kinds)[row], jnp.asarray(self.amounts, float)[row]

        def at(f: ByFleet) -> Plan:
            return Plan.at(year.stock).replace(pattern=f[:, None, None] * year.stock.selectivity)

        def counted(f: ByFleet) -> ByFleet:
            rates = self.rates(year.outcome(at(f)))
            return rates.landings + (kind == KINDS.index("catch")) * rates.discards

        def wanted(f: ByFleet) -> ByFleet:
            return divide(amounts, counted(f), otherwise=jnp.where(amounts > 0, np.inf, 0.0))

        if not self.has_quotas:
            return at(amounts), amounts
        is_quota = kind != KINDS.index("F")
        highest, guess = jnp.full(amounts.shape, year.max_f), jnp.where(state > 0, state, _FIRST_GUESS)
        found = balance(wanted, highest, guess, needed=is_quota)
        f = jnp.where(is_quota, found.value, amounts)
        status = jnp.where(found.failed.any(), Status.NOT_CONVERGED, Status.AT_UPPER_BOUND * found.held_down.any())
        residual = jnp.abs(divide(f * counted(f) - amounts, amounts)).max()
        return at(f).replace(status=(is_quota * status).astype(jnp.int8), residual=is_quota * residual), f

    def rates(self, outcome: Outcome) -> Rates:
        """Those of a year that is fished under this rule."""
        stock = outcome.stock
        landed, discarded = stock.retained_weight, stock.catch_weight - stock.retained_weight
        if self.pools_discards:
            f_at_age = outcome.plan.pattern
            discarding = jnp.sum(f_at_age * extra(stock, DISCARD_SHARE), axis=1, keepdims=True)
            share = divide(discarding, f_at_age.sum(axis=1, keepdims=True))
            landed, discarded = (1 - share) * extra(stock, LANDED_WEIGHT), share * extra(stock, DISCARD_WEIGHT)
        landings = outcome.rates_of(stock.selectivity * landed)[0]
        if stock.retained_share is None:
            return Rates(landings, jnp.zeros_like(landings))
        return Rates(landings, outcome.rates_of(stock.selectivity * discarded)[0])
