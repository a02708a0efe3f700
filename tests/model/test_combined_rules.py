"""Rules that act together, on a small stock whose right answers SciPy finds from the catch equation."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxproj as jp
from jaxproj import harvest as h
from tests import plain_loop
from tests.stocks import random_stock
from tests.two_fleets import (
    A_300,
    B_100,
    MATURITY,
    MISSED,
    NUMBERS,
    OLD,
    SHORT,
    TWO,
    WEIGHT,
    YOUNG,
    Scaled,
    Watching,
    Wrapped,
    by_fleet,
    catches,
    f_for,
    project,
    stock,
)


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ((A_300, B_100), [300, 100]),
        pytest.param((B_100, A_300), [300, 100], marks=pytest.mark.slow),
        pytest.param((A_300, Watching(), B_100), [300, 100], marks=pytest.mark.slow),
        ((A_300, h.FixedCatches(h.Catch(150, fleets="b"))), [300, 150]),
        ((A_300, h.FixedCatch(500)), [300, 200]),
        pytest.param((h.FixedCatch(500), A_300), [300, 200], marks=pytest.mark.slow),
        ((h.Cap(450), A_300), [300, 150]),
        pytest.param((B_100, h.FixedCatch(500)), [400, 100], marks=pytest.mark.slow),
        pytest.param((h.Cap(500), B_100), [400, 100], marks=pytest.mark.slow),
        pytest.param((A_300, h.ChangeLimit(0.1, previous_catch=400)), [300, 140], marks=pytest.mark.slow),
        pytest.param(
            (A_300, h.Multiplier(0.5, fleets="b"), h.Pattern(3 * YOUNG, fleets="b"), B_100),
            [300, 100],
            marks=pytest.mark.slow,
        ),
        pytest.param((A_300, h.FixedCatches(h.Catch(250, fleets="a")), B_100), [250, 100], marks=pytest.mark.slow),
        ((h.Shares({"a": 0.7}), h.Cap(500)), [350, 150]),
        ((h.FixedCatch(800), h.Shares({"a": {2025: 0.25}, "b": 0.75}), h.Buffer(0.5)), [100, 300]),
    ],
)
def test_targets_hold_together_in_any_order(rules, expected):
    run = project(h.ConstantF(0.6), *rules)
    np.testing.assert_allclose(run["catch_by_fleet"][0, 0], expected, rtol=1e-9)
    assert not run.status.any()
    assert run.residual.max() < 1e-9


@pytest.mark.slow
def test_a_fixed_catch_that_leaves_the_other_fleet_a_sliver_or_nothing():
    rest = np.array([0, 1e-12, 1e-9, 1e-6, 1e-3])
    for whole in (h.FixedCatch, h.Cap):
        run = project(A_300, whole(jp.by_member(300 + rest)))
        np.testing.assert_allclose(run["catch_by_fleet"][:, 0, 0], np.c_[[300] * 5, rest], rtol=0, atol=1e-8)
        assert not run.status.any()


@pytest.mark.parametrize(
    "earlier",
    [
        A_300,
        h.Cap(10),
        h.AddedF(0.3),
        *(
            pytest.param(rule, marks=pytest.mark.slow)
            for rule in (B_100, h.FixedCatch(1e6), h.Chain(A_300, Scaled(2.0)))
        ),
    ],
)
def test_a_step_that_sets_f_replaces_what_came_before(earlier):
    run = project(earlier, h.Schedule({2025: h.Chain(), 2026: h.ConstantF(0.2)}), years=2)
    np.testing.assert_allclose(run["f_at_age"][0, 1], 0.2 * TWO.pattern, rtol=1e-12)
    assert (run.status[0, 1], run.residual[0, 1]) == (0, 0)


def test_a_step_that_sets_f_keeps_the_spread_over_fleets_and_so_does_a_catch():
    run = project(h.Multiplier(0.5, fleets="b"), B_100, h.Sloped(0.2, trigger=1))
    np.testing.assert_allclose(run["f_at_age"][0, 0, 0, :, 0], [0.2 * OLD, 0.1 * YOUNG])
    run = project(h.Multiplier(0, fleets="b"), h.FixedCatches(h.Catch(300, ages=(1, 4))))
    assert run["catch_by_fleet"][0, 0, 1] == 0


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ((h.FixedCatch(300), Scaled(0.5)), catches(f_for(300) / 2, f_for(300) / 2).sum()),
        ((h.FixedCatch(300), h.Multiplier(0.5)), catches(f_for(300) / 2, f_for(300) / 2).sum()),
        ((h.Cap(300), Scaled(2.0)), catches(2 * f_for(300), 2 * f_for(300)).sum()),
        pytest.param((h.FixedCatch(1e6), Scaled(0.0)), 0, marks=pytest.mark.slow),
        ((h.FixedCatch(300), h.Cap(200)), 200),
        ((h.Cap(200), h.FixedCatch(300)), 300),
        pytest.param((h.FixedCatch(300), h.CatchLimits(h.Catch(200))), 200, marks=pytest.mark.slow),
        ((A_300, h.Cap(200)), 200),
        ((h.Cap(200), h.ChangeLimit(0.1, previous_catch=400)), 200),
    ],
)
def test_a_target_that_is_undone_or_contradicted_is_flagged(rules, expected):
    run = project(*rules)
    np.testing.assert_allclose(run.catch, expected, rtol=1e-9)
    assert run.status == MISSED
    assert run.residual > 0.1
    assert run.summary()["missed"].tolist() == [1] * 5


def test_a_later_step_within_the_cap_is_not_flagged_and_a_cap_outlasts_a_multiplier():
    for later, expected in ((Scaled(0.5), 0.5), (h.Multiplier(0.5), 0.5), (h.Multiplier(2), 1)):
        run = project(h.Cap(300), later)
        np.testing.assert_allclose(run.f, expected * f_for(300), rtol=1e-9)
        assert not run.status.any()
        assert "missed" not in run.summary()
    assert project(h.FixedCatch(1e6), Scaled(1.0)).status == SHORT
    assert not project(h.FixedCatch(1e6), h.ChangeLimit(0.1, previous_catch=300)).status.any()


@pytest.mark.parametrize(
    "closing",
    [
        h.Sloped(0.3, trigger=2000, cutoff=800),
        h.FortyTen(0.3, trigger=2400),
        h.Chain(h.Sloped(0.3, trigger=2000, cutoff=800), h.Buffer(0.9)),
    ],
)
def test_a_closure_wins_over_a_limit_on_change(closing):
    both = jp.Ensemble([stock(numbers=0.2 * NUMBERS), stock()])  # SSB is 512 and 2,560
    run = project(closing, h.ChangeLimit(0.15, previous_catch=jp.by_member([400, 1000])), on=both)
    np.testing.assert_allclose(run.catch.ravel(), [0, 850], rtol=1e-10)
    assert not run.status.any()


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [h.Chain, Wrapped])
def test_implementation_error_does_not_compound_under_a_limit_on_change(wrap):
    options = {"on": stock(), "years": 8, "replicates": 50, "key": jax.random.key(0)}
    errors = project(h.FixedCatch(1), h.ImplementationError(0.2), **options).catch
    rule = h.Chain(h.FixedCatch(300), h.ChangeLimit(0.05, previous_catch=250), h.ImplementationError(0.2))
    run = project(wrap(rule), **options)
    np.testing.assert_allclose(run.catch, errors * np.minimum(250 * 1.05 ** np.arange(1, 9), 300), rtol=1e-9)
    assert not run.status.any()


def test_nor_does_observation_error():
    options = {"on": stock(), "years": 8, "replicates": 50, "key": jax.random.key(0), "save": "rule_state"}
    seen = h.ObservationError(h.Chain(h.FixedCatch(300), h.ChangeLimit(0.05, previous_catch=300)), sigma=0.2)
    run = project(seen, **options)
    np.testing.assert_allclose(run["rule_state"][0][1].catch, 300, rtol=1e-9)
    assert np.log(run.catch).std() > 0.15


def test_an_error_in_the_stock_seen_leaves_the_shares_of_a_fixed_catch_exact():
    run = project(h.FixedCatch(500), h.ObservationError(h.Shares({"a": 0.3}), sigma=0.2), key=jax.random.key(0))
    np.testing.assert_allclose(run["catch_by_fleet"][0, 0], [150, 350], rtol=1e-9)


def test_each_limit_reports_its_catch_and_whether_it_bound():
    limits = h.CatchLimits(h.Catch(100, fleets="b"), h.Catch(5000, fleets="a", unit="numbers"))
    cap = h.Schedule({2025: h.Cap(450), 2026: h.Chain()})
    run = project(h.ConstantF(0.6), limits, cap, years=2, save=["catch_by_limit", "limit_bound"])
    f = optimize.fsolve(lambda f: catches(*f) - [350, 100], [0.2, 0.1], xtol=1e-13)
    np.testing.assert_allclose(run["catch_by_limit"][0, 0], [100, catches(*f, weight=1)[0], 450], rtol=1e-9)
    np.testing.assert_array_equal(run["limit_bound"][0], [[True, False, True], [True, False, False]])
    with pytest.raises(jp.InputError, match="no CatchLimits or Cap"):
        project(h.ConstantF(0.6), save="limit_bound")


@pytest.mark.parametrize("on", ["catch", "f"])
def test_a_cap_that_a_buffer_then_undercuts_has_still_bound(on):
    for cap, bound in ((400, True), (4000, False)):
        run = project(h.ConstantF(0.6), h.Cap(cap), h.Buffer(0.5, on=on), save="limit_bound")
        assert run["limit_bound"].ravel().tolist() == [bound]


@pytest.mark.slow
def test_catches_caps_and_limits_in_numbers():
    f = f_for(250, lambda f: catches(f, f, weight=1).sum())
    for rule in (
        h.FixedCatch(250, unit="numbers"),
        h.Cap(250, unit="numbers"),
        h.CatchLimits(h.Catch(250, unit="numbers")),
    ):
        run = project(h.Cap(1000), rule, replicates=8, save={"fish": lambda outcome: outcome.catch_of(unit="numbers")})
        np.testing.assert_allclose(run.f, f, rtol=1e-9)
        np.testing.assert_allclose(run["fish"], 250, rtol=1e-9)


def test_a_buffer_on_catch_or_on_f_given_directly_or_from_p_star():
    share = np.exp(0.5 * stats.norm.ppf(0.45))
    for buffer in (h.Buffer({2025: share, 2030: 1}), h.Buffer(p_star=0.45, sigma={2020: 1, 2025: 0.5})):
        np.testing.assert_allclose(project(h.ConstantF(0.4), buffer).catch, share * catches(0.4, 0.4).sum(), rtol=1e-9)
    np.testing.assert_allclose(project(h.ConstantF(0.4), h.Buffer(0.75, on="f")).f, 0.3)


def test_the_40_10_ramp():
    ssb, triggers = NUMBERS @ (WEIGHT * MATURITY), np.array([2000, 4000, 8000, 11000])
    run = project(h.FortyTen(0.3, trigger=jp.by_member(triggers)))
    ramp = triggers / ssb * (ssb - triggers / 4) / (triggers - triggers / 4)
    np.testing.assert_allclose(run.f.ravel(), 0.3 * np.array([1, ramp[1], ramp[2], 0]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: h.Buffer(0.9, p_star=0.4, sigma=1), "either its share"),
        (lambda: h.Buffer(p_star=0.4), "both p_star and sigma"),
        (lambda: h.Buffer(75), "at most 1"),
        (lambda: h.Cap(1, unit="number"), "did you mean 'numbers'"),
        (lambda: h.Shares({"a": {2025: 0.5, 2030: 0.7}, "b": 0.5}), "at most 1, got 1.2"),
        (lambda: h.Shares({"a": 0.5, ("a", "b"): 0.5}), "two groups"),
        (lambda: h.Shares({"a": 0.5, "b": 0.3}), "no other fleet"),
        (lambda: h.Shares({"c": 0.5}), "unknown fleet 'c'"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(jp.InputError, match=message):
        project(make())


@pytest.mark.slow
@pytest.mark.parametrize("shape", [{}, {"ageing": "season", "moves": False, "includes_recruits": False}])
def test_padding_a_member_changes_no_result(shape):
    class OnThePlusGroup(h.Rule):
        def step(self, state, year, plan):
            return plan.with_f(plan.f * year.numbers[0, 4] / 200), state

    def rule(ages):
        pattern = h.Pattern(np.linspace(0.1, 0.9, 9)[:ages], fleets="f1")
        return h.Chain(h.ConstantF(0.6), OnThePlusGroup(), pattern, h.CatchLimits(h.Catch(300, ages=(3, 5))))

    short, save = random_stock(0, ages=5, **shape), {"spr": "spr", "old": lambda o: o.catch_of(ages=(5, 5))}
    alone = project(rule(5), on=short, years=5, save=save)
    padded = project(rule(9), on=jp.Ensemble([short, random_stock(1, ages=9, **shape)]), years=5, save=save)
    for name in ("ssb", "biomass", "catch", "f", *save):
        np.testing.assert_allclose(padded[name][0], alone[name], rtol=1e-9, err_msg=name)


def test_ensembles_that_are_projected_together_keep_their_own_weights():
    class Unchanged(h.JointRule):
        def step(self, states, years, plans):
            return plans, states

    def together(*stocks):
        return jp.project_together(stocks, Unchanged(), [jp.recruitment.Constant(900)] * len(stocks), years=1)

    first, second = (jp.Ensemble([stock(), stock(numbers=2 * NUMBERS)], weights=w) for w in ([1, 3], [4, 1]))
    np.testing.assert_allclose([run.weights for run in together(first, second)], [[0.25, 0.75], [0.8, 0.2]])
    np.testing.assert_allclose(together(stock(), second)[0].weights, [0.8, 0.2])
    with pytest.raises(jp.InputError, match="differ in their weights"):
        together(first, second, stock())


@pytest.mark.parametrize("max_f", [6, *(pytest.param(max_f, marks=pytest.mark.slow) for max_f in (0.5, 40))])
def test_a_catch_is_met_over_the_whole_range_of_f(max_f):
    """With eight replicates and a `max_f` up to 6, the solve is on polynomials."""
    seasonal = random_stock(5, includes_recruits=False)
    levels = np.array([1e-6, 0.01, 0.3, 0.7, 0.999]) * max_f / np.max(seasonal.pattern.sum(axis=1))
    wanted = [plain_loop.project(seasonal, lambda *_, f=f: f, lambda _: 900, 1)["catch"][0] for f in levels]
    run = project(h.FixedCatch(jp.by_member(wanted)), on=seasonal, replicates=8, max_f=max_f)
    np.testing.assert_allclose(run.catch[:, 0, 0], wanted, rtol=2e-11)
    assert not run.status.any()


SLIGHT = stock(fleets=["a", "b"], selectivity=[0.01 * OLD, YOUNG])


@pytest.mark.slow
@pytest.mark.parametrize(
    "rule", [h.FixedCatch, lambda x: h.FixedCatches(h.Catch(x, fleets=["a", "b"]))], ids=["whole", "of fleets"]
)
def test_fishing_that_a_limit_stops_does_not_use_up_max_f(rule):
    run = project(rule(jp.by_member([900, 9000])), B_100, on=SLIGHT)
    taken, f = run["catch_by_fleet"][:, 0, 0], run["f_at_age"][:, 0, 0, 0, :, 0]
    f_a, f_b = optimize.fsolve(lambda f: catches(*f) - [800, 100], [0.3, 0.1], xtol=1e-13)
    np.testing.assert_allclose(f[0], [f_a * OLD, f_b * YOUNG], rtol=1e-9)
    assert f_a / 0.01 > 5 and run.status[0, 0, 0] == jp.Status.CONVERGED

    np.testing.assert_allclose([f[1].sum(axis=0).max(), taken[1, 1]], [5, 100], rtol=1e-9)
    assert run.status[1, 0, 0] == SHORT


@pytest.mark.slow
@pytest.mark.parametrize("equation", ["baranov", "pope"])
@pytest.mark.parametrize("season", [None, 1])
def test_nor_in_a_season_or_its_derivatives(season, equation):
    halves = stock(
        fleets=["a", "b"], selectivity=[0.01 * OLD, YOUNG], season_length=[0.5, 0.5], catch_equation=equation
    )

    def taken(catch):
        fixed, limit = (h.Catch(x, fleets=fleets, season=season) for x, fleets in ((catch, ["a", "b"]), (100, "b")))
        run = project(h.ConstantF(0), h.FixedCatches(fixed), h.CatchLimits(limit), on=halves)
        return (run["catch_by_fleet"][0, 0],) * 2

    slopes, by_fleet = jax.jacrev(taken, has_aux=True)(700.0)
    np.testing.assert_allclose([by_fleet, slopes], [[600, 100], [1, 0]], atol=1e-7)


@pytest.mark.slow
def test_a_catch_beyond_every_limit_is_missed():
    run = project(h.FixedCatch(900), h.CatchLimits(h.Catch(300, fleets="a"), h.Catch(100, fleets="b")))
    np.testing.assert_allclose(run["catch_by_fleet"][0, 0], [300, 100], rtol=1e-9)
    assert run.status[0, 0] == MISSED


def f_beside_limit(total):
    """Fleet a's F at which the two take a `total`, of which fleet b takes 100."""
    return optimize.fsolve(lambda f: catches(*f) - [total - 100, 100], [0.1, 0.1], xtol=1e-13)[0]


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.75, 1.0])
def test_a_buffer_is_a_share_of_the_catch_within_earlier_limits(share):
    limited = catches(0.3, f_for(100, lambda f: catches(0.3, f)[1])).sum()
    taken = by_fleet(h.ConstantF(0.3), B_100, h.Buffer(share))
    np.testing.assert_allclose(taken[0], [share * limited - 100, 100], rtol=1e-9)


