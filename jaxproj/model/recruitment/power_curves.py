"""Stock-recruit curves with a third parameter, `power`, which sets the SSB at which density dependence acts."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxproj.errors import InputError
from jaxproj.model.members import count_members, plain
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.curves import Curve
from jaxproj.numerics.arrays import Numbers, Scalar, divide, is_traced


class SurvivalBased(Curve):
    """R = S exp(-z0 (1 - z_fraction (1 - (S / S0)^power))), with z0 = log(S0 / R0).

    It is for stocks of low fecundity, such as sharks. SSB counts pups or eggs in the unit of recruits,
    so that R / S is their survival, which never passes 1.

    Args:
        z_fraction: The share of their unfished mortality z0 that goes as SSB nears zero. Above 0, and at most 1.
        power: Stock Synthesis's beta. At 1 the curve is a Ricker.
        r0: Recruits at `ssb0`, and fewer than it.
        ssb0: Unfished SSB.

    >>> print(f"{SurvivalBased(0.5, power=2, r0=100, ssb0=400).crash_ssb_per_recruit:.1f}")
    2.0
    """

    z_fraction: Scalar
    power: Scalar
    r0: Scalar
    ssb0: Scalar

    def __init__(self, z_fraction: Numbers, *, power: Numbers, r0: Numbers, ssb0: Numbers) -> None:
        self.z_fraction = parameter("z_fraction", z_fraction, positive=True, upper=1.0)
        self.power = parameter("power", power, positive=True)
        self.r0, self.ssb0 = parameter("r0", r0, positive=True), parameter("ssb0", ssb0, positive=True)
        if (values := _concrete_values(self.r0, self.ssb0)) and np.greater_equal(*values).any():
            problem = "must be below ssb0, which on a survival-based curve counts pups or eggs in the unit of recruits"
            raise InputError(problem, field="r0")

    @property
    def alpha(self) -> Scalar:
        """The log of the compensation ratio."""
        return self.z_fraction * jnp.log(self.ssb0 / self.r0)

    @property
    def steepness(self) -> Scalar:
        """The share of `r0` at 20% of `ssb0`."""
        return self(0.2 * self.ssb0) / self.r0

    def __call__(self, ssb: ArrayLike) -> Float[Array, "..."]:
        x = jnp.asarray(ssb) / self.ssb0
        return self.r0 * x * jnp.exp(self.alpha * (1 - _raised(x, self.power)))

    @property
    def crash_ssb_per_recruit(self) -> Scalar:
        return self.ssb0 / self.r0 * jnp.exp(-self.alpha)

    def replacement(self, ssb_per_recruit: Scalar) -> Scalar:
        spawning = jnp.where(ssb_per_recruit > 0, ssb_per_recruit, self.crash_ssb_per_recruit)
        return (
            self.ssb0 * _signed_root(jnp.log(spawning / self.crash_ssb_per_recruit) / self.alpha, self.power) / spawning
        )


class Shepherd(Curve):
    """R = R0 x / (a + (1 - a) x^power), with x = S / S0, and a such that R = h R0 at x = 0.2.

    Args:
        steepness: h, the share of `r0` at 20% of `ssb0`. Above 0.2, and at most 0.2^(1 - power).
            Stock Synthesis's parameter is this one mapped linearly onto 0.2 to 1.
        power: At 1 the curve is a Beverton-Holt. Above 1 it has a dome, and below 1 it rises without limit.
        r0: Recruits at `ssb0`.
        ssb0: Unfished SSB.

    >>> print(f"{Shepherd(1.2, power=2, r0=100, ssb0=500)(100):.1f}")
    120.0
    """

    steepness: Scalar
    power: Scalar
    r0: Scalar
    ssb0: Scalar

    def __init__(self, steepness: Numbers, *, power: Numbers, r0: Numbers, ssb0: Numbers) -> None:
        self.steepness = parameter("steepness", steepness, lower=0.2 + 1e-9)
        self.power = parameter("power", power, positive=True)
        self.r0, self.ssb0 = parameter("r0", r0, positive=True), parameter("ssb0", ssb0, positive=True)
        if values := _concrete_values(self.steepness, self.power):
            h, exponent = values
            h, most = np.broadcast_arrays(h, 0.2 ** (1 - exponent))
            if (over := h > most * (1 + 10 * np.finfo(most.dtype).eps)).any():
                problem = f"expected at most {most[over][0]:g}, which is 0.2^(1 - power), got {h[over][0]:g}"
                raise InputError(problem, field="steepness")

    @property
    def crash_spr(self) -> Scalar:
        """The a of the equation: SSB per recruit at the crash, as a share of `ssb0` / `r0`."""
        fifth = 0.2**self.power
        return jnp.maximum(0.2 / self.steepness - fifth, 0.0) / (1 - fifth)

    def __call__(self, ssb: ArrayLike) -> Float[Array, "..."]:
        a, x = self.crash_spr, jnp.asarray(ssb) / self.ssb0
        return self.r0 * divide(x, a + (1 - a) * _raised(x, self.power))

    @property
    def crash_ssb_per_recruit(self) -> Scalar:
        return self.ssb0 / self.r0 * self.crash_spr

    def replacement(self, ssb_per_recruit: Scalar) -> Scalar:
        a, spr = self.crash_spr, ssb_per_recruit * self.r0 / self.ssb0
        return self.r0 * divide(_signed_root((spr - a) / (1 - a), self.power), spr)


class RickerPower(Curve):
    """R = R0 x exp(log(5 h) ((1 - x) / 0.8)^power), with x = S / S0. Above S0 it stays at R0.

    The curve has a kink at S0. With a power p above 1, equilibrium SSB falls steeply as soon as SSB per recruit is
    below S0 / R0: a shortfall of d lowers it by about the p-th root of d. On the kink itself, derivatives are those of
    the flat side.

    Args:
        steepness: h, the share of `r0` at 20% of `ssb0`. Above 0.2, and it may pass 1.
        power: Stock Synthesis's gamma. At 1 the curve is a Ricker up to `ssb0`.
        r0: Recruits at `ssb0`.
        ssb0: Unfished SSB.

    >>> print(f"{RickerPower(0.7, power=1.5, r0=100, ssb0=500)(100):.1f}")
    70.0
    """

    steepness: Scalar
    power: Scalar
    r0: Scalar
    ssb0: Scalar

    def __init__(self, steepness: Numbers, *, power: Numbers, r0: Numbers, ssb0: Numbers) -> None:
        self.steepness = parameter("steepness", steepness, lower=0.2 + 1e-9)
        self.power = parameter("power", power, positive=True)
        self.r0, self.ssb0 = parameter("r0", r0, positive=True), parameter("ssb0", ssb0, positive=True)

    @property
    def alpha(self) -> Scalar:
        """The log of the compensation ratio."""
        return jnp.log(5 * self.steepness) / 0.8**self.power

    def __call__(self, ssb: ArrayLike) -> Float[Array, "..."]:
        x = jnp.asarray(ssb) / self.ssb0
        return self.r0 * jnp.where(x < 1, x * jnp.exp(self.alpha * _raised(1 - x, self.power)), 1.0)

    @property
    def crash_ssb_per_recruit(self) -> Scalar:
        return self.ssb0 / self.r0 * jnp.exp(-self.alpha)

    def replacement(self, ssb_per_recruit: Scalar) -> Scalar:
        spr = jnp.where(ssb_per_recruit > 0, ssb_per_recruit, self.crash_ssb_per_recruit) * self.r0 / self.ssb0
        # The unfished stock is on the kink. Rounding must not choose the side that gives its derivatives.
        fished = spr < 1 - 100 * jnp.finfo(spr.dtype).eps
        return self.r0 * jnp.where(fished, (1 - _signed_root(-jnp.log(spr) / self.alpha, self.power)) / spr, 1.0)


def _concrete_values(*parameters: Numbers) -> list[np.ndarray]:
    """The values of parameters that are checked against each other, or none if any is traced."""
    count_members(parameters)
    return [] if is_traced(parameters) else [np.asarray(plain(value)) for value in parameters]


def _raised(x: Float[Array, "..."], power: Scalar) -> Float[Array, "..."]:
    """x^power above zero. Elsewhere it is 0, and so are its derivatives."""
    return jnp.where(x > 0, jnp.where(x > 0, x, 1.0) ** power, 0.0)


def _signed_root(x: Scalar, power: Scalar) -> Scalar:
    """x^(1 / power) with the sign of x, rounded off where it passes zero so that its slope stays finite."""
    return x * (x**2 + jnp.finfo(x.dtype).eps) ** ((1 / power - 1) / 2)
