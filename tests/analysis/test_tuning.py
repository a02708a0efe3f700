import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jaxproj as jp
from jaxproj.analysis.events import Below
from jaxproj.tuning import MeanCatch, maximise_yield, plot_trade_off, trade_off, tune
from tests.stocks import simple

pytestmark = pytest.mark.optimised

STOCK = simple(spawn_time=None)
CURVE = jp.recruitment.BevertonHolt(0.7, r0=1000, ssb0=2500)
RECRUITMENT = jp.recruitment.StockRecruit(CURVE, sigma=0.6, rho=0.3)
RULE = jp.harvest.Sloped(0.1, trigger=1000)
DRAWS = {"years": 20, "replicates": 500, "key": jax.random.key(0)}
OPTIONS = DRAWS | {
    "bounds": {"f": (0.02, 0.8), "trigger": (200, 3000)},
    "objective": MeanCatch(variation=0.5),
    "risk": Below(550, years=(2025, 2039)),
}


def by_hand(run):
    """The objective and the risk."""
    catch = np.asarray(run.catch)
    return catch.mean() - 0.5 * np.abs(np.diff(catch)).mean(), (np.asarray(run.ssb)[:, 5:] < 550).any(axis=1).mean()


@pytest.mark.slow
def test_beats_a_dense_grid_and_keeps_its_limit_on_new_draws():
    tuned = tune(STOCK, RULE, RECRUITMENT, **OPTIONS)
    rules = [jp.harvest.Sloped(f, trigger=t) for f in np.linspace(0.02, 0.8, 30) for t in np.linspace(200, 3000, 30)]
    grid = np.array([by_hand(jp.project(STOCK, rule, RECRUITMENT, **DRAWS)) for rule in rules])
    objective, risk = by_hand(jp.project(STOCK, tuned.rule, RECRUITMENT, **DRAWS))
    assert tuned.converged and risk == tuned.tuning_risk == 0.05
    assert grid[:, 0].max() > objective >= grid[grid[:, 1] <= 0.05, 0].max()
    assert tuned.rule.alpha == RULE.alpha

    fresh = jp.project(STOCK, tuned.rule, RECRUITMENT, **DRAWS | {"replicates": range(500, 1000)})
    assert_allclose([tuned.objective, tuned.risk.value], by_hand(fresh))
    assert abs(tuned.risk.value - 0.05) < 2 * np.sqrt(2 * 0.05 * 0.95 / 500)  # both sets of draws have an error


@pytest.mark.slow
def test_the_trade_off_rises_with_the_limit():
    table = trade_off(STOCK, RULE, RECRUITMENT, limits=[0.2, 0.02, 1.0], **OPTIONS)
    assert table.limit.tolist() == [0.02, 0.2, 1.0] and table.converged.all()
    assert (np.diff(table.objective) > 0).all() and (np.diff(table.risk) > 0).all()
    assert plot_trade_off(table, ax=Figure().subplots(), label="$1").get_legend()


@pytest.mark.slow
def test_a_limit_that_cannot_be_met_is_an_error():
    with pytest.raises(jp.SolveError, match=r"risk of at most 0\.05; the nearest was 1"):
        tune(STOCK, RULE, RECRUITMENT, **OPTIONS | {"risk": Below(1e4, years=(2025, 2039))})


class Effort(jp.harvest.Rule):
    f: float

    def step(self, state, year, plan):
        return plan.with_f(self.f), state


def last_catch(run):
    return run.catch[0, -1]


@pytest.mark.slow
def test_a_users_rule_and_objective_reach_f_msy_or_a_bound():
    options = {"years": 200, "replicates": 1, "objective": last_catch, "tolerance": 1e-7}
    steady = jp.recruitment.StockRecruit(CURVE)
    free, held = (tune(STOCK, Effort(0.1), steady, bounds={"f": (0, most)}, **options) for most in (1.0, 0.15))
    assert free.converged and free.risk is None and not free.at_bound["Effort.f"]
    assert_allclose(free.rule.f, jp.f_msy(STOCK, CURVE), rtol=1e-5)
    assert held.converged and held.at_bound["Effort.f"] and held.parameters == {"Effort.f": 0.15}


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({}, "for some of Sloped.f"),
        ({"Sloped.triger": (1, 2)}, "did you mean 'Sloped.trigger'"),
        ({"catch": (1, 2)}, "could be Cap.catch or Cap#2.catch"),
        ({"f": (2, 1)}, "a lowest and then a highest"),
        ({"f": 1}, "a lowest and then a highest"),
        ({"f": (0, np.inf)}, "finite"),
    ],
)
def test_bad_bounds_are_refused(bounds, message):
    rule = jp.harvest.Chain(RULE, jp.harvest.Cap(1), jp.harvest.Cap(2))
    with pytest.raises(jp.InputError, match=message):
        tune(STOCK, rule, RECRUITMENT, bounds=bounds, years=5)


