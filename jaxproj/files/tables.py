"""Tables as spreadsheets and R save them: CSV in any dialect, or `.xlsx`."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxproj.errors import InputError, Source
from jaxproj.files.numbers import AMOUNT, Expected, parse_number
from jaxproj.files.text import decode, existing, read_bytes
from jaxproj.files.workbook import StoredNumber, read_sheets
from jaxproj.runtime.jobs import cached_property

Aliases = Mapping[str, str] | Callable[[str], str] | None
"""Other normalised names and the column that each stands for, or a function that tells."""

TOTALS = ("total", "grand_total", "sum")

_HEADER_SEARCH = 50  # rows of title that may stand above the header
_HALF_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # as a Japanese keyboard types digits
_SPACED = re.compile(r"[+-]?\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?")
_THOUSANDS_SEPARATOR = {".": ",", ",": "."}  # by decimal mark
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{separator}\d{{3}})+(\{mark}\d*)?")
    for mark, separator in _THOUSANDS_SEPARATOR.items()
}


class Row(NamedTuple):
    line: int
    cells: list[str]


class _Block(NamedTuple):
    """The rows of one table in a sheet."""

    titles: list[Row]
    header: Row
    body: list[Row]


def normalised(header: str) -> str:
    """A header in lower case, with runs of spaces and punctuation made one underscore."""
    return re.sub(r"[\W_]+", "_", header.casefold()).strip("_")


def age_of_column(name: str) -> int | None:
    """The age that a normalised header such as `3`, `3_0`, `age_3` or R's `X3` stands for."""
    match = re.fullmatch(r"(?:age_?|[ax])?(\d{1,4})(?:_0+)?", name, re.ASCII)
    return int(match[1]) if match else None


