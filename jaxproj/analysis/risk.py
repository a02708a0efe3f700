"""Events in a projection, and their probabilities."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxproj.errors import InputError, unknown
from jaxproj.model.members import ByMember, count_members, map_members
from jaxproj.model.parameters import parameter
from jaxproj.model.result import Projection
from jaxproj.numerics.arrays import Numbers, Scalar, is_traced, whole
from jaxproj.runtime.programs import compiled_lightly

BANDWIDTH = 0.02
QUANTITIES = ("ssb", "biomass", "catch")
_WHEN = ("once", "median", "mean_yearly", "max_yearly")


class Below(eqx.Module):
    """The event that SSB, biomass or catch is below a threshold.

    Args:
        threshold: A number, or one `by_member`.
        quantity: `"ssb"`, `"biomass"` or `"catch"`.
        years: One year, or the first and last of a window. Default: every projected year.
        when: What counts in a window. `"once"`: below in at least one year. `"median"`, or a quantile
            such as 0.1: that quantile of the years is below. `"mean_yearly"` and `"max_yearly"` take
            the mean and the largest of the years' own probabilities, which are ICES risks 1 and 3.
    """

    threshold: Scalar
    quantity: str = eqx.field(static=True)
    years: tuple[int, int] | None = eqx.field(static=True)
    when: str | float = eqx.field(static=True)

    def __init__(
        self,
        threshold: Numbers,
        *,
        quantity: str = "ssb",
        years: int | tuple[int, int] | None = None,
        when: str | float = "once",
    ) -> None:
        if quantity not in QUANTITIES:
            raise InputError(unknown("quantity", quantity, QUANTITIES))
        if when not in _WHEN and not (isinstance(when, float) and 0 <= when <= 1):
            raise InputError(unknown("value", when, (*_WHEN, "a quantile from 0.0 to 1.0")), field="when")
        if years is not None and np.shape(years) not in ((), (2,)):
            raise InputError(f"expected a year, or a first and a last year, got {years}", field="years")
        self.threshold = parameter("threshold", threshold, positive=True)
        self.quantity, self.when = quantity, when
        first, last = (0, 0) if years is None else (whole("years", y) for y in np.broadcast_to(years, 2).tolist())
        self.years = None if years is None else (first, last)

    def margins(self, series: Mapping[str, Any] | Projection, first_year: int) -> Float[Array, "*path test"]:
        """How far above the threshold each path is, as a share of it. The yearly risks have a test a year."""
        values = window(series[self.quantity], self.years, first_year)
        if self.when == "once":
            values = values.min(axis=-1, keepdims=True)
        elif self.when == "median" or not isinstance(self.when, str):
            values = jnp.quantile(values, 0.5 if self.when == "median" else self.when, axis=-1, keepdims=True)
        return values / self.threshold - 1

    def share(
        self, below: Float[Array, "member replicate test"], weights: Float[Array, " member"]
    ) -> tuple[Scalar, Scalar]:
        """The probability and its standard error, from whether each path failed each test."""
        if self.when == "max_yearly":
            return weighted_mean(
                below[..., jnp.argmax(jnp.sum(weights[:, None] * below.mean(axis=1), axis=0))], weights
            )
        return weighted_mean(below.mean(axis=-1), weights)


class Probability(eqx.Module):
    """The probability of an event."""

    value: Scalar
    """The weighted share of replicates. Being a count, it has the derivative zero."""
    standard_error: Scalar
    """Its Monte Carlo error."""
    smoothed: Scalar
    """The same with each replicate counted by a logistic curve of its margin. Differentiate this one."""
    bandwidth: Scalar
    """The scale of that curve, as a share of the threshold."""

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.value):
            return super().__repr__()
        smoothed = f"smoothed {self.smoothed:.4g} at bandwidth {self.bandwidth:.3g}"
        return f"Probability({self.value:.4g}, standard error {self.standard_error:.2g}; {smoothed})"


def probability(run: Projection, event: Below, *, bandwidth: Numbers = BANDWIDTH) -> Probability:
    """The probability of `event` in a projection, over its replicates and weighted members."""
    return _probability(run, event, parameter("bandwidth", bandwidth, positive=True))


@compiled_lightly
def _probability(run: Projection, event: Below, bandwidth: Scalar) -> Probability:
    weights = jnp.ones(1) if run.weights is None else run.weights
    if count_members(event) not in (None, len(weights)):
        raise InputError(f"it has {count_members(event)} members, and the projection {len(weights)}", field="threshold")
    values = run[event.quantity].reshape(len(weights), *run.ssb.shape[-2:])
    margins = map_members(lambda e, v: e.margins({e.quantity: v}, run.first_year), event, ByMember(values))
    value, error = event.share((margins < 0).astype(float), weights)
    return Probability(value, error, event.share(jax.nn.sigmoid(-margins / bandwidth), weights)[0], bandwidth)


def weighted_mean(values: Float[Array, "member replicate"], weights: Float[Array, " member"]) -> tuple[Scalar, Scalar]:
    """A mean and its Monte Carlo error.

    With several replicates the members are taken as fixed. With one each, they are themselves the sample.
    """
    mean, replicates = jnp.sum(weights * values.mean(axis=1)), values.shape[1]
    variances = values.var(axis=1, ddof=1) / replicates if replicates > 1 else (values[:, 0] - mean) ** 2
    return mean, jnp.sqrt(jax.lax.stop_gradient(jnp.sum(weights**2 * variances)))


def window(values: Float[Array, "*path year"], years: tuple[int, int] | None, first_year: int) -> Array:
    """The years of a window, which must lie within the projection."""
    last_year = first_year + values.shape[-1] - 1
    first, last = years or (first_year, last_year)
    if not first_year <= first <= last <= last_year:
        raise InputError(f"{first}-{last} is not within the projection, {first_year}-{last_year}", field="years")
    return values[..., first - first_year : last - first_year + 1]
