"""The effort that meets catches and limits on parts of a fishery, which all compete for the same fish.

A catch for the whole year has one multiplier for all seasons, so those are solved for around the year.
Limits, and catches within a season, are solved for as each season begins.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj.model.fishery import ByPart, Cover, Effort, Fishery, counted
from jaxproj.model.harvest.orders import Amounts, Flags, Targets
from jaxproj.model.outcome import Outcome, live_year
from jaxproj.model.plan import Plan
from jaxproj.model.season import Number, Season, in_season
from jaxproj.model.year import Year, shortcuts
from jaxproj.numerics.arrays import AnyArray, Scalar, divide
from jaxproj.numerics.roots import Status, default_tolerance
from jaxproj.numerics.systems import Balance, balance

Efforts = Float[Array, "season part"]


class Total(NamedTuple):
    """A range for the year's whole catch. Each in a list of them overrides those before it."""

    unit: int
    least: Scalar
    most: Scalar
    held: Bool[AnyArray, ""]
    is_fixed: bool

    def clip(self, catch: Scalar) -> Scalar:
        within = self.most if self.is_fixed else jnp.where(catch > self.most, self.most, jnp.maximum(catch, self.least))
        return within if isinstance(self.held, np.bool_) else jnp.where(self.held, within, catch)


class _Catches(NamedTuple):
    """Fixed catches. Where two overlap, one scales the fishing that they share, and the other makes up the rest."""

    amount: Amounts
    guess: Amounts
    upper: Amounts
    scales: Float[AnyArray, "target season part"]
    """One on the fishing that each scales."""
    own: Float[AnyArray, "target season unit part"]
    """The same, in its unit."""
    others: Float[AnyArray, "target season unit part"] | None
    """One on the rest of the fishing that counts towards it."""

    def effort(self, x: Amounts, base: Efforts, elsewhere: Efforts) -> Efforts:
        return jnp.where(self.scales.any(axis=0), _spread(x, self.scales) * base, elsewhere)

    def wanted(self, per_multiplier: ByPart, catch: ByPart) -> Amounts:
        left = self.amount if self.others is None else jnp.maximum(self.amount - _sums(self.others, catch), 0.0)
        unreachable = jnp.where((left > 0) & self.scales.any(axis=(1, 2)), jnp.inf, 0.0)
        return divide(left, _sums(self.own, per_multiplier), otherwise=unreachable)

    def only(self, targets: Int[np.ndarray, " target"]) -> "_Catches":
        return self if len(targets) == len(self.amount) else jax.tree.map(lambda x: x[targets], self)

    def by_season(self, seasons: Sequence[int | None], count: int) -> "_Catches":
        """The catches of each season, along a new first axis. A season with fewer is filled up with idle ones."""
        targets = [[k for k, season in enumerate(seasons) if season == s] for s in range(count)]
        index = np.array([row + [-1] * (max(map(len, targets)) - len(row)) for row in targets])

        def gathered(x: AnyArray) -> AnyArray:
            values = x[index] if x.ndim == 1 else x[index, np.arange(count)[:, None]][:, :, None]
            return values * (index >= 0).reshape(*index.shape, *[1] * (values.ndim - 2))

        return jax.tree.map(gathered, self)


class _Limits(NamedTuple):
    """Limits that close fishing as they are reached. Where they overlap, their multipliers multiply."""

    amount: Amounts
    at_start: Amounts
    held: Flags
    reset_season: Int[np.ndarray, " target"]
    counts: Float[np.ndarray, "season layer target unit part"]
    """One on the fishing that counts towards each. Those within a layer do not overlap."""

    @staticmethod
    def of(steps: Sequence[Targets], year: Year, plan: Plan, units: int) -> "_Limits":
        counts = counted([cover for step in steps for cover in step.covers], year.stock, plan, units)
        layers: list[list[int]] = []
        for index, cells in enumerate(parts := counts.any(axis=2)):
            if (layer := next((each for each in layers if not (parts[each] & cells).any()), None)) is None:
                layers.append(layer := [])
            layer.append(index)
        member = np.array([np.isin(range(len(counts)), layer) for layer in layers])
        return _Limits(
            joined([step.most for step in steps]),
            joined([step.most if step.left_over is None else step.left_over for step in steps]),
            joined([step.held for step in steps]),
            joined([np.full(len(step.covers), step.reset_season) for step in steps]),
            np.einsum("lt,tsup->sltup", member, counts).astype(float),
        )

    def cuts(self, season: Number, y: Amounts) -> list[Effort]:
        """What each layer multiplies the effort by."""
        layers = self.counts.sum(axis=3).swapaxes(0, 1)
        return [_spread(y, _in(cells, season)) + _in(1 - cells.sum(axis=1), season) for cells in layers]

    def wanted(self, season: Number, left: Amounts, cuts: list[Effort], uncut: ByPart) -> Amounts:
        layers = self.counts.swapaxes(0, 1)
        rate = sum(
            _sums(_in(counts, season), _times(uncut, *cuts[:i], *cuts[i + 1 :])) for i, counts in enumerate(layers)
        )
        wanted = divide(left, rate, otherwise=jnp.where(left > 0, jnp.inf, 0.0))
        return (
            wanted if isinstance(self.held, np.ndarray) and self.held.all() else jnp.where(self.held, wanted, jnp.inf)
        )


