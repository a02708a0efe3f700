"""The stock: its numbers, biology and fishery, as one pytree."""

import inspect
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxproj import limits
from jaxproj.errors import InputError, unknown
from jaxproj.model.axes import AXES, FROM_WEIGHT, SPAWN_TIMES, age_range, as_names, axes_of, with_axes
from jaxproj.numerics.arrays import AnyArray, Numbers, Scalar, checked, is_traced, on_host, to_jax, whole, with_fields
from jaxproj.numerics.printing import Printed, Text, array_text, printed
from jaxproj.runtime.shortcuts import Shortcut

MAX_MATURITY = 1.1  # relative spawning potential can pass 1 slightly; far more means percentages
MAX_HARVEST_RATE = 0.9  # the default under Pope's approximation, as in most Stock Synthesis models
HIGHEST_HARVEST_RATE = 0.999  # at 1, Z would be infinite
MATURITY_TWICE = (
    "this stock's spawning_weight already holds its maturity, so a new ogive would count twice. "
    "Change spawning_weight instead, or scale maturity with biology.Scale"
)

CatchEquation = Literal["baranov", "pope"]
Moves = Literal["after", "before"]

UPPER_BOUNDS = {"maturity": MAX_MATURITY} | dict.fromkeys(
    ("female_share", "spawn_time", "natural_spawn_time", "retained_share"), 1.0
)


