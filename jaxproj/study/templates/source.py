"""The parts of a scenario file that come from its source: the stock, its recent F and its recruitment."""

import glob
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Assessment, Years
from jaxproj.assessment.forecast import ForecastYears
from jaxproj.assessment.own_uncertainty import DEFAULT_REPLICATES
from jaxproj.assessment.recent import last_years, span
from jaxproj.files.text import find_path
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import on_host
from jaxproj.study.templates.text import quoted, remark, rounded, table, toml

_PATHS = ("source", "bootstraps", "weights")
_KEYS = (*_PATHS, "point_estimate", "f_years", "f_average", "fbar", "regions", "uncertainty")


@dataclass(frozen=True)
class Start:
    """What a scenario file is written from."""

    folder: Path
    """Where the file is to be saved."""
    arguments: Mapping[str, Any]
    """The keys of `[stock]` and the format's options, with paths as they are from the working folder."""
    members: Assessments
    representative: Assessment
    """The member whose fleets and years the file names."""

    @property
    def f_years(self) -> Years | None:
        return self.arguments.get("f_years") or _recent_f_years(self.members)

    @property
    def stock(self) -> Stock:
        return self.representative.stock(f_years=self.f_years, f_average=self.arguments.get("f_average"))

    @property
    def replicates(self) -> int:
        """For each member."""
        return math.ceil(DEFAULT_REPLICATES / len(self.members))

    def heading(self, title: str, **keys: Any) -> list[str]:
        """The remarks that open the file, its title and its first `keys`."""
        title += f" of {self.representative.name}" * (len(self.members) == 1)
        return [
            *remark("A start, written by jaxproj describe. Its choices are common ones, and are not advice."),
            "## Run it with:  jaxproj run THIS_FILE --out results",
            *table("", title=title, **keys)[1:],
        ]

    def stock_lines(self, **keys: Any) -> list[str]:
        """The table `[stock]`, with some further `keys`."""
        years = {"f_years": self.f_years} if self.f_years else {}
        return _stock_lines(self.folder, {**self.arguments, **years, **keys}, self.representative)


def unfished_level(members: Assessments) -> str:
    """The key for a share of unfished SSB: `virgin`, if every member prints that."""
    return "virgin" if all("virgin" in member.unfished_ssb for member in members.members) else "unfished"


class RecentF(NamedTuple):
    """The level that stands for present fishing, which is 0 if the source has none."""

    f: float
    about: str


def _stock_lines(folder: Path, arguments: Mapping[str, Any], representative: Assessment) -> list[str]:
    lines = ["[stock]", "## Paths are relative to this file."]
    for key in _PATHS:
        if key not in arguments:
            continue
        sources = arguments[key] if isinstance(arguments[key], list | tuple) else [arguments[key]]
        paths = [_relative(source, folder) for source in sources]
        value = toml(paths if len(paths) > 1 else paths[0])
        # After the bare key, a backslash would be read as Windows's separator rather than as an escape.
        written_key = quoted(key) if "\\" in value else key
        lines.append(f"{written_key} = {value}")
    keys = {key: arguments[key] for key in _KEYS if key in arguments and key not in _PATHS}
    if options := {key: value for key, value in arguments.items() if key not in _KEYS}:
        keys["options"] = options
    lines += [f"{key} = {toml(value)}" for key, value in keys.items()]
    return lines + remark(representative.describe_f(f_years=keys.get("f_years"), f_average=keys.get("f_average")))


def _relative(source: Any, folder: Path) -> str:
    """A path or a pattern as it is from `folder`; or in full, where no relative one would find it."""
    existing = find_path(source)
    path = existing or Path(str(source).replace("\\", "/"))
    path = path.resolve() if path.name in ("", "..") else path.parent.resolve() / path.name
    if path.anchor != folder.anchor or (not existing and glob.escape(str(folder)) != str(folder)):
        return path.as_posix()
    return Path(os.path.relpath(path, folder)).as_posix()


def recruitment_lines(members: Assessments, *, is_random: bool = True) -> list[str]:
    """The entry `usual`: the source's curve, or else its past recruits."""
    if all(member.curve is not None for member in members.members):
        about = f"The assessment's own stock-recruit curve, with {'lognormal' if is_random else 'no'} deviations."
        keys: dict[str, Any] = {} if is_random else {"deviations": "none"}
        if scaling := _forecast_scaling(members):
            about += f" As in its forecast, the recruits are {scaling} times the curve."
            keys["forecast"] = True
        elif not is_random and (added := _added_ssb(members)):
            about += (
                f" As in its forecast, {added:g} is added to the SSB that makes them; delete forecast to stop that."
            )
            keys["forecast"] = True
        return [*remark(about), *table("recruitment.usual", type="curve", **keys)]
    # Members draw from histories of one length.
    is_ragged = len({len(member.recruits) for member in members.members}) > 1
    years = shared_recruit_years(members) if is_ragged else set()
    keys = {"years": last_years(years, len(years))} if years else {}
    how = "drawn at random" if is_random else "averaged"
    about = f"The source has no stock-recruit curve, so its past recruits are {how}."
    return [*remark(about), *table("recruitment.usual", type="resample" if is_random else "mean", **keys)]


def _forecast_scaling(members: Assessments) -> str | None:
    """What the members' forecasts multiply the curve by, if one of them does."""
    return next((forecast.scaling for forecast in _forecasts(members) if forecast.scaling), None)


def _added_ssb(members: Assessments) -> float:
    return max((forecast.added_ssb for forecast in _forecasts(members)), default=0.0)


def _forecasts(members: Assessments) -> list[ForecastYears]:
    """The members' forecasts, if they all have one for the same years."""
    forecasts = [member._forecast_years() for member in members.members]
    is_shared = len({forecast and forecast.years for forecast in forecasts}) == 1
    return [forecast for forecast in forecasts if forecast and is_shared]


def shared_recruit_years(members: Assessments) -> set[int]:
    dated = (set(member.series("recruits").index) if member.dated else set() for member in members.members)
    return set.intersection(*dated)


def per_member(members: Assessments) -> dict[str, bool]:
    return {"per_member": True} if len(members) > 1 and members.point_estimate is None else {}


def _recent_f_years(members: Assessments) -> Years | None:
    """The last years with fishing that all members give F for, unless their F = 1 is recent fishing already."""
    if all(member.recent_f_years and np.any(member.base.selectivity) for member in members.members):
        return None
    everyone = list(filter(None, (members.point_estimate, *members.members)))
    shared = set.intersection(*(set(member.f_at_age) for member in everyone))
    for last in sorted(shared, reverse=True):
        if all(member.f_at_age[last].any() for member in everyone):
            return last_years(year for year in shared if year <= last)
    return None


def recent_f(representative: Assessment, stock: Stock, f_years: Years | None) -> RecentF:
    present = float(on_host(stock).present_f)
    if (f := representative._five_year_mean_f) is not None:
        return RecentF(rounded(f * present) if stock.fbar_ages else f, "The stock file's five-year mean F.")
    if years := f_years or representative.recent_f_years:
        return RecentF(rounded(present), f"F as in {span(years)}.")
    return RecentF(0.0, "")
