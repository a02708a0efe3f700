"""The plots of elasticities. They take plain tables, so a process that only draws need not load JAX."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxproj.report import style
from jaxproj.report.digits import cells

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 15
_ELASTICITY = "Elasticity (% change per 1% change in the input)"
_SHARES = {"first_order": "Alone", "total": "With interactions", "total_bound": "At most, with interactions"}


def draw_tornado(elasticities: pd.Series, *, ax: "Axes | None") -> "Axes":
    """A bar for each input, the first at the top."""
    ax, shown = style.axes(ax), elasticities.head(_MOST_BARS).iloc[::-1]
    bars = ax.barh(range(len(shown)), shown, color=[style.PALETTE[1 if value < 0 else 0] for value in shown])
    labels = [f"+{text}" if value > 0 else text for value, text in zip(shown, cells(shown, 3), strict=True)]
    ax.bar_label(bars, labels=labels, padding=3, fontsize="small")
    ax.set_yticks(range(len(shown)), [style.text(name) for name in shown.index])
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.15)
    ax.set_xlabel(_ELASTICITY)
    return ax


def draw_by_age(elasticities: pd.DataFrame, *, ax: "Axes | None") -> "Axes":
    """A line for each input, which is a column."""
    from matplotlib.ticker import MaxNLocator

    ax, ages = style.axes(ax), elasticities.index.to_numpy(float)
    for index, (name, values) in enumerate(elasticities.items()):
        # Maturity and spawning weight have the same effect, so markers differ to let both show.
        marker = {"marker": "osx+^vD"[index % 7], "markersize": 4, "fillstyle": "none"}
        ax.plot(ages, values, label=style.text(name), **marker, **style.line(index))
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Age (the last is the plus group)", ylabel=_ELASTICITY.replace(" (", "\n("))
    style.legend(ax)
    return ax


def draw_shares(table: pd.DataFrame, *, ax: "Axes | None") -> "Axes":
    """Bars for each parameter's shares of the variance, the largest at the top."""
    columns = [column for column in _SHARES if column in table]
    ax, shown, height = style.axes(ax), table.sort_values(columns[-1]).tail(_MOST_BARS), 0.8 / len(columns)
    for index, column in enumerate(columns):
        places = np.arange(len(shown)) + 0.4 - (index + 0.5) * height
        errors = 2 * shown[f"{column}_error"]
        ax.barh(places, shown[column], height, xerr=errors, color=style.PALETTE[index], label=_SHARES[column])
    ax.set_yticks(range(len(shown)), [style.text(name) for name in shown.index])
    ax.set_xlabel("Share of the result's variance")
    style.legend(ax)
    return ax
