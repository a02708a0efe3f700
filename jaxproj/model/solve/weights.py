"""Passing values between targets and the parts of the fishery that they cover, at no cost for what is constant."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxproj.model.solve.orders import Amounts
from jaxproj.numerics.arrays import AnyArray, is_static, weighted_sum
from jaxproj.runtime.shortcuts import Shortcut


def spread(values: Amounts, weights: Float[AnyArray, "target *cell"]) -> Float[Array, "*cell"]:
    """The sum of the targets' weights, each times its value."""
    flat = weights.reshape(len(weights), -1)
    if (first := _diagonal_offset(flat)) is not None:
        return jnp.pad(values, (first, flat.shape[1] - first - len(flat))).reshape(weights.shape[1:])
    return weighted_sum(values, flat).reshape(weights.shape[1:])


def sums(weights: Float[AnyArray, "target *cell"], values: Float[Array, "*cell"]) -> Amounts:
    """Each target's weighted sum of the values."""
    flat = weights.reshape(len(weights), -1)
    if (first := _diagonal_offset(flat)) is not None:
        return values.ravel()[first : first + len(flat)]
    return weighted_sum(values.ravel(), flat.T)


def _diagonal_offset(weights: Float[AnyArray, "target cell"]) -> int | None:
    """If target k is known to cover just cell `first + k`, as is usual, that `first`. No product is then needed."""
    if not is_static(weights):
        return None
    targets, cells = weights.shape
    first = int(weights[0].argmax())
    is_diagonal = first + targets <= cells and np.array_equal(weights, np.eye(targets, cells, first))
    return first if is_diagonal and Shortcut.DIAGONAL_TARGETS.is_on else None
