"""The report of `jaxproj describe`."""

import contextlib
import dataclasses
import functools
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxproj.assessment.base import Assessment
from jaxproj.assessment.last_estimates import last_estimates
from jaxproj.errors import InputError
from jaxproj.files.output import file_names
from jaxproj.methods.describe import QUANTITIES, Description, StockDescription
from jaxproj.methods.facts import curve_name
from jaxproj.provenance import holding_back
from jaxproj.report import style
from jaxproj.report.document import Chart, Margins, Report, Table
from jaxproj.report.histograms import FEWEST, histograms

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SCHEDULES = {
    "natural_mortality": "Natural mortality (a year)",
    "weight": "Weight at the start of the year",
    "maturity": "Maturity",
    "spawning_output": "Spawning output of one fish",
    "numbers": "Numbers at the start of the year",
    "f": "F of all fleets, when F = 1",
}
_MEMBERS_DRAWN = 50
_FLEET_COLUMNS = 5


def describe(result: Description, units: Mapping[str, str] | None = None) -> Report:
    """What was read as tables, and each stock's plots."""
    if units:
        result = dataclasses.replace(result, stocks=tuple(_with_units(described, units) for described in result.stocks))
    stocks, several = result.stocks, len(result.stocks) > 1
    tables = [
        Table(title, table, headline=True, whole=True, quantity_in="row" if title == "Their spread" else "column")
        for title, table in result.digest.items()
    ]
    tables += [
        Table("Fleets", result.fleets, "fleets.csv", shown=False),
        Table("History", result.history, "history.csv"),
        Table("Schedules at age", result.schedules, "schedules.csv", shown=False),
        Table("F and catch weight by fleet", result.selectivity, "selectivity.csv", shown=False),
    ]
    if result.is_set:
        tables.append(Table("Members", result.members, "members.csv"))
    members = result.source.members if result.is_set else ()
    is_many = len(members) >= FEWEST and stocks[0].assessment.dated
    estimates = last_estimates(result.source) if is_many else None
    charts = []
    for described, stem in zip(stocks, file_names(described.name for described in stocks), strict=True):
        for chart in _charts(described, members, estimates):
            prefixed = dataclasses.replace(chart, title=f"{described.name}: {chart.title}", file=f"{stem}_{chart.file}")
            charts.append(prefixed if several else chart)
    if result.is_set:
        name = f"{len(result.source)} members"
    elif several:
        name = f"{len(stocks)} stocks"
    else:
        name = stocks[0].name
    return Report(
        title=f"Description of {name}",
        answer=[f"A projection starts in {stocks[0].stock.first_year}."],
        provenance=result.provenance,
        tables=tables,
        charts=charts,
        assumptions=list(dict.fromkeys(described.about_f for described in stocks)),
        units=stocks[0].assessment.units,
    )


def _with_units(described: StockDescription, units: Mapping[str, str]) -> StockDescription:
    named = dataclasses.replace(described.assessment, units={**described.assessment.units, **units})
    return dataclasses.replace(described, assessment=named)


def _charts(
    described: StockDescription, members: Sequence[Assessment], estimates: pd.DataFrame | None
) -> Iterator[Chart]:
    assessment, stock = described.assessment, described.stock
    history = assessment.history.filter(QUANTITIES).dropna(axis="columns", how="all")
    others = [member.history for member in members[:_MEMBERS_DRAWN]]
    title = f"History, with {len(others)} of the {len(members)} members in grey" if members else "History"
    draw = functools.partial(_draw_history, history, others, assessment.units, assessment.dated)
    if not history.empty:
        yield Chart(title, "history.png", draw, (9.0, 2.5 * math.ceil(len(history.columns) / 2)), Margins())
    yield from histograms(history, estimates, assessment.units, dated=assessment.dated)

    age = "Age class" if stock.ageing == "season" else "Age"
    above = 0.15
    if len(stock.groups) > 1:  # room for their legend
        above += 0.2 * math.ceil(len(stock.groups) / _legend_columns(10.0, stock.groups))
    draw = functools.partial(_draw_schedules, described.at_age, age)
    yield Chart(f"Schedules at age in {stock.first_year}", "schedules.png", draw, (10.0, 5.2), Margins(top=above))

    columns = min(len(stock.fleets), _FLEET_COLUMNS)
    size = max(6.0, 2.0 * columns), max(3.2, 0.8 + 1.6 * math.ceil(len(stock.fleets) / columns))
    draw = functools.partial(_draw_selectivity, described.fleets, described.annual_f, stock.groups, stock.ages, age)
    yield Chart(
        "Selectivity: each fleet's F at age over the year, when F = 1",
        "selectivity.png",
        draw,
        size,
        shown=len(stock.fleets) > 1,  # a lone fleet's is among the schedules already
    )

    pairs, curve = _pairs(assessment), assessment.curve
    if len(pairs) or curve is not None:
        draw = functools.partial(_draw_curve, pairs, curve, assessment.units, assessment.dated)
        yield Chart("Stock and recruits", "stock_recruit.png", draw)


