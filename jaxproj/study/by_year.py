"""Tables by year, in which each value holds from its year until the next."""

from collections.abc import Iterable
from typing import Any


def unused_starts(table: Iterable[Any], years: Iterable[int]) -> list[int]:
    """The years of a table whose values hold in none of `years`."""
    starts = set(map(int, table))
    used = {max((start for start in starts if start <= year), default=None) for year in years}
    return sorted(starts - used)