def test_an_optimiser_behind_f_msy_shows_its_iterates():
    peak = maximise_yield(STOCK, CURVE, optimiser=optax.sgd(0.5), start=0.15)
    assert peak.status == jp.Status.CONVERGED
    assert_allclose(peak.f, jp.f_msy(STOCK, CURVE), rtol=1e-6)
    assert peak.iterates[0] == pytest.approx(0.15) and peak.iterates[-1] == pytest.approx(peak.f)
    assert len(jnp.unique(peak.iterates)) > 5


@pytest.mark.slow
def test_several_limits_hold_at_once():
    low_catch = Below(130, quantity="catch", years=(2025, 2039), when="mean_yearly")
    tuned = tune(STOCK, RULE, RECRUITMENT, **OPTIONS | {"risk": [OPTIONS["risk"], low_catch], "limit": [0.05, 0.01]})

    def judged(rule):
        run = jp.project(STOCK, rule, RECRUITMENT, **DRAWS)
        return *by_hand(run), np.mean(np.asarray(run.catch)[:, 5:] < 130)

    rules = [jp.harvest.Sloped(f, trigger=t) for f in np.linspace(0.02, 0.8, 30) for t in np.linspace(200, 3000, 30)]
    grid, (objective, *risks) = np.array([judged(rule) for rule in rules]), judged(tuned.rule)
    first, second = grid[:, 1] <= 0.05, grid[:, 2] <= 0.01
    assert_allclose(tuned.tuning_risk, risks, atol=1e-7)
    assert tuned.converged and risks[0] <= 0.05 and risks[1] <= 0.01 and tuned.risk.value.shape == (2,)
    assert min(grid[first, 0].max(), grid[second, 0].max()) > objective >= grid[first & second, 0].max()


@pytest.mark.slow
def test_a_probability_is_hit_and_the_result_says_what_to_doubt():
    rule = jp.harvest.Chain(jp.harvest.ConstantF(0.1), jp.harvest.Cap(1e6))
    options = DRAWS | {"bounds": {"f": (0.02, 0.8), "catch": (1e5, 1e7)}, "target": jp.risk.Above(1400, years=2039)}

    def chance(tuned):
        return np.mean(jp.project(STOCK, tuned.rule, RECRUITMENT, **DRAWS).ssb[:, -1] > 1400)

    assert 0.7 <= chance(hit := tune(STOCK, rule, RECRUITMENT, probability=0.7, **options)) <= 0.705
    assert hit.remarks[0] == "Cap.catch has no effect"
    options["bounds"]["f"] = (0.02, 0.05)
    with pytest.raises(jp.SolveError, match="set at_least"):
        tune(STOCK, rule, RECRUITMENT, probability=0.7, **options)
    held = tune(STOCK, rule, RECRUITMENT, probability=0.7, at_least=True, **options)
    assert chance(held) > 0.9 and "ConstantF.f is on a bound" in repr(held)


@pytest.mark.slow
def test_a_rule_fitted_to_a_few_draws_is_said_to_miss_its_limit():
    options = OPTIONS | {"bounds": {"f": (0.02, 0.8)}, "replicates": 4, "check_replicates": 2000, "limit": 0.01}
    tuned = tune(STOCK, RULE, RECRUITMENT, method="sqp", **options)
    risk = by_hand(tuned.run)[1]
    assert tuned.tuning_risk == 0 and tuned.remarks == (
        f"on new replicates the risk is {risk:.3g}, clearly over its limit of 0.01",
    )


@pytest.mark.slow
def test_an_answer_that_the_rule_would_not_accept_is_refused():
    rule = jp.harvest.Chain(jp.harvest.ConstantF(0.1), jp.harvest.Buffer(0.9, on="f"))
    with pytest.warns(jp.InputWarning), pytest.raises(jp.InputError, match="not a possible rule: share"):
        tune(STOCK, rule, jp.recruitment.Constant(1000), bounds={"share": (0.5, 2)}, years=3, replicates=1)


def test_bounds_beyond_what_the_rule_accepts_are_warned_of():
    with pytest.raises(jp.InputWarning, match=r"bounds: .*alpha: expected at most 0\.999"):
        tune(STOCK, RULE, RECRUITMENT, bounds={"trigger": (0, 900), "alpha": (0, 5)}, **DRAWS)


@pytest.mark.slow
def test_a_target_of_the_tuned_rule_that_does_not_hold_is_remarked_on():
    rule = jp.harvest.Chain(jp.harvest.FixedCatch(90), jp.harvest.Cap(10))
    tuned = tune(STOCK, rule, jp.recruitment.Constant(1000), bounds={"Cap.catch": (0, 50)}, years=3, replicates=1)
    assert_allclose(tuned.objective, 50)
    assert "in 100.00% of the new replicates some catch, share, limit or cap does not hold" in tuned.remarks
