"""What a job has to say, in the one form from which its files, its HTML and its printout are made."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from jaxproj.io.results_folder import Content
from jaxproj.provenance import Provenance

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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


@dataclass(frozen=True)
class Chart:
    """A figure, written as a PNG file and shown in the report."""

    title: str
    file: str
    draw: Callable[["Figure"], object]
    size: tuple[float, float] = (8.0, 4.2)
    """In inches."""
    layout: Literal["constrained"] | None = "constrained"


@dataclass(frozen=True, kw_only=True)
class Report:
    """The results of one job. All its text is plain, and is escaped wherever it goes."""

    title: str
    answer: Sequence[str]
    """A few sentences that answer the user's question."""
    provenance: Provenance
    alerts: Sequence[str] = ()
    """Warnings grave enough to head the page. A command has printed them on standard error already."""
    tables: Sequence[Table] = ()
    charts: Sequence[Chart] = ()
    assumptions: Sequence[str] = ()
    files: Mapping[str, Content] = field(default_factory=dict)
    """Any further files."""
    errands: Mapping[str, Callable[[], bytes]] = field(default_factory=dict)
    """Files that need a library which is slow to import. Each is made by a call that can be sent to a helper."""
    subfolders: Mapping[str, "Report"] = field(default_factory=dict)
    """The reports of the runs that this one sums up."""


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
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:,.5g}" if abs(value) >= 1 else f"{value:.4g}"


def has_numbers(column: pd.Series) -> bool:
    """Whether a column is set to the right. There may be words among its numbers."""
    return column.dtype.kind in "iuf" or any(isinstance(cell, float) and not math.isnan(cell) for cell in column)


def cells(frame: pd.DataFrame) -> list[list[str]]:
    """A table's rows as text."""
    return [[number(value) for value in row] for row in frame.itertuples(index=False)]
