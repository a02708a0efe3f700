"""Biology that is picked at random from that of some past years."""

from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxproj.errors import InputError
from jaxproj.model.biology.change import Arrays, Cells, Chance, Change, Moment, array_library
from jaxproj.model.members import ByMember, plain
from jaxproj.model.parameters import parameter
from jaxproj.model.stock import MATURITY_TWICE, UPPER_BOUNDS, Stock
from jaxproj.numerics.arrays import AnyArray, Numbers


class Resample(Change):
    """In each replicate and year, pick one row of some tables, and give each array its values in that row.

    Arrays that are to be picked independently go in separate changes. Only the shape of a `selectivity` is picked:
    it is scaled to the stock's own mean F, or Fbar. `resampled` makes these changes from an assessment's past.

    Args:
        tables: For each array that `Path` could name, a list of its values. Each is shaped as for a `Stock`.

    >>> good_and_bad_years = Resample({"natural_mortality": [0.15, 0.3], "weight": [[1, 2, 4], [1, 1.8, 3]]})
    """

    tables: dict[str, Float[Array, "row ..."]]
    rows: int = eqx.field(static=True, repr=False)

    def __init__(self, tables: Mapping[str, Numbers]) -> None:
        if not isinstance(tables, Mapping) or not tables:
            raise InputError("expected a list of values for each array, by its name", field="tables")
        self.tables = {
            name: parameter(name, tables[name], ndim=None, upper=UPPER_BOUNDS.get(name, np.inf))
            for name in sorted(tables)
        }
        lengths = {plain(x).shape[1:2] if isinstance(x, ByMember) else x.shape[:1] for x in self.tables.values()}
        if len(lengths) > 1 or lengths & {(), (0,)}:
            raise InputError("expected a list for each array, all of one length", field="tables")
        (self.rows,) = lengths.pop()

    @property
    def _targets(self) -> tuple[str, ...]:
        return tuple(self.tables)

    @property
    def _is_random(self) -> bool:
        return self.rows > 1

    @property
    def _varies_every_year(self) -> bool:
        return self.rows > 1

    def _chance(self, arrays: Arrays) -> Chance | None:
        return Chance(self._targets[0], (1, 1, 1, 1), yearly=True) if self._is_random else None

    def _apply(self, arrays: Arrays, moment: Moment) -> Arrays:
        if moment.stock.maturity_in_weight and "maturity" in self.tables:
            raise InputError(MATURITY_TWICE, field="maturity")
        picked = {}
        for name, values in self.tables.items():
            table = _shaped(name, values, arrays)
            if name == "selectivity":
                levels = _levels(table, moment.stock)
                table = table / (levels + (levels == 0))
            if moment.uniforms is None:
                picked[name] = table.mean(axis=0)
            else:
                row = (moment.uniforms.reshape(()) * self.rows).astype(int)
                picked[name] = jnp.asarray(table).at[row].get(mode="clip")
        if "selectivity" in picked:
            picked["selectivity"] = picked["selectivity"] * _levels(arrays["selectivity"][None], moment.stock)[0]
        return picked

    def _padded(self, stock: Stock, ages: int) -> Change:
        def padded(name: str, table: Array) -> Array:
            return table if table.ndim == 1 else Cells(name).padded(table, stock, ages)

        return Resample({name: padded(name, table) for name, table in self.tables.items()})


def _shaped(name: str, table: Float[AnyArray, "row ..."], arrays: Arrays) -> Float[AnyArray, "row ..."]:
    """A table in which each row has all four axes."""
    cells = Cells(name)
    if array_library(table) is np:
        return np.stack([cells.shaped(row, arrays) for row in np.asarray(table)])
    return jax.vmap(lambda row: cells.shaped(row, arrays))(table)


def _levels(selectivity: Float[AnyArray, "row season fleet group age"], stock: Stock) -> Float[AnyArray, "row 1 1 1 1"]:
    """Each row's F at age, summed over the ages of Fbar or else all ages."""
    counted = stock.age_mask(stock.fbar_ages) * (stock.below_plus_group >= 0)
    weights = stock.season_length[:, None, None, None] * stock.fleet_share[:, None, None] * counted
    return (selectivity * weights).sum(axis=(1, 2, 3, 4), keepdims=True)
