"""What a report prints of its years without fishing."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxproj.files.numbers import parse_numbers
from jaxproj.formats.ss3.groups import Groups
from jaxproj.formats.ss3.recruits import Recruits
from jaxproj.formats.ss3.sections import Report
from jaxproj.formats.ss3.series import Series
from jaxproj.numerics.arrays import ratio

_HEADING = "Spawning_Biomass_Report_1"
_SSB_TABLE = re.compile(
    rf"""{_HEADING} \s .*
    \s+ (?:Yr|Year) \s+ Area: (?P<areas>.*)  # the area of each column
    \s+ \S+ \s+ GP: .*  # and its growth pattern
    (?P<rows> (?: \s+ \d+ [ \t]+ [A-Z]{{4}} [ \t] .* )+ )  # a year, an era such as TIME, and the SSBs
    """,
    re.VERBOSE,
)


@dataclass(frozen=True, kw_only=True)
class DynamicB0:
    """Stock Synthesis runs its years again with no fishing, from an initial equilibrium that has none either."""

    ssb: Float[np.ndarray, "year area"] | None
    """Dynamic_Bzero, for the assessment years, if it is printed."""
    first_numbers: Float[np.ndarray, "group age"]
    """The first year's fish before its recruits arrive, with their deviations but without the initial F."""
    fished_numbers: Float[np.ndarray, "group age"]
    """The same fish with the initial F, as the assessment has them."""
    first_gain: float
    """The factor by which removing the initial F raises the recruits that were spawned before the first year."""
    one_year_olds: Float[np.ndarray, " year"] | None
    """The unfished one-year-olds that each assessment year leaves; without a forecast, the last year's are missing.

    They are read only if the curve varies by year.
    """


def read_dynamic_b0(report: Report, series: Series, groups: Groups, recruits: Recruits) -> DynamicB0:
    ssb, past = _printed_ssb(report, series), series.years[: series.past]
    is_printed = set(past) <= ssb.keys()
    fished = _first_cohorts(groups, recruits)
    fished[:, 0] = 0.0  # these are the recruits
    numbers, first_gain = fished, 1.0
    if groups.equilibria is not None:
        # Without its F, the initial equilibrium is the virgin one, times any regime.
        virgin, initial = groups.equilibria
        regime = _initial_regime(ssb, series, recruits)
        first_gain = regime * float(ratio(_first_settlers(virgin), _first_settlers(initial), 1.0))
        numbers = fished * ratio(regime * virgin[0], initial[0], first_gain)
    return DynamicB0(
        ssb=np.array([ssb[year] for year in past]) if is_printed else None,
        first_numbers=numbers,
        fished_numbers=fished,
        first_gain=first_gain,
        one_year_olds=_one_year_olds(report, series, groups) if is_printed and recruits.curve_varies else None,
    )


def _initial_regime(ssb: Mapping[int, Float[np.ndarray, " area"]], series: Series, recruits: Recruits) -> float:
    """The unfished initial equilibrium over the virgin one. They are printed as the two years before the first."""
    virgin, initial = ssb.get(series.years[0] - 2), ssb.get(series.years[0] - 1)
    if virgin is None or initial is None:
        return recruits.initial_level
    return float(initial.sum() / virgin.sum())


def _first_cohorts(groups: Groups, recruits: Recruits) -> Float[np.ndarray, "group age"]:
    """The fish at the start of the first year. Those that are yet to settle are taken from when they have."""
    numbers, seasons = groups.cohorts[0, 0].copy(), len(recruits.waiting)
    for group, age in np.argwhere(recruits.waiting[0]):
        seasons_to_wait = recruits.waiting[:, group, age:].sum()
        years, season = divmod(seasons_to_wait, seasons)
        numbers[group, age] = groups.cohorts[years, season, group, age + years]
    return numbers


def _printed_ssb(report: Report, series: Series) -> dict[int, Float[np.ndarray, " area"]]:
    """SSB by area, in the years whose row is whole and has some fish."""
    start = report.text.rfind(_HEADING)
    if start < 0 or (table := _SSB_TABLE.match(report.text, start)) is None:
        return {}
    in_area = np.array([[word == str(area) for area in series.areas] for word in table["areas"].split()], dtype=float)
    by_year = {}
    for line in table["rows"].split("\n"):
        if not (cells := line.split()):
            continue
        year, row = int(cells[0]), parse_numbers(cells[2:])
        if len(row) == len(in_area) and (row >= 0).all() and 0 < row.sum() < np.inf:
            by_year[year] = row @ in_area
    return by_year


def _one_year_olds(report: Report, series: Series, groups: Groups) -> Float[np.ndarray, " year"] | None:
    section = "NUMBERS_AT_AGE_Annual_1"
    if report.locate(section, after="NUMBERS_AT_AGE") is None or groups.is_a_year_late.any():
        return None
    kinds = np.unique(groups.axis("bio_pattern", "sex")["bio_pattern sex"], axis=0)
    axes = {"yr": series.years[1 : series.past + 1], "bio_pattern sex": kinds}
    return report.table(section, column="Bio_Pattern").at_age(axes, groups.ages)[..., 1].sum(axis=1)


def _first_settlers(equilibrium: Float[np.ndarray, "season group age"]) -> Float[np.ndarray, ""]:
    """The fish of a cohort in the first season of its life in which any have settled."""
    by_season_of_life = equilibrium.sum(axis=1).T.ravel()
    return by_season_of_life[np.argmax(by_season_of_life > 0)]
