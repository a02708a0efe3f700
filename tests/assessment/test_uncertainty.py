"""Members drawn from plain tables' CVs and covariances, whose probabilities are known in closed form."""

import json

import numpy as np
import pytest
from scipy.stats import lognorm, norm
from typer.testing import CliRunner

import jaxproj as jp
from jaxproj.cli import app

BIOLOGY = "age,natural_mortality,weight,maturity,selectivity\n1,0.2,1,0,0.5\n2,0.2,2,0,1\n3,0.2,4,1,1\n"
NUMBERS = "year,1,2,3\n2024,90,55,20\n2025,100,60,25\n"
CV = "age,cv\n1,0.6\n2,0\n3,0.3\n"
COVARIANCE = "age,1,2,3\n1,0.25,0.06,-0.02\n2,0.06,0.09,0.03\n3,-0.02,0.03,0.04\n"
SCENARIO = """
years = 1
recruitment.fixed = { type = "constant", value = 100 }
thresholds.low.value = 80
scenarios.now = {}
stock.source = "stock"
"""
SIGMA = np.sqrt(np.log(1 + 0.3**2))
RISK = lognorm(SIGMA, scale=100 * np.exp(-(SIGMA**2) / 2)).cdf(80)  # SSB is four times the oldest fish


def tables(folder, **files):
    folder.mkdir(parents=True)
    for name, text in ({"biology": BIOLOGY, "numbers": NUMBERS} | files).items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def run(tmp_path, extra="", **options):
    (tmp_path / "s.toml").write_text(SCENARIO + extra)
    return jp.scenario.run(tmp_path / "s.toml", **options)


@pytest.mark.quick
def test_cvs_give_independent_lognormal_numbers_with_the_estimates_as_means(tmp_path):
    members = jp.read(tables(tmp_path / "stock", cv=CV)).sample(20_000)
    numbers = np.asarray(members.stock().value.numbers)[:, 0]
    np.testing.assert_allclose(numbers.mean(axis=0), [100, 60, 25], rtol=0.015)
    np.testing.assert_allclose(numbers.std(axis=0) / [100, 60, 25], [0.6, 0, 0.3], atol=0.015)
    assert abs(np.corrcoef(numbers[:, 0], numbers[:, 2])[0, 1]) < 0.025
    np.testing.assert_allclose(members.members[-1].recruits, [90, numbers[-1, 0]])


def test_a_covariance_is_that_of_the_logs(tmp_path):
    numbers = jp.read(tables(tmp_path / "stock", covariance=COVARIANCE)).sample(20_000).stock().value.numbers
    expected = [[0.25, 0.06, -0.02], [0.06, 0.09, 0.03], [-0.02, 0.03, 0.04]]
    np.testing.assert_allclose(np.cov(np.log(numbers[:, 0]).T), expected, atol=0.007)


@pytest.mark.parametrize(
    ("files", "problem"),
    [
        ({"cv": CV, "covariance": COVARIANCE}, "keep one"),
        ({"cv": CV.replace("0.6", "60")}, "such as 0.3 for 30%"),
        ({"cv": "age,cv\n1,0\n2,0\n3,0\n"}, "no age any variance"),
        ({"cv": "age,cv\n1,0.1\n2,0.1\n"}, "age 3 is missing"),
        ({"covariance": COVARIANCE.replace("0.25", "2500")}, "of the logs"),
        ({"covariance": COVARIANCE.replace("\n2,0.06", "\n2,0")}, "symmetric"),
        ({"covariance": COVARIANCE.replace("0.06", "0.3")}, "is no covariance"),
        ({"covariance": COVARIANCE.replace("\n3,", "\n2,")}, "one row for each age"),
    ],
)
def test_bad_tables_are_refused(tmp_path, files, problem):
    with pytest.raises(jp.InputError, match=problem):
        jp.read(tables(tmp_path / "stock", **files))


def test_a_scenario_file_draws_a_member_for_each_replicate(tmp_path):
    tables(tmp_path / "stock", cv=CV)
    result = run(tmp_path, replicates=4000)
    (risk,) = result["risk"].to_dict("records")
    assert risk["standard_error"] == pytest.approx(np.sqrt(RISK * (1 - RISK) / 4000), rel=0.05)
    assert abs(risk["probability"] - RISK) < 3 * risk["standard_error"]
    assert "4,000 members from the CVs in cv.csv" in result.provenance.settings["uncertainty included"]


@pytest.mark.parametrize(
    ("extra", "options"), [("stock.uncertainty = false", {}), ("", {"uncertainty": False}), ("", {"replicates": 1})]
)
def test_it_can_be_left_out_and_the_report_then_says_so(tmp_path, extra, options):
    tables(tmp_path / "stock", cv=CV)
    result = run(tmp_path, extra, **options)
    assert result["risk"]["probability"].tolist() == [0]
    jp.write(result, tmp_path / "out")
    assert "the assessment&#39;s own uncertainty is left out" in (tmp_path / "out" / "report.html").read_text()


def test_asking_for_it_where_there_is_none_is_warned_of(tmp_path):
    tables(tmp_path / "stock")
    with pytest.warns(jp.InputWarning, match="has no covariance or chain"):
        run(tmp_path, "stock.uncertainty = true")


def test_each_run_of_a_grid_shares_its_weight_among_its_draws(tmp_path):
    tables(tmp_path / "stock" / "a", cv=CV)
    tables(tmp_path / "stock" / "b", cv=CV, numbers=NUMBERS.replace(",25", ",250"))
    (tmp_path / "weights.csv").write_text("member,weight\na,3\nb,1\n")
    (risk,) = run(tmp_path, 'stock.weights = "weights.csv"')["risk"].to_dict("records")
    assert abs(risk["probability"] - 0.75 * RISK) < 3 * risk["standard_error"]
    (tmp_path / "stock" / "b" / "cv.csv").unlink()
    with pytest.warns(jp.InputWarning, match="no covariance for member b"):
        assert run(tmp_path)["risk"]["probability"].tolist() == [0]


def test_the_variance_of_a_sum_of_numbers_is_traced_to_them(tmp_path):
    source = jp.read(tables(tmp_path / "stock", covariance=COVARIANCE))
    table = jp.sensitivity.sources(lambda stock, _: stock.numbers[0, 1:].sum(), source)
    expected = np.sqrt(60**2 * 0.09 + 2 * 60 * 25 * 0.03 + 25**2 * 0.04)
    assert table["sd"].to_dict() == pytest.approx({"starting numbers": expected, "all": expected})
    assert table["sd_by_draws"]["all"] == pytest.approx(expected, rel=0.07)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxproj.errors.InputWarning")
def test_a_status_projects_the_members(tmp_path):
    source = str(tables(tmp_path / "stock", cv=CV))
    command = [
        "status",
        source,
        "--years",
        "1",
        "--replicates",
        "300",
        "--limit",
        "spr=0.1",
        "--out",
        str(tmp_path / "o"),
    ]
    assert CliRunner().invoke(app, command).exit_code == 0
    assert (
        "300 members"
        in json.loads((tmp_path / "o" / "provenance.json").read_text())["settings"]["uncertainty included"]
    )
    ssb = jp.grid.status(source, years=1, replicates=300, limits={"spr": 0.1}).by_year.query("year == 2025")["ssb"]
    assert abs((ssb < 80).mean() - RISK) < norm.ppf(0.999) * np.sqrt(RISK * (1 - RISK) / 300)