@pytest.mark.slow
def test_a_buffer_on_f_scales_the_f_that_takes_a_catch_beside_a_limit():
    f_a = 0.5 * f_beside_limit(700)
    expected = catches(f_a, f_for(100, lambda f: catches(f_a, f)[1]))
    np.testing.assert_allclose(by_fleet(h.FixedCatch(700), B_100, h.Buffer(0.5, on="f"))[0], expected, rtol=1e-9)


@pytest.mark.slow
def test_a_limit_that_forbids_a_catch_leaves_no_high_f_for_later_steps():
    run = project(h.FixedCatch(500), h.CatchLimits(h.Catch(400)), h.Multiplier(0.5))
    half = f_for(400) / 2
    np.testing.assert_allclose(run["catch_by_fleet"][0, 0], catches(half, half), rtol=1e-9)
    assert run.status.item() == MISSED


IDLE_STEPS = {
    "multiplier": h.Multiplier(1.0),
    "fleet multiplier": h.Multiplier(1.0, fleets="a"),
    "buffer": h.Buffer(1.0),
    "buffer on f": h.Buffer(1.0, on="f"),
    "added f": h.AddedF(0.0),
    "pattern": h.Pattern(YOUNG, fleets="b"),
    "own": Scaled(1.0),
}
BUSY_CHAINS = {
    "catch and limit": (h.ConstantF(0.6), A_300, B_100),
    "whole catch and limit": (h.FixedCatch(500), B_100),
    "cap and limit": (h.ConstantF(0.6), B_100, h.Cap(500)),
    "all limited": (h.ConstantF(0.6), B_100, h.CatchLimits(h.Catch(200, fleets="a"))),
    "shares and limit": (h.FixedCatch(500), h.Shares({"a": 0.5}), h.CatchLimits(h.Catch(20, fleets="b", ages=(1, 1)))),
    "added f": (h.ConstantF(0.1), h.Multiplier(2.0, fleets="b"), h.AddedF(0.02)),
    "shares of fish": (h.FixedCatch(300, unit="numbers"), h.Shares({"a": 0.2})),
}


