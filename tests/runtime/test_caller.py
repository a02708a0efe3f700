"""Within a caller's own jit, grad and vmap, and under JAX's strict settings."""

import subprocess
import sys
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxproj as jp
from jaxproj import harvest as h
from jaxproj import recruitment as r
from tests.stocks import simple

INVALID = jp.Status.INVALID_INPUT


def curve(steepness):
    return r.BevertonHolt(steepness, r0=1000, ssb0=3000)


def test_a_traced_value_that_would_be_refused_shows_in_the_status():
    def status(steepness, f, m):
        return jp.project(simple(natural_mortality=m), h.ConstantF(f), r.StockRecruit(curve(steepness)), years=2).status

    cases = np.array([(0.7, 0.2, 0.2), (1.0, 0.0, 0.2), (0.1, 0.2, 0.2), (0.7, -0.1, 0.2), (0.7, 0.2, np.nan)])
    assert jax.vmap(status)(*cases.T)[:, 0].tolist() == [[0, 0]] * 2 + [[INVALID, INVALID]] * 3


@pytest.mark.slow
def test_so_does_one_that_an_optimiser_put_in_a_leaf():
    def status(steepness):
        return jp.reference.msy(simple(), eqx.tree_at(lambda curve: curve.steepness, curve(0.7), steepness)).status

    assert jax.vmap(status)(jnp.array([0.7, 1.2])).tolist() == [0, INVALID]


class Steady(h.JointRule):
    def step(self, states, years, plans):
        return [plan.with_f(0.2) for plan in plans], states


@pytest.mark.slow
def test_only_the_stock_with_the_bad_value_is_flagged():
    def status(m):
        stocks = [simple(), simple(natural_mortality=m)]
        return [run.status for run in jp.project_together(stocks, Steady(), [r.Constant(900)] * 2, years=3)]

    assert np.array(jax.jit(status)(-0.1))[:, 0].tolist() == [[0] * 3, [INVALID] * 3]


def test_a_program_that_calls_f_spr_can_be_exported():
    exported = jax.export.export(jax.jit(lambda m: jp.f_spr(simple(natural_mortality=m), 0.4)))(0.2)
    assert "callback" not in exported.mlir_module()


@pytest.mark.slow
def test_strict_promotion_changes_nothing():
    def outcome(m):
        stock = simple(natural_mortality=m)
        point = jp.reference.msy(stock, curve(0.7))
        rule = h.Chain(h.Sloped(jp.f_spr(stock, 0.4), trigger=point.ssb), h.Cap(300.0))
        recruits = r.StockRecruit(curve(0.7), sigma=0.5)
        return jp.project(stock, rule, recruits, years=3, replicates=8, key=jax.random.key(0)).ssb.sum()

    expected = jax.value_and_grad(outcome)(0.25)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        np.testing.assert_allclose(jax.value_and_grad(outcome)(0.25), expected, rtol=1e-12)


TRAINING = """
import jax, jaxproj as jp
from tests.stocks import simple
jax.config.update("jax_num_cpu_devices", 2)

def mean_catch(f):
    rule, recruits = jp.harvest.ConstantF(f), jp.recruitment.Resample([300, 900])
    return jp.project(simple(), rule, recruits, years=5, replicates=64, key=jax.random.key(0)).catch.mean()

@jax.jit
def step(f):
    print("traced")
    return f + 1e-6 * jax.grad(mean_catch)(f)

assert len(step(step(jax.numpy.float32(0.1))).devices()) == 1
"""


@pytest.mark.slow
def test_a_small_training_step_is_compiled_once():
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", TRAINING], cwd=root, check=True, stdout=subprocess.PIPE, text=True)
    assert done.stdout.split() == ["traced"]
