"""Members from real covariances and a real chain, against Stock Synthesis's own standard deviations and draws."""

import dataclasses
import functools
import re
import shutil

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import jaxproj as jp
from jaxproj import harvest as h
from jaxproj import recruitment as r
from jaxproj.files.text import read_text
from jaxproj.formats.ss3 import uncertainty
from jaxproj.formats.ss3.covariance import NAMES, read_covariance
from jaxproj.formats.ss3.estimates import read_estimates
from jaxproj.formats.ss3.sections import Report
from jaxproj.report.writing import describe

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

CASES = ["simple_324", "widow_2015", "black_wa_2023", "blackgill_2017", "hake_2015", "hake_adriatic", "iotc_skj"]
WITH_FORECAST = re.compile(rf"{uncertainty.WANTED.pattern}|Fore(Recr|Catch)_\d+")
STEP = 1e-4


@pytest.fixture(scope="module")
def case(reference):
    return functools.cache(lambda name: jp.read(reference / "ss3" / "_uncertainty" / name / "Report.sso.gz"))


def forecast_ssb(estimate, members, catches, recruits):
    """SSB under the forecast's biology and shares of F, with multipliers on its catches and recruits by year."""
    forecast, series = members.forecast(), estimate._run.model.series
    stock = jp.biology.vary(members.stock(), *forecast.biology, *forecast.fishing)
    printed = dict(zip(series.years, series.catch.sum(axis=(1, 2)), strict=True))
    rule = h.ConstantF(1.0)
    if catches is not None:
        rule = h.FixedCatch({year: jp.by_member(printed[year] * catches(year)) for year in forecast.years})
    deviations = {year: jp.by_member(np.log(recruits(year))) for year in forecast.years}
    model = r.Covariate(forecast.scaled(r.StockRecruit(members.curve)), deviations)
    run = jp.project(stock, rule, model, years=len(forecast.years))
    return dict(zip(forecast.years, np.asarray(run.ssb)[:, 0].T, strict=True))


def cv_ratios(estimate):
    """Our CVs over the report's, from a tiny step along each direction of its covariance."""
    path = next(path for path in estimate.path.parent.iterdir() if NAMES.fullmatch(path.name))
    estimates = read_estimates(Report(estimate.path))
    moves = read_covariance(path, estimates).directions(WITH_FORECAST)
    fit = uncertainty.Fit(estimate._run.model, estimate.base, estimate._history(), estimates)
    found = uncertainty.of_directions(fit, moves, path)
    count = len(found.directions.r0)
    steps = STEP * np.eye(count + 1, count, -1)
    found = dataclasses.replace(found, chain=found.shifts_at(steps, is_centred=False))
    members = found.sample(estimate, count + 1, 0)

    def moved(label):
        return steps @ moves.get(label, np.zeros(count))

    def catches(year):
        return 1 + moved(f"ForeCatch_{year}") / (estimates.values[f"ForeCatch_{year}"] or 1)

    at_printed_f = len(estimate.base.seasons) > 1  # as that forecast is
    ssb = forecast_ssb(estimate, members, None if at_printed_f else catches, lambda y: np.exp(moved(f"ForeRecr_{y}")))
    ours = {f"SSB_{year}": values for year, values in ssb.items()}
    ours[f"OFLCatch_{min(ssb)}"] = found._ofls(members.samples[0].multipliers, found.chain)
    benchmark, sample = estimate.benchmark(), members.samples[0]
    stocks, curves = sample.stocks(benchmark.stock, None), sample.curves(benchmark.curve)
    point = jp.reference.spr(stocks, float(benchmark.points[0][1:-1]) / 100, curves, **benchmark.options)
    ours |= {"SSB_SPR": np.asarray(point.ssb), "Dead_Catch_SPR": np.asarray(point.catch)}
    expected = pd.read_csv(estimate.path.parent / "expected.csv", index_col="label")
    cvs = pd.Series({label: np.linalg.norm(np.log(x[1:] / x[0])) / STEP for label, x in ours.items()})
    return (cvs / (expected["stddev"] / expected["value"])).dropna()