class Stock(Printed):
    """An age-structured stock at the start of its first projected year.

    Give each array only the axes that the stock has. With one group, one fleet and one season that
    is a row by age, or a single number for all ages. Leading axes may be left out, and the values
    are then repeated along them. The attributes hold every axis, as annotated.

    What is left out follows what it is derived from, in `replace` and under changes of biology. A `spawning_weight`
    or `catch_weight` that was not given is no leaf of the pytree, so the derivative by `weight` includes its effect.

    Args:
        numbers: Fish at the start of the first year. The last age is a plus group.
        natural_mortality: An annual rate, whatever the length of the season.
        weight: Weight at the start of each season, for biomass.
        maturity: The share of each age that spawns.
        selectivity: Annual F at age when F is 1. It need not peak at 1.
        spawning_weight: Weight or fecundity at spawning. Default: `weight` in the spawning season.
        catch_weight: Default: `weight`.
        fleet_share: A multiplier on each fleet's selectivity.
        recruit_share: How a year's recruits are divided. Default: equally among the groups, in the
            first season, or in every season if fish age every season.
        season_length: In years, summing to 1.
        movement: The share of each `origin` that is in each `group` after the season's move.
        female_share: The share of the spawning groups that SSB counts: 0.5 for the female SSB of a
            stock that is not split by sex.
        spawn_time: The fraction of the spawning season that passes before spawning: one number, or one by age.
        past_ssb: SSB in the years before the first, latest last, for recruits still to arrive.
        groups: Names of the sexes, morphs or areas.
        fleets: Names of the fleets.
        spawning_groups: Names of the groups that spawn. Default: all.
        spawning_seasons: Seasons with spawning, counted from 0. With several, SSB is their mean.
        ageing: Whether fish move up an age class every `"year"` or every `"season"`.
        recruit_lag: Years from spawning to the recruits' arrival in the first age class.
        includes_recruits: Whether `numbers` already holds the first year's recruits.
        first_age: The label of the first age class.
        first_year: The calendar year in which projections start.
        last_age: The age of the plus group, if the arrays run on past it with no fish in them.
            An `Ensemble` sets it for the members that it pads.
        retained_share: The share of the dead catch's weight that is kept. The rest is discarded. Default: all.
        catch_equation: `"baranov"` for continuous F. With `"pope"`, all fleets take their catch at mid-season,
            and F times the season's length is a harvest rate: the share taken of the fish then alive.
        max_harvest_rate: With `"pope"`, the largest share of an age that a season's fishing can take. Default: 0.9.
        moves: Whether fish move `"after"` each season's deaths and ageing; or `"before"` its deaths, once its
            recruits have arrived and its SSB and biomass have been counted.
        past_season_ssb: SSB in the last seasons before the first year, latest last. With it, each season's recruits
            follow the SSB that many seasons earlier, and not a year's SSB. Fish must spawn in every season.
        areas: The name of the area that each group is in, for results by area. Default: each group is its own.
        natural_spawn_time: The share of the season's M that comes before spawning, if `spawn_time` is only that of F.
        maturity_in_weight: Whether `spawning_weight` already holds the maturity ogive, as a spawning output does.
            `maturity` is then a multiplier on it, and a new ogive in its place is refused.
        fbar_ages: The first and last age of Fbar, their mean F. With them, every F is an Fbar. `selectivity` is then
            the present F at age, which is where a rule starts from.
        changes: How the biology changes in a projection. Add them with `biology.vary`.

    >>> stock = Stock(numbers=[900, 500, 700], natural_mortality=0.2, weight=[1, 2, 3],
    ...               maturity=[0, 0.5, 1], selectivity=[0.2, 1, 1], first_year=2025)
    >>> stock
    Stock(2025: ages 1-3+, 1 group, 1 fleet, 1 season)
      numbers            [900, 500, 700]
      natural_mortality  [0.2, 0.2, 0.2]
      weight             [1, 2, 3]
      maturity           [0, 0.5, 1]
      spawning_weight    follows weight
      selectivity        [0.2, 1, 1]
      catch_weight       follows weight
      fleet_share        1
      recruit_share      1
      season_length      1
      female_share       1
    """

    numbers: Float[Array, "group age"]
    natural_mortality: Float[Array, "season group age"]
    weight: Float[Array, "season group age"]
    maturity: Float[Array, "group age"]
    given_spawning_weight: Float[Array, "group age"] | None
    selectivity: Float[Array, "season fleet group age"]
    given_catch_weight: Float[Array, "season fleet group age"] | None
    fleet_share: Float[Array, " fleet"]
    recruit_share: Float[Array, "season group"]
    season_length: Float[Array, " season"]
    movement: Float[Array, "season group origin age"] | None
    female_share: Scalar
    spawn_time: Scalar | Float[Array, "group age"] | None
    past_ssb: Float[Array, " lag"] | None
    groups: tuple[str, ...] = eqx.field(static=True)
    fleets: tuple[str, ...] = eqx.field(static=True)
    spawning_groups: tuple[str, ...] = eqx.field(static=True)
    spawning_seasons: tuple[int, ...] = eqx.field(static=True)
    ageing: Literal["year", "season"] = eqx.field(static=True)
    recruit_lag: int = eqx.field(static=True)
    includes_recruits: bool = eqx.field(static=True)
    first_age: int = eqx.field(static=True)
    first_year: int = eqx.field(static=True)
    last_age: Scalar | None
    retained_share: Float[Array, "season fleet group age"] | None
    catch_equation: CatchEquation = eqx.field(static=True)
    max_harvest_rate: Scalar | None
    moves: Moves = eqx.field(static=True)
    past_season_ssb: Float[Array, " lag"] | None
    areas: tuple[str, ...] | None = eqx.field(static=True)
    natural_spawn_time: Scalar | Float[Array, "group age"] | None
    changes: tuple[Any, ...]
    """Each is a `biology.change.Change`. That module builds on this one, so the type is not named here."""
    maturity_in_weight: bool = eqx.field(static=True)
    follows_weight: dict[str, Scalar]
    """For a weight that only some members of an ensemble were given: 1 if this member's follows `weight`, or else 0."""
    defaulted: tuple[str, ...] = eqx.field(static=True)
    """Which of `recruit_share` and `spawning_groups` were not given."""
    fbar_ages: tuple[int, int] | None = eqx.field(static=True)

    def __init__(
        self,
        *,
        numbers: Numbers,
        natural_mortality: Numbers,
        weight: Numbers,
        maturity: Numbers,
        selectivity: Numbers,
        spawning_weight: Numbers | None = None,
        catch_weight: Numbers | None = None,
        fleet_share: Numbers = 1.0,
        recruit_share: Numbers | None = None,
        season_length: Numbers = (1.0,),
        movement: Numbers | None = None,
        female_share: Numbers = 1.0,
        spawn_time: Numbers | None = None,
        past_ssb: Numbers | None = None,
        groups: Sequence[str] = ("all",),
        fleets: Sequence[str] = ("all",),
        spawning_groups: Sequence[str] | None = None,
        spawning_seasons: Sequence[int] = (0,),
        ageing: Literal["year", "season"] = "year",
        recruit_lag: int = 1,
        includes_recruits: bool = True,
        first_age: int = 1,
        first_year: int = 0,
        last_age: Numbers | None = None,
        retained_share: Numbers | None = None,
        catch_equation: CatchEquation = "baranov",
        max_harvest_rate: Numbers | None = None,
        moves: Moves = "after",
        past_season_ssb: Numbers | None = None,
        areas: Sequence[str] | None = None,
        natural_spawn_time: Numbers | None = None,
        maturity_in_weight: bool = False,
        fbar_ages: tuple[int, int] | None = None,
        changes: Sequence[Any] = (),
    ) -> None:
        if maturity_in_weight and spawning_weight is None:
            raise InputError("needs a spawning_weight that holds the maturity", field="maturity_in_weight")
        self.changes = tuple(changes)
        self.maturity_in_weight = bool(maturity_in_weight)
        self.follows_weight = {}
        self.fbar_ages = age_range(fbar_ages, "fbar_ages")
        optional = {"recruit_share": recruit_share, "spawning_groups": spawning_groups}
        self.defaulted = tuple(name for name, value in optional.items() if value is None)
        self.groups, self.fleets = as_names("groups", groups), as_names("fleets", fleets)
        self.spawning_groups = as_names("spawning_groups", groups if spawning_groups is None else spawning_groups)
        self.spawning_seasons = tuple(sorted({whole("spawning_seasons", s, lower=0) for s in spawning_seasons}))
        self.ageing, self.includes_recruits = ageing, bool(includes_recruits)
        self.recruit_lag = whole("recruit_lag", recruit_lag, lower=0)
        self.first_age = whole("first_age", first_age, lower=0)
        self.first_year = whole("first_year", first_year)
        self.catch_equation, self.moves = catch_equation, moves
        self.areas = None if areas is None else tuple(map(str, areas))
        max_harvest_rate = _max_harvest_rate(catch_equation, max_harvest_rate)

        numbers = checked("numbers", numbers)
        season_length = checked("season_length", season_length, positive=True)
        sizes = _sizes(numbers.shape, season_length.size, len(self.groups), len(self.fleets))
        self._check_structure(sizes["season"])

        def shaped(name: str, value: Numbers) -> Any:
            array = checked(name, value, upper=UPPER_BOUNDS.get(name, np.inf))
            axes = {} if name in SPAWN_TIMES and array.size == 1 else {axis: sizes[axis] for axis in AXES[name]}
            return value if _is_ready(value, tuple(axes.values())) else with_axes(name, array, axes)

        def optionally_shaped(name: str, value: Numbers | None) -> Any:
            return None if value is None else shaped(name, value)

        if recruit_share is None:
            arrives = (np.arange(sizes["season"]) == 0) | (ageing == "season")
            recruit_share = np.outer(arrives, np.ones(sizes["group"])) / (arrives.sum() * sizes["group"])

        arrays = {
            "numbers": shaped("numbers", numbers),
            "natural_mortality": shaped("natural_mortality", natural_mortality),
            "weight": shaped("weight", weight),
            "maturity": shaped("maturity", maturity),
            "given_spawning_weight": optionally_shaped("spawning_weight", spawning_weight),
            "selectivity": shaped("selectivity", selectivity),
            "given_catch_weight": optionally_shaped("catch_weight", catch_weight),
            "fleet_share": shaped("fleet_share", fleet_share),
            "recruit_share": shaped("recruit_share", recruit_share),
            "season_length": shaped("season_length", season_length),
            "movement": optionally_shaped("movement", movement),
            "female_share": shaped("female_share", female_share),
            "spawn_time": optionally_shaped("spawn_time", spawn_time),
            "natural_spawn_time": optionally_shaped("natural_spawn_time", natural_spawn_time),
            "past_ssb": _row("past_ssb", past_ssb),
            "past_season_ssb": _row("past_season_ssb", past_season_ssb),
            "last_age": None if last_age is None else with_axes("last_age", checked("last_age", last_age), {}),
            "retained_share": optionally_shaped("retained_share", retained_share),
            "max_harvest_rate": optionally_shaped("max_harvest_rate", max_harvest_rate),
        }
        on_device = jax.device_put({name: x for name, x in arrays.items() if not isinstance(x, jax.Array)})
        for name, array in arrays.items():
            setattr(self, name, on_device.get(name, array))
        self._check_timing()
        self.check_fbar_ages(self.fbar_ages)
        self._check_values()

    @property
    def spawning_weight(self) -> Float[Array, "group age"]:
        """As it was given, or else `weight` in the first spawning season."""
        return self._given_or_derived("spawning_weight")

    @spawning_weight.setter
    def spawning_weight(self, values: Float[Array, "group age"]) -> None:
        self._give("spawning_weight", values)

    @property
    def catch_weight(self) -> Float[Array, "season fleet group age"]:
        """As it was given, or else `weight` for every fleet."""
        return self._given_or_derived("catch_weight")

    @catch_weight.setter
    def catch_weight(self, values: Float[Array, "season fleet group age"]) -> None:
        self._give("catch_weight", values)

    def _give(self, name: str, values: Array) -> None:
        """For `with_fields`, which sets fields on a new copy. The stock stays frozen to an assignment."""
        object.__setattr__(self, f"given_{name}", values)
        object.__setattr__(self, "follows_weight", _without(self.follows_weight, [name]))

    def _given_or_derived(self, name: str) -> Any:
        """A weight as it was given, or derived from `weight`, for a stock or a stack of stocks.

        Concrete values are derived in NumPy, since each eager JAX operation costs a compilation.
        """
        stored_values = stored(self, name)
        if stored_values is not None and name not in self.follows_weight:
            return stored_values
        if not eqx.is_array(self.weight):
            raise InputError(f"follows weight, so it is no leaf; set it with stock.replace({name}=...)", field=name)
        sources = on_host((self.weight, stored_values, self.follows_weight.get(name)))
        weight, stored_values, follows = sources
        xp = jnp if is_traced(sources) else np
        if name == "spawning_weight":
            values = weight[..., self.spawning_seasons[0], :, :]
        else:
            values = xp.repeat(weight[..., None, :, :], len(self.fleets), axis=-3)
        if follows is not None and stored_values is not None:
            values = xp.where(follows.reshape(follows.shape + (1,) * len(AXES[name])) > 0.5, values, stored_values)
        with jax.ensure_compile_time_eval():
            return to_jax(values) if isinstance(self.weight, jax.Array) else values

    @property
    def ages(self) -> range:
        """The labels of the age classes."""
        return range(self.first_age, self.first_age + self.numbers.shape[-1])

    @property
    def seasons(self) -> range:
        """The seasons, counted from 0."""
        return range(self.season_length.shape[-1])

    @property
    def pattern(self) -> Float[Array, "season fleet group age"]:
        """Annual F at age by fleet when F is 1: selectivity times the fleet's share, scaled to any Fbar of 1."""
        f_at_age = self.selectivity * self.fleet_share[:, None, None]
        return f_at_age if self.fbar_ages is None else f_at_age / (self.present_f + (self.present_f == 0))

    @property
    def present_f(self) -> Scalar | float:
        """The F at which the stock is fished at its `selectivity`: 1, or its Fbar if it has `fbar_ages`."""
        if self.fbar_ages is None:
            return 1.0
        return self.fbar(self.selectivity * self.fleet_share[:, None, None], self.fbar_ages)

    def fbar(self, f_at_age: Float[AnyArray, "season fleet group age"], ages: tuple[int, int]) -> Any:
        """The year's F, summed over fleets, as a plain mean over the groups and a range of `ages`."""
        chosen = self.age_mask(ages)
        weights = self.season_length[:, None, None, None] * chosen / (chosen.sum() * len(self.groups))
        return (f_at_age * weights).sum()

    def check_fbar_ages(self, ages: tuple[int, int] | None) -> None:
        """Refuse ages of Fbar that the stock lacks."""
        if ages is not None and not self.ages[0] <= ages[0] <= ages[1] <= self.ages[-1]:
            problem = f"{ages[0]} to {ages[1]} is no range within the ages {self.ages[0]} to {self.ages[-1]}"
            raise InputError(problem, field="fbar_ages")

    @property
    def retained_weight(self) -> Float[Array, "season fleet group age"]:
        """The weight that is kept for each fish that a fleet kills."""
        return self.catch_weight if self.retained_share is None else self.catch_weight * self.retained_share

    @property
    def below_plus_group(self) -> Float[AnyArray, " age"]:
        """How many age classes each lies below the plus group: 0 for the plus group, and less for any padding."""
        return (self.ages[-1] if self.last_age is None else jnp.round(self.last_age)) - np.array(self.ages)

    def replace(self, **changes: Any) -> "Stock":
        """A copy with some arguments changed, checked as the original was. What was never given is derived anew."""
        arguments = {name: stored(self, name) for name in _ARGUMENTS}
        if unknown_names := changes.keys() - arguments.keys():
            raise InputError(unknown("argument of Stock", min(unknown_names), arguments))
        keeps_ogive = self.maturity_in_weight and changes.keys().isdisjoint(("spawning_weight", "maturity_in_weight"))
        if keeps_ogive and _varies_by_age(changes.get("maturity", 1.0)):
            raise InputError(MATURITY_TWICE, field="maturity")
        if changes.get("catch_equation") == "baranov":
            arguments["max_harvest_rate"] = None
        if not changes.keys().isdisjoint(("groups", "season_length", "ageing")):  # these set the defaults
            arguments |= dict.fromkeys(self.defaulted)
        stock = Stock(**arguments | changes)
        defaulted = {*stock.defaulted, *(name for name in self.defaulted if name not in changes)}
        follows = _without(self.follows_weight, changes)
        return with_fields(stock, defaulted=tuple(sorted(defaulted)), follows_weight=follows)

    @property
    def named_areas(self) -> tuple[str, ...]:
        """The names of its areas, if it has been given several."""
        names = tuple(dict.fromkeys(self.areas or ()))
        return names if len(names) > 1 else ()

    def _check_again(self) -> None:
        """Refuse values that were put in without the constructor's checks."""
        check_bounds(self)
        self._check_values()

    def area_mask(self, name: str) -> Float[np.ndarray, " group"]:
        """One for each group in an area, and zero for the rest."""
        if name not in (areas := self.areas or self.groups):
            raise InputError(unknown("area", name, dict.fromkeys(areas)))
        return np.array([area == name for area in areas], dtype=float)

    def fleet_mask(self, names: Iterable[str] | None) -> Float[np.ndarray, " fleet"]:
        """One for each fleet named and zero for the rest. `None` names them all."""
        names = self.fleets if names is None else as_names("fleets", names)
        if unknown_names := set(names) - set(self.fleets):
            raise InputError(unknown("fleet", min(unknown_names), self.fleets))
        return np.array([fleet in names for fleet in self.fleets], dtype=float)

    def age_mask(self, ages: tuple[int, int] | None) -> Float[np.ndarray, " age"]:
        """One for each age from the first of `ages` to the last, and zero for the rest."""
        first, last = (self.ages[0], self.ages[-1]) if ages is None else ages
        if not self.ages[0] <= first <= min(last, self.ages[-1]):
            raise InputError(f"{first} to {last} is no range within {self.ages[0]} to {self.ages[-1]}", field="ages")
        return np.array([first <= age <= last for age in self.ages], dtype=float)

    def cell_mask(self, fleets: Iterable[str] | None, ages: tuple[int, int] | None) -> Float[np.ndarray, "fleet age"]:
        """One where one of `fleets` meets one of `ages`."""
        return np.outer(self.fleet_mask(fleets), self.age_mask(ages))

    def __repr__(self) -> str:
        """Its axes, and a line for each array. A gradient is a `Stock` too, and only those lines tell it apart."""
        return "\n".join([self._as_written(), *self._rows({})]) if self._holds_arrays() else super().__repr__()

    def _holds_arrays(self) -> bool:
        """Whether the leaves are arrays with axes. `jax.tree.map` can put anything in their place."""
        return all(len(getattr(array, "shape", ())) for array in (self.numbers, self.season_length))

    def _as_written(self) -> Any:
        return Text(outline(self)) if self._holds_arrays() else self

    def _rows(self, further: Mapping[str, str]) -> list[str]:
        rows = {}
        for name in AXES:
            if (array := stored(self, name)) is not None:
                is_mixed = name in self.follows_weight and eqx.is_array(array)
                rows[name] = _values_text(getattr(self, name) if is_mixed else array, axes_of(self, name))
            elif name in FROM_WEIGHT:
                rows[name] = "follows weight"
        if self.fbar_ages is not None:
            rows["fbar_ages"] = "{} to {}".format(*self.fbar_ages)
        rows |= {f"changes[{index}]": printed(change) for index, change in enumerate(self.changes)} | dict(further)
        width = max(map(len, rows))
        return [f"  {name:{width}}  {text}" for name, text in rows.items()]

    def _check_structure(self, seasons: int) -> None:
        if self.ageing not in ("year", "season"):
            raise InputError(unknown("ageing", self.ageing, ("year", "season")))
        if unknown_names := set(self.spawning_groups) - set(self.groups):
            raise InputError(unknown("spawning group", min(unknown_names), self.groups))
        if not self.spawning_seasons or self.spawning_seasons[-1] >= seasons:
            raise InputError(f"expected seasons from 0 to {seasons - 1}", field="spawning_seasons")
        if self.recruit_lag == 0 and (len(self.spawning_seasons) > 1 or (self.ageing == "season" and seasons > 1)):
            raise InputError("must be 1 or more if fish spawn or age in several seasons", field="recruit_lag")

    def _check_timing(self) -> None:
        if self.moves not in get_args(Moves):
            raise InputError(unknown("time of movement", self.moves, get_args(Moves)), field="moves")
        if self.moves == "before" and self.movement is not None and self.spawn_time is not None:
            raise InputError('with moves="before", fish spawn at the start of a season', field="spawn_time")
        if self.natural_spawn_time is not None and self.spawn_time is None:
            raise InputError("needs a spawn_time, for F", field="natural_spawn_time")
        if self.areas is not None and len(self.areas) != len(self.groups):
            raise InputError(f"expected a name for each of {len(self.groups)} groups", field="areas")
        if self.past_season_ssb is not None:
            if not self.past_season_ssb.size or not self.recruit_lag or len(self.spawning_seasons) < len(self.seasons):
                raise InputError("needs a value or more, a lag, and spawning in every season", field="past_season_ssb")
            if self.includes_recruits:
                raise InputError("needs includes_recruits=False", field="past_season_ssb")

    def _check_values(self) -> None:
        def value(name: str) -> np.ndarray | None:
            array = getattr(self, name)
            return None if array is None or is_traced(array) else np.asarray(array)

        if (m := value("natural_mortality")) is not None and (m[..., -1].sum(axis=0) == 0).any():
            raise InputError("the plus group needs mortality, or it grows without end", field="natural_mortality")
        if (last := value("last_age")) is not None:
            if last.item() not in self.ages:
                raise InputError(f"expected an age from {self.ages[0]} to {self.ages[-1]}", field="last_age")
            if (numbers := value("numbers")) is not None and numbers[:, np.array(self.ages) > last].any():
                raise InputError(f"there are fish older than the plus group, age {last:g}", field="numbers")
        if (lengths := value("season_length")) is not None and abs(lengths.sum() - 1) > 1e-3:
            raise InputError(f"expected a sum of 1 year, got {lengths.sum():g}", field="season_length")
        if (moves := value("movement")) is not None and np.abs(moves.sum(axis=1) - 1).max() > 1e-3:
            raise InputError("the shares leaving each origin, stayers included, must sum to 1", field="movement")
        if (shares := value("recruit_share")) is not None:
            if not shares.any():
                raise InputError("no group gets any recruits", field="recruit_share")
            if self.recruit_lag == 0 and shares[: self.spawning_seasons[0]].any():
                raise InputError("with recruit_lag=0, recruits cannot arrive before spawning", field="recruit_share")


