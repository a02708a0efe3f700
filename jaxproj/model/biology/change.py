"""What a change to a stock's biology is."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj.errors import InputError, unknown
from jaxproj.model.axes import AXES, WEIGHTS, age_range, as_names, with_axes
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import AnyArray, is_traced
from jaxproj.numerics.printing import Printed

CHANGEABLE = (
    "natural_mortality",
    "weight",
    "spawning_weight",
    "catch_weight",
    "maturity",
    "selectivity",
    "retained_share",
    "spawn_time",
    "natural_spawn_time",
    "recruit_share",
)
"""A name's place here picks its random numbers, so new names go last."""
ALL_WEIGHTS = "all_weights"
_CELLS = AXES["selectivity"]

Arrays = dict[str, Any]
"""A year's arrays by name, each with the axes of a selectivity: of size 1 where the array has no such axis."""
Cellwise = Float[AnyArray, "#season #fleet #group #age"]


class Moment(NamedTuple):
    """The year for which a change is made."""

    stock: Stock
    """The stock before any change."""
    year: Int[Array, ""] | int
    earliest: int
    """The earliest value that `year` can take."""
    replicate: Int[Array, ""] | None = None
    """`None` for the biology that is expected, with nothing left to chance."""
    uniforms: Cellwise | None = None
    """The uniform deviates that the change asked for in `_chance`."""


class Chance(NamedTuple):
    """The uniform deviates that a change needs."""

    name: str
    """The array that they are for."""
    shape: tuple[int, ...]
    yearly: bool


class Change(Printed):
    """Revises some of a stock's arrays for one year. A stock's changes act in order, each on the result of the last."""

    @abc.abstractmethod
    def _apply(self, arrays: Arrays, moment: Moment) -> Arrays:
        """The arrays that this changes or adds, with their new values."""

    @property
    def years(self) -> tuple[int, ...]:
        """The years in which the change starts, steps or alters its slope. Its mean effect is constant after them."""
        return ()

    @property
    def _targets(self) -> tuple[str, ...]:
        """The names of the arrays that it sets."""
        cells = getattr(self, "cells", None)
        return () if cells is None else cells.names

    def _is_ramping(self, year: int) -> bool:
        """Whether a year lies on a slope between two of its `years`."""
        return False

    @property
    def _is_random(self) -> bool:
        """Whether it differs between the replicates of a member."""
        return False

    @property
    def _varies_every_year(self) -> bool:
        """Whether the biology goes on varying after the last of `years`."""
        return False

    def _chance(self, arrays: Arrays) -> Chance | None:
        """The deviates that the change needs, if it draws any."""
        return None

    def _check(self, arrays: Arrays, stock: Stock) -> None:
        """Refuse arrays, whose values are known, that it cannot act on."""

    def _padded(self, stock: Stock, ages: int) -> "Change":
        """This change, for the stock once it is padded to this many `ages`."""
        return self

    def _as_arguments(self) -> dict[str, Any]:
        arguments = super()._as_arguments()
        if not isinstance(cells := arguments.get("cells"), Cells):
            return arguments
        del arguments["cells"]
        of = cells.names[0] if len(cells.names) == 1 else cells.names
        return arguments | {"of": of, "fleets": cells.fleets, "groups": cells.groups, "ages": cells.ages}


