"""A strategy matrix: 125 options x 144 members x 11 years; 40 quarterly ages, 2 catch and 2 effort groups."""

import itertools
import math
from typing import Any

import jax
import numpy as np

import jaxproj as jp
from benchmarks.baseline import MAX_F, TOLERANCE, Grid, copy, grow_older, model_of, solve_in_place, stacked
from benchmarks.optional_numba import njit
from benchmarks.workload import Job, Workload, largest_difference, members_and_replicates
from jaxproj.analysis.controls import FleetScalars, Trial
from jaxproj.analysis.fleets import Fleets
from jaxproj.analysis.strategy import mean_sweep
from jaxproj.model.simulation import Simulation

NAMES = ("Strategy matrix",)
MEMBERS, YEARS, RECRUITS, CATCHES = 144, 11, 1000.0, (900.0, 500.0)
FLEETS = ("longline", "handline", "associated", "unassociated")
OPTIONS = np.array([(a, a, b, c) for a, b, c in itertools.product(np.linspace(0.6, 1.4, 5), repeat=3)])
DEPLETION = 0.4


def ensemble(members: int) -> jp.Ensemble:
    """Synthetic yellowfin-like runs, which differ in growth, M and F."""
    rng, age, stocks = np.random.default_rng(0), np.arange(1, 41), []
    shapes = [
        1 / (1 + np.exp(6 - age / 2)),
        1 / (1 + np.exp(4 - age / 2)),
        np.exp(-((age - 4) ** 2) / 12),
        np.exp(-((age - 11) ** 2) / 40),
    ]
    for growth, m, f in rng.lognormal(0, 0.08, (members, 3)):
        pattern, mortality = f * np.array([[0.07], [0.03], [0.3], [0.15]]) * shapes, m * (0.6 + 1.2 * np.exp(-age / 3))
        numbers = RECRUITS / 4 * np.exp(-np.append(0, np.cumsum((mortality + pattern.sum(axis=0))[:-1] / 4)))
        stocks.append(
            jp.Stock(
                numbers=numbers * (age > 1),
                natural_mortality=mortality,
                weight=70 * (1 - np.exp(-0.11 * growth * age)) ** 3,
                maturity=1 / (1 + np.exp(9 - age)),
                selectivity=pattern,
                fleets=FLEETS,
                season_length=[0.25] * 4,
                spawning_seasons=range(4),
                ageing="season",
                includes_recruits=False,
            )
        )
    return jp.Ensemble(stocks)


@njit(error_model="numpy")
def matrix(models: Any, options: Grid, base_catch: Grid, recruits: float, years: int) -> Grid:
    """SSB and catch by member, option and year. The first fleets are on catch, solved together over the year."""
    seasons, groups, ages, fleets = models[0].pattern.shape
    out, size = np.empty((len(models), len(options), years, 2)), len(base_catch)
    start, n, slopes = np.empty((groups, ages)), np.empty((groups, ages)), np.empty((size, groups, ages))
    effort, per_unit, step, jacobian = np.empty(fleets), np.empty(fleets), np.empty(size), np.empty((size, size))
    for i, m in enumerate(models):
        most = [MAX_F / m.pattern[..., k].max() for k in range(size)]
        for j, scalars in enumerate(options):
            copy(m.numbers, start)
            effort[:] = scalars
            for y in range(years):
                for _ in range(100):  # from last year's effort
                    copy(start, n)
                    slopes[:], per_unit[:], jacobian[:], ssb = 0.0, 0.0, 0.0, 0.0
                    for s in range(seasons):
                        d = m.length[s]
                        for g in range(groups):
                            n[g, 0] += recruits * m.recruit_share[s, g]
                            for a in range(ages):
                                z = m.mortality[s, g, a]
                                for k in range(fleets):
                                    z += effort[k] * m.pattern[s, g, a, k]
                                fish, survival = n[g, a], math.exp(-z * d)
                                lived = (1 - survival) / z
                                if m.spawners[g]:
                                    alive = math.exp(-m.spawn_time * d * z) if m.spawn_time > 0 else 1.0
                                    ssb += m.spawn_share[s] * fish * alive * m.output[g, a]
                                for k in range(fleets):
                                    per_unit[k] += m.pattern[s, g, a, k] * m.catch_weight[s, g, a, k] * fish * lived
                                d_lived = fish * (d * survival - lived) / z
                                for c in range(size):
                                    change = slopes[c, g, a] * lived + m.pattern[s, g, a, c] * d_lived
                                    for k in range(size):
                                        jacobian[k, c] += (
                                            effort[k] * m.pattern[s, g, a, k] * m.catch_weight[s, g, a, k] * change
                                        )
                                    slopes[c, g, a] = (slopes[c, g, a] - fish * m.pattern[s, g, a, c] * d) * survival
                                n[g, a] = fish * survival
                        if m.ages_every_season or s == seasons - 1:
                            grow_older(n)
                            for c in range(size):
                                grow_older(slopes[c])
                    error = 0.0
                    for k in range(size):
                        step[k] = scalars[k] * base_catch[k] - effort[k] * per_unit[k]
                        jacobian[k, k] += per_unit[k]
                        if effort[k] == most[k] and step[k] > 0:
                            step[k], jacobian[k], jacobian[k, k] = 0.0, 0.0, 1.0
                        error = max(error, abs(step[k]) / (scalars[k] * base_catch[k]))
                    if error <= TOLERANCE:
                        break
                    solve_in_place(jacobian, step, size)
                    for k in range(size):
                        effort[k] = min(max(effort[k] + step[k], 0.0), most[k])
                copy(n, start)
                out[i, j, y, 0], out[i, j, y, 1] = ssb, np.dot(effort, per_unit)
    return out


def job(members: int = MEMBERS, *, replicates: int | None = None) -> Job:
    stock = ensemble(members)
    model = jp.recruitment.InverseGaussian(RECRUITS, 0.5) if replicates else jp.recruitment.Constant(RECRUITS)
    simulation = Simulation([stock], [model], years=YEARS, replicates=replicates or 1, key=jax.random.key(0))
    unfished = jp.by_member(jp.reference.equilibrium(stock, 0, RECRUITS).ssb)
    control = FleetScalars(FLEETS, dict(zip(FLEETS, map(np.asarray, CATCHES), strict=False)))
    trial = Trial(control, (jp.risk.Below(DEPLETION, quantity="sb_sb0"),), jp.risk.References(sb0=unfished))
    return Job(mean_sweep, (simulation, trial, OPTIONS, Fleets()))


def five_at_a_time(whole: Job) -> list[Job]:
    simulation, trial, options, fleets = whole.inputs
    return [Job(whole.function, (simulation, trial, few, fleets)) for few in np.split(options, len(options) // 5)]


def jobs(*, size: float = 1) -> list[Job]:
    members, replicates = members_and_replicates(MEMBERS, size)
    return [job(members, replicates=replicates if replicates > 1 else None)]


def workloads(*, size: float = 1) -> list[Workload]:
    (engine,) = jobs(size=size)
    members = jax.device_get(engine.inputs[0].stocks[0])
    models = stacked([model_of(members[i]) for i in range(len(members))])
    return [
        Workload(
            name=NAMES[0],
            engine=engine,
            baseline=lambda: matrix(models, OPTIONS, np.array(CATCHES), RECRUITS, YEARS),
            difference=lambda ours, theirs: largest_difference(np.stack([ours.ssb, ours.catch], axis=-1), theirs),
            target=6,
        )
    ]
