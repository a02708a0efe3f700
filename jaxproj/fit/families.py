"""The families of stock-recruit curves that can be fitted, and what a stock's biology says about them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxproj.analysis import reference
from jaxproj.model.members import ByMember, Ensemble, map_members
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import Plan
from jaxproj.model.recruitment.curves import BevertonHolt, Curve, HockeyStick, Ricker
from jaxproj.model.recruitment.power_curves import RickerPower, Shepherd, SurvivalBased
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Scalar, divide
from jaxproj.numerics.roots import Status
from jaxproj.runtime.programs import compiled_lightly

FAMILIES: Mapping[str, Any] = {
    "beverton-holt": BevertonHolt,
    "ricker": Ricker,
    "hockey-stick": HockeyStick,
    "shepherd": Shepherd,
    "ricker-power": RickerPower,
    "survival-based": SurvivalBased,
}
WITH_POWER = (Shepherd, RickerPower, SurvivalBased)
# Multiples of F_SPR: that F itself, no fishing, and the others at which a conditioned curve must not yield more.
_MULTIPLES = np.append([1.0, 0.0], np.geomspace(0.05, 20, 60))


class Conditioned(NamedTuple):
    """The curve with R0 = 1 on which yield peaks at a given SPR."""

    curve: Any
    recruits_at_msy: Scalar
    attainable: Bool[Array, ""]


class Target(NamedTuple):
    """What a condition needs of a stock. The rows are per recruit: at F_SPR, unfished, then at other F values."""

    spr: Scalar
    exists: Bool[Array, ""]
    """Whether some F gives that SPR."""
    catch: Float[Array, " f"]
    ssb: Float[Array, " f"]
    elasticity: Scalar
    """-dlog catch / dlog ssb at F_SPR."""


def target(stock: Stock | Ensemble, spr: Any) -> Any:
    """A `Target`, by member if the inputs are. Compiled apart from the fits, it serves every family."""
    point = reference.spr(stock, spr)
    if point.f.ndim:
        return ByMember(_target(stock, spr, ByMember(point)))
    return _target(stock, spr, point)


@compiled_lightly
def _target(stock: Stock | Ensemble, spr: Any, point: Any) -> Target:
    def of_member(stock: Stock, spr: Scalar, point: reference.Equilibrium) -> Target:
        def catch_and_ssb(f: Scalar) -> tuple[Scalar, Scalar]:
            year = per_recruit(stock, Plan.at(stock, f))
            return year.catch, year.ssb

        def with_slopes(f: Scalar) -> tuple[tuple[Scalar, Scalar], tuple[Scalar, Scalar]]:
            return jax.jvp(catch_and_ssb, (f,), (f,))  # the slopes are in log F

        values, slopes = jax.vmap(with_slopes)(point.f * _MULTIPLES)
        catch, ssb = values
        catch_slope, ssb_slope = slopes
        elasticity = -divide(catch_slope[0] * ssb[0], ssb_slope[0] * catch[0])
        return Target(spr, point.status == Status.CONVERGED, catch, ssb, elasticity)

    return map_members(of_member, stock, spr, point)


def conditioned(family: type[Curve], goal: Target) -> Conditioned:
    """Solve F_MSY = F_SPR in closed form.

    With y and p the yield and SSB per recruit, R y peaks where dlog R / dlog p = -dlog y / dlog p.
    The left side depends only on the ratio of p to its value at the crash, which this therefore fixes.
    """
    spr, ssb, unfished = goal.spr, goal.ssb[0], goal.ssb[1]
    possible = goal.exists & (goal.elasticity > (-1 if family is Ricker else 0))
    elasticity = jnp.where(possible, goal.elasticity, 1.0)
    if family is BevertonHolt:
        curve = BevertonHolt(1 / (1 + 4 * spr * elasticity / (1 + elasticity)), r0=1.0, ssb0=unfished)
    elif family is Ricker:
        curve = Ricker(jnp.exp(0.8 / (1 + elasticity)) / (5 * spr**0.8), r0=1.0, ssb0=unfished)
    else:
        curve = HockeyStick(r0=1.0, breakpoint=ssb)
    yields = goal.catch * jax.vmap(curve.equilibrium)(goal.ssb)
    return Conditioned(curve, curve.replacement(ssb), possible & (yields[1:].max() <= yields[0]))


def scaled(curve: Any, factor: Scalar) -> Curve:
    """A curve of the same shape, with SSB and recruits both multiplied by `factor`."""
    if isinstance(curve, HockeyStick):
        return HockeyStick(r0=factor * curve.r0, breakpoint=factor * curve.breakpoint)
    return type(curve)(curve.steepness, r0=factor * curve.r0, ssb0=factor * curve.ssb0)


def anchored(curve: Any, ssb0: Scalar) -> Curve:
    """Rewrite a curve about another `ssb0`, as the same function of SSB. A Ricker-power curve cannot be rewritten."""
    if isinstance(curve, HockeyStick | RickerPower):
        return curve
    if isinstance(curve, Shepherd):
        return Shepherd(curve(0.2 * ssb0) / curve(ssb0), power=curve.power, r0=curve(ssb0), ssb0=ssb0)
    if isinstance(curve, SurvivalBased):
        return SurvivalBased(_z_fraction(curve, ssb0 / curve(ssb0)), power=curve.power, r0=curve(ssb0), ssb0=ssb0)
    h, x = curve.steepness, ssb0 / curve.ssb0
    if isinstance(curve, Ricker):
        return Ricker((5 * h) ** x / 5, r0=curve(ssb0), ssb0=ssb0)
    return BevertonHolt(1 - 4 * (1 - h) / (5 * (1 - h) + (5 * h - 1) * x), r0=curve(ssb0), ssb0=ssb0)


def coefficients(curve: Curve) -> dict[str, Scalar]:
    """The parameters that describe a curve with no stock in mind."""
    if isinstance(curve, BevertonHolt):
        h = curve.steepness
        return {"max_recruits": curve.r0 * 4 * h / (5 * h - 1), "half_saturation": curve.ssb0 * (1 - h) / (5 * h - 1)}
    if isinstance(curve, Ricker):
        return {"slope_at_origin": 1 / curve.crash_ssb_per_recruit, "peak_ssb": curve.ssb0 / curve.alpha}
    if isinstance(curve, HockeyStick):
        return {"max_recruits": curve.r0, "breakpoint": curve.breakpoint}
    if not isinstance(curve, WITH_POWER):
        return {}
    shared = {"slope_at_origin": 1 / curve.crash_ssb_per_recruit, "power": curve.power}
    if isinstance(curve, Shepherd):
        return shared | {"half_saturation": curve.ssb0 * (curve.crash_spr / (1 - curve.crash_spr)) ** (1 / curve.power)}
    if isinstance(curve, SurvivalBased):
        return shared | {"peak_ssb": curve.ssb0 * (curve.alpha * curve.power) ** (-1 / curve.power)}
    return shared


def unfished_state(curve: Curve, ssb_per_recruit: Scalar) -> dict[str, Scalar]:
    """Steepness, R0 and SSB0 for a stock with this unfished SSB per recruit. All are 0 if it dies out."""
    r0 = curve.equilibrium(ssb_per_recruit)
    ssb0 = r0 * ssb_per_recruit
    if isinstance(curve, BevertonHolt | Ricker):
        rewritten: Any = anchored(curve, ssb0)
        steepness = rewritten.steepness
    else:
        steepness = divide(curve(0.2 * ssb0), r0)
    state = {"steepness": jnp.where(r0 > 0, steepness, 0.0), "r0": r0, "ssb0": ssb0}
    if isinstance(curve, SurvivalBased):
        state["z_fraction"] = jnp.where(r0 > 0, _z_fraction(curve, ssb_per_recruit), 0.0)
    return state


def _z_fraction(curve: SurvivalBased, unfished_ssb_per_recruit: Scalar) -> Scalar:
    return 1 - jnp.log(curve.crash_ssb_per_recruit) / jnp.log(unfished_ssb_per_recruit)
