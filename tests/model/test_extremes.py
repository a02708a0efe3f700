"""The solves at their extremes: M to 25, F to 50, 120 ages, collapse, and catches at the limit of supply.

Each solve finds multipliers of F at which some rising `gaps` are zero, or else stops at a bound. Plain loops give the
gaps, so they can judge any answer and its status. The implicit function theorem then gives its derivatives.
"""

from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxproj as jp
from jaxproj import harvest as h
from jaxproj.model.response import Fitted
from tests import plain_loop

pytestmark = pytest.mark.slow

CASES, YEARS, AGE = 36, 3, np.arange(1, 121)
FLEETS, ALPHA = ("old", "young"), 0.05
TOLERANCE = 1e-9
OF_SUPPLY = np.array([1e-9, 0.3, 0.9, 0.999, 1 - 1e-7, 1 + 1e-7, 1.001, 3, 1e6])
"""Catches, as shares of the most that the first year can give."""


class Case(NamedTuple):
    numbers: np.ndarray
    mortality: np.ndarray
    weight: np.ndarray
    maturity: np.ndarray
    selectivity: np.ndarray
    """By season, fleet, group and age."""
    f: float
    amounts: np.ndarray
    """What the rule asks for, which each test sets."""

    def moved(self, t):
        """Derivatives are with respect to `t`, which moves the stock and the rule at once."""
        return self._replace(mortality=self.mortality * (1 + t), amounts=self.amounts * (1 + t / 2))


def random_cases(seed):
    rng = np.random.default_rng(seed)
    for m, f in zip(np.geomspace(0.02, 25, CASES), rng.permutation(np.geomspace(0.01, 50, CASES)), strict=True):
        age = AGE / np.clip(rng.uniform(0.5, 2) / m, 1, 60)  # in units of the age at maturity
        shapes = np.array([1 / (1 + np.exp(6 * (rng.uniform(0.5, 2) - age))), 1e-4 + np.exp(-((age - 0.6) ** 2))])
        selectivity = rng.uniform(0.2, 1, (2, 2, 1, 1)) * shapes[:, None]
        abundance = rng.choice([1e-30, 1e-6, 1e3, 1e12])
        yield Case(
            numbers=abundance * np.exp(-m * rng.uniform(0, 2) * (AGE - 1)) * rng.lognormal(0, 1, AGE.size),
            mortality=m * (0.7 + 0.3 / AGE),
            weight=(1 - np.exp(-age)) ** 3,
            maturity=1 / (1 + np.exp(8 * (1 - age))),
            selectivity=selectivity / selectivity.sum(axis=1).max(),
            f=f,
            amounts=np.zeros(()),
        )


def stock_of(case):
    return jp.Stock(
        numbers=case.numbers,
        natural_mortality=case.mortality,
        weight=case.weight,
        maturity=case.maturity,
        selectivity=case.selectivity,
        fleets=FLEETS,
        fleet_share=1,
        season_length=[0.4, 0.6],
        spawning_seasons=[1],
        spawn_time=0.5,
    )


def plain_year(case):
    """A function that lives through one year in plain loops, at multipliers by season and fleet."""
    lists = plain_loop.as_lists(stock_of(case))
    mortality = np.array(lists.natural_mortality)

    def live(x, t=0.0, numbers=case.numbers):
        lists.natural_mortality = (mortality * (1 + t)).tolist()
        f = np.broadcast_to(x, (2, 2))[..., None, None] * case.selectivity
        left, ssb, _, _, _, caught = plain_loop.one_year(lists, [numbers.tolist()], f, lambda _: 0.0, True)
        return SimpleNamespace(left=left[0], ssb=ssb, catch=caught[:, :, 0] @ case.weight)

    return live


def with_derivatives(solve, cases):
    """For each case: what `solve` gives, and its first result's derivatives, by reverse mode and forward over that."""

    def both(case):
        first = jax.grad(lambda t: solve(case.moved(t)), has_aux=True)
        slope, curvature, results = jax.jvp(first, (0.0,), (1.0,), has_aux=True)
        return results, slope, curvature

    found = jax.device_get(jax.jit(jax.vmap(both))(jax.tree.map(lambda *x: np.stack(x), *cases)))
    return [jax.tree.map(lambda x, i=i: x[i], found) for i in range(len(cases))]


def assert_solved(gaps, x, upper, name):
    """Each gap is zero, or its multiplier is at the bound that the gap's sign calls for. Returns which are inside."""
    is_high, is_low = np.isclose(x, upper, rtol=1e-12, atol=0), x == 0
    assert np.all((x >= 0) & ((x < upper) | is_high)), (name, x, upper)
    assert np.all((is_high | (gaps > -TOLERANCE)) & (is_low | (gaps < TOLERANCE))), (name, x, upper, gaps)
    return ~is_high & ~is_low


def differences(function, step):
    """The first and second derivative at zero, from five points."""
    values = np.array([function(k * step) for k in range(-2, 3)])
    return np.array([1, -8, 0, 8, -1]) @ values / (12 * step), np.array([-1, 16, -30, 16, -1]) @ values / (12 * step**2)


