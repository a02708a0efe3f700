"""The drawing behind `Runs` and `Projection.plot`. It takes plain arrays and tables."""

from collections.abc import Mapping, Sized
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj.model.measure_names import is_biomass_ratio, is_f_ratio, is_measure, ratio_label
from jaxproj.report import style

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Fan(NamedTuple):
    """One quantity of one run."""

    years: np.ndarray
    low: Float[np.ndarray, " year"]
    median: Float[np.ndarray, " year"]
    high: Float[np.ndarray, " year"]
    paths: Float[np.ndarray, "path year"]


class Fans(NamedTuple):
    """One quantity of some named runs."""

    runs: Mapping[str, Fan]
    levels: Mapping[str, float]
    label: str
    band: float | None


def name_of(quantity: str) -> str:
    """A quantity as people write it."""
    if is_biomass_ratio(quantity) or is_f_ratio(quantity):
        return ratio_label(quantity)
    return style.quantity_name(quantity)


def label(quantity: str, units: Mapping[str, str]) -> str:
    """A quantity's name with its unit. That of a user's own quantity is known only from `units`."""
    if quantity in units:
        return f"{name_of(quantity)} ({units[quantity]})"
    if is_biomass_ratio(quantity) or is_f_ratio(quantity) or not is_measure(quantity):
        return name_of(quantity)
    return style.quantity_and_unit(quantity, units)


def plot_together(fans: Fans, *, ax: "Axes | None" = None) -> "Axes":
    """Every run on one pair of axes. The colours go on from those of any runs that an earlier call drew there."""
    ax = style.axes(ax)
    drawn = sum(line.get_gid() == "median" for line in ax.lines)
    for index, (name, fan) in enumerate(fans.runs.items(), start=drawn):
        _draw_fan(ax, fan, fans.band, index, name)
    _finish(ax, fans)
    ax.set_ylabel(style.text(fans.label))
    if not drawn:
        _add_key(ax, fans)
    style.legend(ax)
    return ax


def draw_panels(fans: Fans, figure: "Figure") -> None:
    """A panel for each run, with the medians of the others behind it."""
    panels = _panels(figure, list(fans.runs))
    for index, (ax, run) in enumerate(zip(panels, fans.runs.values(), strict=True)):
        for other in (fan for fan in fans.runs.values() if fan is not run):
            ax.plot(other.years, other.median, color="0.72", linewidth=1.3, label="Other runs")
        _draw_fan(ax, run, fans.band, index, "")
    for ax in panels:
        _finish(ax, fans)
    _add_key(panels[0], fans)
    _label_panels(figure, panels, "Year", fans.label)


def draw_probabilities(by_year: "pd.DataFrame", figure: "Figure") -> None:
    """A panel for each threshold, with a line for each run."""
    panels = _panels(figure, list(by_year["threshold"].unique()))
    for ax, (_, rows) in zip(panels, by_year.groupby("threshold", sort=False), strict=True):
        for index, (name, yearly) in enumerate(rows.groupby("run", sort=False)):
            look = style.line(index) | {"marker": _marker(index), "markersize": 4, "fillstyle": "none"}
            ax.plot(yearly["year"], 100 * yearly["probability"], label=style.text(name), **look)
        ax.set_ylim(-2, 102)
        style.year_axis(ax)
    _label_panels(figure, panels, "Year", "Probability (%)")


def draw_trade_off(table: "pd.DataFrame", catch_label: str, figure: "Figure") -> None:
    """A panel for each threshold, with a point for each run."""
    panels = _panels(figure, list(table["threshold"].unique()))
    for ax, (_, rows) in zip(panels, table.groupby("threshold", sort=False), strict=True):
        for index, row in enumerate(rows.to_dict("records")):
            look = {"color": style.line(index)["color"], "marker": _marker(index)}
            chance, margin = 100 * row["probability"], 200 * row["standard_error"]
            ax.errorbar(chance, row["mean_catch"], xerr=margin, linestyle="", label=style.text(row["run"]), **look)
    _label_panels(figure, panels, "Probability (%)", catch_label)


def panels_size(panels: Sized) -> tuple[float, float]:
    """The size in inches of a figure of so many panels."""
    width, height = style.area_figure_size(len(panels))
    return width if len(panels) > 1 else 6.0, height + 0.6


def _draw_fan(ax: "Axes", fan: Fan, band: float | None, index: int, name: str) -> None:
    is_one_year = len(fan.years) == 1
    look = style.line(index)
    if is_one_year:
        look["marker"] = "o"
    if band is not None:
        edge = 8 if is_one_year else 0  # the edge is all that shows of a single year's band
        ax.fill_between(fan.years, fan.low, fan.high, color=look["color"], alpha=0.18, linewidth=edge)
    for path in fan.paths:
        ax.plot(fan.years, path, linewidth=0.6, alpha=0.6, markersize=2, gid="path", **look)
    ax.plot(fan.years, fan.median, linewidth=2, label=style.text(name) if name else None, gid="median", **look)


def _finish(ax: "Axes", fans: Fans) -> None:
    style.levels(ax, fans.levels)
    ax.update_datalim([(next(iter(fans.runs.values())).years[0], 0.0)])  # the axis takes in zero, and cuts nothing off
    ax.autoscale_view()
    style.year_axis(ax)


def _add_key(ax: "Axes", fans: Fans) -> None:
    """Entries for the legend that say what the lines and bands are."""
    colour = style.GREY if len(fans.runs) > 1 else style.PALETTE[0]
    ax.plot([], [], color=colour, linewidth=2, label="Median")
    if fans.band is not None:
        ax.fill([], [], color=colour, alpha=0.18, linewidth=0, label=f"Middle {100 * fans.band:g}%")
    if any(len(fan.paths) for fan in fans.runs.values()):
        ax.plot([], [], color=colour, linewidth=0.6, alpha=0.6, label="Single replicates")


def _marker(index: int) -> str:
    """A shape for each run, so that hollow markers all show where lines coincide."""
    return style.MARKERS[index % len(style.MARKERS)]


def _panels(figure: "Figure", titles: list[str]) -> list["Axes"]:
    return [style.axes(panel) for panel in style.area_panels(figure, titles)]


def _label_panels(figure: "Figure", panels: list["Axes"], x: str, y: str) -> None:
    """Label the x axes of the lowest panels, and give the figure one y label and one legend."""
    for ax in panels:
        ax.set_xlabel(x if ax.xaxis.get_tick_params().get("labelbottom", True) else "")
    style.label_panels(figure, panels, style.text(y))