@pytest.mark.slow
@pytest.mark.parametrize("chain", BUSY_CHAINS)
def test_a_step_that_asks_for_no_change_makes_none(chain):
    before = by_fleet(*BUSY_CHAINS[chain])
    for name, step in IDLE_STEPS.items():
        np.testing.assert_allclose(by_fleet(*BUSY_CHAINS[chain], step), before, rtol=1e-8, err_msg=name)


@pytest.mark.slow
def test_shares_in_another_year_leave_a_multiplier_to_scale_a_limited_fleets_uncut_f():
    def gaps(f):
        return catches(*f) - [300, 100]

    f_a = 0.5 * optimize.fsolve(gaps, [0.1, 0.1], xtol=1e-13)[0]
    assert catches(f_a, 0.5 * 0.6)[1] > 100
    expected = catches(f_a, f_for(100, lambda f: catches(f_a, f)[1]))
    later = h.Schedule({2025: A_300, 2026: h.Shares({"a": 0.5})})
    run = project(h.ConstantF(0.6), later, B_100, h.Multiplier(0.5), years=2)
    np.testing.assert_allclose(run["catch_by_fleet"][0, 0], expected, rtol=1e-9)


BOTH = h.FixedCatches(h.Catch(300, fleets="a"), h.Catch(400, fleets="b"))


