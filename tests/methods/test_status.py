"""Grid status, against published results and plain NumPy."""

import dataclasses
import gzip
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import optimize
from typer.testing import CliRunner

import jaxproj as jp
from jaxproj.cli import app
from jaxproj.formats.member_weights import read_weights
from scripts.examples import tuna_grid

EXAMPLE = jp.example_path("tuna-grid")
NAMES = ["h0.65_slow_mlow", "h0.80_fast_mhigh", "h0.95_slow_mhigh"]


@pytest.fixture(scope="module")
def members():
    return jp.read([EXAMPLE / "grid" / name for name in NAMES], regions="pool").members


@pytest.fixture(scope="module")
def real(reference):
    """Every real run as one grid, whose members differ in years, ages and time step."""
    # In yellowfin's first years, too few regions were fished for any F to bring SPR down to 40%.
    with pytest.warns(jp.InputWarning, match=r"no \.frq|F/F_SPR40% are upper bounds"):
        return jp.grid.status(sorted((reference / "mfcl").rglob("plot-*.rep*")), limits={"f_fmsy": 1})


def printed(report, label):
    text = (gzip.decompress(report.read_bytes()) if report.suffix == ".gz" else report.read_bytes()).decode()
    return np.array(re.search(f"\n# {label} *\n([^#]*)", text)[1].split(), float)


def statistics(values):
    percentiles = np.percentile(values, [50, 10, 90], method="averaged_inverted_cdf")
    return [np.mean(values), *percentiles, min(values), max(values)]


@pytest.mark.slow
def test_published_albacore_table(real, reference):
    expected = pd.read_csv(reference / "mfcl/alb2024/expected.csv", dtype={"member": str}).set_index("member")
    ours = real.members.set_index("member").loc[expected.index, expected.columns]
    np.testing.assert_allclose(ours, expected, rtol=1e-3)


@pytest.mark.slow
def test_the_summary_of_the_published_albacore_grid(reference):
    with pytest.warns(jp.InputWarning, match=r"no \.frq"):
        summary = jp.grid.status(reference / "mfcl/alb2024").summary().set_index("ratio")
    published = pd.read_csv(reference / "mfcl/alb2024/expected.csv", dtype={"member": str}).set_index("member")
    for name, label in (("f_fmsy", "F/F_MSY"), ("sb_sbmsy", "SB/SB_MSY"), ("sb_sbf0", "SB/SB_F=0")):
        np.testing.assert_allclose(summary.loc[label, "mean":].astype(float), statistics(published[name]), rtol=1e-3)
    assert summary.loc["SB/SB_F=0", "years"] == "SB 2019-2022 over SB_F=0 2012-2021"
    assert summary.loc["F/F_MSY", "years"] == "F 2018-2021"


@pytest.mark.slow
def test_each_run_gives_its_own_msy_and_adult_biomass(real, reference):
    reports = sorted((reference / "mfcl").rglob("plot-*.rep*"))
    assert list(real.members["member"]) == [report.parent.name for report in reports]
    for report, ours in zip(reports, real.members.itertuples(), strict=True):
        (periods,) = printed(report, "Number of recruitments per year")
        theirs = [printed(report, x)[0] for x in ("F multiplier at MSY", "Adult biomass at MSY", "MSY")]
        np.testing.assert_allclose([1 / ours.f_fmsy, ours.sb_msy, ours.msy / periods], theirs, rtol=2e-3)
        assert ours.sb0 == pytest.approx(printed(report, "Equilibrium adult biomass")[0], rel=2e-3)
        ssb = real.by_year.query("member == @ours.member")["ssb"]
        adults = printed(report, "Adult biomass").reshape(len(ssb), -1).sum(axis=1) / periods
        np.testing.assert_allclose(ssb, adults, rtol=2e-4)


@pytest.mark.slow
def test_published_yellowfin_series(real, reference):
    expected = pd.read_csv(reference / "mfcl/yft2023/kobe_majuro.csv", index_col="Year")
    ours = real.by_year.query("member == 'yft2023'").set_index("year")
    np.testing.assert_allclose(ours["sb_sbf0"], expected["SB_SBF0"], rtol=1e-4)
    np.testing.assert_allclose(ours.loc[1970:, "f_fmsy"], expected.loc[1970:, "F_Fmsy"], rtol=2e-3)


@pytest.mark.slow
def test_no_risk_is_given_for_a_year_that_some_member_lacks(real):
    known = real.risk.dropna()["year"]
    assert (known.min(), known.max()) == (1954, 2018)


