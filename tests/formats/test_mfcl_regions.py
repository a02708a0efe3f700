"""MULTIFAN-CL's regions, against real runs and the simulator that wrote the example."""

import contextlib
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxproj as jp
from jaxproj.formats.sources import read_members
from jaxproj.methods.check import check
from scripts.examples import tuna_grid
from tests.formats.test_mfcl import GRID, GROUPS, PAR, REP, TEXTS, changed, damaged, member, with_flags

RUN = GRID / "h0.80_slow_mlow"
GROWTHS = [("CondAge", "0.65_Mix1"), ("CondAge", "0.8_Mix2"), ("Modal", "0.65_Mix2"), ("Otolith", "0.8_Mix1")]
REAL = ["swo2021", "yft2023", *(f"alb2024/{number:03}" for number in range(1, 13))]
REAL += [f"yft2020-grid/{growth}Growth_Size60_H{rest}" for growth, rest in GROWTHS]


@pytest.fixture(scope="module")
def truth():
    return tuna_grid.simulate(0.8, (0.13, 20), 0.17)


@pytest.fixture(scope="module")
def run():
    return jp.read(RUN, fisheries="each")


@pytest.fixture(scope="module")
def real(reference, tmp_path_factory):
    """The real runs, each with its `.frq` and its expected files beside it."""
    folder = tmp_path_factory.mktemp("mfcl")
    for name in {name.partition("/")[0] for name in REAL}:
        for source in (reference / "mfcl" / name, reference / "mfcl" / "_regional" / name):
            for file in (path for path in source.rglob("*") if path.is_file()):
                (copy := folder / name / file.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)
    return folder


def test_a_run_keeps_its_regions_movement_and_fisheries(run, truth):
    stock = run.stock()
    assert stock.groups == ("region 1", "region 2", "region 3")
    np.testing.assert_allclose(stock.numbers, truth.numbers[-1], rtol=3e-4)
    np.testing.assert_allclose(np.moveaxis(stock.movement, -1, 1), tuna_grid.movement(20), atol=1e-9)
    np.testing.assert_allclose(stock.catch_weight[0, 0, 0], truth.sizes.catch_weight / 1000, rtol=1e-4)
    recent = tuna_grid.by_year(truth.f[tuna_grid.RECENT]).mean(axis=0)
    np.testing.assert_allclose(stock.pattern.sum(axis=2) / 4, recent, atol=2e-4 * recent.max())
    assert np.asarray(stock.pattern).sum(axis=(0, 3)).argmax(axis=1).tolist() == tuna_grid.REGION.tolist()
    np.testing.assert_allclose(run.unfished_numbers(), truth.unfished[-1], rtol=3e-4)
    assert run.fleet_groups["counted in fish"] == ("1", "2")
    assert run.fleet_groups["region 2"] == ("3", "6")


def test_the_base_catch_is_by_quarter_and_in_each_fleets_own_unit(truth):
    held = jp.read(RUN, fisheries={"longline": "1-2", "rest": "3-6"}).held_catches()
    fish, tonnes = (tuna_grid.by_year(x[tuna_grid.RECENT]).mean(axis=0) for x in (truth.caught.sum(2), truth.tonnes))
    assert [(own.unit, own.is_own_unit) for own in held.values()] == [("numbers", True), ("weight", True)]
    np.testing.assert_allclose(held["longline"].amounts, fish[:, :2].sum(axis=1), rtol=3e-4)
    np.testing.assert_allclose(held["rest"].amounts, tonnes[:, 2:].sum(axis=1), rtol=3e-4)
    (mixed,) = jp.read(RUN, fisheries={"all": "1-6"}).held_catches().values()
    assert (mixed.unit, mixed.is_own_unit) == ("weight", False)
    np.testing.assert_allclose(mixed.amounts, tonnes.sum(axis=1), rtol=3e-4)


