"""Stock-recruit curves as inputs of a derivative. Steepness and R0 are inputs, and SSB0 follows R0 and the biology."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxproj.analysis.reference import unfished_ssb_per_recruit
from jaxproj.errors import InputError
from jaxproj.model.members import ByMember, Ensemble, plain
from jaxproj.model.recruitment.curves import BevertonHolt, HockeyStick, Ricker
from jaxproj.model.recruitment.power_curves import RickerPower, Shepherd, SurvivalBased
from jaxproj.model.stock import Stock
from jaxproj.model.validate import check_values
from jaxproj.numerics.arrays import with_fields

T = TypeVar("T")
_WITH_SSB0 = (BevertonHolt, Ricker, RickerPower, Shepherd, SurvivalBased)


def without_ssb0(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Some named inputs in their order, less the SSB0 of each curve among them."""
    return {name: _without_ssb0(value) for name, value in inputs.items()}


def curves_in(inputs: Any) -> list[Any]:
    return list(filter(_is_curve, jax.tree.leaves(inputs, is_leaf=_is_curve)))


def has_curve(inputs: Any) -> bool:
    return bool(curves_in(inputs))


def following(inputs: T, original: Stock | Ensemble, stock: Stock | Ensemble) -> T:
    """Some inputs whose curves are those of an `original` stock, with the SSB0 that another's biology gives them."""
    growth = plain(unfished_ssb_per_recruit(stock)) / plain(unfished_ssb_per_recruit(original))
    return map_curves(lambda curve: _with_ssb_scaled(curve, growth), inputs)


def with_values(inputs: T, values: Mapping[str, Array]) -> T:
    """Some inputs whose curves have another `steepness` or `r0`. Their scale of SSB moves in proportion to R0."""
    if not has_curve(inputs):
        raise InputError("needs a stock-recruit curve to change", field=min(values))

    def changed(curve: Any) -> Any:
        if lacking := values.keys() - {field.name for field in dataclasses.fields(curve)}:
            raise InputError(f"a {type(curve).__name__} curve has none", field=min(lacking))
        return _with_ssb_scaled(with_fields(curve, **values), values.get("r0", curve.r0) / curve.r0)

    return map_curves(changed, inputs)


def resized(curve: Any, *, r0: Any, ssb: Any) -> Any:
    """A curve with its R0 and its scale of SSB each multiplied. An SSB0 that has been left out stays so."""
    name = _ssb_field(curve)
    return with_fields(curve, r0=curve.r0 * r0, **{name: jax.tree.map(lambda level: level * ssb, getattr(curve, name))})


def map_curves(change: Callable[[Any], Any], inputs: T) -> T:
    """Some inputs with each curve among them changed."""
    return jax.tree.map(lambda node: change(node) if _is_curve(node) else node, inputs, is_leaf=_is_curve)


def check_curves(inputs: Any, members: int | None = None) -> None:
    """Refuse any curve among some inputs that its constructor would, such as one with a steepness above 1."""
    for curve in jax.device_get(curves_in(inputs)):
        check_values(curve if members is None else ByMember(curve))


def with_ssb0(varied: T, original: T) -> T:
    """Undo `without_ssb0`: each `varied` curve gets the `original` one's scale of SSB, in proportion to its R0."""

    def restored(old: Any, now: Any) -> Any:
        if not _is_curve(old):
            return now
        curve = with_fields(now, ssb0=old.ssb0) if isinstance(old, _WITH_SSB0) else now
        return _with_ssb_scaled(curve, plain(now.r0) / plain(old.r0))

    return jax.tree.map(restored, original, varied, is_leaf=_is_curve)


def shifted(rebuilt: T, varied: T, original: T) -> T:
    """What was `rebuilt` from a varied stock, moved as far as its own `varied` inputs are from the `original` ones."""
    moved = jax.tree.map(
        lambda new, now, old: new + (now - old), _without_ssb0(rebuilt), varied, _without_ssb0(original)
    )
    return with_ssb0(moved, rebuilt)


def _without_ssb0(tree: T) -> T:
    return map_curves(lambda curve: with_fields(curve, ssb0=None) if isinstance(curve, _WITH_SSB0) else curve, tree)


def _with_ssb_scaled(curve: Any, by: Float[ArrayLike, "*member"]) -> Any:
    """The curve that gives the same recruits at `by` times the SSB. One that members share moves by their mean."""

    def scaled(level: Array) -> Array:
        return level * (by if jnp.ndim(level) else jnp.mean(by))

    name = _ssb_field(curve)
    return with_fields(curve, **{name: jax.tree.map(scaled, getattr(curve, name))})


def _ssb_field(curve: Any) -> str:
    return "breakpoint" if isinstance(curve, HockeyStick) else "ssb0"


def _is_curve(node: object) -> bool:
    return isinstance(node, (*_WITH_SSB0, HockeyStick))
