"""Batched bisection, against the plain kind."""

import numpy as np
import pytest

from jaxproj.numerics.bisection import last_within


def plainly(function, allowed, upper):
    """Scan 16 steps for the first that is too high, and halve that step twelve times."""
    coarse = np.linspace(0, upper, 17)
    unsafe = [x for x in coarse if function(x) > allowed]
    if not unsafe or unsafe[0] == 0:
        return 0.0 if unsafe else upper
    low, high = unsafe[0] - coarse[1], unsafe[0]
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) <= allowed else (low, middle)
    return low


def test_risks_that_are_always_or_never_met():
    found = last_within(lambda x: np.outer(x, [0, 0, 0.1]) + np.array([0, 0.5, 0]), np.full(3, 0.1), 4.0)
    np.testing.assert_allclose(found, [4, 0, 1], atol=1e-4)


@pytest.mark.parametrize("batch", [1, 4, 7])
@pytest.mark.parametrize("seed", range(10))
def test_guessing_ahead_changes_no_answer_even_where_a_function_falls_back(seed, batch):
    rng, tried = np.random.default_rng(seed), []
    steps, heights = rng.normal(rng.uniform(0, 4, (3, 1)), 0.3, (3, 600)), rng.choice([-1, 1, 1], (3, 600)) / 200

    def at(x):
        return ((x > steps) * heights).sum(axis=1)

    def functions(points):
        tried.extend(points)
        return np.array([at(x) for x in points])

    allowed = np.array([0.1, 0.2, 0.5])
    found = last_within(functions, allowed, 4.0, batch)
    assert found.tolist() == [plainly(lambda x, i=i: at(x)[i], allowed[i], 4.0) for i in range(3)]
    assert set(found) <= set(tried)
    assert len(set(tried)) == len(tried)
