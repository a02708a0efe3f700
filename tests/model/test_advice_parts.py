"""The rules and measures behind the advice tables, against plain loops."""

import jax
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxproj as jp
from jaxproj import harvest as h
from tests import plain_loop
from tests.stocks import random_stock, simple

RECRUITS = jp.recruitment.Constant(900)
STOCKS = {"annual": simple(), "seasons and fleets": random_stock(0)}
each_stock = pytest.mark.parametrize("stock", STOCKS.values(), ids=STOCKS)


def plain(stock, choose_f, years=3):
    return plain_loop.project(stock, choose_f, lambda _: 900, years)


@each_stock
def test_the_catch_at_another_rule_is_of_the_stock_that_the_real_fishing_left(stock):
    references = jp.risk.References(
        rules={"ofl": h.Sloped(0.5, trigger=9000), "abc": h.ConstantF({2020: 0.3, 2022: 0.1})}
    )
    run = jp.project(
        stock, h.ConstantF(0.05), RECRUITS, years=3, save=["catch at: ofl", "catch at: abc"], references=references
    )
    asked = []

    def choose_f(year, live):
        asked.append([live(plain_loop.sloped_f(live, 0.5, 9000))[1], live(0.3 if year < 2 else 0.1)[1]])
        return 0.05

    np.testing.assert_allclose(run.ssb[0], plain(stock, choose_f)["ssb"], rtol=1e-9)
    np.testing.assert_allclose(np.c_[run["catch at: ofl"][0], run["catch at: abc"][0]], asked, rtol=1e-9)


@pytest.mark.parametrize(
    ("rules", "problem"),
    [
        (None, "needs risk.References"),
        ({"abc": h.ConstantF(1)}, "unknown rule"),
        ({"ofl": h.ChangeLimit(0.1)}, "carries"),
    ],
)
def test_a_rule_that_is_missing_or_has_a_memory_cannot_be_asked(rules, problem):
    with pytest.raises(jp.InputError, match=problem):
        jp.project(
            simple(),
            h.ConstantF(0.1),
            RECRUITS,
            years=2,
            save="catch at: ofl",
            references=jp.risk.References(rules=rules),
        )


def test_biomass_from_an_age_leaves_out_the_younger_fish():
    stock = simple()
    run = jp.project(stock, h.ConstantF(0.2), RECRUITS, years=1, save=["biomass1+", "biomass3+"])
    by_age = np.ravel(stock.numbers * stock.weight)
    np.testing.assert_allclose([run["biomass1+"][0, 0], run["biomass3+"][0, 0]], [by_age.sum(), by_age[2:].sum()])
    with pytest.raises(jp.InputError, match="no range within 1 to 8"):
        jp.project(stock, h.ConstantF(0.2), RECRUITS, years=1, save="biomass9+")


def test_a_change_is_over_last_year_and_starts_from_the_history():
    rule, references = (
        h.FixedCatch({2020: 100, 2021: 85, 2022: 0, 2023: 50}),
        jp.risk.References(last_year={"catch": 80}),
    )
    run = jp.project(simple(), rule, RECRUITS, years=4, save="change: catch", references=references)
    np.testing.assert_allclose(run["change: catch"][0], [1.25, 0.85, 0, 1], atol=1e-9)
    with pytest.raises(jp.InputError, match="before the first year"):
        jp.project(simple(), rule, RECRUITS, years=4, save="change: ssb", references=references)

    source = jp.read(jp.example_path("plaice"), fbar=(2, 6))
    references = jp.risk.references(source, ["change: ssb"])
    run = jp.project(source.stock(), h.ConstantF(0), RECRUITS, years=1, save="change: ssb", references=references)
    assert run["change: ssb"][0, 0] == pytest.approx(run.ssb[0, 0] / source.history.loc[run.years[0] - 1, "ssb"])


@each_stock
@pytest.mark.parametrize("trigger", [100, 4000, 12000, 1e6])
def test_the_forty_ten_rule_on_catch_takes_its_share_of_the_catch(stock, trigger):
    def choose_f(_, live):
        def share(ssb):
            return np.clip(trigger / ssb * (ssb - trigger / 4) / (0.75 * trigger), 0, 1)

        return brentq(lambda f: live(f)[1] - share(live(f)[0]) * live(0.4)[1], 0, 0.4, xtol=1e-14)

    run = jp.project(stock, h.FortyTen(0.4, trigger=trigger, on="catch"), RECRUITS, years=3)
    np.testing.assert_allclose(run.catch[0], plain(stock, choose_f)["catch"], rtol=1e-9, atol=1e-9)
    assert not run.status.any()


