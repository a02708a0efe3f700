"""Real reports, against what Stock Synthesis itself computed."""

import functools
import gzip
import pickle
import shutil

import jax
import numpy as np
import pandas as pd
import pytest

import jaxproj as jp

MODELS = ["bigskate_2019", "iotc_skj", "iotc_swo", "pbf", "sardine_wktsat", "simple_324", "simple_small"]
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
    assert "2023, the first forecast year" in assessment.describe_f()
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
    assert "2001, the last assessment year" in assessment.describe_f()


def test_popes_approximation_is_refused(reference):
    with pytest.raises(jp.InputError, match=r"Report.sso.gz, line 2778, TIME_SERIES: Pope's approximation"):
        jp.read(reference / "ss3" / "widow_2015")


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
