"""Finding where a step function, such as a risk, first passes a bound."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

_COARSE_STEPS = 20
_TOLERANCE = 1e-4


def bracket_first(flags: Bool[Any, " point"]) -> Int[Any, "2"]:
    """The indices just before and at the first true flag. With none, the last two. The flags may be traced."""
    is_last = np.arange(len(flags)) == len(flags) - 1
    return ((flags | is_last).argmax() + np.array([-1, 0])).clip(0)


def last_within(
    functions: Callable[[Sequence[float]], Float[np.ndarray, "point function"]],
    allowed: Float[np.ndarray, " function"],
    upper: float,
    batch: int = 1,
) -> Float[np.ndarray, " function"]:
    """For each function, how far x can rise from 0 before it passes what is `allowed`.

    The first crossing is bracketed on a coarse grid, the bracket is narrowed, and its safe end is returned. That is
    `upper` if the function never passes, and 0 if it starts too high. Every answer is a point that was tried.
    This runs on the host, and takes a `batch` of points to cost no more than one.

    >>> last_within(lambda x: np.greater.outer(x, [0.7, 9]) * 1.0, np.array([0.1, 0.1]), 4.0).round(3)
    array([0.7, 4. ])
    """
    is_over: dict[float, Bool[np.ndarray, " function"]] = {}

    def evaluate(points: Iterable[float]) -> None:
        new = [float(x) for x in points]
        is_over.update(zip(new, ~(functions(new) <= allowed), strict=True))

    def brackets() -> Float[np.ndarray, "function 2"]:
        points = np.array(sorted(is_over))
        by_function = np.transpose([is_over[x] for x in points])
        return np.array([points[bracket_first(flags)] if flags.any() else [upper, upper] for flags in by_function])

    coarse = np.linspace(0, upper, _COARSE_STEPS + 1)
    for start in range(0, len(coarse), batch):
        evaluate(coarse[start : start + batch])
        if np.any(list(is_over.values()), axis=0).all():
            break
    while wide := sorted({(low, high) for low, high in brackets() if high - low > _TOLERANCE}):
        inside = max(1, batch // len(wide))
        evaluate(x for low, high in wide for x in np.linspace(low, high, inside + 2)[1:-1])
    return brackets()[:, 0]
