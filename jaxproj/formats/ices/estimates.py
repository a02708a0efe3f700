"""Numbers, F and biology by year and age, as every ICES format gives them, made into an `Assessment`."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj import limits
from jaxproj.assessment.base import RECENT_YEARS, Assessment, Years
from jaxproj.assessment.past_biology import LANDED_SHARE, LANDINGS_WEIGHT, ByYear, PastBiology
from jaxproj.assessment.recent import last_years
from jaxproj.assessment.replay import Replay, each_year_alone
from jaxproj.assessment.uncertainty import Uncertainty
from jaxproj.errors import InputError, warn
from jaxproj.model.axes import SPAWN_TIMES
from jaxproj.model.stock import UPPER_BOUNDS, Stock
from jaxproj.numerics.arrays import whole

OPTIONS = ("recruit_lag", "last_year", "biology_years")
"""The reading options that all these formats have."""
Cells = Float[np.ndarray, "*case group age"]

_UPPER_BOUNDS = UPPER_BOUNDS | {LANDED_SHARE: 1.0}
_ROUNDING = 1e-6
_SSB_WARNING = 0.01
_STEP = 1e-4  # standard deviations, for a slope by differences


class LastYear(NamedTuple):
    """The uncertainty of the last year's estimates, along independent directions of one standard deviation each."""

    log_numbers: Float[np.ndarray, "direction age"]
    log_f: Float[np.ndarray, "direction age"]
    ssb_cv: float | None


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """What a file holds. NaN marks a value that it does not give."""

    name: str
    path: Path
    format: str
    years: range
    ages: range
    numbers: ByYear
    f: ByYear
    biology: Mapping[str, ByYear]
    """The tables of a `PastBiology`."""
    groups: tuple[str, ...] = ("all",)
    fbar_ages: tuple[int, int] | None = None
    has_plus_group: bool | None = None
    """`None` if the file does not say."""
    catch_numbers: ByYear | None = None
    last_catch_year: int | None = None
    """The last year with catch data, if the file shows it. Any later F is a guess or a forecast."""
    printed: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The file's own `ssb` and `dead_catch` by year."""
    tolerance: float | None = None
    """How nearly its arrays should give that SSB."""
    units: Mapping[str, str] = field(default_factory=dict)
    last_year: LastYear | None = None

    def error(self, problem: str, field: str | None = None) -> InputError:
        return InputError(problem, file=self.path, field=field)


@dataclass(frozen=True, kw_only=True, repr=False)
class IcesAssessment(Assessment):
    _replay: Replay
    _directions: Float[np.ndarray, "direction age"] | None
    _ssb_cv: tuple[int, float] | None

    @property
    def ssb_cv(self) -> tuple[int, float] | None:
        return self._ssb_cv

    def replay(self) -> Replay:
        return self._replay if self._replay.differences else super().replay()

    def _read_uncertainty(self) -> Uncertainty | None:
        if self._directions is None:
            return None
        about = f"the covariance of the last year's N and F in {self.path.name}"
        return Uncertainty.of_numbers(self, self._directions, about, are_medians=True)

    @property
    def _why_rerun_differs(self) -> str:
        return "A state-space model such as SAM has random errors in survival, which a rerun leaves out."


