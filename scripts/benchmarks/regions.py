"""A regional strategy matrix: 25 options x 72 members x 30 years; 9 regions, 40 quarterly ages, 4 groups of fisheries.

As in SPC's projections, two groups are held at a catch in each quarter, one of them in fish, and recruits follow the
last quarter's SSB.
"""

import itertools
import math
from typing import Any

import jax
import numpy as np

import jaxproj as jp
from benchmarks.baseline import TOLERANCE, Grid, copy, grow_older, model_of, solve_in_place, stacked
from benchmarks.optional_numba import njit
from benchmarks.strategy import DEPLETION, FLEETS, RECRUITS, ensemble
from benchmarks.workload import Job, Workload, largest_difference, members_and_replicates
from jaxproj.analysis.controls import FleetScalars, Trial
from jaxproj.analysis.fleets import Fleets
from jaxproj.analysis.strategy import mean_sweep
from jaxproj.model.simulation import Simulation

NAMES = ("Regional strategy matrix",)
MEMBERS, YEARS, REGIONS, STEEPNESS, MAX_F = 72, 30, 9, 0.8, 12.0
OPTIONS = np.array([(a, a, b, b) for a, b in itertools.product(np.linspace(0.6, 1.4, 5), repeat=2)])
SEASONS = np.array([0.2, 0.3, 0.3, 0.2])
BASE_CATCH = np.outer([5.0, 115.0], SEASONS)  # in fish and in weight, about what F = 1 takes


def regional(members: int) -> jp.Ensemble:
    """The synthetic runs of the pooled workload, spread over regions between which fish move in every quarter."""
    rng, pooled, stocks = np.random.default_rng(1), jax.device_get(ensemble(members)), []
    names = [f"region {region + 1}" for region in range(REGIONS)]
    for stock in (pooled[member] for member in range(members)):
        shares, moves = rng.dirichlet(np.full(REGIONS, 5)), rng.dirichlet(np.ones(REGIONS), (4, REGIONS)).mT
        numbers = shares[:, None] * stock.numbers
        stocks.append(
            stock.replace(
                groups=names,
                spawning_groups=names,
                numbers=numbers,
                selectivity=stock.selectivity * rng.lognormal(-0.1, 0.45, (4, len(FLEETS), REGIONS, 1)),
                recruit_share=np.outer(SEASONS, shares),
                movement=(0.85 * np.eye(REGIONS) + 0.15 * moves)[..., None],
                moves="before",
                past_season_ssb=np.sum(numbers * stock.maturity * stock.spawning_weight),
            )
        )
    return jp.Ensemble(stocks)


