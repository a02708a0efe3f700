"""What a benchmark workload is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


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
