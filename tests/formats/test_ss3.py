"""The Stock Synthesis reader on simulated reports: features, refusals, and files as people save them."""

import gzip
import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxproj as jp
from jaxproj.files.text import read_text
from jaxproj.formats.ss3.assessment import find
from scripts.examples import bluefin
from tests.formats.ss3_reports import FIRST, PAST, Settlement, simulate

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
    "after spawning, and before the next": {
        "spawning": 1,
        "settlements": [Settlement(1), Settlement(0, 1)],
        "areas": 2,
    },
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
    return jp.project(
        assessment.stock(f_years=(FIRST + PAST,) * 2), jp.harvest.ConstantF(1.0), recruitment, years=years, **options
    )


@pytest.mark.parametrize("feature", FEATURES)
def test_a_projection_continues_the_simulation(tmp_path, feature):
    truth = simulate(**FEATURES[feature])
    run = project(read(tmp_path, truth.text), 3)
    np.testing.assert_allclose(run.ssb[0], truth.ssb[PAST:], rtol=1e-4)
    np.testing.assert_allclose(run.catch[0], truth.catch[PAST:], rtol=1e-4)


@pytest.mark.parametrize("feature", FEATURES)
def test_sb_f0_is_that_of_the_same_simulation_without_fishing(tmp_path, feature):
    """Through the past, in which the fish grow heavier each year, and on into a projection."""
    options = FEATURES[feature] | {"growth_trend": 0.05, "forecast": 1}
    unfished = simulate(**options, past_f=[0.0] * PAST, forecast_f=0.0).ssb
    assessment = read(tmp_path, simulate(**options).text)
    past = assessment.unfished_past()
    np.testing.assert_allclose(past.ssb[""], unfished[:PAST], rtol=1e-4)
    run = project(assessment, 1, save="ssb_unfished", references=jp.risk.references(assessment, "sb_sbf0"))
    assert run["ssb_unfished"][0, 0] == pytest.approx(unfished[PAST], rel=1e-4)


def test_a_dynamic_bzero_that_is_not_reproduced_is_kept_with_a_warning(tmp_path):
    unfished = 1.02 * simulate(past_f=[0.0] * PAST).ssb[:PAST]
    lines = ["Spawning_Biomass_Report_1 No_fishery_for_Z=M_and_dynamic_Bzero", "Yr Area: 1", "xxxx GP: 1"]
    lines += [f"{FIRST + year} TIME {ssb:.6g}" for year, ssb in enumerate(unfished)]
    plain, printed = read(tmp_path, PLAIN), read(tmp_path, PLAIN + "\n".join([*lines, ""]))
    with pytest.warns(jp.InputWarning, match="Dynamic_Bzero differ from ours by up to 0.02"):
        past = printed.unfished_past()
    np.testing.assert_allclose(past.ssb[""], unfished, rtol=1e-5)
    np.testing.assert_allclose(past.stock.numbers, 1.02 * plain.unfished_past().stock.numbers, rtol=1e-4)
    assert printed.replay().differences["ssb_unfished"] == pytest.approx(0.02 / 1.02, rel=1e-2)


def test_a_curve_that_varies_by_year_needs_the_dynamic_bzero(tmp_path):
    assessment = read(tmp_path, PLAIN.replace("PARAMETERS", "PARAMETERS\n9 SR_LN(R0)_BLK1add_2002 0.2"))
    with pytest.warns(jp.InputWarning, match="curve varies by year"):
        assert assessment.unfished_past() is None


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


@pytest.mark.parametrize(
    ("past_f", "years"),
    [
        ([1] * 6, (2004, 2006)),
        ([1, 1, 1, 1, 0, 0], (2004, 2006)),
        ([1, 1, 1, 0, 0, 0], (2001, 2003)),
        ([0] * 6, (2007, 2007)),
    ],
)
def test_f_of_one_is_recent_f_and_the_forecasts_is_a_choice(tmp_path, past_f, years):
    truth = simulate(past_f=past_f, forecast_f=0.1)
    assessment = read(tmp_path, truth.text)
    recent = truth.dead_f[years[0] - FIRST : years[1] - FIRST + 1].mean(axis=0)
    assert assessment.recent_f_years == years
    assert str(years[1]) in assessment.describe_f()
    np.testing.assert_allclose(assessment.stock().pattern[:, :, 0], recent, rtol=2e-5)
    np.testing.assert_array_equal(assessment.stock(f_years=years).pattern, assessment.stock().pattern)
    np.testing.assert_allclose(assessment.stock(f_years=(2008, 2008)).pattern[:, :, 0], truth.dead_f[7], rtol=2e-5)


