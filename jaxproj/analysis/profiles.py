"""Events mapped over one control."""

from collections.abc import Sequence
from typing import NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj import limits
from jaxproj.analysis.controls import Options, RuleAt, Trial, set_up
from jaxproj.analysis.events import Event, listed, map_events
from jaxproj.analysis.sweep import Verdicts, sweep, values_per_replicate, warn_if_idle, warn_of_misses
from jaxproj.model.harvest.levels import ConstantF
from jaxproj.model.members import Ensemble
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.simulation import Simulation
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, is_traced
from jaxproj.numerics.printing import Printed
from jaxproj.runtime.batching import map_blocks
from jaxproj.runtime.programs import compiled


class Profile(Printed):
    """The probability of each event at each level of fishing."""

    level: Float[Array, " level"]
    probability: Float[Array, "*event level"]
    standard_error: Float[Array, "*event level"]
    unconverged: Int[Array, " level"]
    """How many replicates had a solve that did not converge."""


class _ByLevel(NamedTuple):
    probability: Float[Array, "level event"]
    standard_error: Float[Array, "level event"]
    unconverged: Int[Array, " level"]
    missed: Bool[Array, " level"]


def profile(
    stock: Stock | Ensemble,
    recruitment: Recruitment,
    events: Event | Sequence[Event],
    *,
    levels: Numbers,
    years: int,
    rule: RuleAt = ConstantF,
    first_catch: Numbers | None = None,
    **options: Unpack[Options],
) -> Profile:
    """The probability of each event at each of `levels`, on common random numbers. See `f_ssb` for the rest."""
    simulation, trial = set_up(stock, recruitment, listed(events), years, rule, first_catch, **options)
    levels = parameter("levels", levels, ndim=1)
    at_once = max(1, limits.WORKING_VALUES // (simulation.replicates * values_per_replicate(simulation, trial)))
    result, missed = _profile(simulation, trial, levels, isinstance(events, Event), min(at_once, len(levels)))
    warn_of_misses(missed, result.level, ["level"])
    if not is_traced(result):
        tried = np.asarray(result.level)
        if np.ptp(tried) and not np.diff(result.probability).any():  # the levels differ, and no probability does
            warn_if_idle(simulation, trial, tried.min(), tried.max())
    return result


@compiled
def _profile(
    simulation: Simulation, trial: Trial, levels: Float[Array, " level"], single: bool, at_once: int
) -> tuple[Profile, Bool[Array, " level"]]:
    """The paths of `at_once` levels are summed up before the next are run, which bounds the memory."""

    def summarise(levels: Float[Array, " level"]) -> _ByLevel:
        verdict = sweep(simulation, trial, levels, Verdicts())
        weights = simulation.weights(len(verdict.solves.unconverged))

        def share(event: Event, happened: Bool[Array, "member replicate level test"]) -> tuple[Array, Array]:
            return jax.vmap(event.share, (2, None))(happened.astype(float), weights)

        probabilities, errors = zip(*map_events(share, trial.events, verdict.happened), strict=True)
        return _ByLevel(
            probability=jnp.stack(probabilities, axis=1),
            standard_error=jnp.stack(errors, axis=1),
            unconverged=verdict.solves.unconverged.sum(axis=(0, 1)),
            missed=verdict.solves.missed.any(axis=(0, 1)),
        )

    by_level = summarise(levels) if at_once == len(levels) else map_blocks(summarise, levels, at_once)
    events = 0 if single else slice(None)
    result = Profile(levels, by_level.probability.T[events], by_level.standard_error.T[events], by_level.unconverged)
    return result, by_level.missed
