"""Members from real covariances and a real chain, against Stock Synthesis's own standard deviations and draws."""

import dataclasses
import functools
import re

import numpy as np
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj import harvest as h
from jaxproj import recruitment as r
from jaxproj.formats.ss3 import uncertainty
from jaxproj.formats.ss3.covariance import NAMES, read_covariance
from jaxproj.formats.ss3.estimates import read_estimates
from jaxproj.formats.ss3.sections import Report

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

CASES = ["simple_324", "widow_2015", "black_wa_2023", "blackgill_2017", "hake_2015", "hake_adriatic", "iotc_skj"]
WITH_FORECAST = re.compile(rf"{uncertainty.WANTED.pattern}|Fore(Recr|Catch)_\d+")
STEP = 1e-4


@pytest.fixture(scope="module")
def case(reference):
    return functools.cache(lambda name: jp.read(reference / "ss3" / "_uncertainty" / name / "Report.sso.gz"))


def forecast_ssb(estimate, members, catches, recruits):
    """SSB under the forecast's biology and shares of F, with multipliers on its catches and recruits by year."""
    forecast, series = members.forecast(), estimate._run.model.series
    stock = jp.biology.vary(members.stock(), *forecast.biology, *forecast.fishing)
    printed = dict(zip(series.years, series.catch.sum(axis=(1, 2)), strict=True))
    rule = h.ConstantF(1.0)
    if catches is not None:
        rule = h.FixedCatch({year: jp.by_member(printed[year] * catches(year)) for year in forecast.years})
    deviations = {year: jp.by_member(np.log(recruits(year))) for year in forecast.years}
    model = r.Covariate(forecast.scaled(r.StockRecruit(members.curve)), deviations)
    run = jp.project(stock, rule, model, years=len(forecast.years))
    return dict(zip(forecast.years, np.asarray(run.ssb)[:, 0].T, strict=True))


def cv_ratios(estimate):
    """Our CVs over the report's, from a tiny step along each direction of its covariance."""
    path = next(path for path in estimate.path.parent.iterdir() if NAMES.fullmatch(path.name))
    estimates = read_estimates(Report(estimate.path))
    moves = read_covariance(path, estimates).directions(WITH_FORECAST)
    fit = uncertainty.Fit(estimate._run.model, estimate.base, estimate._history(), estimates)
    found = uncertainty.of_directions(fit, moves, path)
    count = len(found.directions.r0)
    steps = STEP * np.eye(count + 1, count, -1)
    found = dataclasses.replace(found, chain=found.shifts_at(steps, is_centred=False))
    members = found.sample(estimate, count + 1, 0)

    def moved(label):
        return steps @ moves.get(label, np.zeros(count))

    def catches(year):
        return 1 + moved(f"ForeCatch_{year}") / (estimates.values[f"ForeCatch_{year}"] or 1)

    at_printed_f = len(estimate.base.seasons) > 1  # as that forecast is
    ssb = forecast_ssb(estimate, members, None if at_printed_f else catches, lambda y: np.exp(moved(f"ForeRecr_{y}")))
    ours = {f"SSB_{year}": values for year, values in ssb.items()}
    ours[f"OFLCatch_{min(ssb)}"] = found._ofls(members.samples[0].multipliers, found.chain)
    benchmark, sample = estimate.benchmark(), members.samples[0]
    stocks, curves = sample.stocks(benchmark.stock, None), sample.curves(benchmark.curve)
    point = jp.reference.spr(stocks, float(benchmark.points[0][1:-1]) / 100, curves, **benchmark.options)
    ours |= {"SSB_SPR": np.asarray(point.ssb), "Dead_Catch_SPR": np.asarray(point.catch)}
    expected = pd.read_csv(estimate.path.parent / "expected.csv", index_col="label")
    cvs = pd.Series({label: np.linalg.norm(np.log(x[1:] / x[0])) / STEP for label, x in ours.items()})
    return (cvs / (expected["stddev"] / expected["value"])).dropna()


@pytest.mark.parametrize("name", CASES)
def test_standard_deviations_are_those_of_stock_synthesis(case, name):
    ratios = cv_ratios(case(name))
    ssb = ratios.filter(regex=r"SSB_\d")
    assert len(ssb) >= 3
    np.testing.assert_allclose(ssb, 1, atol=0.05)
    np.testing.assert_allclose(ratios.filter(like="OFLCatch"), 1, atol=0.06)
    np.testing.assert_allclose(ratios["SSB_SPR"], 1, atol=0.07)
    np.testing.assert_allclose(ratios["Dead_Catch_SPR"], 1, atol=0.01)


def test_hakes_draws_give_the_chains_own_ssb(case):
    estimate = case("hake_2015")
    expected = pd.read_csv(estimate.path.parent / "mcmc" / "expected.csv")
    members = estimate.sample(999)
    drawn = pd.read_csv(estimate.path.parent / "mcmc" / "derived_posteriors.sso.gz", sep=r"\s+")
    catches = {year: jp.by_member(expected[f"ForeCatch_{year}"]) for year in (2015, 2016)}
    model = r.Given(r.Constant(0), {year: jp.by_member(drawn[f"Recr_{year}"]) for year in (2015, 2016)})
    forecast = members.forecast()
    stock = jp.biology.vary(members.stock(), *forecast.biology, *forecast.fishing)
    ssb = np.asarray(jp.project(stock, h.FixedCatch(catches), model, years=3).ssb)[:, 0]
    np.testing.assert_allclose(ssb[:, 0], expected["SSB_2015"], rtol=1e-4)
    assert np.median(np.abs(ssb[:, 2] / expected["SSB_2017"] - 1)) < 1e-3
    np.testing.assert_allclose(members.curve.value.ssb0, expected["SSB_Virgin"], rtol=1e-4)
    np.testing.assert_allclose(members.members[7].history["ssb"][2000], drawn["SPB_2000"][7], rtol=1e-4)
    with pytest.raises(jp.InputError, match="the chain has only 999 draws"):
        estimate.sample(1000)


@pytest.mark.parametrize("name", [name for name in CASES if name != "hake_2015"])
def test_members_are_valid_and_their_mean_ssb_is_that_of_a_lognormal(case, name):
    estimate, count = case(name), 4000
    members = estimate.sample(count)
    steepness, m = np.asarray(members.curve.value.steepness), np.asarray(members.stock().value.natural_mortality)
    assert ((steepness > 0.2) & (steepness <= 1)).all() and (m[..., -1] > 0).all() and np.isfinite(m).all()
    first = pd.read_csv(estimate.path.parent / "expected.csv", index_col="label").loc[f"SSB_{estimate.base.first_year}"]
    forecast = estimate.forecast()
    stock = jp.biology.vary(members.stock(), *forecast.fishing)
    ssb = np.asarray(jp.project(stock, h.ConstantF(1), r.StockRecruit(members.curve), years=1).ssb).ravel()
    expected = first["value"] * np.exp((first["stddev"] / first["value"]) ** 2 / 2)
    assert abs(ssb.mean() - expected) < 3 * ssb.std() / count**0.5
