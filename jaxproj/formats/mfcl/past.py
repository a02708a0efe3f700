"""A regional MULTIFAN-CL run's historical years, as the data of a replay."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj.assessment.replay import PastYears, Restarts, as_floats, replay
from jaxproj.formats.mfcl.run import Run
from jaxproj.formats.mfcl.steps import Steps
from jaxproj.formats.mfcl.unfished import UnfishedRun
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import ratio

ByStep = Float[np.ndarray, "year step region age"]


class Replayed(NamedTuple):
    numbers: ByStep
    """At the start of each step, before the fish move."""
    exposure: ByStep
    """What a step's F multiplies to give its catch in fish."""
    survivors: Float[np.ndarray, "year region age"]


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
    numbers[..., 0] = 0.0  # these are the recruits
    total, steps_a_year = recruits.sum(axis=(1, 2)), len(frame.seasons)
    arrays = {
        "natural_mortality": steps_a_year * steps.mortality_share[..., None] * run.natural_mortality,
        "selectivity": steps_a_year * f[:, :, None],
        "recruit_share": ratio(recruits, total[:, None, None]),
    }
    restarts = Restarts((np.arange(len(f)) == 0) | each_year, numbers)
    years = PastYears(arrays, total, moves=steps.moves, restarts=restarts)
    ours = as_floats(replay(frame, years, ("numbers", "exposure", "survivors")))
    return Replayed(ours["numbers"], steps_a_year * ours["exposure"], ours["survivors"])