@pytest.mark.parametrize("name", CASES)
def test_standard_deviations_are_those_of_stock_synthesis(case, name):
    ratios = cv_ratios(case(name))
    ssb = ratios.filter(regex=r"SSB_\d")
    assert len(ssb) >= 3
    np.testing.assert_allclose(ssb, 1, atol=0.05)
    np.testing.assert_allclose(ratios.filter(like="OFLCatch"), 1, atol=0.06)
    np.testing.assert_allclose(ratios["SSB_SPR"], 1, atol=0.07)
    np.testing.assert_allclose(ratios["Dead_Catch_SPR"], 1, atol=0.01)


def test_hakes_draws_give_the_chains_own_ssb(case):
    estimate = case("hake_2015")
    expected = pd.read_csv(estimate.path.parent / "mcmc" / "expected.csv")
    members = estimate.sample(999)
    drawn = pd.read_csv(estimate.path.parent / "mcmc" / "derived_posteriors.sso.gz", sep=r"\s+")
    catches = {year: jp.by_member(expected[f"ForeCatch_{year}"]) for year in (2015, 2016)}
    model = r.Given(r.Constant(0), {year: jp.by_member(drawn[f"Recr_{year}"]) for year in (2015, 2016)})
    forecast = members.forecast()
    stock = jp.biology.vary(members.stock(), *forecast.biology, *forecast.fishing)
    ssb = np.asarray(jp.project(stock, h.FixedCatch(catches), model, years=3).ssb)[:, 0]
    np.testing.assert_allclose(ssb[:, 0], expected["SSB_2015"], rtol=1e-4)
    assert np.median(np.abs(ssb[:, 2] / expected["SSB_2017"] - 1)) < 1e-3
    np.testing.assert_allclose(members.curve.value.ssb0, expected["SSB_Virgin"], rtol=1e-4)
    np.testing.assert_allclose(members.members[7].history["ssb"][2000], drawn["SPB_2000"][7], rtol=1e-4)
    np.testing.assert_allclose(estimate.sample(1998).curve.value.ssb0[::2], expected["SSB_Virgin"], rtol=1e-4)


@pytest.mark.parametrize("name", [name for name in CASES if name != "hake_2015"])
def test_members_are_valid_and_their_mean_ssb_is_that_of_a_lognormal(case, name):
    estimate, count = case(name), 4000
    members = estimate.sample(count)
    steepness, m = np.asarray(members.curve.value.steepness), np.asarray(members.stock().value.natural_mortality)
    assert ((steepness > 0.2) & (steepness <= 1)).all() and (m[..., -1] > 0).all() and np.isfinite(m).all()
    first = pd.read_csv(estimate.path.parent / "expected.csv", index_col="label").loc[f"SSB_{estimate.base.first_year}"]
    forecast = estimate.forecast()
    stock = jp.biology.vary(members.stock(), *forecast.fishing)
    ssb = np.asarray(jp.project(stock, h.ConstantF(1), r.StockRecruit(members.curve), years=1).ssb).ravel()
    expected = first["value"] * np.exp((first["stddev"] / first["value"]) ** 2 / 2)
    assert abs(ssb.mean() - expected) < 3 * ssb.std() / count**0.5


def copied(source, folder, *names):
    """A report in a folder of its own, with some of the files that were beside it. They are not compressed there."""
    for name in ("Report.sso.gz", *names):
        path = source.parent / name
        (folder / path.name.removesuffix(".gz")).write_text(read_text(path))
    return folder / "Report.sso"