def assessment_of(
    estimates: Estimates,
    *,
    recruit_lag: int | None = None,
    last_year: int | None = None,
    biology_years: Years | None = None,
) -> Assessment:
    """The stock at the start of the year after the last with fishing, with the mean biology and F of the last three."""
    _check_values(estimates)
    last = _last_year_fished(estimates, last_year)
    given = _with_last_age_settled(_until(estimates, last + 1))
    past = PastBiology.of(given.years, given.biology, given.path)
    fished = [year for year, f in zip(given.years, given.f, strict=True) if year <= last and np.isfinite(f).all()]
    recent = last_years(fished, RECENT_YEARS)

    numbers, includes_recruits, follow = _start(given, last)
    stock = Stock(
        numbers=numbers,
        selectivity=given.f[recent[0] - given.years[0] : last + 1 - given.years[0]].mean(axis=0)[None, None],
        **past.mean(past.window(biology_years, until=last)),
        groups=given.groups,
        recruit_share=_recruit_shares(given),
        first_age=given.ages[0],
        first_year=last + 1,
        recruit_lag=given.ages[0] if recruit_lag is None else recruit_lag,
        includes_recruits=includes_recruits,
    )
    ours, model_catch_numbers = _totals(given, past, stock, last)
    history = _history(given, ours, past)
    parents = history["ssb"].reindex(range(last + 1 - stock.recruit_lag, last + 1))
    if len(parents) and parents.notna().all():
        stock = stock.replace(past_ssb=parents)
    caught = model_catch_numbers if given.catch_numbers is None else given.catch_numbers
    recruit_years = history["recruits"].loc[: last + includes_recruits].dropna().index

    directions, cv = None, None
    if (errors := given.last_year) is not None:
        directions = follow(errors)
        cv = None if errors.ssb_cv is None else (given.years[-1], errors.ssb_cv)
    return IcesAssessment(
        name=given.name,
        path=given.path,
        format=given.format,
        base=stock,
        history=history,
        f_at_age={year: given.f[year - given.years[0]][None, None] for year in fished},
        recent_f_years=recent,
        deviation_years=tuple(recruit_years) if len(recruit_years) < history["recruits"].count() else None,
        first_numbers=given.numbers[0] if np.isfinite(given.numbers[0]).all() else None,
        past_biology=dataclasses.replace(past, catch_numbers=caught),
        units=given.units,
        _replay=_compared(given, ours),
        _directions=directions,
        _ssb_cv=cv,
    ).with_fbar(given.fbar_ages)


def last_year_of(years: range, *catches: Float[np.ndarray, " year"]) -> int | None:
    """The last year that every series of catches has, among those that have any. Zeros at the end count as blanks."""
    return min((years[np.flatnonzero(catch > 0)[-1]] for catch in catches if (catch > 0).any()), default=None)


def survivors(numbers: Cells, z: Cells) -> Cells:
    """The fish a year later, with no recruits, if the last age is a plus group."""
    alive = numbers * np.exp(-z)
    older = np.concatenate([np.zeros_like(alive[..., :1]), alive[..., :-1]], axis=-1)
    older[..., -1] += alive[..., -1]
    return older


def _check_values(given: Estimates) -> None:
    limits.check_size(f"{given.path}: ages", len(given.ages), limits.AGES)
    limits.check_size(f"{given.path}: years", len(given.years), limits.YEARS)
    for name, table in {"numbers": given.numbers, "F": given.f, **given.biology}.items():
        most = _UPPER_BOUNDS.get(name, np.finfo(np.float32).max)
        if (wrong := np.argwhere((table < 0) | (table > most))).size:
            year, _, age = wrong[0]
            expected = f"from 0 to {most:g}" if name in _UPPER_BOUNDS else "of 0 or more"
            where = f"at age {given.ages[age]} in {given.years[year]}"
            raise given.error(f"expected a number {expected}, found {table[tuple(wrong[0])]:g} {where}", name)


def _last_year_fished(given: Estimates, asked: int | None) -> int:
    is_known: Any = np.isfinite(given.numbers + given.f).all(axis=(1, 2))
    if not (known := [year for year, is_whole in zip(given.years, is_known, strict=True) if is_whole]):
        cause = "It may be the input of an assessment, and not its result"
        raise given.error(f"has no year with both numbers and F at every age. {cause}")
    if asked is not None:
        if whole("last_year", asked) not in known:
            raise given.error(f"expected a year with numbers and F, from {known[0]} to {known[-1]}", "last_year")
        return int(asked)
    last = max((year for year in known if year <= (given.last_catch_year or year)), default=known[-1])
    if last != known[0] and _repeats(given, last):
        last -= 1
    if last + 1 < known[-1]:
        problem = f"the years after {last} have no catch, so they are taken for a forecast and left out"
        warn(f"{problem}; to use them, set last_year", file=given.path)
    return last


