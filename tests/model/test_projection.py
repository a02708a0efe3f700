import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxproj as jp
from jaxproj.harvest import Chain, ConstantF, FixedCatch, Schedule, Sloped
from jaxproj.recruitment import BevertonHolt, Constant, InverseGaussian, Resample, StockRecruit
from jaxproj.runtime import device
from tests import plain_loop
from tests.stocks import random_stock, simple

KEY = jax.random.key(0)
TOTALS = ("ssb", "biomass", "catch", "f", "recruits")
SHAPES = {
    "annual": {"seasons": 1, "groups": 1, "fleets": 1, "moves": False},
    "seasons and movement, lag 2": {"recruit_lag": 2, "spawning_groups": ["g1"], "female_share": 0.5},
    "no lag": {"recruit_lag": 0, "includes_recruits": False, "moves": False},
    "ageing each season": {"ageing": "season", "spawning_seasons": (0, 1, 2), "includes_recruits": False, "ages": 9},
    "Pope, annual": {"seasons": 1, "groups": 1, "fleets": 1, "moves": False, "catch_equation": "pope"},
    "Pope, seasons and movement": {"catch_equation": "pope"},
}


def assert_same(run, other, rtol=1e-10, quantities=TOTALS):
    for name in quantities:
        np.testing.assert_allclose(np.squeeze(run[name]), np.squeeze(other[name]), rtol=rtol, err_msg=name)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_plain_loop_agrees(shape):
    stock = random_stock(3, **SHAPES[shape])
    rule = Schedule({2020: FixedCatch(300), 2022: Sloped(0.6, trigger=20000), 2025: ConstantF(0.2)})
    run = jp.project(stock, rule, StockRecruit(BevertonHolt(0.6, r0=900, ssb0=5000)), years=7)

    def choose_f(year, outcome):
        return (
            plain_loop.f_for_catch(outcome, 300)
            if year < 2
            else plain_loop.sloped_f(outcome, 0.6, 20000)
            if year < 5
            else 0.2
        )

    expected = plain_loop.project(stock, choose_f, lambda s: 4 * 0.6 * 900 * s / (5000 * 0.4 + 2 * s), 7)
    assert_same(run, expected, rtol=1e-9)
    assert (run.f[0, 3:5] < 0.59).all()  # on the slope
    assert not run.status.any()
    assert run.residual.max() < 1e-10


@pytest.mark.parametrize("shape", SHAPES)
def test_a_long_run_lands_on_its_equilibrium(shape):
    stock, curve = random_stock(4, **SHAPES[shape]), BevertonHolt(0.7, r0=900, ssb0=2000)
    run, point = (
        jp.project(stock, ConstantF(0.15), StockRecruit(curve), years=400),
        jp.reference.equilibrium(stock, 0.15, curve),
    )
    assert point.ssb > 0
    for name in ("ssb", "biomass", "catch", "recruits"):
        np.testing.assert_allclose(run[name][0, -1], getattr(point, name), rtol=1e-9)


def test_popes_form_by_hand_and_its_highest_rate():
    stock = jp.Stock(
        numbers=[100], natural_mortality=0.2, weight=2, maturity=1, selectivity=1, catch_equation="pope", first_year=1
    )
    alive = 100 * np.exp(-0.1)
    rule = Schedule({1: ConstantF(0.5), 2: ConstantF(3.0), 3: FixedCatch(1e3), 4: FixedCatch(0.1)})
    run = jp.project(stock, rule, Constant(0), years=4, replicates=8)
    left = np.cumprod([1, 0.5, 0.1, 0.1]) * np.exp(-0.2 * np.arange(4))
    np.testing.assert_allclose(run.catch[0], [*(2 * alive * left[:3] * [0.5, 0.9, 0.9]), 0.1])
    np.testing.assert_array_equal(run.shortfall[0], [False, True, True, False])
    np.testing.assert_allclose(run.f[0, 2], 0.9)
    np.testing.assert_array_equal(jp.reference.equilibrium(stock, [0.9, 0.91]).status, [0, jp.Status.AT_UPPER_BOUND])
    assert stock.replace(catch_equation="baranov").max_harvest_rate is None
    with pytest.raises(jp.InputError, match='max_harvest_rate: needs catch_equation="pope"'):
        simple(max_harvest_rate=0.8)


