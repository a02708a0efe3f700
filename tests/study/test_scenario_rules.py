"""The steps of a scenario file that buffer, share out and limit a catch."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxproj as jp

BLUEFIN = jp.example_path("bluefin") / "Report.sso.gz"


def run(folder, steps, *, source=BLUEFIN, years=3, more='[recruitment.r]\ntype = "mean"'):
    top = f"years = {years}\nreplicates = 1\n[stock]\nsource = '{source.as_posix()}'\n{more}"
    (folder / "scenario.toml").write_text(f"{top}\n[scenarios.a]\nharvest = [{steps}]")
    return jp.scenario.run(folder / "scenario.toml")


def means(result, quantity):
    return result["projections"].query("quantity == @quantity")["mean"].to_numpy()


@pytest.mark.filterwarnings("ignore:.*not the recent fishing")
def test_the_40_10_rule_and_a_buffer_give_stock_synthesis_own_forecast(reference, tmp_path):
    folder = reference / "ss3" / "simple_small"
    more = '[recruitment.r]\ntype = "curve"\ndeviations = "none"\n[thresholds]\nb40 = { unfished = 0.4 }'
    steps = '{ rule = "forty_ten", f = "F50%", trigger = "b40" }, { rule = "buffer", share = 0.75, on = "f" }'
    result = run(tmp_path, steps, source=folder, years=10, more=more)
    expected = pd.read_csv(folder / "expected.csv", index_col="year").loc[2023:]
    np.testing.assert_allclose([means(result, "ssb"), means(result, "catch")], expected[["ssb", "dead_catch"]].T, 1e-3)


def test_a_buffered_catch_is_shared_out(tmp_path):
    steps = """{ rule = "catch", amount = 9000 }, { rule = "buffer", p_star = 0.4, sigma = { 2023 = 0.5, 2025 = 1 } },
        { rule = "shares", shares = [{ share = 0.3, fleets = ["Seine_east"] },
                                     { share = 0.2, fleets = ["Troll", "Set_net"] }] }"""
    by_fleet = run(tmp_path, steps)["catch_by_fleet"].pivot_table("mean_catch", "year", "fleet", "sum")
    total = 9000 * np.exp(np.array([0.5, 0.5, 1]) * stats.norm.ppf(0.4))
    found = by_fleet.sum(axis=1), by_fleet["Seine_east"], by_fleet["Troll"] + by_fleet["Set_net"]
    np.testing.assert_allclose(found, np.outer([1, 0.3, 0.2], total), rtol=1e-9)


@pytest.mark.slow
def test_each_limit_has_its_rows(tmp_path):
    steps = """{ rule = "limits", limits = [{ amount = 50, fleets = ["Troll"], ages = [0, 2], unit = "numbers" }] },
        { rule = "cap", amount = { 2024 = 1e6, 2025 = 2000 }, from = 2024 }"""
    result = run(tmp_path, steps)
    table = result["limits"].set_index(["limit", "year"])
    assert table.index.tolist() == [(1, 2023), (1, 2024), (1, 2025), (2, 2024), (2, 2025)]
    assert table.loc[(1, 2023), ["step", "fleets", "ages", "unit"]].tolist() == [1, "Troll", "0 to 2", "numbers"]
    assert table["probability_bound"].tolist() == [1, 1, 1, 0, 1]
    np.testing.assert_allclose(table["mean_catch"], [50, 50, 50, means(result, "catch")[1], 2000], rtol=1e-9)


def test_a_target_that_cannot_hold_is_warned_of(tmp_path):
    with pytest.warns(jp.InputWarning, match="not hold.*first in 2024"):
        run(tmp_path, '{ rule = "catch", amount = 3000 }, { rule = "cap", amount = 2000, from = 2024 }')


def test_limits_that_reset_later_start_from_the_assessments_last_catch(tmp_path):
    """Whatever is left of the quota is all that the seasons before the reset may take."""
    last_year = jp.read(jp.example_path("bluefin") / "Report.sso.gz").last_year_catch("weight")
    amount = float(last_year[2:].sum()) + 100
    result = run(tmp_path, f'{{ rule = "limits", reset_season = 3, limits = [{{ amount = {amount} }}] }}')
    before_reset = result["catch_by_fleet"].query("year == 2023 and season < 3")["mean_catch"].sum()
    np.testing.assert_allclose(before_reset, 100, rtol=1e-7)
