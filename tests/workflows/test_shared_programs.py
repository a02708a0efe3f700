"""Scenarios that share a program give what each gives in a file of its own."""

import jax
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj.workflows.scenario.rules import scenario, sharing_programs
from jaxproj.workflows.scenario.run import open_study

BLUEFIN = jp.example_path("bluefin")
HEAD = f"""years = 6
replicates = 8
[stock]
source = '{(BLUEFIN / "Report.sso.gz").as_posix()}'
[recruitment]
usual = {{ type = "resample", years = [2001, 2010] }}
"""
LATER = {
    "nothing": "",
    "a catch": '{ rule = "catch", amount = 9000, until = 2025 }',
    "limits": '{ rule = "limits", limits = [{ amount = 500, fleets = "Seine_small" }] }',
    "an added F": '{ rule = "f", f = 0.3 }, { rule = "added_f", f = 0.05 }',
    "errors": '{ rule = "catch", amount = 9000 }, { rule = "implementation_error", sigma = 0.2 }',
}


def written(folder, later, ages=21, **patterns):
    text = HEAD
    for name, f in patterns.items():
        first = f'{{ rule = "pattern", fleets = "Seine_small", f_at_age = {[f] * ages} }}, ' if f else ""
        text += f"[scenarios.{name}]\nharvest = [{first}{later}]\n"
    (folder / "scenario.toml").write_text(text)
    return folder / "scenario.toml"


@pytest.mark.slow
@pytest.mark.parametrize("later", LATER.values(), ids=LATER)
def test_a_lent_pattern_changes_no_result(tmp_path, later):
    patterns = {"plain": None, "light": 0.03, "heavy": 0.2}
    together = jp.scenario.run(written(tmp_path, later, **patterns))
    alone = [jp.scenario.run(written(tmp_path, later, **{name: f})) for name, f in patterns.items()]
    for name in ("projections", "catch_by_fleet", *["limits"] * ("limits" in later)):
        expected = pd.concat([each[name] for each in alone], ignore_index=True)
        pd.testing.assert_frame_equal(together[name], expected, rtol=1e-9, atol=1e-7)


def test_scenarios_that_differ_in_a_first_pattern_have_rules_of_one_shape(tmp_path):
    study = open_study(written(tmp_path, LATER["limits"], plain=None, light=0.03))
    plain, light = sharing_programs([scenario(study, name) for name in ("plain", "light")])
    assert jax.tree.structure(plain.rule) != jax.tree.structure(light.rule)
    assert jax.tree.structure(plain.shared_rule) == jax.tree.structure(light.shared_rule)


def test_a_faulty_pattern_is_blamed_on_its_own_scenario(tmp_path):
    with pytest.raises(jp.InputError, match="light") as error:
        jp.scenario.run(written(tmp_path, LATER["limits"], ages=5, plain=None, light=0.03))
    assert "plain" not in str(error.value)
