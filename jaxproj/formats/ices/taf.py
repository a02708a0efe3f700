"""The CSV tables of ICES's Transparent Assessment Framework, with a row for each year and a column for each age."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxproj.assessment.base import Assessment
from jaxproj.assessment.past_biology import LANDED_SHARE, LANDINGS_WEIGHT
from jaxproj.files.numbers import YEAR
from jaxproj.files.tables import Table, age_of_column, read_table, read_tables
from jaxproj.files.text import find_path
from jaxproj.formats.ices import text_tables
from jaxproj.formats.ices.aligning import AtAge, run_of

DESCRIPTION = "a TAF folder with natage.csv"
OPTIONS = text_tables.OPTIONS

_FOLDERS = ("output", ".", "data")  # in the order in which they are searched
_NAMES = {
    "numbers": "natage",
    "f": "fatage",
    "natural_mortality": "natmort",
    "maturity": "maturity",
    "weight": "wstock",
    "catch_weight": "wcatch",
    LANDINGS_WEIGHT: "wlandings",
    "discard_weight": "wdiscards",
    LANDED_SHARE: "landfrac",
    "catch_numbers": "catage",
    "landings_numbers": "latage",
    "discard_numbers": "datage",
    "spawn_time": "propf",
    "natural_spawn_time": "propm",
}
_CATCHES = ("catch", "catches", "removals", "landings")


def find(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path] if path.name.casefold() == "natage.csv" else []
    return [entry] if (entry := _file(path, "natage")) else []


def read(entry: Path, **options: Any) -> list[Assessment]:
    folder = entry.parent
    if folder.resolve().name.casefold() == "output":
        folder = folder.parent if folder.name.casefold() == "output" else folder / ".."
    files = {key: path for key, stem in _NAMES.items() if (path := _file(folder, stem))} | {"numbers": entry}
    tables = {key: _read_table(path) for key, path in files.items()}
    is_marked = any("+" in header for header in tables["numbers"].headers.values())
    summary = _read_summary(path) if (path := _file(folder, "summary")) else pd.DataFrame()
    at_age = {key: _at_age(table) for key, table in tables.items()}
    about = {"kind": "TAF", "name": folder.resolve().name, "has_plus_group": is_marked or None}
    return [text_tables.assessment_of(at_age, summary, entry, **about, **options)]


def _file(folder: Path, stem: str) -> Path | None:
    return next(filter(None, (find_path(f"{place}/{stem}.csv", folder) for place in _FOLDERS)), None)


def _read_table(path: Path) -> Table:
    def is_header(names: Any) -> bool:
        return sum(age_of_column(name) is not None for name in names) > 1

    return read_tables(path, is_header, "Year, and one for each age")[0]


def _at_age(table: Table) -> AtAge:
    columns = [name for name in table.cells if name != "year"]
    ages = [age_of_column(name) for name in columns]
    if ages[-1] is None and "+" in table.headers[columns[-1]] and ages[-2] is not None:  # a heading such as +gp
        ages[-1] = ages[-2] + 1
    if None in ages:
        raise table.error("expected only Year, and a column for each age", columns[ages.index(None)])
    values = np.column_stack([table.numbers_or_nan(name) for name in columns])
    own_ages = run_of(list(map(str, ages)), "ages", table.path)
    if "year" not in table and len(table) == 1:
        return AtAge(values, None, own_ages, table.path)
    order = np.argsort(years := table.integers("year", YEAR))
    table.refuse_repeats(year=years)
    return AtAge(values[order], run_of(list(map(str, years[order])), "years", table.path), own_ages, table.path)


def _read_summary(path: Path) -> pd.DataFrame:
    table = read_table(path, ["year"])
    columns = {"ssb": "ssb", "fbar": "fbar", "catch": next((name for name in _CATCHES if name in table), "")}
    table.refuse_repeats(year=(years := table.integers("year", YEAR)))
    return pd.DataFrame({key: table.numbers_or_nan(name) for key, name in columns.items() if name in table}, years)
