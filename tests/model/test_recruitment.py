import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import stats

import jaxproj as jp
from jaxproj import recruitment as r
from jaxproj.model.recruitment.combinations import shaped_alike
from jaxproj.model.recruitment.history import with_common_pools
from jaxproj.numerics.draws import inverse_gaussian_quantile
from tests.stocks import simple

FLAT = r.HockeyStick(r0=1.0, breakpoint=0.0)


def project(model, stock=None, *, years=6, replicates=40_000, f=0.1):
    return jp.project(
        stock or simple(), jp.harvest.ConstantF(f), model, years=years, replicates=replicates, key=jax.random.key(0)
    )


def recruits(model, **options):
    return np.asarray(project(model, **options).recruits[:, 1:])


@pytest.mark.parametrize("groups", [["all"], ["female", "male"]])
def test_inverse_gaussian_recruits_have_the_fitted_mean_and_cv(groups):
    history = np.random.default_rng(0).lognormal(6, 0.5, 40)
    shape, _, scale = stats.invgauss.fit(history, floc=0)
    drawn = recruits(r.InverseGaussian.fit(history), stock=simple(groups=groups))
    np.testing.assert_allclose(drawn.mean(), shape * scale, rtol=4e-3)
    np.testing.assert_allclose(drawn.std() / drawn.mean(), np.sqrt(shape), rtol=1e-2)


def test_inverse_gaussian_quantiles_are_scipys():
    p, cv = (x.ravel() for x in np.meshgrid([6e-8, 1e-3, 0.3, 0.5, 0.9, 1 - 1e-6], [0.02, 0.3, 1.0, 4.0]))
    x = jax.vmap(inverse_gaussian_quantile)(p, cv)
    np.testing.assert_allclose(stats.invgauss.cdf(x, cv**2, scale=1 / cv**2), p, rtol=1e-8)
    assert float(r.InverseGaussian.fit([3.3] * 7).cv) < 1e-7


def test_resampling_follows_its_weights():
    values, counts = np.unique(recruits(r.Resample([1, 2, 3, 4], weights=[0, 1, 0, 3])), return_counts=True)
    np.testing.assert_array_equal(values, [2, 4])
    np.testing.assert_allclose(counts / counts.sum(), [0.25, 0.75], atol=4e-3)


@pytest.mark.parametrize("rho", [0.0, 0.7])
@pytest.mark.parametrize("scatter", [{"sigma": 0.6}, {"residuals": [-0.9, -0.2, 0.1, 0.3, 1.2]}])
def test_the_mean_multiplier_is_one_in_every_year(scatter, rho):
    drawn = recruits(r.StockRecruit(FLAT, rho=rho, **scatter), years=12)
    np.testing.assert_allclose(drawn.mean(axis=0), 1, atol=0.013)  # four standard errors
    logs = np.log(drawn[:, -2:])
    np.testing.assert_allclose(np.corrcoef(logs.T)[0, 1], rho, atol=0.02)
    np.testing.assert_allclose(logs.std(), scatter.get("sigma") or np.std(scatter["residuals"]), rtol=0.02)


def test_the_last_residual_decays():
    drawn = recruits(r.StockRecruit(FLAT, rho=0.7, last_residual=1.0), years=4, replicates=1)
    np.testing.assert_allclose(np.log(drawn[0]), [0.7, 0.49, 0.343])


@pytest.mark.parametrize(("year", "steps"), [(2020, 1), (2017, 4), (1900, 121), (2050, 1)])
def test_deviations_run_on_through_the_years_since_the_last_known_one(year, steps):
    sigma, rho, ahead = 0.8, -0.8 if year == 2017 else 0.8, steps + np.arange(5)
    logs = np.log(recruits(r.StockRecruit(FLAT, sigma=sigma, rho=rho).continuing(3.0, year=year)))
    np.testing.assert_allclose(logs.mean(axis=0), rho**ahead * (np.log(3) + sigma**2 / 2) - sigma**2 / 2, atol=0.016)
    np.testing.assert_allclose(logs.std(axis=0), sigma * np.sqrt(1 - rho ** (2 * ahead)), rtol=0.015)


