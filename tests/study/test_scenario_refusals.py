"""Scenario files that would give a misleading number are refused, with what to write instead."""

import pytest

import jaxproj as jp
from tests.stocks import simple
from tests.study.test_scenario_points import harvest, run

MEAN = 'recruitment.r.type = "mean"\n'
F, EARLY_CATCH = '{ rule = "f", f = 0.2 }', '{ rule = "catch", amount = 25, until = 2025 }'
OPTIONS = harvest("low", '{ rule = "f", f = 0.05 }') + harvest("high", '{ rule = "f", f = 1.5 }')


@pytest.mark.parametrize(
    ("steps", "order"),
    [
        ([EARLY_CATCH, F], "f, then catch until 2025"),
        ([EARLY_CATCH, '{ rule = "f", f = 0.2, from = 2025 }'], "f from 2025, then catch until 2025"),
        ([EARLY_CATCH, '{ rule = "catch", amount = 30 }'], "catch, then catch until 2025"),
        (['{ rule = "catches", catches = [{ amount = 5, fleets = 1 }] }', F], "f, then catches"),
        (
            ['{ rule = "limits", limits = [{ amount = 5 }] }', '{ rule = "cap", amount = 9 }', F],
            "f, then limits, then cap",
        ),
    ],
)
def test_a_step_for_all_years_may_not_erase_a_catch(tmp_path, steps, order):
    with pytest.raises(jp.InputError, match=f"would erase .* put this one first: {order}$"):
        run(tmp_path, MEAN + harvest("a", *steps))


@pytest.mark.parametrize(
    "goal",
    [
        "goal = { value = 100, above = true }",
        "goal = { value = 100, above = true, years = [2026, 2027] }",
        "goal = { none = ['low'] }\nlow = { value = 100 }",
        "goal = { all = ['part'] }\npart = { value = 100, above = true, years = [2026, 2027] }",
    ],
)
def test_a_goal_over_several_years_must_say_when(tmp_path, goal):
    with pytest.raises(jp.InputError, match=r"any one year.*years = 2027.*when = 1\.0"):
        run(tmp_path, f"{MEAN}{OPTIONS}decision.goals.goal = 0.6\n[thresholds]\n{goal}")


def test_a_goal_in_the_last_year_is_not_met_by_running_the_stock_down(tmp_path):
    goal = "thresholds.goal = { value = 100, above = true, years = 2027 }\ndecision.goals.goal = 0.6"
    assert run(tmp_path, MEAN + OPTIONS + goal)["decision"].query("chosen")["scenario"].tolist() == ["low"]


def test_tuning_to_a_goal_that_one_year_would_meet_is_refused():
    problem = simple(), jp.harvest.ConstantF(0.2), jp.recruitment.Constant(900)
    with pytest.raises(jp.InputError, match="any one year"):
        jp.tuning.tune(*problem, bounds={"f": (0, 1)}, years=5, target=jp.risk.Above(500), probability=0.6)


def test_two_points_for_one_years_fishing_are_refused(tmp_path):
    with pytest.raises(jp.InputError, match="cannot be at both F40% and F30%"):
        run(tmp_path, MEAN + harvest("a", '{ rule = "f", f = "F40%" }', '{ rule = "added_f", f = "F30%" }'))


def test_limits_that_reset_later_need_what_was_caught_if_the_source_lacks_it(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxproj.formats.ss3.assessment.Ss3Assessment.last_year_catch", lambda *_: None)
    text = MEAN + harvest("a", '{ rule = "limits", reset_season = 3, limits = [{ amount = 5 }] }')
    with pytest.raises(jp.InputError, match="give caught"):
        run(tmp_path, text, source=jp.example_path("bluefin") / "Report.sso.gz")


def test_a_named_added_f_needs_a_plain_f_beneath_it(tmp_path):
    steps = '{ rule = "catch", amount = 5 }', '{ rule = "added_f", f = "F40%" }'
    with pytest.raises(jp.InputError, match="only from a plain F, and not from that of the catch step"):
        run(tmp_path, MEAN + harvest("a", *steps))
