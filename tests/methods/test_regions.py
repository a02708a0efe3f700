"""Regions and areas in the commands, against the simulator that wrote the example and against real reports."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj.assessment.grid import Grid
from jaxproj.formats.sources import read_members
from jaxproj.methods.grid.limits import label
from jaxproj.methods.scenario_file import open_study
from scripts.examples import tuna_grid

GRID = jp.example_path("tuna-grid") / "grid"
RUN = GRID / "h0.80_slow_mlow"
FLEETS = {"longline": "1-2", "other": "3-6"}
REGIONS = ["region 1", "region 2", "region 3"]
YEARS = 12


@pytest.fixture(scope="module")
def truth():
    return tuna_grid.simulate(0.8, (0.13, 20), 0.17)


@pytest.fixture(scope="module")
def series(truth):
    """SB, SB_F=0 and catch by year and region, through the past and a future with 1.4 times the other fleet's F."""
    future = tuna_grid.project(truth, np.array([1, 1, 1.4, 1.4, 1.4, 1.4]), YEARS)
    sb, unfished = (
        tuna_grid.by_year(tuna_grid.adult_biomass(truth.biology, numbers[:-1])).mean(axis=1)
        for numbers in (truth.numbers, truth.unfished)
    )
    past = sb, unfished, tuna_grid.by_year(tuna_grid.by_region(truth.tonnes)).sum(axis=1)
    parts = zip(past, (future.sb, future.unfished_sb, future.catch), strict=True)
    return [pd.DataFrame(np.vstack(both), range(2001, 2025 + YEARS), REGIONS) for both in parts]


def sliding(sb, unfished, years):
    return sb.rolling(years).mean() / unfished.rolling(10).mean().shift(1)


@pytest.fixture(scope="module")
def status():
    limits = {"sb_sbf0: region 3": 0.25, "sb_sbf0_recent": 0.3, "sb_sbf0_latest: region 1": 0.4}
    options = {"fisheries": FLEETS, "effort": {"other": 1.4}, "recruitment": "curve", "deterministic": True}
    return jp.grid.status(RUN, years=YEARS, limits=limits, **options)


@pytest.mark.slow
def test_status_by_region(status, series):
    sb, unfished, catch = series
    ours = status.by_area.pivot(index="year", columns=["quantity", "area"], values="q50")
    for quantity, expected in (("ssb", sb), ("catch", catch), ("sb_sbf0", sb / unfished)):
        np.testing.assert_allclose(ours[quantity][REGIONS], expected, rtol=5e-4, err_msg=quantity)
    recent = sliding(sb, unfished, 4).loc[2024]
    np.testing.assert_allclose(status.members_by_area["sb_sbf0"], recent, rtol=2e-4)
    summary = status.summary().set_index("ratio")
    assert summary.loc["SB/SB_F=0 in region 2", "median"] == pytest.approx(recent["region 2"], rel=2e-4)


def test_limits_on_one_region_and_on_sliding_windows(status, series):
    sb, unfished, _ = series
    expected = {
        "sb_sbf0: region 3": (sb / unfished)["region 3"],
        "sb_sbf0_recent": sliding(sb.sum(axis=1), unfished.sum(axis=1), 4),
        "sb_sbf0_latest: region 1": sliding(sb, unfished, 1)["region 1"],
    }
    for limit in status.limits:
        np.testing.assert_allclose(status.by_year[limit.quantity], expected[limit.quantity], rtol=5e-4)
        breached = (
            (expected[limit.quantity] < float(limit.threshold)).where(expected[limit.quantity].notna()).astype(float)
        )
        np.testing.assert_array_equal(status.risk[label(limit)], breached)
    assert status.members["sb_sbf0_latest: region 1"][0] == pytest.approx(
        expected["sb_sbf0_latest: region 1"][2024], rel=2e-4
    )
    assert status.years_of("sb_sbf0_latest: region 1") == "SB 2024 over SB_F=0 2014-2023"
    with pytest.raises(jp.InputError, match="unknown area 'region 4'"):
        jp.grid.status(RUN, limits={"sb_sbf0: region 4": 0.2})


def test_the_report_shows_depletion_by_region(status, tmp_path):
    jp.write(status, tmp_path)
    assert {"by_area.csv", "members_by_area.csv", "depletion_by_area.png"} <= {path.name for path in tmp_path.iterdir()}


