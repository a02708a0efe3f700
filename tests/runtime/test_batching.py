import jax
import jax.numpy as jnp

import jaxproj as jp
from jaxproj.model.loop import Replicate
from jaxproj.model.population import FutureInputs
from jaxproj.runtime.device import ARRAYS_IN_MEMORY
from tests.stocks import random_stock


def test_a_block_under_limits_fits_an_accelerators_memory_by_xlas_own_count():
    stock, cells = random_stock(0, seasons=4, fleets=8), 1000
    rule = jp.harvest.CatchLimits(*(jp.harvest.Catch(50, fleets=f"f{k}") for k in range(8)))
    future = FutureInputs(stock, jp.recruitment.Resample([500, 900]), jax.random.key(0), jnp.asarray(5.0))

    def project(replicate):
        return Replicate.draw(future, position=(0, 0, replicate), years=20).run(rule)

    used = jax.jit(jax.vmap(project)).lower(jnp.arange(cells)).compile().memory_analysis()
    assert used.temp_size_in_bytes + used.output_size_in_bytes < ARRAYS_IN_MEMORY / 2 * cells * stock.numbers.nbytes
