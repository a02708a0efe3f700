"""Biology that changes by year or at random, against the plain loop and against theory."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxproj as jp
from jaxproj import harvest as h
from jaxproj.biology import Noise, Path, Scale, in_year, vary
from jaxproj.model.biology.links import Copy, Discards, Extra, PeakAtOne, extra
from jaxproj.model.biology.noise import Draws
from jaxproj.numerics.draws import lognormal_quantile
from jaxproj.risk import References
from tests import plain_loop
from tests.differences import assert_gradient
from tests.stocks import random_stock, simple

KEY = jax.random.key(3)
RECRUITS = jp.recruitment.Constant(900)
ARRAYS = ("natural_mortality", "weight", "spawning_weight", "catch_weight", "maturity", "selectivity")
BIOLOGY = {name: lambda outcome, name=name: getattr(outcome.stock, name) for name in ARRAYS}


def by_hand(stock, biology, choose_f, recruits=900.0):
    """SSB, biomass, catch and F by year, where `biology` has each year's arrays."""
    numbers, rows = np.asarray(stock.numbers).tolist(), []
    for year, arrays in enumerate(biology):
        own = plain_loop.as_lists(stock.replace(**arrays))

        def live(f, own=own, numbers=numbers, year=year):
            given = sum(row[0] for row in own.numbers) / sum(own.recruit_share[0])
            return plain_loop.one_year(own, numbers, f, lambda _: recruits if year else given, year == 0)

        f = choose_f(lambda f: live(f)[1:4:2])
        numbers, *totals = live(f)
        rows.append([*totals[:3], f])
    return np.transpose(rows)


def totals(run, *index):
    return np.array([x[index] for x in (run.ssb, run.biomass, run.catch, run.f)])


RULES = {
    "constant F": (h.ConstantF(0.3), lambda outcome: 0.3),
    "catch": (h.FixedCatch(900), lambda outcome: plain_loop.f_for_catch(outcome, 900)),
    "sloped": (h.Sloped(0.6, trigger=9000), lambda outcome: plain_loop.sloped_f(outcome, 0.6, 9000)),
}


@pytest.mark.parametrize(
    ("rule", "replicates"), [("constant F", 1), ("catch", 1), ("catch", 128), ("sloped", 1)], ids=str
)
def test_paths_of_every_array_match_the_plain_loop(rule, replicates):
    """Constant F gets a loop of its own after the last change, and many replicates get polynomials."""
    stock, others = random_stock(0), [random_stock(seed) for seed in (1, 2)]
    varied = vary(stock, *(Path(x, {2021: getattr(others[0], x), 2023: getattr(others[1], x)}) for x in ARRAYS))
    run = jp.project(varied, RULES[rule][0], RECRUITS, years=6, replicates=replicates)
    biology = [{x: getattr(own, x) for x in ARRAYS} for own in (stock, *[others[0]] * 2, *[others[1]] * 3)]
    np.testing.assert_allclose(totals(run, -1), by_hand(stock, biology, RULES[rule][1]), rtol=1e-8)


OTHER_RULES = {
    "fleets": h.Chain(
        h.ConstantF(0.5),
        h.FixedCatches(h.Catch(100, fleets="f0")),
        h.CatchLimits(h.Catch(60, fleets="f1", ages=(1, 4)), reset_season=1, caught=[0]),
        h.Cap(700),
    ),
    "shares": h.Chain(h.FortyTen(0.5, trigger=9000), h.Buffer(0.8), h.Shares({"f0": 0.5})),
    "procedure": h.Chain(
        h.Cycle(h.Chain(h.IndexTrend(previous_catch=500, years=2), h.ChangeLimit(0.1)), every=2), h.AddedF(0.01)
    ),
    "errors": h.ObservationError(h.Sloped(0.5, trigger=9000), sigma=0.2, on="catch"),
}


@pytest.mark.slow
@pytest.mark.parametrize("rule", OTHER_RULES)
def test_no_rule_reads_the_arrays_that_a_path_has_replaced(rule):
    stock, other = (random_stock(seed, catch_equation="pope" if rule == "shares" else "baranov") for seed in (0, 1))
    varied = vary(stock, *(Path(x, dict.fromkeys((2020, 2022), getattr(other, x))) for x in ARRAYS))
    direct = stock.replace(**{x: getattr(other, x) for x in ARRAYS})
    ours, theirs = (jp.project(x, OTHER_RULES[rule], RECRUITS, years=4, key=KEY) for x in (varied, direct))
    np.testing.assert_allclose(totals(ours), totals(theirs), rtol=1e-8)


