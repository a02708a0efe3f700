"""The advice tables: their templates, their numbers, and how they are laid out."""

import io
import re

import jax
import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj.files.text import read_text
from jaxproj.report.tables import columns
from jaxproj.report.writing import describe
from jaxproj.study.templates.text import toml
from tests import plain_loop
from tests.documented import undocumented
from tests.study import key_files

pytestmark = pytest.mark.slow

PLAICE = jp.example_path("plaice")


def from_template(folder, source, kind, change=lambda text: text, **options):
    path = folder / f"{kind}.toml"
    jp.describe(source, **options).write_scenario(path, advice=kind)
    path.write_text(change(path.read_text("utf-8")), "utf-8")
    return jp.scenario.run(path)


def run(folder, text):
    (folder / "scenario.toml").write_text(text, "utf-8")
    return jp.scenario.run(folder / "scenario.toml")


def shown(result):
    """Each leading table as its cells by heading."""
    report = describe(result)
    return [{c.heading: c.cells for c in columns(table, report.units)} for table in report.tables if table.leads]


def printed(report, label):
    return pd.Series(dict(re.findall(rf"\n\s*{label}_(\d{{4}}) (\S+)", read_text(report)))).astype(float).to_numpy()


@pytest.mark.parametrize("kind", ["west-coast", "rebuilding", "kobe", "ices"])
def test_each_template_runs_as_it_is_and_its_table_leads_every_output(tmp_path, kind):
    result = from_template(tmp_path, PLAICE, kind, fbar=(2, 6))
    jp.write(result, tmp_path / "out")
    report = describe(result)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert report.tables[0].leads and page.index("<table>") < page.index('class="answer"')
    assert result.provenance.warnings == [] and undocumented(tmp_path) == {}
    assert len(pd.read_csv(tmp_path / "out" / "advice.csv")) == len(result["advice"])

    sheet = openpyxl.load_workbook(io.BytesIO((tmp_path / "out" / "advice.xlsx").read_bytes())).worksheets[0]
    title, headings, first, *_ = sheet.iter_rows(values_only=True)
    table = shown(result)[0]
    assert (title[0], list(headings)) == (report.tables[0].title, list(table))
    assert first[-1] == float(list(table.values())[-1][0].replace(",", ""))


@pytest.mark.parametrize("case", ["bigskate_2019", "widow_2015"])
def test_the_west_coast_table_is_the_reports_own_forecast(reference, tmp_path, case):
    report = reference / "ss3" / case / "Report.sso.gz"
    settings = {"f_years": (2014, 2014)} if case == "widow_2015" else {}  # the shares by fleet of its OFL
    result = from_template(tmp_path, report, "west-coast", **settings)
    advice = result["advice"][:12]
    np.testing.assert_allclose(advice["ofl"], printed(report, "OFLCatch"), rtol=2e-3)
    np.testing.assert_allclose(advice["catch"], printed(report, "ForeCatch"), rtol=2e-3)
    np.testing.assert_allclose(advice["fraction_unfished"], printed(report, "Bratio")[-12:], rtol=2e-3)
    summary_biomass = re.findall(r"\n1 \d{4} FORE 1 \S+ (\S+)", read_text(report))
    np.testing.assert_allclose(advice["summary_biomass"], np.array(summary_biomass, float), rtol=2e-3)
    assert result.provenance.warnings == []
    if case == "bigskate_2019":  # widow's forecast sets every catch, and so prints no ABC
        np.testing.assert_allclose(advice["abc"][2:], printed(report, "ForeCatch")[2:], rtol=2e-3)
        assert advice["buffer"].tolist()[:4] == [1, 1, 0.874, 0.865]
        text = (tmp_path / "west-coast.toml").read_text("utf-8")
        by_p_star = re.search(r"(?m)^# buffer = .*p_star = 0.45, sigma = \{ 2021 = ([\d.]+).*on = \"f\"", text)
        assert float(by_p_star[1]) == pytest.approx(1.075, abs=0.005)  # category 2: 1.0, and 7.5% more after a year


