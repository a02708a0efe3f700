"""The Stock Synthesis reader on simulated reports: features, refusals, and files as people save them."""

import gzip
import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxproj as jp
from jaxproj.io.ss3.assessment import find
from scripts.examples import bluefin
from tests.io.ss3_reports import FIRST, PAST, Settlement, simulate

PLAIN = simulate().text
# Each shape costs a compilation, so the cases combine a timing with a curve.
FEATURES = {
    "within a season, Ricker": {
        "spawning": 1,
        "spawn_time": 0.25,
        "settlements": [Settlement(0, 1, 0, 0.4)],
        "curve": 2,
    },
    "late in the next year, hockey stick": {"spawning": 1, "settlements": [Settlement(1, 1)], "curve": 5},
    "scaled by the female share, constant": {
        "spawning": 1,
        "settlements": [Settlement(1)],
        "curve": 4,
        "female_share": 0.4,
    },
    "at ages 0 and 1, then moving": {"settlements": [Settlement(0, 1, 0, 0.1), Settlement(1, 1, 1)], "areas": 2},
    "Pope's approximation in two areas, with no movement": {
        "pope": True,
        "spawn_time": 0.3,
        "areas": 2,
        "moves": False,
    },
}


def read(folder, text, name="Report.sso"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return jp.read(folder / name)


def project(assessment, years, **options):
    recruitment = jp.recruitment.StockRecruit(assessment.curve)
    return jp.project(assessment.stock(), jp.harvest.ConstantF(1.0), recruitment, years=years, **options)


@pytest.mark.parametrize("feature", FEATURES)
def test_a_projection_continues_the_simulation(tmp_path, feature):
    truth = simulate(**FEATURES[feature])
    run = project(read(tmp_path, truth.text), 3)
    np.testing.assert_allclose(run.ssb[0], truth.ssb[PAST:], rtol=1e-4)
    np.testing.assert_allclose(run.catch[0], truth.catch[PAST:], rtol=1e-4)


def test_without_a_forecast_the_last_cohort_is_kept(tmp_path):
    options = {"spawning": 1, "settlements": [Settlement(years=1)]}
    stepped, printed = (read(tmp_path, simulate(forecast=years, **options).text).stock() for years in (0, 3))
    assert stepped.first_year == printed.first_year == FIRST + PAST
    assert stepped.numbers[0, 0] > 0
    np.testing.assert_allclose(stepped.numbers, printed.numbers, rtol=2e-5)


def test_retained_catch_is_told_from_dead_catch(tmp_path):
    truth = simulate(kept=0.6)
    assessment = read(tmp_path, truth.text)
    run = project(assessment, 3, save=["retained", "discards"])
    np.testing.assert_allclose(run["retained"][0], truth.retained[PAST:], rtol=1e-4)
    np.testing.assert_allclose(run["discards"][0], (truth.catch - truth.retained)[PAST:], rtol=1e-4)
    np.testing.assert_allclose(assessment.history["retained"], truth.retained[:PAST], rtol=1e-5)
    np.testing.assert_allclose(assessment.catch_by_fleet.sum(axis=1), truth.catch[:PAST], rtol=1e-5)


def test_recruits_counted_in_their_own_ssb_are_a_warning(tmp_path):
    truth = simulate(newborn_output=0.3)
    with pytest.warns(jp.InputWarning, match="SSB in 2007 is up to .* counts that year's own recruits"):
        assessment = read(tmp_path, truth.text)
    replay = assessment.replay()
    np.testing.assert_allclose(replay.ours["ssb"].loc[FIRST + PAST :], truth.ssb[PAST:], rtol=1e-4)
    assert replay.reported["ssb"][2007] == pytest.approx(truth.ssb[PAST] + 270, rel=1e-5)


@pytest.mark.parametrize("name", ["wtatage.ss_new", "WTATAGE.SS"])
def test_misprinted_empirical_fecundity_comes_from_the_weights_file(tmp_path, name):
    truth = simulate(empirical=True, growth_trend=0.02, forecast=1)
    with pytest.raises(jp.InputError, match=r"ssb in 2007 .* The cause is .* put wtatage.ss_new beside the report\.$"):
        read(tmp_path, truth.text)
    (tmp_path / name).write_text(truth.weights_file.replace("\n2007", "\n-2007"))
    np.testing.assert_allclose(project(read(tmp_path, truth.text), 1).ssb[0], truth.ssb[PAST:], rtol=1e-4)
    (tmp_path / name).write_text(truth.weights_file.replace(" -2 0 ", " -2 x ", 1))
    with pytest.raises(jp.InputError, match=f"{name}, line 2: expected six labels"):
        read(tmp_path, truth.text)


def test_a_forecast_f_far_from_the_recent_one_is_a_warning(tmp_path):
    assessment = read(tmp_path, simulate(forecast_f=0.1).text)
    with pytest.warns(jp.InputWarning, match=r"F in 2007, which is not the recent .* f_years = \[2004, 2006\]"):
        assessment.stock()
    with pytest.warns(jp.InputWarning, match="in 2 of 2 members, F = 1") as warned:
        jp.Assessments(members=(assessment, assessment)).stock()
    assert len(warned) == 1
    assessment.stock(f_years=(2004, 2006))


@pytest.mark.parametrize("options", [{}, {"prints_dead_f": True}, {"pope": True}], ids=str)
def test_f_counts_only_the_fish_that_die(tmp_path, options):
    truth = simulate(releases=True, **options)
    assessment = read(tmp_path, truth.text)
    f = np.stack(list(assessment.f_at_age.values()))[:, :, :, 0]
    np.testing.assert_allclose(f, truth.dead_f[:PAST], rtol=2e-5)
    np.testing.assert_allclose(assessment.stock().pattern[:, :, 0], truth.dead_f[PAST], rtol=2e-5)


def test_a_model_year_that_is_no_year_is_a_warning(tmp_path):
    with pytest.warns(jp.InputWarning, match=r"a model year lasts 0\.25 of a year"):
        read(tmp_path, simulate(lengths=(0.1, 0.15)).text)


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        ("F:_", "Hrate:_", "cannot reproduce its forecast"),
        ("Seine", "Seine\n 4 -1 1 1 0 1 0 # Fleet:_3_ Seals", "predator fleets are not supported, and fleet 3 is one"),
        ("retain.B.:_2", "retain(B):_2 MaleSpawnBio_GP:1", "sex change"),
        ("Function: 3", "Function: 8", "found no value of power"),
        ("0.7 steepness", "0.6 steepness", "cannot reproduce its curve"),
        ("0.7 steepness", "1.7 steepness", "line 35, SPAWN_RECRUIT steep: expected a number from"),
        ("AGE_SELEX", "", "AGE_SELEX: this section is missing"),
        ("\n1 1 1 2 0.5", "\n1 1 1 2 0.6", "cannot reproduce its forecast: .* in 2007 differs .* Perhaps M varies"),
        ("\n1 1 1 2 0.5", "\n1 1 1 2 nan", r"line \d+, Natural_Mortality age 0: expected a number .* got 'nan'"),
        ("\n1 1 1 2 0.5", "\n1 1 1 2 -0.5", r"line \d+, Natural_Mortality age 0: .* got '-0.5'"),
        ("\n1 1 1 2 0.5", "\n1 1 1 2", "expected 7 values at age, got 6"),
        (r"\n1 2002 TIME 1 \S+", "\n1 2002 TIME 1", "line 18, TIME_SERIES: has 15 cells"),
        ("\nAsel2 2 2003 1.*", "", "AGE_SELEX Asel2: .*no row for yr 2003, seas 1, fleet 2, morph 1"),
        ("\nAsel2 2 2003 1", "\nAsel2 1 2003 1", "repeats an earlier row"),
        ("Spawn_timing_in_season: 0", "Spawn_timing_in_season: 0.5", "more than a season's mortality"),
        ("Virg", "Virgin", "one row for the year Virg"),
        ("\nDynamic_Bzero", "", "truncated"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, pattern, replacement, message):
    with pytest.raises(jp.InputError, match=rf"Report\.sso.*{message}"):
        read(tmp_path, re.sub(pattern, replacement, PLAIN))


def test_recruits_from_two_spawnings_are_refused(tmp_path):
    text = simulate(spawning=1, settlements=[Settlement(years=1), Settlement(season=1)]).text
    with pytest.raises(jp.InputError, match="both before and after spawning"):
        read(tmp_path, text)


def test_fish_that_move_need_the_movement_section(tmp_path):
    with pytest.raises(jp.InputError, match="MOVEMENT: fish move between areas"):
        read(tmp_path, simulate(areas=2).text.replace("MOVEMENT", "3 MoveParm_A_seas_1 -6"))


@pytest.mark.parametrize(
    ("parameter", "cause"),
    [("NatM_p_1_BLK1repl_2005", "The cause is that M varies by year, and [^;]*$"), ("NatM_p_1", "Perhaps the report")],
)
def test_a_mismatch_lists_no_cause_that_the_parameters_rule_out(tmp_path, parameter, cause):
    text = PLAIN.replace("\n1 1 1 2 0.5", "\n1 1 1 2 0.6").replace("PARAMETERS", f"PARAMETERS\n9 {parameter} 0.2")
    with pytest.raises(jp.InputError, match=rf"above the tolerance of 0.0001\. {cause}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("cp932"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("\n", " \n\n ").encode(),
        lambda text: text.replace(" ", "\t").encode(),
        lambda text: text.replace(" ", "\u00a0").encode(),
        lambda text: text.replace(" 1000 ", " 1e+003 ").rstrip().encode(),
    ],
)
def test_any_encoding_gives_the_same_stock(tmp_path, save):
    text = PLAIN.replace("Seine", "まき網")
    clean, saved = read(tmp_path, text).stock(), read(tmp_path, save(text), "résultat.txt").stock()
    assert saved.fleets == ("Trawl", "まき網")
    for name in ("numbers", "selectivity", "catch_weight", "natural_mortality", "spawning_weight"):
        np.testing.assert_array_equal(getattr(saved, name), getattr(clean, name))


