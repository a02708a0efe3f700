"""The report of `jaxproj refpoints`, and the plots of equilibria."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxproj.provenance import MEANING_OF_F
from jaxproj.report import style
from jaxproj.report.document import Chart, Margins, Report, Table, number
from jaxproj.report.uncertainty import intervals_table, ofl_sentences, ofl_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxproj.methods.reference_points import ReferencePointsResult

_FIRST_COLUMNS = ("member", "scenario", "point", "f", "apical_f", "exploitation_rate", "catch", "retained", "discards")
_FIRST_COLUMNS += ("yield", "biomass", "biomass_percent_of_unfished", "ssb", "ssb_percent_of_unfished")
_PER_RECRUIT = {"yield_per_recruit": ("Yield", "catch"), "ssb_per_recruit": ("SSB", "ssb")}
_WEIGHT_OF_A_FISH = {("t", "fish"): "t", ("t", "thousands"): "kg", ("kt", "millions"): "kg", ("t", "millions"): "g"}


def describe(result: "ReferencePointsResult", units: Mapping[str, str] | None = None) -> Report:
    units = {**result.units, **(units or {})}
    points, several = result.points, "member" in result.points
    tables = [
        Table("Reference points", for_reading(points), headline=not several),
        Table("Reference points", points, "reference_points.csv", shown=False),
        Table("Equilibrium by F", result.curves, "equilibrium.csv", shown=False),
    ]
    if result.intervals is not None:
        tables.append(intervals_table(result.intervals))
    if result.ofl is not None:
        tables.append(ofl_table(result.ofl))
    typical = points
    if several:
        typical = for_reading(points).groupby("point", sort=False).median(numeric_only=True).reset_index()
        tables.insert(0, Table("Reference points: the median of the members that have each", typical, headline=True))
    named: Any = typical.dropna(subset="f").query("f > 0").itertuples()
    listing = ", ".join(f"{row.point} = {number(row.f)}" for row in named) or "None of the points exists"
    curves = curves_chart("Per-recruit and equilibrium curves", result.curves, None if several else points, units)
    return Report(
        title="Equilibrium reference points",
        answer=[
            f"{listing} (medians)." if several else f"{listing}.",
            *ofl_sentences(result.ofl, units),
            *(line for line in result.assumptions if line != result.provenance.settings.get(MEANING_OF_F)),
        ],
        provenance=result.provenance,
        tables=tables,
        charts=[curves],
        units=units,
        assumptions=[*result.assumptions, "The plus group is summed exactly. The search goes up to an F of 20 at age."],
    )


def for_reading(points: pd.DataFrame) -> pd.DataFrame:
    """The three measures of F side by side, each biomass beside its share of unfished, and any notes last."""
    first = [name for name in _FIRST_COLUMNS if name in points]
    notes = ["note"] if "note" in points and points["note"].astype(bool).any() else []
    return points.reindex(columns=[*first, *points.columns.drop([*first, "note"], errors="ignore"), *notes])


def plot_curve(result: "ReferencePointsResult", quantity: str = "catch", *, ax: "Axes | None" = None) -> "Axes":
    """A column of `result.curves` against F, with the reference points marked."""
    points = None if "member" in result.points else result.points
    ax = _curve(style.axes(ax), result.curves, points, quantity, result.units)
    style.legend(ax)
    return ax


def curves_chart(title: str, curves: pd.DataFrame, points: pd.DataFrame | None, units: Mapping[str, str]) -> Chart:
    """Four panels: yield per recruit, SPR, and equilibrium yield and SSB."""
    margins = Margins(right=style.legend_inches([] if points is None else points["point"]))
    return Chart(title, "equilibrium.png", functools.partial(_draw_curves, curves, points, units), (9.0, 5.4), margins)


def _draw_curves(curves: pd.DataFrame, points: pd.DataFrame | None, units: Mapping[str, str], figure: "Figure") -> None:
    grid: Any = figure.subplots(2, 2)
    for ax, quantity in zip(grid.flat, ("yield_per_recruit", "spr", "catch", "ssb"), strict=True):
        _curve(style.axes(ax), curves, points, quantity, units)
    style.legend(grid[0, 1])


def _curve(
    ax: "Axes", curves: pd.DataFrame, points: pd.DataFrame | None, quantity: str, units: Mapping[str, str]
) -> "Axes":
    members = [curve for _, curve in curves.groupby("member", sort=False)] if "member" in curves else [curves]
    for curve in members:
        ax.plot(curve["f"], curve[quantity], color=style.GREY, alpha=max(0.15, len(members) ** -0.4), linewidth=1.2)
    marked: Any = [] if points is None else points[points["f"].between(1e-12, curves["f"].max())].itertuples()
    for index, row in enumerate(marked):
        height = np.interp(row.f, curves["f"], curves[quantity])
        marker, colour = style.MARKERS[index % len(style.MARKERS)], style.line(index)["color"]
        ax.plot(row.f, height, marker, color=colour, label=style.text(row.point))
    ax.set(xlabel=style.axis_label("f", units), ylabel=_label(quantity, units))
    ax.set(xlim=(0, None), ylim=(0, None))
    return ax


def _label(quantity: str, units: Mapping[str, str]) -> str:
    if quantity not in _PER_RECRUIT:
        return style.axis_label(quantity, units)
    name, total = _PER_RECRUIT[quantity]
    pair = units.get(total, ""), units.get("recruits", "")
    unit = _WEIGHT_OF_A_FISH.get(pair, " / ".join(pair)) if all(pair) else "input units"
    return style.text(f"{name} per recruit ({unit})")
