"""Trying a rule at many settings on common random numbers. Every profile and strategy matrix is a summary of this."""

import abc
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from jaxproj.analysis.controls import Trial, unconverged
from jaxproj.analysis.events import by_sign
from jaxproj.analysis.performance import statistics
from jaxproj.model.loop import Replicate, Saver, Series
from jaxproj.model.simulation import Simulation
from jaxproj.runtime.batching import map_side_by_side


class Swept(NamedTuple):
    """How each path fared at each setting. What a caller leaves unused is never computed."""

    happened: list[Bool[Array, "member replicate setting test"]]
    """For each event, over its window."""
    yearly: Bool[Array, "member replicate setting event year"]
    statistics: dict[str, Float[Array, "member replicate setting"]]
    unconverged: Bool[Array, "member replicate setting"]
    surveyed: PyTree


class Survey(eqx.Module):
    """Further things to measure on each path."""

    @abc.abstractmethod
    def prepare(self, replicate: Replicate) -> tuple[Mapping[str, Saver], Callable[[Series], PyTree]]:
        """What to save each year, and how to sum a path up. This is called once for all the settings."""


def sweep(
    simulation: Simulation,
    trial: Trial,
    settings: Float[Any, "setting ..."],
    *,
    width: int,
    survey: Survey | None = None,
    signs_only: bool = False,
) -> Swept:
    """Project every replicate at every setting.

    Args:
        width: How many settings to project side by side.
        signs_only: Tell whether a ratio of F has passed its level without solving for the ratio. That is
            quicker, but takes the yield curve to have one peak.
    """

    def run(replicates: list[Replicate], settings: Array, trial: Trial, survey: Survey | None) -> Swept:
        (replicate,), first_year = replicates, simulation.first_year
        savers, summarise = ({}, lambda _: None) if survey is None else survey.prepare(replicate)
        events, passing = by_sign(trial.events) if signs_only else (trial.events, {})
        trial = eqx.tree_at(lambda trial: trial.events, trial, tuple(events))

        def judge(setting: Array) -> Swept:
            series = trial.run(replicate, setting, savers, passing=passing)
            return Swept(
                happened=[event.margins(series, first_year) < 0 for event in events],
                yearly=jnp.stack([event.yearly_margins(series, first_year) < 0 for event in events]),
                statistics=statistics(series),
                unconverged=unconverged(series),
                surveyed=summarise(series),
            )

        return map_side_by_side(judge, settings, width)

    return simulation.map(run, settings, trial, survey, width=width)
