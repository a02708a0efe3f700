"""The level of fishing with the best mean yield under recruitment variation."""

from typing import NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxproj.analysis.controls import Options, RuleAt, Solves, highest_f, set_up
from jaxproj.analysis.events import weighted_mean, window
from jaxproj.analysis.risk_levels import Level, warn_of_missed_answers
from jaxproj.model.fishery import Unit, check_unit
from jaxproj.model.harvest.levels import ConstantF
from jaxproj.model.harvest.rule import State
from jaxproj.model.loop import Replicate
from jaxproj.model.members import Ensemble
from jaxproj.model.outcome import Outcome
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.simulation import Simulation
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, Scalar, divide
from jaxproj.numerics.roots import Newton, Status, find_root
from jaxproj.runtime.programs import compiled

_GRID = np.linspace(0, 1, 25) ** 2  # shares of the highest level, tried to bracket the peak


def max_mean_yield(
    stock: Stock | Ensemble,
    recruitment: Recruitment,
    *,
    years: int,
    over: tuple[int, int] | None = None,
    rule: RuleAt = ConstantF,
    first_catch: Numbers | None = None,
    upper: Numbers | None = None,
    unit: Unit = "weight",
    **options: Unpack[Options],
) -> Level:
    """The F that maximises mean catch under recruitment variation, `over` a window: by default the last half.

    The catch is counted in a `unit`, as for `FixedCatch`, and the other options are those of `f_ssb`.
    `monotone` says whether mean catch had a single peak.
    """
    simulation, trial = set_up(stock, recruitment, (), years, rule, first_catch, **options)
    over = over or (simulation.first_year + years // 2, simulation.first_year + years - 1)
    highest = None if upper is None else parameter("upper", upper, positive=True)
    level, missed = _best_yield(simulation, trial.rule, (over[0], over[1]), highest, check_unit(unit))
    warn_of_missed_answers(missed, level)
    return level


class _Slope(NamedTuple):
    """The derivative of mean catch in the level of fishing."""

    mean: Scalar
    standard_error: Scalar


@compiled
def _best_yield(
    simulation: Simulation, rule: RuleAt, over: tuple[int, int], upper: Scalar | None, unit: Unit
) -> tuple[Level, Bool[Array, " answer"]]:
    def counted(outcome: Outcome, _: State) -> Scalar:
        return outcome.catch if unit == "weight" else outcome.catch_of(unit=unit)

    def catches(level: Scalar) -> tuple[Float[Array, "member replicate"], Solves]:
        def mean_catch(replicates: list[Replicate], rule: RuleAt, level: Scalar) -> tuple[Scalar, Solves]:
            series = replicates[0].run(rule(level), {"yield": counted})
            return window(series["yield"], over, replicates[0].stock.first_year).mean(), Solves.of(series)

        return simulation.map(mean_catch, rule, level)

    def mean_and_error(values: Float[Array, "member replicate"]) -> tuple[Scalar, Scalar]:
        return weighted_mean(values, simulation.weights(len(values)))

    def mean_yield(level: Scalar) -> Scalar:
        by_replicate, _ = catches(level)
        return mean_and_error(by_replicate)[0]

    def slope(level: Scalar) -> tuple[_Slope, Solves]:
        _, slopes, solves = jax.jvp(catches, (level,), (jnp.ones_like(level),), has_aux=True)
        return _Slope(*mean_and_error(slopes)), solves

    grid = _GRID * (highest_f(simulation) if upper is None else upper)
    yields = lax.stop_gradient(lax.map(mean_yield, grid))
    best = jnp.argmax(yields)
    lower, guess, top = lax.stop_gradient(grid)[jnp.clip(best + np.arange(-1, 2), 0, grid.size - 1)]
    root = find_root(lambda x: -slope(x)[0].mean, lower=lower, upper=top, guess=guess, scale=yields[best] / top)

    # By the delta method, the peak's error is that of the slope over the curvature.
    linearised = jax.jvp(slope, (root.value,), (jnp.ones_like(root.value),), has_aux=True)
    at_peak, curvature, solves = lax.stop_gradient(linearised)
    error = divide(at_peak.standard_error, jnp.abs(curvature.mean))
    at_kink = (root.status == Status.NOT_CONVERGED) & (root.steps < Newton().max_steps)  # the slope jumps across zero
    towards_peak = jnp.where(jnp.arange(grid.size - 1) < best, 1, -1)
    one_peak = jnp.all(jnp.diff(yields) * towards_peak >= -1e-6 * yields[best])
    status = jnp.where(at_kink, jnp.int8(Status.CONVERGED), root.status)
    status = jnp.where(solves.unconverged.any(), jnp.int8(Status.NOT_CONVERGED), status)
    return Level(root.value, error, status, one_peak), solves.missed.any()[None]
