"""The parts of the SPM job that the ADMB program's answers do not cover, on the shipped examples."""

import re

import numpy as np
import pytest

import jaxproj as jp
from jaxproj.methods.spm import simulate
from jaxproj.report.spm_files import spm_files
from tests.editing import content_table, copy_example, set_values


@pytest.fixture
def folder(tmp_path):
    return copy_example("groundfish", tmp_path)


def detail(folder, **options):
    result = jp.spm.run(folder, **{"mean_recruitment": "simulations" not in options, "detail": True} | options)
    return content_table(spm_files(result)["spm_detail.csv"]), result


def test_two_sex_recruits_have_the_fitted_mean_and_cv_in_every_scenario(folder):
    table, _ = detail(folder, simulations=1000)
    history, recruits = jp.read(folder).recruits, table["Rec"].to_numpy().reshape(7, -1)
    assert (recruits == recruits[0]).all()
    np.testing.assert_allclose(recruits.mean(), history.mean(), rtol=0.015)
    np.testing.assert_allclose(
        recruits.std() / recruits.mean(), np.sqrt(history.mean() * np.mean(1 / history) - 1), rtol=0.03
    )


def test_summaries_do_not_depend_on_the_chunks(folder, monkeypatch):
    table, whole = detail(folder, simulations=1000)
    monkeypatch.setattr(simulate, "CHUNK_BYTES", 6_000_000)
    chunked = jp.spm.run(folder, simulations=1000, detail=False).summary()
    np.testing.assert_allclose(chunked.iloc[:, 3:], whole.summary().iloc[:, 3:], rtol=1e-9, atol=1e-9)
    by_hand = table.groupby(["Alt", "Year"])["SSB"].agg(["mean", "median"])
    np.testing.assert_allclose(chunked.query("quantity == 'ssb'")[["mean", "q50"]], by_hand, rtol=1e-6)


def test_the_multipliers_apply_once_and_only_in_scenario_2(folder):
    set_values(folder / "spm.dat", ABC_multipliers=0.5)
    table, result = detail(folder)
    f = table.query("Year == 2028").set_index("Alt")["F"]
    np.testing.assert_allclose([f[1], f[2]], result.reference_points.f_abc[0] * np.array([1, 0.9 * 0.5]), rtol=1e-6)


def test_the_prey_cutoff_stops_the_abc_but_not_the_ofl(folder):
    set_values(folder / "groundfish.dat", **{"sea-lion": 1})
    (folder / "spm.dat").write_text(re.sub(r"\n2025 [\d.]+", "\n2025 230", (folder / "spm.dat").read_text()))
    row = detail(folder)[0].query("Alt == 1 and Year == 2026").iloc[0]
    assert row.SSB < 0.2 * row.B100
    assert row.ABC == 0 < row.OFL


def test_an_impossible_catch_is_reported(folder):
    (folder / "spm.dat").write_text(re.sub(r"\n2026 .*", "\n2026 350", (folder / "spm.dat").read_text()))
    with pytest.warns(jp.InputWarning, match="could not supply the catch set for 2026"):
        summary = jp.spm.run(folder, mean_recruitment=True).summary()
    assert summary.query("year == 2026 and quantity == 'f'").shortfall.tolist() == [1] * 5 + [0] * 2


def test_generation_time_is_the_mean_age_of_spawning(folder):
    stock = jp.read(folder).stock()
    output = np.pad(np.asarray(stock.maturity * stock.spawning_weight)[0], (0, 500), "edge") * np.exp(
        -0.15 * np.arange(530)
    )
    points = jp.spm.run(folder, mean_recruitment=True).reference_points
    np.testing.assert_allclose(points.generation_time, np.average(np.arange(1, 531), weights=output))


@pytest.mark.slow
def test_a_conditioned_curve_under_tier_1(folder):
    set_values(folder / "spm.dat", Tier=1, recruitment=2, conditioning=2)
    table, result = detail(folder)
    points, files = result.reference_points.iloc[0], spm_files(result)
    np.testing.assert_allclose([points.f_msy, points.b_msy], [points.f35, points.b35], rtol=1e-6)
    _, r0, alpha, beta, _, b0, _ = map(float, files["srec.out"].split("\n")[2].split())
    np.testing.assert_allclose(table.Rec, table.SSB / (alpha + beta * table.SSB), rtol=1e-5)
    rule = table.query("Alt == 6 and Year > 2025")
    np.testing.assert_allclose(rule.F, points.f35 * np.clip((rule.SSB / points.b_msy - 0.05) / 0.95, 0, 1), rtol=1e-5)
    profile = content_table(files["F_profile.out"], sep=" ")
    np.testing.assert_allclose(profile.loc[0, ["SSB", "Recruit"]].to_numpy(float), [b0, r0], rtol=1e-6)
    assert abs(profile.F[profile.Yield.idxmax()] - points.f35) <= 0.01


