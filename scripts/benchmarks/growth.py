"""How the engine's cost grows with the size of a job, and what a gradient costs."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

import jaxproj as jp
from benchmarks import spm
from benchmarks.workload import Job
from jaxproj.model.simulation import Simulation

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


def of_stocks(count: int) -> Job:
    """SPM's scenarios for several stocks of one size."""
    job = spm.job(replicates=100)
    simulation, rule = job.inputs
    several = Simulation(
        simulation.stocks * count, simulation.recruitments * count, years=15, replicates=100, key=simulation.key
    )
    catches = np.tile(rule.fixed_catches, count)
    return Job(job.function, (several, dataclasses.replace(rule, stocks=rule.stocks * count, fixed_catches=catches)))


def under_limits(*, seasons: int = 4, limits: int = 4) -> Job:
    """A stock with 16 fleets, some of which have a limit each."""
    rng, fleets = np.random.default_rng(0), [f"F{i}" for i in range(16)]
    stock = jp.Stock(
        numbers=np.full(20, 100.0),
        natural_mortality=0.2,
        weight=1,
        maturity=1,
        selectivity=rng.uniform(0, 0.05, (seasons, len(fleets), 1, 20)),
        season_length=np.full(seasons, 1 / seasons),
        fleets=fleets,
    )
    rule = jp.harvest.CatchLimits(*(jp.harvest.Catch(20, fleets=fleet) for fleet in fleets[:limits]))
    options = {"years": 10, "replicates": 100, "key": jax.random.key(0)}
    return Job(functools.partial(jp.project, **options), (stock, rule, jp.recruitment.Resample([50, 500])))
