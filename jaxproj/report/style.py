"""What all plots share: the palette, labels that stay text, and fans of quantiles."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct under every common kind of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
_DASHES = ("-", "--", ":", "-.")

_QUANTITIES = {
    "ssb": "SSB",
    "f": "F",
    "spr": "SPR",
    "biomass": "Total biomass",
    "catch": "Catch",
    "retained": "Retained catch",
    "discards": "Dead discards",
    "recruits": "Recruits",
}
_DEFAULT_UNITS = {"f": "multiple of selectivity", "spr": "share of unfished"}


def axes(ax: "Axes | None") -> "Axes":
    """The axes given, or new ones, in the house style."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, 4), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def line(index: int) -> dict[str, Any]:
    """The colour and dashes of the series at `index`. The first 28 all differ."""
    return {"color": PALETTE[index % len(PALETTE)], "linestyle": _DASHES[index // len(PALETTE) % len(_DASHES)]}


def text(name: object) -> str:
    """A user's name as a label that matplotlib neither reads as mathematics nor hides from a legend."""
    label = str(name).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def axis_label(quantity: str, units: Mapping[str, str] | None = None) -> str:
    """A quantity's name and unit."""
    unit = (units or {}).get("catch" if quantity in ("retained", "discards") else quantity) or _DEFAULT_UNITS.get(
        quantity, "units of the input"
    )
    return text(f"{_QUANTITIES.get(quantity, quantity)} ({unit})")


def year_axis(ax: "Axes") -> None:
    """Label the x axis with whole years."""
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    ax.set_xlabel("Year")


def fan(ax: "Axes", x: Any, low: Any, middle: Any, high: Any, *, index: int = 0, label: str | None = None) -> None:
    """A line within a band."""
    ax.fill_between(np.asarray(x), low, high, color=line(index)["color"], alpha=0.18, linewidth=0)
    ax.plot(np.asarray(x), np.asarray(middle), label=None if label is None else text(label), **line(index))


def levels(ax: "Axes", values: Mapping[str, float], *, vertical: bool = False) -> None:
    """Reference lines, named in the legend so that close ones cannot overlap."""
    draw = ax.axvline if vertical else ax.axhline
    patterns: Sequence[Any] = ("--", ":", "-.", (0, (8, 3)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 4)), (0, (10, 2, 2, 2)))
    for index, (name, value) in enumerate(values.items()):
        draw(value, color=GREY, linewidth=1, linestyle=patterns[index % len(patterns)], label=text(name))


def legend(ax: "Axes") -> None:
    """A legend beside the axes, where it covers nothing, in as many columns as it needs."""
    if entries := len(ax.get_legend_handles_labels()[0]):
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small", ncols=-(-entries // 16))
