"""Tuning as a search of the unit box: how a point is scored by projection, and which method looks for the best.

- The penalty method maximises the objective less a penalty on smoothed log risk above an aim. The aim moves until two
  nearby optima lie either side of the limit in exact risk, and bisection between them ends it.
- SLSQP works on the smoothed risks, shifted to match the exact ones. It stops at a kink, so straight steps of five
  lengths along the slopes follow it. After each move, Newton steps bring the exact risks within their limits.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypedDict

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float

from jaxproj.analysis import constrained
from jaxproj.analysis.constrained import Limits, Point, Tried
from jaxproj.analysis.controls import Parameters
from jaxproj.analysis.events import Event
from jaxproj.analysis.projection import simulate
from jaxproj.analysis.references import References
from jaxproj.analysis.risk import Probability, probabilities
from jaxproj.errors import InputError, SolveError
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.loop import Saver
from jaxproj.model.result import Projection
from jaxproj.model.simulation import Simulation
from jaxproj.numerics.arrays import AnyArray, Scalar
from jaxproj.numerics.optimise import Optimiser, Optimum, Vector, minimise
from jaxproj.runtime.programs import compiled
from jaxproj.runtime.progress import track

_PENALTY = 3.0  # the weight on squared excess log risk. It sets the pace of the search, and not its answer
_MOST_FORWARD = 8  # parameters, up to which forward derivatives are quicker than reverse ones


class Range(NamedTuple):
    """The bounds of one tuned parameter, in its shape."""

    lower: AnyArray
    upper: AnyArray


class SearchOptions(TypedDict):
    optimiser: Optimiser | None
    tolerance: float
    max_steps: int


class Problem(NamedTuple):
    """What is tuned, and to what end. A point `x` of the search holds each tuned value as a share of its range."""

    simulation: Simulation
    rule: Parameters
    ranges: list[Range]
    objective: Callable[[Projection], Scalar]
    risks: tuple[Event, ...]
    targets: tuple[Event, ...]
    bandwidth: Scalar
    references: References
    measures: dict[str, str]
    savers: dict[str, Saver]
    method: str

    def shares(self, x: Float[AnyArray, " parameter"]) -> list[Array]:
        """Split a point into an array for each parameter."""
        _, unravel = ravel_pytree([jnp.zeros(lower.shape) for lower, _ in self.ranges])
        return unravel(x)  # pyright: ignore[reportArgumentType]  (it takes NumPy's arrays too)

    def rule_at(self, x: Float[AnyArray, " parameter"]) -> Rule:
        pairs = zip(self.shares(x), self.ranges, strict=True)
        return self.rule([(1 - share) * lower + share * upper for share, (lower, upper) in pairs])

    def as_risks(self, chances: Sequence[Any]) -> list[Any]:
        """Turn the probabilities of the risks and then the targets into risks: a target's is that of missing it."""
        return [*chances[: len(self.risks)], *(1 - chance for chance in chances[len(self.risks) :])]


class Score(NamedTuple):
    """How the rule at one point performs."""

    objective: Scalar
    chances: list[Probability]
    """The probabilities of the risks, and then of the targets."""
    run: Projection


def find_best(problem: Problem, limits: Limits, starts: int, options: SearchOptions) -> tuple[Tried, bool]:
    """The best point that meets the `limits`, and whether the search converged. It is an error if none does."""
    try_at = functools.partial(try_point, problem)
    points = list(constrained.starts(_point_of_rule(problem), starts))
    tried = _with_finite_objective([try_at(x) for x in track(points, "starting points")])
    if not tried:
        raise SolveError("the objective is not finite anywhere that was tried within the bounds")
    scale = float(np.median([abs(point.objective) for point in tried])) or 1.0

    def descend(start: Point, aim: float) -> tuple[Point, bool]:
        optimum = _minimise_penalised(problem, start, scale, aim, options)
        return np.asarray(optimum.parameters), bool(optimum.converged)

    if problem.method == "penalty":
        converged = constrained.by_penalty(tried, limits, try_at, descend)
    else:
        converged = constrained.by_sqp(tried, limits, try_at, scale, options["tolerance"], options["max_steps"])
    best = max(_with_finite_objective(tried), key=limits.rank)
    if limits.miss(best.risks):
        raise SolveError(_why_none_was_found(problem, limits, best))
    return best, converged


