"""Limits, and catches within one season. These are solved for as each season begins."""

import functools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj.model.fishery import ByPart, Effort, Fishery, counted
from jaxproj.model.plan import Plan
from jaxproj.model.season import Number, Season, in_season
from jaxproj.model.solve.ceiling import FARTHEST, Ceiling
from jaxproj.model.solve.fixed import Catches, Efforts
from jaxproj.model.solve.orders import Amounts, Flags, Targets
from jaxproj.model.solve.weights import spread, sums
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import AnyArray, Scalar, combine, divide, is_static, joined
from jaxproj.numerics.roots import default_tolerance
from jaxproj.numerics.systems import balance


class Limits(NamedTuple):
    """Limits that close fishing as they are reached. Where they overlap, their multipliers multiply."""

    amount: Amounts
    at_start: Amounts
    held: Flags
    reset_season: Int[np.ndarray, " target"]
    counts: Float[np.ndarray, "season layer target unit part"]
    """One on the fishing that counts towards each limit. The limits within a layer do not overlap."""

    @staticmethod
    def of(steps: Sequence[Targets], year: Year, plan: Plan, units: int) -> "Limits":
        counts = counted([cover for step in steps for cover in step.covers], year.stock, plan, units)
        layers = _disjoint_layers(np.asarray(counts.any(axis=2)))
        is_in_layer = np.array([np.isin(range(len(counts)), layer) for layer in layers])
        return Limits(
            joined([step.most for step in steps]),
            joined([step.most if step.left_over is None else step.left_over for step in steps]),
            joined([step.held for step in steps]),
            joined([np.full(len(step.covers), step.reset_season) for step in steps]),
            np.einsum("lt,tsup->sltup", is_in_layer, counts).astype(float),
        )

    def cuts(self, season: Number, y: Amounts) -> list[Effort]:
        """What each layer multiplies the effort by."""
        layers = self.counts.sum(axis=3).swapaxes(0, 1)
        return [
            spread(y, _constant_in_season(cells, season)) + _constant_in_season(1 - cells.sum(axis=1), season)
            for cells in layers
        ]

    def wanted(self, season: Number, left: Amounts, cuts: list[Effort], uncut: ByPart) -> Amounts:
        """The multiplier at which each limit would just take what is `left` of it, under the other layers' `cuts`."""
        layers = self.counts.swapaxes(0, 1)
        rate = sum(
            sums(_constant_in_season(counts, season), _product(uncut, *cuts[:i], *cuts[i + 1 :]))
            for i, counts in enumerate(layers)
        )
        wanted = divide(left, rate, otherwise=jnp.where(left > 0, jnp.inf, 0.0))
        if is_static(self.held) and self.held.all():
            return wanted
        return jnp.where(self.held, wanted, jnp.inf)


def _disjoint_layers(covered: Bool[np.ndarray, "target season part"]) -> list[list[int]]:
    """Put each limit in the first layer where it overlaps no other."""
    layers: list[list[int]] = []
    for index, cells in enumerate(covered):
        for layer in layers:
            if not (covered[layer] & cells).any():
                layer.append(index)
                break
        else:
            layers.append([index])
    return layers


class _Steered(NamedTuple):
    """A season's effort before the limits, the factor by which they cut it, and how its solve ended."""

    uncut: Effort
    cut: Effort
    short: Bool[Array, ""]
    failed: Bool[Array, ""]