@pytest.mark.filterwarnings("ignore:scenario upper.*could not supply")  # in the low state
def test_the_decision_table_of_china_rockfish(reference, tmp_path):
    case = reference / "ss3" / "_uncertainty" / "china_decision"
    streams = []
    for name, rows in pd.read_csv(case / "catches.csv").groupby("stream"):
        by_fleet = [
            {"fleets": int(n), "amount": x.set_index("year")["catch"].to_dict()} for n, x in rows.groupby("fleet")
        ]
        streams.append(f"{name} = {toml({'harvest': [{'rule': 'catches', 'catches': by_fleet}]})}\n")

    def with_streams(text):
        text = re.sub(r"(?s)\[scenarios\].*\[advice\]", f"[scenarios]\n{''.join(streams)}[advice]", text)
        return re.sub(r"(?s)\nscenarios = .*?\n|\nset_catches = .*?\n\]", "\n", text)

    reports = [case / f"Report_{state}.sso.gz" for state in ("low", "base", "high")]
    result = from_template(tmp_path, reports, "west-coast", with_streams)
    advice = result["advice"].set_index(["scenario", "member", "year"]).sort_index()
    for (stream, state), rows in pd.read_csv(case / "expected.csv").groupby(["stream", "state"]):
        rows = rows[rows["year"] <= 2030]  # the streams end in 2029
        ours = advice.loc[stream, f"Report_{state}.sso.gz"].loc[rows["year"], ["ssb", "fraction_unfished"]]
        tolerance = 2e-3 if (stream, state) == ("upper", "low") else 1e-4
        np.testing.assert_allclose(ours, rows[["ssb", "depletion"]], rtol=tolerance)
    assert [name for name in shown(result)[0] if "Fraction" in name] == [
        f"{state}: Fraction unfished" for state in ("low", "base", "high")
    ]
    base = jp.read(reports[1]).stock()
    assert jp.reference.generation_time(base, plus_group="first") == pytest.approx(27.0277, rel=1e-5)
    assert jp.reference.generation_time(base) == pytest.approx(27.168, rel=1e-4)


def test_the_base_states_catches_are_taken_in_every_state(tmp_path):
    key_files.write_stocks(tmp_path)
    result = from_template(tmp_path, tmp_path / "three", "west-coast")
    advice, base = result["advice"], result.provenance.settings["advice"]["member"]
    stream = advice.query("scenario == 'Default in the base state'").pivot(index="year", columns="member")
    for member in "abc":
        np.testing.assert_allclose(stream["catch", member][2:], stream["acl", base][2:], rtol=1e-8)
    assert stream["ssb"].iloc[-1].nunique() == 3


SOLE_TRIGGER = 42838.21283089  # among the reference points in its file
# The ages of Fbar, what is set in the first year, the recruits, and the levels of SSB that some rows aim at.
ICES = {
    "celtic_herring_2017": ((2, 5), "catch", 496_445, {}),
    "sole_2023": (
        (2, 6),
        "catch",
        109_510.8664,
        {"Blim": 30828.22071368, "Bpa": SOLE_TRIGGER, "MSYBtrigger": SOLE_TRIGGER},
    ),
    "turbot_2018": ((2, 6), "f", 4501.576372, {"Blim": 2974, "Bpa": 4215, "Btrig": 6387}),
}


@pytest.mark.parametrize("case", ICES)
def test_the_published_ices_catch_tables(reference, tmp_path, case):
    ages, first, recruits, levels = ICES[case]
    inputs, expected = (
        pd.read_csv(reference / "ices" / case / f"{x}.csv") for x in ("forecast_inputs", "expected_options")
    )
    start = int(expected.columns[1][-4:])
    year, names = start + 1, {"f_before_spawning": "spawn_time", "m_before_spawning": "natural_spawn_time"}
    biology = inputs.rename(columns=names).drop(columns="numbers").assign(year=start - 1)
    biology.to_csv(tmp_path / "biology.csv", index=False)
    inputs[["age", "numbers"]].assign(year=start).to_csv(tmp_path / "numbers.csv", index=False)
    opening = (
        {"rule": "f", "f": expected.iloc[0, 1]} if first == "f" else {"rule": "catch", "amount": expected.iloc[0, 2]}
    )
    lines = [
        f"years = 3\nstock = {toml({'source': '.', 'fbar': ages})}",
        f"recruitment.usual = {toml({'type': 'constant', 'value': recruits})}",
        f"advice = {toml({'type': 'ices', 'year': year, 'tac': 5000})}\n[scenarios]",
    ]
    for row in expected.to_dict("records"):
        step = {"rule": "f", "f": row[f"fbar_{year}"]}
        if "TAC" in row["basis"].upper():
            step = {"rule": "catch", "amount": row[f"catch_{year}"]}
        elif level := levels.get(row["basis"].split()[-1]):
            step = {"rule": "ssb_target", "ssb": level}
        elif row["basis"] == "advice":
            step = {"rule": "sloped", "f": 0.2072072072, "trigger": SOLE_TRIGGER, "alpha": 0}
        after = {"rule": "f", "f": row.get(f"fbar_{year + 1}", 0), "from": year + 1}
        lines.append(f"{toml(row['basis'])}.harvest = {toml([step, opening | {'until': start}, after])}")
    advice = run(tmp_path, "\n".join(lines))["advice"]
    published = {"f": f"fbar_{year}", "catch": f"catch_{year}", "ssb": f"ssb_{year}", "next_ssb": f"ssb_{year + 1}"}
    published |= {name: f"{name}_{year}" for name in ("landings", "discards") if f"{name}_{year}" in expected}
    for ours, theirs in published.items():
        np.testing.assert_allclose(advice[ours], expected[theirs], rtol=1e-6, atol=1e-6 * expected[theirs].max())
    change = 100 * (expected[f"ssb_{year + 1}"] / expected[f"ssb_{year}"] - 1)
    np.testing.assert_allclose(advice["ssb_change"], change, atol=1e-4)
    np.testing.assert_allclose(advice["tac_change"], expected[f"catch_{year}"] / 50 - 100, atol=1e-3)
    if "landings" in published:
        is_counted = inputs["age"].between(*ages)
        landed = np.average(inputs["landed_share"][is_counted], weights=inputs["selectivity"][is_counted])
        np.testing.assert_allclose(advice["f_landings"], landed * advice["f"], rtol=1e-9)


