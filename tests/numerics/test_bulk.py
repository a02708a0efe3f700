import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from jaxproj.numerics import draws
from jaxproj.numerics.bulk import normal_quantiles, threefry


@pytest.mark.parametrize("float64", [True, False])
def test_the_hash_is_jaxs_own(float64):
    key, counters = (np.random.default_rng(0).integers(2**32, size=size, dtype=np.uint32) for size in (2, (2, 50)))
    with jax.enable_x64(float64):
        np.testing.assert_array_equal(jax.jit(threefry)(key, *counters).T, threefry_2x32(key, counters))


def test_normal_quantiles_and_their_slopes():
    p = np.concatenate([np.geomspace(1e-18, 0.5, 20_000), 1 - np.geomspace(1e-9, 0.5, 20_000)])
    z, slopes = jax.jit(jax.vmap(jax.value_and_grad(normal_quantiles)))(jnp.asarray(p))
    np.testing.assert_allclose(z, stats.norm.ppf(p), rtol=0, atol=1e-9)
    np.testing.assert_allclose(slopes, 1 / stats.norm.pdf(stats.norm.ppf(p)), rtol=1e-6)
    rough = p[p < 0.999].astype(np.float32)
    np.testing.assert_allclose(jax.jit(normal_quantiles)(rough), stats.norm.ppf(rough.astype(float)), atol=2e-6)


@pytest.mark.quick
@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("partitionable", [True, False])
@pytest.mark.parametrize("make", [jax.random.key, jax.random.PRNGKey, lambda seed: jax.random.key(seed, impl="rbg")])
def test_every_kind_of_key_gives_the_draws_that_jax_would(make, partitionable, x64):
    def ours(key, row, column):
        return draws.uniform(draws.fold(draws.fold(key, 7, row), column))

    def theirs(key, row, column):
        key = functools.reduce(jax.random.fold_in, (7, row, column), key)
        return ((jax.random.bits(key, dtype=np.uint32) >> 9).astype(float) + 0.5) / 2**23

    def table(draw):
        by_column = jax.vmap(draw, (None, None, 0))
        return jax.jit(jax.vmap(by_column, (None, 0, None)))(make(2**31 - 5), np.arange(3), np.array([0, 2**31 - 1]))

    with jax.threefry_partitionable(partitionable):
        jax.config.update("jax_enable_x64", x64)
        try:
            np.testing.assert_array_equal(table(ours), table(theirs))
            assert ours(make(1), 2, 3) == theirs(make(1), 2, 3)
        finally:
            jax.config.update("jax_enable_x64", True)
