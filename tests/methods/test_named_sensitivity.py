import re

import numpy as np
import pytest

import jaxproj as jp
from tests.editing import copy_example
from tests.study.test_scenario_points import CURVE, GROUNDFISH, Plain


def scaled_mortality(folder, factor):
    path = folder / "groundfish.dat"
    path.write_text(re.sub(r"(?<![\d.])0\.1[57](?![\d.])", lambda m: repr(float(m[0]) * factor), path.read_text()))
    return folder


@pytest.mark.slow
def test_next_years_abc_carries_m_through_f40_and_b40(tmp_path):
    """Against differences of the SPM job itself, run on edited files."""
    folders = [copy_example("groundfish", tmp_path / name) for name in ("base", "up", "down")]
    for folder in folders:
        (folder / "spm.dat").write_text(
            re.sub(r"\n2025 [\d.]+", "\n2025 90", (folder / "spm.dat").read_text())
        )  # onto the slope
    base, up, down = (
        jp.spm.run(scaled_mortality(folder, x)).advice.iloc[0]
        for folder, x in zip(folders, (1, 1 + 1e-6, 1 - 1e-6), strict=True)
    )
    result = jp.sensitivity.of(folders[0], "abc")
    assert base.ssb < 105
    np.testing.assert_allclose(result.value, base.max_abc, rtol=1e-9)
    np.testing.assert_allclose(
        result.by_parameter()["natural_mortality"], (up.max_abc - down.max_abc) / 2e-6 / base.max_abc, 1e-5
    )


@pytest.mark.slow
def test_f_msy_has_a_derivative_for_each_recruitment_estimate():
    source = jp.read(jp.example_path("groundfish"))
    result, pairs = jp.sensitivity.of(source, "fmsy", curve="ricker"), source.pairs()

    def f_msy(change):
        recruits = pairs.recruits.to_numpy() + change * (np.arange(len(pairs)) == 30)
        return jp.f_msy(
            source.stock(), jp.fitting.stock_recruit(pairs.ssb, recruits, curve="ricker", stock=source.stock()).curve
        )

    rows = result.table.query("parameter == 'recruits'")
    assert len(rows) == len(pairs)
    np.testing.assert_allclose(rows.derivative.iloc[30], (f_msy(0.05) - f_msy(-0.05)) / 0.1, rtol=1e-4)


def test_an_unknown_result_suggests_the_nearest():
    with pytest.raises(jp.InputError, match="did you mean 'fmsy'"):
        jp.sensitivity.of(jp.example_path("groundfish"), "fmys")


@pytest.mark.slow
def test_widows_f_msy_moves_with_m_at_a_fixed_steepness(reference):
    """Against differences in which the curve is made anew through each M's unfished stock."""
    assessment = jp.read(reference / "ss3" / "widow_2015")
    stock, curve = assessment.stock(), assessment.curve

    def f_msy(factor):
        changed = stock.replace(natural_mortality=factor * stock.natural_mortality)
        ssb0 = curve.ssb0 * jp.reference.equilibrium(changed, 0.0).ssb / jp.reference.equilibrium(stock, 0.0).ssb
        return jp.f_msy(changed, jp.recruitment.BevertonHolt(curve.steepness, r0=curve.r0, ssb0=ssb0))

    elasticity = jp.sensitivity.of(assessment, "fmsy").by_parameter()
    np.testing.assert_allclose(elasticity["natural_mortality"], np.log(f_msy(1.0001) / f_msy(0.9999)) / 2e-4, rtol=1e-5)
    assert elasticity["natural_mortality"] == pytest.approx(1.42, abs=0.005)
    np.testing.assert_allclose(elasticity[["spawning_weight", "BevertonHolt.r0"]], 0, atol=1e-8)
    assert "BevertonHolt.ssb0" not in elasticity


