"""The stock-recruit objective, and the search for its optimum for one series."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj.analysis import reference
from jaxproj.fit import families
from jaxproj.model.recruitment.curves import BevertonHolt, Curve, HockeyStick, Ricker
from jaxproj.model.recruitment.power_curves import RickerPower, Shepherd, SurvivalBased
from jaxproj.numerics.arrays import Scalar
from jaxproj.numerics.optimise import Optimum, minimise, standard_errors

Series = Float[Array, " year"]
Free = dict[str, Scalar]
"""The free parameters, measured against the data's geometric means so that units drop out."""

MSY_PRIORS = {"f_msy", "b_msy"}
LEAST_STEEPNESS = 0.2001  # at 0.2 a curve is a line through the origin, and has no R0
R0_RANGE = 1000.0  # how far from the data, as a factor, a condition or a prior may take R0 or a breakpoint
POWER_RANGE = 10.0  # how far from 1, as a factor, a power may be
STARTING_POWERS = (0.3, 1.0, 2.5, 7.0)


class Problem(NamedTuple):
    """One series of SSB and recruits, with the curve to fit and any stock, condition and priors."""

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

    @property
    def needs_stock(self) -> bool:
        """Whether the fit depends on the stock's biology, which then ties the curve's SSB0 to its R0."""
        return bool(self.condition or self.priors.keys() - {"power"}) or self.curve is RickerPower


class Solution(NamedTuple):
    """The fields of a `RecruitmentFit`, and two that explain a failure."""

    curve: Curve
    estimates: dict[str, Scalar]
    standard_errors: dict[str, Scalar]
    at_bound: dict[str, Bool[Array, ""]]
    negative_log_likelihood: Scalar
    penalty: Scalar
    residuals: Series
    converged: Bool[Array, ""]
    attainable: Bool[Array, ""]
    """Whether some curve of the family meets the condition."""
    steps: Int[Array, ""]
    gradient: Scalar
    """The size of the objective's gradient where the search ended."""


class _Parameterisation(NamedTuple):
    build: Callable[[Free], Any]
    """Makes the curve from its free parameters."""
    names: tuple[str, ...]
    attainable: Bool[Array, ""]
    """Whether some curve of the family meets the condition."""


def negative_log_likelihood(errors: Series, sigma: Scalar) -> Scalar:
    """The lognormal likelihood of the `errors` log(R / curve), where the curve is mean recruitment."""
    return errors.size * ((jnp.mean(errors**2) / sigma**2 + errors.mean() + sigma**2 / 4) / 2 + jnp.log(sigma))


def best_sigma(errors: Series) -> Scalar:
    """The sigma of highest likelihood: the root of sigma^4 / 4 + sigma^2 = mean(errors^2)."""
    square = jnp.mean(errors**2) + jnp.finfo(errors.dtype).eps ** 2  # an error is known only to rounding
    return jnp.sqrt(2 * square / (1 + jnp.sqrt(1 + square)))


