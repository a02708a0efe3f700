"""Real reports, against what Stock Synthesis itself computed."""

import functools
import gzip
import pickle
import re
import shutil

import jax
import numpy as np
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj.assessment.assessments import members_of
from jaxproj.files.text import read_text

MODELS = ["bigskate_2019", "iotc_skj", "iotc_swo", "pbf", "sardine_wktsat", "simple_324", "simple_small"]
MODELS += ["widow_2015"]
SPR_TARGETS = dict.fromkeys([*MODELS, "two_morph_seas_areas"], "F40%")
SPR_TARGETS |= {
    "bigskate_2019": "F50%",
    "iotc_skj": "F95%",
    "pbf": "F30%",
    "simple_small": "F50%",
    "widow_2015": "F50%",
}
MORE = ["baltic_cod", "chilean_hake", "ebs_pollock", "hake_2015", "herring", "mako", "r0_by_environment", "vermilion"]
MORE += ["dynamic_b0", "two_settlements"]
MORE = [f"_more/{model}" for model in MORE]
SPR_TARGETS |= dict.fromkeys([model for model in MORE[:8] if "mako" not in model], "F40%") | {
    "_more/vermilion": "F37.3%"
}
QUICK = ("_more/ebs_pollock", "_more/vermilion")

WITH_DYNAMIC_BZERO = [*MODELS, *MORE, "_more/years_without_deviations", "pbf_bootstraps"]
WITH_DYNAMIC_BZERO += [f"_uncertainty/{model}" for model in ("black_wa_2023", "blackgill_2017", "china_decision")]
WITH_DYNAMIC_BZERO += [
    f"_uncertainty/{x}" for x in ("hake_2015", "hake_adriatic", "iotc_skj", "simple_324", "widow_2015")
]

read = functools.cache(jp.read)


def project(assessment, stock, years, rule=None):
    rule = rule or jp.harvest.ConstantF(1.0)
    return jp.project(stock, rule, jp.recruitment.StockRecruit(assessment.curve), years=years)