class Cells(eqx.Module):
    """Some arrays, and the part of them that a change is for. `None` means all."""

    names: tuple[str, ...] = eqx.field(static=True)
    fleets: tuple[str, ...] | None = eqx.field(static=True)
    groups: tuple[str, ...] | None = eqx.field(static=True)
    ages: tuple[int, int] | None = eqx.field(static=True)

    def __init__(
        self,
        of: str | Sequence[str],
        fleets: Sequence[str] | None = None,
        groups: Sequence[str] | None = None,
        ages: tuple[int, int] | None = None,
    ) -> None:
        named = []
        for name in as_names("of", of):
            named += WEIGHTS if name == ALL_WEIGHTS else [name]
        self.names = as_names("of", named)
        self.fleets = None if fleets is None else as_names("fleets", fleets)
        self.groups = None if groups is None else as_names("groups", groups)
        self.ages = age_range(ages)

    def within(self, arrays: Arrays) -> Arrays:
        """The arrays that it names."""
        return {name: array_named(arrays, name) for name in self.names}

    def shape(self, arrays: Arrays) -> tuple[int, ...]:
        """The shape that the named arrays share, with a size of 1 for any axis that one of them lacks."""
        return tuple(map(min, zip(*(array.shape for array in self.within(arrays).values()), strict=True)))

    def shaped(self, values: Any, arrays: Arrays) -> Cellwise:
        """Give all four axes to `values`, which may leave some out as a `Stock`'s arguments may."""
        return as_cells(" and ".join(self.names), values, self.shape(arrays), self._axes)

    def revised(self, arrays: Arrays, stock: Stock, new: Mapping[str, Cellwise]) -> Arrays:
        """The named arrays, with the `new` values in these cells."""
        old, chosen = self.within(arrays), self._mask(stock, arrays)
        xp = array_library((old, new))
        new = {name: xp.broadcast_to(new[name], old[name].shape) for name in old}
        return new if chosen.all() else {name: xp.where(chosen, new[name], old[name]) for name in old}

    def padded(self, values: Any, stock: Stock, ages: int) -> Any:
        """Some of a change's values, for the stock once it is padded to this many `ages`."""
        return jax.tree.map(lambda x: with_more_ages(x, stock, ages), values) if "age" in self._axes else values

    @property
    def _axes(self) -> tuple[str, ...]:
        return tuple(axis for axis in _CELLS if all(axis in AXES.get(name, _CELLS) for name in self.names))

    def _mask(self, stock: Stock, arrays: Arrays) -> Bool[np.ndarray, "1 #fleet #group #age"]:
        if unknown_names := set(self.groups or ()) - set(stock.groups):
            raise InputError(unknown("group", min(unknown_names), stock.groups), field="groups")
        masks = {
            "fleet": stock.fleet_mask(self.fleets)[:, None, None] > 0,
            "group": np.isin(stock.groups, self.groups or stock.groups)[:, None],
            "age": stock.age_mask(self.ages) > 0,
        }
        chosen = np.ones((1, 1, 1, 1), bool)
        for axis, mask in masks.items():
            if getattr(self, f"{axis}s") is None:
                continue
            if axis not in self._axes or self.shape(arrays)[_CELLS.index(axis)] < mask.size:
                raise InputError(f"not all of {', '.join(self.names)} differ by {axis}", field=f"{axis}s")
            chosen = chosen & mask
        return chosen


def array_named(arrays: Arrays, name: str) -> Cellwise:
    if name in CHANGEABLE and name not in arrays:
        raise InputError(f"the stock has no {name} to change; give it one first", field="of")
    if name not in arrays:
        raise InputError(unknown("array", name, dict.fromkeys([*CHANGEABLE, ALL_WEIGHTS, *arrays])), field="of")
    return arrays[name]


def as_cells(name: str, values: Any, shape: tuple[int, ...], axes: Sequence[str] = _CELLS) -> Cellwise:
    """Give values, which have some `axes` or leave them out as a `Stock` allows, a `shape` of all four."""
    sizes = {axis: size for axis, size in zip(_CELLS, shape, strict=True) if axis in axes}
    return with_axes(name, values, sizes).reshape(shape)


def cell_shape(stock: Stock, axes: Sequence[str]) -> tuple[int, ...]:
    """The shape of a stock's selectivity, with a size of 1 for all but some `axes`."""
    return tuple(size if axis in axes else 1 for axis, size in zip(_CELLS, stock.selectivity.shape, strict=True))


def with_more_ages(values: Any, stock: Stock, ages: int) -> Any:
    """Values for the cells of a stock, with those of the last age repeated. Those for all ages alike stay so."""
    if not values.ndim or values.shape[-1] == 1:
        return values
    if len(stock.ages) == 1:  # so its age axis was left out
        values = values[..., None]
    return values[..., np.minimum(np.arange(ages), len(stock.ages) - 1)]


def array_library(tree: Any) -> Any:
    """`jax.numpy` if any leaf is traced, and otherwise NumPy, since each eager JAX operation costs a compilation."""
    return jnp if is_traced(tree) else np
