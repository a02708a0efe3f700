"""Where the uncertainty of a result comes from: M, steepness, scale, recent year classes or future recruitment."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array, Float

from jaxproj.analysis.risk import Probability
from jaxproj.analysis.sensitivity import numbers_in
from jaxproj.assessment.base import Assessment, Average, Years
from jaxproj.assessment.drawn import over_f_years
from jaxproj.assessment.member import RECENT_RECRUIT_YEARS
from jaxproj.assessment.shifts import Multipliers, relative, walked
from jaxproj.assessment.uncertainty import Uncertainty
from jaxproj.errors import InputError, SolveError, warn
from jaxproj.numerics.arrays import whole
from jaxproj.runtime.batching import map_on_devices
from jaxproj.runtime.device import side_by_side
from jaxproj.runtime.progress import as_job

ALL, FUTURE = "all", "future recruitment"
DRAWS = 200
_NEARLY_LINEAR = 1.5  # the most by which derivatives and draws differ then, as a factor
_AT_ONCE = 32  # draws, on a GPU
_ROUNDING = 0.02  # of a source's largest standard deviation. Less that is its own comes from rounded correlations


@as_job("tracing the uncertainty")
def sources(
    function: Callable[[Any, Any], Any],
    assessment: Assessment,
    *,
    draws: int = DRAWS,
    seed: int = 0,
    f_years: Years | None = None,
    f_average: Average | None = None,
) -> pd.DataFrame:
    """Split the variance of a result among the sources of an assessment's own uncertainty, and future recruitment.

    The `share` and `sd` of each source come from derivatives. `sd_by_draws` checks them by running the function on
    members. Estimates are correlated, so each source has only what those before it leave: M comes first, with all
    that moves with it.

    Args:
        function: Takes a member's stock and curve. It returns one number, an `Equilibrium` or a `risk.Level`. If it
            returns an array by replicate, the array's variance counts as future recruitment. Use a fixed random key.
        draws: How many members to check with.
        f_years: With `f_average`, as for `Assessment.stock`.
    """
    stock = assessment.stock(f_years=f_years, f_average=f_average)

    def of_member(member: Multipliers) -> Any:
        drawn = member.on_stock(stock, over_f_years(member, assessment, f_years))
        return function(drawn, member.on_curves(assessment.curve))

    return split_variance(of_member, assessment._required_uncertainty, draws=draws, seed=seed)


def split_variance(
    function: Callable[[Multipliers], Any], uncertainty: Uncertainty, *, draws: int = DRAWS, seed: int = 0
) -> pd.DataFrame:
    """`sources`, for a function of one member's multipliers."""
    size = len(uncertainty.directions.r0)
    usual = jax.jit(walked)(uncertainty.walk, uncertainty.shifts_at(np.zeros(size), is_centred=False))

    def mean_and_variance(normals: Float[Array, " direction"], *, is_centred: bool) -> Float[Array, "2"]:
        member = relative(walked(uncertainty.walk, uncertainty.shifts_at(normals, is_centred=is_centred)), usual)
        values = numbers_in(result := function(member))
        if isinstance(result, Probability):  # the exact one, with the derivatives of the smoothed one
            values += lax.stop_gradient(result.value - values)
        if not isinstance(values, jax.Array) or values.ndim > 1:
            raise InputError("expected it to return one number, or one for each replicate", field="function")
        return jnp.stack([values.mean(), values.var()])

    def at_estimate(normals: Float[Array, " direction"]) -> tuple[Array, Array]:
        mean, variance = mean_and_variance(normals, is_centred=False)
        return mean, variance

    @jax.jit
    def on_draws(normals: Float[Array, "draw direction"]) -> Float[Array, "draw 2"]:
        return map_on_devices(functools.partial(mean_and_variance, is_centred=True), normals, side_by_side(_AT_ONCE))

    slopes, future = jax.device_get(jax.jit(jax.grad(at_estimate, has_aux=True))(jnp.zeros(size)))
    if not np.isfinite(slopes).all():
        raise SolveError("the result has no finite derivatives at the point estimate")
    normals = np.random.default_rng(seed).standard_normal((whole("draws", draws, lower=20), size))
    means, variances = np.asarray(on_draws(normals), float).T
    if (failed := ~np.isfinite(means)).mean() > 0.5:
        raise SolveError(f"there is no finite answer in {failed.sum()} of {draws} draws")
    if failed.any():
        warn(f"there is no finite answer in {failed.sum()} of {draws} draws, which the check by draws leaves out")

    parts = {name: basis @ (basis.T @ slopes) for name, basis in _bases(uncertainty).items()}
    sd = pd.Series({name: np.linalg.norm(part) for name, part in parts.items()})
    gains, unexplained = _by_regression(means[~failed], normals[~failed] @ np.column_stack(list(parts.values())))
    table = pd.DataFrame({"sd": sd, "sd_by_draws": gains * sd})
    if future > 0:
        table.loc[FUTURE] = math.sqrt(future), math.sqrt(variances[~failed].mean())
    total, by_draws = math.hypot(*table["sd"]), math.hypot(math.sqrt(unexplained), *table["sd_by_draws"])
    table.loc[ALL] = total, by_draws
    if max(total, by_draws) > _NEARLY_LINEAR * min(total, by_draws):
        warn("the result is far from linear over the assessment's uncertainty, so go by the draws and not the shares")
    table.insert(0, "share", (table["sd"] / (total or 1.0)) ** 2)
    return table.assign(mean_by_draws=np.where(table.index == ALL, means[~failed].mean(), np.nan)).rename_axis("source")


def _bases(uncertainty: Uncertainty) -> dict[str, Float[np.ndarray, "direction own"]]:
    """For each source, the directions in which it moves and the sources before it do not."""
    moves = uncertainty.directions
    if uncertainty.walk.history is None:
        return {"starting numbers": np.eye(len(moves.r0))}
    last = moves.recruits.shape[1] - (uncertainty.walk.base.recruit_lag == 0)  # later ones are still to be spawned
    columns = {
        "M": moves.m,
        "steepness": moves.steepness[:, None],
        "scale": np.column_stack([moves.r0, moves.ssb0, moves.ssb.mean(axis=1)]),
        "recent year classes": moves.recruits[:, :last][:, -RECENT_RECRUIT_YEARS:],
        "all else": np.eye(len(moves.r0)),
    }
    bases, taken = {}, np.zeros((len(moves.r0), 0))
    for name, block in columns.items():
        vectors, sizes, _ = np.linalg.svd(block - taken @ (taken.T @ block), full_matrices=False)
        if (is_own := sizes > max(_ROUNDING * np.linalg.norm(block, axis=0).max(), 1e-9)).any():
            bases[name] = vectors[:, is_own]
            taken = np.hstack([taken, bases[name]])
    return bases


def _by_regression(
    results: Float[np.ndarray, " draw"], predicted: Float[np.ndarray, "draw source"]
) -> tuple[Float[np.ndarray, " source"], float]:
    """How many times its predicted effect each source has in the draws, and the variance that those leave."""
    design = np.column_stack([predicted, np.ones(len(results))])
    coefficients = np.linalg.lstsq(design, results)[0]
    return np.abs(coefficients[:-1]), float(np.var(results - design @ coefficients, ddof=design.shape[1]))
