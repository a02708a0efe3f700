"""Catches fixed, shared out or limited by fleet, season and age."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxproj.errors import InputError, unknown
from jaxproj.model.axes import age_range, as_names
from jaxproj.model.fishery import Cover, Unit, check_season, check_unit, overlaps
from jaxproj.model.harvest.precedence import fix_catch
from jaxproj.model.harvest.rule import BuiltIn, State
from jaxproj.model.members import ByMember, plain
from jaxproj.model.outcome import Outcome, catch_in
from jaxproj.model.parameters import Yearly, parameter
from jaxproj.model.solve.in_season import still_open
from jaxproj.model.solve.orders import Amounts, Orders, Targets
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Numbers, checked, is_traced, whole
from jaxproj.numerics.printing import Printed

_SHARE_ROUNDING = 1e-3


class Catch(Printed):
    """An amount, and the fishing that counts towards it.

    Args:
        amount: A number, or a mapping from years to the number that holds from then on.
        fleets: Default: all.
        season: One season, counted from 0. Default: the whole year.
        ages: The first and last age. Default: all.
        unit: `"weight"`, or `"numbers"` of fish in the unit of the stock's numbers.
    """

    amount: Yearly
    fleets: tuple[str, ...] | None = eqx.field(static=True)
    season: int | None = eqx.field(static=True)
    ages: tuple[int, int] | None = eqx.field(static=True)
    unit: Unit = eqx.field(static=True)

    def __init__(
        self,
        amount: Numbers | Mapping[int, Numbers],
        *,
        fleets: Sequence[str] | None = None,
        season: int | None = None,
        ages: tuple[int, int] | None = None,
        unit: Unit = "weight",
    ) -> None:
        self.amount = Yearly("amount", amount)
        self.fleets = None if fleets is None else as_names("fleets", fleets)
        self.season = None if season is None else whole("season", season, lower=0)
        self.ages = age_range(ages)
        self.unit = check_unit(unit)

    @property
    def _cover(self) -> Cover:
        return Cover(self.fleets, self.ages, self.season, self.unit)


class FixedCatches(BuiltIn):
    """Take each `Catch` by scaling the fishing that it covers. All other fishing stays at the plan's F.

    A catch for the whole year has one multiplier for all seasons. One that the stock cannot supply
    is fished at the projection's `max_f`, and flagged.

    >>> rule = FixedCatches(Catch(900, fleets=["longline"]), Catch(250, fleets=["troll"], season=2))
    """

    catches: tuple[Catch, ...]

    def __init__(self, *catches: Catch) -> None:
        self.catches = _checked_catches(catches)

    def init(self, stock: Stock) -> Amounts:
        """Last year's multipliers, from which each year's search starts."""
        if overlaps([catch._cover for catch in self.catches], stock).any():
            raise InputError("two fixed catches cover the same fleet, season and age")
        return jnp.ones(len(self.catches))

    def _order(self, state: Amounts, year: Year, orders: Orders) -> tuple[Orders, Amounts]:
        covers = [catch._cover for catch in self.catches]
        return fix_catch(year, orders, Targets.of("catch", covers, _amounts(self.catches, year), guess=state)), state

    def observe(self, state: Amounts, outcome: Outcome) -> Amounts:
        stock, plan = outcome.stock, outcome.plan
        season, fleet, age = np.transpose([np.argwhere(catch._cover.cells(stock))[0] for catch in self.catches])
        effort = outcome.record.effort[season, plan.part_of[fleet, age]]
        return jnp.where(effort > 0, effort, 1.0)


class SeasonalCatches(BuiltIn):
    """Hold some fleets at a catch in each season, each in its own unit. All other fishing stays at the plan's F.

    Args:
        catches: For each fleet, its catch in each season.
        units: For any fleet whose catch is not in `"weight"`, its unit.
        by: A multiplier on them all, or a mapping from years to the one that holds from then on.
        z_max: Deal with too large a catch as MULTIFAN-CL does, and not by the projection's `max_f`. Beyond this Z in
            a season, F is solved as if the catch went on rising in a straight line. The real catch then falls
            short, and is flagged.

    >>> rule = SeasonalCatches({"longline": [9e4, 7e4], "purse seine": [250, 0]}, units={"longline": "numbers"})
    """

    catches: tuple[Float[Array, " season"], ...]
    by: Yearly
    fleets: tuple[str, ...] = eqx.field(static=True)
    units: tuple[Unit, ...] = eqx.field(static=True)
    z_max: float | None = eqx.field(static=True)

    def __init__(
        self,
        catches: Mapping[str, Numbers],
        *,
        units: Mapping[str, Unit] | None = None,
        by: Numbers | Mapping[int, Numbers] = 1.0,
        z_max: float | None = None,
    ) -> None:
        self.z_max = None if z_max is None else float(checked("z_max", z_max, positive=True))
        self.fleets, units = as_names("catches", catches), units or {}
        if others := units.keys() - set(self.fleets):
            raise InputError(unknown("fleet", min(others), self.fleets), field="units")
        self.units = tuple(check_unit(units.get(fleet, "weight")) for fleet in self.fleets)
        self.catches = tuple(parameter(f"catch of {fleet}", row, ndim=1) for fleet, row in catches.items())
        self.by = Yearly("by", by)

    def _as_arguments(self) -> dict[str, Any]:
        catches = dict(zip(self.fleets, self.catches, strict=True))
        units = {fleet: unit for fleet, unit in zip(self.fleets, self.units, strict=True) if unit != "weight"}
        return {"catches": catches, "units": units or None, "by": self.by, "z_max": self.z_max}

    def init(self, stock: Stock) -> Amounts:
        """Last year's multipliers, from which each year's search starts."""
        if any(len(row) != len(stock.seasons) for row in self.catches):
            raise InputError(f"expected a catch for each of {len(stock.seasons)} season(s)", field="catches")
        if self.z_max is not None and (stock.catch_equation == "pope" or len(stock.seasons) == 1):
            raise InputError("needs continuous F, and a stock with several seasons", field="z_max")
        return jnp.ones(len(self.fleets) * len(stock.seasons))

    def _order(self, state: Amounts, year: Year, orders: Orders) -> tuple[Orders, Amounts]:
        fleets = zip(self.fleets, self.units, strict=True)
        covers = [Cover((fleet,), None, season, unit) for fleet, unit in fleets for season in year.stock.seasons]
        amounts = self.by.at(year) * jnp.concatenate(self.catches)
        return fix_catch(year, orders, Targets.of("catch", covers, amounts, guess=state, z_max=self.z_max)), state

    def observe(self, state: Amounts, outcome: Outcome) -> Amounts:
        positions = np.array([outcome.stock.fleets.index(fleet) for fleet in self.fleets])
        effort = outcome.effort_by_fleet[:, positions].T.ravel()
        return jnp.where(effort > 0, effort, 1.0)


class Shares(BuiltIn):
    """Divide the year's whole catch in weight, as the other rules set it, among groups of fleets.

    The whole catch is the one after any buffer, cap or limit on change. Shares and a `FixedF` cannot both hold, and the
    later one wins. To share out a catch beside a bycatch, give the directed fleets their amounts with `FixedCatches`.

    Args:
        shares: For each fleet, or tuple of fleets, its share: a number, or a mapping from years to
            numbers. Any fleets that are left out take the rest between them.

    >>> rule = Shares({"trawl": 0.6, ("longline", "pot"): 0.4})
    """

    shares: tuple[Yearly, ...]
    fleets: tuple[tuple[str, ...], ...] = eqx.field(static=True)
    leave_a_rest: bool = eqx.field(static=True)

    def __init__(self, shares: Mapping[str | tuple[str, ...], Numbers | Mapping[int, Numbers]]) -> None:
        if not isinstance(shares, Mapping) or not shares:
            raise InputError("expected a mapping from a fleet, or a tuple of fleets, to its share", field="shares")
        self.fleets = tuple(as_names("fleets", fleets) for fleets in shares)
        self.shares = tuple(Yearly("share", share, upper=1.0) for share in shares.values())
        named = [fleet for fleets in self.fleets for fleet in fleets]
        if twice := [fleet for fleet in named if named.count(fleet) > 1]:
            raise InputError(f"the fleet {twice[0]!r} is in two groups", field="shares")
        lowest, highest = _range_of_sums(self.shares)
        if highest > 1 + _SHARE_ROUNDING:
            raise InputError(f"expected a sum of at most 1, got {highest:g}", field="shares")
        self.leave_a_rest = lowest < 1 - _SHARE_ROUNDING

    def _as_arguments(self) -> dict[str, Any]:
        groups = (fleets[0] if len(fleets) == 1 else fleets for fleets in self.fleets)
        return {"shares": dict(zip(groups, self.shares, strict=True))}

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        rest = tuple(fleet for fleet in year.stock.fleets if not any(fleet in group for group in self.fleets))
        if self.leave_a_rest and not rest:
            raise InputError("they sum to less than 1, and no other fleet is left to take the rest", field="shares")
        shares = jnp.stack([share.at(year) for share in self.shares])
        shares = jnp.append(shares, jnp.maximum(1 - shares.sum(), 0.0)) if rest else shares
        covers = [Cover(fleets) for fleets in (*self.fleets, rest) if fleets]
        return fix_catch(year, orders, Targets.of("share", covers, shares / shares.sum())), state


class CatchLimits(BuiltIn):
    """Keep each `Catch` within its amount for the year. Fishing runs as planned until a limit is reached.

    In the season that reaches it, the fishing that it covers is scaled back to just meet it, and then
    stops until the limits are reset. The limits that bind are solved together; where they overlap,
    their multipliers multiply.

    Args:
        reset_season: The season in which a new year's limits begin, counted from 0.
        caught: If that is not 0, what has already been taken under each limit when the projection starts. It is needed
            if the limits are in force in the first year, and may be `by_member`.

    >>> rule = CatchLimits(Catch(4000, fleets=["seine"], ages=(0, 2)), Catch(5500, fleets=["seine"], ages=(3, 20)))
    """

    limits: tuple[Catch, ...]
    caught: Amounts | None
    reset_season: int = eqx.field(static=True)

    def __init__(self, *limits: Catch, reset_season: int = 0, caught: Numbers | None = None) -> None:
        self.limits = _checked_catches(limits)
        self.reset_season = whole("reset_season", reset_season, lower=0)
        self.caught = None if caught is None else parameter("caught", caught, ndim=None)
        if self.caught is not None:
            shape = plain(self.caught).shape[1:] if isinstance(self.caught, ByMember) else self.caught.shape
            if shape != (len(limits),) or not self.reset_season:
                raise InputError("expected one amount for each limit, and a reset_season above 0", field="caught")

    def init(self, stock: Stock) -> Amounts:
        check_season("reset_season", self.reset_season, stock)
        return jnp.zeros(len(self.limits)) if self.caught is None else self.caught

    def _order(self, state: Amounts, year: Year, orders: Orders) -> tuple[Orders, Amounts]:
        left_over = None
        if self.reset_season:
            if self.caught is None and year.since == year.stock.first_year:
                self._check_nothing_carries_over()
            last_year = _amounts(self.limits, year._replace(year=year.year - 1, span=None))
            left_over = still_open(last_year - state, last_year)
        amounts = _amounts(self.limits, year)
        targets = Targets.of("limit", self._limits(), amounts, left_over=left_over, reset_season=self.reset_season)
        return orders.with_targets(targets), state

    def _check_nothing_carries_over(self) -> None:
        if any(limit.season is None for limit in self.limits):
            raise InputError(
                f"the limits reset in season {self.reset_season}, so the first year starts partway through them. "
                "Give what has been taken under each since its last reset, or 0 for one that is untouched",
                field="caught",
            )

    def observe(self, state: Amounts, outcome: Outcome) -> Amounts:
        return catch_in(outcome, self._limits(), since=self.reset_season) if self.reset_season else state

    def _limits(self) -> tuple[Cover, ...]:
        return tuple(limit._cover for limit in self.limits)


def _amounts(catches: Sequence[Catch], year: Year) -> Amounts:
    return jnp.stack([catch.amount.at(year) for catch in catches])


def _range_of_sums(shares: Sequence[Yearly]) -> tuple[float, float]:
    """The lowest and the highest sum of the shares in any year, or 1 where that cannot be told yet."""
    if is_traced(shares):
        return 1.0, 1.0
    years = sorted({start for share in shares for start in share.starts or ()}) or [0]
    sums = np.array([sum(np.asarray(plain(share.in_year(year))) for share in shares) for year in years])
    return float(np.min(sums)), float(np.max(sums))


def _checked_catches(catches: tuple[Catch, ...]) -> tuple[Catch, ...]:
    if not catches or not all(isinstance(catch, Catch) for catch in catches):
        raise InputError("expected one or more harvest.Catch objects, as separate arguments")
    return catches
