"""A scenario report's decision, on a stock of two ages whose future a few lines of NumPy give."""

import dataclasses
import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxproj as jp
from jaxproj.methods.scenario_file import open_study, settings
from jaxproj.report.chart_image import png
from jaxproj.report.scenario_words import Words
from jaxproj.report.tables import columns
from jaxproj.report.writing import describe
from jaxproj.study.decision import decision_tables
from jaxproj.study.document import read_scenario_file
from tests.interface import scenario_keys

AWKWARD = r"<b>$\x$ heavy"
YEARS = np.arange(2020, 2028)
STOCK = """
years = 8
stock = { source = ".", options = { spawn_time = 0.0 }, units = { ssb = "t", catch = "t" } }
"""
FILE = f"""{STOCK}
recruitment = {{ usual = {{ type = "constant", value = 100 }}, boom = {{ type = "constant", value = 300 }} }}
thresholds = {{ target = {{ value = 260, years = 2027 }}, floor = {{ value = 1, when = "once" }} }}
decision.risk = {{ target = 0.4 }}
[scenarios]
light = {{ recruitment = "usual", harvest = [{{ rule = "f", f = 0.1 }}, {{ rule = "cap", amount = 500 }}] }}
medium = {{ recruitment = "usual", harvest = [{{ rule = "f", f = 0.3 }}, {{ rule = "cap", amount = 500 }}] }}
raised = {{ recruitment = "usual", harvest = [{{ rule = "f", f = 0.1 }}, {{ rule = "cap", amount = 750 }}] }}
'{AWKWARD}' = {{ recruitment = "usual", harvest = [{{ rule = "f", f = 0.5 }}, {{ rule = "cap", amount = 500 }}] }}
capped = {{ recruitment = "usual", harvest = [{{ rule = "f", f = 0.3 }}, {{ rule = "cap", amount = 70 }}] }}
lucky = {{ recruitment = "boom", harvest = [{{ rule = "f", f = 0.3 }}, {{ rule = "cap", amount = 500 }}] }}
"""


def by_hand(f, recruits=100.0):
    """SSB and catch by year, with M = 0.2 and weights of 1 and 2."""
    young, old, ssb, catch = 100.0, 50.0, [], []
    for _ in YEARS:
        ssb.append(2 * old)
        catch.append(f / (f + 0.2) * (1 - np.exp(-f - 0.2)) * (young + 2 * old))
        young, old = recruits, (young + old) * np.exp(-f - 0.2)
    return np.array(ssb), np.array(catch)


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decision")
    (folder / "biology.csv").write_text("age,m,weight,maturity,selectivity\n1,0.2,1,0,1\n2,0.2,2,1,1\n")
    (folder / "numbers.csv").write_text("year,1,2\n2020,100,50\n")

    def write(text):
        (folder / "scenario.toml").write_text(text)
        return folder / "scenario.toml"

    return write


@pytest.fixture(scope="module")
def result(write):
    return jp.scenario.run(write(FILE))


@pytest.fixture
def decided(write, result):
    """The same projections under another decision, and with any other probabilities of missing the target."""

    def decided(decision, chances=None, error=0.0, text=FILE):
        study = open_study(write(text.replace("decision.risk = { target = 0.4 }", decision)))
        tables = {name: table.copy() for name, table in result.tables.items() if name != "decision"}
        risk = tables["risk"]
        for name, chance in (chances or {}).items():
            row = (risk.scenario == name) & (risk.threshold == "target")
            risk.loc[row, ["probability", "standard_error"]] = chance, error
            tables["projections"]["sd"] = 1.0
        record = dataclasses.replace(result.provenance, settings=settings(study))
        return dataclasses.replace(result, tables=tables | decision_tables(study, tables), provenance=record)

    return decided


def shown(report, title):
    (table,) = (table for table in report.tables if table.title.startswith(title))
    first, *others = columns(table, report.units)
    return pd.DataFrame({column.heading: column.cells for column in others}, first.cells)


def chosen(result):
    return list(result["decision"].scenario[result["decision"].chosen])


