"""Stock-recruit curves. Each gives mean recruitment, and knows its own equilibrium."""

import abc
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxproj.model.parameters import parameter
from jaxproj.model.validate import check_leaf_shapes, replaced
from jaxproj.numerics.arrays import Numbers, Scalar, divide
from jaxproj.numerics.printing import Printed


class Curve(Printed):
    """Mean recruits as a function of SSB."""

    @abc.abstractmethod
    def __call__(self, ssb: ArrayLike) -> Float[Array, "..."]:
        """Mean recruits from `ssb`."""

    @property
    @abc.abstractmethod
    def crash_ssb_per_recruit(self) -> Scalar:
        """The SSB per recruit below which the stock cannot replace itself: one over the slope at the origin."""

    @abc.abstractmethod
    def replacement(self, ssb_per_recruit: Scalar) -> Scalar:
        """The R that solves R = curve(R ssb_per_recruit), continued smoothly past the crash."""

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed and the rest as they are. `with_parameters` moves SSB0 with R0."""
        return replaced(self, changes)

    def equilibrium(self, ssb_per_recruit: Scalar) -> Scalar:
        """Equilibrium recruits, which are zero past the crash."""
        check_leaf_shapes(self)
        # The margin keeps a hockey stick's stock alive at F_crash itself, which a solver finds only to rounding.
        margin = 1 - 1e3 * jnp.finfo(jnp.result_type(float)).eps ** 0.75
        survives = ssb_per_recruit >= margin * self.crash_ssb_per_recruit
        return jnp.where(survives, jnp.maximum(self.replacement(ssb_per_recruit), 0.0), 0.0)


class BevertonHolt(Curve):
    """R = 4 h R0 S / (S0 (1 - h) + (5 h - 1) S).

    Args:
        steepness: h, the share of `r0` at 20% of `ssb0`. Above 0.2, and at most 1.
        r0: Recruits at `ssb0`.
        ssb0: Unfished SSB.
        capped: Hold recruits at `r0` above `ssb0`. As in Stock Synthesis, equilibria ignore the cap.

    >>> print(f"{BevertonHolt(0.7, r0=100, ssb0=500)(100):.1f}")
    70.0
    """

    steepness: Scalar
    r0: Scalar
    ssb0: Scalar
    capped: bool = eqx.field(static=True)

    def __init__(self, steepness: Numbers, *, r0: Numbers, ssb0: Numbers, capped: bool = False) -> None:
        self.steepness = parameter("steepness", steepness, lower=0.2 + 1e-9, upper=1.0)
        self.r0, self.ssb0 = parameter("r0", r0, positive=True), parameter("ssb0", ssb0, positive=True)
        self.capped = capped

    def __call__(self, ssb: ArrayLike) -> Float[Array, "..."]:
        h, x = self.steepness, jnp.asarray(ssb) / self.ssb0
        x = jnp.minimum(x, 1.0) if self.capped else x
        x = jnp.where((h == 1) & (x < 1e-3), lax.stop_gradient(x), x)  # the slope of 0 would be lost in rounding
        crowding = 1 - h + (5 * h - 1) * x
        # Zero without SSB at a steepness of 1. A `where` would stop XLA from vectorising the derivatives.
        return 4 * h * self.r0 * (x * (crowding != 0) / (crowding + (crowding == 0)))

    @property
    def crash_ssb_per_recruit(self) -> Scalar:
        return self.ssb0 / self.r0 * (1 - self.steepness) / (4 * self.steepness)

    def replacement(self, ssb_per_recruit: Scalar) -> Scalar:
        plateau = self.r0 * 4 * self.steepness / (5 * self.steepness - 1)
        return plateau * (1 - divide(self.crash_ssb_per_recruit, ssb_per_recruit, otherwise=1.0))


class Ricker(Curve):
    """R = R0 (S / S0) exp(alpha (1 - S / S0)), with alpha = 1.25 log(5 h).

    Args:
        steepness: h, the share of `r0` at 20% of `ssb0`. Above 0.2, and it may pass 1.
        r0: Recruits at `ssb0`.
        ssb0: Unfished SSB.
    """

    steepness: Scalar
    r0: Scalar
    ssb0: Scalar

    def __init__(self, steepness: Numbers, *, r0: Numbers, ssb0: Numbers) -> None:
        self.steepness = parameter("steepness", steepness, lower=0.2 + 1e-9)
        self.r0, self.ssb0 = parameter("r0", r0, positive=True), parameter("ssb0", ssb0, positive=True)

    @property
    def alpha(self) -> Scalar:
        """The log of the compensation ratio."""
        return 1.25 * jnp.log(5 * self.steepness)

    def __call__(self, ssb: ArrayLike) -> Float[Array, "..."]:
        x = jnp.asarray(ssb) / self.ssb0
        return self.r0 * x * jnp.exp(self.alpha * (1 - x))

    @property
    def crash_ssb_per_recruit(self) -> Scalar:
        return self.ssb0 / self.r0 * jnp.exp(-self.alpha)

    def replacement(self, ssb_per_recruit: Scalar) -> Scalar:
        spawning = jnp.where(ssb_per_recruit > 0, ssb_per_recruit, self.crash_ssb_per_recruit)
        return self.ssb0 * jnp.log(spawning / self.crash_ssb_per_recruit) / (self.alpha * spawning)


class HockeyStick(Curve):
    """R = R0 min(S / breakpoint, 1)."""

    r0: Scalar
    breakpoint: Scalar

    def __init__(self, *, r0: Numbers, breakpoint: Numbers) -> None:
        self.r0 = parameter("r0", r0, positive=True)
        self.breakpoint = parameter("breakpoint", breakpoint)

    def __call__(self, ssb: ArrayLike) -> Float[Array, "..."]:
        return self.r0 * jnp.where(ssb < self.breakpoint, divide(ssb, self.breakpoint), 1.0)

    @property
    def crash_ssb_per_recruit(self) -> Scalar:
        return self.breakpoint / self.r0

    def replacement(self, ssb_per_recruit: Scalar) -> Scalar:
        return self.r0
