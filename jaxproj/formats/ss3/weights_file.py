"""Empirical weights at age, from the `wtatage` file beside a report."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxproj.errors import InputError
from jaxproj.files.numbers import parse_numbers
from jaxproj.files.text import find_path, read_text
from jaxproj.formats.ss3.groups import ByGroup, Groups
from jaxproj.formats.ss3.series import Series

NAMES = ("wtatage.ss_new", "wtatage.ss")
FECUNDITY, STOCK = -2, 0  # the file's fleet numbers for spawning output, and for weight at the start of a season

_LABELS = 6  # year, season, sex, growth pattern, birth season and fleet
_END = -9999


class WeightsFile:
    """Values by year, season, group and age for each of the file's fleet numbers. NaN where it has no row."""

    def __init__(self, path: Path, series: Series, groups: Groups) -> None:
        years = np.array(series.years)
        traits = np.column_stack([groups.traits[trait] for trait in ("sex", "bio_pattern", "birthseas")])
        self._values = {fleet: np.full(groups.numbers.shape, np.nan) for fleet in (FECUNDITY, STOCK, *series.fleets)}
        for (year, season, *morph, fleet), values in _rows(path):
            # A negative year stands for all the later ones too, and a negative season for all the later fleets.
            when = years >= -year if year < 0 else years == year
            cells = np.ix_(when, np.array(series.time["seas"]) == abs(season), (traits == morph).all(axis=1))
            for number in self._values:
                if number == fleet or (season < 0 and number > fleet):
                    self._values[number][cells] = values[np.minimum(np.arange(groups.ages), len(values) - 1)]
        self._values = {fleet: groups.by_cohort(values) for fleet, values in self._values.items()}

    @staticmethod
    def beside(report: Path) -> list[Path]:
        """The `wtatage` files in a report's folder, gzipped or not."""
        paths = (find_path(name + ending, report.parent) for name in NAMES for ending in ("", ".gz"))
        return [path for path in paths if path is not None]

    def over(self, printed: ByGroup, fleet: int, first: int) -> ByGroup:
        """The `printed` values, with the file's in their place from the `first` year on."""
        values = self._values[fleet].copy()
        values[:first] = np.nan
        return np.where(np.isnan(values), printed, values)


def _rows(path: Path) -> Iterator[tuple[list[int], Float[np.ndarray, " age"]]]:
    for line, text in enumerate(read_text(path).split("\n"), start=1):
        words = text.partition("#")[0].split()
        if len(words) <= _LABELS:
            continue
        numbers = parse_numbers(words)
        if numbers[0] == _END:
            return
        if not (np.abs(numbers) < 1e30).all() or (numbers[_LABELS:] < 0).any():
            raise InputError("expected six labels and then a weight of 0 or more for each age", file=path, line=line)
        yield [int(label) for label in numbers[:_LABELS]], numbers[_LABELS:]
