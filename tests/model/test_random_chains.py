"""Random chains of built-in rules. The plain loops replay the F that the engine chose, and judge every target."""

import os
from typing import NamedTuple

import numpy as np
import pytest

import jaxproj as jp
from jaxproj import harvest as h
from tests import plain_loop
from tests.stocks import random_stock

CHAINS = 200 if os.environ.get("HYPOTHESIS_PROFILE") == "long" else 8
CASES, YEARS, FIRST, RECRUITS = 24, 3, 2020, 900.0  # each case has its own amounts, and shares the chain's program


class Target(NamedTuple):
    kind: str
    amount: np.ndarray
    fleets: tuple = (0, 1, 2)
    ages: tuple = (1, 5)
    season: int | None = None
    unit: str = "weight"
    reset: int = 0

    def cells(self, stock):
        seasons = stock.seasons if self.season is None else [self.season]
        mask = np.zeros(stock.selectivity.shape)
        mask[np.ix_(seasons, self.fleets, range(len(stock.groups)), range(self.ages[0] - 1, self.ages[1]))] = 1
        return mask

    def as_catch(self):
        fleets = [f"f{k}" for k in self.fleets]
        return h.Catch(jp.by_member(self.amount), fleets=fleets, ages=self.ages, season=self.season, unit=self.unit)


def random_step(rng, stock, kind):
    """A rule, and the targets that it sets."""

    def target(kind, **cover):
        units = ["weight", "weight" if stock.retained_share is None else "retained", "numbers"]
        made = Target(kind, np.zeros(CASES), unit=rng.choice(units).item(), **cover)
        usual = made.cells(stock).mean() * {"weight": 700, "retained": 400, "numbers": 250}[made.unit]
        return made._replace(amount=usual * rng.lognormal(0, 0.8, CASES) * (rng.random(CASES) > 0.05))

    def cover(fleets):
        season = int(rng.integers(len(stock.seasons))) if rng.random() < 0.25 else None
        return {"fleets": tuple(fleets), "ages": [(1, 5), (1, 5), (1, 2), (3, 5)][rng.integers(4)], "season": season}

    match kind:
        case "f":
            return h.ConstantF(jp.by_member(rng.uniform(0, 1.5, CASES))), []
        case "sloped":
            ramp = [h.Sloped, h.FortyTen][rng.integers(2)]
            return ramp(0.8, trigger=jp.by_member(rng.uniform(1000, 9000, CASES))), []
        case "multiplier":
            return h.Multiplier(rng.uniform(0.3, 2), fleets=[None, ["f0"], ["f1", "f2"]][rng.integers(3)]), []
        case "pattern":
            return h.Pattern(rng.uniform(0, 0.4, 5), fleets="f1"), []
        case "added":
            return h.AddedF(0.05), []
        case "catch" | "cap":
            whole = target(kind)
            return (h.Cap if kind == "cap" else h.FixedCatch)(jp.by_member(whole.amount), unit=whole.unit), [whole]
        case "catches":
            targets = [target("catch", **cover([fleet])) for fleet in rng.permutation(3)[: rng.integers(1, 3)]]
            return h.FixedCatches(*(each.as_catch() for each in targets)), targets
        case "limits":
            reset = int(rng.integers(len(stock.seasons)))
            groups = [sorted(rng.permutation(3)[: rng.integers(1, 4)]) for _ in range(rng.integers(1, 4))]
            targets = [target("limit", reset=reset, **cover(fleets)) for fleets in groups]
            caught = np.zeros(len(targets)) if reset else None
            return h.CatchLimits(*(each.as_catch() for each in targets), reset_season=reset, caught=caught), targets
    share = rng.uniform(0.1, 0.6, CASES)
    return h.Shares({"f0": jp.by_member(share)}), [Target("share", share, fleets=(0,))]


def standing(steps, stock, year):
    """The targets that no later step has replaced."""
    targets = []
    for kind, start, own in steps:
        if year >= start:
            same = [(new.kind, new.cells(stock)) for new in own if new.kind in ("catch", "share")]
            kept = [old for old in targets if not any(old.kind == k and (old.cells(stock) == c).all() for k, c in same)]
            targets = [] if kind in ("f", "sloped") else kept + own
    return targets


def is_met(target, stock, caught, year, case, flagged):
    worth = {"weight": stock.catch_weight, "retained": stock.catch_weight * (stock.retained_share or 1), "numbers": 1}
    by_season = (caught * target.cells(stock) * worth[target.unit]).sum((2, 3, 4))
    amount, slack = target.amount[case], 1 + 1e-8
    if target.kind == "share":
        amount *= (caught[year] * stock.catch_weight).sum()
        if not caught[year].any() and flagged:  # a limit has closed everything, so no share of the advice is taken
            return False
    if target.kind == "limit" and target.reset:
        left = max(amount * slack - by_season[year - 1, target.reset :].sum() * (year > 0), 0)
        return by_season[year, : target.reset].sum() <= left and by_season[year, target.reset :].sum() <= amount * slack
    return by_season[year].sum() <= amount * slack and (
        target.kind in ("cap", "limit") or by_season[year].sum() >= amount / slack
    )


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, CHAINS))])
@pytest.mark.parametrize("equation", ["baranov", pytest.param("pope", marks=pytest.mark.slow)])
def test_every_target_is_met_or_flagged(seed, equation):
    rng = np.random.default_rng(seed)
    stock = random_stock(seed, seasons=int(rng.choice([1, 3])), ages=5, moves=rng.random() < 0.3)
    if equation == "pope":
        stock = stock.replace(catch_equation="pope", retained_share=rng.uniform(0.2, 1, stock.selectivity.shape))
    kinds = ["catch", "cap", "catches", "limits", "shares", "multiplier", "pattern", "added", "f", "sloped"]
    chances = np.array([2, 2, 4, 5, 1, 2, 1, 0.5, 0.5, 0.5])
    rules, steps = [], []
    for index, kind in enumerate([rng.choice(["f", "sloped"]), *rng.choice(kinds, 3, p=chances / chances.sum())]):
        rule, targets = random_step(rng, stock, kind)
        start = int(index > 0 and (rng.random() < 0.25 or kind in ("f", "sloped")))
        rules.append(h.Schedule({FIRST: h.Chain(), FIRST + 1: rule}) if start else rule)
        steps.append((kind, start, targets))
    run = jp.project(stock, h.Chain(*rules), jp.recruitment.Constant(RECRUITS), years=YEARS, save="f_at_age")

    status, arrays = np.asarray(run.status)[:, 0], plain_loop.as_lists(stock)
    arrays.selectivity, arrays.catch_weight = np.array(arrays.selectivity), np.array(arrays.catch_weight)
    arrays.seasons = stock.seasons
    assert not (status == jp.Status.NOT_CONVERGED).any()
    for case, f_at_age in enumerate(np.asarray(run["f_at_age"])[:, 0]):
        replay = plain_loop.project(stock, lambda year, _, f=f_at_age: f[year], lambda _: RECRUITS, YEARS)
        np.testing.assert_allclose(
            [run.ssb[case, 0], run.catch[case, 0]], [replay["ssb"], replay["catch"]], 1e-10, 1e-9
        )
        for year in range(YEARS):
            flagged = status[case, year] != jp.Status.CONVERGED
            met = all(
                is_met(each, arrays, replay["caught"], year, case, flagged) for each in standing(steps, arrays, year)
            )
            rates = f_at_age[year].sum(axis=1) * np.array(arrays.season_length)[:, None, None]
            met &= equation == "baranov" or rates.max() <= 0.9 * (1 + 1e-9)
            assert met != flagged, (steps, case, year)
