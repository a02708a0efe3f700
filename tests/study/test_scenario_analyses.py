"""Each analysis of a scenario file, checked by plain projections at the level that it found."""

import jax
import numpy as np
import pytest

import jaxproj as jp
from jaxproj.analysis import mean_yield

pytestmark = pytest.mark.slow

GROUNDFISH = jp.example_path("groundfish")
REPLICATES = 200
FILE = f"""years = 12
replicates = {REPLICATES}

[stock]
source = '{GROUNDFISH.as_posix()}'

[recruitment]
usual = {{ type = "resample" }}

[thresholds]
low = {{ value = 90, years = [2027, 2036] }}
target = {{ value = 130, years = 2036 }}

[scenarios.steady]
harvest = [{{ rule = "f", f = 0.1 }}, {{ rule = "catch", amount = 25, until = 2025 }}]
"""


def analysed(folder, text):
    (folder / "scenario.toml").write_text(FILE + text)
    return jp.scenario.run(folder / "scenario.toml")


def projected(later, seed=0, replicates=REPLICATES):
    source, rule = jp.read(GROUNDFISH), jp.harvest.Schedule({2025: jp.harvest.FixedCatch(25.0), 2026: later})
    recruitment = jp.recruitment.Resample(source.recruits)
    return jp.project(source.stock(), rule, recruitment, years=12, replicates=replicates, key=jax.random.key(seed))


def test_the_rebuilding_catch_reaches_the_target_as_often_as_asked(tmp_path):
    result = analysed(tmp_path, '[rebuild]\nthresholds = ["target"]\nprobabilities = [0.6]\ncontrol = "catch"')
    run = projected(jp.harvest.FixedCatch(result["rebuild"].catch[0]), seed=1, replicates=5000)
    assert abs((run.ssb[:, -1] >= 130).mean() - 0.6) < 3 * np.sqrt(0.6 * 0.4 / REPLICATES)


def test_mean_yield_falls_on_both_sides_of_its_peak(tmp_path):
    f = analysed(tmp_path, "[max_mean_yield]\nover = [2034, 2036]")["max_mean_yield"].f[0]
    below, peak, above = (projected(jp.harvest.ConstantF(f * x)).catch[:, -3:].mean() for x in (0.99, 1, 1.01))
    assert below < peak > above


def test_a_failed_search_for_the_highest_mean_yield_is_not_taken_for_a_curve_with_no_peak(tmp_path, monkeypatch):
    def ending(status):
        monkeypatch.setattr(mean_yield, "max_mean_yield", lambda *_, **__: jp.risk.Level(0.3, 0.01, status, True))
        return analysed(tmp_path, "[max_mean_yield]")["max_mean_yield"].f[0]

    with pytest.raises(jp.SolveError, match="scenario steady: the F of the highest mean yield could not be solved"):
        ending(jp.Status.NOT_CONVERGED)
    with pytest.warns(jp.InputWarning, match="mean yield has no peak"):
        assert np.isnan(ending(jp.Status.AT_UPPER_BOUND))


def test_the_sensitivity_of_f_ssb_matches_a_rerun_at_other_thresholds(tmp_path):
    result = analysed(
        tmp_path,
        "[thresholds.up]\nvalue = 90.0009\nyears = [2027, 2036]\n[thresholds.down]\nvalue = 89.9991\n"
        'years = [2027, 2036]\n[f_ssb]\nthresholds = ["up", "down"]\nprobabilities = [0.95]\n'
        '[sensitivity]\nof = "f-ssb"\nthreshold = "low"',
    )
    (up, down), table = result["f_ssb"].f, result.parts["sensitivity"].table
    derivative = table.derivative[table.parameter.str.endswith("threshold")]
    np.testing.assert_allclose(derivative, [(up - down) / 0.0018], rtol=1e-4)


def test_the_tuned_f_uses_its_risk_limit_and_heads_the_report(tmp_path):
    result = analysed(tmp_path, '[tuning]\nbounds = { f = [0.02, 0.6] }\nthreshold = "low"\nlimits = [0.2]')
    run = projected(jp.harvest.ConstantF(result["tuning"]["ConstantF.f"][0]), seed=1, replicates=5000)
    assert abs((run.ssb[:, 2:].min(axis=1) < 90).mean() - 0.2) < 3 * np.sqrt(0.2 * 0.8 / REPLICATES)
    jp.write(result, tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert page.index("Tuned rules") < page.index("<img")
    assert page.index("are of the untuned rule") < page.index("<img")


@pytest.mark.slow
def test_a_run_with_nothing_random_has_enough_replicates(tmp_path):
    """Any warning would fail the test."""
    text = f"years = 3\nreplicates = 1\nstock.source = '{jp.example_path('groundfish').as_posix()}'\n"
    text += "recruitment.r.type = 'mean'\nscenarios.a = {}\nthresholds.low.value = 100\nf_ssb.probabilities = [0.95]"
    (tmp_path / "scenario.toml").write_text(text)
    assert jp.scenario.run(tmp_path)["f_ssb"]["standard_error"].tolist() == [0]


def test_with_a_late_cycle_and_no_step_that_sets_f_the_level_is_that_of_the_years_before_it(tmp_path):
    late = """
[scenarios.late]
harvest = [{ rule = "index_trend", previous_catch = 10, from = 2030 }, { rule = "cycle", every = 2, from = 2030 }]

[f_ssb]
scenarios = ["late"]
thresholds = ["low"]
probabilities = [0.8]
"""
    f = analysed(tmp_path, late)["f_ssb"].f[0]
    source, later = jp.read(GROUNDFISH), jp.harvest.Cycle(jp.harvest.IndexTrend(previous_catch=10), every=2)
    rule = jp.harvest.Schedule({2025: jp.harvest.ConstantF(f), 2030: later})
    recruitment = jp.recruitment.Resample(source.recruits)
    run = jp.project(source.stock(), rule, recruitment, years=12, replicates=REPLICATES, key=jax.random.key(0))
    assert np.mean(run.ssb[:, 2:].min(axis=1) >= 90) == pytest.approx(0.8, abs=0.02)