def test_the_option_with_the_most_catch_within_the_risk_opens_the_report(result, tmp_path):
    (safe, catch), (unsafe, more) = by_hand(0.3), by_hand(0.5)
    assert unsafe[-1] < 260 < safe[-1] and more.mean() > catch.mean()
    table = result["decision"].set_index("scenario")
    assert table.mean_catch[["medium", AWKWARD]].tolist() == pytest.approx([catch.mean(), more.mean()], rel=1e-9)
    assert list(table.index[~table.within_risk]) == [AWKWARD]
    assert chosen(result) == ["medium", "lucky"]  # more recruits are no option, so they beat none

    jp.write(result, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<b>" not in page
    page = html.unescape(page)
    opening = f'the most catch within the risk is "medium". It has a mean catch of {catch.mean():.5g} t in 2020-2027'
    order = [
        opening,
        "the event that SSB is below 260 t in 2027",
        "side by side",
        "trade_off.png",
        "Each limit",
    ]
    places = [page.index(text) for text in [*order, "cap the catch at 750 t", "<summary>Provenance"]]
    assert not re.search("probability|percentile", page[: places[-1]].lower())  # since nothing is random
    assert places == sorted(places) and '"rule"' not in page[: places[-1]]
    verdicts = shown(describe(result), "The options").loc["Within the risk"]
    assert verdicts.tolist() == ["Yes", "Yes, most catch", "Yes", "No", "Yes", "Yes"]


@pytest.mark.parametrize(
    ("keys", "origin"),
    [
        ("value = 3", ""),
        ("unfished = 0.2", "20% of unfished SSB"),
        ("unfished = 0.4, history_years = [2001, 2010]", "40% of unfished SSB at the mean recruits of 2001-2010"),
        ("percentile = 50, quantity = 'biomass'", "the median of past total biomass"),
        ("percentile = 25, history_years = [2001, 2010]", "percentile 25 of SSB in 2001-2010"),
        ("lowest = 1", "the lowest value of past SSB"),
        ("lowest = 10", "the mean of the 10 lowest values of past SSB"),
    ],
)
def test_the_report_says_where_a_level_comes_from(write, result, keys, origin):
    assert words_of(write, result, f"thresholds.low = {{ {keys} }}\nscenarios.a = {{}}").origin("low") == origin


@pytest.mark.parametrize(("second", "rest"), [([2, 2], 30), ([1, 2], None)])
def test_the_catch_outside_groups_that_do_not_overlap_has_a_row(decided, second, rest):
    groups = f"catch_groups = {{ young = {{ ages = [1, 1] }}, old = {{ ages = {second} }} }}"
    result = decided(f"decision.risk = 0.4\n{groups}")
    others = result["projections"].query("quantity != 'catch'")
    total = result["projections"].query("quantity == 'catch'")
    means = {"catch": 100.0, "catch: old": 50.0, "catch: young": 20.0}
    projections = pd.concat([others, *(total.assign(quantity=name, mean=mean) for name, mean in means.items())])
    result = dataclasses.replace(result, tables=result.tables | {"projections": projections})
    rows = shown(describe(result), "The options")["light"].filter(regex="^Mean catch ").astype(float)
    expected = {"Mean catch of young (t)": 20, "Mean catch of old (t)": 50}
    assert [*rows.items()] == [*expected.items(), *[("Mean catch in no group (t)", rest)] * bool(rest)]


def test_the_year_of_rebuilding_is_the_first_above_the_target(result):
    years = result["rebuilding_year"].query("threshold == 'target'").set_index("scenario")
    assert years.probability.tolist() == pytest.approx([0.6] * 6)
    for name, f in {"light": 0.1, "medium": 0.3}.items():
        assert years.year[name] == YEARS[by_hand(f)[0] > 260][0]
    row = shown(describe(result), "The options").loc["target: year of rebuilding"]
    assert (row["medium"], row[AWKWARD]) == (str(years.year["medium"]), "Not by 2027")


def test_a_stock_that_falls_back_has_not_rebuilt_until_it_stays(write, result):
    by_year = result["risk_by_year"].query("scenario == 'light' and threshold == 'target'")
    tables = dict(result.tables, risk_by_year=by_year.assign(probability=[1, 0.3, 0.41, 0.4, 0.2, 0, 0.1, 0]))
    assert decision_tables(open_study(write(FILE)), tables)["rebuilding_year"].year.tolist() == [2023]


def test_a_limit_that_never_bound_is_said_to_change_nothing(result):
    report = describe(result)
    (idle,) = (line for line in report.answer if "never bound" in line)
    assert '"raised"' in idle and "capped" not in idle
    assert '"light" and "raised" give the same catch and SSB in every year.' in report.answer
    catch = by_hand(0.3)[1]
    assert 0 < (catch > 70).sum() < 8 and (np.diff(catch) > 0).all()  # so a cap that binds once goes on binding
    row = shown(report, "Each limit").loc["capped"]
    assert row["Share of the years it bound"] == f"{(catch > 70).mean():.3f}"
    assert float(row["Mean catch under it"]) == pytest.approx(np.minimum(catch, 70).mean(), abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rest",
    [
        "}, {rule='multiplier', by=0.5}",
        "}, {rule='buffer', share=0.5}",
        "}, {rule='cycle', every=3}",
        "}, {rule='implementation_error', sigma=0.1}",
        ", observation_sigma=0.1}",
    ],
)
def test_a_limit_that_shapes_the_catch_through_later_steps_is_not_called_idle(write, rest):
    text = f"{STOCK}recruitment.r = {{type='constant', value=100}}\n"
    for amount in (40, 60):
        text += f"scenarios.{amount}.harvest = [{{rule='f', f=0.3}}, {{rule='cap', amount={amount}{rest}]\n"
    result = jp.scenario.run(write(text))
    lower, higher = result["performance"].mean_catch
    assert lower < 0.9 * higher and not any("never bound" in line for line in describe(result).answer)


def test_a_probability_on_its_bound_is_within_it_and_a_near_miss_is_flagged(decided):
    assert chosen(decided("decision.risk = 0.3", {AWKWARD: 0.1 + 0.2}))[0] == AWKWARD
    missed = decided("decision.risk = 0.3", {AWKWARD: 0.31}, error=0.01)
    assert chosen(missed)[0] == "medium"
    assert f'For "{AWKWARD}", the verdict is within Monte Carlo error' in describe(missed).answer[0]
    assert "Monte Carlo" not in describe(decided("decision.risk = 0.3", {AWKWARD: 0.33}, error=0.01)).answer[0]


def test_ties_goals_and_no_choice_at_all(decided):
    tied = decided("decision = { risk = 0.1, scenarios = ['light', 'raised'] }")
    assert (
        describe(tied).answer[0].startswith('The options with the most catch within the risk are "light" and "raised"')
    )
    assert chosen(decided("decision.goals = { target = 0.5 }")) == [AWKWARD]
    none = decided("decision = { risk = 0.1, scenarios = ['light', 'medium'] }", {"light": 0.5, "medium": 0.2})
    assert chosen(none) == []
    assert (
        describe(none).answer[0]
        == 'No option is within the risk. The nearest is "medium", with a risk of 0.200 for "target".'
    )
    assert "give the file a [decision] table" in describe(decided("")).hints[0]


def test_the_years_of_the_catch_can_turn_the_choice(decided):
    first = decided("decision = { risk = 0.4, over = [2020, 2020] }")
    assert first["decision"].mean_catch[1] == pytest.approx(by_hand(0.3)[1][0])
    assert chosen(first) == ["medium", "capped", "lucky"]  # the cap does not bind yet


@pytest.mark.parametrize(("array", "expected"), [("selectivity", []), ("natural_mortality", ["capped"])])
def test_a_change_of_gear_is_an_option_and_one_of_nature_is_not(decided, array, expected):
    text = FILE.replace("capped = {", "capped = { biology = 'b',")
    decision = f"decision.risk = 0.4\nbiology.b = [{{ type = 'scale', array = '{array}', values = 0.9 }}]"
    assert chosen(decided(decision, text=text)) == ["medium", *expected, "lucky"]


def test_without_a_decision_the_report_names_no_option(write):
    result = jp.scenario.run(write(FILE.replace("decision.risk = { target = 0.4 }", "")))
    report = describe(result)
    assert report.hints[0].startswith("None of the 6 options is chosen")
    assert not any("most catch" in line or "[decision]" in line for line in report.answer)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("decision = {}", "expected a risk"),
        ("decision.risk = 5", "less than or equal to 1"),
        ("decision.risk = { targte = 0.1 }", "did you mean 'target'"),
        ("decision = { risk = { target = 0.1 }, goals = { target = 0.5 } }", "both a risk and a goal"),
        ("decision = { risk = 0.1, goals = { target = 0.5, floor = 0.5 } }", "needs a threshold"),
    ],
)
def test_a_decision_that_cannot_be_made_is_refused(write, change, message):
    with pytest.raises(jp.InputError, match=message):
        jp.scenario.run(write(FILE.replace("decision.risk = { target = 0.4 }", change)))