def test_the_reported_msy_is_that_of_pooled_f(status):
    pooled = jp.grid.status(RUN, regions="pool")
    columns = ["f_fmsy", "sb_msy", "sb0", "msy", "sb_sbf0"]
    pd.testing.assert_frame_equal(status.members[columns], pooled.members[columns], rtol=1e-9)
    np.testing.assert_allclose(status.by_year["f_fmsy"][:24], pooled.by_year["f_fmsy"], rtol=1e-9)
    assert pooled.by_area is None


@pytest.mark.slow
def test_a_projected_f_ratio_is_the_same_in_status_and_as_a_measure():
    """Status solves it on pooled arrays, and a projection on each year's plan."""
    options = {"fisheries": FLEETS, "catch": {"longline": 1.2}, "recruitment": "curve", "deterministic": True}
    status = jp.grid.status([RUN, GRID / "h0.80_fast_mlow"], years=3, **options)
    source = jp.read([RUN, GRID / "h0.80_fast_mlow"], fisheries=FLEETS)
    held = source.each(lambda member: member.held_catches()["longline"].amounts)
    rule = jp.harvest.SeasonalCatches({"longline": held}, units={"longline": "numbers"}, by=1.2)
    save, model = ["f_fmsy", "f_fspr40", "spr"], jp.recruitment.StockRecruit(source.curve)
    run = jp.project(source.stock(), rule, model, years=3, save=save, references=jp.risk.references(source, save))
    for name in save:
        np.testing.assert_allclose(status.by_year.query("year > 2024")[name], np.ravel(run[name]), rtol=1e-8)


def test_a_strategy_matrix_with_a_limit_on_one_region(truth):
    limits, efforts = {"sb_sbf0: region 3": 0.25}, [0.5, 1.4]
    options = {"fisheries": FLEETS, "effort": {"other": efforts}, "recruitment": "curve", "deterministic": True}
    result = jp.grid.strategy(RUN, years=YEARS, limits=limits, **options)
    for option, effort in enumerate(efforts, start=1):
        future = tuna_grid.project(truth, np.array([1, 1, *[effort] * 4]), YEARS)
        own = result.by_year[result.by_year["option"] == option]
        np.testing.assert_allclose(own[["ssb", "catch"]].T, np.sum([future.sb, future.catch], axis=2), rtol=5e-4)
        within = result.table().iloc[option - 1, -YEARS:].to_numpy(float)
        np.testing.assert_array_equal(within, (future.sb / future.unfished_sb)[:, 2] >= 0.25)
    assert set(result.matrix["within"]) == {0, 1}


def scenario(folder, text, source=RUN, keys='options.fisheries = { longline = "1-2", other = "3-6" }'):
    (folder / "a.toml").write_text(f'years = {YEARS}\n{text}\n[stock]\nsource = "{source.as_posix()}"\n{keys}')
    return jp.scenario.run(folder / "a.toml")


@pytest.mark.slow
def test_a_scenario_file_has_measures_and_thresholds_by_region(tmp_path, series):
    sb, unfished, catch = series
    result = scenario(
        tmp_path,
        """
        replicates = 1
        recruitment.fitted = { type = "curve", deviations = "none" }
        scenarios.more.harvest = [{ rule = "multiplier", by = 1.4, fleets = "counted in tonnes" }]
        thresholds.lowest = { quantity = "ssb: region 2", percentile = 0 }
        thresholds.window = { quantity = "sb_sbf0_recent: region 3", value = 0.2 }
        """,
    )
    both = pd.concat([result["history"], result["projections"]]).pivot(index="year", columns="quantity", values="q50")
    for kind, expected in (("ssb", sb), ("catch", catch), ("ssb_unfished", unfished), ("sb_sbf0", sb / unfished)):
        np.testing.assert_allclose(both[[f"{kind}: {region}" for region in REGIONS]], expected, rtol=5e-4)
    window = sliding(sb, unfished, 4)["region 3"]
    np.testing.assert_allclose(both.loc[2025:, "sb_sbf0_recent: region 3"], window.loc[2025:], rtol=5e-4)
    assert result["thresholds"]["value"][0] == pytest.approx(sb.loc[:2024, "region 2"].min(), rel=1e-4)


