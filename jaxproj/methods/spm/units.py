"""Putting last year's run into this year's units, where a move to format 2 has changed them.

That format allows no population scalar and only kg, so a converted folder is often 1,000 times the old one.
"""

import dataclasses

import numpy as np

from jaxproj.errors import warn
from jaxproj.formats.spm.control import SpmInput
from jaxproj.formats.spm.stock_file import StockFile

_WEIGHTS = ("weight", "spawning_weight", "catch_weight")
_STEP = 1000  # between any two units
_MOST_CHANGE = 10  # of mean recruits or weight, by a new assessment in the same units


def in_units_of(new: SpmInput, old: SpmInput, pairs: list[tuple[StockFile, StockFile]]) -> SpmInput:
    """The `old` run, converted if every pair of a new stock and its old one shows the same change of units."""
    has_unit_bound_files = old.setup.generator > 2 or not old.setup.tac_is_abc
    if new.stocks[0].declaration is None or has_unit_bound_files:
        return old
    factors = {
        (_unit_factor(now.recruits.mean() / before.recruits.mean()), _unit_factor(_heaviest(now) / _heaviest(before)))
        for now, before in pairs
    }
    if len(factors) != 1:
        return old
    numbers, weights = factors.pop()
    if numbers is None or weights is None or numbers == weights == 1:
        return old
    problem = f"is in other units than the new run, so its numbers of fish are multiplied by {numbers:g}"
    warn(f"{problem} and its biomass and catch by {numbers * weights:g}", file=old.folder)
    unit = new.stocks[0].declaration.unit
    return dataclasses.replace(
        old,
        stocks=tuple(_converted(file, numbers, weights, unit) for file in old.stocks),
        oy_min=old.oy_min * numbers * weights,
        oy_max=old.oy_max * numbers * weights,
        fixed_catches=old.fixed_catches * numbers * weights,
    )


def _unit_factor(ratio: float) -> float | None:
    """The power of 1,000 that a ratio is near, if any."""
    factor = float(_STEP) ** round(np.log(ratio) / np.log(_STEP))
    return factor if 1 / _MOST_CHANGE < ratio / factor < _MOST_CHANGE else None


def _heaviest(file: StockFile) -> float:
    return float(np.max(file.stock.spawning_weight))


def _converted(file: StockFile, numbers: float, weights: float, unit: int) -> StockFile:
    arrays = {name: np.asarray(getattr(file.stock, name)) * weights for name in _WEIGHTS}
    return dataclasses.replace(
        file,
        stock=file.stock.replace(numbers=np.asarray(file.stock.numbers) * numbers, **arrays),
        listed_recruits=file.listed_recruits * numbers,
        ssb=file.ssb * numbers * weights,
        declaration=None if file.declaration is None else file.declaration._replace(unit=unit),
    )
