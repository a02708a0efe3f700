"""A stock's SPR at any F, from a table. Summing it afresh for each simulated year would double a run's time."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxproj.numerics.arrays import AnyArray, Scalar

_STEPS = 1024
_BEND = 500.0  # the entries are evenly spaced in F below highest_f / _BEND, and in log F above it
NODES = np.expm1(np.linspace(0, np.log1p(_BEND), _STEPS + 1)) / _BEND
"""The F of each entry, as a share of the highest."""


class SprTable(NamedTuple):
    """Cubic interpolation between the entries holds SPR to about nine digits."""

    highest_f: Float[AnyArray, ""]
    log_spr: Float[AnyArray, " node"]

    @staticmethod
    def of(highest_f: Scalar, ssb_per_recruit: Float[Array, " node"]) -> "SprTable":
        spr = ssb_per_recruit / ssb_per_recruit[0]
        return SprTable(highest_f, jnp.log(jnp.maximum(spr, jnp.finfo(spr.dtype).tiny)))

    def at(self, f: Scalar) -> Scalar:
        position = jnp.log1p(_BEND * f / self.highest_f) * (_STEPS / np.log1p(_BEND))
        first = jnp.clip(position.astype(jnp.int32) - 1, 0, _STEPS - 3)
        t = position - first
        a, b, c, d = (jnp.asarray(self.log_spr)[first + step] for step in range(4))
        # Newton's forward differences through the four nearest entries.
        return jnp.exp(a + t * (b - a + (t - 1) / 2 * (c - 2 * b + a + (t - 2) / 3 * (d - 3 * c + 3 * b - a))))