def with_one_factor(report, folder):
    """A copy of a report, beside a synthetic covar.sso in which its printed estimates all move together."""
    for path in report.parent.glob("*"):
        if path.is_file() and (path == report or "wtatage" in path.name):
            shutil.copyfile(path, folder / path.name)
    derived = read_estimates(Report(report)).derived
    rows = [(label, sd) for label, sd in zip(derived.labels, derived.sd, strict=True) if sd > 0]
    lines = ["#V3.30", "active-i active-j all-i all-j Par?-i Par?-j label-i label-j corr"]
    for i, (label, sd) in enumerate(rows, 1):
        lines.append(f"{i} 0 {i} {i} Der Std {label} _ {sd}")
        pairs = (j for j, (other, _) in enumerate(rows[: i - 1], 1) if uncertainty.WANTED.fullmatch(other))
        lines += [f"{i} {j} {i} {j} Der Der {label} x 1" for j in pairs if uncertainty.WANTED.fullmatch(label)]
    (folder / "covar.sso").write_text("\n".join(lines))
    return jp.read(folder / report.name)


@pytest.mark.filterwarnings("ignore::jaxproj.errors.InputWarning")
@pytest.mark.parametrize("name", ["iotc_swo", "_more/vermilion", "_more/herring", "_more/ebs_pollock"])
def test_other_kinds_of_model_start_with_the_printed_cv(reference, tmp_path, name):
    estimate = with_one_factor(next((reference / "ss3" / name).glob("Report*")), tmp_path)
    year, cv = estimate.ssb_cv
    members = estimate.sample(200)
    normals = np.random.default_rng(0).standard_normal(200)
    ssb = jp.project(members.stock(), h.ConstantF(0), r.Constant(0), years=1).ssb[:, 0, 0]
    if year < estimate.base.first_year:
        ssb = [member.history["ssb"][year] for member in members.members]
    np.testing.assert_allclose(np.log(ssb).std() / normals.std(), cv, rtol=0.02)


def test_a_member_alone_is_as_it_is_among_them_all(case):
    members = case("simple_324").sample(5, seed=3)
    member, options = members.members[3], {"f_years": (1998, 2001)}
    for alone, among in (member.stock(**options), members.stock(**options)[3]), (member.curve, members.curve[3]):
        jax.tree.map(functools.partial(np.testing.assert_allclose, rtol=1e-12), alone, among)
    np.testing.assert_allclose(members.stock()[1].numbers, case("simple_324").sample(2, seed=3).stock()[1].numbers)
    np.testing.assert_allclose(jp.reference.equilibrium(member.base, 0, member.curve).recruits, member.curve.r0, 1e-4)
    np.testing.assert_allclose(member.stock_in(2000).selectivity, member.f_at_age[2000])
    np.testing.assert_allclose(member.stocks_in([1990, 2000]).selectivity[1], member.f_at_age[2000])
    with pytest.warns(jp.InputWarning, match="were scaled to its drawn SSB"):
        np.testing.assert_allclose(member.rerun().ssb[0], member.history["ssb"], rtol=0.25)


def test_status_has_the_spread_that_the_report_prints(case):
    estimate = case("simple_324")
    derived = read_estimates(Report(estimate.path)).derived
    sd = dict(zip(derived.labels, derived.sd, strict=True))
    by_year = jp.grid.status(estimate, replicates=600).by_year
    last, first = (by_year[by_year["year"] == year] for year in (2001, 1971))
    np.testing.assert_allclose(last["sb_sb0"].std(), 0.4 * sd["Bratio_2001"], rtol=0.1)  # that is over 40% of SB0
    np.testing.assert_allclose(last["spr"].std(), 0.6 * sd["SPRratio_2001"], rtol=0.15)  # and that over 1 - 40%
    np.testing.assert_allclose(first["sb_sbf0"], 1, rtol=1e-4)


def test_a_covariance_of_another_run_or_of_none_is_never_used(reference):
    folder = reference / "ss3" / "_uncertainty" / "china_decision"
    for state in ("low", "base"):
        estimate = jp.read(folder / f"Report_{state}.sso.gz")
        with pytest.warns(jp.InputWarning, match="low_stale.cor.gz.*is of another run") as caught:
            assert estimate.uncertainty is None
        assert len(caught) == 1
        with pytest.raises(jp.InputError, match="has no covariance or chain"):
            estimate.sample()


def test_what_ordinary_runs_leave_is_no_chain(case, tmp_path):
    report = copied(case("hake_2015").path, tmp_path, "wtatage.ss", "posteriors.sso", "ss3.cor.gz")
    assert jp.read(report).uncertainty.about == "the covariance in ss3.cor"


