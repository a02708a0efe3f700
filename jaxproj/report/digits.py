"""The numbers of one quantity as text, all with the same decimals."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxproj.report.document import NEGLIGIBLE, number

_MOST_DECIMALS = 6


def cells(values: Iterable[Any], digits: int = 4) -> list[str]:
    """The values of one quantity, all with as many decimals as the largest needs for its `digits`.

    Up to two more are added to give the smallest two digits. One that would still look like zero is given as a bound.

    >>> cells([1234.56, 20.0, None]), cells([0.5, 0.0123, 0.0]), cells([2.5e-7, 0.02])
    (['1,235', '20', '-'], ['0.500', '0.012', '0.000'], ['<0.0001', '0.0200'])
    """
    values = list(values)
    noise = NEGLIGIBLE * max([1, *(abs(value) for value in values if is_real(value) and math.isfinite(value))])
    values = [0.0 if is_real(value) and abs(value) < noise else value for value in values]
    sizes = [abs(value) for value in values if is_real(value) and math.isfinite(value) and value]
    decimals = 0
    if not all(float(size).is_integer() for size in sizes):
        largest = max(sizes)
        decimals = decimals_for(largest, digits - 1 if largest < 1 else digits)
        needed = (decimals_for(size, 2) for size in sizes)
        decimals = max(0, decimals, *(count for count in needed if count <= decimals + 2))

    def text(value: float) -> str:
        if value and (decimals > _MOST_DECIMALS or abs(value) >= 1e15):
            return f"{value:.1e}"
        if value and not round(value, decimals):
            return f"{'<' if value > 0 else '>-'}{10.0**-decimals:.{decimals}f}"
        places = decimals if decimals <= _MOST_DECIMALS else 0
        return f"{value + 0.0:,.{places}f}"  # adding zero turns -0.0 into 0.0

    return [text(value) if is_real(value) else word(value) for value in values]


def rounded(value: float, decimals: int) -> str:
    """A number to so many decimals, which may be negative.

    >>> rounded(1234.5, -2), rounded(-0.001, 1)
    ('1,200', '0.0')
    """
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"


def decimals_for(size: float, digits: int) -> int:
    """The decimals that show a number of this size to so many significant digits."""
    return digits - 1 - math.floor(math.log10(size) + 1e-9)


def is_real(value: Any) -> bool:
    return isinstance(value, float | np.floating) and not math.isnan(value)


def word(value: Any) -> str:
    """A cell that is no measurement: a name, a count, a verdict or a gap."""
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No"
    return number(value)
