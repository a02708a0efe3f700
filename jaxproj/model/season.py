"""The season step: recruitment, spawning, deaths and ageing, in that order. Fish move before deaths, or last.

Projections, catch solves and equilibria all advance fish through `Season.live`. Within a step the
groups lie end to end in one row, since XLA is quickest on long rows that it need not reshape.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Shaped

from jaxproj.model.stock import Moves, Stock
from jaxproj.numerics.arrays import FUSED_ROWS, AnyArray, Scalar, combine, dot, is_static, prevent_fusion

Cells = Float[Array, "group age"]
Row = Float[Array, " cell"]
"""`Cells` flattened, one group after another."""
Number = int | Int[Array, ""]
"""A season, counted from 0. Inside the loop over a year's seasons it is an array."""
Arrivals = Callable[[Number, Scalar], Float[Array, " group"]]
"""Gives a season's recruits from an SSB: the year's so far, or an earlier season's if recruits follow that."""


class Fate(NamedTuple):
    """What a season does to one fish of each cell. It depends on F, but not on how many fish there are."""

    total_mortality: Row
    """Z times the length of the season."""
    survival: Row
    lived: Row
    """The catch in numbers for each unit of annual F. Under continuous F that is the years lived in the season."""
    output: Float[Array, " spawner"]
    """What the fish adds to the year's SSB in a spawning season, for the cells that spawn."""

    @staticmethod
    def of(stock: Stock, season: Number, mortality: Row) -> "Fate":
        """The fate in a season, at an annual fishing `mortality` summed over fleets."""
        length = in_season(stock.season_length, season)
        natural = in_season(stock.natural_mortality, season).ravel()
        z, survival, lived = deaths(stock, length, natural, mortality)
        output = _spawners(stock, (stock.maturity * stock.spawning_weight).ravel())
        output *= stock.female_share / len(stock.spawning_seasons)
        if stock.recruit_lag == 0:
            output *= _spawners(stock, ~_is_youngest(stock))
        if stock.spawn_time is not None:
            before = _of_spawners(stock, stock.spawn_time)
            output *= jnp.exp(-before * _spawners(stock, z))
            if stock.natural_spawn_time is not None:
                sooner = before - _of_spawners(stock, stock.natural_spawn_time)
                output *= jnp.exp(sooner * _spawners(stock, natural * length))
        return Fate(z, survival, lived, jnp.asarray(output))


def deaths(stock: Stock, length: Scalar, natural: Row, fishing: Row) -> tuple[Row, Row, Row]:
    """A `Fate`'s `total_mortality`, `survival` and `lived`, from annual mortalities and the season's `length`."""
    if stock.max_harvest_rate is None:
        z, survival, lived = _baranov((natural + fishing) * length)
    else:
        z, survival, lived = _pope(natural * length, fishing * length, stock.max_harvest_rate)
    return z, survival, length * lived


def straightened(z: Row, lived: Row, z_max: float, length: Scalar) -> Row:
    """`lived` for a catch that goes on rising beyond a Z of `z_max`, as if survival fell along its tangent there."""
    beyond = jnp.maximum(z, z_max)
    return jnp.where(z > z_max, length * (1 - math.exp(-z_max) * (1 + z_max - beyond)) / beyond, lived)


