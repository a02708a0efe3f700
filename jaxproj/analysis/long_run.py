"""Quantiles of the long run at any level of fishing, and the levels at which they meet a condition.

The search runs on the host, which sorts many times as fast as XLA does on a CPU. Its steps do not depend on the
results, so the same code also runs under `jit` and `grad`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxproj.analysis.controls import RuleAt, Solves, highest_f
from jaxproj.analysis.events import weighted_mean, window
from jaxproj.analysis.risk_levels import Level
from jaxproj.model.biology.change import array_library
from jaxproj.model.biology.yearly import expected
from jaxproj.model.fishery import Unit
from jaxproj.model.loop import Replicate
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import Plan
from jaxproj.model.simulation import Simulation
from jaxproj.numerics.arrays import AnyArray, Scalar, is_traced, on_host, with_fields
from jaxproj.numerics.bisection import bracket_first
from jaxproj.numerics.roots import Status
from jaxproj.numerics.statistics import quantiles
from jaxproj.runtime.batching import padded_blocks
from jaxproj.runtime.programs import compiled, compiled_lightly

Levels = Float[AnyArray, " level"]
ByReplicate = Float[AnyArray, "level member replicate"]
Weights = Float[AnyArray, " member"]

BLOCK = 8
"""How many levels are projected side by side, on one set of random numbers."""
_FIRST_TRIED = np.append(0.0, np.geomspace(1 / 400, 1, 4 * BLOCK - 1))  # as shares of the highest level
_SMOOTHING = 0.2


class Paths(NamedTuple):
    """The years of the long run."""

    ssb: Float[AnyArray, "level member replicate year"]
    catch: Float[AnyArray, "level member replicate year"]
    counted: Float[AnyArray, "level member replicate year"]
    """The catch in the run's unit."""
    solves: Solves


class LongRun(eqx.Module):
    """A projection at any level of fishing, of which the years `over` count."""

    simulation: Simulation
    rule: RuleAt
    over: tuple[int, int] = eqx.field(static=True)
    unit: Unit = eqx.field(static=True)
    start_recruits: Any = None
    """Start at the equilibrium of each F with these recruits. Default: start with the stock's own numbers."""

    def paths(self, levels: Levels) -> tuple[Paths, Weights]:
        """The paths at some levels, and the weights of the members."""

        def run(replicates: list[Replicate], rule: RuleAt, recruits: Scalar | None, levels: Levels) -> Paths:
            def at(level: Scalar) -> Paths:
                replicate = replicates[0] if recruits is None else _at_equilibrium(replicates[0], level, recruits)
                savers = {} if self.unit == "weight" else {"counted": lambda year, _: year.catch_of(unit=self.unit)}
                series = replicate.run(replicate.for_member(rule(level)), savers)
                totals = series["ssb"], series["catch"], series.get("counted", series["catch"])
                ssb, catch, counted = (window(total, self.over, replicate.stock.first_year) for total in totals)
                return Paths(ssb, catch, counted, Solves.of(series))

            return jax.vmap(at)(jnp.asarray(levels))

        paths = self.simulation.map(run, self.rule, self.start_recruits, levels, width=len(levels))
        return jax.tree.map(lambda x: jnp.moveaxis(x, 2, 0), paths), self.simulation.weights(len(paths.ssb))


def _at_equilibrium(replicate: Replicate, f: Scalar, recruits: Scalar) -> Replicate:
    stock = lax.stop_gradient(expected(replicate.stock, replicate.stock.first_year))
    year = per_recruit(stock, Plan.at(stock, f))
    start = {"numbers": recruits * (year.numbers[0] if stock.includes_recruits else year.record.before_arrivals[0])}
    if stock.past_season_ssb is None and stock.recruit_lag:
        start["past_ssb"] = jnp.full(stock.recruit_lag, recruits * year.ssb)
    return replicate._replace(future=replicate.future._replace(stock=with_fields(replicate.stock, **start)))


paths_at = compiled(LongRun.paths)
_highest_f = compiled_lightly(highest_f)


def constant(tree: Any) -> Any:
    """Arrays that have no derivatives. Those whose values are known are brought to the host."""
    return lax.stop_gradient(tree) if is_traced(tree) else on_host(tree)


def smooth_quantile(
    values: Float[AnyArray, "level member replicate year"], share: Any, weights: Weights
) -> ByReplicate:
    """Pool all replicates and years, and take a quantile. Returns each replicate's term; `mean_of` gives the quantile.

    It is the mean of the values ranked near `share`: from 45% to 55% for a median, and within 1% of 5%. The spread
    of the terms gives its Monte Carlo error.
    """
    half, fixed = _SMOOTHING * share * (1 - share), constant(values)
    low, high = _quantiles(fixed, (share - half, share + half), constant(weights))[..., None, None, None]
    above_low = fixed.clip(low, high).mean(axis=-1, keepdims=True) - low - (high - low) * (1 - share - half)
    terms = (low + above_low / (2 * half))[..., 0]
    if not is_traced(values):
        return terms
    # The derivative is the mean of those of the values in the band, however many of them are tied.
    in_band = ((low <= fixed) & (fixed <= high)).astype(float)
    return terms + (in_band * (values - fixed)).mean(axis=-1) / mean_of(in_band.mean(axis=-1), weights)[:, None, None]


