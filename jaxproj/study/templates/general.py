"""A commented scenario file for a source, which runs as it is."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Assessment
from jaxproj.assessment.recent import RecentCatch, fixed_catches, last_years, recent_catch
from jaxproj.model.fishery import highest_f
from jaxproj.model.plan import Plan
from jaxproj.model.stock import Stock
from jaxproj.study.templates.source import RecentF, Start, per_member, recent_f, recruitment_lines, shared_recruit_years
from jaxproj.study.templates.text import joined, quoted, remark, rounded, step_list, table, toml

_YEARS = 20
_RECRUIT_YEARS = 10
_HIGHEST_F = 3  # at any age, in pursuit of a catch
_HIGHEST_RATE = 0.8  # the harvest rate that takes its place under Pope's approximation


def scenario_text(start: Start) -> str:
    """The text of the file."""
    members, representative, stock, f_years = start.members, start.representative, start.stock, start.f_years
    level, catch = recent_f(representative, stock, f_years), recent_catch(representative, stock, f_years)
    blocks = [
        _heading(start),
        start.stock_lines(),
        _fleets(representative, catch),
        recruitment_lines(members),
        _thresholds(members),
        _decision(),
        *_scenarios(stock, level, catch),
        remark("More to try. Each block below works once the # is taken from the start of its lines."),
        *(
            [*remark(about), *(f"# {line}" for line in lines)]
            for about, lines in _examples(members, representative, level, catch)
        ),
    ]
    return joined(blocks)


def _scenario(name: str, *steps: Mapping[str, Any], recruitment: str = "usual") -> list[str]:
    return [*table(f"scenarios.{quoted(name)}", recruitment=recruitment), *step_list("harvest", steps)]


def _heading(start: Start) -> list[str]:
    first, count = start.representative.base.first_year, len(start.members)
    return [
        *start.heading("Projections"),
        f"years = {_YEARS} # {first} to {first + _YEARS - 1}",
        f"replicates = {start.replicates}" + f" # for each of the {count} members" * (count > 1),
    ]


def _fleets(representative: Assessment, catch: RecentCatch) -> list[str]:
    numbers, names = representative.fleet_numbers, [quoted(name) for name in representative.base.fleets]
    rows = zip(representative.base.fleets, names, catch.by_fleet, strict=True)
    width = max(map(len, names))
    return [
        *remark(f"The fleets by number, each with {catch.about}:"),
        *(f"## {numbers[fleet]:>3}  {name:<{width}}  {toml(rounded(amount))}" for fleet, name, amount in rows),
    ]


def _thresholds(members: Assessments) -> list[str]:
    levels: dict[str, Any] = {f"b{percent}": {"unfished": percent / 100, **per_member(members)} for percent in (40, 20)}
    about = "The results give the risk of falling below each of these shares of unfished SSB."
    return [*remark(about), *table("thresholds", **levels)]


def _decision() -> list[str]:
    about = (
        "The report names the scenario with the most catch, of those whose probability of falling below b20 in some "
        "year is at most this. Any threshold can be listed, and its own years say when it counts."
    )
    return [*remark(about), *table("decision", risk={"b20": 0.1})]


def _scenarios(stock: Stock, level: RecentF, catch: RecentCatch) -> Iterator[list[str]]:
    yield _scenario("No fishing", {"rule": "f", "f": 0})
    if level.f:
        yield [*remark(level.about), *_scenario("Recent F", {"rule": "f", "f": level.f})]
    about = "The F that leaves 40% of unfished SSB per recruit."
    yield [*remark(about), *_scenario("F40%", {"rule": "f", "f": "F40%"})]
    most = _HIGHEST_F if stock.catch_equation == "baranov" else _HIGHEST_RATE
    if np.any(stock.pattern) and (total := rounded(catch.by_fleet.sum())):
        about = (
            f"The amount is {catch.about}. It is taken every year, or as much of it as an F of {most} at the "
            "most fished age yields. limits.csv says how often all of it is."
        )
        steps = (
            {"rule": "f", "f": rounded(float(highest_f(stock, Plan.at(stock), most)))},
            {"rule": "cap", "amount": total},
        )
        yield [*remark(about), *_scenario("Up to recent catch", *steps)]


def _examples(
    members: Assessments, representative: Assessment, level: RecentF, catch: RecentCatch
) -> Iterator[tuple[str, Iterable[str]]]:
    """Each example's description and lines. Any of them may be used with any other."""
    stock, f40 = representative.base, {"rule": "f", "f": "F40%"}
    usual = {"rule": "f", "f": level.f} if level.f else f40
    yield (
        "A control rule: F40%, cut once SSB is below the threshold b40.",
        _scenario("40-10 rule", {"rule": "forty_ten", "f": "F40%", "trigger": "b40"}),
    )
    known = fixed_catches(representative) or {stock.first_year: rounded(catch.by_fleet.sum())}
    yield (
        "Catches that are already decided, and F40% after them. A later step overrides an earlier one.",
        _scenario("Known catch first", f40, {"rule": "catch", "amount": known, "until": max(known)}),
    )
    if len(stock.fleets) > 1:
        largest = int(np.argmax(catch.by_fleet))
        fleets, limit = [stock.fleets[largest]], rounded(0.8 * catch.by_fleet[largest])
        yield (
            "Half the effort in one fleet.",
            _scenario("One fleet halved", usual, {"rule": "multiplier", "by": 0.5, "fleets": fleets}),
        )
        yield (
            "A limit on one fleet's catch.",
            _scenario("One fleet limited", usual, {"rule": "limits", "limits": [{"amount": limit, "fleets": fleets}]}),
        )
    if (years := shared_recruit_years(members)) and all(member.deviation_years != () for member in members.members):
        recent = table("recruitment.recent", type="resample", years=last_years(years, _RECRUIT_YEARS))
        yield (
            "Recruits drawn from the last years only.",
            [*recent, *_scenario("Recent recruitment", usual, recruitment="recent")],
        )
    if all(member.dated and "ssb" in member.history for member in members.members):
        yield (
            "Another threshold: the lowest SSB of the past.",
            table("thresholds.lowest", percentile=0, **per_member(members)),
        )
    yield (
        "Equilibrium reference points.",
        table("reference_points", scenarios=["F40%"], points=["F0", "F40%", "F30%", "F0.1"]),
    )
    last = stock.first_year + _YEARS - 1
    yield (
        f"The highest F that leaves SSB above 20% of unfished in {last}, with a probability of 90%.",
        [
            *table("thresholds.final", unfished=0.2, years=last, **per_member(members)),
            *table("f_ssb", scenarios=["F40%"], thresholds=["final"], probabilities=[0.9]),
        ],
    )
