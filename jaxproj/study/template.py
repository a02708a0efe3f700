"""A commented scenario file for a source, which runs as it is. `##` starts a remark, and `#` an example."""

import glob
import math
import os
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Assessment, Years
from jaxproj.assessment.recent import RecentCatch, fixed_catches, last_years, recent_catch, span
from jaxproj.errors import InputError
from jaxproj.files.text import find_path, plain_text
from jaxproj.model.fishery import highest_f
from jaxproj.model.plan import Plan
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import on_host

_YEARS = 20
_REPLICATES = 1000  # over all members together
_RECRUIT_YEARS = 10
_HIGHEST_F = 3  # at any age, in pursuit of a catch
_HIGHEST_RATE = 0.8  # the harvest rate that takes its place under Pope's approximation
_PATHS = ("source", "bootstraps", "weights")
_KEYS = (*_PATHS, "point_estimate", "f_years", "f_average", "fbar", "regions")


class _RecentF(NamedTuple):
    """The level that stands for present fishing, which is 0 if the source has none."""

    f: float
    about: str


def scenario_text(folder: Path, arguments: Mapping[str, Any], members: Assessments, representative: Assessment) -> str:
    """The text of a file that is to be saved in `folder`.

    Args:
        arguments: The keys of `[stock]` and the format's options, with paths as they are from the working folder.
        representative: The member whose fleets and years the file names.
    """
    arguments = dict(arguments)
    if "f_years" not in arguments and (years := _recent_f_years(members)):
        arguments["f_years"] = years
    f_years = arguments.get("f_years")
    stock = representative.stock(f_years=f_years, f_average=arguments.get("f_average"))
    level, catch = _recent_f(representative, stock, f_years), recent_catch(representative, stock, f_years)
    blocks = [
        _heading(members, representative),
        _stock(folder, arguments, representative),
        _fleets(representative, catch),
        _recruitment(members),
        _thresholds(members),
        _decision(),
        *_scenarios(stock, level, catch),
        _remark("More to try. Each block below works once the # is taken from the start of its lines."),
        *(
            [*_remark(about), *(f"# {line}" for line in lines)]
            for about, lines in _examples(members, representative, level, catch)
        ),
    ]
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def toml(value: Any) -> str:
    r"""A value on one line, which a scenario file reads back as it was.

    >>> print(toml({"fleets": ['the "A"\nfleet'], "ages": (0, 2)}))
    { fleets = ["the \"A\"\u000Afleet"], ages = [0, 2] }
    """
    if isinstance(value, str):
        return _quoted(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Real):
        return str(value) if isinstance(value, Integral) else repr(float(value)).removesuffix(".0")
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(str(key))} = {toml(item)}" for key, item in value.items()) + " }"
    return f"[{', '.join(map(toml, value))}]"


def _quoted(text: str) -> str:
    if re.search("[\ud800-\udfff]", text):
        raise InputError(f"{text!r} is not Unicode, so a scenario file cannot hold it; rename it")
    is_kept = text.isprintable() and plain_text(text) == text  # reading makes lookalike characters plain

    def escaped(character: str) -> str:
        if character in '"\\':
            return f"\\{character}"
        if is_kept or " " <= character <= "~":
            return character
        return f"\\u{code:04X}" if (code := ord(character)) <= 0xFFFF else f"\\U{code:08X}"

    return f'"{"".join(map(escaped, text))}"'


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def _table(header: str, **keys: Any) -> list[str]:
    return [f"[{header}]", *(f"{_key(key)} = {toml(value)}" for key, value in keys.items())]


def _scenario(name: str, *steps: Mapping[str, Any], recruitment: str = "usual") -> list[str]:
    harvest = [f"harvest = {toml(steps)}"]
    if len(steps) > 1:
        harvest = ["harvest = [", *(f"  {toml(step)}," for step in steps), "]"]
    return [*_table(f"scenarios.{_quoted(name)}", recruitment=recruitment), *harvest]


def _remark(text: str) -> list[str]:
    return [f"## {line}" for line in textwrap.wrap(text, 110, break_on_hyphens=False)]


def _rounded(amount: float) -> float:
    return float(f"{amount:.4g}")


