"""The engine's shortcuts change the compiled program, and no result.

Each job runs with every shortcut on. Those that it takes are turned off one by one, and then so are all the rest.
"""

import itertools

import jax
import numpy as np
import pytest

import jaxproj as jp
from jaxproj import harvest as h
from jaxproj import recruitment as r
from jaxproj.model.year import Shortcuts
from tests.stocks import random_stock, simple

pytestmark = pytest.mark.slow

# What to replace, to turn each shortcut off.
SHORTCUTS = {
    "polynomials": {
        "jaxproj.model.simulation._WORTH_FITTING": np.inf,
        "jaxproj.model.simulation._WORTH_FITTING_YEARLY": np.inf,
    },
    "one fate for all seasons": {"jaxproj.model.simulation.same_each_season": lambda *_: False},
    "one season per recruit": {"jaxproj.model.simulation.seasons_repeat": lambda _: False},
    "one season in a grid's equilibria": {"jaxproj.assessment.grid.seasons_repeat": lambda _: False},
    "a loop for the steady years": {"jaxproj.model.loop._Alone.steady_from": lambda *_: None},
    "skipping a schedule's other periods": {"jaxproj.model.harvest.combinations.is_cheap": lambda _: True},
    "stacking stocks": {
        "jaxproj.model.simulation.Simulation.stacks": lambda self, *_: tuple((i,) for i in range(len(self.stocks)))
    },
    "signs in place of ratios": {"jaxproj.analysis.fleets.Fleets.signs_only": False},
}

CURVE = r.BevertonHolt(0.7, r0=1000, ssb0=3000)
RECRUITS = r.StockRecruit(CURVE, sigma=0.6, rho=0.3)
TUNA = jp.example_path("tuna-grid") / "grid" / "h0.65_fast_mlow"


def series(run):
    return {name: run[name] for name in ("ssb", "biomass", "catch", "f", "recruits", *run.saved)} | {
        "status": run.status
    }


def project(stock, rule, replicates=16, **options):
    return series(jp.project(stock, rule, RECRUITS, years=6, replicates=replicates, key=jax.random.key(1), **options))


def catches_beyond_what_some_replicates_can_supply():
    rule = h.Schedule(
        {2020: h.FixedCatch({2020: 3000, 2022: 13000}), 2023: h.Chain(h.Sloped(0.8, trigger=3000), h.Cap(900))}
    )
    results = project(random_stock(0), rule)
    assert len(np.unique(results["status"])) > 1
    return results


def derivatives_of_a_catch_and_then_constant_f():
    def total(catch, f, m):
        results = project(simple(natural_mortality=m), h.Schedule({2020: h.FixedCatch(catch), 2022: h.ConstantF(f)}))
        return results["ssb"].sum() + results["catch"].sum()

    return jax.value_and_grad(total, argnums=(0, 1, 2))(300.0, 0.3, 0.25)


def ratios_in_seasons_that_are_alike():
    stock = simple(
        season_length=[0.25] * 4,
        spawning_seasons=[0, 1, 2, 3],
        recruit_share=[[0.25]] * 4,
        ageing="season",
        past_ssb=[1500.0],
        fleets=["a", "b"],
        fleet_share=[0.7, 0.2],
    )
    references = jp.risk.References(curve=CURVE)
    return project(stock, h.ConstantF(0.4), save=["spr", "f_fspr40", "f_fmsy"], references=references, replicates=2)


def a_cycle_with_errors_while_biology_changes():
    stock = jp.biology.vary(simple(), jp.biology.Scale("natural_mortality", {2020: 1, 2024: 1.5}, ramp=True))
    advice = h.Chain(h.ObservationError(h.Sloped(0.5, trigger=1500), sigma=0.3), h.ChangeLimit(0.2, previous_catch=300))
    return project(stock, h.Cycle(advice, every=2, lag=1), replicates=128)


class EqualCatches(h.JointRule):
    def step(self, states, years, plans):
        return [year.take(150.0, plan) for year, plan in zip(years, plans, strict=True)], states


def stocks_together():
    stocks = [simple(), simple(natural_mortality=0.35)]
    runs = jp.project_together(stocks, EqualCatches(), [RECRUITS] * 2, years=4, replicates=8, key=jax.random.key(1))
    return [series(run) for run in runs]


def a_strategy_matrix():
    options = {"effort": {"all": [0.5, 1, 1.5, 2, 3]}, "limits": {"f_fmsy": [0.6, 1]}, "years": 3, "replicates": 4}
    risk = jp.grid.strategy(TUNA, regions="pool", **options).by_year.select_dtypes("number")
    return risk.to_dict("list")


def a_grids_status():
    return jp.grid.status(TUNA, regions="pool").by_year.select_dtypes("number").to_dict("list")


JOBS = {
    catches_beyond_what_some_replicates_can_supply: ["polynomials", "skipping a schedule's other periods"],
    derivatives_of_a_catch_and_then_constant_f: [
        "a loop for the steady years",
        "polynomials",
    ],
    ratios_in_seasons_that_are_alike: ["one fate for all seasons", "one season per recruit"],
    a_cycle_with_errors_while_biology_changes: ["polynomials"],
    stocks_together: ["stacking stocks"],
    a_strategy_matrix: ["signs in place of ratios"],
    a_grids_status: ["one season in a grid's equilibria"],
}


@pytest.fixture
def run_without(tmp_path):
    """Gives a job's results with some shortcuts off, and the text of the programs that it compiled."""
    folders = (tmp_path / str(number) for number in itertools.count())
    usual = {name: jax.config.values[name] for name in ("jax_dump_ir_to", "jax_include_debug_info_in_dumps")}

    def run(job, shortcuts):
        jax.clear_caches()  # JAX would not see that the code has changed
        jax.config.update("jax_dump_ir_to", str(folder := next(folders)))
        jax.config.update("jax_include_debug_info_in_dumps", False)
        with pytest.MonkeyPatch.context() as patch:
            for shortcut in shortcuts:
                for name, replacement in SHORTCUTS[shortcut].items():
                    patch.setattr(name, replacement)
            results = jax.device_get(job())
        return results, {path.read_text() for path in folder.iterdir()}

    yield run
    for name, value in usual.items():
        jax.config.update(name, value)
    jax.clear_caches()


def assert_close(results, expected, off):
    for (place, value), wanted in zip(jax.tree.leaves_with_path(results), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(value, wanted, rtol=1e-8, err_msg=f"{jax.tree_util.keystr(place)} without {off}")


@pytest.mark.parametrize("job", JOBS, ids=lambda job: job.__name__)
def test_the_shortcuts_change_the_program_and_no_result(run_without, job):
    expected, programs = run_without(job, [])
    for count, shortcut in enumerate(JOBS[job], start=1):
        before = programs
        results, programs = run_without(job, JOBS[job][:count])
        assert programs != before, f"the job does not take the shortcut: {shortcut}"
        assert_close(results, expected, shortcut)
    assert_close(run_without(job, SHORTCUTS)[0], expected, "any shortcut")


def test_a_shortcut_that_a_job_does_not_take_leaves_its_program_as_it_is(run_without):
    assert run_without(stocks_together, [])[1] == run_without(stocks_together, ["signs in place of ratios"])[1]


def test_every_shortcut_is_taken_by_some_job():
    assert {shortcut for taken in JOBS.values() for shortcut in taken} == SHORTCUTS.keys()
    assert Shortcuts._fields == ("fit", "seasons_alike", "one_season", "fit_lone_year")
