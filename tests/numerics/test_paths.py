"""Integrated gradients, on functions whose parts are known in closed form."""

import numpy as np
import pytest

from jaxproj.numerics import paths


def integrate(value, slopes, margin, margin_slopes, count=1):
    """For one value and one margin, given as functions of the path's number and the position on it."""

    def sample(path, t):
        def by_part(function):
            return np.stack(np.broadcast_arrays(*function(path, t), t)[:-1], axis=-1)[:, None].astype(float)

        return paths.Sample(value(path, t)[:, None], by_part(slopes), margin(path, t)[:, None], by_part(margin_slopes))

    return paths.integrate(sample, count, np.array([1e-11]), resolution=1e-11)[:, 0]


def test_a_smooth_function():
    """x exp(5 y), as both go from 0 to 1."""
    parts = integrate(
        lambda _, t: t * np.exp(5 * t),
        lambda _, t: (np.exp(5 * t), 5 * t * np.exp(5 * t)),
        lambda _, t: 1 + t,
        lambda _, t: (1, 0),
    )
    np.testing.assert_allclose(parts, [[(np.exp(5) - 1) / 5, (4 * np.exp(5) + 1) / 5]], rtol=1e-11)


@pytest.mark.parametrize("is_marked", [True, False])
def test_each_path_has_its_own_kink(is_marked):
    """y min(x, k). A kink that no margin marks is found by halving."""
    kinks = np.array([0.013, 0.5, 0.77, 1.0])
    parts = integrate(
        lambda i, t: t * np.minimum(t, kinks[i]),
        lambda i, t: (t * (t < kinks[i]), np.minimum(t, kinks[i])),
        lambda i, t: t - kinks[i] if is_marked else 1 + t,
        lambda i, t: (1, 0),
        count=4,
    )
    np.testing.assert_allclose(parts, np.column_stack([kinks**2 / 2, kinks - kinks**2 / 2]), atol=1e-8)


def test_a_jump_goes_to_the_parts_that_caused_it():
    """z, plus 8 where 3 x + y^2 passes 1.36. That is at 0.4, where x carries 3 parts in 3.8."""
    parts = integrate(
        lambda _, t: t + 8 * (3 * t + t**2 > 1.36),
        lambda _, t: (0, 0, 1),
        lambda _, t: 3 * t + t**2 - 1.36,
        lambda _, t: (3, 2 * t, 0),
    )
    np.testing.assert_allclose(parts, [[8 * 3 / 3.8, 8 * 0.8 / 3.8, 1]], rtol=1e-9)


def test_the_stand_in_holds_a_steep_function():
    def steep(t):
        return np.column_stack([1 / (1 + 399 * t), np.exp(t)])

    t = np.linspace(0, 1, 1001)
    np.testing.assert_allclose(paths.interpolated(steep)(t), steep(t), atol=1e-10, rtol=0)
