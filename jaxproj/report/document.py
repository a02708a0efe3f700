"""The contents of a report, from which its files, its HTML page and its printout are all made."""

import functools
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxproj.files.results_folder import Content
from jaxproj.provenance import MEANING_OF_F, Provenance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROUNDING = 2e-7  # by which weights in single precision can miss a sum of 1
NEGLIGIBLE = 1e-9
"""A smaller number, or share of a quantity's largest, is the solvers' rounding, and is shown as zero."""


@dataclass(frozen=True)
class Table:
    """A table for the report, a CSV file, or both."""

    title: str
    frame: pd.DataFrame
    file: str | None = None
    """Its name as a CSV file, if it is written as one."""
    shown: bool = True
    """Whether the report shows it. A long one is cut short there."""
    headline: bool = False
    """Whether it is part of the answer: printed, and first in the report."""
    whole: bool = False
    """Whether a headline is printed in full, however long it is."""
    leads: bool = False
    """Whether a headline comes even before the report's sentences."""
    printed: bool = True
    """Whether a headline goes to the terminal too."""
    note: str = ""
    """A note that is set under the table."""
    headings: Mapping[str, str] = field(default_factory=dict)
    """Headings by column, in place of the usual ones."""
    probabilities: Collection[object] = ()
    """The columns that hold probabilities, besides those that always do."""
    digits: int = 4
    """The significant digits of a quantity's largest number."""
    quantity_in: Literal["column", "row", "table"] = "column"
    """Which cells hold the same quantity, and so are shown with the same decimals."""
    sideways: bool = False
    """Whether it is shown with its rows as columns."""
    decimals: Mapping[str, Callable[[float], int]] = field(default_factory=dict)
    """For the columns that are rounded by a rule of their own, the decimals of each value."""
    shaded: Collection[str] = ()
    """The columns of percentages whose cells are coloured by their size."""
    folded: bool = False
    """Whether the page shows only its title until that is clicked. Long ones that are no headline always fold."""


class Margins(NamedTuple):
    """The room around a figure's panels and between them, in inches. Fixed margins halve the time to draw."""

    left: float = 1.05
    right: float = 0.2
    bottom: float = 0.5
    top: float = 0.15
    across: float = 1.05
    down: float = 0.6


@dataclass(frozen=True)
class Chart:
    """A figure, written as a PNG file and shown in the report."""

    title: str
    file: str
    draw: Callable[["Figure"], object]
    size: tuple[float, float] = (8.0, 4.2)
    """In inches."""
    layout: Literal["constrained"] | Margins | None = "constrained"
    shown: bool = True
    """Whether the report shows it. One that is empty, or repeats another, is only written."""
    leads: bool = False
    """Whether it comes straight after the first headline table."""
    half: bool = False
    """Whether it takes half the page's width, beside the next such chart."""


@dataclass(frozen=True, kw_only=True)
class Report:
    """The results of one job. All its text is plain, and is escaped wherever it goes."""

    title: str
    answer: Sequence[str]
    """A few sentences that answer the user's question."""
    provenance: Provenance
    alerts: Sequence[str] = ()
    """Warnings grave enough to head the page. A command has printed them on standard error already."""
    hints: Sequence[str] = ()
    """Advice on settings, for whoever ran the job. It is printed, and left out of the page."""
    tables: Sequence[Table] = ()
    charts: Sequence[Chart] = ()
    assumptions: Sequence[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    """The units of `ssb`, `biomass`, `catch` and `recruits`, for the headings of its tables."""
    files: Mapping[str, Content] = field(default_factory=dict)
    """Any further files."""
    errands: Mapping[str, Callable[[], bytes]] = field(default_factory=dict)
    """Files that need a library which is slow to import. Each is made by a call that can be sent to a helper."""
    subfolders: Mapping[str, "Report"] = field(default_factory=dict)
    """The reports of the runs that this one sums up."""

    @property
    def about_f(self) -> str | None:
        """What its values of F mean, which is said before any of them."""
        return self.provenance.settings.get(MEANING_OF_F)


def on_axes(plot: Callable[..., object], *arguments: Any) -> Callable[["Figure"], object]:
    """A chart's `draw` that is one call of `plot`. Unlike a lambda, it can be sent to another process."""
    return functools.partial(_on_axes, plot, arguments)


def _on_axes(plot: Callable[..., object], arguments: tuple, figure: "Figure") -> None:
    plot(*arguments, ax=figure.subplots())


def number(value: Any) -> str:
    """A cell or a figure for people to read: four or five digits, and a dash for what does not exist."""
    if value is None or value is pd.NA or (isinstance(value, float | np.floating) and math.isnan(value)):
        return "-"
    if not isinstance(value, float | np.floating):
        return str(value)
    if 1e4 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    if abs(value) < NEGLIGIBLE:
        return "0"
    return f"{value:,.5g}" if abs(value) >= 1 else f"{value:.4g}"


def amount(value: Any, unit: str | None) -> str:
    """A number with its unit, if that is known."""
    return f"{number(value)} {unit or ''}".rstrip()


def with_unit(label: str, unit: str | None) -> str:
    """A label with its unit in brackets, if that is known."""
    return f"{label} ({unit})" if unit else label


def plural(noun: str, count: float) -> str:
    """A regular noun, with an s if there is more than one."""
    return f"{noun}s" if count > 1 else noun


def probability(value: float) -> str:
    """Three decimals, which never make a possible thing look impossible or certain.

    >>> [probability(value) for value in (0.0, 0.0002, 0.25, 0.9999, 1.0)]
    ['0.000', '<0.001', '0.250', '>0.999', '1.000']
    """
    if math.isnan(value):
        return "-"
    if _ROUNDING < min(value, 1 - value) < 0.0005:
        return "<0.001" if value < 0.5 else ">0.999"
    return f"{abs(value):.3f}"


def listing(names: Iterable[object], last: str = "and") -> str:
    """Join names as in a sentence: a, b and c."""
    *others, final = map(str, names)
    return f"{', '.join(others)} {last} {final}" if others else final


def year_span(first: int, last: int) -> str:
    return str(first) if first == last else f"{first}-{last}"