def assert_derivatives(found, gaps, x, inside, name, step=1e-3):
    """`found` has those of the sum of `x`, where `gaps(x, t)` stays zero for the multipliers `inside` their bounds."""
    slope = curvature = np.zeros(inside.sum())
    moves = np.diag(x)[inside]  # the unknowns are relative changes, so that all have one scale

    def along(move, speed):
        return differences(lambda s: gaps(x + s * move, s * speed)[inside], step)

    fastest = 1.0
    if inside.any():
        jacobian = np.transpose([along(move, 0)[0] for move in moves])
        slope = -np.linalg.solve(jacobian, along(0, 1)[0])
        fastest = max(1, np.abs(slope).max())
        curvature = -np.linalg.solve(jacobian, along(slope @ moves / fastest, 1 / fastest)[1]) * fastest**2
    size = x[inside].sum() + 1e-6 * x.sum() + 1e-30
    np.testing.assert_allclose(found[0], slope @ x[inside], rtol=1e-6, atol=1e-7 * size * fastest, err_msg=name)
    np.testing.assert_allclose(found[1], curvature @ x[inside], rtol=1e-4, atol=1e-5 * size * fastest**2, err_msg=name)


def check_rule(cases, rule, gaps, upper, *, shape, is_catch, max_f=50.0, replicates=1):
    """Check every year of every replicate, and the derivatives of the first year's multipliers.

    Args:
        rule: Gives the harvest rule for a case.
        gaps: Gives them for a case, its multipliers and the year in plain loops.
        upper: Gives the bound on a case's multipliers.
        shape: Of the multipliers: `(2, 2)` by season and fleet, `(1, 2)` by fleet, or `(1, 1)`.
        is_catch: Whether a gap that is left at the upper bound must be flagged.
    """

    def solve(case):
        recruits = jp.recruitment.Resample(case.numbers[0] * jnp.array([1e-12, 0.5, 30]))
        options = {"years": YEARS, "replicates": replicates, "key": jax.random.key(0), "max_f": max_f}
        run = jp.project(stock_of(case), rule(case), recruits, save=["numbers", "f_at_age"], **options)
        x = run["f_at_age"].sum(axis=(-2, -1)) / case.selectivity.sum(axis=(-2, -1))
        results = x, run["numbers"][:, :, 0, 0], run.ssb, run.catch, run.status
        return x[0, 0, : shape[0], : shape[1]].sum(), results

    seen = set()
    for index, (case, (results, *derivatives)) in enumerate(zip(cases, with_derivatives(solve, cases), strict=True)):
        live, (multipliers, numbers, ssb, catch, status) = plain_year(case), results
        for at in np.ndindex(replicates, YEARS):
            name, x = f"case {index}, replicate and year {at}", multipliers[at][: shape[0], : shape[1]]
            year = live(x, numbers=numbers[at])
            np.testing.assert_allclose(multipliers[at], np.broadcast_to(x, (2, 2)), rtol=1e-12, err_msg=name)
            np.testing.assert_allclose([ssb[at], catch[at]], [year.ssb, year.catch.sum()], TOLERANCE, err_msg=name)
            if at[1] + 1 < YEARS:
                np.testing.assert_allclose(
                    numbers[at[0], at[1] + 1, 1:], year.left[1:], TOLERANCE, 1e-290, err_msg=name
                )
            left = np.ravel(gaps(case, x, year))
            inside = assert_solved(left, x.ravel(), upper(case), name)
            is_short = is_catch and left.min() < -TOLERANCE
            assert status[at] == (jp.Status.AT_UPPER_BOUND if is_short else jp.Status.CONVERGED), (name, left)
            seen.update(inside)

            def moved_gaps(x, t, case=case, live=live):
                return np.ravel(gaps(case.moved(t), x.reshape(shape), live(x.reshape(shape), t)))

            if at == (0, 0):
                assert_derivatives(derivatives, moved_gaps, x.ravel(), inside, name)
    assert seen == {True, False}


@pytest.mark.parametrize(("max_f", "replicates"), [(6.0, 8), (50.0, 1)], ids=["polynomials", "season step"])
def test_a_whole_catch(max_f, replicates):
    cases = [
        case._replace(amounts=share * plain_year(case)(max_f).catch.sum())
        for case, share in zip(random_cases(1), np.resize(OF_SUPPLY, CASES), strict=True)
    ]
    cases.append(cases[0]._replace(numbers=np.zeros(AGE.size)))
    with mock.patch.object(Fitted, "of", wraps=Fitted.of) as fit:
        check_rule(
            cases,
            rule=lambda case: h.FixedCatch(case.amounts),
            gaps=lambda case, x, year: year.catch.sum() / case.amounts - 1,
            upper=lambda case: max_f,
            shape=(1, 1),
            is_catch=True,
            max_f=max_f,
            replicates=replicates,
        )
    assert fit.called == (replicates == 8)


