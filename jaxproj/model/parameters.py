"""Parameters of rules and recruitment models, which may differ by member or change by year."""

import bisect
from collections.abc import Mapping
from typing import Any, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxproj import limits
from jaxproj.errors import InputError
from jaxproj.model.members import ByMember, plain
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Numbers, checked, is_traced, to_jax, whole
from jaxproj.numerics.printing import Printed

T = TypeVar("T")


def parameter(name: str, value: Numbers, *, ndim: int | None = 0, **bounds: Any) -> Any:
    """Check a parameter with `ndim` axes, which `by_member` may wrap. `bounds` are those of `checked`."""
    by_member = isinstance(value, ByMember)
    array = checked(name, plain(value), **bounds)
    axes = array.ndim - 1 if by_member else array.ndim
    if ndim is not None and axes != ndim:
        expected = "one number" if ndim == 0 else f"{ndim} axes"
        hint = "; for one value a member, wrap it in by_member" if axes == ndim + 1 else ""
        raise InputError(f"expected {expected}, got shape {array.shape}{hint}", field=name)
    return ByMember(to_jax(array)) if by_member else to_jax(array)


def whole_years(name: str, value: Numbers, *, ndim: int = 0) -> Any:
    """Check a `parameter` that holds calendar years. They are kept as integers, which have no derivatives."""
    years = plain(parameter(name, value, ndim=ndim, lower=-1e6, upper=1e6))
    if not is_traced(years):
        years = np.asarray(years)
        if (years % 1).any():
            raise InputError("expected whole years", field=name)
    years = to_jax(years.astype(int))
    return ByMember(years) if isinstance(value, ByMember) else years


def optional(name: str, value: Numbers, **bounds: Any) -> Any:
    """A `parameter` that does nothing at zero. A plain 0 becomes `None`, so that the program leaves its work out."""
    return None if isinstance(value, int | float) and value == 0 else parameter(name, value, **bounds)


def years_of(name: str, value: int, *, lower: int) -> int:
    """Check a number of years."""
    years = whole(name, value, lower=lower)
    if years > limits.YEARS:
        raise InputError(f"expected at most {limits.YEARS}, got {years}", field=name)
    return years


def by_year(name: str, entries: Mapping[int, T]) -> tuple[tuple[int, ...], tuple[T, ...]]:
    """The years of a mapping in order, and its values."""
    if not isinstance(entries, Mapping) or not entries:
        raise InputError("expected a mapping from years to values", field=name)
    ordered = sorted(((whole(name, year), value) for year, value in entries.items()), key=lambda item: item[0])
    return tuple(year for year, _ in ordered), tuple(value for _, value in ordered)


def check_start(starts: tuple[int, ...], since: int) -> None:
    """Refuse a schedule that says nothing about the first year in which it is used."""
    if starts[0] > since:
        raise InputError(f"a schedule starts in {starts[0]}, which leaves out the first year, {since}")


def period(starts: tuple[int, ...], year: Int[Array, ""]) -> Int[Array, ""]:
    """The index of the period that holds `year`, where each runs from its start to the next."""
    return jnp.sum(year >= np.array(starts[1:], dtype=int))


def periods_in(starts: tuple[int, ...], year: Year) -> range:
    """The periods in which `year` may fall."""
    check_start(starts, year.since)
    first, last = (max(end, year.since) for end in year.span or (year.since, starts[-1]))
    return range(bisect.bisect_right(starts, first) - 1, bisect.bisect_right(starts, last))


class Yearly(Printed):
    """A parameter given as one value, or as a mapping from years to the value that holds from then on."""

    values: tuple[Float[Array, "..."], ...]
    starts: tuple[int, ...] | None = eqx.field(static=True)

    def __init__(self, name: str, value: Numbers | Mapping[int, Numbers], **checks: Any) -> None:
        if isinstance(value, Mapping):
            self.starts, values = by_year(name, value)
        else:
            self.starts, values = None, (value,)
        self.values = tuple(parameter(name, value, **checks) for value in values)

    def _as_written(self) -> Any:
        return self.values[0] if self.starts is None else dict(zip(self.starts, self.values, strict=True))

    def at(self, year: Year) -> Float[Array, "..."]:
        """The value in a rule's `year`. It is looked up in the program only if the loop spans several periods."""
        if self.starts is None:
            return self.values[0]
        if len(periods := periods_in(self.starts, year)) == 1 and year.span is not None:
            return self.values[periods[0]]
        return self.on(year.year)

    def on(self, year: Int[Array, ""]) -> Float[Array, "..."]:
        """The value in a traced calendar year."""
        return self.values[0] if self.starts is None else jnp.stack(self.values)[period(self.starts, year)]

    def in_year(self, year: int) -> Float[Array, "..."]:
        """The value in a known year, or the first value before that starts."""
        return self.values[0 if self.starts is None else max(bisect.bisect_right(self.starts, year) - 1, 0)]

    def constant_from(self, first_year: int) -> int:
        """The year from which the value no longer changes."""
        return first_year if self.starts is None else max(first_year, self.starts[-1])
