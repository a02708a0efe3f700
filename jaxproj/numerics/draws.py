"""Random deviates that are the same, to rounding, in float32 and float64.

Each comes from one uniform through its quantile function, so it is smooth in its parameters and the
derivative of a simulated mean is unbiased.
"""

import itertools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxproj.errors import InputError
from jaxproj.numerics.arrays import AnyArray, Scalar, prevent_fusion
from jaxproj.numerics.bulk import normal_quantiles, threefry
from jaxproj.numerics.roots import find_root
from jaxproj.numerics.tracing import short_scan

Shape = int | Sequence[int]

_THREEFRY = "threefry2x32"
_BITS = 23  # float32 holds (k + 0.5) / 2**23 exactly


def seeded(seed: int) -> PRNGKeyArray:
    """`jax.random.key(seed)`, without the two programs that it compiles."""
    words = np.array([seed >> 32, seed]).astype(np.uint32)
    return jax.random.wrap_key_data(jax.device_put(words), impl=_THREEFRY)


def fold(key: PRNGKeyArray | None, *indices: ArrayLike) -> PRNGKeyArray | None:
    """Fold each index into the key in turn. A run without a key stays without one."""
    if key is None:
        return None
    if len(indices) == 1:
        return jax.random.fold_in(key, indices[0])
    # In a loop, since each hash that is written out adds a fifth of a second of compiling.
    stacked = jnp.stack([jnp.asarray(index, jnp.uint32) for index in indices])
    return short_scan(lambda key, index: (jax.random.fold_in(key, index), None), key, stacked)[0]


def uniform(key: PRNGKeyArray | None, shape: Shape = ()) -> Float[Array, "..."]:
    """A deviate strictly between 0 and 1, or an array of independent ones."""
    shape = (shape,) if isinstance(shape, int) else tuple(shape)
    return prevent_fusion(_as_uniform(jax.random.bits(_required(key), shape, jnp.uint32)))


def uniforms_at(
    key: PRNGKeyArray | None, streams: Int[np.ndarray, " stream"], sizes: Sequence[int], *, offset: ArrayLike = 0
) -> list[Float[Array, " _"]]:
    """The first `sizes[i]` uniform deviates of stream `streams[i] + offset`, all from one copy of the hash.

    A deviate depends only on its key, its stream and its place there. Streams are numbered from 1, since
    stream 0 holds the keys that `fold` gives.
    """
    pairs = [math.ceil(size / 2) for size in sizes]  # a hash gives two
    stream = np.repeat(streams, pairs).astype(np.uint32) + jnp.asarray(offset).astype(jnp.uint32)
    place = np.concatenate([np.arange(count, dtype=np.uint32) for count in pairs])
    uniforms = prevent_fusion(_as_uniform(threefry(jax.random.key_data(_required(key))[-2:], stream, place))).ravel()
    starts = itertools.accumulate(pairs, initial=0)
    return [uniforms[2 * start : 2 * start + size] for start, size in zip(starts, sizes, strict=False)]


def normal(key: PRNGKeyArray | None, shape: Shape = ()) -> Float[Array, "..."]:
    """A standard normal deviate, or an array of independent ones."""
    return prevent_fusion(math.sqrt(2) * lax.erf_inv(2 * uniform(key, shape) - 1))


def lognormal(key: PRNGKeyArray | None, sigma: Float[AnyArray, "..."], shape: Shape = ()) -> Float[Array, "..."]:
    """A lognormal deviate with mean 1, or an array of independent ones."""
    return jnp.exp(sigma * normal(key, shape) - sigma**2 / 2)


def lognormal_quantile(probability: ArrayLike, cv: ArrayLike, most: ArrayLike | None = None) -> Float[Array, "..."]:
    """The quantile of the lognormal distribution with mean 1, or of the part of it that is at `most` some value."""
    varies = jnp.asarray(cv) > 0
    sigma = jnp.sqrt(jnp.log1p(jnp.where(varies, cv, 1.0) ** 2))
    if most is not None:
        within = lax.erfc(-(jnp.log(most) / sigma + sigma / 2) / math.sqrt(2)) / 2
        probability = probability * jnp.where(varies, within, 1.0)
    sigma = jnp.where(varies, sigma, cv)  # they agree to first order, which gives the derivative at zero
    return jnp.exp(sigma * normal_quantiles(jnp.asarray(probability)) - sigma**2 / 2)


def inverse_gaussian_quantile(probability: Scalar, cv: Scalar) -> Scalar:
    """The quantile of the inverse Gaussian distribution with mean 1.

    With a = (x - 1) / (cv sqrt(x)) and b = sqrt(a^2 + 4 / cv^2), the distribution function is
    Phi(a) + phi(a) Mills(b). It is solved for a, on the log of whichever tail is the smaller.
    """
    side = jnp.where(probability < 0.5, 1.0, -1.0)
    tail = jnp.minimum(probability, 1 - probability)
    spread = jnp.where(cv > 0, cv, 1e-9)

    def excess(a: Scalar) -> Scalar:
        skew = jnp.exp(-(a**2) / 2) / math.sqrt(2 * math.pi) * _mills_ratio(jnp.sqrt(a**2 + 4 / spread**2))
        return side * jnp.log((lax.erfc(-side * a / math.sqrt(2)) / 2 + side * skew) / tail)

    z = normal_quantiles(probability)
    guess = z - 1 / jnp.sqrt(z**2 + 1 + 4 / spread**2)
    a = find_root(excess, lower=-7.0, upper=7.0, guess=guess).value
    return jnp.exp(2 * jnp.arcsinh(a * cv / 2))


def _required(key: PRNGKeyArray | None) -> PRNGKeyArray:
    if key is None:
        raise InputError("this projection draws random numbers: pass key=jax.random.key(0), or any seed")
    return key


def _as_uniform(bits: Array) -> Array:
    return ((bits >> (32 - _BITS)).astype(float) + 0.5) / 2**_BITS


def _mills_ratio(x: Scalar) -> Scalar:
    """The normal upper tail over its density: directly, or by its series where both would underflow."""
    switch = 25.0 if x.dtype == jnp.float64 else 8.0
    near = jnp.minimum(x, switch)
    direct = math.sqrt(math.pi / 2) * lax.erfc(near / math.sqrt(2)) * jnp.exp(near**2 / 2)
    r = 1 / jnp.maximum(x, switch) ** 2
    series = jnp.sqrt(r) * (1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r * (1 - 9 * r)))))
    return jnp.where(x < switch, direct, series)
