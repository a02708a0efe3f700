"""Replay a regional MULTIFAN-CL run's historical years."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxproj.formats.mfcl.run import Run
from jaxproj.formats.mfcl.steps import Steps
from jaxproj.formats.mfcl.unfished import UnfishedRun
from jaxproj.model.outcome import live_year
from jaxproj.model.plan import Plan
from jaxproj.model.season import Cells, Season, in_season
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import AnyArray
from jaxproj.runtime.programs import compiled_lightly

ByStep = Float[np.ndarray, "year step region age"]


class Replayed(NamedTuple):
    numbers: ByStep
    """At the start of each step, before the fish move."""
    exposure: ByStep
    """What a step's F multiplies to give its catch in fish."""
    survivors: Float[np.ndarray, "year region age"]


class _Year(NamedTuple):
    """One year's inputs, or all along a first axis. Rates are per step."""

    natural_mortality: Float[AnyArray, "*year step region age"]
    f: Float[AnyArray, "*year step region age"]
    moves: Bool[AnyArray, "*year step"]
    recruits: Float[AnyArray, "*year step region"]
    restart: Bool[AnyArray, "*year"]
    numbers: Float[AnyArray, "*year region age"]


def replay_years(
    frame: Stock, run: Run, steps: Steps, f: ByStep, *, each_year: bool = False, unfished: UnfishedRun | None = None
) -> Replayed:
    """Run all the years at an F per step, with the run's first fish and recruits, or those of its `unfished` run.

    `frame` gives the structure. With `each_year`, every year starts from the printed numbers, and not only the first.
    """
    printed = run.by_year(run.regional_numbers.swapaxes(0, 1))
    numbers, recruits = printed[:, 0].copy(), np.zeros(f.shape[:-1])
    recruits[:, : run.seasons] = printed[..., 0]
    if unfished is not None:
        numbers[0] = unfished.first_numbers
        recruits[:, : run.seasons] *= run.by_year(unfished.gain)[..., None]
    years = _Year(
        natural_mortality=steps.mortality_share[..., None] * run.natural_mortality,
        f=f,
        moves=steps.moves,
        recruits=recruits,
        restart=(np.arange(len(f)) == 0) | each_year,
        numbers=numbers * (np.arange(f.shape[-1]) > 0),
    )
    return Replayed(*(np.asarray(values, dtype=float) for values in _replay(frame, years)))


@compiled_lightly
def _replay(frame: Stock, years: _Year) -> tuple[Array, ...]:
    steps, staying = len(frame.seasons), np.eye(len(frame.groups))[..., None]

    def one_year(survivors: Cells, year: _Year) -> tuple[Cells, tuple[Array, ...]]:
        mortality, f, movement = steps * year.natural_mortality, steps * year.f[:, None], None
        if frame.movement is not None:
            movement = jnp.where(year.moves[:, None, None, None], frame.movement, staying)
        stock = frame.replace(natural_mortality=mortality, selectivity=f, movement=movement)
        numbers: Array = jnp.where(year.restart, year.numbers, survivors)
        start = Season(stock, 0, numbers, jnp.zeros(()), lambda step, _: in_season(year.recruits, step))
        outcome = live_year(start, Plan.at(stock))
        return outcome.survivors, (outcome.numbers, steps * outcome.record.exposure, outcome.survivors)

    return lax.scan(one_year, jnp.zeros_like(frame.numbers), years)[1]