_ARGUMENTS = tuple(inspect.signature(Stock.__init__).parameters)[1:]


def stored(stock: Stock, name: str) -> Any:
    """What a stock holds for an argument. That is `None` for a weight that follows `weight`."""
    return getattr(stock, f"given_{name}" if name in FROM_WEIGHT else name)


def check_shapes(stock: Stock, members: int | None = None) -> None:
    """Refuse an array that lacks the stock's axes, as one put in with `eqx.tree_at` can. No values are read."""
    leading = {} if members is None else {"member": members}
    ages, seasons = _last_axis(stock.numbers), _last_axis(stock.season_length)
    groups = len(stock.groups)
    sizes = {"season": seasons, "fleet": len(stock.fleets), "group": groups, "origin": groups, "age": ages}
    for name in (*AXES, "last_age"):
        if (array := stored(stock, name)) is None:
            continue
        axes = axes_of(stock, name) if name in AXES else ()
        shape = () if isinstance(array, int | float) else getattr(array, "shape", None)
        expected = leading | {axis: shape[-1] if axis == "lag" and shape else sizes.get(axis, 1) for axis in axes}
        if shape != tuple(expected.values()):
            got = f"a {type(array).__name__}" if shape is None else f"shape {shape}"
            raise InputError(
                f"expected an array of shape {tuple(expected.values())}, with the axes ({', '.join(expected)}), "
                f"got {got}. `Stock.replace` adds the axes that are left out, and `eqx.tree_at` does not",
                field=name,
            )