def test_a_noisy_replicate_is_the_plain_loop_on_its_own_draws():
    stock = random_stock(0)
    noise = [Noise(x, cv=0.02, by="age", each=("year", "replicate")[i % 2]) for i, x in enumerate(ARRAYS)]
    run = jp.project(vary(stock, *noise), h.FixedCatch(900), RECRUITS, years=3, replicates=9, key=KEY, save=BIOLOGY)
    biology = [{x: run[x][5, year] for x in ARRAYS} for year in range(3)]
    np.testing.assert_allclose(totals(run, 5), by_hand(stock, biology, RULES["catch"][1]), rtol=1e-8)
    for name, each in zip(ARRAYS, noise, strict=True):
        assert (np.ptp(run[name], axis=1) > 0).all() if each.each == "year" else not np.ptp(run[name], axis=1).any()
        assert (np.ptp(run[name], axis=0) > 0).all()


@pytest.mark.slow
def test_a_constant_path_equals_no_path_and_leaves_the_other_draws_alone():
    stock = simple(past_ssb=[900.0])
    same = [Path(x, dict.fromkeys((2020, 2022), getattr(stock, x))) for x in ARRAYS]
    varied = vary(stock, *same, Scale("all_weights", {2021: 1, 2024: 1}, ramp=True), Noise("maturity", cv=0))
    rule = h.Chain(h.Cycle(h.Sloped(0.4, trigger=900), every=2, lag=1), h.ImplementationError(0.2))
    recruitment = jp.recruitment.Resample([500, 900, 1500])
    plain, changed = (jp.project(x, rule, recruitment, years=6, replicates=3, key=KEY) for x in (stock, varied))
    np.testing.assert_array_equal(changed.recruits, plain.recruits)
    np.testing.assert_allclose(totals(changed), totals(plain), rtol=1e-10)


def test_after_a_step_in_m_a_long_run_lands_on_the_new_equilibrium():
    stock, curve = simple(past_ssb=[900.0]), jp.recruitment.BevertonHolt(0.7, r0=1000, ssb0=3000)
    varied = vary(stock, Path("natural_mortality", {2030: 0.32}))
    run = jp.project(varied, h.ConstantF(0.1), jp.recruitment.StockRecruit(curve), years=400)
    new = jp.reference.equilibrium(stock.replace(natural_mortality=0.32), 0.1, curve)
    np.testing.assert_allclose([run.ssb[0, -1], run.catch[0, -1]], [new.ssb, new.catch], rtol=1e-9)
    assert jp.reference.equilibrium(in_year(varied, 2030), 0.1, curve).ssb == pytest.approx(float(new.ssb), rel=1e-12)
    old = float(jp.reference.equilibrium(stock, 0.1, curve).ssb)
    assert old > 1.2 * new.ssb
    for unchanged in (varied, in_year(varied, 2029)):
        assert jp.reference.equilibrium(unchanged, 0.1, curve).ssb == pytest.approx(old, rel=1e-12)


@pytest.mark.slow
def test_derivatives_with_respect_to_paths_and_noise():
    def final(inputs):
        m, growth, cv, upper = inputs
        varied = vary(
            simple(),
            Path("natural_mortality", {2021: m[0], 2023: m[1]}, ramp=True),
            Scale("all_weights", {2022: growth}),
            Noise("natural_mortality", cv=cv, by="age", upper=upper),
        )
        return jp.project(varied, h.FixedCatch(200), RECRUITS, years=5, replicates=3, key=KEY).ssb[:, -1].mean()

    inputs = [jnp.full(8, 0.2), jnp.asarray(0.35)], jnp.linspace(0.8, 1, 8), jnp.full(8, 0.2), jnp.asarray(0.4)
    assert all(np.any(slope) for slope in jax.tree.leaves(assert_gradient(final, inputs)))


def test_a_table_of_derivatives_has_a_row_for_each_year_of_a_path():
    varied = vary(simple(), Scale("spawning_weight", {2021: 0.9, 2022: 0.8}))
    found = jp.sensitivity.derivatives(
        lambda stock: jp.project(stock, h.ConstantF(0.2), RECRUITS, years=3).ssb[0, -1], stock=varied
    ).by_parameter()
    assert (found["Scale.values[2021]"], found["Scale.values[2022]"]) == pytest.approx((0, 1))


