"""Tables as they are written, with users' names kept as text."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import pandas as pd

_DIGITS = "%.10g"
_FORMULA = re.compile(r"\s*[=@]|\s*[+-](?![\d.]+$)|[\t\r]")
_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # names that Windows gives to no file


def as_text(name: str) -> str:
    """Mark a name as text if a spreadsheet would run it as a formula."""
    return f"'{name}" if _FORMULA.match(name) else name


def csv_text(table: pd.DataFrame) -> str:
    """A table as CSV, to ten significant digits, with every name kept as text."""

    def safe(cell: object) -> object:
        return as_text(cell) if isinstance(cell, str) else cell

    def rounded(cell: object) -> object:  # pandas leaves the numbers in a column that also has words
        return _DIGITS % cell if isinstance(cell, float) and not math.isnan(cell) else cell

    text_columns = {
        column: table[column].map(safe).map(rounded) for column in table.select_dtypes(exclude=["number", "bool"])
    }
    table = table.copy()
    for column, cells in text_columns.items():
        table[column] = cells
    return table.rename(columns=safe).to_csv(index=False, float_format=_DIGITS, lineterminator="\n")


def stack_members(names: Sequence[str], tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate the members' tables, with a first column of `names` if there are several."""
    if len(tables) == 1:
        return tables[0]
    return stack_tables("member", names, tables)


def stack_tables(column: str, names: Iterable[str], tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate tables, with a first `column` that holds their names."""
    return pd.concat(tables, keys=list(names), names=[column]).reset_index(level=0).reset_index(drop=True)


def file_names(names: Iterable[str]) -> list[str]:
    """Names made safe, and distinct in any letter case, as parts of file names on any system."""
    safe: list[str] = []
    for name in names:
        base = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", name)).strip("_-")[:50] or "unnamed"
        if _DEVICE.fullmatch(base):
            base += "_"
        taken = set(map(str.casefold, safe))
        stem, number = base, 1
        while stem.casefold() in taken:
            number += 1
            stem = f"{base}_{number}"
        safe.append(stem)
    return safe