class Season(NamedTuple):
    """A stock at the start of one season, before that season's recruits arrive."""

    stock: Stock
    number: Number
    numbers: Cells
    ssb: Scalar
    """The part of the year's SSB that spawned in earlier seasons."""
    arrivals: Arrivals
    parents: Float[Array, " lag"] | None = None
    """SSB in the latest seasons, oldest first, if recruits follow the oldest of them."""

    def fish(self, mortality: Cells) -> "SeasonStep":
        """Live through the season at an annual fishing `mortality` summed over fleets."""
        return self.live(Fate.of(self.stock, self.number, jnp.broadcast_to(mortality, self.numbers.shape).ravel()))

    def live(self, fate: Fate) -> "SeasonStep":
        """Live through the season, with each fish's fate already worked out."""
        stock, row = self.stock, self.numbers.ravel()

        def recruited(ssb: Scalar) -> Row:
            return row + _spread(stock, prevent_fusion(self.arrivals(self.number, ssb)), _is_youngest(stock))

        def spawned(fish: Row) -> Scalar:
            return self.ssb + in_season(_spawns(stock), self.number) * dot(_spawners(stock, fish), fate.output)

        # Without a lag the recruits come from this spawning; with one they may join in it.
        if stock.recruit_lag == 0:
            ssb = spawned(row)
            row = recruited(ssb)
        else:
            row = recruited(self.ssb if self.parents is None else self.parents[0])
            ssb = spawned(row)
        return SeasonStep(self, row, self.moved(row, "before"), fate, ssb)

    def moved(self, row: Row, when: Moves) -> Row:
        """The fish after this season's movement, if that is `when` they move."""
        if self.stock.movement is None or self.stock.moves != when:
            return row
        return (in_season(self.stock.movement, self.number) * row.reshape(self.numbers.shape)).sum(axis=1).ravel()


class SeasonStep(NamedTuple):
    """What happens in one season."""

    start: Season
    row: Row
    """Fish at the start of the season, recruits included."""
    present: Row
    """Those fish after any movement that comes before the season's deaths."""
    fate: Fate
    ssb: Scalar
    """The year's SSB, this season's spawning included."""

    @property
    def numbers(self) -> Cells:
        """Fish at the start of the season, recruits included."""
        return self._by_cell(self.row)

    @property
    def total_mortality(self) -> Cells:
        """Z times the length of the season."""
        return self._by_cell(self.fate.total_mortality)

    @property
    def exposure(self) -> Cells:
        """A fleet's catch in numbers is its F times this. Under continuous F it is the fish-years lived."""
        return self._by_cell(self.present * self.fate.lived)

    @property
    def next(self) -> Season:
        """The survivors, after ageing and movement."""
        stock, season = self.start.stock, self.start.number
        survivors = self.present * self.fate.survival
        ages_now = stock.ageing == "season" or season == stock.seasons[-1]
        if not isinstance(ages_now, bool):  # the season is traced
            survivors = jnp.where(ages_now, self._older(survivors), survivors)
        elif ages_now:
            survivors = self._older(survivors)
        numbers = self._by_cell(self.start.moved(survivors, "after"))
        return self.start._replace(number=season + 1, numbers=numbers, ssb=self.ssb, parents=self.parents)

    @property
    def arrivals(self) -> Float[Array, " group"]:
        """The season's recruits."""
        start = self.start
        return start.arrivals(start.number, self.ssb if start.parents is None else start.parents[0])

    @property
    def parents(self) -> Float[Array, " lag"] | None:
        """The next season's `Season.parents`."""
        if self.start.parents is None:
            return None
        return jnp.append(self.start.parents[1:], len(self.start.stock.seasons) * (self.ssb - self.start.ssb))

    @property
    def spawned(self) -> Float[Array, " group"]:
        """What each group adds to the year's SSB in this season."""
        stock = self.start.stock
        fish = _spawners(stock, self.row) * self.fate.output
        by_group = jnp.matmul(_spawners(stock, _group_masks(stock).T).T, fish, precision="highest")
        return in_season(_spawns(stock), self.start.number) * by_group

    def _older(self, survivors: Row) -> Row:
        # The plus group's survival is read apart, or XLA works out every survival twice, one cell at a time.
        stock = self.start.stock
        return aged(
            stock, survivors, self.present, prevent_fusion(in_plus_group(stock, self._by_cell(self.fate.survival)))
        )

    def _by_cell(self, row: Row) -> Cells:
        return row.reshape(self.start.numbers.shape)


def aged(stock: Stock, survivors: Row, before: Row, staying: Float[Array, " group"]) -> Row:
    """Move the survivors up an age. The plus group also keeps the share `staying` of the fish that it had `before`."""
    is_plus = _tile_over_groups(stock, stock.below_plus_group == 0).astype(float)
    grows = _tile_over_groups(stock, stock.below_plus_group > 0).astype(float)
    older = lax.pad(survivors * grows, jnp.zeros((), survivors.dtype), [(1, -1, 0)])
    return older + before * _spread(stock, staying, is_plus)


