import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from typer.testing import CliRunner

import jaxproj as jp
from jaxproj import limits
from jaxproj.cli import app
from tests.agepro_files import recruits, write

M, SELECTIVITY = np.array([0.4, 0.3, 0.2]), np.array([[0.2, 0.8, 1], [1, 0.6, 0.2]])
SHARE, LANDED = np.array([[0, 0, 0], [0.9, 0.5, 0.1]]), np.array([[0.7, 1.2, 2.2], [0.8, 1.4, 2.6]])
WEIGHT, STARTS = np.array([0.5, 1, 2]), np.array([[400.0, 250, 300], [300, 200, 150]])
HARVEST = [(0, [0.2, 0.1]), (1, [40, 10]), (2, [50, 20]), (0, [0.1, 0.3])]
ONE = {"BOOTSTRAP": "1 1000\nsmall.BSN"}


def plain_year(numbers, f, year, pooled):
    """Thousands of fish at weights in kg, which gives tonnes."""
    f_at_age, weight = np.array(f)[:, None] * SELECTIVITY, np.array([0.6, 1.1, 2.1 + year / 10])
    total = f_at_age.sum(axis=0)
    mean = numbers * (1 - np.exp(-total - M)) / (total + M)
    share = (f_at_age * SHARE).sum(axis=0) / total if pooled else SHARE
    return {
        "ssb": numbers * np.exp(-0.2 * total - 0.6 * M) @ (weight * [0, 0.5, 1]),
        "biomass": numbers @ WEIGHT,
        "mean_biomass": mean @ weight,
        "landings": (f_at_age * (1 - share) * LANDED) @ mean,
        "discards": (f_at_age * share * WEIGHT) @ mean,
        "f": np.array(f),
    }, numbers * np.exp(-total - M)


def plain_run(numbers, harvest=HARVEST, *, pooled=False, age_0=None):
    rows = []
    for year, (kind, f) in enumerate(harvest):

        def excess(trial, numbers=numbers, year=year, kind=kind, quotas=f):
            taken = plain_year(numbers, trial, year, pooled)[0]
            return taken["landings"] + (kind == 2) * taken["discards"] - quotas

        f = optimize.fsolve(excess, [0.1, 0.1], xtol=1e-12) if kind else f
        if age_0 and year:
            numbers[0] = age_0 * plain_year(numbers, f, year, pooled)[0]["ssb"]
        totals, alive = plain_year(numbers, f, year, pooled)
        rows.append({name: np.sum(value) for name, value in totals.items()} | {"first_age": 1000 * numbers[0]})
        numbers = np.array([300, alive[0], alive[1] + alive[2]])
    return pd.DataFrame(rows)


def means(result):
    return result.projections.pivot(index="year", columns="quantity", values="mean")


