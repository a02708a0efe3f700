"""The report of `jaxproj refpoints`, and the plots of equilibria."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxproj.report import style
from jaxproj.report.document import Chart, Report, Table, number
from jaxproj.workflows.reference_points import ReferencePointsResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^vP*X<>h"
_PER_RECRUIT = {"yield_per_recruit": "Yield per recruit (weight)", "ssb_per_recruit": "SSB per recruit (weight)"}


def describe(result: ReferencePointsResult) -> Report:
    points, several = result.points, "member" in result.points
    tables = [
        Table("Reference points", for_reading(points), headline=not several),
        Table("Reference points", points, "reference_points.csv", shown=False),
        Table("Equilibrium by F", result.curves, "equilibrium.csv", shown=False),
    ]
    typical = points
    if several:
        typical = for_reading(points).groupby("point", sort=False).median(numeric_only=True).reset_index()
        tables.insert(0, Table("Reference points: the median of the members that have each", typical, headline=True))
    named: Any = typical.dropna(subset="f").query("f > 0").itertuples()
    listing = ", ".join(f"{row.point} = {number(row.f)}" for row in named) or "None of the points exists"

    def draw(figure: "Figure") -> None:
        draw_curves(figure, result.curves, None if several else points, result.units)

    return Report(
        title="Equilibrium reference points",
        answer=[f"{listing}{' (medians)' * several}.", *result.assumptions],
        provenance=result.provenance,
        tables=tables,
        charts=[Chart("Per-recruit and equilibrium curves", "equilibrium.png", draw, size=(9.0, 6.4))],
        assumptions=[*result.assumptions, "The plus group is summed exactly. The search goes up to an F of 20 at age."],
    )


def for_reading(points: pd.DataFrame) -> pd.DataFrame:
    """The three measures of F side by side, and the notes last."""
    first = [name for name in ("member", "scenario", "point", "f", "apical_f", "exploitation_rate") if name in points]
    return points.reindex(columns=[*first, *points.columns.drop([*first, "note"]), "note"])


def plot_curve(result: ReferencePointsResult, quantity: str = "catch", *, ax: "Axes | None" = None) -> "Axes":
    """A column of `result.curves` against F, with the reference points marked."""
    points = None if "member" in result.points else result.points
    ax = _curve(style.axes(ax), result.curves, points, quantity, result.units)
    style.legend(ax)
    return ax


def draw_curves(figure: "Figure", curves: pd.DataFrame, points: pd.DataFrame | None, units: Mapping[str, str]) -> None:
    """Four panels: yield per recruit, SPR, and equilibrium yield and SSB."""
    grid: Any = figure.subplots(2, 2)
    for ax, quantity in zip(grid.flat, ("yield_per_recruit", "spr", "catch", "ssb"), strict=True):
        _curve(style.axes(ax), curves, points, quantity, units)
    style.legend(grid[0, 1])


def _curve(
    ax: "Axes", curves: pd.DataFrame, points: pd.DataFrame | None, quantity: str, units: Mapping[str, str]
) -> "Axes":
    members = [own for _, own in curves.groupby("member", sort=False)] if "member" in curves else [curves]
    for own in members:
        ax.plot(own["f"], own[quantity], color=style.GREY, alpha=max(0.15, len(members) ** -0.4), linewidth=1.2)
    marked: Any = [] if points is None else points[points["f"].between(1e-12, curves["f"].max())].itertuples()
    for index, row in enumerate(marked):
        height = np.interp(row.f, curves["f"], curves[quantity])
        marker, colour = _MARKERS[index % len(_MARKERS)], style.line(index)["color"]
        ax.plot(row.f, height, marker, color=colour, label=style.text(row.point))
    ax.set(xlabel=style.axis_label("f"), ylabel=_PER_RECRUIT.get(quantity) or style.axis_label(quantity, units))
    ax.set(xlim=(0, None), ylim=(0, None))
    return ax
