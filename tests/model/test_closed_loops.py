"""Rules that see data, and the surplus-production estimator."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxproj as jp
from jaxproj import harvest as h
from tests.differences import assert_gradient
from tests.stocks import random_stock, simple

KEY, RECRUITS = jax.random.key(0), jp.recruitment.Constant(900)


def data_of(stock, sources, years=3, replicates=1, save=()):
    """The data of some years at a catch of 200, and the projection."""
    rule = h.FromData(lambda data: 200.0, sources, years=years)
    run = jp.project(stock, rule, RECRUITS, years=years, replicates=replicates, key=KEY, save=["rule_state", *save])
    return {name: np.asarray(record.values[:, -1]) for name, record in run["rule_state"].items()}, run


def test_a_survey_sees_its_own_ages_at_its_own_time():
    stock, selectivity = random_stock(0), np.linspace(0.1, 0.7, 7)
    sources = {
        "late": h.Survey(selectivity, season=1, time=0.4),
        "count": h.Survey(unit="numbers"),
        "landed": h.ReportedCatch(fleets=["f2"]),
    }
    data, run = data_of(stock, sources, save=["numbers", "f_at_age", "catch_by_fleet"])
    numbers, f = np.asarray(run["numbers"][0]), np.asarray(run["f_at_age"][0]).sum(axis=2)
    alive = numbers[:, 1] * np.exp(-0.4 * stock.season_length[1] * (f[:, 1] + stock.natural_mortality[1]))
    np.testing.assert_allclose(data["late"][0], (alive * selectivity * stock.weight[1]).sum(axis=(1, 2)))
    np.testing.assert_allclose(data["count"][0], numbers[:, 0].sum(axis=(1, 2)))
    np.testing.assert_allclose(data["landed"][0], run["catch_by_fleet"][0, :, 2])


def test_errors_have_their_distributions_and_are_independent():
    sources = {"a": h.Survey(sigma=0.3), "b": h.Survey(sigma=0.3), "ages": h.CatchSample(50)}
    data, run = data_of(simple(), sources, years=1, replicates=4000, save=["catch_at_age"])
    a, b = (np.log(data[name] / np.asarray(run.biomass))[:, 0] for name in "ab")
    assert stats.kstest(a, stats.norm(-0.045, 0.3).cdf).pvalue > 0.01 and abs(np.corrcoef(a, b)[0, 1]) < 0.05
    caught = np.asarray(run["catch_at_age"][0, 0] / simple().catch_weight).ravel()
    shares, counts = caught / caught.sum(), 50 * data["ages"][:, 0]
    np.testing.assert_allclose([counts.sum(axis=1) - 50, np.abs(counts - counts.round()).sum(axis=1)], 0, atol=1e-9)
    np.testing.assert_allclose(counts.mean(axis=0), 50 * shares, atol=0.2)
    np.testing.assert_allclose(np.cov(counts.T), 50 * (np.diag(shares) - np.outer(shares, shares)), atol=0.6)
    np.testing.assert_array_equal(data_of(simple(), {"b": sources["b"]}, years=1, replicates=4000)[0]["b"], data["b"])


@pytest.mark.parametrize("is_cycle", [False, True])
def test_advice_comes_from_the_years_before_the_lag(is_cycle):
    def rule(lag):
        past = {"index": [2000.0, 2100.0]}
        return h.FromData(lambda data: 0.1 * data["index"].mean, {"index": h.Survey()}, years=2, lag=lag, past=past)

    run = jp.project(simple(), h.Cycle(rule(0), every=1, lag=1) if is_cycle else rule(1), RECRUITS, years=5)
    index = np.concatenate([[np.nan, 2000, 2100], run.biomass[0]])
    np.testing.assert_allclose(run.catch[0], [0.1 * np.nanmean(index[year : year + 2]) for year in range(5)])


def test_an_index_trend_can_follow_a_survey():
    survey = h.Survey([1, 1, 0, 0, 0, 0, 0, 0], unit="numbers")
    run = jp.project(
        simple(), h.IndexTrend(previous_catch=200, years=2, index=survey), RECRUITS, years=3, save="numbers"
    )
    young = np.asarray(run["numbers"][0, :, 0, 0, :2]).sum(axis=1)
    slope = np.log(young[1] / young[0])
    np.testing.assert_allclose(run.catch[0], [200, 200, 200 * (1 + (1 if slope > 0 else 2) * slope)])


@pytest.mark.parametrize("advice", [lambda data: jnp.nan, lambda data: (100.0, jp.Status.NOT_CONVERGED)])
def test_advice_that_failed_is_flagged(advice):
    run = jp.project(simple(), h.FromData(advice, {"index": h.Survey()}, years=1), RECRUITS, years=2)
    assert (run.status == jp.Status.NOT_CONVERGED).all() and np.isfinite(run.ssb).all()


def test_negative_advice_catches_nothing_and_is_flagged():
    run = jp.project(simple(), h.FromData(lambda data: -5.0, {"index": h.Survey()}, years=1), RECRUITS, years=2)
    assert (run.status == jp.Status.AT_LOWER_BOUND).all() and not run.catch.any()


def test_bad_sources_and_advice_are_refused():
    def project(advise=lambda data: 1.0, sources=None, **options):
        rule = h.FromData(advise, sources or {"index": h.Survey()}, years=2, **options)
        jp.project(simple(), rule, RECRUITS, years=1)

    wrong = {
        "indx": {"past": {"indx": [1]}},
        r"shape \(\) a year": {"past": {"index": [[1, 2]]}},
        "8 ages": {"sources": {"index": h.Survey([1, 2])}},
        "1 season": {"sources": {"index": h.Survey(season=1)}},
        "pass key": {"sources": {"index": h.Survey(sigma=0.1)}},
        "one catch": {"advise": lambda data: data["index"].values},
    }
    for message, options in wrong.items():
        with pytest.raises(jp.JaxprojError, match=message):
            project(**options)


def test_draws_can_have_a_shape():
    draws = np.asarray(jp.draws.normal(KEY, (2, 3000)))
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01 and abs(np.corrcoef(draws)[0, 1]) < 0.05
    assert jp.draws.uniform(KEY, 3).shape == jp.draws.lognormal(KEY, 0.2, [3]).shape == (3,)


CATCH = np.array([60, 110, 150, 160, 150, 90, 50, 30, 20, 20, 40, 60.0])


def schaefer(r, k, depletion):
    biomass = [depletion * k]
    for catch in CATCH:
        biomass.append(biomass[-1] * (1 + r * (1 - biomass[-1] / k)) - catch)
    return np.array(biomass)


def test_surplus_production_finds_the_truth_from_exact_data():
    fit = jp.fitting.SurplusProduction(r=0.2, k=2000, spread=5, sigma=1e-3).fit(
        0.01 * schaefer(0.4, 900, 0.9)[:-1], CATCH
    )
    assert fit.status == jp.Status.CONVERGED
    np.testing.assert_allclose([fit.r, fit.k, fit.catchability, fit.msy], [0.4, 900, 0.01, 90], rtol=1e-3)
    np.testing.assert_allclose(fit.biomass, schaefer(0.4, 900, 0.9), rtol=1e-3)


@pytest.mark.slow
def test_surplus_production_agrees_with_scipy_and_with_finite_differences():
    index = 0.01 * schaefer(0.4, 900, 0.9)[:-1] * np.random.default_rng(0).lognormal(0, 0.1, len(CATCH))
    model = jp.fitting.SurplusProduction(r=0.3, k=1200, spread=[0.5, 1, 0.2], sigma=0.1)

    def residuals(logs):
        misfit = np.log(index / schaefer(*np.exp(logs[:3]))[:-1]) - logs[3]
        return np.append(misfit / 0.1, (logs[:3] - np.log([0.3, 1200, 1])) / [0.5, 1, 0.2])

    expected = np.exp(optimize.least_squares(residuals, np.log([0.4, 900, 0.9, 0.01]), xtol=1e-14, ftol=1e-14).x)
    fit = model.fit(index, CATCH)
    np.testing.assert_allclose([fit.r, fit.k, fit.biomass[0] / fit.k, fit.catchability], expected, rtol=1e-4)
    assert_gradient(lambda x: x[0].fit(*x[1:]).biomass[-1], (model, index, CATCH), rtol=1e-4, step=1e-5)


class AtMsy(eqx.Module):
    share: float

    def __call__(self, data):
        fit = jp.fitting.SurplusProduction(r=0.5, k=3500, depletion=0.6).fit(data["index"], data["catch"])
        return self.share * fit.rate_at_msy * fit.biomass[-1], fit.status


@pytest.mark.slow
def test_a_loop_with_the_estimator_converges_and_has_derivatives():
    def project(share):
        rule = h.FromData(AtMsy(share), {"index": h.Survey(sigma=0.2), "catch": h.ReportedCatch()}, years=8)
        return jp.project(simple(), h.Cycle(rule, every=2), RECRUITS, years=12, replicates=20, key=KEY)

    run = jax.jit(project)(0.6)
    assert not run.status.any()
    np.testing.assert_allclose(run.catch[:, 0], 0.6 * 0.25 * 0.6 * 3500)  # with no data, the priors decide
    assert_gradient(lambda share: project(share).ssb.mean(), 0.6, rtol=1e-4, step=1e-5)
