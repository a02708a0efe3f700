"""The stock-recruit objective, and the search for its optimum for one series."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj.analysis import reference
from jaxproj.fit import families
from jaxproj.model.recruitment.curves import BevertonHolt, Curve, HockeyStick, Ricker
from jaxproj.numerics.arrays import Scalar
from jaxproj.numerics.optimise import Optimum, minimise, standard_errors

Series = Float[Array, " year"]
Free = dict[str, Scalar]
"""The free parameters, measured against the data's geometric means so that units drop out."""

MSY_PRIORS = {"f_msy", "b_msy"}
LEAST_STEEPNESS = 0.2001  # at 0.2 a curve is a line through the origin, and has no R0
R0_RANGE = 1000.0  # how far from the data, as a factor, a condition or a prior may take R0 or a breakpoint


class Problem(NamedTuple):
    """One series, and what else is known."""

    ssb: Series
    recruits: Series
    curve: Any
    """A family to fit, or a curve to take as it is."""
    unfished: Any
    """The stock's unfished SSB per recruit, or `None`."""
    stock: Any
    """The stock itself, only for a prior on MSY, so that other fits share one compiled program."""
    condition: str | None
    target: Any
    """The `families.Target` of the condition, or `None`."""
    mean_recruits: Scalar | None
    priors: Mapping[str, tuple[Scalar, Scalar]]


class Solution(NamedTuple):
    curve: Curve
    estimates: dict[str, Scalar]
    standard_errors: dict[str, Scalar]
    at_bound: dict[str, Bool[Array, ""]]
    negative_log_likelihood: Scalar
    penalty: Scalar
    residuals: Series
    converged: Bool[Array, ""]
    attainable: Bool[Array, ""]
    steps: Int[Array, ""]
    gradient: Scalar


def negative_log_likelihood(errors: Series, sigma: Scalar) -> Scalar:
    """For `errors` log(R / curve), where the curve is mean recruitment."""
    return jnp.sum((errors + sigma**2 / 2) ** 2) / (2 * sigma**2) + errors.size * jnp.log(sigma)


def best_sigma(errors: Series) -> Scalar:
    """The sigma that minimises it: the root of sigma^4 / 4 + sigma^2 = mean(errors^2)."""
    square = jnp.mean(errors**2) + jnp.finfo(errors.dtype).eps ** 2  # an error is known only to rounding
    return jnp.sqrt(2 * square / (1 + jnp.sqrt(1 + square)))


def solve(problem: Problem, **search: Any) -> Solution:
    """Fit one series. `search` holds the options of `minimise`."""
    ssb, recruits, unfished = problem.ssb, problem.recruits, problem.unfished
    build, names, attainable = _parameterise(problem)
    position = jnp.log(ssb / _centre(ssb))

    def errors(free: Free, edge: Scalar) -> Series:
        curve = build(free)
        if "breakpoint" not in free:
            return jnp.log(recruits / curve(ssb))
        # Between two SSBs, the lower of them `edge`, a hockey stick is smooth in its breakpoint.
        return jnp.log(recruits / curve.r0) - jnp.where(position <= edge, position - free["breakpoint"], 0.0)

    def penalty(free: Free) -> Scalar:
        return _penalty(build(free), problem)

    def objective(free: Free, edge: Scalar) -> Scalar:
        error = errors(free, edge)
        total = negative_log_likelihood(error, best_sigma(error)) + penalty(free)
        # The same optimum, but like least squares where the fit is near perfect and the log is not smooth.
        return jax.nn.softplus(2 * total / ssb.size + 3)

    if "breakpoint" in names:
        optimum, edge, at_bound = _search_segments(objective, position, names, problem, search)
    else:
        optimum, edge = _search(lambda free: objective(free, position[0]), names, problem, search), position[0]
        at_bound = optimum.at_bound

    def estimates(parameters: tuple[Free, Scalar]) -> dict[str, Scalar]:
        curve = build(parameters[0])
        state = {} if unfished is None else families.unfished_state(curve, unfished)
        return state | families.coefficients(curve) | {"sigma": jnp.exp(parameters[1])}

    free, curve = optimum.parameters, build(optimum.parameters)
    error = errors(free, edge)
    sigma = best_sigma(error)
    parameters = free, jnp.log(sigma)
    values = estimates(parameters)
    uncertainty = standard_errors(
        lambda both: negative_log_likelihood(errors(both[0], edge), jnp.exp(both[1])) + penalty(both[0]),
        parameters,
        held=(optimum.at_bound, False),
        of=estimates,
    )
    if not (isinstance(problem.curve, Curve) or problem.condition or problem.priors):
        ssb0 = values.get("ssb0", 0.0)
        curve = families.anchored(curve, jnp.where(ssb0 > 0, ssb0, ssb.max()))
    return Solution(
        curve,
        values,
        jax.tree.map(lambda each: jnp.where(optimum.converged, each, jnp.nan), uncertainty),
        at_bound,
        negative_log_likelihood(error, sigma),
        penalty(free),
        error + sigma**2 / 2,
        optimum.converged & attainable & jnp.isfinite(optimum.value),
        attainable,
        optimum.steps,
        optimum.residual,
    )


