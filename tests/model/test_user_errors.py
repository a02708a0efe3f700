"""The usual slips in a user's own code get advice. None of these gets as far as compiling."""

import math
import traceback

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxproj as jp
from jaxproj import harvest as h
from tests.stocks import simple

RECRUITS = jp.recruitment.Constant(1000)


def own(step, base=h.Rule, **methods):
    return type("Mine", (base,), {"step": step, **methods})()


def advice(rule, recruitment=RECRUITS):
    with pytest.raises(jp.InputError) as caught:
        jp.project(simple(), rule, recruitment, years=4)
    return str(caught.value)


def remembers(self, state, year, plan):
    self.last = plan.f


def keeps(self, state, year, plan):
    return plan, state


SLIPS = {
    "no state": (
        lambda _, state, year, plan: plan.with_f(0.1),
        "returned only a plan; end it with `return plan, state`",
    ),
    "no return": (lambda _, state, year, plan: None, "returned nothing"),
    "three values": (lambda _, state, year, plan: (plan, state, 1), "returned 3 value(s)"),
    "swapped": (lambda _, state, year, plan: (state, plan), "the state before the plan"),
    "number": (lambda _, state, year, plan: (0.2, state), "a number in place of a plan. Make a plan from an F with"),
    "lone number": (lambda _, state, year, plan: 0.2 * plan.f, "`plan.with_f(f)`"),
    "outcome": (lambda _, state, year, plan: (year.outcome(plan), state), "type Outcome in place of a plan"),
    "F by age": (lambda _, state, year, plan: (plan.with_f(np.ones(8)), state), "F has shape (8,)"),
    "outcome of F": (lambda _, state, year, plan: year.outcome(0.2), "`year.outcome(plan)` got 0.2 in place of"),
    "take swapped": (lambda _, state, year, plan: year.take(plan, 50), "`year.take(catch, plan)` got 50 in place of"),
    "year.ssb": (lambda _, state, year, plan: year.ssb, "`year.outcome(plan).ssb`"),
    "plan.catch": (lambda _, state, year, plan: plan.catch, "`year.outcome(plan).catch`"),
    "stock.biomass": (lambda _, state, year, plan: year.stock.biomass, "`year.outcome(plan).biomass`"),
    "misspelt": (lambda _, state, year, plan: year.outcome(plan).biomas, "did you mean 'biomass'?"),
    "unheard of": (lambda _, state, year, plan: year.quota, "it offers year, stock"),
    "if": (lambda _, state, year, plan: 1 if year.outcome(plan).ssb > 5 else 0, "`jnp.where(condition, a, b)`"),
    "if year": (lambda _, state, year, plan: 1 if year.year > 2021 else 0, "`harvest.Schedule`"),
    "min": (lambda _, state, year, plan: min(year.numbers.sum(), 5), "`jnp.minimum`"),
    "numpy": (lambda _, state, year, plan: np.exp(year.numbers), "NumPy needs values"),
    "math": (lambda _, state, year, plan: math.exp(year.numbers.sum()), "functions of `math`"),
    "list": (lambda _, state, year, plan: [1, 2, 3, 4][year.year - 2020], "Index an array instead"),
    "dict": (lambda _, state, year, plan: {2020: 1}[year.year], "Index an array instead"),
    "assignment": (remembers, "What is remembered from year to year is the state"),
    "state unset": (lambda _, state, year, plan: (plan, state + 1), "it is None unless `init` returns one"),
    "no init": (lambda _, state, year, plan: (plan, plan.f), "starts the year as None and ends it as f64[]"),
    "signature": (lambda _, year, plan: plan, "`step(self, state, year, plan)`"),
}
SLIPS["signature"][0].__qualname__ = "Mine.step"


@pytest.mark.parametrize("name", SLIPS)
def test_a_slip_in_step(name):
    step, expected = SLIPS[name]
    assert expected in advice(own(step))


WRAPPERS = {
    "chain": lambda rule: h.Chain(h.ConstantF(0.1), rule),
    "schedule": lambda rule: h.Schedule({2020: h.ConstantF(0.1), 2022: rule}),
    "cycle": lambda rule: h.Cycle(rule, every=2),
    "observed": lambda rule: h.ObservationError(rule, sigma=0.1),
}


@pytest.mark.parametrize("name", ["no state", "year.ssb", "no init"])
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_slip_within_other_rules(wrapper, name):
    step, expected = SLIPS[name]
    with pytest.raises(jp.InputError) as caught:
        jp.project(simple(), WRAPPERS[wrapper](own(step)), RECRUITS, years=4, key=jax.random.key(0))
    assert expected in str(caught.value)


