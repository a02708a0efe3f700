"""A scenario file's biology, against the same stock with its arrays replaced."""

import jax
import numpy as np
import pytest

import jaxproj as jp

SOURCE = jp.example_path("groundfish")
TOP = f"""
years = 4
stock.source = '{SOURCE.as_posix()}'
recruitment.r = {{ type = "constant", value = 110 }}
biology.rising = [{{ type = "scale", array = "natural_mortality", values = {{ 2025 = 1, 2027 = 1.5 }}, ramp = true }}]
"""
FACTORS = [1, 1.25, 1.5, 1.5]
STOCK = jp.read(SOURCE).stock()


def with_m(factor):
    return STOCK.replace(natural_mortality=factor * STOCK.natural_mortality)


def run(folder, text, top=TOP):
    (folder / "scenario.toml").write_text(top + text)
    return jp.scenario.run(folder)


def means(result, quantity, scenario="a"):
    return result["projections"].query("quantity == @quantity and scenario == @scenario")["mean"].to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chosen", "factors", "said"),
    [
        ('"assessment"', [1] * 4, "the assessment's biology"),
        ("2026", [1.25] * 4, "expected biology of 2026"),
        ('"last"', [1.5] * 4, "expected biology of 2028"),
        ('"each"', FACTORS, "each year's own"),
    ],
)
def test_every_reference_point_uses_the_biology_that_is_chosen(tmp_path, chosen, factors, said):
    result = run(
        tmp_path,
        f"""references.biology = {chosen}
        reference_points.points = ["F40%"]
        thresholds.low = {{ quantity = "sb_sb0", value = 0.3 }}
        thresholds.high = {{ quantity = "f_fspr40", above = true, value = 1.1 }}
        scenarios.a = {{ biology = "rising", harvest = [{{ rule = "f", f = "F40%" }}] }}""",
    )
    f40 = [jp.f_spr(with_m(factor), 0.4) for factor in factors]
    sb0 = [jp.reference.equilibrium(with_m(factor), 0.0, 110).ssb for factor in factors]
    np.testing.assert_allclose(means(result, "f"), f40, rtol=1e-8)
    np.testing.assert_allclose(means(result, "f_fspr40"), 1, rtol=1e-8)
    np.testing.assert_allclose(means(result, "ssb") / means(result, "sb_sb0"), sb0, rtol=1e-10)
    np.testing.assert_allclose(result["reference_points"]["f"], f40[-1], rtol=1e-8)
    spr = [jp.reference.equilibrium(with_m(factor), f).spr for factor, f in zip(FACTORS, f40, strict=True)]
    np.testing.assert_allclose(means(result, "spr"), spr, rtol=1e-8)
    assert any(said in line for line in result.assumptions)


@pytest.mark.slow
def test_a_named_f_is_solved_on_each_years_selectivity(tmp_path):
    result = run(
        tmp_path,
        """biology.young = [{ type = "scale", array = "selectivity", ages = [1, 5], values = { 2027 = 3 } }]
        scenarios.b.biology = "rising"
        scenarios.a = { biology = "young", harvest = [{ rule = "f", f = "F40%" }] }""",
    )
    np.testing.assert_allclose(means(result, "spr"), 0.4, rtol=1e-8)
    assert means(result, "f")[2] < 0.95 * means(result, "f")[1]


@pytest.mark.slow
def test_analyses_follow_each_scenarios_biology(tmp_path):
    result = run(
        tmp_path,
        """replicates = 50
        biology.noisy = [{ type = "noise", array = "all_weights", cv = 0.1 }]
        thresholds.low = { value = 70 }
        scenarios = { a.biology = ["rising", "noisy"], b.biology = "noisy" }
        f_ssb.probabilities = [0.5]
        sensitivity = { of = "ssb", scenario = "a" }""",
    )
    noise = jp.biology.Noise("all_weights", cv=0.1)
    rising = jp.biology.Path(
        "natural_mortality", {2025 + i: with_m(x).natural_mortality for i, x in enumerate(FACTORS)}
    )
    options = {"probability": 0.5, "years": 4, "replicates": 50, "key": jax.random.key(0)}
    expected = [
        jp.risk.f_ssb(
            jp.biology.vary(STOCK, *changes), jp.recruitment.Constant(110), jp.risk.Below(70), **options
        ).value
        for changes in ([rising, noise], [noise])
    ]
    np.testing.assert_allclose(result["f_ssb"]["f"], expected, rtol=1e-5)
    found = result.parts["sensitivity"]
    elasticity = found.by_parameter()
    assert found.value == pytest.approx(means(result, "ssb")[-1], rel=1e-10)
    on_path = elasticity["Scale.values[2025]"] + elasticity["Scale.values[2027]"]
    assert on_path == pytest.approx(elasticity["natural_mortality"], rel=1e-8)  # both scale M in every year


@pytest.mark.slow
def test_bootstraps_and_their_point_estimate_take_the_changes(tmp_path):
    folder = jp.example_path("bluefin").as_posix()
    top = f"years = 2\nstock = {{ source = '{folder}/Report.sso.gz', bootstraps = '{folder}/bootstraps' }}\n"
    result = run(
        tmp_path,
        """replicates = 1
        recruitment.r.type = "mean"
        biology.heavy = [{ type = "scale", array = "all_weights", values = 2 }]
        scenarios = { a.biology = "heavy", b = {} }
        thresholds.low = { quantity = "sb_sb0", value = 0.3 }
        references.biology = "each"
        reference_points.points = ["F40%"]""",
        top,
    )
    np.testing.assert_allclose(means(result, "catch"), 2 * means(result, "catch", "b"), rtol=1e-12)
    assert np.divide(*result["reference_points"]["catch"]) == pytest.approx(2, rel=1e-8)
    assert (means(result, "sb_sb0") != means(result, "sb_sb0", "b")).all()
