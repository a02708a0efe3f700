"""Ratios and events under a sloped rule, against a plain loop."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxproj as jp
from jaxproj import harvest
from jaxproj.analysis import strategy
from jaxproj.risk import Above, AllOf, AnyOf, Below, Green, NoneOf, References
from tests.differences import assert_gradient
from tests.stocks import simple

FLEETS = np.array([[0.1, 0.5, 0.6, 0.3, 0.1, 0, 0, 0], [0, 0, 0.1, 0.3, 0.6, 0.8, 0.8, 0.8]])
STOCK = simple(spawn_time=None, selectivity=FLEETS, fleets=["young", "old"], fleet_share=1.0, past_ssb=[1100.0])
M, WEIGHT, OUTPUT = 0.25, np.ravel(STOCK.weight), np.ravel(STOCK.weight * STOCK.maturity)
H, R0, S0, TOP, TRIGGER, YEARS = 0.7, 1000.0, 3000.0, 0.29, 1250.0, 8
CURVE = jp.recruitment.BevertonHolt(H, r0=R0, ssb0=S0)
RECRUITS, RULE = jp.recruitment.StockRecruit(CURVE, sigma=0.6), harvest.Sloped(TOP, trigger=TRIGGER)
DRAWS = {"years": YEARS, "replicates": 40, "key": jax.random.key(0)}
RATIOS = ["spr", "sb_sb0", "sb_sbmsy", "sb_sbf0", "f_fmsy", "f_fspr40", "f_fspr27.5"]


def curve(ssb):
    return 4 * H * R0 * ssb / (S0 * (1 - H) + (5 * H - 1) * ssb)


def steady(f):
    """Numbers per recruit, and the recruits that sustain them."""
    survival = np.exp(-M - f)
    numbers = np.append(1, np.cumprod(survival[:-1]))
    numbers[-1] /= 1 - survival[-1]
    per_recruit = numbers @ OUTPUT
    return numbers, (4 * H * R0 * per_recruit - S0 * (1 - H)) / ((5 * H - 1) * per_recruit)


def spr(f):
    return steady(f)[0] @ OUTPUT / (steady(0 * f)[0] @ OUTPUT)


def catch(numbers, f, of):
    return np.sum(numbers * WEIGHT * of / (M + f) * (1 - np.exp(-M - f)))


def level_at_msy(f):
    def slope(level):  # by a complex step
        numbers, recruits = steady(tried := (level + 1e-30j) * f)
        return (recruits * catch(numbers, tried, tried)).imag * 1e30

    return optimize.brentq(slope, 0, 2 / f.max(), xtol=1e-14)


def older(numbers, f, recruits):
    survivors = numbers * np.exp(-M - f)
    return np.r_[recruits, survivors[:-2], survivors[-2:].sum()]


def plain_loop(recruits, young_catch=None):
    """One replicate, given its recruits. With `young_catch`, that fleet takes it whatever the rule says."""
    pattern = FLEETS.sum(axis=0)
    numbers, twin, rows = np.ravel(STOCK.numbers), np.multiply(*steady(0 * pattern)), []
    sb0, sb_msy = (np.multiply(*steady(level * pattern)) @ OUTPUT for level in (0, level_at_msy(pattern)))
    twin[0] = recruits[0] * curve(sb0) / curve(1100.0)
    for following in [*recruits[1:], 0]:
        ssb, unfished = numbers @ OUTPUT, twin @ OUTPUT
        young, old = TOP * np.clip((ssb / TRIGGER - 0.05) / 0.95, 0, 1) * FLEETS
        if young_catch:
            excess = lambda x, n=numbers, old=old: catch(n, x * FLEETS[0] + old, x * FLEETS[0]) - young_catch  # noqa: E731
            young = optimize.brentq(excess, 0, 8, xtol=1e-14) * FLEETS[0]
        f = young + old
        f_spr = [optimize.brentq(lambda x, f=f, t=t: spr(x * f) - t, 0, 99, xtol=1e-14) for t in (0.4, 0.275)]
        biomass_ratios = ssb / np.array([sb0, sb_msy, unfished])
        rows.append([spr(f), *biomass_ratios, *1 / np.array([level_at_msy(f), *f_spr]), catch(numbers, f, young)])
        numbers, twin = older(numbers, f, following), older(twin, 0, following * curve(unfished) / curve(ssb))
    return np.transpose(rows)


@functools.cache
def references():
    return References.of(STOCK, CURVE)


@functools.cache
def projected(young_catch=None):
    catches = [harvest.FixedCatches(harvest.Catch(young_catch, fleets=["young"]))] if young_catch else []
    save = [*RATIOS, "catch: young"]
    return jp.project(STOCK, harvest.Chain(RULE, *catches), RECRUITS, save=save, references=references(), **DRAWS)


@pytest.mark.slow
@pytest.mark.parametrize("young_catch", [None, pytest.param(60.0, marks=pytest.mark.slow)])
def test_every_ratio_agrees_with_a_plain_loop(young_catch):
    run = projected(young_catch)
    assert not run.status.any() and np.ptp(run["f_fmsy"][:6]) > 0.05
    for replicate in range(6):
        expected = plain_loop(np.asarray(run.recruits[replicate]), young_catch)
        assert_allclose([run[name][replicate] for name in (*RATIOS, "catch: young")], expected, rtol=1e-9)
    assert set(RATIOS) < set(run.summary()["quantity"])


@pytest.mark.slow
def test_events_count_what_they_say():
    run = projected()
    sb, f = np.asarray(run["sb_sbmsy"]), np.asarray(run["f_fmsy"])
    low, high = Below(0.9, quantity="sb_sbmsy"), Above(1.0, quantity="f_fmsy")
    green = (sb >= 1) & (f <= 1)
    cases = [
        (Above(0.85, quantity="sb_sbmsy", years=(2023, 2027), when=1.0), (sb[:, 3:] > 0.85).all(axis=1)),
        (Above(1.0, quantity="f_fmsy", years=(2021, 2027), when="median"), np.median(f[:, 1:], axis=1) > 1),
        (AllOf(low, Above(0.8, quantity="f_fmsy"), years=(2025, 2027)), ((sb < 0.9) & (f > 0.8))[:, 5:].any(axis=1)),
        (AnyOf(low, high, when="mean_yearly"), (sb < 0.9) | (f > 1)),
        (
            NoneOf(Below(0.9, quantity="sb_sbmsy", years=2024), Above(1.0, quantity="f_fmsy", years=(2026, 2027))),
            (sb[:, 4] >= 0.9) & (f[:, 6:] <= 1).all(axis=1),
        ),
        (Green(when="mean_yearly"), green),
    ]
    expected = [happened.mean() for _, happened in cases]
    assert min(expected) > 0 and max(expected) < 1
    assert_allclose([jp.risk.probability(run, event).value for event, _ in cases], expected)
    assert_allclose(jp.risk.probability_by_year(run, Green(years=2022)), green.mean(axis=0))


@pytest.mark.slow
def test_the_smoothed_probability_of_every_ratio_has_the_right_derivatives():
    medians = {name: float(np.median(projected()[name][:, -1])) for name in RATIOS}
    events = [Below(level, quantity=name, years=2027) for name, level in medians.items()] + [Green(when="mean_yearly")]

    def weighted(inputs):
        """Each probability has its own weight, so that no two errors cancel."""
        rule, mortality, curve = inputs
        stock, model = STOCK.replace(natural_mortality=mortality), jp.recruitment.StockRecruit(curve, sigma=0.6)
        run = jp.project(stock, rule, model, save=RATIOS, references=References.of(stock, curve), **DRAWS)
        return sum(1.7**i * jp.risk.probability(run, event, bandwidth=0.05).smoothed for i, event in enumerate(events))

    gradient = assert_gradient(weighted, (RULE, np.array(M), CURVE))
    assert all(jax.tree.leaves(gradient))


@pytest.mark.slow
def test_the_analyses_take_ratios():
    options, overfishing = DRAWS | {"references": references()}, Above(1.0, quantity="f_fmsy")
    f_msy = level_at_msy(FLEETS.sum(axis=0))
    found = jp.risk.f_ssb(STOCK, RECRUITS, overfishing, probability=0.5, **options)
    assert_allclose(found.value, f_msy, rtol=1e-8)
    levels = f_msy * np.array([0.99, 1, 1.01])  # at the reference point itself there is no overfishing
    assert jp.risk.profile(STOCK, RECRUITS, overfishing, levels=levels, **options).probability.tolist() == [0, 0, 1]

    rebuilt = jp.risk.rebuild(STOCK, RECRUITS, target=1, quantity="sb_sbmsy", year=2027, probability=0.5, **options)
    run = jp.project(STOCK, harvest.ConstantF(rebuilt.value), RECRUITS, save="sb_sbmsy", **options)
    assert abs(np.mean(run["sb_sbmsy"][:, -1] >= 1) - 0.5) <= 2 / 40

    events, controls = {"green": Green(years=2027)}, {"f": [0.1, TOP], "trigger": [TRIGGER, 1500, 2000]}
    table = jp.risk.matrix(STOCK, RECRUITS, events, rule=RULE, controls=controls, **options)
    run, row = jax.device_get(projected()), table.set_index(["f", "trigger"]).loc[(TOP, TRIGGER)]
    variation = np.abs(np.diff(run.catch)).mean(axis=1) / run.catch.mean(axis=1)
    green = (run["sb_sbmsy"][:, -1] >= 1) & (run["f_fmsy"][:, -1] <= 1)
    assert len(table) == 6
    assert_allclose(row, [run.catch.mean(), variation.mean(), run.ssb[:, -1].mean(), green.mean(), 0], rtol=1e-9)
    with pytest.warns(jp.errors.InputWarning, match="trigger: has no effect"):
        jp.risk.matrix(STOCK, RECRUITS, events, rule=RULE, controls=controls | {"trigger": [1, 2, 3]}, **options)


@pytest.mark.slow
def test_a_matrix_gives_each_year_and_any_window_however_its_replicates_are_batched(monkeypatch):
    run, controls = jax.device_get(projected()), {"f": [0.1, TOP]}
    level, years = float(np.median(run.ssb)), run.ssb.shape[1]
    low, green = run.ssb < level, (run["sb_sbmsy"] >= 1) & (run["f_fmsy"] <= 1)
    events = {when: jp.risk.Below(level, when=when) for when in ("once", "mean_yearly", "max_yearly")}
    monkeypatch.setattr(strategy, "_YEARS_AT_ONCE", 25 * years)  # 25 replicates, and then the other 15

    table = jp.risk.matrix(STOCK, RECRUITS, events, rule=RULE, controls=controls, **DRAWS)
    assert_allclose(table.iloc[1][list(events)], [low.any(axis=1).mean(), low.mean(), low.mean(axis=0).max()])

    events, options = {"low": events["once"], "green": Green(years=2027)}, DRAWS | {"references": references()}
    table = jp.risk.matrix(STOCK, RECRUITS, events, rule=RULE, controls=controls, by_year=True, **options)
    assert list(table) == ["f", "year", "ssb", "catch", "low", "green", "unconverged"]
    assert table["f"].tolist() == [0.1] * years + [TOP] * years
    expected = [run.years, *(x.mean(axis=0) for x in (run.ssb, run.catch, low, green))]
    assert_allclose(table.iloc[years:, 1:-1].T, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Below(1, quantity="sb_sbmys"), "did you mean 'sb_sbmsy'"),
        (lambda: Below(40, quantity="spr"), "threshold"),
        (lambda: AllOf(Below(1, when="max_yearly")), "whole combination"),
        (lambda: AnyOf(), "expected an event"),
        (lambda: jp.project(STOCK, RULE, RECRUITS, save="sb_sbf0", **DRAWS), "risk.references"),
        (lambda: jp.project(STOCK, RULE, RECRUITS, save="catch: yuong", **DRAWS), "did you mean 'young'"),
        (lambda: jp.risk.probability(projected(), Above(1, quantity="f_fspr30")), r"save=\['f_fspr30'\]"),
        (lambda: References.of(simple(weight=np.arange(1, 9) ** 0.01), 100.0), "MSY was not found"),
    ],
)
def test_what_cannot_be_measured_is_refused(call, message):
    with pytest.raises(jp.errors.JaxprojError, match=message):
        call()
