"""Separate sources of error draw separate numbers, and scenarios still share theirs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxproj as jp
from jaxproj import harvest as h
from jaxproj import recruitment as r
from tests.two_fleets import Wrapped

STOCK = jp.Stock(numbers=[900], natural_mortality=0.2, weight=1, maturity=1, selectivity=1, first_year=2025)
MANY = {"replicates": 4000, "key": jax.random.key(1)}
CHANCE = 4 / np.sqrt(MANY["replicates"])  # four standard errors of a correlation
FLAT = r.HockeyStick(r0=1.0, breakpoint=0.0)
CATCH, ERROR = h.FixedCatch(10.0), h.ImplementationError(0.1)


def project(*rules, **options):
    return jp.project(STOCK, h.Chain(*rules), r.Constant(900), **MANY | {"years": 1} | options)


def assert_independent(series):
    assert_allclose(np.corrcoef(series), np.eye(len(series)), atol=CHANCE)


class Drawing(h.Rule):
    def init(self, stock):
        return jnp.zeros(3)

    def step(self, state, year, plan):
        draws = [jp.draws.normal(key) for key in (year.key, jax.random.split(year.key)[1])]
        return plan, state.at[:2].set(jnp.stack(draws))

    def observe(self, state, outcome):
        return state.at[2].set(jp.draws.normal(outcome.key))


class MakingAnError(h.Rule):
    def step(self, state, year, plan):
        return h.ImplementationError(0.1).step(state, year, plan)


def test_each_rule_and_each_of_its_methods_has_a_key_of_its_own():
    run = project(Drawing(), h.Schedule({2025: Drawing()}), CATCH, ERROR, save="rule_state")
    draws = np.concatenate([leaf[:, 0].T for leaf in jax.tree.leaves(run["rule_state"])])
    assert_independent([*draws, run.catch[:, 0]])


@pytest.mark.slow
def test_the_variances_of_errors_add():
    run = project(CATCH, ERROR, Wrapped(ERROR), MakingAnError(), MakingAnError())
    assert_allclose(np.log(run.catch).std(), np.sqrt(4 * 0.1**2), rtol=0.04)
    seen_twice = h.ObservationError(h.ObservationError(h.ConstantF(0.01), sigma=0.3, on="catch"), sigma=0.4, on="catch")
    assert_allclose(np.log(project(seen_twice).catch).std(), 0.5, rtol=0.04)


def test_two_indices_have_their_own_errors():
    trend = h.IndexTrend(previous_catch=10, sigma=0.2)
    assert_independent(
        [state.series.values[:, 0, -1] for state in project(trend, trend, save="rule_state")["rule_state"]]
    )


@pytest.mark.slow
def test_steps_that_draw_nothing_change_no_draw():
    seen = h.ObservationError(h.ConstantF(0.1), sigma=0.2, rho=0.7, on="catch")
    options = {"years": 3, "replicates": 4}
    by_period = h.Schedule({2025: ERROR, 2026: h.Chain(h.Multiplier(1.0), ERROR)})
    longer = project(Wrapped(h.Chain()), Wrapped(seen), h.Cap(1e9), by_period, **options)
    assert_allclose(longer.catch, project(seen, ERROR, **options).catch, rtol=1e-9)


def test_a_joint_rule_has_a_key_for_each_stock_and_method():
    class Joint(h.JointRule):
        def init(self, stocks):
            return [jnp.zeros(2)] * len(stocks)

        def step(self, states, years, plans):
            return plans, [x.at[0].set(jp.draws.normal(year.key)) for x, year in zip(states, years, strict=True)]

        def observe(self, states, outcomes):
            return [x.at[1].set(jp.draws.normal(end.key)) for x, end in zip(states, outcomes, strict=True)]

    runs = jp.project_together([STOCK] * 2, Joint(), [r.Constant(900)] * 2, years=1, save="rule_state", **MANY)
    assert_independent(np.concatenate([run["rule_state"][:, 0].T for run in runs]))


def log_recruits(model, **options):
    return np.log(jp.project(STOCK, h.ConstantF(0), model, **MANY | {"years": 5} | options).recruits[:, 1:]).T


CORRELATED = r.StockRecruit(FLAT, sigma=0.5, rho=0.9)


def test_an_autocorrelated_series_runs_on_through_a_change_of_regime():
    switched = log_recruits(r.Schedule({2026: CORRELATED, 2028: CORRELATED}), replicates=5)
    assert_allclose(switched, log_recruits(CORRELATED, replicates=5), rtol=1e-12)


@pytest.mark.slow
def test_a_change_of_regime_keeps_each_models_draws():
    low, high = r.Resample([1, 2, 3]), r.InverseGaussian(9, 0.5)
    switched = log_recruits(r.Schedule({2026: low, 2028: high}), replicates=5)
    assert_allclose(switched[2:], log_recruits(high, replicates=5)[2:], rtol=1e-12)


@pytest.mark.parametrize("seed", [0, 7, 2**32 - 1, 2**40 + 3])
def test_a_seed_gives_jaxs_own_key(seed):
    from jaxproj.numerics.draws import seeded

    assert seeded(seed) == jax.random.key(seed)
