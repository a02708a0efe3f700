"""The level of fishing that meets a risk: probability profiles, F_SSB, rebuilding, and the best mean yield."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypedDict, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxproj.analysis.risk import Below, weighted_mean, window
from jaxproj.errors import InputError, unknown, warn
from jaxproj.model.harvest.combinations import Schedule
from jaxproj.model.harvest.levels import ConstantF
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.harvest.totals import FixedCatch
from jaxproj.model.loop import Replicate
from jaxproj.model.members import Ensemble, structure
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.simulation import Simulation
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, Scalar, divide, is_traced
from jaxproj.numerics.roots import Newton, RootFinder, Status, find_root
from jaxproj.numerics.staging import staged
from jaxproj.runtime.batching import Devices, map_side_by_side
from jaxproj.runtime.programs import compiled, compiled_by

RuleAt = Callable[[Scalar], Rule]
"""Makes the rule for a level of fishing. `harvest.ConstantF` and `harvest.FixedCatch` are two."""

_GRID = np.linspace(0, 1, 12) ** 2  # shares of the highest level, tried to bracket each replicate's own
_TRIALS = 10  # about what one replicate's search for its level costs, in projections
_SIDE_BY_SIDE = 32  # levels projected at once in a profile
_SMOOTHING = 0.4  # the width of the quantile's kernel, in standard errors of the probability


class Options(TypedDict, total=False):
    """The options that these functions share with `project`."""

    replicates: int
    key: PRNGKeyArray | None
    max_f: Numbers
    devices: Devices


class Profile(eqx.Module):
    """The probability of each event at each level of fishing."""

    level: Float[Array, " level"]
    probability: Float[Array, "*event level"]
    standard_error: Float[Array, "*event level"]
    unconverged: Int[Array, " level"]
    """How many replicates had a solve that did not converge."""


class Level(eqx.Module):
    """A level of fishing, F or catch, found by simulation. Lists of events and probabilities add axes."""

    value: Float[Array, "..."]
    standard_error: Float[Array, "..."]
    """Its Monte Carlo error."""
    status: Int[Array, "..."]
    """`AT_LOWER_BOUND`: even no fishing is too risky. `AT_UPPER_BOUND`: even the highest level is safe."""
    monotone: Bool[Array, "..."]
    """Whether risk rose with the level wherever it was tried. If not, all levels up to `value` are safe."""

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.value):
            return super().__repr__()
        flags = Status(int(self.status)).name + ", not monotone" * (not self.monotone)
        return f"Level({self.value:.5g}, standard error {self.standard_error:.2g}, {flags})"


class _AfterCatch(eqx.Module):
    rule: RuleAt
    first_catch: FixedCatch
    first_year: int = eqx.field(static=True)

    def __call__(self, level: Scalar) -> Rule:
        return Schedule({self.first_year: self.first_catch, self.first_year + 1: self.rule(level)})


def profile(
    stock: Stock | Ensemble,
    recruitment: Recruitment,
    events: Below | Sequence[Below],
    *,
    levels: Numbers,
    years: int,
    rule: RuleAt = ConstantF,
    first_catch: Numbers | None = None,
    **options: Unpack[Options],
) -> Profile:
    """The probability of each event at each of `levels`, on common random numbers. See `f_ssb` for the rest."""
    simulation, rule = _set_up(stock, recruitment, years, rule, first_catch, options)
    return _profile(simulation, rule, _listed(events), parameter("levels", levels, ndim=1), isinstance(events, Below))


def f_ssb(
    stock: Stock | Ensemble,
    recruitment: Recruitment,
    events: Below | Sequence[Below],
    *,
    probability: Numbers,
    years: int,
    rule: RuleAt = ConstantF,
    first_catch: Numbers | None = None,
    upper: Numbers | None = None,
    solver: RootFinder | None = None,
    **options: Unpack[Options],
) -> Level:
    """The highest F at which an event is avoided with a given `probability`.

    Each replicate's own critical F is solved for, and the answer is a smooth quantile of those. It
    is therefore differentiable in the stock, the recruitment and the threshold.

    Args:
        events: One event, or a list.
        probability: Of staying above the threshold: one number, or a list.
        years: How many to project.
        rule: Makes the rule for a level of fishing, so that any one parameter of any rule can be solved for.
        first_catch: A known catch that replaces the rule in the first year.
        upper: The highest level to try. Default: the F that makes the peak F at age `max_f`.
        solver: The root finder for each replicate.
        **options: `replicates`, `key`, `max_f` and `devices`, as for `project`.
    """
    simulation, rule = _set_up(stock, recruitment, years, rule, first_catch, options)
    probability = parameter("probability", probability, ndim=None, lower=1e-6, upper=1 - 1e-6)
    upper = None if upper is None else parameter("upper", upper, positive=True)
    level = _highest(simulation, rule, _listed(events), probability, upper, solver, isinstance(events, Below))
    if not is_traced(level.monotone) and not np.asarray(level.monotone).all():
        warn("risk does not rise steadily with the level of fishing; look at its profile before using the answer")
    return level


def rebuild(
    stock: Stock | Ensemble,
    recruitment: Recruitment,
    *,
    target: Numbers,
    year: int,
    probability: Numbers,
    control: Literal["f", "catch"] = "f",
    **options: Any,
) -> Level:
    """The highest constant F or catch at which SSB is at or above `target` in `year` with `probability`.

    The other options are those of `f_ssb`.
    """
    if control not in ("f", "catch"):
        raise InputError(unknown("control", control, ("f", "catch")))
    shared = structure(stock)
    if control == "catch":
        options = {"rule": FixedCatch, "upper": highest_catch(stock)} | options
    options = {"years": max(year - shared.first_year + 1, 1)} | options
    return f_ssb(stock, recruitment, Below(target, years=year), probability=probability, **options)


def highest_catch(stock: Stock | Ensemble) -> Scalar:
    """How high to search for a constant catch: twice the starting biomass."""
    shared = structure(stock)
    return 2 * lax.stop_gradient(jnp.sum(shared.numbers * shared.weight[..., 0, :, :], axis=(-2, -1)).max())


def max_mean_yield(
    stock: Stock | Ensemble,
    recruitment: Recruitment,
    *,
    years: int,
    over: tuple[int, int] | None = None,
    rule: RuleAt = ConstantF,
    first_catch: Numbers | None = None,
    upper: Numbers | None = None,
    **options: Unpack[Options],
) -> Level:
    """The F that maximises mean catch under recruitment variation, `over` a window: by default the last half.

    The other options are those of `f_ssb`. `monotone` says whether mean catch had a single peak.
    """
    simulation, rule = _set_up(stock, recruitment, years, rule, first_catch, options)
    over = over or (simulation.first_year + years // 2, simulation.first_year + years - 1)
    return _best_yield(
        simulation, rule, (over[0], over[1]), None if upper is None else parameter("upper", upper, positive=True)
    )


def _set_up(
    stock: Stock | Ensemble, recruitment: Recruitment, years: int, rule: RuleAt, first_catch: Numbers, options: Options
) -> tuple[Simulation, RuleAt]:
    if not callable(rule):
        raise InputError("expected a function from a level to a rule, such as harvest.ConstantF", field="rule")
    simulation = Simulation([stock], [recruitment], years=years, **options)
    return simulation, rule if first_catch is None else _AfterCatch(
        rule, FixedCatch(first_catch), simulation.first_year
    )


def _listed(events: Below | Sequence[Below]) -> tuple[Below, ...]:
    listed = tuple(events) if isinstance(events, list | tuple) else (events,)
    if not listed or not all(isinstance(event, Below) for event in listed):
        raise InputError("expected a risk.Below, or a list of them", field="events")
    return listed  # pyright: ignore[reportReturnType]


def _margins(replicate: Replicate, rule: Rule, events: Sequence[Below]) -> tuple[list[Array], Bool[Array, ""]]:
    series = replicate.run(rule)
    unconverged = jnp.any(series["status"] == Status.NOT_CONVERGED)
    return [event.margins(series, replicate.stock.first_year) for event in events], unconverged


def _default_upper(simulation: Simulation) -> Scalar:
    stock = structure(simulation.stocks[0])
    peak = jnp.sum(stock.selectivity * stock.fleet_share[..., None, :, None, None], axis=-3).max()
    return lax.stop_gradient(divide(simulation.max_f, peak, otherwise=simulation.max_f))


@compiled
def _profile(simulation: Simulation, rule: RuleAt, events: tuple[Below, ...], levels: Array, single: bool) -> Profile:
    width = min(_SIDE_BY_SIDE, levels.size)

    def failures(replicates: list[Replicate], rule: RuleAt, events: tuple[Below, ...], levels: Array) -> Any:
        def at(level: Scalar) -> tuple[list[Array], Bool[Array, ""]]:
            margins, unconverged = _margins(replicates[0], rule(level), events)
            return [margin < 0 for margin in margins], unconverged

        return map_side_by_side(at, levels, width)

    below, unconverged = simulation.map(failures, rule, events, levels, width=width)
    weights = simulation.weights(len(unconverged))
    shares = jnp.stack(
        [jnp.stack(jax.vmap(e.share, (2, None))(b.astype(float), weights)) for e, b in zip(events, below, strict=True)],
        1,
    )
    probability, error = shares[:, 0] if single else shares
    return Profile(levels, probability, error, unconverged.sum(axis=(0, 1)))


@compiled_by(lambda simulation, _, events, *__: simulation.work * (len(_GRID) + _TRIALS * len(events)))
def _highest(
    simulation: Simulation,
    rule: RuleAt,
    events: tuple[Below, ...],
    probability: Array,
    upper: Scalar | None,
    solver: RootFinder | None,
    single: bool,
) -> Level:
    grid = lax.stop_gradient((_default_upper(simulation) if upper is None else upper) * _GRID)

    def critical_levels(replicates: list[Replicate], rule: RuleAt, events: tuple[Below, ...], grid: Array) -> Any:
        def margins_at(level: Scalar) -> tuple[Float[Array, " test"], Bool[Array, ""]]:
            by_event, unconverged = _margins(replicates[0], rule(level), events)
            return jnp.concatenate(by_event), unconverged

        def solve(test: Int[Array, ""], tried: Float[Array, " level"]) -> Any:
            # Bracket the first failure, and start where the log of the quantity would cross in a straight line.
            ends = jnp.clip(jnp.argmax(jnp.append(tried[:-1] < 0, True)) + np.array([-1, 0]), 0)
            (lower, upper), (above, below) = grid[ends], jnp.log1p(jnp.maximum(tried[ends], -0.999))
            guess = lower + (upper - lower) * divide(above, above - below)
            return find_root(lambda x: -margins(x)[0][test], lower=lower, upper=upper, guess=guess, solver=solver)

        margins = staged(margins_at, grid[0])
        tried, unconverged = lax.stop_gradient(lax.map(margins, grid))
        roots = lax.map(lambda each: solve(*each), (jnp.arange(tried.shape[1]), tried.T))
        # A margin that jumps across zero still has its critical level pinned down.
        unsolved = roots.steps >= (Newton() if solver is None else solver).max_steps
        return roots.value, tried.T < 0, unconverged.any() | unsolved.any()

    critical, below, unconverged = simulation.map(critical_levels, rule, events, grid)
    weights = simulation.weights(len(critical))
    years = jnp.zeros(simulation.years)
    levels, start = [], 0
    for event in events:
        tests = (
            1
            if event.when not in ("mean_yearly", "max_yearly")
            else window(years, event.years, simulation.first_year).size
        )
        own, start = slice(start, start + tests), start + tests
        risks = jax.vmap(event.share, (3, None))(below[:, :, own].astype(float), weights)[0]
        summarise = jax.vmap(
            lambda p, e=event, own=own, risks=risks: _level(e, critical[..., own], weights, 1 - p, risks, grid)
        )
        level = jax.tree.map(lambda x: x.reshape(probability.shape), summarise(probability.ravel()))
        levels.append(level)
    level = levels[0] if single else jax.tree.map(lambda *x: jnp.stack(x), *levels)
    return eqx.tree_at(
        lambda x: x.status, level, jnp.where(unconverged.any(), jnp.int8(Status.NOT_CONVERGED), level.status)
    )


def _level(
    event: Below,
    critical: Float[Array, "member replicate test"],
    weights: Float[Array, " member"],
    risk: Scalar,
    risks: Float[Array, " level"],
    grid: Float[Array, " level"],
) -> Level:
    """The level at which the share `risk` of the critical levels has been passed."""
    cell_weights = jnp.broadcast_to(weights[:, None, None], critical.shape)
    samples = critical.shape[1] / jnp.sum(weights**2)
    width = _SMOOTHING * jnp.sqrt(risk * (1 - risk) / samples)

    def quantile(share: Scalar) -> Scalar:
        if event.when == "max_yearly":
            return jax.vmap(_smooth_quantile, (2, 2, None, None))(critical, cell_weights, share, width).min()
        return _smooth_quantile(critical, cell_weights, share, width)

    value = quantile(risk)
    spread = event.share((critical < value).astype(float), weights)[1]
    low, high = lax.stop_gradient(jax.vmap(quantile)(risk + spread * np.array([-1, 1])))
    too_risky, all_safe = risks[0] > risk, jnp.all(risks <= risk)
    status = jnp.where(too_risky, Status.AT_LOWER_BOUND, jnp.where(all_safe, Status.AT_UPPER_BOUND, Status.CONVERGED))
    value = jnp.where(too_risky, 0.0, jnp.where(all_safe, grid[-1], value))
    return Level(value, (high - low) / 2, status.astype(jnp.int8), jnp.all(jnp.diff(risks) >= -1e-6))


def _smooth_quantile(values: Array, weights: Array, share: Scalar, width: Scalar) -> Scalar:
    """The mean of the ranked values under a normal kernel about `share`."""
    order = jnp.argsort(values.ravel())
    edges = jnp.cumsum(jnp.append(0.0, weights.ravel()[order])) / weights.sum()
    kernel = jnp.diff(ndtr((edges - share) / width))
    return jnp.sum(kernel * values.ravel()[order]) / kernel.sum()


@compiled
def _best_yield(simulation: Simulation, rule: RuleAt, over: tuple[int, int], upper: Scalar | None) -> Level:
    def catches(level: Scalar) -> Float[Array, "member replicate"]:
        def mean_catch(replicates: list[Replicate], rule: RuleAt, level: Scalar) -> Scalar:
            return window(replicates[0].run(rule(level))["catch"], over, replicates[0].stock.first_year).mean()

        return simulation.map(mean_catch, rule, level)

    def mean(values: Float[Array, "member replicate"]) -> tuple[Scalar, Scalar]:
        return weighted_mean(values, simulation.weights(len(values)))

    def slope(level: Scalar) -> tuple[Scalar, Scalar]:
        return mean(jax.jvp(catches, (level,), (jnp.ones_like(level),))[1])

    grid = np.linspace(0, 1, 25) ** 2 * (_default_upper(simulation) if upper is None else upper)
    yields = lax.stop_gradient(lax.map(lambda level: mean(catches(level))[0], grid))
    best = jnp.argmax(yields)
    lower, guess, top = lax.stop_gradient(grid)[jnp.clip(best + np.arange(-1, 2), 0, grid.size - 1)]
    root = find_root(lambda x: -slope(x)[0], lower=lower, upper=top, guess=guess, scale=yields[best] / top)

    (_, noise), (curvature, _) = lax.stop_gradient(jax.jvp(slope, (root.value,), (jnp.ones_like(root.value),)))
    at_kink = (root.status == Status.NOT_CONVERGED) & (root.steps < Newton().max_steps)  # the slope jumps across zero
    one_peak = jnp.all(jnp.diff(yields) * jnp.where(jnp.arange(grid.size - 1) < best, 1, -1) >= -1e-6 * yields[best])
    return Level(root.value, divide(noise, jnp.abs(curvature)), jnp.where(at_kink, 0, root.status), one_peak)
