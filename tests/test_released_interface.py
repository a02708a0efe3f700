"""Programs written against a release keep working. Never regenerate a file in `data/interface`."""

import json
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxproj as jp
from jaxproj import harvest as h
from tests import interface, plain_loop
from tests.stocks import random_stock, simple

RELEASES = sorted((Path(__file__).parent / "data" / "interface").glob("*.json"))

# What has gone, and the defaults that have changed with what each is now. CHANGELOG.md must give each upgrade step.
REMOVED_NAMES = {"Assessment.doubt_about_f", "harvest.Outcome.seasons", "harvest.Year.usual"}
CHANGED_PARAMETERS = {
    ("agepro.run", "discards"): "'own'",
    ("grid.status", "max_f"): "None",
    ("grid.strategy", "max_f"): "None",
    ("harvest.Plan", "advice"): "0.0",
    ("project", "replicates"): "None",
    ("recruitment.StockRecruit", "last_residual"): "None",
    ("risk.References", "biology"): "'each'",
    ("risk.References.of", "biology"): "'each'",
}
# Fields of results that are always set, so that their classes, which only jaxproj calls, give them no default.
ALWAYS_SET = {("grid.StatusResult", "recent_years"), *(("grid.StrategyResult", x) for x in ("risk_years", "groups"))}
CHANGED_KEYS = {
    "max_f": "None",
    "references.biology": "'each'",
    "scenarios.biology": "None",
    "thresholds.per_member": "None",
    "thresholds.when": "None",
    "status.recruitment": "None",
    "strategy.recruitment": "None",
}


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_every_name_takes_its_released_parameters(released):
    now = interface.names()
    assert released["names"].keys() - now.keys() - REMOVED_NAMES == set()
    for name, old in released["names"].items():
        if old is not None and name not in REMOVED_NAMES:
            old, new = ([p for p in both if (name, p[0]) not in ALWAYS_SET] for both in (old, now[name]))
            positional = [parameter for parameter in old if parameter[1] not in ("KEYWORD_ONLY", "VAR_KEYWORD")]
            assert [p[:2] for p in new[: len(positional)]] == [p[:2] for p in positional], name
            defaults = {parameter: default for parameter, _, default in new}
            for parameter, _, default in old:
                assert parameter in defaults, (name, parameter)
                expected = CHANGED_PARAMETERS.get((name, parameter), default)
                assert expected in (None, defaults[parameter]), (name, parameter)
            added = [p for p in new if p[0] not in {parameter for parameter, *_ in old}]
            assert all(default is not None or kind.startswith("VAR_") for _, kind, default in added), name


def test_every_flag_is_still_taken(released):
    now, old = interface.flags(), released["flags"]
    assert old.keys() - now.keys() == set()
    commands = {flag.split()[0] for flag in old}
    assert [f for f, required in now.items() if required and f.split()[0] in commands and not old.get(f)] == []


def test_every_scenario_key_is_still_taken_with_its_default(released):
    now, old = interface.scenario_keys(), released["scenario keys"]
    assert old.keys() - now.keys() == set()
    assert [key for key, default in old.items() if CHANGED_KEYS.get(key, default) not in (None, now[key])] == []
    tables = {key.rpartition(".")[0] for key in old}
    newly_required = [key for key, default in now.items() if default is None and old.get(key, "") is not None]
    assert [key for key in newly_required if key.rpartition(".")[0] in tables] == []


def test_the_changelog_names_every_removed_name_and_changed_default():
    changelog = (Path(__file__).parents[1] / "CHANGELOG.md").read_text("utf-8")
    names = {parameter for _, parameter in CHANGED_PARAMETERS}
    names |= {name.rpartition(".")[2] for name in [*CHANGED_KEYS, *REMOVED_NAMES]}
    code = " ".join(re.findall("`([^`]+)`", changelog))
    assert [name for name in names if not re.search(rf"\b{name}\b", code)] == []


class FollowTheTrend(h.Rule):
    gain: float

    def init(self, stock):
        return jnp.array([300.0, 9000.0])

    def step(self, state, year, plan):
        trend = year.outcome(plan).biomass / state[1]
        return year.take(state[0] * trend**self.gain, plan), state

    def observe(self, state, outcome):
        return jnp.array([outcome.catch, outcome.biomass])


class Proportional(jp.recruitment.Recruitment):
    slope: float

    def draw(self, key):
        return jp.draws.lognormal(key, 0.0)

    def init(self, stock):
        return jnp.zeros(())

    def step(self, state, draw, ssb, year):
        return self.slope * ssb * draw, state + 1


def test_a_rule_and_a_recruitment_model_with_a_memory():
    stock = random_stock(0)
    run = jp.project(stock, FollowTheTrend(0.5), Proportional(0.2), years=4, key=jax.random.key(0))
    catch, biomass = np.append(300, run.catch[0]), np.append(9000, run.biomass[0])
    wanted = catch[:-1] * np.sqrt(biomass[1:] / biomass[:-1])
    expected = plain_loop.project(stock, lambda y, live: plain_loop.f_for_catch(live, wanted[y]), lambda s: 0.2 * s, 4)
    for name in ("ssb", "biomass", "catch", "recruits", "f"):
        np.testing.assert_allclose(run[name][0], expected[name], rtol=1e-9)