def test_a_tight_b0_prior_puts_b0_at_b100(folder):
    set_values(folder / "spm.dat", recruitment=2, CV_of=0.001)
    _, result = detail(folder)
    b0 = float(spm_files(result)["srec.out"].split("\n")[2].split()[5])
    np.testing.assert_allclose(b0, result.reference_points.b100, rtol=1e-3)


def test_generator_3_follows_the_given_ricker(folder):
    set_values(folder / "spm.dat", recruitment=3)
    (folder / "srecpar.dat").write_text("260 2.2 # B0, phi0\n1.4 0.5 0.6\n")
    table, _ = detail(folder)
    np.testing.assert_allclose(table.Rec, table.SSB / 2.2 * np.exp(1.4 * (1 - table.SSB / 260)), rtol=1e-6)


def test_generator_4_reads_a_row_for_each_simulation(folder):
    set_values(folder / "spm.dat", recruitment=4)
    given = np.random.default_rng(0).lognormal(4.7, 1, (200, 14))
    np.savetxt(folder / "envmat.dat", given)
    noise = np.log(detail(folder, simulations=200)[0].query("Alt == 1").Rec / given.ravel())
    np.testing.assert_allclose([noise.mean(), noise.std()], [0, 0.375], atol=0.025)
    with pytest.raises(jp.InputError, match="expected 300 simulations of 14 years, found 200"):
        jp.spm.run(folder, simulations=300)


@pytest.mark.slow
def test_oy_bounds_across_stocks(tmp_path):
    folder = copy_example("bsai", tmp_path)
    four = {
        "stock_files": "atka.dat atka.dat cod.dat others.dat",
        "ABC_multipliers": "1 1 1 1",
        "population": "1 1 1 1",
    }
    four |= {"scenario_4": "0.6 0.6 0.6 0.6", "each_stock": "1 1 1 1", "stocks": 4, "years_of": 0}
    set_values(folder / "spm.dat", **four, TAC=1, OY_minimum=400, OY_maximum=420)
    (folder / "spm.dat").write_text((folder / "spm.dat").read_text().partition("# year, then")[0])
    table, result = detail(folder, simulations=3)
    abc, catch, recruits = (table[name].to_numpy().reshape(7, -1, 4) for name in ("ABC", "Catch", "Rec"))
    assert (recruits[..., 0] != recruits[..., 1]).all()

    total = abc.sum(axis=-1, keepdims=True)
    assert total[1].max() > 420
    assert total[3].min() < 400
    np.testing.assert_allclose(catch[1], abc[1] * np.minimum(1, 420 / total[1]), rtol=1e-6)
    prey = abc[3] * [1, 1, 1, 0]
    np.testing.assert_allclose(
        catch[3], abc[3] + np.maximum(400 - total[3], 0) * prey / prey.sum(-1, keepdims=True), rtol=1e-6
    )
    np.testing.assert_allclose(catch[[0, 2, 4, 5]], abc[[0, 2, 4, 5]], rtol=1e-6)

    counted = result.catch_limits.groupby(["limit", "scenario"]).simulations.sum()
    assert counted["oy_max"].to_dict() == {2: (catch[1] < abc[1] * (1 - 1e-6)).sum()}
    assert counted["oy_min"].to_dict() == {4: (catch[3] > abc[3] * (1 + 1e-6)).sum()}
    assert "The OY minimum of 400 raised the catch of synthetic_atka, synthetic_cod in scenario(s) 4" in str(
        result.remarks
    )


def test_a_job_too_large_is_refused_before_it_starts(folder):
    with pytest.raises(jp.InputError, match=r"above the limit .*--no-detail"):
        jp.spm.run(folder, simulations=5_000_000)


@pytest.mark.parametrize("example", ["groundfish", "bsai"])
def test_common_shapes_and_the_table_of_spr_change_no_result(example):
    """Against the general engine on each stock as it was read, in the scenario that fishes at recent F."""
    result = jp.spm.run(jp.example_path(example), mean_recruitment=True)
    file, points, _, summary = result._stocks[0]
    f, first = summary.mean["f"][2], file.stock.first_year
    rule, model = jp.harvest.ConstantF(dict(enumerate(f, first))), jp.recruitment.Constant(file.recruits.mean())
    run = jp.project(file.stock, rule, model, years=len(f), save="spr")
    for name in ("ssb", "biomass", "catch", "spr"):
        np.testing.assert_allclose(summary.mean[name][2], run[name][0], rtol=1e-9, err_msg=name)
    np.testing.assert_allclose(points.f40.f, jp.f_spr(file.stock, 0.4), rtol=1e-9)
