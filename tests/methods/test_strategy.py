"""The strategy matrix, against a plain NumPy projection and the status of each option."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jaxproj as jp
from jaxproj.analysis import strategy as analysis
from jaxproj.methods.grid.limits import label
from jaxproj.report.strategy import describe

GRID = jp.example_path("tuna-grid") / "grid"
NAMES, WEIGHTS, YEARS = ["h0.65_slow_mlow", "h0.80_fast_mhigh", "h0.95_slow_mhigh"], [2, 1, 1], 6
OPTIONS = {
    "catch": {"longline": [0.5, 1.2]},
    "effort": {"surface": [0, 1, 1.5]},
    "limits": {"sb_sb0": 0.3, "f_fspr40": 1.1},
    "years": YEARS,
    "deterministic": True,
}


@pytest.fixture(scope="module")
def grid():
    fisheries = {"longline": "1-2", "surface": "3-6"}
    return jp.read([GRID / name for name in NAMES], fisheries=fisheries, weights=WEIGHTS, regions="pool")


@pytest.fixture(scope="module")
def result(grid):
    return jp.grid.strategy(grid, **OPTIONS, low_catch=350e3, low_catch_rate=0.9, risk=0.25, factors={"h": "abb"})


def by_hand(member, catch, effort):
    """By year: SSB, SPR at F / 1.1, and each fleet's catch and catch rate. `catch=None` keeps recent F."""
    run, recruits = member.run, member.recruits[-10:].mean() / 4
    pattern, output = np.asarray(member.base.pattern[0, :, 0]) / 4, run.weight * run.maturity

    def live(numbers, efforts):
        z, ssb, rate = run.natural_mortality + efforts @ pattern, 0, 0
        for _ in range(4):
            numbers = np.append(recruits, numbers[1:])
            ssb, rate = ssb + numbers @ output / 4, rate + pattern @ (numbers * run.weight * (1 - np.exp(-z)) / z)
            alive = numbers * np.exp(-z)
            numbers = np.concatenate([[0], alive[:-2], [alive[-2:].sum()]])
        return numbers, ssb, rate

    def per_recruit(efforts):
        z = run.natural_mortality + efforts @ pattern
        return np.append(1, np.exp(-z[:-1].cumsum())) / np.append(np.ones(len(z) - 1), 1 - np.exp(-z[-1])) @ output

    def excess(x, numbers):
        return x * live(numbers, np.array([x, effort]))[2][0] - catch * member.mean_catch()["longline"]

    numbers, rows = np.asarray(member.base.numbers[0]), []
    for _ in range(YEARS):
        efforts = np.array([1 if catch is None else optimize.brentq(excess, 0, 15, args=(numbers,)), effort])
        numbers, ssb, rate = live(numbers, efforts)
        rows.append([ssb, per_recruit(efforts / 1.1) / per_recruit(0 * efforts), *(efforts * rate), *rate])
    return np.array(rows).T


def breaches(grid, catch, effort):
    """By limit, member and year."""
    ssb, spr = np.stack([by_hand(member, catch, effort)[:2] for member in grid.members], axis=1)
    sb0 = np.array([member.reported_curve.ssb0 for member in grid.members])
    return np.array([ssb < 0.3 * sb0[:, None], spr < 0.4])


@pytest.mark.slow
def test_every_option_against_numpy(grid, result):
    def mean(values):
        return np.average(values, axis=0, weights=WEIGHTS)

    first_rate = np.array([by_hand(member, None, 1)[4:, 0] for member in grid.members])
    assert len(result.options) == 6
    for _, row in result.options.iterrows():
        scalars, own = (row["longline catch"], row["surface effort"]), f"option == {row['option']}"
        paths, breach = np.array([by_hand(member, *scalars) for member in grid.members]), breaches(grid, *scalars)
        within = [mean(~each) for each in (*breach, breach.any(axis=0))]
        np.testing.assert_allclose(result.matrix.query(own)["within"], np.ravel(within))
        assert result.by_factor.query(f"{own} and level == 'b'")["within"].iloc[0] == (~breach[0, 1:, -1]).mean()

        catch, rate = paths[:, 2:4].sum(axis=1), paths[:, 4:].sum(axis=1) / first_rate.sum(axis=1, keepdims=True)
        variation = np.abs(np.diff(catch)).mean(axis=1) / catch.mean(axis=1)
        expected = [mean(x).mean() for x in (catch, variation, rate, catch < 350e3, rate < 0.9)]
        ours = row[["mean_catch", "catch_variation", "catch_rate", "low_catch", "low_catch_rate"]]
        np.testing.assert_allclose(ours, expected, rtol=1e-8, atol=1e-10)
        np.testing.assert_allclose(result.by_year.query(own)["ssb"], mean(paths[:, 0]), rtol=1e-9)
        by_fleet = mean(paths[:, 2:4].mean(axis=2)), mean(paths[:, 4:].mean(axis=2) / first_rate)
        np.testing.assert_allclose(result.by_fleet.query(own)[["mean_catch", "catch_rate"]].T, by_fleet, rtol=1e-8)
    assert len(set(result.matrix["within"])) > 2


def test_the_solved_scalar_just_meets_the_risk(grid, result):
    def risks(scalar):
        return np.average(breaches(grid, scalar, scalar)[..., -1], axis=1, weights=WEIGHTS)

    for limit, scalar in enumerate(result.solution["scalar"]):
        assert risks(scalar)[limit] <= 0.25 < risks(scalar + 1e-4)[limit]
    assert (risks(result.scalar) <= 0.25).all()
    assert result.binding == (label(result.limits[risks(result.scalar + 1e-4).argmax()]),)


