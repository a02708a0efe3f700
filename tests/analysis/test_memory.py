"""Analyses sum their paths up as they go, and what a call stores is counted in full."""

import gc
import tracemalloc
import weakref

import jax
import numpy as np
import pytest

import jaxproj as jp
from jaxproj import limits
from jaxproj.analysis import profiles, strategy
from jaxproj.analysis.controls import Solves
from tests.stocks import simple

MORTALITIES, WEIGHTS, LEVELS = np.array([0.1, 0.2, 0.4]), np.array([0.5, 0.3, 0.2]), np.linspace(0.05, 0.65, 5)
YEARS, RECRUITS, THRESHOLD = 4, 20.0, 70.0


def stock(natural_mortality=0.2):
    return jp.Stock(numbers=[100], natural_mortality=natural_mortality, weight=1, maturity=1, selectivity=1)


def members():
    return jp.Ensemble([stock(m) for m in MORTALITIES], weights=WEIGHTS)


def plain_ssb():
    """By member, level and year."""
    ssb = [np.full((len(MORTALITIES), len(LEVELS)), 100.0)]
    for _ in range(YEARS - 1):
        ssb.append(ssb[-1] * np.exp(-MORTALITIES[:, None] - LEVELS) + RECRUITS)
    return np.stack(ssb, axis=-1)


def test_a_matrix_in_small_blocks_has_the_weighted_means(monkeypatch):
    monkeypatch.setattr(limits, "WORKING_VALUES", 100)  # two settings of one replicate
    table = jp.risk.matrix(
        members(),
        jp.recruitment.Constant(RECRUITS),
        {"low": jp.risk.Below(THRESHOLD)},
        rule=jp.harvest.ConstantF,
        controls={"f": LEVELS},
        years=YEARS,
        replicates=3,
        by_year=True,
    )
    np.testing.assert_allclose(table["ssb"], np.tensordot(WEIGHTS, plain_ssb(), 1).ravel(), rtol=1e-12)
    np.testing.assert_allclose(table["low"], np.tensordot(WEIGHTS, plain_ssb() < THRESHOLD, 1).ravel(), atol=1e-12)


def test_a_matrix_keeps_nothing_for_each_member(monkeypatch):
    count, settings = 1000, 5120

    def zeros(simulation, trial, block, survey):
        tests, one = np.zeros((count, len(block), 1)), np.zeros((count, len(block)))
        return strategy.Verdict([tests], dict.fromkeys(strategy.STATISTICS, one + block[:, 0]), Solves(one, one))

    monkeypatch.setattr(strategy, "mean_sweep", zeros)
    arguments = jp.Ensemble([stock()] * count), jp.recruitment.Constant(RECRUITS), {"low": jp.risk.Below(THRESHOLD)}
    tracemalloc.start()
    table = jp.risk.matrix(*arguments, rule=jp.harvest.ConstantF, controls={"f": np.linspace(0, 1, settings)}, years=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(table["final_ssb"], table["f"])
    assert peak < 2 * 8 * count * settings  # where each member has six results at each setting


def test_a_matrix_with_too_many_cells_is_refused():
    events = {str(level): jp.risk.Below(level) for level in range(1, 100)}
    controls = {"f": np.linspace(0, 1, 3000), "trigger": np.linspace(1, 100, 3000)}
    with pytest.raises(jp.InputError, match="x columns"):
        jp.risk.matrix(stock(), jp.recruitment.Constant(1), events, rule=jp.harvest.Sloped, controls=controls, years=1)


def test_a_profile_in_small_blocks_has_the_weighted_probabilities(monkeypatch):
    monkeypatch.setattr(limits, "WORKING_VALUES", 120)  # two levels
    widths, sweep = [], profiles.sweep
    monkeypatch.setattr(profiles, "sweep", lambda *args: widths.append(len(args[2])) or sweep(*args))
    events = [jp.risk.Below(THRESHOLD), jp.risk.Below(50.0)]
    result = jp.risk.profile(members(), jp.recruitment.Constant(RECRUITS), events, levels=LEVELS, years=YEARS)
    expected = [WEIGHTS @ (plain_ssb() < threshold).any(axis=-1) for threshold in (THRESHOLD, 50.0)]
    np.testing.assert_allclose(result.probability, expected, atol=1e-12)
    assert widths == [2]


def test_all_that_a_projection_saves_counts_towards_the_limit():
    def project(**options):
        rule, recruitment = jp.harvest.ConstantF(0.1), jp.recruitment.Constant(RECRUITS)
        return jax.eval_shape(lambda: jp.project(stock(), rule, recruitment, years=10, replicates=10**5, **options))

    assert project().ssb.shape == (10**5, 10)
    with pytest.raises(jp.InputError, match="bytes of results"):
        project(save={"wide": lambda outcome: jax.numpy.zeros(2000)})


def test_results_and_changed_stocks_are_freed_once_dropped():
    stock, _ = jp.with_parameters(simple(), m=0.3)
    run = jp.project(stock, jp.harvest.ConstantF(0.1), jp.recruitment.Constant(1), years=2)
    held = [weakref.ref(part) for part in (stock, run, run.end)]
    del stock, run
    gc.collect()
    assert [part() for part in held] == [None] * 3
