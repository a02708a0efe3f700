"""The charts of an SPM run. They take plain arrays, so a process that only draws need not load JAX."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxproj.report import style
from jaxproj.report.document import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Fans(NamedTuple):
    """What is drawn of one stock."""

    years: np.ndarray
    scenarios: Mapping[int, str]
    """The name of each that is shown."""
    percentiles: Mapping[str, np.ndarray]
    """For each quantity: the 5th, 50th and 95th, by scenario and year."""
    ssb_levels: Mapping[str, float]


def plot_fans(fans: Fans, quantity: str, ax: "Axes") -> "Axes":
    for scenario, name in fans.scenarios.items():
        band = fans.percentiles[quantity][:, scenario - 1, : len(fans.years)]
        style.fan(ax, fans.years, *band, index=scenario - 1, label=f"{scenario}: {name}")
    if quantity == "ssb":
        style.levels(ax, fans.ssb_levels)
    ax.set(ylabel=style.axis_label(quantity, {"ssb": "female, input units"}), ylim=(0, None))
    style.year_axis(ax)
    return ax


def draw_fans(fans: Fans, figure: "Figure") -> None:
    grid = figure.add_gridspec(
        2, 2, left=0.1, right=0.98, top=0.97, bottom=0.08, hspace=0.25, wspace=0.28, height_ratios=[3, 2]
    )
    style.legend(plot_fans(fans, "ssb", style.axes(figure.add_axes((0.1, 0.5, 0.66, 0.47)))))
    for column, quantity in enumerate(("catch", "f")):
        plot_fans(fans, quantity, style.axes(figure.add_subplot(grid[1, column])))


class Steps(NamedTuple):
    """The way from one stock's old advice to its new."""

    parts: Sequence[str]
    quantities: Mapping[str, np.ndarray]
    """For each: the old value, the parts of its change, and the new value."""


def draw_steps(steps: Steps, figure: "Figure") -> None:
    """A waterfall for each quantity, on a scale that spans its changes."""
    rows = np.arange(len(steps.parts) + 2)
    for ax, (name, values) in zip(figure.subplots(2, 2, sharey=True).flat, steps.quantities.items(), strict=True):
        ax, parts, levels = style.axes(ax), values[1:-1], np.cumsum(values[:-1])
        colours = [style.PALETTE[int(part < 0)] for part in parts]
        ax.barh(rows[1:-1], parts, left=levels[:-1], height=0.6, color=colours)
        ax.vlines(levels, rows[:-1], rows[1:], color=style.GREY, linewidth=0.8)
        ax.plot(values[[0, -1]], rows[[0, -1]], "o", color="black")
        labels = [number(values[0]), *("+" * bool(part > 0) + number(part) for part in parts), number(values[-1])]
        ends = [values[0], *np.maximum(levels[:-1], levels[1:]), values[-1]]
        for label, end, row in zip(labels, ends, rows, strict=True):
            ax.annotate(label, (end, row), (6, 0), textcoords="offset points", va="center", fontsize="small")
        span = np.ptp(levels) or abs(levels[0]) / 10 or 1.0
        ax.set(title=name, xlim=(levels.min() - 0.08 * span, levels.max() + 0.25 * span), ylim=(rows[-1] + 0.6, -0.6))
        ax.set_yticks(rows, ["old", *steps.parts, "new"])
        ax.locator_params(axis="x", nbins=4)
        ax.ticklabel_format(axis="x", useOffset=False, style="plain")
    figure.supxlabel("Units of the input", fontsize="medium")
