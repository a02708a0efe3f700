"""What a benchmark workload is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class Job(NamedTuple):
    """A function of pytrees and its arguments, kept apart so that it can be differentiated or exported."""

    function: Callable[..., Any]
    inputs: tuple[Any, ...]

    def __call__(self) -> Any:
        return self.function(*self.inputs)


def largest_difference(ours: Any, theirs: Any) -> float:
    """Relative, except that values near zero are judged against a thousandth of the mean."""
    theirs = np.asarray(theirs)
    return float(np.max(np.abs(np.asarray(ours) - theirs) / np.maximum(np.abs(theirs), 1e-3 * np.abs(theirs).mean())))


@dataclass(frozen=True, kw_only=True)
class Workload:
    """One job, done by jaxproj and by a baseline."""

    name: str
    engine: Callable[[], Any]
    baseline: Callable[[], Any]
    difference: Callable[[Any, Any], float]
    """How far apart the engine's and the baseline's results are."""
    tolerance: float = 1e-8
    target: float
    """The speed wanted, as a multiple of the baseline's."""
