"""Finding the tables of a report, and reading just the cells that are asked for."""

import dataclasses
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxproj import limits
from jaxproj.errors import InputError
from jaxproj.files.numbers import Expected, parse_numbers
from jaxproj.files.text import read_text
from jaxproj.runtime.jobs import cached_property

VALUE = Expected(upper=1e30)
LABEL = Expected(-9999, 9999, whole=True)

Axes = Mapping[str, Any]
"""For each axis of a grid, its column and the labels wanted. Several columns, named with spaces
between them, make one axis whose labels are rows of numbers."""

_ALIASES = {"gender": "sex", "year": "yr", "gpattern": "gp", "submorph": "platoon", "birthseason": "birthseas"}
_NOTES = 50_000  # the most characters between a heading and its header row
_LABELS = 32  # the most characters of a row up to the end of its year


class Report:
    """The text of a report. Nothing that outlives the reading may hold one."""

    def __init__(self, path: Path) -> None:
        self.path, self.text = path, read_text(path)
        self._offsets: dict[str, int | None] = {}
        self._tables: dict[tuple[Sequence[str], str], Table] = {}

    def error(self, problem: str, field: str | None = None, offset: int | None = None, below: int = 0) -> InputError:
        """An error at the line that is `below` the one holding `offset`."""
        line = None if offset is None else self.text.count("\n", 0, offset) + 1 + below
        return InputError(problem, file=self.path, line=line, field=field)

    def locate(self, *keywords: str, after: str | None = None, before: str | None = None) -> int | None:
        """The offset of the first line whose whole first word is one of `keywords`, tried in turn.

        Naming a section that it comes `after` or `before` saves searching the whole report.
        """
        start, stop = (self.locate(section) if section else None for section in (after, before))
        for keyword in keywords:
            if keyword not in self._offsets:
                self._offsets[keyword] = self._heading(keyword, start or 0, stop)
            if (offset := self._offsets[keyword]) is not None:
                return offset
        return None

    def _heading(self, keyword: str, end: int, stop: int | None) -> int | None:
        while (at := self.text.find(keyword, end, stop)) >= 0:
            end = at + len(keyword)
            before = self.text[max(at - 20, 0) : at].rstrip(" \t")
            if before.endswith("\n") and not self.text[end : end + 1].strip():
                return at
        return None

    def require(self, *keywords: str) -> int:
        """As `locate`, but it is an error if there is none."""
        if (at := self.locate(*keywords)) is None:
            raise self.error(
                "this section is missing: the report is truncated, older than version 3.24, "
                "or written without detailed output (set in starter.ss)",
                keywords[0],
            )
        return at

    def listed(self, keyword: str) -> bool | None:
        """Whether the list of contents has a section switched on, or `None` if it does not name it."""
        entry = re.search(rf"\n[ \t]*([XYN])[ \t]+{keyword}\s", self.text[: self.require("DEFINITIONS")])
        return None if entry is None else entry[1] != "N"

    def check_complete(self) -> None:
        """Refuse a report that stops before its closing sections, or in the middle of a row."""
        # The reports of MCMC draws may lack the closing sections.
        expects_closing = self.listed("Dynamic_Bzero") and "_mce_" not in self.path.name
        unfinished = expects_closing and self.locate("Dynamic_Bzero", "SPR/YPR_Profile", after="NUMBERS_AT_AGE") is None
        *_, previous, last = (line.split() for line in ["", *self.text[-_NOTES:].split("\n")])
        ends_within_row = 0 < len(last) < len(previous) and last[0].isdigit() and previous[0].isdigit()
        if unfinished or ends_within_row:
            raise self.error("the report is truncated here; copy it or run the model again", offset=len(self.text) - 1)

    def value(self, start: int | None, pattern: str, field: str, expected: Expected = VALUE) -> float | None:
        """The number that `pattern` captures soon after the offset `start`, if it is there."""
        match = None if start is None else re.compile(pattern, re.MULTILINE).search(self.text, start, start + _NOTES)
        if match is None:
            return None
        word = match[match.lastindex or 0]
        if (value := expected.parse(word)) is None:
            raise self.error(f"expected {expected}, got {word!r:.40}", field, match.end())
        return value

    def table(self, *keywords: str, column: str, row: str = r"-?\d") -> "Table":
        """The table of a section: from the header with that `column`, as long as lines start like `row`."""
        if (key := (keywords, column)) not in self._tables:
            self._tables[key] = self._table(keywords, column, row)
        return self._tables[key]

    def _table(self, keywords: Sequence[str], column: str, row: str) -> "Table":
        start = self.require(*keywords)
        pattern = re.compile(rf"^(?![ \t]*#)(?:.*[ \t])?{column}(?:[ \t].*)?$", re.MULTILINE | re.IGNORECASE)
        if (header := pattern.search(self.text, start, start + _NOTES)) is None:
            raise self.error(f"found no table with the column {column}; is the report truncated?", keywords[0], start)
        end = re.compile(rf"\n(?![ \t]*(?:\n|{row}))").search(self.text, header.end())
        lines = self.text[header.start() : end.start() if end else None].split("\n")
        below = [i for i, line in enumerate(lines) if i and line and not line.isspace()]
        names = [_ALIASES.get(name, name) for name in lines[0].lower().split()]
        return Table(self, keywords[0], header.start(), names, [lines[i] for i in below], below)


