import warnings

import jax
import numpy as np
import optax
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal

import jaxproj as jp
from jaxproj.fit.recruitment import check_ssb_units, stock_recruit
from tests.stocks import simple

CURVES = ("beverton-holt", "ricker", "hockey-stick")
STOCK = simple()
YEARS = 40


def simulate(seed, size=YEARS, sigma=0.4):
    """About R = 1200 S / (300 + S)."""
    rng = np.random.default_rng(seed)
    ssb = np.exp(rng.uniform(np.log(100), np.log(3000), size))
    return ssb, 1200 * ssb / (300 + ssb) * np.exp(rng.normal(-(sigma**2) / 2, sigma, size))


SSB, RECRUITS = simulate(0)
FORMULAS = {
    "beverton-holt": (("max_recruits", "half_saturation"), lambda a, b, s: a * s / (b + s)),
    "ricker": (("slope_at_origin", "peak_ssb"), lambda a, b, s: a * s * np.exp(-s / b)),
    "hockey-stick": (("max_recruits", "breakpoint"), lambda a, b, s: a * np.minimum(s / b, 1)),
}


def likelihood(mean, sigma, recruits=RECRUITS):
    residuals = np.log(recruits / mean) + sigma**2 / 2
    return np.sum(residuals**2) / (2 * sigma**2) + len(recruits) * np.log(sigma)


def simplex(function, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 5000}
    return optimize.minimize(lambda x: function(*np.exp(x)), np.log(start), method="Nelder-Mead", options=options)


def fit(ssb=SSB, recruits=RECRUITS, **options):
    return stock_recruit(ssb, recruits, stock=STOCK, **options)


@pytest.mark.slow
def test_reaches_the_optima_of_the_admb_program(reference):
    expected, on_bound = pd.read_csv(reference / "spm" / "recruitment_fits.csv"), []
    for row in expected.itertuples():
        with warnings.catch_warnings(action="ignore", category=jp.InputWarning):
            pairs = jp.read(reference / "spm" / row.case).pairs()
        found = stock_recruit(pairs.ssb, pairs.recruits, curve=row.curve)
        assert_allclose([found.negative_log_likelihood, found.sigma], row[3:], atol=1e-4, rtol=0)
        if found.at_bound["steepness"]:
            on_bound.append((row.curve, float(found.curve.steepness)))
            assert np.isnan(found.standard_errors["half_saturation"]) and "on a bound" in repr(found)
    assert on_bound == [("beverton-holt", 1.0)] * 2


@pytest.mark.slow
@pytest.mark.parametrize("curve", CURVES)
def test_agrees_with_a_simplex_search_on_the_textbook_formula(curve):
    (names, formula), found = FORMULAS[curve], fit(curve=curve)
    ours = np.array([found.estimates[name] for name in (*names, "sigma")])

    def objective(a, b, sigma):
        return likelihood(formula(a, b, SSB), sigma)

    best = simplex(objective, 1.1 * ours)
    assert_allclose(found.negative_log_likelihood, best.fun, atol=1e-8)
    assert_allclose(ours, np.exp(best.x), rtol=1e-5)
    assert_allclose(found.curve(SSB), formula(*ours[:2], SSB), rtol=1e-10)
    unfished = jp.reference.equilibrium(STOCK, 0.0).ssb
    r0, ssb0 = found.estimates["r0"], found.estimates["ssb0"]
    assert_allclose([formula(*ours[:2], ssb0), ssb0 / r0], [r0, unfished])
    assert_allclose(found.estimates["steepness"], formula(*ours[:2], 0.2 * ssb0) / r0)
    if curve != "hockey-stick":
        steps = 1e-4 * np.diag(ours)
        hessian = [
            [sum(s * t * objective(*(ours + s * u + t * v)) for s in (1, -1) for t in (1, -1)) for u in steps]
            for v in steps
        ]
        errors = np.sqrt(np.diag(np.linalg.inv(hessian / (4 * np.outer(1e-4 * ours, 1e-4 * ours)))))
        assert_allclose([found.standard_errors[name] for name in (*names, "sigma")], errors, rtol=1e-4)


