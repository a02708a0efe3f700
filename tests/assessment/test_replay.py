import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxproj as jp
from jaxproj.assessment.replay import PastYears, Restarts, replay

FIRST, WEIGHT, MATURITY = np.array([0.0, 60, 90]), np.array([1.0, 2, 3]), np.array([0, 0.5, 1])
M, F = np.array([0.2, 0.3, 0.25, 0.2]), np.outer([0.1, 0.4, 0.0, 0.3], [0.2, 1, 1])
RECRUITS, PARENTS = np.array([100.0, 80, 130, 90]), np.array([300.0, 280, 240, 260])
RESTARTS = Restarts(np.array([False, False, True, False]), np.tile([0.0, 40, 70], (4, 1)))
STOCK = jp.Stock(
    numbers=FIRST, natural_mortality=1, weight=WEIGHT, maturity=MATURITY, selectivity=1, includes_recruits=False
)


def curve(ssb):
    return ssb / (50 + ssb)


def plain_ssb(mortality, follows_curve, restarts):
    numbers, parents, series = FIRST.copy(), PARENTS[0], []
    for year in range(4):
        if restarts and restarts.is_due[year]:
            numbers, parents = restarts.numbers[year].copy(), PARENTS[year]
        numbers[0] = RECRUITS[year] * (curve(parents) / curve(PARENTS[year]) if follows_curve else 1)
        parents = numbers @ (WEIGHT * MATURITY)
        series.append(parents)
        alive = numbers * np.exp(-mortality[year] - F[year])
        numbers = np.array([0, alive[0], alive[1] + alive[2]])
    return np.array(series)


def replayed_ssb(mortality, follows_curve, restarts):
    years = PastYears({"natural_mortality": mortality, "selectivity": F}, RECRUITS, PARENTS, restarts=restarts)
    return replay(STOCK, years, ("ssb",), curve if follows_curve else None)["ssb"]


@pytest.mark.parametrize(("follows_curve", "restarts"), [(False, None), (True, None), (True, RESTARTS)])
def test_it_agrees_with_a_plain_loop(follows_curve, restarts):
    assert_allclose(replayed_ssb(M, follows_curve, restarts), plain_ssb(M, follows_curve, restarts), rtol=1e-12)


def test_its_derivative_by_natural_mortality_is_the_plain_loops():
    slope = jax.grad(lambda scale: replayed_ssb(scale * M, True, None)[-1])(1.0)
    below, above = (plain_ssb(scale * M, True, None)[-1] for scale in (1 - 1e-6, 1 + 1e-6))
    assert slope == pytest.approx((above - below) / 2e-6, rel=1e-7)
