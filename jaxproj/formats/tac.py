"""Histories of ABC and TAC, as long tables, cross-tabulations or `fitabc.dat`; and `tacpar.dat`."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxproj import limits
from jaxproj.errors import InputError, Source, unknown, warn, warn_unused
from jaxproj.files.numbers import POSITIVE, YEAR, Expected, count, parse_number
from jaxproj.files.tables import TOTALS, Table, normalised, read_tables
from jaxproj.files.text import existing
from jaxproj.formats.admb import Values
from jaxproj.model.tac import TacModel

MILLION_TONNES: Mapping[str, float] = {"t": 1e-6, "kt": 1e-3, "million-t": 1.0}
"""The size of each unit that ABC may come in."""

_QUANTITIES = ("abc", "tac")
_IGNORED_QUANTITIES = ("ofl", "catch", "itac", "biomass")
_ALIASES = {
    **dict.fromkeys(("yr", "years"), "year"),
    **dict.fromkeys(("reclass", "category", "species_group", "tac_group"), "group"),
    **dict.fromkeys(("spp", "species"), "stock"),
    **dict.fromkeys(("name_quant", "measure", "type"), "quantity"),
    **dict.fromkeys(("value", "amount"), "level"),
    **dict.fromkeys(("management_area", "subarea"), "mgt_area"),
    "region": "area",
}
_TONNES = "(metric_)?(t|tons?|tonnes?)"
_UNITS = {"million-t": f"millions?(_of)?_{_TONNES}", "kt": f"kt|(thousands?|1_?000s?)(_of)?_{_TONNES}", "t": _TONNES}
_MOST_SEGMENTS = 1000


@dataclass(frozen=True, kw_only=True)
class TacHistory:
    """ABC and TAC by year and group, as the file gives them."""

    path: Path
    years: Int[np.ndarray, " year"]
    groups: tuple[str, ...]
    abc: Float[np.ndarray, "year group"]
    tac: Float[np.ndarray, "year group"]
    unit: str | None
    """A key of `MILLION_TONNES`, if the file names the unit of ABC."""
    settings: Mapping[str, float] = field(default_factory=dict)
    """The constants of the objective that the file sets."""


class _Entry(NamedTuple):
    """One number of a table. `part` tells apart those that are summed into one group."""

    quantity: str
    year: int
    group: str
    part: tuple[str, ...]
    value: float
    line: int
    unit: str | None


def read_tacpar(path: Source) -> TacModel:
    """Read the TAC model that SPM uses. Its largest ABCs are in million t."""
    values = Values(path)
    groups = values.integer("number of categories", count(1, limits.GROUPS))
    segments = values.integer("number of segments", count(0, _MOST_SEGMENTS))
    largest = values.row("largest ABCs", groups, POSITIVE)
    theta = [values.row(f"theta at node {node}", groups, Expected(-50, 50)) for node in range(segments + 1)]
    if values.remaining:
        problem = f"{values.remaining} more value(s) than {groups} categories and {segments} segments need"
        raise values.error("theta", problem, values.position)
    return TacModel(theta, largest)


def tacpar_text(model: TacModel) -> str:
    """The contents of `tacpar.dat`, at full precision, since an ABC on a node must stay there."""
    rows = np.vstack([model.largest_abc, model.theta])
    lines = [str(rows.shape[1]), str(len(rows) - 2), *(" " + " ".join(map(str, row)) for row in rows)]
    return "\n".join(lines) + "\n"


def read_tac_history(
    path: Source,
    *,
    years: tuple[int, int] | None = None,
    groups: Sequence[str] | None = None,
    area: str | None = None,
) -> TacHistory:
    """Read ABCs and TACs in any of their forms.

    Args:
        years: The first and last year to keep. Default: all.
        groups: Their order. Default: by number if they are numbered, and otherwise by largest ABC,
            falling, so that the order of the file's rows changes nothing.
        area: The one to keep, in a table with several.
    """
    path, settings = existing(path), {}
    if values := _as_fitabc(path):
        settings, entries = _read_fitabc(values)
        warn_unused("fitabc.dat has no areas", area=area)
        entries = [entry for entry in entries if years is None or years[0] <= entry.year <= years[1]]
    else:
        wanted = "year, group, abc and tac; or year and a column for each group"
        tables = read_tables(path, _is_header, wanted, aliases=_ALIASES, stacked=True)
        entries = [entry for table in tables for entry in _entries(_selected(table, years, area))]
    listed_years = sorted({entry.year for entry in entries})
    if years is not None and not (listed_years and listed_years[0] <= years[0] and years[1] <= listed_years[-1]):
        raise InputError(f"{years[0]}-{years[1]} is not within the data", file=path, field="years")
    names, grids = _sum_into_groups(path, entries, listed_years)
    _check_enough(path, listed_years, names, grids)
    order = _order(path, names, grids["abc"].max(axis=0), groups)
    units = {entry.unit for entry in entries if entry.quantity == "abc"}
    if len(units - {None}) > 1:
        raise InputError(f"the ABCs are in different units: {', '.join(sorted(map(str, units)))}", file=path)
    return TacHistory(
        path=path,
        years=np.array(listed_years),
        groups=tuple(names[i] for i in order),
        abc=grids["abc"][:, order],
        tac=grids["tac"][:, order],
        unit=next(iter(units - {None}), None),
        settings=settings,
    )


def _as_fitabc(path: Path) -> Values | None:
    """The file's values if it is a `fitabc.dat`, which starts with six numbers where a table has a header."""
    if path.suffix.lower().startswith(".xls"):
        return None
    values = Values(path)
    head = values.words[:6]
    return values if len(head) == 6 and all(parse_number(word) is not None for word in head) else None


