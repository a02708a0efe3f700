import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxproj as jp
from jaxproj.fit.tac import tac_from_abc
from jaxproj.formats.tac import read_tac_history, read_tacpar

EXAMPLE = read_tac_history(jp.example_path("bsai") / "abc_tac.csv")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bsai_unrounded.csv", "fitabc.dat"])
def test_reaches_the_optimum_of_the_admb_program(reference, name):
    history = read_tac_history(reference / "tac" / name)
    fit = tac_from_abc(history.abc, history.tac, **history.settings)
    terms = {"fit": 52.078505, "group_smoothness": 2.865004, "node_smoothness": 0.720242, "near_abc": 0.448739}
    assert fit.objective == pytest.approx(56.1124896, abs=1e-6)
    assert {name: float(value) for name, value in fit.terms.items()} == pytest.approx(terms, abs=1e-6)
    assert_allclose(fit.fitted.ravel(), pd.read_csv(reference / "tac/bsai_unrounded.csv").fitted_share, atol=1e-5)
    assert_allclose(fit.fitted, read_tacpar(reference / "tac/tacpar.dat").shares(history.abc), atol=1e-5)


def test_reaches_the_optimum_on_the_published_table_whatever_the_unit_of_tac():
    fit = tac_from_abc(EXAMPLE.abc, EXAMPLE.tac * np.arange(1, 17)[:, None])
    assert fit.objective == pytest.approx(55.9974368, abs=1e-6)
    assert repr(fit) == "TacFit(16 years, 7 groups, objective=55.9974368, converged)"


def test_a_group_may_be_absent_or_unfished_in_a_year():
    abc, tac = EXAMPLE.abc.copy(), EXAMPLE.tac.copy()
    abc[0, 6] = tac[0, 6] = tac[1, 5] = 0
    fit = tac_from_abc(abc, tac)
    assert fit.fitted[0, 6] == 0 and np.isfinite(fit.objective)


def test_the_fitted_shares_have_derivatives():
    def share(tac):
        return tac_from_abc(EXAMPLE.abc, tac).fitted[3, 1]

    step = 1e-2 * np.random.default_rng(0).normal(size=EXAMPLE.tac.shape) * EXAMPLE.tac
    expected = (share(EXAMPLE.tac + step) - share(EXAMPLE.tac - step)) / 2
    assert_allclose(np.sum(jax.jit(jax.grad(share))(EXAMPLE.tac) * step), expected, rtol=1e-3)


def test_failures_name_their_cause():
    with pytest.raises(jp.InputError, match="too few points"):
        tac_from_abc(EXAMPLE.abc[:2], EXAMPLE.tac[:2])
    with pytest.raises(jp.InputError, match="no TAC without an ABC"):
        tac_from_abc(EXAMPLE.abc * (1 - np.eye(16, 7)), EXAMPLE.tac)
    with pytest.raises(jp.SolveError, match="did not converge in 3 steps"):
        tac_from_abc(EXAMPLE.abc, EXAMPLE.tac, max_steps=3)
