"""The level of fishing that just meets a risk, which is the root of a profile: F_SSB and rebuilding."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array, Bool, Float, Int

from jaxproj.analysis.controls import Options, RuleAt, Trial, highest_catch, highest_f, set_up
from jaxproj.analysis.events import Below, Event, listed, map_events
from jaxproj.analysis.sweep import warn_if_idle, warn_of_misses
from jaxproj.errors import InputError, unknown, warn
from jaxproj.model.harvest.levels import ConstantF
from jaxproj.model.harvest.totals import FixedCatch
from jaxproj.model.loop import Replicate
from jaxproj.model.members import Ensemble, count_members, structure
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.simulation import Simulation
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, Scalar, checked, divide, is_traced, lowest, to_jax
from jaxproj.numerics.printing import Printed
from jaxproj.numerics.roots import Newton, RootFinder, Status, default_tolerance, find_root
from jaxproj.numerics.staging import staged
from jaxproj.runtime.programs import compiled_by
from jaxproj.runtime.progress import as_job

_GRID = np.linspace(0, 1, 12) ** 2  # shares of the highest level, tried to bracket each replicate's own
_TRIALS = 10  # about what one replicate's search for its level costs, in projections
_SMOOTHING = 0.4  # the width of the quantile's kernel, in standard errors of the probability
_FEWEST = 5  # replicates expected on the rarer side of the answer, below which its error means little
_AGREEMENT = 0.25  # how far the real risk may be from what the critical levels imply, in the same standard errors
_BISECTIONS = 36


class Level(Printed):
    """A level of fishing, F or catch, found by simulation. Lists of events and probabilities add axes."""

    value: Float[Array, "..."]
    standard_error: Float[Array, "..."]
    """Its Monte Carlo error."""
    status: Int[Array, "..."]
    """`AT_LOWER_BOUND`: even no fishing is too risky. `AT_UPPER_BOUND`: even the highest level is safe."""
    monotone: Bool[Array, "..."]
    """Whether risk rose with the level, overall and in each replicate. If not, the derivatives are rough."""
    too_few: Bool[Array, "..."] | bool = False
    """Whether the replicates are too few for the probability, so that the error is understated."""

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.value):
            return super().__repr__()
        flags = Status(int(self.status)).name + ", not monotone" * (not self.monotone)
        flags += ", too few replicates" * bool(self.too_few)
        return f"Level({self.value:.5g}, standard error {self.standard_error:.2g}, {flags})"


@as_job("solving for F_SSB")
def f_ssb(
    stock: Stock | Ensemble,
    recruitment: Recruitment,
    events: Event | Sequence[Event],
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

    Each replicate's own critical F is solved for, and the answer is a smooth quantile of those. It is
    therefore differentiable in the stock, the recruitment and the threshold. One more projection checks
    the risk there, and if it is not what the quantile promised, the answer is found by bisection.

    Args:
        events: One event, or a list.
        probability: Of avoiding the event: one number, or a list.
        years: How many to project.
        rule: Makes the rule for a level of fishing, so that any one parameter of any rule can be solved for.
        first_catch: A known catch that replaces the rule in the first year.
        upper: The highest level to try. Default: the F that makes the peak F at age `max_f`.
        solver: The root finder for each replicate.
        **options: `replicates`, `key`, `references`, `max_f` and `devices`, as for `project`.
    """
    simulation, trial = set_up(stock, recruitment, listed(events), years, rule, first_catch, **options)
    level = highest_level(simulation, trial, probability, upper=upper, solver=solver, single=isinstance(events, Event))
    if not is_traced(level) and np.isin(level.status, (Status.AT_LOWER_BOUND, Status.AT_UPPER_BOUND)).all():
        warn_if_idle(simulation, trial, 0.0, float(highest_f(simulation) if upper is None else upper))
    return level


def checked_probability(probability: Numbers) -> Any:
    """One or several, none of them certain."""
    return checked("probability", probability, lower=1e-6, upper=1 - 1e-6)


def highest_level(
    simulation: Simulation,
    trial: Trial,
    probability: Numbers,
    *,
    upper: Numbers | None,
    solver: RootFinder | None = None,
    single: bool = True,
) -> Level:
    """`f_ssb` for any trial. If it has a `single` event, the answer has no axis of events."""
    probability = to_jax(checked_probability(probability))
    upper = None if upper is None else parameter("upper", upper, positive=True)
    level, missed = _highest(simulation, trial, probability, upper, solver, single)
    warn_of_missed_answers(missed, level)
    _warn_of_doubts(level, probability)
    return level