def solve(problem: Problem, **search: Any) -> Solution:
    """Fit one series. `search` holds the options of `minimise`."""
    ssb, recruits, unfished = problem.ssb, problem.recruits, problem.unfished
    build, names, attainable = _parameterise(problem)
    log_ssb = jnp.log(ssb / _geometric_mean(ssb))
    level = _geometric_mean(recruits)

    def errors(free: Free, edge: Scalar) -> Series:
        curve = build(free)
        if "breakpoint" not in free:
            return jnp.log(recruits / level) - jnp.log(curve(ssb) / level)
        # Between two SSBs, the lower of them `edge`, a hockey stick is smooth in its breakpoint.
        return jnp.log(recruits / curve.r0) - jnp.where(log_ssb <= edge, log_ssb - free["breakpoint"], 0.0)

    def penalty(free: Free) -> Scalar:
        return _penalty(build(free), problem)

    def objective(free: Free, edge: Scalar) -> Scalar:
        error = errors(free, edge)
        total = negative_log_likelihood(error, best_sigma(error)) + penalty(free)
        # A rising transform keeps the optimum. This one acts like least squares near a perfect fit, where the
        # likelihood itself falls without bound.
        return jax.nn.softplus(2 * total / ssb.size + 3)

    if "breakpoint" in names:
        optimum, edge, at_bound = _search_segments(objective, log_ssb, names, problem, search)
    elif "power" in names:
        edge = log_ssb[0]
        optimum, at_bound = _search_powers(lambda free: objective(free, edge), names[0], problem, search)
    else:
        edge = log_ssb[0]
        optimum = _search(lambda free: objective(free, edge), names, problem, search)
        at_bound = optimum.at_bound

    def estimates(parameters: tuple[Free, Scalar]) -> dict[str, Scalar]:
        free, log_sigma = parameters
        curve = build(free)
        state = {} if unfished is None else families.unfished_state(curve, unfished)
        return state | families.coefficients(curve) | {"sigma": jnp.exp(log_sigma)}

    def objective_with_sigma(parameters: tuple[Free, Scalar]) -> Scalar:
        free, log_sigma = parameters
        return negative_log_likelihood(errors(free, edge), jnp.exp(log_sigma)) + penalty(free)

    free, curve = optimum.parameters, build(optimum.parameters)
    error = errors(free, edge)
    sigma = best_sigma(error)
    parameters = free, jnp.log(sigma)
    values = estimates(parameters)
    uncertainty = standard_errors(objective_with_sigma, parameters, held=(optimum.at_bound, False), of=estimates)
    if not (isinstance(problem.curve, Curve) or problem.needs_stock):
        ssb0 = values.get("ssb0", 0.0)
        curve = families.anchored(curve, jnp.where(ssb0 > 0, ssb0, ssb.max()))
    return Solution(
        curve=curve,
        estimates=values,
        standard_errors=jax.tree.map(lambda x: jnp.where(optimum.converged, x, jnp.nan), uncertainty),
        at_bound=at_bound,
        negative_log_likelihood=negative_log_likelihood(error, sigma),
        penalty=penalty(free),
        residuals=error + sigma**2 / 2,
        converged=optimum.converged & attainable & jnp.isfinite(optimum.value),
        attainable=attainable,
        steps=optimum.steps,
        gradient=optimum.residual,
    )


def _geometric_mean(values: Series) -> Scalar:
    return jnp.exp(jnp.log(values).mean())


def _parameterise(problem: Problem) -> _Parameterisation:
    """Choose the free parameters that the family and any condition leave."""
    family = problem.curve
    level, centre = _geometric_mean(problem.recruits), _geometric_mean(problem.ssb)
    attainable = jnp.asarray(True)
    if isinstance(family, Curve):
        return _Parameterisation(lambda _: family, (), attainable)
    if problem.condition is not None:  # that fixes the curve's shape, so at most its size is free
        unit_curve, recruits_at_msy, attainable = families.conditioned(family, problem.target)
        if problem.condition == "f_msy_and_b_msy":
            mean = problem.recruits.mean() if problem.mean_recruits is None else problem.mean_recruits
            return _Parameterisation(lambda _: families.scaled(unit_curve, mean / recruits_at_msy), (), attainable)
        name, size = ("breakpoint", centre / unit_curve.breakpoint) if family is HockeyStick else ("r0", level)
        return _Parameterisation(
            lambda free: families.scaled(unit_curve, size * jnp.exp(free[name])), (name,), attainable
        )
    if family in families.WITH_POWER:
        shape = "z_fraction" if family is SurvivalBased else "steepness"
        return _Parameterisation(
            lambda free: _power_curve(problem, free[shape], free["r0"], free["power"]),
            (shape, "r0", "power"),
            attainable,
        )

    def build(free: Free) -> Curve:
        r0 = level * jnp.exp(free["r0"])
        if family is HockeyStick:
            return HockeyStick(r0=r0, breakpoint=centre * jnp.exp(free["breakpoint"]))
        # Without priors the curve is pinned to the middle of the data, so the fit does not depend on the stock.
        steepness = jnp.exp(free["steepness"]) if family is Ricker else free["steepness"]
        return family(steepness, r0=r0, ssb0=r0 * problem.unfished if problem.priors else centre)

    return _Parameterisation(build, ("breakpoint" if family is HockeyStick else "steepness", "r0"), attainable)