@njit(error_model="numpy")
def matrix(models: Any, movement: Grid, curves: Grid, options: Grid, base_catch: Grid, years: int) -> Grid:
    """SSB and catch by member, option and year. The first fleets are on catch, solved together in each season."""
    seasons, groups, ages, fleets = models[0].pattern.shape
    out, size = np.zeros((len(models), len(options), years, 2)), len(base_catch)
    n, moved, survival = np.empty((groups, ages)), np.empty((groups, ages)), np.empty((groups, ages))
    effort, step, jacobian = np.empty((seasons, fleets)), np.empty(size), np.empty((size, size))
    per_unit, most = np.empty(size), np.empty((seasons, size))
    for i, m in enumerate(models):
        for s in range(seasons):
            for k in range(size):
                most[s, k] = MAX_F / m.pattern[s, :, :, k].max()
        for j, scalars in enumerate(options):
            copy(m.numbers, n)
            effort[:], (alpha, beta, parents) = scalars, curves[i]
            for y, s in np.ndindex(years, seasons):
                recruits, parents, d = alpha * parents / (beta + parents), 0.0, m.length[s]
                moved[:] = 0.0
                for h in range(groups):
                    n[h, 0] += recruits * m.recruit_share[s, h]
                    for a in range(ages):
                        parents += n[h, a] * m.output[h, a]
                    for g in range(groups):
                        for a in range(ages):
                            moved[g, a] += movement[i, s, g, h, a] * n[h, a]
                for _ in range(100):  # from last year's effort
                    per_unit[:], jacobian[:] = 0.0, 0.0
                    for g in range(groups):
                        for a in range(ages):
                            z = m.mortality[s, g, a]
                            for k in range(fleets):
                                z += effort[s, k] * m.pattern[s, g, a, k]
                            survival[g, a] = math.exp(-z * d)
                            lived = (1 - survival[g, a]) / z
                            d_lived = (d * survival[g, a] - lived) / z
                            for k in range(size):
                                worth = m.catch_weight[s, g, a, k] if k else 1.0
                                exposed = m.pattern[s, g, a, k] * worth * moved[g, a]
                                per_unit[k] += exposed * lived
                                for c in range(size):
                                    jacobian[k, c] += effort[s, k] * exposed * m.pattern[s, g, a, c] * d_lived
                            n[g, a] = moved[g, a] * lived
                    error = 0.0
                    for k in range(size):
                        step[k] = scalars[k] * base_catch[k, s] - effort[s, k] * per_unit[k]
                        jacobian[k, k] += per_unit[k]
                        if effort[s, k] == most[s, k] and step[k] > 0:
                            step[k], jacobian[k], jacobian[k, k] = 0.0, 0.0, 1.0
                        error = max(error, abs(step[k]) / (scalars[k] * base_catch[k, s]))
                    if error <= TOLERANCE:
                        break
                    solve_in_place(jacobian, step, size)
                    for k in range(size):
                        effort[s, k] = min(max(effort[s, k] + step[k], 0.0), most[s, k])
                catch = 0.0
                for g in range(groups):
                    for a in range(ages):
                        for k in range(fleets):
                            catch += effort[s, k] * m.pattern[s, g, a, k] * m.catch_weight[s, g, a, k] * n[g, a]
                        n[g, a] = moved[g, a] * survival[g, a]
                grow_older(n)
                out[i, j, y, 0] += m.spawn_share[s] * parents
                out[i, j, y, 1] += catch
    return out


def job(members: int = MEMBERS, *, replicates: int = 1) -> Job:
    stock = regional(members)
    unfished = jp.by_member(jp.reference.equilibrium(stock, 0, RECRUITS).ssb)
    curve = jp.recruitment.BevertonHolt(STEEPNESS, r0=RECRUITS, ssb0=unfished)
    sigma, key = (0.5, jax.random.key(0)) if replicates > 1 else (None, None)
    model = jp.recruitment.StockRecruit(curve, sigma=sigma)
    held = jp.harvest.SeasonalCatches(dict(zip(FLEETS, BASE_CATCH, strict=False)), units={FLEETS[0]: "numbers"})
    limit = jp.risk.Below(DEPLETION, quantity="sb_sb0")
    trial = Trial(FleetScalars(FLEETS, {}, held), (limit,), jp.risk.References(sb0=unfished))
    simulation = Simulation([stock], [model], years=YEARS, replicates=replicates, key=key, max_f=MAX_F)
    return Job(mean_sweep, (simulation, trial, OPTIONS, Fleets()))


def jobs(*, size: float = 1) -> list[Job]:
    members, replicates = members_and_replicates(MEMBERS, size)
    return [job(members, replicates=replicates)]


def workloads(*, size: float = 1) -> list[Workload]:
    (engine,) = jobs(size=size)
    stock, ssb0 = jax.device_get((engine.inputs[0].stocks[0], engine.inputs[1].references.sb0))
    models, stocks = stacked([model_of(stock[i]) for i in range(len(stock))]), stock.value
    alpha, beta = 4 * STEEPNESS * RECRUITS / (5 * STEEPNESS - 1), ssb0.value * (1 - STEEPNESS) / (5 * STEEPNESS - 1)
    curves = np.column_stack([np.full(len(stock), alpha), beta, stocks.past_season_ssb])
    movement = np.ascontiguousarray(np.broadcast_to(stocks.movement, (*stocks.movement.shape[:-1], len(stocks.ages))))
    return [
        Workload(
            name=NAMES[0],
            engine=engine,
            baseline=lambda: matrix(models, movement, curves, OPTIONS, BASE_CATCH, YEARS),
            difference=lambda ours, theirs: largest_difference(np.stack([ours.ssb, ours.catch], axis=-1), theirs),
            target=8,
        )
    ]
