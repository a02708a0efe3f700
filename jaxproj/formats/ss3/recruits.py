"""A report's recruits, and when and where they settle."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxproj.files.numbers import parse_number
from jaxproj.formats.ss3.curve import expected_recruits, read_curve, read_sigma
from jaxproj.formats.ss3.definitions import varies_by_year
from jaxproj.formats.ss3.groups import Groups, first_seen
from jaxproj.formats.ss3.sections import VALUE, Report, Table
from jaxproj.formats.ss3.series import Series
from jaxproj.model.recruitment.curves import Curve
from jaxproj.numerics.arrays import ratio

_POSITIVE = VALUE._replace(positive=True)
_CURVE_PARAMETERS = r"SR_(?!regime|sigmaR|autocorr|envlink|R1_offset)"
_CLEARLY_LESS = 1e-4  # unevenness, beyond what the report's rounding explains
_MOST_UNEVENNESS = 0.05
_ROUNDING = 1e-12  # what arithmetic leaves of a deviation that is 0


@dataclass(frozen=True, kw_only=True)
class Recruits:
    """Recruitment in the engine's terms: all of a cohort arrives at age 0, `lag` years after its spawning.

    Fish that settle later than the engine can bring them in arrive early instead, and wait with no
    mortality, weight, spawning or movement. That also keeps a cohort that is spawned but has yet to
    settle, with its estimated strength, in the starting numbers.
    """

    curve: Curve | None
    curve_problem: str | None
    """Why there is no curve."""
    curve_varies: bool
    """Whether the curve's parameters vary by year, so that `curve` need not be that of past years."""
    sigma: float
    initial_level: float
    """What a regime multiplies the recruits of the initial equilibrium by."""
    expected: Float[np.ndarray, " year"]
    """What the report's curve gives, by year of spawning."""
    has_deviation: Bool[np.ndarray, " year"] | None
    """Whether each year's recruits have a deviation from the curve, if the report says."""
    spawned: Float[np.ndarray, " year"]
    """Recruits by year of spawning."""
    arrived: Float[np.ndarray, " year"]
    """Recruits by year of arrival."""
    lag: int
    share: Float[np.ndarray, "year season group"]
    """The shares of the recruits. They sum to over 1 where fish settle within a season, but meet all of its M."""
    waiting: Bool[np.ndarray, "season group age"]
    """Where fish have arrived in the engine, but have yet to settle in the report."""


class _Settlement(NamedTuple):
    """When each group's fish first appear in NUMBERS_AT_AGE, and how many do."""

    age: Int[np.ndarray, " group"]
    season: Int[np.ndarray, " group"]
    numbers: Float[np.ndarray, "cohort group"]
    """By the year in which a cohort is at age 0. The last cohorts are left out if some of their fish settle later."""
    precedes_spawning: bool
    """Whether any fish settle at age 0 before that year's spawning, and so must come from the year before's."""

    def shares(self, spawned: Float[np.ndarray, " year"], lag: int) -> Float[np.ndarray, "cohort group"]:
        """The settled fish as shares of the recruits spawned `lag` years earlier. The first `lag` cohorts have none."""
        return self.numbers[lag:] / spawned[: len(self.numbers) - lag, None]


def read_recruits(report: Report, series: Series, groups: Groups) -> Recruits:
    """Read SPAWN_RECRUIT, and find the lag and the shares from the newly settled fish in NUMBERS_AT_AGE."""
    table = report.table("SPAWN_RECRUIT", column="exp_recr", row=r"-?\d|S/Rcurve|Virg|Init\s")
    r0, ssb0 = _virgin_state(table)
    initial_level = _initial_level(table)
    table = table.where("yr", *map(str, series.years))
    rows = table.grid({"yr": series.years})
    spawned = table.numbers("pred_recr", _POSITIVE)[rows]

    settlement = _settlement(report, series, groups)
    lag = _lag(settlement, spawned, table)
    # The first and last years lack a cohort to follow, and take the nearest year's shares.
    by_group = np.pad(settlement.shares(spawned, lag), ((lag, settlement.age.max()), (0, 0)), mode="edge")
    arrival = _arrival_season(settlement, lag, series)
    arrives = np.arange(len(series.season_length))[:, None] == arrival
    arrived = spawned
    if lag:  # the first year's were spawned before the report begins
        arrived = np.append(settlement.numbers[0].sum() / by_group[0].sum(), spawned[:-1])

    curve, curve_problem = read_curve(report, r0, ssb0)
    return Recruits(
        curve=curve,
        curve_problem=curve_problem,
        sigma=read_sigma(report),
        curve_varies=bool(varies_by_year(report, _CURVE_PARAMETERS)),
        initial_level=initial_level,
        expected=expected_recruits(report, table)[rows],
        has_deviation=_has_deviation(table, rows),
        spawned=spawned,
        arrived=arrived,
        lag=lag,
        share=by_group[:, None] * arrives,
        waiting=_waiting(settlement, arrival, groups),
    )


