"""The data that a fishery gives its managers: surveys, reported catches and samples, and the record of past years."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxproj.errors import InputError, unknown
from jaxproj.model.axes import as_names, with_axes
from jaxproj.model.fishery import Unit, check_season, check_unit
from jaxproj.model.outcome import Outcome
from jaxproj.model.parameters import optional, parameter
from jaxproj.model.season import Fate
from jaxproj.numerics import draws
from jaxproj.numerics.arrays import Numbers, Scalar, divide, whole
from jaxproj.numerics.printing import Printed

_MOST_SAMPLED = 10_000


class Observations(NamedTuple):
    """One source's data in some consecutive years, oldest first."""

    values: Float[Array, "year ..."]
    """1 in a year that has none, so that logs stay finite."""
    is_known: Bool[Array, " year"]

    @staticmethod
    def start(years: int, shape: tuple[int, ...], past: Float[Array, "past ..."] | None) -> "Observations":
        """Room for so many `years`, the latest of which hold any `past` values."""
        past = jnp.zeros((0, *shape)) if past is None else past
        values = jnp.concatenate([jnp.ones((years, *shape)), past])[-years:]
        return Observations(values, jnp.arange(years) >= years - len(past))

    def after(self, value: Float[Array, "..."]) -> "Observations":
        """A year later, with that year's value."""
        return Observations(jnp.concatenate([self.values[1:], value[None]]), jnp.append(self.is_known[1:], True))

    def without_last(self, years: int) -> "Observations":
        """Without the latest years."""
        return Observations(*(array[: len(array) - years] for array in self))

    @property
    def mean(self) -> Float[Array, "..."]:
        """The mean over the years that are known, or 0 if none is."""
        weights = self.is_known.astype(float).reshape(-1, *[1] * (self.values.ndim - 1))
        return divide(jnp.sum(weights * self.values, axis=0), weights.sum())

    @property
    def log_slope(self) -> Scalar:
        """The least-squares slope of the log of an index by year. It is 0 until there are two values."""
        weight, time = self.is_known.astype(float), jnp.arange(len(self.values), dtype=float)
        centred = weight * (time - divide(jnp.sum(weight * time), weight.sum()))
        return divide(jnp.sum(centred * jnp.log(self.values)), jnp.sum(centred**2))


class Survey(Printed):
    """An index of abundance, with lognormal error of mean 1.

    Args:
        selectivity: By age, or by group and age. Its level is the survey's catchability.
        season: When it is made, counted from 0.
        time: The share of that season that has passed by then, with its deaths.
        unit: `"weight"`, at the weights of the season's start, or `"numbers"`.
        sigma: The standard deviation of the log of its error.

    >>> survey = Survey([0.1, 0.6, 1, 1], time=0.5, sigma=0.2)
    """

    selectivity: Float[Array, "..."]
    time: Scalar | None
    sigma: Scalar | None
    season: int = eqx.field(static=True)
    unit: Literal["weight", "numbers"] = eqx.field(static=True)

    def __init__(
        self,
        selectivity: Numbers = 1.0,
        *,
        season: int = 0,
        time: Numbers = 0.0,
        unit: Literal["weight", "numbers"] = "weight",
        sigma: Numbers = 0.0,
    ) -> None:
        if unit not in ("weight", "numbers"):
            raise InputError(unknown("unit", unit, ("weight", "numbers")), field="unit")
        self.selectivity = parameter("selectivity", selectivity, ndim=None)
        self.season, self.unit = whole("season", season, lower=0), unit
        self.time, self.sigma = optional("time", time, upper=1.0), optional("sigma", sigma)

    def __call__(self, outcome: Outcome, key: PRNGKeyArray | None) -> Scalar:
        stock, plan, season = outcome.stock, outcome.plan, self.season
        check_season("season", season, stock)
        fish = outcome.numbers[season]
        if self.time is not None:
            fate = Fate.of(stock, season, plan.f * plan.over_fleets(plan.pattern)[season].ravel())
            fish *= jnp.exp(-self.time * fate.total_mortality).reshape(fish.shape)
        selected = with_axes("selectivity", self.selectivity, {"group": len(stock.groups), "age": len(stock.ages)})
        seen = jnp.sum(selected * fish * (stock.weight[season] if self.unit == "weight" else 1.0))
        return as_index(seen, key, self.sigma)


class ReportedCatch(Printed):
    """The year's catch, of all fleets or of some, with lognormal error of mean 1.

    >>> landings = ReportedCatch(unit="retained", sigma=0.05)
    """

    sigma: Scalar | None
    fleets: tuple[str, ...] | None = eqx.field(static=True)
    unit: Unit = eqx.field(static=True)

    def __init__(self, *, fleets: Sequence[str] | None = None, unit: Unit = "weight", sigma: Numbers = 0.0) -> None:
        self.fleets = None if fleets is None else as_names("fleets", fleets)
        self.unit, self.sigma = check_unit(unit), optional("sigma", sigma)

    def __call__(self, outcome: Outcome, key: PRNGKeyArray | None) -> Scalar:
        catch = outcome.catch_of(self.fleets, unit=self.unit)
        return catch if self.sigma is None else catch * draws.lognormal(key, self.sigma)


class CatchSample(Printed):
    """The shares by age of `size` fish, drawn at random from the year's catch of all fleets or of some.

    They are all zero in a year with no catch. Counts have no derivatives, so they take those of the true shares.

    >>> ages = CatchSample(200, fleets=["trawl"])
    """

    size: int = eqx.field(static=True)
    fleets: tuple[str, ...] | None = eqx.field(static=True)

    def __init__(self, size: int, *, fleets: Sequence[str] | None = None) -> None:
        self.size = whole("size", size, lower=1)
        if self.size > _MOST_SAMPLED:
            raise InputError(f"expected at most {_MOST_SAMPLED}, got {size}", field="size")
        self.fleets = None if fleets is None else as_names("fleets", fleets)

    def __call__(self, outcome: Outcome, key: PRNGKeyArray | None) -> Float[Array, " age"]:
        f_at_age = outcome.plan.f_at_age * outcome.stock.fleet_mask(self.fleets)[:, None, None]
        caught = jnp.sum(f_at_age.sum(axis=1) * outcome.record.exposure, axis=(0, 1))
        shares = divide(caught, caught.sum())
        up_to_age = jnp.mean(draws.uniform(key, (self.size, 1)) < jnp.cumsum(shares), axis=0, dtype=float)
        return jnp.diff(up_to_age, prepend=np.zeros(1)) + (shares - lax.stop_gradient(shares))


def as_index(value: Scalar, key: PRNGKeyArray | None, sigma: Any) -> Scalar:
    """A value with any lognormal error, and just above zero for a lost stock, so that its log is finite."""
    if sigma is not None:
        value *= draws.lognormal(key, sigma)
    return jnp.maximum(value, jnp.sqrt(jnp.finfo(value.dtype).tiny))
