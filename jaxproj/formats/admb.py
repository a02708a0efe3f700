"""ADMB-style files: whitespace-separated values read in order, with `#` comments."""

import bisect
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxproj.errors import InputError, Source
from jaxproj.files.numbers import AMOUNT, Expected
from jaxproj.files.text import existing, read_text


class Values:
    """The values of one file, read one field at a time. Every complaint names the line and the field."""

    def __init__(self, path: Source, lines: Mapping[int, str] | None = None) -> None:
        """Read the whole file, or else take these `lines` of it, by number."""
        self.path: Path = existing(path)
        self.position = 0
        self.words: list[str] = []
        self.comments: dict[int, str] = {}  # by line, without the #
        self._positions: dict[str, int] = {}  # of each field's word last read
        self._starts: list[int] = []  # the first word of each line that has any
        self._lines: list[int] = []
        self._after_comment: list[int] = []  # words that follow a line holding only a comment
        if lines is None:
            lines = dict(enumerate(read_text(self.path).split("\n"), start=1))
        for number, line in lines.items():
            content, comment, remark = line.partition("#")
            if comment:
                self.comments[number] = remark.lstrip("#").replace('"', " ")
            # Excel quotes a cell that holds a comma, comments included.
            if words := content.replace('"', " ").split():
                self._starts.append(len(self.words))
                self._lines.append(number)
                self.words += words
            elif comment:
                self._after_comment.append(len(self.words))

    @property
    def remaining(self) -> int:
        return len(self.words) - self.position

    def line_of(self, position: int) -> int:
        """The line of a word, or the last line for a position past the end."""
        return self._lines[bisect.bisect_right(self._starts, position) - 1] if self.words else 1

    @property
    def line(self) -> int:
        """The line of the word last read."""
        return self.line_of(max(self.position - 1, 0))

    def line_span(self, position: int) -> range:
        """The positions of the words on the same line as this one."""
        index = bisect.bisect_right(self._starts, position)
        return range(self._starts[index - 1], self._starts[index] if index < len(self._starts) else len(self.words))

    def comment_within(self, start: int, stop: int) -> bool:
        """Whether a comment line comes just before any word from `start` up to `stop`."""
        return bisect.bisect_left(self._after_comment, stop) > bisect.bisect_left(self._after_comment, start)

    def error(self, field: str, problem: str, position: int | None = None) -> InputError:
        """A complaint about the word at `position`, or else the one last read."""
        line = self.line if position is None else self.line_of(position)
        return InputError(problem, file=self.path, line=line, field=field)

    def earlier_error(self, field: str, problem: str) -> InputError:
        """A complaint about a field that was read earlier."""
        return self.error(field, problem, self._positions[field])

    def word(self, field: str, expected: object = "a name") -> str:
        if not self.remaining:
            raise self.error(field, f"expected {expected}, but the file ends")
        self._positions[field] = self.position
        self.position += 1
        return self.words[self.position - 1]

    def number(self, field: str, expected: Expected = AMOUNT) -> float:
        word = self.word(field, expected)
        if (value := expected.parse(word)) is None:
            hint = "; write numbers with a decimal point and no commas" if "," in word else ""
            raise self.error(field, f"expected {expected}, found {word[:40]!r}{hint}")
        return value

    def integer(self, field: str, expected: Expected) -> int:
        return int(self.number(field, expected._replace(whole=True)))

    def row(self, field: str, length: int, expected: Expected = AMOUNT) -> Float[np.ndarray, " length"]:
        """`length` numbers, on any number of lines."""
        if self.remaining < length:
            problem = f"expected {length} values, but the file ends after {self.remaining}"
            raise self.error(field, problem, self.position)
        return np.array([self.number(field, expected) for _ in range(length)])
