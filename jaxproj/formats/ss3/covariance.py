"""The covariance that a run leaves beside its report: `covar.sso`, or ADMB's `ss.cor` or `ss3.cor`."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxproj.assessment.uncertainty import directions_of
from jaxproj.errors import InputError
from jaxproj.files.numbers import parse_numbers
from jaxproj.files.text import read_text
from jaxproj.formats.ss3.estimates import Estimates, modern

NAMES = re.compile(r"(?!\.)(.*covar.*\.sso|.+\.cor)(\.gz)?", re.IGNORECASE)

_FIRST_PAIR = re.compile(r"\n[ \t]*\d+[ \t]+\d+[ \t]+\d+[ \t]+\d+[ \t]+(?:Par|Der)[ \t]")
_CELLS = 9  # in a row of covar.sso
_LEADING = 4  # the cells before the correlations in a row of a .cor file


class Covariance(NamedTuple):
    path: Path
    labels: Sequence[str]
    sd: Float[np.ndarray, " label"]
    lower: Callable[[Int[np.ndarray, " row"]], Float[np.ndarray, "row row"]]
    """Reads the correlations below the diagonal, among some rows in rising order."""

    def is_of(self, estimates: Estimates) -> bool:
        """Whether it has the standard deviations that a report prints. A file can outlive its run."""
        own, derived = dict(zip(self.labels, self.sd, strict=True)), estimates.derived
        printed = {label: sd for label, sd in zip(derived.labels, derived.sd, strict=True) if sd >= 0}
        agrees = np.allclose([own.get(label, 0.0) for label in printed], list(printed.values()), rtol=1e-4, atol=1e-6)
        return agrees and any(printed.values())

    def directions(self, wanted: re.Pattern[str]) -> dict[str, Float[np.ndarray, " direction"]]:
        """How far each label that is `wanted` moves along each independent direction of one standard deviation."""
        rows = np.array([row for row, label in enumerate(self.labels) if wanted.fullmatch(label) and self.sd[row] > 0])
        if not len(rows):
            raise InputError("has no variance for SSB, recruits or the stock-recruit curve", file=self.path)
        lower = self.lower(rows)
        if len(unread := np.argwhere(~(np.abs(lower) <= 1.001))):
            first, second = (self.labels[row] for row in rows[unread[0]])
            raise InputError(f"expected a correlation from -1 to 1 between {first} and {second}", file=self.path)
        directions = directions_of(self.sd[rows], lower + lower.T + np.eye(len(rows)), self.path)
        return dict(zip((self.labels[int(row)] for row in rows), directions.T, strict=True))


def read_covariance(path: Path, estimates: Estimates) -> Covariance | None:
    """`None` for a file with no variances, as a run without a Hessian writes."""
    text = read_text(path)
    return _read_triangle(path, text, estimates) if ".cor" in path.name.lower() else _read_pairs(path, text)


def _read_pairs(path: Path, text: str) -> Covariance | None:
    """`covar.sso` has a row for each standard deviation, and one for each pair's correlation."""
    if (start := _FIRST_PAIR.search(text)) is None:
        return None
    cells = text[start.start() :].split()
    if len(cells) % _CELLS or set(kinds := cells[5::_CELLS]) - {"Par", "Der", "Std"}:
        raise InputError(f"expected {_CELLS} values in every row; is the file truncated?", file=path)
    first, second, values = (parse_numbers(cells[column::_CELLS]) for column in (0, 1, 8))
    is_sd = np.array(kinds) == "Std"
    numbers, labels = first[is_sd], [modern(cells[row * _CELLS + 6]) for row in np.flatnonzero(is_sd)]

    def lower(rows: Int[np.ndarray, " row"]) -> Float[np.ndarray, "row row"]:
        matrix, kept = np.tril(np.full((len(rows), len(rows)), np.nan), -1), numbers[rows]
        pairs = ~is_sd & np.isin(first, kept) & np.isin(second, kept)
        matrix[np.searchsorted(kept, first[pairs]), np.searchsorted(kept, second[pairs])] = values[pairs]
        return matrix

    return Covariance(path, labels, values[is_sd], lower)


def _read_triangle(path: Path, text: str, estimates: Estimates) -> Covariance | None:
    """A .cor file has no labels of the report's. Its rows are the active parameters, and then the derived values."""
    lines = [cells for line in text.split("\n") if len(cells := line.split(None, _LEADING)) and cells[0].isdecimal()]
    if not lines:
        return None
    labels = [*estimates.active, *estimates.derived.labels]
    if len(lines) != len(labels):
        return Covariance(path, [], np.zeros(0), lambda _: np.zeros((0, 0)))  # which is of no report

    def lower(rows: Int[np.ndarray, " row"]) -> Float[np.ndarray, "row row"]:
        matrix = np.zeros((len(rows), len(rows)))
        for place, row in enumerate(rows.tolist()):
            if len(words := lines[row][-1].split()) != row + 1:
                problem = f"expected {row + 1} correlations for {labels[row]}, got {len(words)}"
                raise InputError(f"{problem}; is the file truncated?", file=path)
            matrix[place, :place] = parse_numbers([words[column] for column in rows[:place].tolist()])
        return matrix

    sd = parse_numbers([cells[_LEADING - 1] if len(cells) > _LEADING else "nan" for cells in lines])
    return Covariance(path, labels, np.nan_to_num(sd), lower)
