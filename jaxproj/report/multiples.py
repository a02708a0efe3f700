"""Small multiples by year: a row of panels for each quantity, and a column for each scenario.

A row is one matplotlib axes, with its panels side by side along x, so seven panels cost little more than one. They
take plain arrays, so a process that only draws need not load JAX.
"""

import functools
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxproj.report import style
from jaxproj.report.document import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In inches.
WIDTH = 9.5
GAP = 0.09  # between panels
LINE = 0.135  # the height of a line of text
_LETTER = 0.068  # the width of a letter
_LABEL = 0.45  # for the label of a y axis
_ROW = 1.45
_BETWEEN_ROWS = 0.14
_BELOW = 0.3  # for the years

_OVERVIEW = 2.2  # the width of the overview panel, as a multiple of a scenario's
_MOST_PANELS = 28
_LONGEST_LEVEL = 24


class Panels:
    """Some spans of years, side by side in one axes and on its one y axis."""

    def __init__(self, ax: "Axes", spans: Sequence[tuple[int, int]], widths: Sequence[float]) -> None:
        """The `widths` are relative. Any beyond the number of spans leave empty room."""
        self.ax, self.spans = style.axes(ax), spans
        self.inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
        self.widths = np.divide(widths, sum(widths)) * (self.inches - GAP * (len(widths) - 1))
        self.lefts = np.cumsum(self.widths + GAP) - self.widths - GAP
        extents = list(zip(self.lefts, self.widths[: len(spans)], strict=False))
        ax.broken_barh(extents, (0, 1), transform=ax.get_xaxis_transform(), color="#F1F1F1", linewidth=0, zorder=0)
        ax.set(xlim=(0, self.inches), xticks=[], axisbelow=True, frame_on=False)
        ax.tick_params(labelsize="small", length=2)
        ax.grid(axis="y", color="white")

    def x(self, panel: int, years: Any) -> Float[np.ndarray, "*year"]:
        first, last = self.spans[panel]
        return self.lefts[panel] + self.widths[panel] * (np.asarray(years) - first + 0.5) / (last - first + 1)

    def line(
        self, panel: int, years: Int[np.ndarray, " year"], values: Float[np.ndarray, " year"], **look: Any
    ) -> None:
        """A single year is drawn as a short level line."""
        x, (y,) = self._widened(panel, years, values)
        look.setdefault("linewidth", 1.3)
        self.ax.plot(x, y, scalex=False, clip_on=False, **look)

    def band(self, panel: int, fan: "Fan", colour: str) -> None:
        x, (low, high) = self._widened(panel, fan.years, fan.low, fan.high)
        self.ax.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)

    def title(self, panel: int, lines: Sequence[str]) -> None:
        place = self.lefts[panel], 1.03
        text = style.text("\n".join(lines))
        self.ax.text(*place, text, transform=self.ax.get_xaxis_transform(), va="bottom", fontsize="small")

    def label_years(self) -> None:
        """A wide panel has round years, and a narrow one its first and last."""
        ticks = []
        for panel, (first, last) in enumerate(self.spans):
            per_year = self.widths[panel] / (last - first + 1)
            step = next((step for step in (1, 2, 5, 10, 20, 50, 100) if step * per_year > 0.42), 500)
            inside = [y for y in range(first, last + 1) if min(y - first + 0.5, last + 0.5 - y) * per_year > 0.14]
            years = {year: "center" for year in inside if year % step == 0}
            if len(years) < 2 and first < last:
                years = {first: "left", last: "right"} if per_year < 0.2 else dict.fromkeys((first, last), "center")
            ticks += [(self.x(panel, year), str(year), side) for year, side in years.items()]
        places, labels, sides = zip(*ticks, strict=True)
        for tick, side in zip(self.ax.set_xticks(places, labels), sides, strict=True):
            tick.label1.set(horizontalalignment=side, fontsize=7)

    def _widened(self, panel: int, years: Any, *series: Any) -> tuple[np.ndarray, Sequence[np.ndarray]]:
        if len(years) != 1:
            return self.x(panel, years), series
        return self.x(panel, years[0] + np.array([-0.3, 0.3])), [np.repeat(values, 2) for values in series]


