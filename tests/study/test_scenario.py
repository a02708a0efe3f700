import re
import warnings

import jax
import numpy as np
import pytest
from hypothesis import given

import jaxproj as jp
from jaxproj.methods.reference_points import points_table
from jaxproj.methods.scenario_file import open_study
from jaxproj.study.document import read_scenario_file
from jaxproj.study.rules import scenario
from tests.editing import mutations

GROUNDFISH, BLUEFIN = (
    jp.example_path("groundfish").as_posix(),
    (jp.example_path("bluefin") / "Report.sso.gz").as_posix(),
)
BASIC = f"""years = 8
replicates = 50

[stock]
source = '{GROUNDFISH}'

[recruitment]
usual = {{ type = "inverse_gaussian" }}

[thresholds]
b40 = {{ unfished = 0.4, years = [2027, 2032] }}

[scenarios.rule]
harvest = [
  {{ rule = "sloped", f = "F40%", trigger = "b40" }},
  {{ rule = "catch", amount = {{ 2025 = 30, 2026 = 35 }}, until = 2026 }},
  {{ rule = "cap", amount = 32, from = 2029 }},
]
"""


def written(folder, text):
    (folder / "scenario.toml").write_text(text)
    return folder / "scenario.toml"


def by_hand(stock):
    history = jp.read(GROUNDFISH).recruits
    b40 = 0.4 * jp.reference.equilibrium(stock, 0, history.mean()).ssb
    h = jp.harvest
    sloped = h.Sloped(jp.f_spr(stock, 0.4), trigger=b40)
    rule = h.Schedule({2025: h.FixedCatch({2025: 30, 2026: 35}), 2027: sloped, 2029: h.Chain(sloped, h.Cap(32))})
    return jp.project(
        stock, rule, jp.recruitment.InverseGaussian.fit(history), years=8, replicates=50, key=jax.random.key(0)
    ), b40


@pytest.mark.slow
def test_a_file_gives_what_python_gives(tmp_path):
    result = jp.scenario.run(written(tmp_path, BASIC + '[sensitivity]\nof = "ssb"\ncv = { natural_mortality = 0.1 }'))
    stock = jp.read(GROUNDFISH).stock()
    run, b40 = by_hand(stock)
    ssb = result["projections"].query("quantity == 'ssb'")
    np.testing.assert_allclose(ssb["mean"], run.ssb.mean(axis=0), rtol=1e-9)
    np.testing.assert_allclose(result["risk"].probability_below, (run.ssb[:, 2:].min(axis=1) < b40).mean())
    np.testing.assert_allclose(
        result["catch_by_fleet"].groupby("year").mean_catch.sum(), run.catch.mean(axis=0), rtol=1e-9
    )

    up, down = (
        by_hand(stock.replace(natural_mortality=stock.natural_mortality * x))[0].ssb[:, -1].mean()
        for x in (1 + 1e-6, 1 - 1e-6)
    )
    np.testing.assert_allclose(result.parts["sensitivity"].uncertainty.value, 0.1 * abs(up - down) / 2e-6, rtol=1e-5)
    assert {"scenario.toml", "spm.dat", "groundfish.dat"} == {
        re.split(r"[\\/]", path)[-1] for path in result.provenance.inputs
    }


def test_the_albacore_example_has_the_published_reference_points():
    source = jp.read(jp.example_path("albacore"), point_estimate="0")
    point = source.point_estimate
    means = [point.series("recruits", years).mean() for years in ((1975, 1989), (1990, 2000))]
    np.testing.assert_allclose([*means, jp.risk.historical(source)], [22.5, 31, 43], rtol=1e-3)
    table = points_table(point.stock(), ["F0", "F40%", "F30%", "F0.1", "F20%", "Fmax"], means[1])
    expected = [
        [0, 0, 1153.989, 730.666],
        [0.292, 88.229, 665.541, 292.267],
        [0.414, 98.352, 572.185, 219.200],
        [0.379, 96.020, 596.187, 237.460],
        [0.612, 106.045, 469.634, 146.133],
        [1.102, 110.139, 328.994, 62.852],
    ]
    np.testing.assert_allclose(table[["f", "catch", "biomass", "ssb"]], expected, atol=5e-4, rtol=0)


