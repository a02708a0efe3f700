"""The statistics by which harvest rules are compared."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxproj.analysis.events import Measured
from jaxproj.numerics.arrays import divide

STATISTICS = ("mean_catch", "catch_variation", "final_ssb")


def statistics(series: Measured) -> dict[str, Float[Array, "*path"]]:
    """Each path's mean catch, its `mean_change` over that mean, and its SSB in the last year."""
    catch = series["catch"].mean(axis=-1)
    variation = divide(mean_change(series["catch"]), catch)
    return dict(zip(STATISTICS, (catch, variation, series["ssb"][..., -1]), strict=True))


def mean_change(values: Float[Array, "*path year"]) -> Float[Array, "*path"]:
    """The mean absolute change from one year to the next."""
    return jnp.abs(jnp.diff(values)).sum(axis=-1) / max(values.shape[-1] - 1, 1)
