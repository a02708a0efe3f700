"""A management procedure on the tuna grid, and a user's reference point, for the time that they take to compile."""

from typing import Any

import jax
import numpy as np

import jaxproj as jp
from benchmarks.workload import Job
from jaxproj.harvest import Chain, ChangeLimit, Cycle, Sloped


def procedure() -> Job:
    """Every third year a sloped rule advises a catch from last year's stock, which moves by at most 15%."""
    grid = jp.read(jp.example_path("tuna-grid") / "grid", regions="keep")
    stock, recruitment = grid.stock(), jp.recruitment.Resample(np.asarray(grid.members[0].recruits))

    def mean_catch(f: Any) -> jax.Array:
        advice = Chain(Sloped(f, trigger=7e5, alpha=0.2), ChangeLimit(0.15, previous_catch=4e5))
        rule = Cycle(advice, every=3, lag=1)
        return jp.project(stock, rule, recruitment, years=15, replicates=50, key=jax.random.key(0)).catch.mean()

    return Job(mean_catch, (1.0,))