@pytest.mark.parametrize(
    ("first", "observe", "expected"),
    [
        (0.0, lambda _, state, outcome: None, "as f64[] and ends it as None. Return the state from both"),
        (0, lambda _, state, outcome: outcome.catch, "as i64[] and ends it as f64[]. Have `init`"),
        (
            {"past": np.zeros(2)},
            lambda _, state, outcome: {"past": jnp.append(state["past"], 1)},
            "f64[2] and ends it as f64[3]",
        ),
    ],
)
def test_a_state_that_changes_its_form(first, observe, expected):
    message = advice(h.Chain(h.ChangeLimit(0.1), own(keeps, init=lambda _, stock: first, observe=observe)))
    assert message.startswith("Mine: ") and expected in message


class Threshold(h.Rule):
    def step(self, state, year, plan):
        return plan.with_f(0.1 * year.ssb), state


def test_the_advice_quotes_the_line_and_is_not_buried():
    with pytest.raises(jp.InputError) as caught:
        jp.project(simple(), Threshold(), RECRUITS, years=2)
    assert str(caught.value).startswith(
        f"{__file__}, line {Threshold.step.__code__.co_firstlineno + 1}, Threshold.step"
    )
    assert str(caught.value).endswith("\n    return plan.with_f(0.1 * year.ssb), state")
    assert "".join(traceback.format_exception(caught.value)).count('  File "') == 3


def test_the_first_error_is_kept_for_whoever_turns_filtering_off():
    before = jax.config.values["jax_traceback_filtering"]
    jax.config.update("jax_traceback_filtering", "off")
    try:
        with pytest.raises(jp.InputError) as caught:
            jp.project(simple(), Threshold(), RECRUITS, years=2)
    finally:
        jax.config.update("jax_traceback_filtering", before)
    assert isinstance(caught.value.__cause__, AttributeError)


def test_advice_reaches_through_grad():
    with pytest.raises(jp.InputError, match=r"year\.outcome\(plan\)\.ssb"):
        jax.grad(lambda stock: jp.project(stock, Threshold(), RECRUITS, years=2).ssb.sum())(simple())


def test_any_other_error_is_left_as_it_is():
    with pytest.raises(ZeroDivisionError):
        jp.project(simple(), own(lambda *_: 1 / 0), RECRUITS, years=2)
    with pytest.raises(AttributeError, match="rate"):
        jp.project(simple(), own(lambda self, *_: self.rate), RECRUITS, years=2)


def test_the_class_in_place_of_a_rule():
    assert "make one with Threshold(...)" in advice(Threshold)


def test_a_state_may_change_its_form_between_step_and_observe():
    rule = own(
        lambda _, state, year, plan: [plan.with_f(0.1 * state), (state, 1.0)],
        init=lambda _, stock: 1.0,
        observe=lambda _, state, outcome: state[0] + state[1],
    )
    np.testing.assert_allclose(jp.project(simple(), rule, RECRUITS, years=3).f[0], [0.1, 0.2, 0.3])


@pytest.mark.parametrize("wrap", [lambda model: model, jp.recruitment.PerSpawner])
@pytest.mark.parametrize(
    ("step", "expected"),
    [
        (lambda _, state, draw, ssb, year: 0.2 * ssb, "returned a number; end it with `return recruits, state`"),
        (lambda _, state, draw, ssb, year: (state, ssb), "None in place of the recruits"),
        (lambda _, state, draw, ssb, year: (ssb, ssb), "starts the year as None"),
        (lambda _, state, draw, ssb, year: (max(ssb, 5), state), "`jnp.maximum`"),
    ],
)
def test_a_slip_in_a_recruitment_model(step, expected, wrap):
    assert expected in advice(h.ConstantF(0.1), wrap(own(step, jp.recruitment.Recruitment)))


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        (lambda _, states, years, plans: plans, "must return a plan for each of 2 stock(s)"),
        (lambda _, states, years, plans: (plans, None), "must return a state for each of 2 stock(s)"),
        (lambda _, states, years, plans: ([0.1, 0.2], states), "a number in place of a plan"),
        (lambda _, states, years, plans: (plans, [1.0, 2.0]), "starts the year as None"),
        (lambda _, states, years, plans: years[0].ssb, "`year.outcome(plan).ssb`"),
    ],
)
def test_a_slip_in_a_joint_rule(step, expected):
    with pytest.raises(jp.InputError) as caught:
        jp.project_together([simple()] * 2, own(step, h.JointRule), [RECRUITS] * 2, years=2)
    assert expected in str(caught.value)