def _virgin_state(table: Table) -> tuple[float, float]:
    """R0 and SSB0."""
    virgin, ssb_column = table.where("yr", "Virg"), table.header[1]
    if len(virgin.rows) != 1:
        raise table.error("expected one row for the year Virg")
    return float(virgin.numbers("exp_recr", _POSITIVE)[0]), float(virgin.numbers(ssb_column, _POSITIVE)[0])


def _initial_level(table: Table) -> float:
    initial = table.where("yr", "Init")
    level = ratio(initial.numbers("pred_recr"), initial.numbers("exp_recr"), 1.0)
    return float(level[0]) if level.size else 1.0


def _settlement(report: Report, series: Series, groups: Groups) -> _Settlement:
    numbers = groups.cohorts
    years, _, group_count, ages = numbers.shape
    age, season = first_seen(numbers, groups.traits["morph"])
    if not numbers[1:].any() or age.max() >= min(series.past - 1, ages - 1):
        raise report.error("found no recruits to follow", "NUMBERS_AT_AGE")
    year_of_settling = np.arange(years - age.max())[:, None] + age
    settled = numbers[year_of_settling, season, np.arange(group_count), age]
    is_early, has_fish = (age == 0) & (season < series.spawning_season), numbers.any(axis=(0, 1, 3))
    return _Settlement(age, season, settled, precedes_spawning=bool((is_early & has_fish).any()))


def _lag(settlement: _Settlement, spawned: Float[np.ndarray, " year"], table: Table) -> int:
    """The report does not state the lag, but only the right one makes the shares add up alike each year."""

    def unevenness(lag: int) -> float:
        totals = settlement.shares(spawned, lag).sum(axis=1)
        return np.ptp(totals) / totals.max() if totals.any() else math.inf

    lag = 1 if settlement.precedes_spawning or unevenness(1) + _CLEARLY_LESS < unevenness(0) else 0
    if not unevenness(lag) < _MOST_UNEVENNESS:
        raise table.error("does not match the newly settled fish in NUMBERS_AT_AGE", column="pred_recr")
    return lag


def _arrival_season(settlement: _Settlement, lag: int, series: Series) -> Int[np.ndarray, " group"]:
    """With a lag, all arrive as the year begins. With none, they arrive as they settle, or else as they are spawned."""
    if lag:
        return np.zeros_like(settlement.season)
    return np.where(settlement.age == 0, settlement.season, series.spawning_season)


def _waiting(
    settlement: _Settlement, arrival: Int[np.ndarray, " group"], groups: Groups
) -> Bool[np.ndarray, "season group age"]:
    """The seasons of a fish's life from its arrival until it settles. They count from the start of age 0."""
    _, seasons, _, ages = groups.cohorts.shape
    season_of_life = np.arange(ages) * seasons + np.arange(seasons)[:, None, None]
    settles = settlement.age * seasons + settlement.season
    return (arrival[:, None] <= season_of_life) & (season_of_life < settles[:, None])


def _has_deviation(table: Table, rows: Int[np.ndarray, " year"]) -> Bool[np.ndarray, " year"] | None:
    """A year outside those with deviations prints none, and one whose deviation was never estimated prints 0."""
    columns = [table.header.index(name) for name in ("dev", "raw_dev") if name in table.header]
    if not columns:
        return None
    deviations = np.full((len(table.cells), len(columns)), np.nan)
    for row, cells in enumerate(table.cells):
        deviations[row] = [parse_number(cells[column]) if column < len(cells) else None for column in columns]
    return np.max(np.abs(deviations[rows]) > _ROUNDING, axis=1)