def test_find_takes_reports_and_no_other_output(tmp_path):
    reports = {"REPORT.SSO": PLAIN, "Report_b01.sso.gz": "", "run 2.txt": PLAIN}
    others = ["CompReport.sso", "Forecast-report.sso", "CumReport.sso", "warning.sso", "._Report.sso"]
    for name, text in (reports | dict.fromkeys(others, "#V3.30.25;_Stock_Synthesis\nComposition_Database\n")).items():
        (tmp_path / name).write_text(text)
    assert {path.name for path in find(tmp_path)} == reports.keys()
    assert find(tmp_path / "CompReport.sso") == []


def test_the_example_is_what_its_script_writes(tmp_path):
    bluefin.main(tmp_path)
    made = jp.read(tmp_path, bootstraps=tmp_path / "bootstraps")
    shipped = jp.read(jp.example_path("bluefin"), bootstraps=jp.example_path("bluefin") / "bootstraps")
    assert len(shipped) == 5
    np.testing.assert_allclose(made.stock().value.numbers, shipped.stock().value.numbers, rtol=1e-5)
    point = shipped.point_estimate
    assert repr(point.base).startswith("Stock(2023: ages 0-20+, 1 group, 8 fleets, 4 seasons)\n")
    assert point.base.recruit_lag == 1
    assert 0.01 < point.history.ssb[2022] / point.curve.ssb0 < 0.06


