"""Turning what users pass into checked arrays."""

import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, Float

from jaxproj.errors import InputError

Scalar = Float[Array, ""]
AnyArray = Array | np.ndarray
"""For the arguments of compiled functions, which may come straight from the host."""
Numbers = Any
"""A number, list, NumPy or JAX array, or pandas object."""


def is_traced(tree: Any) -> bool:
    """Whether any leaf is being traced by `jit`, `grad` or `vmap`, and so has no value to check."""
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def checked(name: str, value: Numbers, *, lower: float = 0.0, upper: float = np.inf, positive: bool = False) -> Any:
    """Convert to floats, refusing concrete values that are not finite or lie outside the bounds.

    Concrete values come back as NumPy arrays, since each eager JAX operation costs a compilation.
    """
    if is_traced(value):
        return jnp.asarray(value, dtype=float)
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"expected numbers in a regular shape, got {value!r:.60}", field=name) from None
    for wrong, expected in (
        (~np.isfinite(array), "a finite number"),
        (positive & (array <= 0), "a number above 0"),
        (array < lower, f"at least {lower:g}"),
        (array > upper, f"at most {upper:g}"),
    ):
        if wrong.any():
            index = np.argwhere(wrong)[0].tolist()
            where = f" at index {index}" if index else ""
            raise InputError(f"expected {expected}, got {array[tuple(index)]:g}{where}", field=name)
    return array


def to_jax(array: Any) -> Array:
    """Put an array on the default device at JAX's precision, compiling nothing."""
    return array if isinstance(array, jax.Array) else jax.device_put(np.asarray(array))


def whole(name: str, value: Any, *, lower: int | None = None) -> int:
    """Convert a count or a year to `int`, refusing fractions and values below `lower`."""
    try:
        exact: Any = int(value) if isinstance(value, float) and value.is_integer() else value
        number = operator.index(exact)
    except TypeError:
        raise InputError(f"expected a whole number, got {value!r:.60}", field=name) from None
    if lower is not None and number < lower:
        raise InputError(f"expected at least {lower}, got {number}", field=name)
    return number


def divide(numerator: Any, denominator: Any, *, otherwise: Any = 0.0) -> Array:
    """Divide, giving `otherwise` and finite derivatives where the denominator is zero."""
    empty = denominator == 0
    return jnp.where(empty, otherwise, numerator / jnp.where(empty, 1.0, denominator))


def dot(a: Array, b: Array) -> Scalar:
    """The sum of `a * b`. Under `vmap` this is a matrix product, which XLA runs faster than a sum."""
    return jnp.vdot(a, b, precision="highest")  # a GPU's default would keep three digits
