"""The tables that an author publishes, the verdicts, and what is said about them."""

import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.optimize import brentq

import jaxproj as jp
from jaxproj.report.spm_files import spm_files
from jaxproj.report.writing import describe
from tests.editing import content_table, copy_example, older_layout, scale_rows, set_values
from tests.plain_spm import PlainStock

ROWS = {"Total biomass": "biomass", "Female SSB": "ssb", "F_OFL": "f_ofl", "maxF_ABC": "max_f_abc", "F_ABC": "f_abc"}
ROWS |= {"OFL": "ofl", "maxABC": "max_abc", "ABC": "author_abc"}
FALLING = PlainStock.of(adults=0.47, young=0.1)  # above B40 next year, and below it in the year after


def run(folder, **options):
    return jp.spm.run(folder, mean_recruitment=True, **options)


def workbook(report):
    return openpyxl.load_workbook(io.BytesIO(report.errands["advice.xlsx"]()))


@pytest.mark.quick
def test_the_summary_and_the_advice_have_each_years_own_f(tmp_path):
    result, first, second = run(FALLING.write(tmp_path)), FALLING.project(1, 3), FALLING.project(2, 3)
    summary, advice = result.executive_summary.set_index("quantity"), result.advice.set_index("year")
    assert list(summary.index) == [
        *("M", "Tier", "Total biomass", "Female SSB", "B100%", "B40%", "B35%", "F_OFL", "maxF_ABC", "F_ABC"),
        *("OFL", "maxABC", "ABC", "Overfishing", "Overfished", "Approaching overfished"),
    ]
    assert list(advice)[-4:] == ["tier", "f_ofl", "max_f_abc", "f_abc"]
    assert first[1]["ssb"] > 0.4 * FALLING.b100 > first[2]["ssb"]
    assert list(advice.tier) == list(summary.loc["Tier"])[1:] == ["3a", "3b"]
    for ahead, year in ((1, 2026), (2, 2027)):
        expected = first[ahead] | {name: second[ahead][name] for name in ("f_abc", "author_abc")}
        for row, column in ROWS.items():
            assert summary.loc[row, str(year)] == advice.loc[year, column] == pytest.approx(expected[column], rel=1e-8)
        constants = summary.loc[["M", "B100%", "B40%", "B35%"], str(year)].to_numpy(float)
        np.testing.assert_allclose(constants, [0.1, *FALLING.b100 * np.array([1, 0.4, 0.35])], rtol=1e-9)
    assert advice.max_f_abc[2027] < 0.99 * FALLING.f_spr(0.4)


def test_m_is_given_for_each_sex_and_says_when_it_varies_with_age(tmp_path):
    folder = copy_example("groundfish", tmp_path)
    assert run(folder).executive_summary.iloc[:2, 1:3].to_numpy().tolist() == [["M (female)", 0.15], ["M (male)", 0.17]]
    scale_rows(folder / "groundfish.dat", "natural mortality", np.append(np.ones(29), 2))
    assert run(folder).executive_summary.iloc[0, 1:3].tolist() == ["M (female, oldest age)", 0.3]


@pytest.mark.parametrize(
    ("rule", "scenario", "ahead", "level", "scaled", "held", "below", "above"),
    [
        # Where strong young cohorts will rebuild the stock, only half of B35 matters.
        ("current", 6, 0, 0.5, "adults", {"young": 1.5}, True, False),
        ("current", 7, 2, 0.5, "adults", {"young": 1.5}, True, False),
        ("2005", 6, 1, 0.5, "adults", {"young": 1.5}, True, False),
        # Where weak ones will not, B35 itself does.
        ("current", 6, 0, 1.0, "adults", {"young": 0.1}, True, False),
        ("current", 7, 2, 1.0, "adults", {"young": 0.1}, True, False),
        ("2005", 6, 1, 1.0, "adults", {"young": 0.1}, True, False),
        # Between the two, the later year decides.
        ("current", 6, 10, 1.0, "young", {"adults": 0.27}, True, False),
        ("current", 7, 12, 1.0, "young", {"adults": 0.27}, True, False),
        ("2005", 6, 11, 1.0, "young", {"adults": 0.27}, True, False),
        ("2005", 7, 13, 1.0, "young", {"adults": 0.27}, True, False),
        # It does not for a stock that is above B35, or under half of it.
        ("current", 6, 10, 1.0, "young", {"adults": 0.5}, False, False),
        ("current", 7, 12, 1.0, "young", {"adults": 0.5}, False, False),
        ("current", 6, 10, 1.0, "young", {"adults": 0.1}, True, True),
        ("current", 7, 12, 1.0, "young", {"adults": 0.1}, True, True),
    ],
)
def test_stocks_either_side_of_each_branch_get_the_right_verdict(
    tmp_path, rule, scenario, ahead, level, scaled, held, below, above
):
    def stock(scale):
        return PlainStock.of(**held, **{scaled: scale})

    edge = brentq(lambda x: stock(x).project(scenario, ahead + 1)[-1]["ssb"] - level * 0.35 * stock(x).b100, 0.05, 3)
    for scale, expected in ((0.9999 * edge, below), (1.0001 * edge, above)):
        result = run(stock(scale).write(tmp_path), status_rule=rule)
        assert result.status["overfished" if scenario == 6 else "approaching_overfished"].item() is expected
        assert result.executive_summary.iloc[scenario - 8, -1] == ("Yes" if expected else "No")