def warn_of_missed_answers(missed: Bool[Array, " answer"], level: Level) -> None:
    """Say so if the rule does not do what it asks for at a level that was found."""
    if not is_traced(level):
        warn_of_misses(missed, np.ravel(level.value), ["level"], "answers")


def _warn_of_doubts(level: Level, probability: Numbers) -> None:
    """Say what the flags of an answer mean, if they are known."""
    if is_traced((level.monotone, level.too_few, probability)):
        return
    monotone, too_few, probability = map(np.asarray, (level.monotone, level.too_few, probability))
    if not monotone.all():
        warn(
            "risk does not rise steadily with the level of fishing, overall or in single replicates; "
            "look at its profile before using the answer"
        )
    if too_few.any():
        rarest = float(np.where(too_few, np.minimum(probability, 1 - probability), 1).min())
        warn(
            f"there are too few replicates for a risk of {rarest:.3g}, so the answer is less certain than its "
            f"standard error says; use at least {round(_FEWEST / rarest):,} over all members"
        )


@as_job("solving for rebuilding")
def rebuild(
    stock: Stock | Ensemble,
    recruitment: Recruitment,
    *,
    target: Numbers,
    year: int,
    probability: Numbers,
    control: Literal["f", "catch"] = "f",
    quantity: str = "ssb",
    **options: Any,
) -> Level:
    """The highest constant F or catch at which SSB is at or above `target` in `year` with `probability`.

    `quantity` puts the target on another measure, such as `"sb_sbmsy"`. The other options are those of `f_ssb`.
    """
    if control not in ("f", "catch"):
        raise InputError(unknown("control", control, ("f", "catch")))
    shared = structure(stock)
    if control == "catch":
        options = {"rule": FixedCatch, "upper": highest_catch(stock)} | options
    options = {"years": max(year - shared.first_year + 1, 1)} | options
    return f_ssb(stock, recruitment, Below(target, quantity=quantity, years=year), probability=probability, **options)


class _Estimate(NamedTuple):
    """What the critical levels say of one event and probability. A `side` is the answer, or one error off it."""

    level: Level
    risks: Float[Array, " side"]
    brackets: Float[Array, "side 2"]
    implied: Scalar
    """The risk at the answer, if no replicate recovers above its critical level."""
    slack: Scalar
    """How far the risk there may be over its limit."""


def _work(simulation: Simulation, trial: Trial, *_: Any) -> int:
    """A lone stock is projected once for each of the trial's members."""
    members = 1 if count_members(simulation.stocks) else count_members(trial) or 1
    return simulation.work * members * (len(_GRID) + _TRIALS * len(trial.events))


@compiled_by(_work)
def _highest(
    simulation: Simulation,
    trial: Trial,
    probability: Array,
    upper: Scalar | None,
    solver: RootFinder | None,
    single: bool,
) -> tuple[Level, Bool[Array, " answer"]]:
    grid = lax.stop_gradient((highest_f(simulation) if upper is None else upper) * _GRID)
    critical, happened, unconverged = simulation.map(_critical_levels, trial, grid, solver)
    weights, has_no_key = simulation.weights(len(unconverged)), simulation.key is None

    def estimate(event: Event, critical: Array, happened: Array) -> _Estimate:
        profile = jax.vmap(event.share, (3, None))(happened.astype(float), weights)[0]
        return jax.vmap(lambda p: _estimate(event, critical, weights, 1 - p, profile, grid, has_no_key))(
            probability.ravel()
        )

    estimates = jax.tree.map(lambda *x: jnp.concatenate(x), *map_events(estimate, trial.events, critical, happened))
    level, missed = _checked(simulation, trial, estimates, np.repeat(np.arange(len(trial.events)), probability.size))
    status = jnp.where(unconverged.any(), jnp.int8(Status.NOT_CONVERGED), level.status)
    shape = probability.shape if single else (len(trial.events), *probability.shape)
    return jax.tree.map(lambda x: x.reshape(shape), eqx.tree_at(lambda x: x.status, level, status)), missed


