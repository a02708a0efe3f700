"""An AGEPRO file's harvest table, as a rule."""

from collections.abc import Mapping
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj.formats.agepro.input_file import AgeproInput
from jaxproj.model.fishery import Cover, Unit, divided_for
from jaxproj.model.harvest.catches import Catch, FixedCatches
from jaxproj.model.harvest.rule import BuiltIn, order
from jaxproj.model.outcome import Outcome
from jaxproj.model.plan import Plan
from jaxproj.model.solve.orders import Orders
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import AnyArray

ByFleet = Float[Array, " fleet"]
KINDS = ("F", "landings", "catch")
"""What the amounts are, for each harvest type."""
_FIRST_GUESS = 0.1


class HarvestTable(BuiltIn):
    """Fish each fleet at its F, or take its quota as `FixedCatches` does. The last year's row holds from then on.

    A `Schedule` would say the same, but its program grows with the years, and this is looked up by year.
    The state is each fleet's F in the year before, from which the search for a quota's F starts.
    """

    amounts: Float[AnyArray, "year fleet"]
    quota_years: Mapping[Unit, Bool[AnyArray, " year"]]
    """For each unit that some quota is in, the years of those quotas. In all other years the amounts are F."""
    first_year: int = eqx.field(static=True)

    @classmethod
    def of(cls, file: AgeproInput) -> Self:
        is_quota = file.harvest.kinds != KINDS.index("F")
        is_retained = (file.harvest.kinds == KINDS.index("landings")) & file.general.has_discards
        by_unit: dict[Unit, np.ndarray] = {"weight": is_quota & ~is_retained, "retained": is_retained}
        quota_years: dict[Unit, np.ndarray] = {unit: years for unit, years in by_unit.items() if years.any()}
        return cls(file.harvest.amounts, quota_years, file.general.years[0])

    def init(self, stock: Stock) -> ByFleet:
        return jnp.full(len(stock.fleets), _FIRST_GUESS)

    def _order(self, state: ByFleet, year: Year, orders: Orders) -> tuple[Orders, ByFleet]:
        amounts, is_quota_in = self.row(year.year)
        is_quota = jnp.array(list(is_quota_in.values()), bool).any()
        orders = at_fleet_f(orders, year.stock, jnp.where(is_quota, 1.0, amounts))
        by_fleet = list(zip(year.stock.fleets, amounts, strict=True))
        for index, (unit, is_due) in enumerate(is_quota_in.items()):
            quotas = FixedCatches(*(Catch(amount, fleets=[fleet], unit=unit) for fleet, amount in by_fleet))
            with_quotas, _ = order(quotas, state, year, orders, index)
            orders = with_quotas.where(is_due, orders)
        return orders, state

    def observe(self, state: ByFleet, outcome: Outcome) -> ByFleet:
        f = outcome.effort_by_fleet[0]
        return jnp.where(f > 0, f, _FIRST_GUESS)

    def row(self, year: Int[Array, ""]) -> tuple[ByFleet, dict[Unit, Bool[Array, ""]]]:
        """A year's amounts, and whether they are quotas in each unit."""
        row = jnp.clip(year - self.first_year, 0, len(self.amounts) - 1)
        is_quota_in: dict[Unit, Array] = {unit: jnp.asarray(years)[row] for unit, years in self.quota_years.items()}
        return jnp.asarray(self.amounts, float)[row], is_quota_in


def at_fleet_f(orders: Orders, stock: Stock, f: ByFleet) -> Orders:
    """Start again, with each fleet's effort as its own F on its selectivity."""
    by_fleet = divided_for([Cover((fleet,)) for fleet in stock.fleets], stock, Plan.at(stock))
    effort = f[np.argsort(by_fleet.part_of[:, 0])]
    plan = by_fleet.replace(effort=effort[None], pattern=stock.selectivity)
    return orders.replace(shape=plan).at_f(plan.f)
