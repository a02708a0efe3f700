"""How the engine's cost grows with the size of a job, and what a gradient costs."""

from typing import Any

import jax
import numpy as np

import jaxproj as jp
from benchmarks.workload import Job

BASE = {"replicates": 100, "years": 15, "ages": 30, "members": 10}


def sized(*, replicates: int, years: int, ages: int, members: int) -> Job:
    """A two-sex, two-gear stock under a control rule, with random recruits."""
    age = np.arange(1, ages + 1)
    stock = jp.Stock(
        numbers=500 * np.exp(-0.25 * (age - 1)),
        natural_mortality=[[0.15], [0.17]],
        weight=np.outer([2.4, 1.7], (1 - np.exp(-0.2 * age)) ** 3),
        maturity=1 / (1 + np.exp(6 - age)),
        selectivity=[[0.5 / (1 + np.exp(middle - age))] * 2 for middle in (5, 7)],
        spawn_time=0.25,
        groups=["female", "male"],
        spawning_groups=["female"],
        fleets=["trawl", "line"],
    )
    inputs = (
        stock if members == 1 else jp.Ensemble([stock] * members),
        jp.harvest.Sloped(0.16, trigger=900),
        jp.recruitment.InverseGaussian(1000, 0.6),
    )

    def mean_catch(*inputs: Any) -> jax.Array:
        return jp.project(*inputs, years=years, replicates=replicates, key=jax.random.key(0)).catch.mean()

    return Job(jax.jit(mean_catch), inputs)


def gradient(job: Job) -> Job:
    """The derivatives with respect to every input."""
    return Job(jax.jit(jax.grad(job.function, range(len(job.inputs)))), job.inputs)
