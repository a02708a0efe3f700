import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj.sensitivity import derivatives
from tests.stocks import random_stock, simple

STOCK = random_stock(0, seasons=2, moves=False)


@pytest.fixture(scope="module")
def f40():
    return derivatives(lambda stock: jp.f_spr(stock, 0.4), stock=STOCK)


@pytest.mark.slow
def test_elasticities_of_f40_sum_as_they_must(f40):
    sums = f40.by_parameter()
    np.testing.assert_allclose(sums[["selectivity", "spawning_weight", "numbers"]], [-1, 0, 0], atol=1e-10)


def test_rows_are_labelled_with_their_own_cell(f40):
    (row,) = f40.table.query(
        "parameter == 'selectivity' and season == 2 and fleet == 'f1' and group == 'g0' and age == 3"
    ).itertuples()
    up, down = (
        jp.f_spr(STOCK.replace(selectivity=STOCK.selectivity.at[1, 1, 0, 2].add(h)), 0.4) for h in (1e-5, -1e-5)
    )
    assert row.value == STOCK.selectivity[1, 1, 0, 2]
    np.testing.assert_allclose(
        [row.derivative, row.elasticity], (up - down) / 2e-5 * np.array([1, row.value / f40.value]), 1e-6
    )


@pytest.mark.parametrize("independent", [False, True])
def test_the_delta_method_agrees_with_monte_carlo(f40, independent):
    cv, rng = {"natural_mortality": 0.03, "selectivity": 0.02}, np.random.default_rng(0)

    def noise(name):
        return 1 + cv[name] * rng.normal(size=(4000, *(getattr(STOCK, name).shape if independent else ())))

    def solve(m, s):
        return jp.reference.spr(
            STOCK.replace(natural_mortality=STOCK.natural_mortality * m, selectivity=STOCK.selectivity * s), 0.4
        ).f

    error = f40.standard_error(cv, independent=independent)
    np.testing.assert_allclose(error.value, jax.vmap(solve)(*map(noise, cv)).std(), rtol=0.04)
    np.testing.assert_allclose(error.shares.sum(), 1)


def test_a_covariance_matrix():
    product = derivatives(lambda x, y: x[0] * x[1] + y, x=[2.0, 3.0], y=1.0)
    error = product.standard_error(covariance=pd.DataFrame([[0.04, 0.01], [0.01, 0.09]], index=[0, 2], columns=[0, 2]))
    np.testing.assert_allclose(error.value**2, 9 * 0.04 + 2 * 3 * 0.01 + 0.09)
    np.testing.assert_allclose(error.shares[["x", "y"]] * error.value**2, [0.39, 0.12])
    with pytest.raises(jp.InputError, match="positive semi-definite"):
        product.standard_error(covariance=pd.DataFrame([[1, 2], [2, 1]], index=["x", "y"], columns=["x", "y"]))


@pytest.mark.slow
def test_a_risk_is_smoothed_and_comes_with_its_exact_value():
    def chance(stock, rule):
        run = jp.project(
            stock, rule, jp.recruitment.InverseGaussian(1000, 0.6), years=8, replicates=300, key=jax.random.key(0)
        )
        return jp.risk.probability(run, jp.risk.Below(700))

    stock, rule = jp.Ensemble([simple(), simple(natural_mortality=0.3)]), jp.harvest.ConstantF(jp.by_member([0.3, 0.2]))
    result = derivatives(chance, stock=stock, rule=rule)
    assert result.probability.value == chance(stock, rule).value
    (row,) = result.table.query("parameter == 'ConstantF.f'").itertuples()
    up, down = (chance(stock, jp.harvest.ConstantF(jp.by_member([0.3 + h, 0.2 + h]))).smoothed for h in (1e-6, -1e-6))
    np.testing.assert_allclose([row.value, row.derivative], [0.25, (up - down) / 2e-6], rtol=1e-5)


def test_a_derivative_that_is_not_finite_names_its_input():
    with pytest.raises(jp.SolveError, match=r"with respect to maturity.*age 1 is"):
        derivatives(lambda stock: jnp.sqrt(stock.maturity).sum(), stock=simple(maturity=np.arange(8) / 7))


def test_parameters_that_differ_only_by_rounding_keep_their_order():
    result = jp.sensitivity.derivatives(
        lambda a, b, c: a * b ** (1 + 1e-13) * c**2, **dict.fromkeys("abc", jnp.asarray(2.0))
    )
    assert list(result.by_parameter().index) == ["c", "a", "b"]


def test_a_hockey_sticks_breakpoint_keeps_its_share_of_unfished_ssb():
    curve = jp.recruitment.HockeyStick(r0=900.0, breakpoint=200.0)
    elasticities = derivatives(lambda stock, curve: curve.breakpoint, stock=STOCK, curve=curve).by_parameter()
    proportional = ["HockeyStick.r0", "HockeyStick.breakpoint", "maturity"]
    np.testing.assert_allclose(elasticities[proportional], 1, rtol=1e-10)
