"""An assessment's own years, against what it prints and against plain loops."""

import functools
import shutil

import jax
import numpy as np
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj.assessment.assessments import members_of
from tests.differences import assert_gradient
from tests.formats.test_ss3_reference import WITH_DYNAMIC_BZERO

read = functools.cache(jp.read)
BLUEFIN, TUNA = jp.example_path("bluefin") / "Report.sso.gz", jp.example_path("tuna-grid") / "grid" / "h0.65_fast_mlow"


def assert_matches_history(source, rtol=1e-3, **options):
    run = source.rerun(**options)
    assert run.years.tolist() == source.history.index.tolist() and not run.status.any()
    np.testing.assert_allclose(run.ssb[0], source.history["ssb"], rtol=rtol)
    return run


@pytest.mark.parametrize("path", [BLUEFIN, pytest.param(TUNA, marks=pytest.mark.slow)], ids=["ss3", "mfcl"])
def test_a_rerun_ends_where_the_assessments_stock_starts(path):
    source = read(path)
    run = assert_matches_history(source)
    np.testing.assert_allclose(run.catch[0], source.history["catch"], rtol=3e-3)
    first, last = source.recent_f_years
    np.testing.assert_allclose(run.f[0, (run.years >= first) & (run.years <= last)].mean(), 1, rtol=0.05)
    inputs = source.stock(), jp.harvest.ConstantF(1.0), jp.recruitment.StockRecruit(source.curve, sigma=0.5)
    options = {"years": 3, "replicates": 2, "key": jax.random.key(0)}
    onward, usual = jp.project(*inputs, start=run.end, **options), jp.project(*inputs, **options)
    assert onward.years.tolist() == usual.years.tolist()
    np.testing.assert_allclose([onward.ssb, onward.recruits], [usual.ssb, usual.recruits], rtol=1e-3)


def test_at_the_same_f_a_stock_scales_with_r0():
    source = read(BLUEFIN)
    run, doubled = source.rerun(), source.rerun(r0=2 * source.curve.r0)
    np.testing.assert_allclose([doubled.ssb, doubled.catch], [2 * run.ssb, 2 * run.catch], rtol=1e-4)


@pytest.mark.slow
def test_held_catches_are_taken_or_flagged():
    source = read(BLUEFIN)
    larger, smaller = (source.rerun(hold="catch", r0=by * source.curve.r0, save="catch_by_fleet") for by in (2, 0.2))
    np.testing.assert_allclose(larger["catch_by_fleet"][0], source.catch_by_fleet, rtol=1e-8)
    assert not larger.status.any() and (larger.f < source.rerun().f).all()
    is_short = np.asarray(smaller.catch[0]) < 0.999 * source.history["catch"]
    assert is_short.any() and np.isfinite(smaller.ssb).all()
    assert np.asarray(smaller.shortfall[0])[is_short].all()


@pytest.mark.slow
def test_other_parameters_give_what_a_plain_loop_does(reference):
    source, m, steepness = read(reference / "ss3" / "simple_small"), 0.15, 0.5
    stock, base = source.stock(), source.rerun(save="numbers")
    old_m = np.asarray(stock.natural_mortality)[0]
    new_m, output = old_m * m / old_m[0, -1], np.asarray(stock.maturity * stock.spawning_weight)

    def unfished(m):
        numbers = 0.5 * np.exp(-np.cumsum(m, axis=1) + m)
        return numbers / np.where(np.arange(m.shape[1]) == m.shape[1] - 1, 1 - np.exp(-m), 1)

    def curve(ssb, h, ssb0):
        return 4 * h * (ssb + 0.1) / (ssb0 * (1 - h) + (5 * h - 1) * (ssb + 0.1))

    ssb0 = source.curve.ssb0 * np.sum(unfished(new_m)[0] * output[0]) / np.sum(unfished(old_m)[0] * output[0])
    numbers, expected = np.asarray(base["numbers"][0, 0, 0]) * unfished(new_m) / unfished(old_m), []
    for year, past in source.history.iterrows():
        expected.append(numbers[0, 1:] @ output[0, 1:])
        gain = curve(expected[-1], steepness, ssb0) / curve(past.ssb, source.curve.steepness, source.curve.ssb0)
        numbers[:, 0] = past.recruits * gain / 2
        alive = numbers * np.exp(-new_m - source.f_at_age[year][0].sum(axis=0))
        numbers = np.roll(alive, 1, axis=1)
        numbers[:, -1] += alive[:, -1]
    np.testing.assert_allclose(source.rerun(m=m, steepness=steepness).ssb[0], expected, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("path", "hold"), [(BLUEFIN, "f"), (BLUEFIN, "catch"), (TUNA, "f")])