def wrapped(name: str, inches: float) -> list[str]:
    """A panel's title, in at most four lines."""
    return wrapped_apart([name], inches)[0]


def wrapped_apart(names: Sequence[str], inches: float) -> list[list[str]]:
    """The titles of some panels, which stay distinct however they are cut."""
    letters, titles = max(6, int(inches / _LETTER)), []
    for label in style.shortened_apart(names, 3 * letters):
        per_line = letters * len(label) // style.width(label) if label else letters
        lines = textwrap.wrap(label, per_line)
        if len(lines) > 4:  # its words break badly
            lines = [label[start : start + per_line] for start in range(0, len(label), per_line)]
        titles.append(lines or [""])
    return titles


class Fan(NamedTuple):
    """A line within a band."""

    years: Int[np.ndarray, " year"]
    low: Float[np.ndarray, " year"]
    middle: Float[np.ndarray, " year"]
    high: Float[np.ndarray, " year"]


class Row(NamedTuple):
    """One quantity."""

    label: str
    fans: Sequence[Fan]
    """A fan for each scenario."""
    levels: Mapping[str, float] = {}
    history: Fan | None = None
    marks: Sequence[tuple[int, int]] = ()
    """Points on the lines to single out, each as the place of a scenario and a year."""

    @property
    def top(self) -> float:
        """The upper limit of the y axis."""
        fans = [*self.fans, *filter(None, [self.history])]
        heights = np.concatenate([list(self.levels.values()), *(x for fan in fans for x in (fan.middle, fan.high))])
        return float(1.05 * heights[np.isfinite(heights)].max(initial=0)) or 1.0


class _Block(NamedTuple):
    """The scenarios that stand side by side. Further ones go below."""

    places: range
    titles: Sequence[Sequence[str]]

    def inches(self, rows: int) -> float:
        return LINE * (1 + max(map(len, self.titles))) + rows * (_ROW + _BETWEEN_ROWS) - _BETWEEN_ROWS + _BELOW