def _read_fitabc(values: Values) -> tuple[dict[str, float], list[_Entry]]:
    """Four settings and two counts, then a row for each TAC group, ABC group and year."""
    settings = {
        "segments": values.integer("number of segments", count(1, _MOST_SEGMENTS)),
        "sample_size": values.number("sample size", POSITIVE),
        "group_smoothing": values.number("penalty over groups"),
        "node_smoothing": values.number("penalty over nodes"),
    }
    groups = values.integer("number of groups", count(1, limits.GROUPS))
    years = values.integer("number of years", count(1, limits.YEARS))
    entries: dict[tuple[str, int, int], _Entry] = {}
    for _ in range(groups**2 * years):
        tac_group, abc_group = (values.integer(f"{name} group", count(1, groups)) for name in ("TAC", "ABC"))
        year = values.integer("year", count(1, years))
        for quantity, group in (("abc", abc_group), ("tac", tac_group)):
            value = values.number(quantity.upper())
            entry = _Entry(quantity, year, str(group), (), value, values.line, "million-t")
            if (first := entries.setdefault((quantity, year, group), entry)).value != value:
                raise values.error(quantity.upper(), f"group {group} has {first.value:g} on line {first.line}")
    if values.remaining:
        raise values.error("rows", f"there are more than {groups} groups and {years} years need", values.position)
    return settings, list(entries.values())


def _is_header(names: Sequence[str]) -> bool:
    return "year" in names and sum(map(bool, names)) >= 3


def _quantities_named(text: str) -> list[str]:
    """Which of ABC and TAC a header or a title names."""
    return [quantity for quantity in _QUANTITIES if {quantity, f"{quantity}s"} & set(normalised(text).split("_"))]


def _unit(text: str) -> str | None:
    return next((unit for unit, words in _UNITS.items() if re.search(f"(^|_)({words})(_|$)", normalised(text))), None)


