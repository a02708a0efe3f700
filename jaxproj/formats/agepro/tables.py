"""The blocks that give values by age: means with CVs, a file of draws, or the values of another block."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxproj.files.numbers import SIGNED, count
from jaxproj.formats.agepro.lines import Lines, Place, read_rows
from jaxproj.formats.agepro.sizes import FLAG, General

WEIGHTS = ("STOCK_WEIGHT", "SSB_WEIGHT", "MEAN_WEIGHT", "CATCH_WEIGHT", "DISC_WEIGHT")
"""Each may take the values of one before it."""
BY_FLEET = ("FISHERY", "CATCH_WEIGHT", "DISCARD", "DISC_WEIGHT")
TABLES = (*WEIGHTS, "NATMORT", "MATURITY", "FISHERY", "DISCARD")
_NOTABLE_LOSS = 0.05  # of a mean, to its bound


class Means(NamedTuple):
    values: Float[np.ndarray, "#year fleet age"]
    cv: Float[np.ndarray, "fleet age"]
    by_year: bool
    """Whether the noise is drawn afresh each year."""
    place: Place
    lines: Int[np.ndarray, "#year fleet"]


class Drawn(NamedTuple):
    rows: Float[np.ndarray, "row fleet age"]
    by_year: bool
    """Whether a trajectory takes a row for each year, or one for all."""
    place: Place


class Copied(NamedTuple):
    source: str


Table = Means | Drawn | Copied


def read_table(lines: Lines, general: General) -> Table:
    keyword, ages = lines.keyword, len(general.ages)
    fleets = general.fleets if keyword in BY_FLEET else 1
    earlier = WEIGHTS.index(keyword) if keyword in WEIGHTS else 0  # a source of -n copies the nth block of weights
    source, by_year = map(int, lines.fields({"the source": count(-earlier, 1), "the by-year flag": FLAG}))
    if source < 0:
        return Copied(WEIGHTS[-source - 1])
    if source == 1:
        path = lines.named_file()
        rows = read_rows(path, keyword, "draws by fleet and age", fleets * ages, expected=SIGNED)
        return Drawn(rows.reshape(-1, fleets, ages), bool(by_year), Place(path, 1, keyword))
    place, years = lines.place, len(general.years) if by_year else 1
    values = np.array([[lines.row("means at age", ages) for _ in range(years)] for _ in range(fleets)])
    cv = np.array([lines.row("CVs at age", ages) for _ in range(fleets)])
    numbers = place.line + 1 + np.arange(fleets * years).reshape(fleets, years)
    return Means(values.swapaxes(0, 1), cv, bool(by_year), place, numbers.T)


def within_bound(table: Table, bound: float, ages: range, *, settable: bool) -> Table:
    """Refuse a mean above the bound, warn if it cuts off much noise, and hold draws within it as AGEPRO does.

    Args:
        settable: Whether the bound is one of those in `[BOUNDS]`.
    """
    if isinstance(table, Means):
        _check_means(table, bound, ages, "; raise it under [BOUNDS]" if settable else "")
    if not isinstance(table, Drawn):
        return table
    most = np.inf if table.place.keyword == "FISHERY" else bound  # a selectivity is divided by its peak instead
    if (outside := (table.rows < 0) | (table.rows > most)).any():
        first = table.place._replace(line=int(np.argwhere(outside)[0, 0]) + 1)
        first.warn(f"{outside.sum():,} draws, from this line on, lie outside 0 to {most:g} and are moved to the nearer")
    return table._replace(rows=table.rows.clip(0, most))


def _check_means(table: Means, bound: float, ages: range, advice: str) -> None:
    def place_of(year: int, fleet: int) -> Place:
        return table.place._replace(line=int(table.lines[year, fleet]))

    if (above := np.argwhere(table.values > bound)).size:
        year, fleet, age = above[0]
        mean = table.values[year, fleet, age]
        raise place_of(year, fleet).error(
            f"the mean at age {ages[age]}, {mean:.9g}, is above its bound of {bound:g}{advice}"
        )
    losses = np.vectorize(_loss)(table.values, table.cv, bound)
    year, fleet, age = np.unravel_index(losses.argmax(), losses.shape)
    if losses.max() > _NOTABLE_LOSS:
        place_of(int(year), int(fleet)).warn(
            f"the bound of {bound:g} cuts off much of the noise, as it does in AGEPRO: "
            f"the draws at age {ages[age]} average {losses.max():.0%} less than the mean given{advice}"
        )


def _loss(mean: float, cv: float, bound: float) -> float:
    """The share of a lognormal's mean that is lost by keeping only what is within a bound."""
    if not mean or not (sigma := math.sqrt(math.log1p(min(cv, 1e6) ** 2))):
        return 0.0
    distance = (math.log(bound) - math.log(mean)) / sigma
    return 1 - math.erfc((sigma / 2 - distance) / math.sqrt(2)) / math.erfc((-sigma / 2 - distance) / math.sqrt(2))