@pytest.mark.parametrize("wanted", ["value = 1, above = true", "quantity = 'green'", "none = ['target']"])
def test_one_risk_for_all_is_not_put_on_a_good_outcome(write, wanted):
    text = FILE.replace('{ value = 1, when = "once" }', f"{{ {wanted} }}").replace("{ target = 0.4 }", "0.4")
    with pytest.raises(jp.InputError, match="'floor' looks like a goal"):
        jp.scenario.run(write(text))


SENTENCES = {
    "{rule='f', f='F40%'}": "Fish at F40%.",
    "{rule='f', f=0}": "Do not fish.",
    "{rule='f', f=0.2}, {rule='catch', amount=1250.5, until=2021}": (
        "Fish at F = 0.2; up to 2021, instead take a catch of 1,250.5 t."
    ),
    "{rule='catch', amount={2020=5, 2022=7}, until=2023}, {rule='f', f=0.1, from=2024}": (
        "Up to 2023, take a catch of (5 t from 2020 and 7 t from 2022); from 2024, fish at F = 0.1."
    ),
    "{rule='sloped', f=0.3, trigger='target', cutoff=40}": (
        'Fish at F = 0.3 while SSB is above "target", cutting F in a straight line to zero at 5% of that level, '
        "and close below 40 t."
    ),
    "{rule='forty_ten', f=0.3, trigger=90}, {rule='buffer', share=0.75, on='f'}": (
        "Fish at F = 0.3 while SSB is above 90 t, cutting F as in the 40-10 rule to zero at 25% of that level; "
        "multiply F by 0.75."
    ),
    "{rule='index_trend', previous_catch=9, lag=1}, {rule='cycle', every=3}": (
        "Move the catch with the 5-year trend in biomass, on data 1 year old, with a gain of 1 on a rise and 2 on a "
        "fall, starting from 9 t; give that advice every 3 years, and hold its catch."
    ),
    "{rule='ssb_target', ssb=90}": "Fish so as to leave an SSB of 90 t a year later.",
    "{rule='catches_of', scenario='b', member='low'}": 'Take the catches of "b" in member low.',
}
AFTER_F = {
    "{rule='cap_by', steps='other'}": 'cap the catch at what "other" would take',
    "{rule='added_f', f=0.1}": "add F = 0.1 at every age",
    "{rule='cap', amount=5, unit='numbers', from=2021, until=2022}": "in 2021-2022, cap the catch at 5 in numbers",
    "{rule='buffer', p_star=0.4, sigma=0.5}": "buffer the catch for a P* of 0.4 and a sigma of 0.5",
    "{rule='shares', shares=[{share=0.3, fleets='a'}]}": "of the catch, give 30% to a",
    "{rule='multiplier', by=0.5, fleets=['a', 'b', 'c']}": "multiply the F of west and c by 0.5",
    "{rule='fixed_f', fleets='a'}": "hold a at F = 1",
    "{rule='pattern', f_years=[2010, 2012]}": "change the F at age of all fleets to that of 2010-2012",
    "{rule='catches', catches=[{amount=3, season=2}]}": "fix the catch at 3 t for all fleets in season 2",
    "{rule='recent_catch', by=0.8}": "hold all fleets at 0.8 times their recent catch",
    "{rule='limits', limits=[{amount=3, fleets=['a', 'b'], ages=[0, 2]}, {amount=4, unit='retained'}]}": (
        "limit the catch to 3 t for west at ages 0-2, and 4 t retained for all fleets"
    ),
    "{rule='change_limit', change=0.1, down=0.2}": "let the catch rise by at most 10% and fall by at most 20%",
    "{rule='implementation_error', sigma=0.1}": "miss the planned catch by a lognormal error of sigma 0.1",
    "{rule='cap', amount=5, observation_sigma=0.2}": (
        "cap the catch at 5 t, on a stock seen with a lognormal error of sigma 0.2"
    ),
}
SENTENCES |= {steps: f"Fish at the assessment's F (F = 1); {words}." for steps, words in AFTER_F.items()}


