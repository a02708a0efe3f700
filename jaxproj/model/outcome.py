"""The year step: fishing a stock through its seasons under a plan, and the outcome."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxproj.errors import InputError
from jaxproj.model.fishery import (
    ByPart,
    Cover,
    Effort,
    Fishery,
    Unit,
    check_unit,
    counted,
    divided_for,
    in_unit,
    is_cut_back,
    units_for,
)
from jaxproj.model.plan import FleetCells, Plan
from jaxproj.model.season import Cells, Fate, Number, Row, Season, aged, in_season
from jaxproj.model.stock import Stock, without_padding
from jaxproj.numerics.arrays import AnyArray, Scalar, divide, dot, prevent_fusion
from jaxproj.numerics.roots import Status, graver
from jaxproj.numerics.tracing import short_scan


class Caller(eqx.Module):
    """The user's rule that a year or an outcome was handed to."""

    year_key: PRNGKeyArray | None
    """The year's key, from which the rule's was derived."""
    number: int = eqx.field(static=True)


class Record(NamedTuple):
    """What happened in each season of a year."""

    before_arrivals: Float[Array, "season group age"]
    arrivals: Float[Array, "season group"]
    numbers: Float[Array, "season group age"]
    exposure: Float[Array, "season group age"]
    ssb: Float[Array, " season"]
    """The part of the year's SSB that has spawned by the season's end."""
    spawned: Float[Array, "season group"]
    """What each season adds to the year's SSB, by group."""
    effort: Float[Array, "season part"]
    """The F of each part of the fishery, as a multiple of the plan's pattern."""
    rates: ByPart
    """Catch per unit of that effort."""
    steered: Any
    """Whatever the `Steering` recorded, if there was one."""