class Multiples(NamedTuple):
    names: Sequence[str]
    rows: Sequence[Row]
    overview: bool = False
    """Whether a first panel holds any history, and the lines of all the scenarios without their bands."""

    def chart(self, title: str, file: str) -> Chart:
        height = sum(block.inches(len(self.rows)) for block in self._blocks())
        if len(self.names) > _MOST_PANELS:
            title += f". The {len(self.names)} scenarios are too many for a panel each, so their bands are left out"
        return Chart(title, file, functools.partial(Multiples.draw, self), (WIDTH, height), layout=None)

    def draw(self, figure: "Figure") -> None:
        top = height = figure.get_figheight()
        for block in self._blocks():
            top -= block.inches(len(self.rows))
            for index, row in enumerate(self.rows):
                bottom = top + _BELOW + (len(self.rows) - 1 - index) * (_ROW + _BETWEEN_ROWS)
                ax = figure.add_axes((self._left / WIDTH, bottom / height, self._inches / WIDTH, _ROW / height))
                panels = self._draw_row(ax, row, block.places)
                if index == 0:
                    for panel, lines in enumerate(block.titles):
                        panels.title(panel, lines)
                if index == len(self.rows) - 1:
                    panels.label_years()

    @property
    def _is_one_panel(self) -> bool:
        return not 1 < len(self.names) <= _MOST_PANELS

    @property
    def _has_overview(self) -> bool:
        return self.overview or self._is_one_panel

    @property
    def _across(self) -> int:
        """The number of scenarios in a block."""
        blocks = 1 if self._is_one_panel else math.ceil(len(self.names) / (5 if self.overview else 7))
        return math.ceil(len(self.names) / blocks)

    @property
    def _widths(self) -> list[float]:
        """The relative width of each panel in a row."""
        if self._is_one_panel:
            return [_OVERVIEW]
        widths = [1.0] * self._across
        return [_OVERVIEW, *widths] if self.overview else widths

    @property
    def _left(self) -> float:
        """The room for the label of a y axis and its numbers."""
        rounded = [float(f"{row.top:.1g}") for row in self.rows]
        return _LABEL + 0.18 + _LETTER * max(4, *(len(style.tick_label(top, [0, top])) for top in rounded))

    @property
    def _inches(self) -> float:
        """The width of a row, which leaves room for the names of its levels."""
        longest = max((min(style.width(name), _LONGEST_LEVEL) for row in self.rows for name in row.levels), default=0)
        return WIDTH - self._left - 0.15 - _LETTER * longest

    def _blocks(self) -> Iterator[_Block]:
        unit = self._inches / sum(self._widths) - GAP
        has_history = any(row.history for row in self.rows)
        for start in range(0, len(self.names), self._across):
            places = range(start, min(start + self._across, len(self.names)))
            overview = "History, and the scenarios together" if has_history else "The scenarios together"
            titles = []
            if self._has_overview:
                titles.append(wrapped(overview if len(self.names) > 1 else self.names[0], _OVERVIEW * unit))
            if not self._is_one_panel:
                titles += wrapped_apart(self.names, unit)[places.start : places.stop]
            yield _Block(places, titles)

    def _draw_row(self, ax: "Axes", row: Row, places: range) -> Panels:
        first, last = int(row.fans[0].years[0]), int(row.fans[0].years[-1])
        start = min([first, *(int(other.history.years[0]) for other in self.rows if other.history)])
        spans = [(start, last)] if self._has_overview else []
        if not self._is_one_panel:
            spans += [(first, last)] * len(places)
        panels = Panels(ax, spans, self._widths)
        if row.history:
            panels.band(0, row.history, style.GREY)
            panels.line(0, row.history.years, row.history.middle, color=style.GREY)
        for column, place in enumerate(places, start=1 if self._has_overview else 0):
            fan, look = row.fans[place], style.line(place)
            panel = 0 if self._is_one_panel else column
            if len(self.names) <= _MOST_PANELS:
                panels.band(panel, fan, look["color"])
            if self._has_overview and panel != 0:
                panels.line(0, fan.years, fan.middle, **look)
            panels.line(panel, fan.years, fan.middle, **look)
            if marked := [year for scenario, year in row.marks if scenario == place and first <= year <= last]:
                values = fan.middle[np.subtract(marked, first)]
                ax.plot(panels.x(panel, marked), values, "o", color="black", markersize=4, scalex=False, clip_on=False)
        ax.set_ylim(0, row.top)
        ax.set_ylabel(style.text("\n".join(wrapped(row.label, 1.1 * _ROW))), fontsize="small")
        ax.yaxis.set_label_coords((_LABEL - self._left) / panels.inches, 0.5)
        _name_levels(panels, row.levels)
        return panels


def _name_levels(panels: Panels, levels: Mapping[str, float]) -> None:
    """Draw each level across the row, with its name at the right, moved as far as keeps the names apart."""
    if not levels:
        return
    ax, ordered = panels.ax, sorted(levels.items(), key=lambda level: level[1])
    last = len(panels.spans) - 1
    right = panels.lefts[last] + panels.widths[last]
    top = ax.get_ylim()[1]
    ax.hlines(list(levels.values()), 0, right, color="#444444", linewidth=0.7, linestyle="--")
    apart = top * min(0.9 * LINE / _ROW, 1 / len(levels)) * np.arange(len(levels))
    heights = np.maximum.accumulate([value for _, value in ordered] - apart).clip(max=top - apart[-1]) + apart
    labels = style.shortened_apart([name for name, _ in ordered], _LONGEST_LEVEL)
    for label, height in zip(labels, heights, strict=True):
        ax.text(right + 0.05, height, style.text(label), va="center", fontsize="small")