@pytest.mark.parametrize(
    ("timing", "years"),
    [({}, [2003, 2004, 2005]), ({"spawning": 1, "settlements": [Settlement(1)]}, [2004, 2005, 2006])],
)
def test_only_recruits_with_a_deviation_count_unless_years_are_named(tmp_path, timing, years):
    assessment = read(tmp_path, simulate(deviations=range(2, 5), **timing).text)
    for estimated in (assessment.series("recruits"), assessment.pairs(), assessment.residuals()):
        assert list(estimated.index) == years
    np.testing.assert_array_equal(assessment.recruits, assessment.history["recruits"][years])
    assert (assessment.residuals().abs() > 1e-3).all()
    assert list(assessment.pairs((2002, 2006)).index) == list(range(2002, 2007))


def test_a_model_with_no_deviations_has_none_to_resample(tmp_path):
    assessment = read(tmp_path, simulate(deviations=()).text)
    assert len(assessment.recruits) == PAST
    with pytest.raises(jp.InputError, match="estimates no recruitment deviations"):
        assessment.residuals()


def test_the_last_years_catch_in_each_unit(tmp_path):
    truth = simulate(kept=0.6)
    assessment = read(tmp_path, truth.text)
    weight, fish, retained = (assessment.last_year_catch(unit) for unit in ("weight", "numbers", "retained"))
    assert weight.shape == (2, 2, 7)
    assert (weight.sum(), retained.sum()) == pytest.approx((truth.catch[PAST - 1], truth.retained[PAST - 1]), rel=1e-4)
    np.testing.assert_allclose(fish * assessment.base.catch_weight[:, :, 0], weight, rtol=1e-5)


def test_maturity_is_apart_from_fecundity_or_cannot_be_set(tmp_path):
    def ssb(stock):
        return jp.project(stock, jp.harvest.ConstantF(0.0), jp.recruitment.Constant(0.0), years=1).ssb[0, 0]

    stock, earlier = jp.read(jp.example_path("bluefin")).stock(), np.append(bluefin.MATURITY[1:], 1)
    np.testing.assert_allclose(stock.maturity[0], bluefin.MATURITY)
    spawners = np.asarray(stock.numbers[0]) * np.exp(-0.75 * bluefin.M) * bluefin.WEIGHT[3]
    assert ssb(jp.biology.vary(stock, jp.biology.Path("maturity", earlier))) == pytest.approx(spawners @ earlier, 1e-5)
    with pytest.raises(jp.InputError, match="maturity"):
        jp.biology.vary(read(tmp_path, PLAIN).stock(), jp.biology.Path("maturity", 1.0))


def test_members_are_alike_if_only_some_show_their_maturity(tmp_path):
    shown = jp.example_path("bluefin") / "Report.sso.gz"
    (tmp_path / "Report.sso").write_text(read_text(shown).replace("Biology_at_age_in_endyr", "Other"))
    stocks = jp.read([shown, tmp_path]).stock().value
    assert stocks.maturity_in_weight
    np.testing.assert_allclose(stocks.spawning_weight[:, 0], [bluefin.FECUNDITY] * 2, rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"prints_dead_f": True}, {"pope": True}], ids=str)
def test_f_counts_only_the_fish_that_die(tmp_path, options):
    truth = simulate(releases=True, **options)
    assessment = read(tmp_path, truth.text)
    f = np.stack(list(assessment.f_at_age.values()))[:, :, :, 0]
    np.testing.assert_allclose(f, truth.dead_f[:PAST], rtol=2e-5)
    np.testing.assert_allclose(assessment.stock_in(FIRST + PAST).pattern[:, :, 0], truth.dead_f[PAST], rtol=2e-5)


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