def words_of(write, result, text):
    keys = read_scenario_file(write(STOCK + text)).keys
    dumped = keys.model_dump(mode="json", by_alias=True, exclude_none=True, warnings=False)
    return Words(dataclasses.replace(result, provenance=dataclasses.replace(result.provenance, settings=dumped)))


@pytest.mark.parametrize("steps", SENTENCES)
def test_a_rule_is_a_sentence(write, result, steps):
    text = f"fleet_groups.west = ['a', 'b']\nsteps.shared = [{steps}]\nscenarios.a.harvest = ['shared']"
    text += "\nsteps.other = [{rule='f', f=0.1}]\nscenarios.b.harvest = ['other']"
    assert words_of(write, result, text).rule("a") == SENTENCES[steps]


def test_a_kind_of_step_with_no_wording_is_given_by_its_keys(write, result):
    words = words_of(write, result, "scenarios.a.harvest = []")
    words.keys["scenarios"]["a"]["harvest"] = [{"rule": "floor", "amount": 5, "from": 2026, "observation_on": "f"}]
    assert words.rule("a").endswith("; from 2026, apply the floor rule, amount = 5.")


def test_every_kind_of_step_has_a_sentence():
    kinds = set(re.findall(r"scenarios\.harvest\[(\w+)\]", " ".join(scenario_keys())))
    worded = set(re.findall(r"rule='(\w+)'", " ".join(SENTENCES)))
    assert len(kinds) > 15 and kinds <= worded, "word the step in report/scenario_words.py, and add it to SENTENCES"


