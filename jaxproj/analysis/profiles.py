"""Events mapped over one control."""

from collections.abc import Sequence
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj.analysis.controls import Options, RuleAt, Trial, set_up
from jaxproj.analysis.events import Event, listed, map_events
from jaxproj.analysis.sweep import Verdicts, sweep, warn_if_idle, warn_of_misses
from jaxproj.model.harvest.levels import ConstantF
from jaxproj.model.members import Ensemble
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.simulation import Simulation
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, is_traced
from jaxproj.numerics.printing import Printed
from jaxproj.runtime.programs import compiled


class Profile(Printed):
    """The probability of each event at each level of fishing."""

    level: Float[Array, " level"]
    probability: Float[Array, "*event level"]
    standard_error: Float[Array, "*event level"]
    unconverged: Int[Array, " level"]
    """How many replicates had a solve that did not converge."""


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
    found, missed = _profile(simulation, trial, parameter("levels", levels, ndim=1), isinstance(events, Event))
    warn_of_misses(missed, found.level, ["level"])
    if not is_traced(found) and np.ptp(tried := np.asarray(found.level)) and not np.diff(found.probability).any():
        warn_if_idle(simulation, trial, tried.min(), tried.max())
    return found


@compiled
def _profile(
    simulation: Simulation, trial: Trial, levels: Float[Array, " level"], single: bool
) -> tuple[Profile, Bool[Array, " level"]]:
    happened, _, unconverged, missed = sweep(simulation, trial, levels, Verdicts())
    weights, which = simulation.weights(len(unconverged)), 0 if single else slice(None)

    def share(event: Event, happened: Array) -> tuple[Array, Array]:
        return jax.vmap(event.share, (2, None))(happened.astype(float), weights)

    probability, error = map(jnp.stack, zip(*map_events(share, trial.events, happened), strict=True))
    return Profile(levels, probability[which], error[which], unconverged.sum(axis=(0, 1))), missed.any(axis=(0, 1))