class _Steered(NamedTuple):
    cut: Effort
    short: Bool[Array, ""]
    failed: Bool[Array, ""]


class _InSeason(NamedTuple):
    """Steers a year by its limits and its seasonal catches. It remembers what is left of each limit."""

    fishery: Fishery
    limits: _Limits | None
    catches: _Catches | None
    base: Efforts
    needed: Bool[AnyArray, ""]

    @property
    def start(self) -> Amounts | None:
        return None if self.limits is None else self.limits.at_start

    def before(self, memory: Any, season: Season, planned: Effort) -> tuple[Effort, _Steered]:
        number, limits = season.number, self.limits
        catches = None if self.catches is None else jax.tree.map(lambda x: in_season(x, number), self.catches)
        size, base = 0 if catches is None else catches.amount.size, in_season(self.base, number)[None]

        def efforts(x: Amounts) -> tuple[Effort, list[Effort]]:
            uncut = planned if catches is None else catches.effort(x[:size], base, planned)[0]
            return uncut, [] if limits is None else limits.cuts(number, x[size:])

        def wanted(x: Amounts) -> Amounts:
            uncut, cuts = efforts(x)
            rates = self.fishery.rates(season.live(self.fishery.fate(number, _times(uncut, *cuts))))
            parts = []
            if catches is not None:
                parts.append(catches.wanted(_times(rates, base, *cuts)[None], _times(rates, uncut, *cuts)[None]))
            if limits is not None:
                parts.append(limits.wanted(number, memory, cuts, rates * uncut))
            return joined(parts)

        upper, guess = ([], []) if catches is None else ([catches.upper], [catches.guess])
        if limits is not None:
            upper.append(jnp.ones(memory.size))
            guess.append(jnp.where((memory > 0) | ~limits.held, 1.0, 0.0))
        found = balance(wanted, joined(upper), joined(guess), needed=self.needed)
        uncut, cuts = efforts(found.value)
        cut = _times(*cuts) if cuts else jnp.ones_like(uncut)
        return uncut * cut, _Steered(cut, found.held_down[:size].any(), found.failed.any())

    def after(self, memory: Any, season: Number, catch: ByPart) -> Amounts | None:
        if (limits := self.limits) is None:
            return None
        left = still_open(memory - _sums(_in(limits.counts.sum(axis=1), season), catch), memory)
        return jnp.where(season + 1 == limits.reset_season, limits.amount, left) if limits.reset_season.any() else left


def still_open(left: Amounts, limit: Amounts) -> Amounts:
    """What is `left` of a limit, or nothing if that is only the tolerance of the solve that met it."""
    return jnp.where(left > 10 * default_tolerance() * limit, left, 0.0)


