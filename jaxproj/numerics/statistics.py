"""Weighted summaries of finished simulations, on the host."""

import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int


def quantiles(
    values: Float[np.ndarray, "sample *rest"],
    probabilities: Sequence[float],
    weights: Float[np.ndarray, " sample"] | None = None,
) -> Float[np.ndarray, "probability *rest"]:
    """Quantiles over the first axis: the inverse of the empirical distribution, averaged at its steps.

    Under this definition a weight of 2 is exactly a sample listed twice.

    >>> quantiles(np.array([1.0, 2.0, 9.0]), [0.5], np.array([1.0, 1.0, 2.0]))
    array([5.5])
    """
    if weights is None:
        # Sorting each sample where it lies together in memory is several times as fast as `np.quantile`.
        ranked = np.moveaxis(values, 0, -1).copy()
        ranked.sort()
        low, high = (ranked[..., ranks] for ranks in _ranks(len(values), tuple(probabilities)))
        return np.moveaxis(np.where(np.isnan(ranked[..., -1:]), np.nan, (low + high) / 2), -1, 0)
    values, weights = values[weights > 0], weights[weights > 0]
    order = np.argsort(values, axis=0)
    ranked = np.take_along_axis(values, order, axis=0)
    share = np.cumsum(weights[order], axis=0, dtype=float) / weights.sum(dtype=float)

    def first_above(probability: float) -> Float[np.ndarray, "*rest"]:
        rank = np.minimum((share < probability).sum(axis=0, keepdims=True), len(values) - 1)
        return np.take_along_axis(ranked, rank, axis=0)[0]

    rounding = 1e-10
    return np.stack([(first_above(p - rounding) + first_above(p + rounding)) / 2 for p in probabilities])


@functools.lru_cache(16)
def _ranks(count: int, probabilities: tuple[float, ...]) -> Int[np.ndarray, "2 probability"]:
    """For each quantile, the two ranks among `count` sorted values whose mean it is."""
    positions = np.quantile(np.arange(count), probabilities, method="averaged_inverted_cdf")
    return np.array([np.floor(positions), np.ceil(positions)], int)