def test_a_combined_event_is_a_sentence(write, result):
    text = """[thresholds]
    target = { value = 260, years = 2027 }
    floor = { value = 1 }
    either = { any = ["floor", "target"], when = 0.25 }"""
    assert words_of(write, result, text).event("either") == (
        "SSB is below 1 t or (SSB is below 260 t in 2027) in more than 25% of the years 2020-2027"
    )


def with_fleets(result, groups):
    """Fleet k catches k in each of two seasons, and nothing in the first scenario."""
    names = list(result["performance"].scenario)
    index = pd.MultiIndex.from_product([names, YEARS, [1, 2], range(1, 24)], names=["scenario", "year", "season", "k"])
    table = index.to_frame(index=False).assign(fleet=lambda x: "f" + x.k.astype(str))
    table["mean_catch"] = table.pop("k") * (table.scenario != names[0]).astype(float)
    record = dataclasses.replace(result.provenance, settings=result.provenance.settings | {"fleet_groups": groups})
    return dataclasses.replace(result, tables=dict(result.tables, catch_by_fleet=table), provenance=record)


def test_catch_is_stacked_by_the_users_groups_and_loses_no_fleet(result):
    groups = {"west": [f"f{k}" for k in range(1, 11)], "overlapping": ["f10", "f11"]}
    ax = jp.scenario.plot_catch_by_fleet(with_fleets(result, groups), scenario="medium", ax=Figure().subplots())
    tops = {layer.get_label(): layer.get_paths()[0].vertices[:, 1].max() for layer in ax.collections}
    assert list(tops) == ["west", "f18", "f19", "f20", "f21", "f22", "f23", "7 other fleets"]
    assert (tops["west"], tops["7 other fleets"]) == (2 * sum(range(11)), 2 * sum(range(24)))


def test_an_empty_or_repeated_chart_keeps_its_file_but_is_not_shown(result):
    charts = [chart for chart in describe(with_fleets(result, {})).charts if chart.file.startswith("catch_by_fleet")]
    assert len({chart.file for chart in charts}) == 6
    (only,) = (chart for chart in charts if chart.shown)
    assert only.title.startswith("medium, raised, ") and "light" not in only.title


@pytest.mark.parametrize(("count", "last_year"), [(1, 2020), (9, 2021), (40, 2027)])
def test_any_number_of_scenarios_and_years_can_be_drawn(result, count, last_year):
    names = [f"{'a long name, ' * 9}{index}" for index in range(count)]

    def copied(table):
        table = table[table.year <= last_year] if "year" in table else table
        if "scenario" not in table:
            return table
        return pd.concat([table[table.scenario == "medium"].assign(scenario=name) for name in names], ignore_index=True)

    keys = result.provenance.settings
    keys = keys | {"scenarios": dict.fromkeys(names, keys["scenarios"]["medium"])}
    tables = {name: copied(table) for name, table in result.tables.items()}
    tables["projections"]["sd"] = 1.0
    many = dataclasses.replace(result, tables=tables, provenance=dataclasses.replace(result.provenance, settings=keys))
    charts = describe(many).charts
    assert {chart.file for chart in charts} == {"projections.png", "risk_by_year.png", *["trade_off.png"] * (count > 1)}
    assert all(png(chart).startswith(b"\x89PNG") for chart in charts)
