import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import jaxproj as jp
from jaxproj.fitting import bootstrap
from jaxproj.recruitment import CurveDraws, StandardCurve
from tests.stocks import simple

RNG = np.random.default_rng(4)
SSB = RNG.uniform(10, 200, 30)
RECRUITS = 3 * SSB / (1 + SSB / 40) * RNG.lognormal(0, 0.3, 30)
FORMULAS = {
    "ricker": lambda a, b, s: a * s * np.exp(-b * s),
    "beverton-holt": lambda a, b, s: a * s / (1 + b * s),
    "hockey-stick": lambda a, b, s: a * np.minimum(s, b),
}


def lowest_sigma(curve, ssb, recruits):
    def sigma(logs):
        return np.sqrt(np.mean(np.log(recruits / FORMULAS[curve](*np.exp(logs), ssb)) ** 2))

    starts = [np.log([2, s if curve == "hockey-stick" else 1 / s]) for s in np.geomspace(12, 190, 12)]
    return min(minimize(sigma, start, method="Nelder-Mead").fun for start in starts)


def test_each_draw_keeps_the_curve_that_a_search_from_many_starts_finds_best():
    rows = RNG.integers(30, size=(5, 30))
    table = bootstrap(SSB, RECRUITS, draws=rows).draws.table()
    for picked, draw in zip(rows, table.itertuples(), strict=True):
        best = min(lowest_sigma(curve, SSB[picked], RECRUITS[picked]) for curve in FORMULAS)
        residuals = np.log(RECRUITS / FORMULAS[draw.curve](draw.a, draw.b, SSB))
        assert draw.sigma == pytest.approx(best, rel=1e-4) == np.sqrt(np.mean(residuals[picked] ** 2))
        assert draw.rho == pytest.approx(np.corrcoef(residuals[:-1], residuals[1:])[0, 1])


def test_a_fixed_break_has_a_closed_form_and_rho_skips_a_gap():
    years = np.append(np.arange(1980, 1995), np.arange(2000, 2015))
    fit = bootstrap(SSB, RECRUITS, curves=["fixed-hockey-stick"], breakpoint=50, years=years, draws=3).fits
    logs, now = np.log(RECRUITS / np.minimum(SSB, 50)), np.delete(np.arange(29), 14)
    expected = np.exp(logs.mean()), 50, logs.std(), np.corrcoef(logs[now], logs[now + 1])[0, 1]
    np.testing.assert_allclose(np.ravel([fit.a, fit.b, fit.sigma, fit.rho]), expected)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"curves": ["fixed-hockey-stick"]}, "needs one"),
        ({"curves": ["shepherd"]}, "unknown curve"),
        ({"draws": [[0, 30]]}, "positions from 0 to 29"),
        ({"draws": 0}, "draws"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(jp.InputError, match=cause):
        bootstrap(SSB, RECRUITS, **options)


@pytest.mark.parametrize(
    ("kind", "name", "b"), [(0, "ricker", 0.01), (1, "beverton-holt", 0.02), (2, "hockey-stick", 40)]
)
def test_a_standard_curve_and_its_equilibrium(kind, name, b):
    curve = StandardCurve(kind, 3.0, b)
    np.testing.assert_allclose(curve(SSB), FORMULAS[name](3, b, SSB))
    recruits = float(curve.equilibrium(np.float64(2.0)))
    assert recruits == pytest.approx(FORMULAS[name](3, b, 2 * recruits))
    assert (recruits > 0, curve.equilibrium(np.float64(0.3))) == (True, 0)


def test_each_replicate_follows_its_own_draw_with_trimmed_deviations():
    model = CurveDraws(kind=[2, 2], a=[1e6, 3e6], b=[1e-4, 1e-4], sigma=[0.2, 0.6], rho=[0.0, 0.7], trim=2.5)
    run = jp.project(simple(), jp.harvest.ConstantF(0.1), model, years=20, replicates=2000, key=jax.random.key(0))
    for draw, (median, sigma, rho) in enumerate([(100, 0.2, 0.0), (300, 0.6, 0.7)]):
        e = np.log(run.recruits[draw::2, 1:] / median) / sigma
        assert abs(e).max() == pytest.approx(2.5)
        assert (e.mean(), e.std()) == (pytest.approx(0, abs=0.05), pytest.approx(0.989, abs=0.03))
        assert np.corrcoef(e[:, :-1].ravel(), e[:, 1:].ravel())[0, 1] == pytest.approx(rho, abs=0.03)


@pytest.mark.parametrize("case", ["herring_2021", "plaice_2024", "saithe_2014", "sole_2023", "turbot_2018"])
def test_eqsims_own_resamples_are_fitted_as_well_as_it_does_or_better(reference, case):
    folder = reference / "ices" / case
    pairs, theirs = (
        pd.read_csv(folder / "expected_pairs.csv").query("fitted == 1"),
        pd.read_csv(folder / "expected_draws.csv"),
    )
    names = {"Ricker": "ricker", "Segreg": "hockey-stick", "Bevholt": "beverton-holt"}
    curves = [names[name] for name in pd.read_csv(folder / "settings.csv")["models"][0].split()]
    rows = np.array([row.split() for row in theirs["resampled_rows"]], int) - 1
    ours = bootstrap(pairs["ssb"], pairs["recruits"], curves=curves, draws=rows).draws
    their_sigma = [
        np.sqrt(
            np.mean(np.log(pairs["recruits"] / FORMULAS[names[x.model]](x.a, x.b, pairs["ssb"])).to_numpy()[row] ** 2)
        )
        for x, row in zip(theirs.itertuples(), rows, strict=True)
    ]
    assert (ours.sigma <= np.array(their_sigma) * (1 + 1e-4)).all()  # the values of b that are tried are under 1% apart
    assert np.mean(np.array(ours.curves) == theirs["model"].map(names)) > 0.9
