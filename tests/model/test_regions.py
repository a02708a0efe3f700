"""Fish that move before they die, and recruits that follow the last season's SSB."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj.numerics.roots import Status
from tests.differences import assert_gradient

AGE = np.arange(1, 9)
CURVE = jp.recruitment.BevertonHolt(0.7, r0=1000, ssb0=2500)
SEASONS = np.array([0.1, 0.4, 0.3, 0.2])
HELD = jp.harvest.SeasonalCatches({"line": [9, 4, 0, 7], "net": [30, 10, 50, 20]}, units={"line": "numbers"})


def stock_in(regions, movement=None, shares=None):
    shares = np.ones(1) if shares is None else shares
    return jp.Stock(
        numbers=np.outer(shares, 300 * np.exp(-0.25 * AGE) * (AGE > 1)),
        natural_mortality=0.9,
        weight=AGE**1.5 / 5,
        maturity=AGE > 3,
        selectivity=np.array([0.3 * (AGE > 4), 0.5 * np.exp(-((AGE - 3) ** 2) / 6)])[None, :, None],
        fleets=["line", "net"],
        groups=[f"region {region + 1}" for region in range(regions)],
        season_length=[0.25] * 4,
        spawning_seasons=range(4),
        ageing="season",
        recruit_share=np.outer(SEASONS, shares),
        movement=movement,
        moves="before",
        includes_recruits=False,
        past_season_ssb=[900],
    )


def any_movement(regions):
    """By season, destination, origin and age."""
    return np.random.default_rng(0).dirichlet(np.ones(regions), (4, regions, len(AGE))).transpose(0, 3, 1, 2)


@pytest.mark.parametrize("regions", [2, 6])
@pytest.mark.parametrize("rule", [jp.harvest.ConstantF(1.3), HELD], ids=["effort", "catch"])
def test_identical_regions_with_any_movement_equal_one_region(regions, rule):
    several = stock_in(regions, any_movement(regions), np.random.default_rng(1).dirichlet(np.ones(regions)))
    model = jp.recruitment.StockRecruit(CURVE, sigma=0.4)
    options = {"years": 8, "replicates": 3, "key": jax.random.key(0)}
    ours, one = (jp.project(stock, rule, model, **options) for stock in (several, stock_in(1)))
    assert not one.status.any()
    for name in ("ssb", "biomass", "catch", "recruits", "f"):
        np.testing.assert_allclose(ours[name], one[name], rtol=1e-9, err_msg=name)


def test_identical_regions_have_the_reference_points_of_one():
    several = stock_in(3, any_movement(3), np.array([0.2, 0.5, 0.3]))
    assert float(jp.f_spr(several, 0.4)) == pytest.approx(float(jp.f_spr(stock_in(1), 0.4)), rel=1e-9)


def test_a_reference_point_is_found_when_a_year_is_fished_in_one_month():
    """Fish spawn only at their second age, so the SPR is exp(-F) for the year's F on the first."""
    in_january = np.outer(np.arange(12) == 0, [12, 0])
    arrays = {"numbers": [1, 1], "natural_mortality": 0.3, "weight": 1, "maturity": [0, 1], "selectivity": in_january}
    stock = jp.Stock(**arrays, season_length=[1 / 12] * 12, moves="before")
    assert float(jp.f_spr(stock, 0.01)) == pytest.approx(-np.log(0.01), rel=1e-9)


@pytest.mark.slow
def test_derivatives_with_respect_to_movement():
    stock = stock_in(3, any_movement(3), np.array([0.2, 0.5, 0.3]))
    stock = stock.replace(selectivity=stock.selectivity * np.array([0.3, 1, 2])[:, None])

    def result(movement):
        moving = stock.replace(movement=movement / movement.sum(axis=1, keepdims=True))
        run = jp.project(moving, HELD, jp.recruitment.StockRecruit(CURVE), years=5, save="ssb: region 2")
        return run["ssb: region 2"][0, -1] / 1000 + jp.f_spr(moving, 0.4)

    assert np.abs(assert_gradient(result, jnp.asarray(stock.movement))).min(axis=(1, 2, 3)).any()


def test_multifan_cls_own_projection_of_bigeye(reference):
    folder = reference / "mfcl" / "_regional" / "bet2026-projection"
    table = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    ages, catches, curve, start, moves = (table[name] for name in ("ages", "catches", "curve", "start", "movement"))
    fisheries, size = catches.groupby("fishery").first(), len(ages)
    names, region = list(map(str, fisheries.index)), np.eye(5)[fisheries["region"] - 1]
    shape = table["selectivity"].pivot(index="fishery", columns="age_class", values="selectivity").loc[fisheries.index]
    alpha, beta = curve["alpha"][0], curve["beta"][0]
    stock = jp.Stock(
        numbers=start["fished"].to_numpy().reshape(5, size),
        natural_mortality=4 * ages["m"].to_numpy(),
        weight=ages["kg"].to_numpy() / 1000,
        catch_weight=ages["catch_kg"].to_numpy() / 1000,
        maturity=ages["maturity"].to_numpy(),
        selectivity=0.01 * (region[:, :, None] * shape.to_numpy()[:, None])[None],
        fleets=names,
        groups=[f"region {r + 1}" for r in range(5)],
        season_length=[0.25] * 4,
        spawning_seasons=range(4),
        ageing="season",
        recruit_share=table["recruit_shares"]["fished"].to_numpy().reshape(4, 5),
        movement=moves["share"].to_numpy().reshape(4, 5, 5, 1),
        moves="before",
        includes_recruits=False,
        past_season_ssb=curve["last_sb_fished"].to_numpy(),
        first_year=2025,
    )
    rule = jp.harvest.SeasonalCatches(
        {str(fishery): own["catch"].to_numpy() for fishery, own in catches.groupby("fishery")},
        units={str(fishery): "numbers" for fishery in fisheries.index[fisheries["unit"] == "fish"]},
        z_max=curve["z_max"][0],
    )

    class Known(jp.recruitment.Recruitment):
        deviations: jax.Array

        def step(self, state, draw, ssb, year):
            return alpha * ssb / (beta + ssb) * jnp.exp(self.deviations[year - 2025]), state

    by_simulation = table["deviations"].pivot(index="simulation", columns="year", values="log_deviation").to_numpy()
    model = jp.by_member([Known(jnp.asarray(row)) for row in by_simulation])
    save = {"quarters": lambda outcome: outcome.ssb_by_season}
    run = jp.project(stock, rule, model, years=27, save=save)
    expected = pd.read_csv(folder / "expected_sb.csv.gz").query("year <= 2051")
    expected = expected.groupby(["simulation", "year", "quarter"])["sb"].sum()
    np.testing.assert_allclose(np.ravel(run["quarters"]), expected, rtol=3e-3)
    np.testing.assert_allclose(np.ravel(run.catch), table["expected_catch"].query("year <= 2051")["tonnes"], rtol=3e-3)
    assert set(np.ravel(run.status)) == {Status.CONVERGED, Status.AT_UPPER_BOUND}  # one region runs short
