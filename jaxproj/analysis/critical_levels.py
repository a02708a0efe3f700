"""Each replicate's critical level of fishing, at which an event first happens, and the quantile that meets a risk."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array, Bool, Float, Int

from jaxproj.analysis.controls import Trial
from jaxproj.analysis.events import Event
from jaxproj.model.loop import Replicate
from jaxproj.numerics.arrays import Scalar, divide, lowest
from jaxproj.numerics.bisection import bracket_first
from jaxproj.numerics.roots import Newton, Root, RootFinder, Status, default_tolerance, find_root
from jaxproj.runtime.batching import map_side_by_side
from jaxproj.runtime.device import side_by_side
from jaxproj.runtime.staging import staged

FEWEST_REPLICATES = 5  # expected on the rarer side of the answer. With fewer, its standard error means little
_SMOOTHING = 0.4  # the width of the quantile's kernel, in standard errors of the probability

ANSWER, LOW, HIGH = SIDES = range(3)
"""The places on a `side` axis: the risk asked for, and that risk less and plus one standard error."""


class CriticalLevels(NamedTuple):
    """The critical levels of a single replicate. List fields are indexed by event."""

    levels: list[Float[Array, " test"]]
    """The level of fishing at which the event first happens."""
    happened: list[Bool[Array, "test level"]]
    """Whether it happens at each level of the grid."""
    unconverged: Bool[Array, ""]


class Estimate(NamedTuple):
    """The level that meets one risk of one event, according to the critical levels.

    The first five fields are those of a `risk.Level`. The rest serve to check it by projection.
    """

    value: Scalar
    standard_error: Scalar
    status: Int[Array, ""]
    monotone: Bool[Array, ""]
    too_few: Bool[Array, ""]
    risks: Float[Array, " side"]
    brackets: Float[Array, "side 2"]
    """The levels of the grid between which the profile passes each of the `risks`."""
    implied_risk: Scalar
    """The risk at `value`, if no replicate recovers above its critical level."""
    slack: Scalar
    """How far the risk at `value` may be over its limit."""


def critical_levels(
    replicates: list[Replicate], trial: Trial, grid: Float[Array, " level"], solver: RootFinder | None
) -> CriticalLevels:
    """Bracket each test's first negative margin on the `grid`, then solve for the level at which it is zero."""
    margins_at = staged(lambda level: trial.margins(replicates[0], level), grid[0])

    def solve(task: tuple[Int[Array, ""], Float[Array, " level"]]) -> Root:
        test, on_grid = task

        def shortfall(level: Scalar) -> Scalar:
            margins, _ = margins_at(level)
            return -jnp.concatenate(margins)[test]

        # Start where the log of the measure would cross its threshold if it were linear in the level.
        ends = bracket_first(on_grid < 0)
        lower, upper = grid[ends]
        above, below = jnp.log1p(jnp.maximum(on_grid[ends], -0.999))
        guess = lower + (upper - lower) * divide(above, above - below)
        return find_root(shortfall, lower=lower, upper=upper, guess=guess, solver=solver)

    width = side_by_side(len(grid))
    by_event, solves = lax.stop_gradient(map_side_by_side(margins_at, grid, width))
    by_test = jnp.concatenate(by_event, axis=1).T
    roots = map_side_by_side(solve, (jnp.arange(len(by_test)), by_test), width)
    # Count steps and ignore the status: a margin that jumps across zero still pins its critical level down.
    out_of_steps = roots.steps >= (Newton() if solver is None else solver).max_steps
    event_starts = np.cumsum([margins.shape[1] for margins in by_event])[:-1]
    return CriticalLevels(
        levels=jnp.split(roots.value, event_starts),
        happened=jnp.split(by_test < 0, event_starts),
        unconverged=solves.unconverged.any() | out_of_steps.any(),
    )


