"""A stock of Pacific bluefin's shape: 300 members x 20 replicates x 20 years; 4 seasons, 26 fleets, 21 ages."""

import functools
import math
from typing import Any

import jax
import numpy as np

import jaxproj as jp
from benchmarks.baseline import (
    TOLERANCE,
    Grid,
    Model,
    constant_f,
    copy,
    grow_older,
    model_of,
    solve_in_place,
    stacked,
    workspace,
)
from benchmarks.optional_numba import njit
from benchmarks.workload import Job, Workload, largest_difference, members_and_replicates

NAMES = ("Bluefin, constant F", "Bluefin, 8 limits")
YEARS, REPLICATES, FLEETS = 20, 20, 26
KEY = 0


def ensemble(members: int) -> jp.Ensemble:
    """The example's stock, with its fishing spread over 26 fleets and every member jittered."""
    base, rng = (
        jp.read(jp.example_path("bluefin") / "Report.sso.gz").stock(f_years=(2020, 2022)),
        np.random.default_rng(0),
    )
    parent = np.arange(FLEETS) % len(base.fleets)
    pattern = np.asarray(base.pattern)[:, parent] / np.bincount(parent)[parent, None, None]
    shared = {
        "fleets": [f"F{i}" for i in range(FLEETS)],
        "catch_weight": np.asarray(base.catch_weight)[:, parent],
        "fleet_share": 1,
    }

    def jittered(array: Any) -> Grid:
        return np.asarray(array) * rng.lognormal(0, 0.1, array.shape)

    return jp.Ensemble(
        [base.replace(numbers=jittered(base.numbers), selectivity=jittered(pattern), **shared) for _ in range(members)]
    )


def limits(stock: jp.Stock) -> list[jp.harvest.Catch]:
    """Small and large fish in four groups of fleets, each limited to its first-year catch, so most years bind."""
    run = jp.project(stock, jp.harvest.ConstantF(1), jp.recruitment.Constant(0), years=1, save="catch_at_age")
    catch = np.asarray(run["catch_at_age"])[0, 0].sum(axis=(0, 2))
    return [
        jp.harvest.Catch(catch[group::5, first : last + 1].sum(), fleets=stock.fleets[group::5], ages=(first, last))
        for group in range(4)
        for first, last in ((0, 2), (3, 20))
    ]


@njit(error_model="numpy")
def at_constant_f(models: Any, recruits: Grid) -> Grid:
    out = np.empty((*recruits.shape, 3))
    w, n, effort = workspace(models[0]), models[0].numbers.copy(), np.ones(models[0].pattern.shape[-1])
    for i, m in enumerate(models):
        for j in range(recruits.shape[1]):
            constant_f(m, recruits[i, j], 1.0, 1.0, out[i, j], w, n, effort)
    return out


@njit(inline="always", error_model="numpy")
def _trial(m: Model, s: int, n: Grid, x: Grid, f_by: Grid, landed_by: Grid, cells: Grid, catch: Grid) -> None:
    """Each limit's catch at the multipliers `x`. `cells` keeps what the Jacobian and the survivors need."""
    catch[:] = 0.0
    for g in range(n.shape[0]):
        for a in range(n.shape[1]):
            z = m.mortality[s, g, a]
            for k in range(len(x)):
                z += x[k] * f_by[g, a, k]
            survival = math.exp(-z * m.length[s])
            exposure = n[g, a] * (1 - survival) / z
            cells[g, a, 0], cells[g, a, 1], cells[g, a, 2] = survival, exposure, z
            for k in range(len(x)):
                catch[k] += landed_by[g, a, k] * exposure