@pytest.mark.slow
def test_a_share_of_one_regions_unfished_ssb(tmp_path, truth):
    text = 'recruitment.r = { type = "mean" }\nscenarios.a.harvest = []\n'
    result = scenario(tmp_path, text + 'thresholds.low = { quantity = "ssb: region 1", unfished = 0.5 }')
    long_run = tuna_grid.project(truth, 0.0, 40).sb[-1]
    assert result["thresholds"]["value"][0] == pytest.approx(0.5 * long_run[0], rel=2e-3)


@pytest.mark.slow
def test_recent_catch_is_held_in_fish_and_each_year_draws_one_past_residual(truth, tmp_path):
    source = jp.read(RUN, fisheries=FLEETS)
    grid = Grid(read_members(source))
    save = {
        "fish": lambda year: (year.catch_at_age / year.stock.catch_weight)[:, 0].sum(axis=(1, 2)),
        "recruits_by": lambda year: year.record.arrivals,
        "ssb_by": lambda year: year.ssb_by_season,
    }
    text = 'recruitment.r = { type = "curve", deviations = "resampled" }'
    (tmp_path / "scenario.toml").write_text(f'years = 4\n{text}\nstock.source = "{RUN.as_posix()}"')
    rule, model = grid.recent_catches(["longline"], by=0.8), open_study(tmp_path).recruitment("r").model
    run = jp.project(grid.ensemble, rule, model, years=4, replicates=5, key=jax.random.key(0), save=save)
    fish = tuna_grid.by_year(truth.caught[tuna_grid.RECENT, :2].sum(axis=(1, 2))).mean(axis=0)
    np.testing.assert_allclose(run["fish"], np.broadcast_to(0.8 * fish, (1, 5, 4, 4)), rtol=3e-4)

    parents = np.reshape(run["ssb_by"], (5, -1))[:, 3:-1].reshape(5, 3, 4, 1)
    shares = tuna_grid.by_year(truth.numbers[:-1, :, 0]).sum(axis=0) / truth.numbers[:-1, :, 0].sum()
    drawn = run["recruits_by"][0, :, 1:] / (truth.alpha * parents / (truth.beta + parents) * shares)
    ssb = tuna_grid.spawners(truth.biology, truth.numbers)
    past = tuna_grid.by_year(truth.numbers[1:, :, 0]).sum(axis=(1, 2)) / (truth.alpha * ssb / (truth.beta + ssb))
    past = past[tuna_grid.FITTED]
    nearest = past[np.abs(drawn[:, :, 0, 0, None] - past).argmin(axis=-1)]
    np.testing.assert_allclose(drawn, np.broadcast_to(nearest[..., None, None], drawn.shape), rtol=5e-4)


def test_a_catch_that_cannot_be_held_in_its_own_unit_says_so(tmp_path):
    with pytest.warns(jp.InputWarning, match="'all' is held in tonnes"):
        Grid(read_members(RUN)).recent_catches(["all"])
    text = 'recruitment.r = { type = "mean" }\nscenarios.a.harvest = [{ rule = "recent_catch" }]'
    with pytest.raises(jp.InputError, match=r"line 3.*MULTIFAN-CL run with its regions kept"):
        scenario(tmp_path, text, jp.example_path("groundfish"), "")


@pytest.mark.slow
def test_stock_synthesis_areas_are_measures_too(reference, tmp_path):
    folder = reference / "ss3" / "iotc_swo"
    source = jp.read(folder)
    areas = source.base.named_areas
    assert areas == ("area 1", "area 2", "area 3", "area 4")
    for kind in ("ssb", "biomass", "catch"):
        np.testing.assert_allclose(source.history[[f"{kind}: {a}" for a in areas]].sum(axis=1), source.history[kind])
    text = 'replicates = 1\nrecruitment.r = { type = "curve", deviations = "none" }\nscenarios.a.harvest = []\n'
    text += 'thresholds.low = { quantity = "catch: area 2", value = 1 }'
    result = scenario(tmp_path, text, folder, "f_years = [2019, 2019]")
    first = result["projections"].query(f"year == {source.base.first_year}").set_index("quantity")["mean"]
    series = source._run.model.series  # the report's own first forecast year, whose F is F = 1
    np.testing.assert_allclose([first[f"ssb: {a}"] for a in areas], series.ssb_by_area[series.past], rtol=1e-4)
    np.testing.assert_allclose([first[f"catch: {a}"] for a in areas], series.catch_by_area[series.past], rtol=1e-4)
    assert all(0 < first[f"sb_sbf0: {area}"] < 1 for area in areas)
