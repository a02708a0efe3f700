"""Biology that follows a path by year."""

import abc
from collections.abc import Mapping, Sequence

import equinox as eqx
import numpy as np

from jaxproj.errors import InputError
from jaxproj.model.biology.change import Arrays, Cells, Cellwise, Change, Moment, array_library
from jaxproj.model.parameters import Yearly
from jaxproj.model.stock import MATURITY_TWICE, Stock
from jaxproj.numerics.arrays import Numbers


class _ByYear(Change):
    cells: Cells
    values: Yearly
    ramp: bool = eqx.field(static=True)

    def __init__(
        self,
        of: str | Sequence[str],
        values: Numbers | Mapping[int, Numbers],
        *,
        ramp: bool = False,
        fleets: Sequence[str] | None = None,
        groups: Sequence[str] | None = None,
        ages: tuple[int, int] | None = None,
    ) -> None:
        self.cells, self.values = Cells(of, fleets, groups, ages), Yearly("values", values, ndim=None)
        self.ramp = bool(ramp)
        if ramp and len(self.years) < 2:
            raise InputError("needs values for two years or more to run between", field="ramp")

    @property
    def years(self) -> tuple[int, ...]:
        return self.values.starts or ()

    def _is_ramping(self, year: int) -> bool:
        return self.ramp and self.years[0] < year < self.years[-1]

    def _apply(self, arrays: Arrays, moment: Moment) -> Arrays:
        old, value = self.cells.within(arrays), self._value(arrays, moment)
        new = {name: self._combined(array, value) for name, array in old.items()}
        if self.years and moment.earliest < self.years[0]:
            where = array_library((new, old, moment.year)).where
            new = {name: where(moment.year < self.years[0], old[name], new[name]) for name in old}
        return self.cells.revised(arrays, moment.stock, new)

    def _padded(self, stock: Stock, ages: int) -> Change:
        return self.cells.padded(self, stock, ages)

    @abc.abstractmethod
    def _combined(self, old: Cellwise, value: Cellwise) -> Cellwise: ...

    def _value(self, arrays: Arrays, moment: Moment) -> Cellwise:
        """The path's value in the moment's year, or its first value before it starts."""
        if len(self.years) < 2 or moment.earliest >= self.years[-1]:
            return self.cells.shaped(self.values.values[-1], arrays)
        xp = array_library((self.values, moment.year))
        table = xp.stack([self.cells.shaped(x, arrays) for x in self.values.values])
        years = xp.asarray(self.years)
        period = xp.sum(moment.year >= np.array(self.years[1:]))
        if not self.ramp:
            return table[period]
        period = xp.minimum(period, len(years) - 2)
        share = xp.clip((moment.year - years[period]).astype(float) / (years[period + 1] - years[period]), 0.0, 1.0)
        return (1 - share) * table[period] + share * table[period + 1]


class Path(_ByYear):
    """Give an array other values, by year. Before the first year that is listed, it keeps its own.

    Args:
        of: One or more of `natural_mortality`, `weight`, `spawning_weight`, `catch_weight`, `maturity`, `selectivity`,
            `retained_share`, `recruit_share`, `spawn_time` and `natural_spawn_time`. `all_weights` stands for the
            three weights. A `spawning_weight` or `catch_weight` that the stock was not given also follows `weight`.
        values: A mapping from years to the values that hold from then on, or the values of every year.
            They are shaped as for a `Stock`.
        ramp: Move in a straight line from each year that is listed to the next.
        fleets: Change only these fleets.
        groups: Change only these groups.
        ages: Change only the ages from a first to a last.

    >>> rising = Path("natural_mortality", {2025: 0.2, 2035: 0.3}, ramp=True)
    """

    __init__ = _ByYear.__init__  # or else type checkers take the fields for its arguments

    def _apply(self, arrays: Arrays, moment: Moment) -> Arrays:
        if moment.stock.maturity_in_weight and "maturity" in self.cells.names:
            raise InputError(MATURITY_TWICE, field="maturity")
        return super()._apply(arrays, moment)

    def _combined(self, old: Cellwise, value: Cellwise) -> Cellwise:
        return value


class Scale(_ByYear):
    """Multiply an array by `values`, by year. The arguments are those of `Path`.

    >>> slower_growth = Scale("all_weights", {2025: 1.0, 2040: 0.85}, ramp=True)
    """

    __init__ = _ByYear.__init__  # or else type checkers take the fields for its arguments

    def _combined(self, old: Cellwise, value: Cellwise) -> Cellwise:
        return old * value