def _heading(members: Assessments, representative: Assessment) -> list[str]:
    first = representative.base.first_year
    title, replicates = "Projections", f"replicates = {math.ceil(_REPLICATES / len(members))}"
    if len(members) > 1:
        replicates += f" # for each of the {len(members)} members"
    else:
        title += f" of {representative.name}"
    return [
        *_remark("A start, written by jaxproj describe. Its choices are common ones, and are not advice."),
        "## Run it with:  jaxproj run THIS_FILE --out results",
        f"title = {toml(title)}",
        f"years = {_YEARS} # {first} to {first + _YEARS - 1}",
        replicates,
    ]


def _stock(folder: Path, arguments: Mapping[str, Any], representative: Assessment) -> list[str]:
    lines = ["[stock]", "## Paths are relative to this file."]
    for key in _PATHS:
        if key not in arguments:
            continue
        sources = arguments[key] if isinstance(arguments[key], list | tuple) else [arguments[key]]
        paths = [_relative(source, folder) for source in sources]
        value = toml(paths if len(paths) > 1 else paths[0])
        # After the bare key, a backslash would be read as Windows's separator rather than as an escape.
        written_key = _quoted(key) if "\\" in value else key
        lines.append(f"{written_key} = {value}")
    keys = {key: arguments[key] for key in _KEYS if key in arguments and key not in _PATHS}
    if options := {key: value for key, value in arguments.items() if key not in _KEYS}:
        keys["options"] = options
    lines += [f"{key} = {toml(value)}" for key, value in keys.items()]
    return lines + _remark(representative.describe_f(f_years=keys.get("f_years"), f_average=keys.get("f_average")))


def _relative(source: Any, folder: Path) -> str:
    """A path or a pattern as it is from `folder`; or in full, where no relative one would find it."""
    existing = find_path(source)
    path = existing or Path(str(source).replace("\\", "/"))
    path = path.resolve() if path.name in ("", "..") else path.parent.resolve() / path.name
    if path.anchor != folder.anchor or (not existing and glob.escape(str(folder)) != str(folder)):
        return path.as_posix()
    return Path(os.path.relpath(path, folder)).as_posix()


def _fleets(representative: Assessment, catch: RecentCatch) -> list[str]:
    numbers, names = representative.fleet_numbers, [_quoted(name) for name in representative.base.fleets]
    rows = zip(representative.base.fleets, names, catch.by_fleet, strict=True)
    width = max(map(len, names))
    return [
        *_remark(f"The fleets by number, each with {catch.about}:"),
        *(f"## {numbers[fleet]:>3}  {name:<{width}}  {toml(_rounded(amount))}" for fleet, name, amount in rows),
    ]


def _recruitment(members: Assessments) -> list[str]:
    if all(member.curve is not None for member in members.members):
        about = "The assessment's own stock-recruit curve, with lognormal deviations."
        if not (scaling := _forecast_scaling(members)):
            return [*_remark(about), *_table("recruitment.usual", type="curve")]
        about += f" As in its forecast, the recruits are {scaling} times the curve."
        return [*_remark(about), *_table("recruitment.usual", type="curve", forecast=True)]
    # Members draw from histories of one length.
    is_ragged = len({len(member.recruits) for member in members.members}) > 1
    years = _shared_recruit_years(members) if is_ragged else set()
    keys = {"years": last_years(years, len(years))} if years else {}
    about = "The source has no stock-recruit curve, so its past recruits are drawn at random."
    return [*_remark(about), *_table("recruitment.usual", type="resample", **keys)]


def _forecast_scaling(members: Assessments) -> str | None:
    """What the members' forecasts multiply the curve by, if they cover the same years and one of them does."""
    forecasts = [member._forecast_years() for member in members.members]
    if len({forecast and forecast.years for forecast in forecasts}) > 1:
        return None
    return next((forecast.scaling for forecast in forecasts if forecast and forecast.scaling), None)


def _shared_recruit_years(members: Assessments) -> set[int]:
    dated = (set(member.series("recruits").index) if member.dated else set() for member in members.members)
    return set.intersection(*dated)


def _per_member(members: Assessments) -> dict[str, bool]:
    return {"per_member": True} if len(members) > 1 and members.point_estimate is None else {}


def _thresholds(members: Assessments) -> list[str]:
    levels: dict[str, Any] = {
        f"b{percent}": {"unfished": percent / 100, **_per_member(members)} for percent in (40, 20)
    }
    about = "The results give the risk of falling below each of these shares of unfished SSB."
    return [*_remark(about), *_table("thresholds", **levels)]