def test_pairs_and_residuals_are_those_of_the_fit(run, truth):
    assert run.curve_years == (2003, 2023)
    pairs = run.pairs(run.curve_years)
    spawned = tuna_grid.by_year(truth.numbers[1:, :, 0]).sum(axis=(1, 2))[tuna_grid.FITTED]
    np.testing.assert_allclose(pairs["recruits"], spawned, rtol=1e-4)
    ssb = tuna_grid.spawners(truth.biology, truth.numbers)[tuna_grid.FITTED]
    expected = np.log(spawned / (truth.alpha * ssb / (truth.beta + ssb))) - tuna_grid.SIGMA**2 / 2
    np.testing.assert_allclose(run.residuals(), expected, atol=3e-4)


def test_recruit_shares_can_be_those_of_some_years(truth):
    stock = jp.read(RUN, share_years=(2014, 2023)).stock()
    recruits = tuna_grid.by_year(truth.numbers[:-1, :, 0])[13:23].sum(axis=0)
    np.testing.assert_allclose(stock.recruit_share, recruits / recruits.sum(), rtol=1e-4)
    with pytest.raises(jp.InputError, match="share_years: 1990-2023 is not within"):
        jp.read(RUN, share_years=(1990, 2023))
    with pytest.warns(jp.InputWarning, match="share_years.*regions are pooled"):
        jp.read(RUN, regions="pool", share_years=(2014, 2023))


def test_regions_are_kept_unless_they_are_pooled(run):
    pooled = jp.read(RUN, fisheries="each", regions="pool")
    assert (run.stock().numbers.shape, pooled.stock().numbers.shape) == ((3, 20), (1, 20))
    assert run.with_regions("keep") is run
    np.testing.assert_array_equal(run.stock(regions="pool").pattern, pooled.stock().pattern)
    assert run.with_regions("pool").mean_catch() == pooled.mean_catch()
    both = jp.read([RUN, GRID / "h0.80_fast_mlow"])
    assert [len(both.stock(regions=choice).value.groups) for choice in (None, "pool")] == [3, 1]
    assert len(read_members(pooled).members[0].base.groups) == 1
    with pytest.raises(jp.InputError, match="has had its regions pooled; read it again"):
        pooled.stock(regions="keep")
    with pytest.raises(jp.InputError, match="did you mean 'pool'"):
        run.stock(regions="pooled")
    with pytest.warns(jp.InputWarning, match="only MULTIFAN-CL's regions"):
        jp.read(jp.example_path("groundfish"), regions="pool")


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (changed(PAR, "movement map\n 1 2 3 4", "movement map\n 1 1 3 4"), "shares its movement rates among periods"),
        (changed(PAR, "movement map\n 1 2 3 4", "movement map\n 1 2"), "moves its fish 2 times a year"),
        (with_flags({357: 1}, "The parest_flags"), "each period takes the next one's movement"),
    ],
)
def test_movement_that_means_something_else_is_refused(tmp_path, texts, message):
    with pytest.raises(jp.InputError, match=f'run 7.*{message}.*regions = "pool"'):
        jp.read(member(tmp_path, texts))
    assert jp.read(member(tmp_path, texts), regions="pool").stock().groups == ("all",)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (changed(PAR, "Movement period 1  age class 1\n", "Other\n"), "lacks 'Movement period 1.*regions are pooled"),
        (with_flags({190: 40}), "recruit shares from some years only"),
        (
            TEXTS
            | {
                PAR: TEXTS[PAR]
                .replace("period 1  a", "period 9  a")
                .replace("period 2  a", "period 1  a")
                .replace("period 9  a", "period 2  a")
            },
            "does not follow from its movement rates",
        ),
    ],
)
def test_a_run_that_cannot_be_followed_exactly_says_so(tmp_path, texts, message):
    with pytest.warns(jp.InputWarning, match=message):
        jp.read(member(tmp_path, texts))