@pytest.mark.parametrize("model", MODELS)
def test_replay_and_history_match_the_report(reference, model):
    assessment = read(reference / "ss3" / model)
    expected = pd.read_csv(reference / "ss3" / model / "expected.csv", index_col="year")
    replay = assessment.replay()
    pd.testing.assert_frame_equal(replay.ours, expected[["ssb", "dead_catch", "spr"]], rtol=1e-4, check_dtype=False)
    assert max(replay.differences.values()) < 1e-4
    past = assessment.history.tail(10)[["ssb", "recruits", "catch"]]
    np.testing.assert_allclose(past, expected.loc[past.index, ["ssb", "recruits", "dead_catch"]], rtol=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_a_public_projection_gives_the_forecast(reference, model):
    class ByYear(jp.harvest.Rule):
        f_at_age: jax.Array

        def step(self, state, year, plan):
            return plan.replace(pattern=self.f_at_age[year.year - year.stock.first_year]), state

    assessment = read(reference / "ss3" / model)
    stock = assessment.stock()
    expected = pd.read_csv(reference / "ss3" / model / "expected.csv", index_col="year").loc[stock.first_year :]
    rule = ByYear(np.stack([assessment.stock_in(year).pattern for year in expected.index]))
    run = project(assessment, stock, len(expected), rule)
    ours = np.column_stack([run.ssb[0], run.recruits[0], run.catch[0]])
    np.testing.assert_allclose(ours, expected[["ssb", "recruits", "dead_catch"]], rtol=1e-4)


def dynamic_bzero(report):
    """By year, summed over areas and growth patterns."""
    section = read_text(report).split("Spawning_Biomass_Report_1 No_fishery")[1].split("NUMBERS_AT_AGE")[0]
    rows = re.findall(r"(\d+) (?:TIME|FORE) (.*)", section)
    return pd.Series({int(year): sum(map(float, cells.split())) for year, cells in rows})


@pytest.mark.parametrize(
    "model", [x if "dynamic_b0" in x else pytest.param(x, marks=pytest.mark.slow) for x in WITH_DYNAMIC_BZERO]
)
def test_sb_f0_lived_again_is_the_reports_dynamic_bzero(reference, model):
    for member in members_of(read(reference / "ss3" / model)).members:
        expected = dynamic_bzero(member.path)[member.history.index]
        np.testing.assert_allclose(member._unfished_run.ssb.sum(axis=1), expected, rtol=1e-3)
        np.testing.assert_allclose(member.unfished_past().ssb[""], expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["_more/dynamic_b0", "_more/two_settlements", "iotc_swo", "pbf"])
def test_sb_f0_carries_on_as_the_forecasts_does(reference, model):
    assessment = read(reference / "ss3" / model)
    forecast = assessment.forecast()
    run = jp.project(
        jp.biology.vary(assessment.stock(), *forecast.biology, *forecast.fishing),
        jp.harvest.ConstantF(1.0),
        forecast.scaled(jp.recruitment.StockRecruit(assessment.curve)),
        years=len(forecast.years),
        save="ssb_unfished",
        references=jp.risk.references(assessment, "sb_sbf0"),
    )
    np.testing.assert_allclose(run["ssb_unfished"][0], dynamic_bzero(assessment.path)[forecast.years], rtol=1e-3)


@pytest.mark.slow
def test_widows_unfished_fish_give_its_dynamic_bzero_once_they_are_fished_as_it_fishes_them(reference):
    """In the forecast years, this report of version 3.24 takes its fixed catch of 2,000 t from the unfished stock."""
    assessment = read(reference / "ss3" / "widow_2015")
    forecast = assessment.forecast()
    unfished = jp.biology.vary(assessment.unfished_past().stock, *forecast.fishing)
    run = jp.project(unfished, jp.harvest.FixedCatch(2000), jp.recruitment.StockRecruit(assessment.curve), years=12)
    np.testing.assert_allclose(run.ssb[0], dynamic_bzero(assessment.path)[forecast.years], rtol=1e-4)


@pytest.mark.slow
def test_fish_that_settle_in_two_years_give_the_reports_reference_points(reference):
    assessment = read(reference / "ss3" / "_more" / "two_settlements")
    unfished, peak = jp.reference.table(assessment, ["F0", "Fmsy"]).points.itertuples()
    assert (unfished.ssb, peak.catch, peak.ssb) == pytest.approx((3666.61, 2176.44, 1490.35), rel=1e-3)
    assert assessment.printed_references == {"sb0": 3666.61, "sb_msy": 1490.35, "msy": 2176.44}


def test_deviations_are_those_that_were_estimated(reference):
    assessment = read(reference / "ss3" / "_more" / "years_without_deviations")
    deviations = dict(re.findall(r"Main_RecrDev_(\d+) (\S+)", read_text(assessment.path)))
    assert list(assessment.residuals().index) == list(map(int, deviations))
    assert assessment.residuals().std() == pytest.approx(np.std(np.array([*deviations.values()], float), ddof=1), 0.05)


def test_maturity_is_the_models_own_ogive(reference):
    np.testing.assert_allclose(read(reference / "ss3" / "pbf").base.maturity[0, :7], [0, 0, 0, 0.2, 0.5, 1, 1])
    for model in ("_more/mako", "_more/hake_2015"):  # whose inputs are fecundity at age
        assert read(reference / "ss3" / model).base.maturity_in_weight


def test_a_report_left_by_mcmc_has_no_forecast_and_no_benchmarks(reference, tmp_path):
    """Such a run leaves zeros for the forecast, for the benchmarks' fishing and for all that is solved from that."""
    text = read_text(reference / "ss3" / "_more" / "hake_2015" / "Report.sso.gz")
    text = re.sub(r"(?m)^(1 \d+ FORE 1) \S+ \S+ \S+", r"\1 0 0 0", text)
    text = re.sub(r"(?m)^((?:Asel2|bodywt) 1 (?:1963|2015) 1 1 1 \S+).*", r"\1" + " 0" * 21, text)
    (tmp_path / "Report.sso").write_text(re.sub(r"(?m)^( ?\w+_(?:MSY|SPRtgt|Btgt)) \S+", r"\1 0", text))
    assessment = jp.read(tmp_path)
    assert (assessment.benchmark(), assessment.base.first_year) == (None, 2015)
    assert jp.reference.table(assessment, ["Fmsy"]).points["catch"][0] == pytest.approx(364_680, rel=0.2)


def test_a_past_year_has_its_own_spr(reference):
    assessment = read(reference / "ss3" / "iotc_swo")
    expected = pd.read_csv(reference / "ss3" / "iotc_swo" / "expected.csv", index_col="year")["spr"].head(10)
    stocks = jp.Ensemble([assessment.stock_in(year) for year in expected.index])
    np.testing.assert_allclose(jp.reference.equilibrium(stocks, 1.0).spr, expected, rtol=1e-4)


def test_bluefin_under_each_average_of_f(reference):
    assessment = read(reference / "ss3" / "pbf")
    product, arithmetic = (assessment.stock(f_years=(2017, 2019), f_average=way) for way in ("product", "arithmetic"))
    run, msy = project(assessment, product, 20), jp.reference.msy(product, assessment.curve)
    assert run.years[-1] == 2042
    assert (run.ssb[0, -1], run.catch[0, -1]) == pytest.approx((188_232, 36_390.9), rel=1e-4)
    assert (msy.ssb, msy.catch) == pytest.approx((152_542, 36_793), rel=1e-3)
    assert project(assessment, arithmetic, 20).ssb[0, -1] == pytest.approx(221_239, rel=1e-4)
    assert "mean of F at age, over 2020-2022" in assessment.describe_f()
    assert "mean apical F" in assessment.describe_f(f_years=(2017, 2019), f_average="product")


def test_bluefin_bootstraps_are_small_and_share_one_compilation(reference, caplog):
    point = read(reference / "ss3" / "pbf")
    with jax.log_compiles():
        bootstraps = jp.read(reference / "ss3" / "pbf_bootstraps")
    assert "Compiling" not in caplog.text
    assert [m.history.ssb[2020] for m in bootstraps.members] == [122767, 83512.3, 98993.9, 130648, 113298]
    assert bootstraps.stock().value.fleets == point.base.fleets
    assert (len(point.base.fleets), point.base.fleets[7]) == (26, "F8JPN_SPPS(S1,3,4)")
    assert len(pickle.dumps(bootstraps.members[0])) < 1e6


def test_a_report_without_a_forecast_is_stepped_on(reference):
    assessment = read(reference / "ss3" / "two_morph_seas_areas")
    replay, stock = assessment.replay(), assessment.stock()
    assert (stock.first_year, len(stock.groups), stock.movement is None) == (2002, 8, False)
    assert max(replay.differences.values()) < 1e-4
    assert replay.reported["spr"].isna().all()
    assert "over 1999-2001" in assessment.describe_f()


def printed(folder, *labels):
    """Values of DERIVED_QUANTITIES, each under any of its spellings."""
    text = read_text(next(folder.glob("Report.sso*")))
    return [float(re.search(rf"^ ?(?:{label}) (\S+)", text, re.MULTILINE | re.IGNORECASE)[1]) for label in labels]


@pytest.mark.parametrize("model", MORE)
def test_other_kinds_of_model_replay(reference, model):
    replay = read(reference / "ss3" / model).replay()
    assert {"ssb", "dead_catch", "spr", "recruits from the curve"} <= replay.differences.keys()
    assert max(replay.differences.values()) < 1e-4


@pytest.mark.parametrize(
    "model", [model if model in QUICK else pytest.param(model, marks=pytest.mark.slow) for model in SPR_TARGETS]
)
def test_reference_points_are_the_reports_own(reference, model):
    folder = reference / "ss3" / model
    labels = "SSB_unfished", "SSB_SPR(?:tgt)?", "Dead_Catch_SPR|TotYield_SPRtgt", "Dead_Catch_MSY|TotYield_MSY"
    ssb0, ssb, catch, msy = printed(folder, *labels)
    result = jp.reference.table(read(folder), ["F0", SPR_TARGETS[model], "Fmsy"])
    unfished, target, peak = result.points.itertuples()
    assert (unfished.ssb, target.ssb, target.catch) == pytest.approx((ssb0, ssb, catch), rel=1e-3)
    assert "benchmark settings are used" in result.assumptions[0]
    is_proxy = model in ("sardine_wktsat", "two_morph_seas_areas")
    assert any("is a proxy" in sentence for sentence in result.assumptions) == is_proxy
    assert peak.catch > 1.02 * msy if is_proxy else peak.catch == pytest.approx(msy, rel=1e-3)


def test_the_settings_of_a_projection_are_still_to_be_had(reference):
    """At the first forecast year's F. The figures are those of the first release."""
    for model, msy in (("vermilion", 2626), ("ebs_pollock", 1.058 * 2022.69)):
        assessment = read(reference / "ss3" / "_more" / model)
        f_years = (assessment.base.first_year,) * 2
        points = jp.reference.table(assessment, ["Fmsy"], benchmark=False, f_years=f_years).points
        assert points["catch"][0] == pytest.approx(msy, rel=1e-3)


def test_apical_f_and_retained_catch_are_the_reports(reference):
    pollock, vermilion = (reference / "ss3" / "_more" / model for model in ("ebs_pollock", "vermilion"))
    point = jp.reference.table(read(pollock), ["Fmsy"]).points.iloc[0]
    # Its one fleet's selectivity peaks at 1, so apical F is the multiplier in the report's profile.
    assert point["apical_f"] == pytest.approx(0.606958, rel=1e-4)
    dead, retained = (jp.reference.table(read(vermilion), ["Fmsy"], unit=u).points.iloc[0] for u in (None, "retained"))
    assert dead["retained"] == pytest.approx(*printed(vermilion, "Ret_Catch_MSY"), rel=1e-4)
    assert retained["retained"] > dead["retained"]
    assert retained["catch"] < dead["catch"]


def test_a_bycatch_that_the_reports_msy_leaves_out_is_left_out(reference, tmp_path):
    """The report is edited to give as its MSY the directed fleets' catch at the SPR target, from its profile."""
    text, directed = read_text(reference / "ss3" / "_more" / "vermilion" / "Report.sso.gz"), 573.907 + 440.305 + 1658.98
    edits = {"SSB_MSY": 2.06964e11, "SPR_MSY": 0.373, "Dead_Catch_MSY": directed, "Ret_Catch_MSY": 2606.77}
    for label, value in edits.items():
        text = re.sub(rf"\n{label} \S+", f"\n{label} {value:.6g}", text)
    (tmp_path / "Report.sso").write_text(text)
    result = jp.reference.table(tmp_path, ["F37.3%", "Fmsy"])
    assert "Its MSY leaves out the catch of SMP_BYC, as the column yield does." in result.assumptions
    assert (result.points["yield"][0], result.points["catch"][0]) == pytest.approx((directed, 2924.24), rel=1e-4)
    assert result.points["yield"][1] > 585.681 + 402.058 + 1769.66  # their catch at the peak of all the dead catch


def test_the_fleets_shares_are_found_without_the_forecast_report(reference, tmp_path):
    shutil.copyfile(reference / "ss3" / "_more" / "chilean_hake" / "Report.sso.gz", tmp_path / "Report.sso.gz")
    stock = jp.read(tmp_path).benchmark().stock
    apical_f = np.asarray(stock.selectivity)[0, :, 0, -1]
    np.testing.assert_allclose(apical_f / apical_f.sum(), [0.860666, 0.139334], rtol=1e-4)  # from that file


def test_a_benchmark_that_differs_gets_its_likely_cause(reference, tmp_path):
    with pytest.warns(jp.InputWarning, match="MSY is 870.* against 1,041.45.* equilibrium on this curve was wrong"):
        jp.check(read(reference / "ss3" / "_more" / "mako"))
    text = read_text(reference / "ss3" / "simple_small" / "Report.sso")
    (tmp_path / "Report.sso").write_text(text.replace("Dead_Catch_MSY 4962.01", "Dead_Catch_MSY 5100"))
    with pytest.warns(jp.InputWarning, match="MSY is 4,962.01 against 5,100. The likely cause: .* was edited"):
        compared = jp.check(tmp_path).benchmarks.set_index("quantity")
    assert compared["difference"]["MSY"] == pytest.approx(4962.01 / 5100 - 1, rel=1e-3)
    (tmp_path / "Report.sso").write_text(re.sub(r"\nFecund +NA +2008 .*", "", text))
    with pytest.warns(jp.InputWarning, match="no row for yr 2008.* benchmark settings are not used"):
        assert jp.read(tmp_path).benchmark() is None


def test_a_scenario_can_hold_the_bycatch_and_count_retained_catch(reference, tmp_path):
    folder = reference / "ss3" / "_more" / "vermilion"
    pattern = np.asarray(jp.read(folder).benchmark().stock.pattern).tolist()
    (tmp_path / "s.toml").write_text(f"""
        years = 150
        stock.source = '{folder.as_posix()}'
        recruitment.r = {{type = "curve", deviations = "none", forecast = false}}
        steps.benchmark = [{{rule = "pattern", f_at_age = {pattern}}}]
        scenarios.target.harvest = ["benchmark", {{rule = "f", f = "F37.3%"}}, {{rule = "fixed_f", fleets = 4}}]
        scenarios.landings.harvest = [{{rule = "catch", amount = 1500, unit = "retained"}}]
    """)
    result = jp.scenario.run(tmp_path / "s.toml")
    last = result["projections"].query("year == 2167").set_index(["scenario", "quantity"])["mean"]
    assert last["target", "spr"] == pytest.approx(0.373, rel=1e-8)
    # With F shared among the fleets as in the benchmarks, and not as in the forecast, these are the report's.
    assert (last["target", "ssb"], last["target", "catch"]) == pytest.approx((2.06964e11, 2924.24), rel=1e-3)
    assert last["landings", "retained"] == pytest.approx(1500, rel=1e-9)
    assert last["landings", "discards"] == pytest.approx(last["landings", "catch"] - 1500, rel=1e-9)
    by_fleet = result["catch_by_fleet"].query("scenario == 'landings' and year == 2167")
    assert by_fleet["mean_retained"].sum() == pytest.approx(1500, rel=1e-9)


@pytest.mark.parametrize("kept", [0.01, 0.2, 0.4, 0.5, 0.6, 0.75])
@pytest.mark.parametrize("model", ["simple_324", "simple_small"])
def test_a_truncated_report_is_named(reference, tmp_path, model, kept):
    lines = (reference / "ss3" / model / "Report.sso").read_bytes().splitlines(keepends=True)
    (tmp_path / "Report_cut.sso").write_bytes(b"".join(lines[: int(kept * len(lines))]))
    with pytest.raises(jp.InputError, match=r"Report_cut.sso.*truncated"):
        jp.read(tmp_path)


def test_bootstraps_of_unlike_shapes_are_named(reference, tmp_path):
    small, other = (reference / "ss3" / model / "Report.sso" for model in ("simple_small", "simple_324"))
    shutil.copyfile(small, tmp_path / "Report_b01.sso")
    (tmp_path / "Report_b02.sso.gz").write_bytes(gzip.compress(other.read_bytes(), 1))
    with pytest.raises(jp.InputError, match=r"Report_b02\.sso\.gz"):
        jp.read(small, bootstraps=tmp_path)
    with pytest.raises(jp.InputError, match=r"Report_b02\.sso\.gz"):
        jp.read(tmp_path).stock()