@dataclass(frozen=True)
class Table:
    """The cells under a header, as text. Asking for a column parses and checks it."""

    path: Path
    headers: dict[str, str]
    """Each column's normalised name, and its header as written."""
    header_line: int
    lines: list[int]
    cells: dict[str, list[str]]
    delimiter: str
    titles: tuple[str, ...] = ()
    """The name of its sheet, then the rows of text above its header."""

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def error(self, problem: str, column: str | None = None, row: int | None = None) -> InputError:
        """A complaint about a cell, a column or the header."""
        line = self.header_line if row is None else self.lines[row]
        return InputError(problem, file=self.path, line=line, field=column and self.headers.get(column, column))

    def text(self, column: str) -> list[str]:
        """A column of names. An empty cell is an error."""
        if column not in self:
            raise self.error(f"expected a column {column!r}; found {', '.join(self.headers.values())}")
        if "" in self.cells[column]:
            raise self.error("the cell is empty", column, self.cells[column].index(""))
        return self.cells[column]

    def numbers(self, column: str, expected: Expected = AMOUNT, *, percent: float = 0.01) -> Float[np.ndarray, " row"]:
        """A column of numbers. A cell that ends in `%` is multiplied by `percent`."""
        values = np.empty(len(self.text(column)))
        parsed: dict[str, float] = {}  # most columns repeat a few cells

        def checked(value: float | None, row: int) -> float:
            if value is None or not expected.admits(value):
                raise self.error(f"expected {expected}, found {self.cells[column][row][:40]!r}", column, row)
            return value

        for row, cell in enumerate(self.cells[column]):
            if isinstance(cell, StoredNumber):
                values[row] = checked(parse_number(cell), row)
                continue
            if cell not in parsed:
                value = self._number(cell.removesuffix("%").strip(), column, row)
                if value is not None and cell.endswith("%"):
                    value *= percent
                parsed[cell] = checked(value, row)
            values[row] = parsed[cell]
        return values

    def numbers_or_nan(self, column: str, expected: Expected = AMOUNT) -> Float[np.ndarray, " row"]:
        """A column of numbers, in which `NA` or an empty cell marks one that is not known."""
        is_known = np.array([cell.upper() not in ("NA", "") for cell in self.cells[column]])
        values = np.full(len(self), np.nan)
        values[is_known] = (self if is_known.all() else self.rows(is_known)).numbers(column, expected)
        return values

    def integers(self, column: str, expected: Expected) -> Int[np.ndarray, " row"]:
        """A column of whole numbers, such as years written `2004.0`."""
        return self.numbers(column, expected._replace(whole=True)).astype(int)

    def ages(self, column: str = "age") -> Int[np.ndarray, " row"]:
        """A column of ages, whose oldest may be written `9+`."""
        written = self.text(column)
        bare = self.replace(cells=self.cells | {column: [cell.removesuffix("+").strip() for cell in written]})
        ages = bare.integers(column, Expected(upper=9999))
        misplaced = np.flatnonzero(np.char.endswith(written, "+") & (ages < ages.max()))
        if misplaced.size:
            raise self.error(f"only the oldest age, {ages.max()}, can be a plus group", column, int(misplaced[0]))
        return ages

    def refuse_repeats(self, **keys: Sequence[object] | np.ndarray) -> None:
        """Refuse two rows that agree in all these columns."""
        seen: dict[tuple, int] = {}
        for row, key in enumerate(zip(*keys.values(), strict=True)):
            if (first := seen.setdefault(key, row)) != row:
                what = ", ".join(f"{name} {value}" for name, value in zip(keys, key, strict=True))
                raise self.error(f"{what} is already on line {self.lines[first]}", next(reversed(keys)), row)

    def rows(self, keep: Sequence[bool] | np.ndarray) -> "Table":
        """The rows where `keep` is true."""
        return self.take(np.flatnonzero(keep).tolist())

    def without_totals(self) -> "Table":
        """Leave out the rows that a spreadsheet labels as totals."""
        labels = {cell for cell in set(itertools.chain(*self.cells.values())) if normalised(cell) in TOTALS}
        return self.rows([labels.isdisjoint(row) for row in zip(*self.cells.values(), strict=True)])

    def take(self, rows: Sequence[int]) -> "Table":
        """The rows at these positions."""
        cells = {name: [column[row] for row in rows] for name, column in self.cells.items()}
        return self.replace(lines=[self.lines[row] for row in rows], cells=cells)

    def replace(self, **changes: object) -> "Table":
        """A copy that reads its numbers by this table's decimal mark."""
        copy = Table(**{name: getattr(self, name) for name in self.__dataclass_fields__} | changes)  # pyright: ignore
        copy.__dict__["_decimal_marks"] = self._decimal_marks
        return copy

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks that some text cell of the table cannot be read without."""
        cells = {cell for cell in itertools.chain(*self.cells.values()) if not isinstance(cell, StoredNumber)}
        may_have_comma = any("," in cell or cell.count(".") > 1 for cell in cells)
        most_marks = 2 if may_have_comma else 1
        marks: set[str] = set()
        for cell in cells:
            if "," in cell or "." in cell:
                readings = _readings(cell.removesuffix("%").strip())
                if len(readings) == 1:
                    marks.update(readings)
                if len(marks) == most_marks:
                    break
        return marks

    def _number(self, cell: str, column: str, row: int) -> float | None:
        """Parse a cell. One such as `1,234` is read by the table's decimal mark, and refused if that is unclear."""
        is_plain = "." not in cell or self._decimal_marks == {"."}
        if is_plain and (value := parse_number(cell)) is not None:
            return value
        readings = _readings(cell)
        if len(set(readings.values())) < 2:
            return next(iter(readings.values()), None)
        if len(self._decimal_marks) == 1:
            return readings[next(iter(self._decimal_marks))]
        # Semicolons suggest a decimal comma. So does a number that a spreadsheet has left as text.
        if "," not in cell and not self._decimal_marks and self.delimiter not in (";", "xlsx"):
            return readings["."]
        low, high = sorted(readings.values(), key=abs)
        if self.delimiter == "xlsx":
            advice = "the cell holds text, so enter it as a number"
        else:
            advice = "save the table without thousands separators, or give this number another decimal"
        raise self.error(f"{cell!r} could be {low:.10g} or {high:.10g}; {advice}", column, row)


def read_table(path: Source, required: Sequence[str], *, aliases: Aliases = None) -> Table:
    """Read the table whose header holds the `required` columns, in normalised form."""
    tables = read_tables(path, lambda names: set(required) <= set(names), ", ".join(required), aliases=aliases)
    if len(tables) > 1:
        sheets = " and ".join(repr(table.titles[0]) for table in tables)
        raise InputError(f"the sheets {sheets} each hold such a table; keep one", file=path)
    return tables[0]


