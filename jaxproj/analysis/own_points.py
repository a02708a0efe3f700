"""A reference point of the user's own: the level at which a projection meets a condition, or is at its best."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxproj.analysis.risk_levels import Level
from jaxproj.errors import InputError
from jaxproj.model.parameters import parameter
from jaxproj.model.result import Projection
from jaxproj.numerics.arrays import Numbers, Scalar, divide, is_traced, with_fields
from jaxproj.numerics.printing import brief
from jaxproj.numerics.roots import Status, find_root, graver, has_failed
from jaxproj.runtime.progress import as_job
from jaxproj.runtime.staging import staged

Projector = Callable[[Scalar], Projection]
Summary = Callable[[Projection], Scalar]

_GRID = 9  # levels tried across the range, to bracket the answer
_RESAMPLES = 200


@as_job("solving for a level")
def level_where(condition: Summary, run_at: Projector, *, upper: Numbers, lower: Numbers = 0.0) -> Level:
    """The lowest level from `lower` to `upper` at which a `condition` on a projection is zero.

    It has derivatives by whatever the two functions close over. Its Monte Carlo error comes from resampling the
    replicates. `monotone` is false if the condition is met again at a higher level.

    Nine levels across the range bracket the answer, and one beyond the range has the `status` of that bound.

    Args:
        condition: One number from a projection, continuous in the level. For a risk, take the `smoothed` probability.
        run_at: The projection at a level, such as an F or a catch, always with the same key.

    >>> import jaxproj as jp
    >>> stock = jp.Stock(numbers=[100], natural_mortality=0.2, weight=1, maturity=1, selectivity=1)
    >>> run_at = lambda f: jp.project(stock, jp.harvest.ConstantF(f), jp.recruitment.Constant(0), years=2)
    >>> print(f"{level_where(lambda run: run.ssb[0, 1] - 50, run_at, upper=2).value:.4f}")
    0.4931
    """
    return _level(*_prepared(condition, run_at, lower, upper), is_peak=False)


@as_job("searching for the best level")
def best_level(objective: Summary, run_at: Projector, *, upper: Numbers, lower: Numbers = 0.0) -> Level:
    """The level from `lower` to `upper` at which a smooth `objective` of a projection is highest.

    It is otherwise like `level_where`. `monotone` is false if the objective has several peaks.
    """
    return _level(*_prepared(objective, run_at, lower, upper), is_peak=True)


def _prepared(summary: Summary, run_at: Projector, lower: Numbers, upper: Numbers) -> tuple[Any, Any, Array]:
    """The two functions, traced so that all that they close over is an argument; and the levels to try first."""
    ends = parameter("lower", lower, lower=-jnp.inf), parameter("upper", upper, lower=-jnp.inf)
    if not is_traced(ends) and float(ends[0]) >= float(ends[1]):
        raise InputError(f"expected a level above the lower one, {lower}", field="upper")

    def projected(level: Scalar) -> Projection:
        if not isinstance(run := run_at(level), Projection):
            raise InputError(f"expected it to return a projection, got {brief(run)}", field="run_at")
        return with_fields(run, end=None)

    def number(run: Projection) -> Scalar:
        if (value := jnp.asarray(summary(run), float)).shape:
            raise InputError(f"expected one number from the projection, got shape {value.shape}; take a mean")
        return value

    project = staged(projected, jnp.zeros(()))
    return staged(number, jax.eval_shape(project, jnp.zeros(()))), project, jnp.linspace(*ends, _GRID)


@functools.partial(jax.jit, static_argnames="is_peak")
def _level(summary: Summary, project: Projector, grid: Float[Array, " level"], *, is_peak: bool) -> Level:
    fixed_summary, fixed_project, fixed_grid = lax.stop_gradient((summary, project, grid))
    values = lax.map(lambda level: fixed_summary(fixed_project(level)), fixed_grid)
    (first, last), sign, is_only = _around_peak(values) if is_peak else _around_crossing(values)
    spread = jnp.ptp(values) / (fixed_grid[-1] - fixed_grid[0] if is_peak else 1.0)

    def equation(summary: Summary, project: Projector, level: Scalar) -> Scalar:
        """What rises through zero at the answer."""
        if is_peak:
            return -jax.jvp(lambda x: summary(project(x)), (level,), (jnp.ones(()),))[1]
        return sign * summary(project(level))

    guess = (fixed_grid[first] + fixed_grid[last]) / 2
    rising = functools.partial(equation, summary, project)
    root = find_root(rising, lower=grid[first], upper=grid[last], guess=guess, scale=spread)

    # To first order, other replicates would move the answer by their equation's value there, over its slope.
    answer, one = lax.stop_gradient(root.value), jnp.ones(())
    _, slope = jax.jvp(lambda level: equation(fixed_summary, fixed_project, level), (answer,), (one,))
    run, change = jax.jvp(fixed_project, (answer,), (one,))

    def resampled(key: PRNGKeyArray) -> Scalar:
        if is_peak:
            return jax.jvp(lambda run: fixed_summary(_resampled(run, key)), (run,), (change,))[1]
        return fixed_summary(_resampled(run, key))

    scatter = lax.map(resampled, jax.random.split(jax.random.key(0), _RESAMPLES)).std(ddof=1)
    error = jnp.where(root.status == Status.CONVERGED, divide(scatter, jnp.abs(slope), otherwise=jnp.inf), 0.0)
    failure = jnp.max(jnp.where(has_failed(run.status), run.status, 0))
    status = graver(graver(root.status, failure), jnp.where(jnp.isfinite(values).all(), 0, Status.NOT_CONVERGED))
    return Level(root.value, error, status, is_only)


def _around_crossing(values: Float[Array, " level"]) -> tuple[tuple[Array, Array], Scalar, Bool[Array, ""]]:
    """The first interval with a zero, or else the end nearer to one; and the sign that makes the values rise."""
    crosses = (values[:-1] * values[1:] < 0) | (values[:-1] == 0)
    is_below_range = ~crosses.any() & (jnp.abs(values[0]) < jnp.abs(values[-1]))
    first = jnp.where(crosses.any(), jnp.argmax(crosses), jnp.where(is_below_range, 0, len(values) - 2))
    sign = jnp.where((values[0] > 0) ^ is_below_range, -1.0, 1.0)
    return (first, first + 1), sign, crosses.sum() <= 1


def _around_peak(values: Float[Array, " level"]) -> tuple[tuple[Array, Array], Scalar, Bool[Array, ""]]:
    best, rises = jnp.argmax(values), jnp.diff(values) > 1e-9 * jnp.ptp(values)
    ends = jnp.maximum(best - 1, 0), jnp.minimum(best + 1, len(values) - 1)
    return ends, jnp.ones(()), ~jnp.any(rises[1:] & ~rises[:-1])


def _resampled(run: Projection, key: PRNGKeyArray) -> Projection:
    """Each member's replicates drawn with replacement; or the members themselves, if each has only one."""
    members, replicates = (1, *run.ssb.shape[:-1])[-2:]
    if run.weights is None:
        picks = jax.random.randint(key, (replicates,), 0, replicates)
    elif replicates > 1:
        picks = jnp.arange(members)[:, None], jax.random.randint(key, (members, replicates), 0, replicates)
    else:
        picks = jax.random.randint(key, (members,), 0, members)
        weights = run.weights[picks]
        return with_fields(jax.tree.map(lambda x: x[picks], run), weights=weights / weights.sum())
    return with_fields(jax.tree.map(lambda x: x[picks], with_fields(run, weights=None)), weights=run.weights)