@each_stock
def test_a_rule_is_capped_by_another_only_where_that_takes_less(stock):
    asked = [10.0, 1e4, 20.0]
    rule = h.Chain(h.FixedCatch(dict(enumerate(asked, 2020))), h.CapBy(h.ConstantF(0.2)))
    run = jp.project(stock, rule, RECRUITS, years=3)
    expected = plain(stock, lambda year, live: plain_loop.f_for_catch(live, min(asked[year], live(0.2)[1])))
    np.testing.assert_allclose(run.catch[0], expected["catch"], rtol=1e-9)
    assert run.f[0, 1] == pytest.approx(0.2)


@each_stock
def test_a_target_for_next_years_ssb_is_met_or_the_fishery_closes(stock):
    unfished, fished = (plain(stock, lambda year, _, f=f: [0.1, f, 0.3][year])["ssb"][2] for f in (0.0, 0.25))

    def project(target):
        rule = h.Schedule({2020: h.ConstantF(0.1), 2021: h.SsbTarget(target, next_f=0.3), 2022: h.ConstantF(0.3)})
        return jp.project(stock, rule, RECRUITS, years=3)

    met, closed = project(fished), project(1.01 * unfished)
    np.testing.assert_allclose([met.f[0, 1], met.ssb[0, 2]], [0.25, fished], rtol=1e-8)
    assert closed.f[0, 1] == 0 and not closed.status.any() and not met.status.any()


def test_a_target_for_ssb_has_the_derivative_of_finite_differences():
    def catch(target):
        return jp.project(simple(), h.SsbTarget(target), RECRUITS, years=2).catch.sum()

    np.testing.assert_allclose(jax.grad(catch)(800.0), (catch(800.01) - catch(799.99)) / 0.02, rtol=1e-6)


def test_one_members_catches_are_taken_by_every_member():
    stock = random_stock(0)
    members = jp.Ensemble([stock, stock.replace(numbers=2 * stock.numbers)], names=["low", "high"], weights=[3, 1])
    run = jp.project(members, h.ConstantF(0.1), RECRUITS, years=3, save="catch_by_fleet")
    low, high = run["catch_by_fleet"]
    for member, expected in {"low": low, None: 0.75 * low + 0.25 * high}.items():
        again = jp.project(members, h.catches_of(run, members, member=member), RECRUITS, years=3, save="catch_by_fleet")
        np.testing.assert_allclose(again["catch_by_fleet"], [expected, expected], rtol=1e-8)
    np.testing.assert_array_equal(run.of_member(1).summary().query("quantity == 'ssb'")["mean"], run.ssb[1, 0])
    with pytest.raises(jp.InputError, match="unknown member"):
        h.catches_of(run, members, member="base")


def test_catches_for_every_fleet_replace_an_earlier_whole_catch():
    by_fleet = h.FixedCatches(h.Catch(30, fleets=["f0"]), h.Catch(50, fleets=["f1", "f2"]))
    run = jp.project(random_stock(0), h.Chain(h.FixedCatch(200), by_fleet), RECRUITS, years=2)
    np.testing.assert_allclose(run.catch, 80, rtol=1e-9)
    assert not run.status.any()


@pytest.mark.parametrize("plus_group", ["true", "first"])
def test_the_generation_time_is_the_mean_age_of_unfished_spawners(plus_group):
    stock, ages = simple(), np.arange(1, 400)
    output = np.exp(-0.25 * ages) * np.ravel(stock.maturity * stock.spawning_weight)[np.minimum(ages, 8) - 1]
    expected = np.average(ages if plus_group == "true" else np.minimum(ages, 8), weights=output)
    assert jp.reference.generation_time(stock, plus_group=plus_group) == pytest.approx(expected, rel=1e-12)
    both = jp.reference.generation_time(jp.Ensemble([stock, simple(natural_mortality=0.5)]), plus_group=plus_group)
    assert both[0] == pytest.approx(expected) and both[1] < expected
