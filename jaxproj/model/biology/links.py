"""Arrays that are worked out from others, after those have had their paths and noise."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxproj.errors import InputError, unknown
from jaxproj.model.axes import AXES
from jaxproj.model.biology.change import (
    ALL_WEIGHTS,
    Arrays,
    Cells,
    Change,
    Moment,
    array_library,
    array_named,
    as_cells,
    cell_shape,
    with_more_ages,
)
from jaxproj.model.parameters import parameter
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import AnyArray, Numbers


class Extra(Change):
    """Add an array that a `Stock` does not have, for later changes to act on and for `extra` to read.

    Args:
        by_fleet: Whether it is shaped as a selectivity, and not as a weight.
    """

    values: Float[Array, "..."]
    name: str = eqx.field(static=True)
    by_fleet: bool = eqx.field(static=True)

    def __init__(self, name: str, values: Numbers = 0.0, *, by_fleet: bool = False) -> None:
        if name in (*AXES, ALL_WEIGHTS):
            raise InputError(f"{name!r} is taken", field="name")
        self.name, self.values, self.by_fleet = name, parameter(name, values, ndim=None), by_fleet

    def _apply(self, arrays: Arrays, moment: Moment) -> Arrays:
        shape = cell_shape(moment.stock, AXES["selectivity" if self.by_fleet else "weight"])
        return {self.name: as_cells(self.name, self.values, shape)}

    def _padded(self, stock: Stock, ages: int) -> Change:
        return eqx.tree_at(lambda extra: extra.values, self, with_more_ages(self.values, stock, ages))


def extra(stock: Stock, name: str) -> Float[Array, "season #fleet group age"]:
    """An `Extra` array of one year's stock, such as that of an outcome."""
    extras = {change.name: change.values for change in stock.changes if isinstance(change, Extra)}
    if name not in extras:
        raise InputError(unknown("extra array", name, extras))
    return extras[name]


class Copy(Change):
    """Give an array the values that the `source` has at this point."""

    cells: Cells
    source: str = eqx.field(static=True)

    def __init__(self, of: str, *, source: str) -> None:
        self.cells, self.source = Cells(of), source

    def _apply(self, arrays: Arrays, moment: Moment) -> Arrays:
        values, shape = array_named(arrays, self.source), self.cells.shape(arrays)
        if any(source_size > size for source_size, size in zip(values.shape, shape, strict=True)):
            raise InputError(f"{self.source} has an axis that {self.cells.names[0]} lacks", field="source")
        return self.cells.revised(arrays, moment.stock, dict.fromkeys(self.cells.names, values))


class PeakAtOne(Change):
    """Divide each fleet's selectivity by its largest value. One that is zero throughout stays so."""

    def _apply(self, arrays: Arrays, moment: Moment) -> Arrays:
        selectivity, stock = arrays["selectivity"], moment.stock
        xp = array_library((selectivity, stock.last_age))
        unpadded = selectivity
        if stock.last_age is not None:
            unpadded = xp.where(np.array(stock.ages) <= stock.last_age, selectivity, 0.0)
        peak = unpadded.max(axis=(0, 2, 3), keepdims=True)
        return {"selectivity": selectivity / xp.where(peak > 0, peak, 1.0)}


class Discards(Change):
    """Discard a `share` of each fleet's fish, which have a `weight` of their own. Both name `Extra` arrays.

    Until this change, `catch_weight` is the weight of the fish that are landed. After it, it is the mean over
    all that die, and `retained_share` is the share of that weight which is landed.
    """

    share: str = eqx.field(static=True)
    weight: str = eqx.field(static=True)

    @property
    def _targets(self) -> tuple[str, ...]:
        return "catch_weight", "retained_share"

    def _apply(self, arrays: Arrays, moment: Moment) -> Arrays:
        share = array_named(arrays, self.share)
        landed = (1 - share) * arrays["catch_weight"]
        return split_catch(landed + share * array_named(arrays, self.weight), landed)


class Landings(Change):
    """Land a `share` of the fish that die, at a `weight` of their own. Both name `Extra` arrays."""

    share: str = eqx.field(static=True)
    weight: str = eqx.field(static=True)

    @property
    def _targets(self) -> tuple[str, ...]:
        return "catch_weight", "retained_share"

    def _apply(self, arrays: Arrays, moment: Moment) -> Arrays:
        landed = array_named(arrays, self.share) * array_named(arrays, self.weight)
        return split_catch(arrays["catch_weight"], landed)


def split_catch(dead: AnyArray, landed: AnyArray) -> Arrays:
    """A `catch_weight` and a `retained_share`, from the weights that die and are landed for each fish caught.

    The two come from different samples, and so the landings can outweigh the catch. Nothing is then discarded.
    """
    where = array_library((dead, landed)).where
    dead = where(landed > dead, landed, dead)
    return {"catch_weight": dead, "retained_share": where(dead > 0, landed / where(dead > 0, dead, 1.0), 1.0)}
