"""Solving for several multipliers at once, each of which depends on the others."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, Int

from jaxproj.numerics.arrays import Flag, Scalar, divide, dot, is_statically_true, solve_dominant
from jaxproj.numerics.implicit import implicit, search_for
from jaxproj.numerics.roots import default_tolerance
from jaxproj.numerics.tracing import until_all_finish
from jaxproj.runtime.staging import staged

Vector = Float[Array, " target"]
Function = Callable[[Vector], Vector]

_PATIENCE = 5  # moves before each is expected to gain
_USUAL_MOVES = 6
_MAX_STEPS = 200
_LONGEST_STEP = 3.0  # in the log of a multiplier
_LEAST_ELASTICITY = 1e-4


class Balance(NamedTuple):
    """The answer of `balance`."""

    value: Vector
    held_down: Bool[Array, " target"]
    """Which multipliers would be higher, but for their bound."""
    failed: Bool[Array, " target"]
    """Which multipliers the search did not find."""


def balance(wanted: Function, upper: Vector, guess: Vector, *, needed: Flag = np.True_) -> Balance:
    """Find the multipliers x = min(wanted(x), upper), none of them negative. Derivatives are implicit.

    `wanted(x)` is what each would have to be if the others, and its own effect per unit, stayed as they
    are at x: for a catch, the amount over the catch per unit of effort. Where the search is not `needed`
    it is skipped, and the answer is the guess.

    >>> solution = balance(lambda x: jnp.array([0.1, 0.9]) * (1 + x.sum()), jnp.ones(2), jnp.ones(2))
    >>> print(solution.value.round(4), solution.held_down)
    [0.2222 1.    ] [False  True]
    """
    wanted = staged(wanted, upper)
    usual_moves = _USUAL_MOVES if is_statically_true(needed) else 0
    search, failed = search_for(_search, wanted, upper, guess, needed, usual_moves)
    held_down = search.wanted > upper
    x = implicit(Partial(_equations, wanted, upper, held_down), search.x, solve=_solve)
    return Balance(x, held_down, failed)


def _equations(wanted: Function, upper: Vector, held_down: Bool[Array, " target"], x: Vector) -> Vector:
    return x - jnp.where(held_down, upper, wanted(x))


def _solve(jacobian: Float[Array, "target target"], values: Vector) -> Vector:
    """A ridge keeps the system regular where targets overlap."""
    ridge = 100 * float(jnp.finfo(values.dtype).eps)
    return solve_dominant(jacobian + ridge * jnp.eye(values.size), values)


class _Search(NamedTuple):
    x: Vector
    wanted: Vector


class _Move(NamedTuple):
    """Where to look next, and what the last look showed."""

    x: Vector
    wanted: Vector
    gap: Vector
    is_near: Bool[Array, " target"]
    """Whether `x` is within the tolerance, going by how fast the gaps have shrunk."""
    steps: Int[Array, ""]


def _gap(search: _Search, upper: Vector) -> Vector:
    """How far each multiplier is from where it should be, as a share of the larger."""
    aim = jnp.minimum(search.wanted, upper)
    return (aim - search.x) / (jnp.maximum(aim, search.x) + jnp.finfo(upper.dtype).tiny)


def _search(
    function: Function, upper: Vector, guess: Vector, needed: Flag, usual_moves: int
) -> tuple[_Search, Bool[Array, " target"]]:
    """Move each multiplier to where it is wanted while that works well, and finish by Newton's method.

    Moving needs no Jacobian, and converges fast unless the targets compete strongly or overlap.
    """
    tolerance = default_tolerance()

    def gaining(move: _Move) -> Bool[Array, " target"]:
        return ~move.is_near & (jnp.abs(move.gap) < 0.4 ** (move.steps - _PATIENCE))

    def advance(last: _Move) -> _Move:
        wanted = function(last.x)
        aim, gap = jnp.minimum(wanted, upper), _gap(_Search(last.x, wanted), upper)
        # Anderson's extrapolation from the last two moves removes the slowest part of the error.
        turn = gap - last.gap
        stretch = jnp.where(last.steps > 0, dot(gap, turn) / (dot(turn, turn) + (tolerance / 100) ** 2), 0.0)
        x = aim - stretch * (aim - jnp.minimum(last.wanted, upper))
        x = jnp.where(aim < upper, jnp.clip(x, aim / 2, jnp.minimum(2 * aim, upper)), aim)
        size = jnp.abs(gap)
        is_near = (size <= tolerance) | ((size <= 100 * tolerance) & (size**2 <= tolerance * jnp.abs(last.gap)))
        return _Move(x, wanted, gap, is_near, last.steps + 1)

    def is_far(search: _Search, steps: Int[Array, ""], within: float) -> Bool[Array, " target"]:
        return ~jnp.where(steps == 0, move.is_near, jnp.abs(_gap(search, upper)) <= within)

    def unfinished(carry: tuple[_Search, _Step, Int[Array, ""]]) -> Bool[Array, ""]:
        search, _, steps = carry
        return is_far(search, steps, tolerance).any() & (steps < _MAX_STEPS) & ~jnp.isnan(search.x).any()

    def newton(carry: tuple[_Search, _Step, Int[Array, ""]]) -> tuple[_Search, _Step, Int[Array, ""]]:
        _, step, steps = carry
        slopes, wanted = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(step.x)
        here = _Search(step.x, wanted)
        return here, _newton_step(here, slopes, upper, step), steps + 1

    start = jnp.minimum(guess, upper)
    zero, no_steps = jnp.zeros_like(start), jnp.int32(0)
    is_skipped = jnp.full(start.shape, ~jnp.asarray(needed))
    move = until_all_finish(gaining, advance, _Move(start, start, zero, is_skipped, no_steps), usual_moves)
    step = _Step(move.x, zero, jnp.zeros(start.shape, bool), jnp.asarray(_LONGEST_STEP, start.dtype))
    search, _, steps = lax.while_loop(unfinished, newton, (_Search(move.x, move.wanted), step, no_steps))
    return search, is_far(search, steps, 10 * tolerance)


class _Step(NamedTuple):
    x: Vector
    """Where the step leads."""
    direction: Vector
    held: Bool[Array, " target"]
    """The multipliers that the step tried to take through their bound."""
    reach: Scalar
    """The longest that the step was allowed to be."""


def _newton_step(search: _Search, slopes: Float[Array, "target target"], upper: Vector, last: _Step) -> _Step:
    """Newton's step in the logs of the multipliers, cut short at the first bound in its way."""
    x, wanted, identity = search.x, search.wanted, jnp.eye(search.x.size)
    at_bound, in_range = x >= upper, (x > 0) & (wanted > 0) & (wanted < jnp.inf)
    excess = jnp.log(jnp.where(in_range, x / wanted, 1.0))
    free = in_range & ~last.held & ~(at_bound & (excess <= 0))
    elasticity = jnp.where(free[:, None] & free, identity - slopes * x / wanted[:, None], identity)
    elasticity = jnp.where(identity > 0, jnp.maximum(elasticity, _LEAST_ELASTICITY), elasticity)
    step = -_solve(elasticity, jnp.where(free, excess, 0.0))

    # Turning back halves the reach, which ends any cycle across a kink.
    reach = jnp.minimum(last.reach * jnp.where(dot(step, last.direction) < 0, 0.5, 1.2), _LONGEST_STEP)
    blocked = at_bound & (step > 0)
    room = jnp.where(free & (step > 0), jnp.log(divide(upper, x, otherwise=1.0)) / step, jnp.inf)
    length = jnp.minimum(jnp.minimum(room.min(), 1.0), reach / jnp.abs(step).max())
    moved = jnp.where(room <= length, upper, x * jnp.exp(length * step))
    moved = jnp.minimum(jnp.where(in_range, moved, wanted), upper)
    return _Step(moved, length * step, blocked.any() & (last.held | blocked), reach)