def _critical_levels(
    replicates: list[Replicate], trial: Trial, grid: Float[Array, " level"], solver: RootFinder | None
) -> tuple[list[Float[Array, " test"]], list[Bool[Array, "test level"]], Bool[Array, ""]]:
    """For each event, the level at which it first happens and where on the grid it does; and any failed solve."""
    margins = staged(lambda level: trial.margins(replicates[0], level), grid[0])

    def solve(test: Int[Array, ""], tried: Float[Array, " level"]) -> Any:
        # Bracket the first failure, and start where the log of the quantity would cross in a straight line.
        ends = _first_passing(tried < 0)
        (lower, upper), (above, below) = grid[ends], jnp.log1p(jnp.maximum(tried[ends], -0.999))
        guess = lower + (upper - lower) * divide(above, above - below)
        return find_root(
            lambda x: -jnp.concatenate(margins(x)[0])[test], lower=lower, upper=upper, guess=guess, solver=solver
        )

    tried, solves = lax.stop_gradient(lax.map(margins, grid))
    joined, splits = jnp.concatenate(tried, axis=1).T, np.cumsum([x.shape[1] for x in tried])[:-1]
    roots = lax.map(lambda each: solve(*each), (jnp.arange(len(joined)), joined))
    # A margin that jumps across zero still has its critical level pinned down.
    unsolved = roots.steps >= (Newton() if solver is None else solver).max_steps
    return jnp.split(roots.value, splits), jnp.split(joined < 0, splits), solves.unconverged.any() | unsolved.any()


def _first_passing(passed: Bool[Array, " level"]) -> Int[Array, "2"]:
    """The places on the grid before and at the first that has passed, or else the last two."""
    return jnp.clip(jnp.argmax(jnp.append(passed[:-1], True)) + np.array([-1, 0]), 0)


def _estimate(
    event: Event,
    critical: Float[Array, "member replicate test"],
    weights: Float[Array, " member"],
    risk: Scalar,
    profile: Float[Array, " level"],
    grid: Float[Array, " level"],
    has_no_key: bool,
) -> _Estimate:
    """The level at which the share `risk` of the critical levels has been passed."""
    replicates, rounding = critical.shape[1], 100 * jnp.finfo(critical.dtype).eps
    samples, cell_weights = replicates / jnp.sum(weights**2), jnp.broadcast_to(weights[:, None, None], critical.shape)
    error = jnp.sqrt(risk * (1 - risk) / samples)
    is_exact = has_no_key | ((replicates > 1) & jnp.all(critical == critical[:, :1]))
    too_few = ~is_exact & (samples * jnp.minimum(risk, 1 - risk) < _FEWEST * (1 - 1e-4))

    # The largest yearly risk passes its limit where the first year's does. The others pool their tests.
    pools = critical.shape[2] if event.when == "max_yearly" else 1
    order = jnp.argsort(values := critical.reshape(-1, pools).T)
    ranked, chances = (jnp.take_along_axis(x, order, axis=1) for x in (values, cell_weights.reshape(-1, pools).T))
    edges = jnp.cumsum(jnp.pad(chances, [(0, 0), (1, 0)]), axis=1) / chances[0].sum()

    def quantile(share: Scalar) -> Float[Array, "2"]:
        return lowest(jax.vmap(_quantiles, (0, 0, None, None), 1)(ranked, edges, share + rounding, _SMOOTHING * error))

    smooth, deciding = quantile(risk)
    safe = deciding * (1 - 20 * default_tolerance())
    value = jnp.where(is_exact | (too_few & (safe < smooth)), safe, smooth)
    implied, spread = event.share((critical < value).astype(float), weights)
    spread = jnp.where(too_few, jnp.maximum(spread, error + 2 / samples), spread)
    risks = lax.stop_gradient(risk + spread * np.array([0, -1, 1]) + rounding)
    low, high = lax.stop_gradient(jax.vmap(quantile)(risks[1:])[:, 0])

    too_risky, all_safe = profile[0] > risks[0], jnp.all(profile <= risks[0])
    status = jnp.where(too_risky, Status.AT_LOWER_BOUND, jnp.where(all_safe, Status.AT_UPPER_BOUND, Status.CONVERGED))
    value = jnp.where(too_risky, 0.0, jnp.where(all_safe, grid[-1], value))
    rises = jnp.all(jnp.diff(profile) >= -1e-6)
    level = Level(value, (high - low) / 2, status.astype(jnp.int8), rises, too_few & ~too_risky)
    brackets = grid[jax.vmap(_first_passing)(profile > risks[:, None])]
    return _Estimate(level, risks, brackets, implied, jnp.where(is_exact | too_few, 0.0, spread))