def test_resampled_deviations_long_after_the_last_known_year_have_a_mean_of_one():
    model = r.StockRecruit(FLAT, residuals=[-0.9, -0.2, 0.1, 0.3, 1.2], rho=0.8).continuing(3.0, year=1900)
    np.testing.assert_allclose(recruits(model).mean(axis=0), 1, atol=0.015)


def test_the_first_year_is_a_step_on_if_the_stock_lacks_its_recruits():
    model, stock = (
        r.StockRecruit(FLAT, rho=0.5).continuing(np.e, year=2018),
        simple(includes_recruits=False, past_ssb=1),
    )
    np.testing.assert_allclose(np.log(project(model, stock, years=2, replicates=1).recruits[0]), [0.25, 0.125])


def test_models_combine():
    periods = r.Given(r.Schedule({2020: r.Constant(10), 2023: r.Constant(20)}), {2022: 99})
    np.testing.assert_array_equal(recruits(periods, replicates=1)[0], [10, 99, 20, 20, 20])

    model = r.HockeyStickCut(r.TwoPools(r.Constant(100), r.Constant(700), threshold=500), threshold=300)
    run = project(model, years=15, replicates=1, f=1.5)
    parents = np.asarray(run.ssb[0, :-1])
    assert parents.max() > 500 > 300 > parents.min()
    np.testing.assert_allclose(run.recruits[0, 1:], np.where(parents < 500, 100, 700) * np.minimum(parents / 300, 1))


def test_extinction_is_for_ever():
    stock = simple(numbers=[5000, 0, 0, 0, 0, 0, 0, 10])
    run = project(r.Extinction(r.Constant(500), threshold=100), stock, replicates=1)
    assert run.ssb[0, 0] < 100 < run.ssb[0, 3]
    np.testing.assert_array_equal(run.recruits[0, 1:], 0)


@pytest.mark.parametrize("curve", [r.BevertonHolt(0.6, r0=50, ssb0=400), r.Ricker(1.3, r0=50, ssb0=400)])
def test_steepness_and_equilibrium_have_their_meaning(curve):
    np.testing.assert_allclose(curve(np.array([80.0, 400.0])), [50 * curve.steepness, 50])
    at_equilibrium = curve.equilibrium(5.0)
    np.testing.assert_allclose(curve(5.0 * at_equilibrium), at_equilibrium)
    np.testing.assert_allclose(jax.grad(curve)(0.0) * curve.crash_ssb_per_recruit, 1)
    assert curve.equilibrium(0.9 * curve.crash_ssb_per_recruit) == 0


def test_shapes_made_common_change_no_recruits():
    pools = jp.recruitment.Resample([3.0, 9.0, 20.0]), jp.recruitment.Resample(np.arange(1.0, 12))
    models = [pools[0], jp.recruitment.Given(pools[1], {2022: 0.0})]
    common = shaped_alike(list(map(with_common_pools, models)))
    assert eqx.tree_equal(*(jax.eval_shape(lambda model=model: model) for model in common))
    options = {"years": 6, "replicates": 200, "key": jax.random.key(1)}
    for pair in zip(models, common, strict=True):
        runs = [jp.project(simple(), jp.harvest.ConstantF(0.1), model, **options) for model in pair]
        np.testing.assert_array_equal(runs[1].recruits, runs[0].recruits)


def test_a_flat_beverton_holt_gives_no_recruits_without_spawners():
    ssb = np.array([0.0, 1e-200, 1.0, 800.0])
    recruits, slope = jax.vmap(jax.value_and_grad(r.BevertonHolt(1.0, r0=90, ssb0=800)))(ssb)
    np.testing.assert_allclose([recruits, slope], [[0, 90, 90, 90], [0, 0, 0, 0]], atol=1e-12)
