"""The head of a run's data file, the `.frq`: its calendar, and the unit of each fishery's catch."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxproj.errors import InputError
from jaxproj.files.numbers import parse_numbers
from jaxproj.files.text import find_path, read_text
from jaxproj.formats.mfcl.blocks import Blocks

_HEAD = 200_000  # characters: the records come after
_WEEKS_A_MONTH = 4


class Frq(NamedTuple):
    first_month: int
    """The calendar month in which the model year starts, from 1."""
    movement_months: Int[np.ndarray, " move"]
    """The calendar month of each movement period, from 1."""
    in_fish: Bool[np.ndarray, " fishery"]


def find_frq(rep: Blocks) -> Path | None:
    """The file that the report names, beside it or in the folder above, where one often serves a whole grid."""
    named = rep.search(r"Frq file ?= ?(?:.*[/\\])?(.+)")
    if named is None:
        return None
    folders = rep.path.parent, rep.path.resolve().parent.parent
    paths = (find_path(named[1] + ending, folder) for folder in folders for ending in ("", ".gz"))
    return next(filter(None, paths), None)


def read_frq(path: Path, regions: int, fisheries: int, first_year: int) -> Frq:
    """Read the head of a `.frq`, which must be for a model with these regions, fisheries and first year."""
    lines = read_text(path)[:_HEAD].split("\n")

    def row(field: str, after: str | None, length: int, upper: int) -> Int[np.ndarray, " value"]:
        """The first numbers below a label, or in the file."""
        start = 0
        if after is not None:
            start = next((n for n, line in enumerate(lines) if re.search(after, line, re.IGNORECASE)), None)
        if start is None:
            raise InputError("this label is missing", file=path, field=field)
        rows = ((n, line.partition("#")[0].split()) for n, line in enumerate(lines) if n >= start)
        number, words = next(((n, words) for n, words in rows if words), (start, []))
        values = parse_numbers(words)
        if len(values) < length or not np.all((values >= 0) & (values <= upper) & (values % 1 == 0)):
            problem = f"expected {length} or more whole numbers from 0 to {upper}"
            raise InputError(problem, file=path, line=number + 1, field=field)
        return values.astype(int)

    sizes = row("the first row", None, 9, 9999)
    frq_regions, frq_fisheries, frq_year, first_month = sizes[[0, 1, 4, 8]]
    if (frq_regions, frq_fisheries) != (regions, fisheries) or first_month > 12 or abs(frq_year - first_year) > 1:
        problem = f"is for {frq_regions} regions and {frq_fisheries} fisheries from {frq_year}"
        raise InputError(f"{problem}, but the report has {regions} and {fisheries} from {first_year}", file=path)
    weeks = row("Weeks in which movement occurs", r"#.*weeks? in which movement", 1, 12 * _WEEKS_A_MONTH)
    units = row("Data flags", r"#\s*Data flags", fisheries, 1)
    months = (np.maximum(weeks, 1) - 1) // _WEEKS_A_MONTH + 1
    return Frq(first_month=max(int(first_month), 1), movement_months=months, in_fish=units[:fisheries] == 0)
