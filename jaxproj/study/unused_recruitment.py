"""Warnings of the entries and keys under `[recruitment]` that can have no effect."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxproj.assessment.assessments import members_of
from jaxproj.model.members import plain
from jaxproj.model.recruitment.curves import BevertonHolt, Curve, HockeyStick
from jaxproj.study import schema
from jaxproj.study.base import BaseStudy
from jaxproj.study.by_year import unused_starts

_SHAPE_PRIORS = ("steepness", "f_msy")
_PROJECTION_ONLY_KEYS = (
    "amounts",
    "hockey_stick",
    "extinct_below",
    "deviations",
    "sigma",
    "autocorrelated",
    "rho",
    "covariates",
    "per_spawner",
    "forecast",
)


def warn_of_unused_entries(study: BaseStudy) -> None:
    """Warn of each entry that nothing uses, and of the keys of an entry that only a threshold uses."""
    scenarios, thresholds = study.keys.scenarios.values(), study.keys.thresholds.values()
    projected = set(study.recruitment_parts(scenario.recruitment for scenario in scenarios))
    projected |= set(study.recruitment_parts(study.grid_recruitments))
    named_by_thresholds = [keys.recruitment for keys in thresholds if keys.recruitment and keys.unfished]
    in_equilibria = set(study.recruitment_parts(named_by_thresholds))
    for name, keys in study.keys.recruitment.items():
        if name in projected:
            continue
        if name not in in_equilibria:
            _warn(study, "no scenario or threshold uses it", name)
            continue
        for key in _PROJECTION_ONLY_KEYS:
            if key in keys.model_fields_set:
                _warn(study, "only a threshold uses this entry, and takes just its long-run mean", name, key)


def check_calendar(study: BaseStudy, name: str, years: range) -> None:
    """Warn of an entry's values by year that fall outside the `years` in which it gives the recruits.

    An amount for a year whose recruits the stock already holds is an error.
    """
    keys = study.keys.recruitment[name]
    first_and_last = f"{years[0]}-{years[-1]}" if years else "none"
    span = f"the years whose recruits it gives ({first_and_last})"
    for year in map(int, keys.amounts):
        first = study.first_year + study.representative.base.includes_recruits
        if year < first:
            problem = f"the stock already holds the recruits of {year}; start at {first}"
            raise study.document.error(problem, "recruitment", name, "amounts")
        if year not in years:
            _warn(study, f"that is outside {span}", name, "amounts", str(year))
    for index, covariate in enumerate(keys.covariates):
        for year in unused_starts(covariate.values, years):
            _warn(study, f"it holds in none of {span}", name, "covariates", index, "values", str(year))
    if isinstance(keys, schema.MixedRecruits):
        for part, probability in keys.models.items():
            check_calendar(study, part, years)
            if isinstance(probability, dict):
                for year in unused_starts(probability, years):
                    _warn(study, f"it holds in none of {span}", name, "models", part, str(year))
    if isinstance(keys, schema.PeriodRecruits):
        parts = {int(year): part for year, part in keys.periods.items()}
        for start, period in _years_in_force(parts, years).items():
            if period:
                check_calendar(study, parts[start], period)
                continue
            reason = f"that period is outside {span}"
            if start == max(parts):
                reason += ", though as the last period it sets the long run for equilibria"
            _warn(study, reason, name, "periods", str(start))


def warn_of_unused_curve_keys(study: BaseStudy, name: str, keys: schema.CurveRecruits, *, uses_history: bool) -> None:
    """Warn of each key of a curve that its other keys leave with nothing to do."""
    if keys.years and not uses_history:
        _warn(study, "neither the curve nor its scatter is estimated from the history", name, "years")
    if keys.rho is not None and not keys.autocorrelated and (keys.deviations == "none" or keys.sigma == 0):
        _warn(study, "there are no deviations to correlate", name, "rho")
    if keys.forecast:
        forecasts = [member._forecast_years() for member in members_of(study.source).members]
        if all(own and own.multipliers is not None and not (own.scaling or own.added_ssb) for own in forecasts):
            _warn(study, "the forecast's recruits are those of the curve", name, "forecast")
    if keys.autocorrelated and keys.rho == 0:
        _warn(study, "rho is 0, so nothing of the last residual carries over", name, "autocorrelated")
    for prior in keys.priors:
        if keys.condition == "f_msy_and_b_msy" or (keys.condition and prior in _SHAPE_PRIORS):
            _warn(study, "the condition fixes it", name, "priors", prior)
    if keys.r0 and keys.ssb0:
        is_flat = keys.steepness == 1 if keys.steepness else _is_flat(plain(study.source.curve))
        if is_flat:
            _warn(study, "the curve is flat, at r0", name, "ssb0")


def _is_flat(curve: Curve) -> bool:
    if isinstance(curve, HockeyStick):
        return not np.asarray(curve.breakpoint).any()
    return isinstance(curve, BevertonHolt) and bool((np.asarray(curve.steepness) == 1).all())


def _years_in_force(table: Iterable[Any], years: range) -> dict[int, range]:
    """For each start in a table by year, those of `years` in which its value holds."""
    starts = sorted(map(int, table))
    ends = [*starts[1:], years.stop]
    return {
        start: range(max(start, years.start), min(end, years.stop)) for start, end in zip(starts, ends, strict=True)
    }


def _warn(study: BaseStudy, reason: str, *location: str | int) -> None:
    study.document.warn(f"has no effect, because {reason}", "recruitment", *location)