def beside_a_300(whole):
    return [300, whole - 300]


def a_300_buffered():
    return beside_a_300(0.8 * catches(f_for(300, lambda f: catches(f, 0.6)[0]), 0.6).sum())


@pytest.mark.parametrize(
    ("first", "second", "then", "expected"),
    [
        pytest.param(A_300, BOTH, h.Buffer(0.8), a_300_buffered, marks=pytest.mark.slow),
        (BOTH, BOTH, h.Cap(500), lambda: [300 * 5 / 7, 400 * 5 / 7]),
        pytest.param(A_300, BOTH, h.FixedCatch(500), lambda: beside_a_300(500), marks=pytest.mark.slow),
        pytest.param(
            A_300, BOTH, h.ChangeLimit(0.1, previous_catch=500), lambda: beside_a_300(550), marks=pytest.mark.slow
        ),
        pytest.param(BOTH, h.Shares({"a": 0.5}), h.Cap(350), lambda: [150, 200], marks=pytest.mark.slow),
    ],
)
def test_what_a_schedule_holds_in_another_year_does_not_change_this_years_catch(first, second, then, expected):
    run = project(h.ConstantF(0.6), h.Schedule({2025: first, 2026: second}), then, years=2)
    np.testing.assert_allclose(run["catch_by_fleet"][0, 0], expected(), rtol=1e-9)


