"""The baseline's population model: general scalar loops compiled by Numba, on one thread, without fastmath.

It stands in for the compiled programs that jaxproj replaces. It sums over fleets once a year rather
than once a trial F, computes each survival once a trial, stops an SSB trial at spawning, and solves by
Newton's method with exact slopes to the engine's tolerance. Recruits are handed to it ready drawn.
"""

import math
from typing import Any, NamedTuple

import numpy as np

import jaxproj as jp
from benchmarks.optional_numba import List, njit

TOLERANCE = 1e-11
MAX_F = 5.0
Grid = np.ndarray
# These allocate nothing, so they can skip the reference counting that would otherwise slow every call.
kernel = njit(error_model="numpy", _nrt=False, forceinline=True)


class Model(NamedTuple):
    """One member's arrays."""

    numbers: Grid  # group, age
    mortality: Grid  # season, group, age
    weight: Grid  # season, group, age
    output: Grid  # group, age: spawning output
    spawners: Grid  # group: whether it spawns
    pattern: Grid  # season, group, age, fleet
    catch_weight: Grid  # season, group, age, fleet
    recruit_share: Grid  # season, group
    length: Grid  # season
    spawn_share: Grid  # season
    spawn_time: float
    ages_every_season: bool


class Work(NamedTuple):
    """Scratch space, allocated once a run."""

    f_at_age: Grid  # season, group, age: per unit F, summed over fleets
    landed: Grid  # season, group, age: the same times catch weight
    numbers: Grid  # group, age
    slope: Grid  # group, age: the derivative of the numbers with respect to F


def model_of(stock: jp.Stock) -> Model:
    """Copy a stock into the layout that suits scalar loops."""
    output = np.asarray(stock.maturity) * np.asarray(stock.spawning_weight) * float(stock.female_share)
    return Model(
        np.array(stock.numbers),
        np.array(stock.natural_mortality),
        np.array(stock.weight),
        output,
        np.array([group in stock.spawning_groups for group in stock.groups]),
        np.moveaxis(np.asarray(stock.selectivity) * np.asarray(stock.fleet_share)[:, None, None], 1, -1).copy(),
        np.moveaxis(np.asarray(stock.catch_weight), 1, -1).copy(),
        np.array(stock.recruit_share),
        np.array(stock.season_length),
        np.isin(stock.seasons, stock.spawning_seasons) / len(stock.spawning_seasons),
        0.0 if stock.spawn_time is None else float(stock.spawn_time),
        stock.ageing == "season",
    )


@njit()
def workspace(m: Model) -> Work:
    return Work(np.empty_like(m.mortality), np.empty_like(m.mortality), m.numbers.copy(), m.numbers.copy())


@njit(inline="always")
def copy(source: Grid, target: Grid) -> None:
    for g in range(source.shape[0]):
        for a in range(source.shape[1]):
            target[g, a] = source[g, a]


@kernel
def sum_fleets(m: Model, effort: Grid, w: Work) -> None:
    """Pool the fleets at this year's relative efforts."""
    seasons, groups, ages, fleets = m.pattern.shape
    for s in range(seasons):
        for g in range(groups):
            for a in range(ages):
                f_at_age = landed = 0.0
                for k in range(fleets):
                    f = effort[k] * m.pattern[s, g, a, k]
                    f_at_age += f
                    landed += f * m.catch_weight[s, g, a, k]
                w.f_at_age[s, g, a], w.landed[s, g, a] = f_at_age, landed


@njit(inline="always")
def grow_older(n: Grid) -> None:
    last = n.shape[1] - 1
    for g in range(n.shape[0]):
        plus = n[g, last]
        for a in range(last, 0, -1):
            n[g, a] = n[g, a - 1]
        n[g, 0] = 0.0
        n[g, last] += plus


