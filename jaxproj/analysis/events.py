"""Events: measures against levels, over a window of years."""

import abc
import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxproj.errors import InputError, unknown
from jaxproj.model.measure_names import check_measure, is_f_ratio, is_fbar, less_is_better
from jaxproj.model.parameters import parameter
from jaxproj.model.result import Projection
from jaxproj.numerics.arrays import AnyArray, Numbers, Scalar, is_traced, lowest, whole
from jaxproj.numerics.printing import Printed, brief
from jaxproj.numerics.roots import default_tolerance

T = TypeVar("T")
Measured = Mapping[str, Any] | Projection
Window = int | tuple[int, int] | None

BY_YEAR = ("mean_yearly", "max_yearly")
_WHEN = ("once", "median", *BY_YEAR)
_TIE = 20  # a margin in solver tolerances, so that fishing at a solved reference point does not count as past it


class Event(Printed):
    """Something that happens or not in each replicate. See `Below`, `Above`, `AllOf`, `AnyOf`, `NoneOf`, `Green`."""

    years: tuple[int, int] | None = eqx.field(static=True)
    when: str | float = eqx.field(static=True)

    @property
    @abc.abstractmethod
    def measures(self) -> tuple[str, ...]:
        """The names of the measures that it reads."""

    @abc.abstractmethod
    def yearly_margins(self, series: Measured, first_year: int) -> Float[Array, "*path year"]:
        """How far each year is from the event, as a share of the threshold. It happens where that is negative."""

    @property
    def has_window(self) -> bool:
        """Whether it sets its own `years` or `when`."""
        return self.years is not None or self.when != "once"

    def margins(self, series: Measured, first_year: int) -> Float[Array, "*path test"]:
        """The margins in the window. The last axis is years if `when` is a yearly risk, and else has length 1."""
        margins = window(self.yearly_margins(series, first_year), self.years, first_year)
        if self.when in BY_YEAR:
            return margins
        if self.when == "once":
            return lowest(margins)[..., None]
        share = 0.5 if isinstance(self.when, str) else self.when  # the only name left is "median"
        return jnp.quantile(margins, share, axis=-1, keepdims=True)

    def share(
        self, below: Float[Array, "member replicate test"], weights: Float[Array, " member"]
    ) -> tuple[Scalar, Scalar]:
        """The probability and its standard error, from whether each path's margin is `below` zero in each test."""
        if self.when == "max_yearly":
            worst = jnp.argmax(jnp.sum(weights[:, None] * below.mean(axis=1), axis=0))
            return weighted_mean(below[..., worst], weights)
        return weighted_mean(below.mean(axis=-1), weights)


class Crossing(Event):
    """A measure on one side of a threshold."""

    threshold: Scalar
    quantity: str = eqx.field(static=True)

    def __init__(
        self, threshold: Numbers, *, quantity: str = "ssb", years: Window = None, when: str | float = "once"
    ) -> None:
        self.quantity = check_measure(quantity)
        self.years, self.when = _checked_window(years, when)
        self.threshold = parameter("threshold", threshold, positive=True, upper=1.0 if quantity == "spr" else np.inf)

    @property
    def measures(self) -> tuple[str, ...]:
        return (self.quantity,)

    @property
    def level(self) -> Scalar:
        """The value that the measure must pass: the threshold, moved by a tie margin if the measure is solved for."""
        is_solved = is_f_ratio(self.quantity) or is_fbar(self.quantity) or self.quantity in ("spr", "f")
        return self.threshold * (1 - self.side * _TIE * default_tolerance()) if is_solved else self.threshold

    @property
    def side(self) -> int:
        """1 if the event is to be below the threshold, and -1 if above."""
        return 1 if isinstance(self, Below) else -1

    def yearly_margins(self, series: Measured, first_year: int) -> Float[Array, "*path year"]:
        return self.side * (series[self.quantity] / self.level - 1)


class Below(Crossing):
    """The event that a measure is below a threshold.

    Args:
        threshold: A number, or one `by_member`.
        quantity: `"ssb"`, `"biomass"`, `"recruits"`, `"catch"`, `"retained"`, `"discards"`,
            `"catch: <fleet or group>"`, `"f"`, `"fbar"`, Fbar over any ages as in `"fbar2-6"`,
            `"spr"`, `"ssb_unfished"`, `"sb_sb0"`, `"sb_sbmsy"`, `"sb_sbf0"`,
            `"sb_sbf0_latest"`, `"sb_sbf0_recent"`, `"f_fmsy"`, or F/F_SPR at any percentage, as in `"f_fspr40"`.
            `"biomass2+"` is the biomass from that age up. `"catch at: <rule>"` is what one of the references' rules
            would catch. `"change: ssb"` is a total over last year's, so that 0.85 is a fall of 15%.
            SSB, biomass and those against SB_F=0 can name an area, as in `"ssb: region 1"`.
        years: One year, or the first and last of a window. Default: every projected year.
        when: What counts in a window. `"once"`: it happens in at least one year. `"median"`, or a share
            such as 0.1: it happens in more than that share of the years, so 1.0 is every year.
            `"mean_yearly"` and `"max_yearly"` take the mean and the largest of the years' own
            probabilities, which are ICES risks 1 and 3.
    """

    __init__ = Crossing.__init__


