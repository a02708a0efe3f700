import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxproj as jp
from jaxproj.analysis.reference import solve_points
from jaxproj.recruitment import RickerPower, Shepherd, SurvivalBased
from tests import curves
from tests.differences import assert_gradient
from tests.stocks import simple

STOCK = simple()
FORMULAS = {Shepherd: curves.shepherd, RickerPower: curves.ricker_power, SurvivalBased: curves.survival_based}
CASES = [
    (Shepherd, 0.35, 0.6),
    (Shepherd, 0.9, 3.0),
    (RickerPower, 0.6, 0.5),
    (RickerPower, 0.6, 2.5),
    (SurvivalBased, 0.9, 0.5),
    (SurvivalBased, 0.7, 3.0),
]
each_case = pytest.mark.parametrize(("family", "shape", "power"), CASES)


def per_recruit(f):
    return jp.reference.equilibrium(STOCK, f)


def case(family, shape, power):
    ssb0 = 100 * float(per_recruit(0.0).ssb)
    return family(shape, power=power, r0=100, ssb0=ssb0), lambda ssb: FORMULAS[family](ssb, shape, power, 100, ssb0)


def iterated(formula, ssb_per_recruit):
    recruits = np.full_like(ssb_per_recruit, 50.0)
    for _ in range(5000):
        recruits += 0.2 * (formula(recruits * ssb_per_recruit) - recruits)
    return recruits


@each_case
def test_a_curve_follows_its_formula_with_finite_derivatives(family, shape, power):
    curve, formula = case(family, shape, power)
    ssb = float(curve.ssb0) * np.array([0, 1e-9, 0.2, 0.7, 1, 1.3, 50])
    assert_allclose(curve(ssb), formula(ssb), rtol=1e-12, atol=1e-300)
    assert_allclose(curve.steepness, formula(ssb[2]) / 100)
    assert_allclose(jax.grad(curve)(0.0), 1 / curve.crash_ssb_per_recruit)
    spawning = np.append(ssb / 100, curve.crash_ssb_per_recruit)
    slopes = jax.jit(jax.jacrev(lambda c, s, p: (c(s), jax.vmap(c.replacement)(p)), (0, 1, 2)))(curve, ssb, spawning)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))


@pytest.mark.slow
@each_case
def test_reference_points_are_those_of_a_fixed_point_iteration(family, shape, power):
    curve, formula = case(family, shape, power)
    msy, third, crash = solve_points(STOCK, [("msy", 0.0), ("depletion", 0.3), ("crash", 0.0)], curve)
    assert not np.any([msy.status, third.status, crash.status])
    slope = formula(1e-30) / 1e-30
    assert_allclose(crash.f, optimize.brentq(lambda f: float(per_recruit(f).ssb) * slope - 1, 0, 20), rtol=1e-8)
    assert crash.recruits < 1e-3

    f = np.append(np.linspace(0.1, 0.9, 801) * float(crash.f), [float(third.f), 1.5 * float(crash.f)])
    rows = jax.device_get(per_recruit(f))
    recruits = iterated(formula, rows.ssb)
    assert_allclose(jp.reference.equilibrium(STOCK, f, curve).recruits, recruits, rtol=1e-6, atol=1e-9)
    assert_allclose(recruits[-2] * rows.ssb[-2], 0.3 * curve.ssb0, rtol=1e-7)
    catch = recruits * rows.catch
    assert_allclose(msy.catch, catch.max(), rtol=1e-5)
    assert_allclose(msy.f, f[catch.argmax()], atol=f[1] - f[0])


@pytest.mark.slow
@pytest.mark.parametrize(("family", "shape", "power"), CASES[1::2])
def test_reference_points_have_derivatives(family, shape, power):
    def total(inputs):
        curve, mortality = inputs
        wanted = [("msy", 0.0), ("depletion", 0.3), ("crash", 0.0)]
        msy, third, crash = solve_points(simple(natural_mortality=mortality), wanted, curve)
        return msy.f + msy.catch / 100 + third.f + crash.f

    assert_gradient(total, (case(family, shape, power)[0], 0.24))


def test_the_unfished_state_of_a_ricker_power_curve_is_r0_despite_rounding():
    curve = RickerPower(0.6, power=5, r0=100, ssb0=300)
    for spawning in (3 - 1e-15, 3.0, 3.3):
        assert jax.value_and_grad(curve.replacement)(spawning) == (100, 0)


def test_a_shepherd_curve_at_its_limit_has_no_crash():
    curve = Shepherd(0.2**0.5, power=0.5, r0=100, ssb0=400)
    assert_allclose(curve(np.array([0, 100.0])), [0, 50])
    assert jp.reference.crash(STOCK, curve).status == jp.Status.AT_UPPER_BOUND


@pytest.mark.parametrize("family", FORMULAS)
def test_parameters_may_differ_by_member_and_be_saved(family, tmp_path):
    curve = family(jp.by_member([0.4, 0.6]), power=jp.by_member([0.8, 2.0]), r0=100, ssb0=300)
    jp.save(curve, tmp_path / "curve.zip")
    found = jp.reference.equilibrium(STOCK, 0.05, jp.load(tmp_path / "curve.zip")).recruits
    shapes, powers, spawning = np.array([0.4, 0.6]), np.array([0.8, 2.0]), np.full(2, float(per_recruit(0.05).ssb))
    assert_allclose(found, iterated(lambda ssb: FORMULAS[family](ssb, shapes, powers, 100, 300), spawning))


@pytest.mark.parametrize(
    ("family", "shape", "changes", "message"),
    [
        (Shepherd, 0.5, {"power": 0.5}, "steepness: expected at most 0.447"),
        (Shepherd, 1.5, {"power": jp.by_member([2, 1])}, "steepness: expected at most 1,"),
        (Shepherd, jp.by_member([0.5] * 3), {"power": jp.by_member([2, 1])}, "number of members"),
        (RickerPower, 0.2, {}, "steepness: expected at least"),
        (RickerPower, 0.5, {"power": 0}, "power: expected a number above 0"),
        (SurvivalBased, 1.1, {}, "z_fraction: expected at most 1"),
        (SurvivalBased, 0.5, {"r0": 300}, "r0: must be below ssb0"),
    ],
)
def test_impossible_parameters_are_refused(family, shape, changes, message):
    with pytest.raises(jp.InputError, match=message):
        family(shape, **{"power": 2, "r0": 100, "ssb0": 300} | changes)