def test_a_sloped_rule_whose_fishing_comes_before_spawning():
    cases = [
        case._replace(amounts=plain_year(case)(0.0).ssb / depletion)
        for case, depletion in zip(random_cases(2), np.resize([0.01, 0.0501, 0.3, 1, 5, 1e9], CASES), strict=True)
    ]
    check_rule(
        cases,
        rule=lambda case: h.Sloped(case.f, trigger=case.amounts, alpha=ALPHA),
        gaps=lambda case, x, year: x / case.f - (year.ssb / case.amounts - ALPHA) / (1 - ALPHA),
        upper=lambda case: case.f,
        shape=(1, 1),
        is_catch=False,
    )


def by_fleet(case):
    return [h.Catch(case.amounts[k], fleets=[fleet]) for k, fleet in enumerate(FLEETS)]


def test_fixed_catches_by_fleet():
    def upper(case):
        return 50 / case.selectivity.max(axis=(0, 2, 3))

    rng = np.random.default_rng(0)
    cases = [
        case._replace(amounts=plain_year(case)(upper(case) * rng.choice([1e-3, 0.1, 1], 2)).catch.sum(axis=0) * share)
        for case, share in zip(random_cases(3), np.resize(OF_SUPPLY, CASES), strict=True)
    ]
    check_rule(
        cases,
        rule=lambda case: h.FixedCatches(*by_fleet(case)),
        gaps=lambda case, x, year: year.catch.sum(axis=0) / case.amounts - 1,
        upper=upper,
        shape=(1, 2),
        is_catch=True,
    )


def test_limits_by_fleet():
    rng = np.random.default_rng(0)
    cases = [
        case._replace(amounts=plain_year(case)(case.f).catch.sum(axis=0) * rng.choice(OF_SUPPLY, 2))
        for case in random_cases(4)
    ]
    check_rule(
        cases,
        rule=lambda case: h.Chain(h.ConstantF(case.f), h.CatchLimits(*by_fleet(case))),
        gaps=lambda case, x, year: year.catch.cumsum(axis=0) / case.amounts - 1,
        upper=lambda case: case.f,
        shape=(2, 2),
        is_catch=False,
    )


def per_recruit(case, f):
    """SSB and yield from one recruit, for an F that may be complex. The last age is summed as a geometric series."""
    fishing = f * case.selectivity.sum(axis=(1, 2))
    z = case.mortality + fishing
    early, late = np.exp(-0.4 * z[0]), np.exp(-0.6 * z[1])
    alive = np.cumprod([1, *(early * late)[:-1]])
    alive[-1] /= 1 - early[-1] * late[-1]
    caught = fishing[0] / z[0] * (1 - early) + early * fishing[1] / z[1] * (1 - late)
    return (alive * early * np.exp(-0.3 * z[1]) * case.maturity) @ case.weight, (alive * caught) @ case.weight


def check_point(cases, find, gap, step=1e-3):
    def solve(case):
        point = find(stock_of(case), case)
        return point.f, point

    seen = set()
    for index, (case, (point, *derivatives)) in enumerate(zip(cases, with_derivatives(solve, cases), strict=True)):

        def gaps(x, t, case=case):
            return np.array([gap(case.moved(t), x[0])])

        x, name = np.array([point.f]), f"case {index}"
        inside = assert_solved(gaps(x, 0), x, 50, name)
        assert point.status == (jp.Status.CONVERGED if inside[0] else jp.Status.AT_UPPER_BOUND), name
        expected = point.recruits * np.array(per_recruit(case, point.f))
        np.testing.assert_allclose([point.ssb, point.catch], expected, TOLERANCE, err_msg=name)
        assert_derivatives(derivatives, gaps, x, inside, name, step)
        seen.update(inside)
    assert seen == {True, False}


def test_f_spr():
    targets = np.resize([1e-12, 1e-3, 0.05, 0.4, 0.99], CASES)
    check_point(
        [case._replace(amounts=target) for case, target in zip(random_cases(5), targets, strict=True)],
        find=lambda stock, case: jp.reference.spr(stock, case.amounts, max_f=50),
        gap=lambda case, f: np.log(case.amounts * per_recruit(case, 0)[0] / per_recruit(case, f)[0]),
    )


def test_f_msy():
    def find(stock, case):
        curve = jp.recruitment.BevertonHolt(case.amounts, r0=1.0, ssb0=jp.reference.equilibrium(stock, 0.0).ssb)
        return jp.reference.msy(stock, curve, max_f=50)

    def fall_in_yield(case, f):
        """Relative to a rise in F, by a complex step."""
        (ssb, catch), steepness = per_recruit(case, f * (1 + 1e-30j)), case.amounts
        total = catch * (4 * steepness - (1 - steepness) * per_recruit(case, 0)[0] / ssb)
        assert total.real > 0
        return -1e30 * total.imag / total.real

    steepnesses = np.resize([0.21, 0.3, 0.6, 0.9, 0.999], CASES)
    cases = [case._replace(amounts=s) for case, s in zip(random_cases(6), steepnesses, strict=True)]
    after_spawning = np.broadcast_to(0.5 * (AGE > 1), cases[-1].selectivity.shape)  # so yield has no peak
    cases[-1] = cases[-1]._replace(selectivity=after_spawning)
    check_point(cases, find, fall_in_yield, step=1e-4)  # small beside the distance of steepness from 1