def test_retained_catch_and_discards_add_up_and_can_be_the_target():
    kept = np.random.default_rng(0).uniform(0.2, 1, (3, 3, 2, 7))
    stock, save = random_stock(3, retained_share=kept), ["retained", "discards", "retained_by_fleet"]
    run = jp.project(stock, FixedCatch(150, unit="retained"), Constant(900), years=3, replicates=8, save=save)
    replay = plain_loop.project(stock, lambda year, _: float(run.f[0, year]), lambda _: 900, 3)
    retained = (replay["caught"] * stock.catch_weight * kept).sum(axis=(1, 3, 4))
    np.testing.assert_allclose(retained.sum(axis=1), 150, rtol=1e-9)
    np.testing.assert_allclose(run["retained_by_fleet"][0], retained, rtol=1e-9)
    np.testing.assert_allclose([run["retained"][0], run["discards"][0]], [[150] * 3, replay["catch"] - 150], rtol=1e-9)
    both = jp.project(jp.Ensemble([stock, random_stock(3)]), ConstantF(0.2), Constant(900), years=1, save="discards")
    assert both["discards"][0] > 10 > 1e-10 > both["discards"][1]


def stochastic(stock, **options):
    rule = Schedule({2020: FixedCatch(150), 2022: Sloped(0.4, trigger=1500)})
    return jp.project(stock, rule, InverseGaussian(900, 0.7), **{"years": 8, "replicates": 30, "key": KEY} | options)


@pytest.mark.slow
def test_two_identical_sexes_equal_one():
    one = simple(female_share=0.5)
    two = simple(numbers=one.numbers / 2, groups=["female", "male"], spawning_groups=["female"])
    assert_same(stochastic(one), stochastic(two))


def test_four_identical_seasons_equal_a_year():
    seasonal = simple(season_length=[0.25] * 4, spawning_seasons=[1], spawn_time=0.2)
    assert_same(stochastic(simple()), stochastic(seasonal))


@pytest.mark.quick
def test_an_unreachable_catch_is_flagged_in_its_own_replicates_only():
    stock = jp.Stock(numbers=[100], natural_mortality=0.2, weight=1, maturity=1, selectivity=1)
    run = jax.vmap(lambda c: jp.project(stock, FixedCatch(c), Constant(0), years=1))(jnp.array([20.0, 500.0, 20.0]))
    np.testing.assert_allclose(run.f.ravel(), [0.248151, 5, 0.248151], atol=5e-7)
    np.testing.assert_allclose(run.catch.ravel(), [20, 95.62, 20], atol=5e-3)
    np.testing.assert_array_equal(run.shortfall.ravel(), [False, True, False])

    run = jp.project(stock, FixedCatch(80), Resample([1, 200]), years=2, replicates=40, key=KEY)
    poor = np.asarray(run.recruits[:, 1] == 1)
    np.testing.assert_array_equal(run.shortfall[:, 1], poor)
    np.testing.assert_allclose(run.catch[~poor], 80, rtol=1e-10)
    assert run.summary().query("quantity == 'catch'").shortfall.tolist() == [0, poor.sum()]


def test_new_parameter_values_cause_no_new_trace():
    traces, counts = [], []

    class Counting(jp.harvest.Rule):
        rate: float

        def step(self, state, year, plan):
            traces.append(1)
            return plan.with_f(self.rate * plan.f), state

    for n in range(3):
        rule = Chain(ConstantF(0.1 + n), Counting(0.5 + n))
        options = {"replicates": range(n, n + 4), "key": jax.random.key(n), "max_f": 4 + n}
        run = jp.project(simple(natural_mortality=0.2 + n), rule, Resample([1 + n, 5]), years=3, **options)
        np.testing.assert_allclose(run.f, (0.1 + n) * (0.5 + n))
        counts.append(len(traces))
    assert counts == [counts[0]] * 3