@given(data=st.data())
def test_a_damaged_file_gives_a_result_or_our_error(tmp_path_factory, data):
    folder = member(tmp_path_factory.mktemp("damaged"), damaged(data, [REP, PAR]))
    with contextlib.suppress(jp.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", jp.InputWarning)
        run = jp.read(folder, fisheries=GROUPS)
        assert np.isfinite(run.stock().pattern).all()
        assert np.isfinite([own.amounts for own in run.held_catches().values()]).all()


def slow_but(*quick):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in REAL]


@pytest.mark.parametrize("name", slow_but("swo2021", "yft2023"))
def test_real_runs_replay_region_by_region(real, name):
    result = check(real / name)
    differences = result.differences.set_index("quantity")["largest_difference"]
    assert result.passed
    assert differences[["numbers", "ssb_by_region"]].max() < 1e-3
    assert differences["dead_catch"] < 3e-3


def test_the_last_years_catch_by_season_and_fleet(run, truth):
    np.testing.assert_allclose(
        run.last_year_catch("numbers"), truth.caught[-4:], rtol=2e-3, atol=1e-4 * truth.caught.max()
    )
    np.testing.assert_allclose(run.last_year_catch("weight").sum(axis=2), truth.tonnes[-4:], rtol=1e-3)


def test_sb_f0_of_a_catch_conditioned_run_that_was_fished_before_its_first_year(reference):
    run = jp.read(reference / "mfcl_marlin")
    assert run.replay().differences["ssb_unfished"] < 3e-4
    ours = run.kept.ssb_of(run.kept.unfished(run._unfished_run))[:, 0]
    np.testing.assert_allclose(ours, run.run.unfished_ssb, rtol=3e-3)
    assert ours[-4:].mean() == pytest.approx(10_795.75, rel=3e-4)


def test_an_annual_run_without_its_frq_gives_the_error(reference):
    with pytest.warns(jp.InputWarning, match=r"no \.frq.*up to 0\.[0-3]\d% off.*region's up to 0\.[45]\d%"):
        result = check(reference / "mfcl" / "swo2021")
    assert result.differences["tolerance"].isna().all()


SCENARIOS = """
years = 30
replicates = 1
stock = { source = ".", options = { fisheries = "each" } }
recruitment.fitted = { type = "curve", deviations = "none" }
[scenarios]
unfished.harvest = [{ rule = "f", f = 0 }]
"effort_1.0".harvest = [{ rule = "f", f = 1 }]
"effort_1.5".harvest = [{ rule = "f", f = 1.5 }]
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", slow_but("swo2021"))
def test_real_runs_project_as_spc_does(real, name):
    expected = pd.read_csv(real / name / "projection.csv")
    mixed = 'mixed.harvest = [{ rule = "recent_catch", fleets = "counted in fish" }]'
    (path := real / name / "scenario.toml").write_text(SCENARIOS + mixed * ("mixed" in set(expected["scenario"])))
    ours = jp.scenario.run(path)["projections"].set_index(["scenario", "quantity", "year"])["mean"]
    for row in expected.itertuples():
        ssb = "ssb_unfished" if row.scenario == "unfished" else "ssb"  # the stock that was never fished
        assert ours[row.scenario, f"{ssb}: region {row.region}", row.year] == pytest.approx(row.sb, rel=3e-3)
        assert ours[row.scenario, f"catch: region {row.region}", row.year] == pytest.approx(row.catch, rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["swo2021", "alb2024/001", "yft2023"])
def test_real_fisheries_have_their_units_and_base_catches(real, name):
    run, expected = (
        jp.read(real / name, fisheries="each"),
        pd.read_csv(real / name / "base_fisheries.csv"),
    )
    held, stock = run.held_catches(), run.stock()
    for row in expected[expected["f_max"] > 1e-4].itertuples():
        own, cell = held[str(row.fishery)], (row.step - 1, row.fishery - 1, row.region - 1)
        assert (own.unit, own.amounts[row.step - 1]) == (
            "numbers" if row.unit == "fish" else "weight",
            pytest.approx(row.catch),
        )
        assert stock.pattern[cell].max() / len(stock.seasons) == pytest.approx(row.f_max, rel=3e-3)
