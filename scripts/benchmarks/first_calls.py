"""Jobs as a notebook would write them, for the time that their first calls take."""

from typing import Any

import jax
import numpy as np

import jaxproj as jp
from benchmarks.workload import Job
from jaxproj.harvest import Chain, ChangeLimit, Cycle, FixedCatch, Sloped


def procedure() -> Job:
    """Every third year a sloped rule advises a catch from last year's stock, which moves by at most 15%."""
    grid = jp.read(jp.example_path("tuna-grid") / "grid", regions="keep")
    stock, recruitment = grid.stock(), jp.recruitment.Resample(np.asarray(grid.members[0].recruits))

    def mean_catch(f: Any) -> jax.Array:
        advice = Chain(Sloped(f, trigger=7e5, alpha=0.2), ChangeLimit(0.15, previous_catch=4e5))
        rule = Cycle(advice, every=3, lag=1)
        return jp.project(stock, rule, recruitment, years=15, replicates=50, key=jax.random.key(0)).catch.mean()

    return Job(mean_catch, (1.0,))


def nested_solves() -> Job:
    """A user's reference point: the constant catch that leaves a mean SSB of 100. Each year solves for its F."""
    source = jp.read(jp.example_path("groundfish"))
    stock, recruitment = source.stock(), jp.recruitment.Resample(source.recruits)

    def highest_catch(m: Any) -> jax.Array:
        def shortfall(catch: jax.Array) -> jax.Array:
            inputs = stock.replace(natural_mortality=m), FixedCatch(catch), recruitment
            return 100 - jp.project(*inputs, years=20, replicates=200, key=jax.random.key(0)).ssb[:, -1].mean()

        return jp.solvers.find_root(shortfall, lower=0, upper=40, guess=20, scale=100).value

    return Job(highest_catch, (0.16,))


def gradient(job: Job) -> Job:
    return Job(jax.grad(job.function), job.inputs)


def compiled(job: Job) -> Job:
    return Job(jax.jit(job.function), job.inputs)
