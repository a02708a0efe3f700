"""A projection that carries on from the end of another equals one that never stopped."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxproj as jp
from jaxproj import harvest as h
from jaxproj import recruitment as r
from tests.stocks import random_stock, simple

KEY = jax.random.key(3)
CURVE = r.BevertonHolt(0.7, r0=1000, ssb0=3000)
RECRUITS = r.StockRecruit(CURVE, sigma=0.6, rho=0.5)
SERIES = ("ssb", "biomass", "catch", "f", "recruits")
ADVICE = h.Chain(h.ObservationError(h.Sloped(0.5, trigger=1500), sigma=0.3, rho=0.6), h.ChangeLimit(0.2))


def assert_six_and_four_equal_ten(stock, rule, model=RECRUITS, **options):
    whole = jp.project(stock, rule, model, years=10, replicates=3, key=KEY, **options)
    first = jp.project(stock, rule, model, years=6, replicates=3, key=KEY, **options)
    rest = jp.project(stock, rule, model, years=4, start=first.end, **options)
    assert rest.years.tolist() == whole.years[6:].tolist()
    assert np.ptp(np.asarray(rest.ssb)[..., -1]) > 0
    for name in (*SERIES, *whole.saved):
        np.testing.assert_allclose(rest[name], whole[name][..., 6:], rtol=1e-9, err_msg=name)
    np.testing.assert_array_equal(rest.status, whole.status[..., 6:])
    np.testing.assert_allclose(rest.end.numbers, whole.end.numbers, rtol=1e-9)


@pytest.mark.quick
def test_autocorrelated_recruits_and_a_schedule_carry_on():
    assert_six_and_four_equal_ten(simple(), h.ConstantF({2020: 0.2, 2022: 0.3, 2028: 0.5}))


@pytest.mark.slow
@pytest.mark.parametrize(
    "rule",
    [
        h.Cycle(ADVICE, every=4, lag=2),
        h.Cycle(h.Chain(h.ConstantF(0.4), h.Multiplier(0.5, fleets=["f0"])), every=4, hold="f"),
        h.Chain(h.IndexTrend(previous_catch=300, sigma=0.2, lag=1), h.ImplementationError(0.1)),
        h.Chain(h.ConstantF(0.6), h.CatchLimits(h.Catch(150, fleets="f1"), reset_season=1, caught=[20])),
    ],
    ids=["cycle", "held pattern", "index", "limits"],
)
def test_a_rule_keeps_its_memory(rule):
    assert_six_and_four_equal_ten(random_stock(0, recruit_lag=2), rule)


@pytest.mark.slow
def test_members_mixtures_changing_biology_and_ratios_carry_on():
    changes = (
        jp.biology.Noise("weight", cv=0.1),
        jp.biology.Scale("natural_mortality", {2020: 1, 2028: 1.4}, ramp=True),
    )
    stock = jp.biology.vary(jp.Ensemble([simple(past_ssb=900), simple(past_ssb=800, natural_mortality=0.3)]), *changes)
    model = r.Mixture([RECRUITS, r.Resample([300, 900])], probabilities=[0.5, 0.5])
    references = jp.risk.References.of(stock, CURVE, ["sb_sb0", "sb_sbf0"])
    assert_six_and_four_equal_ten(stock, h.ConstantF(0.3), model, save=["sb_sb0", "sb_sbf0"], references=references)


@pytest.mark.slow
def test_depletion_in_regions_carries_on():
    source = jp.read(jp.example_path("tuna-grid") / "grid" / "h0.65_fast_mlow")
    save = ["sb_sbf0", "sb_sbf0_recent: region 2"]
    options = {"save": save, "references": jp.risk.references(source, save)}
    assert_six_and_four_equal_ten(source.stock(), h.ConstantF(1.0), r.StockRecruit(source.curve, sigma=0.3), **options)


def test_it_sits_in_a_scan_and_has_the_gradient_of_the_whole():
    def year_by_year(f):
        def year(end, _):
            run = jp.project(simple(), h.ConstantF(f), RECRUITS, years=1, start=end)
            return run.end, run.ssb[:, 0]

        first = jp.project(simple(), h.ConstantF(f), RECRUITS, years=1, replicates=3, key=KEY)
        return jax.lax.scan(year, first.end, length=4)[1].sum()

    def at_once(f):
        return jp.project(simple(), h.ConstantF(f), RECRUITS, years=5, replicates=3, key=KEY).ssb[:, 1:].sum()

    np.testing.assert_allclose(*(jax.jit(jax.value_and_grad(total))(0.3) for total in (year_by_year, at_once)))


def test_a_python_loop_traces_one_year_for_all():
    traced = []

    class Quota(h.Rule):
        catch: jax.Array

        def step(self, state, year, plan):
            traced.append(True)
            return year.take(self.catch, plan), state

    end, counts = jp.project(simple(), h.ConstantF(0.2), RECRUITS, years=1, replicates=3, key=KEY).end, []
    for catch in (200.0, 250.0, 300.0):
        run = jp.project(simple(), Quota(jnp.asarray(catch)), RECRUITS, years=1, start=end)
        np.testing.assert_allclose(run.catch, catch)
        end, counts = run.end, [*counts, len(traced)]
    assert run.years.tolist() == [2023] and counts[0] == counts[-1]


@pytest.mark.slow
def test_a_rule_with_a_memory_can_begin_after_one_with_none():
    procedure = h.Cycle(h.Sloped(0.5, trigger=1500), every=3)
    whole = jp.project(simple(), h.Schedule({2020: h.ConstantF(0.2), 2022: procedure}), RECRUITS, years=7, key=KEY)
    run = jp.project(simple(), h.ConstantF(0.2), RECRUITS, years=2, key=KEY)
    run = jp.project(simple(), procedure, RECRUITS, years=2, start=run.end)
    np.testing.assert_allclose(
        jp.project(simple(), procedure, RECRUITS, years=3, start=run.end).catch, whole.catch[:, 4:]
    )
    with pytest.raises(jp.InputError, match=r"another kind of rule.*end.replace\(rule=None\)"):
        jp.project(simple(), h.ChangeLimit(0.1), RECRUITS, years=1, start=run.end)
    afresh = jp.project(
        simple(), h.ChangeLimit(0.1, previous_catch=50), RECRUITS, years=1, start=run.end.replace(rule=None)
    )
    np.testing.assert_allclose(afresh.catch, 55)


def test_some_replicates_carry_on_with_their_own_draws_and_one_can_start_many(tmp_path):
    rule = h.ConstantF(0.3)
    first = jp.project(simple(), rule, RECRUITS, years=2, replicates=3, key=KEY)
    jp.save(first, tmp_path / "run.zip")
    whole = jp.project(simple(), rule, RECRUITS, years=2, start=jp.load(tmp_path / "run.zip").end)
    last = jax.tree.map(lambda x: x[2:], first.end)
    np.testing.assert_allclose(jp.project(simple(), rule, RECRUITS, years=2, start=last).recruits, whole.recruits[2:])
    many = jp.project(simple(), rule, RECRUITS, years=2, start=last, replicates=3)
    np.testing.assert_allclose(many.recruits[2], whole.recruits[2])
    assert len(np.unique(many.recruits[:, 0])) == 3
    halved = jp.project(simple(), rule, r.Constant(0), years=1, start=first.end.replace(numbers=first.end.numbers / 2))
    np.testing.assert_allclose(halved.biomass[:, 0], first.end.numbers[:, 0] @ simple().weight[0, 0] / 2)


def test_a_start_that_does_not_fit_is_refused():
    rule = h.ConstantF(0.3)
    run = jp.project(simple(), rule, RECRUITS, years=2, replicates=3, key=KEY)

    class Tabled(r.Constant):
        def draw_years(self, key, replicate, years):
            return jnp.arange(years)

    wrong = {
        "the `end` of a projection": {"start": run},
        "first year is 2020, not 2022": {"stock": simple(first_year=2022)},
        "2 group": {"stock": random_stock(0)},
        "has 3 replicates": {"replicates": 2},
        "lag is 2": {"stock": simple(recruit_lag=2)},
        "its own draw_years": {"recruitment": Tabled(100)},
        "did not measure it": {"save": "sb_sbf0", "references": jp.risk.References.of(simple(), 100, ["sb_sbf0"])},
    }
    for message, change in wrong.items():
        with pytest.raises(jp.InputError, match=message):
            jp.project(
                **{"stock": simple(), "rule": rule, "recruitment": RECRUITS, "years": 2, "start": run.end} | change
            )


def test_survivors_fed_back_as_a_stock_are_warned_of():
    run = jp.project(simple(), h.ConstantF(0.3), RECRUITS, years=2, replicates=3, key=KEY)
    with pytest.warns(jp.InputWarning, match="start=run.end"):
        jp.project(simple(numbers=run.end.numbers[0]), h.ConstantF(0.3), RECRUITS, years=2, replicates=3, key=KEY)


def test_a_combination_with_its_own_draws_uses_them_and_cannot_resume():
    class Doubled(r.HockeyStickCut):
        def draw_years(self, key, replicate, years):
            return (2 * super().draw_years(key, replicate, years)[0],)

    inputs = simple(includes_recruits=False), h.ConstantF(0), Doubled(r.Constant(100), threshold=1e-6)
    run = jp.project(inputs[0].replace(past_ssb=1), *inputs[1:], years=2)
    np.testing.assert_allclose(run.recruits, 200)
    with pytest.raises(jp.InputError, match="its own draw_years"):
        jp.project(inputs[0].replace(past_ssb=1), *inputs[1:], years=2, start=run.end)


@pytest.mark.parametrize("replicates", [range(0), range(0, 6, 2), range(-1, 2)])
def test_the_replicates_of_a_start_are_checked_as_any_others(replicates):
    inputs = simple(), h.ConstantF(0), r.Constant(1)
    with pytest.raises(jp.InputError, match="a run of numbers from 0 up"):
        jp.project(*inputs, years=1, start=jp.project(*inputs, years=1).end, replicates=replicates)
