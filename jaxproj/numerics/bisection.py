"""Bisecting several step functions on the host, when a batch of points costs no more than one."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from jaxtyping import Float

_COARSE_STEPS = 16
_TOLERANCE = 1e-4

Known = dict[float, Float[np.ndarray, " function"]]


def last_within(
    functions: Callable[[Sequence[float]], Float[np.ndarray, "point function"]],
    allowed: Float[np.ndarray, " function"],
    upper: float,
    batch: int = 1,
) -> Float[np.ndarray, " function"]:
    """For each function, how far x can rise from 0 before it passes what is `allowed`.

    The first crossing is bracketed on a coarse grid and bisected, and its safe side is returned. That is `upper`
    if the function never passes, and 0 if it starts too high. Every answer is a point that was tried. Any room in
    a `batch` goes to the points that are likely to be wanted next, which never changes the answer.

    >>> last_within(lambda x: np.greater.outer(x, [0.7, 9]) * 1.0, np.array([0.1, 0.1]), 4.0).round(3)
    array([0.7, 4. ])
    """
    known: Known = {}
    coarse: list[float] = np.linspace(0, upper, _COARSE_STEPS + 1).tolist()
    while True:
        searches = [_search(known, index, most, coarse) for index, most in enumerate(allowed)]
        wanted = [list(itertools.islice(points, batch)) for _, points in searches]
        needed = {points[0] for points in wanted if points}
        if not needed:
            return np.array([low for low, _ in searches])
        in_turn = dict.fromkeys(x for row in itertools.zip_longest(*wanted) for x in row if x is not None)
        new = list(in_turn)[: len(needed) + -len(needed) % batch]
        known.update(zip(new, functions(new), strict=True))


def _search(known: Known, index: int, most: float, coarse: list[float]) -> tuple[float, Iterator[float]]:
    """The safe end of one function's bracket so far, and the points that it still needs, the surest first."""
    low = high = coarse[0]
    for position, high in enumerate(coarse):
        if high not in known:
            return low, (x for x in coarse[position:] if x not in known)
        if not known[high][index] <= most:
            break
        low = high
    while high - low > _TOLERANCE and (middle := (low + high) / 2) in known:
        low, high = (middle, high) if known[middle][index] <= most else (low, middle)
    below, above = known[low][index], known[high][index]
    share = (most - below) / (above - below) if above > below else 0.5
    return low, (x for x in _midpoints(low, high, low + share * (high - low)) if x not in known)


def _midpoints(low: float, high: float, crossing: float) -> Iterator[float]:
    """The points that bisection would try, if the function passed its limit at `crossing`."""
    while high - low > _TOLERANCE:
        yield (middle := (low + high) / 2)
        low, high = (middle, high) if middle <= crossing else (low, middle)
