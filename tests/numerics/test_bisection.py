"""The search for a first crossing, against step functions whose steps are known."""

import numpy as np
import pytest

from jaxproj.numerics.bisection import last_within


def test_risks_that_are_always_or_never_met():
    found = last_within(lambda x: np.outer(x, [0, 0, 0.1]) + np.array([0, 0.5, 0]), np.full(3, 0.1), 4.0)
    np.testing.assert_allclose(found, [4, 0, 1], atol=1e-4)


@pytest.mark.parametrize("batch", [1, 4, 7])
@pytest.mark.parametrize("seed", range(5))
def test_the_answer_is_a_safe_point_just_short_of_the_deciding_step(seed, batch):
    rng, tried = np.random.default_rng(seed), []
    steps = np.sort(rng.normal(rng.uniform(1, 3, (3, 1)), 0.3, (3, 600)))

    def steps_passed(points):
        tried.extend(points)
        return np.array([(x > steps).sum(axis=1) for x in points])

    allowed = np.array([60, 120, 300])
    found = last_within(steps_passed, allowed, 4.0, batch)
    shortfall = steps[range(3), allowed] - found
    assert ((shortfall >= 0) & (shortfall <= 1e-4)).all()
    assert set(found) <= set(tried)
    assert len(set(tried)) == len(tried)


def test_the_first_crossing_counts_though_the_function_falls_back():
    (found,) = last_within(lambda points: np.array([[1.03 < x < 1.5 or x > 3] for x in points]), np.zeros(1), 4.0, 4)
    assert 1.03 - 1e-4 <= found <= 1.03