def meet(
    year: Year, plan: Plan, units: int, *, fixed: Sequence[Targets], limited: Sequence[Targets], totals: Sequence[Total]
) -> Outcome:
    """Fish the year with all the targets met, as far as they can be. `plan` must be divided for their covers."""
    stock, fishery = year.stock, Fishery.of(year.stock, plan, units)
    count, covers = len(stock.seasons), [cover for step in fixed for cover in step.covers]
    seasons = [cover.season if count > 1 else None for cover in covers]
    is_annual = np.array([season is None for season in seasons], bool)
    held = joined([step.held for step in fixed]) if fixed else np.zeros(0, bool)
    rows = count if limited or not is_annual.all() else len(plan.effort)  # one row of effort serves where it can
    base = jnp.broadcast_to(plan.effort, (rows, plan.effort.shape[1]))

    annual, seasonal, scaled = None, None, np.zeros(base.shape, bool)
    if fixed:
        catches, base = _catches(fixed, year, plan, fishery, base)
        annual = catches.only(np.flatnonzero(is_annual)) if is_annual.any() else None
        seasonal, scaled = None if is_annual.all() else catches.by_season(seasons, count), catches.scales.any(axis=0)
    steering = None
    if limited or seasonal is not None:
        limits = _Limits.of(limited, year, plan, units) if limited else None
        needed = joined([held[np.flatnonzero(~is_annual)], *(step.held for step in limited)]).any()
        steering = _InSeason(fishery, limits, seasonal, base, needed)

    alike = shortcuts(year, plan).seasons_alike

    def efforts(x: Amounts | None) -> Efforts:
        effort = (x[-1] if x is not None and totals else plan.f) * base
        return effort if x is None or annual is None else annual.effort(x[: annual.amount.size], base, effort)

    def fish(x: Amounts | None) -> Outcome:
        fished = plan.replace(f=jnp.ones(()), effort=efforts(x))
        return live_year(year.first_season, fished, units=units, steering=steering, is_trial=True, alike=alike)

    def wanted(x: Amounts) -> Amounts:
        record = fish(x).record
        rates = record.rates if rows == count else record.rates.sum(axis=0, keepdims=True)
        per_multiplier = rates * (base if steering is None else base * record.steered.cut)[:, None]
        catch, parts = rates * (record.effort if steering else efforts(x))[:, None], []
        if annual is not None:
            parts.append(annual.wanted(per_multiplier, catch))
        if totals:
            parts.append(_wanted_level(totals, plan.f, scaled, per_multiplier, catch)[None])
        return joined(parts)

    found, upper, guess, needed = None, [], [], [held[np.flatnonzero(is_annual)]]
    if annual is not None:
        upper, guess = [annual.upper], [annual.guess]
    if totals:
        peak = jnp.sum(jnp.where(scaled, 0.0, base)[..., None] * fishery.mortality, axis=1).max()
        highest, is_fixed = divide(year.max_f, peak, otherwise=year.max_f), any_fixed(totals)
        upper.append(jnp.where(is_fixed, highest, jnp.maximum(highest, plan.f))[None])
        guess.append(plan.f[None])
        needed += [total.held[None] for total in totals]
    if upper:
        found = balance(wanted, joined(upper), joined(guess), needed=joined(needed).any())
    outcome = fish(None if found is None else found.value)

    solved = outcome.plan
    if not fixed:  # F keeps its meaning, as the level of the fishing that no limit has cut back
        level = plan.f if found is None else found.value[-1]
        solved = plan.replace(f=level, effort=base * outcome.record.steered.cut)
    replaced = any_fixed(totals)
    status = _status(jnp.where(replaced & (plan.status != Status.NOT_CONVERGED), 0, plan.status), found, outcome)
    return outcome._replace(plan=solved.replace(status=status, residual=jnp.where(replaced, 0.0, plan.residual)))


def any_fixed(totals: Sequence[Total]) -> Bool[AnyArray, ""]:
    """Whether the whole catch is set, whatever the plan's F."""
    return joined([np.zeros(0, bool), *(total.held[None] for total in totals if total.is_fixed)]).any()


def joined(parts: Sequence[AnyArray]) -> Any:
    """Concatenate, keeping NumPy constants as they are."""
    xp = np if all(isinstance(part, np.ndarray) for part in parts) else jnp
    return parts[0] if len(parts) == 1 else xp.concatenate(parts)