def _repeats(given: Estimates, year: int, ages: slice = slice(None)) -> bool:
    """Whether a year's numbers are a copy of those of the year before, and so no estimate."""
    row = given.years.index(year)
    return np.array_equal(given.numbers[row, :, ages], given.numbers[row - 1, :, ages])


def _mapped(given: Estimates, change: Callable[[str, ByYear], ByYear], **fields: Any) -> Estimates:
    caught = None if given.catch_numbers is None else change("catch_numbers", given.catch_numbers)
    biology = {name: change(name, table) for name, table in given.biology.items()}
    tables = {"numbers": change("numbers", given.numbers), "f": change("f", given.f)}
    return dataclasses.replace(given, **tables, biology=biology, catch_numbers=caught, **fields)


def _until(given: Estimates, year: int) -> Estimates:
    if year >= given.years[-1]:
        return given
    years = range(given.years[0], year + 1)
    return _mapped(given, lambda _, table: table[: len(years)], years=years, last_year=None)


def _with_last_age_settled(given: Estimates) -> Estimates:
    """If the last age is no plus group, add one whose fish count for nothing. The numbers show which it is."""
    has_plus_group = given.has_plus_group
    if has_plus_group is None and len(given.ages) > 1:
        alive = (given.numbers * np.exp(-given.f - given.biology["natural_mortality"]))[:-1]
        oldest = given.numbers[1:, :, -1]
        is_nearer_alone = np.abs(oldest - alive[..., -2]) < np.abs(oldest - alive[..., -2:].sum(axis=-1))
        has_plus_group = is_nearer_alone.sum() <= np.isfinite(oldest + alive[..., -2:].sum(axis=-1)).sum() / 2
    if has_plus_group or has_plus_group is None:
        return given

    def longer(name: str, table: ByYear) -> ByYear:
        is_kept = name in ("natural_mortality", LANDED_SHARE, *SPAWN_TIMES)
        return np.concatenate([table, table[..., -1:] * is_kept], axis=-1)

    errors = given.last_year
    if errors is not None:
        numbers, f = (np.pad(moves, [(0, 0), (0, 1)]) for moves in (errors.log_numbers, errors.log_f))
        errors = LastYear(numbers, f, errors.ssb_cv)
    return _mapped(given, longer, ages=range(given.ages[0], given.ages[-1] + 2), last_year=errors)


def _start(given: Estimates, last: int) -> tuple[Cells, bool, Callable[[LastYear], np.ndarray | None]]:
    """The fish after the `last` year, whether they hold recruits, and how their logs follow the file's errors."""
    row = given.years.index(last)
    if last + 1 in given.years and np.isfinite(given.numbers[row + 1, :, 1:]).all() and not _repeats(given, last + 1):
        numbers = given.numbers[row + 1]
        has_recruits = bool(numbers[:, 0].sum() > 0) and not _repeats(given, last + 1, slice(1))
        is_kept = has_recruits | (np.arange(len(given.ages)) > 0)
        return np.where(is_kept, numbers, 0.0), has_recruits, lambda errors: errors.log_numbers * is_kept

    def left(log_numbers: Any = 0.0, log_f: Any = 0.0) -> Cells:
        z = given.biology["natural_mortality"][row] + given.f[row] * np.exp(log_f)
        return survivors(given.numbers[row] * np.exp(log_numbers), z)

    def follow(errors: LastYear) -> np.ndarray | None:
        if last != given.years[-1]:
            return None
        nudged = left(_STEP * errors.log_numbers[:, None], _STEP * errors.log_f[:, None])
        return ((nudged - left()) / np.where(left() > 0, left(), 1.0))[:, 0] / _STEP

    return left(), False, follow


