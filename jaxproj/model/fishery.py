"""The parts of a fishery that a catch can refer to, and a plan's fleets pooled into its parts."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxproj.errors import InputError, unknown
from jaxproj.model.plan import FleetCells, Plan, common_parts
from jaxproj.model.season import Fate, Number, Row, Season, SeasonStep, deaths, in_season, straightened
from jaxproj.model.stock import Stock, without_padding
from jaxproj.numerics.arrays import Scalar, combine, divide, dot, in_lanes, weighted_sum
from jaxproj.numerics.roots import default_tolerance

Unit = Literal["weight", "numbers", "retained"]
"""The weight or the number of the fish that die, or the weight of those that are kept."""
UNITS: tuple[Unit, ...] = ("weight", "numbers", "retained")
Effort = Float[Array, " part"]
ByPart = Float[Array, "*season unit part"]
"""An amount for each part of the fishery, in each of its units."""


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Cover:
    """The fishing that counts towards a catch, and the unit in which it is counted. `None` means all."""

    fleets: tuple[str, ...] | None = None
    ages: tuple[int, int] | None = None
    season: int | None = None
    unit: Unit = "weight"

    def cells(self, stock: Stock) -> Bool[np.ndarray, "season fleet age"]:
        check_season("season", self.season or 0, stock)
        seasons = np.array([self.season in (None, season) for season in stock.seasons])
        return seasons[:, None, None] & (stock.cell_mask(self.fleets, self.ages) > 0)


class Fishery(NamedTuple):
    """F at age and catch per fish-year at an effort of 1, for each part of a plan."""

    stock: Stock
    mortality: Float[Array, "season part cell"]
    landed: Float[Array, "season cell unit part"]

    @staticmethod
    def of(stock: Stock, plan: Plan, units: int = 1) -> "Fishery":
        """Pool the fleets of each part, counting their catch in `UNITS[:units]`."""
        by_part = (plan.by_part(in_unit(stock, plan.pattern, unit)) for unit in UNITS[: max(units, 2)])
        landed = [x.reshape(*x.shape[:2], -1) for x in by_part]
        mortality = landed[UNITS.index("numbers")]
        return Fishery(stock, mortality, jnp.stack([x.swapaxes(1, 2) for x in landed[:units]], axis=2))

    def fate(self, season: Number, effort: Effort) -> Fate:
        return Fate.of(self.stock, season, combine(effort, in_season(self.mortality, season)))

    def rates(self, step: SeasonStep) -> ByPart:
        """Each part's catch per unit of its effort."""
        landed = in_season(self.landed, step.start.number)
        if landed.shape[1:] == (1, 1):  # replicates that share their F then share this product
            return dot(step.present, step.fate.lived * landed.ravel()).reshape(1, 1)
        return weighted_sum(step.present * step.fate.lived, landed)

    def trials(
        self, season: Season, planned: Effort, parts: slice, z_max: float | None = None
    ) -> Callable[[Effort], ByPart]:
        """A function from a trial effort to the `rates` of some `parts`. All other parts fish as `planned`.

        The others' rates are given as zero. With a `z_max`, the catch is `straightened` beyond it.
        """
        stock, number, size = season.stock, season.number, planned.size
        length = in_season(stock.season_length, number)
        natural = in_season(stock.natural_mortality, number).ravel()
        natural, mortality = in_lanes(natural), in_lanes(in_season(self.mortality, number))
        landed = in_lanes(in_season(self.landed, number)[..., parts], axis=0)
        others = np.delete(np.arange(size), parts)
        by_others = combine(planned[others], mortality[others]) if others.size else 0.0

        def present(effort: Effort) -> Row:
            return in_lanes(season.live(self.fate(number, effort)).present)

        # The fish arrive and move once for all the trials, unless the recruits depend on this season's deaths.
        settled = present(planned) if stock.recruit_lag or stock.spawn_time is None else None

        def rates(effort: Effort) -> ByPart:
            z, _, lived = deaths(stock, length, natural, by_others + combine(effort[parts], mortality[parts]))
            lived = lived if z_max is None else straightened(z, lived, z_max, length)
            exposure = lived * (present(effort) if settled is None else settled)
            part_rates = weighted_sum(exposure, landed)
            return jnp.pad(part_rates, ((0, 0), (parts.start, size - parts.stop)))

        return rates


def in_unit(stock: Stock, f_at_age: FleetCells, unit: Unit) -> FleetCells:
    """What an F at age takes, in some unit, for each unit of exposure."""
    if unit == "numbers":
        return without_padding(stock, f_at_age)
    return f_at_age * (stock.retained_weight if unit == "retained" else stock.catch_weight)


def highest_level(stock: Stock, mortality: Float[Array, "*set season cell"], max_f: ArrayLike) -> Float[Array, "*set"]:
    """The multiple of a `mortality` at which some age meets `max_f`, or the highest harvest rate."""
    if stock.max_harvest_rate is None:
        return divide(max_f, mortality.max(axis=(-2, -1)), otherwise=max_f)
    most = jnp.minimum(max_f, stock.max_harvest_rate / stock.season_length)
    return divide(1.0, (mortality / most[:, None]).max(axis=(-2, -1)), otherwise=max_f)


def highest_f(stock: Stock, plan: Plan, max_f: ArrayLike) -> Scalar:
    """The highest level of a plan that a solve may use."""
    mortality = without_padding(stock, plan.over_fleets(plan.pattern))
    return highest_level(stock, mortality.reshape(len(mortality), -1), max_f)


def is_cut_back(stock: Stock, plan: Plan) -> Bool[Array, ""]:
    """Whether a plan asks for more than the highest harvest rate at some age, and so takes less than its F says."""
    return plan.f > highest_f(stock, plan, jnp.inf) * (1 + default_tolerance())


def divided_for(covers: Sequence[Cover], stock: Stock, plan: Plan) -> Plan:
    """Divide a plan into parts that no cover straddles, without changing its fishing."""
    cells = [cover.cells(stock).max(axis=0) for cover in covers]
    return plan.divided(common_parts(plan.part_of, *cells), len(plan.effort))


def counted(
    covers: Sequence[Cover], stock: Stock, plan: Plan, units: int
) -> Bool[np.ndarray, "cover season unit part"]:
    """What counts towards each cover, among the parts of a plan that was divided for them."""
    within = plan.parts_within(np.stack([cover.cells(stock) for cover in covers]))
    is_in_unit = np.array([[cover.unit == unit for unit in UNITS[:units]] for cover in covers])
    return within[:, :, None] & is_in_unit[:, None, :, None]


def overlaps(covers: Sequence[Cover], stock: Stock) -> Bool[np.ndarray, "cover cover"]:
    """Whether some fishing counts towards both of two different covers."""
    cells = np.stack([cover.cells(stock).ravel() for cover in covers])
    return (cells @ cells.T) & ~np.eye(len(covers), dtype=bool)


def units_for(covers: Sequence[Cover]) -> int:
    """How many of `UNITS`, from the first, are needed to count the catch under all the covers."""
    return 1 + max((UNITS.index(cover.unit) for cover in covers), default=0)


def check_unit(unit: Unit) -> Unit:
    if unit not in UNITS:
        raise InputError(unknown("unit", unit, UNITS))
    return unit


def check_season(field: str, season: int, stock: Stock) -> None:
    if season not in stock.seasons:
        raise InputError(f"the stock has {len(stock.seasons)} season(s), counted from 0; got {season}", field=field)
