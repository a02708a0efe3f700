import jax
import numpy as np
import pytest

import jaxproj as jp
from jaxproj import Status, risk
from jaxproj.harvest import ConstantF, FixedCatch, Schedule
from jaxproj.risk import Below
from tests.differences import assert_gradient
from tests.stocks import simple

pytestmark = pytest.mark.optimised

STOCK, RECRUITS = simple(), jp.recruitment.InverseGaussian(1000, 0.6)
OPTIONS = {"years": 12, "replicates": 2000, "key": jax.random.key(0)}
EQUATIONS = pytest.mark.parametrize("stock", [STOCK, simple(catch_equation="pope")], ids=["baranov", "pope"])
WINDOW = (2022, 2031)
EVENTS = [Below(650, years=WINDOW, when=when) for when in ("once", "median", 0.2, "mean_yearly", "max_yearly")]


def project(rule, seed=0, stock=STOCK):
    return jp.project(stock, rule, RECRUITS, **OPTIONS | {"key": jax.random.key(seed)})


def counted(run):
    """The probabilities of `EVENTS`, by NumPy."""
    ssb = np.asarray(run.ssb)[:, 2:]
    yearly = (ssb < 650).mean(axis=0)
    return [*((np.quantile(ssb, q, axis=1) < 650).mean() for q in (0, 0.5, 0.2)), yearly.mean(), yearly.max()]


def after_catch(f):
    return Schedule({2020: FixedCatch(200), 2021: ConstantF(f)})


def test_probabilities_and_their_errors():
    run = project(after_catch(0.45))
    found = [risk.probability(run, event) for event in EVENTS]
    np.testing.assert_allclose([p.value for p in found], counted(run))
    p = found[0].value
    np.testing.assert_allclose(found[0].standard_error, np.sqrt(p * (1 - p) / 1999))
    np.testing.assert_allclose(found[0].smoothed, p, atol=0.02)
    in_one_year = risk.probability(run, Below(400, quantity="catch", years=2025))
    np.testing.assert_allclose(in_one_year.value, np.mean(np.asarray(run.catch)[:, 5] < 400))
    with pytest.raises(jp.InputError, match="not within the projection, 2020-2031"):
        risk.probability(run, Below(1, years=2040))


def test_members_have_their_own_thresholds_and_weights():
    run = jp.project(jp.Ensemble([STOCK] * 2, weights=[1, 3]), ConstantF(0.1), jp.recruitment.Constant(1000), years=3)
    assert risk.probability(run, Below(jp.by_member([1e9, 1]))).value == 0.25


@pytest.mark.slow
@EQUATIONS
def test_f_ssb_agrees_with_a_grid_and_holds_on_new_random_numbers(stock):
    levels, chances = np.linspace(0, 1, 201), [0.5, 0.95]
    found = risk.f_ssb(stock, RECRUITS, EVENTS, probability=chances, first_catch=200, **OPTIONS)
    profile = risk.profile(stock, RECRUITS, EVENTS, levels=levels, first_catch=200, **OPTIONS)
    np.testing.assert_allclose(profile.probability[:, 90], counted(project(after_catch(0.45), stock=stock)))
    assert not found.status.any()
    assert found.monotone.all()
    for i, j in np.ndindex(found.value.shape):
        last_safe = levels[np.asarray(profile.probability[i]) <= 1 - chances[j]].max()
        assert abs(found.value[i, j] - (last_safe + 0.0025)) <= 0.005
        fresh, p = counted(project(after_catch(found.value[i, j]), seed=1, stock=stock))[i], 1 - chances[j]
        assert abs(fresh - p) <= 3.5 * np.sqrt(2 * p * (1 - p) / 2000)


@pytest.mark.slow
def test_the_standard_error_of_f_ssb_is_its_spread_over_seeds():
    def solve(seed):
        return risk.f_ssb(
            STOCK, RECRUITS, EVENTS[0], probability=0.9, years=12, replicates=400, key=jax.random.key(seed)
        )

    found = [solve(seed) for seed in range(60)]
    np.testing.assert_allclose(np.mean([x.standard_error for x in found]), np.std([x.value for x in found]), rtol=0.3)


