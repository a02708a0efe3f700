"""Bounded minimisation with any Optax optimiser, with implicit derivatives and standard errors."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jax.flatten_util import ravel_pytree
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxproj.errors import InputError
from jaxproj.numerics.arrays import Scalar, invert
from jaxproj.numerics.implicit import implicit, search_for
from jaxproj.numerics.newton import Hessian, Newton, derivatives
from jaxproj.numerics.printing import Printed
from jaxproj.runtime.progress import as_job
from jaxproj.runtime.staging import staged

Optimiser = optax.GradientTransformation
Vector = Float[Array, " parameter"]

_PATIENCE = 30
_INSIDE = 1e-3  # how far inside a bound a search starts, since the bound itself is a stationary point


class Optimum(Printed):
    """The answer of `minimise`. If it did not converge, this is the lowest point seen."""

    parameters: Any
    value: Scalar
    converged: Bool[Array, ""]
    residual: Scalar
    """The largest part of the gradient that no bound opposes, relative to `value` where that is above 1."""
    at_bound: Any
    """For each parameter, whether it sits on one of its bounds."""
    steps: Int[Array, ""]
    iterates: Any
    """With `record=True`: the parameters at every step, then the last repeated, along a first axis."""


@as_job("minimising")
def minimise(
    objective: Callable[[Any], Scalar],
    start: PyTree,
    *,
    lower: PyTree = -jnp.inf,
    upper: PyTree = jnp.inf,
    optimiser: Optimiser | None = None,
    tolerance: ArrayLike | None = None,
    max_steps: int = 1000,
    record: bool = False,
) -> Optimum:
    """Minimise `objective` in one compiled loop, which works under `jit` and `vmap`.

    Derivatives with respect to the bounds, and to whatever `objective` closes over, come from the
    implicit function theorem. Along a direction in which the objective is flat they are zero.

    Args:
        objective: A smooth function of parameters that vary on a scale of about 1.
        start: A pytree of floats.
        lower: One bound for all, or a pytree like `start`. So is `upper`.
        optimiser: Any Optax optimiser. Default: L-BFGS.
        tolerance: The `residual` to reach. The default is 1e-9 in float64 and 2e-4 in float32.
        max_steps: Steps before giving up.
        record: Whether to keep the iterates.

    >>> optimum = minimise(lambda x: (x - 3) ** 2, 0.0, upper=2.0)
    >>> print(optimum.parameters, optimum.at_bound, optimum.converged)
    2.0 True True
    """
    if optimiser is not None and not isinstance(optimiser, Optimiser):
        raise InputError(f"expected an Optax optimiser, such as optax.adam(0.01), got {optimiser!r:.60}")
    start = jax.tree.map(lambda x: jnp.asarray(x, dtype=float), start)
    guess, unravel = ravel_pytree(start)
    box = _Box(_flat_like(start, lower), _flat_like(start, upper))
    if tolerance is None:
        tolerance = 1e-9 if guess.dtype == jnp.float64 else 2e-4
    function = staged(lambda x: objective(unravel(x)), guess)
    descend = functools.partial(_descend, optimiser=optimiser, tolerance=tolerance, max_steps=max_steps, record=record)
    loop = search_for(descend, function, guess, box)

    # A parameter is on its bound if it is within the tolerance of it, and the gradient presses it there.
    x, gradient = loop.best.x, loop.best.gradient
    low = (x - box.lower <= tolerance) & (gradient >= 0)
    high = (box.upper - x <= tolerance) & (gradient <= 0)
    bound = jnp.where(low, box.lower, jnp.where(high, box.upper, x))
    x = implicit(Partial(_stationary, function, low | high, bound), lax.stop_gradient(bound), solve=_least_squares)
    at_bound = jax.tree.map(lambda flag: flag > 0, unravel((low | high).astype(x.dtype)))
    iterates = None if loop.iterates is None else jax.vmap(unravel)(loop.iterates)
    residual = loop.best.residual
    return Optimum(unravel(x), function(x), residual <= tolerance, residual, at_bound, loop.points - 1, iterates)


def _stationary(
    function: Callable[[Vector], Scalar], held: Bool[Array, " parameter"], bound: Vector, x: Vector
) -> Vector:
    return jnp.where(held, x - bound, jax.grad(function)(x))


def _least_squares(hessian: Float[Array, "parameter parameter"], values: Vector) -> Vector:
    """Solve by the pseudo-inverse, so that a direction in which the objective is flat gets no derivative."""
    return (jnp.linalg.pinv(hessian) * values).sum(axis=1)


@as_job("standard errors")
def standard_errors(
    negative_log_likelihood: Callable[[Any], Scalar],
    parameters: PyTree,
    *,
    held: PyTree = False,
    of: Callable[[Any], PyTree] = lambda parameters: parameters,
) -> Any:
    """Standard errors of `of(parameters)` at an optimum, from the Hessian and the delta method.

    Parameters that are `held`, such as those on a bound, count as known. A standard error that means
    nothing is NaN: that of a quantity which only they determine, and all if the optimum is not strict.

    >>> print(f"{standard_errors(lambda x: (x - 1) ** 2 / 8, 1.0):.3f}")
    2.000
    """
    parameters = jax.tree.map(lambda x: jnp.asarray(x, dtype=float), parameters)
    x, unravel = ravel_pytree(parameters)
    free = _flat_like(parameters, held) == 0
    hessian = jax.hessian(lambda x: negative_log_likelihood(unravel(x)))(x)
    hessian = jnp.where(free & free[:, None], hessian, jnp.eye(x.size))
    scale = lax.rsqrt(jnp.where(jnp.diag(hessian) > 0, jnp.diag(hessian), 1.0))
    covariance, pivots = invert(hessian * scale * scale[:, None])
    rounding = 100 * jnp.finfo(x.dtype).eps

    def error(value: Float[Array, "..."], jacobian: Float[Array, "... parameter"]) -> Float[Array, "..."]:
        slopes = jnp.where(free, jacobian * scale, 0.0)
        unit = jnp.abs(slopes).max(axis=-1, initial=jnp.finfo(x.dtype).tiny)  # so that no square overflows
        slopes /= unit[..., None]
        size = unit * jnp.sqrt((slopes[..., None] * covariance * slopes[..., None, :]).sum(axis=(-2, -1)))
        return jnp.where((pivots.min() > rounding) & (size > rounding * jnp.abs(value)), size, jnp.nan)

    return lax.stop_gradient(jax.tree.map(error, of(parameters), jax.jacfwd(lambda x: of(unravel(x)))(x)))


def _flat_like(tree: PyTree, prefix: PyTree) -> Vector:
    def fill(value: ArrayLike, branch: PyTree) -> PyTree:
        return jax.tree.map(lambda leaf: jnp.full_like(leaf, value), branch)

    return ravel_pytree(jax.tree.map(fill, prefix, tree))[0]


class _Box(NamedTuple):
    """Folds the whole line into the bounds, by a sine between two and a hyperbola beside one.

    An optimum on a bound becomes an ordinary minimum at a finite place, which any optimiser can
    reach. Under a logit or a log it would lie at infinity.
    """

    lower: Vector
    upper: Vector

    def _geometry(self) -> tuple[Bool[Array, " parameter"], Bool[Array, " parameter"], Vector, Vector, Vector]:
        """Which parameters have two bounds and which one; the bound measured from, the sign inward, half the width."""
        below, above = jnp.isfinite(self.lower), jnp.isfinite(self.upper)
        edge = jnp.where(below, self.lower, jnp.where(above, self.upper, 0.0))
        half = jnp.where(below & above, (self.upper - self.lower) / 2, 1.0)
        return below & above, below ^ above, edge, jnp.where(below, 1.0, -1.0), half

    def fold(self, u: Vector) -> Vector:
        has_two_bounds, has_one_bound, edge, inward, half = self._geometry()
        distance = jnp.where(has_two_bounds, 2 * half * jnp.sin(u / jnp.maximum(2 * half, 2)) ** 2, jnp.hypot(u, 1) - 1)
        return jnp.where(has_two_bounds | has_one_bound, edge + inward * distance, u)

    def fold_with_slope(self, u: Vector) -> tuple[Vector, Vector]:
        return jax.jvp(self.fold, (u,), (jnp.ones_like(u),))

    def unfolded_hessian(self, u: Vector, gradient: Vector, hessian: Hessian) -> Hessian:
        """The Hessian in `u`, from the derivatives at `fold(u)`."""
        _, (slope, bend) = jax.jvp(self.fold_with_slope, (u,), (jnp.ones_like(u),))
        return hessian * slope * slope[:, None] + jnp.eye(u.size) * (gradient * bend)

    def unfold(self, x: Vector) -> Vector:
        has_two_bounds, has_one_bound, edge, inward, half = self._geometry()
        distance = inward * (x - edge)
        share = jnp.clip(jnp.where(half > 0, distance / (2 * half), 0.5), _INSIDE, 1 - _INSIDE)
        between = jnp.arcsin(jnp.sqrt(share)) * jnp.maximum(2 * half, 2)
        beside = jnp.sqrt((jnp.maximum(distance, _INSIDE) + 1) ** 2 - 1)
        return jnp.where(has_two_bounds, between, jnp.where(has_one_bound, beside, x))


class _Point(NamedTuple):
    x: Vector
    value: Scalar
    gradient: Vector
    residual: Scalar
    step: Int[Array, ""]


class _Loop(NamedTuple):
    u: Vector
    state: optax.OptState
    best: _Point
    points: Int[Array, ""]
    """How many have been evaluated. The first is the guess, and each of the others is a step."""
    done: Bool[Array, ""]
    iterates: Float[Array, "step parameter"] | None


def _descend(
    function: Callable[[Vector], Scalar],
    guess: Vector,
    box: _Box,
    *,
    optimiser: Optimiser | None,
    tolerance: ArrayLike,
    max_steps: int,
    record: bool,
) -> _Loop:
    is_newton = isinstance(optimiser, Newton)
    # A line search that gains nothing has met rounding or a kink. Other optimisers may wander, and recover.
    patience = _PATIENCE if optimiser is None or is_newton else max_steps
    if optimiser is None:
        rounding = max(1e-6, 1e3 * float(jnp.finfo(guess.dtype).eps))  # smaller changes are judged by the slope
        search = optax.scale_by_zoom_linesearch(20, approx_dec_rtol=rounding, initial_guess_strategy="one")
        optimiser = optax.lbfgs(linesearch=search)
    update = optax.with_extra_args_support(optimiser).update

    def advance(loop: _Loop) -> _Loop:
        x, stretch = box.fold_with_slope(loop.u)
        value, gradient, *hessian = derivatives(function, x) if is_newton else jax.value_and_grad(function)(x)
        room = jnp.where(gradient > 0, x - box.lower, box.upper - x)
        residual = jnp.minimum(jnp.abs(gradient) / jnp.maximum(jnp.abs(value), 1), jnp.abs(room)).max()
        finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        level = value <= loop.best.value + 100 * jnp.finfo(x.dtype).eps * jnp.abs(value)
        better = finite & (
            (value < loop.best.value) | (level & (residual < loop.best.residual)) | (residual <= tolerance)
        )
        steps, iterates = loop.points, loop.iterates
        here = _Point(x, value, gradient, residual, steps)
        best = jax.tree.map(lambda a, b: jnp.where(better, a, b), here, loop.best)
        if iterates is not None:
            iterates = jnp.where(jnp.arange(max_steps + 1)[:, None] >= steps, x, iterates)
        lost = ~finite & ((best.value == jnp.inf) | (not is_newton))  # Newton's method steps back
        done = loop.done | lost | (residual <= tolerance) | (steps >= max_steps) | (steps - best.step > patience)
        # Under vmap a finished problem keeps stepping. With no slope, its line search ends at once.
        slope = jnp.where(done, 0.0, stretch * gradient)
        if is_newton:
            extra = {"hessian": box.unfolded_hessian(loop.u, gradient, *hessian)}
        else:
            extra = {"grad": slope, "value_fn": lambda u: function(box.fold(u))}
        step, state = update(slope, loop.state, loop.u, value=value, **extra)
        return _Loop(jnp.where(done, loop.u, loop.u + jnp.asarray(step)), state, best, steps + 1, done, iterates)

    u, unknown = box.unfold(guess), jnp.full((), jnp.inf, guess.dtype)
    iterates = jnp.zeros((max_steps + 1, guess.size)) if record else None
    nowhere = _Point(box.fold(u), unknown, jnp.zeros_like(u), unknown, jnp.int32(0))
    loop = _Loop(u, optimiser.init(u), nowhere, jnp.int32(0), jnp.asarray(False), iterates)
    return lax.while_loop(lambda loop: ~loop.done, advance, loop)