def test_ices_rounds_to_two_figures_or_three_after_a_one(tmp_path):
    rows = "\n".join(
        f"scenarios.f{n}.harvest = [{{rule='f', f={f}}}]" for n, f in enumerate([0.1954, 0.2634, 1.234, 0])
    )
    text = f"years = 2\nstock.source = '{PLAICE.as_posix()}'\nstock.fbar = [2, 6]\nrecruitment.r.type = 'mean'\n{rows}"
    year = jp.read(PLAICE, fbar=(2, 6)).base.first_year
    (table,) = shown(run(tmp_path, f"{text}\nadvice = {{type='ices', year={year}}}"))
    assert table[f"F total {year}"] == ["0.195", "0.26", "1.23", "0"]


REBUILDING = """
years = 25
stock.source = "one"
recruitment.r = {{ type = "constant", value = 250 }}
thresholds.target = {{ value = {target} }}
scenarios.a.harvest = [{{ rule = "f", f = 1 }}, {{ rule = "catch", amount = 200, until = 2025 }}]
advice = {{ type = "rebuilding", target = "target" }}
"""


@pytest.mark.parametrize("t_min", [2028, 2038])
def test_a_rebuilding_plan_against_a_plain_loop(tmp_path, t_min):
    stock = jp.read(key_files.write_stocks(tmp_path) / "one").stock()

    def projected(f):
        return plain_loop.project(
            stock, lambda y, live: f if y else plain_loop.f_for_catch(live, 200), lambda _: 250, 25
        )

    target = projected(0)["ssb"][t_min - 2026 : t_min - 2024].mean()
    advice = run(tmp_path, REBUILDING.format(target=target))["advice"]
    ages = np.arange(1, 300)
    output = np.exp(-key_files.M * ages) * (key_files.WEIGHT * key_files.MATURITY)[np.minimum(ages, 4) - 1]
    generation = np.average(ages, weights=output)
    t_max = 2036 if t_min <= 2036 else t_min + round(generation)
    assert advice.loc[0, ["first_year", "t_min", "t_max", "f"]].tolist() == [2026, t_min, t_max, 0]
    assert advice.loc[0, "generation_time"] == pytest.approx(generation) and advice["target_year"].iloc[-1] == t_max
    for row in advice[1:].itertuples():
        path = projected(row.f)
        expected = [target, path["catch"][1], jp.reference.equilibrium(stock, row.f).spr, 1]
        np.testing.assert_allclose(
            [path["ssb"][row.target_year - 2025], row.catch, row.spr, row.probability], expected, rtol=1e-5
        )
    with pytest.raises(jp.InputError, match=r"advice: even with no fishing.* by 2049"):
        run(tmp_path, REBUILDING.format(target=1e5))


KOBE = """
years = 4
replicates = 200
seed = 3
stock.source = "one"
recruitment.r = { type = "curve", steepness = 0.7, r0 = 250, ssb0 = 1100, sigma = 0.6 }
thresholds.safe = { quantity = "f_fmsy", value = 1 }
thresholds.low = { quantity = "sb_sbmsy", value = 1 }
scenarios.a.harvest = [{ rule = "catch", amount = 90 }, { rule = "catch", amount = 100, until = 2025 }]
matrix = { controls = { amount = [120, 170] }, by_year = true }
advice.type = "kobe"
"""


