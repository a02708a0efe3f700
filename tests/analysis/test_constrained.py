"""The SQP search on synthetic surfaces whose best point is known."""

import numpy as np
import pytest

from jaxproj.analysis.constrained import Limits, Tried, by_sqp, starts

pytestmark = pytest.mark.quick

GAIN, RISK = np.array([1.0, 0.3, 0.05]), np.array([0.3, 0.2, 0.1])
LIMITS = Limits(np.array([0.2]), np.zeros(1))
BEST = 10 + 2 / 3  # the first parameter buys the most for its risk, and meets the limit at 2/3


def rough(seed, noise=0.0):
    """Planes under small ripples, whose slopes are as large as the trend's. `noise` stands for rounding errors."""
    waves, rng = np.random.default_rng(seed).normal(0, 300, (2, 3)), np.random.default_rng(1)

    def attempt(x):
        ripples = np.array([2e-3, 1e-3])
        values = np.array([10 + GAIN @ x, RISK @ x]) + ripples * np.abs(np.sin(waves @ x))
        slopes = np.array([GAIN, RISK]) + (ripples * np.sign(np.sin(waves @ x)) * np.cos(waves @ x))[:, None] * waves
        objective, smoothed, slopes = (
            y * (1 + noise * rng.normal(size=y.shape)) for y in (values[0], values[1:], slopes)
        )
        return Tried(x, objective, values[1:].round(3), smoothed, slopes)

    return attempt


def search(attempt, limits=LIMITS):
    tried = [attempt(x) for x in starts(np.full(3, 0.5), 8)]
    converged = by_sqp(tried, limits, attempt, scale=10.0, tolerance=1e-3, steps=100)
    return max(tried, key=limits.rank), converged


@pytest.mark.parametrize("seed", range(12))
def test_rounding_errors_do_not_steer_the_search_on_a_rough_surface(seed):
    (exact, converged), (noisy, _) = search(rough(seed)), search(rough(seed, noise=1e-15))
    assert converged and exact.risks <= 0.2
    assert exact.objective == pytest.approx(BEST, rel=0.01)
    assert noisy.x == pytest.approx(exact.x, abs=1e-4)


def test_with_no_limit_it_finds_a_peak_inside_the_bounds():
    peak, none = np.array([0.2, 0.7, 0.45]), np.zeros(0)
    best, converged = search(
        lambda x: Tried(x, 10 - 10 * np.sum((x - peak) ** 2), none, none, -20 * (x - peak)[None]), Limits(none, none)
    )
    assert converged and best.x == pytest.approx(peak, abs=0.01)


def test_slopes_that_are_not_finite_are_no_convergence():
    best, converged = search(lambda x: rough(0)(x)._replace(slopes=np.full((2, 3), np.nan)))
    assert not converged and best.risks <= 0.2