def check_bounds(stock: Stock) -> None:
    """Refuse an array with a value that is negative, not finite or above its bound."""
    for name in AXES:
        if (array := stored(stock, name)) is not None:
            checked(name, array, upper=UPPER_BOUNDS.get(name, np.inf))


def outline(stock: Stock) -> str:
    """A stock's first year and the sizes of its axes, without any of its numbers."""
    counts = {"group": len(stock.groups), "fleet": len(stock.fleets), "season": len(stock.seasons)}
    axes = ", ".join(f"{n} {axis}s" if n > 1 else f"{n} {axis}" for axis, n in counts.items())
    return f"Stock({stock.first_year}: ages {stock.ages[0]}-{stock.ages[-1]}+, {axes})"


def same_each_season(stocks: Stock, names: Iterable[str]) -> bool:
    """Whether some arrays of a stock, or a stack of stocks, are known not to change with the season."""
    arrays = {name: array for name in names if (array := getattr(stocks, name)) is not None}
    if len(stocks.seasons) == 1:
        return True
    if is_traced(arrays):
        return False
    by_season = (np.moveaxis(np.asarray(array), -len(AXES[name]), 0) for name, array in arrays.items())
    return all(np.array_equal(values[0], later) for values in by_season for later in values[1:])


def seasons_repeat(stocks: Stock) -> bool:
    """Whether fish are known to age, spawn and die alike in every season, in a stock or a stack of them."""
    spawns_always = len(stocks.spawning_seasons) == len(stocks.seasons)
    seasonal = ("natural_mortality", "weight", "selectivity", "catch_weight", "retained_share", "movement")
    repeat = stocks.ageing == "season" and spawns_always and same_each_season(stocks, (*seasonal, "season_length"))
    return repeat and Shortcut.ONE_SEASON_PER_RECRUIT.is_on


