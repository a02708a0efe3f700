"""The real ssfuture's answers for Pacific bluefin tuna, from the arrays that it projected."""

import numpy as np
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj import harvest as h

RECRUITS, YEARS = 13_304.6, 20
CAPS = {3: 1500, 5: 1500, 21: 2500}  # by fleet, counted from 1


def bluefin(folder, average="arithmetic"):
    biology, weight, f = (
        pd.read_csv(folder / f"arrays_{x}.csv.gz", index_col="age") for x in ("biology", "catch_weight", f"f_{average}")
    )
    return jp.Stock(
        **{name: biology[name].to_numpy() for name in biology},
        selectivity=4 * f.to_numpy().T,
        catch_weight=weight.to_numpy().T,
        fleets=list(f),
        season_length=[0.25] * 4,
        recruit_share=[1, 0, 0, 0],
        spawning_seasons=[3],
        ageing="season",
        first_year=2023,
    )


def caps(stock, *fleets, **options):
    return h.CatchLimits(*(h.Catch(CAPS[k], fleets=stock.fleets[k - 1]) for k in fleets), **options)


def compare(folder, case, stock, rule, recruitment, rtol):
    run = jp.project(stock, rule, recruitment, years=YEARS, save="catch_by_season_and_fleet")
    by_season, expected = np.asarray(run["catch_by_season_and_fleet"][0]), pd.read_csv(folder / f"expected_{case}.csv")
    np.testing.assert_allclose([run.ssb[0], run.catch[0]], expected[["ssb", "catch"]].T, rtol=rtol[0])
    np.testing.assert_allclose(by_season.sum(axis=1), expected[list(stock.fleets)], rtol=rtol[1])
    assert not run.status.any()
    return by_season


@pytest.mark.parametrize(
    ("case", "f", "average"),
    [("a_current_f", 1, "arithmetic"), ("b_multiplier", 0.8, "arithmetic"), ("e_geometric", 1, "geometric")],
)
def test_constant_f(reference, case, f, average):
    folder = reference / "ssfuture"
    compare(folder, case, bluefin(folder, average), h.Multiplier(f), jp.recruitment.Constant(RECRUITS), (1e-7, 1e-7))


def test_a_curve(reference):
    stock = bluefin(folder := reference / "ssfuture")
    stock = stock.replace(numbers=stock.numbers.at[0, 0].set(11_432.08), past_ssb=[0])
    curve = jp.recruitment.BevertonHolt(0.8, r0=np.exp(9.5321), ssb0=647_318)  # the report's SR_LN(R0) and SSB_Virgin
    compare(folder, "f_curve", stock, h.ConstantF(1), jp.recruitment.StockRecruit(curve), (1e-7, 1e-7))


# For the totals, and for one fleet. ssfuture's own search misses a cap by 7e-4, to one digit.
SEARCH_ERROR = (7e-4, 7e-4 * 1.05)


def test_a_catch_in_each_season(reference):
    folder, amounts = reference / "ssfuture", [5000, 3000, 3000, 9000]
    rule = h.FixedCatches(*(h.Catch(amount, season=season) for season, amount in enumerate(amounts)))
    catch = compare(folder, "d_constant_catch", bluefin(folder), rule, jp.recruitment.Constant(RECRUITS), SEARCH_ERROR)
    np.testing.assert_allclose(catch.sum(axis=2), [amounts] * YEARS, rtol=1e-9)


def test_caps(reference):
    stock = bluefin(folder := reference / "ssfuture")
    catch = compare(folder, "c_caps", stock, caps(stock, *CAPS), jp.recruitment.Constant(RECRUITS), SEARCH_ERROR)
    np.testing.assert_allclose(catch.sum(axis=1)[:, [2, 4, 20]], [list(CAPS.values())] * YEARS, rtol=1e-9)


@pytest.mark.parametrize("order", [1, -1])
def test_caps_with_two_resets(reference, order):
    stock = bluefin(folder := reference / "ssfuture")
    rule = h.Chain(*[caps(stock, 3, 5), caps(stock, 21, reset_season=2, caught=[0])][::order])
    catch = compare(folder, "c_caps_two_resets", stock, rule, jp.recruitment.Constant(RECRUITS), SEARCH_ERROR)
    np.testing.assert_allclose(catch.sum(axis=1)[:, [2, 4]], 1500, rtol=1e-9)
    np.testing.assert_allclose(catch[:-1, 2:, 20].sum(axis=1) + catch[1:, :2, 20].sum(axis=1), 2500, rtol=1e-9)
