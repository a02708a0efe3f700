"""The compiled program stays small, and its shortcuts change no result."""

import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxproj as jp
from jaxproj import harvest as h
from jaxproj.formats.spm.control import read_spm
from jaxproj.methods.spm import points, simulate
from jaxproj.model.simulation import Simulation
from jaxproj.numerics.arrays import solve_dominant
from tests import plain_loop
from tests.stocks import random_stock, simple

RECRUITS = jp.recruitment.Constant(900)


def copies(function, *inputs):
    """How many loops and exponentials the program holds. Each copy of the season step or of a solve adds some."""
    text = eqx.filter_jit(function).lower(*inputs).as_text()
    return [len(re.findall(rf"stablehlo\.{operation}\b", text)) for operation in ("while", "exponential")]


def test_seasons_and_limits_add_no_copies():
    def of(seasons, limits):
        rule = h.CatchLimits(*(h.Catch(50, fleets=f"f{k}") for k in range(limits)))
        return copies(lambda *x: jp.project(*x, years=3), random_stock(0, seasons=seasons, fleets=8), rule, RECRUITS)

    assert of(2, 2) == of(12, 8)


@pytest.mark.slow
def test_stocks_of_one_size_add_no_copies():
    inputs = read_spm(jp.example_path("groundfish"))
    stock = inputs.stocks[0].stock
    rules = points.manage(stock, 100.0, points.Settings.of(inputs, 0), None)[1]
    one = points.managed(points.scenario(inputs, 4), inputs, [rules])

    def of(count):
        rule = eqx.tree_at(lambda r: (r.stocks, r.fixed_catches), one, ((rules,) * count, jnp.ones((4, count))))
        simulation = Simulation([stock] * count, [RECRUITS] * count, years=4, replicates=8)
        return copies(lambda *x: simulate.run_scenarios(*x, {}), simulation, rule)

    assert of(2) == of(9)


def test_constant_f_after_a_known_catch_agrees_with_a_plain_loop():
    stock, rule = random_stock(2), h.Chain(h.ConstantF(0.3), h.Schedule({2020: h.FixedCatch(500), 2021: h.Chain()}))
    run = jp.project(stock, rule, RECRUITS, years=6)
    expected = plain_loop.project(
        stock, lambda y, live: 0.3 if y else plain_loop.f_for_catch(live, 500), lambda _: 900, 6
    )
    np.testing.assert_allclose([run.ssb[0], run.catch[0]], [expected["ssb"], expected["catch"]], rtol=1e-10)


def test_seasons_that_are_alike_agree_with_a_plain_loop():
    stock = simple(season_length=[0.25] * 4, spawning_seasons=[1, 3], fleets=["a", "b"], fleet_share=[0.7, 0.2])
    run = jp.project(
        stock, h.Chain(h.ConstantF(0.4), h.FixedCatches(h.Catch(90, fleets="b"))), RECRUITS, years=3, save="f_at_age"
    )
    expected = plain_loop.project(stock, lambda year, _: np.asarray(run["f_at_age"][0, year]), lambda _: 900, 3)
    np.testing.assert_allclose(run.ssb[0], expected["ssb"], rtol=1e-12)
    np.testing.assert_allclose((expected["caught"] * stock.catch_weight)[:, :, 1].sum(axis=(1, 2, 3)), 90, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("x64", "rtol"), [(True, [1e-10, 1e-9, 1e-7]), (False, [5e-5, 2e-4, 1e-3])])
def test_a_solve_on_polynomials_has_the_right_derivatives_at_any_f(x64, rtol):
    """For a single age, the catch equation gives F's derivatives in closed form."""
    f = np.array([1e-3, 0.2, 1, 3, 5.5])
    z = 0.2 + f
    share, slope, curve = (
        -np.expm1(-z) / z,
        (np.exp(-z) * (z + 1) - 1) / z**2,
        (2 - np.exp(-z) * (z**2 + 2 * z + 2)) / z**3,
    )
    catch, first, second = f * share, share + f * slope, 2 * slope + f * curve

    def solve(catch):
        stock = jp.Stock(numbers=[1], natural_mortality=0.2, weight=1, maturity=1, selectivity=1)
        return jp.project(stock, h.FixedCatch(catch), jp.recruitment.Constant(0), years=1, replicates=8, max_f=6).f[
            0, 0
        ]

    jax.config.update("jax_enable_x64", x64)
    try:
        found = jax.jit(jax.vmap(lambda c: (solve(c), jax.grad(solve)(c), jax.grad(jax.grad(solve))(c))))(catch)
    finally:
        jax.config.update("jax_enable_x64", True)
    for ours, expected, tolerance in zip(found, (f, 1 / first, -second / first**3), rtol, strict=True):
        np.testing.assert_allclose(ours, expected, rtol=tolerance)


def test_a_small_system_is_solved_without_lapack():
    matrix, values = np.eye(5) + np.random.default_rng(0).uniform(-0.2, 0.2, (5, 5)), np.arange(5.0)
    np.testing.assert_allclose(solve_dominant(matrix, values), np.linalg.solve(matrix, values), rtol=1e-12)
