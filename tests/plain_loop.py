"""A slow, obvious implementation of the model, which shares no code with the engine."""

import math
from types import SimpleNamespace

import numpy as np
from scipy.optimize import brentq


def as_lists(stock):
    fields = vars(stock) | {"spawning_weight": stock.spawning_weight, "catch_weight": stock.catch_weight}
    arrays = {name: np.asarray(value).tolist() if hasattr(value, "shape") else value for name, value in fields.items()}
    return SimpleNamespace(**arrays)


def total_mortality(s, m, f, d):
    return m - math.log(1 - min(f * d, s.max_harvest_rate)) / d if s.catch_equation == "pope" else m + f


def one_year(s, start, f, recruits_from, skip_first_season):
    """Returns next year's numbers, SSB, biomass, catch, recruits, and the fish caught by season, fleet, group and age.

    `f` is one multiplier on the selectivity, or F by season, fleet, group and age.
    """
    caught = np.zeros(np.shape(s.selectivity))
    f = np.asarray(f if np.ndim(f) else f * np.array(s.selectivity) * np.array(s.fleet_share)[:, None, None]).tolist()
    n = [row[:] for row in start]
    groups, ages, fleets, seasons = range(len(n)), range(len(n[0])), range(len(s.fleets)), range(len(s.season_length))
    ssb = biomass = catch = 0.0
    for t in seasons:
        d = s.season_length[t]
        f_at = [[[f[t][k][g][a] for k in fleets] for a in ages] for g in groups]
        z = [[total_mortality(s, s.natural_mortality[t][g][a], sum(f_at[g][a]), d) for a in ages] for g in groups]
        for event in ("spawn", "arrive") if s.recruit_lag == 0 else ("arrive", "spawn"):
            for g in groups:
                if event == "arrive" and not (skip_first_season and t == 0):
                    n[g][0] += recruits_from(ssb) * s.recruit_share[t][g]
                if event == "spawn" and t in s.spawning_seasons and s.groups[g] in s.spawning_groups:
                    for a in ages[s.recruit_lag == 0 :]:
                        alive = n[g][a] * math.exp(-z[g][a] * d * (s.spawn_time or 0))
                        ssb += (
                            alive
                            * s.female_share
                            * s.maturity[g][a]
                            * s.spawning_weight[g][a]
                            / len(s.spawning_seasons)
                        )
        for g in groups:
            for a in ages:
                biomass += n[g][a] * s.weight[0][g][a] * (t == 0)
                for k in fleets:
                    if s.catch_equation == "pope":
                        rate = f_at[g][a][k] * d / max(1, sum(f_at[g][a]) * d / s.max_harvest_rate)
                        caught[t, k, g, a] = n[g][a] * math.exp(-s.natural_mortality[t][g][a] * d / 2) * rate
                    else:
                        caught[t, k, g, a] = n[g][a] * f_at[g][a][k] / z[g][a] * -math.expm1(-z[g][a] * d)
                    catch += caught[t, k, g, a] * s.catch_weight[t][k][g][a]
                n[g][a] *= math.exp(-z[g][a] * d)
        if s.ageing == "season" or t == seasons[-1]:
            n = [[0.0, *row[:-2], row[-2] + row[-1]] for row in n]
        if s.movement is not None:
            n = [[sum(s.movement[t][g][o][a] * n[o][a] for o in groups) for a in ages] for g in groups]
    return n, ssb, biomass, catch, recruits_from(ssb), caught


def project(stock, choose_f, curve, years):
    """`choose_f(year, outcome)` picks F, where `outcome(f)` gives (SSB, catch). `curve(ssb)` gives recruits."""
    s = as_lists(stock)
    numbers, past, rows = s.numbers, list(s.past_ssb or []), []
    for year in range(years):
        given = year == 0 and s.includes_recruits and sum(s.recruit_share[0]) > 0

        def recruits_from(ssb, given=given):
            if given:
                return sum(row[0] for row in s.numbers) / sum(s.recruit_share[0])
            return curve(past[-s.recruit_lag] if s.recruit_lag else ssb)

        def live(f, numbers=numbers, recruits_from=recruits_from, given=given):
            return one_year(s, numbers, f, recruits_from, given)

        f = choose_f(year, lambda f, live=live: live(f)[1:4:2])
        numbers, *totals = live(f)
        past.append(totals[0])
        rows.append([*totals, f])
    names = ("ssb", "biomass", "catch", "recruits", "caught", "f")
    return {name: np.array(values) for name, values in zip(names, zip(*rows, strict=True), strict=True)}


def f_for_catch(outcome, catch, upper=5):
    return brentq(lambda f: outcome(f)[1] - catch, 0, upper, xtol=1e-14)


def sloped_f(outcome, top, trigger, alpha=0.05):
    return brentq(
        lambda f: f - top * np.clip((outcome(f)[0] / trigger - alpha) / (1 - alpha), 0, 1), 0, top, xtol=1e-14
    )
