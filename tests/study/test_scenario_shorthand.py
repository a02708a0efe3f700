"""Fleets by number, range, pattern and group; shared steps; and a last year. Each must equal its longhand."""

import json
import types

import pandas as pd
import pytest

import jaxproj as jp
from jaxproj.methods.scenario_file import open_study
from jaxproj.study.document import read_scenario_file
from jaxproj.study.fleets import with_fleet_names
from tests.stocks import simple

NUMBERS = {"JPN_LL": 1, "JPN_PS": 2, "USA": 4, "7": 5, "odd[1]": 7}  # 3 and 6 are surveys
GROUPS = """[fleet_groups]
japan = "JPN_*"
pacific = ["japan", 4]
[catch_groups]
pacific = { fleets = "pacific" }
east = { fleets = 4 }
everyone = {}
young = { ages = [0, 2] }
"""
GROUNDFISH = f"[stock]\nsource = '{jp.example_path('groundfish').as_posix()}'\n[recruitment.r]\ntype = 'mean'\n"
RUN = (jp.example_path("tuna-grid") / "grid" / "h0.65_fast_mlow").as_posix()
GRID = f"last_year = 2027\n[stock]\nsource = '{RUN}'\noptions.fisheries = {{ LL_1 = 1, LL_2 = 2, PS = '3-6' }}\n"


def written(folder, text):
    (folder / "scenario.toml").write_text(text)
    return folder / "scenario.toml"


def resolved(folder, fleets, groups=GROUPS):
    step = f"[scenarios.a]\nharvest = [{{ rule = 'multiplier', by = 2, fleets = {fleets} }}]"
    document = read_scenario_file(written(folder, f"years = 1\nstock.source = 'x'\n{step}\n{groups}"))
    source = types.SimpleNamespace(fleet_numbers=NUMBERS, fleet_groups={}, base=simple())
    return with_fleet_names(document, source).steps("a")[0].fleets


@pytest.mark.parametrize(
    ("fleets", "expected"),
    [
        ("'USA'", ["USA"]),
        ("4", ["USA"]),
        ("'4'", ["USA"]),
        ("'7'", ["7"]),
        ("7", ["odd[1]"]),
        ("'odd[1]'", ["odd[1]"]),
        ("'2-6'", ["JPN_PS", "USA", "7"]),
        ("'1, 4-5'", ["JPN_LL", "USA", "7"]),
        ("'JPN_*'", ["JPN_LL", "JPN_PS"]),
        ("['USA', 'JPN_P?', '1-2']", ["USA", "JPN_PS", "JPN_LL"]),
        ("'pacific'", ["JPN_LL", "JPN_PS", "USA"]),
        ("['east', 'japan']", ["USA", "JPN_LL", "JPN_PS"]),
        ("'everyone'", list(NUMBERS)),
    ],
)
def test_a_selector_gives_its_fleets(tmp_path, fleets, expected):
    assert resolved(tmp_path, fleets) == expected


@pytest.mark.parametrize(
    ("fleets", "groups", "message"),
    [
        ("3", "", r"line 4, .*fleets: unknown fleet 3. The fleets are 1 'JPN_LL', 2 'JPN_PS', 4 'USA'"),
        ("[\n1,\n'KOR_*',\n]", "", r"line 6, .*fleets\[2\]: unknown fleet 'KOR_\*'"),
        ("'japn'", GROUPS, "did you mean 'japan'. The fleets are 1"),
        ("'4-1'", "", "unknown fleet '4-1'"),
        ("'1, 3'", "", "unknown fleet '1, 3'"),
        ("true", "", "line 4.*expected fleets by name, number"),
        ("[[1, 2]]", "", "line 4.*expected fleets by name, number"),
        ("'young'", GROUPS, "has ages"),
        ("'a'", "[fleet_groups]\na = [1, 'b']\nb = 'a'", "line 7, fleet_groups.b: .*'a' is defined in terms of itself"),
        ("1", "[catch_groups]\na.fleets = 'a'", "line 6.*in terms of itself"),
        ("1", "[fleet_groups]\nUSA = [1]", "line 6.*already the name of a fleet"),
        ("1", "[fleet_groups]\na = []", "line 6.*at least 1"),
        ("'a'", "[fleet_groups]\na = 1\n[catch_groups]\na.fleets = 2", "line 4.*ambiguous.*JPN_LL.*JPN_PS"),
        ("'1-2'", "[fleet_groups]\n1-2 = 'USA'", "line 4.*ambiguous"),
    ],
)
def test_a_selector_with_no_one_meaning_is_refused(tmp_path, fleets, groups, message):
    with pytest.raises(jp.InputError, match=message):
        resolved(tmp_path, fleets, groups)


def test_a_range_beyond_the_fleets_is_warned_of(tmp_path):
    with pytest.warns(jp.InputWarning, match="line 4.*'5-70' reaches beyond the fleets, 1 to 7"):
        assert resolved(tmp_path, "'5-70'", "") == ["7", "odd[1]"]