def _quantiles(ranked: Array, edges: Array, share: Scalar, width: Scalar) -> Float[Array, "2"]:
    """The mean of the ranked values under a normal kernel about `share`, and the one value that is ranked there."""
    kernel = jnp.diff(ndtr((edges - jnp.clip(share, 0, 1)) / width))
    return jnp.stack([jnp.sum(kernel * ranked) / kernel.sum(), ranked[jnp.sum(edges[1:-1] <= share)]])


class _Search(NamedTuple):
    steps_left: Int[Array, ""]
    level: Scalar
    bracket: Float[Array, "2"]
    first_risk: Scalar
    missed: Bool[Array, ""]


def _checked(
    simulation: Simulation, trial: Trial, estimates: _Estimate, events: Int[np.ndarray, " answer"]
) -> tuple[Level, Bool[Array, " answer"]]:
    """Project at each answer, and where its risk is not as promised, bisect for it and for its error.

    The check is the first step of the bisection, so that the program holds the projection only once more.
    It also tells whether a target of the rule is missed there.
    """
    level = estimates.level
    simulation, trial, estimates = jax.tree.map(
        lambda x: lax.stop_gradient(x) if eqx.is_array(x) else x, (simulation, trial, estimates)
    )

    def risks_at(level: Scalar) -> tuple[Float[Array, " event"], Bool[Array, ""]]:
        margins, solves = simulation.map(lambda replicates, trial, x: trial.margins(replicates[0], x), trial, level)
        weights = simulation.weights(len(margins[0]))
        risks = map_events(lambda e, x: e.share((x < 0).astype(float), weights)[0], trial.events, margins)
        return jnp.stack(risks), solves.missed.any()

    def search(is_wrong: Bool[Array, ""], task: Int[Array, ""]) -> tuple[Bool[Array, ""], Any]:
        answer, side = jnp.divmod(task, 3)
        own: _Estimate = jax.tree.map(lambda x: x[answer], estimates)
        is_at_bound = own.level.status != Status.CONVERGED

        def agrees(risk: Scalar) -> Bool[Array, ""]:
            return is_at_bound | (abs(risk - own.implied) <= _AGREEMENT * (own.risks[2] - own.risks[0]) + 1e-6)

        def holds(risk: Scalar) -> Bool[Array, ""]:
            return is_at_bound | (agrees(risk) & (risk <= own.risks[0] + own.slack))

        def step(search: _Search) -> _Search:
            risks, missed = risks_at(search.level)
            risk, is_check = risks[jnp.asarray(events)[answer]], search.steps_left > _BISECTIONS
            halved = search.bracket.at[(risk > own.risks[side]).astype(int)].set(search.level)
            bracket, steps_left = jnp.where(is_check, search.bracket, halved), search.steps_left - 1
            steps_left = jnp.where(is_check & holds(risk), 0, steps_left)
            return _Search(steps_left, bracket.mean(), bracket, jnp.where(is_check, risk, search.first_risk), missed)

        steps = jnp.where(side == 0, _BISECTIONS + 1, is_wrong * _BISECTIONS)
        start = jnp.where(side == 0, own.level.value, own.brackets[side].mean())
        first = _Search(steps, start, own.brackets[side], own.implied, jnp.array(False))
        end = lax.while_loop(lambda x: x.steps_left > 0, step, first)
        is_wrong = jnp.where(side == 0, ~holds(end.first_risk), is_wrong)
        return is_wrong, (end.bracket[0], is_wrong, agrees(end.first_risk), end.missed)

    found = lax.scan(search, jnp.array(False), jnp.arange(3 * len(events)))[1]
    (value, low, high), (is_wrong, *_), (agrees, *_), (missed, *_) = (x.reshape(-1, 3).T for x in found)
    checked_level = Level(
        level.value + jnp.where(is_wrong, value - estimates.level.value, 0.0),
        jnp.where(is_wrong, (high - low) / 2, level.standard_error),
        level.status,
        level.monotone & agrees,
        level.too_few,
    )
    return checked_level, missed