def _recruit_shares(given: Estimates) -> Float[np.ndarray, "1 group"] | None:
    if len(given.groups) == 1:
        return None
    recruits = np.nansum(given.numbers[..., 0], axis=0)
    return (recruits / recruits.sum())[None]


def _totals(given: Estimates, past: PastBiology, stock: Stock, last: int) -> tuple[pd.DataFrame, ByYear]:
    """What the engine makes of each year's own numbers, F and biology; and the numbers caught."""
    has_f = np.isfinite(given.f).all(axis=(1, 2)) & (np.array(given.years) <= last + 1)
    f, numbers = np.nan_to_num(given.f), np.nan_to_num(given.numbers)
    all_spawn = stock.replace(recruit_lag=1, includes_recruits=True)
    series = each_year_alone(all_spawn, numbers, f, ("ssb", "biomass", "catch", "exposure"), past.as_given())

    def known(*names: str) -> Any:
        """The years in which those tables have a value wherever it counts."""
        tables = [np.where(given.numbers == 0, 0.0, given.biology[name]) for name in names if name in given.biology]
        return np.isfinite(sum(tables, given.numbers)).all(axis=(1, 2))

    has_ssb = known("weight", "maturity")
    if stock.spawn_time is not None:
        has_ssb &= has_f & known("natural_mortality", *SPAWN_TIMES)
    weighed = np.isfinite(np.where(f == 0, 0.0, past.tables.get("catch_weight", f))).all(axis=(1, 2))
    has_catch = has_f & weighed & known("natural_mortality") & (np.array(given.years) <= last)
    is_known = {"ssb": has_ssb, "biomass": known("weight"), "catch": has_catch}
    totals = {name: np.where(mask, series[name], np.nan) for name, mask in is_known.items()}
    caught = np.where(has_catch[:, None, None], f * series["exposure"][:, 0], np.nan)
    return pd.DataFrame(totals, pd.Index(given.years, name="year")), caught


def _history(given: Estimates, ours: pd.DataFrame, past: PastBiology) -> pd.DataFrame:
    """The catch is the one that was observed, in the years that have it."""
    history = ours.assign(recruits=given.numbers[..., 0].sum(axis=1))
    if given.catch_numbers is not None and "catch_weight" in past.tables:

        def weighed(numbers: ByYear, weights: ByYear) -> pd.Series:
            return pd.Series(np.where(numbers == 0, 0.0, numbers * weights).sum(axis=(1, 2)), ours.index)

        observed = weighed(given.catch_numbers, past.tables["catch_weight"])
        history["catch"] = observed.fillna(ours["catch"]).where(ours["catch"].notna())
        if LANDED_SHARE in past.tables:
            landed = given.catch_numbers * np.nan_to_num(past.tables[LANDED_SHARE], nan=1.0)
            history["retained"] = weighed(landed, past.tables[LANDINGS_WEIGHT]).where(ours["catch"].notna())
    return history


def _compared(given: Estimates, ours: pd.DataFrame) -> Replay:
    ours, printed = ours.rename(columns={"catch": "dead_catch"}), given.printed.reindex(ours.index)
    errors = {name: (ours[name] / printed[name].where(printed[name] > 0) - 1).abs().dropna() for name in printed}
    if len(errors.get("ssb", ())) and errors["ssb"].max() > _SSB_WARNING:
        problem = f"its tables give an SSB that is up to {errors['ssb'].max():.1%} off its own"
        warn(f"{problem}, in {errors['ssb'].idxmax()}; the tables are used", file=given.path)
    return Replay(
        description="Each year is replayed from the source's own numbers, F and biology.",
        ours=ours[["ssb", "dead_catch"]],
        reported=printed,
        differences={str(name): float(error.max()) for name, error in errors.items() if len(error)},
        tolerance=None,  # a catch that was observed is only fitted
        tolerances={} if given.tolerance is None else {"ssb": max(given.tolerance, _ROUNDING)},
    )
