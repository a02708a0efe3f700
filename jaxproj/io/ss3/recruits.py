"""The stock-recruit curve, and when and where its recruits settle."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from jaxproj.io.numbers import Expected, count
from jaxproj.io.ss3.groups import Groups
from jaxproj.io.ss3.sections import VALUE, Report
from jaxproj.io.ss3.series import Series
from jaxproj.model.recruitment.curves import BevertonHolt, Curve, HockeyStick, Ricker

_POSITIVE = VALUE._replace(positive=True)
_UNSUPPORTED = {7: "survival-based", 8: "Shepherd", 9: "Ricker-power", 10: "alpha-beta Beverton-Holt"}


@dataclass(frozen=True, kw_only=True)
class Recruits:
    """Recruitment in the engine's terms: all of a cohort arrives at age 0, `lag` years after its spawning.

    Fish that settle later than the engine can bring them in arrive early instead, and wait with no
    mortality, weight, spawning or movement. That also keeps a cohort that is spawned but has yet to
    settle, with its estimated strength, in the starting numbers.
    """

    curve: Curve
    sigma: float
    expected: Float[np.ndarray, " year"]
    """What the report's curve gives, by year of spawning."""
    spawned: Float[np.ndarray, " year"]
    """Recruits by year of spawning."""
    arrived: Float[np.ndarray, " year"]
    """Recruits by year of arrival."""
    lag: int
    share: Float[np.ndarray, "year season group"]
    """It sums to more than 1 where fish settle within a season, and meet all of that season's M."""
    waiting: Bool[np.ndarray, "season group age"]


def read_recruits(report: Report, series: Series, groups: Groups) -> Recruits:
    """Read SPAWN_RECRUIT, and find the lag and the shares from the newly settled fish in NUMBERS_AT_AGE."""
    table = report.table("SPAWN_RECRUIT", column="exp_recr", row=r"-?\d|S/Rcurve|Virg|Init\s")
    virgin = table.where("yr", "Virg")
    if len(virgin.rows) != 1:
        raise table.error("expected one row for the year Virg")
    r0, ssb0 = (float(virgin.numbers(column, _POSITIVE)[0]) for column in ("exp_recr", table.header[1]))
    table = table.where("yr", *map(str, series.years))
    rows = table.grid({"yr": series.years})
    spawned = table.numbers("pred_recr", _POSITIVE)[rows]

    years, seasons, _, ages = groups.numbers.shape
    morph = groups.traits["morph"]
    present = np.einsum("gh,sha->gas", morph[:, None] == morph, groups.numbers[1:].any(axis=0)).reshape(len(morph), -1)
    age, season = np.divmod(present.argmax(axis=1), seasons)
    if not present.any() or age.max() >= min(series.past - 1, ages - 1):
        raise report.error("found no recruits to follow", "NUMBERS_AT_AGE")
    before_spawning = ((age == 0) & (season < series.spawning_season))[present.any(axis=1)]
    if before_spawning.any() and not before_spawning.all():
        problem = "settlement at age 0 both before and after spawning, from two years' SSB, is not supported"
        raise report.error(problem, "NUMBERS_AT_AGE")
    settled = groups.numbers[np.arange(years - age.max())[:, None] + age, season, np.arange(len(morph)), age]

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
    return Recruits(
        curve=_curve(report, r0, ssb0),
        sigma=_parameter(report, "sigmaR", r"SR_sigmaR", VALUE),
        expected=table.numbers("exp_recr", _POSITIVE)[rows],
        spawned=spawned,
        arrived=np.append(settled[0].sum() / share[0].sum(), spawned[:-1]) if lag else spawned,
        lag=lag,
        share=share[:, None] * (np.arange(seasons)[:, None] == arrival),
        waiting=(arrival[:, None] <= life) & (life < (age * seasons + season)[:, None]),
    )


def _curve(report: Report, r0: float, ssb0: float) -> Curve:
    start = report.require("SPAWN_RECRUIT")
    kind = report.value(start, r"Function:\s+(\S+)|\s(\S+)\s+#\s*SR_Function", "SR_Function", count(1, 99))
    if kind in (3, 6):
        steepness = _parameter(report, "steep", r"SR_BH\w*steep", Expected(0.2 + 1e-6, 1.0))
        return BevertonHolt(steepness, r0=r0, ssb0=ssb0, capped=kind == 6)
    if kind == 2:
        exponent = _parameter(report, "steep", r"SR_Ricker(?:_beta)?", Expected(1e-6, 50.0))
        return Ricker(math.exp(exponent / 1.25) / 5, r0=r0, ssb0=ssb0)
    if kind == 4:
        return HockeyStick(r0=r0, breakpoint=0.0)
    if kind == 5 and _parameter(report, "hockey_min_R", r"SR_hockey_min_R", VALUE) == 0:
        return HockeyStick(r0=r0, breakpoint=ssb0 * _parameter(report, "steep", r"SR_hockey_infl", VALUE))
    if kind is None:
        raise report.error("does not say which stock-recruit curve it uses", "SPAWN_RECRUIT", start)
    name = "hockey stick with a floor" if kind == 5 else _UNSUPPORTED.get(int(kind), "unknown")
    raise report.error(f"stock-recruit curve type {kind:g} ({name}) is not supported", "SPAWN_RECRUIT", start)


def _parameter(report: Report, suffix: str, label: str, expected: Expected) -> float:
    """A parameter of the curve, printed before its `suffix` or after its `label`."""
    pattern = rf"^[ \t]*(\S+)[ \t]+{suffix}\w*[ \t]*$|\s{label}[ \t]+(\S+)"
    for section in ("SPAWN_RECRUIT", "PARAMETERS"):
        if (value := report.value(report.locate(section), pattern, f"{section} {suffix}", expected)) is not None:
            return value
    raise report.error(f"found no value of {suffix}", "SPAWN_RECRUIT", report.require("SPAWN_RECRUIT"))