def test_a_weight_of_two_is_a_member_listed_twice(grid):
    a, b, _ = grid.members
    weighted = jp.grid.strategy(grid, **OPTIONS, weights=[2, 1, 0])
    # Like names let both grids share a compiled program.
    again = tuple(dataclasses.replace(member, name=name) for member, name in zip((a, a, b), NAMES, strict=True))
    twice = jp.grid.strategy(jp.Assessments(members=again), **OPTIONS)
    pd.testing.assert_frame_equal(weighted.matrix, twice.matrix)
    pd.testing.assert_frame_equal(weighted.options, twice.options, rtol=1e-12)


def test_a_catch_that_the_stock_cannot_supply_is_flagged(grid):
    with pytest.warns(jp.InputWarning, match="could not supply a catch.*members h0.65_slow_mlow"):
        result = jp.grid.strategy(grid, **OPTIONS | {"effort": None}, base_catch={"longline": 1e7})
    assert (result.options["shortfall"] == 1).all()
    assert np.isfinite(result.options.to_numpy()).all()


@pytest.mark.slow
def test_random_futures_match_status_however_they_are_batched(grid, monkeypatch):
    """Status solves for each F ratio, where the matrix only tests which side of it the year lies."""
    limits = {"sb_sbf0": 0.3, "sb_sbmsy": 1.3, "f_fmsy": 0.8, "spr": 0.33}
    options = {"limits": limits, "years": YEARS, "recruitment": "curve", "replicates": 10, "seed": 3}
    status = jp.grid.status(grid, effort={"surface": 1.2}, **options)
    monkeypatch.setattr(analysis, "_YEARS_AT_ONCE", 5 * len(grid) * YEARS)
    result = jp.grid.strategy(grid, effort={"surface": [0.5, 1.2]}, **options)
    for limit in result.limits:
        risk = status.risk[label(limit)].iloc[-YEARS:]
        np.testing.assert_allclose(1 - result.table(limit.quantity).iloc[1, -YEARS:], risk, atol=1e-12)
        assert 0 < risk.mean() < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effort": {"surface": [1, -1]}}, "effort, surface: expected at least 0"),
        ({"effort": {"surface": []}}, "a number or a list"),
        ({"base_catch": {"surface": 5}}, "not among the fleets held at a catch"),
        ({"replicates": 5}, "replicates: a deterministic projection has one future"),
        ({"recruitment": "resampled"}, "resampled deviations cannot be deterministic"),
        ({"recruitment": "curv"}, "did you mean 'curve'"),
        ({"max_f": 0}, "max_f"),
        ({"risk": 10}, "at most 1"),
        ({"risk": {"sb_sb0": 0.1}}, "a risk for each of sb_sb0, f_fspr40"),
        ({"risk": 0.1, "risk_years": (2025, 2040)}, "risk_years: 2025-2040 is not within the projection, 2025-2030"),
        ({"risk": 0.1, "scaled": ["troll"]}, "unknown fleet"),
        ({"catch": {"longline": range(9999)}, "effort": {"surface": range(9999)}}, "use fewer scalars"),
    ],
)
def test_bad_options(grid, options, message):
    with pytest.raises(jp.InputError, match=message):
        jp.grid.strategy(grid, **OPTIONS | options)


def test_the_report(result, tmp_path):
    jp.write(result, tmp_path)
    matrix = pd.read_csv(tmp_path / "strategy_matrix.csv")
    np.testing.assert_array_equal(matrix["2030"], result.table()[2030])
    assert set(matrix["msy_kind"]) == {"reported"}
    assert "binds." in (tmp_path / "report.html").read_text("utf-8")
    assert (tmp_path / "strategy_matrix.png").exists()


def test_the_report_names_the_option_with_the_most_catch_within_the_risks(result):
    catches = np.argsort(result.options["mean_catch"].to_numpy())
    second, most = result.options["option"].to_numpy()[catches[-2:]]
    matrix = result.matrix.assign(within=1 - result.solution["allowed"].min())
    matrix.loc[(matrix["option"] == most) & (matrix["year"] == 2030), "within"] = 0.0
    matrix.loc[(matrix["option"] == second) & (matrix["year"] == 2029), "within"] = 0.0  # which is not judged
    assert f"option {second} has the most catch" in describe(dataclasses.replace(result, matrix=matrix)).answer[2]
    assert describe(dataclasses.replace(result, matrix=matrix.assign(within=0.0))).answer[2].startswith("None of the")


def test_every_probability_names_its_years(grid, result):
    window = jp.grid.strategy(grid, **OPTIONS, risk=0.25, risk_years=(2027, 2029))
    for solved, years, when in ((result, "2030", "in 2030"), (window, "2027-2029", "in every year of 2027-2029")):
        report = describe(solved)
        frames = {table.file: table.frame for table in report.tables}
        assert frames["solution.csv"].iloc[0, -2:].to_dict() == {"msy_kind": "reported", "risk_years": years}
        assert list(frames["options.csv"].iloc[0, -3:]) == ["reported", 2030, "2025-2030"]
        assert f"every risk {when}" in report.answer[1]
        assert all("2025-2030" in chart.title for chart in report.charts)
    by_factor = next(table.frame for table in describe(result).tables if table.file == "by_factor.csv")
    assert by_factor.iloc[0, -2:].to_dict() == {"msy_kind": "reported", "year": 2030}
