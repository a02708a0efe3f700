import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxproj as jp
from jaxproj.harvest import Catch, CatchLimits, Chain, ConstantF, FixedCatches, Schedule
from jaxproj.numerics.systems import balance
from tests.stocks import random_stock

STOCK = random_stock(1, moves=False)
EQUATIONS = pytest.mark.parametrize("stock", [STOCK, STOCK.replace(catch_equation="pope")], ids=["baranov", "pope"])
RECRUITS = jp.recruitment.Resample([100, 400, 1500])


def run(rule, stock=STOCK, **options):
    options = {"years": 6, "replicates": 12, "key": jax.random.key(0), "save": ["catch_at_age", "f_at_age"]} | options
    return jp.project(stock, rule, RECRUITS, **options)


@pytest.mark.slow
@EQUATIONS
def test_some_fleets_on_catch_and_others_on_f(stock):
    rule = Chain(ConstantF(0.3), FixedCatches(Catch(200, fleets="f0"), Catch(60, fleets="f1", season=1)))
    result = run(rule, stock)
    catch, f = result["catch_at_age"], result["f_at_age"]
    np.testing.assert_allclose(catch[:, :, :, 0].sum(axis=(2, 3, 4)), 200, rtol=1e-10)
    np.testing.assert_allclose(catch[:, :, 1, 1].sum(axis=(2, 3)), 60, rtol=1e-10)
    np.testing.assert_allclose(f[3, 2, :, 2], 0.3 * STOCK.pattern[:, 2])
    np.testing.assert_allclose(f[3, 2, 0, 1], 0.3 * STOCK.pattern[0, 1])
    np.testing.assert_allclose(catch.sum(axis=(2, 3, 4, 5)), result.catch)
    assert not result.status.any()


@EQUATIONS
def test_catches_by_season_with_the_rest_closed_and_one_beyond_reach(stock):
    catches = FixedCatches(Catch(150, season=0), Catch({2020: 90, 2023: 1e6}, season=2))
    result = run(Chain(ConstantF(0), catches), stock)
    by_season = result["catch_at_age"].sum(axis=(3, 4, 5))
    np.testing.assert_allclose(by_season[:, :3], np.broadcast_to([150, 0, 90], (12, 3, 3)), rtol=1e-10)
    np.testing.assert_array_equal(result.shortfall[0], [False] * 3 + [True] * 3)
    np.testing.assert_allclose(
        result["f_at_age"][:, 3, 2].sum(axis=1).max(), 5 if stock is STOCK else 0.9 / stock.season_length[2]
    )


@pytest.mark.slow
@EQUATIONS
def test_limits_are_used_up_through_the_seasons(stock):
    small, large = Catch(25, fleets=["f0", "f1"], ages=(1, 2)), Catch(500, fleets=["f0", "f1"], ages=(3, 7))
    result = run(Schedule({2020: ConstantF(0.5), 2021: Chain(ConstantF(0.5), CatchLimits(small, large))}), stock)
    catch, f = result["catch_at_age"][:, 1:, :, :2], result["f_at_age"][:, 1:, :, 0, 0]
    for limit, ages in ((25, slice(0, 2)), (500, slice(2, 7))):
        total = catch[..., ages].sum(axis=(2, 3, 4, 5))
        multiplier = (f[..., ages] / (0.5 * STOCK.pattern[:, 0, 0, ages]))[..., 0]
        binds = multiplier[..., -1] < 1 - 1e-12
        assert binds.any()
        assert (total <= limit * (1 + 1e-10)).all()
        np.testing.assert_allclose(total[binds], limit, rtol=1e-9)
        assert (((multiplier > 1e-12) & (multiplier < 1 - 1e-12)).sum(axis=-1) <= 1).all()  # open, cut, then closed
        assert (np.diff(multiplier) <= 1e-12).all()
    np.testing.assert_allclose(result["f_at_age"][5, 3, :, 2], 0.5 * STOCK.pattern[:, 2])
    assert not result.status.any()


def test_limits_reset_in_a_later_season():
    result = run(CatchLimits(Catch({2020: 300, 2022: 200}), reset_season=1, caught=[280]))
    by_season = np.asarray(result["catch_at_age"].sum(axis=(3, 4, 5)))
    np.testing.assert_allclose(by_season[:, 0, 0], 20, rtol=1e-9)
    fishing_years = by_season[:, :-1, 1:].sum(axis=-1) + by_season[:, 1:, 0]
    np.testing.assert_allclose(fishing_years, np.broadcast_to([300, 300, 200, 200, 200], (12, 5)), rtol=1e-9)


@pytest.mark.slow
def test_overlapping_limits_meet_the_optimality_conditions():
    """A total over two parts that have their own limits, including the case of all three binding at once."""

    def per_unit(x):
        return jnp.array([x[2], x[2], x[0] + x[1]]) / (1 + 0.6 * x[2] * (x[0] + x[1]))

    targets = np.random.default_rng(0).uniform(0, [0.6, 0.6, 1], (3000, 3))
    targets[:200, 2] = targets[:200, :2].sum(axis=1) * np.repeat([1, 1 - 1e-6, 1 + 1e-6, 0.99], 50)
    targets[200:220, 0] = 0
    solve = jax.vmap(lambda t: balance(lambda x: t / per_unit(x), jnp.ones(3), jnp.ones(3)))
    found = solve(targets)
    taken = found.value * jax.vmap(per_unit)(found.value)
    assert not found.failed.any()
    assert (taken <= targets * (1 + 1e-10)).all()
    np.testing.assert_allclose(taken[found.value < 1], targets[found.value < 1], rtol=1e-10)
    assert np.isfinite(jax.grad(lambda t: solve(t).value.sum())(targets)).all()


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (FixedCatches(Catch(1), Catch(1, fleets="f0")), "cover the same"),
        (FixedCatches(Catch(1, fleets="f9")), "unknown fleet 'f9'"),
        (CatchLimits(Catch(1, ages=(9, 12))), "no range within 1 to 7"),
        (CatchLimits(Catch(1), reset_season=3), "3 season"),
    ],
)
def test_refusals(rule, message):
    with pytest.raises(jp.InputError, match=message):
        run(rule)
