import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxproj as jp
from jaxproj import recruitment as r
from tests.differences import assert_gradient
from tests.model.test_recruitment import FLAT, project, recruits
from tests.stocks import simple

ERROR = 4 * 0.5 / np.sqrt(40_000)  # four standard errors of a share, at most


def test_a_mixture_picks_by_year_and_independently_of_its_models_draws():
    inner = r.Mixture([r.Constant(10), r.Constant(20)], probabilities=[0.5, 0.5])
    model = r.Mixture([r.Resample([1, 2]), inner], probabilities={2021: [0.5, 0.5], 2023: [0.2, 0.8], 2024: [0, 1]})
    drawn = recruits(model, years=5)
    shares = [(drawn == value).mean(axis=0) for value in (1, 2, 10, 20)]
    first = np.array([0.5, 0.5, 0.2, 0])
    assert_allclose(shares, np.array([first, first, 1 - first, 1 - first]) / 2, atol=ERROR)
    assert drawn[:, -1].min() == 10
    assert abs(np.corrcoef(drawn[:, 0], drawn[:, 1])[0, 1]) < 2 * ERROR


def test_a_model_in_a_mixture_makes_its_own_draws_and_is_stepped_when_not_picked():
    alone = r.StockRecruit(FLAT, sigma=0.5, rho=0.8, last_residual=1.0)
    mixed = r.Mixture([r.Constant(0), alone], probabilities={2021: [1, 0], 2024: [0, 1]})
    assert_allclose(recruits(mixed, replicates=5)[:, 3:], recruits(alone, replicates=5)[:, 3:], rtol=1e-12)


def test_the_empirical_distribution_joins_the_sorted_values():
    drawn = recruits(r.Empirical([9, 1, 2, 2.5]), years=2)[:, 0]
    assert stats.kstest(drawn, lambda x: np.interp(x, [1, 2, 2.5, 9], [0, 1 / 3, 2 / 3, 1])).pvalue > 1e-3


def test_a_truncated_normal_follows_its_mean_by_year():
    drawn = recruits(r.TruncatedNormal({2021: 50, 2022: -200}, sd=100), years=3)
    for values, mean in zip(drawn.T, (50, -200), strict=True):
        assert stats.kstest(values, stats.truncnorm(-mean / 100, np.inf, mean, 100).cdf).pvalue > 1e-3
    assert_array_equal(recruits(r.TruncatedNormal(7, sd=0), years=3), 7)


def test_an_uncentred_curve_is_the_median():
    drawn = recruits(r.StockRecruit(FLAT, sigma=0.8, centred=False), years=2)[:, 0]
    assert stats.kstest(drawn, stats.lognorm(0.8).cdf).pvalue > 1e-3


def test_recruits_per_spawner_and_a_covariate_multiply():
    run = project(r.Covariate(r.PerSpawner(r.Constant(0.7)), {2021: 0, 2023: -1, 2024: 2}, slope=0.3), replicates=1)
    assert_allclose(run.recruits[0, 1:], 0.7 * run.ssb[0, :-1] * np.exp(0.3 * np.array([0, 0, -1, 2, 2])), rtol=1e-12)


@pytest.mark.slow
def test_the_parts_have_derivatives():
    def mean_ssb(inputs):
        rates, slope, covariate, mean, sd = inputs
        models = [r.Covariate(r.PerSpawner(r.Empirical(rates)), {2021: covariate}, slope=slope)]
        model = r.Mixture([*models, r.TruncatedNormal(mean, sd=sd)], probabilities=[0.6, 0.4])
        return project(model, replicates=20, years=5).ssb[:, -1].mean()

    assert_gradient(mean_ssb, (np.array([0.9, 0.3, 0.5]), 0.4, 0.5, 300.0, 400.0))


def test_members_can_have_their_own_probabilities():
    model = r.Mixture([r.Constant(1), r.Constant(2)], probabilities=jp.by_member([[1, 0], [0, 1]]))
    run = jp.project(simple(), jp.harvest.ConstantF(0.1), model, years=2, key=jax.random.key(0))
    assert_array_equal(run.recruits[:, 0, 1], [1, 2])


@pytest.mark.parametrize(
    ("make", "problem"),
    [
        (lambda: r.Mixture([r.Constant(1)] * 2, probabilities=[0.5, 0.4]), "a sum of 1, got 0.9"),
        (lambda: r.Mixture([r.Constant(1)] * 2, probabilities=[1]), "one for each model"),
        (lambda: r.Mixture([1], probabilities=[1]), "expected a recruitment model"),
        (lambda: r.Empirical([3]), "two or more"),
        (lambda: r.TruncatedNormal(-1, sd=0), "below zero"),
        (lambda: project(r.Mixture([r.Constant(1)], probabilities={2022: [1]})), "starts in 2022"),
        (lambda: project(r.Covariate(r.Constant(1), {2022: 1})), "starts in 2022"),
    ],
)
def test_bad_parts_are_refused(make, problem):
    with pytest.raises(jp.InputError, match=problem):
        make()
