"""Stock-recruit curves as inputs of a derivative. Steepness and R0 are inputs, and SSB0 follows R0 and the biology."""

from collections.abc import Mapping
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxproj.analysis.reference import unfished_ssb_per_recruit
from jaxproj.model.members import Ensemble, plain
from jaxproj.model.recruitment.curves import BevertonHolt, HockeyStick, Ricker
from jaxproj.model.recruitment.power_curves import RickerPower, Shepherd, SurvivalBased
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import with_fields

T = TypeVar("T")
_WITH_SSB0 = (BevertonHolt, Ricker, RickerPower, Shepherd, SurvivalBased)


def without_ssb0(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Some named inputs in their order, less the SSB0 of each curve among them."""
    return {name: jax.tree.map(_without_ssb0, value, is_leaf=_is_curve) for name, value in inputs.items()}


def has_curve(inputs: Any) -> bool:
    return any(map(_is_curve, jax.tree.leaves(inputs, is_leaf=_is_curve)))


def following(inputs: T, original: Stock | Ensemble, stock: Stock | Ensemble) -> T:
    """Some inputs whose curves are those of an `original` stock, with the SSB0 that another's biology gives them."""
    growth = plain(unfished_ssb_per_recruit(stock)) / plain(unfished_ssb_per_recruit(original))
    return jax.tree.map(lambda x: _with_ssb_scaled(x, growth) if _is_curve(x) else x, inputs, is_leaf=_is_curve)


def with_parameters(anchored: T, varied: T) -> T:
    """Some `varied` inputs, whose curves get the scale of SSB of the `anchored` ones, in proportion to their R0."""

    def completed(anchor: Any, now: Any) -> Any:
        if not _is_curve(anchor):
            return now
        if isinstance(anchor, HockeyStick):
            return shifted(anchor, now, jax.lax.stop_gradient(now))
        return _with_ssb_scaled(with_fields(now, ssb0=anchor.ssb0), plain(now.r0) / plain(anchor.r0))

    return jax.tree.map(completed, anchored, varied, is_leaf=_is_curve)


def shifted(rebuilt: T, varied: T, original: T) -> T:
    """What was `rebuilt` from a varied stock, moved as far as its own `varied` inputs are from the `original` ones."""

    def moved(new: Any, now: Any, old: Any) -> Any:
        if not _is_curve(new):
            return new + (now - old)
        curve = jax.tree.map(moved, _without_ssb0(new), now, _without_ssb0(old))
        if isinstance(new, _WITH_SSB0):
            curve = with_fields(curve, ssb0=new.ssb0)
        return _with_ssb_scaled(curve, plain(curve.r0) / plain(new.r0))

    return jax.tree.map(moved, rebuilt, varied, original, is_leaf=_is_curve)


def _without_ssb0(node: Any) -> Any:
    return with_fields(node, ssb0=None) if isinstance(node, _WITH_SSB0) else node


def _with_ssb_scaled(curve: Any, by: Float[ArrayLike, "*member"]) -> Any:
    """The curve that gives the same recruits at `by` times the SSB. One that members share moves by their mean."""

    def scaled(level: Array) -> Array:
        return level * (by if jnp.ndim(level) else jnp.mean(by))

    name = "breakpoint" if isinstance(curve, HockeyStick) else "ssb0"
    return with_fields(curve, **{name: jax.tree.map(scaled, getattr(curve, name))})


def _is_curve(node: object) -> bool:
    return isinstance(node, (*_WITH_SSB0, HockeyStick))
