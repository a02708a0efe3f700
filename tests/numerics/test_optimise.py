import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

from jaxproj.errors import InputError
from jaxproj.numerics.newton import derivatives
from jaxproj.numerics.optimise import minimise, standard_errors


def rosenbrock(p):
    return 100 * (p["y"] - p["x"] ** 2) ** 2 + (1 - p["x"]) ** 2


def test_one_forward_pass_gives_the_value_gradient_and_hessian():
    a, b, c = 0.5, 2.0, -1.5
    value, gradient, hessian = jax.jit(derivatives, static_argnums=0)(
        lambda x: x[0] * x[1] ** 2 * x[2] ** 3, jnp.array([a, b, c])
    )
    assert_allclose(value, a * b**2 * c**3)
    assert_allclose(gradient, [b**2 * c**3, 2 * a * b * c**3, 3 * a * b**2 * c**2])
    ab, ac, bc = 2 * b * c**3, 3 * b**2 * c**2, 6 * a * b * c**2
    assert_allclose(hessian, [[0, ab, ac], [ab, 2 * a * c**3, bc], [ac, bc, 6 * a * b**2 * c]])


def test_finds_the_minimum_of_a_pytree_and_records_the_way():
    optimum = minimise(rosenbrock, {"x": -1.2, "y": 1.0}, record=True, max_steps=100)
    assert optimum.converged and 5 < optimum.steps < 100
    assert_allclose([optimum.parameters["x"], optimum.parameters["y"]], 1, atol=1e-8)
    assert not any(optimum.at_bound.values())
    assert optimum.iterates["x"][0] == -1.2
    assert (optimum.iterates["x"][optimum.steps :] == optimum.parameters["x"]).all()


@pytest.mark.parametrize("optimiser", [None, optax.adam(0.05)], ids=["lbfgs", "adam"])
def test_lands_exactly_on_every_kind_of_bound_and_leaves_one_that_it_starts_on(optimiser):
    target = np.array([-3.0, 5.0, -3.0, 5.0, 0.3, 7.0, 2.0])
    lower = np.array([0, 0, 1, -np.inf, 0, 4, -np.inf])
    upper = np.array([1, 1, np.inf, 2, 1, 4, np.inf])
    optimum = minimise(
        lambda x: jnp.sum((x - target) ** 2), np.zeros(7), lower=lower, upper=upper, optimiser=optimiser, max_steps=5000
    )
    assert optimum.converged
    assert optimum.at_bound.tolist() == [True, True, True, True, False, True, False]
    assert optimum.parameters[optimum.at_bound].tolist() == [0, 1, 1, 2, 4]
    assert_allclose(optimum.parameters, np.clip(target, lower, upper), atol=1e-7)


def test_failure_is_reported_with_the_lowest_point_seen():
    overshooting = minimise(lambda x: x**2, 1.0, optimiser=optax.sgd(1.5), max_steps=5)
    assert not overshooting.converged and overshooting.steps == 5 and overshooting.parameters == 1
    assert not minimise(jnp.log, -1.0, optimiser=optax.sgd(0.1)).converged
    with pytest.raises(InputError, match="Optax optimiser"):
        minimise(jnp.square, 1.0, optimiser="adam")


def test_derivatives_are_implicit_to_second_order_and_follow_a_bound():
    def argmin(a, upper):  # log(a), or the bound
        return minimise(lambda x: jnp.exp(x) - a * x, 0.0, upper=upper).parameters

    def derivatives(a):
        return jnp.stack([argmin(a, 1.0), *jax.grad(argmin, (0, 1))(a, 1.0), jax.hessian(argmin)(a, 1.0)])

    found = jax.jit(jax.vmap(derivatives))(jnp.array([2.0, 9.0]))
    assert_allclose(found, [[np.log(2), 1 / 2, 0, -1 / 4], [1, 0, 1, 0]], atol=1e-8)


def test_standard_errors_are_those_of_linear_regression():
    design = np.column_stack([np.ones(9), np.arange(9.0) * 1e4])
    covariance = np.linalg.inv(design.T @ design)

    def loss(beta):
        return jnp.sum((design @ beta) ** 2) / 2

    @jax.jit
    def errors(beta):
        return (
            standard_errors(loss, beta, of=lambda beta: (beta, beta.sum())),
            standard_errors(loss, beta, held=np.array([False, True])),
            standard_errors(lambda beta: beta.sum() ** 2, beta),
        )

    (each, total), conditional, ridge = errors(np.zeros(2))
    assert_allclose(each, np.sqrt(np.diag(covariance)))
    assert_allclose(total, np.sqrt(covariance.sum()))
    assert_allclose(conditional, [1 / 3, np.nan])
    assert np.isnan(ridge).all()


def test_a_standard_error_whose_square_would_overflow():
    assert_allclose(standard_errors(lambda x: (x - 1) ** 2 / 8, 1.0, of=lambda x: 1e200 * x), 2e200)