def estimate_level(
    event: Event,
    critical: Float[Array, "member replicate test"],
    weights: Float[Array, " member"],
    risk: Scalar,
    profile: Float[Array, " level"],
    grid: Float[Array, " level"],
    is_deterministic: bool,
) -> Estimate:
    """The level below which the share `risk` of the `critical` levels lies. `profile` is the risk on the `grid`."""
    replicates = critical.shape[1]
    rounding = 100 * jnp.finfo(critical.dtype).eps
    samples = replicates / jnp.sum(weights**2)  # the effective number, over all members
    cell_weights = jnp.broadcast_to(weights[:, None, None], critical.shape)
    risk_error = jnp.sqrt(risk * (1 - risk) / samples)
    is_exact = is_deterministic | ((replicates > 1) & jnp.all(critical == critical[:, :1]))
    too_few = ~is_exact & (samples * jnp.minimum(risk, 1 - risk) < FEWEST_REPLICATES * (1 - 1e-4))

    # The largest yearly risk reaches its limit as soon as any year's does, so each year is ranked apart and the
    # lowest quantile is taken. Other risks rank all their tests in one pool.
    pools = critical.shape[2] if event.when == "max_yearly" else 1
    by_pool = critical.reshape(-1, pools).T
    order = jnp.argsort(by_pool)
    ranked = jnp.take_along_axis(by_pool, order, axis=1)
    ranked_weights = jnp.take_along_axis(cell_weights.reshape(-1, pools).T, order, axis=1)
    edges = jnp.cumsum(jnp.pad(ranked_weights, [(0, 0), (1, 0)]), axis=1) / ranked_weights[0].sum()

    def quantiles(share: Scalar) -> Float[Array, "2"]:
        in_each_pool = jax.vmap(_smooth_and_exact_quantiles, in_axes=(0, 0, None, None), out_axes=1)
        return lowest(in_each_pool(ranked, edges, share + rounding, _SMOOTHING * risk_error))

    smooth, exact = quantiles(risk)
    safe = exact * (1 - 20 * default_tolerance())  # just short of the deciding replicate's critical level
    value = jnp.where(is_exact | (too_few & (safe < smooth)), safe, smooth)

    # The level's standard error is half the distance between the quantiles one error of the risk to either side.
    implied_risk, implied_error = event.share((critical < value).astype(float), weights)
    implied_error = jnp.where(too_few, jnp.maximum(implied_error, risk_error + 2 / samples), implied_error)
    risks = lax.stop_gradient(risk + implied_error * np.array([0, -1, 1]) + rounding)
    low, high = lax.stop_gradient(jax.vmap(quantiles)(risks[LOW:])[:, 0])

    too_risky = profile[0] > risks[ANSWER]
    all_safe = jnp.all(profile <= risks[ANSWER])
    status = jnp.where(too_risky, Status.AT_LOWER_BOUND, jnp.where(all_safe, Status.AT_UPPER_BOUND, Status.CONVERGED))
    return Estimate(
        value=jnp.where(too_risky, 0.0, jnp.where(all_safe, grid[-1], value)),
        standard_error=(high - low) / 2,
        status=status.astype(jnp.int8),
        monotone=jnp.all(jnp.diff(profile) >= -1e-6),
        too_few=too_few & ~too_risky,
        risks=risks,
        brackets=grid[jax.vmap(bracket_first)(profile > risks[:, None])],
        implied_risk=implied_risk,
        slack=jnp.where(is_exact | too_few, 0.0, implied_error),
    )


def _smooth_and_exact_quantiles(
    ranked: Float[Array, " value"], edges: Float[Array, " value+1"], share: Scalar, width: Scalar
) -> Float[Array, "2"]:
    """The mean of the `ranked` values under a normal kernel about `share`, and the one value that is ranked there.

    `edges` are their cumulative weights, from 0 to 1.
    """
    kernel = jnp.diff(ndtr((edges - jnp.clip(share, 0, 1)) / width))
    return jnp.stack([jnp.sum(kernel * ranked) / kernel.sum(), ranked[jnp.sum(edges[1:-1] <= share)]])
