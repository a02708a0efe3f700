"""What all plots share: the palette, labels that stay text, and fans of quantiles."""

import functools
import itertools
import math
import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxproj.model.measure_names import (
    AMOUNTS,
    CATCH_AT,
    UNFISHED,
    Amount,
    changed_total,
    fbar_ages,
    is_fbar,
    youngest_age,
)
from jaxproj.report import fonts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under every common kind of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
_DASHES = ("-", "--", ":", "-.")
MARKERS = "osD^vP*X<>h"
# From each size up, an axis counts in a multiple that has a name.
_LARGE = ((1e13, 1e12, " trillion"), (1e10, 1e9, " billion"), (1e7, 1e6, " million"))
_SUPERSCRIPTS = str.maketrans("-0123456789", "\u207b\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079")
_LONGEST_NAME = 44
_LEGEND_ROWS = 16

_QUANTITIES = AMOUNTS | {UNFISHED: Amount("SB_F=0", unit_of="ssb"), "spr": Amount("SPR")}
_DEFAULT_UNITS = {"f": "multiple of selectivity", "spr": "share of unfished"}


def axes(ax: "Axes | None") -> "Axes":
    """The axes given, or new ones, in the house style."""
    from matplotlib.ticker import AutoLocator, ScalarFormatter

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, 4), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    for axis in (ax.xaxis, ax.yaxis):
        if type(axis.get_major_formatter()) is ScalarFormatter:  # and so not the caller's own choice
            axis.set_major_formatter(functools.partial(_tick, axis))
        if type(axis.get_major_locator()) is AutoLocator and axis.get_scale() == "linear":
            axis.get_major_locator().set_params(nbins=6)  # pyright: ignore[reportCallIssue]
    _add_fallback_fonts(ax)
    return ax


def _add_fallback_fonts(ax: "Axes") -> None:
    """Let a caller's own axes draw other scripts. A report's figures are made with these fonts already."""
    import matplotlib
    from matplotlib.text import Text

    if added := [name for name in fonts.fallback_fonts() if name not in matplotlib.rcParams["font.family"]]:
        for label in ax.findobj(Text):
            label.set_fontfamily(list(dict.fromkeys([*label.get_fontfamily(), *added])))


def _tick(axis: "Axis", value: float, _: float | None) -> str:
    return tick_label(value, axis.get_majorticklocs())


def tick_label(value: float, ticks: Sequence[float] | np.ndarray) -> str:
    """One of an axis's numbers in full, so that the axis needs no multiplier or offset in its corner.

    >>> tick_label(1.5e6, [0, 1.5e6]), tick_label(2.5e8, [0, 2.5e8]), tick_label(0.1, [0.05, 0.1])
    ('1,500,000', '250 million', '0.10')
    """
    sizes = np.abs(ticks)
    largest = sizes.max(initial=abs(value))
    if abs(value) <= 1e-9 * largest:
        return "0"
    scale, word = next(((scale, word) for least, scale, word in _LARGE if largest >= least), (1.0, ""))
    if not 1e-4 <= largest < 1e15:
        power = int(np.floor(np.log10(largest)))
        scale, word = 10.0**power, "\u00d710" + str(power).translate(_SUPERSCRIPTS)
    scaled = np.append(sizes, value) / scale
    step = np.diff(np.sort(ticks)).min(initial=largest) / scale
    decimals = next((n for n in range(12) if np.abs(scaled.round(n) - scaled).max() <= 1e-3 * step), 12)
    separator = "," if largest >= 1e4 else ""
    return f"{value / scale:{separator}.{decimals}f}{word}".replace("-", "\u2212")


