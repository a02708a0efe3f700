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


def f_ssb_screening(draws: int = 1024) -> Job:
    """F_SSB and its gradient at many draws of four parameters, on a synthetic stock of widow rockfish's shape."""
    age = np.arange(41)
    stock = jp.Stock(
        numbers=np.tile(np.exp(-0.18 * age), (2, 1)),
        natural_mortality=[[0.15], [0.17]],
        weight=np.outer([1.9, 1.3], (1 - np.exp(-0.2 * (age + 0.5))) ** 3),
        maturity=1 / (1 + np.exp(6 - age)),
        selectivity=[[0.2 / (1 + np.exp(middle - age))] * 2 for middle in range(4, 9)],
        groups=["female", "male"],
        spawning_groups=["female"],
        fleets=list("abcde"),
        first_age=0,
        recruit_lag=0,
        includes_recruits=False,
        catch_equation="pope",
    )
    curve = jp.recruitment.BevertonHolt(0.8, r0=2, ssb0=jp.reference.equilibrium(stock, 0, 2).ssb)
    stock = stock.replace(numbers=jp.reference.depletion(stock, 0.6, curve).numbers)

    def f_ssb(**parameters: Any) -> Any:
        changed, model = jp.with_parameters(stock, jp.recruitment.StockRecruit(curve, sigma=0.6), **parameters)
        event, options = jp.risk.Below(0.25 * model.curve.ssb0), {"replicates": 200, "key": jax.random.key(0)}
        return jp.risk.f_ssb(changed, model, event, probability=0.9, years=20, **options)

    over = {"m": (0.12, 0.2), "steepness": (0.6, 0.95), "sigma": (0.4, 0.8), "selectivity_shift": (-1, 1)}
    return Job(lambda: jp.sensitivity.screen(f_ssb, over, draws=draws).table.to_numpy(), ())