def _centre(values: Series) -> Scalar:
    return jnp.exp(jnp.log(values).mean())


def _parameterise(problem: Problem) -> tuple[Callable[[Free], Any], tuple[str, ...], Bool[Array, ""]]:
    """How to build the curve, the names of its free parameters, and whether its condition can be met."""
    family, level, centre, yes = problem.curve, _centre(problem.recruits), _centre(problem.ssb), jnp.asarray(True)
    if isinstance(family, Curve):
        return lambda _: family, (), yes
    if problem.condition is not None:
        unit, at_msy, attainable = families.conditioned(family, problem.target)
        if problem.condition == "f_msy_and_b_msy":
            mean = problem.recruits.mean() if problem.mean_recruits is None else problem.mean_recruits
            return lambda _: families.scaled(unit, mean / at_msy), (), attainable
        name, size = ("breakpoint", centre / unit.breakpoint) if family is HockeyStick else ("r0", level)
        return lambda free: families.scaled(unit, size * jnp.exp(free[name])), (name,), attainable

    def build(free: Free) -> Curve:
        r0 = level * jnp.exp(free["r0"])
        if family is HockeyStick:
            return HockeyStick(r0=r0, breakpoint=centre * jnp.exp(free["breakpoint"]))
        # Without priors the curve is pinned to the middle of the data, so the stock has no say in the fit.
        steepness = jnp.exp(free["steepness"]) if family is Ricker else free["steepness"]
        return family(steepness, r0=r0, ssb0=r0 * problem.unfished if problem.priors else centre)

    return build, ("breakpoint" if family is HockeyStick else "steepness", "r0"), yes


def _penalty(curve: Any, problem: Problem) -> Scalar:
    """The sum over priors of log(value / median)^2 / (2 CV^2)."""
    if not problem.priors:
        return jnp.zeros(())
    values = {"steepness": getattr(curve, "steepness", None), "r0": curve.r0, "ssb0": curve.r0 * problem.unfished}
    if problem.priors.keys() & MSY_PRIORS:
        msy = reference.msy(problem.stock, curve)
        values |= {"f_msy": msy.f, "b_msy": msy.ssb}
    terms = [jnp.log(values[name] / median) / cv for name, (median, cv) in problem.priors.items()]
    return jnp.sum(jnp.stack(terms) ** 2) / 2


def _search(objective: Callable[[Free], Scalar], names: tuple[str, ...], problem: Problem, search: Any) -> Optimum:
    """Descend from the best of a row of steepnesses."""
    if not names:
        return Optimum({}, objective({}), jnp.asarray(True), jnp.zeros(()), {}, jnp.int32(0), None)
    reach = np.log(R0_RANGE) if problem.condition or problem.priors else np.inf
    start, lower, upper = {"r0": jnp.zeros(())}, {"r0": -reach}, {"r0": reach}
    if "steepness" in names:
        smooth = problem.curve is BevertonHolt
        trials = jnp.asarray([0.25, 0.4, 0.6, 0.8, 0.9, 0.98] if smooth else np.log([0.202, 0.3, 0.5, 0.8, 1.5, 3]))
        values = jax.vmap(lambda steepness: objective(start | {"steepness": steepness}))(trials)
        start["steepness"] = trials[jnp.nanargmin(values)]
        lower["steepness"], upper["steepness"] = (LEAST_STEEPNESS, 1.0) if smooth else (np.log(LEAST_STEEPNESS), np.inf)
    return minimise(objective, start, lower=lower, upper=upper, **search)


def _search_segments(
    objective: Callable[[Free, Scalar], Scalar], position: Series, names: tuple[str, ...], problem: Problem, search: Any
) -> tuple[Optimum, Scalar, dict[str, Bool[Array, ""]]]:
    """A hockey stick's global optimum: the best of its optima between each SSB and the next."""
    edges = jnp.sort(position)
    if problem.condition or problem.priors.keys() & MSY_PRIORS:  # only these inform a lower breakpoint
        edges = jnp.append(edges[0] - np.log(R0_RANGE), edges)

    def between(low: Scalar, high: Scalar) -> Optimum:
        ends = {"breakpoint": ((low + high) / 2, low, high), "r0": (0.0, -np.inf, np.inf)}
        start, lower, upper = ({name: ends[name][i] for name in names} for i in range(3))
        return minimise(lambda free: objective(free, low), start, lower=lower, upper=upper, **search)

    optima = jax.vmap(between)(edges[:-1], edges[1:])
    best = jnp.nanargmin(optima.value)
    one = jax.tree.map(lambda x: x[best], optima)
    residual = jnp.where(jnp.isfinite(optima.value), optima.residual, 0.0).max()
    converged = one.converged & jnp.all(optima.converged | ~jnp.isfinite(optima.value))
    optimum = Optimum(one.parameters, one.value, converged, residual, one.at_bound, optima.steps.max(), None)
    found = one.parameters["breakpoint"]
    return optimum, edges[best], one.at_bound | {"breakpoint": (found <= edges[0]) | (found >= edges[-1])}