WORDS = [
    "",
    "_",
    "0",
    "1",
    "2",
    "-1",
    "0.5",
    "1e300",
    "1e29",
    "1e-300",
    "nan",
    "x",
    "2004",
    "9999",
    "FORE",
    "#",
    "1 1",
    "\n",
]
LINES = simulate(releases=True).text.split("\n")
EDITS = st.tuples(st.integers(0, len(LINES) - 1), st.integers(0, 16), st.sampled_from([*WORDS, "DROP", "COPY", "CUT"]))


@given(st.lists(EDITS, min_size=1, max_size=3))
def test_a_mutated_report_gives_a_result_or_our_error(tmp_path, edits):
    lines = list(LINES)
    for line, place, word in edits:
        words = lines[line].split() or [""]
        words[place % len(words)] = word
        whole = {"DROP": "", "COPY": f"{lines[line]}\n{lines[line]}", "CUT": " ".join(words[: place % len(words)])}
        lines[line] = whole.get(word, " ".join(words))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", jp.InputWarning)
        try:
            assessment = read(tmp_path, "\n".join(lines))
        except jp.InputError as error:
            assert "Report.sso" in str(error)
        else:
            assert np.isfinite(assessment.history).all(axis=None)
            assert np.isfinite(list(assessment.f_at_age.values())).all()
