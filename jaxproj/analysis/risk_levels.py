"""The level of fishing that just meets a risk, which is the root of a profile: F_SSB and rebuilding."""

from collections.abc import Sequence
from typing import Any, Literal, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxproj.analysis.controls import Options, RuleAt, Trial, highest_catch, highest_f, set_up
from jaxproj.analysis.critical_levels import FEWEST_REPLICATES, Estimate, critical_levels, estimate_level
from jaxproj.analysis.events import Below, Event, listed, map_events
from jaxproj.analysis.level_check import check_estimates
from jaxproj.analysis.sweep import warn_if_idle, warn_of_misses
from jaxproj.errors import InputError, unknown, warn
from jaxproj.model.harvest.levels import ConstantF
from jaxproj.model.harvest.totals import FixedCatch
from jaxproj.model.members import Ensemble, count_members, structure
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.simulation import Simulation
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, Scalar, checked, is_traced, to_jax
from jaxproj.numerics.printing import Printed
from jaxproj.numerics.roots import RootFinder, Status
from jaxproj.runtime.device import side_by_side
from jaxproj.runtime.programs import compiled_by
from jaxproj.runtime.progress import as_job

_GRID = np.linspace(0, 1, 12) ** 2  # shares of the highest level, tried to bracket each critical level
_PROJECTIONS_PER_SOLVE = 10  # about what one replicate's search for its critical level costs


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
        flags = [Status(int(self.status)).name]
        if not self.monotone:
            flags.append("not monotone")
        if self.too_few:
            flags.append("too few replicates")
        return f"Level({self.value:.5g}, standard error {self.standard_error:.2g}, {', '.join(flags)})"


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
    """Check one probability or several. Neither 0 nor 1 is allowed."""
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
    level, missed = _solve_levels(simulation, trial, probability, upper, solver, single)
    warn_of_missed_answers(missed, level)
    _warn_of_doubts(level, probability)
    return level


def warn_of_missed_answers(missed: Bool[Array, " answer"], level: Level) -> None:
    """Warn if some target of the rule does not hold at a level that was found."""
    if not is_traced(level):
        warn_of_misses(missed, np.ravel(level.value), ["level"], "answers")


def _warn_of_doubts(level: Level, probability: Numbers) -> None:
    """Warn if risk is not monotone or the replicates are too few. Under a trace, neither is known."""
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
            f"standard error says; use at least {round(FEWEST_REPLICATES / rarest):,} over all members"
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
    first_year = structure(stock).first_year
    if control == "catch":
        options = {"rule": FixedCatch, "upper": highest_catch(stock)} | options
    options = {"years": max(year - first_year + 1, 1)} | options
    return f_ssb(stock, recruitment, Below(target, quantity=quantity, years=year), probability=probability, **options)


def _work(simulation: Simulation, trial: Trial, *_: Any) -> int:
    """Estimate the work of `_solve_levels`. A lone stock is projected once for each member of the other inputs."""
    members = 1 if count_members(simulation.stocks) else count_members((simulation, trial)) or 1
    return simulation.work * members * (len(_GRID) + _PROJECTIONS_PER_SOLVE * len(trial.events))


@compiled_by(_work)
def _solve_levels(
    simulation: Simulation,
    trial: Trial,
    probability: Array,
    upper: Scalar | None,
    solver: RootFinder | None,
    single: bool,
) -> tuple[Level, Bool[Array, " answer"]]:
    """An answer for each event and probability, and whether some target of the rule does not hold at it."""
    grid = lax.stop_gradient((highest_f(simulation) if upper is None else upper) * _GRID)
    critical = simulation.map(critical_levels, trial, grid, solver, width=side_by_side(len(grid)))
    weights = simulation.weights(len(critical.unconverged))

    def estimate_event(
        event: Event,
        levels: Float[Array, "member replicate test"],
        happened: Bool[Array, "member replicate test level"],
    ) -> Estimate:
        profile, _ = jax.vmap(event.share, (3, None))(happened.astype(float), weights)

        def estimate(avoided: Scalar) -> Estimate:
            return estimate_level(event, levels, weights, 1 - avoided, profile, grid, simulation.key is None)

        return jax.vmap(estimate)(probability.ravel())

    by_event = map_events(estimate_event, trial.events, critical.levels, critical.happened)
    estimates: Estimate = jax.tree.map(lambda *x: jnp.concatenate(x), *by_event)
    event_index = np.repeat(np.arange(len(trial.events)), probability.size)
    answers = check_estimates(simulation, trial, estimates, event_index)
    status = jnp.where(critical.unconverged.any(), jnp.int8(Status.NOT_CONVERGED), estimates.status)
    level = Level(answers.value, answers.standard_error, status, answers.monotone, estimates.too_few)
    shape = probability.shape if single else (len(trial.events), *probability.shape)
    return jax.tree.map(lambda x: x.reshape(shape), level), answers.missed
