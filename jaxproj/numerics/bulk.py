"""Two of JAX's own functions, in forms that are several times as quick on a CPU, for deviates drawn in bulk.

There, JAX's hash is a loop that stores every round, and its inverse of erf is a long chain of dependent steps.
"""

import functools
import math
import statistics

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, ArrayLike, Float, UInt32

from jaxproj.runtime.shortcuts import Shortcut

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
_DROPPED_BITS = 17  # of a float32, which leaves 64 knots from each power of two to the next
_FIRST_KNOT = 2.0**-60


def threefry(
    key: UInt32[Array, "2"], first: UInt32[ArrayLike, "*pair"], second: UInt32[ArrayLike, "*pair"]
) -> UInt32[Array, "*pair 2"]:
    """The Threefry-2x32 hash of each pair of counters."""
    return _rounds(*jnp.broadcast_arrays(key[0], key[1], first, second))


@jax.jit  # so that JAX traces its hundred operations once for each shape, and not at every use
def _rounds(key_0: Array, key_1: Array, first: Array, second: Array) -> Array:
    """Threefry's 20 rounds, unrolled."""
    keys = key_0, key_1, key_0 ^ key_1 ^ _PARITY
    low, high = lax.add(first, key_0), lax.add(second, key_1)
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            low = lax.add(low, high)
            halves = lax.shift_left(high, np.uint32(bits)), lax.shift_right_logical(high, np.uint32(32 - bits))
            high = lax.bitwise_xor(lax.bitwise_or(*halves), low)
        low = lax.add(low, keys[group % 3])
        high = lax.add(lax.add(high, keys[(group + 1) % 3]), np.uint32(group))
    if not jax.config.values["jax_enable_x64"]:
        return jnp.stack([low, high], axis=-1)
    # As one word, or XLA would work out the rounds once for each half.
    return lax.bitcast_convert_type(low.astype(jnp.uint64) | high.astype(jnp.uint64) << 32, jnp.uint32)


def normal_quantiles(probability: Float[Array, "..."]) -> Float[Array, "..."]:
    """Standard normal quantiles, to 1e-9, from a cubic spline whose knots crowd towards the tails.

    The leading bits of a float are both the knot below it and, less a constant, that knot's place in the table.
    """
    if not Shortcut.NORMAL_SPLINE.is_on:
        return ndtri(probability)
    is_low = probability < 0.5
    tail = jnp.maximum(jnp.where(is_low, probability, 1 - probability), _FIRST_KNOT)
    leading = lax.bitcast_convert_type(lax.stop_gradient(tail).astype(jnp.float32), jnp.int32) >> _DROPPED_BITS
    knot = lax.bitcast_convert_type(leading << _DROPPED_BITS, jnp.float32).astype(tail.dtype)
    place, x = leading - _leading_bits(_FIRST_KNOT), tail / knot - 1
    a, b, c, d = (
        jnp.asarray(row, tail.dtype).at[place].get(mode="clip", wrap_negative_indices=False) for row in _spline()
    )
    z = (a + b * x) + (c + d * x) * x**2
    return jnp.where(is_low, z, -z)


def _leading_bits(value: float) -> int:
    return int(np.float32(value).view(np.int32)) >> _DROPPED_BITS


@functools.cache
def _spline() -> Float[np.ndarray, "power knot"]:
    """The cubic in (probability / knot - 1) that has the right value and slope at each knot and at the next."""
    leading = np.arange(_leading_bits(_FIRST_KNOT), _leading_bits(0.5) + 2, dtype=np.int32)
    knots = (leading << _DROPPED_BITS).view(np.float32).astype(float)
    z = np.vectorize(statistics.NormalDist().inv_cdf)(knots)
    slopes = math.sqrt(2 * math.pi) * np.exp(z**2 / 2)
    width = knots[1:] / knots[:-1] - 1
    start, end = slopes[:-1] * knots[:-1], slopes[1:] * knots[:-1]  # the slopes in x at each end of an interval
    chord = np.diff(z) / width
    return np.array([z[:-1], start, (3 * chord - 2 * start - end) / width, (start + end - 2 * chord) / width**2])