class Outcome(NamedTuple):
    """What a plan does to the stock in one year. Only what is used gets computed."""

    stock: Stock
    plan: Plan
    ssb: Scalar
    """Spawning biomass."""
    biomass: Scalar
    """Total biomass at the start of the year."""
    catch: Scalar
    """Catch in weight, of all the fish that die."""
    survivors: Cells
    """Fish at the start of the next year, before its recruits arrive."""
    record: Record
    advice: Scalar
    """The catch that was advised. It differs from `catch` after an error, or if the stock could not supply it."""
    limits: tuple[Cover, ...] = ()
    """What each of the rule's limits and caps covers, in the order in which they were given."""
    limit_bound: Bool[Array, " limit"] | None = None
    """Whether each of the `limits` was reached."""
    key: PRNGKeyArray | None = None
    """In a rule's `observe`: a random key apart from that of `step`, even in years when the rule has no turn."""
    elapsed: Int[Array, ""] | None = None
    """In what is saved: the years since the first."""
    closed: Bool[AnyArray, ""] | None = None
    """In a rule's `observe`: whether a control rule closed the fishery, which may still have taken a bycatch."""
    caller: Caller | None = None

    @property
    def f(self) -> Scalar:
        """F on the scale of the stock's selectivity: mean F at age over its mean when F is 1. Or else Fbar."""
        if self.stock.fbar_ages is not None:
            return self.fbar
        length = without_padding(self.stock, self.stock.season_length[:, None, None, None])
        by_part = jnp.sum(length * self.plan.by_part(self.plan.pattern), axis=(2, 3))
        applied = dot(jnp.broadcast_to(self.plan.effort, by_part.shape), by_part)
        return self.plan.f * divide(applied, total_f_at_one(self.stock), otherwise=1.0)

    @property
    def fbar(self) -> Scalar:
        """The mean F of the stock's `fbar_ages`."""
        if self.stock.fbar_ages is None:
            raise InputError('needs a stock with fbar_ages; or name the ages, as in "fbar2-6"', field="fbar")
        return self.fbar_of(self.stock.fbar_ages)

    def fbar_of(self, ages: tuple[int, int]) -> Scalar:
        """The mean F from the first of `ages` to the last."""
        self.stock.check_fbar_ages(ages)
        return self.plan.f * self.stock.fbar(self.plan.over_fleets(self.plan.pattern)[:, None], ages)

    @property
    def status(self) -> Int[Array, ""]:
        """The plan's status, or `AT_UPPER_BOUND` if the plan asks for more than the stock's highest harvest rate."""
        if self.stock.catch_equation == "baranov":
            return self.plan.status
        return graver(self.plan.status, jnp.where(is_cut_back(self.stock, self.plan), Status.AT_UPPER_BOUND, 0))

    @property
    def retained(self) -> Scalar:
        """The weight of the catch that is kept."""
        return self.catch if self.stock.retained_share is None else self.catch_of(unit="retained")

    @property
    def discards(self) -> Scalar:
        """The weight of the fish that die but are not kept."""
        return jnp.maximum(self.catch - self.retained, 0.0)  # rounding must not make it negative

    @property
    def numbers(self) -> Float[Array, "season group age"]:
        """Fish at the start of each season, recruits included."""
        return self.record.numbers

    @property
    def ssb_by_season(self) -> Float[Array, " season"]:
        """SSB in each season, whose mean over the spawning seasons is the year's."""
        return len(self.stock.spawning_seasons) * jnp.diff(self.record.ssb, prepend=0.0)

    @property
    def ssb_by_group(self) -> Float[Array, " group"]:
        return self.record.spawned.sum(axis=0)

    @property
    def biomass_by_group(self) -> Float[Array, " group"]:
        return jnp.sum(self.numbers[0] * self.stock.weight[0], axis=-1)

    def biomass_from(self, age: int) -> Scalar:
        """The biomass of the fish of that age and older, at the start of the year."""
        return dot(self.numbers[0], self.stock.weight[0] * self.stock.age_mask((age, max(age, self.stock.ages[-1]))))

    @property
    def catch_by_group(self) -> Float[Array, " group"]:
        """Catch in weight."""
        landed = self.plan.f * self.plan.over_fleets(self.plan.pattern * self.stock.catch_weight)
        return jnp.sum(landed * self.record.exposure, axis=(0, 2))

    @property
    def effort_by_fleet(self) -> Float[Array, "season fleet"]:
        """Each fleet's F as a multiple of the plan's pattern, at the first age."""
        return self.record.effort[:, self.plan.part_of[:, 0]]

    @property
    def catch_at_age(self) -> FleetCells:
        """Catch in weight by season, fleet, group and age."""
        return self.plan.f_at_age * self.stock.catch_weight * self.record.exposure[:, None]

    def catch_of(
        self, fleets: Iterable[str] | None = None, *, ages: tuple[int, int] | None = None, unit: Unit = "weight"
    ) -> Scalar:
        """The catch of some fleets, from the first of `ages` to the last, in one of the `fishery.UNITS`."""
        f_at_age = self.plan.pattern * self.stock.cell_mask(fleets, ages)[:, None]
        landed = self.plan.by_part(in_unit(self.stock, f_at_age, check_unit(unit)))
        return dot(self.record.effort, self.rates_of(landed))

    def rates_of(self, landed: Float[Array, "season kind group age"]) -> Float[Array, "season kind"]:
        """What each of several kinds of fishing takes, given what it takes for each fish-year lived."""
        return jnp.einsum("sga,skga->sk", self.record.exposure, landed, precision="highest")

    def taken(self, counted: Bool[np.ndarray, "cover season unit part"]) -> Float[Array, " cover"]:
        """The catch under each of some covers, for which the plan was divided."""
        by_part = self.record.effort[:, None] * self.record.rates
        return jnp.tensordot(by_part, counted.astype(float), ((0, 1, 2), (1, 2, 3)), precision="highest")


class Steering(Protocol):
    """Changes the effort season by season, as a limit does when it closes a fishery. See `solve.in_season`."""

    @property
    def start(self) -> Any:
        """The memory at the start of the year."""

    def before(self, memory: Any, season: Season, planned: Effort) -> tuple[Effort, Any]:
        """The season's effort, and anything to record about it."""
        ...

    def after(self, memory: Any, season: Number, catch: ByPart) -> Any:
        """The memory after the season's catch."""


class _SeasonCarry(NamedTuple):
    """What passes from one season to the next."""

    row: Row
    ssb: Scalar
    parents: Float[Array, " lag"] | None
    memory: Any


