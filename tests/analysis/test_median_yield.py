import jax
import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import jaxproj as jp
from jaxproj.analysis.long_run import mean_of, smooth_quantile

M, WEIGHT, SELECTIVITY = 0.3, np.array([0.2, 1, 2, 3.5]), np.array([0.3, 1, 1, 1])
KEY = jax.random.key(0)


def stock(m=M):
    return jp.Stock(numbers=[100, 60, 30, 30], natural_mortality=m, weight=WEIGHT, maturity=1, selectivity=SELECTIVITY)


def yield_per_recruit(f):
    z = M + f * SELECTIVITY
    numbers = np.exp(-np.append(0, np.cumsum(z[:-1]))) / [1, 1, 1, 1 - np.exp(-z[-1])]
    return numbers * f * SELECTIVITY / z * -np.expm1(-z) @ WEIGHT


def test_with_constant_recruits_it_is_the_peak_of_yield_per_recruit():
    found = jp.risk.max_median_yield(stock(), jp.recruitment.Constant(100), years=120, share=0.9)
    peak = minimize_scalar(lambda f: -yield_per_recruit(f), bounds=(0.1, 3), method="bounded")
    ends = [brentq(lambda f: yield_per_recruit(f) + 0.9 * peak.fun, *bracket) for bracket in ((0, peak.x), (peak.x, 5))]
    np.testing.assert_allclose(
        [found.lower.value, found.upper.value, found.highest], [*ends, -100 * peak.fun], rtol=2e-3
    )
    assert found.peak.value == pytest.approx(peak.x, rel=5e-3)
    assert found.peak.status == found.upper.status == jp.Status.CONVERGED


def test_a_peak_beyond_the_search_is_flagged():
    found = jp.risk.max_median_yield(stock(), jp.recruitment.Constant(100), years=120, upper=0.2)
    assert {int(level.status) for level in (found.peak, found.lower, found.upper)} == {jp.Status.AT_UPPER_BOUND}


@pytest.mark.slow
def test_it_has_a_gradient():
    model = jp.recruitment.StockRecruit(jp.recruitment.BevertonHolt(0.7, r0=100, ssb0=700), sigma=0.3)

    def lower_end(m):
        return jp.risk.max_median_yield(stock(m), model, years=30, replicates=200, key=KEY).lower.value

    value, slope = jax.jit(jax.value_and_grad(lower_end))(M)
    assert value == pytest.approx(lower_end(M), rel=1e-3)
    assert slope == pytest.approx((lower_end(M + 0.02) - lower_end(M - 0.02)) / 0.04, rel=0.1)


@pytest.mark.parametrize("traced", [False, True])
def test_a_smooth_quantile_is_the_mean_of_a_band_of_weighted_ranks(traced):
    values, weights = np.random.default_rng(0).lognormal(size=(1, 2, 50, 20)), np.array([0.25, 0.75])
    quantile = jax.jit(smooth_quantile, static_argnums=1) if traced else smooth_quantile
    ranked = np.sort(np.repeat(values[0], [1, 3], axis=0), axis=None)
    assert mean_of(quantile(values, 0.5, weights), weights)[0] == pytest.approx(ranked[1800:2200].mean(), rel=1e-9)