def in_plus_group(stock: Stock, by_age: Float[Array, "*cell age"]) -> Float[Array, "*cell"]:
    """The values at the age of the plus group."""
    if stock.last_age is None:
        return by_age[..., -1]
    return jnp.matmul(by_age, (stock.below_plus_group == 0).astype(float), precision="highest")


def in_season(by_season: ArrayLike, season: Number) -> Array:
    """One season's part of an array that has an entry for each season, or one for them all."""
    array = by_season if isinstance(by_season, np.ndarray) else jnp.asarray(by_season)
    if isinstance(season, int) or len(array) == 1:
        return array[season if len(array) > 1 else 0]  # pyright: ignore[reportReturnType]
    return lax.dynamic_index_in_dim(array, season, keepdims=False, allow_negative_indices=False)


def _tile_over_groups(stock: Stock, values: Shaped[AnyArray, " age"]) -> Shaped[AnyArray, " cell"]:
    """Repeat values by age for each group."""
    return (np if is_static(values) else jnp).tile(values, len(stock.groups))


def _group_masks(stock: Stock) -> Float[np.ndarray, "group cell"]:
    """One where a cell belongs to a group."""
    return np.eye(len(stock.groups)).repeat(len(stock.ages), axis=1)


def _spread(stock: Stock, by_group: Float[Array, " group"], where: Shaped[AnyArray, " cell"]) -> Row:
    """Put each group's value in the cells of that group that `where` marks, and zero in the rest."""
    if len(stock.groups) <= FUSED_ROWS:
        return combine(by_group, _group_masks(stock) * where)
    return (by_group[:, None] * where.reshape(len(by_group), -1)).ravel()


def _spawns(stock: Stock) -> Float[np.ndarray, " season"]:
    return np.isin(stock.seasons, stock.spawning_seasons).astype(float)


def _is_youngest(stock: Stock) -> Bool[AnyArray, " cell"]:
    return _tile_over_groups(stock, np.arange(len(stock.ages)) == 0)


def _spawners(stock: Stock, row: Shaped[AnyArray, "cell *rest"]) -> Shaped[AnyArray, "spawner *rest"]:
    """The cells of the spawning groups."""
    cells = np.flatnonzero(np.isin(stock.groups, stock.spawning_groups).repeat(len(stock.ages)))
    are_adjacent = cells[-1] - cells[0] == len(cells) - 1
    return row[cells[0] : cells[-1] + 1] if are_adjacent else row[cells]


def _of_spawners(stock: Stock, share: Scalar | Cells) -> Float[AnyArray, "*spawner"]:
    return _spawners(stock, share.ravel()) if jnp.ndim(share) else share


def _baranov(z: Row) -> tuple[Row, Row, Row]:
    """Z, survival and mean survival, (1 - exp(-Z)) / Z, by its series where that would lose digits."""
    survival = jnp.exp(-z)
    is_small = z < (1e-4 if z.dtype == jnp.float64 else 2e-2)
    series = 1 - z * (1 / 2 - z * (1 / 6))
    return z, survival, jnp.where(is_small, series, (1 - survival) / jnp.where(is_small, 1.0, z))


def _pope(natural: Row, asked: Row, most: Scalar) -> tuple[Row, Row, Row]:
    """Z, survival and catch per unit of harvest rate, for a harvest at mid-season.

    Where the fleets together ask for a rate above `most`, all are cut in proportion.
    """
    too_much = asked > most
    rate = jnp.where(too_much, most, asked)
    granted = jnp.where(too_much, most / jnp.where(too_much, asked, 1.0), 1.0)
    half_survival = jnp.exp(-natural / 2)
    return natural - jnp.log1p(-rate), half_survival * half_survival * (1 - rate), half_survival * granted