def test_derivatives_match_finite_differences(path, hold):
    source = read(path)
    parameters = {"m": 0.25, "steepness": 0.8, "r0": 2 * float(source.curve.r0)}
    assert_gradient(lambda parameters: source.rerun(hold=hold, **parameters).ssb[0, -1], parameters)


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        (BLUEFIN, {"hold": "effort"}, "hold"),
        (BLUEFIN, {"sigma": 0.3}, "own deviations"),
        (BLUEFIN, {"m": jp.by_member([0.2, 0.3])}, "jax.vmap"),
        (jp.example_path("groundfish"), {}, "first year's numbers at age"),
    ],
)
def test_what_cannot_be_rerun_is_refused(path, options, message):
    with pytest.raises(jp.InputError, match=message):
        read(path).rerun(**options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxproj.errors.InputWarning")
@pytest.mark.parametrize("model", [*WITH_DYNAMIC_BZERO, "two_morph_seas_areas"])
def test_every_stock_synthesis_report(reference, model):
    for member in members_of(jp.read(reference / "ss3" / model)).members:
        assert_matches_history(member)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxproj.errors.InputWarning")
@pytest.mark.parametrize("name", ["alb2024", "swo2021", "yft2020-grid", "yft2023", "../mfcl_marlin"])
def test_every_multifan_cl_run(reference, name, tmp_path):
    for folder in (reference / "mfcl" / name, reference / "mfcl" / "_regional" / name.removeprefix("../")):
        for file in (path for path in folder.rglob("*") if path.is_file()):
            (copy := tmp_path / file.relative_to(folder)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
    for member in members_of(jp.read(tmp_path)).members:
        assert_matches_history(member)


@pytest.mark.slow
@pytest.mark.parametrize(("state", "m"), [("low", 0.05), ("high", 0.09)])
def test_another_m_gives_the_unfished_ssb_per_recruit_of_that_state_of_nature(reference, state, m):
    base, other = (read(reference / f"ss3/_uncertainty/china_decision/Report_{x}.sso.gz") for x in ("base", state))
    _, curve = jp.with_parameters(base.stock(), base.curve, m=m)
    print(state, curve.ssb0 / curve.r0, other.curve.ssb0 / other.curve.r0, base.curve.ssb0 / base.curve.r0)
    np.testing.assert_allclose(curve.ssb0 / curve.r0, other.curve.ssb0 / other.curve.r0, rtol=0.1)
    # What is left is the refitted growth: with that state's own spawning output, the two agree.
    output = other.stock().maturity * other.stock().spawning_weight
    regrown, _ = jp.with_parameters(base.stock().replace(maturity=1, spawning_weight=output), m=m)
    np.testing.assert_allclose(jp.reference.equilibrium(regrown, 0).ssb, other.curve.ssb0 / other.curve.r0, rtol=1e-4)


def test_plain_tables_are_rerun_from_their_first_numbers(tmp_path):
    numbers, f, rows = np.array([100.0, 60, 90]), np.array([0.1, 0.3, 0.3]), []
    for year, recruits in zip(range(2001, 2006), [80, 150, 40, 110, 95], strict=True):
        rows.append([year, *numbers])
        alive = numbers * np.exp(-0.2 - f)
        numbers = np.array([recruits, alive[0], alive[1] + alive[2]])
    pd.DataFrame(rows, columns=["year", 1, 2, 3]).to_csv(tmp_path / "numbers.csv", index=False)
    pd.DataFrame([[y, *f] for y in range(2001, 2005)], columns=["year", 1, 2, 3]).to_csv(
        tmp_path / "f.csv", index=False
    )
    (tmp_path / "biology.csv").write_text("age,natural_mortality,weight,maturity\n1,0.2,1,0\n2,0.2,2,1\n3,0.2,3,1\n")
    source = jp.read(tmp_path)
    for hold in ("f", "catch"):
        run = source.rerun(hold=hold)
        np.testing.assert_allclose(run.ssb[0], np.array(rows)[:4, 2:] @ [2, 3])
        np.testing.assert_allclose(run.end.numbers[0], source.stock().numbers)
    # With no curve, the recruits of 2003 stay as they were, and meet the new M for a year.
    np.testing.assert_allclose(source.rerun(m=0.3, save="numbers")["numbers"][0, 3, 0, 0, 1], 150 * np.exp(-0.4))
    with pytest.raises(jp.InputError, match="needs a stock-recruit curve"):
        source.rerun(steepness=0.5)
