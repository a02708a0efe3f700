"""How a way of fishing serves the fleets: catches, catch rates and shortfalls, beside the limits that it breaches."""

from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxproj.analysis.events import Event
from jaxproj.analysis.performance import statistics
from jaxproj.analysis.sweep import Survey, in_each_year
from jaxproj.model.harvest.combinations import Chain
from jaxproj.model.harvest.rule import State
from jaxproj.model.loop import Replicate, Saver, Series
from jaxproj.model.outcome import Outcome
from jaxproj.model.simulation import Simulation
from jaxproj.numerics.arrays import Numbers, divide
from jaxproj.numerics.roots import Status

_SIDE_BY_SIDE = 128  # about how many paths of one member to project together


class Performance(NamedTuple):
    """How one path serves the fleets. A strategy matrix gives its means over replicates, by member and option."""

    breach: Float[Array, "*path limit year"]
    """Whether each event happens and, in a last row, any of them."""
    ssb: Float[Array, "*path year"]
    catch: Float[Array, "*path year"]
    catch_variation: Float[Array, "*path"]
    """The mean absolute change in catch from one year to the next, over mean catch."""
    catch_rate: Float[Array, "*path"]
    """Catch per unit of effort, relative to that of the first year at F = 1."""
    low_catch: Float[Array, "*path"]
    """The share of years with catch under its threshold."""
    low_catch_rate: Float[Array, "*path"]
    """The share of years with the catch rate under its threshold."""
    shortfall: Float[Array, "*path"]
    """The share of years in which a catch could not be taken."""
    unconverged: Float[Array, "*path"]
    """The share of years whose solve did not converge."""
    fleet_catch: Float[Array, "*path fleet"]
    fleet_catch_rate: Float[Array, "*path fleet"]


class Fleets(Survey[Performance]):
    """Measures a `Performance`, given the catch and the relative catch rate under which a year counts as low."""

    signs_only: ClassVar[bool] = True
    low_catch: Numbers = 0.0
    low_catch_rate: Numbers = 0.0

    def width(self, simulation: Simulation) -> int:
        """With few replicates, project more options side by side, so that as many paths share a member's arrays."""
        return max(1, _SIDE_BY_SIDE // simulation.replicates)

    def prepare(
        self, replicate: Replicate, events: Sequence[Event]
    ) -> tuple[Mapping[str, Saver], Callable[[Series], Performance]]:
        status_quo = replicate._replace(years=1, draws=jax.tree.map(lambda x: x[:1], replicate.draws))
        first_rate = status_quo.run(Chain(), {"rate": _catch_rate})["rate"][0]

        def summarise(series: Series) -> Performance:
            fleet_catch = series["by_fleet"]
            rate = divide(series["rate"].sum(axis=1), first_rate.sum())
            catch = fleet_catch.sum(axis=1)
            breach = in_each_year(events, series, replicate.stock.first_year)
            return Performance(
                breach=jnp.vstack([breach, breach.any(axis=0)]),
                ssb=series["ssb"],
                catch=catch,
                catch_variation=statistics(series | {"catch": catch})["catch_variation"],
                catch_rate=rate.mean(),
                low_catch=(catch < self.low_catch).mean(dtype=float),
                low_catch_rate=(rate < self.low_catch_rate).mean(dtype=float),
                shortfall=(series["status"] == Status.AT_UPPER_BOUND).mean(dtype=float),
                unconverged=(series["status"] == Status.NOT_CONVERGED).mean(dtype=float),
                fleet_catch=fleet_catch.mean(axis=0),
                fleet_catch_rate=divide(series["rate"].mean(axis=0), first_rate),
            )

        return {"rate": _catch_rate, "by_fleet": _fleet_catch}, summarise


def _catch_rate(outcome: Outcome, state: State) -> Float[Array, " fleet"]:
    """What one unit of each fleet's effort takes from the stock as it was fished. A closed fleet has one too."""
    return _seasonal_rates(outcome).sum(axis=0)


def _fleet_catch(outcome: Outcome, state: State) -> Float[Array, " fleet"]:
    return jnp.sum(outcome.effort_by_fleet * _seasonal_rates(outcome), axis=0)


def _seasonal_rates(outcome: Outcome) -> Float[Array, "season fleet"]:
    return outcome.rates_of(outcome.stock.pattern * outcome.stock.catch_weight)
