import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxproj import Status
from jaxproj.solvers import Bisection, Newton, RootFinder, find_root


class Secant(RootFinder):
    def propose(self, search):
        return search.x - search.value * (search.x - search.previous_x) / (search.value - search.previous_value)


@pytest.mark.parametrize("solver", [Newton, Bisection, Secant])
def test_any_solver_gets_the_root_and_its_derivative(solver):
    def cube_root(y):
        root = find_root(lambda x: x**3 - y, lower=0, upper=10, guess=1, solver=solver(record=True))
        return root.value, root

    slope, root = jax.grad(cube_root, has_aux=True)(8.0)
    np.testing.assert_allclose([root.value, slope], [2, 1 / 12], rtol=1e-10)
    assert (root.status, root.iterates[0], root.iterates[-1]) == (Status.CONVERGED, 1, root.value)


def test_newton_is_kept_in_the_bracket_where_it_would_diverge():
    roots = jax.vmap(lambda x: find_root(jnp.arctan, lower=-50, upper=80, guess=x).value)(
        jnp.array([-49, 1.3917452, 70])
    )
    np.testing.assert_allclose(roots, 0, atol=1e-10)


def test_a_root_beyond_a_bound_takes_the_bound_and_its_derivative():
    def solve(target, upper):
        root = find_root(lambda x: x - target, lower=0, upper=upper, guess=1)
        return root.value, root.status

    slopes, status = jax.vmap(jax.grad(solve, (0, 1), has_aux=True), (0, None))(jnp.array([-1.0, 2, 9]), 5.0)
    np.testing.assert_array_equal(status, [Status.AT_LOWER_BOUND, Status.CONVERGED, Status.AT_UPPER_BOUND])
    np.testing.assert_array_equal(slopes, [[0, 1, 0], [0, 0, 1]])


@pytest.mark.parametrize("function", [lambda x: jnp.where(x > 0.3, 1.0, -1.0), lambda x: x * jnp.nan])
def test_no_root_is_not_called_converged(function):
    assert find_root(function, lower=0, upper=1, guess=0.9).status == Status.NOT_CONVERGED