@pytest.mark.parametrize("seed", range(1, 9))
def test_the_hockey_stick_finds_its_global_optimum(seed):
    ssb, recruits = simulate(seed, sigma=0.8)
    breakpoints = np.append(ssb, np.geomspace(ssb.min(), ssb.max(), 5000))
    sigma = np.log(recruits / np.minimum(ssb / breakpoints[:, None], 1)).std(axis=1).min()
    found = fit(ssb, recruits, curve="hockey-stick")
    assert sigma - 1e-6 < found.sigma < sigma + 1e-9


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize(("by_ssb", "by_recruits"), [(1e-6, 1), (1e6, 1), (1, 1e-6), (1, 1e6)])
def test_units_change_only_units_and_are_warned_of(curve, by_ssb, by_recruits):
    with pytest.warns(jp.InputWarning) as caught:
        other = fit(SSB * by_ssb, RECRUITS * by_recruits, curve=curve)
    assert "other units" in str(caught[0].message)
    assert_allclose(other.negative_log_likelihood, fit(curve=curve).negative_log_likelihood, atol=1e-9)
    assert_allclose(other.curve(SSB * by_ssb) / by_recruits, fit(curve=curve).curve(SSB), rtol=1e-6)


def test_the_check_on_units_passes_a_depleted_stock():
    check_ssb_units(SSB / 20, RECRUITS, STOCK)


@pytest.mark.parametrize("curve", ["beverton-holt", "ricker"])
def test_recovers_a_curve_from_data_without_noise(curve):
    (names, formula), truth = FORMULAS[curve], (1200, 300) if curve == "beverton-holt" else (3, 900)
    found = fit(SSB, formula(*truth, SSB), curve=curve)
    assert_allclose([found.estimates[name] for name in names], truth, rtol=1e-7)


@pytest.mark.slow
def test_members_recover_known_parameters_with_honest_standard_errors():
    ssb, recruits = (jp.by_member(np.array(each)) for each in zip(*(simulate(s, 400) for s in range(200)), strict=True))
    found = stock_recruit(ssb, recruits)
    for name, truth in {"max_recruits": 1200, "half_saturation": 300, "sigma": 0.4}.items():
        assert abs(found.estimates[name].mean() / truth - 1) < 0.015
        assert abs(found.standard_errors[name].mean() / found.estimates[name].std() - 1) < 0.15
    assert_allclose(
        found.curve[7](500.0),
        FORMULAS["beverton-holt"][1](found.estimates["max_recruits"][7], found.estimates["half_saturation"][7], 500),
    )
    assert len(found.model(autocorrelated=True).rho) == 200
    assert list(found.summary()) == ["member", "parameter", "value", "standard_error"]


@pytest.mark.slow
@pytest.mark.parametrize("curve", CURVES)
def test_conditions_are_met_exactly_and_the_rest_is_fitted(curve):
    one, both = (fit(curve=curve, condition=condition) for condition in ("f_msy", "f_msy_and_b_msy"))
    for found in (one, both):
        assert_allclose(jp.f_msy(STOCK, found.curve), jp.f_spr(STOCK, 0.35), rtol=1e-8)
    b35 = 0.35 * jp.reference.equilibrium(STOCK, 0.0).ssb * RECRUITS.mean()
    assert_allclose(jp.reference.msy(STOCK, both.curve).ssb, b35, rtol=1e-8)
    assert np.isnan(one.standard_errors["steepness"]) and np.isnan(both.standard_errors["r0"])
    best = simplex(lambda size, sigma: likelihood(size * np.asarray(both.curve(SSB / size)), sigma), [1, 0.5])
    assert_allclose(one.negative_log_likelihood, best.fun, atol=1e-7)


@pytest.mark.slow
def test_each_member_of_an_ensemble_meets_its_own_condition():
    stocks = [STOCK, simple(natural_mortality=0.3)]
    found = stock_recruit(SSB, RECRUITS, stock=jp.Ensemble(stocks), condition="f_msy_and_b_msy")
    for member, stock in enumerate(stocks):
        assert_allclose(jp.f_msy(stock, found.curve[member]), jp.f_spr(stock, 0.35), rtol=1e-8)


def test_a_condition_that_no_curve_meets_is_refused():
    with pytest.raises(jp.SolveError, match="yield per recruit peaks at a lower F"):
        stock_recruit(SSB, RECRUITS, stock=simple(natural_mortality=0.05), condition="f_msy_and_b_msy", spr=0.05)


def test_priors_add_their_lognormal_terms():
    unfished = float(jp.reference.equilibrium(STOCK, 0.0).ssb)
    priors = {"steepness": (0.8, 0.1), "r0": (900.0, 0.3), "ssb0": (2500.0, 0.2)}

    def objective(h, r0, sigma):
        mean = 4 * h * r0 * SSB / (r0 * unfished * (1 - h) + (5 * h - 1) * SSB)
        values = zip((h, r0, r0 * unfished), priors.values(), strict=True)
        return likelihood(mean, sigma) + sum(np.log(x / median) ** 2 / (2 * cv**2) for x, (median, cv) in values)

    found, best = fit(priors=priors), simplex(objective, [0.7, 1000, 0.4])
    assert_allclose(found.negative_log_likelihood + found.penalty, best.fun, atol=1e-8)
    assert_allclose([found.curve.steepness, found.curve.r0, found.sigma], np.exp(best.x), rtol=1e-5)


