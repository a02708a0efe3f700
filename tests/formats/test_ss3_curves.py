"""The types of stock-recruit curve in a Stock Synthesis report."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxproj as jp
from tests import curves
from tests.formats.ss3_reports import CURVES, PAST, R0, SSB0, simulate

# The type, its second parameter, its lines in PARAMETERS, and recruits as a function of SSB.
TYPES = [
    (7, 0.4, "SR_surv_Beta 2.5", lambda ssb: curves.survival_based(ssb, 0.4, 2.5, R0, SSB0)),
    (8, 0.4, "SR_Shepherd_c 2", lambda ssb: curves.shepherd(ssb, 1.4, 2, R0, SSB0)),
    (9, 0.8, "SR_RkrPower_gamma 1.5", lambda ssb: curves.ricker_power(ssb, 0.8, 1.5, R0, SSB0)),
    (10, 0.0, "SR_BH_ln(beta) -7", lambda ssb: R0 / SSB0 * (1 + np.exp(-7) * SSB0) * ssb / (1 + np.exp(-7) * ssb)),
]
UNKNOWN = r"curve type 12 \(unknown\) is not supported"


def write(folder, text):
    (folder / "Report.sso").write_text(text)
    return folder / "Report.sso"


def text_of(folder):
    (path,) = folder.glob("Report.sso*")
    return (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()).decode("latin-1")


@pytest.mark.parametrize(("kind", "second", "line", "formula"), TYPES)
def test_each_type_is_read(tmp_path, monkeypatch, kind, second, line, formula):
    monkeypatch.setitem(CURVES, kind, (second, lambda x: formula(x * SSB0) / R0))
    assessment = jp.read(write(tmp_path, simulate(curve=kind).text.replace("SR_hockey_min_R 0", line)))
    ssb = SSB0 * np.array([0.01, 0.5, 2])
    assert_allclose(assessment.curve(ssb), formula(ssb))
    assert assessment.curve_problem is None


@pytest.mark.parametrize("model", ["mako", "chilean_hake"])
@pytest.mark.filterwarnings("ignore:.*times the curve")
def test_real_curves_give_the_expected_recruits_of_every_year(reference, model):
    """Those of mako have their deviations folded in."""
    assessment = jp.read(reference / "ss3" / "_more" / model)
    assert max(assessment.replay().differences.values()) < 1e-4
    read = assessment._run.model
    assert_allclose(assessment.curve(read.series.ssb + 0.1), read.recruits.expected, rtol=1e-4)


def test_the_alpha_beta_form_is_that_of_a_real_reports_derived_values(reference, tmp_path):
    text = text_of(reference / "ss3" / "simple_small").replace("3 # SR_Function", "10 # SR_Function")
    assert jp.read(write(tmp_path, text)).curve.steepness == pytest.approx(0.8, rel=1e-5)


@pytest.mark.parametrize(
    ("kind", "line", "problem"),
    [
        (5, "SR_hockey_min_R 0.1", r"type 5 \(hockey stick with a floor\)"),
        (9, "SR_RkrPower_gamma -0.2", r"type 9 \(Ricker-power\) is not supported with these parameters \(power"),
    ],
)
def test_a_curve_that_we_lack_is_named(tmp_path, kind, line, problem):
    text = simulate().text.replace("Function: 3", f"Function: {kind}").replace("SR_hockey_min_R 0", line)
    with pytest.warns(jp.InputWarning, match=problem):
        assert jp.read(write(tmp_path, text)).curve is None


@pytest.fixture
def unknown(tmp_path):
    with pytest.warns(jp.InputWarning, match=UNKNOWN):
        return jp.read(write(tmp_path, simulate().text.replace("Function: 3", "Function: 12")))


def scenario(assessment, text):
    path = assessment.path.with_name("scenario.toml")
    head = "years = 3\nreplicates = 4\n[stock]\nsource = 'Report.sso'\n[scenarios.a]\nharvest = [{rule='f', f='F40%'}]"
    path.write_text(f"{head}\n{text}")
    return jp.scenario.run(path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*curve type 12")
def test_what_needs_no_curve_works_without_one(unknown):
    replay, truth = unknown.replay(), simulate()
    assert_allclose(replay.ours["ssb"].tail(3), truth.ssb[PAST:], rtol=1e-4)
    assert "recruits from the curve" not in replay.differences
    assert len(scenario(unknown, "[recruitment.r]\ntype = 'resample'")["projections"])
    assert jp.sensitivity.of(unknown, "f40").value == pytest.approx(float(jp.f_spr(unknown.stock(), 0.4)))


@pytest.mark.filterwarnings("ignore:.*curve type 12")
@pytest.mark.parametrize(
    "job",
    [
        lambda source: scenario(source, "[recruitment.r]\ntype = 'curve'"),
        lambda source: scenario(source, "[recruitment.r]\ntype = 'curve'\nsteepness = 0.7"),
        lambda source: scenario(source, "[recruitment.r]\ntype = 'mean'\n[thresholds.t]\nunfished = 0.2"),
        lambda source: scenario(source, "[recruitment.r]\ntype='mean'\n[thresholds.t]\nquantity='f_fmsy'\nvalue=1"),
        lambda source: jp.sensitivity.of(source, "fmsy"),
        lambda source: jp.fitting.fit_recruitment(source, curve="assessment"),
        pytest.param(lambda source: jp.grid.status(source, years=2, recruitment="curve"), marks=pytest.mark.slow),
    ],
)
def test_what_needs_the_curve_names_its_type(unknown, job):
    with pytest.raises(jp.InputError, match=UNKNOWN):
        job(unknown)
