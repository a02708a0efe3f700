"""Bracketed root finding in one unknown, with implicit derivatives and a status."""

import abc
import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxproj.numerics.arrays import Scalar, prevent_fusion
from jaxproj.numerics.implicit import implicit, search_for
from jaxproj.numerics.printing import Printed
from jaxproj.numerics.tracing import until_all_finish
from jaxproj.runtime.staging import staged


class Status(enum.IntEnum):
    """How a solve ended. Results hold these as integer arrays."""

    CONVERGED = 0
    AT_LOWER_BOUND = 1
    """The answer lies below the range searched, whose lower end was taken."""
    AT_UPPER_BOUND = 2
    """The answer lies above the range searched. For a catch: the stock could not supply it."""
    NOT_CONVERGED = 3
    TARGET_MISSED = 4
    """A catch, limit or cap of a harvest rule does not hold: another contradicts it, or a later step undid it."""
    INVALID_INPUT = 5
    """A value that was traced, under `jit`, `grad` or `vmap`, is one that would otherwise have been refused."""

    @classmethod
    def _missing_(cls, value: Any) -> "Status | None":
        """Take the scalar array that a result holds, which Python 3.13's lookup by hash misses."""
        return next((status for status in cls if status == value), None)


def has_failed(status: Any) -> Any:
    """Where a status says that its result cannot be used."""
    return (status == Status.NOT_CONVERGED) | (status == Status.INVALID_INPUT)


def graver(first: ArrayLike, second: ArrayLike) -> Int[Array, ""]:
    """The status to report of two. A failure to converge outranks all others, as it may be their cause."""
    failed = (first == Status.NOT_CONVERGED) | (second == Status.NOT_CONVERGED)
    return jnp.where(failed, Status.NOT_CONVERGED, jnp.maximum(first, second)).astype(jnp.int8)


class Root(Printed):
    """The answer of `find_root`."""

    value: Float[Array, "..."]
    residual: Scalar
    """The size of the function at `value`, relative to the problem's scale."""
    status: Int[Array, ""]
    steps: Int[Array, ""]
    iterates: Float[Array, " step"] | None
    """Every point tried, then the last repeated. Kept only by a solver made with `record=True`."""


class Search(NamedTuple):
    """What a solver knows when it proposes its next point. The root lies in `[lower, upper]`."""

    x: Scalar
    value: Scalar
    slope: Scalar
    previous_x: Scalar
    previous_value: Scalar
    lower: Scalar
    upper: Scalar


class RootFinder(Printed):
    """A way of choosing the next point. Subclass it and write `propose`.

    `find_root` keeps the bracket, bisects when a proposal leaves it or gains too little, tests for
    convergence and supplies the derivatives, so a solver need not be safe or differentiable.

    Args:
        tolerance: Relative residual to reach. The default is 1e-11 in float64 and 2e-6 in float32.
        max_steps: Steps before giving up.
        record: Whether to keep the iterates.
    """

    tolerance: float | None = eqx.field(default=None, kw_only=True)
    max_steps: int = eqx.field(default=100, static=True, kw_only=True)
    record: bool = eqx.field(default=False, static=True, kw_only=True)

    @abc.abstractmethod
    def propose(self, search: Search) -> Scalar:
        """The next point to try."""


class Newton(RootFinder):
    """Newton's method, with the slope from automatic differentiation."""

    def propose(self, search: Search) -> Scalar:
        return search.x - search.value / search.slope


class Bisection(RootFinder):
    """Halve the bracket."""

    def propose(self, search: Search) -> Scalar:
        return (search.lower + search.upper) / 2


def default_tolerance() -> float:
    """The relative residual that solves reach at JAX's current precision."""
    return 1e-11 if jnp.result_type(float) == jnp.float64 else 2e-6


def find_root(
    function: Callable[[Scalar], Scalar],
    *,
    lower: ArrayLike,
    upper: ArrayLike,
    guess: ArrayLike,
    scale: ArrayLike = 1.0,
    solver: RootFinder | None = None,
    usual_steps: int = 0,
) -> Root:
    """Find where `function` rises through zero between `lower` and `upper`.

    Derivatives with respect to whatever `function` closes over come from the implicit function
    theorem, in both modes. Where the root lies beyond a bound, the answer is that
    bound and has the bound's derivative. Where the function is flat, the derivative is zero.

    A GPU tries `usual_steps` points before it first tests for convergence, which suits a cheap function.

    >>> root = find_root(lambda x: x**2 - 2, lower=0, upper=5, guess=1)
    >>> print(f"{root.value:.6f}", Status(root.status).name)
    1.414214 CONVERGED
    """
    solver = Newton() if solver is None else solver
    lower, upper, guess, scale = (jnp.asarray(x, dtype=float) for x in (lower, upper, guess, scale))
    function = staged(function, guess)
    root, slope = search_for(_search, function, lower, upper, guess, scale, solver, usual_steps)

    is_root = (root.status == Status.CONVERGED) & (jnp.abs(slope) > jnp.finfo(slope.dtype).tiny)
    constant = jnp.where(root.status == Status.AT_UPPER_BOUND, upper, root.value)
    constant = jnp.where(root.status == Status.AT_LOWER_BOUND, lower, constant)
    equation = Partial(_equation, function, is_root, constant)
    value = implicit(equation, root.value, solve=_divided, jacobian=jnp.where(is_root, slope, 1.0))
    return Root(value, root.residual, root.status, root.steps, root.iterates)


