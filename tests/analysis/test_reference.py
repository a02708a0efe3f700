import jax
import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import jaxproj as jp
from jaxproj import Status, reference
from jaxproj.analysis.reference import solve_points
from jaxproj.recruitment import BevertonHolt, HockeyStick, Ricker
from tests.stocks import simple

ALL = [("spr", 0.35), ("f01", 0.1), ("fmax", 0.0), ("msy", 0.0), ("depletion", 0.3), ("ssb", 900.0), ("crash", 0.0)]


def per_recruit(stock, f):
    """SSB and yield, by following a cohort for 400 years."""
    m, w, mat, sel = (
        np.pad(np.ravel(x), (0, 400), "edge")
        for x in (stock.natural_mortality, stock.weight, stock.maturity, stock.selectivity)
    )
    z = m + f * sel
    alive = np.exp(-np.append(0, np.cumsum(z[:-1])))
    return np.sum(alive * np.exp(-0.3 * z) * mat * w), np.sum(alive * f * sel / z * -np.expm1(-z) * w)


def peak(function, upper):
    return minimize_scalar(lambda f: -function(f), bounds=(0, upper), options={"xatol": 1e-10}).x


@pytest.mark.parametrize("family", [BevertonHolt, Ricker])
def test_points_agree_with_a_cohort_calculation(family):
    stock = simple()
    phi0 = per_recruit(stock, 0)[0]
    curve = family(0.6, r0=1000, ssb0=1000 * phi0)

    def recruits(f):
        spr = per_recruit(stock, f)[0] / phi0
        return 1000 * (
            (2.4 - 0.4 / spr) / 2 if family is BevertonHolt else (1 + np.log(spr) / (1.25 * np.log(3))) / spr
        )

    def slope(f):
        return (per_recruit(stock, f + 1e-6)[1] - per_recruit(stock, f - 1e-6)[1]) / 2e-6

    expected = [
        brentq(lambda f: per_recruit(stock, f)[0] - 0.35 * phi0, 0, 3),
        brentq(lambda f: slope(f) - 0.1 * slope(0), 0, 3),
        peak(lambda f: per_recruit(stock, f)[1], 3),
        peak(lambda f: recruits(f) * per_recruit(stock, f)[1], 1),
        brentq(lambda f: recruits(f) * per_recruit(stock, f)[0] - 300 * phi0, 0, 3),
        brentq(lambda f: recruits(f) * per_recruit(stock, f)[0] - 900, 0, 3),
        brentq(recruits, 0, 3),
    ]
    points = solve_points(stock, ALL, curve)
    np.testing.assert_allclose([point.f for point in points], expected, rtol=1e-6)
    np.testing.assert_allclose(points[3].catch, recruits(expected[3]) * per_recruit(stock, expected[3])[1], rtol=1e-9)
    assert all(point.status == Status.CONVERGED and point.residual < 1e-10 for point in points)


def flat_from_five(ages):
    age = np.minimum(np.arange(1, ages + 1), 5)
    return simple(numbers=np.ones(ages), weight=age**1.5, maturity=age / 5, selectivity=(age / 5) ** 2)


def test_the_plus_group_is_exact_and_catch_weights_scale_only_the_catch():
    curve, short = BevertonHolt(0.7, r0=100, ssb0=1500), flat_from_five(8)
    heavy = flat_from_five(25).replace(catch_weight=2 * flat_from_five(25).catch_weight)
    for at_8, at_25 in zip(
        solve_points(short, ALL, curve), solve_points(jp.Ensemble([flat_from_five(25), heavy]), ALL, curve), strict=True
    ):
        assert at_8.status == Status.CONVERGED
        np.testing.assert_allclose(at_25.f, [at_8.f] * 2, rtol=1e-9)
        np.testing.assert_allclose(at_25.ssb, [at_8.ssb] * 2, rtol=1e-9, atol=1e-7)
        np.testing.assert_allclose(at_25.catch, [at_8.catch, 2 * at_8.catch], rtol=1e-9, atol=1e-7)


