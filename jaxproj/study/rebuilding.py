"""A rebuilding analysis: how soon a stock could rebuild, how long it may take, and the fishing that does so."""

from typing import Any

import numpy as np
import pandas as pd

from jaxproj.analysis.events import Below, Crossing
from jaxproj.analysis.generation import generation_time
from jaxproj.analysis.projection import project
from jaxproj.analysis.risk_levels import f_ssb
from jaxproj.errors import InputError, SolveError, warn
from jaxproj.model.measure_names import is_stock_size
from jaxproj.model.members import plain
from jaxproj.model.result import Projection, path_weights
from jaxproj.numerics.roots import Status, has_failed
from jaxproj.numerics.statistics import quantiles
from jaxproj.study import schema
from jaxproj.study.rules import Scenario
from jaxproj.study.study import Study
from jaxproj.study.thresholds import mean_level

_YEARS_ALLOWED = 10  # to a stock that can rebuild within them
_TARGET_YEARS = 5
_AT_THE_TARGET = 1e-6  # a future that was solved to end on the target may miss it by this share
_WHY_NO_F = {
    Status.AT_LOWER_BOUND: "is out of reach even with no fishing",
    Status.AT_UPPER_BOUND: "is met at every F that was searched",
}


def rebuilding_event(study: Study, keys: schema.RebuildingAdvice, year: int | None = None) -> Below:
    """The event that the stock is below its target in a year."""
    target = study.event(keys.target)
    if not isinstance(target, Crossing) or not is_stock_size(target.quantity):
        raise InputError(f"expected a threshold on SSB or biomass, which {keys.target!r} is not", field="target")
    return Below(target.threshold, quantity=target.quantity, years=year)


def rebuilding_table(keys: schema.RebuildingAdvice, scenario: Scenario) -> pd.DataFrame:
    """A row for no fishing, and one for each target year. The plan starts where the scenario's last F does."""
    study, rule_at = scenario.study, scenario.at_level("f")
    varied, index = scenario.with_level_step()
    if not varied.effective_years[index]:
        raise InputError(f"in scenario {scenario.name}, other steps set the fishing in all the years of its last F")
    start, below = varied.effective_years[index][0], rebuilding_event(study, keys)
    recruitment = scenario.recruiting.model
    options: dict[str, Any] = study.options | {"references": scenario.references}

    def projected(f: float, last_year: int) -> Projection:
        years: Any = last_year - study.first_year + 1
        run = project(study.stock, rule_at(f), recruitment, save=["spr", *below.measures], **options | {"years": years})
        if has_failed(np.asarray(run.status)).any():
            raise SolveError(f"scenario {scenario.name}: F could not be solved for in some replicates")
        return run

    unfished = _rebuilt(projected(0.0, study.calendar[-1]), below).loc[start:]
    if not (unfished >= 0.5).any():
        missed = f"even with no fishing, the stock does not reach {keys.target!r} by {study.calendar[-1]}"
        raise InputError(f"{missed}; project more years")
    generation = mean_level(study, study.per_member(generation_time(study.stock, plus_group=keys.plus_group)))
    t_min = int(unfished.index[unfished >= 0.5][0])
    t_max = start + _YEARS_ALLOWED if t_min - start <= _YEARS_ALLOWED else t_min + round(generation)
    spaced = np.unique(np.ceil(np.linspace(t_min, t_max, _TARGET_YEARS + 1)[1:])).astype(int).tolist()
    target_years = sorted(set(keys.target_years or spaced))
    if target_years[0] < start:
        raise InputError(f"{target_years[0]} is before the plan starts, in {start}", field="target_years")

    events = [rebuilding_event(study, keys, year) for year in target_years]
    horizon: dict[str, Any] = {"years": target_years[-1] - study.first_year + 1}
    levels = f_ssb(study.stock, recruitment, events, probability=keys.probability, rule=rule_at, **options | horizon)

    def row(year: int, f: float) -> dict[str, Any]:
        run = projected(f, max(t_max, target_years[-1]))
        in_first_year = {name: _median(run, name, start) for name in ("spr", "catch")}
        rebuilt = _rebuilt(run, below)
        return {
            "target_year": year,
            "f": f,
            **in_first_year,
            "probability": rebuilt[year],
            "probability_at_t_max": rebuilt[t_max],
        }

    rows = [row(t_min, 0.0)]
    for year, f, status in zip(target_years, np.asarray(levels.value), np.asarray(levels.status), strict=True):
        if has_failed(status):
            raise SolveError(f"scenario {scenario.name}: the F that rebuilds by {year} could not be solved for")
        if status != Status.CONVERGED:
            warn(f"rebuilding by {year} with a probability of {keys.probability:g} {_WHY_NO_F[status]}")
        rows.append(row(year, float(f)) if status == Status.CONVERGED else {"target_year": year})
    return pd.DataFrame(rows).assign(first_year=start, generation_time=generation, t_min=t_min, t_max=t_max)


def _rebuilt(run: Projection, below: Below) -> pd.Series:
    """The probability of being at or above the target, by year."""
    level = np.asarray(plain(below.threshold))[..., None, None]
    is_rebuilt = (np.asarray(run[below.quantity]) >= level * (1 - _AT_THE_TARGET)).reshape(-1, len(run.years))
    return pd.Series(np.average(is_rebuilt, axis=0, weights=path_weights(run)), run.years)


def _median(run: Projection, quantity: str, year: int) -> float:
    values = np.asarray(run[quantity], float)[..., year - run.years[0]]
    return float(quantiles(values.ravel(), [0.5], path_weights(run))[0])