class Above(Crossing):
    """The event that a measure is above a threshold. The arguments are those of `Below`."""

    __init__ = Crossing.__init__


class _Combination(Event):
    events: tuple[Event, ...]

    def __init__(self, *events: Event, years: Window = None, when: str | float = "once") -> None:
        self.events = listed(events)
        self.years, self.when = _checked_window(years, when)
        if any(event.when in BY_YEAR for event in events):
            raise InputError("a yearly risk is no event of one replicate; give that `when` to the whole combination")

    @property
    def measures(self) -> tuple[str, ...]:
        return measures_of(self.events)

    def _margins_of_parts(self, series: Measured, first_year: int) -> Float[Array, "*path year part"]:
        def margins(event: Event) -> Array:
            yearly = event.yearly_margins(series, first_year)
            return jnp.broadcast_to(event.margins(series, first_year), yearly.shape) if event.has_window else yearly

        return jnp.stack([margins(event) for event in self.events], axis=-1)


class AllOf(_Combination):
    """The event that several happen in the same year. `years` and `when` are those of `Below`.

    A part with a window of its own is judged over that window instead, and counts the same in every year.

    >>> overfished, overfishing = Below(1, quantity="sb_sbmsy"), Above(1, quantity="f_fmsy")
    >>> red_in_2040 = AllOf(overfished, overfishing, years=2040)
    """

    __init__ = _Combination.__init__

    def yearly_margins(self, series: Measured, first_year: int) -> Float[Array, "*path year"]:
        return -lowest(-self._margins_of_parts(series, first_year))


class AnyOf(_Combination):
    """The event that at least one of several happens in a year. The arguments are those of `AllOf`."""

    __init__ = _Combination.__init__

    def yearly_margins(self, series: Measured, first_year: int) -> Float[Array, "*path year"]:
        return lowest(self._margins_of_parts(series, first_year))


class NoneOf(_Combination):
    """The event that none of several happens in a year. The arguments are those of `AllOf`."""

    __init__ = _Combination.__init__

    def yearly_margins(self, series: Measured, first_year: int) -> Float[Array, "*path year"]:
        return -lowest(self._margins_of_parts(series, first_year))


class Green(NoneOf):
    """The green quadrant of the Kobe plot: SSB is at least SB_MSY, and F is at most F_MSY.

    `years` and `when` are those of `Below`. Commissions usually ask for `when="mean_yearly"`, or for one year.
    """

    def __init__(self, *, years: Window = None, when: str | float = "once") -> None:
        super().__init__(Below(1.0, quantity="sb_sbmsy"), Above(1.0, quantity="f_fmsy"), years=years, when=when)

    def _as_arguments(self) -> dict[str, Any]:
        return {"years": self.years, "when": self.when}


class _KnownCrossing(Event):
    """A crossing of which only the sign is known, from a series that says whether the level was passed."""

    key: str = eqx.field(static=True)
    side: int = eqx.field(static=True)

    @property
    def measures(self) -> tuple[str, ...]:
        return ()

    def yearly_margins(self, series: Measured, first_year: int) -> Float[Array, "*path year"]:
        return self.side * jnp.where(series[self.key], 1.0, -1.0)


def by_sign(events: Sequence[Event]) -> tuple[list[Event], dict[str, tuple[str, Scalar]]]:
    """Rewrite events so that they test only which side of its level a ratio of F is on, which needs no solve.

    Returns the equivalent events, and the `passing` argument that makes `measure` save what they read.
    """
    passing: dict[str, tuple[str, Scalar]] = {}

    def cheaper(event: Event) -> Event:
        if event.when not in ("once", *BY_YEAR):  # a quantile interpolates between the margins
            return event
        if isinstance(event, _Combination):
            return eqx.tree_at(lambda combination: combination.events, event, tuple(map(cheaper, event.events)))
        if isinstance(event, Crossing) and is_f_ratio(event.quantity):
            key = f"passing {len(passing)}"
            passing[key] = event.quantity, event.level
            return _KnownCrossing(event.years, event.when, key, event.side)
        return event

    return [cheaper(event) for event in events], passing


