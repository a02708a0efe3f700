"""The totals per recruit as F changes, and what counts as yield."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxproj.errors import InputError
from jaxproj.model.fishery import Unit, check_unit, highest_f, in_unit, is_cut_back
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import Plan
from jaxproj.model.stock import Stock, as_names, without_padding
from jaxproj.numerics.arrays import AnyArray, Scalar, divide, dot
from jaxproj.numerics.roots import Root, Status, graver
from jaxproj.numerics.staging import staged


class Basis(eqx.Module):
    """Which fleets F leaves alone, and whose catch a yield counts, in what unit."""

    fixed_fleets: tuple[str, ...] = eqx.field(static=True, default=())
    counted: Float[AnyArray, " fleet"] | None = None
    unit: Unit = eqx.field(static=True, default="weight")

    @staticmethod
    def of(
        stock: Stock,
        *,
        fixed_fleets: Sequence[str] = (),
        yield_fleets: Sequence[str] | None = None,
        unit: Unit = "weight",
    ) -> "Basis":
        fixed = as_names("fixed_fleets", fixed_fleets) if fixed_fleets else ()
        if fixed and stock.fleet_mask(fixed).all():
            raise InputError("leaves no fleet for F to scale", field="fixed_fleets")
        return Basis(fixed, None if yield_fleets is None else stock.fleet_mask(yield_fleets), check_unit(unit))


class Totals(NamedTuple):
    """A year at equilibrium, for one recruit."""

    catch: Scalar
    retained: Scalar
    counted: Scalar
    """The catch that counts as yield."""
    biomass: Scalar
    ssb: Scalar


class YieldCurve(NamedTuple):
    """A stock's equilibria at each level of a plan."""

    stock: Stock
    plan: Plan
    basis: Basis
    at: Callable[[Scalar, Scalar], Totals]
    """Takes F, and a multiplier on the F of any fixed fleets."""

    @staticmethod
    def of(stock: Stock, plan: Plan, basis: Basis) -> "YieldCurve":
        def totals(f: Scalar, fixed_f: Scalar) -> Totals:
            year = per_recruit(stock, _at_level(stock, plan, basis, f, fixed_f))
            counted = year.catch
            if basis.counted is not None or basis.unit != "weight":
                f_at_age = plan.pattern if basis.counted is None else plan.pattern * basis.counted[:, None, None]
                counted = dot(
                    year.record.effort, year.rates_of(year.plan.by_part(in_unit(stock, f_at_age, basis.unit)))
                )
            return Totals(year.catch, year.retained, counted, year.biomass, year.ssb)

        return YieldCurve(stock, plan, basis, staged(totals, jnp.zeros(()), jnp.zeros(())))

    def highest(self, max_f: ArrayLike) -> Scalar:
        """How far a search may go. Where fish move ahead of each step's fishing, `max_f` is for the whole year.

        Such a stock, as from MULTIFAN-CL, may have all of a year's fishing in a few short steps.
        """
        if self.stock.moves == "before" and self.stock.catch_equation == "baranov":
            return divide(max_f, self._apical_f(self._plan_at(1.0, 0.0)), otherwise=max_f)
        return highest_f(self.stock, self._plan_at(1.0, 0.0), max_f)

    def apical_f(self, f: Scalar) -> Scalar:
        """The year's F, summed over seasons and fleets, at the age and group where that is highest."""
        return self._apical_f(self._plan_at(f, 1.0))

    def _apical_f(self, plan: Plan) -> Scalar:
        by_age = jnp.tensordot(self.stock.season_length, plan.over_fleets(plan.pattern), 1, precision="highest")
        return plan.f * without_padding(self.stock, by_age).max()

    def status_of(self, roots: Root) -> Int[Array, " point"]:
        """That of a row of roots, which also fall short if they ask for more than the stock's highest harvest rate."""
        if self.stock.catch_equation == "baranov":
            return roots.status
        cut_back = jax.vmap(lambda f: is_cut_back(self.stock, self._plan_at(f, 1.0)))(roots.value)
        return graver(roots.status, jnp.where(cut_back, Status.AT_UPPER_BOUND, 0))

    def _plan_at(self, f: ArrayLike, fixed_f: ArrayLike) -> Plan:
        return _at_level(self.stock, self.plan, self.basis, f, fixed_f)


def _at_level(stock: Stock, plan: Plan, basis: Basis, f: ArrayLike, fixed_f: ArrayLike) -> Plan:
    plan = plan.with_f(f)
    return plan.fixing(stock.cell_mask(basis.fixed_fleets, None) > 0, fixed_f) if basis.fixed_fleets else plan