def test_seasonal_steps_and_combined_recruitment(tmp_path):
    text = f"""years = 6
[stock]
source = '{BLUEFIN}'
f_years = [2020, 2022]
[thresholds]
median = {{ percentile = 50 }}
[recruitment]
pools = {{ type = "two_pools", threshold = "median" }}
own = {{ type = "curve", deviations = "none" }}
[recruitment.both]
type = "periods"
periods = {{ 2023 = "pools", 2027 = "own" }}
amounts = {{ 2025 = 77 }}
extinct_below = 1
[scenarios.one]
recruitment = "both"
harvest = [
  {{ rule = "pattern", f_years = [2002, 2004], f_average = "geometric", from = 2026 }},
  {{ rule = "multiplier", by = {{ 2027 = 0.5 }}, fleets = ["Longline"] }},
  {{ rule = "catches", catches = [{{ amount = 100, fleets = ["Troll"], season = 2 }}] }},
]
"""
    study, source = open_study(written(tmp_path, text)), jp.read(BLUEFIN)
    built = scenario(study, "one")
    run = jp.project(
        study.stock,
        built.rule,
        built.recruiting.model,
        **study.options | {"replicates": 20},
        save=["f_at_age", "catch_by_season_and_fleet"],
    )
    np.testing.assert_allclose(run["catch_by_season_and_fleet"][:, :, 1, 0], 100, rtol=1e-9)
    recent, older = study.stock.pattern[:, -1], source.stock(f_years=(2002, 2004), f_average="geometric").pattern[:, -1]
    np.testing.assert_allclose(run["f_at_age"][0, 2:5, :, -1], [recent, older, 0.5 * older])
    low = source.pairs().query(f"ssb < {source.series('ssb').median()}").recruits
    assert np.isin(run.recruits[:, 1], low).all()
    np.testing.assert_array_equal(run.recruits[:, 2], 77)
    np.testing.assert_allclose(run.recruits[:, 4], source.curve(run.ssb[:, 3]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replicates", "replicats", "line 2, replicats: unknown key 'replicats'; did you mean 'replicates'"),
        ("trigger", "triger", r"line 15, scenarios.rule.harvest\[1\].triger: .* did you mean 'trigger'"),
        ("unfished", "unfishd", "line 11, thresholds.b40.unfishd: .* did you mean 'unfished'"),
        ('"cap"', '"capp"', "line 17.* did you mean 'cap'"),
        ("[thresholds]", "[threshold]", "did you mean 'thresholds'"),
        ("years = 8", "years = 8.5", "line 1, years: expected a whole number"),
        ("amount = 32", "amount = -32", "line 17.*amount: expected greater than or equal to 0, found -32"),
        ("amount = 32", "amount = nan", "line 17.*finite"),
        ("groundfish'", "slip'", "line 5, stock.source: .*no such file"),
        ("years = 8", "", "the key 'years' is missing"),
        ("replicates = 50", "replicates = = 50", "line 2: is not valid TOML"),
        ('trigger = "b40"', 'trigger = "b4"', "line 15.* did you mean 'b40'"),
        ("from = 2029", "from = 2129", "applies in no year of the projection, 2025-2032"),
        ("2025 = 30, ", "", "the values start in 2026"),
        ('"F40%"', '"F140%"', "unknown reference point 'F140%'"),
        ('"inverse_gaussian"', '"resample", years = [1990, 2000]', "line 8.* does not say which years"),
        ("[2027, 2032]", "[2032, 2027]", "the first should not come after the last"),
    ],
)
def test_mistakes_name_the_line_and_the_cure(tmp_path, old, new, message):
    with pytest.raises(jp.InputError, match=message):
        scenario(open_study(written(tmp_path, BASIC.replace(old, new))), "rule")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("f_years = [1900, 1901]", "f_years: .*1900-1901 is not within the data"),
        ("f_average = 'geometric'", "f_average: needs f_years"),
        ("point_estimate = 'slip'", "point_estimate: unknown member"),
        ("bootstraps = 'slip_*'", "bootstraps: .*no such file"),
        ("weights = 'slip.csv'", "weights: .*slip.csv"),
        ("options = { slip = 1 }", "options.slip: unknown option"),
        ("options = { weights = 1 }", "options.weights: is not an option"),
    ],
)
def test_a_mistake_in_the_stock_names_its_key(tmp_path, line, message):
    with pytest.raises(jp.InputError, match=f"line 4, stock.{message}"):
        open_study(written(tmp_path, f"years = 2\n[stock]\nsource = '{BLUEFIN}'\n{line}"))


@pytest.mark.quick
def test_windows_paths_and_encodings(tmp_path):
    (tmp_path / "scenario.toml").write_bytes(
        'title = "Nouméa"\r\nyears = 1\r\n[stock]\r\nsource = "runs\\new\\Report.sso"'.encode("utf-16")
    )
    keys = read_scenario_file(tmp_path).keys
    assert (keys.title, keys.stock.source) == ("Nouméa", "runs/new/Report.sso")


@given(mutate=mutations())
def test_a_mutated_file_gives_its_keys_or_our_own_error(tmp_path_factory, mutate):
    path = tmp_path_factory.mktemp("fuzz") / "scenario.toml"
    path.write_bytes(mutate((jp.example_path("bluefin") / "scenario.toml").read_bytes()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jp.InputWarning)
        try:
            keys = read_scenario_file(path).keys
        except jp.InputError as error:
            assert "scenario.toml" in str(error)
        else:
            assert (keys.years is None) != (keys.last_year is None)
