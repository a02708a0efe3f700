"""Management cycles, correlated observation error and the index rule, against the plain loop."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtri

import jaxproj as jp
from jaxproj import harvest as h
from tests import plain_loop
from tests.differences import assert_gradient
from tests.plain_loop import f_for_catch, sloped_f
from tests.stocks import random_stock, simple

YEARS, OBSERVATION, IMPLEMENTATION, INDEX = 8, 0, 1, 2


def project(rule, stock=None, **options):
    options = {"years": YEARS, "key": jax.random.key(0)} | options
    return jp.project(stock or simple(), rule, jp.recruitment.Constant(900), **options)


def plain(choose_f, stock=None):
    """`choose_f(year, lives)` gets each year so far, as a function from F to SSB and catch."""
    lives = []

    def choose(year, live):
        lives.append(live)
        return choose_f(year, lives)

    return plain_loop.project(stock or simple(), choose, lambda _: 900, YEARS)


def assert_same(run, expected, at=0):
    for name in ("catch", "ssb"):
        np.testing.assert_allclose(run[name][at], expected[name], rtol=1e-8, atol=1e-9)
    assert not run.status[at].any()


def errors(stream, sigma, rho=0.0):
    """The multipliers of the first replicate, from the keys."""
    series = []
    for year in range(YEARS):
        key = jax.random.key(0)
        for index in (1, 0, 0, 0, year, stream):
            key = jax.random.fold_in(key, index)
        deviate = ndtri(((int(jax.random.bits(key, dtype=jnp.uint32)) >> 9) + 0.5) / 2**23)
        series.append(rho * series[-1] + np.sqrt(1 - rho**2) * deviate if series else deviate)
    return np.exp(sigma * np.array(series) - sigma**2 / 2)


def misjudged(live, error):
    return lambda f: error * np.array(live(f))


def slope(index):
    return np.polyfit(np.arange(len(index)), np.log(index), 1)[0] if len(index) > 1 else 0.0


@pytest.mark.slow
@pytest.mark.parametrize("hold", ["catch", "f"])
def test_a_cycle_holds_what_the_rule_advises_on_an_earlier_stock(hold):
    stock = random_stock(0)

    def choose(year, lives):
        seen = lives[max(year - year % 3 - 4, 0)]
        f = sloped_f(seen, 0.4, 9000)
        return f if hold == "f" else f_for_catch(lives[year], seen(f)[1])

    run = project(h.Cycle(h.Sloped(0.4, trigger=9000), every=3, lag=4, hold=hold), stock, replicates=8)
    assert_same(run, plain(choose, stock))


@pytest.mark.parametrize("hold", ["catch", "f"])
def test_a_limit_on_change_runs_from_one_advice_to_the_next(hold):
    error, advice, levels = errors(OBSERVATION, 0.3, 0.6), [120.0], []

    def choose(year, lives):
        live = lives[year]
        if year % 3 == 0:
            wanted = live(sloped_f(misjudged(live, error[year]), 0.3, 2500))[1]
            advice.append(np.clip(wanted, 0.85 * advice[-1], 1.15 * advice[-1]))
            levels.append(f_for_catch(live, advice[-1]))
        return levels[-1] if hold == "f" else f_for_catch(live, advice[-1])

    seen = h.ObservationError(h.Sloped(0.3, trigger=2500), sigma=0.3, rho=0.6)
    assert_same(
        project(h.Cycle(h.Chain(seen, h.ChangeLimit(0.15, previous_catch=120)), every=3, hold=hold)), plain(choose)
    )
    np.testing.assert_allclose(np.abs(np.diff(advice)) / advice[:-1], 0.15)  # the limit bound each time


def test_later_steps_act_every_year_and_leave_the_advice_alone():
    cycle = h.Cycle(h.Chain(h.FixedCatch(400), h.ChangeLimit(0.1)), every=2)
    rule = h.Chain(
        h.Schedule({2020: h.FixedCatch(100), 2021: cycle}),
        h.Cap({2020: 500, 2022: 90, 2023: 500}),
        h.ImplementationError(0.2),
    )
    catch = np.array([100, 110, 90, 121, 121, 133.1, 133.1, 146.41]) * errors(IMPLEMENTATION, 0.2)
    assert_same(project(rule), {"catch": catch, "ssb": plain(lambda y, lives: f_for_catch(lives[y], catch[y]))["ssb"]})


def test_a_later_step_that_changes_the_advice_misses_no_target():
    trend = h.Chain(h.IndexTrend(previous_catch=150, up=0, down=0), h.Cap(120))
    halved = h.Chain(h.Cycle(h.FixedCatch(150), every=2), h.Multiplier(0.5))
    expected = plain(lambda y, lives: f_for_catch(lives[y], 120) if y < 2 else f_for_catch(lives[y], 150) / 2)
    assert_same(project(h.Schedule({2020: trend, 2022: halved})), expected)


def test_a_held_closure_wins_over_a_later_limit_on_change():
    cycle = h.Cycle(h.Sloped(0.3, trigger=2500, cutoff=1e6), every=3)
    run = project(h.Chain(cycle, h.ChangeLimit(0.1, previous_catch=100)))
    assert not run.catch.any() and not run.status.any()


def test_the_spread_over_fleets_is_held_with_the_catch():
    stock, own = random_stock(1), np.linspace(0.1, 0.7, 7)
    spread = h.Chain(h.Pattern(own, fleets="f1"), h.Multiplier({2020: 0.5, 2021: 2}, fleets="f0"))
    rule = h.Cycle(h.Chain(h.ConstantF(0.2), spread), every=3)

    def choose(year, lives):
        pattern = np.array(stock.selectivity) * np.array(stock.fleet_share)[:, None, None]
        pattern[:, 0], pattern[:, 1] = (0.5 if year < 3 else 2) * pattern[:, 0], own
        catch = lives[year - year % 3](0.2 * pattern)[1]
        return f_for_catch(lambda f: lives[year](f * pattern), catch) * pattern

    run, expected = project(rule, stock, save="f_at_age"), plain(choose, stock)
    assert_same(run, expected)
    np.testing.assert_allclose(run["f_at_age"][0], expected["f"], rtol=1e-8)


@pytest.mark.slow
def test_limits_within_shape_the_advice_and_limits_after_hold_every_year():
    stock, limit = random_stock(1, seasons=2), h.CatchLimits(h.Catch(50, fleets="f0"))
    rule = h.Chain(h.Cycle(h.Chain(h.ConstantF(0.2), limit), every=2), h.CatchLimits(h.Catch(60, fleets="f1")))
    run = project(rule, stock, years=4, save=["catch_by_fleet", "limit_bound"])
    np.testing.assert_allclose(run.catch[0, ::2], run.catch[0, 1::2], rtol=1e-8)
    np.testing.assert_allclose(run["catch_by_fleet"][0, :, 1], 60, rtol=1e-8)
    np.testing.assert_array_equal(run["limit_bound"][0], [[True, True], [False, True]] * 2)
    assert not run.status.any()


class Rising(h.Rule):
    """Takes more at each turn."""

    catch: float

    def init(self, stock):
        return jnp.ones(())

    def step(self, state, year, plan):
        return year.take(state * self.catch, plan), state + 1


def test_a_rule_of_ones_own_has_a_turn_only_in_advice_years():
    catches = [[40], [1e6]]
    run = jax.vmap(lambda catch: project(h.Cycle(Rising(catch[0]), every=3), years=7))(jnp.array(catches))
    np.testing.assert_allclose(run.catch[0, 0], [40, 40, 40, 80, 80, 80, 120], rtol=1e-9)
    assert not run.status[0].any()
    assert (run.status[1] == jp.Status.AT_UPPER_BOUND).all()


def test_only_the_true_stock_says_whether_a_catch_can_be_supplied():
    stock = simple(numbers=np.full(8, 5.0))
    run = project(h.Cycle(h.FixedCatch(100), every=2, lag=9), stock)
    short = np.asarray(run.catch[0]) < 100 - 1e-6
    assert short[0] and not short[-2:].any()
    np.testing.assert_array_equal(run.status[0], short * jp.Status.AT_UPPER_BOUND)


def test_an_error_within_a_cycle_is_held_and_does_not_move_the_anchor():
    rule = h.Chain(h.FixedCatch(300), h.ChangeLimit(0.1, previous_catch=100), h.ImplementationError(0.2))
    advice_years = np.arange(YEARS) // 2 * 2
    expected = 110 * 1.1 ** (advice_years / 2) * errors(IMPLEMENTATION, 0.2)[advice_years]
    np.testing.assert_allclose(project(h.Cycle(rule, every=2)).catch[0], expected, rtol=1e-9)


def test_a_cycle_that_sets_only_the_level_keeps_the_effort_and_pattern():
    plans = []

    class Look(h.Rule):
        def step(self, state, year, plan):
            plans.append(plan)
            return plan, state

    seen = h.ObservationError(h.Sloped(0.3, trigger=2500), sigma=0.2, rho=0.5, on="catch")
    cycle = h.Cycle(h.Chain(seen, h.ChangeLimit(0.15)), every=3, lag=1)
    rule = h.Chain(Look(), h.Schedule({2020: h.FixedCatch(50), 2022: cycle}), Look())
    jax.eval_shape(lambda: project(rule, random_stock(0)))
    assert plans[1].effort is plans[0].effort and plans[1].pattern is plans[0].pattern


@pytest.mark.parametrize("on", ["f", "catch"])
def test_a_correlated_error_moves_on_while_a_schedule_skips_it(on):
    error = errors(OBSERVATION, 0.3, 0.7)

    def choose(year, lives):
        seen = misjudged(lives[year], error[year])
        f = sloped_f(seen, 0.3, 2500)
        return 0.1 if year < 3 else f if on == "f" else f_for_catch(lives[year], seen(f)[1])

    seen = h.ObservationError(h.Sloped(0.3, trigger=2500), sigma=0.3, rho=0.7, on=on)
    assert_same(project(h.Schedule({2020: h.ConstantF(0.1), 2023: seen})), plain(choose))


def test_a_correlated_error_is_stationary_with_mean_one():
    rule = h.ObservationError(h.Sloped(0.5, trigger=1e5, alpha=0), sigma=0.3, rho=0.7)
    run = project(rule, simple(spawn_time=None), years=3, replicates=20_000)
    error = np.asarray(run.f / (0.5 * run.ssb / 1e5))
    np.testing.assert_allclose(error.mean(axis=0), 1, atol=0.008)
    np.testing.assert_allclose(np.log(error).std(axis=0), 0.3, rtol=0.02)
    np.testing.assert_allclose(np.corrcoef(np.log(error).T)[0], [1, 0.7, 0.49], atol=0.02)


def test_an_independent_error_has_no_state_or_further_parameter():
    rule = h.ObservationError(h.ConstantF(0.2), sigma=0.3)
    assert rule.init(simple()) is None
    assert set(jp.tuning.parameters(rule)) == {"ConstantF.f", "ObservationError.sigma"}


def index_rule(index, advice_years, *, lag=0, past=(), error=None, up=1.0, down=2.0):
    """The plain loop under a four-year trend that starts from 150, with F = 0.1 before the first advice."""
    advice, levels = [150.0], []
    error = np.ones(YEARS) if error is None else error

    def choose(year, lives):
        if year in advice_years:
            so_far = plain_loop.project(simple(), lambda y, _: levels[y], lambda _: 900, year)[index] if year else []
            known = [*past, *(so_far * error[:year])][: max(len(past) + year - lag, 0)]
            trend = slope(known[-4:])
            advice.append(advice[-1] * max(1 + (up if trend > 0 else down) * trend, 0))
        levels.append(f_for_catch(lives[year], advice[-1]) if len(advice) > 1 else 0.1)
        return levels[-1]

    return plain(choose)


def test_the_index_rule_follows_the_trend_with_each_members_gain():
    run = project(h.IndexTrend(previous_catch=150, years=4, up=jp.by_member([0.5, 3]), down=1.5), key=None)
    for member, up in enumerate([0.5, 3]):
        assert_same(run, index_rule("biomass", range(YEARS), up=up, down=1.5), at=(member, 0))


def test_the_index_is_recorded_every_year_and_delayed_by_a_cycles_lag():
    past = [900.0, 1500.0]
    trend = h.IndexTrend(previous_catch=150, years=4, index="ssb", sigma=0.3, past=past, lag=1)
    run = project(h.Schedule({2020: h.ConstantF(0.1), 2021: h.Cycle(trend, every=2, lag=1)}))
    assert_same(run, index_rule("ssb", range(1, YEARS, 2), lag=2, past=past, error=errors(INDEX, 0.3)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "rule",
    [
        h.Cycle(
            h.Chain(
                h.ObservationError(h.Sloped(0.3, trigger=2500), sigma=0.2, rho=0.5, on="catch"),
                h.ChangeLimit(0.15, previous_catch=150),
            ),
            every=2,
            lag=1,
        ),
        h.Cycle(h.IndexTrend(previous_catch=150, years=3, sigma=0.2, past=[2600, 2000]), every=2),
    ],
    ids=["assessment", "index"],
)
def test_gradients(rule):
    assert_gradient(lambda rule: jnp.sum((run := project(rule)).catch + run.ssb), rule)


@pytest.mark.slow
def test_gradients_are_finite_at_zero_catch():
    closed = h.Cycle(h.Chain(h.Sloped(0.3, trigger=1e6), h.ChangeLimit(0.15)), every=2, lag=1)
    crashed = h.Cycle(h.IndexTrend(previous_catch=150, years=9, past=[1e12]), every=2)
    rule = h.Schedule({2020: closed, 2023: crashed})

    def total(rule):
        run = project(rule)
        return jnp.sum(run.catch + run.ssb), run.catch

    gradient, catch = jax.grad(total, has_aux=True)(rule)
    assert not catch.any()
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))


F, TREND = h.ConstantF(0.2), h.IndexTrend(previous_catch=1)


@pytest.mark.parametrize(
    ("make", "problem"),
    [
        (lambda: h.Cycle(0.2, every=3), "expected a harvest rule"),
        (lambda: h.Cycle(F, every=0), "every.*at least 1"),
        (lambda: h.Cycle(F, every=1.5), "every.*whole number"),
        (lambda: h.Cycle(F, every=3, lag=-1), "lag.*at least 0"),
        (lambda: h.Cycle(F, every=3, lag=10**9), "lag.*at most"),
        (lambda: h.Cycle(F, every=3, hold="tac"), "hold.*tac"),
        (lambda: h.Cycle(h.Chain(h.Cycle(F, every=2)), every=3), "cannot hold another"),
        (lambda: h.ObservationError(F, sigma=0.2, rho=1), "rho.*at most"),
        (lambda: h.ObservationError(F, sigma=0.2, on="ssb"), "on.*ssb"),
        (lambda: h.ObservationError(h.Cycle(TREND, every=2), sigma=0.2), "its own sigma"),
        (lambda: h.ObservationError(h.Cycle(F, every=2, lag=1), sigma=0.2), "inside the Cycle"),
        (lambda: h.IndexTrend(previous_catch=0), "previous_catch.*above 0"),
        (lambda: h.IndexTrend(previous_catch=1, years=1), "years.*at least 2"),
        (lambda: h.IndexTrend(previous_catch=1, down=-1), "down.*at least 0"),
        (lambda: h.IndexTrend(previous_catch=1, index="cpue"), "index.*cpue"),
        (lambda: h.IndexTrend(previous_catch=1, past=[3, 0]), "past.*above 0"),
        (lambda: project(h.IndexTrend(previous_catch=1, sigma=0.1), key=None), "pass key"),
    ],
)
def test_bad_input_is_refused(make, problem):
    with pytest.raises(jp.InputError, match=problem):
        make()
