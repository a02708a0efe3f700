"""What all plots share: the palette, labels that stay text, and fans of quantiles."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under every common kind of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
_DASHES = ("-", "--", ":", "-.")

_QUANTITIES = {
    "ssb": "SSB",
    "ssb_unfished": "SB_F=0",
    "f": "F",
    "spr": "SPR",
    "biomass": "Total biomass",
    "catch": "Catch",
    "retained": "Retained catch",
    "discards": "Dead discards",
    "recruits": "Recruits",
}
_UNIT_OF = {"retained": "catch", "discards": "catch", "ssb_unfished": "ssb"}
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
    kind, colon, part = quantity.partition(": ")
    unit = (units or {}).get(_UNIT_OF.get(kind, kind)) or _DEFAULT_UNITS.get(kind, "units of the input")
    return text(f"{_QUANTITIES.get(kind, kind)}{colon}{part} ({unit})")


def area_panels(figure: "Figure", areas: Sequence[str]) -> list["Axes"]:
    """A titled panel for each area, on a figure of `area_figure_size`."""
    rows, columns = _area_grid(len(areas))
    panels = list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)
    for index, panel in enumerate(panels):
        if index < len(areas):
            panel.set_title(text(areas[index]), fontsize="medium", loc="left")
        else:
            panel.remove()
            panels[index - columns].tick_params(labelbottom=True)
    return panels[: len(areas)]


def area_figure_size(areas: int) -> tuple[float, float]:
    return 9.5, 0.9 + 2.1 * _area_grid(areas)[0]


def finish_area_panels(figure: "Figure", panels: Sequence["Axes"], label: str) -> None:
    """Give panels of depletion one scale, one label and one legend, in place of their own."""
    entries = {name: handle for ax in panels for handle, name in zip(*ax.get_legend_handles_labels(), strict=True)}
    for panel in panels:
        panel.set(xlabel="", ylabel="", ylim=(0, max(1.02, *(1.02 * each.dataLim.y1 for each in panels))))
        if own := panel.get_legend():
            own.remove()
    figure.supylabel(label, fontsize="medium")
    figure.legend(entries.values(), entries, loc="outside lower center", frameon=False, fontsize="small", ncols=4)


def _area_grid(areas: int) -> tuple[int, int]:
    columns = 2 if areas in (2, 4) else min(areas, 3)
    return -(-areas // columns), columns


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
