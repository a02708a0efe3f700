"""Scenario files with ratios, combined events and management cycles, and the reference points behind them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxproj as jp
from jaxproj.analysis.unfished import rerun
from jaxproj.study.curves import curve_model

TUNA = jp.example_path("tuna-grid")
GRID = f"""source = '{(TUNA / "grid").as_posix()}'\nweights = '{(TUNA / "weights.csv").as_posix()}'
options = {{ fisheries = {{ longline = "1-2", surface = "3-6" }} }}"""
M, WEIGHT, MATURITY = 0.3, np.array([1, 2, 4]), np.array([0, 0.5, 1])
SELECTIVITY, NUMBERS, YEARS = np.array([0.1, 0.6, 1]), np.array([150, 80, 90]), np.arange(2005, 2021)
RECRUITS = np.append(100 * np.exp(np.sin(YEARS[:-1] / 2)), 150)
STEADY = '[recruitment.r]\ntype = "constant"\nvalue = 100\n'


def run(folder, text, *, top="years = 4\nreplicates = 1", stock="source = '.'"):
    biology = {"age": [1, 2, 3], "natural_mortality": M, "weight": WEIGHT, "maturity": MATURITY}
    pd.DataFrame(biology | {"selectivity": SELECTIVITY}).to_csv(folder / "biology.csv", index=False)
    history = {"year": YEARS, "ssb": 600 + 200 * np.cos(YEARS), "recruits": RECRUITS}
    pd.DataFrame(history).to_csv(folder / "history.csv", index=False)
    (folder / "numbers.csv").write_text("year,1,2,3\n2020,150,80,90")
    (folder / "scenario.toml").write_text(f"{top}\n[stock]\n{stock}\n{text}")
    return jp.scenario.run(folder / "scenario.toml")


def means(result, quantity, scenario="a"):
    return result["projections"].query("quantity == @quantity and scenario == @scenario")["mean"].to_numpy()


def ssb_per_recruit(f):
    survival = np.exp(-M - f * np.ones(3))
    return WEIGHT * MATURITY @ [1, survival[0], survival[0] * survival[1] / (1 - survival[2])]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ('type = "curve"', {"recruitment": "curve"}),
        ('type = "curve"\ndeviations = "resampled"', {"recruitment": "resampled", "msy": "fitted", "rescale": True}),
    ],
)
def test_a_scenario_at_constant_effort_has_the_risks_of_a_status(tmp_path, model, options):
    limits = {"sb_sb0": 0.3, "sb_sbf0": 0.3, "sb_sbmsy": 1.2, "f_fmsy": 0.9, "f_fspr40": 1.4, "spr": 0.3}
    sides = {name: "true" if name.startswith("f_") else "false" for name in limits}
    text = f"[recruitment.r]\n{model}\n[thresholds]\n"
    text += "".join(f'{x} = {{ quantity = "{x}", value = {limits[x]}, above = {sides[x]} }}\n' for x in limits)
    text += '[references]\nmsy = "fitted"\nrescale = true\n' * ("msy" in options)
    text += '[scenarios.a]\nharvest = [{ rule = "multiplier", by = 1.3, fleets = ["surface"] }]'
    result = run(tmp_path, text, top="years = 6\nreplicates = 20\nseed = 3", stock=GRID)

    grid = jp.read(TUNA / "grid", fisheries={"longline": "1-2", "surface": "3-6"})
    future = {"years": 6, "replicates": 20, "seed": 3, "effort": {"surface": 1.3}}
    status = jp.grid.status(grid, weights=TUNA / "weights.csv", limits=limits, **future, **options)
    risks = result["risk_by_year"].pivot(index="year", columns="threshold", values="probability")[list(limits)]
    assert ((risks > 0) & (risks < 1)).any().all()
    assert_allclose(risks, status.risk.set_index("year").loc[risks.index], rtol=0, atol=1e-10)
    rows = status.by_year.query("year >= 2025")
    for name in limits:
        assert_allclose(means(result, name), (rows[name] * rows["weight"]).groupby(rows["year"]).sum(), rtol=1e-9)


@pytest.mark.slow
def test_a_named_f_is_solved_on_the_fishing_of_its_year(tmp_path):
    text = """[thresholds]\nover = { quantity = "f_fspr40", value = 1, above = true }
        [scenarios.a]\nharvest = [{ rule = "f", f = "F40%" }, { rule = "pattern", f_at_age = [1, 1, 1], from = 2022 }]
        [reference_points]\npoints = ["F40%"]"""
    result = run(tmp_path, STEADY + text)
    assert_allclose([means(result, "spr"), means(result, "f_fspr40")], np.outer([0.4, 1], np.ones(4)), rtol=1e-9)
    flat = optimize.brentq(lambda f: ssb_per_recruit(f) / ssb_per_recruit(0) - 0.4, 0, 2, xtol=1e-13)
    assert_allclose(result["reference_points"]["f"], flat, rtol=1e-9)
    assert result["risk"]["probability"].item() == 0


def test_performance_and_events_by_year(tmp_path):
    text = """[thresholds]
        b40 = { unfished = 0.4, history_years = [2013, 2020] }
        rich = { quantity = "catch", value = 210, above = true }
        both = { all = ["b40", "rich"], when = "mean_yearly" }
        [scenarios.a]\nharvest = [{ rule = "f", f = 0.7 }]\n[scenarios.b]\nharvest = [{ rule = "f", f = 0.0 }]"""
    result, level = run(tmp_path, STEADY + text), 0.4 * ssb_per_recruit(0) * RECRUITS[YEARS >= 2013].mean()
    numbers, z, ssb, catch = NUMBERS, M + 0.7 * SELECTIVITY, [], []
    for _ in range(4):
        ssb.append(numbers @ (WEIGHT * MATURITY))
        catch.append(numbers @ (WEIGHT * (z - M) / z * (1 - np.exp(-z))))
        survivors = numbers * np.exp(-z)
        numbers = np.array([100, survivors[0], survivors[1:].sum()])
    happened = [np.less(ssb, level), np.greater(catch, 210)]
    happened.append(happened[0] & happened[1])
    assert_allclose(result["thresholds"]["value"], [level, 210])
    assert_allclose(result["risk_by_year"].query("scenario == 'a'")["probability"], np.ravel(happened))
    expected = [np.mean(catch), np.abs(np.diff(catch)).mean() / np.mean(catch), ssb[-1], 1, 1, happened[2].mean()]
    table = result["performance"].set_index("scenario")
    assert_allclose(table.loc["a"], expected)
    assert table.loc["b", ["mean_catch", "catch_variation", "probability: rich"]].tolist() == [0, 0, 0]
    assert_allclose(result["risk"]["probability_below"][:3], [1, 0, np.nan])
    jp.write(result, tmp_path / "out")
    assert {"performance.csv", "risk_by_year.csv"} < {path.name for path in (tmp_path / "out").iterdir()}


def test_a_cycle_holds_the_advice_of_the_steps_in_its_years(tmp_path):
    text = """[scenarios.a]\nharvest = [
        { rule = "catch", amount = 50, until = 2020 }, { rule = "f", f = 2.0, from = 2021 },
        { rule = "change_limit", change = 0.15, from = 2021 }, { rule = "cycle", every = 2, from = 2021 }]"""
    result = run(tmp_path, STEADY + text, top="years = 6\nreplicates = 1")
    assert_allclose(means(result, "catch"), 50 * 1.15 ** np.array([0, 1, 1, 2, 2, 3]), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxproj.errors.InputWarning")
def test_the_files_highest_f_reaches_the_grid_analyses(tmp_path):
    held = "limits = { spr = 0.4 }\ncatch = { all = 1 }\nbase_catch = { all = 2500 }\ndeterministic = true\n"
    result = run(tmp_path, f"[status]\n{held}[strategy]\n{held}", top="years = 1\nmax_f = 0.5")
    z = M + 0.5 * SELECTIVITY
    found = result.parts["status"].by_year.query("year == 2020").catch.item(), result.parts["strategy"].by_year.catch[0]
    assert_allclose(found, NUMBERS @ (WEIGHT * (z - M) / z * (1 - np.exp(-z))))
    assert result["performance"].empty


def test_scenarios_share_one_curve_and_one_unfished_history(tmp_path, monkeypatch):
    calls = []

    def counted(function):
        return lambda *arguments, **options: calls.append(function.__name__) or function(*arguments, **options)

    monkeypatch.setattr("jaxproj.assessment.past.rerun", counted(rerun))
    monkeypatch.setattr("jaxproj.study.recruitment.curve_model", counted(curve_model))
    thresholds = '[thresholds]\na = { quantity = "sb_sbf0", value = 0.2 }\nb = { quantity = "sb_sb0", value = 0.2 }'
    run(
        tmp_path,
        f'[recruitment.r]\ntype = "curve"\nsteepness = 0.8\nsigma = 0\n{thresholds}\n[scenarios.a]\n[scenarios.b]',
    )
    assert calls == ["curve_model", "rerun"]


@pytest.mark.slow
def test_a_named_f_that_is_added_is_solved_as_the_same_at_every_age(tmp_path):
    text = '[scenarios.a]\nharvest = [{ rule = "f", f = 0 }, { rule = "added_f", f = "F40%" }]'
    assert_allclose(means(run(tmp_path, STEADY + text), "spr"), 0.4, rtol=1e-9)


class Projected(Exception):
    pass


@pytest.fixture
def unprojected(monkeypatch):
    """Stops a run at its first projection."""

    def stop(*_, **__):
        raise Projected

    monkeypatch.setattr("jaxproj.methods.scenario_file.run_overlapped", stop)


def test_a_pattern_of_zeros_is_warned_of(tmp_path, unprojected):
    with pytest.raises(Projected), pytest.warns(jp.InputWarning, match="f_at_age: in scenario a, the pattern is zero"):
        run(tmp_path, STEADY + '[scenarios.a]\nharvest = [{ rule = "pattern", f_at_age = [0] }]')


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ('[thresholds]\nx = { quantity = "ssb: nope", value = 1 }', "thresholds.x.quantity"),
        ('[status]\nlimits = { "sb_sbf0: nope" = 0.2 }', "status.limits"),
        ('[sensitivity]\nof = "ssb: nope"', "sensitivity.of"),
    ],
)
def test_an_unknown_area_is_refused_before_anything_is_projected(tmp_path, unprojected, text, place):
    with pytest.raises(jp.InputError, match=f"{place}: unknown area 'nope'"):
        run(tmp_path, f'{STEADY}[scenarios.a]\nharvest = [{{ rule = "f", f = 0.2 }}]\n{text}')