def test_draws_do_not_depend_on_horizon_chunks_or_blocks(monkeypatch):
    def recruits(key=KEY, **options):
        return np.asarray(jp.project(simple(), ConstantF(0.1), InverseGaussian(900, 0.7), key=key, **options).recruits)

    whole = recruits(years=6, replicates=50)
    np.testing.assert_allclose(recruits(years=4, replicates=range(20, 33)), whole[20:33, :4], rtol=1e-12)
    assert not np.isin(recruits(jax.random.key(1), years=6, replicates=50)[:, 1:], whole).any()
    monkeypatch.setattr(device, "_CPU_BLOCK", 8 * 7)
    np.testing.assert_allclose(recruits(years=6, replicates=47), whole[:47], rtol=1e-12)


def test_members_of_different_ages_and_rules_match_their_own_runs():
    short = jp.Stock(
        numbers=[9, 7, 30], natural_mortality=0.3, weight=[1, 2, 3], maturity=1, selectivity=1, first_year=2020
    )
    stocks, fs = [simple(), short], [0.1, 0.3]
    run = jp.project(jp.Ensemble(stocks, weights=[1, 3]), ConstantF(jp.by_member(fs)), Constant(50), years=9)
    alone = [jp.project(stock, ConstantF(f), Constant(50), years=9) for stock, f in zip(stocks, fs, strict=True)]
    for member, own in enumerate(alone):
        assert_same({name: run[name][member] for name in TOTALS}, own)
    np.testing.assert_allclose(
        run.summary().query("quantity == 'ssb'")["mean"], (alone[0].ssb[0] + 3 * alone[1].ssb[0]) / 4
    )


def test_a_weight_of_two_is_a_member_listed_twice():
    a, b, c = (simple(natural_mortality=m) for m in (0.2, 0.3, 0.4))
    weighted, listed = (
        jp.project(ensemble, ConstantF(0.2), Constant(900), years=4).summary()
        for ensemble in (jp.Ensemble([a, b, c], weights=[1, 1, 2]), jp.Ensemble([a, b, c, c]))
    )
    np.testing.assert_allclose(weighted.iloc[:, 1:], listed.iloc[:, 1:], atol=1e-9)


def test_stocks_projected_together_have_their_own_streams():
    class SharedCatch(jp.harvest.JointRule):
        def step(self, states, years, plans):
            sizes = [year.outcome(plan).biomass for year, plan in zip(years, plans, strict=True)]
            return [y.take(200 * size / sum(sizes), p) for y, p, size in zip(years, plans, sizes, strict=True)], states

    stocks, model = [simple(), random_stock(0, seasons=1)], Resample(np.arange(500, 1500))
    first, second = jp.project_together(stocks, SharedCatch(), [model] * 2, years=5, replicates=300, key=KEY)
    np.testing.assert_allclose(first.catch + second.catch, 200, rtol=1e-10)
    assert abs(np.corrcoef(first.recruits[:, 1:].ravel(), second.recruits[:, 1:].ravel())[0, 1]) < 0.1


@eqx.filter_jit
def _one_year(stock, f):
    return jp.project(stock, ConstantF(f), Constant(0), years=2, save=["numbers", "catch_at_age", "f_at_age", "spr"])


@given(seed=st.integers(0, 2**31), f=st.floats(1e-6, 30), scale=st.sampled_from([1e-9, 1e-3, 1e3, 1e12]))
def test_properties_of_random_stocks(seed, f, scale):
    stock = random_stock(seed, includes_recruits=False)
    run = jax.device_get(_one_year(stock, jnp.asarray(f)))
    numbers, f_at_age = run["numbers"][0], run["f_at_age"][0, 0]
    assert np.isfinite(numbers).all()
    assert (numbers >= 0).all()

    caught = (run["catch_at_age"][0, 0] / stock.catch_weight).sum(axis=1)
    died_naturally = caught * stock.natural_mortality / f_at_age.sum(axis=1)
    np.testing.assert_allclose(
        numbers[1, 0].sum() + caught.sum() + died_naturally.sum(), stock.numbers.sum(), rtol=1e-9
    )
    assert _one_year(stock, jnp.asarray(1.1 * f))["spr"][0, 0] < run["spr"][0, 0] < 1

    rescaled = _one_year(stock.replace(numbers=stock.numbers * scale), jnp.asarray(f))
    np.testing.assert_allclose(rescaled.catch, run.catch * scale, rtol=1e-12)
    np.testing.assert_allclose(rescaled["spr"], run["spr"], rtol=1e-12)
