"""Solving for several multipliers at once, each with its own target and upper bound."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, Int

from jaxproj.numerics.arrays import Scalar, divide
from jaxproj.numerics.implicit import implicit, search_for
from jaxproj.numerics.roots import Root, Status, default_tolerance

Vector = Float[Array, " target"]
Function = Callable[[Vector], Vector]

_MAX_STEPS = 200
_LONGEST_STEP = 3.0  # in the log of a multiplier


def meet_targets(function: Function, targets: Vector, upper: Vector, guess: Vector | float = 1.0) -> Root:
    """Find multipliers x, from 0 to `upper`, at which each `function(x)[k]` meets its target or x[k] is at its bound.

    Each output must vanish with its own multiplier and rise with it, as a catch does with effort.
    The status is `AT_UPPER_BOUND` if any output falls short. Derivatives are implicit.

    >>> root = meet_targets(lambda x: x / (1 + x.sum()), jnp.array([0.1, 0.9]), jnp.ones(2))
    >>> print(root.value.round(4), Status(root.status).name)
    [0.2222 1.    ] AT_UPPER_BOUND
    """
    function = eqx.filter_closure_convert(function, upper)
    search = search_for(_search, function, targets, upper, guess)
    short = (search.x >= upper) & (search.outputs < targets * (1 - default_tolerance()))
    x = implicit(Partial(_equations, function, targets, upper, short), search.x, solve=_solve)
    status = jnp.where(short.any(), Status.AT_UPPER_BOUND, Status.CONVERGED)
    status = jnp.where(search.error <= 10 * default_tolerance(), status, Status.NOT_CONVERGED)
    return Root(x, search.error, status.astype(jnp.int8), search.steps, None)


def _equations(function: Function, targets: Vector, upper: Vector, short: Bool[Array, " target"], x: Vector) -> Vector:
    scale = lax.stop_gradient(jnp.where(targets > 0, targets, 1.0))
    return jnp.where(short, x - upper, (function(x) - targets) / scale)


def _solve(jacobian: Float[Array, "target target"], values: Vector) -> Vector:
    """A multiplier with nothing to act on is left where it is."""
    idle, identity = jnp.diag(jacobian) == 0, jnp.eye(values.size)
    system = jnp.where(idle[:, None] | idle, identity, jacobian * (1 + _ridge() * identity))
    return jnp.linalg.solve(system, jnp.where(idle, 0.0, values))


class _Search(NamedTuple):
    x: Vector
    outputs: Vector
    error: Scalar
    held: Bool[Array, " target"]
    """Multipliers that the last Newton step tried to take through their bound."""
    steps: Int[Array, ""]


def _ridge() -> float:
    """Keeps the Jacobian regular where targets overlap."""
    return 100 * float(jnp.finfo(jnp.result_type(float)).eps)


def _search(function: Function, targets: Vector, upper: Vector, guess: Vector | float) -> _Search:
    """Rescale each multiplier by its own shortfall while that works well, and finish by Newton's method.

    Rescaling needs no Jacobian, and converges fast unless the outputs compete strongly or overlap.
    """
    is_open, tolerance = targets > 0, default_tolerance()
    inverse_targets = divide(1.0, targets)

    def visit(x: Vector, last: _Search) -> _Search:
        outputs = function(x)
        excess = (outputs - targets) * inverse_targets
        error = jnp.max(jnp.where(x >= upper, jnp.maximum(excess, 0.0), jnp.abs(excess)))
        return _Search(x, outputs, error, last.held, last.steps + 1)

    def rescale(carry: tuple[_Search, Vector, Vector]) -> tuple[_Search, Vector, Vector]:
        search, last_wanted, last_move = carry
        wanted = jnp.where(
            is_open, jnp.minimum(divide(search.x * targets, search.outputs, otherwise=upper), upper), 0.0
        )
        move = divide(wanted, search.x, otherwise=1.0) - 1
        # Anderson's extrapolation from the last two moves removes the slowest part of the error.
        turn = move - last_move
        stretch = jnp.where(search.steps > 0, divide(jnp.sum(move * turn), jnp.sum(turn**2)), 0.0)
        x = jnp.clip(wanted - stretch * (wanted - last_wanted), wanted / 2, jnp.minimum(2 * wanted, upper))
        return visit(jnp.where(wanted < upper, x, wanted), search), wanted, move

    def gaining(search: _Search) -> Bool[Array, ""]:
        return unfinished(search) & ((search.error < 0.4**search.steps) | (search.steps < 6))

    def newton(search: _Search) -> _Search:
        x, outputs = search.x, search.outputs
        at_bound, acts = x >= upper, is_open & (outputs > 0)
        excess = jnp.log(jnp.where(acts, outputs * inverse_targets, 1.0))
        free = acts & ~search.held & ~(at_bound & (excess <= 0))
        elasticity = divide(jax.jacfwd(function)(x) * x, outputs[:, None])
        step = -_solve(jnp.where(free[:, None], elasticity, 0.0), excess)

        # Stop at the first bound in the way. One that blocks the step outright is held for another try.
        blocked = at_bound & (step > 0)
        room = jnp.where(free & (step > 0), jnp.log(divide(upper, x, otherwise=1.0)) / step, jnp.inf)
        length = jnp.minimum(jnp.minimum(room.min(), 1.0), _LONGEST_STEP / jnp.abs(step).max())
        moved = jnp.where((room <= length) | (is_open & ~acts), upper, jnp.minimum(x * jnp.exp(length * step), upper))
        return visit(moved, search._replace(held=blocked.any() & (search.held | blocked)))

    def unfinished(search: _Search) -> Bool[Array, ""]:
        return (search.error > tolerance) & (search.steps < _MAX_STEPS)

    start, unknown = jnp.where(is_open, jnp.minimum(guess, upper), 0.0), jnp.asarray(jnp.inf, dtype=float)
    search = visit(start, _Search(start, start, unknown, jnp.zeros(start.shape, bool), jnp.int32(-1)))
    search = lax.while_loop(lambda carry: gaining(carry[0]), rescale, (search, start, start))[0]
    return lax.while_loop(unfinished, newton, search)