ADDED = h.Chain(h.ConstantF(0.1), h.AddedF(0.02))


@pytest.mark.parametrize(
    "added",
    [
        ADDED,
        pytest.param(h.Cycle(ADDED, every=2, hold="f"), marks=pytest.mark.slow),
        pytest.param(h.Schedule({2025: h.Chain(ADDED), 2027: h.ConstantF(0.1)}), marks=pytest.mark.slow),
    ],
    ids=["chain", "cycle", "schedule"],
)
def test_a_pattern_or_a_fixed_f_after_an_added_f_multiplies_the_selectivity(added):
    def f_at_age(step):
        return np.asarray(project(added, step, years=3)["f_at_age"][0, :, 0, :, 0])

    extra = 0.02 * np.array([OLD, YOUNG]) / (OLD + YOUNG)
    for year in (0, 1):
        np.testing.assert_allclose(f_at_age(h.Pattern(3 * OLD, fleets="b"))[year], extra + np.outer([0.1, 0.3], OLD))
        np.testing.assert_allclose(f_at_age(h.FixedF("b", 0.5))[year], [0.1 * OLD + extra[0], 0.5 * YOUNG])


def test_a_fixed_f_leaves_another_fleets_catch_in_force():
    expected = catches(f_for(300, lambda f: catches(f, 0.05)[0]), 0.05)
    np.testing.assert_allclose(by_fleet(h.ConstantF(0.6), A_300, h.FixedF("b", 0.05))[0], expected, rtol=1e-9)


