"""The strategy matrix whose controls are scalars on each fleet's catch or effort, kept by member and year."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxproj.analysis.controls import Trial
from jaxproj.analysis.performance import statistics
from jaxproj.analysis.sweep import Survey, sweep
from jaxproj.model.harvest.combinations import Chain
from jaxproj.model.harvest.rule import State
from jaxproj.model.loop import Replicate, Saver, Series
from jaxproj.model.outcome import Outcome
from jaxproj.model.simulation import Simulation
from jaxproj.numerics.arrays import Numbers, Scalar, divide
from jaxproj.numerics.roots import Status
from jaxproj.runtime.programs import compiled

_SIDE_BY_SIDE = 128
_COARSE_STEPS = 16
_SCALAR_TOLERANCE = 1e-4


class Performance(NamedTuple):
    """Means over replicates."""

    breach: Float[Array, "member option limit year"]
    """The probability of breaching each limit and, in a last row, any of them."""
    ssb: Float[Array, "member option year"]
    catch: Float[Array, "member option year"]
    catch_variation: Float[Array, "member option"]
    """The mean absolute change in catch from one year to the next, over mean catch."""
    catch_rate: Float[Array, "member option"]
    """Catch per unit of effort, relative to that of the first year at F = 1."""
    low_catch: Float[Array, "member option"]
    """The share of years with catch under its threshold. The next three are shares of years too."""
    low_catch_rate: Float[Array, "member option"]
    shortfall: Float[Array, "member option"]
    unconverged: Float[Array, "member option"]
    fleet_catch: Float[Array, "member option fleet"]
    fleet_catch_rate: Float[Array, "member option fleet"]


@compiled
def evaluate_options(
    simulation: Simulation,
    trial: Trial,
    options: Float[np.ndarray | Array, "option fleet"],
    *,
    low_catch: Numbers = 0.0,
    low_catch_rate: Numbers = 0.0,
) -> Performance:
    """Run each option, a scalar for every fleet's catch or effort. The trial's rule is a `FleetScalars`."""
    # With few replicates, options take their place in sharing each member's arrays.
    width = min(len(options), max(1, _SIDE_BY_SIDE // simulation.replicates))
    survey = _Fleets(low_catch, low_catch_rate)
    swept = sweep(simulation, trial, options, width=width, survey=survey, signs_only=True)
    breach = jnp.concatenate([swept.yearly, swept.yearly.any(axis=-2, keepdims=True)], axis=-2)
    return jax.tree.map(lambda x: x.mean(axis=1, dtype=float), Performance(breach=breach, **swept.surveyed))


class _Fleets(Survey):
    """The fields of a `Performance`, but for its `breach`."""

    low_catch: Scalar
    low_catch_rate: Scalar

    def prepare(self, replicate: Replicate) -> tuple[Mapping[str, Saver], Callable[[Series], dict[str, Array]]]:
        status_quo = replicate._replace(years=1, draws=jax.tree.map(lambda x: x[:1], replicate.draws))
        first_rate = status_quo.run(Chain(), {"rate": _catch_rate})["rate"][0]

        def summarise(series: Series) -> dict[str, Array]:
            fleet_catch, rate = series["by_fleet"], divide(series["rate"].sum(axis=1), first_rate.sum())
            catch = fleet_catch.sum(axis=1)
            return {
                "ssb": series["ssb"],
                "catch": catch,
                "catch_variation": statistics(series | {"catch": catch})["catch_variation"],
                "catch_rate": rate.mean(),
                "low_catch": (catch < self.low_catch).mean(dtype=float),
                "low_catch_rate": (rate < self.low_catch_rate).mean(dtype=float),
                "shortfall": (series["status"] == Status.AT_UPPER_BOUND).mean(dtype=float),
                "unconverged": (series["status"] == Status.NOT_CONVERGED).mean(dtype=float),
                "fleet_catch": fleet_catch.mean(axis=0),
                "fleet_catch_rate": divide(series["rate"].mean(axis=0), first_rate),
            }

        return {"rate": _catch_rate, "by_fleet": _fleet_catch}, summarise


def _catch_rate(outcome: Outcome, state: State) -> Float[Array, " fleet"]:
    """What one unit of each fleet's effort takes from the stock as it was fished. A closed fleet has one too."""
    return _seasonal_rates(outcome).sum(axis=0)


def _fleet_catch(outcome: Outcome, state: State) -> Float[Array, " fleet"]:
    return jnp.sum(outcome.effort_by_fleet * _seasonal_rates(outcome), axis=0)


def _seasonal_rates(outcome: Outcome) -> Float[Array, "season fleet"]:
    return outcome.rates_of(outcome.stock.pattern * outcome.stock.catch_weight)


def largest_safe_scalars(
    risks: Callable[[Float[np.ndarray, " scalar"]], Float[np.ndarray, "scalar limit"]],
    allowed: Float[np.ndarray, " limit"],
    upper: float,
    batch: int = 1,
) -> tuple[Float[np.ndarray, " limit"], Float[np.ndarray, " limit"]]:
    """For each limit, how far a scalar can rise from 0 with the risk still allowed, and the risk there.

    Risk rises in steps, so each crossing is bracketed and then bisected, and the safe side is returned.
    That is `upper` if the risk never passes, and 0 with too high a risk if nothing is safe.
    `risks` costs as much for one scalar as for a whole `batch`.

    >>> scalars, _ = largest_safe_scalars(lambda x: np.c_[x > 0.7, x > 9], np.array([0.1, 0.1]), 4.0)
    >>> scalars.round(3)
    array([0.7, 4. ])
    """
    known: dict[float, Float[np.ndarray, " limit"]] = {}

    def at(scalars: Float[np.ndarray, " limit"], likely_next: Sequence[float] = ()) -> Float[np.ndarray, " limit"]:
        """Each limit's risk at its own scalar. Any room in the batch goes to those that may be wanted next."""
        if new := [x for x in dict.fromkeys(scalars.tolist()) if x not in known]:
            new += [x for x in dict.fromkeys(likely_next) if x not in known and x not in new][: -len(new) % batch]
            known.update(zip(new, risks(np.array(new)), strict=True))
        return np.array([known[x][limit] for limit, x in enumerate(scalars.tolist())])

    coarse = np.linspace(0, upper, _COARSE_STEPS + 1)
    low, high = np.zeros(len(allowed)), np.full(len(allowed), np.inf)
    for index, scalar in enumerate(coarse):
        is_safe = at(np.full(len(allowed), scalar), coarse[index + 1 :].tolist()) <= allowed
        low, high = np.where(is_safe & (high > upper), scalar, low), np.where(is_safe, high, np.minimum(high, scalar))
        if (high <= upper).all():
            break
    high = np.minimum(high, upper)
    for _ in range(math.ceil(math.log2(coarse[1] / _SCALAR_TOLERANCE))):
        middle = (low + high) / 2
        is_lower = at(low) + at(high) > 2 * allowed  # as it would be if the risk rose in a straight line
        halves = (np.where(side, low + middle, middle + high) / 2 for side in (is_lower, ~is_lower))
        is_safe = at(middle, np.concatenate(list(halves)).tolist()) <= allowed
        low, high = np.where(is_safe, middle, low), np.where(is_safe, high, middle)
    return low, at(low)