class InSeason(NamedTuple):
    """Steers a year by its limits and its seasonal catches. It remembers what is left of each limit."""

    fishery: Fishery
    limits: Limits | None
    catches: Catches | None
    base: Efforts
    needed: Bool[AnyArray, ""]
    max_f: Scalar
    z_max: float | None = None

    @property
    def start(self) -> Amounts | None:
        return None if self.limits is None else self.limits.at_start

    @property
    def _steered_parts(self) -> slice:
        """A run of the fishery's parts, outside which nothing is steered or counted."""
        if self.catches is not None or self.limits is None:
            return slice(0, self.base.shape[1])
        parts = np.flatnonzero(self.limits.counts.any(axis=(0, 1, 2, 3)))
        return slice(int(parts[0]), int(parts[-1]) + 1)

    def before(self, memory: Any, season: Season, planned: Effort) -> tuple[Effort, _Steered]:
        """Solve for the season's effort. `memory` is what is left of each limit."""
        number, limits = season.number, self.limits
        catches = None if self.catches is None else jax.tree.map(lambda x: in_season(x, number), self.catches)
        size = 0 if catches is None else catches.amount.size  # the unknowns are the catches' multipliers, then limits'
        base = in_season(self.base, number)[None]

        def efforts(x: Amounts) -> tuple[Effort, list[Effort]]:
            uncut = planned if catches is None else catches.effort(x[:size], base, planned)[0]
            return uncut, [] if limits is None else limits.cuts(number, x[size:])

        rates_at = self.fishery.trials(season, planned, self._steered_parts, self.z_max)

        def wanted(x: Amounts) -> Amounts:
            uncut, cuts = efforts(x)
            rates = rates_at(_product(uncut, *cuts))
            parts = []
            if catches is not None:
                parts.append(catches.wanted(_product(rates, base, *cuts)[None], _product(rates, uncut, *cuts)[None]))
            if limits is not None:
                parts.append(limits.wanted(number, memory, cuts, rates * uncut))
            return joined(parts)

        upper, guess = ([], []) if catches is None else ([catches.upper], [catches.guess])
        if limits is not None:
            upper.append(jnp.ones(memory.size))
            guess.append(jnp.where((memory > 0) | ~limits.held, 1.0, 0.0))
        if limits is not None and catches is None:
            guess = [wanted(upper[0])]  # replicates that share their planned F share this trial's exponentials
        if limits is None or catches is None:
            solution = balance(wanted, joined(upper), joined(guess), needed=self.needed)
        else:
            is_now = (jnp.arange(len(self.base)) == number)[:, None]
            ceiling = Ceiling(self.fishery, self.max_f, is_now * catches.scales * base, catches.upper)

            def allowed(x: Amounts) -> Amounts:
                return joined([ceiling.at(x[:size], _product(*efforts(x)[1])), jnp.full(memory.size, jnp.inf)])

            start = jnp.minimum(joined(guess), joined(upper))
            farthest = joined([FARTHEST * upper[0], upper[1]])
            solution = balance(lambda x: jnp.minimum(wanted(x), allowed(x)), farthest, start, needed=self.needed)
            solution = solution._replace(
                held_down=solution.held_down | (wanted(solution.value) > allowed(solution.value))
            )
        uncut, cuts = efforts(solution.value)
        cut = _product(*cuts) if cuts else jnp.ones_like(uncut)
        short = solution.held_down[:size].any()
        if self.z_max is not None and catches is not None:
            held = combine(catches.scales.sum(axis=(0, 1)) * uncut * cut, in_season(self.fishery.mortality, number))
            short |= jnp.any((self.fishery.fate(number, uncut * cut).total_mortality > self.z_max) & (held > 0))
        return uncut * cut, _Steered(uncut, cut, short, solution.failed.any())

    def after(self, memory: Any, season: Number, catch: ByPart) -> Amounts | None:
        if (limits := self.limits) is None:
            return None
        left = still_open(memory - sums(_constant_in_season(limits.counts.sum(axis=1), season), catch), memory)
        return jnp.where(season + 1 == limits.reset_season, limits.amount, left) if limits.reset_season.any() else left


def still_open(left: Amounts, limit: Amounts) -> Amounts:
    """What is `left` of a limit, or nothing if that is only the tolerance of the solve that met it."""
    return jnp.where(left > 10 * default_tolerance() * limit, left, 0.0)


def _constant_in_season(by_season: np.ndarray, season: Number) -> AnyArray:
    """One season's part of a constant, which stays a constant if the seasons are all alike."""
    return by_season[0] if (by_season == by_season[0]).all() else in_season(by_season, season)


def _product(*factors: Array) -> Array:
    return functools.reduce(operator.mul, factors)