@pytest.mark.slow
@EQUATIONS
def test_f_ssb_derivatives_agree_with_differences(stock):
    def solve(inputs):
        mortality, recruitment, threshold = inputs
        options = OPTIONS | {"replicates": 200, "first_catch": 200}
        return risk.f_ssb(
            stock.replace(natural_mortality=mortality),
            recruitment,
            Below(threshold, years=WINDOW),
            probability=0.8,
            **options,
        ).value

    mortality, recruitment, threshold = assert_gradient(
        solve, (jax.numpy.asarray(0.25), RECRUITS, jax.numpy.asarray(650.0))
    )
    assert max(mortality, threshold, recruitment.cv) < 0 < recruitment.mean


@pytest.mark.slow
def test_hopeless_safe_and_non_monotone_risks_are_told_apart():
    events = [Below(1e6), Below(1e-30), Below(200, quantity="catch", years=WINDOW)]
    with pytest.warns(jp.InputWarning, match="does not rise steadily"):
        found = risk.f_ssb(STOCK, RECRUITS, events, probability=0.5, **OPTIONS)
    np.testing.assert_array_equal(found.status, [Status.AT_LOWER_BOUND, Status.AT_UPPER_BOUND, Status.AT_LOWER_BOUND])
    np.testing.assert_array_equal(found.monotone, [True, True, False])


@pytest.mark.slow
@pytest.mark.parametrize(("control", "rule"), [("f", ConstantF), ("catch", FixedCatch)])
@EQUATIONS
def test_rebuilding(stock, control, rule):
    options = {"target": 1400, "year": 2031, "probability": 0.6, "control": control}
    found = risk.rebuild(stock, RECRUITS, replicates=2000, key=jax.random.key(0), **options)
    assert found.status == Status.CONVERGED
    np.testing.assert_allclose(np.mean(project(rule(found.value), stock=stock).ssb[:, -1] >= 1400), 0.6, atol=0.005)


@pytest.mark.slow
def test_the_f_of_the_highest_mean_yield():
    curve = jp.recruitment.BevertonHolt(0.6, r0=1000, ssb0=2800)
    model, options = jp.recruitment.StockRecruit(curve, sigma=0.8), OPTIONS | {"years": 120, "replicates": 200}
    best = risk.max_mean_yield(STOCK, model, **options)
    yields = [
        jp.project(STOCK, ConstantF(best.value * x), model, **options).catch[:, 60:].mean() for x in (0.995, 1, 1.005)
    ]
    assert np.argmax(yields) == 1
    assert best.status == Status.CONVERGED
    assert 0 < best.standard_error < 0.01 * best.value


def test_with_no_randomness_the_level_is_that_of_the_member_which_decides():
    members = [simple(natural_mortality=m) for m in np.linspace(0.2, 0.3, 12)]
    model, event = jp.recruitment.Constant(1000), Below(650)
    found = risk.f_ssb(jp.Ensemble(members), model, event, probability=[0.95, 0.75], years=12)
    for f, deciding in zip(np.asarray(found.value), (11, 8), strict=True):
        lowest = jp.project(jp.Ensemble(members), ConstantF(f), model, years=12).ssb[deciding].min()
        assert 650 <= lowest <= 650 * (1 + 1e-8)


@pytest.mark.slow
def test_replicates_that_recover_at_a_higher_f_do_not_lower_the_answer():
    def rule(f):
        return jp.harvest.Sloped(f, trigger=1000, cutoff=700)

    with pytest.warns(jp.errors.InputWarning, match="in single replicates"):
        found = risk.f_ssb(STOCK, RECRUITS, Below(720, years=2031), probability=0.6, rule=rule, upper=2.0, **OPTIONS)
    assert not found.monotone and found.standard_error > 0
    assert 0.399 <= np.mean(project(rule(found.value)).ssb[:, -1] < 720) <= 0.4


@pytest.mark.slow
def test_a_risk_too_rare_for_the_replicates_is_flagged_and_not_overstated():
    few = OPTIONS | {"replicates": 100}
    with pytest.warns(jp.errors.InputWarning, match="too few replicates for a risk of 0.0005.*10,000"):
        found = risk.f_ssb(STOCK, RECRUITS, EVENTS[0], probability=[0.9, 0.9995], **few)
    assert found.too_few.tolist() == [False, True] and (found.standard_error > 0).all()
    assert jp.project(STOCK, ConstantF(found.value[1]), RECRUITS, **few).ssb[:, 2:].min() >= 650


