"""Array helpers: checking users' numbers, telling what is known at trace time, and arithmetic that suits XLA."""

import functools
import operator
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxproj.errors import InputError
from jaxproj.runtime.caller import usual_promotion
from jaxproj.runtime.device import is_for_cpu
from jaxproj.runtime.shortcuts import Shortcut
from jaxproj.runtime.unstable import is_tracer

T = TypeVar("T")
Scalar = Float[Array, ""]
AnyArray = Array | np.ndarray
"""For the arguments of compiled functions, which may come straight from the host."""
Flag = Bool[AnyArray, ""] | np.bool_
"""A condition that is either static (see `is_static`), or traced because it depends on the year or the replicate."""
Numbers = Any
"""A number, list, NumPy or JAX array, or pandas object."""

FUSED_ROWS = 4  # beyond this many terms, a matrix product is the quicker
_LANES = 8  # float64 numbers in the widest vector
_verdicts: ContextVar[list[Array] | None] = ContextVar("verdicts", default=None)


def is_traced(tree: Any) -> bool:
    """Whether any leaf is being traced by `jit`, `grad` or `vmap`, and so has no value to check."""
    return any(map(is_tracer, jax.tree.leaves(tree)))


def is_static(array: AnyArray | np.generic) -> bool:
    """Whether an array that the engine made is known at trace time, so that Python can branch on it.

    The engine builds masks and flags in NumPy, and they stay so until they meet a traced value. This is constant
    folding: it only decides how much work a program holds, and a traced array of equal value gives the same result.
    """
    return isinstance(array, np.ndarray | np.generic) and Shortcut.CONSTANT_FLAGS.is_on


def is_statically_true(flag: Flag) -> bool:
    """Whether a flag is known at trace time to be set."""
    return is_static(flag) and bool(flag)


def is_untouched(value: object, original: object) -> bool:
    """Whether `value` is known at trace time to equal `original`, because it was passed along as it was.

    Traced values cannot be compared while tracing, and a user's rule can replace any of them without setting a flag.
    So `False` means "perhaps changed", and must lead to code that is also right for equal values.
    """
    return value is original and Shortcut.UNTOUCHED_VALUES.is_on


def checked(name: str, value: Numbers, *, lower: float = 0.0, upper: float = np.inf, positive: bool = False) -> Any:
    """Convert to floats, refusing concrete values that are not finite or lie outside the bounds.

    Concrete values come back as NumPy arrays, since each eager JAX operation costs a compilation.
    """
    if is_traced(value):
        traced = jnp.asarray(value, dtype=float)
        if (verdicts := _verdicts.get()) is not None:
            is_valid = jnp.isfinite(traced) & (lower <= traced) & (traced <= upper) & ((traced > 0) | (not positive))
            verdicts.append(is_valid.all())
        return traced
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"expected numbers in a regular shape, got {value!r:.60}", field=name) from None
    least, most = array.min(initial=np.inf), array.max(initial=-np.inf)
    if -np.inf < least and most < np.inf and lower <= least and most <= upper and (least > 0 or not positive):
        return array
    violations = {
        "a finite number": ~np.isfinite(array),
        "a number above 0": positive & (array <= 0),
        f"at least {lower:g}": array < lower,
        f"at most {upper:g}": array > upper,
    }
    for expected, wrong in violations.items():
        if wrong.any():
            index = np.argwhere(wrong)[0].tolist()
            where = f" at index {index}" if index else ""
            raise InputError(f"expected {expected}, got {array[tuple(index)]:g}{where}", field=name)
    return array


def passes_checks(check: Callable[[], Any]) -> Bool[Array, ""]:
    """Whether every traced value that `check` passes to `checked` is valid. They cannot be refused while tracing."""
    token = _verdicts.set(verdicts := [jnp.asarray(True)])
    try:
        check()
    finally:
        _verdicts.reset(token)
    return jnp.stack(verdicts).all()


def nan_unless(is_valid: Bool[Array, "*case"], tree: T, inputs: Any = ()) -> T:
    """Make a traced result NaN where it is not valid, since raising would need a host callback.

    Its derivatives by any `inputs` are then NaN too, even where the result had none, as a solve at its bound has not.
    """
    touched = sum(
        jnp.sum(0 * leaf) for leaf in jax.tree.leaves(inputs) if is_tracer(leaf) and eqx.is_inexact_array(leaf)
    )
    factor = jnp.where(is_valid, 1.0, jnp.nan) * (1 + touched)

    def marked(leaf: Any) -> Any:
        if not eqx.is_inexact_array(leaf):
            return leaf
        return leaf * factor.reshape(factor.shape + (1,) * (leaf.ndim - factor.ndim))

    return jax.tree.map(marked, tree)


def to_jax(array: Any) -> Array:
    """Put an array on the default device at JAX's precision, compiling nothing."""
    return array if isinstance(array, jax.Array) else jax.device_put(np.asarray(array))


def on_host(tree: T) -> T:
    """The tree with NumPy leaves, on which arithmetic compiles nothing. A traced tree is returned as it is."""
    return tree if is_traced(tree) else jax.device_get(tree)


