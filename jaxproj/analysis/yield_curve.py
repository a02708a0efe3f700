"""The totals per recruit as F changes, and what counts as yield."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxproj.analysis.allocation import Allocation, allocated
from jaxproj.errors import InputError
from jaxproj.model.axes import as_names
from jaxproj.model.fishery import Unit, check_unit, highest_f, in_unit, is_cut_back
from jaxproj.model.outcome import Outcome
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import FleetCells, Plan
from jaxproj.model.stock import Stock, without_padding
from jaxproj.numerics.arrays import AnyArray, Scalar, divide, dot
from jaxproj.numerics.roots import Root, Status, graver
from jaxproj.runtime.staging import staged


class Spread(eqx.Module):
    """What keeps the fishing from being simply F times the stock's selectivity."""

    held: FleetCells | None = None
    """F at age that is added, whatever F is."""
    allocation: Allocation | None = None


class Basis(eqx.Module):
    """How F is spread, and whose catch a yield counts, in what unit."""

    fixed_fleets: tuple[str, ...] = eqx.field(static=True, default=())
    counted: Float[AnyArray, " fleet"] | None = None
    unit: Unit = eqx.field(static=True, default="weight")
    spread: Spread | None = None
    keeps_numbers: bool = eqx.field(static=True, default=False)

    @staticmethod
    def of(
        stock: Stock,
        *,
        fixed_fleets: Sequence[str] = (),
        yield_fleets: Sequence[str] | None = None,
        unit: Unit = "weight",
        spread: Spread | None = None,
        keeps_numbers: bool = False,
    ) -> "Basis":
        fixed = as_names("fixed_fleets", fixed_fleets) if fixed_fleets else ()
        if fixed and stock.fleet_mask(fixed).all():
            raise InputError("leaves no fleet for F to scale", field="fixed_fleets")
        counted = None if yield_fleets is None else stock.fleet_mask(yield_fleets)
        return Basis(fixed, counted, check_unit(unit), spread, keeps_numbers)


class Totals(NamedTuple):
    """A year at equilibrium, for one recruit."""

    catch: Scalar
    retained: Scalar
    counted: Scalar
    """The catch that counts as yield."""
    biomass: Scalar
    ssb: Scalar
    apical_f: Scalar
    """The year's F, summed over seasons and fleets, at the age and group where that is highest."""
    status: Int[Array, ""]
    """Whether the stock can be fished so: within its highest harvest rate, and with any shares met."""
    numbers: Float[Array, "group age"] | None


class YieldCurve(NamedTuple):
    """A stock's equilibria at each level of a plan."""

    stock: Stock
    plan: Plan
    """The fishing that F multiplies."""
    spread: Spread
    at: Callable[[Scalar, Scalar], Totals]
    """Takes F, and a multiplier on any fishing that is held."""

    @staticmethod
    def of(stock: Stock, plan: Plan, basis: Basis) -> "YieldCurve":
        spread = basis.spread or Spread()
        if basis.fixed_fleets:
            is_fixed = stock.fleet_mask(basis.fixed_fleets)[:, None, None]
            spread = Spread(stock.present_f * plan.pattern * is_fixed, spread.allocation)
            plan = plan.replace(pattern=(1 - is_fixed) * plan.pattern)

        def totals(f: Scalar, held_f: Scalar) -> Totals:
            fishing, status = plan.with_f(f), jnp.int8(Status.CONVERGED)
            if spread.held is not None:
                fishing = Plan.at(stock).replace(pattern=fishing.f_at_age + held_f * spread.held)
            if spread.allocation is not None:
                fishing, status = allocated(stock, fishing, spread.allocation)
            if stock.catch_equation == "pope":
                status = graver(status, jnp.where(is_cut_back(stock, fishing), Status.AT_UPPER_BOUND, 0))
            year = per_recruit(stock, fishing)
            counted, apical_f = _counted(year, basis), _apical_f(stock, fishing)
            numbers = year.numbers[0] if stock.includes_recruits else year.record.before_arrivals[0]
            kept = numbers if basis.keeps_numbers else None
            return Totals(year.catch, year.retained, counted, year.biomass, year.ssb, apical_f, status, kept)

        return YieldCurve(stock, plan, spread, staged(totals, jnp.zeros(()), jnp.zeros(())))

    def highest(self, max_f: ArrayLike) -> Scalar:
        """How far a search may go. Where fish move ahead of each step's fishing, `max_f` is for the whole year.

        Such a stock, as from MULTIFAN-CL, may have all of a year's fishing in a few short steps.
        """
        plan = self.plan.with_f(1.0)
        if self.stock.moves == "before" and self.stock.catch_equation == "baranov":
            return divide(max_f, _apical_f(self.stock, plan), otherwise=max_f)
        return highest_f(self.stock, plan, max_f)

    def status_of(self, roots: Root) -> Int[Array, " point"]:
        """That of a row of roots, which also fall short if the stock cannot be fished so."""
        if self.stock.catch_equation == "baranov" and self.spread.allocation is None:
            return roots.status
        return graver(roots.status, jax.vmap(self.at, (0, None))(roots.value, jnp.ones(())).status)


def _counted(year: Outcome, basis: Basis) -> Scalar:
    if basis.counted is None and basis.unit == "weight":
        return year.catch
    f_at_age = year.plan.pattern if basis.counted is None else year.plan.pattern * basis.counted[:, None, None]
    return dot(year.record.effort, year.rates_of(year.plan.by_part(in_unit(year.stock, f_at_age, basis.unit))))


def _apical_f(stock: Stock, plan: Plan) -> Scalar:
    by_age = jnp.tensordot(stock.season_length, plan.over_fleets(plan.pattern), 1, precision="highest")
    return plan.f * without_padding(stock, by_age).max()
