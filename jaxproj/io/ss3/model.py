"""A report's model in the engine's terms: the arguments of a `Stock`, year by year."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxproj.errors import warn
from jaxproj.io.numbers import SHARE
from jaxproj.io.ss3.fishing import apical_f, read_fishing
from jaxproj.io.ss3.groups import fecundity, movement, natural_mortality, read_groups, stock_weight
from jaxproj.io.ss3.recruits import Recruits, read_recruits
from jaxproj.io.ss3.sections import Report
from jaxproj.io.ss3.series import Series, read_series, spawn_time


class Packed:
    """An array by year that keeps a row of ages only where it differs from the year before.

    Selectivity seldom changes, so this lets hundreds of bootstraps keep all their years.
    """

    def __init__(self, array: Float[np.ndarray, "year ... age"]) -> None:
        changed = np.ones(array.shape[:-1], dtype=bool)
        changed[1:] = (array[1:] != array[:-1]).any(axis=-1)
        self._rows = array[changed]
        self._index = np.maximum.accumulate(changed * changed.cumsum().reshape(changed.shape) - 1).astype(np.int32)

    def __getitem__(self, years: Any) -> Float[np.ndarray, "... age"]:
        return self._rows[self._index[years]]


@dataclass(frozen=True, kw_only=True)
class Model:
    """Years are indexed by their position in `series.years`."""

    series: Series
    recruits: Recruits
    structure: Mapping[str, Any]
    """The arguments of `Stock` that hold in all years."""
    yearly: Mapping[str, Any]
    """Those with a first axis of years."""
    apical_f: Float[np.ndarray, "year season fleet group 1"]
    numbers: Float[np.ndarray, "year group age"]
    """Fish at the start of each year, before its recruits arrive."""
    spr_movement: Float[np.ndarray, "season group origin age"] | None
    """Stock Synthesis's per-recruit sums move fish at their age before ageing, unlike its time series."""
    spr_share: Float[np.ndarray, "year season group"]
    """Version 3.24 keeps the last assessment year's recruit shares for the SPR of its forecast."""
    unprinted: tuple[str, ...]
    """What this model could have that its report does not show."""

    def f_at_age(self, years: Any) -> Float[np.ndarray, "*year season fleet group age"]:
        """Dead F."""
        return self.apical_f[years] * self.yearly["selectivity"][years]

    def arguments(self, years: Any) -> dict[str, Any]:
        """The biology of some years, with their F as the selectivity."""
        return {name: array[years] for name, array in self.yearly.items()} | {"selectivity": self.f_at_age(years)}

    def spr_arguments(self, years: Any) -> dict[str, Any]:
        """As `arguments`, for the per-recruit values that Stock Synthesis computes with `spr_movement`."""
        return self.arguments(years) | {"recruit_share": self.spr_share[years]}


def read_models(report: Report) -> Iterator[Model]:
    """The report read at face value, then in each other way that it can be meant. Only a replay can tell."""
    model = _read_model(report)
    # Some versions overwrite the last assessment year's fecundity with the forecast's.
    printed, last = model.yearly["spawning_weight"], model.series.past - 1
    restored = printed.copy()
    restored[last] = printed[last - 1]
    for share in _female_shares(report, model):
        for output in [printed] if np.array_equal(printed, restored) else [printed, restored]:
            structure, yearly = {**model.structure, "female_share": share}, {**model.yearly, "spawning_weight": output}
            yield dataclasses.replace(model, structure=structure, yearly=yearly)


def _female_shares(report: Report, model: Model) -> Iterator[float]:
    """One sex may stand for both, with SSB but not the printed fecundity scaled by the share of females."""
    yield 1.0
    if model.structure["groups"] == model.structure["spawning_groups"]:
        share = report.value(report.locate("PARAMETERS"), r"\sFracFemale_GP_1\s+(\S+)", "FracFemale_GP_1", SHARE)
        yield from [share] if share else []


def _aged(by_season: np.ndarray) -> np.ndarray:
    """Index the last season's values by the age that fish have after it, which is when they move."""
    return np.concatenate([by_season[:-1], np.roll(by_season[-1:], 1, axis=-1)])


def _read_model(report: Report) -> Model:
    report.check_complete()
    series = read_series(report)
    groups = read_groups(report, series)
    recruits = read_recruits(report, series, groups)
    factors = report.table("AGE_SELEX", column="Factor", row=r"\S+[ \t]+\S+[ \t]+-?\d").factors()
    for factor in ("Asel2", "bodywt", "Fecund"):
        if not factors[factor].rows:
            raise factors[factor].error(f"has no {factor} rows; is the report truncated?")
    mortality = natural_mortality(report, series, groups)
    selectivity, catch_weight = read_fishing(report, factors, series, groups, mortality)
    moves = movement(report, series, groups)

    settled, numbers = ~recruits.waiting, groups.numbers[:, 0] * (np.arange(groups.ages) > 0)
    cohorts = recruits.arrived[:, None] * recruits.share.sum(axis=1)
    for group, age in np.argwhere(recruits.waiting[0, :, 1:]) + np.array([0, 1]):
        numbers[age:, group, age] = cohorts[:-age, group]
    spr_moves = None
    if moves is not None:
        stays, still = _aged(recruits.waiting)[:, None], np.eye(len(groups.names))[..., None]
        moves, spr_moves = np.where(stays, still, moves), np.where(stays, still, _aged(moves))
    last_share = len(series.years) if report.locate("RECRUITMENT_DIST_EndYear:") is None else series.past - 1

    year = series.season_length.sum()
    if abs(year - 1) > 1e-4:
        warn(f"a model year lasts {year:g} of a year; years, ages, M and F all count model years", file=report.path)
    else:
        year = 1.0
    unprinted = {
        "movement that varies by year": moves is not None,
        "M that varies by year": "yr" not in report.table("Natural_Mortality", column="Bio_Pattern").header,
        "a feature that is not supported, such as predator fleets; an edited report": True,
    }
    return Model(
        series=series,
        recruits=recruits,
        structure={
            "maturity": 1.0,  # it is part of the spawning output
            "season_length": series.season_length / year,
            "movement": moves,
            "spawn_time": spawn_time(report, series),
            "groups": groups.names,
            "fleets": tuple(series.fleets.values()),
            "spawning_groups": tuple(name for name, own in zip(groups.names, groups.female, strict=True) if own),
            "spawning_seasons": (series.spawning_season,),
            "recruit_lag": recruits.lag,
            "first_age": 0,
        },
        yearly={
            "natural_mortality": Packed(mortality * (settled * year)),
            "weight": Packed(stock_weight(report, series, groups) * settled),
            "spawning_weight": fecundity(factors["Fecund"], series, groups) * settled[series.spawning_season],
            "selectivity": Packed(selectivity * settled[:, None]),
            "catch_weight": Packed(catch_weight),
            "recruit_share": recruits.share,
        },
        apical_f=apical_f(series, groups) * year,
        numbers=numbers,
        spr_movement=spr_moves,
        spr_share=recruits.share[np.minimum(np.arange(len(series.years)), last_share)],
        unprinted=tuple(cause for cause, possible in unprinted.items() if possible),
    )
