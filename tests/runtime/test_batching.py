import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxproj as jp
from jaxproj.model.loop import Replicate
from jaxproj.model.population import FutureInputs
from jaxproj.runtime import batching
from jaxproj.runtime.device import ARRAYS_IN_MEMORY
from tests.stocks import random_stock, simple


def test_a_block_under_limits_fits_an_accelerators_memory_by_xlas_own_count():
    stock, cells = random_stock(0, seasons=4, fleets=8), 1000
    rule = jp.harvest.CatchLimits(*(jp.harvest.Catch(50, fleets=f"f{k}") for k in range(8)))
    future = FutureInputs(stock, jp.recruitment.Resample([500, 900]), jax.random.key(0), jnp.asarray(5.0))

    def project(replicate):
        return Replicate.draw(future, position=(0, 0, replicate), years=20).run(rule)

    used = jax.jit(jax.vmap(project)).lower(jnp.arange(cells)).compile().memory_analysis()
    assert used.temp_size_in_bytes + used.output_size_in_bytes < ARRAYS_IN_MEMORY / 2 * cells * stock.numbers.nbytes


def slope(stock, replicates, years):
    def last_ssb(f):
        rule, recruits = jp.harvest.Sloped(f, trigger=1500), jp.recruitment.Resample([300, 900, 2000])
        return jp.project(stock, rule, recruits, years=years, replicates=replicates, key=jax.random.key(0)).ssb.mean()

    return jax.jit(jax.grad(last_ssb))


@pytest.mark.slow
def test_a_gradients_scratch_memory_grows_only_with_its_results():
    stock = simple(numbers=np.full(60, 100.0), weight=1, maturity=1, selectivity=1)

    def scratch(replicates, years):
        used = slope(stock, replicates, years).lower(0.2).compile().memory_analysis().temp_size_in_bytes
        return used - 8 * replicates * years  # less the derivatives by the results

    small = scratch(20_000, 100)
    assert small < 40e6
    assert scratch(200_000, 100) < 1.2 * small
    assert scratch(20_000, 400) < 2.4 * small


@pytest.mark.slow
def test_running_blocks_again_leaves_a_gradient_as_it_is(monkeypatch):
    monkeypatch.setattr(batching, "block_size", lambda _: 5 * simple().numbers.size)
    kept = slope(simple(), 12, 4)(0.3)
    monkeypatch.setattr(batching, "_MOST_KEPT", 0)
    jax.clear_caches()
    np.testing.assert_allclose(slope(simple(), 12, 4)(0.3), kept, rtol=1e-12)
    jax.clear_caches()
