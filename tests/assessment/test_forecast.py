"""Following a Stock Synthesis forecast, on simulated reports and on real ones."""

import re

import numpy as np
import pytest

import jaxproj as jp
from jaxproj.files.text import read_text
from tests.formats.ss3_reports import PAST, Settlement, simulate

CHANGING = {"growth_trend": 0.03, "multiplier": 0.5, "forecast": 4, "forecast_f": [1, 0.7, 1.3, 1.3]}
LAGGED = {"spawning": 1, "settlements": [Settlement(1)]}
FILE = """
years = 4
stock.source = "Report.sso"
recruitment.r = {{ type = "curve", deviations = "none"{} }}
{}
"""
FOLLOWING = 'biology.own = [{ type = "forecast", fishing = true }]\nscenarios.a.biology = "own"'


def read(folder, truth, name="Report.sso"):
    (folder / name).write_text(truth.text)
    return jp.read(folder / name)


def followed(source, years=None):
    forecast = source.forecast()
    stock = jp.biology.vary(source.stock(), *forecast.biology, *forecast.fishing)
    recruitment = forecast.scaled(jp.recruitment.StockRecruit(source.curve))
    return jp.project(stock, jp.harvest.ConstantF(1.0), recruitment, years=years or len(forecast.years))


@pytest.mark.parametrize("timing", [{}, LAGGED], ids=["no lag", "lag"])
def test_a_forecast_that_changes_by_year_is_followed(tmp_path, timing):
    truth = simulate(**CHANGING, **timing)
    run = followed(assessment := read(tmp_path, truth))
    np.testing.assert_allclose([run.ssb[0], run.catch[0]], [truth.ssb[PAST:], truth.catch[PAST:]], rtol=1e-4)
    assert re.search("changes weight, spawning_weight, catch_weight by year.*recruits of 0.5", assessment.describe_f())
    assert assessment.forecast().selectivity == ()


def test_a_fleet_keeps_its_recent_f_until_its_selectivity_changes(tmp_path):
    """The seine's selectivity is halved in 2009, and its apical F doubled, so that the forecast stays as it was."""

    def scaled(line, cells, by):
        words = line[0].split()
        words[cells] = [f"{by * float(word):.6g}" for word in words[cells]]
        return " ".join(words)

    truth = simulate()
    text = re.sub(r"(?m)^Asel2 2 2009 .*", lambda line: scaled(line, slice(7, None), 0.5), truth.text)
    text = re.sub(r"(?m)^1 2009 FORE .*", lambda line: scaled(line, slice(-2, -1), 2), text)
    assessment = read(tmp_path, truth._replace(text=text))
    stock = jp.biology.vary(assessment.stock(), *assessment.forecast().selectivity)
    recent = truth.dead_f[PAST - 3 : PAST].mean(axis=0)
    for year, by in {2008: [[1], [1]], 2009: [[1], [0.5]]}.items():
        np.testing.assert_allclose(jp.biology.in_year(stock, year).pattern[:, :, 0], recent * by, rtol=2e-5)


def test_each_member_follows_its_own_forecast(tmp_path):
    truths = simulate(forecast=4), simulate(**CHANGING)
    members = tuple(read(tmp_path, truth, f"Report_{i}.sso") for i, truth in enumerate(truths))
    run = followed(jp.Assessments(members=members))
    np.testing.assert_allclose(run.catch[:, 0], [truth.catch[PAST:] for truth in truths], rtol=1e-4)
    with pytest.raises(jp.InputError, match="different years"):
        jp.Assessments(members=(members[0], read(tmp_path, simulate()))).forecast()


def test_a_source_without_a_forecast_has_none_to_follow(tmp_path):
    for source in (read(tmp_path, simulate(forecast=0)), jp.read(jp.example_path("groundfish"))):
        with pytest.raises(jp.InputError, match="no forecast"):
            source.forecast()


def test_a_scenario_follows_the_forecasts_biology_unless_it_has_its_own(tmp_path):
    def catches(*keys):
        (tmp_path / "scenario.toml").write_text(FILE.format(*keys))
        return jp.scenario.run(tmp_path)["projections"].query("quantity == 'catch'")["mean"].to_numpy()

    read(tmp_path, truth := simulate(**CHANGING))
    np.testing.assert_allclose(catches(", forecast = true", FOLLOWING), truth.catch[PAST:], rtol=1e-4)
    growing, steady = (catches(", forecast = false", keys) for keys in ("[scenarios.a]", "scenarios.a.biology = []"))
    growth = (1 + 0.03 * (PAST + 1)) / (1 + 0.03 * PAST)  # the year's recruits follow a larger SSB, and weigh little
    np.testing.assert_allclose((growing / steady)[:2], [1, growth], rtol=1e-3)


def test_reference_points_take_the_biology_of_a_chosen_year(tmp_path):
    """All the simulated weights grow by one factor, so F40% stays and the yield per recruit grows by it."""
    assessment = read(tmp_path, simulate(growth_trend=0.03, curve=4))
    usual, later = (jp.reference.table(assessment, ["F40%"], biology_year=year) for year in (None, 2009))
    growth = (1 + 0.03 * (PAST + 2)) / (1 + 0.03 * PAST)
    np.testing.assert_allclose(later.points[["f", "catch"]] / usual.points[["f", "catch"]], [[1, growth]], rtol=1e-4)
    assert any("projections start, in 2007" in line for line in usual.assumptions)
    assert any("biology is that of 2009" in line for line in later.assumptions)
    with pytest.raises(jp.InputError, match="not within the data"):
        jp.reference.table(assessment, biology_year=2010)


@pytest.mark.parametrize("model", ["baltic_cod", "chilean_hake", "ebs_pollock", "herring", "vermilion"])
def test_real_forecasts_with_scaled_recruits(reference, model):
    folder = reference / "ss3" / "_more" / model
    run, text = followed(jp.read(folder)), read_text(folder / "Report.sso.gz")
    for label, ours in {"SSB": run.ssb[0], "Recr": run.recruits[0]}.items():
        printed = [float(re.search(rf"^\s*{label}_{year}\s+(\S+)", text, re.MULTILINE)[1]) for year in run.years]
        print(model, label, np.abs(ours / np.array(printed) - 1).max())
        np.testing.assert_allclose(ours, printed, rtol=1e-4)
