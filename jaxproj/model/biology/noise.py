"""Biology that differs between replicates."""

from collections.abc import Sequence
from typing import Literal, get_args

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxproj.errors import InputError, unknown
from jaxproj.model.axes import AXES, SPAWN_TIMES, axes_of
from jaxproj.model.biology.change import Arrays, Cells, Cellwise, Chance, Change, Moment
from jaxproj.model.members import ByMember, plain
from jaxproj.model.parameters import parameter
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, Scalar, is_traced
from jaxproj.numerics.draws import lognormal_quantile

Each = Literal["year", "replicate"]
_SHARES = ("retained_share", *SPAWN_TIMES)


class Noise(Change):
    """Multiply an array by a lognormal error with mean 1. Arrays that are named together share their errors.

    Args:
        of: As for `Path`.
        cv: The error's coefficient of variation: one number, or values shaped as for a `Stock`.
        each: Draw afresh in each `"year"`, or once for each `"replicate"`.
        by: Any of `"season"`, `"fleet"`, `"group"` and `"age"`, along which the errors are independent.
            By default all cells share one.
        upper: Draw only values up to this. The distribution is truncated, which lowers its mean.
            A value that earlier noise has put above it starts from the bound.
        fleets: Change only these fleets.
        groups: Change only these groups.
        ages: Change only the ages from a first to a last.

    >>> good_and_bad_years = Noise("all_weights", cv=0.1)
    >>> uncertain = Noise("natural_mortality", cv=0.2, each="replicate")
    """

    cells: Cells
    cv: Float[Array, "..."]
    upper: Scalar | None
    each: Each = eqx.field(static=True)
    by: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        of: str | Sequence[str],
        *,
        cv: Numbers,
        each: Each = "year",
        by: str | Sequence[str] = (),
        upper: Numbers | None = None,
        fleets: Sequence[str] | None = None,
        groups: Sequence[str] | None = None,
        ages: tuple[int, int] | None = None,
    ) -> None:
        self.cells, self.cv = Cells(of, fleets, groups, ages), parameter("cv", cv, ndim=None)
        self.each = each
        self.by = (by,) if isinstance(by, str) else tuple(by)
        if each not in get_args(Each):
            raise InputError(unknown("value", each, get_args(Each)), field="each")
        for axis in self.by:
            if axis not in AXES["selectivity"]:
                raise InputError(unknown("axis", axis, AXES["selectivity"]), field="by")
            if lacking := [name for name in self.cells.names if axis not in AXES.get(name, (axis,))]:
                raise InputError(f"{lacking[0]} does not differ by {axis}", field="by")
        shares = [name for name in self.cells.names if name in _SHARES]
        if shares and upper is None:
            raise InputError(f"{shares[0]} is a share, so its noise needs a bound of at most 1", field="upper")
        self.upper = None if upper is None else parameter("upper", upper, positive=True, upper=1 if shares else np.inf)

    @property
    def _is_random(self) -> bool:
        return True

    @property
    def _varies_every_year(self) -> bool:
        return self.each == "year"

    def _chance(self, arrays: Arrays) -> Chance:
        sizes = zip(AXES["selectivity"], self.cells.shape(arrays), strict=True)
        shape = tuple(size if axis in self.by else 1 for axis, size in sizes)
        return Chance(self.cells.names[0], shape, self._varies_every_year)

    def _apply(self, arrays: Arrays, moment: Moment) -> Arrays:
        cv, means = self.cells.shaped(self.cv, arrays), self.cells.within(arrays)
        cv = cv if self.cv.ndim else self.cv  # so that an error which all cells share is worked out once
        if (uniforms := moment.uniforms) is None:
            return self.cells.revised(arrays, moment.stock, means)

        def drawn(mean: Cellwise) -> Cellwise:
            if self.upper is None:
                return mean * lognormal_quantile(uniforms, cv)
            mean = jnp.where(mean > self.upper, self.upper, mean)  # only an earlier change's noise can put it there
            return mean * lognormal_quantile(uniforms, cv, self.upper / jnp.where(mean > 0, mean, self.upper))

        return self.cells.revised(arrays, moment.stock, {name: drawn(mean) for name, mean in means.items()})

    def _check(self, arrays: Arrays, stock: Stock) -> None:
        if self.by and (
            alike := [name for name in self.cells.names if name in SPAWN_TIMES and not axes_of(stock, name)]
        ):
            raise InputError(f"{alike[0]} does not differ by {self.by[0]}", field="by")
        if self.upper is None or is_traced(self.upper):
            return
        chosen = self.cells.revised({name: 0 * x for name, x in arrays.items()}, stock, arrays)
        for name, means in chosen.items():
            if means.max() > self.upper:
                raise InputError(f"{name} reaches {means.max():g}, above its bound of {self.upper:g}", field="upper")

    def _padded(self, stock: Stock, ages: int) -> Change:
        return eqx.tree_at(lambda noise: noise.cv, self, self.cells.padded(self.cv, stock, ages))


class Draws(Change):
    """Give an array values that were drawn elsewhere.

    Args:
        values: By replicate, by year from the stock's first, and then shaped as for a `Stock`.
            The replicates start again when they run out, and the last year holds from then on.
    """

    cells: Cells
    values: Float[Array, "replicate year ..."]

    def __init__(self, of: str | Sequence[str], values: Numbers) -> None:
        self.cells, self.values = Cells(of), parameter("values", values, ndim=None)
        shape = plain(self.values).shape[1:] if isinstance(self.values, ByMember) else self.values.shape
        if len(shape) < 3 or 0 in shape:
            raise InputError(f"expected values by replicate, year and age, got shape {shape}", field="values")

    @property
    def _is_random(self) -> bool:
        return True

    @property
    def _varies_every_year(self) -> bool:
        return self.values.shape[1] > 1

    def _apply(self, arrays: Arrays, moment: Moment) -> Arrays:
        if moment.replicate is None:
            values = self.values.mean(axis=0)[_year_index(moment, self.values.shape[1])]
        else:
            values = jnp.asarray(self.values)[
                moment.replicate % len(self.values), _year_index(moment, self.values.shape[1])
            ]
        values = self.cells.shaped(values, arrays)
        return self.cells.revised(arrays, moment.stock, dict.fromkeys(self.cells.names, values))

    def _padded(self, stock: Stock, ages: int) -> Change:
        return eqx.tree_at(lambda draws: draws.values, self, self.cells.padded(self.values, stock, ages))


def _year_index(moment: Moment, years: int) -> Array | int:
    """The moment's row in a table of this many `years` from the stock's first. The last row holds from then on."""
    if years == 1:
        return 0
    elapsed = moment.year - moment.stock.first_year
    return min(max(elapsed, 0), years - 1) if isinstance(elapsed, int) else jnp.clip(elapsed, 0, years - 1)
