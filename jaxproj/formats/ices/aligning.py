"""Putting tables that differ in their years and ages on those of the numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj import limits
from jaxproj.errors import InputError, Source, warn


class AtAge(NamedTuple):
    """One table of a file or folder."""

    values: Float[np.ndarray, "year *rest age"]
    years: range | None
    """`None` if its one row is for all years."""
    ages: range
    path: Source
    name: str | None = None

    def on(self, years: range, ages: range) -> Float[np.ndarray, "year *rest age"]:
        """The values in other years and ages, with NaN in the years that it lacks and below its first age."""
        if self.ages[-1] != ages[-1]:
            taken = min(self.ages[-1], ages[-1])
            problem = f"its ages end at {self.ages[-1]}, and those of the numbers at {ages[-1]}"
            warn(f"{problem}; the oldest take its values for age {taken}", file=self.path, field=self.name)
        rows = np.zeros(len(years), int) if self.years is None else np.array(years) - self.years[0]
        columns = np.minimum(np.array(ages) - self.ages[0], len(self.ages) - 1)
        values = self.values.take(rows, axis=0, mode="clip").take(columns, axis=-1, mode="clip")
        values[(rows < 0) | (rows >= len(self.values))] = np.nan
        values[..., columns < 0] = np.nan
        return values


def run_of(labels: Sequence[str | float], what: str, path: Source, name: str | None = None) -> range:
    """The years or ages that some labels stand for. They must count up by one."""
    texts = [f"{label:g}" if isinstance(label, float) else str(label).removesuffix("+") for label in labels]
    first = int(texts[0]) if texts and texts[0].isascii() and texts[0].isdecimal() and len(texts[0]) < 5 else None
    if first is None or texts != [str(first + step) for step in range(len(texts))]:
        shown = ", ".join(texts[:12]) + (", ..." if len(texts) > 12 else "")
        raise InputError(f"expected {what} that count up by one, found {shown or 'none'}", file=path, field=name)
    limits.check_size(f"{path}: {what}", len(texts), limits.YEARS)
    return range(first, first + len(texts))


def none_if_too_young(table: Float[np.ndarray, "year *rest age"]) -> Float[np.ndarray, "year *rest age"]:
    """Put 0 at the youngest ages if no year has a value for them, as for F and maturity before they begin."""
    is_blank = np.isnan(table).reshape(-1, table.shape[-1]).all(axis=0)
    return table if is_blank.all() else np.where(np.logical_and.accumulate(is_blank), 0.0, table)