@pytest.mark.parametrize(
    ("rule", "controls", "message"),
    [
        (jp.harvest.Sloped(0.3, trigger=900), {"alpha": [0.05, 5]}, "alpha: expected at most 0.999, got 5"),
        (jp.harvest.Sloped(0.3, trigger=900), {"trigger": [0, 900]}, "trigger: expected a number above 0"),
        (jp.harvest.Chain(ConstantF(0.3), jp.harvest.Buffer(0.9)), {"share": [0.9, 90]}, "share: expected at most 1"),
    ],
)
def test_a_matrix_refuses_what_its_rule_would(rule, controls, message):
    with pytest.raises(jp.InputError, match=message):
        risk.matrix(STOCK, RECRUITS, {"low": Below(650)}, rule=rule, controls=controls, **OPTIONS)


def test_a_function_may_give_each_member_its_own_values_and_a_missed_catch_is_told():
    def capped(catch):
        return jp.harvest.Chain(FixedCatch(catch), jp.harvest.Cap(jp.by_member([60.0, 100.0])))

    stocks, recruits = jp.Ensemble([STOCK, STOCK], weights=[1, 3]), jp.recruitment.Constant(1000)
    options = {"rule": capped, "years": 3}
    with pytest.warns(jp.InputWarning, match="at 1 of 2 settings .* does not hold.* first at catch = 80"):
        table = risk.matrix(stocks, recruits, {"low": Below(1)}, controls={"catch": [50, 80]}, **options)
    np.testing.assert_allclose(table["mean_catch"], [50, (60 + 3 * 80) / 4])
    with pytest.warns(jp.InputWarning, match="first at level = 80"):
        found = risk.profile(stocks, recruits, Below(70, quantity="catch"), levels=[50, 80], **options)
    np.testing.assert_allclose(found.probability, [1, 0.25])
    with pytest.raises(jp.InputError, match="values for 2 members"):
        risk.profile(STOCK, recruits, Below(1), levels=[50], **options)


@pytest.mark.slow
def test_a_level_at_which_a_catch_is_not_taken_is_told(recwarn):
    def capped(catch):
        return jp.harvest.Chain(FixedCatch(catch), jp.harvest.Cap(jp.by_member([60.0, 100.0])))

    stocks, recruits = jp.Ensemble([STOCK, STOCK]), jp.recruitment.Constant(1000)

    def highest(most):
        too_much = risk.Above(most, quantity="catch")
        return risk.f_ssb(stocks, recruits, too_much, probability=0.9, rule=capped, years=3, upper=150)

    assert highest(50.0).value == pytest.approx(50)
    assert not recwarn
    for most, level in ((80.0, 80), (120.0, 150)):  # the second is never passed, so the answer is the bound
        with pytest.warns(jp.InputWarning, match=f"at 1 of 1 answers .* does not hold.* level = {level}"):
            assert highest(most).value == pytest.approx(level)


@pytest.mark.slow
def test_a_best_yield_at_which_a_catch_is_not_taken_is_told():
    def undone(f):
        return Schedule({2020: jp.harvest.Chain(FixedCatch(80), jp.harvest.Cap(60)), 2021: ConstantF(f)})

    with pytest.warns(jp.InputWarning, match="does not hold"):
        risk.max_mean_yield(STOCK, jp.recruitment.Constant(1000), years=12, rule=undone)


@pytest.mark.slow
def test_a_level_that_a_later_step_overrides_is_told(recwarn):
    def overridden(f):
        return jp.harvest.Chain(ConstantF(f), FixedCatch(50))

    problem = STOCK, jp.recruitment.Constant(1000), Below(1e-9)
    assert not risk.profile(*problem, levels=[0.1, 0.2], years=3).probability.any()
    assert risk.f_ssb(*problem, probability=0.5, years=3).status == Status.AT_UPPER_BOUND
    assert not recwarn  # the risk is flat, but the level does reach the fishing
    with pytest.warns(jp.InputWarning, match=r"has no effect: .* at 0\.1 and 0\.2"):
        risk.profile(*problem, levels=[0.1, 0.2], years=3, rule=overridden)
    with pytest.warns(jp.InputWarning, match="has no effect: .* at 0 and 2"):
        risk.f_ssb(*problem, probability=0.5, years=3, rule=overridden, upper=2)