@pytest.mark.slow
def test_a_fixed_f_overrules_shares_and_says_so():
    run = project(h.ConstantF(0.3), h.Shares({"a": 0.5}), h.FixedF("b", 0.05))
    np.testing.assert_allclose(run["f_at_age"][0, 0, 0, 1, 0], 0.05 * YOUNG)
    assert run.status.item() == MISSED


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.1, 0.9])
@pytest.mark.parametrize("total", [h.Cap, h.FixedCatch])
def test_shares_hold_together_with_a_total_in_numbers(total, share):
    def gaps(f):
        return catches(*f)[0] / catches(*f).sum() - share, catches(*f, weight=1).sum() / 300 - 1

    expected = catches(*optimize.fsolve(gaps, [0.1, 0.1], xtol=1e-13))
    taken = by_fleet(h.ConstantF(0.6), total(300, unit="numbers"), h.Shares({"a": share}))
    np.testing.assert_allclose(taken[0], expected, rtol=1e-9)


@pytest.mark.slow
def test_shares_of_a_total_in_numbers_have_right_derivatives():
    def catch(fish):
        return project(h.ConstantF(0.6), h.Cap(fish, unit="numbers"), h.Shares({"a": 0.2}), years=2).catch.sum()

    np.testing.assert_allclose(jax.grad(catch)(300.0), (catch(300.01) - catch(299.99)) / 0.02, rtol=1e-6)