def _power_curve(problem: Problem, shape: Scalar, log_r0: Scalar, log_power: Scalar) -> Curve:
    """A curve with a power, from its free parameters. Unless the fit needs a stock, its SSB0 is the highest SSB."""
    r0, power = _geometric_mean(problem.recruits) * jnp.exp(log_r0), jnp.exp(log_power)
    if problem.curve is Shepherd:  # as the shape goes from 0 to 1, steepness goes from 0.2 to its limit
        shape = 0.2 ** (1 - shape * power)
    elif problem.curve is RickerPower:  # the shape is the log of the compensation ratio
        shape = 0.2 * jnp.exp(shape * 0.8**power)
    ssb0 = r0 * problem.unfished if problem.needs_stock else problem.ssb.max()
    return problem.curve(shape, power=power, r0=r0, ssb0=ssb0)


def _penalty(curve: Any, problem: Problem) -> Scalar:
    """The sum over priors of log(value / median)^2 / (2 CV^2)."""
    if not problem.priors:
        return jnp.zeros(())
    values = {name: getattr(curve, name) for name in problem.priors.keys() & {"steepness", "z_fraction", "power", "r0"}}
    if "ssb0" in problem.priors:
        values["ssb0"] = curve.r0 * problem.unfished
    if problem.priors.keys() & MSY_PRIORS:
        msy = reference.msy(problem.stock, curve)
        values |= {"f_msy": msy.f, "b_msy": msy.ssb}
    terms = [jnp.log(values[name] / median) / cv for name, (median, cv) in problem.priors.items()]
    return jnp.sum(jnp.stack(terms) ** 2) / 2


def _search(objective: Callable[[Free], Scalar], names: tuple[str, ...], problem: Problem, search: Any) -> Optimum:
    """Descend from the best of a row of steepnesses."""
    if not names:
        return Optimum(
            parameters={},
            value=objective({}),
            converged=jnp.asarray(True),
            residual=jnp.zeros(()),
            at_bound={},
            steps=jnp.int32(0),
            iterates=None,
        )
    reach = np.log(R0_RANGE) if problem.condition or problem.priors else np.inf
    start, lower, upper = {"r0": jnp.zeros(())}, {"r0": -reach}, {"r0": reach}
    if "steepness" in names:
        if problem.curve is BevertonHolt:
            trials = jnp.asarray([0.25, 0.4, 0.6, 0.8, 0.9, 0.98])
            lower["steepness"], upper["steepness"] = LEAST_STEEPNESS, 1.0
        else:  # a Ricker curve's steepness has no upper limit, and is searched on the log scale
            trials = jnp.asarray(np.log([0.202, 0.3, 0.5, 0.8, 1.5, 3]))
            lower["steepness"], upper["steepness"] = np.log(LEAST_STEEPNESS), np.inf
        values = jax.vmap(lambda steepness: objective(start | {"steepness": steepness}))(trials)
        start["steepness"] = trials[jnp.nanargmin(values)]
    return minimise(objective, start, lower=lower, upper=upper, **search)


