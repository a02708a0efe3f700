"""Catch limits on the bootstraps of the real Pacific bluefin assessment."""

import jax
import numpy as np
import pytest

import jaxproj as jp
from jaxproj.harvest import Catch, CatchLimits


@pytest.mark.slow
def test_limits_are_met_never_passed_and_differentiable(reference):
    source = jp.read(reference / "ss3" / "pbf_bootstraps")
    stock, fleets = source.stock(f_years=(2017, 2019), f_average="product"), source.members[0].base.fleets
    groups = [(fleets[first::4], ages) for first in range(4) for ages in ((0, 2), (3, 20))]
    cells = np.stack([source.members[0].base.cell_mask(*group) for group in groups])
    recruitment = jp.recruitment.Resample(source.recruits)

    def run(amounts):
        rule = CatchLimits(
            *(Catch(x, fleets=names, ages=ages) for x, (names, ages) in zip(amounts, groups, strict=True))
        )
        result = jp.project(
            stock, rule, recruitment, years=20, replicates=4, key=jax.random.key(0), save=["catch_at_age", "f_at_age"]
        )
        return result.ssb[..., -1].mean(), result

    amounts = np.array([900.0, 1500, 1100, 2500, 700, 2000, 600, 1800])
    slopes, result = jax.grad(run, has_aux=True)(amounts)
    caught = np.einsum("mrysfga,kfa->mryk", result["catch_at_age"], cells)
    applied = np.einsum("mrysfga,kfa->mryk", result["f_at_age"], cells)
    binds = applied < np.einsum("msfga,kfa->mk", stock.value.selectivity, cells)[:, None, None] * (1 - 1e-9)
    assert not result.status.any()
    assert 0.2 < binds.mean() < 1
    assert (caught <= amounts * (1 + 1e-8)).all()
    np.testing.assert_allclose(caught[binds], np.broadcast_to(amounts, caught.shape)[binds], rtol=1e-8)
    assert np.isfinite(slopes).all()
    assert (slopes[binds.any(axis=(0, 1, 2))] < 0).all()
