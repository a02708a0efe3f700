"""Newton's method as an Optax optimiser, for problems of a few parameters.

It takes fewer steps than L-BFGS there, and having no line search it makes a far smaller program.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from jaxproj.numerics.arrays import Scalar, divide, select, solve_dominant

Vector = Float[Array, " parameter"]
Hessian = Float[Array, "parameter parameter"]


def derivatives(function: Callable[[Vector], Scalar], x: Vector) -> tuple[Scalar, Vector, Hessian]:
    """The value, gradient and Hessian from one forward pass, a smaller program than `jax.hessian`.

    >>> print(*derivatives(lambda x: x[0] ** 2 * x[1], jnp.array([3.0, 1.0])), sep="\\n")
    9.0
    [6. 9.]
    [[2. 6.]
     [6. 0.]]
    """

    def along(first: Vector, second: Vector) -> tuple[Scalar, Scalar, Scalar]:
        (value, slope), (_, bend) = jax.jvp(lambda x: jax.jvp(function, (x,), (first,)), (x,), (second,))
        return value, slope, bend

    unit, (rows, columns) = np.eye(x.size, dtype=x.dtype), np.triu_indices(x.size)
    value, slopes, bends = jax.vmap(along, out_axes=(None, 0, 0))(jnp.asarray(unit[rows]), jnp.asarray(unit[columns]))
    pair = np.zeros(unit.shape, int)
    pair[rows, columns] = pair[columns, rows] = range(rows.size)
    return value, slopes[pair.diagonal()], bends[pair]


class Newton(optax.GradientTransformationExtraArgs):
    """What `newton` returns. Its `update` also takes the `value` and the `hessian`."""


class _Accepted(NamedTuple):
    """The last point that was no higher than the one before it."""

    x: Vector
    value: Scalar
    step: Vector


class _State(NamedTuple):
    accepted: _Accepted
    reach: Scalar


def newton() -> Newton:
    """Take Newton's step within a reach that grows, and go back to try a shorter one if the objective rises."""

    def init(x: Any) -> _State:
        return _State(_Accepted(x, jnp.full((), jnp.inf, x.dtype), jnp.zeros_like(x)), jnp.ones((), x.dtype))

    def update(gradient: Any, state: Any, x: Any = None, *, value: Scalar, hessian: Hessian) -> tuple[Vector, _State]:
        rounding = 100 * jnp.finfo(x.dtype).eps
        here = _Accepted(x, value, -solve_dominant(_convex(hessian, rounding), gradient))
        fell = value <= state.accepted.value + rounding * jnp.abs(value)
        accepted = select(fell, here, state.accepted)
        tried = jnp.linalg.norm(x - state.accepted.x)
        reach = jnp.where(fell, jnp.maximum(state.reach, 2 * tried), tried / 4)
        step = accepted.step * (reach / jnp.maximum(jnp.linalg.norm(accepted.step), reach))
        return accepted.x - x + step, _State(accepted, reach)

    return Newton(init, update)  # pyright: ignore[reportArgumentType]  (Optax types its extra arguments loosely)


def _convex(hessian: Hessian, rounding: Any) -> Hessian:
    """Shift any negative curvature to positive, by a bound on the lowest that is exact for up to three parameters."""
    size = len(hessian)
    identity, mean = jnp.eye(size), jnp.trace(hessian) / size
    spread = jnp.linalg.norm(hessian - mean * identity) * math.sqrt(1 - 1 / size)
    if size == 3:  # the trigonometric root of the characteristic cubic
        rows = divide(mean * identity - hessian, spread)
        spread *= jnp.cos(jnp.arccos(jnp.clip(4 * jnp.sum(rows[0] * jnp.cross(rows[1], rows[2])), -1, 1)) / 3)
    return hessian + (jnp.maximum(-2 * (mean - spread), 0.0) + rounding * (1 + jnp.abs(mean))) * identity