def _search_powers(
    objective: Callable[[Free], Scalar], shape: str, problem: Problem, search: Any
) -> tuple[Optimum, dict[str, Bool[Array, ""]]]:
    """The best of the optima from several powers, in each span of R0 over which the objective is smooth."""
    least, most = 1e-3, {Shepherd: 1 - 1e-6, SurvivalBased: 1.0, RickerPower: 20.0}[problem.curve]
    shapes = np.geomspace(0.02, 0.95, 10) * min(most, 6.0)
    lows, highs = _spans_of_r0(problem)

    def descend(low: Scalar, high: Scalar, power: Scalar) -> Optimum:
        sizes = jnp.clip(np.linspace(-3, 3, 7), low, high)
        trials = {shape: np.repeat(shapes, sizes.size), "r0": jnp.tile(sizes, shapes.size)}
        values = jax.vmap(lambda trial: objective(trial | {"power": power}))(trials)
        start = {name: jnp.asarray(row)[jnp.nanargmin(values)] for name, row in trials.items()} | {"power": power}
        lower = {shape: least, "r0": low, "power": -np.log(POWER_RANGE)}
        upper = {shape: most, "r0": high, "power": np.log(POWER_RANGE)}
        return minimise(objective, start, lower=lower, upper=upper, **search)

    powers = np.log(STARTING_POWERS)
    optima = jax.vmap(descend)(lows.repeat(powers.size), highs.repeat(powers.size), jnp.tile(powers, lows.size))
    # Of two searches that reach the same value but for rounding, take the one that converged.
    rounding = 1e3 * jnp.finfo(optima.value.dtype).eps
    index = jnp.nanargmin(optima.value * (1 + rounding * ~optima.converged))
    best = jax.tree.map(lambda x: x[index], optima)
    at_an_end = (best.parameters["r0"] <= lows[0]) | (best.parameters["r0"] >= highs[-1])
    return best, best.at_bound | {"r0": at_an_end}


def _spans_of_r0(problem: Problem) -> tuple[Float[Array, " span"], Float[Array, " span"]]:
    """The lower and upper ends of the spans of log R0 over which the objective is smooth.

    On a Ricker-power curve there is a kink wherever SSB0 passes an observed SSB. The other curves have one span.
    """
    level, ends = _geometric_mean(problem.recruits), jnp.asarray(np.log([1 / R0_RANGE, R0_RANGE]))
    if problem.curve is SurvivalBased and not problem.needs_stock:  # survival stays below 1
        ends = jnp.minimum(ends, jnp.log(0.999 * problem.ssb.max() / level))
    if problem.curve is not RickerPower:
        return ends[:1], ends[1:]
    kinks = jnp.clip(jnp.log(problem.ssb / (level * problem.unfished)), *ends)
    edges = jnp.sort(jnp.append(ends, kinks))
    clearance = jnp.minimum(jnp.diff(edges) / 4, jnp.finfo(edges.dtype).eps ** (1 / 3))  # slopes there can be infinite
    return edges[:-1] + clearance, edges[1:] - clearance


def _search_segments(
    objective: Callable[[Free, Scalar], Scalar], log_ssb: Series, names: tuple[str, ...], problem: Problem, search: Any
) -> tuple[Optimum, Scalar, dict[str, Bool[Array, ""]]]:
    """A hockey stick's global optimum: the best of its optima between each SSB and the next.

    Also returns the lower edge of that segment, and which parameters are on a bound of the whole search.
    """
    edges = jnp.sort(log_ssb)
    if problem.condition or problem.priors.keys() & MSY_PRIORS:  # only these inform a lower breakpoint
        edges = jnp.append(edges[0] - np.log(R0_RANGE), edges)

    def between(low: Scalar, high: Scalar) -> Optimum:
        start: dict[str, Any] = {"breakpoint": (low + high) / 2}
        lower: dict[str, Any] = {"breakpoint": low}
        upper: dict[str, Any] = {"breakpoint": high}
        if "r0" in names:
            start["r0"], lower["r0"], upper["r0"] = 0.0, -np.inf, np.inf
        return minimise(lambda free: objective(free, low), start, lower=lower, upper=upper, **search)

    optima = jax.vmap(between)(edges[:-1], edges[1:])
    segment = jnp.nanargmin(optima.value)
    best = jax.tree.map(lambda x: x[segment], optima)
    # The global optimum is known only if the search converged in every segment that has a finite objective.
    is_finite = jnp.isfinite(optima.value)
    optimum = dataclasses.replace(
        best,
        converged=best.converged & jnp.all(optima.converged | ~is_finite),
        residual=jnp.where(is_finite, optima.residual, 0.0).max(),
        steps=optima.steps.max(),
    )
    log_breakpoint = best.parameters["breakpoint"]
    at_an_end = (log_breakpoint <= edges[0]) | (log_breakpoint >= edges[-1])
    return optimum, edges[segment], best.at_bound | {"breakpoint": at_an_end}
