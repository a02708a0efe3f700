"""An AGEPRO file's harvest table, as a rule."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj.formats.agepro.biology import DISCARD_SHARE, DISCARD_WEIGHT, LANDED_WEIGHT
from jaxproj.formats.agepro.input_file import Harvest
from jaxproj.model.biology.links import extra
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.outcome import Outcome
from jaxproj.model.plan import Plan
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import AnyArray, Scalar, divide, select, with_fields
from jaxproj.numerics.roots import Status
from jaxproj.numerics.systems import balance
from jaxproj.numerics.tracing import only_if

ByFleet = Float[Array, " fleet"]
Flag = Bool[Array, ""]
KINDS = ("F", "landings", "catch")
"""What the amounts are, for each harvest type."""
_FIRST_GUESS = 0.1


class Rates(NamedTuple):
    """What each fleet takes for each unit of its F."""

    landings: ByFleet
    discards: ByFleet


class _Solved(NamedTuple):
    f: ByFleet
    status: Int[Array, ""]
    residual: Scalar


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
        if not self.has_quotas:
            return _plan_at(year.stock, amounts), amounts
        is_quota, with_discards = kind != KINDS.index("F"), kind == KINDS.index("catch")
        if len(amounts) == 1:
            solved = only_if(is_quota, lambda: _one_quota(year, amounts, with_discards))
        else:
            guess = jnp.where(state > 0, state, _FIRST_GUESS)
            solved = self._quotas(year, amounts, with_discards, guess, needed=is_quota)
        f, status, residual = select(is_quota, solved, _Solved(amounts, jnp.int8(0), jnp.zeros(())))
        return _plan_at(year.stock, f).replace(status=status, residual=residual), f

    def rates(self, outcome: Outcome) -> Rates:
        """Each fleet's landings and discards per unit of F, in a year that is fished under this rule."""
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

    def _quotas(self, year: Year, amounts: ByFleet, with_discards: Flag, guess: ByFleet, *, needed: Flag) -> _Solved:
        """The F of several fleets, whose catches depend on each other."""

        def counted(f: ByFleet) -> ByFleet:
            rates = self.rates(year.outcome(_plan_at(year.stock, f)))
            return rates.landings + with_discards * rates.discards

        def wanted(f: ByFleet) -> ByFleet:
            return divide(amounts, counted(f), otherwise=jnp.where(amounts > 0, np.inf, 0.0))

        f, held_down, failed = balance(wanted, jnp.full(amounts.shape, year.max_f), guess, needed=needed)
        status = jnp.where(failed.any(), Status.NOT_CONVERGED, Status.AT_UPPER_BOUND * held_down.any())
        return _Solved(f, status.astype(jnp.int8), jnp.abs(divide(f * counted(f) - amounts, amounts)).max())


def _one_quota(year: Year, amount: ByFleet, with_discards: Flag) -> _Solved:
    stock = year.stock
    counted = with_fields(stock, catch_weight=jnp.where(with_discards, stock.catch_weight, stock.retained_weight))
    plan = year._replace(stock=counted).take(amount[0], _plan_at(stock, jnp.ones(1)))
    return _Solved(plan.f[None], plan.status, plan.residual)


def _plan_at(stock: Stock, f: ByFleet) -> Plan:
    return Plan.at(stock).replace(pattern=f[:, None, None] * stock.selectivity)