def test_a_chain_without_its_numbers_is_walked_and_one_of_another_model_is_not_used(case, tmp_path):
    tables = "mcmc/posteriors.sso.gz", "mcmc/derived_posteriors.sso.gz"
    walked = jp.read(copied(case("hake_2015").path, tmp_path, "wtatage.ss", *tables)).sample(999)
    errors = walked.stock().value.numbers[..., 1:] / case("hake_2015").sample(999).stock().value.numbers[..., 1:] - 1
    assert 0 < np.median(np.abs(errors)) < 0.1
    with pytest.warns(jp.InputWarning, match="of another model"):
        assert jp.read(copied(case("simple_324").path, tmp_path)).uncertainty is None


@pytest.mark.parametrize(
    ("name", "file", "problem"),
    [("simple_324", "covar.sso", "truncated|cut short"), ("widow_2015", "ss3.cor", "truncated|cut short")],
)
def test_a_covariance_that_is_cut_short_is_not_used(case, tmp_path, name, file, problem):
    report = copied(case(name).path, tmp_path, f"{file}.gz")
    text = (tmp_path / file).read_text()
    (tmp_path / file).write_text(text[: len(text) * 2 // 3])
    with pytest.raises((jp.InputError, jp.InputWarning), match=problem):
        jp.read(report).sample(2)


def test_years_that_the_starter_file_leaves_out_follow_r0_and_their_deviations(case):
    estimate = case("simple_324")
    estimates, path = read_estimates(Report(estimate.path)), estimate.path.with_name("covar.sso.gz")
    moves = read_covariance(path, estimates).directions(uncertainty.WANTED)
    later = {label: move for label, move in moves.items() if not re.fullmatch(r"(SSB|Recr)_19[78]\d", label)}
    fit = uncertainty.Fit(estimate._run.model, estimate.base, estimate._history(), estimates)
    full, limited = (uncertainty.of_directions(fit, x, path).sample(estimate, 100, 0).stock() for x in (moves, later))
    assert 0 < np.median(np.abs(limited.value.numbers[..., 1:] / full.value.numbers[..., 1:] - 1)) < 0.03


def test_the_reports_of_a_chain_are_bootstraps_of_the_one_beside_them(case, tmp_path):
    report = copied(case("simple_324").path, tmp_path, "covar.sso.gz")
    for number in (1, 2):
        shutil.copyfile(report, tmp_path / f"Report_mce_000{number}.sso")
    source = jp.read(tmp_path)
    assert source.names == ["Report_mce_0001.sso", "Report_mce_0002.sso"] and source.point_estimate.path == report
    assert len(jp.grid.status(source).members) == 2


def test_a_report_with_no_covariance_gives_its_cv_beside_each_probability(reference, tmp_path):
    source = jp.read(reference / "ss3" / "iotc_swo")
    jp.write(jp.grid.status(source, years=1, replicates=20), tmp_path)
    sentence = "and so are too sure. The assessment gives its SSB in {} a CV of {:.2f}.".format(*source.ssb_cv)
    assert (tmp_path / "report.html").read_text().count(sentence) >= 4


def test_a_scenario_judges_each_member_by_its_own_unfished_ssb(case, tmp_path):
    (tmp_path / "s.toml").write_text(f"""
        years = 1
        stock.source = '{case("widow_2015").path}'
        recruitment.curve.type = "curve"
        thresholds.low.unfished = 0.7
        scenarios.now = {{}}
        reference_points.points = ["F50%"]
        sensitivity.of = "ssb"
    """)
    result = jp.scenario.run(tmp_path / "s.toml")
    derived = read_estimates(Report(case("widow_2015").path)).derived
    rows = {label: (value, sd) for label, value, sd in zip(*derived, strict=True)}
    depletion, sd = rows["Bratio_2015"]
    assert result["risk"]["probability"][0] == pytest.approx(
        norm.cdf(np.log(0.7 / depletion) / (sd / depletion)), abs=0.045
    )
    intervals, ofl = result["reference_intervals"].set_index("quantity"), result["ofl"].iloc[0]
    assert intervals["sd"]["ssb"] == pytest.approx(rows["SSB_SPR"][1], rel=0.07)
    assert (ofl["ofl"], ofl["p_star"]) == (rows["OFLCatch_2015"][0], 0.45)
    assert ofl["sigma"] == pytest.approx(rows["OFLCatch_2015"][1] / ofl["ofl"], rel=0.07)
    assert ofl["buffer"] == pytest.approx(np.exp(-0.125661 * ofl["sigma"]))
    assert result.parts["sensitivity"].sources["sd"]["all"] == pytest.approx(rows["SSB_2015"][1], rel=1e-3)


def test_the_sources_of_a_result_add_up_and_agree_with_the_draws(case):
    def ssb(stock, curve):
        model = r.StockRecruit(curve, sigma=0.6)
        return jp.project(stock, h.ConstantF(1), model, years=15, replicates=100, key=jax.random.key(0)).ssb[:, -1]

    table = jp.sensitivity.sources(ssb, case("widow_2015"))
    assert list(table.index) == ["M", "scale", "recent year classes", "all else", "future recruitment", "all"]
    assert table["share"].iloc[:-1].sum() == pytest.approx(1)
    np.testing.assert_allclose(table["sd_by_draws"], table["sd"], atol=0.07 * table["sd"]["all"])
    # The report gives the variance of steepness, which is all of that of steepness itself.
    table = jp.sensitivity.sources(lambda _, curve: curve.steepness, case("simple_324"))
    assert table["share"]["steepness"] == pytest.approx(1)
    steepness_row = re.search(r"SR_BH_steep +_ +(\S+)", read_text(case("simple_324").path.with_name("covar.sso.gz")))
    assert table["sd"]["all"] == pytest.approx(float(steepness_row[1]), rel=1e-4)


def test_a_chains_buffer_gives_its_p_star_and_its_draws_with_no_peak_do_not_stop_a_run(case):
    estimate = case("hake_2015")
    drawn = pd.read_csv(estimate.path.parent / "mcmc" / "expected.csv")["OFLCatch_2015"]
    for row in estimate.sample(999).ofl().to_dict("records"):
        assert (row["abc"] > drawn).mean() == pytest.approx(row["p_star"], abs=0.03)
    with pytest.warns(jp.InputWarning, match=r"has no peak in \d of 60 members"):
        jp.risk.references(estimate.sample(60), ["sb_sbmsy"])


@pytest.mark.parametrize(
    ("changes", "male_cv"),
    [
        ({"NatM_p_1_": "NatM_Lorenzen_average"}, 0.0111647 / 0.170452),
        # As a log offset, with the same standard deviation. Its correlation with the female's M is about 0.9.
        ({"Mal_GP_1 0.170452": f"Mal_GP_1 {np.log(0.170452 / 0.157223)}"}, 0.0107038 / 0.157223 + 0.9 * 0.0111647),
    ],
)
def test_m_is_drawn_under_any_of_its_labels(case, tmp_path, changes, male_cv):
    report = copied(case("widow_2015").path, tmp_path, "ss3.cor.gz")
    ((old, new),) = changes.items()
    report.write_text(report.read_text().replace(old, new))
    cvs = np.linalg.norm(jp.read(report).uncertainty.directions.m, axis=0)
    np.testing.assert_allclose(cvs, [0.0107038 / 0.157223, male_cv], rtol=0.02)


def test_the_risk_of_a_report_leads_with_its_own_uncertainty(case):
    with pytest.warns(jp.InputWarning, match="far from linear"):
        result = jp.sensitivity.of(case("simple_324"), "risk", replicates=50, year=2002, threshold=9000)
    expected = norm.cdf(np.log(9000 / 5642.77) / 0.256)
    assert result.sources["mean_by_draws"]["all"] == pytest.approx(expected, abs=0.04)
    assert describe(result).answer[0].startswith("With the assessment's own uncertainty the probability is 0.9")
