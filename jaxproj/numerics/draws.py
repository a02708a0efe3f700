"""Random deviates that are the same, to rounding, in float32 and float64.

Each comes from one uniform through its quantile function, so it is smooth in its parameters and the
derivative of a simulated mean is unbiased.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import ArrayLike, PRNGKeyArray

from jaxproj.errors import InputError
from jaxproj.numerics.arrays import Scalar
from jaxproj.numerics.roots import find_root

_BITS = 23  # float32 holds (k + 0.5) / 2**23 exactly


def fold(key: PRNGKeyArray | None, *indices: ArrayLike) -> PRNGKeyArray | None:
    """Fold each index into the key in turn. A run without a key stays without one."""
    if key is None or len(indices) == 1:
        return None if key is None else jax.random.fold_in(key, indices[0])
    # In a loop, since each hash that is written out adds a fifth of a second of compiling.
    stacked = jnp.stack([jnp.asarray(index, jnp.uint32) for index in indices])
    return lax.scan(lambda key, index: (jax.random.fold_in(key, index), None), key, stacked)[0]


def uniform(key: PRNGKeyArray | None) -> Scalar:
    """A deviate strictly between 0 and 1."""
    if key is None:
        raise InputError("this projection draws random numbers: pass key=jax.random.key(0), or any seed")
    bits = jax.random.bits(key, dtype=jnp.uint32) >> (32 - _BITS)
    return (bits.astype(float) + 0.5) / 2**_BITS


def normal(key: PRNGKeyArray | None) -> Scalar:
    """A standard normal deviate."""
    return _normal_quantile(uniform(key))


def lognormal(key: PRNGKeyArray | None, sigma: Scalar) -> Scalar:
    """A lognormal deviate with mean 1."""
    return jnp.exp(sigma * normal(key) - sigma**2 / 2)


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

    z = _normal_quantile(probability)
    a = find_root(excess, lower=-7.0, upper=7.0, guess=z - 1 / jnp.sqrt(z**2 + 1 + 4 / spread**2)).value
    return jnp.exp(2 * jnp.arcsinh(a * cv / 2))


def _normal_quantile(probability: Scalar) -> Scalar:
    return math.sqrt(2) * lax.erf_inv(2 * probability - 1)


def _mills_ratio(x: Scalar) -> Scalar:
    """The normal upper tail over its density: directly, or by its series where both would underflow."""
    switch = 25.0 if x.dtype == jnp.float64 else 8.0
    near = jnp.minimum(x, switch)
    direct = math.sqrt(math.pi / 2) * lax.erfc(near / math.sqrt(2)) * jnp.exp(near**2 / 2)
    r = 1 / jnp.maximum(x, switch) ** 2
    series = jnp.sqrt(r) * (1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r * (1 - 9 * r)))))
    return jnp.where(x < switch, direct, series)