def test_a_file_in_shorthand_gives_the_tables_of_its_longhand(tmp_path):
    longhand = """
[thresholds]
low = { quantity = "catch: all", value = 15 }
[catch_groups]
all = { fleets = ["gear 1", "gear 2"] }
[scenarios.a]
harvest = [
  { rule = "f", f = 0.1 },
  { rule = "multiplier", by = 0.5, fleets = ["gear 2"] },
  { rule = "limits", limits = [{ amount = 9, fleets = ["gear 1", "gear 2"], ages = [1, 9] }] },
]
[matrix]
controls = { "ConstantF.f" = [0.05, 0.2] }
"""
    shorthand = """
[thresholds]
low = { quantity = "catch: all", value = 15 }
[fleet_groups]
all = "gear *"
[steps]
usual = [{ rule = "f", f = 0.1 }, "less"]
less = [{ rule = "multiplier", by = 0.5, fleets = 2 }]
[[scenarios.a.harvest]]
use = "usual"
[[scenarios.a.harvest]]
rule = "limits"
limits = [{ amount = 9, fleets = "1-2", ages = [1, 9] }]
[matrix]
controls = { "ConstantF.f" = [0.05, 0.2] }
"""
    long = jp.scenario.run(written(tmp_path, f"years = 3\n{GROUNDFISH}{longhand}"))
    short = jp.scenario.run(written(tmp_path, f"last_year = 2027\n{GROUNDFISH}{shorthand}"))
    assert list(short.tables) == list(long.tables)
    for name, table in long.tables.items():
        pd.testing.assert_frame_equal(short[name], table)
    (both,) = (line for line in short.assumptions if line.endswith(": gear 1, gear 2."))
    assert "'1-2'" in both and "'all'" in both and "Fleets 2: gear 2." in short.assumptions


@pytest.mark.slow
def test_the_fleets_of_one_key_of_a_strategy_move_together(tmp_path):
    def options(keys):
        result = jp.scenario.run(written(tmp_path, f"{GRID}[strategy]\n{keys}"))
        json.dumps(result.provenance.settings)
        return result.parts["strategy"].options.drop(columns="option")

    apart = options("effort = { LL_1 = [0.5, 1], LL_2 = [0.5, 1], PS = [1, 2] }")
    together = options("effort = { 'LL_*' = [0.5, 1], 3 = [1, 2] }")
    pd.testing.assert_frame_equal(together, apart.query("`LL_1 effort` == `LL_2 effort`").reset_index(drop=True))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("catch = { 'LL_*' = 1 }\neffort = { 2 = 1 }", "line 7, status.effort: 'LL_2' cannot be held at both"),
        ("effort = { 'LL_*' = 1, 2 = 1 }", "line 6, status.effort: 'LL_2' is named twice"),
        ("effort = { LL_2 = 1, 2 = 1 }", "line 6, status.effort.2: 'LL_2' is named twice"),
        ("catch = { 'LL_*' = 1 }\nbase_catch = { 'LL_*' = 9 }", "line 7.*a base catch is one fleet's"),
    ],
)
def test_a_grid_table_gives_each_fleet_one_value(tmp_path, keys, message):
    with pytest.raises(jp.InputError, match=message):
        jp.scenario.run(written(tmp_path, f"{GRID}[status]\n{keys}"))


@pytest.mark.parametrize(
    ("shared", "harvest", "message"),
    [
        ("{ rule = 'f', f = 1 }", "'usuall'", r"line 9, scenarios.a.harvest\[1\]: .*did you mean 'usual'"),
        ("'usual'", "", r"line 7, steps.usual\[1\]: the steps 'usual' include themselves"),
        ("{ rule = 'f', f = 1, frm = 2 }", "'usual'", r"line 7, steps.usual\[1\].frm: .*did you mean 'from'"),
        ("{ rule = 'f', f = 1, from = 2099 }", "'usual'", r"line 7, steps.usual\[1\]: this step applies in no year"),
        (
            "{ rule = 'f', f = 1 }, { rule = 'f', f = 2 }",
            "'usual',\n{ rule = 'f', f = 1, from = 2099 }",
            r"line 10, .*\[2\]",
        ),
        ("", "{ use = 'usual', from = 2026 }", "line 9.*unknown key 'from'"),
        ("", "3", "line 9.*expected a step, or a name under"),
    ],
)
def test_a_mistake_in_shared_steps_names_its_line(tmp_path, shared, harvest, message):
    text = f"years = 3\n{GROUNDFISH}[steps]\nusual = [{shared}]\n[scenarios.a]\nharvest = [{harvest}]"
    with pytest.raises(jp.InputError, match=message):
        jp.scenario.run(written(tmp_path, text))


def test_an_idle_shared_step_is_warned_of_with_its_scenario(tmp_path):
    text = "[steps]\nusual = [{ rule = 'f', f = 1 }]\n[scenarios.a]\nharvest = ['usual', { rule = 'f', f = 0.1 }]"
    with pytest.warns(jp.InputWarning, match=r"line 7, steps.usual\[1\]: has no effect, because in scenario a, later"):
        jp.scenario.run(written(tmp_path, f"years = 3\n{GROUNDFISH}{text}"))


@pytest.mark.parametrize(
    ("horizon", "message"),
    [
        ("last_year = 2024", "line 1, last_year: is before the first projected year, 2025"),
        ("years = 3\nlast_year = 2027", "line 2, last_year: give years or last_year, not both"),
    ],
)
def test_the_horizon_is_given_once_and_lies_ahead(tmp_path, horizon, message):
    with pytest.raises(jp.InputError, match=message):
        open_study(written(tmp_path, f"{horizon}\n{GROUNDFISH}"))