class UsesEveryPart(h.Rule):
    """Wraps built-in rules, chooses between their plans, solves for itself, and goes season by season."""

    open: h.Rule
    closed: h.Rule

    def step(self, state, year, plan):
        taken = self.open.step(None, year, plan)[0]
        chosen = taken.where(year.year > year.since, self.closed.step(None, year, plan)[0])
        flat = chosen.replace(pattern=jnp.ones_like(plan.pattern))
        root = jp.solvers.find_root(
            lambda f: year.outcome(flat.with_f(f)).catch_of(["f0"]) - 50, lower=0, upper=1, guess=0.1
        )
        first = year.first_season.fish(taken.f_at_age[0].sum(axis=0))
        last = first
        for f_at_age in taken.f_at_age[1:]:
            last = last.next.fish(f_at_age.sum(axis=0))
        seen = {
            "f": taken.f,
            "chosen": chosen.f,
            "catch": year.outcome(taken).catch_at_age.sum(),
            "second season": first.next.fish(0 * year.numbers).numbers - year.outcome(taken).numbers[1],
            "last season": last.next.numbers - year.outcome(taken).survivors,
        }
        return flat.with_f(root.value).solved(root), seen

    def init(self, stock):
        zeros = {"second season": 0 * stock.numbers, "last season": 0 * stock.numbers}
        return zeros | dict.fromkeys(("f", "chosen", "catch"), jnp.zeros(()))


def test_a_rule_that_uses_every_part_of_the_year_and_the_plan():
    stock, rule = random_stock(1), UsesEveryPart(h.FixedCatch(400), h.ConstantF(0.01))
    run = jp.project(stock, rule, jp.recruitment.Constant(700), years=2, save=["rule_state", "catch_by_fleet"])
    seen = run["rule_state"]
    first_f = plain_loop.project(stock, lambda _, live: plain_loop.f_for_catch(live, 400), lambda _: 700, 1)["f"]
    np.testing.assert_allclose(seen["f"][0, 0], first_f, rtol=1e-9)
    np.testing.assert_allclose(seen["chosen"][0], [0.01, seen["f"][0, 1]])
    np.testing.assert_allclose(seen["catch"], 400, rtol=1e-9)
    np.testing.assert_allclose([seen["second season"], seen["last season"]], 0, atol=1e-9)
    np.testing.assert_allclose(run["catch_by_fleet"][0, :, 0], 50, rtol=1e-9)


def test_a_rule_in_a_chain_is_handed_a_solved_plan_and_a_subclass_keeps_its_own_step():
    class Halved(h.Rule):
        def step(self, state, year, plan):
            return plan.with_f(plan.f / 2), state

    class HalfTheF(h.FixedCatch):
        def step(self, state, year, plan):
            plan, state = super().step(state, year, plan)
            return plan.with_f(plan.f / 2), state

    expected = plain_loop.project(simple(), lambda _, live: plain_loop.f_for_catch(live, 200) / 2, lambda _: 900, 3)
    for rule in (h.Chain(h.FixedCatch(200), Halved()), h.Chain(HalfTheF(200)), h.Schedule({2020: HalfTheF(200)})):
        run = jp.project(simple(), rule, jp.recruitment.Constant(900), years=3)
        np.testing.assert_allclose(run.f[0], expected["f"], rtol=1e-9)


def test_a_joint_rule_gets_a_list_entry_for_each_stock():
    class SharedCatch(h.JointRule):
        total: float

        def init(self, stocks):
            return [jnp.asarray(float(len(stock.ages))) for stock in stocks]

        def step(self, states, years, plans):
            shares = [state / sum(states) for state in states]
            return [y.take(self.total * x, p) for y, p, x in zip(years, plans, shares, strict=True)], states

        def observe(self, states, outcomes):
            return [outcome.ssb for outcome in outcomes]

    stocks = [simple(), simple(natural_mortality=0.3), random_stock(0, seasons=1, ages=4)]
    runs = jp.project_together(stocks, SharedCatch(300.0), [jp.recruitment.Constant(900)] * 3, years=3)
    ssb = np.array([run.ssb[0, :-1] for run in runs])
    catches = 300 * np.c_[[0.4, 0.4, 0.2], ssb / ssb.sum(axis=0)]
    for stock, run, own in zip(stocks, runs, catches, strict=True):
        expected = plain_loop.project(
            stock, lambda y, live, c=own: plain_loop.f_for_catch(live, c[y]), lambda _: 900, 3
        )
        np.testing.assert_allclose(run.ssb[0], expected["ssb"], rtol=1e-9)


def test_a_count_or_a_flag_in_a_recruitment_model_stays_plain_among_stocks_that_are_alike():
    class Chosen(jp.recruitment.Recruitment):
        index: int
        doubled: bool

        def step(self, state, draw, ssb, year):
            return jnp.asarray([100.0, 700.0][self.index] * (2 if self.doubled else 1)), state

    class Unchanged(h.JointRule):
        def step(self, states, years, plans):
            return plans, states

    runs = jp.project_together([simple()] * 2, Unchanged(), [Chosen(1, True)] * 2, years=2)
    np.testing.assert_allclose([run.recruits[0, 1] for run in runs], 1400)
