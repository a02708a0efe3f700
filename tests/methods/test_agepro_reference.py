"""AGEPRO 4.25's own answers to 39 input files."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj.methods.agepro import summary

pytestmark = [pytest.mark.optimised, pytest.mark.filterwarnings("ignore::jaxproj.errors.InputWarning")]

EXACT = ["discards_det", "from_files", "haddock_det", "marlin_det", "redfish_det", "uku_det"]
RECRUITMENT = ["rec01_one_state", *(f"rec{model:02}" for model in range(1, 22) if model != 9)]
INFEASIBLE = ["uku", "marlin_catch", "marlin_2025", "marlin_model2"]
"""AGEPRO counts the few trajectories that cannot supply a quota as zero."""
OTHERS = ["bounds", "discards", "marlin_f", "redfish", "yellowtail", "yellowtail_long", "haddock_pstar"]
POOLED = ["bounds", "discards", "discards_det"]
"""They have two fleets that discard, whose shares AGEPRO pools."""
KEYS = ["year", "quantity", "statistic"]
ERRORS = 4.5  # standard errors. Some 10,000 figures are compared, many of them correlated


def compared(reference, case, **options):
    """The result, and AGEPRO's figures beside ours."""
    result = jp.agepro.run(reference / "agepro" / case, discards="pooled" if case in POOLED else "own", **options)
    expected = pd.read_csv(reference / "agepro" / case / "expected.csv", dtype={"year": "Int64"})
    table = expected.merge(result.summary, "left", KEYS, suffixes=("", "_ours"), validate="one_to_one")
    assert table["value_ours"].notna().all()
    return result, table


def test_every_case_is_listed(reference):
    cases = {folder.name for folder in (reference / "agepro").iterdir() if folder.is_dir()}
    assert cases == {*EXACT, *RECRUITMENT, *INFEASIBLE, *OTHERS, "haddock_rebuild"}


@pytest.mark.parametrize("case", [*EXACT[:2], *(pytest.param(case, marks=pytest.mark.slow) for case in EXACT[2:])])
def test_a_case_with_nothing_random_agrees_to_five_digits(reference, case):
    _, table = compared(reference, case)
    means = table[table["statistic"] == "mean"].set_index(KEYS[:2])["value"]
    is_spread = table["statistic"] == "sd"  # AGEPRO meets a quota only to 1e-6, which gives it a spread
    floor = np.where(is_spread, 1e-6 * means.reindex(pd.MultiIndex.from_frame(table[KEYS[:2]])), 0)
    assert table[abs(table["value_ours"] - table["value"]) > 1e-5 * table["value"] + floor].empty


def standard_errors(table, paths, theirs, allowance, is_rounded):
    """How far each figure is from AGEPRO's, in standard errors of the difference between two runs."""
    scale, first = np.sqrt(1 / theirs + 1 / len(paths["ssb"])), table["year"].min()
    for year, quantity, statistic, expected, ours in table.itertuples(index=False):
        values = paths[quantity][:, 0 if pd.isna(year) else year - first]
        rounding = 2e-6 * values.mean() + is_rounded * (5e-5 if quantity == "f" else 0.05)
        gap = max(abs(ours - expected) - rounding * (not statistic.startswith("prob")), 0)
        if statistic == "mean":
            gap, spread = max(gap - allowance * expected, 0), values.std()
        elif statistic == "sd":
            if allowance and quantity in ("catch", "landings", "f"):
                continue
            spread = ((values - values.mean()) ** 2).std() / max(2 * ours, 1e-300)
        elif statistic.startswith("prob"):
            spread = np.sqrt((ours + expected) / 2 * (1 - (ours + expected) / 2))
        elif re.fullmatch(r"p\d\d", statistic):  # the share of our trajectories below AGEPRO's percentile
            p = int(statistic[1:]) / 100
            below, up_to = np.mean(values < expected - rounding), np.mean(values <= expected + rounding)
            gap, spread = max(below - p - allowance, p - up_to - allowance, 0), np.sqrt(p * (1 - p))
        else:
            continue
        yield year, quantity, statistic, expected, ours, gap and gap / max(spread * scale, 1e-300)


@pytest.fixture
def against(reference, monkeypatch):
    """A case's result, its figures, and their distances in standard errors. The largest are run at a fifth the size."""
    seen, table_of = {}, summary.projections_table
    monkeypatch.setattr(summary, "projections_table", lambda paths, *x: seen.update(paths) or table_of(paths, *x))

    def run(case):
        source = (reference / "agepro" / case / "SOURCE.txt").read_text()
        simulations, theirs = map(int, re.search(r"x (\d+) simulations = (\d+)", source).groups())
        result, table = compared(reference, case, simulations=simulations // (5 if theirs > 50_000 else 1))
        rows = standard_errors(table, seen, theirs, 0.002 * (case in INFEASIBLE), "printed to 0.1 t" in source)
        return result, table, pd.DataFrame(rows, columns=[*KEYS, "expected", "ours", "errors"])

    return run


@pytest.mark.slow
@pytest.mark.parametrize("case", [*RECRUITMENT, *INFEASIBLE, *OTHERS[:-1]])
def test_a_random_case_agrees_within_monte_carlo_error(against, case):
    distances = against(case)[2]
    assert distances[distances["errors"] > ERRORS].empty


@pytest.mark.slow
def test_haddocks_p_star_catches(against):
    result, table, distances = against("haddock_pstar")
    catches = table[table["statistic"].str.startswith("pstar")]
    assert len(catches) == 5
    np.testing.assert_allclose(catches["value_ours"], catches["value"], rtol=0.01)
    # The catch of 2018 is the last of those, and has no spread of its own to be judged by.
    is_answer = (distances["year"] == 2018) & distances["quantity"].isin(["catch", "landings"])
    assert distances[~is_answer & (distances["errors"] > ERRORS)].empty
    assert result.harvest["fleet 1"][4] == result.answers["value"].iloc[-1]


@pytest.mark.slow
def test_haddocks_rebuilding_f(against):
    result, table, distances = against("haddock_rebuild")
    ((_, _, _, f, error),) = result.answers.itertuples(index=False)
    # A separate program's answers have a spread of 0.0011 over seeds, at a fifth of the trajectories.
    assert error == pytest.approx(0.0011 / np.sqrt(5), rel=0.35)
    assert abs(f - table.loc[table["statistic"] == "rebuild", "value"].item()) < 3 * np.sqrt(2) * error  # both have it
    # Catch and F follow the answer, and so carry its error.
    assert distances[distances["quantity"].isin(["ssb", "biomass", "recruits"]) & (distances["errors"] > ERRORS)].empty
