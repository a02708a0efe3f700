import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxproj as jp
from jaxproj import harvest as h
from jaxproj import recruitment as r
from tests.differences import assert_gradient
from tests.stocks import random_stock, simple

KEY = jax.random.key(0)
POOL = np.array([300.0, 700, 900, 1600])
SEASONAL = random_stock(2, seasons=2, groups=1, fleets=2, moves=False, ages=5)
CURVE = r.BevertonHolt(0.7, r0=900, ssb0=3000)

# Between them these hold every built-in rule and recruitment model.
CASES = {
    "control rule": (
        simple(),
        h.Chain(h.Sloped(0.5, trigger=1200, cutoff=100), h.ChangeLimit(0.1, down=0.15, previous_catch=300), h.Cap(320)),
        r.InverseGaussian(900, 0.6),
    ),
    "errors": (
        simple(),
        h.Chain(h.ObservationError(h.FixedCatch({2020: 200, 2022: 150}), sigma=0.2), h.ImplementationError(0.1)),
        r.Schedule({2020: r.StockRecruit(CURVE, sigma=0.5, rho=0.4, last_residual=0.3), 2023: r.Constant(800)}),
    ),
    "patterns": (
        SEASONAL,
        h.Chain(
            h.ConstantF(0.4),
            h.Pattern([0.1, 0.2, 0.4, 0.5, 0.5], fleets="f0"),
            h.Multiplier(1.3, fleets="f1"),
            h.AddedF(0.05),
        ),
        r.TwoPools(
            r.StockRecruit(r.Ricker(0.8, r0=900, ssb0=2500), residuals=[-0.5, 0.1, 0.6], rho=0.3),
            r.StockRecruit(r.HockeyStick(r0=900, breakpoint=3200), sigma=0.3),
            threshold=1500,
        ),
    ),
    "catches": (
        SEASONAL,
        h.Chain(h.ConstantF(0.8), h.FixedCatches(h.Catch(120, fleets="f0"))),
        r.Extinction(r.Given(r.HockeyStickCut(r.Resample(POOL), threshold=2500), {2022: 2000}), threshold=10),
    ),
    "limits": (
        SEASONAL,
        h.CatchLimits(
            h.Catch(150, ages=(1, 2)), h.Catch(200, fleets="f1", ages=(3, 5)), reset_season=1, caught=[90, 50]
        ),
        r.Resample(POOL),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("equation", ["baranov", pytest.param("pope", marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", CASES)
def test_gradients_agree_with_central_differences(case, equation):
    def outcome(inputs):
        run = jp.project(*inputs, years=6, replicates=8, key=KEY)
        return run.ssb[:, -1].mean() + run.catch.mean() + 100 * run.f.mean()

    stock, *others = CASES[case]
    assert_gradient(outcome, (stock.replace(catch_equation=equation), *others))


@pytest.mark.parametrize("solve", [pytest.param("catch", marks=pytest.mark.quick), "control rule", "spr"])
@pytest.mark.parametrize("equation", ["baranov", "pope"])
@pytest.mark.slow
def test_second_derivatives_in_both_modes(solve, equation):
    def f(x):
        stock = simple(natural_mortality=0.25 * x[0], catch_equation=equation)
        if solve == "spr":
            return jp.reference.spr(stock, 0.4 * x[1]).f
        rule = h.FixedCatch(250 * x[1]) if solve == "catch" else h.Sloped(0.5, trigger=1500 * x[1])
        return jp.project(stock, rule, r.Constant(900), years=2).f[0, -1]

    def derivatives(x):
        return f(x), jax.jacfwd(f)(x), jax.jacfwd(jax.jacfwd(f))(x), jax.jacrev(jax.jacrev(f))(x)

    derivatives, x, steps = jax.jit(derivatives), np.ones(2), 1e-5 * np.eye(2)
    _, slope, forward, reverse = derivatives(x)
    around = [(derivatives(x + step), derivatives(x - step)) for step in steps]
    np.testing.assert_allclose(slope, [(up[0] - down[0]) / 2e-5 for up, down in around], rtol=1e-6)
    np.testing.assert_allclose(forward, [(up[1] - down[1]) / 2e-5 for up, down in around], rtol=1e-5)
    np.testing.assert_allclose(reverse, forward, rtol=1e-9)


@pytest.mark.slow
def test_derivatives_at_zero_catch_zero_biomass_and_the_bound():
    def f(x):
        stock = jp.Stock(numbers=x[:1], natural_mortality=0.2, weight=1, maturity=1, selectivity=1, spawn_time=0.5)
        return jp.project(stock, h.FixedCatch(x[1]), r.Constant(0), years=1).f[0, 0]

    points = jnp.array([[100.0, 0], [0, 0], [0, 20], [100, 500]])
    slope, curvature = jax.jit(jax.vmap(lambda x: (jax.grad(f)(x), jax.hessian(f)(x))))(points)
    assert np.isfinite(curvature).all()
    np.testing.assert_allclose(slope[0], [0, 0.2 / (100 * -np.expm1(-0.2))])
    np.testing.assert_array_equal(slope[1:], 0)


@pytest.mark.slow
def test_derivatives_are_finite_at_kinks_and_in_an_empty_stock():
    def outcome(x):
        stock = simple(numbers=x[0] * jnp.ones(8), spawn_time=None, maturity=1, weight=1)
        rule = h.Chain(
            h.Sloped(0.3, trigger=800, cutoff=x[1]), h.ChangeLimit(x[1]), h.CatchLimits(h.Catch(x[2])), h.Cap(x[2])
        )
        model = r.TwoPools(
            r.StockRecruit(r.BevertonHolt(1.0, r0=90, ssb0=800)), r.InverseGaussian(90, x[1]), threshold=800
        )
        run = jp.project(stock, rule, model, years=3, replicates=2, key=KEY)
        return run.ssb.sum() + run.catch.sum() + run.f.sum()

    at_trigger, at_alpha, empty, closed = [100, 0, 1e3], [5, 0, 1e3], [0, 0, 50], [100, 0.1, 0]
    assert np.isfinite(jax.jit(jax.vmap(jax.grad(outcome)))(jnp.array([at_trigger, at_alpha, empty, closed]))).all()
