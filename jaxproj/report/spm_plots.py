"""The fan charts of an SPM run. They take plain arrays, so a process that only draws need not load JAX."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxproj.report import style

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
    for number, name in fans.scenarios.items():
        band = fans.percentiles[quantity][:, number - 1, : len(fans.years)]
        style.fan(ax, fans.years, *band, index=number - 1, label=f"{number}: {name}")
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
