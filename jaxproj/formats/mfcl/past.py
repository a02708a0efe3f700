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
    years = past_years(frame, run, steps, len(frame.seasons) * f[:, :, None], unfished)
    numbers = run.by_year(run.regional_numbers.swapaxes(0, 1))[:, 0].copy()
    if unfished is not None:
        numbers[0] = unfished.first_numbers
    numbers[..., 0] = 0.0  # these are the recruits
    restarts = Restarts((np.arange(len(f)) == 0) | each_year, numbers)
    ours = as_floats(replay(frame, years._replace(restarts=restarts), ("numbers", "exposure", "survivors")))
    return Replayed(ours["numbers"], len(frame.seasons) * ours["exposure"], ours["survivors"])


def past_years(
    frame: Stock,
    run: Run,
    steps: Steps,
    annual_f: Float[np.ndarray, "year step fleet region age"],
    unfished: UnfishedRun | None = None,
) -> PastYears:
    """Each year's M, F and movement, with the run's recruits or those of its `unfished` run."""
    recruits = np.zeros((len(annual_f), len(frame.seasons), len(frame.groups)))
    recruits[:, : run.seasons] = run.by_year(run.regional_numbers[..., 0].T)
    if unfished is not None:
        recruits[:, : run.seasons] *= run.by_year(unfished.gain)[..., None]
    total = recruits.sum(axis=(1, 2))
    arrays = {
        "natural_mortality": len(frame.seasons) * steps.mortality_share[..., None] * run.natural_mortality,
        "selectivity": annual_f,
        "recruit_share": ratio(recruits, total[:, None, None]),
    }
    return PastYears(arrays, total, moves=steps.moves)