def test_a_ramp_on_some_cells():
    stock = random_stock(0)
    varied = vary(stock, Scale("selectivity", {2022: 2, 2026: 4}, ramp=True, fleets="f1", groups="g0", ages=(2, 3)))
    for year, factor in {2021: 1, 2022: 2, 2023: 2.5, 2026: 4, 2050: 4}.items():
        expected = np.array(stock.selectivity)
        expected[:, 1, 0, 1:3] *= factor
        np.testing.assert_allclose(in_year(varied, year).selectivity, expected, rtol=1e-14)


def test_noise_has_its_distribution_and_is_independent():
    varied = vary(
        simple(maturity=0.9),
        Noise("natural_mortality", cv=0.5, by="age"),
        Noise("maturity", cv=0.3, by="age", upper=1),
        Noise("all_weights", cv=0.1, each="replicate"),
    )
    run = jp.project(varied, h.ConstantF(0), RECRUITS, years=2, replicates=4000, key=KEY, save=BIOLOGY)
    m, maturity = (np.reshape(run[x], (4000, -1)) for x in ("natural_mortality", "maturity"))
    growth = [np.reshape(run[x] / getattr(varied, x), (4000, -1)) for x in ARRAYS[1:4]]

    def lognormal(mean, cv):
        return stats.lognorm(np.sqrt(np.log(1 + cv**2)), scale=mean / np.sqrt(1 + cv**2))

    assert stats.kstest(m.ravel(), lognormal(0.25, 0.5).cdf).pvalue > 0.001
    whole = lognormal(0.9, 0.3)
    assert stats.kstest(maturity.ravel(), lambda x: whole.cdf(x) / whole.cdf(1)).pvalue > 0.001
    assert stats.kstest(growth[0][:, 0], lognormal(1, 0.1).cdf).pvalue > 0.001
    assert np.ptp(np.hstack(growth), axis=1).max() < 1e-12
    correlation = np.corrcoef(np.hstack([m, maturity, growth[0][:, :1]]).T)
    assert np.abs(correlation - np.eye(33)).max() < 4.5 / np.sqrt(4000)


def test_the_quantiles_of_noise_hold_into_the_far_tails():
    tail = np.geomspace(2.0**-24, 0.5, 200)
    chances, exact = np.concatenate([tail, 1 - tail]), stats.lognorm(np.sqrt(np.log(1.25)), scale=1.25**-0.5)
    np.testing.assert_allclose(lognormal_quantile(chances, 0.5), exact.ppf(chances), rtol=1e-8)
    np.testing.assert_allclose(lognormal_quantile(chances, 0.5, 1.2), exact.ppf(chances * exact.cdf(1.2)), rtol=1e-8)


def test_a_bound_holds_after_other_noise():
    varied = vary(simple(), Noise("natural_mortality", cv=1), Noise("natural_mortality", cv=0.001, upper=0.3))
    m = jp.project(varied, h.ConstantF(0), RECRUITS, years=50, key=KEY, save=BIOLOGY)["natural_mortality"]
    assert 0.299 < m.max() <= 0.3 and m.min() > 0


def test_draws_do_not_depend_on_the_horizon_the_chunk_or_other_noise():
    def m(*others, **options):
        varied = vary(simple(), *others, Noise("natural_mortality", cv=0.2, by="age"))
        return jp.project(varied, h.ConstantF(0), RECRUITS, key=KEY, save=BIOLOGY, **options)["natural_mortality"]

    part = m(Noise("weight", cv=0.1, by="age"), years=2, replicates=range(2, 4))
    np.testing.assert_allclose(part, m(years=3, replicates=4)[2:, :2], rtol=1e-14)


def test_members_follow_their_own_paths_and_padding_changes_no_draw():
    def member(seed, ages):
        own = Scale("natural_mortality", {2021: np.linspace(1, 1 + seed / 4, ages)})
        noise = Noise("selectivity", cv=np.full(ages, 0.2), by=("fleet", "age"))
        return vary(random_stock(seed, ages=ages, seasons=1, moves=False), own, noise, PeakAtOne())

    def run(stock, growth):
        varied = vary(stock, Scale("all_weights", {2022: growth}))
        return jp.project(varied, h.ConstantF(0.3), RECRUITS, years=4, key=KEY)

    together = run(jp.Ensemble([member(1, 5), member(2, 7)]), jp.by_member([0.8, 1.1]))
    np.testing.assert_allclose(totals(together, 0), totals(run(member(1, 5), 0.8)), rtol=1e-12)
    alike = run(jp.Ensemble([member(2, 7)] * 2), 1.1)
    np.testing.assert_allclose(totals(together, 1), totals(alike, 1), rtol=1e-12)