def by_hand(member, f):
    """SPR, F/F_SPR40% and the fitted curve's F/F_MSY and SB_MSY, at a quarterly F by age."""
    run, curve = member.run, member.run.stock_recruit
    biology = tuna_grid.Biology(1000 * run.weight, run.maturity, run.natural_mortality, None)

    def spr(x):
        return tuna_grid.per_recruit(biology, x * f)[0] / tuna_grid.per_recruit(biology, 0 * f)[0]

    def equilibrium(x):
        adults, catch = tuna_grid.per_recruit(biology, x * f)
        return (curve.alpha / 4 - curve.beta / adults) * np.array([catch, adults])

    best = optimize.minimize_scalar(lambda x: -equilibrium(x)[0], bounds=(0.1, 9), options={"xatol": 1e-10}).x
    return spr(1), 1 / optimize.brentq(lambda x: spr(x) - 0.4, 0, 50), 1 / best, equilibrium(best)[1]


def test_fitted_msy_and_each_years_own_f(members):
    result = jp.grid.status(jp.Assessments(members=members), msy="fitted")
    assert result.msy == "fitted"
    for member in members:
        run, rows = member.run, result.by_year.query("member == @member.name").set_index("year")
        recent = result.members.set_index("member").loc[member.name, ["spr", "f_fspr40", "f_fmsy", "sb_msy"]]
        np.testing.assert_allclose(recent.astype(float), by_hand(member, run.f[-20:-4].mean(axis=0)), rtol=1e-6)
        in_2011 = by_hand(member, run.f[40:44].mean(axis=0))[:3]
        np.testing.assert_allclose(rows.loc[2011, ["spr", "f_fspr40", "f_fmsy"]].astype(float), in_2011, rtol=1e-6)


def test_a_weight_of_two_is_a_member_listed_twice(members):
    a, b, c = members
    options = {"years": 6, "effort": {"all": 1.3}, "limits": {"sb_sb0": [0.3, 0.4], "f_fmsy": 0.7, "sb_sbf0": 0.3}}
    options["deterministic"] = True
    weighted = jp.grid.status(jp.Assessments(members=(a, b, c)), weights=[2, 1, 0], factors={"h": "xyx"}, **options)
    # Like names let both grids share a compiled program.
    again = tuple(dataclasses.replace(member, name=name) for member, name in zip((a, a, b), NAMES, strict=True))
    twice = jp.grid.status(jp.Assessments(members=again), **options)
    pd.testing.assert_frame_equal(weighted.risk, twice.risk)
    assert {0, 0.667, 1} <= set(twice.risk.round(3).to_numpy().ravel())

    alone = weighted.by_year.query("member == @a.name")["sb_sb0"] < 0.3
    np.testing.assert_array_equal(weighted.risk_by_factor.query("level == 'x'")["SB/SB0 < 0.3"], alone)


@pytest.mark.parametrize("weights", [[1, 2, 7], [3, 1, 0]])
def test_the_summary_counts_each_member_by_its_weight(members, weights):
    result = jp.grid.status(jp.Assessments(members=members), weights=weights, f_years=(2015, 2017))
    summary, listed = result.summary(), result.members.loc[np.repeat(range(3), weights)]
    assert list(summary.columns) == ["ratio", "years", "mean", "median", "p10", "p90", "min", "max"]
    np.testing.assert_allclose(summary.loc[:, "mean":], [statistics(listed[name]) for name in result.ratios])
    assert dict(zip(summary["ratio"], summary["years"], strict=True)) == {
        **dict.fromkeys(["SB/SB0", "SB/SB_MSY"], "SB 2021-2024"),
        "SB/SB_F=0": "SB 2021-2024 over SB_F=0 2014-2023",
        **dict.fromkeys(["SPR", "F/F_MSY", "F/F_SPR40%"], "F 2015-2017"),
    }


def test_members_that_end_in_different_years(members, annual):
    grid = jp.Assessments(members=(members[0], annual[0]))
    assert jp.grid.status(grid).years_of("sb_sb0") == "SB 2017-2020 or 2021-2024"
    assert jp.grid.status(grid, weights=[0, 1]).years_of("f_fmsy") == "F 2018-2020"


@pytest.mark.parametrize(("plot", "ratio"), [(jp.grid.plot_kobe, "sb_sbmsy"), (jp.grid.plot_majuro, "sb_sbf0")])
def test_phase_plots_mark_the_first_and_last_assessed_year(members, plot, ratio):
    result = jp.grid.status(jp.Assessments(members=members))
    ax = plot(result, ax=Figure().subplots())
    marks = {line.get_label(): line.get_xydata() for line in ax.lines}
    medians = result.by_year.groupby("year")[[ratio, "f_fmsy"]].median()
    np.testing.assert_allclose(marks["First year, 2001"], medians.loc[[2001]])
    np.testing.assert_allclose(marks["Last year, 2024"], medians.loc[[2024]])
    assert all(years in ax.get_title("left") for years in ("SB 2021-2024", "F 2020-2023"))