def line(index: int) -> dict[str, Any]:
    """The colour and dashes of the series at `index`. The first 28 all differ."""
    return {"color": PALETTE[index % len(PALETTE)], "linestyle": _DASHES[index // len(PALETTE) % len(_DASHES)]}


def text(name: object) -> str:
    """A user's name as a label that matplotlib can draw, and neither reads as mathematics nor hides from a legend."""
    label = fonts.legible(str(name)).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def width(label: str) -> int:
    """The room that a label takes, in Latin letters. A Chinese, Japanese or Korean character takes two."""
    return sum(2 if unicodedata.east_asian_width(letter) in ("W", "F") else 1 for letter in label)


def shortened(name: object, length: int = _LONGEST_NAME) -> str:
    """A name that fits a legend. It keeps both ends, since names often differ only in the last word."""
    full = " ".join(str(name).split())
    if width(full) <= length:
        return full
    return f"{_start(full, length // 2)}\u2026{_start(full[::-1], length // 2 - 1)[::-1]}"


def shortened_apart(names: Iterable[object], length: int = _LONGEST_NAME) -> list[str]:
    """Shorten names. Any that would then read alike show where they differ, or else their place in the list.

    >>> shortened_apart([f"Status quo with {cut}% less from the longliners" for cut in (10, 20)], 24)
    ['Status q\u2026th 10% less fr\u2026', 'Status q\u2026th 20% less fr\u2026']
    """
    full_names = [" ".join(str(name).split()) for name in names]
    alike: dict[str, set[str]] = {}
    for full in full_names:
        alike.setdefault(shortened(full, length), set()).add(full)
    labels = []
    for full in full_names:
        label = shortened(full, length)
        if len(alike[label]) > 1:
            start = len(os.path.commonprefix(list(alike[label]))) - length // 8  # noqa: RUF071  (they are no paths)
            label = _start(f"{_start(full, length // 3)}\u2026{full[start:]}", length - 1) + "\u2026"
        labels.append(label)
    repeats = Counter(labels)
    return [
        label if repeats[label] == 1 else shortened(f"{place}: {label}", length)
        for place, label in enumerate(labels, start=1)
    ]


def _start(label: str, length: int) -> str:
    """As much of the start of a label as fits a `width`."""
    return label[: sum(total <= length for total in itertools.accumulate(map(width, label)))]


def quantity_name(quantity: str) -> str:
    """A total's name in the field's words, with any area or group after it."""
    if ages := fbar_ages(quantity):
        return "Fbar {}-{}".format(*ages)
    if (age := youngest_age(quantity)) is not None:
        return f"Age {age}+ biomass"
    if total := changed_total(quantity):
        return f"{quantity_name(total)} over last year's"
    if quantity.startswith(CATCH_AT):
        return f"Catch at {quantity.removeprefix(CATCH_AT)}"
    kind, colon, part = quantity.partition(": ")
    return f"{_QUANTITIES.get(kind, Amount(kind)).label}{colon}{part}"


def unit_of(quantity: str, units: Mapping[str, str]) -> str | None:
    kind = "biomass" if youngest_age(quantity) is not None else quantity.partition(": ")[0].removesuffix(" at")
    return units.get(_QUANTITIES.get(kind, Amount(kind)).unit_of or kind)


def axis_label(quantity: str, units: Mapping[str, str] | None = None) -> str:
    return text(quantity_and_unit(quantity, units))


def quantity_and_unit(quantity: str, units: Mapping[str, str] | None = None) -> str:
    if is_fbar(quantity) or changed_total(quantity):
        return quantity_name(quantity)
    unit = unit_of(quantity, units or {}) or _DEFAULT_UNITS.get(quantity, "input units")
    return f"{quantity_name(quantity)} ({unit})"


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


def draw_depletions(figure: "Figure", plots: Mapping[str, Callable[..., object]], label: str) -> None:
    """Draw each area's plot on the `ax` of a panel, with one scale, one label and one legend in place of their own."""
    panels = area_panels(figure, list(plots))
    for panel, plot in zip(panels, plots.values(), strict=True):
        plot(ax=panel)
    for panel in panels:
        panel.set(xlabel="", ylabel="", ylim=(0, max(1.02, *(1.02 * ax.dataLim.y1 for ax in panels))))
        if panel_legend := panel.get_legend():
            panel_legend.remove()
    label_panels(figure, panels, label)


def label_panels(figure: "Figure", panels: Sequence["Axes"], label: str) -> None:
    """Give a figure's panels one label of the y axis, and one legend."""
    entries = {name: handle for ax in panels for handle, name in zip(*ax.get_legend_handles_labels(), strict=True)}
    font = {"family": fonts.font_families(), "size": "small"}
    figure.supylabel(label, fontsize="medium", fontfamily=font["family"])
    figure.legend(entries.values(), entries, loc="outside lower center", frameon=False, prop=font, ncols=4)


def _area_grid(areas: int) -> tuple[int, int]:
    columns = 2 if areas in (2, 4) else min(areas, 3)
    return math.ceil(areas / columns), columns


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


def legend(ax: "Axes", *, reverse: bool = False) -> None:
    """A legend beside the axes, where it covers nothing, in as many columns as it needs."""
    if entries := len(ax.get_legend_handles_labels()[0]):
        columns = math.ceil(entries / _LEGEND_ROWS)
        font = {"family": fonts.font_families(), "size": "small"}
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, prop=font, ncols=columns, reverse=reverse)


def legend_inches(labels: Iterable[object]) -> float:
    """The width that `legend` needs for some labels."""
    lengths = [width(str(label)) for label in labels]
    return 0.1 + math.ceil(len(lengths) / _LEGEND_ROWS) * (0.55 + 0.066 * max(lengths, default=0))
