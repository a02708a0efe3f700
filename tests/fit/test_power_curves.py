"""Fits of the curves with a power, to synthetic data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxproj as jp
from jaxproj.fit.recruitment import stock_recruit
from jaxproj.report.writing import describe
from tests import curves
from tests.stocks import simple

STOCK = simple()
# Each family's formula, and the name and true value of its first parameter.
FAMILIES = {
    "shepherd": (curves.shepherd, "steepness", 0.8),
    "ricker-power": (curves.ricker_power, "steepness", 0.7),
    "survival-based": (curves.survival_based, "z_fraction", 0.7),
}
POWER, R0, YEARS = 2.0, 1000.0, 40
pytestmark = pytest.mark.slow


def mean(family, ssb, shape, power, r0, ssb_per_recruit):
    return FAMILIES[family][0](ssb, shape, power, r0, r0 * ssb_per_recruit)


@pytest.fixture(scope="module")
def unfished():
    return float(jp.reference.equilibrium(STOCK, 0.0).ssb)


def simulate(family, unfished, sigma, seed=0, span=(0.05, 1.3)):
    rng = np.random.default_rng(seed)
    ssb = R0 * unfished * rng.uniform(*span, YEARS)
    return ssb, mean(family, ssb, FAMILIES[family][2], POWER, R0, unfished) * rng.lognormal(
        -(sigma**2) / 2, sigma, YEARS
    )


def likelihood(recruits, expected, sigma):
    return np.sum((np.log(recruits / expected) + sigma**2 / 2) ** 2) / (2 * sigma**2) + YEARS * np.log(sigma)


@pytest.mark.parametrize("family", FAMILIES)
def test_known_parameters_are_recovered_with_the_errors_of_the_hessian(family, unfished):
    _, shape, truth = FAMILIES[family]
    ssb, recruits = simulate(family, unfished, 0.01)
    fit, names = stock_recruit(ssb, recruits, curve=family, stock=STOCK), (shape, "power", "r0", "sigma")
    ours, errors = (np.array([table[name] for name in names]) for table in (fit.estimates, fit.standard_errors))
    assert_allclose(ours[:3], [truth, POWER, R0], rtol=0.03)
    assert_allclose([getattr(fit.curve, name) for name in names[:3]], ours[:3])
    assert_allclose(fit.curve(ssb), mean(family, ssb, *ours[:3], unfished))

    def objective(x):
        return likelihood(recruits, mean(family, ssb, *x[:3], unfished), x[3])

    steps = np.diag(0.01 * errors)
    hessian = [
        [sum(s * t * objective(ours + s * u + t * v) for s in (1, -1) for t in (1, -1)) for u in steps] for v in steps
    ]
    assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(hessian / np.outer(0.02 * errors, 0.02 * errors)))), 1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_global_search_finds_no_better_optimum(family, unfished):
    def objective(x, ssb, recruits):
        with np.errstate(all="ignore"):
            return np.nan_to_num(likelihood(recruits, mean(family, ssb, *x[:3], unfished), x[3]), nan=1e9, posinf=1e9)

    for seed in range(3):
        pairs = simulate(family, unfished, 0.3, seed)
        with warnings.catch_warnings(action="ignore", category=jp.InputWarning):
            fit = stock_recruit(*pairs, curve=family, stock=STOCK)
        box = [(0.21, 1.0), (1, 10), (500, 2000), (0.1, 1)]
        best = optimize.differential_evolution(objective, box, args=pairs, seed=0, tol=1e-5)
        assert fit.negative_log_likelihood < best.fun + 1e-4
        assert_allclose(fit.negative_log_likelihood, likelihood(pairs[1], np.asarray(fit.curve(pairs[0])), fit.sigma))


def test_a_tight_prior_of_one_on_the_power_gives_the_simpler_curves(unfished):
    pairs = simulate("survival-based", unfished, 0.1, span=(0.05, 0.8))
    for family, simpler in (("shepherd", "beverton-holt"), ("survival-based", "ricker")):
        fit = stock_recruit(*pairs, curve=family, priors={"power": (1.0, 1e-3)})
        expected = stock_recruit(*pairs, curve=simpler)
        for name in fit.estimates.keys() & expected.estimates.keys():
            assert_allclose(fit.estimates[name], expected.estimates[name], rtol=1e-4)


def test_priors_that_need_the_stock(unfished):
    pairs, priors = simulate("survival-based", unfished, 0.1), {"z_fraction": (0.5, 0.05), "steepness": (0.4, 0.1)}
    fit = stock_recruit(*pairs, curve="survival-based", stock=STOCK, priors=priors)

    def objective(x):
        steepness = mean("survival-based", 0.2 * unfished, x[0], x[1], 1.0, unfished)
        penalty = (np.log(x[0] / 0.5) / 0.05) ** 2 + (np.log(steepness / 0.4) / 0.1) ** 2
        return likelihood(pairs[1], mean("survival-based", pairs[0], *x[:3], unfished), x[3]) + penalty / 2

    best = optimize.minimize(objective, [0.6, 2, 1000, 0.1], method="Nelder-Mead", options={"xatol": 1e-7})
    assert_allclose([fit.estimates[name] for name in ("z_fraction", "power", "r0", "sigma")], best.x, rtol=1e-4)


def test_a_power_that_the_data_do_not_give_is_named(unfished, tmp_path):
    ssb, recruits = simulate("shepherd", unfished, 0.6, span=(0.05, 0.7))
    cliff = ssb / (1 + (ssb / 800) ** 30)
    tables = [pd.DataFrame({"stock": name, "ssb": ssb, "recruits": x}) for name, x in (("a", recruits), ("b", cliff))]
    pd.concat(tables).to_csv(tmp_path / "pairs.csv", index=False)
    with pytest.warns(jp.InputWarning) as caught:
        result = jp.fitting.fit_recruitment(tmp_path / "pairs.csv", curve="shepherd")
    said = "\n".join(str(warning.message) for warning in caught)
    assert "a: the data do not determine the curve's power" in said and "b: the curve's power is on a bound" in said
    answer = " ".join(describe(result).answer)
    assert "do not determine the power in 1 of 2" in answer and "power is on a bound in 1 of 2" in answer
    assert "power undetermined" in repr(result.members[0].fit)
    assert np.isnan(result.members[1].fit.standard_errors["power"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curve": "ricker-power"}, "a Ricker-power curve needs a stock"),
        ({"curve": "survival-based"}, "recruits outnumber SSB"),
        ({"curve": "shepherd", "stock": STOCK, "condition": "f_msy"}, "condition: is for curves of two parameters"),
        ({"curve": "shepherd", "stock": STOCK, "priors": {"z_fraction": (0.5, 1)}}, "has no z_fraction"),
        ({"curve": "ricker", "priors": {"power": (1, 1)}}, "a ricker curve has no power"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(jp.InputError, match=message):
        stock_recruit([1, 2, 3, 4, 5], [5, 6, 8, 7, 9], **options)