def assert_agrees(result, expected):
    expected = expected.drop(columns="first_age")
    assert_allclose(means(result)[expected.columns], expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("options", [{}, {"discards": "pooled"}])
def test_it_agrees_with_a_plain_loop(tmp_path, options):
    result = jp.agepro.run(write(tmp_path), **options)
    assert_agrees(result, sum(plain_run(start, pooled="discards" in options) for start in STARTS) / 2)


def test_what_read_gives_projects_in_the_same_way(tmp_path):
    source = jp.read(write(tmp_path))
    member = source.members[0]
    run = jp.project(source.stock(), member.rule, member.recruitment, years=4, save="retained")
    for index, start in enumerate(STARTS):
        expected = plain_run(start)
        assert_allclose(run.ssb[index, 0], expected["ssb"], rtol=1e-8)
        assert_allclose(run["retained"][index, 0], expected["landings"], rtol=1e-8)


def test_one_fleet_takes_landings_or_catch_as_the_type_says_or_else_is_flagged(tmp_path):
    tables = {"CATCH_WEIGHT": "-1 0", "FISHERY": "0 0\n1 0.6 0.2\n0 0 0", "DISCARD": "0 0\n0.9 0.5 0.1\n0 0 0"}
    path = write(tmp_path, **tables, GENERAL="2020 2023 1 3 1 1 1 1 7", HARVEST="1 2 1 2\n20 30 0 1e6")
    with pytest.warns(jp.InputWarning, match="could not supply"):
        found = means(jp.agepro.run(path))
    assert_allclose([found["landings"][2020], found["catch"][2021], *found["f"][2:]], [20, 30, 0, 5], rtol=1e-9)
    assert (found["discards"][:2] > 10).all()


def test_describe_takes_a_file_with_noise_and_no_past_recruits(tmp_path):
    path = write(tmp_path, NATMORT="0 0\n0.4 0.3 0.2\n0.1 0.1 0.1", RECRUIT=recruits(5, "300 4 0.1"))
    jp.write(jp.describe(path), tmp_path / "out")
    assert len(pd.read_csv(tmp_path / "out" / "members.csv")) == 2


def test_a_zero_a_tiny_and_an_impossible_quota_give_their_own_f(tmp_path):
    path = write(tmp_path, HARVEST="1 2 2 0\n0 0.01 1e6 0.1\n0 0 0 0.2", REFPOINT="0 0 0 0.3")
    with pytest.warns(jp.InputWarning, match="in 2 of 2 trajectories the stock could not supply"):
        result = jp.agepro.run(path)
    assert_allclose(means(result)["catch"][:2], [0, 0.01], rtol=1e-9)
    assert_allclose(means(result)["f"][2:], [5, 0.3])
    assert result.feasible == 0 and list(result.projections["shortfall"][:4]) == [0, 0, 2, 0]
    assert list(result.thresholds["probability_above"]) == [0, 0, 1, 0, 1]  # though 0.1 + 0.2 > 0.3 in floats


def test_with_a_first_age_of_0_recruits_arrive_in_the_year_of_their_spawning(tmp_path):
    changes = {"GENERAL": "2020 2023 0 2 1 2 1 1 7", "RECRUIT": recruits(6, "0.5 0 0")}
    path = write(tmp_path, **ONE, **changes, HARVEST="0 0 0 0\n0.2 0.2 0.2 0.2\n0.1 0.1 0.1 0.1")
    result, expected = jp.agepro.run(path), plain_run(STARTS[0], [HARVEST[0]] * 4, age_0=0.5)
    assert_agrees(result, expected)
    assert_allclose(means(result)["recruits"], expected["first_age"])


@pytest.mark.slow
def test_the_rebuilding_f_keeps_the_first_years_f_and_the_fleets_shares(tmp_path):
    def harvest(f):
        return [HARVEST[0], (0, [0.8 * f, 0.2 * f]), HARVEST[2], (0, [0.25 * f, 0.75 * f])]

    table = {"HARVEST": "0 0 2 0\n0.2 4 50 0.1\n0.1 1 20 0.3"}
    result = jp.agepro.run(write(tmp_path, **ONE, **table, REBUILD="2023 900 2 50"))
    f = optimize.brentq(lambda f: plain_run(STARTS[0], harvest(f))["mean_biomass"][3] - 900, 0.001, 2, xtol=1e-13)
    assert result.answers["value"].item() == pytest.approx(f, rel=1e-7)
    assert_agrees(result, plain_run(STARTS[0], harvest(result.answers["value"].item())))
    with pytest.warns(jp.InputWarning, match="is not reached even at F = 0"):
        result = jp.agepro.run(write(tmp_path, **ONE, **table, REBUILD="2023 9000 2 50"))
    assert result.answers["value"].isna().all() and means(result)["f"][2023] == 0


@pytest.mark.slow
def test_the_p_star_landings_are_shared_among_fleets_whose_f_sum_to_the_limit(tmp_path):
    result = jp.agepro.run(write(tmp_path, **ONE, PSTAR="1\n0.3\n0.45\n2021"))
    landings = result.summary.query("statistic == 'pstar_0.3'")["value"].item()
    expected = plain_run(STARTS[0], [HARVEST[0], (1, [0.8 * landings, 0.2 * landings]), *HARVEST[2:]])
    assert expected["f"][1] == pytest.approx(0.45, rel=1e-7)
    assert_agrees(result, expected)


def test_the_size_limit_counts_every_series_and_the_draws(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "STORED_BYTES", 8 * 2 * 100 * 4 * 8)  # trajectories x years x the reported quantities
    with pytest.raises(jp.InputError, match=r"stored bytes: .* use fewer simulations"):
        jp.agepro.run(write(tmp_path), simulations=100)

    (tmp_path / "m.txt").write_text("0.4 0.3 0.2\n" * 1001)
    path = write(tmp_path, GENERAL="2020 2023 1 3 1000 2 1 1 7", NATMORT="1 1\nm.txt")
    with pytest.raises(jp.InputError, match="stored bytes: 192,000 is above"):
        jp.read(path)


def test_the_command_writes_its_files_and_keeps_a_title_as_text(tmp_path):
    path, out = write(tmp_path, CASEID="<b>Cod</b>", REFPOINT="500 0 0 0", PERC="2.5"), tmp_path / "out"
    done = CliRunner().invoke(app, ["agepro", str(path), "--out", str(out), "--no-cache"])
    assert done.exit_code == 0, done.output
    lines = (out / "agepro_summary.csv").read_text().splitlines()
    assert (lines[0], lines[1], lines[-1]) == (
        "year,quantity,statistic,value",
        "2020,recruits,mean,300000",
        ",ssb,prob_above_ever,1",
    )
    landings = pd.read_csv(out / "projections.csv").query("quantity == 'landings'")["mean"]
    assert_allclose(landings, sum(plain_run(start)["landings"] for start in STARTS) / 2, rtol=1e-5)
    assert "p2.5" in pd.read_csv(out / "projections.csv")
    assert "&lt;b&gt;Cod" in (report := (out / "report.html").read_text()) and "<b>Cod" not in report