def _selected(table: Table, years: tuple[int, int] | None, area: str | None) -> Table:
    """The rows of the area and the years asked for, without any totals."""
    table = table.without_totals()
    if "area" in table:
        areas = [normalised(cell) for cell in table.text("area")]
        if area is not None and normalised(area) not in areas:
            raise table.error(unknown("area", area, sorted(set(table.text("area")))), "area")
        if area is None and len(set(areas)) > 1:
            choices = ", ".join(sorted(set(table.text("area"))))
            raise table.error(f"one TAC model is for one area; choose among {choices} with the area option", "area")
        table = table.rows([area is None or name == normalised(area) for name in areas])
    elif area is not None:
        raise table.error(f"there is no area column in which to find {area!r}")
    dates = table.integers("year", YEAR)
    return table if years is None else table.rows((years[0] <= dates) & (dates <= years[1]))


def _entries(table: Table) -> Iterator[_Entry]:
    """A table's numbers. Its groups are in a column or across the header, and so are its quantities."""
    if "quantity" in table:
        kinds = [normalised(cell) for cell in table.text("quantity")]
        for row, kind in enumerate(kinds):
            if kind not in (*_QUANTITIES, *_IGNORED_QUANTITIES):
                raise table.error(unknown("quantity", table.cells["quantity"][row], ("ABC", "TAC")), "quantity", row)
        parts = [(quantity, table.rows([kind == quantity for kind in kinds])) for quantity in _QUANTITIES]
    else:
        parts = [(None, table)]
    for quantity, part in parts:
        yield from (
            _entries_by_row(part, quantity)
            if "group" in table or "stock" in table
            else _entries_by_column(part, quantity)
        )


def _entries_by_row(table: Table, quantity: str | None) -> Iterator[_Entry]:
    """The numbers of a table whose groups or stocks are in a column."""
    groups = table.text("group" if "group" in table else "stock")
    keys = [[normalised(cell) for cell in table.text(name)] for name in ("stock", "mgt_area") if name in table]
    parts = list(zip(*keys, strict=True)) if keys else [()] * len(table)
    years = table.integers("year", YEAR).tolist()
    if "area" in table and "mgt_area" in table:
        _refuse_area_totals(table, list(zip(years, groups, (part[:-1] for part in parts), strict=True)))
    for wanted in [quantity] if quantity else _QUANTITIES:
        columns = [
            name for name in table.headers if _quantities_named(name) == [wanted] or (quantity and "level" in name)
        ]
        if len(columns) != 1:
            headers = ", ".join(table.headers.values())
            raise table.error(f"expected one column of {'levels' if quantity else wanted.upper()}; found {headers}")
        unit = _unit(table.headers[columns[0]])
        for year, group, part, value, line in zip(
            years, groups, parts, _amounts(table, columns[0]), table.lines, strict=True
        ):
            yield _Entry(wanted, year, group, part, value, line, unit)


def _refuse_area_totals(table: Table, stocks: Sequence[object]) -> None:
    """A stock listed for the whole area and for a part of it would be counted twice."""
    whole: dict[object, bool] = {}
    for row, (stock, area, part) in enumerate(zip(stocks, table.text("area"), table.text("mgt_area"), strict=True)):
        is_whole = normalised(area) == normalised(part)
        if whole.setdefault(stock, is_whole) != is_whole:
            raise table.error(f"this stock and year are listed both for all of {area} and in parts", "mgt_area", row)


def _entries_by_column(table: Table, quantity: str | None) -> Iterator[_Entry]:
    """The numbers of a table with a column for each group. Its headers or a title say which are ABC and TAC."""
    titles = [*reversed(table.titles), table.path.stem]
    title = next((title for title in titles if len(_quantities_named(title)) == 1), "")
    years = table.integers("year", YEAR).tolist()
    for column, header in table.headers.items():
        named = _quantities_named(header) or ([quantity] if quantity else _quantities_named(title))
        group = re.sub(r"(?i)(?<![^\W_])(abc|tac)s?(?![^\W_])|\(.*\)", "", header).strip(" _.-:")
        if column in ("year", "area", "quantity") or normalised(group) in TOTALS:
            continue
        if not group:
            raise table.error("expected a group column, or a group's name in this header", column)
        if len(named) != 1:
            raise table.error("cannot tell whether this is ABC or TAC; say which in a title above the header", column)
        for year, value, line in zip(years, _amounts(table, column), table.lines, strict=True):
            yield _Entry(named[0], year, group, (), value, line, _unit(header) or _unit(title))


