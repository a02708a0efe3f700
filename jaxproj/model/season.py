"""The season step: recruitment, spawning, deaths, ageing and movement, in that order.

Projections, catch solves and equilibria all advance fish through `Season.fish`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Scalar, dot

Cells = Float[Array, "group age"]


class Season(NamedTuple):
    """A stock at the start of one season, before that season's recruits arrive."""

    stock: Stock
    number: int
    numbers: Cells
    ssb: Scalar
    """The year's SSB, as far as it has spawned."""
    arrivals: Callable[[int, Scalar], Float[Array, " group"]]
    """The recruits of a season, given the year's SSB so far."""

    def fish(self, mortality: Cells) -> "SeasonStep":
        """Live through the season at an annual fishing `mortality` summed over fleets."""
        stock, season = self.stock, self.number
        length = stock.season_length[season]
        total_mortality = (stock.natural_mortality[season] + mortality) * length

        def recruited(ssb: Scalar) -> Cells:
            return self.numbers + self.arrivals(season, ssb)[:, None] * _only(0, stock)

        # Without a lag the recruits come from this spawning; with one they may join in it.
        if stock.recruit_lag == 0:
            ssb = self.ssb + _spawn(stock, season, self.numbers * (1 - _only(0, stock)), total_mortality)
            numbers = recruited(ssb)
        else:
            numbers = recruited(self.ssb)
            ssb = self.ssb + _spawn(stock, season, numbers, total_mortality)

        return SeasonStep(self, numbers, total_mortality, ssb)


class SeasonStep(NamedTuple):
    """What happens in one season. The deaths are worked out on request, since a solve for SSB needs none."""

    start: Season
    numbers: Cells
    """Fish at its start, recruits included."""
    total_mortality: Cells
    """Z times the length of the season."""
    ssb: Scalar
    """The year's SSB, this season's spawning included."""

    @property
    def exposure(self) -> Cells:
        """Fish-years lived in it, N (1 - exp(-Z d)) / Z. A fleet's catch in numbers is its F times this."""
        return self.numbers * (self.start.stock.season_length[self.start.number] * _mean_survival(self.total_mortality))

    @property
    def next(self) -> Season:
        """The survivors, after ageing and movement."""
        stock, season = self.start.stock, self.start.number
        survivors = self.numbers * jnp.exp(-self.total_mortality)
        if stock.ageing == "season" or season == stock.seasons[-1]:
            survivors = jnp.pad(survivors[:, :-1], ((0, 0), (1, 0))) + survivors * _only(-1, stock)
        if stock.movement is not None:
            survivors = (stock.movement[season] * survivors).sum(axis=1)
        return self.start._replace(number=season + 1, numbers=survivors, ssb=self.ssb)


def _spawn(stock: Stock, season: int, numbers: Cells, total_mortality: Cells) -> Scalar | float:
    if season not in stock.spawning_seasons:
        return 0.0
    ssb = 0.0
    for group in map(stock.groups.index, stock.spawning_groups):
        output = stock.maturity[group] * stock.spawning_weight[group]
        if stock.spawn_time is None:
            ssb += dot(numbers[group], output)
        else:
            ssb += dot(numbers[group] * jnp.exp(-stock.spawn_time * total_mortality[group]), output)
    return ssb * (stock.female_share / len(stock.spawning_seasons))


def _mean_survival(z: Cells) -> Cells:
    """(1 - exp(-z)) / z, by its series where that would lose digits or divide by zero."""
    small = z < (1e-4 if z.dtype == jnp.float64 else 2e-2)
    return jnp.where(small, 1 - z * (1 / 2 - z / 6), (1 - jnp.exp(-z)) / jnp.where(small, 1.0, z))


def _only(age: int, stock: Stock) -> Float[np.ndarray, " age"]:
    return np.eye(1, len(stock.ages), age % len(stock.ages))[0]
