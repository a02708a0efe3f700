"""Lowestoft files, with one table each: named by an index file, or by the short names that SAM gives them."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxproj import limits
from jaxproj.assessment.base import Assessment
from jaxproj.assessment.past_biology import LANDED_SHARE, LANDINGS_WEIGHT
from jaxproj.errors import InputError, warn
from jaxproj.files.numbers import parse_number
from jaxproj.files.text import find_path, read_text
from jaxproj.formats.ices import text_tables
from jaxproj.formats.ices.aligning import AtAge

DESCRIPTION = "Lowestoft files with their index.txt"
OPTIONS = text_tables.OPTIONS

_INDEX = re.compile(r".*(index|idx)\.(txt|dat)|.+\.idx", re.IGNORECASE)
_CODES: dict[float | None, str] = {
    2: "landings_numbers",
    3: LANDINGS_WEIGHT,
    4: "weight",
    5: "natural_mortality",
    6: "maturity",
    7: "spawn_time",
    8: "natural_spawn_time",
    12: "f",
    13: "numbers",
    22: "discard_numbers",
    23: "discard_weight",
    25: "catch_numbers",
    26: "catch_weight",
    27: "f",
    28: "numbers",
}
_SHORT_NAMES = {
    "n": "numbers",
    "f": "f",
    "nm": "natural_mortality",
    "mo": "maturity",
    "sw": "weight",
    "cn": "catch_numbers",
    "cw": "catch_weight",
    "lw": LANDINGS_WEIGHT,
    "dw": "discard_weight",
    "lf": LANDED_SHARE,
    "pf": "spawn_time",
    "pm": "natural_spawn_time",
}
_BY_YEAR_AND_AGE, _BY_AGE, _CONSTANT, _BY_YEAR = _LAYOUTS = 1, 2, 3, 5
_HEADER_LINES = 5


def find(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path] if _INDEX.fullmatch(path.name) else []
    indices = [file for file in sorted(path.iterdir()) if file.is_file() and find(file)]
    return indices or [file for file in [_short_named(path, "mo")] if file and _short_named(path, "nm")]


def read(entry: Path, **options: Any) -> list[Assessment]:
    files = _listed_in(entry) if _INDEX.fullmatch(entry.name) else {}
    for stem, key in _SHORT_NAMES.items():  # an assessment's N and F are often left out of its index
        if (key in ("numbers", "f") or not _INDEX.fullmatch(entry.name)) and (path := _short_named(entry.parent, stem)):
            files.setdefault(key, path)
    tables = {key: _read_table(path) for key, path in files.items()}
    name = entry.parent.resolve().name
    return [text_tables.assessment_of(tables, pd.DataFrame(), entry, kind="Lowestoft", name=name, **options)]


def _short_named(folder: Path, stem: str) -> Path | None:
    return find_path(f"{stem}.dat", folder) or find_path(f"{stem}.txt", folder)


def _listed_in(index: Path) -> dict[str, Path]:
    """The files that an index lists from its third line, by the code that each has on its second."""
    files: dict[str, Path] = {}
    for number, line in _lines(index)[1:]:
        name = line.strip(" \t,\"'")
        if (path := find_path(name, index.parent)) is None:
            warn(f"lists {name}, which is not there", file=index, line=number)
            continue
        words = [word for _, line in _lines(path)[:1] for word in line.replace(",", " ").split()]
        key = _CODES.get(parse_number(words[1])) if len(words) > 1 else None
        if key and files.setdefault(key, path) != path:
            raise InputError(f"{files[key].name} and {path.name} have the same code on their second line", file=index)
    return files


def _lines(path: Path) -> list[tuple[int, str]]:
    """The lines after the title that hold anything, with their numbers."""
    lines = list(enumerate(read_text(path).split("\n"), start=1))
    title = next((number for number, line in lines if line.strip()), 0)
    if title > 1 and re.fullmatch(r"[\d\s,]+", lines[title - 1][1]):  # the title is blank
        title -= 1
    return [(number, line) for number, line in lines[title:] if line.strip(" \t,")]


def _read_table(path: Path) -> AtAge:
    lines = _lines(path)
    if len(lines) < _HEADER_LINES:
        raise InputError("expected a title, a code, the years, the ages, a layout and then the table", file=path)
    years, ages = _span(path, lines[1], "year", limits.YEARS), _span(path, lines[2], "age", limits.AGES)
    (layout,) = _row(path, lines[3], 1)
    if layout not in _LAYOUTS:
        raise InputError(f"expected the layout 1, 2, 3 or 5, found {layout:g}", file=path, line=lines[3][0])
    rows = len(years) if layout in (_BY_YEAR_AND_AGE, _BY_YEAR) else 1
    columns = len(ages) if layout in (_BY_YEAR_AND_AGE, _BY_AGE) else 1
    body = lines[_HEADER_LINES - 1 :]
    has_more = len(body) > rows and parse_number(body[rows][1].split()[0]) is not None
    if len(body) < rows or (has_more and rows > 1):
        problem = f"expected a row for each year from {years[0]} to {years[-1]}, found {len(body)} rows"
        raise InputError(problem, file=path, line=body[min(rows, len(body) - 1)][0])
    values = np.array([_row(path, line, columns) for line in body[:rows]])
    values = np.where(values < 0, np.nan, values).repeat(len(ages) // columns, axis=1)  # -1 marks a missing value
    return AtAge(values, years if layout in (_BY_YEAR_AND_AGE, _BY_YEAR) else None, ages, path)


def _span(path: Path, line: tuple[int, str], what: str, most: int) -> range:
    first, last = _row(path, line, 2)
    if not (first.is_integer() and last.is_integer() and 0 <= first <= last < most):
        raise InputError(f"expected the first and the last {what}, found {line[1].strip()!r}", file=path, line=line[0])
    return range(int(first), int(last) + 1)


def _row(path: Path, line: tuple[int, str], count: int) -> list[float]:
    """The first numbers of a line. Commas between digits separate them only if no spaces do."""
    number, text = line
    words = [word.strip(",") for word in text.split() if word.strip(",")]
    if len(words) == 1 and count > 1:
        words = words[0].split(",")
    values = [np.nan if word.upper() == "NA" else parse_number(word) for word in words[:count]]
    if None in values or len(values) < count:
        found = repr(words[values.index(None)][:20]) if None in values else f"only {len(values)}"
        raise InputError(f"expected {count} number(s), found {found}", file=path, line=number)
    return [float(value) for value in values if value is not None]
