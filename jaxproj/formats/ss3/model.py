"""A report's model in the engine's terms: the arguments of a `Stock`, year by year."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxproj.assessment.base import RECENT_YEARS
from jaxproj.errors import InputError, warn
from jaxproj.files.numbers import SHARE
from jaxproj.formats.ss3.benchmark_rows import BenchmarkRows, read_benchmark_rows
from jaxproj.formats.ss3.definitions import has_empirical_weights, varies_by_year
from jaxproj.formats.ss3.derived import latest_ssb_cv, printed_ofls, printed_points
from jaxproj.formats.ss3.dynamic_b0 import DynamicB0, read_dynamic_b0
from jaxproj.formats.ss3.estimates import read_derived_rows
from jaxproj.formats.ss3.fishing import ByFleet, apical_f, read_fishing, retained_share
from jaxproj.formats.ss3.groups import Groups, fecundity, movement, natural_mortality, read_groups, stock_weight
from jaxproj.formats.ss3.maturity import per_mature_fish, read_maturity
from jaxproj.formats.ss3.recruits import Recruits, read_recruits
from jaxproj.formats.ss3.sections import Report, Table
from jaxproj.formats.ss3.series import Series, read_series, spawn_time
from jaxproj.formats.ss3.weights_file import FECUNDITY, NAMES, STOCK, WeightsFile
from jaxproj.model.stock import HIGHEST_HARVEST_RATE, MAX_HARVEST_RATE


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
    """A report's biology, fishing and recruits. Years are indexed by their position in `series.years`."""

    series: Series
    recruits: Recruits
    structure: Mapping[str, Any]
    """The arguments of `Stock` that hold in all years. Maturity is 1, being part of the spawning output."""
    yearly: Mapping[str, Any]
    """The arguments of `Stock` that vary, with a first axis of years."""
    maturity: Float[np.ndarray, "group age"] | None
    """Maturity at age, if the report shows it apart from the spawning output."""
    dynamic_b0: DynamicB0
    apical_f: Float[np.ndarray, "year season fleet group 1"]
    numbers: Float[np.ndarray, "year group age"]
    """Fish at the start of each year, before its recruits arrive."""
    spr_structure: Mapping[str, Any]
    """Where Stock Synthesis's per-recruit sums differ from its time series: they move fish at their age before
    ageing, and count any fish that are mature at age 0 in the spawning that made them."""
    spr_share: Float[np.ndarray, "year season group"]
    """Version 3.24 keeps the last assessment year's recruit shares for the SPR of its forecast."""
    year_length: float
    """What the seasons sum to, which the model's rates have been multiplied by."""
    path: Path
    """The report, which is read again if its benchmarks are wanted."""
    ofl: Float[np.ndarray, " year"]
    """NaN in the years for which the report prints none."""
    derived: Mapping[str, float]
    """The reference points that the report prints."""
    ssb_cv: tuple[int, float] | None
    """See `Assessment.ssb_cv`."""
    unprinted: Mapping[str, bool | None]
    """Features that a report does not print, and whether this model has each. `None` if that cannot be told."""

    @property
    def recent(self) -> slice:
        """The years of recent F: the assessment's last three; or if those have no fishing, up to the last with any."""
        fished = np.flatnonzero(self.apical_f[: self.series.opening + 1].any(axis=(1, 2, 3, 4)))
        stop, earlier = self.series.past, fished[fished < self.series.past]
        if fished.size and not earlier.size:  # a stock that only its forecast fishes
            return slice(stop, stop + 1)
        if earlier.size and earlier[-1] < stop - RECENT_YEARS:
            stop = int(earlier[-1]) + 1
        return slice(max(stop - RECENT_YEARS, 0), stop)

    def with_maturity(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Arguments of a `Stock`, with spawning output turned into that of a mature fish, if maturity is known."""
        if self.maturity is None:
            return dict(arguments)
        weight = np.asarray(arguments["weight"])[..., self.series.spawning_season, :, :]
        return {**arguments, "spawning_weight": per_mature_fish(arguments["spawning_weight"], self.maturity, weight)}

    def f_at_age(self, years: Any) -> Float[np.ndarray, "*year season fleet group age"]:
        """F at age, of the fish that die."""
        return self.apical_f[years] * self.yearly["selectivity"][years]

    def arguments(self, years: Any) -> dict[str, Any]:
        """The biology of some years, with their F as the selectivity."""
        return {name: array[years] for name, array in self.yearly.items()} | {"selectivity": self.f_at_age(years)}

    def spr_arguments(self, years: Any) -> dict[str, Any]:
        """As `arguments`, for the per-recruit values that Stock Synthesis computes with `spr_structure`."""
        return self.arguments(years) | {"recruit_share": self.spr_share[years]}


def read_models(report: Report) -> Iterator[Model]:
    """The candidate readings of a report, with the literal one first. Only a replay can tell which is right."""
    report.check_complete()
    series = read_series(report)
    groups = read_groups(report, series)
    model = _read_model(report, series, groups)
    for changes in _other_weights(report, model, groups):
        for share in _female_shares(report, model):
            structure, yearly = {**model.structure, "female_share": share}, {**model.yearly, **changes}
            yield dataclasses.replace(model, structure=structure, yearly=yearly)


def read_benchmarks(model: Model) -> BenchmarkRows | None:
    """What the model's report prints of its benchmarks. `None` if it was run without them."""
    report = Report(model.path)
    series = read_series(report)
    if not np.array_equal(series.ssb, model.series.ssb):
        raise InputError("has changed since it was read", file=model.path)
    return read_benchmark_rows(report, _factors(report), series, read_groups(report, series), model.recruits)


def _factors(report: Report) -> Mapping[str, Table]:
    return report.table("AGE_SELEX", column="Factor", row=r"\S+[ \t]+\S+[ \t]+-?\d").factors()


def _other_weights(report: Report, model: Model, groups: Groups) -> Iterator[dict[str, Any]]:
    """Replacements for `Model.yearly`: none, and then corrections for the weights that some versions misprint."""
    yield {}
    printed, series = model.yearly["spawning_weight"], model.series
    last = series.past - 1
    if not np.array_equal(printed[last], printed[last - 1]):  # the last year's may be the forecast's
        yield {"spawning_weight": np.concatenate([printed[:last], printed[last - 1 : last], printed[last + 1 :]])}
    if not has_empirical_weights(report):
        return
    # The forecast's fecundity is printed from the growth parameters, or as zero.
    settled = ~model.recruits.waiting
    for path in WeightsFile.beside(report.path):
        file, weight = WeightsFile(path, series, groups), model.yearly["weight"][:]
        output = file.over(np.broadcast_to(printed[:, None], weight.shape), FECUNDITY, last)[:, series.spawning_season]
        catch_weight = model.yearly["catch_weight"][:]
        by_fleet = [file.over(catch_weight[:, :, k], fleet, series.past) for k, fleet in enumerate(series.fleets)]
        yield {
            "spawning_weight": output * groups.female[:, None] * settled[series.spawning_season],
            "weight": Packed(file.over(weight, STOCK, series.past) * settled),
            "catch_weight": Packed(np.stack(by_fleet, axis=2)),
        }
    yield {"spawning_weight": printed[np.minimum(np.arange(len(printed)), last)]}


def _female_shares(report: Report, model: Model) -> Iterator[float]:
    """One sex may stand for both, with SSB but not the printed fecundity scaled by the share of females."""
    yield 1.0
    if model.structure["groups"] == model.structure["spawning_groups"]:
        share = report.value(report.locate("PARAMETERS"), r"\sFracFemale_GP_1\s+(\S+)", "FracFemale_GP_1", SHARE)
        if share:
            yield share


def _by_age_after_ageing(by_season: np.ndarray) -> np.ndarray:
    """Index the last season's values by the age that fish have after it, which is when they move."""
    return np.concatenate([by_season[:-1], np.roll(by_season[-1:], 1, axis=-1)])


def _read_model(report: Report, series: Series, groups: Groups) -> Model:
    recruits = read_recruits(report, series, groups)
    factors = _factors(report)
    for factor in ("Asel2", "bodywt", "Fecund"):
        if not factors[factor].rows:
            raise factors[factor].error(f"has no {factor} rows; is the report truncated?")
    mortality = natural_mortality(report, series, groups)
    selectivity, catch_weight = read_fishing(report, factors, series, groups, mortality)
    mortality, selectivity, catch_weight = map(groups.by_cohort, (mortality, selectivity, catch_weight))
    moves, retained = movement(report, series, groups), retained_share(factors, series, groups)
    if moves is not None:
        moves = groups.by_cohort(moves)
    if retained is not None:
        retained = groups.by_cohort(retained)

    settled, numbers = ~recruits.waiting, groups.cohorts[:, 0].copy()
    numbers[..., 0] = 0
    cohorts = recruits.arrived[:, None] * recruits.share.sum(axis=1)
    for group, age in np.argwhere(recruits.waiting[0]):
        if age > 0:  # the report does not print fish that have yet to settle
            numbers[age:, group, age] = cohorts[:-age, group]
    spawning_weight = groups.by_cohort(fecundity(factors["Fecund"], series, groups)) * settled[series.spawning_season]
    spr_structure: dict[str, Any] = {"recruit_lag": 1} if spawning_weight[:, :, 0].any() else {}
    if moves is not None:
        stays, no_movement = _by_age_after_ageing(recruits.waiting)[:, None], np.eye(len(groups.names))[..., None]
        spr_structure["movement"] = np.where(stays, no_movement, _by_age_after_ageing(moves))
        moves = np.where(stays, no_movement, moves)
    keeps_last_shares = report.locate("RECRUITMENT_DIST_EndYear:", before="TIME_SERIES") is not None
    last_share_year = series.past - 1 if keeps_last_shares else len(series.years)

    year_length = series.season_length.sum()
    if abs(year_length - 1) > 1e-4:
        warn(
            f"a model year lasts {year_length:g} of a year; years, ages, M and F all count model years",
            file=report.path,
        )
    else:
        year_length = 1.0
    return Model(
        series=series,
        recruits=recruits,
        structure={
            "maturity": 1.0,
            "season_length": series.season_length / year_length,
            "movement": moves,
            "spawn_time": spawn_time(report, series),
            "groups": groups.names,
            "areas": groups.areas,
            "fleets": tuple(series.fleets.values()),
            "spawning_groups": tuple(
                name for name, is_female in zip(groups.names, groups.female, strict=True) if is_female
            ),
            "spawning_seasons": (series.spawning_season,),
            "recruit_lag": recruits.lag,
            "first_age": 0,
            "retained_share": retained,
            "catch_equation": series.catch_equation,
            "max_harvest_rate": _max_harvest_rate(series, groups, selectivity),
        },
        yearly={
            "natural_mortality": Packed(mortality * (settled * year_length)),
            "weight": Packed(groups.by_cohort(stock_weight(report, series, groups)) * settled),
            "spawning_weight": spawning_weight,
            "selectivity": Packed(selectivity * settled[:, None]),
            "catch_weight": Packed(catch_weight),
            "recruit_share": recruits.share,
        },
        maturity=read_maturity(report, series, groups, spawning_weight),
        dynamic_b0=read_dynamic_b0(report, series, groups, recruits),
        apical_f=apical_f(series, groups) * year_length,
        numbers=numbers,
        spr_structure=spr_structure,
        year_length=year_length,
        path=report.path.absolute(),
        spr_share=recruits.share[np.minimum(np.arange(len(series.years)), last_share_year)],
        derived=printed_points(derived := read_derived_rows(report)),
        ofl=printed_ofls(derived, series.years),
        ssb_cv=latest_ssb_cv(derived, series.years[: series.past + 1]),
        unprinted=_unprinted_features(report, series, moves is not None),
    )


def _max_harvest_rate(series: Series, groups: Groups, selectivity: ByFleet) -> float | None:
    """The report does not state it, so it is the usual one, or else the highest that any age met."""
    if series.catch_equation != "pope":
        return None
    rates = (apical_f(series, groups) * selectivity).sum(axis=2) * series.season_length[:, None, None]
    return float(np.clip(rates.max() * (1 + 1e-9), MAX_HARVEST_RATE, HIGHEST_HARVEST_RATE))


def _unprinted_features(report: Report, series: Series, moves: bool) -> dict[str, bool | None]:
    is_m_dated = "yr" in report.table("Natural_Mortality", column="Bio_Pattern").header
    lacks_weights = series.has_forecast and has_empirical_weights(report) and not WeightsFile.beside(report.path)
    return {
        "movement varies by year, and only the last year's is printed": moves and varies_by_year(report, "MoveParm"),
        "M varies by year, and this version prints one year's": not is_m_dated and varies_by_year(report, "NatM"),
        f"the forecast's empirical weights are misprinted, so put {NAMES[0]} beside the report": lacks_weights,
    }
