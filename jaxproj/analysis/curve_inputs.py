"""Stock-recruit curves as inputs of a derivative. Steepness and R0 are inputs, and SSB0 follows R0 and the biology."""

from typing import Any, TypeVar

import jax

from jaxproj.model.recruitment.curves import Curve, HockeyStick
from jaxproj.numerics.arrays import with_fields

T = TypeVar("T")


def without_ssb0(inputs: T) -> T:
    """Some inputs, less the SSB0 of each curve among them."""

    def free(node: Any) -> Any:
        return with_fields(node, ssb0=None) if _has_ssb0(node) else node

    return jax.tree.map(free, inputs, is_leaf=_has_ssb0)


def shifted(rebuilt: T, varied: T, original: T) -> T:
    """What was `rebuilt` from a varied stock, moved as far as its own `varied` inputs are from the `original` ones."""

    def moved(new: Any, now: Any, old: Any) -> Any:
        if not isinstance(new, Curve):
            return new + (now - old)
        curve = jax.tree.map(moved, without_ssb0(new), now, without_ssb0(old))
        growth = curve.r0 / new.r0
        if isinstance(new, HockeyStick):  # its breakpoint is a share of unfished SSB
            return with_fields(curve, breakpoint=growth * curve.breakpoint)
        return with_fields(curve, ssb0=growth * new.ssb0)  # pyright: ignore[reportAttributeAccessIssue]

    return jax.tree.map(moved, rebuilt, varied, original, is_leaf=lambda node: isinstance(node, Curve))


def _has_ssb0(node: object) -> bool:
    return isinstance(node, Curve) and not isinstance(node, HockeyStick)