@njit(inline="always", error_model="numpy")
def _year(
    m: Model, start: Grid, recruits: float, first: bool, f: float, w: Work, catches: bool, spawns: bool, slopes: bool
) -> tuple[float, float, float, float]:
    """Catch, SSB and their slopes in F, as far as they are asked for. Survivors are left in `w.numbers`."""
    seasons, groups, ages = m.mortality.shape
    n, dn = w.numbers, w.slope
    last = seasons - 1
    while not catches and m.spawn_share[last] == 0:
        last -= 1
    catch = d_catch = ssb = d_ssb = 0.0
    for s in range(last + 1):
        d, survive = m.length[s], catches or s < last
        for g in range(groups):
            spawning = spawns and m.spawners[g] and m.spawn_share[s] > 0
            if not (spawning or survive):
                continue
            for a in range(ages):
                fish, d_fish = (start[g, a], 0.0) if s == 0 else (n[g, a], dn[g, a] if slopes else 0.0)
                if a == 0 and not (first and s == 0):
                    fish += recruits * m.recruit_share[s, g]
                unit = w.f_at_age[s, g, a]
                z = m.mortality[s, g, a] + f * unit
                if spawning:
                    output = m.spawn_share[s] * m.output[g, a]
                    if m.spawn_time > 0:
                        output *= math.exp(-m.spawn_time * d * z)
                    ssb += fish * output
                    if slopes:
                        d_ssb += (d_fish - fish * m.spawn_time * d * unit) * output
                if survive:
                    survival = math.exp(-z * d)
                    if catches:
                        lived = (1 - survival) / z
                        catch += f * w.landed[s, g, a] * fish * lived
                        if slopes:
                            d_lived = unit * (d * survival - lived) / z
                            d_catch += w.landed[s, g, a] * ((fish + f * d_fish) * lived + f * fish * d_lived)
                    n[g, a] = fish * survival
                    if slopes:
                        dn[g, a] = (d_fish - fish * unit * d) * survival
        if m.ages_every_season and s < last:
            grow_older(n)
            if slopes:
                grow_older(dn)
    return catch, d_catch, ssb, d_ssb


@kernel
def catch_at(m: Model, n: Grid, recruits: float, first: bool, f: float, w: Work) -> float:
    return _year(m, n, recruits, first, f, w, True, False, False)[0]


@kernel
def advance(m: Model, n: Grid, recruits: float, first: bool, f: float, w: Work) -> tuple[float, float, float]:
    """Fish the year at `f`, updating `n`. Returns its catch, SSB and starting biomass."""
    biomass = 0.0
    for g in range(n.shape[0]):
        if not first:
            biomass += recruits * m.recruit_share[0, g] * m.weight[0, g, 0]
        for a in range(n.shape[1]):
            biomass += n[g, a] * m.weight[0, g, a]
    catch, _, ssb, _ = _year(m, n, recruits, first, f, w, True, True, False)
    copy(w.numbers, n)
    grow_older(n)
    return catch, ssb, biomass


@kernel
def f_for_catch(m: Model, n: Grid, recruits: float, first: bool, target: float, guess: float, w: Work) -> float:
    peak = 0.0
    for value in w.f_at_age.flat:
        peak = max(peak, value)
    f, most = guess, MAX_F / peak
    for _ in range(100):
        catch, slope, _, _ = _year(m, n, recruits, first, f, w, True, False, True)
        if abs(catch - target) <= TOLERANCE * target or (f == most and catch < target):
            break
        f = min(max(f - (catch - target) / slope, 0.0), most)
    return f


@kernel
def sloped_f(
    m: Model, n: Grid, recruits: float, first: bool, top: float, trigger: float, alpha: float, w: Work
) -> float:
    f = top
    for _ in range(100):
        _, _, ssb, slope = _year(m, n, recruits, first, f, w, False, True, True)
        ramp = (ssb / trigger - alpha) / (1 - alpha)
        excess = f - top * min(max(ramp, 0.0), 1.0)
        if abs(excess) <= TOLERANCE * top:
            break
        f -= excess / (1 - (top * slope / trigger / (1 - alpha) if 0 < ramp < 1 else 0.0))
    return f


@kernel
def solve_in_place(matrix: Grid, vector: Grid, size: int) -> None:
    """Gaussian elimination on the leading block. Catch Jacobians are diagonally dominant, so it needs no pivots."""
    for i in range(size):
        for row in range(i + 1, size):
            factor = matrix[row, i] / matrix[i, i]
            for column in range(i + 1, size):
                matrix[row, column] -= factor * matrix[i, column]
            vector[row] -= factor * vector[i]
    for i in range(size - 1, -1, -1):
        for column in range(i + 1, size):
            vector[i] -= matrix[i, column] * vector[column]
        vector[i] /= matrix[i, i]


@kernel
def constant_f(m: Model, recruits: Grid, f: float, first_f: float, out: Grid, w: Work, n: Grid, effort: Grid) -> None:
    """One replicate. Writes catch, SSB and biomass by year."""
    copy(m.numbers, n)
    for y in range(len(recruits)):
        sum_fleets(m, effort, w)
        out[y, 0], out[y, 1], out[y, 2] = advance(m, n, recruits[y], y == 0, first_f if y == 0 else f, w)


def stacked(models: list[Model]) -> Any:
    """Members in a form that compiled code can loop over."""
    return List(models)
