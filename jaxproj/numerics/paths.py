"""Integrated gradients: how much of a function's change along a path is due to each group of its inputs."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

# The four-point Gauss-Lobatto rule on [0, 1], and its seven-point Kronrod extension.
_NODES = (1 + np.array([-1, -((2 / 3) ** 0.5), -(0.2**0.5), 0, 0.2**0.5, (2 / 3) ** 0.5, 1])) / 2
_KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
_LOBATTO = np.array([1, 0, 5, 0, 5, 0, 1]) / 12
_COARSER = 1e3  # how many times the tolerance the four-point rule may be from the seven-point one
_MOST_ROUNDS = 40
_MOST_PANELS = 64  # unfinished at once, for each path
_NEWTON_STEPS = 8
_TERMS = 256  # enough for 1 / x to ten digits while x grows 400-fold


class Sample(NamedTuple):
    """A function at some points, with its derivatives along the path through each part of its inputs."""

    values: Float[np.ndarray, "*point value"]
    slopes: Float[np.ndarray, "*point value part"]
    margins: Float[np.ndarray, "*point margin"]
    """Each changes sign where the function has a kink or a jump. One that can make another jump comes before it."""
    margin_slopes: Float[np.ndarray, "*point margin part"]


Indices = Int[np.ndarray, " point"]
Flags = Bool[np.ndarray, " point"]
Positions = Float[np.ndarray, " point"]
Sampler = Callable[[Indices, Positions], Sample]
"""Samples the function, given which path each point is on and how far along it."""


class _Panels(NamedTuple):
    path: Indices
    start: Positions
    end: Positions


def interpolated(function: Callable[[Positions], ArrayLike]) -> Callable[[Positions], Float[np.ndarray, "point ..."]]:
    """A cheap stand-in for a function that is smooth from 0 to 1. It is called once, with many points."""
    nodes = chebyshev.chebpts1(_TERMS)
    values = np.asarray(function((1 + nodes) / 2), float)
    series = np.linalg.solve(chebyshev.chebvander(nodes, _TERMS - 1), values.reshape(_TERMS, -1))
    return lambda t: (chebyshev.chebvander(2 * t - 1, _TERMS - 1) @ series).reshape(len(t), *values.shape[1:])


def integrate(
    sample: Sampler, count: int, tolerance: Float[np.ndarray, " value"], resolution: float
) -> Float[np.ndarray, "path value part"]:
    """Integrate the slopes of `count` paths from 0 to 1.

    A panel is done when its parts sum to its own change within `tolerance`. Otherwise it is cut where a margin
    changes sign, which is found to within `resolution`, or else in half. A jump is shared as the margin's slope
    is, which is the limit for an ever steeper ramp. Nothing is rescaled, so the caller can check the sum.
    """
    panels = _Panels(np.arange(count), np.zeros(count), np.ones(count))
    pieces: list[tuple[Indices, Float[np.ndarray, "point value part"]]] = []
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        path, start, end = panels
        t = start[:, None] + (end - start)[:, None] * _NODES
        at = Sample(*(x.reshape(*t.shape, *x.shape[1:]) for x in sample(path.repeat(len(_NODES)), t.ravel())))
        fine, coarse = (np.einsum("p,n,pnvk->pvk", end - start, rule, at.slopes) for rule in (_KRONROD, _LOBATTO))
        gap = np.abs(fine.sum(axis=-1) - (at.values[:, -1] - at.values[:, 0]))
        done = (np.maximum(gap, np.abs(fine - coarse).max(axis=-1) / _COARSER) <= tolerance).all(axis=-1)
        done |= (end - start <= resolution) | (not rounds_left or len(path) > _MOST_PANELS * count)
        pieces.append((path[done], fine[done]))
        if done.all():
            break

        path, start, end, t, margins = (x[~done] for x in (*panels, t, at.margins))
        left, right = (start + end) / 2, (start + end) / 2
        flips = np.diff(margins > 0, axis=1)
        cut = np.flatnonzero(flips.any(axis=(1, 2)))
        if len(cut):
            node, which = np.divmod(flips[cut].reshape(len(cut), -1).argmax(axis=-1), margins.shape[-1])
            around = _Panels(path[cut], t[cut, node], t[cut, node + 1])
            zero = _zero(sample, around, which, margins[cut, node, which] > 0, resolution)
            left[cut], right[cut] = np.maximum(zero - resolution, start[cut]), np.minimum(zero + resolution, end[cut])
            pieces.append((path[cut], _across(sample, _Panels(path[cut], left[cut], right[cut]), which, tolerance)))
        panels = _Panels(np.tile(path, 2), np.append(start, right), np.append(left, end))

    owners, integrals = map(np.concatenate, zip(*pieces, strict=True))
    totals = np.zeros((count, *integrals.shape[1:]))
    np.add.at(totals, owners, integrals)
    return totals


def _zero(sample: Sampler, panels: _Panels, which: Indices, starts_above: Flags, resolution: float) -> Positions:
    """Where one margin changes sign in each panel: by Newton's steps while they stay inside it, or else by halves.

    The search is on the host, as the paths that need it are few and differ from round to round.
    """
    low, high = panels.start.copy(), panels.end.copy()
    t, rows = (low + high) / 2, np.arange(len(low))
    for step in itertools.count():
        at = sample(panels.path[rows], t[rows])
        chosen = np.arange(len(rows)), which[rows]
        margin, slope = at.margins[chosen], at.margin_slopes[chosen].sum(axis=-1)
        is_before = (margin > 0) == starts_above[rows]
        low[rows[is_before]], high[rows[~is_before]] = t[rows[is_before]], t[rows[~is_before]]
        newton = t[rows] - np.divide(margin, slope, out=np.full_like(margin, np.inf), where=slope != 0)
        is_inside = (low[rows] <= newton) & (newton <= high[rows]) & (step < _NEWTON_STEPS)
        last = t[rows]
        t[rows] = np.where(is_inside, newton, (low[rows] + high[rows]) / 2)
        rows = rows[np.abs(t[rows] - last) > resolution / 2]
        if not len(rows):
            break
    return t


def _across(
    sample: Sampler, slivers: _Panels, which: Indices, tolerance: Float[np.ndarray, " value"]
) -> Float[np.ndarray, "point value part"]:
    """The change where a margin passes through zero. Any jump goes to the parts that carried the margin there."""
    before, after = sample(slivers.path, slivers.start), sample(slivers.path, slivers.end)
    smooth = (slivers.end - slivers.start)[:, None, None] * (before.slopes + after.slopes) / 2
    jump = after.values - before.values - smooth.sum(axis=-1)
    slopes = before.margin_slopes[np.arange(len(which)), which]
    total = slopes.sum(axis=-1, keepdims=True)
    shares = np.divide(slopes, total, out=np.zeros_like(slopes), where=total != 0)
    return smooth + np.where(np.abs(jump) > tolerance, jump, 0.0)[:, :, None] * shares[:, None, :]
