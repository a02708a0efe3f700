"""Changing parameters, against per-recruit sums written out by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxproj as jp
from jaxproj import harvest as h
from jaxproj import recruitment as r
from tests.differences import assert_gradient
from tests.stocks import random_stock, simple

AGE = np.arange(1, 9)
STOCK = simple(past_ssb=1000)


def survivors(m, f=0.0):
    z = m + f / (1 + np.exp(-1.5 * (AGE - 3)))
    numbers = np.exp(-np.append(0, z[:-1].cumsum()))
    return numbers / np.where(AGE == 8, 1 - np.exp(-z), 1)


def ssb_per_recruit(m):
    return np.exp(-0.3 * m) * survivors(m) @ (3 * (1 - np.exp(-0.3 * AGE)) ** 3 / (1 + np.exp(-2 * (AGE - 3.5))))


CURVE = r.BevertonHolt(0.7, r0=1000, ssb0=1000 * ssb_per_recruit(0.25))


@pytest.mark.quick
def test_the_curve_and_the_unfished_stock_follow():
    stock, model = jp.with_parameters(
        STOCK, r.StockRecruit(CURVE, sigma=0.5), m=0.4, steepness=0.5, r0=200, sigma=0.9, size=2
    )
    np.testing.assert_allclose([model.curve.steepness, model.curve.r0, model.sigma], [0.5, 200, 0.9])
    np.testing.assert_allclose(model.curve.ssb0, 2 * 200 * ssb_per_recruit(0.4))
    unfished = jp.reference.equilibrium(stock, 0, model.curve)
    np.testing.assert_allclose(unfished.numbers, [200 * survivors(0.4)])
    np.testing.assert_allclose(unfished.ssb, model.curve.ssb0)
    np.testing.assert_array_equal(stock.numbers, STOCK.numbers)


def test_m_keeps_its_pattern_and_given_weights_follow():
    stock = random_stock(0, spawning_groups=["g1"])
    changed, _ = jp.with_parameters(stock, m=0.2, size=1.5)
    ratio = np.asarray(changed.natural_mortality / stock.natural_mortality)
    np.testing.assert_allclose(ratio, ratio.mean())
    np.testing.assert_allclose(changed.natural_mortality[:, 1, -1] @ stock.season_length, 0.2)
    for name in ("weight", "spawning_weight", "catch_weight"):
        np.testing.assert_allclose(getattr(changed, name), 1.5 * getattr(stock, name))


def test_growth_and_selectivity_move_along_the_ages():
    age = np.arange(1, 41)

    def stock(k, middle):
        rising = [[1 / (1 + np.exp(-0.5 * (age - at)))] for at in (middle, 9)]
        weight = (1 - np.exp(-k * age)) ** 3
        arguments = {"numbers": np.ones(40), "natural_mortality": 0.1, "maturity": 1, "fleets": ["a", "b"]}
        return jp.Stock(weight=weight, spawning_weight=2 * weight, selectivity=np.array(rising)[None], **arguments)

    changed, _ = jp.with_parameters(stock(0.2, 12), growth=1.25, selectivity_shift={"a": 1.5})
    expected = stock(0.25, 13.5)
    for name in ("weight", "spawning_weight", "catch_weight", "selectivity"):
        np.testing.assert_allclose(getattr(changed, name), getattr(expected, name), atol=7e-3, err_msg=name)


def test_derivatives_are_the_same_from_both_sides_at_the_present_values():
    def msy(parameters):
        return jp.reference.msy(*jp.with_parameters(STOCK, CURVE, **parameters)).catch

    shifted = lambda x: msy(x | {"selectivity_shift": x["selectivity_shift"] - 1})  # noqa: E731
    assert_gradient(
        shifted, {"m": 0.25, "steepness": 0.7, "r0": 1e3, "size": 1.0, "growth": 1.0, "selectivity_shift": 1.0}
    )


def test_a_vmapped_stock_is_an_ensemble():
    values = np.array([0.2, 0.4])
    stocks, curves = jax.vmap(lambda m: jp.with_parameters(STOCK, CURVE, m=m))(values)
    for stock, curve in [
        (stocks, jp.by_member(curves)),
        (jp.Ensemble(stocks), jp.by_member(jp.by_member(curves))),
        jp.with_parameters(STOCK, CURVE, m=jp.by_member(values)),
    ]:
        np.testing.assert_allclose(
            jp.reference.equilibrium(stock, 0, curve).ssb, [1000 * ssb_per_recruit(m) for m in values]
        )
    with pytest.raises(jp.InputError, match="wrap it in by_member"):
        jp.f_msy(stocks, curves)


@pytest.mark.slow
@pytest.mark.parametrize(
    "result",
    [
        lambda stock: jp.project(stock, h.ConstantF(0.1), r.Constant(1), years=3).ssb,
        lambda stock: jp.f_spr(stock, 0.4),
        lambda stock: jp.reference.spr_at_msy(stock, 0.7),
        lambda stock: jp.tuning.maximise_yield(stock, CURVE).f,
        lambda stock: jp.with_parameters(stock, size=2)[0].value.weight,
        lambda stock: jp.biology.vary(stock, jp.biology.Scale("weight", {2021: 0.5})).weights,
        lambda stock: jp.risk.rebuild(stock, r.Constant(1000), target=900, year=2024, probability=0.4).value,
    ],
)
def test_a_vmapped_stock_needs_no_wrapping(result):
    stocks = jax.vmap(lambda m: STOCK.replace(natural_mortality=m))(np.array([0.2, 0.3]))
    listed = jp.Ensemble([STOCK.replace(natural_mortality=m) for m in (0.2, 0.3)])
    np.testing.assert_allclose(result(stocks), result(listed), rtol=1e-9)


@pytest.mark.parametrize("stock", [STOCK, STOCK.replace(includes_recruits=False), random_stock(1)])
def test_a_stock_that_starts_at_a_depletion_stays_there(stock):
    curve = CURVE.replace(ssb0=jp.reference.equilibrium(stock, 0, 1000).ssb)
    point = jp.reference.depletion(stock, 0.3, curve)
    start = stock.replace(numbers=point.numbers, past_ssb=point.ssb)
    run = jp.project(start, h.ConstantF(point.f), r.StockRecruit(curve), years=4)
    np.testing.assert_allclose(run.ssb, 0.3 * curve.ssb0)


def test_a_row_of_f_has_numbers_for_each():
    numbers = jp.reference.equilibrium(STOCK, [0.1, 0.6]).numbers
    np.testing.assert_allclose(numbers[:, 0], [survivors(0.25, 0.1), survivors(0.25, 0.6)])


@pytest.mark.parametrize(
    ("stock", "recruitment", "parameters", "message"),
    [
        (STOCK, CURVE, {"stepness": 0.5}, "steepness"),
        (STOCK, CURVE, {"steepness": 0.1}, "at least 0.2"),
        (STOCK, CURVE, {"m": -1}, "above 0"),
        (STOCK, CURVE, {"sigma": 0.5}, "StockRecruit"),
        (STOCK, r.Constant(5), {"r0": 9}, "needs a stock-recruit curve"),
        (STOCK, r.HockeyStick(r0=5, breakpoint=9), {"steepness": 0.5}, "HockeyStick curve has none"),
        (STOCK, None, {"selectivity_shift": {"seine": 1}}, "seine"),
        (jp.biology.vary(STOCK, jp.biology.Path("natural_mortality", {2022: 0.3})), None, {"m": 0.2}, "anew in each"),
    ],
)
def test_a_parameter_that_cannot_apply_is_refused(stock, recruitment, parameters, message):
    with pytest.raises(jp.InputError, match=message):
        jp.with_parameters(stock, recruitment, **parameters)


def test_an_invalid_traced_parameter_shows_in_the_status():
    status = jax.jit(
        lambda x: jp.reference.equilibrium(STOCK, 0.1, jp.with_parameters(STOCK, CURVE, steepness=x)[1]).status
    )
    assert [int(status(x)) for x in (0.1, 0.6)] == [jp.Status.INVALID_INPUT, jp.Status.CONVERGED]


def test_curves_models_and_rules_have_replace():
    class Own(h.Rule):
        rate: float
        floor: float = 0.0

        def step(self, state, year, plan):
            return plan, state

    assert repr(CURVE.replace(steepness=0.9, ssb0=5)) == "BevertonHolt(steepness=0.9, r0=1000, ssb0=5)"
    assert repr(h.FixedCatch({2020: 5}).replace(unit="numbers")) == repr(h.FixedCatch({2020: 5}, unit="numbers"))
    assert repr(r.StockRecruit(CURVE, sigma=0.5).replace(rho=0.2)) == repr(r.StockRecruit(CURVE, sigma=0.5, rho=0.2))
    assert Own(0.1, 3.0).replace(rate=0.2) == Own(0.2, 3.0)
    assert jax.grad(lambda f: h.Sloped(0.1, trigger=5).replace(f=2 * f).f)(jnp.ones(())) == 2
    with pytest.raises(jp.InputError, match="at most 1"):
        CURVE.replace(steepness=2)
    with pytest.raises(jp.InputError, match="trigger"):
        h.Sloped(0.1, trigger=5).replace(triger=1)