def test_the_unfished_twin_meets_the_same_biology():
    stock, curve = simple(), jp.recruitment.BevertonHolt(0.7, r0=1000, ssb0=3000)
    start = jp.risk.References.of(stock.replace(past_ssb=[1.0]), curve, ["sb_sbf0"]).unfished.stock
    changes = Scale("all_weights", {2022: 0.7}), Noise("natural_mortality", cv=0.3, by="age")
    varied, recruitment = vary(start, *changes), jp.recruitment.StockRecruit(curve, sigma=0.4)
    options = {"years": 6, "replicates": 3, "key": KEY, "save": "sb_sbf0"}
    options["references"] = References.of(varied, curve, ["sb_sbf0"])
    fished, unfished = (jp.project(varied, h.ConstantF(f), recruitment, **options) for f in (0.3, 0.0))
    np.testing.assert_allclose(fished["sb_sbf0"], fished.ssb / unfished.ssb, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("biology", "m"), [(None, [0.25] * 3), (2021, [0.3] * 3), ("each", [0.25, 0.3, 0.3])])
def test_ratios_are_taken_against_the_biology_that_is_chosen(biology, m):
    curve, names = jp.recruitment.BevertonHolt(0.7, r0=1000, ssb0=3000), ["sb_sb0", "sb_sbmsy", "f_fmsy"]
    members = jp.Ensemble([simple(), simple(weight=np.linspace(0.1, 2, 8))])
    varied = vary(members, Path("natural_mortality", {2021: 0.3}), Noise("natural_mortality", cv=0.2))
    references = References.of(varied, curve, names, biology=biology)
    run = jp.project(varied, h.ConstantF(0.1), RECRUITS, years=3, key=KEY, save=names, references=references)
    for year in range(3):
        own = members[1].replace(natural_mortality=m[year])
        msy, ssb = jp.reference.msy(own, curve), run.ssb[1, 0, year]
        expected = ssb / jp.reference.equilibrium(own, 0.0, curve).ssb, ssb / msy.ssb, 0.1 / msy.f
        np.testing.assert_allclose([run[name][1, 0, year] for name in names], expected, rtol=1e-7)


def test_seasons_that_start_alike_can_come_to_differ():
    stock = simple(season_length=[0.5, 0.5], ageing="season", spawning_seasons=(0, 1), spawn_time=None)
    m = np.array([[0.1], [0.6]]) * np.ones(8)
    varied, direct = vary(stock, Path("natural_mortality", m)), stock.replace(natural_mortality=m)
    ours, theirs = (jp.project(x, h.ConstantF(0.3), RECRUITS, years=2, save="spr") for x in (varied, direct))
    np.testing.assert_allclose([*totals(ours), ours["spr"]], [*totals(theirs), theirs["spr"]], rtol=1e-12)


def test_a_lagged_cycle_sees_the_biology_of_its_data():
    varied = vary(simple(spawn_time=None), Scale("all_weights", {2022: 0.5}), Noise("maturity", cv=0.1))
    rule = h.Cycle(h.Sloped(0.5, trigger=5000, alpha=0), every=1, lag=2, hold="f")
    run = jp.project(varied, rule, RECRUITS, years=6, key=KEY)
    np.testing.assert_allclose(run.f[0], 0.5 * run.ssb[0, np.array([0, 0, 0, 1, 2, 3])] / 5000, rtol=1e-12)


def test_a_cycle_holds_only_the_selectivity_that_its_rule_sets():
    varied = vary(simple(fleets=["a", "b"], selectivity=1), Scale("selectivity", {2021: 2}))
    rule = h.Cycle(h.Chain(h.ConstantF(0.1), h.Pattern(1.0, fleets="a")), every=3, hold="f")
    f = jp.project(varied, rule, RECRUITS, years=2, save="f_at_age")["f_at_age"][0, :, 0, :, 0, 0]
    np.testing.assert_allclose(f, [[0.1, 0.1], [0.1, 0.2]])