def test_it_is_said_when_the_two_status_tests_differ(tmp_path):
    stock = PlainStock.of(adults=0.39, young=0.1, catches=(25.0,))
    ssb = [year["ssb"] / (0.35 * stock.b100) for year in stock.project(6, 12)]
    assert ssb[0] > 1 > max(ssb[1], ssb[11])
    today, paper = run(stock.write(tmp_path)), run(tmp_path, status_rule="2005")
    assert (today.status.overfished.item(), paper.status.overfished.item()) == (False, True)
    assert re.search(r"today's test plain is not overfished, .*--status-rule 2005\) it IS overfished", today.remarks[0])
    assert re.search(r"paper's test plain IS overfished, .*--status-rule current\) it is not", paper.remarks[0])
    assert today.remarks[0] in describe(today).answer
    with pytest.raises(jp.InputError, match="status_rule: expected the text 'current' or '2005', got 2005"):
        run(tmp_path, status_rule=2005)


@pytest.fixture
def older(tmp_path):
    """The groundfish example in the 2006 layout, with an OY maximum below its ABC."""
    folder = copy_example("groundfish", tmp_path)
    older_layout(folder, tier=False, oy=True)
    scale_rows(folder / "groundfish.dat", "recruits", 2)
    set_values(folder / "any_spcat.dat", OY_maximum=10)
    return folder


def catches(result):
    return result.summary().query("quantity == 'catch'").pivot(index="year", columns="scenario", values="mean")


def test_only_the_current_layout_applies_the_oy_maximum(older):
    free = run(jp.example_path("groundfish"))
    assert free.catch_limits.empty and free.remarks == []
    with pytest.warns(jp.InputWarning, match=r"OY maximum of 10 is not applied.* scenario\(s\) 2, in 2028-2038"):
        ignored = run(older)
    np.testing.assert_allclose(catches(ignored)[2], catches(free)[2], rtol=1e-9)
    assert set(ignored.catch_limits.limit) == {"unused_oy_max"}

    # The manual's way to have it applied.
    name, settings = (older / "setup.dat").read_text().split("\n", 1)
    (older / "spm.dat").write_text("\n".join([name, "3", settings, (older / "any_spcat.dat").read_text()]))
    capped = run(older / "spm.dat", listed_recruits="both")
    np.testing.assert_allclose(catches(capped)[2], [24.77, 23.53, 22.3] + [10] * 11, rtol=1e-9)
    assert capped.catch_limits.iloc[:, 1:].to_numpy().tolist() == [[2, y, "oy_max", 1] for y in range(2028, 2039)]
    assert capped.remarks[0].startswith(
        "The OY maximum of 10 lowered the catch of synthetic_groundfish in scenario(s) 2"
    )


def test_an_older_run_whose_cap_would_not_bind_is_silent_and_lists_its_mean_recruits(older):
    set_values(older / "any_spcat.dat", OY_maximum=2000)
    lines = (older / "groundfish.dat").read_text().split("\n")
    listed = np.array(lines[lines.index("# recruits, millions of females") + 1].split(), float)
    for folder, mean in ((older, listed.mean()), (jp.example_path("groundfish"), listed.mean() / 2)):
        words = spm_files(run(folder))["percentiles.out"].split()
        assert float(words[words.index("MeanRec") + 6]) == pytest.approx(mean, rel=1e-6)


def test_an_older_runs_tacs_sum_to_the_programs_constant(older):
    set_values(older / "setup.dat", TAC=0)
    (older / "tacpar.dat").write_text("1 1 1.0 0 0")
    with pytest.warns(jp.InputWarning, match="never applies the OY maximum of 10, so the TACs sum to .* 1945"):
        result = run(older)
    np.testing.assert_allclose(catches(result), catches(run(jp.example_path("groundfish"))), rtol=1e-9)


def test_an_abc_above_its_maximum_is_pointed_out(tmp_path):
    (remark,) = [
        x for x in run(FALLING.replace(multiplier=1).write(tmp_path, oy_max=1)).remarks if "is above its maximum" in x
    ]
    assert "ABC for 2027" in remark and "caught less than scenario 1" in remark
    remarks = run(FALLING.replace(multiplier=1.1).write(tmp_path)).remarks
    assert any("ABC for 2026" in remark and "multiplier above 1" in remark for remark in remarks)


def test_it_is_said_when_the_prey_cutoff_stops_a_catch(tmp_path):
    stock = PlainStock.of(adults=0.1, young=0.8, prey=True, catches=(1.0, 1.0))
    result, years = run(stock.write(tmp_path)), stock.project(1, 14)
    closed = [2025 + ahead for ahead, year in enumerate(years) if year["catch"] == 0]
    assert closed[0] == 2027 and closed[-1] < 2038
    assert result.catch_limits.query("scenario == 1").year.tolist() == closed
    assert set(result.catch_limits.scenario) == {1, 2, 7}
    assert f"stopped the catch of plain in scenario(s) 1-2, 7, in 2026-{closed[-1]}" in str(result.remarks)
    assert "sets plain's maximum ABC for 2026 to zero" in str(result.remarks)


