"""Recruitment that follows the past and ignores SSB."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxproj.errors import InputError
from jaxproj.model.members import ByMember, plain
from jaxproj.model.parameters import Yearly, parameter
from jaxproj.model.recruitment.base import Draw, Recruitment, State, check_covered
from jaxproj.model.stock import Stock
from jaxproj.numerics import draws
from jaxproj.numerics.arrays import Numbers, Scalar, divide, is_traced

_POOL_STEP = 32
_FARTHEST = 6.0  # standard deviations. Beyond it, under a billionth of a normal is left


class FromDraws(Recruitment):
    """A model whose draws are the recruits themselves."""

    @property
    def uses_ssb(self) -> bool:
        return False

    def step(self, state: State, draw: Draw, ssb: Scalar, year: Int[Array, ""]) -> tuple[Scalar, State]:
        return draw, state


class Constant(FromDraws):
    """The same number of `recruits` every year."""

    recruits: Scalar

    def __init__(self, recruits: Numbers) -> None:
        self.recruits = parameter("recruits", recruits)

    def draw(self, key: PRNGKeyArray | None) -> Scalar:
        return self.recruits


class InverseGaussian(FromDraws):
    """Independent inverse Gaussian recruits with a given `mean` and `cv`."""

    mean: Scalar
    cv: Scalar

    def __init__(self, mean: Numbers, cv: Numbers) -> None:
        self.mean = parameter("mean", mean)
        self.cv = parameter("cv", cv)

    @staticmethod
    def fit(recruits: Numbers) -> "InverseGaussian":
        """The maximum-likelihood fit: the arithmetic mean A, and CV^2 = A / H - 1 with H the harmonic mean.

        >>> model = InverseGaussian.fit([1, 4])
        >>> print(model.mean, model.cv)
        2.5 0.75
        """
        series = pool("recruits", recruits, positive=True)
        wrap = ByMember if isinstance(series, ByMember) else lambda x: x
        xp: Any = jnp if is_traced(series) else np
        values = xp.asarray(plain(series))
        mean = values.mean(axis=-1)
        variance = mean * (1 / values).mean(axis=-1) - 1
        varies = variance > 0  # a constant series gives zero, or a rounding error of either sign
        return InverseGaussian(wrap(mean), wrap(xp.sqrt(xp.where(varies, variance, 1.0)) * varies))

    def draw(self, key: PRNGKeyArray | None) -> Scalar:
        return self.mean * draws.inverse_gaussian_quantile(draws.uniform(key), self.cv)


class Resample(FromDraws):
    """Draw with replacement from past `recruits`, with equal chances or in proportion to `weights`."""

    recruits: Float[Array, " year"]
    weights: Float[Array, " year"] | None

    def __init__(self, recruits: Numbers, *, weights: Numbers | None = None) -> None:
        self.recruits = pool("recruits", recruits)
        self.weights = None if weights is None else pool_weights(weights, self.recruits)

    def draw(self, key: PRNGKeyArray | None) -> Scalar:
        return resample(key, self.recruits, self.weights)


class Empirical(FromDraws):
    """Draw from the interpolated distribution of past `recruits`, which gives any value within their range.

    The sorted values are placed at equal steps of probability from 0 to 1, and joined by straight lines.
    So the smallest and the largest count half as much towards the mean as the others.
    """

    recruits: Float[Array, " year"]

    def __init__(self, recruits: Numbers) -> None:
        self.recruits = pool("recruits", recruits)
        if plain(self.recruits).shape[-1] < 2:
            raise InputError("expected two or more values to interpolate between", field="recruits")

    def draw(self, key: PRNGKeyArray | None) -> Scalar:
        ranked, position = jnp.sort(self.recruits), draws.uniform(key) * (self.recruits.size - 1)
        below = jnp.minimum(position.astype(int), ranked.size - 2)
        return ranked[below] + (position - below) * (ranked[below + 1] - ranked[below])


class TruncatedNormal(Recruitment):
    """Normal recruits, given that they are above zero. Cutting off the rest raises their mean above `mean`.

    Args:
        mean: Of the normal before it is cut: a number, or a mapping from years of arrival to the one that holds
            from then on, such as the predictions of a linear regression.
        sd: Its standard deviation.
    """

    mean: Yearly
    sd: Scalar

    def __init__(self, mean: Numbers | Mapping[int, Numbers], *, sd: Numbers) -> None:
        self.mean, self.sd = Yearly("mean", mean, lower=-np.inf), parameter("sd", sd)
        if is_traced((self.mean, self.sd)):
            return
        if any(np.any(np.asarray(plain(x)) < -_FARTHEST * np.asarray(plain(self.sd))) for x in self.mean.values):
            raise InputError(f"is more than {_FARTHEST:g} standard deviations below zero", field="mean")

    @property
    def uses_ssb(self) -> bool:
        return False

    def draw(self, key: PRNGKeyArray | None) -> Scalar:
        return draws.uniform(key)

    def init(self, stock: Stock) -> State:
        check_covered(self.mean, stock)

    def step(self, state: State, draw: Draw, ssb: Scalar, year: Int[Array, ""]) -> tuple[Scalar, State]:
        mean = self.mean.on(year)
        kept = ndtr(divide(mean, self.sd))
        return jnp.maximum(mean - self.sd * ndtri((1 - draw) * kept), 0.0), state  # rounding can pass below zero


def with_common_pools(model: Recruitment) -> Recruitment:
    """A model that makes the same draws, from pools of a few common lengths, so that others share its programs."""

    def padded(part: Any) -> Any:
        if type(part) is not Resample or part.weights is not None:
            return part
        values = np.asarray(plain(part.recruits))
        length = values.shape[-1]
        values = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -length % _POOL_STEP)])
        return Resample(ByMember(values) if values.ndim > 1 else values, weights=np.arange(values.shape[-1]) < length)

    return jax.tree.map(padded, model, is_leaf=lambda part: isinstance(part, Resample))


def pool(name: str, values: Numbers, **bounds: Any) -> Any:
    """Check a series to draw from."""
    series = parameter(name, values, ndim=1, **bounds)
    if plain(series).shape[-1] == 0:
        raise InputError("there are no values to draw from", field=name)
    return series


def pool_weights(weights: Numbers, series: Any) -> Any:
    """Check the chances of the values in `series`."""
    weights = pool("weights", weights)
    chances, length = plain(weights), plain(series).shape[-1]
    if chances.shape[-1] != length or not (is_traced(chances) or np.asarray(chances).any(axis=-1).all()):
        raise InputError(f"expected {length} weights, not all zero", field="weights")
    return weights


def resample(key: PRNGKeyArray | None, values: Float[Array, " year"], weights: Float[Array, " year"] | None) -> Scalar:
    """One of `values`."""
    u = draws.uniform(key)
    if weights is None:
        return values[jnp.minimum((u * values.size).astype(int), values.size - 1)]
    return values[pick(u, weights)]


def pick(uniform: Scalar, weights: Float[Array, " choice"]) -> Int[Array, ""]:
    """The choice that a uniform deviate falls on, where each has a chance in proportion to its weight."""
    cumulative = jnp.cumsum(weights)
    return jnp.sum(cumulative < uniform * cumulative[-1])