def pooled_quantiles(
    values: Float[np.ndarray, "level member replicate year"],
    shares: Sequence[float],
    weights: Float[np.ndarray, " member"],
) -> Float[np.ndarray, "share level"]:
    """Plain quantiles of all the replicates' years together."""
    each = None if np.ptp(weights) == 0 else np.repeat(weights, values[0, 0].size)
    return quantiles(values.reshape(len(values), -1).T, shares, each)


def _quantiles(values: Any, shares: Sequence[Any], weights: Weights) -> Float[AnyArray, "share level"]:
    if not is_traced(values):
        return pooled_quantiles(values, shares, np.asarray(weights))

    def at_level(pooled: Float[Array, " value"]) -> Float[Array, " share"]:
        order = jnp.argsort(pooled)
        ranks = jnp.cumsum(jnp.repeat(weights, values[0, 0].size)[order])
        return pooled[order[jnp.searchsorted(ranks, jnp.array(shares) * ranks[-1], method="compare_all")]]

    return jax.vmap(at_level, out_axes=1)(values.reshape(len(values), -1))


def mean_of(terms: ByReplicate, weights: Weights) -> Levels:
    return (terms.mean(axis=-1) * weights).sum(axis=-1)


class Crossing(NamedTuple):
    """Where the mean of some excess first falls below zero."""

    level: Level
    slope: Any
    """The derivative of that mean with respect to the level."""
    bracket: Float[AnyArray, "2"]
    """The levels that were tried on either side."""


class Explorer:
    """A long run, and what it has given at the levels tried so far. They start as a wide, geometric range."""

    def __init__(self, run: LongRun, summarise: Callable[[Paths, Weights], dict[str, Any]], upper: Any = None) -> None:
        """`summarise` gives the results to keep, each with a first axis of levels."""
        self.run, self.summarise = run, summarise
        self._parts: list[dict[str, Any]] = []
        self.explore(_FIRST_TRIED * constant(_highest_f(run.simulation) if upper is None else upper))

    def explore(self, levels: Levels) -> None:
        """Try some more levels."""
        levels = constant(levels)
        blocks = [levels] if is_traced(levels) else levels[padded_blocks(len(levels), BLOCK)]
        started = [(block, paths_at(self.run, block)) for block in blocks]  # so that the device need not wait for us
        for block, results in started:
            paths, self.weights = results if is_traced(results) else on_host(results)
            faults = {name: flags.any(axis=(1, 2)) for name, flags in paths.solves._asdict().items()}
            self._parts.append({"level": block, **faults, **self.summarise(paths, self.weights)})
        xp = array_library(self._parts)
        joined = {name: xp.concatenate([part[name] for part in self._parts]) for name in self._parts[0]}
        order = xp.argsort(joined["level"])
        self.results: dict[str, Any] = {name: column[order] for name, column in joined.items()}

    def narrow(self, *brackets: Float[AnyArray, "2"]) -> None:
        """Try one more block of levels, spread evenly within some brackets."""
        shares = np.linspace(0, 1, BLOCK // len(brackets) + 2)[1:-1]
        self.explore(array_library(brackets).concatenate([low + shares * (high - low) for low, high in brackets]))

    @property
    def levels(self) -> Levels:
        return self.results["level"]

    def at(self, name: str, levels: Levels) -> ByReplicate:
        """A result at any levels, by straight lines between those that were tried."""
        tried, terms = self.levels, self.results[name]
        above = array_library((tried, levels)).searchsorted(tried, levels).clip(1, len(tried) - 1)
        step = tried[above] - tried[above - 1]
        share = ((levels - tried[above - 1]) / (step + (step == 0))).clip(0, 1)
        return terms[above - 1] + share[:, None, None] * (terms[above] - terms[above - 1])

    def crossing(self, levels: Levels, excess: ByReplicate) -> Crossing:
        """Where an `excess` at some rising `levels` first falls below zero."""
        xp, means = array_library(excess), mean_of(excess, self.weights)
        is_below: Bool[Any, " level"] = means < 0
        ends: Int[Any, "2"] = bracket_first(is_below)
        (low, high), (before, after) = levels[ends], means[ends]
        is_found = is_below.any() & ~is_below[0]
        share = xp.where(is_found, before / xp.where(is_found, before - after, 1.0), 1.0)
        slope = constant(xp.where(is_found, (after - before) / (high - low + (high == low)), -np.inf))
        _, error = weighted_mean((1 - share) * excess[ends[0]] + share * excess[ends[1]], self.weights)
        status = xp.where(
            is_found, Status.CONVERGED, xp.where(is_below[0], Status.AT_LOWER_BOUND, Status.AT_UPPER_BOUND)
        )
        status = xp.where((self.results["unconverged"] & (self.levels <= high)).any(), Status.NOT_CONVERGED, status)
        crosses_once = (is_below[1:] >= is_below[:-1]).all()
        level = Level(low + share * (high - low), error / -slope, status.astype(np.int8), crosses_once)
        return Crossing(level, slope, constant(levels[ends]))

    def falling_to(self, name: str, threshold: Any) -> Crossing:
        """The level at which a result first falls below a `threshold`."""
        self.narrow(self.crossing(self.levels, self.results[name] - threshold).bracket)
        return self.crossing(self.levels, self.results[name] - threshold)
