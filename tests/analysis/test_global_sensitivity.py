"""Shares of variance, and derivatives of many results, against functions whose answers are known."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxproj as jp
from jaxproj.sensitivity import derivatives, screen, sobol
from tests.stocks import simple

CIRCLE = dict.fromkeys("xyz", (-np.pi, np.pi))


def ishigami(x, y, z):
    return jnp.sin(x) + 7 * jnp.sin(y) ** 2 + 0.1 * z**4 * jnp.sin(x)


ALONE = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
JOINT = 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
VARIANCE = ALONE.sum() + JOINT


@pytest.mark.quick
def test_sobol_indices_of_ishigamis_function():
    table = sobol(ishigami, CIRCLE, draws=8192).table
    for name, expected in {"first_order": ALONE, "total": ALONE + JOINT * np.array([1, 0, 1])}.items():
        assert (np.abs(table[name] - expected / VARIANCE) < 4 * table[f"{name}_error"]).all()
        assert (table[f"{name}_error"] < 0.006).all()


def test_derivative_based_measures_of_ishigamis_function():
    table = screen(ishigami, CIRCLE, draws=4096).table
    squares = np.array([(1 + 0.2 * np.pi**4 / 5 + 0.01 * np.pi**8 / 9) / 2, 49 / 2, 0.08 * np.pi**6 / 7])
    np.testing.assert_allclose(table["mean_squared_slope"], squares, rtol=0.01)
    np.testing.assert_allclose(table["total_bound"], 4 * squares / VARIANCE, rtol=0.02)


def test_priors_are_drawn_from_and_the_bound_is_exact_for_a_line(tmp_path):
    def line(a, b):
        return 3 * a + jnp.log(b)

    priors = {"a": stats.norm(5, 1), "b": stats.lognorm(1)}
    indices, bounds = sobol(line, priors), screen(line, priors)
    np.testing.assert_allclose([indices.table["total"], bounds.table["total_bound"]], [[0.9, 0.1]] * 2, atol=0.02)
    jp.save(indices, tmp_path / "indices.zip")
    ax = jp.sensitivity.plot_shares(jp.load(tmp_path / "indices.zip"))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "a"]
    np.testing.assert_allclose(sorted(bar.get_width() for bar in ax.patches), [0.1, 0.1, 0.9, 0.9], atol=0.02)


@pytest.mark.parametrize(
    ("function", "over", "draws", "message"),
    [
        (lambda a: a, {"a": (1, 0)}, 64, "a lowest and a higher"),
        (lambda a: a, {"a": (0, 1)}, 100, "power of 2"),
        (lambda a: jnp.ones(2) * a, {"a": (0, 1)}, 64, "one number"),
        (lambda a: 0 * a, {"a": (0, 1)}, 64, "no variance"),
        (lambda a: jnp.log(a), {"a": (-1, 1)}, 64, "no finite answer at .* such as a = -"),
    ],
)
def test_what_has_no_indices_is_refused(function, over, draws, message):
    with pytest.raises(jp.JaxprojError, match=message):
        sobol(function, over, draws=draws)


def test_ssb_gets_a_standard_error_for_each_year():
    def totals(stock):
        run = jp.project(stock, jp.harvest.ConstantF(0.0), jp.recruitment.Constant(0), years=4)
        return {"ssb": run.ssb[0], "last": run.biomass[0, -1]}

    stock = simple(weight=1, maturity=1, spawn_time=None)
    result = derivatives(totals, stock=stock)
    ssb = stock.numbers.sum() * np.exp(-0.25 * np.arange(4))
    np.testing.assert_allclose(result.value["ssb"], ssb)
    errors = result.standard_error({"numbers": 0.1, "natural_mortality": 0.2})
    np.testing.assert_allclose(errors["ssb"], ssb * np.hypot(0.1, 0.2 * 0.25 * np.arange(4)))
    np.testing.assert_allclose(errors["last"], errors["ssb"][-1])
    np.testing.assert_allclose(result.by_parameter().loc["ssb[2]", "natural_mortality"], -0.5)
    assert set(result.table["result"]) == {"last", "ssb[0]", "ssb[1]", "ssb[2]", "ssb[3]"}


def test_a_covariance_may_be_a_plain_matrix():
    slopes, covariance = np.array([[2.0, 3.0], [1.0, -1.0]]), np.array([[0.01, 0.005], [0.005, 0.04]])
    result = derivatives(lambda x: slopes @ x, x=[1.0, 4.0])
    np.testing.assert_allclose(
        result.standard_error(covariance=covariance) ** 2, np.diag(slopes @ covariance @ slopes.T)
    )
    with pytest.raises(jp.InputError, match="each of the table's 2 rows"):
        result.standard_error(covariance=np.eye(3))
