"""F at age in past years, and its averages."""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

import numpy as np
from jaxtyping import Float

from jaxproj.errors import InputError, unknown

T = TypeVar("T")
AVERAGES: Mapping[str, str] = {
    "arithmetic": "the arithmetic mean of F at age",
    "geometric": "the geometric mean of total F at age, split among fleets by their mean shares",
    "product": "mean apical F times mean selectivity, as Stock Synthesis does",
}


class ByYear(Mapping[int, T]):
    """A lazy mapping by year: each look-up calls `make` with the year's position in `years`."""

    def __init__(self, years: range, make: Callable[[int], T]) -> None:
        self._years, self._make = years, make

    def __getitem__(self, year: int) -> T:
        if year not in self._years:
            raise KeyError(year)
        return self._make(self._years.index(year))

    def __iter__(self) -> Iterator[int]:
        return iter(self._years)

    def __len__(self) -> int:
        return len(self._years)


def average_f(
    f: Float[np.ndarray, "year season fleet group age"], method: str
) -> Float[np.ndarray, "season fleet group age"]:
    """Average F over years.

    The geometric mean is of each age's total F, as in ssfuture, since one fleet's F is often zero.
    Years with no F at all at an age are left out of it, and scale it down by their share of the years.
    """
    if method == "product":
        raise InputError("the product of means needs a Stock Synthesis report", field="f_average")
    if method not in AVERAGES:
        raise InputError(unknown("f_average", method, AVERAGES))
    if method == "arithmetic":
        return f.mean(axis=0)
    total = f.sum(axis=2, keepdims=True)
    fished, safe = total > 0, np.where(total > 0, total, 1.0)
    level = np.exp(np.log(safe).sum(axis=0) / np.maximum(fished.sum(axis=0), 1))
    return level * (f / safe).mean(axis=0)