def _pairs(assessment: Assessment) -> pd.DataFrame:
    """The pairs of SSB and recruits. There are none if the source lacks the SSB, or may not have the two aligned."""
    with holding_back() as doubts, contextlib.suppress(InputError):
        pairs = assessment.pairs()
        if not doubts.warnings:
            return pairs
    return pd.DataFrame({"ssb": [], "recruits": []})


def _panels(figure: "Figure", count: int, columns: int) -> list["Axes"]:
    columns = min(count, columns)
    return [style.axes(figure.add_subplot(math.ceil(count / columns), columns, index + 1)) for index in range(count)]


def _legend(figure: "Figure", ax: "Axes") -> None:
    """One legend of the groups, above all the panels."""
    handles, labels = ax.get_legend_handles_labels()
    if len(labels) > 1:
        columns = _legend_columns(figure.get_figwidth(), labels)
        figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False, fontsize="small")


def _legend_columns(inches: float, labels: Sequence[str]) -> int:
    return max(1, int(12 * inches) // (8 + max(map(len, labels))))


def _draw_history(
    history: pd.DataFrame, members: Sequence[pd.DataFrame], units: Mapping[str, str], dated: bool, figure: "Figure"
) -> None:
    for quantity, ax in zip(history, _panels(figure, len(history.columns), 2), strict=True):
        for member in (member for member in members if quantity in member):
            ax.plot(member[quantity], color=style.GREY, linewidth=0.6, alpha=max(0.2, len(members) ** -0.4))
        ax.plot(history[quantity], marker=".", markersize=3, **style.line(0))
        ax.set(ylabel=style.axis_label(str(quantity), units), ylim=(0, None))
        style.year_axis(ax)
        if not dated:
            ax.set_xlabel("Year, if the series ends just before the projection")


def _draw_schedules(at_age: pd.DataFrame, age: str, figure: "Figure") -> None:
    shown = [name for name in _SCHEDULES if at_age[name].count()]
    panels = _panels(figure, len(shown), 3)
    for name, ax in zip(shown, panels, strict=True):
        for index, (group, rows) in enumerate(at_age.groupby("group", sort=False)):
            ax.plot(rows["age"], rows[name], label=style.text(group), **style.line(index))
        ax.set(xlabel=age, ylabel=_SCHEDULES[name], ylim=(0, 1.08 * at_age[name].max() or 1))
        ax.locator_params(axis="x", integer=True)
    _legend(figure, panels[0])


def _draw_selectivity(
    fleets: pd.DataFrame, f: np.ndarray, groups: Sequence[str], ages: range, age: str, figure: "Figure"
) -> None:
    """A panel for each fleet, on its own scale."""
    panels = _panels(figure, len(fleets), _FLEET_COLUMNS)
    for ax, number, name, by_group in zip(panels, fleets["number"], fleets["fleet"], f, strict=True):
        for index, (group, values) in enumerate(zip(groups, by_group, strict=True)):
            ax.plot(ages, values, label=style.text(group), **style.line(index))
        title = f"Fleet {name}" if name == str(number) else f"{number}: {textwrap.fill(name, 24)}"
        ax.set_title(style.text(title), fontsize="small")
        ax.set_ylim(0, 1.08 * by_group.max() or 1)
        ax.locator_params(axis="x", integer=True, nbins=5)
        ax.locator_params(axis="y", nbins=4)
        ax.tick_params(labelsize="small")
        if not by_group.any():
            ax.text(0.5, 0.5, "No fishing", color=style.GREY, ha="center", transform=ax.transAxes)
            ax.set_yticks([])
    figure.supxlabel(age, fontsize="medium")
    figure.supylabel("F at age", fontsize="medium")
    _legend(figure, panels[0])


def _draw_curve(pairs: pd.DataFrame, curve: Any, units: Mapping[str, str], dated: bool, figure: "Figure") -> None:
    ax = style.axes(figure.subplots())
    if len(pairs):
        colours: dict[str, Any] = {"c": pairs.index} if dated else {"color": style.PALETTE[0]}
        points = ax.scatter(pairs["ssb"], pairs["recruits"], s=16, **colours)
        if dated:
            figure.colorbar(points, label="Year of arrival", format="%d")
    if curve is not None:
        ssb = np.linspace(0, 1.05 * max([*pairs["ssb"], float(np.asarray(getattr(curve, "ssb0", 0)))]), 201)
        ax.plot(ssb, np.asarray(curve(ssb)), color=style.PALETTE[1], label=curve_name(curve))
        figure.legend(loc="outside upper center", frameon=False)
    ax.set(xlabel=style.axis_label("ssb", units), ylabel=style.axis_label("recruits", units))
    ax.set(xlim=(0, None), ylim=(0, None))
