"""A report's recruits, and when and where they settle."""

import math
from dataclasses import dataclass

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


def read_recruits(report: Report, series: Series, groups: Groups) -> Recruits:
    """Read SPAWN_RECRUIT, and find the lag and the shares from the newly settled fish in NUMBERS_AT_AGE."""
    table = report.table("SPAWN_RECRUIT", column="exp_recr", row=r"-?\d|S/Rcurve|Virg|Init\s")
    virgin = table.where("yr", "Virg")
    if len(virgin.rows) != 1:
        raise table.error("expected one row for the year Virg")
    r0, ssb0 = (float(virgin.numbers(column, _POSITIVE)[0]) for column in ("exp_recr", table.header[1]))
    initial = table.where("yr", "Init")
    level = ratio(initial.numbers("pred_recr"), initial.numbers("exp_recr"), 1.0)
    table = table.where("yr", *map(str, series.years))
    rows = table.grid({"yr": series.years})
    spawned = table.numbers("pred_recr", _POSITIVE)[rows]

    numbers, morph = groups.cohorts, groups.traits["morph"]
    years, seasons, _, ages = numbers.shape
    age, season = first_seen(numbers, morph)
    if not numbers[1:].any() or age.max() >= min(series.past - 1, ages - 1):
        raise report.error("found no recruits to follow", "NUMBERS_AT_AGE")
    before_spawning = ((age == 0) & (season < series.spawning_season))[numbers.any(axis=(0, 1, 3))]
    settled = numbers[np.arange(years - age.max())[:, None] + age, season, np.arange(len(morph)), age]

    def shares(lag: int) -> Float[np.ndarray, "cohort group"]:
        return settled[lag:] / spawned[: len(settled) - lag, None]

    def unevenness(lag: int) -> float:
        totals = shares(lag).sum(axis=1)
        return np.ptp(totals) / totals.max() if totals.any() else math.inf

    # The report does not state the lag, but only the right one makes the shares add up alike each year.
    lag = int(before_spawning.any() or unevenness(1) + 1e-4 < unevenness(0))
    if not unevenness(lag) < 0.05:
        raise table.error("does not match the newly settled fish in NUMBERS_AT_AGE", column="pred_recr")
    share = np.pad(shares(lag), ((lag, age.max()), (0, 0)), mode="edge")
    arrival = np.zeros_like(season) if lag else np.where(age == 0, season, series.spawning_season)
    life = np.arange(ages) * seasons + np.arange(seasons)[:, None, None]  # seasons since the start of age 0
    curve, curve_problem = read_curve(report, r0, ssb0)
    return Recruits(
        curve=curve,
        curve_problem=curve_problem,
        sigma=read_sigma(report),
        curve_varies=bool(varies_by_year(report, _CURVE_PARAMETERS)),
        initial_level=float(level[0]) if level.size else 1.0,
        expected=expected_recruits(report, table)[rows],
        has_deviation=_has_deviation(table, rows),
        spawned=spawned,
        arrived=np.append(settled[0].sum() / share[0].sum(), spawned[:-1]) if lag else spawned,
        lag=lag,
        share=share[:, None] * (np.arange(seasons)[:, None] == arrival),
        waiting=(arrival[:, None] <= life) & (life < (age * seasons + season)[:, None]),
    )


def _has_deviation(table: Table, rows: Int[np.ndarray, " year"]) -> Bool[np.ndarray, " year"] | None:
    """A year outside those with deviations prints none, and one whose deviation was never estimated prints 0."""
    columns = [table.header.index(name) for name in ("dev", "raw_dev") if name in table.header]
    if not columns:
        return None
    deviations = [[parse_number(cells[at]) if at < len(cells) else None for at in columns] for cells in table.cells]
    return np.max(np.abs(np.array(deviations, dtype=float)[rows]) > _ROUNDING, axis=1)
