"""The axes of a stock's arrays, and giving them to values that leave some out."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxproj.errors import InputError
from jaxproj.numerics.arrays import is_traced, whole

AXES: Mapping[str, tuple[str, ...]] = {
    "numbers": ("group", "age"),
    "natural_mortality": ("season", "group", "age"),
    "weight": ("season", "group", "age"),
    "maturity": ("group", "age"),
    "spawning_weight": ("group", "age"),
    "selectivity": ("season", "fleet", "group", "age"),
    "catch_weight": ("season", "fleet", "group", "age"),
    "retained_share": ("season", "fleet", "group", "age"),
    "fleet_share": ("fleet",),
    "recruit_share": ("season", "group"),
    "season_length": ("season",),
    "movement": ("season", "group", "origin", "age"),
    "female_share": (),
    "spawn_time": ("group", "age"),
    "max_harvest_rate": (),
    "past_ssb": ("lag",),
    "past_season_ssb": ("lag",),
    "natural_spawn_time": ("group", "age"),
}
FROM_WEIGHT = ("spawning_weight", "catch_weight")
"""The arrays that follow `weight` unless they are given."""
WEIGHTS = ("weight", *FROM_WEIGHT)
SPAWN_TIMES = ("spawn_time", "natural_spawn_time")
"""The arrays that have no axes if they are given as one number."""


def axes_of(stock: Any, name: str) -> tuple[str, ...]:
    """The axes of one of a stock's arrays, apart from any of members."""
    is_one_number = name in SPAWN_TIMES and np.ndim(getattr(stock, name)) <= np.ndim(stock.female_share)
    return () if is_one_number else AXES[name]


def with_axes(name: str, array: Any, sizes: Mapping[str, int]) -> Any:
    """Broadcast `array`, which has the last of the axes in `sizes`. It may leave out all those of size 1."""
    xp = jnp if is_traced(array) else np
    shape = tuple(sizes.values())
    present = {axis: size for axis, size in sizes.items() if size > 1}
    try:
        if array.ndim == len(shape) or array.ndim > len(present):
            return xp.broadcast_to(array, shape)
        return xp.broadcast_to(array, tuple(present.values()) or (1,)).reshape(shape)
    except ValueError:
        expected = " x ".join(f"{size} {axis}s" for axis, size in present.items()) or "one number"
        raise InputError(f"expected {expected}, got shape {array.shape}", field=name) from None


def as_names(field: str, names: Iterable[str]) -> tuple[str, ...]:
    """Check one name, or a list of distinct ones."""
    names = (names,) if isinstance(names, str) else tuple(str(name) for name in names)
    if not names or len(set(names)) < len(names):
        raise InputError(f"expected one or more distinct names, got {names}", field=field)
    return names


def age_range(ages: tuple[int, int] | None, field: str = "ages") -> tuple[int, int] | None:
    """A first and a last age, or `None` for all."""
    if ages is not None and np.shape(ages) != (2,):
        raise InputError(f"expected a first and a last age, got {ages!r:.60}", field=field)
    return None if ages is None else (whole(field, ages[0]), whole(field, ages[1]))
