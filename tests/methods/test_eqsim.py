"""EqSim's points: against the real EqSim, and their errors and derivatives against repeated runs."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj.analysis.long_run import paths_at
from jaxproj.assessment.assessments import members_of
from jaxproj.methods.eqsim.setup import Setup
from jaxproj.numerics.arrays import with_fields
from jaxproj.report.writing import describe
from tests.documented import undocumented
from tests.ices_cases import read_case

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

POINTS = ["fmsy", "fmsy_lower", "fmsy_upper", "f_p05", "f_lim"]
SMALL = {"blim": 60_000, "draws": 400, "years": 60, "ssb_cv": 0.2}


@pytest.fixture(scope="module")
def plaice():
    return jp.read(jp.example_path("plaice"), fbar=(2, 6))


def values(result, column="value"):
    return result.points.set_index("point").loc[POINTS, column].to_numpy()


def test_the_points_meet_their_definitions_and_are_written(plaice, tmp_path):
    result = jp.eqsim(plaice, **SMALL)
    runs = dict(list(result.by_f.groupby("run")))

    def at(run, column, point):
        return np.interp(result[point], runs[run]["f"], runs[run][column])

    assert at("rule", "below_blim", "f_p05") == pytest.approx(0.05, abs=0.002)
    assert at("lim", "below_blim", "f_lim") == pytest.approx(0.5, abs=0.005)
    peak = runs["msy"]["landings_q50"].max()
    np.testing.assert_allclose([at("msy", "landings_q50", x) / peak for x in POINTS[:3]], [1, 0.95, 0.95], atol=0.004)
    assert result["msy_btrigger"] == pytest.approx(60_000 * np.exp(1.645 * 0.2))
    assert result["fmsy_capped"] == result["fmsy"] < result["f_p05"]
    jp.write(result, tmp_path)
    assert list(pd.read_csv(tmp_path / "eqsim.csv")) == ["point", "value", "standard_error"]
    assert undocumented(tmp_path) == {}


def test_a_high_limit_caps_f_msy_and_an_impossible_one_leaves_none(plaice):
    result = jp.eqsim(plaice, **SMALL | {"blim": 350_000, "bpa": 360_000})
    assert result["fmsy_capped"] == result["fmsy_upper_capped"] == result["f_p05"] < result["fmsy"]
    assert "capped at F_P.05" in describe(result).answer[0]
    with pytest.warns(jp.InputWarning, match="there is no f_(p05|lim), because SSB is too often below Blim"):
        result = jp.eqsim(plaice, **SMALL | {"blim": 1_200_000})
    assert np.isnan([result["f_p05"], result["fmsy_capped"]]).all()
    assert describe(result).answer[0].startswith("No F_MSY")


def test_the_errors_are_the_spread_between_seeds(plaice):
    results = [jp.eqsim(plaice, **SMALL, seed=seed) for seed in range(12)]
    spread = np.std([values(result) for result in results], axis=0, ddof=1)
    ratios = spread / np.mean([values(result, "standard_error") for result in results], axis=0)
    assert ((ratios > 0.5) & (ratios < 1.7)).all(), ratios


@pytest.mark.parametrize("parameter", ["blim", "natural_mortality", "stock_weight", "f_cv", "f_phi", "ssb_cv"])
def test_a_derivative_matches_a_difference(plaice, parameter):
    def points(factor):
        array = {"natural_mortality": "natural_mortality", "stock_weight": "weight"}.get(parameter)
        if array is None:
            usual = SMALL | {"f_cv": 0.212, "f_phi": 0.423}
            return values(jp.eqsim(plaice, **usual | {parameter: factor * usual[parameter]}))
        past = plaice.past_biology
        past = dataclasses.replace(past, tables={**past.tables, array: factor * past.tables[array]})
        return values(jp.eqsim(dataclasses.replace(plaice, past_biology=past), **SMALL))

    table = jp.eqsim(plaice, **SMALL).derivatives.query("parameter == @parameter")
    elasticities = table[table["age"].isna()].set_index("point").loc[POINTS, "elasticity"]
    differences = np.log(points(1.1) / points(1 / 1.1)) / (2 * np.log(1.1))
    np.testing.assert_allclose(elasticities[:3], differences[:3], atol=0.08)  # a flat peak is the noisiest
    np.testing.assert_allclose(elasticities[3:], differences[3:], atol=0.03)


def test_members_share_the_draws(plaice):
    larger = dataclasses.replace(plaice, name="larger", history=plaice.history * 1.5)
    both = jp.eqsim(jp.Assessments(members=(plaice, larger), weights=[1, 1e-9]), **SMALL | {"draws": 800})
    assert len(both.draws) == 800
    np.testing.assert_allclose(values(both), values(jp.eqsim(plaice, **SMALL)), rtol=2e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bpa": 100}, "bpa: expected at least blim"),
        ({"blim": -1}, "blim: expected a number above 0"),
        ({"f_phi": 1}, "f_phi: expected at most"),
        ({"curves": ["riker"]}, "did you mean 'ricker'"),
        ({"fit_years": (2021, 2024)}, "needs 5 pairs"),
        ({"biology_years": (2020, 2030)}, "biology_years"),
        ({"draws": pd.DataFrame({"curve": ["Ricker"]})}, "expected a column 'a'"),
    ],
)
def test_bad_settings_are_refused(plaice, options, cause):
    with pytest.raises(jp.InputError, match=re.escape(cause)):
        jp.eqsim(plaice, **SMALL | options)


class Case:
    """One of the real EqSim's runs, with its settings as arguments."""

    def __init__(self, reference, name, run):
        self.folder, self.assessment = reference / "ices" / name, read_case(reference, name)
        given = self.table("settings").query("run == @run").iloc[0]
        self.options = {
            **given[["blim", "bpa", "btrigger", "f_cv", "f_phi", "ssb_cv", "years"]],
            "biology_years": (given["biology_first"], given["biology_last"]),
            "selectivity_years": (given["selectivity_first"], given["selectivity_last"]),
            "averaged": bool(given["averaged"]),
            "autocorrelated": bool(given["autocorrelated"]),
        }
        self.draws = self.table("expected_draws").rename(columns={"model": "curve"})
        self.draws.loc[self.draws["curve"] == "SegregBlim", ["curve", "b"]] = "Segreg", given["blim"]

    def table(self, name):
        return pd.read_csv(self.folder / f"{name}.csv")


