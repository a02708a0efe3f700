"""The chart of a change in SPM's advice. It takes plain arrays, so a process that only draws need not load JAX."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxproj.report import style
from jaxproj.report.digits import cells

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DIGITS = 5
"""The significant digits of advice, in tables and charts."""


class Steps(NamedTuple):
    """The steps from one stock's old advice to its new."""

    parts: Sequence[str]
    quantities: Mapping[str, np.ndarray]
    """For each quantity: the old value, the parts of its change, and the new value."""
    units: Mapping[str, str]
    """The unit of each quantity."""


def draw_steps(steps: Steps, figure: "Figure") -> None:
    """A waterfall for each quantity, on a scale that spans its changes."""
    rows = np.arange(len(steps.parts) + 2)
    for ax, (name, values) in zip(figure.subplots(2, 2, sharey=True).flat, steps.quantities.items(), strict=True):
        ax = style.axes(ax)
        parts, levels = values[1:-1], np.cumsum(values[:-1])
        colours = [style.PALETTE[1 if part < 0 else 0] for part in parts]
        ax.barh(rows[1:-1], parts, left=levels[:-1], height=0.6, color=colours)
        ax.vlines(levels, rows[:-1], rows[1:], color=style.GREY, linewidth=0.8)
        ax.plot(values[[0, -1]], rows[[0, -1]], "o", color="black")
        old, *changes, new = cells(values, DIGITS)
        labels = [old, *(f"+{text}" if part > 0 else text for part, text in zip(parts, changes, strict=True)), new]
        ends = [values[0], *np.maximum(levels[:-1], levels[1:]), values[-1]]
        for label, end, row in zip(labels, ends, rows, strict=True):
            ax.annotate(label, (end, row), (6, 0), textcoords="offset points", va="center", fontsize="small")
        span = np.ptp(levels) or abs(levels[0]) / 10 or 1.0
        ax.set_title(style.text(f"{name} ({steps.units[name]})"))
        ax.set(xlim=(levels.min() - 0.08 * span, levels.max() + 0.25 * span), ylim=(rows[-1] + 0.6, -0.6))
        ax.set_yticks(rows, ["old", *steps.parts, "new"])
        ax.locator_params(axis="x", nbins=4)
