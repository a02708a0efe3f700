"""Histograms of an assessment's estimates: over its years, and over its bootstraps or other members."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj.model.measure_names import ESTIMATED
from jaxproj.report import style
from jaxproj.report.document import Chart, Margins, year_span

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST = 10
"""Fewer values than this make no histogram."""


class _Histogram(NamedTuple):
    label: str
    values: Float[np.ndarray, " sample"]
    weights: Float[np.ndarray, " sample"] | None = None


def histograms(
    history: pd.DataFrame, members: pd.DataFrame | None, units: Mapping[str, str], *, dated: bool = True
) -> list[Chart]:
    """One chart of histograms, or none if there is too little to draw.

    Args:
        history: A column for each quantity, by year.
        members: A table of `last_estimates`.
    """
    rows: dict[str, list[_Histogram]] = {"Years": [], "Members": []}
    for quantity in ESTIMATED:
        label = style.quantity_and_unit(quantity, units)
        past: Any = history[quantity].dropna() if quantity in history else ()
        if _is_worth_drawing(past):
            span = f", {year_span(min(past.index), max(past.index))}" if dated else ""
            rows["Years"].append(_Histogram(label + span, past.to_numpy()))
        if members is None or members.empty:
            continue
        estimates: Any = members[members["quantity"] == quantity]
        if _is_worth_drawing(estimates["value"]):
            weights = estimates["weight"].to_numpy() / estimates["weight"].mean()
            dated_label = f"{label} in {estimates['year'].iloc[0]}"
            rows["Members"].append(_Histogram(dated_label, estimates["value"].to_numpy(), weights))
    if not (rows := {counted: row for counted, row in rows.items() if row}):
        return []
    over = {"Years": "over the years of the assessment", "Members": "over its weighted bootstraps or other members"}
    title = f"Histograms of the estimates, {' and '.join(over[counted] for counted in rows)}"
    size, margins = (9.5, 2.2 * len(rows)), Margins(left=0.65, right=0.35, across=0.55)
    return [Chart(title, "histograms.png", functools.partial(_draw, rows), size, margins)]


def _is_worth_drawing(values: Any) -> bool:
    return len(values) >= FEWEST and np.ptp(np.asarray(values)) > 1e-9 * np.max(values)


def _draw(rows: Mapping[str, Sequence[_Histogram]], figure: "Figure") -> None:
    grid = figure.add_gridspec(len(rows), max(map(len, rows.values())))
    for row, (counted, panels) in enumerate(rows.items()):
        for column, histogram in enumerate(panels):
            ax = style.axes(figure.add_subplot(grid[row, column]))
            bins = int(np.clip(1.5 * np.sqrt(len(histogram.values)), 6, 30))
            ax.stairs(*np.histogram(histogram.values, bins, weights=histogram.weights), fill=True, **style.line(0))
            ax.set(xlabel=style.text(histogram.label), ylabel="" if column else counted)
            ax.tick_params(labelsize="small")
            ax.locator_params(axis="x", nbins=3)
            ax.locator_params(axis="y", nbins=3, integer=True)