def test_stocks_projected_together_have_their_own_paths():
    class Both(h.JointRule):
        def step(self, states, years, plans):
            return [plan.with_f(0.3) for plan in plans], states

    stock = simple(spawning_weight=simple().weight[0])
    stocks = [vary(stock, Path("natural_mortality", {2021: m}), Noise("weight", cv=0.1)) for m in (0.1, 0.4)]
    runs = jp.project_together(stocks, Both(), [RECRUITS] * 2, years=3, key=KEY)
    for run, m in zip(runs, (0.1, 0.4), strict=True):
        expected = by_hand(simple(), [{}, *[{"natural_mortality": m}] * 2], lambda _: 0.3)
        np.testing.assert_allclose(run.ssb[0], expected[0], rtol=1e-12)


def test_linked_arrays_discards_and_spawning_fractions():
    stock = simple(fleets=["a", "b"], natural_spawn_time=0.6, catch_weight=simple().weight[0])
    shares = np.random.default_rng(0).uniform(0, 1, (3, 2, 2, 8))
    varied = vary(
        stock,
        Noise("weight", cv=0.2, by="age"),
        Copy("spawning_weight", source="weight"),
        Extra("thrown", by_fleet=True),
        Draws("thrown", shares),
        Extra("small", 0.1, by_fleet=True),
        Discards(share="thrown", weight="small"),
        Path("spawn_time", {2021: 0.1}),
    )
    save = BIOLOGY | {"n": "numbers", "kept": "retained", "thrown": lambda x: extra(x.stock, "thrown")}
    run = jp.project(varied, h.ConstantF(0.2), RECRUITS, years=3, replicates=4, key=KEY, save=save)
    share = shares[[0, 1, 2, 0]][:, [0, 1, 1]]
    np.testing.assert_array_equal(run["thrown"][:, :, 0, :, 0], share)
    n, weight, f = run["n"][:, :, 0, 0], run["weight"][:, :, 0, 0], 0.2 * np.asarray(stock.selectivity)[0, 0, 0]
    spawners = n * np.exp(-np.array([[0.3], [0.1], [0.1]]) * 2 * f - 0.6 * 0.25) * np.asarray(stock.maturity)
    np.testing.assert_allclose(run.ssb, (spawners * weight).sum(axis=-1), rtol=1e-12)
    caught = (n * f / (2 * f + 0.25) * -np.expm1(-2 * f - 0.25))[:, :, None]
    np.testing.assert_allclose(run["kept"], (caught * (1 - share) * stock.weight[0, 0]).sum(axis=(2, 3)), rtol=1e-12)
    np.testing.assert_allclose(run.catch - run["kept"], (caught * share * 0.1).sum(axis=(2, 3)), rtol=1e-10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: Path("natural_mortalty", 0.2), "natural_mortality"),
        (lambda: Path("natural_mortality", {2025: [0.1, 0.2]}), "expected 8 ages"),
        (lambda: Path("natural_mortality", {2025: -0.1}), "at least 0"),
        (lambda: Path("natural_mortality", {2025: 0}), "in 2025.*plus group needs mortality"),
        (lambda: Scale("maturity", {2030: 1.5}), "in 2030.*maturity"),
        (lambda: Scale("retained_share", 0.5), "has no retained_share"),
        (lambda: Scale("weight", 2, fleets="all"), "differ by fleet"),
        (lambda: Scale("weight", 2, groups="male"), "male"),
        (lambda: Scale("weight", {2025: 2}, ramp=True), "two years"),
        (lambda: Scale("weight", jp.by_member([1, 2])), "need an Ensemble"),
        (lambda: Noise("weight", cv=0.1, upper=1), "above its bound"),
        (lambda: Noise("weight", cv=0.1, by="fleet"), "does not differ by fleet"),
        (lambda: Noise("weight", cv=0.1, each="season"), "each"),
        (lambda: Noise("spawn_time", cv=0.1), "needs a bound"),
        (lambda: h.ConstantF(0.1), "expected a biology"),
    ],
)
def test_bad_changes_are_refused(change, message):
    with pytest.raises(jp.InputError, match=message):
        vary(simple(), change())


def test_noise_needs_a_key():
    with pytest.raises(jp.InputError, match="pass key"):
        jp.project(vary(simple(), Noise("weight", cv=0.1)), h.ConstantF(0), RECRUITS, years=1)