def test_a_kobe_matrix_counts_each_years_replicates_and_shades_them(tmp_path):
    stock = jp.read(key_files.write_stocks(tmp_path) / "one").stock()
    curve = jp.recruitment.BevertonHolt(0.7, r0=250, ssb0=1100)
    msy, result = jp.reference.msy(stock, curve), run(tmp_path, KOBE)
    by_f, by_ssb = (table for table in describe(result).tables if table.leads)
    for row, catch in enumerate([120, 170]):
        rule, recruitment = (
            jp.harvest.FixedCatch({2025: 100, 2026: catch}),
            jp.recruitment.StockRecruit(curve, sigma=0.6),
        )
        paths = jp.project(stock, rule, recruitment, years=4, replicates=200, key=jax.random.key(3))
        for table, is_good in ((by_f, paths.f <= msy.f), (by_ssb, paths.ssb >= msy.ssb)):  # more is better in both
            assert table.frame.iloc[row].tolist() == [catch, *(np.sum(is_good, axis=0) // 2)]
    assert by_f.title == "Probability (%) that F \u2264 F_MSY"
    cells = {
        (int(cell), shade)
        for column in columns(by_f, {})[1:]
        for cell, shade in zip(column.cells, column.colours, strict=True)
    }
    assert {shade == "F6CFCB" for cell, shade in cells if cell < 50} == {True}
    assert {shade for cell, shade in cells if cell >= 90} == {"6AB864"}


@pytest.mark.parametrize(
    ("lines", "problem"),
    [
        (["advice.type = 'kobe'"], r"advice: .*needs a \[matrix\] with by_year"),
        (["advice = {type='ices', year=2028}"], "advice.year: .*SSB of 2029"),
        (["advice = {type='ices', year=2040}"], "advice.year: .*not within the projection"),
        (["advice.type = 'west-coast'"], r"advice.ofl: this needs an entry under \[steps\]"),
        (["advice.type = 'westcoast'"], "did you mean 'west-coast'"),
        ([key_files.FLEETS, "thresholds.t = {virgin=0.4}"], "thresholds.t: .*prints no virgin SSB"),
        (["thresholds.t = {quantity='f', value=1}", "advice = {type='rebuilding', target='t'}"], "threshold on SSB"),
        (["scenarios.a.harvest = [{rule='catches_of', scenario='a'}]"], "in terms of itself"),
        (["steps.s = [{rule='cap_by', steps='s'}]", "scenarios.a.harvest = ['s']"], "in terms of itself"),
        (
            ["scenarios.b.harvest = [{rule='catches_of', scenario='a', member='x'}]"],
            "member: the source has no members",
        ),
        (["by_member = true", "stock.source = 'uncertain'"], "by_member: .*uncertainty = false"),
        (
            [
                "thresholds.t = {value=1}",
                "scenarios.a.harvest = [{rule='catch', amount=9}, {rule='cap', amount=8}]",
                "matrix.controls.amount = [1]",
            ],
            "'amount' could be catch.amount or cap.amount",
        ),
        (
            [
                "thresholds.t = {value=1}",
                "scenarios.a.harvest = [{rule='cap', amount=8}]",
                "matrix.controls.amont = [1]",
            ],
            "unknown key 'amont'.*cap.amount",
        ),
    ],
)
def test_what_a_table_lacks_is_refused_by_name(tmp_path, lines, problem):
    with pytest.raises(jp.InputError, match=problem):
        run(key_files.write_stocks(tmp_path), key_files.file_of(lines))


def test_a_run_with_nothing_random_speaks_of_no_probability_and_its_hints_stay_off_the_page(tmp_path):
    lines = [
        "recruitment.r = {type='mean'}",
        "thresholds.low = {value=390}",
        "scenarios.b.harvest = [{rule='cap', amount=20}]",
    ]
    result = run(key_files.write_stocks(tmp_path), key_files.file_of(lines))
    jp.write(result, tmp_path / "out")
    page = re.sub(r'src="[^"]*"', "", (tmp_path / "out" / "report.html").read_text("utf-8")).partition("Provenance:")[0]
    assert not re.findall("(?i)probabilit|percentile|median", page)
    assert "[decision]" in describe(result).hints[0] and "[decision]" not in page