def test_one_member_alone_is_the_single_stock(members):
    member = members[0]
    options = {"years": 60, "effort": {"all": 0.9}, "recruitment": "curve", "msy": "fitted", "deterministic": True}
    result = jp.grid.status(member, **options)
    future, model = result.by_year.query("year > 2024"), jp.recruitment.StockRecruit(member.curve)
    run = jp.project(member.stock(), jp.harvest.ConstantF(0.9), model, years=60)
    np.testing.assert_allclose(future[["ssb", "catch"]].T, [run.ssb[0], run.catch[0]], rtol=1e-12)
    np.testing.assert_allclose(future["f_fmsy"], 0.9 * result.members["f_fmsy"][0], rtol=1e-9)
    # The unfished stock carries on from the simulator's own, and ends at SB0.
    truth = tuna_grid.simulate(0.65, (0.13, 20), 0.17)
    numbers = truth.unfished[-1].sum(axis=0)
    start = member.stock().replace(numbers=numbers, past_ssb=member.history.loc[2024, "ssb_unfished"])
    unfished = (future["ssb"] / future["sb_sbf0"]).to_numpy()
    np.testing.assert_allclose(
        unfished, jp.project(start, jp.harvest.ConstantF(0.0), model, years=60).ssb[0], rtol=2e-4
    )
    assert unfished[-1] == pytest.approx(result.members["sb0"][0], rel=1e-6)

    # Fishing at F_MSY on recent recruits ends at the rescaled SB_MSY.
    options |= {"effort": {"all": 1 / result.members["f_fmsy"][0]}, "recruitment": "recent", "rescale": True}
    assert jp.grid.status(member, **options).by_year["sb_sbmsy"].iloc[-1] == pytest.approx(1, rel=1e-9)


@pytest.fixture(scope="module")
def annual():
    """Another reader's assessment: 20 years of a stock that starts unfished, with SB_F=0 known."""
    age, random = np.arange(20), np.random.default_rng(0)
    output, selectivity = (age >= 3) * (1.0 + age), 1.0 * (age >= 2)
    start = 1000 * np.exp(-0.3 * age) / np.where(age == 19, 1 - np.exp(-0.3), 1)
    curve, deviations = jp.recruitment.BevertonHolt(0.7, r0=1000, ssb0=start @ output), random.lognormal(0, 0.3, 21)

    def live(f):
        numbers = [start]
        for year in range(21):
            alive = numbers[-1] * np.exp(-0.3 - f * (year > 0) * selectivity)
            recruits = float(curve(numbers[-1] @ output)) * (deviations[year] if year else 1)
            numbers.append(np.concatenate([[recruits], alive[:-2], [alive[-2:].sum()]]))
        return np.array(numbers)

    numbers, years = live(0.2), range(2000, 2021)
    stock = jp.Stock(
        numbers=numbers[-1],
        natural_mortality=0.3,
        weight=1.0 + age,
        maturity=age >= 3,
        selectivity=selectivity,
        first_year=2021,
    )
    assessment = jp.Assessment(
        name="annual",
        path=Path("annual"),
        format="test",
        base=stock,
        history=pd.DataFrame({"ssb": numbers[:-1] @ output, "recruits": numbers[:-1, 0]}, years),
        f_at_age={year: 0.2 * (year > 2000) * selectivity.reshape(1, 1, 1, -1) for year in years},
        curve=curve,
    )
    return assessment, live(0.0) @ output


def test_another_readers_member(annual):
    assessment, unfished = annual
    result = jp.grid.status(assessment, years=1, deterministic=True)
    table = result.by_year.set_index("year")
    np.testing.assert_allclose((table["ssb"] / table["sb_sbf0"])[1:], unfished[1:], rtol=1e-12)
    assert (table.loc[2000, "f_fmsy"], table.loc[2000, "spr"], result.msy) == (0, 1, "fitted")
    assert table.loc[2021, "f_fspr40"] == pytest.approx(table.loc[2020, "f_fspr40"])