def try_point(problem: Problem, x: Point) -> Tried:
    """Score a point, in the form that the searches on the host take."""
    result, slopes = jax.device_get(score(problem, np.asarray(x)))
    if np.any(result.run.f < 0):
        raise InputError("some values within them give a negative F", field="bounds")
    exact = problem.as_risks([float(chance.value) for chance in result.chances])
    smoothed = problem.as_risks([float(chance.smoothed) for chance in result.chances])
    # Rounded, so that a count of exactly the limit meets it.
    return Tried(np.asarray(x), float(result.objective), np.round(exact, 7), np.array(smoothed), slopes)


@compiled
def score(problem: Problem, x: Float[AnyArray, " parameter"]) -> tuple[Score, Float[Array, "1+risk parameter"] | None]:
    """A point's score and, for SQP, the slopes there. With both in one program, SQP compiles no other."""
    if problem.method == "penalty":
        return _evaluate(problem, x)[1], None
    jacobian = jax.jacfwd if x.size <= _MOST_FORWARD else jax.jacrev
    slopes, result = jacobian(lambda x: _evaluate(problem, x), has_aux=True)(x)
    return result, slopes


def _evaluate(problem: Problem, x: Float[AnyArray, " parameter"]) -> tuple[Float[Array, " 1+risk"], Score]:
    """What is differentiated, which is the objective and then the smoothed risks; and the whole score."""
    run = simulate(problem.simulation, problem.rule_at(x), problem.references, problem.measures, problem.savers)
    objective = jnp.asarray(problem.objective(run), dtype=float)
    if objective.ndim:
        raise InputError(f"expected it to return one number, got shape {objective.shape}", field="objective")
    chances = [chance for chance, _ in probabilities(run, problem.risks + problem.targets, problem.bandwidth)]
    smoothed = problem.as_risks([chance.smoothed for chance in chances])
    return jnp.stack([objective, *smoothed]), Score(objective, chances, run)


@compiled
def _minimise_penalised(
    problem: Problem, start: Point, scale: ArrayLike, aim: ArrayLike, options: SearchOptions
) -> Optimum:
    """Maximise the objective over `scale`, less a penalty on the log of the smoothed risk above `aim`."""

    def loss(x: Vector) -> Scalar:
        values, _ = _evaluate(problem, x)
        excess = jnp.log(jnp.maximum(values[1:] / jnp.exp(aim), 1))
        return _PENALTY * jnp.sum(excess**2) / 2 - values[0] / scale

    return minimise(loss, start, lower=0.0, upper=1.0, **options)


def _point_of_rule(problem: Problem) -> Point:
    """The rule as it was passed in, which may lie outside the box."""
    shares = [
        np.ravel((value - lower) / np.where(upper > lower, upper - lower, 1))
        for value, (lower, upper) in zip(problem.rule.values.values(), problem.ranges, strict=True)
    ]
    return np.concatenate(shares)


def _with_finite_objective(tried: list[Tried]) -> list[Tried]:
    return [point for point in tried if math.isfinite(point.objective)]


def _why_none_was_found(problem: Problem, limits: Limits, best: Tried) -> str:
    wanted = [f"a risk of at most {limit:g}" for limit in limits.most[: len(problem.risks)]]
    if problem.targets:
        wanted.append(f"a probability of {1 - limits.most[-1]:g}")
    nearest = " and ".join(f"{chance:.3g}" for chance in problem.as_risks(best.risks.tolist()))
    message = (
        f"no parameters within the bounds were found with {' and '.join(wanted)}; the nearest was {nearest}. "
        "Widen the bounds, or check that the stock can meet the limit with no fishing."
    )
    if np.any(best.risks < limits.least):
        message += " To accept a higher probability of the target, set at_least."
    return message