def _decision() -> list[str]:
    about = (
        "The report names the scenario with the most catch, of those whose probability of falling below b20 in some "
        "year is at most this. Any threshold can be listed, and its own years say when it counts."
    )
    return [*_remark(about), *_table("decision", risk={"b20": 0.1})]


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


def _recent_f(representative: Assessment, stock: Stock, f_years: Years | None) -> _RecentF:
    present = float(on_host(stock).present_f)
    if (f := representative._five_year_mean_f) is not None:
        return _RecentF(_rounded(f * present) if stock.fbar_ages else f, "The stock file's five-year mean F.")
    if years := f_years or representative.recent_f_years:
        return _RecentF(_rounded(present), f"F as in {span(years)}.")
    return _RecentF(0.0, "")


def _scenarios(stock: Stock, level: _RecentF, catch: RecentCatch) -> Iterator[list[str]]:
    yield _scenario("No fishing", {"rule": "f", "f": 0})
    if level.f:
        yield [*_remark(level.about), *_scenario("Recent F", {"rule": "f", "f": level.f})]
    about = "The F that leaves 40% of unfished SSB per recruit."
    yield [*_remark(about), *_scenario("F40%", {"rule": "f", "f": "F40%"})]
    most = _HIGHEST_F if stock.catch_equation == "baranov" else _HIGHEST_RATE
    if np.any(stock.pattern) and (total := _rounded(catch.by_fleet.sum())):
        about = (
            f"The amount is {catch.about}. It is taken every year, or as much of it as an F of {most} at the "
            "most fished age yields. limits.csv says how often all of it is."
        )
        steps = (
            {"rule": "f", "f": _rounded(float(highest_f(stock, Plan.at(stock), most)))},
            {"rule": "cap", "amount": total},
        )
        yield [*_remark(about), *_scenario("Up to recent catch", *steps)]


def _examples(
    members: Assessments, representative: Assessment, level: _RecentF, catch: RecentCatch
) -> Iterator[tuple[str, Iterable[str]]]:
    """Each example's description and lines. Any of them may be used with any other."""
    stock, f40 = representative.base, {"rule": "f", "f": "F40%"}
    usual = {"rule": "f", "f": level.f} if level.f else f40
    yield (
        "A control rule: F40%, cut once SSB is below the threshold b40.",
        _scenario("40-10 rule", {"rule": "forty_ten", "f": "F40%", "trigger": "b40"}),
    )
    known = fixed_catches(representative) or {stock.first_year: _rounded(catch.by_fleet.sum())}
    yield (
        "Catches that are already decided, and F40% after them. A later step overrides an earlier one.",
        _scenario("Known catch first", f40, {"rule": "catch", "amount": known, "until": max(known)}),
    )
    if len(stock.fleets) > 1:
        largest = int(np.argmax(catch.by_fleet))
        fleets, limit = [stock.fleets[largest]], _rounded(0.8 * catch.by_fleet[largest])
        yield (
            "Half the effort in one fleet.",
            _scenario("One fleet halved", usual, {"rule": "multiplier", "by": 0.5, "fleets": fleets}),
        )
        yield (
            "A limit on one fleet's catch.",
            _scenario("One fleet limited", usual, {"rule": "limits", "limits": [{"amount": limit, "fleets": fleets}]}),
        )
    if (years := _shared_recruit_years(members)) and all(member.deviation_years != () for member in members.members):
        recent = _table("recruitment.recent", type="resample", years=last_years(years, _RECRUIT_YEARS))
        yield (
            "Recruits drawn from the last years only.",
            [*recent, *_scenario("Recent recruitment", usual, recruitment="recent")],
        )
    if all(member.dated and "ssb" in member.history for member in members.members):
        yield (
            "Another threshold: the lowest SSB of the past.",
            _table("thresholds.lowest", percentile=0, **_per_member(members)),
        )
    yield (
        "Equilibrium reference points.",
        _table("reference_points", scenarios=["F40%"], points=["F0", "F40%", "F30%", "F0.1"]),
    )
    last = stock.first_year + _YEARS - 1
    yield (
        f"The highest F that leaves SSB above 20% of unfished in {last}, with a probability of 90%.",
        [
            *_table("thresholds.final", unfished=0.2, years=last, **_per_member(members)),
            *_table("f_ssb", scenarios=["F40%"], thresholds=["final"], probabilities=[0.9]),
        ],
    )
