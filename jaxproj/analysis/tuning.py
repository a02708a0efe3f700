"""Tuning a harvest rule by gradient, under limits on risk or to a probability."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import ArrayLike, PRNGKeyArray

from jaxproj.analysis import constrained
from jaxproj.analysis.controls import Parameters, parameters
from jaxproj.analysis.events import Event, is_hoped_for, listed, measures_of, needs_one_year_only, one_year_problem
from jaxproj.analysis.performance import mean_change
from jaxproj.analysis.projection import simulate, to_save
from jaxproj.analysis.references import References, check_references
from jaxproj.analysis.risk import BANDWIDTH, Probability, probabilities
from jaxproj.errors import InputError, SolveError, unknown, warn, warn_unused
from jaxproj.model.harvest.rule import Rule, check_rule
from jaxproj.model.loop import Saver
from jaxproj.model.members import Ensemble, count_members
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.result import Projection
from jaxproj.model.simulation import Simulation
from jaxproj.model.stock import Stock
from jaxproj.model.validate import check_values
from jaxproj.numerics.arrays import Numbers, Scalar, checked, is_traced, whole
from jaxproj.numerics.optimise import Optimiser, Optimum, Vector, minimise
from jaxproj.numerics.printing import Printed
from jaxproj.numerics.roots import Status
from jaxproj.runtime.programs import compiled
from jaxproj.runtime.progress import as_job, track

Bounds = Mapping[str, tuple[Numbers, Numbers]]

_LIMIT = 0.05
_PENALTY = 3.0  # the weight on squared excess log risk. It sets the pace of the search, and not its answer
_HIT = 0.005  # how far above a probability still counts as hitting it, unless one replicate weighs more
_MARGIN = 0.002  # of a parameter's range
_FORWARD = 8  # parameters, up to which forward derivatives are the quicker
_ERRORS = 2  # standard errors by which the new replicates may miss a limit without a remark


class MeanCatch(Printed):
    """The mean yearly catch, less `variation` times its mean absolute change from one year to the next."""

    variation: Scalar

    def __init__(self, *, variation: Numbers = 0.0) -> None:
        self.variation = parameter("variation", variation)

    def __call__(self, run: Projection) -> Scalar:
        by_member = (run.catch.mean(axis=-1) - self.variation * mean_change(run.catch)).mean(axis=-1)
        return by_member if run.weights is None else jnp.sum(run.weights * by_member)


class TunedRule(eqx.Module):
    """A tuned rule, and how it does on random numbers that the tuning never saw. A list of risks adds an axis."""

    rule: Rule
    parameters: dict[str, Any]
    at_bound: dict[str, Any]
    limit: Any
    objective: float
    risk: Probability | None
    run: Projection
    """The projection behind `objective`, `risk` and `target`."""
    tuning_objective: float
    tuning_risk: Any
    """These two are on the random numbers used for tuning, to which the rule is partly fitted."""
    converged: bool
    target: Probability | None = None
    """The probability of the event that was to be hit."""
    remarks: tuple[str, ...] = ()
    """Says which parameters are on a bound or idle, and which limits and targets the new random numbers miss."""

    def __repr__(self) -> str:
        def shown(values: Any, digits: int) -> str:
            return np.array2string(np.asarray(values), formatter={"float_kind": lambda x: f"{x:.{digits}g}"})

        parts = [f"{name}={np.array2string(np.asarray(x), precision=4)}" for name, x in self.parameters.items()]
        parts.append(f"objective={self.objective:.6g}")
        for name, chance in {"risk": self.risk, "target": self.target}.items():
            if chance is not None:
                parts.append(f"{name}={shown(chance.value, 3)} ± {shown(chance.standard_error, 2)}")
        return f"TunedRule({', '.join([*parts, 'converged' if self.converged else 'NOT CONVERGED', *self.remarks])})"


@as_job("tuning")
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
    risk: Event | Sequence[Event] | None = None,
    limit: float | Sequence[float] = _LIMIT,
    target: Event | None = None,
    probability: float | None = None,
    at_least: bool = False,
    check_replicates: int | None = None,
    bandwidth: float = BANDWIDTH,
    starts: int = 32,
    method: Literal["penalty", "sqp"] | None = None,
    optimiser: Optimiser | None = None,
    tolerance: float = 1e-3,
    max_steps: int = 100,
    **options: Any,
) -> TunedRule:
    """Find the parameters of a rule that maximise an objective, with each risk at most its `limit`.

    Gradients come from the smoothed probabilities, and the limits are imposed on the exact ones. It is an
    error if no parameters are found that meet them.

    Args:
        bounds: The lowest and highest value of each parameter to tune, by a name from `parameters`, or
            its last part if that is unique. All others are frozen.
        objective: A function of a `Projection`, to maximise. Default: `MeanCatch()`.
        risk: The event to keep rare, or a list of them. Without one there is no limit.
        limit: One for all the risks, or one for each.
        target: An event whose `probability` is to be hit, to within 0.005 above it.
        at_least: Accept any higher probability of the target too, where a risk limit or the objective favours one.
        check_replicates: How many new replicates judge the answer. Default: `replicates`.
        bandwidth: That of the smoothed risk, as in `risk.probability`.
        starts: How many points across the bounds compete with the rule as given to start the search.
        method: `"penalty"`, the default for one risk or none, runs an Optax optimiser on a penalised objective.
            `"sqp"`, the default otherwise, is sequential quadratic programming, which is the quicker with kinks.
        optimiser: For the penalty method, any Optax optimiser. It sees each range as 0 to 1. Default: L-BFGS.
        tolerance: Where to stop: the share of the objective gained across a whole range, or by a round of SQP.
        max_steps: For each run of the optimiser.
        **options: For `project`, as are `years`, `replicates` and `key`.
    """
    check_rule(rule)
    replicates = whole("replicates", replicates, lower=1)
    check = replicates if check_replicates is None else whole("check_replicates", check_replicates, lower=1)
    risks, targets = (() if x is None else listed(x, name) for name, x in (("risk", risk), ("target", target)))
    references, (measures, savers) = check_references(options.pop("references", None)), to_save(options.pop("save", ()))
    simulation, fresh = (
        Simulation([stock], [recruitment], years=years, replicates=some, key=key, **options)
        for some in (replicates, range(replicates, replicates + check))
    )
    calendar = range(simulation.first_year, simulation.first_year + years)
    if any(is_hoped_for(goal) and needs_one_year_only(goal, calendar) for goal in targets):
        raise InputError(one_year_problem(calendar[-1]), field="target")
    problem = _Problem(
        simulation,
        *_ranges(rule, bounds),
        MeanCatch() if objective is None else objective,
        risks,
        targets,
        parameter("bandwidth", bandwidth, positive=True),
        references,
        measures | to_save(measures_of((*risks, *targets)))[0],
        savers,
        _method(method, optimiser, len(risks), len(targets)),
    )
    if not risks:
        warn_unused("no risk is given", limit=limit != _LIMIT, bandwidth=not targets and bandwidth != BANDWIDTH)
    limits = _limits(problem, limit, probability, at_least)
    search = {"optimiser": optimiser, "tolerance": tolerance, "max_steps": whole("max_steps", max_steps, lower=1)}
    best, converged = _search(problem, limits, whole("starts", starts, lower=0), search)

    try:
        check_values(problem.rule_at(np.clip(best.x, _MARGIN, 1 - _MARGIN)))
    except InputError as error:
        raise InputError(f"the best values within them are not a possible rule: {error}", field="bounds") from None
    (value, chances, run), _ = _judge(problem._replace(simulation=fresh), best.x)
    shares, which = problem.shares(best.x), 0 if isinstance(risk, Event) else slice(len(risks))
    at_bound = dict(zip(problem.rule.names, map(_is_on_a_bound, shares), strict=True))
    stacked = jax.tree.map(lambda *x: jnp.stack(x)[which], *chances) if risks else None
    return TunedRule(
        rule=(tuned := problem.rule_at(best.x)),
        parameters={name: np.asarray(parameters(tuned)[name])[()] for name in problem.rule.names},
        at_bound=at_bound,
        limit=limits.most[which].tolist() if risks else None,
        objective=float(value),
        risk=stacked,
        run=run,
        tuning_objective=best.objective,
        tuning_risk=best.risks[which].tolist() if risks else None,
        converged=converged and not np.any(np.asarray(run.status) == Status.NOT_CONVERGED),
        target=chances[-1] if targets else None,
        remarks=(*_on_parameters(problem, best, at_bound), *_on_risks(problem, limits, chances), *_on_misses(run)),
    )


class _Problem(NamedTuple):
    """A point `x` of the search holds each tuned value as a share of its range."""

    simulation: Simulation
    rule: Parameters
    ends: list[tuple[Any, Any]]
    objective: Callable[[Projection], Scalar]
    risks: tuple[Event, ...]
    targets: tuple[Event, ...]
    bandwidth: Scalar
    references: References
    measures: dict[str, str]
    savers: dict[str, Saver]
    method: str

    def shares(self, x: Any) -> list[Any]:
        return ravel_pytree([jnp.zeros(lower.shape) for lower, _ in self.ends])[1](x)

    def rule_at(self, x: Any) -> Rule:
        return self.rule(
            [(1 - s) * lower + s * upper for s, (lower, upper) in zip(self.shares(x), self.ends, strict=True)]
        )

    def as_risks(self, chances: Sequence[Any]) -> list[Any]:
        """The risk that goes with a target is that of missing it."""
        return [*chances[: len(self.risks)], *(1 - chance for chance in chances[len(self.risks) :])]


def _ranges(rule: Rule, bounds: Bounds) -> tuple[Parameters, list[tuple[Any, Any]]]:
    if not isinstance(bounds, Mapping) or not bounds:
        known = ", ".join(parameters(rule))
        raise InputError(f"expected a lowest and a highest value for some of {known}", field="bounds")
    opened, ranges = Parameters(rule, bounds, field="bounds"), []
    for (asked, given), value in zip(bounds.items(), opened.values.values(), strict=True):
        field, shape = f"bounds of {asked}", np.shape(value)
        ends = [checked(field, end, lower=-np.inf) for end in np.array(given, object, ndmin=1)]
        if len(ends) != 2 or any(end.shape not in ((), shape) for end in ends) or np.any(ends[0] > ends[1]):
            raise InputError(f"expected a lowest and then a highest value, got {given!r:.60}", field=field)
        ranges.append((np.broadcast_to(ends[0], shape), np.broadcast_to(ends[1], shape)))
    # A bound may lie on the open end of a range, such as a trigger of 0.
    for share in () if is_traced(rule) else (_MARGIN, 1 - _MARGIN):
        try:
            check_values(opened([low + share * (high - low) for low, high in ranges]))
        except InputError as error:
            warn(
                f"they reach values that the rule does not accept, and an answer there would be refused ({error})",
                field="bounds",
            )
    return opened, ranges


def _limits(problem: _Problem, limit: Any, probability: float | None, at_least: bool) -> constrained.Limits:
    most, simulation = np.asarray(checked("limit", limit, positive=True, upper=1.0), float), problem.simulation
    if most.shape not in ((), (len(problem.risks),)):
        raise InputError(f"expected one, or one for each of {len(problem.risks)} risks, got {limit}", field="limit")
    most, least = np.broadcast_to(most, len(problem.risks)), np.zeros(len(problem.risks))
    if len(problem.targets) != (probability is not None) or (at_least and not problem.targets):
        raise InputError("expected one event as the target, together with the probability that it is to have")
    if probability is None:
        return constrained.Limits(most, least)
    missing = round(1 - float(checked("probability", probability, lower=1e-6, upper=1 - 1e-6)), 7)
    heaviest = float(simulation.weights(count_members(simulation) or 1).max()) / simulation.replicates
    lowest = 0.0 if at_least else max(missing - max(_HIT, heaviest), 1e-9)
    return constrained.Limits(np.append(most, missing), np.append(least, lowest))


def _attempt(problem: _Problem, x: constrained.Point) -> constrained.Tried:
    (value, chances, run), slopes = jax.device_get(_judge(problem, np.asarray(x)))
    if np.any(run.f < 0):
        raise InputError("some values within them give a negative F", field="bounds")
    exact, smoothed = (problem.as_risks([float(getattr(p, x)) for p in chances]) for x in ("value", "smoothed"))
    # Rounded, so that a count of exactly the limit meets it.
    return constrained.Tried(np.asarray(x), float(value), np.round(exact, 7), np.array(smoothed), slopes)


def _search(
    problem: _Problem, limits: constrained.Limits, starts: int, search: dict[str, Any]
) -> tuple[constrained.Tried, bool]:
    attempt = functools.partial(_attempt, problem)

    def descend(start: constrained.Point, aim: float) -> tuple[constrained.Point, bool]:
        optimum = _descend(problem, start, scale, aim, search)
        return np.asarray(optimum.parameters), bool(optimum.converged)

    given = [
        np.ravel((value - lower) / np.where(upper > lower, upper - lower, 1))
        for value, (lower, upper) in zip(problem.rule.values.values(), problem.ends, strict=True)
    ]
    tried = [attempt(x) for x in track(list(constrained.starts(np.concatenate(given), starts)), "starting points")]
    if not (tried := [each for each in tried if math.isfinite(each.objective)]):
        raise SolveError("the objective is not finite anywhere that was tried within the bounds")
    scale = float(np.median([abs(each.objective) for each in tried])) or 1.0
    if problem.method == "penalty":
        converged = constrained.by_penalty(tried, limits, attempt, descend)
    else:
        converged = constrained.by_sqp(tried, limits, attempt, scale, search["tolerance"], search["max_steps"])
    best = max((each for each in tried if math.isfinite(each.objective)), key=limits.rank)
    if limits.miss(best.risks):
        wanted = [f"a risk of at most {limit:g}" for limit in limits.most[: len(problem.risks)]]
        wanted += [f"a probability of {1 - limits.most[-1]:g}" for _ in problem.targets]
        nearest = " and ".join(f"{chance:.3g}" for chance in problem.as_risks(best.risks.tolist()))
        raise SolveError(
            f"no parameters within the bounds were found with {' and '.join(wanted)}; the nearest was {nearest}. "
            "Widen the bounds, or check that the stock can meet the limit with no fishing."
            + " To accept a higher probability of the target, set at_least."
            * bool(np.any(best.risks < limits.least))
        )
    return best, converged


def _evaluate(problem: _Problem, x: Any) -> tuple[Vector, tuple[Scalar, list[Probability], Projection]]:
    """The objective and the smoothed risks in a row, and all that lies behind them."""
    run = simulate(problem.simulation, problem.rule_at(x), problem.references, problem.measures, problem.savers)
    value = jnp.asarray(problem.objective(run), dtype=float)
    if value.ndim:
        raise InputError(f"expected it to return one number, got shape {value.shape}", field="objective")
    chances = [chance for chance, _ in probabilities(run, problem.risks + problem.targets, problem.bandwidth)]
    return jnp.stack([value, *problem.as_risks([chance.smoothed for chance in chances])]), (value, chances, run)


@compiled
def _judge(problem: _Problem, x: Any) -> tuple[tuple[Scalar, list[Probability], Projection], Any]:
    """How a point does, with the slopes there if the method needs them. So SQP compiles one program in all."""
    if problem.method == "penalty":
        return _evaluate(problem, x)[1], None
    jacobian = jax.jacfwd if x.size <= _FORWARD else jax.jacrev
    slopes, judged = jacobian(lambda x: _evaluate(problem, x), has_aux=True)(x)
    return judged, slopes


@compiled
def _descend(problem: _Problem, start: Any, scale: ArrayLike, aim: ArrayLike, search: dict[str, Any]) -> Optimum:
    def loss(x: Vector) -> Scalar:
        values, _ = _evaluate(problem, x)
        return _PENALTY * jnp.sum(jnp.log(jnp.maximum(values[1:] / jnp.exp(aim), 1)) ** 2) / 2 - values[0] / scale

    return minimise(loss, start, lower=0.0, upper=1.0, **search)


def _method(method: str | None, optimiser: Optimiser | None, risks: int, targets: int) -> str:
    is_simple = risks <= 1 and not targets
    method = method or ("penalty" if is_simple else "sqp")
    if method not in ("penalty", "sqp"):
        raise InputError(unknown("method", method, ("penalty", "sqp")))
    if method == "penalty" and not is_simple:
        raise InputError('several risks, or a target, need method="sqp"', field="method")
    if method == "sqp" and optimiser is not None:
        raise InputError('is for method="penalty", which takes one risk at most and no target', field="optimiser")
    return method


def _is_on_a_bound(share: Any) -> Any:
    """The optimiser may stop a rounding error short of one.

    >>> _is_on_a_bound(np.array([3e-10, 0.01, 1.0])).tolist()
    [True, False, True]
    """
    return (np.minimum(share, 1 - np.asarray(share)) < 1e-6)[()]


def _on_parameters(problem: _Problem, best: constrained.Tried, at_bound: Mapping[str, Any]) -> Iterator[str]:
    owners = np.repeat(np.arange(len(problem.ends)), [lower.size for lower, _ in problem.ends])
    for index, (name, (lower, upper)) in enumerate(zip(at_bound, problem.ends, strict=True)):
        if np.all(lower == upper):
            continue
        ends = (_attempt(problem, np.where(owners == index, end, best.x)) for end in (0.0, 1.0))
        if all(end.objective == best.objective and np.array_equal(end.smoothed, best.smoothed) for end in ends):
            yield f"{name} has no effect"
        elif np.any(at_bound[name]):
            yield f"{name} is on a bound"


def _on_risks(problem: _Problem, limits: constrained.Limits, chances: Sequence[Probability]) -> Iterator[str]:
    risks = problem.as_risks([float(chance.value) for chance in chances])
    for number, (risk, chance, most, least) in enumerate(zip(risks, chances, *limits, strict=True), 1):
        error = _ERRORS * float(chance.standard_error) + 1e-7
        if number > len(problem.risks) and not least - error <= risk <= most + error:
            yield f"on new replicates the target's probability is {1 - risk:.3g}, clearly off {1 - most:g}"
        elif risk > most + error:
            name = f"risk {number}" if len(problem.risks) > 1 else "the risk"
            yield f"on new replicates {name} is {risk:.3g}, clearly over its limit of {most:g}"


def _on_misses(run: Projection) -> Iterator[str]:
    if share := np.mean(np.any(np.asarray(run.status) == Status.TARGET_MISSED, axis=-1)):
        yield f"in {share:.2%} of the new replicates some catch, share, limit or cap does not hold"