def test_it_is_said_when_the_tac_model_lowers_a_catch_and_the_cod_is_on_the_ramp():
    result = run(jp.example_path("bsai"), detail=True)
    rows = content_table(spm_files(result)["spm_detail.csv"]).query("Year > 2025 and Alt < 6")
    lowered = rows[rows.Catch < rows.ABC * (1 - 1e-6)][["Stock", "Alt", "Year"]]
    counted = result.catch_limits.query("limit == 'tac_model'")[["stock", "scenario", "year"]]
    assert len(lowered) and set(lowered.itertuples(index=False)) == set(counted.itertuples(index=False))
    assert "The TAC model lowered the catch" in str(result.remarks)

    cod = result.advice.query("stock == 'synthetic_cod'").iloc[0]
    fished = content_table(spm_files(result)["spm_detail.csv"]).set_index(["Stock", "Alt", "Year"]).F
    assert (cod.tier, cod.max_f_abc) == ("3b", pytest.approx(fished["synthetic_cod", 7, 2026], rel=1e-6))
    assert cod.max_f_abc == pytest.approx(0.355, abs=0.001)


def test_the_files_and_the_workbook_hold_the_same_tables(tmp_path):
    jp.write(run(FALLING.write(tmp_path / "in")), tmp_path)
    book = pd.read_excel(tmp_path / "advice.xlsx", sheet_name=None)
    assert list(book) == ["Summary", "Catch", "SSB", "F", "Notes"]
    for sheet in ("Catch", "SSB", "F"):
        wide = pd.read_csv(tmp_path / f"{sheet.lower()}_by_scenario.csv")
        pd.testing.assert_frame_equal(book[sheet], wide, check_dtype=False, rtol=1e-9)
        assert wide.year.tolist() == list(range(2025, 2039))
        for name in ("1: max ABC", "2: author's ABC", "6: OFL", "7: ABC, then OFL"):
            expected = [year[sheet.lower()] for year in FALLING.project(int(name[0]), 14)]
            np.testing.assert_allclose(wide[name], expected, rtol=1e-8)
    ofl = FALLING.project(1, 2)[1]["ofl"]
    assert book["Summary"].set_index("quantity").loc["OFL", "2026"] == pytest.approx(ofl, rel=1e-9)
    assert f"plain,OFL,{ofl:.10g}," in (tmp_path / "executive_summary.csv").read_text()
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("executive summary") < page.index("plain is not overfished") < page.index("Reference points")


def test_scenario_2_and_the_profile_are_written_without_a_curve(tmp_path):
    files = spm_files(run(FALLING.write(tmp_path)))
    table, years = content_table(files["alt2_proj.out"], sep=" "), pd.DataFrame(FALLING.project(2, 14)[1:])
    assert table.Year.tolist() == list(range(2026, 2039))
    np.testing.assert_allclose(table.iloc[:, 2:], years[["catch", "max_abc", "ofl", "ssb", "biomass"]], rtol=1e-6)

    profile = content_table(files["F_profile.out"], sep=" ")
    assert profile.F.tolist() == [0, *(np.arange(151) / 100)]
    ssb, catch = (
        np.array([100 * of(FALLING.survivors(f), f) for f in profile.F]) for of in (FALLING.ssb, FALLING.catch)
    )
    expected = np.column_stack([ssb, catch, ssb / ssb[0], np.full(152, 100)])
    np.testing.assert_allclose(profile[["SSB", "Yield", "SPR", "Recruit"]], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("option", "message", "b100_ratio"),
    [(None, "read as both sexes, as its young cohorts show", 1), ("spm", "read as females only, as asked, but", 2)],
)
def test_a_list_of_both_sexes_heads_the_report_and_every_table_of_the_workbook(tmp_path, option, message, b100_ratio):
    folder = copy_example("groundfish", tmp_path)
    right = run(folder).reference_points.b100
    scale_rows(folder / "groundfish.dat", "recruits", 2)
    with pytest.warns(jp.InputWarning, match=message):
        result = run(folder, listed_recruits=option)
    np.testing.assert_allclose(result.reference_points.b100, b100_ratio * right)
    jp.write(result, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index(message) < page.index("executive summary")
    assert all(message in sheet["A1"].value for sheet in workbook(describe(result)).worksheets[:4])
    assert describe(run(jp.example_path("groundfish"))).alerts == []


def test_a_name_stays_text_in_the_workbook(tmp_path):
    path = FALLING.write(tmp_path) / "plain.dat"
    path.write_text(path.read_text().replace("plain", "=1+1\x1b"))
    for sheet in workbook(describe(run(tmp_path))).worksheets[:4]:
        assert (sheet["A2"].value[:4], sheet["A2"].data_type) == ("=1+1", "s")
