"""The heat map of a strategy matrix. It takes plain arrays, so a process that only draws need not load JAX."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxproj.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROWS_LABELLED = 130
_CELLS_LABELLED = (45, 16)  # the most rows and columns for which each cell shows its number


class HeatMap(NamedTuple):
    """The probability of staying within a limit."""

    years: Int[np.ndarray, " year"]
    within: Float[np.ndarray, "option year"]
    levers: Sequence[str]
    """The levers that tell the options apart."""
    scalars: Float[np.ndarray, "option lever"]
    msy: str


def draw_matrix(matrix: HeatMap, *, ax: "Axes | None") -> "Axes":
    ax, years, values = style.axes(ax), matrix.years, matrix.within
    edges = np.append(years, years[-1] + 1) - 0.5
    mesh = ax.pcolormesh(edges, np.arange(len(values) + 1) - 0.5, values, cmap="RdYlBu", vmin=0, vmax=1)
    ax.figure.colorbar(mesh, ax=ax, label=f"Probability ({matrix.msy} MSY)", shrink=min(1, 40 / len(values)))
    if all(np.less_equal(values.shape, _CELLS_LABELLED)):
        for (row, column), value in np.ndenumerate(values):
            colour = "black" if 0.15 < value < 0.85 else "white"
            label = ax.text(int(years[0]) + column, row, f"{value:.2f}", ha="center", va="center", fontsize=7)
            label.set(color=colour, in_layout=False)  # it lies within the axes, and measuring it is slow
    rows = range(0, len(values), math.ceil(len(values) / ROWS_LABELLED))
    labels = [" / ".join(f"{scalar:g}" for scalar in row) for row in matrix.scalars[rows]]
    ax.set_yticks(rows, labels, fontsize=7)
    ax.set_ylim(len(values) - 0.5, -0.5)
    ax.set_title(style.text("Scalars on " + " / ".join(matrix.levers)), fontsize="medium", loc="left", wrap=True)
    style.year_axis(ax)
    return ax
