"""A table of SSB and recruits."""

import re

import numpy as np
import pandas as pd

from jaxproj import limits
from jaxproj.errors import InputError, Source
from jaxproj.files.numbers import YEAR, Expected
from jaxproj.files.tables import Table, read_table

_UNIT = r"(_(in|of|age|metric|t|kt|mt|kg|tons?|tonnes?|fish|numbers?|(thousand|million|billion)s?|x?\d+s?))*"
_COLUMNS = {
    "ssb": re.compile(f"(ssb|sb|s|spawners|spawn_?bio|spawning_(stock_)?(biomass|output)){_UNIT}"),
    "recruits": re.compile(f"(recruits?|recruitments?|recs?|r){_UNIT}"),
    "year": re.compile("years?|yr|year_?class|cohort"),
    "member": re.compile("member|stock|bootstrap|run"),
}
_AMOUNT = Expected(1e-30, 1e30)  # whose logarithm every precision can take


def read_pairs(path: Source, *, lag: int = 0, years: tuple[int, int] | None = None) -> dict[str, pd.DataFrame]:
    """Read `ssb` and `recruits` by year of arrival, for each `member` or `stock` in the table.

    Args:
        lag: Years from a row's SSB to the row of its recruits. With 0, each row is already a pair.
        years: The first and last year of recruits to keep. Default: all.
    """
    table = read_table(path, ("ssb", "recruits"), aliases=_column).without_totals()
    if not len(table):
        raise table.error("the table has only totals")
    if "year" not in table and (lag or years):
        raise table.error("a lag or a range of years needs a year column")
    members = table.text("member") if "member" in table else [table.path.stem] * len(table)
    rows: dict[str, list[int]] = {}
    for row, member in enumerate(members):
        rows.setdefault(member, []).append(row)
    limits.check_size("members", len(rows), limits.MEMBERS)
    return {member: _pairs(table.take(positions), lag, years) for member, positions in rows.items()}


def _column(name: str) -> str:
    return next((column for column, pattern in _COLUMNS.items() if pattern.fullmatch(name)), name)


def _pairs(table: Table, lag: int, years: tuple[int, int] | None) -> pd.DataFrame:
    dates = table.integers("year", YEAR) if "year" in table else np.arange(1, len(table) + 1)
    table.refuse_repeats(year=dates)
    row_of = {year: row for row, year in enumerate(dates.tolist())}
    kept = sorted(year for year in row_of if year - lag in row_of)
    if years is not None:
        if not (kept and kept[0] <= years[0] <= years[1] <= kept[-1]):
            raise InputError(f"{years[0]}-{years[1]} is not within the data", file=table.path, field="years")
        kept = [year for year in kept if years[0] <= year <= years[1]]
    columns = {}
    for name, shift in (("ssb", lag), ("recruits", 0)):
        part = table.take([row_of[year - shift] for year in kept])
        part.numbers(name, Expected(positive=True))  # the plainer complaint comes first
        columns[name] = part.numbers(name, _AMOUNT)
    return pd.DataFrame(columns, index=pd.Index(kept, name="year" if "year" in table else "row"))