def read_tables(
    path: Source,
    is_header: Callable[[Sequence[str]], bool],
    wanted: str,
    *,
    aliases: Aliases = None,
    stacked: bool = False,
) -> list[Table]:
    """Read a table from each sheet that has a row whose normalised cells pass `is_header`.

    Args:
        stacked: Whether each further header starts another table, titled by the rows of text just above it.
    """
    path = existing(path)
    tables: list[Table] = []
    first_row = ""

    def names(cells: Sequence[str]) -> list[str]:
        plain = list(map(normalised, cells))
        if isinstance(aliases, Mapping):
            return [aliases.get(name, name) for name in plain]
        return plain if aliases is None else list(map(aliases, plain))

    for delimiter, sheet, rows in _layouts(path):
        above: list[Row] = []
        for row in itertools.islice(rows, _HEADER_SEARCH):
            first_row = first_row or ", ".join(row.cells)
            if is_header(names(row.cells)):
                blocks = [_Block(above, row, [])]
                for later in rows:
                    if stacked and not _has_numbers(later) and is_header(names(later.cells)):
                        blocks.append(_Block(_take_titles(blocks[-1].body), later, []))
                    else:
                        blocks[-1].body.append(later)
                for block in blocks:
                    titles = (sheet, *(" ".join(filter(None, title.cells)) for title in block.titles))
                    tables.append(_table(path, block.header, names(block.header.cells), block.body, delimiter, titles))
                break
            above.append(row)
        if tables and delimiter != "xlsx":
            break
    if not tables:
        instead = f"the first row is {first_row[:80]!r}" if first_row else "the file is empty"
        raise InputError(f"expected a header with the columns {wanted}; {instead}", file=path, line=1)
    return tables


def _has_numbers(row: Row) -> bool:
    return any(_readings(cell.removesuffix("%").strip()) for cell in row.cells)


def _take_titles(rows: list[Row]) -> list[Row]:
    """Remove the rows at the end that hold only text, and return them."""
    titles = []
    while rows and not _has_numbers(rows[-1]):
        titles.append(rows.pop())
    return titles[::-1]


def _table(
    path: Path, header: Row, names: list[str], rows: list[Row], delimiter: str, titles: tuple[str, ...]
) -> Table:
    header_line, written = header
    if not rows:
        raise InputError("the table has a header and no rows", file=path, line=header_line)
    if all(len(cells) == len(written) + 1 for _, cells in rows) and _are_row_names([cells[0] for _, cells in rows]):
        rows = [Row(line, cells[1:]) for line, cells in rows]  # R writes no header over its row names
    for line, cells in rows:
        is_under_blank = any(cell and not name for cell, name in zip(cells[1:], names[1:], strict=False))
        if is_under_blank or any(cells[len(written) :]):
            problem = "the row has a cell under no header; is there an unquoted comma in a number?"
            raise InputError(problem, file=path, line=line)
    columns = [(index, name) for index, name in enumerate(names) if name]
    seen: dict[str, int] = {}
    for index, name in columns:
        if seen.setdefault(name, index) != index:
            raise InputError("the column appears twice", file=path, line=header_line, field=written[index])
    cells = {name: [row[i] if i < len(row) else "" for _, row in rows] for i, name in columns}
    headers = {name: written[i] for i, name in columns}
    return Table(path, headers, header_line, [line for line, _ in rows], cells, delimiter, titles)


def _are_row_names(cells: list[str]) -> bool:
    """Whether cells are R's default row names, 1 to n. Any others may be half of a number split at a comma."""
    return sorted(cells, key=lambda cell: (len(cell), cell)) == [str(n + 1) for n in range(len(cells))]


def _layouts(path: Path) -> Iterator[tuple[str, str, Iterator[Row]]]:
    """The delimiter, sheet name and rows of each sheet of a workbook, or of a text split at each likely delimiter."""
    data = read_bytes(path)
    if data.startswith(b"PK"):
        for sheet, rows in read_sheets(path, data, _tidy).items():
            yield "xlsx", sheet, itertools.starmap(Row, rows)
        return
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old Excel workbook; save it as .xlsx or CSV", file=path)
    text = decode(data, path)
    for delimiter in "\t;,| ":
        yield delimiter, "", _split(path, text.replace("\t", " ") if delimiter == " " else text, delimiter)


def _split(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    lines = (line.strip(" \n") + "\n" for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = list(map(_tidy, row))
            if any(cells) and not cells[0].startswith("# "):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"is not a table: {error}", file=path, line=reader.line_num) from None


def _tidy(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_HALF_WIDTH)).strip()


def _readings(cell: str) -> dict[str, float]:
    """The value of a cell under each decimal mark that can explain it."""
    cell = re.sub(r"[ '\u2019]", "", cell) if _SPACED.fullmatch(cell) else cell
    readings = {}
    for mark, separator in _THOUSANDS_SEPARATOR.items():
        if separator not in cell or _GROUPED[mark].fullmatch(cell):
            value = parse_number(cell.replace(separator, "").replace(mark, "."))
            if value is not None:
                readings[mark] = value
    return readings
