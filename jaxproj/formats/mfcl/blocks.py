"""MULTIFAN-CL's syntax: a `#` label, then numbers up to the next label. Only what is asked for is parsed."""

import math
import re
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxproj.errors import InputError
from jaxproj.files.numbers import AMOUNT, Expected, parse_numbers
from jaxproj.files.text import read_text

_LABEL = re.compile(r'^[ \t"]*#[ \t#]*([^\s#].*)$', re.MULTILINE)  # Excel quotes a label that holds a comma
_COMMENT = re.compile("#.*")


class Blocks:
    """The labelled blocks of one file. Where a label repeats, it names the first of its blocks."""

    def __init__(self, path: Path) -> None:
        self.path, self._text = path, read_text(path)
        matches = list(_LABEL.finditer(self._text))
        self.labels = [" ".join(match[1].replace('"', " ").split()) for match in matches]
        self._keys = [label.casefold() for label in self.labels]
        self._starts = [match.end() for match in matches]
        self._stops = [*(match.start() for match in matches[1:]), len(self._text)]

    def __contains__(self, label: str) -> bool:
        return label.casefold() in self._keys

    def error(self, label: str, problem: str) -> InputError:
        """A complaint about a block."""
        line = self._line(self._index(label)) if label in self else None
        return InputError(problem, file=self.path, line=line, field=label)

    def search(self, pattern: str) -> re.Match[str] | None:
        """The first label that matches `pattern`, for values that are printed in the label itself."""
        return next(filter(None, map(re.compile(pattern, re.IGNORECASE).fullmatch, self.labels)), None)

    def array(self, label: str, *shape: int, expected: Expected = AMOUNT) -> Float[np.ndarray, "..."]:
        """A block's numbers, however they are wrapped over lines. With no `shape`, all that it has."""
        return self._parse(self._index(label), label, shape, expected)

    def number(self, label: str, expected: Expected = AMOUNT) -> float:
        return self.array(label, 1, expected=expected).item()

    def parts(
        self, label: str, part: str, count: int, *shape: int, expected: Expected
    ) -> Float[np.ndarray, "part ..."]:
        """The blocks under a heading that are labelled `part` and a number, such as `Region 1`."""
        heading, arrays = self._index(label), []
        for index, name in enumerate((f"{part} {n + 1}" for n in range(count)), start=heading + 1):
            if self._keys[index : index + 1] != [name.casefold()]:
                raise self.error(label, f"expected the label '# {name}' next in this block")
            arrays.append(self._parse(index, f"{label}, {name}", shape, expected))
        return np.stack(arrays)

    def is_heading(self, label: str) -> bool:
        """Whether a label has no numbers of its own."""
        return not self._body(self._index(label)).split()

    def _index(self, label: str) -> int:
        if label not in self:
            raise self.error(label, "this block is missing; is the file complete?")
        return self._keys.index(label.casefold())

    def _line(self, index: int) -> int:
        return self._text.count("\n", 0, self._starts[index]) + 1

    def _body(self, index: int) -> str:
        return _COMMENT.sub("", self._text[self._starts[index] : self._stops[index]])

    def _parse(self, index: int, field: str, shape: tuple[int, ...], expected: Expected) -> Float[np.ndarray, "..."]:
        body = self._body(index)
        words = body.split()
        values = parse_numbers(words)
        if (bad := expected.first_refused(values)) is not None:
            words_by_line_end = np.cumsum([len(line.split()) for line in body.split("\n")])
            line = self._line(index) + int(np.searchsorted(words_by_line_end, bad, side="right"))
            raise InputError(f"expected {expected}, found {words[bad][:40]!r}", file=self.path, line=line, field=field)
        if shape and values.size != math.prod(shape):
            problem = f"expected {' x '.join(map(str, shape))} values, found {values.size}"
            raise InputError(problem, file=self.path, line=self._line(index), field=field)
        return values.reshape(shape or -1)