def test_what_a_member_lacks_is_said(annual):
    bare = dataclasses.replace(annual[0], name="bare", f_at_age={}, history=annual[0].history[["ssb"]])
    with pytest.warns(jp.InputWarning) as caught:
        result = jp.grid.status(jp.Assessments(members=(annual[0], bare)))
    messages = [str(warning.message) for warning in caught]
    assert all(message.endswith("member bare") for message in messages)
    assert all(any(what in message for message in messages) for what in ("F at age", "SB/SB_F=0"))
    assert result.risk["F/F_MSY > 1"].isna().all()
    assert result.risk["SB/SB0 < 0.2"].notna().all()
    known = result.summary().set_index("ratio").loc[:, "mean":].notna()
    assert known.loc["SB/SB0"].all()
    assert not known.loc["F/F_MSY"].any()
    with pytest.warns(jp.InputWarning), pytest.raises(jp.InputError, match="no member has what SB/SB_F=0 needs"):
        jp.grid.status(bare, limits={"sb_sbf0": 0.2})
    with pytest.raises(jp.InputError, match="member bare must have a stock-recruit curve"):
        jp.grid.strategy(dataclasses.replace(bare, curve=None), limits={"f_fmsy": 1})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("{0},1\n{1},-2\n{2},1", "line 3, weight of member h0.80_fast_mhigh: expected a number of 0 or more"),
        ("{0},1\n{1},\n{2},1", "weight of member h0.80_fast_mhigh: the cell is empty"),
        ("{0},1\n{1},1", "member h0.95_slow_mhigh has no row"),
        ("{0},1\n{1},1\n{2},1\nextra,1", "line 5, member: unknown member 'extra'"),
        ("{0},1\n{1},1\n{2},1\n{0},1", "already on line 2"),
        ("{0},0\n{1},0\n{2},0", "all are zero"),
    ],
)
def test_a_bad_table_of_weights(members, tmp_path, rows, message):
    (tmp_path / "w.csv").write_text("member,weight\n" + rows.format(*NAMES))
    with pytest.raises(jp.InputError, match=message):
        jp.grid.status(jp.Assessments(members=members), weights=tmp_path / "w.csv")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, float("nan"), 1]}, "weight of member h0.80_fast_mhigh"),
        ({"weights": {NAMES[0]: 1}}, "member h0.80_fast_mhigh has none"),
        ({"limits": {"sb_sbo": 0.2}}, "did you mean 'sb_sb0'"),
        ({"limits": {"spr": 40}}, "at most 1"),
        ({"msy": "printed"}, "kind of MSY"),
        ({"effort": {"all": 2}}, "say how many years"),
        ({"years": 2, "effort": {"al": 2}}, "unknown fleet"),
        ({"years": 2, "effort": {"all": 2}, "catch": {"all": 1}}, "both a catch and an effort"),
        ({"years": 2, "recruit_years": (1990, 1999)}, "not within the data"),
    ],
)
def test_bad_options(members, options, message):
    with pytest.raises(jp.InputError, match=message):
        jp.grid.status(jp.Assessments(members=members), **options)


@pytest.mark.slow
def test_the_command(tmp_path):
    arguments = [EXAMPLE / "grid", "--weights", EXAMPLE / "weights.csv", "--limit", "sb_sb0=0.35", "--out", tmp_path]
    done = CliRunner().invoke(app, ["status", *map(str, arguments), "--no-cache"])
    assert done.exit_code == 0, done.output
    assert "reported MSY" in done.output
    page = (tmp_path / "report.html").read_text("utf-8")
    for text in (done.output, page):
        assert text.index("SB 2021-2024 over SB_F=0 2014-2023") < text.lower().index("probability")
        assert text.count("Recent status over the weighted grid") == 1
        assert "For SB 2021-2024, the probability of SB/SB0" in text
    years = pd.read_csv(tmp_path / "recent_risk.csv").iloc[0, -4:].to_dict()
    assert years == {
        "msy_kind": "reported",
        "sb_years": "2021-2024",
        "sb_f0_years": "2014-2023",
        "f_years": "2020-2023",
    }
    table = pd.read_csv(tmp_path / "members.csv")
    mean = pd.read_csv(tmp_path / "recent_status.csv", index_col="ratio").loc["F/F_MSY", "mean"]
    assert mean == pytest.approx(np.average(table["f_fmsy"], weights=table["weight"]))
    assert list(table.columns[:6]) == ["member", "weight", "f_fmsy", "sb_sbmsy", "sb_sbf0", "f_fspr40"]
    assert list(table["member"]) == sorted(folder.name for folder in (EXAMPLE / "grid").iterdir())
    assert list(table["weight"] == 2) == list(table["steepness"] == 0.8)
    risk = pd.read_csv(tmp_path / "recent_risk.csv")["SB/SB0 < 0.35"][0]
    assert 0 < risk == np.average(table["sb_sb0"] < 0.35, weights=table["weight"]) < 1
    assert {"kobe.png", "majuro.png", "risk.png", "sb_sb0.png"} <= {path.name for path in tmp_path.iterdir()}


def test_a_table_of_weights_from_a_spreadsheet(tmp_path):
    (tmp_path / "w.csv").write_text("Model;Weight;Growth\n10;25%;fast\n7;0,75;slow\n", "utf-16")
    assert read_weights(tmp_path / "w.csv", ["007", "010"]) == ([0.75, 0.25], {"growth": ["slow", "fast"]})
    (tmp_path / "w.csv").write_text("member,wt\na,2\n")
    with pytest.warns(jp.InputWarning, match="no column 'weight'"):
        read_weights(tmp_path / "w.csv", ["a"])
