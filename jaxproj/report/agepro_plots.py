"""The fan charts of an AGEPRO run. They take plain arrays, so a process that only draws need not load JAX."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj.report import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNITS = {"ssb": "t", "catch": "t", "f": "sum over fleets", "recruits": "fish"}
"""The quantities that are drawn, and their units."""


class Bands(NamedTuple):
    years: np.ndarray
    percentiles: Mapping[str, Float[np.ndarray, "3 year"]]
    """For each quantity: the 5th, 50th and 95th."""
    thresholds: Mapping[str, float]


def draw_bands(bands: Bands, figure: "Figure") -> None:
    grid = figure.add_gridspec(2, 2, left=0.11, right=0.98, top=0.97, bottom=0.08, hspace=0.25, wspace=0.32)
    for place, quantity in enumerate(UNITS):
        ax = style.axes(figure.add_subplot(grid[place]))
        style.fan(ax, bands.years, *bands.percentiles[quantity])
        if quantity in bands.thresholds:
            style.levels(ax, {"Threshold": bands.thresholds[quantity]})
            ax.legend(frameon=False, fontsize="small")
        ax.set(ylabel=style.axis_label(quantity, UNITS), ylim=(0, None))
        style.year_axis(ax)
