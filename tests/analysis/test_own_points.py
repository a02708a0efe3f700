"""A user's own reference points, on a stock whose answers can be written down."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxproj as jp
from jaxproj.risk import best_level, level_where

STOCK = jp.Stock(numbers=[0, 0], natural_mortality=0.2, weight=1, maturity=1, selectivity=1, includes_recruits=False)
RECRUITS = jp.recruitment.InverseGaussian(100, 0.5)


def run_at(f, stock=STOCK):
    """The second year's older fish are the first's recruits, times exp(-M - F)."""
    inputs = stock, jp.harvest.ConstantF(f), RECRUITS
    return jp.project(*inputs, years=2, replicates=400, key=jax.random.key(0))


def left(run):
    return (run.ssb - run.recruits)[..., 1].mean()


def first_recruits():
    recruits = np.asarray(run_at(0.0).recruits[:, 0])
    return recruits.mean(), recruits.std() / recruits.mean() / 20


def test_a_condition_has_its_value_error_and_derivative():
    def point(stock):
        return level_where(lambda run: left(run) - 30, lambda f: run_at(f, stock), upper=3)

    (mean, relative_error), level = first_recruits(), point(STOCK)
    assert level.status == jp.Status.CONVERGED and level.monotone
    np.testing.assert_allclose(level.value, np.log(mean / 30) - 0.2)
    np.testing.assert_allclose(level.standard_error, relative_error, rtol=0.15)
    table = jp.sensitivity.derivatives(point, stock=STOCK).table
    np.testing.assert_allclose(table.query("parameter == 'natural_mortality'")["derivative"], [-1, 0], atol=1e-9)


@pytest.mark.slow
def test_an_objective_has_its_value_error_and_derivative():
    def point(cost):
        return best_level(lambda run: -left(run) - cost * run.f.mean(), run_at, upper=3)

    (mean, relative_error), level = first_recruits(), point(30.0)
    assert level.status == jp.Status.CONVERGED and level.monotone
    np.testing.assert_allclose(level.value, np.log(mean / 30) - 0.2)
    np.testing.assert_allclose(level.standard_error, relative_error, rtol=0.15)
    np.testing.assert_allclose(jax.grad(lambda cost: point(cost).value)(30.0), -1 / 30)
    assert (point(500.0).status, point(0.1).status) == (jp.Status.AT_LOWER_BOUND, jp.Status.AT_UPPER_BOUND)


@pytest.mark.slow
def test_a_condition_that_is_never_met_or_met_twice_says_so():
    def point(target, sign):
        return level_where(lambda run: sign * (left(run) - target), run_at, upper=3)

    solve = jax.jit(point)
    for sign in (1.0, -1.0):
        below, above = solve(500.0, sign), solve(0.1, sign)
        assert (below.status, below.value, above.status, above.value) == (1, 0, 2, 3)
    twice = level_where(lambda run: (run.f.mean() - 1) * (run.f.mean() - 2), run_at, upper=2.9)
    assert not twice.monotone and twice.value == pytest.approx(1)


@pytest.mark.slow
def test_an_ensembles_replicates_are_resampled_within_its_members():
    members = jp.Ensemble([STOCK, STOCK.replace(natural_mortality=2.0)])
    level = level_where(lambda run: left(run) - 30, lambda f: run_at(f, members), upper=3)
    shares = np.exp([-0.2, -2.0]) / np.exp([-0.2, -2.0]).sum()
    np.testing.assert_allclose(level.standard_error, 0.5 / 20 * np.hypot(*shares), rtol=0.2)


def test_what_is_no_reference_point_is_refused():
    with pytest.raises(jp.InputError, match="one number"):
        level_where(lambda run: run.ssb, run_at, upper=1)
    with pytest.raises(jp.InputError, match="return a projection"):
        best_level(left, jnp.exp, upper=1)
    with pytest.raises(jp.InputError, match="above the lower"):
        best_level(left, run_at, lower=2, upper=1)