@njit(error_model="numpy")
def under_limits(models: Any, recruits: Grid, limit_of: Grid, amounts: Grid) -> Grid:
    """`limit_of[age, fleet]` is a limit's index, or the number of limits for fishing under none."""
    out, size = np.zeros((*recruits.shape, 3)), len(amounts)
    seasons, groups, ages, fleets = models[0].pattern.shape
    n, cells = np.empty((groups, ages)), np.empty((groups, ages, 3))
    f_by, landed_by = np.empty((groups, ages, size + 1)), np.empty((groups, ages, size + 1))
    x, per_unit, left, step = np.ones(size + 1), np.empty(size + 1), np.empty(size), np.empty(size)
    binding, jacobian = np.empty(size, np.int64), np.empty((size, size))
    for i, m in enumerate(models):
        for j in range(recruits.shape[1]):
            copy(m.numbers, n)
            for y in range(recruits.shape[2]):
                left[:] = amounts
                for s in range(seasons):
                    f_by[:], landed_by[:] = 0.0, 0.0
                    for g in range(groups):
                        n[g, 0] += recruits[i, j, y] * m.recruit_share[s, g] if y > 0 or s > 0 else 0.0
                        for a in range(ages):
                            out[i, j, y, 2] += n[g, a] * m.weight[0, g, a] if s == 0 else 0.0
                            for k in range(fleets):
                                f_by[g, a, limit_of[a, k]] += m.pattern[s, g, a, k]
                                landed_by[g, a, limit_of[a, k]] += m.pattern[s, g, a, k] * m.catch_weight[s, g, a, k]
                    for k in range(size):
                        x[k] = 1.0 if left[k] > 10 * TOLERANCE * amounts[k] else 0.0
                    for _ in range(100):
                        _trial(m, s, n, x, f_by, landed_by, cells, per_unit)
                        count, error = 0, 0.0
                        for k in range(size):
                            if x[k] > 0 and (x[k] < 1 or per_unit[k] > left[k]):
                                binding[count], step[count] = k, left[k] - x[k] * per_unit[k]
                                error, count = max(error, abs(step[count]) / left[k]), count + 1
                        if error <= TOLERANCE:
                            break
                        jacobian[:count, :count] = 0.0
                        for g in range(groups):
                            for a in range(ages):
                                slope = (n[g, a] * m.length[s] * cells[g, a, 0] - cells[g, a, 1]) / cells[g, a, 2]
                                for row in range(count):
                                    landed = x[binding[row]] * landed_by[g, a, binding[row]] * slope
                                    if landed != 0:
                                        for column in range(count):
                                            jacobian[row, column] += landed * f_by[g, a, binding[column]]
                        for row in range(count):
                            jacobian[row, row] += per_unit[binding[row]]
                        solve_in_place(jacobian, step, count)
                        for row in range(count):
                            k = binding[row]
                            x[k] = min(1.0, max(x[k] + step[row], 0.5 * left[k] / per_unit[k]))
                    for k in range(size + 1):
                        out[i, j, y, 0] += x[k] * per_unit[k]
                        if k < size:
                            left[k] -= x[k] * per_unit[k]
                    for g in range(groups):
                        for a in range(ages):
                            if m.spawn_share[s] > 0 and m.spawners[g]:
                                alive = (
                                    math.exp(-m.spawn_time * m.length[s] * cells[g, a, 2]) if m.spawn_time > 0 else 1.0
                                )
                                out[i, j, y, 1] += m.spawn_share[s] * n[g, a] * alive * m.output[g, a]
                            n[g, a] *= cells[g, a, 0]
                    if m.ages_every_season or s == seasons - 1:
                        grow_older(n)
    return out


def _project(*inputs: Any, replicates: int) -> jp.Projection:
    return jp.project(*inputs, years=YEARS, replicates=replicates, key=jax.random.key(KEY))


def jobs(members: int = 300, *, size: float = 1) -> tuple[Job, Job]:
    members, times = members_and_replicates(members, size)
    project = functools.partial(_project, replicates=times * REPLICATES)
    stock, model = (
        ensemble(members),
        jp.recruitment.Resample(jp.read(jp.example_path("bluefin") / "Report.sso.gz").recruits),
    )
    rules = jp.harvest.ConstantF(1.0), jp.harvest.CatchLimits(*limits(stock[0]))
    return Job(project, (stock, rules[0], model)), Job(project, (stock, rules[1], model))


def workloads(*, size: float = 1) -> list[Workload]:
    constant, limited = jobs(size=size)
    stock, rule, model = limited.inputs
    members = jax.device_get(stock)
    models = stacked([model_of(members[i]) for i in range(len(stock))])
    options = {
        "years": YEARS,
        "replicates": REPLICATES,
        "key": jax.random.key(KEY),
        "save": "spr",
    }  # not the timed program
    recruits = np.array(jp.project(stock, jp.harvest.ConstantF(0), model, **options).recruits)
    limit_of = np.full((len(members[0].ages), FLEETS), len(rule.limits))
    for k, limit in enumerate(rule.limits):
        limit_of[members[0].cell_mask(limit.fleets, limit.ages).T > 0] = k
    amounts = np.array([limit.amount.values[0] for limit in rule.limits])

    def difference(ours: jp.Projection, theirs: Grid) -> float:
        return largest_difference(np.stack([ours.catch, ours.ssb, ours.biomass], axis=-1), theirs)

    return [
        Workload(
            name=NAMES[0],
            engine=constant,
            baseline=lambda: at_constant_f(models, recruits),
            difference=difference,
            target=6,
        ),
        Workload(
            name=NAMES[1],
            engine=limited,
            baseline=lambda: under_limits(models, recruits, limit_of, amounts),
            difference=difference,
            target=6,
        ),
    ]
