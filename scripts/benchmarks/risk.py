"""The albacore example: 501 members, 26 years and 9 ages, with the first year's F solved from its catch."""

import math
from typing import Any

import jax
import numpy as np

import jaxproj as jp
from benchmarks.baseline import Grid, constant_f, f_for_catch, model_of, stacked, sum_fleets, workspace
from benchmarks.optional_numba import njit
from benchmarks.workload import Job, Workload

NAMES = ("Risk profile, 201 F", "One F_SSB, against that grid")
YEARS, FIRST_CATCH, RISK = 26, 98.0, 0.05
LEVELS = np.linspace(0, 2, 201)


@njit(error_model="numpy")
def risk_at(models: Any, recruits: Grid, levels: Grid, threshold: float) -> Grid:
    """The share of members whose SSB falls below the threshold, at each F."""
    below, out = np.zeros(len(levels)), np.empty((recruits.shape[1], 3))
    w, n, effort = workspace(models[0]), models[0].numbers.copy(), np.ones(models[0].pattern.shape[-1])
    for i, m in enumerate(models):
        sum_fleets(m, effort, w)
        first_f = f_for_catch(m, m.numbers, 0.0, True, FIRST_CATCH, 0.5, w)
        for j, f in enumerate(levels):
            constant_f(m, recruits[i], f, first_f, out, w, n, effort)
            below[j] += out[1:, 1].min() < threshold
    return below / len(models)


def jobs(*, size: float = 1) -> tuple[Job, Job]:
    """A `size` above 1 adds replicates. The members are the example's, so there is no smaller job."""
    source = jp.read(jp.example_path("albacore"), point_estimate="0")
    model = jp.recruitment.Resample(source.each(lambda member: member.series("recruits", (1990, 2000)).to_numpy()))
    inputs = source.stock(), model, jp.risk.Below(jp.risk.historical(source, percentile=25), years=(2005, 2029))
    options = {"years": YEARS, "first_catch": FIRST_CATCH, "replicates": math.ceil(size), "key": jax.random.key(0)}
    return (
        Job(lambda *inputs: jp.risk.profile(*inputs, levels=LEVELS, **options).probability, inputs),
        Job(lambda *inputs: jp.risk.f_ssb(*inputs, probability=1 - RISK, upper=LEVELS[-1], **options).value, inputs),
    )


def workloads(*, size: float = 1) -> list[Workload]:
    profile, f_ssb = jobs(size=size)
    stock, model, event = profile.inputs
    recruits = np.array(
        jp.project(stock, jp.harvest.ConstantF(0), model, years=YEARS, key=jax.random.key(0)).recruits[:, 0]
    )
    members = jax.device_get(stock)
    models = stacked([model_of(members[i]) for i in range(len(stock))])

    def grid() -> Grid:
        return risk_at(models, recruits, LEVELS, float(event.threshold))

    return [
        Workload(
            name=NAMES[0],
            engine=profile,
            baseline=grid,
            difference=lambda a, b: np.abs(a - b).max(),
            target=12,
        ),
        Workload(
            name=NAMES[1],
            engine=f_ssb,
            baseline=lambda: LEVELS[grid() <= RISK].max() + LEVELS[1] / 2,
            difference=lambda ours, theirs: abs(float(ours) - theirs),
            tolerance=LEVELS[1],
            target=10,
        ),
    ]