def without_padding(stock: Stock, by_age: Float[Array, "*cell age"]) -> Float[Array, "*cell age"]:
    """Zero at any ages beyond the plus group, which must not count towards a mean or a peak."""
    return by_age if stock.last_age is None else by_age * (stock.below_plus_group >= 0)


def _last_axis(leaf: object) -> int:
    """The size of a leaf's last axis, or 1 if it has none."""
    shape = getattr(leaf, "shape", None)
    return shape[-1] if shape else 1


def _values_text(array: Any, axes: Sequence[str]) -> str:
    """An array without its axes of size 1. Any in front of the named `axes` are those of members, or of a `vmap`."""
    if is_traced(array) or not eqx.is_array(array) or array.ndim < len(axes):
        return printed(array)
    names = [""] * (array.ndim - len(axes)) + [f" {axis}s" for axis in axes]
    size = " x ".join(f"{n}{name}" for n, name in zip(array.shape, names, strict=True) if n > 1)
    has_named_axis = any(n > 1 for n in array.shape[array.ndim - len(axes) :])
    return array_text(np.squeeze(np.asarray(array)), size if has_named_axis else None)


def _is_ready(value: Numbers, shape: tuple[int, ...]) -> bool:
    """Whether an array is already as a stock would hold it, as most are in `replace`, and so needs no copying."""
    if not isinstance(value, jax.Array) or is_traced(value) or value.committed or value.weak_type:
        return False
    return value.shape == shape and value.dtype == jax.dtypes.canonicalize_dtype(float)