def _amounts(table: Table, column: str) -> list[float]:
    values = table.numbers(column, Expected(upper=1e15))
    percent = np.array([cell.endswith("%") for cell in table.cells[column]], dtype=bool)
    lacks_sign = ~percent & (values > 0)
    if percent.any() and lacks_sign.any():
        row = int(lacks_sign.argmax())
        raise table.error("other cells of this column have a percent sign, and this has none", column, row)
    return values.tolist()


def _sum_into_groups(
    path: Path, entries: Sequence[_Entry], years: Sequence[int]
) -> tuple[list[str], dict[str, Float[np.ndarray, "year group"]]]:
    """Each group's name as first written, and the sums. Every year needs every group."""
    names: dict[str, str] = {}
    cells: dict[tuple[str, int, str], dict[tuple[str, ...], _Entry]] = defaultdict(dict)
    for entry in entries:
        key = " ".join(entry.group.casefold().split())
        names.setdefault(key, entry.group)
        if (first := cells[entry.quantity, entry.year, key].setdefault(entry.part, entry)) is not entry:
            what = " ".join((entry.group, *entry.part))
            problem = f"{what} in {entry.year} is already on line {first.line}"
            raise InputError(problem, file=path, line=entry.line, field=entry.quantity.upper())
    limits.check_size("groups", len(names), limits.GROUPS)
    if missing := set(_QUANTITIES) - {entry.quantity for entry in entries}:
        raise InputError(f"expected ABCs and TACs, but found no {min(missing).upper()}", file=path, line=1)

    def total(quantity: str, year: int, key: str) -> float:
        parts = cells[quantity, year, key].values()
        amount = math.fsum(entry.value for entry in parts)
        if not parts:
            problem = f"{names[key]} has none in {year}; write 0 if that is so, or choose other years"
            line = next(entry.line for entry in entries if entry.year == year)
            raise InputError(problem, file=path, line=line, field=quantity.upper())
        if quantity == "tac" and amount > 0 and total("abc", year, key) == 0:
            problem = f"{names[key]} has a TAC but no ABC in {year}, which the model cannot give; choose other years"
            raise InputError(problem, file=path, line=next(iter(parts)).line, field="ABC")
        return amount

    grids = {
        quantity: np.array([[total(quantity, year, key) for key in names] for year in years])
        for quantity in _QUANTITIES
    }
    return list(names.values()), grids


def _check_enough(path: Path, years: list[int], names: list[str], grids: Mapping[str, np.ndarray]) -> None:
    for name, abc in zip(names, grids["abc"].T, strict=True):
        if not abc.any():
            raise InputError(f"{name} has none in any year; leave that group out", file=path, field="ABC")
    for year, tac in zip(years, grids["tac"], strict=True):
        if not tac.any():
            raise InputError(f"no group has any in {year}; leave that year out", file=path, field="TAC")


def _order(
    path: Path, names: list[str], largest: Float[np.ndarray, " group"], wanted: Sequence[str] | None
) -> list[int]:
    """The positions of the groups in the `wanted` order; or else by their numbers, or by falling largest ABC."""
    if wanted is not None:
        keys, asked = [normalised(name) for name in names], [normalised(name) for name in wanted]
        if sorted(keys) != sorted(asked) or len(set(keys)) < len(keys):
            raise InputError(f"expected each of {', '.join(names)} once", file=path, field="groups")
        return [keys.index(key) for key in asked]
    numbers = [parse_number(name) for name in names]
    if None not in numbers:
        return sorted(range(len(names)), key=lambda i: numbers[i] or 0)
    order = sorted(range(len(names)), key=lambda i: (-largest[i], names[i]))
    if order != list(range(len(names))):
        listed = ", ".join(names[i] for i in order)
        warn(
            f"the TAC categories are numbered by largest ABC: {listed}. The groups option sets another order", file=path
        )
    return order
