"""What a benchmark workload is.

A module of workloads has their `NAMES`, their `jobs`, and `workloads`, which pairs each job with its baseline.
Both take a `size`, as a multiple of the benchmark's. The baselines go up to a size of 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np


class Job(NamedTuple):
    """A function of pytrees and its arguments, kept apart so that it can be differentiated or exported."""

    function: Callable[..., Any]
    inputs: tuple[Any, ...]

    def __call__(self) -> Any:
        return self.function(*self.inputs)

    def summed(self) -> "Job":
        """The sum of all the results, as a function of one list: the floating-point arrays among the inputs."""
        varied, fixed = eqx.partition(self.inputs, eqx.is_inexact_array)
        leaves, tree = jax.tree.flatten(varied)

        def total(leaves: list[Any]) -> Any:
            results = self.function(*eqx.combine(jax.tree.unflatten(tree, leaves), fixed))
            return sum(leaf.sum() for leaf in jax.tree.leaves(results) if eqx.is_inexact_array(leaf))

        return Job(total, (leaves,))


def scaled(count: int, size: float) -> int:
    """`size` times as many, but at least two, so that the job keeps all its axes."""
    return max(2, round(count * size))


def members_and_replicates(members: int, size: float) -> tuple[int, int]:
    """A smaller job has fewer members, and a larger one this many times the replicates."""
    return scaled(members, min(size, 1)), math.ceil(size)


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