def _catches(
    steps: Sequence[Targets], year: Year, plan: Plan, fishery: Fishery, base: Efforts
) -> tuple[_Catches, Efforts]:
    """The fixed catches, and the effort that their multipliers scale."""
    covers: list[Cover] = [cover for step in steps for cover in step.covers]
    counts = counted(covers, year.stock, plan, fishery.landed.shape[2])[:, : len(base)]
    cells, held = counts.any(axis=2), joined([step.held for step in steps])
    # Shared fishing is scaled by a seasonal catch before an annual one, then by the narrower, then by the later.
    rank = [(cover.season is None, cover.cells(year.stock).sum(), -index) for index, cover in enumerate(covers)]
    yields = np.array([[other < own for other in rank] for own in rank]) & np.tensordot(cells, cells, ((1, 2), (1, 2)))
    scales = held[:, None, None] & cells
    if yields.any():
        scales &= ~(yields[:, :, None, None] & scales).any(axis=1)
    scales = scales.astype(float)

    # Fishing that an earlier step stopped altogether starts again from the pattern.
    is_stopped = _sums(scales, base) == 0
    base = jnp.where(_spread(is_stopped.astype(float), scales) > 0, 1.0, base)
    peak = jnp.einsum("tsp,spc->tsc", scales * base, fishery.mortality, precision="highest").max(axis=(1, 2))
    own = counts * scales[:, :, None]
    guess = joined([jnp.ones(len(step.covers)) if step.guess is None else step.guess for step in steps])
    amount, upper = joined([step.most for step in steps]), divide(year.max_f, peak, otherwise=1.0)
    return _Catches(amount, guess, upper, scales, own, counts - own if yields.any() else None), base


def _wanted_level(
    totals: Sequence[Total], f: Scalar, scaled: Bool[AnyArray, "season part"], per_f: ByPart, catch: ByPart
) -> Scalar:
    """The F, on the fishing that no fixed catch scales, that brings the whole catch into its ranges."""
    fixed = jnp.where(scaled[:, None], catch, 0.0).sum(axis=(0, 2))
    rate = jnp.where(scaled[:, None], 0.0, per_f).sum(axis=(0, 2))
    is_short = jnp.asarray(False)
    for total in totals:
        planned = fixed[total.unit] + f * rate[total.unit]
        target = total.clip(planned)
        moved = divide(jnp.maximum(target - fixed[total.unit], 0.0), rate[total.unit], otherwise=f)
        f = jnp.where((target != planned) | (total.held & total.is_fixed), moved, f)
        is_short |= (rate[total.unit] == 0) & (target > planned) & ~scaled.all()
    return jnp.where(is_short, jnp.inf, f)


def _status(earlier: Int[Array, ""], annual: Balance | None, outcome: Outcome) -> Int[Array, ""]:
    short, failed = (False, False) if annual is None else (annual.held_down.any(), annual.failed.any())
    if (steered := outcome.record.steered) is not None:
        short, failed = short | steered.short.any(), failed | steered.failed.any()
    status = jnp.maximum(earlier, jnp.where(short, Status.AT_UPPER_BOUND, Status.CONVERGED))
    return jnp.where(failed, Status.NOT_CONVERGED, status).astype(jnp.int8)


def _in(by_season: np.ndarray, season: Number) -> AnyArray:
    """One season's part of a constant, which stays a constant if the seasons are all alike."""
    return by_season[0] if (by_season == by_season[0]).all() else in_season(by_season, season)


def _spread(values: Amounts, weights: Float[AnyArray, "target *cell"]) -> Float[Array, "*cell"]:
    """The sum of the targets' weights, each times its value."""
    flat = weights.reshape(len(weights), -1)
    if (first := _one_each_from(flat)) is not None:
        return jnp.pad(values, (first, flat.shape[1] - first - len(flat))).reshape(weights.shape[1:])
    return jnp.matmul(values, flat, precision="highest").reshape(weights.shape[1:])


def _sums(weights: Float[AnyArray, "target *cell"], values: Float[Array, "*cell"]) -> Amounts:
    """Each target's weighted sum of the values."""
    flat = weights.reshape(len(weights), -1)
    if (first := _one_each_from(flat)) is not None:
        return values.ravel()[first : first + len(flat)]
    return jnp.matmul(values.ravel(), flat.T, precision="highest")


def _one_each_from(weights: Float[AnyArray, "target cell"]) -> int | None:
    """The first cell, in the usual case that each target has just the next one, which needs no product."""
    if isinstance(weights, np.ndarray) and (first := int(weights[0].argmax())) + len(weights) <= weights.shape[1]:
        return first if np.array_equal(weights, np.eye(*weights.shape, first)) else None
    return None


def _times(first: Array, *factors: Array) -> Array:
    for factor in factors:
        first = first * factor
    return first
