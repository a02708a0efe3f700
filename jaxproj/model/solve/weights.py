"""Passing values between targets and the parts of the fishery that they cover, at no cost for what is constant."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxproj.model.solve.orders import Amounts
from jaxproj.numerics.arrays import AnyArray


def spread(values: Amounts, weights: Float[AnyArray, "target *cell"]) -> Float[Array, "*cell"]:
    """The sum of the targets' weights, each times its value."""
    flat = weights.reshape(len(weights), -1)
    if (first := _one_each_from(flat)) is not None:
        return jnp.pad(values, (first, flat.shape[1] - first - len(flat))).reshape(weights.shape[1:])
    return jnp.matmul(values, flat, precision="highest").reshape(weights.shape[1:])


def sums(weights: Float[AnyArray, "target *cell"], values: Float[Array, "*cell"]) -> Amounts:
    """Each target's weighted sum of the values."""
    flat = weights.reshape(len(weights), -1)
    if (first := _one_each_from(flat)) is not None:
        return values.ravel()[first : first + len(flat)]
    return jnp.matmul(values.ravel(), flat.T, precision="highest")


def _one_each_from(weights: Float[AnyArray, "target cell"]) -> int | None:
    """The first cell, in the usual case that each target has just the next one, which needs no product."""
    if isinstance(weights, np.ndarray) and (first := int(weights[0].argmax())) + len(weights) <= weights.shape[1]:
        return first if np.array_equal(weights, np.eye(len(weights), weights.shape[1], first)) else None
    return None
