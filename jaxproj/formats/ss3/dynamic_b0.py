"""What a report prints of its years without fishing."""

import re
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxproj.files.numbers import parse_number
from jaxproj.formats.ss3.groups import Groups
from jaxproj.formats.ss3.recruits import Recruits
from jaxproj.formats.ss3.sections import Report
from jaxproj.formats.ss3.series import Series
from jaxproj.numerics.arrays import ratio

_HEADING = "Spawning_Biomass_Report_1"
_SSB = re.compile(rf"{_HEADING}\s.*\s+(?:Yr|Year)\s+Area:(.*)\s+\S+\s+GP:.*((?:\s+\d+[ \t]+[A-Z]{{4}}[ \t].*)+)")


@dataclass(frozen=True, kw_only=True)
class DynamicB0:
    """Stock Synthesis runs its years again with no fishing, from an initial equilibrium that has none either."""

    ssb: Float[np.ndarray, "year area"] | None
    """Dynamic_Bzero, for the assessment years, if it is printed."""
    first_numbers: Float[np.ndarray, "group age"]
    """The first year's fish before its recruits arrive, with their deviations but without the initial F."""
    first_gain: float
    """The factor by which removing the initial F raises the recruits that were spawned before the first year."""
    one_year_olds: Float[np.ndarray, " year"] | None
    """The unfished one-year-olds that each assessment year leaves; without a forecast, the last year's are missing.

    They are read only if the curve varies by year.
    """


def read_dynamic_b0(report: Report, series: Series, groups: Groups, recruits: Recruits) -> DynamicB0:
    by_year = _printed_ssb(report, series)
    first, past = series.years[0], series.years[: series.past]
    level = recruits.initial_level
    if {first - 2, first - 1} <= by_year.keys():
        level = float(ratio(by_year[first - 1].sum(), by_year[first - 2].sum(), 1.0))

    numbers, gain = groups.cohorts[0, 0].copy(), np.ones(groups.cohorts.shape[2:])
    for group, age in np.argwhere(recruits.waiting[0]):  # these are not printed until they have settled
        years, season = np.divmod(np.argmin(recruits.waiting[:, group, age:].T.ravel()), len(recruits.waiting))
        numbers[group, age] = groups.cohorts[years, season, group, age + years]
    first_gain = 1.0
    if groups.equilibria is not None:
        virgin, initial = groups.equilibria
        first_gain = level * float(ratio(_settlers(virgin).sum(), _settlers(initial).sum(), 1.0))
        gain = ratio(level * virgin[0], initial[0], first_gain)
    is_printed = set(past) <= by_year.keys()
    return DynamicB0(
        ssb=np.array([by_year[year] for year in past]) if is_printed else None,
        first_numbers=numbers * gain * (np.arange(numbers.shape[-1]) > 0),
        first_gain=first_gain,
        one_year_olds=_one_year_olds(report, series, groups) if is_printed and recruits.curve_varies else None,
    )


def _printed_ssb(report: Report, series: Series) -> dict[int, Float[np.ndarray, " area"]]:
    """The years that have a number for every area. Its columns are those of areas and growth patterns."""
    start = report.text.rfind(_HEADING)
    if start < 0 or (table := _SSB.match(report.text, start)) is None:
        return {}
    in_area = np.array([[word == str(area) for area in series.areas] for word in table[1].split()], dtype=float)
    lines = filter(None, map(str.split, table[2].split("\n")))
    rows = {int(year): list(map(parse_number, cells)) for year, _, *cells in lines}
    whole = {year: np.array(row, dtype=float) for year, row in rows.items() if len(row) == len(in_area)}
    return {year: row @ in_area for year, row in whole.items() if (row >= 0).all() and 0 < row.sum() < np.inf}


def _one_year_olds(report: Report, series: Series, groups: Groups) -> Float[np.ndarray, " year"] | None:
    section = "NUMBERS_AT_AGE_Annual_1"
    if report.locate(section, after="NUMBERS_AT_AGE") is None or groups.is_a_year_late.any():
        return None
    kinds = np.unique(groups.axis("bio_pattern", "sex")["bio_pattern sex"], axis=0)
    axes = {"yr": series.years[1 : series.past + 1], "bio_pattern sex": kinds}
    return report.table(section, column="Bio_Pattern").at_age(axes, groups.ages)[..., 1].sum(axis=1)


def _settlers(numbers: Float[np.ndarray, "season group age"]) -> Float[np.ndarray, " group"]:
    """At equilibrium, each group's fish in the first season of their lives in which it has any."""
    by_life = numbers.transpose(1, 2, 0).reshape(numbers.shape[1], -1)
    life = (by_life > 0).argmax(axis=1)
    return np.where(life == life[by_life.any(axis=1)].min(), by_life[np.arange(len(life)), life], 0.0)
