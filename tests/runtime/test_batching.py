import jax
import jax.numpy as jnp

import jaxproj as jp
from jaxproj.model.loop import Replicate
from jaxproj.model.population import FutureInputs
from jaxproj.runtime.batching import cells_that_fit
from tests.stocks import random_stock


def test_a_block_under_limits_fits_the_memory_by_xlas_own_count():
    stock, memory = random_stock(0, seasons=4, fleets=8), 40_000_000
    rule = jp.harvest.CatchLimits(*(jp.harvest.Catch(50, fleets=f"f{k}") for k in range(8)))
    future = FutureInputs(stock, jp.recruitment.Resample([500, 900]), jax.random.key(0), jnp.asarray(5.0))

    def project(member, replicate):
        return Replicate.draw(future, position=(0, member, replicate), years=20).run(rule)

    cells = cells_that_fit(project, 1, 10**6, memory)
    used = jax.jit(jax.vmap(project, (None, 0))).lower(0, jnp.arange(cells)).compile().memory_analysis()
    assert memory / 20 < used.temp_size_in_bytes + used.output_size_in_bytes < memory / 2