@pytest.mark.slow
def test_tight_priors_on_msy_hold_it():
    found = fit(priors={"f_msy": (0.3, 1e-3), "b_msy": (700.0, 1e-3)})
    msy = jp.reference.msy(STOCK, found.curve)
    assert_allclose([msy.f, msy.ssb], [0.3, 700], rtol=1e-3)


def test_a_given_curve_is_kept_and_rho_skips_gaps():
    curve, years = jp.recruitment.BevertonHolt(0.7, r0=1000, ssb0=2500), np.delete(np.arange(YEARS + 1), 10)
    found, mean = stock_recruit(SSB, RECRUITS, curve=curve, years=years), np.asarray(curve(SSB))
    assert found.curve.steepness == 0.7
    assert_allclose(found.sigma, np.exp(simplex(lambda sigma: likelihood(mean, sigma), [0.5]).x[0]), rtol=1e-6)
    residuals = pd.Series(np.log(RECRUITS / mean) + float(found.sigma) ** 2 / 2, years)
    centred = (residuals - residuals.mean()).reindex(range(YEARS + 1))
    assert_allclose(found.rho, (centred * centred.shift()).mean() * (YEARS - 1) / (centred**2).sum())
    assert found.last_year == YEARS
    assert_allclose(found.last_residual, residuals.iloc[-1])


@pytest.mark.slow
def test_f_msy_has_a_derivative_for_each_recruitment():
    def f_msy(recruits):
        return jp.f_msy(STOCK, fit(recruits=recruits).curve)

    gradient = jax.jit(jax.grad(f_msy))(RECRUITS)
    steps = 1e-3 * np.diag(RECRUITS)
    differences = [(f_msy(RECRUITS + step) - f_msy(RECRUITS - step)) / 2e-3 for step in steps[:6]]
    assert_allclose((gradient * RECRUITS)[:6], differences, rtol=1e-4)


@pytest.mark.parametrize("deviations", ["lognormal", "resampled"])
def test_the_fitted_model_keeps_the_curve_its_mean(deviations):
    flat = jp.recruitment.HockeyStick(r0=1.0, breakpoint=0.0)
    noise = np.random.default_rng(1).normal(size=YEARS)
    history = np.exp(0.6 * np.convolve(noise, 0.7 ** np.arange(YEARS))[:YEARS] * 0.7)
    found = stock_recruit(SSB, history, curve=flat)
    model = found.model(deviations=deviations, autocorrelated=True)
    run = jp.project(STOCK, jp.harvest.ConstantF(0.1), model, years=5, replicates=40_000, key=jax.random.key(0))
    assert found.rho > 0.4
    rho, rng, residuals = float(found.rho), np.random.default_rng(2), np.asarray(found.residuals)
    shape = (60, 100_000)
    if deviations == "lognormal":
        shocks = rng.normal(0, found.sigma, shape)
    else:
        shocks = rng.choice(residuals - residuals.mean(), shape)
    from_zero = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks, axis=0)
    long_run = np.exp(from_zero[40:]).mean()
    start = np.log(history[-1] * long_run)
    expected = np.exp(from_zero[:4] + start * rho ** np.arange(1, 5)[:, None]).mean(axis=1) / long_run
    assert_allclose(run.recruits.mean(axis=0)[1:], expected, rtol=0.015)


def test_gaps_do_not_shrink_rho_and_members_have_their_own():
    rng, flat = np.random.default_rng(3), jp.recruitment.HockeyStick(r0=1.0, breakpoint=0.0)
    series = np.exp(signal.lfilter([0.3], [1, -0.7], rng.normal(size=6000)))
    years = np.stack([np.arange(3000), np.sort(rng.choice(6000, 3000, replace=False))])
    found = stock_recruit(np.ones(3000), jp.by_member(series[years]), curve=flat, years=jp.by_member(years))
    assert_allclose(found.rho, 0.7, atol=0.06)
    assert_allclose(found.model(autocorrelated=True).last_year.value, years[:, -1])


def test_a_series_is_dated_by_its_index():
    curve, years = jp.recruitment.BevertonHolt(0.7, r0=1000, ssb0=2500), 1900 + 2 * np.arange(YEARS)
    found = stock_recruit(SSB, pd.Series(RECRUITS, pd.Index(years, name="year")), curve=curve)
    assert found.summary().set_index("parameter").value["last_year"] == years[-1]
    with pytest.warns(jp.InputWarning, match="no two years of the fit are adjacent"):
        assert found.model(autocorrelated=True).rho == 0
    assert stock_recruit(SSB, pd.Series(RECRUITS), curve=curve).last_year is None


