"""A user's rule, a cycle and a buffer go by the values of a plan, on a stock small enough to solve by hand."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxproj as jp
from jaxproj import harvest as h
from jaxproj.biology import Path, vary
from tests.two_fleets import A_300, B_100, OLD, TWO, YOUNG, Scaled, Watching, by_fleet, catches, f_for, project

SLOW = pytest.mark.slow


class Copying(h.Rule):
    """Returns an equal plan that shares no array with the one it got."""

    def step(self, state, year, plan):
        return plan.replace(f=plan.f + 0, effort=plan.effort + 0, pattern=plan.pattern + 0), state


class Selecting(h.Rule):
    by: float

    def step(self, state, year, plan):
        return plan.replace(pattern=self.by * plan.pattern), state


HEAVIER = h.Pattern(2 * OLD)
AROUND = {
    "cap": ([h.ConstantF(0.3), h.Cap(400)], [HEAVIER]),
    "cap and a lighter pattern": ([h.ConstantF(0.3), h.Cap(400)], [h.Pattern(0.1 * OLD)]),
    "no fishing": ([h.ConstantF(0.0)], [h.ChangeLimit(0.1, previous_catch=100)]),
    "added f": ([h.ConstantF(0.3), h.AddedF(0.1)], [HEAVIER]),
    "added f and a new level": ([h.ConstantF(0.3), h.AddedF(0.1)], [h.ConstantF(0.1)]),
    "catch": ([A_300], [HEAVIER, B_100]),
    "limit": ([h.ConstantF(0.3), B_100], [h.Multiplier(0.5)]),
    "limit and a new level": ([h.ConstantF(0.3), B_100], [h.ConstantF(0.1)]),
    "shares": ([h.FixedCatch(500), h.Shares({"a": 0.2})], [HEAVIER]),
}


@pytest.mark.parametrize(
    "case", [case if case in ("cap", "no fishing") else pytest.param(case, marks=SLOW) for case in AROUND]
)
def test_an_equal_plan_changes_nothing(case):
    before, after = AROUND[case]
    assert_allclose(by_fleet(*before, Copying(), *after), by_fleet(*before, *after), rtol=1e-9)


def test_a_cap_outlasts_a_rule_that_keeps_within_it():
    run = project(h.ConstantF(0.3), h.Cap(400), Scaled(jp.by_member([0.99, 1.0, 1.01])), HEAVIER)
    assert_allclose(run.catch.ravel()[:2], 400, rtol=1e-9)
    assert run.status.ravel().tolist() == [0, 0, jp.Status.TARGET_MISSED]


@pytest.mark.slow
def test_a_limit_outlasts_a_rule_that_keeps_within_it():
    assert_allclose(by_fleet(h.ConstantF(0.3), B_100, Scaled(0.9), HEAVIER)[0, 1], 100, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "rule", "f"),
    [
        (h.FixedCatch(400), Scaled, f_for(400)),
        (h.Cap(400), Selecting, f_for(400)),
        (h.Cap(1e6), Selecting, 0.3),
    ],
)
def test_a_multiplier_of_exactly_one_has_its_derivative(target, rule, f):
    slope = (catches(*[f * 1.000001] * 2) - catches(*[f * 0.999999] * 2)).sum() / 2e-6
    assert_allclose(jax.grad(lambda by: project(h.ConstantF(0.3), target, rule(by)).catch.sum())(1.0), slope, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("by", [0.9, 1.0])
def test_a_rule_after_a_cap_has_its_derivative_where_replicates_differ(by):
    def total(by):
        rule, recruits = h.Chain(h.ConstantF(0.3), h.Cap(400), Scaled(by)), jp.recruitment.InverseGaussian(900, 0.5)
        return jp.project(TWO, rule, recruits, years=3, replicates=4, key=jax.random.key(0)).catch.sum()

    assert_allclose(jax.grad(total)(by), (total(by + 1e-6) - total(by - 1e-6)) / 2e-6, rtol=1e-6)


CHANGED = vary(TWO, Path("selectivity", {2026: [YOUNG, 2 * OLD]}))


@pytest.mark.parametrize(
    ("before", "within", "seen"),
    [
        ([], [], (0.3, 0.3)),
        ([], [Copying()], (0.3, 0.3)),
        ([h.Pattern(2 * OLD, fleets="b")], [], (0.9, 0.0)),
    ],
)
def test_a_cycle_with_a_lag_advises_on_the_selectivity_of_its_data(before, within, seen):
    run = project(*before, h.Cycle(h.Chain(h.ConstantF(0.3), *within), every=1, lag=1), on=CHANGED, years=2)
    assert_allclose(run.catch[0], catches(*seen).sum(), rtol=1e-9)
    f_at_age = run["f_at_age"][0, 1, 0, :, 0]
    assert_allclose(f_at_age / f_at_age[0, 0], [YOUNG, 2 * OLD], rtol=1e-9)


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        (Watching(), [YOUNG, 4 * OLD]),
        (Copying(), [YOUNG, 4 * OLD]),
        (h.Pattern(OLD, fleets="a"), [OLD, 4 * OLD]),
        (Selecting(0.5), [0.5 * OLD, YOUNG]),
        (h.Multiplier(1.0, fleets="a"), [YOUNG, 4 * OLD]),
        (h.Multiplier(0.5, fleets="a"), [0.5 * YOUNG, 2 * OLD]),
    ],
)
def test_a_cycle_holds_what_its_rule_changed_and_lets_the_rest_move_on(step, expected):
    doubled = h.Multiplier({2025: 1, 2026: 2}, fleets="b")
    run = project(doubled, h.Cycle(h.Chain(h.ConstantF(0.3), step), every=2, hold="f"), on=CHANGED, years=2)
    assert_allclose(run["f_at_age"][0, 1, 0, :, 0], 0.3 * np.array(expected), rtol=1e-9)


def test_a_cycle_holds_an_added_f_on_top_of_the_years_selectivity():
    run = project(h.Cycle(h.Chain(h.ConstantF(0.3), h.AddedF(0.1)), every=2, hold="f"), on=CHANGED, years=2)
    assert_allclose(run["f_at_age"][0, 1].sum(axis=1).ravel(), 0.3 * (YOUNG + 2 * OLD) + 0.1, rtol=1e-9)


@pytest.mark.parametrize(
    "limit", [h.Cap(400), pytest.param(h.CatchLimits(h.Catch(300, fleets="a"), h.Catch(100, fleets="b")), marks=SLOW)]
)
def test_a_cap_or_limits_below_a_buffered_catch_contradict_nothing(limit):
    assert_allclose(by_fleet(h.ConstantF(0.3), h.Buffer(0.9), limit).sum(), 400, rtol=1e-9)


@pytest.mark.slow
def test_advice_that_the_open_fleet_cannot_take_still_falls_short():
    run = project(h.IndexTrend(previous_catch=1e6), B_100)
    assert run.status.item() == jp.Status.AT_UPPER_BOUND


HALVES = TWO.replace(season_length=[0.5, 0.5])


def test_limits_that_start_partway_through_need_what_was_caught():
    with pytest.raises(jp.InputError, match=r"caught: .*partway"):
        project(h.CatchLimits(h.Catch(100), reset_season=1), on=HALVES)
    with pytest.raises(jp.InputError, match="caught: expected one amount for each limit"):
        h.CatchLimits(h.Catch(100), reset_season=1, caught=jp.by_member([10, 20]))
    limits = h.CatchLimits(h.Catch(100), reset_season=1, caught=jp.by_member([[30], [100]]))
    run = project(limits, on=HALVES, save="catch_by_season")
    assert_allclose(run["catch_by_season"][:, 0, 0], [[70, 100], [0, 100]], atol=1e-8)


@pytest.mark.slow
def test_limits_that_start_later_go_by_the_projected_catch():
    rule = h.Schedule({2025: h.FixedCatches(h.Catch(40, season=1)), 2026: h.CatchLimits(h.Catch(100), reset_season=1)})
    assert_allclose(project(rule, on=HALVES, years=2, save="catch_by_season")["catch_by_season"][0, 1], [60, 100])
