"""The shortcuts change no result. Each job runs with all of them on, and with all of them off."""

import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj import harvest as h
from jaxproj import recruitment as r
from jaxproj.runtime.shortcuts import Shortcut, without
from tests.stocks import random_stock, simple

pytestmark = pytest.mark.slow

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
    future = {"years": 2, "replicates": 2, "catch": {"a": 1.2}, "effort": {"b": 0.7}, "rescale": True}
    status = jp.grid.status(TUNA, regions="pool", fisheries={"a": "1-2", "b": "3-6"}, **future)
    return status.by_year.select_dtypes("number").to_dict("list")


class HarvestRate(h.Rule):
    rate: float

    def step(self, state, year, plan):
        return year.take(self.rate * year.outcome(plan).biomass, plan), state


class Scaled(h.Rule):
    by: float

    def step(self, state, year, plan):
        return plan.with_f(self.by * plan.f), state


def users_rules_and_their_derivatives():
    def total(rate, by):
        results = project(simple(), h.Chain(HarvestRate(rate), h.Cap(400), Scaled(by)))
        return results["ssb"].sum() + results["catch"].sum()

    return jax.value_and_grad(total, argnums=(0, 1))(0.15, 1.0)


def limits_under_noisy_biology():
    stock = jp.biology.vary(random_stock(0, seasons=4, fleets=3), jp.biology.Noise("natural_mortality", cv=0.2))
    limits = h.CatchLimits(h.Catch(40, fleets="f1"), h.Catch(60, fleets="f2"))
    results = project(stock, h.Chain(h.ConstantF(0.5), limits), save="limit_bound")
    assert results["limit_bound"].any()
    return results


def a_profile_after_a_first_catch():
    options = {"levels": np.linspace(0, 1, 9), "years": 6, "first_catch": 300, "key": jax.random.key(1)}
    return jp.risk.profile(simple(), RECRUITS, jp.risk.Below(1500), replicates=4, **options).probability


def f_at_an_spr_in_regions():
    return jp.f_spr(jp.read(TUNA).stock(), 0.4)


def spm():
    table = jp.spm.run(jp.example_path("groundfish"), simulations=20).summary().select_dtypes("number")
    table["sd"] += table["mean"]  # that of a fixed catch is only rounding
    return {name: column.to_numpy() for name, column in table.items()}


JOBS = {
    catches_beyond_what_some_replicates_can_supply: [
        Shortcut.POLYNOMIALS,
        Shortcut.SKIPPED_PERIODS,
        Shortcut.CONSTANT_FLAGS,
        Shortcut.STEPPING_TOGETHER,
    ],
    derivatives_of_a_catch_and_then_constant_f: [
        Shortcut.STEADY_YEARS,
        Shortcut.EARLY_DEAD_CODE_REMOVAL,
        Shortcut.PREVENTED_FUSION,
    ],
    users_rules_and_their_derivatives: [Shortcut.UNTOUCHED_VALUES],
    ratios_in_seasons_that_are_alike: [Shortcut.ONE_FATE],
    a_cycle_with_errors_while_biology_changes: [Shortcut.POLYNOMIALS],
    limits_under_noisy_biology: [
        Shortcut.NORMAL_SPLINE,
        Shortcut.DIAGONAL_TARGETS,
        Shortcut.FULL_LANES,
        Shortcut.WRITTEN_OUT_SUMS,
    ],
    a_profile_after_a_first_catch: [Shortcut.STEADY_YEARS],
    stocks_together: [Shortcut.STACKED_STOCKS, Shortcut.CPU_SHAPE],
    a_strategy_matrix: [Shortcut.SIGNS_OF_RATIOS],
    a_grids_status: [Shortcut.ONE_SEASON_PER_RECRUIT, Shortcut.RATIOS_AFTER_PROJECTING],
    f_at_an_spr_in_regions: [Shortcut.SPR_WITHOUT_GRID],
    spm: [Shortcut.SPR_TABLE, Shortcut.ROUNDED_SIZES],
}
IN_COMMANDS = [
    Shortcut.COMPILER_OPTIONS,
    Shortcut.KEPT_MEMORY,
    Shortcut.PROGRAM_CACHE,
    Shortcut.UNOPTIMISED_SLIGHT_WORK,
    Shortcut.OVERLAPPED_JOBS,
    Shortcut.CHART_HELPERS,
]


@pytest.mark.parametrize("job", JOBS, ids=lambda job: job.__name__)
def test_a_job_gives_the_same_results_with_no_shortcut(job, monkeypatch):
    with without(*Shortcut):
        expected = jax.device_get(job())
    taken = set()  # the code reads a switch only where the shortcut applies
    monkeypatch.setattr(Shortcut, "is_on", property(lambda shortcut: taken.add(shortcut) or True))
    results = jax.device_get(job())
    assert taken >= set(JOBS[job])
    for (place, value), wanted in zip(jax.tree.leaves_with_path(results), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(value, wanted, rtol=1e-8, err_msg=jax.tree_util.keystr(place))


def test_a_command_writes_the_same_tables_with_no_shortcut(tmp_path):
    def tables(name, off):
        command = [sys.executable, "-m", "jaxproj", "spm", jp.example_path("groundfish"), "--out", tmp_path / name]
        subprocess.run(command, env=os.environ | {"JAXPROJ_WITHOUT": ",".join(off)}, check=True, capture_output=True)
        return {path.name: pd.read_csv(path) for path in (tmp_path / name).glob("*.csv")}

    plain, quick = tables("plain", IN_COMMANDS), tables("quick", [])
    assert plain and plain.keys() == quick.keys()
    for name, table in plain.items():
        pd.testing.assert_frame_equal(quick[name], table, rtol=1e-8, obj=name)


def test_every_shortcut_is_taken_by_some_job():
    assert {shortcut for taken in [*JOBS.values(), IN_COMMANDS] for shortcut in taken} == set(Shortcut)