@pytest.mark.parametrize(
    ("sigma", "rho", "last"), [(0.6, 0.0, 0.0), (0.6, 0.7, None), (0.6, 0.7, 0.5), (0.0, 0.7, 1.0)]
)
def test_the_mean_multiplier_is_1_but_for_what_is_left_of_the_last_residual(sigma, rho, last):
    flat = jp.recruitment.HockeyStick(r0=1.0, breakpoint=0.0)
    model = jp.recruitment.StockRecruit(flat, sigma=sigma, rho=rho, last_residual=last)
    run = jp.project(STOCK, jp.harvest.ConstantF(0.1), model, years=5, replicates=40_000, key=jax.random.key(0))
    left = rho ** np.arange(1, 5)
    expected = 0.0 if last is None else left * last - left**2 * sigma**2 / 2
    assert_allclose(np.log(run.recruits.mean(axis=0)[1:]), expected, atol=0.01 if sigma else 1e-9)


def test_a_long_lived_stock_collapses_at_f_of_1_only_on_a_conditioned_curve():
    age = np.arange(1, 41)
    biology = {"weight": (1 - np.exp(-0.15 * age)) ** 3, "maturity": age > 9, "selectivity": age > 7}
    stock = jp.Stock(numbers=1000 * np.exp(-0.09 * age), natural_mortality=0.05, **biology)
    found = stock_recruit(3 * SSB, RECRUITS, stock=stock, condition="f_msy_and_b_msy")
    on_curve, on_mean = (
        jp.project(stock, jp.harvest.ConstantF(1.0), model, years=100).ssb[0]
        for model in (jp.recruitment.StockRecruit(found.curve), jp.recruitment.Constant(RECRUITS.mean()))
    )
    assert on_curve[-1] < 1e-4 * on_curve[0]
    assert on_mean[-1] > 0.01 * on_mean[0] and on_mean[-1] == pytest.approx(on_mean[-20])


@pytest.mark.slow
def test_another_optimiser_reaches_the_same_fit_or_says_that_it_did_not():
    found = fit(optimiser=optax.adam(0.02))
    assert_allclose(found.curve.steepness, fit().curve.steepness, rtol=1e-6)
    slow = optax.sgd(1e-6)
    with pytest.raises(jp.SolveError, match=r"did not converge: its gradient was still .* after 1000 steps"):
        fit(optimiser=slow)
    assert "NOT CONVERGED" in repr(fit(optimiser=slow, strict=False))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ssb": SSB[:3], "recruits": RECRUITS[:3]}, "too few points"),
        ({"recruits": np.append(RECRUITS[1:], 0)}, r"recruits: expected a number above 0, got 0 at index \[39\]"),
        ({"recruits": -RECRUITS}, "recruits: expected a number above 0"),
        ({"recruits": RECRUITS[1:]}, "one SSB for each recruitment"),
        ({"ssb": np.ones(YEARS)}, "the same in every year"),
        ({"curve": "riker"}, "did you mean 'ricker'"),
        ({"condition": "f_msy"}, "needs a stock"),
        ({"stock": STOCK, "priors": {"b0": (1, 1)}}, "unknown prior"),
        ({"stock": STOCK, "priors": {"r0": 5}}, "a median and a CV"),
        ({"years": np.zeros(YEARS)}, "rising order"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(jp.InputError, match=message):
        stock_recruit(**{"ssb": SSB, "recruits": RECRUITS} | arguments)


@pytest.mark.parametrize("curve", ["beverton-holt", "ricker"])
@pytest.mark.slow
def test_newton_finds_the_optima_that_optax_lbfgs_does(curve):
    rng = np.random.default_rng(0)
    ssb = np.exp(rng.uniform(3, 8, (300, 12)))
    recruits = 1200 * ssb / (rng.lognormal(5, 2, (300, 1)) + ssb) * rng.lognormal(0, 0.6, ssb.shape)
    newton, lbfgs = (
        jp.fitting.stock_recruit(jp.by_member(ssb), jp.by_member(recruits), curve=curve, optimiser=x, strict=False)
        for x in (None, optax.lbfgs())
    )
    assert newton.converged.all()
    assert (newton.negative_log_likelihood <= lbfgs.negative_log_likelihood + 1e-8).all()


@pytest.mark.parametrize("option", [{"spr": 0.6}, {"mean_recruits": 5}])
def test_an_option_of_a_condition_is_warned_of_without_it(option):
    with pytest.raises(jp.InputWarning, match=f"{next(iter(option))}: has no effect"):
        stock_recruit(*simulate(0), **option)