def with_fields(module: T, **fields: Any) -> T:
    """A copy of a frozen module with other fields, which are not checked."""
    # Not `copy.copy`: Equinox would take the copy for a module that is still being built, and never free it.
    changed = object.__new__(type(module))
    vars(changed).update(vars(module))
    for name, value in fields.items():
        object.__setattr__(changed, name, value)
    return changed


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


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: np.ndarray | float = 0.0) -> np.ndarray:
    """`top / bottom` in NumPy, and `otherwise` where `bottom` is not above zero."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1.0), otherwise)


def dot(a: AnyArray, b: AnyArray) -> Scalar:
    """The sum of `a * b`. Under `vmap` this is a matrix product, which XLA runs faster than a sum."""
    return jnp.vdot(a, b, precision="highest")  # a GPU's default would keep three digits


def weighted_sum(weights: Float[AnyArray, " row"], rows: Float[AnyArray, "row *column"]) -> Float[Array, "*column"]:
    """A matrix product on a CPU. On a GPU that would be a launch of its own, where a sum fuses with its neighbours."""
    if is_for_cpu():
        return jnp.tensordot(weights, rows, 1, precision="highest")
    return jnp.sum(weights.reshape(-1, *[1] * (rows.ndim - 1)) * jnp.asarray(rows), axis=0)


def select(condition: Bool[AnyArray, ""], chosen: T, otherwise: T) -> T:
    """`jnp.where` on two pytrees. A leaf that they share, or a NumPy constant in both, stays as it is."""

    def leaf(a: Any, b: Any) -> Any:
        constant = isinstance(a, np.ndarray | float) and isinstance(b, np.ndarray | float)
        if is_untouched(a, b) or (constant and np.array_equal(a, b)):
            return a
        return jnp.where(condition, a, b)

    return jax.tree.map(leaf, chosen, otherwise)


def joined(parts: Sequence[AnyArray]) -> Any:
    """Concatenate, keeping NumPy constants as they are."""
    parts = [part for part in parts if part.size] or parts[:1]
    xp = np if all(is_static(part) for part in parts) else jnp
    return parts[0] if len(parts) == 1 else xp.concatenate(parts)


def prevent_fusion(x: Array) -> Array:
    """`x` unchanged, but computed once and stored.

    XLA copies a cheap computation into every loop that uses it, however long a chain of them has grown,
    and removes optimisation barriers first. It does not copy a division.
    """
    if not (is_for_cpu() and Shortcut.PREVENTED_FUSION.is_on):
        return x
    return x / lax.select(lax.is_finite(x), jnp.ones_like(x), jnp.full_like(x, 2))


def in_lanes(x: AnyArray, axis: int = -1) -> Array:
    """Pad an axis with zeros to fill a CPU's vectors. XLA works through what is left over one element at a time."""
    if not (is_for_cpu() and Shortcut.FULL_LANES.is_on):
        return jnp.asarray(x)
    widths = np.zeros((x.ndim, 2), int)
    widths[axis, 1] = -x.shape[axis] % _LANES
    return jnp.pad(x, widths)


def combine(weights: Float[Array, " row"], rows: Float[AnyArray, "row column"]) -> Float[Array, " column"]:
    """The weighted sum of some rows. A few are written out, and so fuse with whatever uses the sum."""
    if not is_for_cpu():
        return weighted_sum(weights, rows)
    if len(rows) > FUSED_ROWS or not Shortcut.WRITTEN_OUT_SUMS.is_on:
        # The spare column stops XLA from writing the next result over this one, in a loop that it cannot vectorise.
        return jnp.matmul(weights, jnp.pad(rows, ((0, 0), (0, 1))), precision="highest")[:-1]
    return functools.reduce(operator.add, [weights[index] * rows[index] for index in range(len(rows))])


def invert(matrix: Float[Array, "size size"]) -> tuple[Float[Array, "size size"], Float[Array, " size"]]:
    """The inverse and the pivots of a small matrix that is positive definite or has a dominant diagonal.

    `jnp.linalg` can deadlock on a large batch when every core is a device, as it waits for their threads.
    """

    def eliminate(inverse: Array, index: Array) -> tuple[Array, Scalar]:
        row, column, unit = inverse[index], inverse[:, index], jnp.arange(len(inverse)) == index
        pivot = row[index]
        row = jnp.where(unit, 1.0, row) / pivot
        return jnp.where(unit[:, None], row, jnp.where(unit, 0.0, inverse) - column[:, None] * row), pivot

    return lax.scan(eliminate, jnp.asarray(matrix), jnp.arange(len(matrix), dtype=jnp.uint32))


def solve_dominant(matrix: Float[Array, "size size"], values: Float[Array, " size"]) -> Float[Array, " size"]:
    """Solve a linear system whose matrix `invert` can take."""
    return jnp.sum(invert(matrix)[0] * values, axis=1)


@jax.custom_jvp
def lowest(values: Float[Array, "*path entry"]) -> Float[Array, "*path"]:
    """The minimum along the last axis.

    JAX's own derivative looks for the entries that equal it, and is NaN if XLA recomputes them with other rounding.
    """
    return jnp.min(values, axis=-1)


@lowest.defjvp
@usual_promotion()
def _lowest_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (values,), (changes,) = primals, tangents
    is_lowest = jnp.argmin(values, axis=-1, keepdims=True) == jnp.arange(values.shape[-1])
    return lowest(values), jnp.sum(jnp.where(is_lowest, changes, 0.0), axis=-1)