def is_hoped_for(event: Event) -> bool:
    """Whether an event is plainly a good outcome, such as the green quadrant or SSB above a level."""
    if isinstance(event, _Combination):
        has_good_part = any(map(is_hoped_for, event.events))
        return not has_good_part if isinstance(event, NoneOf) else has_good_part
    if not isinstance(event, Crossing) or event.quantity.startswith("catch"):
        return False  # too much catch may be the risk, as well as too little
    return isinstance(event, Below if less_is_better(event.quantity) else Above)


def needs_one_year_only(event: Event, calendar: range) -> bool:
    """Whether an event happens if it holds in any one of several years, whatever the others are like."""
    if isinstance(event, _Combination) and all(part.has_window for part in event.events):
        return not isinstance(event, NoneOf) and any(needs_one_year_only(part, calendar) for part in event.events)
    return event.when == "once" and len(calendar[positions(event.years, calendar)]) > 1


def one_year_problem(last_year: int) -> str:
    """The message that refuses a goal for which `needs_one_year_only` holds, and says what to give instead."""
    return (
        "a goal would count as met if it held in any one year, however the stock ends; give it one year, such as "
        f'years = {last_year}, or say what counts: when = 1.0 for every year, "mean_yearly" for the share of years, '
        "or 0.0 if one year is indeed enough"
    )


def listed(events: Event | Sequence[Event], field: str = "events") -> tuple[Event, ...]:
    """Check one event or a list of them, and return a tuple."""
    several: Any = tuple(events) if isinstance(events, list | tuple) else (events,)
    if not several or not all(isinstance(event, Event) for event in several):
        raise InputError(
            f"expected an event, such as risk.Below(500), or a list of them, got {brief(events)}", field=field
        )
    return several


def measures_of(events: Sequence[Event]) -> tuple[str, ...]:
    """The names of the measures that any of the events reads, each once."""
    return tuple(dict.fromkeys(name for event in events for name in event.measures))


def map_events(function: Callable[..., T], events: Sequence[Event], *arguments: Sequence[Any]) -> list[T]:
    """`map`, with the events that differ only in their levels under one `vmap`, which keeps the program small."""
    rows = list(zip(events, *arguments, strict=True))
    indices_by_structure = defaultdict(list)
    for index, row in enumerate(rows):
        leaves, structure = jax.tree.flatten(row)
        indices_by_structure[structure, *map(jnp.shape, leaves)].append(index)
    results: dict[int, T] = {}
    for indices in indices_by_structure.values():
        stacked_rows = jax.tree.map(lambda *x: jnp.stack(x), *(rows[index] for index in indices))
        stacked_results = jax.vmap(function)(*stacked_rows)
        for position, index in enumerate(indices):
            results[index] = jax.tree.map(operator.itemgetter(position), stacked_results)
    return [results[index] for index in range(len(rows))]


def weighted_mean(values: Float[AnyArray, "member replicate"], weights: Float[AnyArray, " member"]) -> tuple[Any, Any]:
    """A mean and its Monte Carlo error.

    With several replicates the members are taken as fixed. With one each, they are themselves the sample.
    """
    mean, replicates = (weights * values.mean(axis=1)).sum(), values.shape[1]
    variances = values.var(axis=1, ddof=1) / replicates if replicates > 1 else (values[:, 0] - mean) ** 2
    variance = (weights**2 * variances).sum()
    return mean, jnp.sqrt(jax.lax.stop_gradient(variance)) if is_traced(variance) else variance**0.5


def window(values: Float[Array, "*path year"], years: tuple[int, int] | None, first_year: int) -> Array:
    """The values in a window."""
    return values[..., positions(years, range(first_year, first_year + values.shape[-1]))]


def positions(years: Window, calendar: range, field: str = "years") -> slice:
    """The slice of the `calendar` that a window covers, which must lie within it. `None` covers all of it."""
    first, last = _first_and_last(years, field) or (calendar[0], calendar[-1])
    if not calendar[0] <= first <= last <= calendar[-1]:
        raise InputError(f"{first}-{last} is not within the projection, {calendar[0]}-{calendar[-1]}", field=field)
    return slice(first - calendar[0], last - calendar[0] + 1)


def _checked_window(years: Window, when: str | float) -> tuple[tuple[int, int] | None, str | float]:
    if when not in _WHEN and not (isinstance(when, float) and 0 <= when <= 1):
        raise InputError(unknown("value", when, (*_WHEN, "a quantile from 0.0 to 1.0")), field="when")
    return _first_and_last(years, "years"), when


def _first_and_last(years: Window, field: str) -> tuple[int, int] | None:
    if years is None:
        return None
    if np.shape(years) not in ((), (2,)):
        raise InputError(f"expected a year, or a first and a last year, got {years}", field=field)
    first, last = (whole(field, year) for year in np.broadcast_to(years, 2).tolist())
    return first, last