REAL = ["haddock_2024", "herring_2021", "plaice_2024", "saithe_2014", "saithe_sam_2025", "sole_2023", "turbot_2018"]


@pytest.mark.parametrize("name", REAL)
def test_eqsims_deterministic_run(reference, name):
    """EqSim holds its start for the recruits' lag and a year, and its catch lags by a further year.

    With the years lined up, what is left of the start still shows in a run that has not settled.
    """
    case = Case(reference, name, "exact")
    fixed = {"curves": None, "fit_years": None, "seed": 0, "draws": case.draws[:20].assign(sigma=0.0)}
    run = Setup(members=members_of(case.assessment), **case.options, **fixed).run("rule").long_run
    expected = case.table("expected_by_f").query("run == 'exact' and f > 0")
    last = run.over[1] - case.assessment.base.recruit_lag - 1
    paths, _ = paths_at(with_fields(run, over=(last - 50, last)), expected["f"].to_numpy())
    ssb, catch, landings = (np.asarray(series)[:, 0] for series in paths[:3])
    ours = np.median(ssb[..., 1:], axis=(1, 2)), catch[..., :-1].mean(axis=(1, 2)), landings[..., :-1].mean(axis=(1, 2))
    errors = np.abs(np.transpose(ours) / expected[["ssb_p50", "catch_mean", "landings_mean"]].to_numpy() - 1)
    drift = (np.ptp(ssb, axis=2) / ssb.mean(axis=2)).max(axis=1)
    assert (errors.max(axis=1) < np.clip(drift, 1e-6, 5e-5)).all()


@pytest.mark.parametrize("name", REAL)
def test_eqsims_points_on_its_own_draws(reference, name):
    """The two seeds' spread, plus our own error at EqSim's 200 draws, and its loess's error at a flat peak."""
    case = Case(reference, name, "rule")
    result, theirs = jp.eqsim(case.assessment, draws=case.draws, **case.options), case.table("expected_points")
    sources = [("msy", "fmsy"), ("msy", "fmsy_lower"), ("msy", "fmsy_upper"), ("rule", "f05"), ("lim", "f50")]
    for point, (run, column), error in zip(POINTS, sources, values(result, "standard_error"), strict=True):
        if len(seeds := theirs.loc[theirs["run"] == run, column]):
            assert abs(result[point] - seeds.mean()) <= np.ptp(seeds) + 3 * error, (point, result[point], list(seeds))


def test_turbot_from_our_own_fits_gives_the_published_points(reference):
    case = Case(reference, "turbot_2018", "rule")
    result = jp.eqsim(case.assessment, **case.options | {"years": 200}, curves=["ricker", "hockey-stick"])
    published = case.table("expected_published").set_index("run")
    expected = [*published.loc["msy", POINTS[:3]], published.loc["rule", "f05"], published["f50"].iloc[-1]]
    np.testing.assert_allclose(values(result), expected, atol=0.015)
