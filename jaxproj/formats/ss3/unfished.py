"""Replay a report's assessment years with no fishing."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj.formats.ss3.model import Model
from jaxproj.formats.ss3.replay import YearInputs, project_years
from jaxproj.model.recruitment.curves import Curve
from jaxproj.numerics.arrays import ratio


class UnfishedRun(NamedTuple):
    ssb: Float[np.ndarray, "year area"]
    survivors: Float[np.ndarray, "group age"]
    """At the start of the year after the last, before its recruits arrive."""


def unfished_run(model: Model) -> UnfishedRun | None:
    """Project from the first year's fish, with each year's biology. `None` if the curve of each year is unknown.

    The recruits are the report's, scaled by curve(unfished SSB) / curve(reported SSB).
    """
    recruits, printed = model.recruits, model.dynamic_b0
    arrived = recruits.arrived[: model.series.past].copy()
    arrived[: recruits.lag] *= printed.first_gain
    if recruits.curve is not None and not recruits.curve_varies:
        return _project_unfished(model, arrived, recruits.curve)[0]
    if printed.one_year_olds is None:
        return None
    # Each year's curve is not printed, but the fish that it gave are.
    known = len(printed.one_year_olds)
    arrived[:known] *= ratio(printed.one_year_olds, _project_unfished(model, arrived, None)[1][:known], 1.0)
    if known < len(arrived) and recruits.curve is not None:  # with no forecast, the curve is that of the last year
        parents = model.series.past - 1 - recruits.lag
        unfished = _project_unfished(model, arrived, None)[0].ssb[parents].sum()
        arrived[-1] *= float(recruits.curve(unfished) / recruits.curve(model.series.ssb[parents]))
    return _project_unfished(model, arrived, None)[0]


def _project_unfished(
    model: Model, recruits: Float[np.ndarray, " year"], curve: Curve | None
) -> tuple[UnfishedRun, Float[np.ndarray, " year"]]:
    """The run, and the one-year-olds that each of its years leaves. With no `curve`, the recruits stay as they are."""
    series, years = model.series, np.arange(model.series.past)
    no_fleets = {"fleets": ("none",), "retained_share": None}
    arguments = {name: model.yearly[name][years] for name in model.yearly.keys() - {"selectivity", "catch_weight"}}
    inputs = YearInputs(
        arguments=arguments | {"selectivity": np.zeros(len(years))},
        restart=years == 0,
        numbers=np.broadcast_to(model.dynamic_b0.first_numbers, model.numbers[years].shape),
        parents=series.ssb[np.maximum(years - model.recruits.lag, 0)],
        recruits=recruits,
        ssb=series.ssb[years],
    )
    results = project_years({**model.structure, **no_fleets}, curve, inputs)
    ssb = results["ssb_by_group"].reshape(len(years), len(series.areas), -1).sum(axis=-1)
    return UnfishedRun(ssb, results["survivors"][-1]), results["survivors"][..., 1].sum(axis=1)