@dataclass(frozen=True)
class Table:
    """Rows of text under a header. Columns go by lower-case name, and ages start at the one named 0."""

    report: Report
    name: str
    offset: int
    header: Sequence[str]
    rows: Sequence[str]
    below: Sequence[int]
    """How many lines each row is below the header."""

    def error(self, problem: str, row: int | None = None, column: str | None = None) -> InputError:
        field = self.name if column is None else f"{self.name} {column}"
        return self.report.error(problem, field, self.offset, 0 if row is None else self.below[row])

    @cached_property
    def cells(self) -> list[tuple[str, ...]]:
        """The words of each row. Its values at age stay together as the last."""
        splits = self.header.index("0") if "0" in self.header else -1
        return [tuple(row.split(None, splits)) for row in self.rows]

    @property
    def ages(self) -> int:
        """How many ages there are."""
        ages = self.header[self._position("0") :]
        if list(ages) != [str(age) for age in range(len(ages))]:
            raise self.error("expected the header to end with every age from 0 up")
        return len(ages)

    def take(self, rows: Iterable[Any]) -> "Table":
        """The table of the rows at some positions."""
        rows = list(rows)
        return dataclasses.replace(self, rows=[self.rows[i] for i in rows], below=[self.below[i] for i in rows])

    def where(self, column: str, *words: str) -> "Table":
        """The rows that have one of `words` in a column."""
        return self.take(i for i, word in enumerate(self.words(column)) if word in words)

    def dated(self, year: int) -> "Table":
        """The rows of AGE_SELEX that may be of one year, found without splitting them all."""
        label = str(year)
        return self.take(i for i, row in enumerate(self.rows) if label in row[:_LABELS])

    def factors(self) -> Mapping[str, "Table"]:
        """A table for each first word, which is empty for a word that no row has."""
        rows_of = defaultdict(list)
        for i, row in enumerate(self.rows):
            rows_of[row.lstrip()[:_LABELS].split(None, 1)[0]].append(i)
        tables = {word: dataclasses.replace(self.take(at), name=f"{self.name} {word}") for word, at in rows_of.items()}
        empty = self.take([])
        return defaultdict(lambda: empty, tables)

    def words(self, column: str) -> list[str]:
        """A column as text."""
        at = self._position(column)
        try:
            return [cells[at] for cells in self.cells]
        except IndexError:
            short = next(i for i, cells in enumerate(self.cells) if len(cells) <= at)
            raise self.error("the row is cut short; is the report truncated?", short, column) from None

    def numbers(self, column: str, expected: Expected = VALUE, *, blank: bool = False) -> Float[np.ndarray, " row"]:
        """A column of numbers. With `blank`, an underscore stands for zero."""
        words = self.words(column)
        values = parse_numbers(["0" if word == "_" else word for word in words] if blank else words)
        if (bad := expected.first_refused(values)) is not None:
            raise self.error(f"expected {expected}, got {words[bad]!r:.40}", bad, column)
        return values

    def labels(self, columns: str) -> Int[np.ndarray, "row column"]:
        """Columns of whole numbers, named with spaces between them."""
        return np.stack([self._label(column) for column in columns.split()], axis=-1)

    def _label(self, column: str) -> Int[np.ndarray, " row"]:
        """A column has few distinct labels, so each is parsed once."""
        words = self.words(column)
        distinct = list(dict.fromkeys(words))
        values = parse_numbers(distinct)
        if (bad := LABEL.first_refused(values)) is not None:
            raise self.error(f"expected {LABEL}, got {distinct[bad]!r:.40}", words.index(distinct[bad]), column)
        value_of = dict(zip(distinct, values.astype(np.int64).tolist(), strict=True))
        return np.fromiter(map(value_of.__getitem__, words), np.int64, len(words))

    def grid(self, axes: Axes, *, carry: bool = False) -> Int[np.ndarray, "..."]:
        """The position of the row at each point of a grid. Rows outside it are ignored.

        With `carry`, a label of the first axis that has no rows at all takes those of the label before.
        """
        wanted = [np.reshape(labels, (-1, len(columns.split()))) for columns, labels in axes.items()]
        limits.check_size(f"rows of {self.name}", math.prod(map(len, wanted)), limits.STORED_VALUES // 100)
        codes, inverses = zip(*(np.unique(_code(labels), return_inverse=True) for labels in wanted), strict=True)
        printed_codes = [_code(self.labels(columns)) for columns in axes]
        rows = np.flatnonzero(np.all([np.isin(*pair) for pair in zip(printed_codes, codes, strict=True)], axis=0))
        places = tuple(np.searchsorted(code, keys[rows]) for code, keys in zip(codes, printed_codes, strict=True))
        grid = np.full([len(code) for code in codes], -1)
        grid[places] = rows
        kept = grid[places]  # where several rows have one place, only one of them is kept
        is_repeated = kept != rows
        for first, second in zip(rows[is_repeated], kept[is_repeated], strict=True):
            if "0" not in self.header or self.cells[first][-1] != self.cells[second][-1]:
                raise self.error("repeats an earlier row with other values", second)
        if carry:
            printed = (grid >= 0).reshape(len(grid), -1).any(axis=1)
            grid = grid[np.maximum.accumulate(printed * np.arange(len(grid)))]
        grid = grid[np.ix_(*inverses)]
        if (grid < 0).any():
            point = np.argwhere(grid < 0)[0]
            keys = (f"{name} {' '.join(map(str, w[i]))}" for name, w, i in zip(axes, wanted, point, strict=True))
            raise self.error(f"has no row for {', '.join(keys)}; is the report truncated?")
        return grid

    def at_age(self, axes: Axes, ages: int, *, carry: bool = False) -> Float[np.ndarray, "... age"]:
        """The values at age on a `grid`. Most rows repeat, so each distinct one is parsed once."""
        if self.ages != ages:
            raise self.error(f"expected {ages} ages, as in NUMBERS_AT_AGE, got {self.ages}")
        grid, texts = self.grid(axes, carry=carry), self.words("0")
        first: dict[str, int] = {}
        rows, index = np.unique([first.setdefault(texts[i], i) for i in grid.ravel().tolist()], return_inverse=True)
        words = []
        for row in rows:
            by_age = texts[row].split()
            if len(by_age) != ages:
                raise self.error(f"expected {ages} values at age, got {len(by_age)}; is the report truncated?", row)
            words += by_age
        values = parse_numbers(words)
        if (bad := VALUE.first_refused(values)) is not None:
            raise self.error(f"expected {VALUE}, got {words[bad]!r:.40}", rows[bad // ages], f"age {bad % ages}")
        return values.reshape(-1, ages)[index.reshape(grid.shape)]

    def _position(self, column: str) -> int:
        if column not in self.header:
            raise self.error(f"has no column {column}")
        return self.header.index(column)


def _code(labels: Int[np.ndarray, "row column"]) -> Int[np.ndarray, " row"]:
    """One number for each row of up to four labels, in the same order."""
    return labels @ 20_000 ** np.arange(labels.shape[1], dtype=np.int64)[::-1]