def live_year(
    start: Season,
    plan: Plan,
    *,
    units: int = 1,
    steering: Steering | None = None,
    seasons: int | None = None,
    is_trial: bool = False,
    alike: bool = False,
) -> Outcome:
    """Fish from the start of a year to its end.

    Args:
        units: How many of `fishery.UNITS` to record the catch in.
        steering: Revises each season's effort as the season begins.
        seasons: Stop after this many seasons. Default: all.
        is_trial: Whether the plan is known to differ between replicates and years, as that of a solve does.
        alike: Whether the stock and the plan give fish the same fate in every season.
    """
    stock, fishery = start.stock, Fishery.of(start.stock, plan, units)
    count = seasons or len(stock.seasons)
    planned = prevent_fusion(plan.f * plan.effort)

    def fate_in(season: Number) -> Fate:
        return fishery.fate(season, in_season(planned, season))

    shared_fate = fate_in(0) if alike and steering is None else None

    # Fish that only age between years, and never move, need not be tested for that in each season.
    ages_after = count > 1 and stock.ageing == "year" and stock.movement is None

    def live(carry: _SeasonCarry, inputs: tuple[Number, Fate | None]) -> tuple[_SeasonCarry, Record]:
        number, fate = inputs
        numbers, memory = carry.row.reshape(start.numbers.shape), carry.memory
        season = start._replace(number=number, numbers=numbers, ssb=carry.ssb, parents=carry.parents)
        effort, steered = in_season(planned, number), None
        if steering is not None:
            effort, steered = steering.before(memory, season, effort)
        step = season.live(fate or shared_fate or fishery.fate(number, effort))
        rates = fishery.rates(step)
        if steering is not None:
            memory = steering.after(memory, number, effort * rates)
        record = Record(
            numbers, step.arrivals, step.numbers, step.exposure, step.ssb, step.spawned, effort, rates, steered
        )
        survivors = step.present * step.fate.survival if ages_after else step.next.numbers.ravel()
        return _SeasonCarry(survivors, step.ssb, step.parents, memory), record

    carry = _SeasonCarry(start.numbers.ravel(), start.ssb, start.parents, None if steering is None else steering.start)
    if count == 1:
        carry, record = live(carry, (0, None))
        record = jax.tree.map(lambda x: x[None], record)
    else:
        # Fates that are worked out ahead can be lifted out of the years' loop too, if F does not change.
        fates = jax.vmap(fate_in)(jnp.arange(count)) if steering is None and not (is_trial or alike) else None
        carry, record = short_scan(live, carry, (jnp.arange(count), fates))

    survivors, ssb = carry.row, carry.ssb
    if ages_after:
        survivors = aged(stock, survivors, survivors, jnp.ones(len(stock.groups)))
    numbers = record.numbers[0]
    if count > 1 and (steering is None or stock.recruit_lag):
        # Repeat the first season outside the scan, so that a caller who needs only its biomass or SSB pays for no loop.
        first = start.live(shared_fate or fate_in(0))
        numbers = first.numbers
        if stock.spawning_seasons == (0,) and steering is None:
            ssb = first.ssb
    if steering is not None:
        plan = plan.replace(f=jnp.ones(()), effort=record.effort)
    catch = dot(record.effort, record.rates[:, 0])
    advice = plan.advice_or(catch)
    biomass = dot(numbers, stock.weight[0])
    return Outcome(stock, plan, ssb, biomass, catch, survivors.reshape(numbers.shape), record, advice)


def catch_in(outcome: Outcome, covers: Sequence[Cover], *, since: int = 0) -> Float[Array, " cover"]:
    """The catch under each cover from the start of season `since`, however the plan is divided."""
    stock, units = outcome.stock, units_for(covers)
    plan = divided_for(covers, stock, outcome.plan)
    counts = counted(covers, stock, plan, units) & (np.array(stock.seasons) >= since)[:, None, None]
    if plan.parts == outcome.plan.parts and units == outcome.record.rates.shape[1]:
        return outcome.taken(counts)
    exposure = outcome.record.exposure.reshape(len(stock.seasons), -1)
    rates = jnp.einsum("sc,scup->sup", exposure, Fishery.of(stock, plan, units).landed, precision="highest")
    return outcome._replace(record=outcome.record._replace(effort=plan.f * plan.effort, rates=rates)).taken(counts)


def total_f_at_one(stock: Stock) -> Scalar:
    """Annual F summed over the groups and ages, when F is 1."""
    length = without_padding(stock, stock.season_length[:, None, None, None])
    return jnp.sum(length * stock.pattern.sum(axis=1, keepdims=True))
