"""AGEPRO's files, which hold one row of values to a line."""

from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj.errors import InputError, warn
from jaxproj.files.numbers import AMOUNT, Expected, parse_number
from jaxproj.files.text import find_path, read_text


class Place(NamedTuple):
    """A line of a file, and the keyword of the block that it belongs to."""

    file: Path
    line: int
    keyword: str

    def error(self, problem: str) -> InputError:
        return InputError(problem, file=self.file, line=self.line, field=f"[{self.keyword}]")

    def warn(self, problem: str) -> None:
        warn(problem, file=self.file, line=self.line, field=f"[{self.keyword}]")


class Lines:
    """The lines of one file, read in order. Every complaint names the line and the keyword."""

    def __init__(self, path: Path, keyword: str = "") -> None:
        self.path, self.keyword = path, keyword
        self.lines = read_text(path).rstrip().split("\n")
        if self.lines == [""]:
            raise Place(path, 1, keyword).error("the file is empty")
        self.position = 0

    @property
    def remaining(self) -> int:
        return len(self.lines) - self.position

    @property
    def place(self) -> Place:
        """The place of the line last read."""
        return Place(self.path, max(self.position, 1), self.keyword)

    def text(self, what: str) -> str:
        """The next line."""
        if not self.remaining:
            raise self.place.error(f"expected {what} after this line, but the file ends")
        self.position += 1
        return self.lines[self.position - 1].strip()

    def row(self, what: str, length: int, expected: Expected = AMOUNT) -> Float[np.ndarray, " length"]:
        """The first so many numbers of the next line. As in AGEPRO, any more are passed over."""
        words = self._words(f"{_values(length)} of {what}", length)
        return np.array([self._number(word, what, expected) for word in words])

    def fields(self, fields: dict[str, Expected]) -> list[float]:
        """A line of values that each have a name."""
        words = self._words(f"{_values(len(fields))} ({', '.join(fields)})", len(fields))
        return [self._number(word, *field) for word, field in zip(words, fields.items(), strict=True)]

    def named_file(self) -> Path:
        """The file that the next line names. It is looked for beside this one first, since most paths are stale."""
        written = self.text("the name of a file").strip('"')
        name = PureWindowsPath(written).name
        candidates = (written.replace("\\", "/"), name) if _is_within(written) else (name, written)
        for candidate in candidates:
            if name and (path := find_path(candidate, self.path.parent)) and path.is_file():
                return path
        raise self.place.error(f"found no file {name[:80]!r} in {self.path.parent}; put it beside {self.path.name}")

    def _words(self, wanted: str, length: int) -> list[str]:
        line = self.text(wanted)
        words = line.split()
        if len(words) >= length:
            return words[:length]
        if not words:
            raise self.place.error(f"expected {wanted}, found a blank line")
        if parse_number(words[0]) is None:
            raise self.place.error(f"expected {wanted}, found {line[:40]!r}")
        raise self.place.error(f"expected {wanted}, found {len(words)}")

    def _number(self, word: str, what: str, expected: Expected) -> float:
        if (value := expected.parse(word)) is None:
            hint = "; write numbers with a decimal point and no commas" if "," in word else ""
            raise self.place.error(f"expected {expected} for {what}, found {word[:40]!r}{hint}")
        return value


def read_rows(
    path: Path, keyword: str, what: str, width: int, *, count: int | None = None, expected: Expected = AMOUNT
) -> Float[np.ndarray, "row width"]:
    """The first `count` rows of a file that holds nothing else, or all of them."""
    lines = Lines(path, keyword)
    if count is not None and lines.remaining < count:
        end = Place(path, lines.remaining, keyword)
        raise end.error(f"expected {count:,} rows of {what}, but the file ends after {lines.remaining:,}")
    rows = np.array([lines.row(what, width, expected) for _ in range(count or lines.remaining)])
    if (first_width := len(lines.lines[0].split())) > width:
        Place(path, 1, keyword).warn(f"has {first_width} values, of which only the first {width} are used as {what}")
    return rows


def _values(count: int) -> str:
    return "1 value" if count == 1 else f"{count} values"


def _is_within(written: str) -> bool:
    """Whether a path leads down from the input file's own folder, and so means the same on any computer."""
    path = PureWindowsPath(written)
    return not path.anchor and ".." not in path.parts