def _equation(function: Callable[[Scalar], Scalar], is_root: Bool[Array, ""], constant: Scalar, x: Scalar) -> Scalar:
    """A solve that found no root swaps in x = constant, whose derivatives are finite."""
    return jnp.where(is_root, function(x), x - constant)


def _divided(slope: Scalar, value: Scalar) -> Scalar:
    return value / slope


class _Loop(NamedTuple):
    """The search, with a bracket that leaves out its latest point. An end that no point has set is infinite."""

    search: Search
    points: Int[Array, ""]
    """How many have been evaluated. The first is the guess, and each of the others is a step."""
    goes_on: Bool[Array, ""]
    iterates: Float[Array, " step"] | None


def _search(
    function: Callable[[Scalar], Scalar],
    lower: Scalar,
    upper: Scalar,
    guess: Scalar,
    scale: Scalar,
    solver: RootFinder,
    usual_steps: int,
) -> tuple[Root, Scalar]:
    """Iterate to the root. A bound is evaluated only if the search runs into it.

    The loop visits the guess too, so that the program holds `function` only once.
    """
    tolerance = default_tolerance() if solver.tolerance is None else solver.tolerance
    precision, start = jnp.finfo(guess.dtype), lax.min(lax.max(lower, guess), upper)

    def bracket(search: Search) -> tuple[Scalar, Scalar]:
        below = lax.select(search.value < 0, search.x, search.lower)
        above = lax.select(search.value > 0, search.x, search.upper)
        return below, above

    def advance(loop: _Loop) -> _Loop:
        last = loop.search
        below, above = bracket(last)
        first = loop.points == 0
        low, high = lax.max(below, lower), lax.min(above, upper)
        bracketed = above - below < jnp.inf
        proposal = solver.propose(last._replace(lower=low, upper=high))
        stalled = bracketed & (abs(last.value) > 0.5 * abs(last.previous_value))
        usable = (low < proposal) & (proposal < high) & ~stalled
        fallback = lax.select(bracketed, (low + high) / 2, lax.select(below >= lower, high, low))
        moved = lax.select(loop.goes_on, jnp.where(usable, proposal, fallback), last.x)
        x = prevent_fusion(lax.select(first, start, moved))

        value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        points, iterates = loop.points + jnp.int32(loop.goes_on), loop.iterates
        if iterates is not None:
            iterates = jnp.where(jnp.arange(iterates.size, dtype=points.dtype) >= points - 1, x, iterates)
        previous = lax.select(first, start, last.x), jnp.where(first, jnp.inf, last.value)
        search = Search(x, value, slope, *previous, below, above)
        return _Loop(search, points, unfinished(search) & (points <= solver.max_steps), iterates)

    def unfinished(search: Search) -> Bool[Array, ""]:
        below, above = bracket(search)
        room = (above - below > 2 * precision.eps * abs(search.x)) & (below < upper) & (above > lower)
        return (abs(search.value) > tolerance * scale) & room

    zero, far = jnp.zeros_like(start), jnp.full_like(start, jnp.inf)
    iterates = jnp.zeros(solver.max_steps + 1) if solver.record else None
    loop = _Loop(Search(zero, zero, zero, zero, zero, -far, far), jnp.int32(0), jnp.asarray(True), iterates)
    loop = until_all_finish(lambda loop: loop.goes_on, advance, loop, usual_steps)

    x, value, steps = loop.search.x, loop.search.value, loop.points - 1
    below, above = bracket(loop.search)
    residual = abs(value) / jnp.maximum(scale, precision.tiny)
    # A bracket as narrow as floats allow is as converged as rounding permits, unless it hides a jump.
    exhausted = (above - below < jnp.inf) & (steps < solver.max_steps)
    converged = (abs(value) <= tolerance * scale) | (exhausted & (residual <= 10 * tolerance))
    failure = jnp.where(below >= upper, Status.AT_UPPER_BOUND, Status.NOT_CONVERGED)
    failure = jnp.where(above <= lower, Status.AT_LOWER_BOUND, failure)
    status = jnp.where(converged, Status.CONVERGED, failure).astype(jnp.int8)
    return Root(x, residual, status, steps, loop.iterates), loop.search.slope
