"""Trying a rule at many settings on common random numbers. Every profile and strategy matrix is a summary of this."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxproj.analysis.controls import Solves, Trial
from jaxproj.analysis.events import Event, by_sign
from jaxproj.analysis.performance import statistics
from jaxproj.errors import warn
from jaxproj.model.loop import Replicate, Saver, Series
from jaxproj.model.members import count_members
from jaxproj.model.simulation import Simulation
from jaxproj.numerics.arrays import Numbers, is_traced
from jaxproj.numerics.roots import default_tolerance
from jaxproj.runtime.batching import map_side_by_side
from jaxproj.runtime.programs import compiled
from jaxproj.runtime.shortcuts import Shortcut

T = TypeVar("T")
_YEARLY_TOTALS = 3  # how many yearly series a survey may keep besides its events


class Survey(eqx.Module, Generic[T]):
    """What to measure on each path."""

    signs_only: ClassVar[bool] = False
    """Whether to tell if a ratio of F has passed its level without solving for the ratio.

    That is quicker, but takes the yield curve to have one peak.
    """

    @abc.abstractmethod
    def prepare(
        self, replicate: Replicate, events: Sequence[Event]
    ) -> tuple[Mapping[str, Saver], Callable[[Series], T]]:
        """What to save each year, and how to sum a path up. This is called once for all the settings."""

    def width(self, simulation: Simulation) -> int:
        """How many settings to project side by side."""
        return 32


class Verdict(NamedTuple):
    """How one path fared."""

    happened: list[Bool[Array, " test"]]
    """For each event, whether it happened in each test of its window or, `by_year`, in each year."""
    statistics: dict[str, Float[Array, "*year"]]
    solves: Solves


class Verdicts(Survey[Verdict]):
    """Judges the events over their windows, with the usual statistics. `by_year` gives yearly events, SSB and catch."""

    by_year: bool = eqx.field(default=False, static=True)

    def prepare(
        self, replicate: Replicate, events: Sequence[Event]
    ) -> tuple[Mapping[str, Saver], Callable[[Series], Verdict]]:
        def judge(series: Series) -> Verdict:
            first_year = replicate.stock.first_year
            solves = Solves.of(series)
            if self.by_year:
                totals = {name: series[name] for name in ("ssb", "catch")}
                return Verdict(list(in_each_year(events, series, first_year)), totals, solves)
            happened = [event.margins(series, first_year) < 0 for event in events]
            return Verdict(happened, statistics(series), solves)

        return {}, judge


def warn_of_misses(
    missed: Bool[Any, " setting"], settings: Float[Any, "setting ..."], names: Sequence[str], kind: str = "settings"
) -> None:
    """Warn of the settings at which some replicate `missed` a target. Under a trace, they are not known."""
    if not is_traced((missed, settings)) and (indices := np.flatnonzero(missed)).size:
        first = zip(names, np.ravel(np.asarray(settings)[indices[0]]), strict=True)
        warn(
            f"at {indices.size} of {len(missed)} {kind} some catch, share, limit or cap does not hold, because the "
            f"steps contradict each other, first at {', '.join(f'{name} = {value:.4g}' for name, value in first)}"
        )


def warn_if_idle(simulation: Simulation, trial: Trial, lowest: Numbers, highest: Numbers) -> None:
    """Warn if two levels give the same catch and SSB. This projects again, so call it only on suspect results."""
    if _give_same_paths(simulation, trial, np.array([lowest, highest], float)):
        warn(f"the level that is varied has no effect: catch and SSB are the same at {lowest:.4g} and {highest:.4g}")


@compiled
def _give_same_paths(simulation: Simulation, trial: Trial, levels: Float[Any, "2"]) -> Bool[Array, ""]:
    verdict = sweep(simulation, trial, levels, Verdicts(by_year=True))
    paths = jnp.stack(list(verdict.statistics.values()))
    return jnp.allclose(paths[..., 0, :], paths[..., 1, :], rtol=100 * default_tolerance(), atol=0)


def in_each_year(events: Sequence[Event], series: Series, first_year: int) -> Bool[Array, "event year"]:
    """Whether each event happens in each year, whatever its window."""
    return jnp.stack([event.yearly_margins(series, first_year) < 0 for event in events])


def values_per_replicate(simulation: Simulation, trial: Trial) -> int:
    """About how many values a survey keeps, at most, for one replicate at one setting, over all the members."""
    members = count_members((simulation, trial)) or 1
    return members * simulation.years * (len(trial.events) + _YEARLY_TOTALS)


def sweep(simulation: Simulation, trial: Trial, settings: Float[Any, "setting ..."], survey: Survey[T]) -> T:
    """Project every replicate at every setting. The survey's arrays gain the axes member, replicate and setting."""
    width = min(survey.width(simulation), len(settings))

    def run(replicates: list[Replicate], settings: Array, trial: Trial, survey: Survey[T]) -> T:
        (replicate,) = replicates
        needs_only_signs = survey.signs_only and Shortcut.SIGNS_OF_RATIOS.is_on
        events, passing = by_sign(trial.events) if needs_only_signs else (trial.events, {})
        trial = eqx.tree_at(lambda trial: trial.events, trial, tuple(events))
        savers, summarise = survey.prepare(replicate, events)
        return map_side_by_side(lambda x: summarise(trial.run(replicate, x, savers, passing=passing)), settings, width)

    return simulation.map(run, settings, trial, survey, width=width)
