"""An AGEPRO file's biology, as a stock and the changes that each projection makes to it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxproj.errors import InputError
from jaxproj.formats.agepro.input_file import AgeproInput
from jaxproj.formats.agepro.tables import BY_FLEET, TABLES, WEIGHTS, Copied, Drawn, Means
from jaxproj.model.axes import SPAWN_TIMES
from jaxproj.model.biology.change import Change
from jaxproj.model.biology.links import Copy, Discards, Extra, PeakAtOne
from jaxproj.model.biology.noise import Draws, Noise
from jaxproj.model.biology.paths import Path
from jaxproj.model.biology.yearly import vary
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import ratio

MEAN_WEIGHT, LANDED_WEIGHT = "mean_weight", "landed_weight"
DISCARD_SHARE, DISCARD_WEIGHT = "discard_share", "discard_weight"
_EXTRAS = {"MEAN_WEIGHT": MEAN_WEIGHT, "DISCARD": DISCARD_SHARE, "DISC_WEIGHT": DISCARD_WEIGHT}
_ARRAYS = _EXTRAS | {
    "STOCK_WEIGHT": "weight",
    "SSB_WEIGHT": "spawning_weight",
    "CATCH_WEIGHT": "catch_weight",
    "NATMORT": "natural_mortality",
    "MATURITY": "maturity",
    "FISHERY": "selectivity",
}
_KG_PER_TONNE = 1000

ByAge = Float[np.ndarray, "*fleet age"]


def stock_of(file: AgeproInput, trajectories: range) -> Stock:
    """The stock of the first bootstrap, in fish and tonnes. Its own arrays are the first year's means.

    Args:
        trajectories: AGEPRO's trajectories that its replicates stand for, which pick the rows of any files of draws.
    """
    general, means = file.general, {_ARRAYS[key]: _first_means(file, key) for key in file.tables}
    arguments: dict[str, Any] = {name: values for name, values in means.items() if name not in _EXTRAS.values()}
    arguments["selectivity"] = ratio(means["selectivity"], means["selectivity"].max(axis=-1, keepdims=True))
    if general.has_discards:
        landed = (1 - means[DISCARD_SHARE]) * means["catch_weight"]
        arguments["catch_weight"] = landed + means[DISCARD_SHARE] * means[DISCARD_WEIGHT]
        arguments["retained_share"] = ratio(landed, arguments["catch_weight"], 1.0)
    # The shares of F and of M before spawning. Where they are equal, `spawn_time` alone serves both.
    times = file.before_spawning[:1] if np.array_equal(*file.before_spawning) else file.before_spawning
    arguments |= {name: row[0] for name, row in zip(SPAWN_TIMES, times, strict=False)}
    try:
        stock = Stock(
            **arguments,
            numbers=file.numbers[0],
            fleet_share=fleet_shares(file),
            fleets=[f"fleet {number + 1}" for number in range(general.fleets)],
            recruit_lag=min(general.ages[0], 1),
            first_age=general.ages[0],
            first_year=general.years[0],
        )
        paths = [_path(file, name, row) for name, row in zip(SPAWN_TIMES, times, strict=False) if np.ptp(row)]
        return vary(stock, *_changes(file, means, arguments, trajectories), *paths)
    except InputError as error:
        raise InputError(error.problem, file=file.path, field=error.field) from None


def drawn_values(file: AgeproInput, trajectories: int) -> int:
    """How many numbers `stock_of` takes from the files of draws, for so many trajectories."""
    total = 0
    for table in file.tables.values():
        if isinstance(table, Drawn):
            years = len(file.general.years) if table.by_year else 1
            total += min(trajectories, _cycle_length(table, years)) * years * table.rows[0].size
    return total


def fleet_shares(file: AgeproInput) -> Float[np.ndarray, " fleet"]:
    """The fleets' shares of F in the first year that is fished at some F. They are equal if there is none."""
    fished = file.harvest.amounts[(file.harvest.kinds == 0) & file.harvest.amounts.any(axis=1)]
    return fished[0] / fished[0].sum() if len(fished) else np.full(file.general.fleets, 1 / file.general.fleets)


def _changes(
    file: AgeproInput, means: dict[str, ByAge], arguments: dict[str, Any], trajectories: range
) -> Iterator[Change]:
    for keyword in (keyword for keyword in TABLES if keyword in file.tables):
        name, table = _ARRAYS[keyword], file.tables[keyword]
        if keyword in _EXTRAS:
            yield Extra(name, means[name], by_fleet=keyword in BY_FLEET)
        if isinstance(table, Copied):
            yield Copy(name, source=_ARRAYS[table.source])
        elif isinstance(table, Drawn):
            rows = _rows(table, trajectories, len(file.general.years))
            yield Draws(name, _for_stock(keyword, table.rows[rows]))
        else:
            values = _for_stock(keyword, table.values)
            if (values != arguments.get(name, means[name])).any():
                yield _path(file, name, values)
            if table.cv.any():
                yield _noise(file, keyword, table)
    yield PeakAtOne()
    if file.general.has_discards:
        yield Extra(LANDED_WEIGHT, by_fleet=True)
        yield Copy(LANDED_WEIGHT, source="catch_weight")
        yield Discards(DISCARD_SHARE, DISCARD_WEIGHT)


def _path(file: AgeproInput, name: str, by_year: Float[np.ndarray, "#year ..."]) -> Path:
    changed = [
        0,
        *(position for position in range(1, len(by_year)) if (by_year[position] != by_year[position - 1]).any()),
    ]
    return Path(name, {file.general.years[position]: by_year[position] for position in changed})


def _noise(file: AgeproInput, keyword: str, table: Means) -> Noise:
    return Noise(
        _ARRAYS[keyword],
        cv=table.cv if len(table.cv) > 1 else table.cv[0],
        each="year" if table.by_year else "replicate",
        by=("fleet", "age") if keyword in BY_FLEET else "age",
        upper=file.bounds.of(keyword) / _unit(keyword),
    )


def _rows(table: Drawn, trajectories: range, years: int) -> Int[np.ndarray, "replicate #year"]:
    """The rows that each trajectory takes, as far as the first trajectory that repeats them."""
    years = years if table.by_year else 1
    distinct = np.array(trajectories[: _cycle_length(table, years)])
    return (distinct[:, None] * years + np.arange(years)) % len(table.rows)


def _cycle_length(table: Drawn, rows_each: int) -> int:
    """After how many trajectories the rows repeat, if each trajectory takes `rows_each`."""
    return len(table.rows) // math.gcd(len(table.rows), rows_each)


def _first_means(file: AgeproInput, keyword: str) -> ByAge:
    if isinstance(table := file.tables[keyword], Copied):
        return _first_means(file, table.source)
    return _for_stock(keyword, table.rows.mean(axis=0) if isinstance(table, Drawn) else table.values[0])


def _for_stock(keyword: str, values: Float[np.ndarray, "*row fleet age"]) -> np.ndarray:
    """A table's values in the unit and shape that a `Stock` takes."""
    return (values if values.shape[-2] > 1 else values[..., 0, :]) / _unit(keyword)


def _unit(keyword: str) -> float:
    return _KG_PER_TONNE if keyword in WEIGHTS else 1
