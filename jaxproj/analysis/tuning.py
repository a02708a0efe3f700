"""Tuning a harvest rule by gradient, under limits on risk or to a probability."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxproj.analysis.constrained import Limits, Tried
from jaxproj.analysis.controls import Parameters, parameters
from jaxproj.analysis.events import Event, is_hoped_for, listed, measures_of, needs_one_year_only, one_year_problem
from jaxproj.analysis.performance import mean_change
from jaxproj.analysis.projection import to_save
from jaxproj.analysis.references import check_references
from jaxproj.analysis.risk import BANDWIDTH, Probability
from jaxproj.analysis.tuning_search import Problem, Range, SearchOptions, find_best, score, try_point
from jaxproj.errors import InputError, unknown, warn, warn_unused
from jaxproj.model.harvest.rule import Rule, check_rule
from jaxproj.model.members import Ensemble, count_members
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.result import Projection
from jaxproj.model.simulation import Simulation
from jaxproj.model.stock import Stock
from jaxproj.model.validate import check_values
from jaxproj.numerics.arrays import Numbers, Scalar, checked, is_traced, whole
from jaxproj.numerics.optimise import Optimiser
from jaxproj.numerics.printing import Printed
from jaxproj.numerics.roots import Status
from jaxproj.runtime.progress import as_job

Bounds = Mapping[str, tuple[Numbers, Numbers]]

_LIMIT = 0.05
_TARGET_TOLERANCE = 0.005  # how far above a probability still counts as hitting it, unless one replicate weighs more
_INSET = 0.002  # of a range. A rule is validated this far inside its bounds, which may be open, as a trigger of 0 is
_ERRORS_ALLOWED = 2  # standard errors by which the new replicates may miss a limit without a remark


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
    """With `tuning_objective`, this is on the random numbers used for tuning, to which the rule is partly fitted."""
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
        bandwidth: The bandwidth of the smoothed risk, as in `risk.probability`.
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
    if check_replicates is None:
        check_replicates = replicates
    check_replicates = whole("check_replicates", check_replicates, lower=1)
    risks = () if risk is None else listed(risk, "risk")
    targets = () if target is None else listed(target, "target")
    references = check_references(options.pop("references", None))
    measures, savers = to_save(options.pop("save", ()))
    simulation_of = functools.partial(Simulation, [stock], [recruitment], years=years, key=key, **options)
    simulation = simulation_of(replicates=replicates)
    unseen = simulation_of(replicates=range(replicates, replicates + check_replicates))
    calendar = range(simulation.first_year, simulation.first_year + years)
    if any(is_hoped_for(goal) and needs_one_year_only(goal, calendar) for goal in targets):
        raise InputError(one_year_problem(calendar[-1]), field="target")
    open_rule, ranges = _checked_bounds(rule, bounds)
    event_measures, _ = to_save(measures_of((*risks, *targets)))
    problem = Problem(
        simulation=simulation,
        rule=open_rule,
        ranges=ranges,
        objective=MeanCatch() if objective is None else objective,
        risks=risks,
        targets=targets,
        bandwidth=parameter("bandwidth", bandwidth, positive=True),
        references=references,
        measures=measures | event_measures,
        savers=savers,
        method=_checked_method(method, optimiser, len(risks), len(targets)),
    )
    if not risks:
        warn_unused("no risk is given", limit=limit != _LIMIT, bandwidth=not targets and bandwidth != BANDWIDTH)
    limits = _checked_limits(problem, limit, probability, at_least)
    search = SearchOptions(optimiser=optimiser, tolerance=tolerance, max_steps=whole("max_steps", max_steps, lower=1))
    best, converged = find_best(problem, limits, whole("starts", starts, lower=0), search)

    try:
        check_values(problem.rule_at(np.clip(best.x, _INSET, 1 - _INSET)))
    except InputError as error:
        raise InputError(f"the best values within them are not a possible rule: {error}", field="bounds") from None
    check, _ = score(problem._replace(simulation=unseen), best.x)
    tuned = problem.rule_at(best.x)
    at_bound = dict(zip(open_rule.names, map(_is_on_a_bound, problem.shares(best.x)), strict=True))
    of_risks = 0 if isinstance(risk, Event) else slice(len(risks))  # one event gives results with no axis
    return TunedRule(
        rule=tuned,
        parameters={name: np.asarray(parameters(tuned)[name])[()] for name in open_rule.names},
        at_bound=at_bound,
        limit=limits.most[of_risks].tolist() if risks else None,
        objective=float(check.objective),
        risk=jax.tree.map(lambda *x: jnp.stack(x)[of_risks], *check.chances) if risks else None,
        run=check.run,
        tuning_objective=best.objective,
        tuning_risk=best.risks[of_risks].tolist() if risks else None,
        converged=converged and not np.any(np.asarray(check.run.status) == Status.NOT_CONVERGED),
        target=check.chances[-1] if targets else None,
        remarks=(
            *_remarks_on_parameters(problem, best, at_bound),
            *_remarks_on_risks(problem, limits, check.chances),
            *_remarks_on_missed_targets(check.run),
        ),
    )


def _checked_bounds(rule: Rule, bounds: Bounds) -> tuple[Parameters, list[Range]]:
    """The rule with the bounded parameters left open, and the range of each."""
    if not isinstance(bounds, Mapping) or not bounds:
        known = ", ".join(parameters(rule))
        raise InputError(f"expected a lowest and a highest value for some of {known}", field="bounds")
    open_rule = Parameters(rule, bounds, field="bounds")
    ranges = []
    for (name, pair), value in zip(bounds.items(), open_rule.values.values(), strict=True):
        field, shape = f"bounds of {name}", np.shape(value)
        ends = [checked(field, end, lower=-np.inf) for end in np.array(pair, object, ndmin=1)]
        if len(ends) != 2 or any(end.shape not in ((), shape) for end in ends) or np.any(ends[0] > ends[1]):
            raise InputError(f"expected a lowest and then a highest value, got {pair!r:.60}", field=field)
        ranges.append(Range(np.broadcast_to(ends[0], shape), np.broadcast_to(ends[1], shape)))
    if not is_traced(rule):
        _warn_of_invalid_corners(open_rule, ranges)
    return open_rule, ranges


def _warn_of_invalid_corners(open_rule: Parameters, ranges: list[Range]) -> None:
    for share in (_INSET, 1 - _INSET):
        try:
            check_values(open_rule([lower + share * (upper - lower) for lower, upper in ranges]))
        except InputError as error:
            warn(
                f"they reach values that the rule does not accept, and an answer there would be refused ({error})",
                field="bounds",
            )


def _checked_limits(problem: Problem, limit: Numbers, probability: float | None, at_least: bool) -> Limits:
    """The range allowed for each risk, and then for the risk of missing any target."""
    most = np.asarray(checked("limit", limit, positive=True, upper=1.0), float)
    if most.shape not in ((), (len(problem.risks),)):
        raise InputError(f"expected one, or one for each of {len(problem.risks)} risks, got {limit}", field="limit")
    most, least = np.broadcast_to(most, len(problem.risks)), np.zeros(len(problem.risks))
    targets_expected = 0 if probability is None else 1
    if len(problem.targets) != targets_expected or (at_least and not problem.targets):
        raise InputError("expected one event as the target, together with the probability that it is to have")
    if probability is None:
        return Limits(most, least)
    simulation = problem.simulation
    most_missing = round(1 - float(checked("probability", probability, lower=1e-6, upper=1 - 1e-6)), 7)
    heaviest_replicate = float(simulation.weights(count_members(simulation) or 1).max()) / simulation.replicates
    least_missing = 0.0 if at_least else max(most_missing - max(_TARGET_TOLERANCE, heaviest_replicate), 1e-9)
    return Limits(np.append(most, most_missing), np.append(least, least_missing))


def _checked_method(method: str | None, optimiser: Optimiser | None, risks: int, targets: int) -> str:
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
    """Whether a share of a range is 0 or 1, allowing for an optimiser that stops a rounding error short.

    >>> _is_on_a_bound(np.array([3e-10, 0.01, 1.0])).tolist()
    [True, False, True]
    """
    return (np.minimum(share, 1 - np.asarray(share)) < 1e-6)[()]


def _remarks_on_parameters(problem: Problem, best: Tried, at_bound: Mapping[str, Any]) -> Iterator[str]:
    """Name the parameters that are on a bound, and those that give the best point's score at both their bounds."""
    parameter_index = np.repeat(np.arange(len(problem.ranges)), [lower.size for lower, _ in problem.ranges])
    for index, (name, (lower, upper)) in enumerate(zip(at_bound, problem.ranges, strict=True)):
        if np.all(lower == upper):
            continue
        ends = (try_point(problem, np.where(parameter_index == index, end, best.x)) for end in (0.0, 1.0))
        if all(end.objective == best.objective and np.array_equal(end.smoothed, best.smoothed) for end in ends):
            yield f"{name} has no effect"
        elif np.any(at_bound[name]):
            yield f"{name} is on a bound"


def _remarks_on_risks(problem: Problem, limits: Limits, chances: Sequence[Probability]) -> Iterator[str]:
    risks = problem.as_risks([float(chance.value) for chance in chances])
    for index, (risk, chance) in enumerate(zip(risks, chances, strict=True)):
        most, least = limits.most[index], limits.least[index]
        error = _ERRORS_ALLOWED * float(chance.standard_error) + 1e-7
        is_target = index >= len(problem.risks)
        if is_target and not least - error <= risk <= most + error:
            yield f"on new replicates the target's probability is {1 - risk:.3g}, clearly off {1 - most:g}"
        elif risk > most + error:
            name = f"risk {index + 1}" if len(problem.risks) > 1 else "the risk"
            yield f"on new replicates {name} is {risk:.3g}, clearly over its limit of {most:g}"


def _remarks_on_missed_targets(run: Projection) -> Iterator[str]:
    if share := np.mean(np.any(np.asarray(run.status) == Status.TARGET_MISSED, axis=-1)):
        yield f"in {share:.2%} of the new replicates some catch, share, limit or cap does not hold"