@pytest.mark.slow
@pytest.mark.parametrize("source", ["bluefin/Report.sso.gz", "tuna-grid/grid/h0.80_fast_mlow"])
def test_a_scenarios_curve_keeps_its_steepness_as_the_assessments_does(tmp_path, source):
    example, _, rest = source.partition("/")
    path = jp.example_path(example) / rest
    text = f"years = 2\nstock.source = '{path.as_posix()}'\nrecruitment.r.type = 'mean'\nscenarios.a = {{}}"
    (tmp_path / "scenario.toml").write_text(text)
    direct, of_file = (jp.sensitivity.of(x, "bmsy") for x in (path, tmp_path / "scenario.toml"))
    names = ["natural_mortality", "maturity", "BevertonHolt.steepness", "BevertonHolt.r0"]
    np.testing.assert_allclose(of_file.by_parameter()[names], direct.by_parameter()[names], rtol=1e-7)
    np.testing.assert_allclose(direct.by_parameter()[["maturity", "BevertonHolt.r0"]], 1, rtol=1e-7)
    assert direct.by_parameter()["natural_mortality"] < -0.5
    np.testing.assert_allclose([of_file.value, direct.value], jp.grid.status(path).members["sb_msy"][0], rtol=1e-7)
    table = jp.reference.table(path, ["Fmsy"], benchmark=False if example == "bluefin" else None)
    np.testing.assert_allclose(table.points["ssb"], direct.value, rtol=1e-7)


@pytest.mark.slow
def test_a_named_f_and_sb_msy_follow_the_curves_parameters(tmp_path):
    """At Fmsy the stock settles at SB_MSY, so R0 scales its SSB and leaves that ratio at 1."""
    text = f"years = 200\nreplicates = 1\nstock.source = '{GROUNDFISH.as_posix()}'\n{CURVE}\n"
    (tmp_path / "scenario.toml").write_text(text + "scenarios.a.harvest = [{ rule = 'f', f = 'Fmsy' }]")
    ratio = jp.sensitivity.of(tmp_path / "scenario.toml", "sb_sbmsy")
    inputs = ["natural_mortality", "BevertonHolt.steepness", "BevertonHolt.r0"]
    np.testing.assert_allclose([ratio.value - 1, *ratio.by_parameter()[inputs]], 0, atol=1e-5)


def test_the_year_of_a_scenarios_risk_ends_its_window(tmp_path):
    plain = Plain()
    stock, numbers = plain.stock, np.asarray(plain.stock.numbers)
    first_ssb = (numbers * np.exp(-(plain.m + plain.pattern.sum(axis=0)) * float(stock.spawn_time)))[0]
    first_ssb = float(first_ssb @ np.asarray(stock.maturity * stock.spawning_weight)[0])
    text = f"years = 3\nreplicates = 1\nstock.source = '{GROUNDFISH.as_posix()}'\nrecruitment.r.type = 'mean'\n"
    (tmp_path / "scenario.toml").write_text(text + f"scenarios.a = {{}}\nthresholds.low.value = {0.95 * first_ssb}")
    risks = [
        jp.sensitivity.of(tmp_path / "scenario.toml", "risk", year=year).probability.value for year in (2025, 2026)
    ]
    assert risks == [0, 1]


@pytest.mark.slow
def test_every_route_keeps_a_curves_steepness_and_r0_as_m_changes(tmp_path):
    """Against differences in NumPy, with the curve made anew through each M's unfished stock."""
    plain = Plain()
    base = plain.m

    def f_msy(factor):
        plain.m = base * factor
        return plain.msy(lambda f: f * plain.pattern, plain.m)[0]

    expected = np.log(f_msy(1.001) / f_msy(1 / 1.001)) / (2 * np.log(1.001))
    curve = jp.recruitment.BevertonHolt(0.8, r0=plain.r0, ssb0=plain.r0 * plain.ssb(0 * plain.pattern, base))
    found = [jp.sensitivity.derivatives(jp.f_msy, stock=plain.stock, recruits=curve)]
    for size in ("r0 = 30", "ssb0 = 200", f"r0 = {float(curve.r0)}, ssb0 = {float(curve.ssb0)}"):
        entry = CURVE.replace("steepness", f"{size}, steepness")
        text = f"years = 2\nstock.source = '{GROUNDFISH.as_posix()}'\n{entry}\nscenarios.a = {{}}"
        (tmp_path / "scenario.toml").write_text(text)
        found.append(jp.sensitivity.of(tmp_path / "scenario.toml", "fmsy"))
        assert "SB0 and MSY are those of its own curve." in found[-1].assumptions
    for result in found:
        elasticities = result.by_parameter()
        np.testing.assert_allclose(elasticities["natural_mortality"], expected, rtol=1e-4)
        assert not any("ssb0" in name for name in elasticities.index)
