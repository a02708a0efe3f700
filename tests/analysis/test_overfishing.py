import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxproj as jp
from jaxproj import harvest, risk
from tests.differences import assert_gradient
from tests.stocks import simple

HIGH = risk.Above(0.4, quantity="f")
RULE, KEY = harvest.ConstantF(0.1), jax.random.key(0)


def one_age(m=0.2):
    return jp.Stock(numbers=[100], natural_mortality=m, weight=2, maturity=1, selectivity=1, first_year=2025)


def lognormal(mean=300.0, sigma=0.5):
    return jp.recruitment.StockRecruit(jp.recruitment.HockeyStick(r0=mean, breakpoint=0), sigma=sigma)


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "each"), [("weight", 2), ("numbers", 1)])
def test_the_catch_and_its_error_are_those_of_a_known_distribution(unit, each):
    """The catch at the limit is a share of the survivors and the lognormal recruits."""
    p, count, recruits = np.array([0.1, 0.4]), 4000, stats.lognorm(0.5, scale=300 * np.exp(-0.125))
    options = {"year": 2026, "rule": RULE, "unit": unit, "replicates": count, "key": KEY}
    found = risk.p_star(one_age(), lognormal(), HIGH, probability=p, **options)
    per_fish = each * 0.4 / 0.6 * (1 - np.exp(-0.6))
    error = per_fish * np.sqrt(p * (1 - p) / count) / recruits.pdf(recruits.ppf(p))
    assert (abs(found.value - per_fish * (100 * np.exp(-0.3) + recruits.ppf(p))) < 3 * error).all()
    assert_allclose(found.standard_error, error, rtol=0.35)


@pytest.mark.slow
def test_any_limit_has_that_risk_in_a_projection_at_the_catch():
    stock, options = simple(), {"replicates": 400, "key": KEY}
    limits = [risk.Above(1, quantity="f_fspr40"), risk.Below(700, years=2024)]
    found = risk.p_star(stock, lognormal(800), limits, probability=0.3, year=2023, rule=RULE, **options)
    for catch, event in zip(found.value, [risk.Above(1, quantity="f_fspr40", years=2023), limits[1]], strict=True):
        rule = harvest.Schedule({2020: RULE, 2023: harvest.FixedCatch(catch), 2024: RULE})
        run = jp.project(stock, rule, lognormal(800), years=5, save="f_fspr40", **options)
        assert risk.probability(run, event).value == pytest.approx(0.3, abs=0.015)


def test_the_search_reaches_the_catch_of_a_stock_that_has_grown_many_times_over():
    found = risk.p_star(one_age(), jp.recruitment.Constant(1e5), HIGH, probability=0.5, year=2026, rule=RULE)
    catch = float(found.value) / 2 / (1e5 + 100 * np.exp(-0.3))
    f = optimize.brentq(lambda f: f / (f + 0.2) * (1 - np.exp(-f - 0.2)) - catch, 0, 5)
    assert f == pytest.approx(0.4, rel=1e-7)


@pytest.mark.slow
def test_it_has_derivatives():
    def catch(inputs):
        m, mean, sigma, limit, f = inputs
        options = {"year": 2027, "rule": harvest.ConstantF(f), "replicates": 50, "key": KEY}
        event = risk.Above(limit, quantity="f")
        return risk.p_star(one_age(m), lognormal(mean, sigma), event, probability=0.3, **options).value

    assert_gradient(catch, (0.2, 300.0, 0.5, 0.4, 0.1))


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"year": 2024}, "before the first projected year"),
        ({"probability": 1.0}, "probability: expected at most"),
        ({"overfishing": risk.Above(0.4, quantity="f", years=2025)}, "cannot change an event that ends in 2025"),
        ({"rule": harvest.ConstantF}, "expected a harvest rule"),
    ],
)
def test_bad_arguments_are_refused(changes, problem):
    arguments = {"overfishing": HIGH, "probability": 0.4, "year": 2026, "rule": RULE} | changes
    with pytest.raises(jp.InputError, match=problem):
        risk.p_star(one_age(), jp.recruitment.Constant(1), **arguments)
