import jax
import numpy as np
import pytest

import jaxproj as jp
from jaxproj import harvest as h
from tests.differences import assert_gradient
from tests.stocks import random_stock, simple


def project(rule, stock=None, **options):
    return jp.project(stock or simple(), rule, jp.recruitment.Constant(1000), **{"years": 6} | options)


def test_the_cutoff_closes_where_the_ramp_would_leave_too_little():
    open_ = project(h.Sloped(0.5, trigger=2000), years=1)
    just_below, just_above = (
        project(h.Sloped(0.5, trigger=2000, cutoff=open_.ssb[0, 0] * x), years=1) for x in (0.999, 1.001)
    )
    np.testing.assert_allclose(just_below.f, open_.f)
    assert just_above.f == 0


@pytest.mark.parametrize("max_f", [5.0, 0.1], ids=["on polynomials", "beyond their reach"])
def test_many_replicates_meet_the_ramp_at_the_ssb_that_their_fishing_leaves(max_f):
    def run_at(f):
        return project(h.Sloped(f, trigger=6000), random_stock(0), replicates=128, max_f=max_f)

    run = run_at(1.5)
    assert (run.f < 1.5).all() and not run.status.any()
    np.testing.assert_allclose(run.f, 1.5 * (run.ssb / 6000 - 0.05) / 0.95, rtol=1e-9)
    assert_gradient(lambda f: run_at(f).catch.mean(), 1.5)


def test_a_change_limit_holds_both_ways_and_lets_a_closed_fishery_reopen():
    wanted = h.FixedCatch({2020: 200, 2021: 10, 2022: 0, 2023: 150, 2024: 400})
    run = project(h.Chain(wanted, h.ChangeLimit(0.1, down=1.0, previous_catch=100), h.Cap(170)))
    np.testing.assert_allclose(run.catch[0], [110, 10, 0, 150, 165, 170], rtol=1e-10)
    run = project(h.Chain(wanted, h.ChangeLimit(0.2)), years=3)
    np.testing.assert_allclose(run.catch[0], [200, 160, 128], rtol=1e-10)


def test_patterns_multipliers_and_added_f():
    stock, own = random_stock(0), np.linspace(0.1, 0.7, 7)
    later = h.Chain(h.Pattern(own, fleets="f1"), h.Multiplier({2021: 1, 2022: 0.5}, fleets=["f0"]), h.AddedF(0.06))
    rule = h.Chain(h.ConstantF(0.4), h.Schedule({2020: h.Multiplier(2), 2021: later}))
    f = project(rule, stock, years=3, save="f_at_age")["f_at_age"][0]
    np.testing.assert_allclose(f[0], 0.8 * stock.pattern)
    expected = 0.4 * np.array(stock.pattern)
    expected[:, 1], expected[:, 0] = 0.4 * own, 0.5 * expected[:, 0]
    np.testing.assert_allclose(f[2], expected * (1 + 0.06 / expected.sum(axis=1, keepdims=True)))


def test_errors_are_lognormal_with_mean_one_and_independent():
    stock, options = simple(spawn_time=None), {"years": 1, "replicates": 20_000, "key": jax.random.key(0)}
    seen = project(h.ObservationError(h.Sloped(0.5, trigger=1e5, alpha=0), sigma=0.3), stock, **options)
    caught = project(h.Chain(h.FixedCatch(50), h.ImplementationError(0.2)), stock, **options)
    errors = np.array([seen.f[:, 0] / (0.5 * seen.ssb[:, 0] / 1e5), caught.catch[:, 0] / 50])
    np.testing.assert_allclose(errors.mean(axis=1), 1, atol=0.008)
    np.testing.assert_allclose(np.log(errors).std(axis=1), [0.3, 0.2], rtol=0.02)
    assert abs(np.corrcoef(errors)[0, 1]) < 0.03


def test_a_fixed_f_outlasts_a_closure():
    stock = random_stock(1)
    rule = h.Chain(h.ConstantF({2020: 0.4, 2021: 0.0}), h.FixedF(["f1"], f=0.7))
    f = jp.project(stock, rule, jp.recruitment.Constant(900), years=2, save="f_at_age")["f_at_age"][0]
    levels = np.array([[0.4, 0.7, 0.4], [0, 0.7, 0]])[:, None, :, None, None]
    np.testing.assert_allclose(f, levels * stock.pattern)
    with pytest.raises(jp.InputError, match="names every fleet"):
        jp.project(stock, h.FixedF(stock.fleets), jp.recruitment.Constant(900), years=1)
