"""The effort that meets catches and limits on parts of a fishery, which all compete for the same fish.

A catch for the whole year has one multiplier for all seasons, so those are solved for around the year.
Within each year that is tried, `in_season` meets the limits and the catches of single seasons.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxproj.model.fishery import ByPart, Fishery, highest_level
from jaxproj.model.outcome import Outcome, Record, live_year
from jaxproj.model.plan import Plan
from jaxproj.model.solve.ceiling import FARTHEST, Ceiling
from jaxproj.model.solve.fixed import Catches, Efforts, fixed_catches, remaining_catch
from jaxproj.model.solve.in_season import InSeason, Limits
from jaxproj.model.solve.orders import Amounts, Flags, Targets
from jaxproj.model.year import Year, shortcuts
from jaxproj.numerics.arrays import AnyArray, Scalar, divide, is_statically_true, joined
from jaxproj.numerics.roots import Status, graver
from jaxproj.numerics.systems import Balance, balance


class Total(NamedTuple):
    """A range for the year's whole catch. Each in a list of them overrides those before it."""

    unit: int
    least: Scalar
    most: Scalar
    held: Bool[AnyArray, ""]
    is_fixed: bool
    is_cap: bool
    """Whether it can only lower the catch."""

    def clip(self, catch: Scalar) -> Scalar:
        """Bring a catch into the range, in the years when that is held."""
        within = self.most if self.is_fixed else jnp.where(catch > self.most, self.most, jnp.maximum(catch, self.least))
        return within if is_statically_true(self.held) else jnp.where(self.held, within, catch)


class Sharing(NamedTuple):
    """Shares of a whole catch whose weight depends on who takes it, because some range for it is in another unit."""

    size: int
    """How many of the fixed catches are such shares. They come first."""
    planned: Scalar
    totals: Sequence[Total]

    def whole(self, catch: ByPart) -> Scalar:
        """The weight to share out, if the fish are like those of this `catch`."""
        by_unit, whole = catch.sum(axis=(0, 2)), self.planned
        for total in self.totals:
            per_weight = divide(by_unit[total.unit], by_unit[0], otherwise=1.0)
            whole = divide(total.clip(whole * per_weight), per_weight, otherwise=whole)
        return whole

    def of(self, catches: Catches, catch: ByPart) -> Catches:
        """`catches` with amounts in place of the shares."""
        return catches._replace(amount=catches.amount.at[: self.size].multiply(self.whole(catch)))


class Met(NamedTuple):
    outcome: Outcome
    uncut: Efforts
    """The effort before any limit cut it back."""


class _Problem(NamedTuple):
    """The unknowns are a multiplier for each annual catch and then, if there are totals, F on all other fishing."""

    year: Year
    plan: Plan
    units: int
    base: Efforts
    """The effort that the unknowns multiply."""
    scaled: Bool[AnyArray, "season part"]
    """The fishing that some fixed catch scales."""
    annual: Catches | None
    totals: Sequence[Total]
    steering: InSeason | None
    sharing: Sharing | None

    def efforts(self, x: Amounts) -> Efforts:
        effort = (x[-1] if self.totals else self.plan.f) * self.base
        return effort if self.annual is None else self.annual.effort(x[: self.annual.amount.size], self.base, effort)

    def fish(self, x: Amounts) -> Outcome:
        fished = self.plan.replace(f=jnp.ones(()), effort=self.efforts(x))
        alike = shortcuts(self.year, self.plan).seasons_alike
        return live_year(
            self.year.first_season, fished, units=self.units, steering=self.steering, is_trial=True, alike=alike
        )

    def wanted(self, x: Amounts, record: Record) -> Amounts:
        """The multipliers that would meet the targets, going by the `record` of the year fished at `x`."""
        rates = record.rates if len(self.base) == len(record.rates) else record.rates.sum(axis=0, keepdims=True)
        per_multiplier = rates * self.base[:, None]
        catch = rates * self.efforts(x)[:, None]
        if self.steering is not None:
            per_multiplier = per_multiplier * record.steered.cut[:, None]
            catch = rates * record.effort[:, None]
        wanted = []
        if self.annual is not None:
            annual = self.annual if self.sharing is None else self.sharing.of(self.annual, catch)
            wanted.append(annual.wanted(per_multiplier, catch))
        if self.totals:
            wanted.append(_wanted_level(self.totals, self.plan.f, self.scaled, per_multiplier, catch)[None])
        return joined(wanted)

    def _wanted_at(self, x: Amounts) -> Amounts:
        return self.wanted(x, self.fish(x).record)

    def solve(self, fishery: Fishery, held: Flags) -> tuple[Balance, Outcome]:
        """The multipliers, and the year fished at them. `held` says which of the annual catches are in force."""
        upper, guess, scaled = [], [], []
        if self.annual is not None:
            upper.append(self.annual.upper)
            guess.append(self.annual.guess)
            scaled.append(self.annual.scales * self.base)
        if self.totals:
            scaled.append(jnp.where(self.scaled, 0.0, self.base)[None])
            mortality = jnp.sum(scaled[-1][..., None] * fishery.mortality, axis=2)
            highest = highest_level(self.year.stock, mortality, self.year.max_f)
            upper.append(jnp.where(any_fixed(self.totals), highest, jnp.maximum(highest, self.plan.f)))
            guess.append(self.plan.f[None])
        if not upper:
            return Balance(jnp.zeros(0), jnp.zeros(0, bool), jnp.zeros(0, bool)), self.fish(jnp.zeros(0))
        needed = joined([held, *(total.held[None] for total in self.totals)]).any()
        may_rise = self.annual is not None or not all(total.is_cap for total in self.totals)
        if self.steering is None or self.steering.limits is None or not may_rise:
            solution = balance(self._wanted_at, joined(upper), joined(guess), needed=needed)
            return solution, self.fish(solution.value)

        ceiling = Ceiling(fishery, self.year.max_f, jnp.concatenate(scaled), joined(upper))

        def wanted_and_allowed(x: Amounts, record: Record) -> tuple[Amounts, Amounts]:
            return self.wanted(x, record), ceiling.at(x, record.steered.cut)

        def within_ceiling(x: Amounts) -> Amounts:
            return jnp.minimum(*wanted_and_allowed(x, self.fish(x).record))

        start = jnp.minimum(joined(guess), ceiling.uncut)
        solution = balance(within_ceiling, FARTHEST * ceiling.uncut, start, needed=needed)
        outcome = self.fish(solution.value)
        wanted, allowed = wanted_and_allowed(solution.value, outcome.record)
        return solution._replace(held_down=solution.held_down | (wanted > allowed)), outcome