def _without(flags: Mapping[str, Scalar], names: Iterable[str]) -> dict[str, Scalar]:
    return {name: flag for name, flag in flags.items() if name not in names}


def _varies_by_age(values: Numbers) -> bool:
    return not is_traced(values) and bool(np.ptp(np.atleast_1d(checked("maturity", values)), axis=-1).any())


def _row(name: str, values: Numbers | None) -> Any:
    return None if values is None else checked(name, values).reshape(-1)


def _max_harvest_rate(catch_equation: CatchEquation, rate: Numbers | None) -> Numbers | None:
    if catch_equation not in get_args(CatchEquation):
        raise InputError(unknown("catch equation", catch_equation, get_args(CatchEquation)), field="catch_equation")
    if catch_equation == "pope":
        if rate is None:
            return MAX_HARVEST_RATE
        return checked("max_harvest_rate", rate, positive=True, upper=HIGHEST_HARVEST_RATE)
    if rate is not None:
        raise InputError('needs catch_equation="pope"; max_f limits continuous F', field="max_harvest_rate")
    return None


def _sizes(numbers: tuple[int, ...], seasons: int, groups: int, fleets: int) -> dict[str, int]:
    if not numbers or 0 in numbers or not seasons:
        raise InputError("expected a row of numbers by age, and at least one season", field="numbers")
    sizes = {"season": seasons, "fleet": fleets, "group": groups, "age": numbers[-1]}
    most = {"season": limits.SEASONS, "fleet": limits.FLEETS, "group": limits.GROUPS, "age": limits.AGES}
    for axis, size in sizes.items():
        limits.check_size(f"{axis}s", size, most[axis])
    limits.check_size("values of selectivity", math.prod(sizes.values()), limits.STORED_VALUES // 10)
    return sizes | {"origin": groups}