def test_a_closure_with_a_bycatch_wins_over_a_change_limit_and_anchors_nothing():
    levels = h.Schedule({2025: h.Sloped(0.3, trigger=4000, cutoff=3000), 2026: h.ConstantF(0.3)})
    steps = levels, h.FixedF("b", 0.05), Scaled(1.0)
    limited = by_fleet(*steps, h.ChangeLimit(0.1, previous_catch=500), years=2)
    np.testing.assert_allclose(limited[0], catches(0, 0.05), rtol=1e-9)
    np.testing.assert_allclose(limited[1], by_fleet(*steps, years=2)[1], rtol=1e-9)


def test_an_ensemble_made_from_an_ensemble_keeps_its_weights_or_is_refused():
    weighted = jp.Ensemble([stock(), stock()], weights=[9, 1], names=["x", "y"], factors={"m": ["low", "high"]})
    again = jp.Ensemble(weighted)
    assert (again.weights.tolist(), again.names, again.factors) == ([9, 1], ("x", "y"), (("m", ("low", "high")),))
    assert jp.Ensemble(weighted, weights=[1, 2]).weights.tolist() == [1, 2]
    for members in ([weighted, weighted], [stock(), weighted]):
        with pytest.raises(jp.InputError, match="to join ensembles"):
            jp.Ensemble(members)
    with pytest.raises(jp.InputError, match="in a list"):
        jp.Ensemble(stock())
