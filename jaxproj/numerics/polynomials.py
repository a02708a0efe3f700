"""Polynomials that stand in for smooth functions of one variable, to the precision of the solvers."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

from jaxproj.numerics.arrays import Scalar

T = TypeVar("T")

REACH = 6.0
"""The fits hold any sum of exponentials that decay by up to exp(-REACH) across the range."""


def fit(function: Callable[[Scalar], T], upper: Scalar) -> T:
    """Interpolate each array of `function` from 0 to `upper`. The coefficients lie along a new first axis.

    >>> print(f"{evaluate(fit(lambda x: jnp.exp(-x), 5.0), 5.0, 2.0):.11f}")
    0.13533528324
    """
    terms = 18 if jnp.result_type(float) == jnp.float64 else 12
    nodes = chebyshev.chebpts1(terms)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, terms - 1))
    to_powers = np.array([np.pad(chebyshev.cheb2poly(row), (0, terms - 1 - n)) for n, row in enumerate(np.eye(terms))])

    # In one product the large entries of the second matrix would meet the values, and cancel their digits away.
    def coefficients(values: Array) -> Array:
        series = jnp.tensordot(to_series, values, 1, precision="highest")
        return jnp.tensordot(to_powers.T[::-1], series, 1, precision="highest")

    return jax.tree.map(coefficients, jax.vmap(function)(upper * (nodes + 1) / 2))


def evaluate(coefficients: Float[Array, " term"], upper: Scalar, x: Scalar) -> Scalar:
    """The value at `x` of a polynomial from `fit`."""
    return _horner(coefficients, x * (2 / upper) - 1)


@jax.jit
def _horner(coefficients: Float[Array, " term"], x: Scalar) -> Scalar:
    value, *rest = jnp.unstack(coefficients)
    for coefficient in rest:
        value = value * x + coefficient
    return value
