"""Tuning a harvest rule by gradient, under a limit on risk."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import ArrayLike, PRNGKeyArray

from jaxproj.analysis.risk import BANDWIDTH, Below, Probability, probability
from jaxproj.errors import InputError, SolveError, unknown, warn
from jaxproj.model.harvest.rule import Rule, check_rule
from jaxproj.model.members import Ensemble
from jaxproj.model.naming import named_leaves
from jaxproj.model.parameters import parameter
from jaxproj.model.projection import project
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.result import Projection
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, Scalar, checked, whole
from jaxproj.numerics.optimise import Optimiser, Optimum, Vector, minimise
from jaxproj.numerics.roots import Status
from jaxproj.runtime.programs import compiled

if TYPE_CHECKING:
    import pandas as pd

Bounds = Mapping[str, tuple[Numbers, Numbers]]

_PENALTY = 3.0  # the weight on squared excess log risk. It sets the pace of the search, and not its answer
_NEAR = 0.05  # two aims this close in log risk have optima that a straight line joins well
_ROUNDS = 20
_BISECTIONS = 16


class MeanCatch(eqx.Module):
    """The mean yearly catch, less `variation` times its mean absolute change from one year to the next."""

    variation: Scalar

    def __init__(self, *, variation: Numbers = 0.0) -> None:
        self.variation = parameter("variation", variation)

    def __call__(self, run: Projection) -> Scalar:
        change = jnp.abs(jnp.diff(run.catch)).sum(axis=-1) / max(len(run.years) - 1, 1)
        by_member = (run.catch.mean(axis=-1) - self.variation * change).mean(axis=-1)
        return by_member if run.weights is None else jnp.sum(run.weights * by_member)


class TunedRule(eqx.Module):
    """A tuned rule, and how it does on random numbers that the tuning never saw."""

    rule: Rule
    parameters: dict[str, Any]
    at_bound: dict[str, Any]
    limit: float | None
    objective: float
    risk: Probability | None
    run: Projection
    """The projection behind `objective` and `risk`."""
    tuning_objective: float
    tuning_risk: float | None
    """These two are on the random numbers used for tuning, to which the rule is partly fitted."""
    converged: bool

    def __repr__(self) -> str:
        parts = [f"{name}={np.array2string(np.asarray(x), precision=4)}" for name, x in self.parameters.items()]
        parts.append(f"objective={self.objective:.6g}")
        if self.risk is not None:
            parts.append(f"risk={self.risk.value:.3g} ± {self.risk.standard_error:.2g}")
        return f"TunedRule({', '.join(parts)}, {'converged' if self.converged else 'NOT CONVERGED'})"


def tune(
    stock: Stock | Ensemble,
    rule: Rule,
    recruitment: Recruitment,
    *,
    bounds: Bounds,
    years: int,
    replicates: int = 1000,
    key: PRNGKeyArray | None = None,
    objective: Callable[[Projection], Scalar] | None = None,
    risk: Below | None = None,
    limit: float = 0.05,
    check_replicates: int | None = None,
    bandwidth: float = BANDWIDTH,
    starts: int = 32,
    optimiser: Optimiser | None = None,
    tolerance: float = 1e-3,
    max_steps: int = 100,
    **options: Any,
) -> TunedRule:
    """Find the parameters of a rule that maximise an objective, with a risk at most `limit`.

    Gradients come from the smoothed risk, and the limit is imposed on the exact one. It is an error if
    no parameters are found that meet it.

    Args:
        bounds: The lowest and highest value of each parameter to tune, by a name from `parameters`, or
            its last part if that is unique. All others are frozen.
        objective: A function of a `Projection`, to maximise. Default: `MeanCatch()`.
        risk: The event to keep rare. Without one there is no limit.
        check_replicates: How many new replicates judge the answer. Default: `replicates`.
        bandwidth: That of the smoothed risk, as in `probability`.
        starts: How many points across the bounds compete with the rule as given to start the search.
        optimiser: Any Optax optimiser, which sees each range as 0 to 1. Default: L-BFGS.
        tolerance: The gradient at which to stop: the share of the objective gained across a whole range.
        max_steps: For each run of the optimiser.
        **options: For `project`, as are `years`, `replicates` and `key`.
    """
    check_rule(rule)
    if risk is not None and not isinstance(risk, Below):
        raise InputError(f"expected an event, such as Below(ssb_limit), got {risk!r:.60}", field="risk")
    limit = float(checked("limit", limit, positive=True, upper=1.0))
    replicates = whole("replicates", replicates, lower=1)
    check = replicates if check_replicates is None else whole("check_replicates", check_replicates, lower=1)
    ranges = _ranges(rule, bounds)
    settings = {"years": years, "replicates": replicates, "key": key} | options
    goal = MeanCatch() if objective is None else objective
    problem = _Problem(stock, rule, recruitment, ranges, goal, risk, bandwidth, settings)

    trials = [_try(problem, x) for x in _starts(problem, whole("starts", starts, lower=0))]
    if not (trials := [trial for trial in trials if math.isfinite(trial.objective)]):
        raise SolveError("the objective is not finite anywhere that was tried within the bounds")
    search = {"optimiser": optimiser, "tolerance": tolerance, "max_steps": whole("max_steps", max_steps, lower=1)}
    best, converged = _search(problem, trials, limit, search)
    if best.risk > limit:
        raise SolveError(
            f"no parameters within the bounds were found with a risk of at most {limit:g}; the lowest was "
            f"{best.risk:.3g}. Widen the bounds, or check that the stock can meet the limit with no fishing."
        )

    fresh = problem._replace(settings=settings | {"replicates": range(replicates, replicates + check)})
    tuned, (value, chance, run) = problem.rule_at(best.x), _judge(fresh, best.x)
    leaves, shares = jax.tree.leaves(tuned), problem.shares(best.x)
    return TunedRule(
        rule=tuned,
        parameters={each.name: np.asarray(leaves[each.leaf])[()] for each in ranges},
        at_bound={each.name: np.isin(share, (0, 1))[()] for each, share in zip(ranges, shares, strict=True)},
        limit=None if risk is None else limit,
        objective=float(value),
        risk=chance,
        run=run,
        tuning_objective=best.objective,
        tuning_risk=None if risk is None else best.risk,
        converged=converged and not np.any(np.asarray(run.status) == Status.NOT_CONVERGED),
    )


def trade_off(
    stock: Stock | Ensemble,
    rule: Rule,
    recruitment: Recruitment,
    *,
    risk: Below,
    limits: Sequence[float] = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5),
    **options: Any,
) -> "pd.DataFrame":
    """Tune a rule at each of several risk `limits`, with the other arguments of `tune`.

    The columns are `limit, objective, risk, risk_standard_error, converged`, all on new random numbers,
    and the parameters. A limit that cannot be met is left out, with a warning.
    """
    import pandas as pd

    rows = []
    for limit in np.unique(checked("limits", limits, positive=True, upper=1.0)).tolist():
        try:
            tuned = tune(stock, rule, recruitment, risk=risk, limit=limit, **options)
        except SolveError as error:
            warn(str(error), field="limits")
            continue
        chance: Any = tuned.risk
        row = limit, tuned.objective, float(chance.value), float(chance.standard_error), tuned.converged
        rows.append(dict(zip(("limit", "objective", "risk", "risk_standard_error", "converged"), row, strict=True)))
        rows[-1] |= tuned.parameters
        rule = tuned.rule
    if not rows:
        raise SolveError("none of the risk limits can be met within the bounds")
    return pd.DataFrame(rows)


def parameters(rule: Rule) -> dict[str, Any]:
    """The parameters of a rule that can be tuned, by name.

    >>> import jaxproj as jp
    >>> list(parameters(jp.harvest.Sloped(0.3, trigger=500)))
    ['Sloped.f', 'Sloped.trigger', 'Sloped.alpha']
    """
    return {name: leaf for name, leaf in named_leaves(rule) if eqx.is_array_like(leaf) and not isinstance(leaf, bool)}


class _Range(NamedTuple):
    name: str
    leaf: int
    lower: Any
    upper: Any


class _Problem(NamedTuple):
    """A point `x` of the search holds each tuned value as a share of its range."""

    stock: Stock | Ensemble
    rule: Rule
    recruitment: Recruitment
    ranges: tuple[_Range, ...]
    objective: Callable[[Projection], Scalar]
    risk: Below | None
    bandwidth: Numbers
    settings: dict[str, Any]

    def shares(self, x: Vector) -> list[Any]:
        return ravel_pytree([jnp.zeros(each.lower.shape) for each in self.ranges])[1](x)

    def rule_at(self, x: Vector) -> Rule:
        leaves, structure = jax.tree.flatten(self.rule)
        for each, share in zip(self.ranges, self.shares(x), strict=True):
            leaves[each.leaf] = (1 - share) * each.lower + share * each.upper
        return jax.tree.unflatten(structure, leaves)


class _Trial(NamedTuple):
    x: Any
    objective: float
    risk: float
    smoothed: float


def _ranges(rule: Rule, bounds: Bounds) -> tuple[_Range, ...]:
    known, places = parameters(rule), [name for name, _ in named_leaves(rule)]
    if not isinstance(bounds, Mapping) or not bounds:
        raise InputError(f"expected a lowest and a highest value for some of {', '.join(known)}", field="bounds")
    ranges: dict[str, _Range] = {}
    for asked, ends in bounds.items():
        matches = [name for name in known if asked in (name, name.partition(".")[2])]
        if len(matches) != 1:
            problem = f"{asked!r} could be {' or '.join(matches)}" if matches else unknown("parameter", asked, known)
            raise InputError(problem, field="bounds")
        name, field = matches[0], f"bounds of {asked}"
        shape, values = (
            np.shape(known[name]),
            [checked(field, end, lower=-np.inf) for end in np.array(ends, object, ndmin=1)],
        )
        if len(values) != 2 or any(v.shape not in ((), shape) for v in values) or np.any(values[0] > values[1]):
            raise InputError(f"expected a lowest and then a highest value, got {ends!r:.60}", field=field)
        if name in ranges:
            raise InputError(f"{name} is named twice", field="bounds")
        ranges[name] = _Range(name, places.index(name), *(np.broadcast_to(value, shape) for value in values))
    return tuple(ranges.values())


def _starts(problem: _Problem, count: int) -> np.ndarray:
    """The rule as given, two opposite corners, and points spread evenly by multiples of irrational steps."""
    leaves = jax.tree.leaves(problem.rule)
    given = np.concatenate(
        [
            np.ravel((leaves[r.leaf] - r.lower) / np.where(r.upper > r.lower, r.upper - r.lower, 1))
            for r in problem.ranges
        ]
    )
    ratio = 2.0
    for _ in range(50):  # the golden ratio, generalised to this many dimensions
        ratio = (1 + ratio) ** (1 / (given.size + 1))
    spread = (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1, given.size + 1))) % 1
    return np.vstack([np.clip(given, 0, 1), *([np.zeros(given.size), np.ones(given.size)] if count else []), spread])


@compiled
def _judge(problem: _Problem, x: Any) -> tuple[Scalar, Probability | None, Projection]:
    run = project(problem.stock, problem.rule_at(x), problem.recruitment, **problem.settings)
    value = jnp.asarray(problem.objective(run), dtype=float)
    if value.ndim:
        raise InputError(f"expected it to return one number, got shape {value.shape}", field="objective")
    return value, None if problem.risk is None else probability(run, problem.risk, bandwidth=problem.bandwidth), run


def _try(problem: _Problem, x: Any) -> _Trial:
    value, chance, run = _judge(problem, np.asarray(x))
    if np.any(np.asarray(run.f) < 0):
        raise InputError("some values within them give a negative F", field="bounds")
    # Rounded, so that a count of exactly the limit meets it.
    risks = (0.0, 0.0) if chance is None else (round(float(chance.value), 7), float(chance.smoothed))
    return _Trial(np.asarray(x), float(value), *risks)


@compiled
def _descend(problem: _Problem, start: Vector, scale: ArrayLike, aim: ArrayLike, search: dict[str, Any]) -> Optimum:
    def loss(x: Vector) -> Scalar:
        value, chance, _ = _judge(problem, x)
        excess = 0.0 if chance is None else jnp.log(jnp.maximum(chance.smoothed / jnp.exp(aim), 1))
        return _PENALTY * excess**2 / 2 - value / scale

    return minimise(loss, start, lower=0.0, upper=1.0, **search)


def _search(problem: _Problem, trials: list[_Trial], limit: float, search: dict[str, Any]) -> tuple[_Trial, bool]:
    """The best point that meets the limit, or else the safest, and whether the search converged.

    Penalising smoothed log risk above any `aim` gives an optimum on the trade-off curve. As in the method
    of multipliers the aim then moves, here by how far the exact risk is from the limit.
    """

    def rank(trial: _Trial) -> tuple[float, float, float]:
        return (-trial.risk, -trial.smoothed, trial.objective) if trial.risk > limit else (0, 0, trial.objective)

    trial, aim = max(trials, key=rank), math.log(limit)
    scale = float(np.median([abs(each.objective) for each in trials])) or 1.0
    sides: dict[bool, tuple[float, _Trial, bool]] = {}  # the latest round on each side of the limit
    for _ in range(_ROUNDS):
        optimum = _descend(problem, trial.x, scale, aim, search)
        trials.append(trial := _try(problem, optimum.parameters))
        sides[safe := trial.risk <= limit] = aim, trial, bool(optimum.converged)
        if safe and trial.smoothed <= math.exp(aim):  # the limit does not bind
            return max(trials, key=rank), bool(optimum.converged)
        if len(sides) == 1:
            aim += (1 if safe else -1) * min(max(abs(math.log(limit / (trial.risk or 1e-9))), 0.9 * _NEAR), 1)
        elif abs(sides[True][0] - sides[False][0]) > _NEAR:
            aim = (sides[True][0] + sides[False][0]) / 2
        else:
            ends = {side: each[1] for side, each in sides.items()}
            for _ in range(_BISECTIONS):
                trials.append(trial := _try(problem, (ends[True].x + ends[False].x) / 2))
                ends[trial.risk <= limit] = trial
            return max(trials, key=rank), sides[True][2] and sides[False][2]
    return max(trials, key=rank), False
