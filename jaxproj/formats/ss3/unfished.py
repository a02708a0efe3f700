"""The first fish and the recruits from which a report's years are replayed with no fishing.

- It starts from the report's first numbers at age, with their deviations. Any initial equilibrium F is taken out of
  them.
- Each year has its own M, weights, spawning output and shares of recruits.
- Each year's recruits are the report's, times the curve at the unfished SSB over the curve at the fished SSB.
- If the curve's parameters vary by year, the recruits come from the unfished numbers at age under `Dynamic_Bzero`.
  Without that section, such a report gives no SB_F=0. Any other report without it gets the engine's values for its
  past.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj.assessment.replay import PastYears, as_floats, replay, stock_in_first_year
from jaxproj.assessment.rerun import parents_of
from jaxproj.formats.ss3.curve import OffsetCurve
from jaxproj.formats.ss3.model import Model
from jaxproj.model.recruitment.curves import Curve
from jaxproj.numerics.arrays import ratio

_NO_FLEETS = {"fleets": ("none",), "retained_share": None}


class UnfishedRun(NamedTuple):
    ssb: Float[np.ndarray, "year area"]
    survivors: Float[np.ndarray, "year group age"]
    """At the start of each next year, before its recruits arrive."""


def unfished_run(model: Model) -> UnfishedRun | None:
    """Replay from the first year's fish, with each year's biology. `None` if the curve of each year is unknown.

    The recruits are the report's, scaled by curve(unfished SSB) / curve(reported SSB).
    """
    recruits, printed = model.recruits, model.dynamic_b0
    arrived = recruits.arrived[: model.series.past].copy()
    arrived[: recruits.lag] *= printed.first_gain
    if recruits.curve is not None and not recruits.curve_varies:
        return _replay_unfished(model, arrived, recruits.curve)
    if printed.one_year_olds is None:
        return None
    # Each year's curve is not printed, but the fish that it gave are.
    known = len(printed.one_year_olds)
    one_year_olds = _replay_unfished(model, arrived, None).survivors[:known, :, 1].sum(axis=1)
    arrived[:known] *= ratio(printed.one_year_olds, one_year_olds, 1.0)
    if known < len(arrived) and recruits.curve is not None:  # with no forecast, the curve is that of the last year
        parents = model.series.past - 1 - recruits.lag
        unfished = _replay_unfished(model, arrived, None).ssb[parents].sum()
        arrived[-1] *= float(recruits.curve(unfished) / recruits.curve(model.series.ssb[parents]))
    return _replay_unfished(model, arrived, None)


def _replay_unfished(model: Model, recruits: Float[np.ndarray, " year"], curve: Curve | None) -> UnfishedRun:
    """With no `curve`, the recruits stay as they are."""
    series, index = model.series, np.arange(model.series.past)
    arrays = {
        name: values[index] for name, values in model.yearly.items() if name not in ("selectivity", "catch_weight")
    }
    arrays["selectivity"] = np.zeros(len(index))
    stock = stock_in_first_year({**model.structure, **_NO_FLEETS}, arrays, model.dynamic_b0.first_numbers)
    years = PastYears(arrays, recruits, parents=parents_of(series.ssb[index], model.recruits.lag))
    ours = as_floats(replay(stock, years, ("ssb_by_group", "survivors"), OffsetCurve.of(curve)))
    ssb = ours["ssb_by_group"].reshape(len(index), len(series.areas), -1).sum(axis=-1)
    return UnfishedRun(ssb, ours["survivors"])