def meet(
    year: Year,
    plan: Plan,
    units: int,
    *,
    fixed: Sequence[Targets],
    limited: Sequence[Targets],
    totals: Sequence[Total],
    sharing: Sharing | None,
) -> Met:
    """Fish the year with all the targets met, as far as they can be. `plan` must be divided for their covers."""
    fishery, count = Fishery.of(year.stock, plan, units), len(year.stock.seasons)
    seasons = [cover.season if count > 1 else None for step in fixed for cover in step.covers]
    is_annual = np.array([season is None for season in seasons], bool)
    held = joined([np.zeros(0, bool), *(step.held for step in fixed)])
    is_steered = bool(limited) or not is_annual.all()
    base = jnp.broadcast_to(plan.effort, (count if is_steered else len(plan.effort), plan.effort.shape[1]))

    annual = seasonal = steering = None
    scaled = np.zeros(base.shape, bool)
    if fixed:
        catches, base = fixed_catches(fixed, year, plan, fishery, base)
        annual = catches.only(np.flatnonzero(is_annual)) if is_annual.any() else None
        seasonal = None if is_annual.all() else catches.by_season(seasons, count)
        scaled = catches.scales.sum(axis=0) > 0
    if is_steered:
        needed = joined([held[np.flatnonzero(~is_annual)], *(step.held for step in limited)]).any()
        limits = Limits.of(limited, year, plan, units) if limited else None
        z_max = min((step.z_max for step in fixed if step.z_max is not None), default=None)
        steering = InSeason(fishery, limits, seasonal, base, needed, year.max_f, z_max)
    problem = _Problem(year, plan, units, base, scaled, annual, totals, steering, sharing)
    solution, outcome = problem.solve(fishery, held[np.flatnonzero(is_annual)])

    solved = outcome.plan
    if steering is None:
        uncut = solved.effort
    elif fixed:
        uncut = outcome.record.steered.uncut
    else:
        uncut = base
    if not fixed:  # F keeps its meaning, as the level of the fishing that no limit has cut back
        solved = plan.replace(f=solution.value[-1] if totals else plan.f, effort=base * outcome.record.steered.cut)
    # A fixed total replaces the plan's F, and with it the status of any solve behind that F.
    replaced = any_fixed(totals) & (plan.status != Status.NOT_CONVERGED)
    status = _status(jnp.where(replaced, Status.CONVERGED, plan.status), solution, outcome)
    solved = solved.replace(status=status, residual=jnp.where(replaced, 0.0, plan.residual))
    return Met(outcome._replace(plan=solved), uncut)


def any_fixed(totals: Sequence[Total]) -> Bool[AnyArray, ""]:
    """Whether the whole catch is set, whatever the plan's F."""
    return joined([np.zeros(0, bool), *(total.held[None] for total in totals if total.is_fixed)]).any()


def _wanted_level(
    totals: Sequence[Total], f: Scalar, scaled: Bool[AnyArray, "season part"], per_f: ByPart, catch: ByPart
) -> Scalar:
    """The F, on the fishing that no fixed catch scales, that brings the whole catch into its ranges."""
    fixed = jnp.where(scaled[:, None], catch, 0.0).sum(axis=(0, 2))
    rate = jnp.where(scaled[:, None], 0.0, per_f).sum(axis=(0, 2))
    unfixed = jnp.where(scaled[:, None], 0.0, catch).sum(axis=(0, 2))
    is_short = jnp.asarray(False)
    for total in totals:
        planned = fixed[total.unit] + f * rate[total.unit]
        target = total.clip(planned)
        moved = divide(remaining_catch(target, fixed[total.unit], unfixed[total.unit]), rate[total.unit], otherwise=f)
        f = jnp.where((target != planned) | (total.held & total.is_fixed), moved, f)
        is_short |= (rate[total.unit] == 0) & (target > planned) & ~scaled.all()
    return jnp.where(is_short, jnp.inf, f)


def _status(earlier: Int[Array, ""], annual: Balance, outcome: Outcome) -> Int[Array, ""]:
    short, failed = annual.held_down.any(), annual.failed.any()
    if (steered := outcome.record.steered) is not None:
        short, failed = short | steered.short.any(), failed | steered.failed.any()
    status = jnp.where(failed, Status.NOT_CONVERGED, jnp.where(short, Status.AT_UPPER_BOUND, Status.CONVERGED))
    return graver(earlier, status)