def test_points_that_do_not_exist_say_so():
    late = simple(selectivity=[0] * 7 + [1], weight=1)
    points = solve_points(late, [*ALL[:5], ("ssb", 1e9), ALL[6]], 100.0)
    upper, lower = Status.AT_UPPER_BOUND, Status.AT_LOWER_BOUND
    assert [point.status for point in points] == [upper, Status.CONVERGED, upper, upper, upper, lower, upper]
    with pytest.raises(jp.SolveError, match="no F gives that SPR"):
        jp.f_spr(late, 0.35)
    assert np.isnan(jax.jit(jax.value_and_grad(jp.f_spr, 1))(late, 0.35)).all()


def test_msy_on_a_hockey_stick_is_fmax_or_the_crash():
    stock = simple()
    for breakpoint, same_as in ((1500.0, 6), (1.0, 2)):
        points = solve_points(stock, ALL, HockeyStick(r0=1000, breakpoint=breakpoint))
        assert points[3].status == Status.CONVERGED
        np.testing.assert_allclose(points[3].f, points[same_as].f, rtol=1e-9)
        np.testing.assert_allclose(points[3].catch, 1000 * per_recruit(stock, float(points[3].f))[1], rtol=1e-9)


def test_the_spr_that_matches_f_msy():
    stock = simple()
    phi0 = per_recruit(stock, 0)[0]
    f = peak(lambda f: (3.2 - 0.2 * phi0 / per_recruit(stock, f)[0]) * per_recruit(stock, f)[1], 1)
    np.testing.assert_allclose(reference.spr_at_msy(stock, 0.8), per_recruit(stock, f)[0] / phi0, rtol=1e-6)


@pytest.mark.parametrize("yield_options", [{}, {"yield_fleets": ["line"]}, {"unit": "retained"}], ids=str)
def test_points_with_a_fixed_bycatch_agree_with_a_cohort_calculation(yield_options):
    single, bycatch, kept = simple(), 0.15 * np.exp(-0.5 * np.arange(8)), np.linspace(0.1, 1, 8)
    line = np.ravel(single.selectivity)
    stock = simple(selectivity=[line, bycatch], fleets=["line", "shrimp"], retained_share=[kept, 0 * kept])
    w, mat, line, bycatch, kept = (
        np.pad(np.ravel(x), (0, 400), "edge") for x in (single.weight, single.maturity, line, bycatch, kept)
    )
    phi0 = per_recruit(single, 0)[0]

    def at(f):
        z = 0.25 + f * line + bycatch
        alive = np.exp(-np.append(0, np.cumsum(z[:-1])))
        spr = np.sum(alive * np.exp(-0.3 * z) * mat * w) / phi0
        recruits, exposure = 1000 * (2.8 - 0.3 / spr) / 2.5, alive * w * -np.expm1(-z) / z
        catches = [recruits * exposure @ x for x in (f * line + bycatch, f * line, f * line * kept)]
        return spr, recruits * spr / 1000, recruits * alive @ w, *catches

    counted = 4 if "yield_fleets" in yield_options else 5 if yield_options else 3
    expected = [
        brentq(lambda f: at(f)[0] - 0.35, 0, 3),
        brentq(lambda f: at(f)[1] - 0.3, 0, 3),
        peak(lambda f: at(f)[counted], 1),
    ]
    curve, wanted = BevertonHolt(0.7, r0=1000, ssb0=1000 * phi0), [("spr", 0.35), ("depletion", 0.3), ("msy", 0.0)]
    points = solve_points(stock, wanted, curve, fixed_fleets=["shrimp"], **yield_options)
    for point, f in zip(points, expected, strict=True):
        spr, _, biomass, dead, _, retained = at(f)
        ours = point.f, point.spr, point.catch, point.retained, point.exploitation_rate, point.apical_f
        np.testing.assert_allclose(ours, [f, spr, dead, retained, dead / biomass, max(f * line + bycatch)], rtol=1e-6)
    with pytest.raises(jp.InputError, match="leaves no fleet"):
        reference.msy(stock, curve, fixed_fleets=stock.fleets)
