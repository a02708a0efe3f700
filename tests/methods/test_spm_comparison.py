"""Last year's advice beside this year's, and the split of the change among the inputs."""

import itertools
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import jaxproj as jp
from jaxproj.report.writing import describe
from tests.editing import copy_example, scale_rows, set_values
from tests.plain_spm import AGES, PlainStock

pytestmark = pytest.mark.optimised

QUANTITIES = ["max_abc", "author_abc", "ofl", "b40"]
PARTS = ["numbers", "natural_mortality", "weights", "maturity", "selectivity", "recruitment", "catches", "settings"]
FIELDS = ["numbers", "m", "weight", "maturity", "selectivity", "recruits", "catches", "multiplier"]  # in that order
OLD = PlainStock.of(adults=0.6, young=0.5)


def revised(stock, **changes):
    """Every input differs."""
    changes = {
        "numbers": stock.numbers * (0.9 + 0.1 * np.sin(AGES)),
        "m": 0.11,
        "weight": stock.weight * (0.9 + AGES / 100),
        "maturity": stock.maturity**0.8,
        "selectivity": stock.selectivity**1.3,
        "recruits": 95.0,
        "catches": (9.0,),
        "multiplier": 0.7,
    } | changes
    return stock.replace(**changes)


def compared(tmp_path, new, old, **options):
    folders = new.write(tmp_path / "new"), old.write(tmp_path / "old")
    return jp.spm.compare(*folders, **options or {"mean_recruitment": True})


def parts_of(comparison):
    """They must sum to the change between the two runs' own advice."""
    change = comparison.change
    for side, result in (("new", comparison.new), ("old", comparison.old)):
        advice = result.advice.query(f"year == {change.year[0]}").assign(b40=result.reference_points.b40.to_numpy())
        np.testing.assert_array_equal(change[side], advice[QUANTITIES].to_numpy().ravel())
    gap = np.abs(change[PARTS].sum(axis=1, skipna=False) - (change.new - change.old))
    assert (gap <= 1e-8 * change.change.abs() + 1e-10 * change[["old", "new"]].max(axis=1)).all(), gap
    return change.set_index("quantity")[PARTS]


def plain_advice(stock):
    first, second = (stock.project(scenario, 2)[1] for scenario in (1, 2))
    return np.array([first["max_abc"], second["author_abc"], first["ofl"], 0.4 * stock.b100])


def plain_parts(old, new):
    """Central differences, summed by Gauss's rule between the points where next year's rules meet their ramps."""

    def at(shares):
        pairs = [(np.array(getattr(old, name)), np.array(getattr(new, name))) for name in FIELDS]
        shares = np.broadcast_to(shares, len(FIELDS))
        return old.replace(**{name: a + x * (b - a) for name, x, (a, b) in zip(FIELDS, shares, pairs, strict=True)})

    def above_b40(t, spr):
        stock = at(t)
        return stock.ssb(stock.project(1, 2)[1]["numbers"], stock.f_spr(spr)) - 0.4 * stock.b100

    def slopes(t):
        moves = 1e-5 * np.eye(len(FIELDS))
        return np.array([plain_advice(at(t + move)) - plain_advice(at(t - move)) for move in moves]).T / 2e-5

    kinks = [brentq(above_b40, 0, 1, (spr,)) for spr in (0.4, 0.35) if above_b40(0, spr) * above_b40(1, spr) < 0]
    return sum(
        (end - start) / 2 * weight * slopes(start + (end - start) * (1 + node) / 2)
        for start, end in itertools.pairwise(sorted([0, 1, *kinks]))
        for node, weight in zip(*np.polynomial.legendre.leggauss(6), strict=True)
    )


@pytest.mark.slow
def test_the_parts_are_those_of_a_plain_integral_across_the_kink(tmp_path):
    new = revised(OLD, numbers=OLD.numbers * 0.5)
    comparison = compared(tmp_path, new, OLD)
    assert (comparison.old.advice.tier[0], comparison.new.advice.tier[0]) == ("3a", "3b")
    np.testing.assert_allclose(parts_of(comparison), plain_parts(OLD, new), rtol=1e-6, atol=1e-8)


@pytest.mark.slow
def test_a_year_on_the_old_run_is_taken_up_where_it_had_projected(tmp_path):
    old = OLD.replace(catches=(5.0, 6.0))
    carried = old.replace(numbers=old.project(1, 2)[1]["numbers"], catches=(6.0,), first_year=2026)
    unchanged = compared(tmp_path, carried, old)
    np.testing.assert_allclose(unchanged.change[["change", *PARTS]], 0, atol=1e-8)
    assert "ABC for 2027 is unchanged" in describe(unchanged).answer[0]

    comparison = compared(tmp_path, revised(carried), old)
    np.testing.assert_allclose(parts_of(comparison), plain_parts(carried, revised(carried)), rtol=1e-6, atol=1e-8)
    summary = comparison.executive_summary.set_index("quantity")
    assert list(summary)[1:] == ["old 2026", "old 2027", "new 2027", "new 2028"]
    assert summary.loc["OFL", "old 2027"] == pytest.approx(old.project(1, 3)[2]["ofl"], rel=1e-8)

    jp.write(comparison, out := tmp_path / "out")
    book = pd.read_excel(out / "advice.xlsx", sheet_name=None)
    assert list(book) == ["Comparison", "Change", "Summary", "Catch", "SSB", "F", "Notes"]
    pd.testing.assert_frame_equal(book["Change"], pd.read_csv(out / "change.csv"), check_dtype=False, rtol=1e-9)
    assert {"change.png", "comparison.csv", "percentiles.out"} <= {path.name for path in out.iterdir()}
    jp.save(comparison, tmp_path / "saved.zip")
    assert describe(jp.load(tmp_path / "saved.zip")).answer == describe(comparison).answer


@pytest.mark.slow
@pytest.mark.parametrize("old_catches", [(), (5.0, 6.0)])
@pytest.mark.parametrize("new_catches", [(), (9.0,)])
def test_the_parts_sum_over_simulations_whether_or_not_a_catch_is_fixed(tmp_path, old_catches, new_catches):
    early = {"maturity": 1 / (1 + np.exp(2.0 - AGES)), "selectivity": 1 / (1 + np.exp(3.0 - AGES))}
    old = PlainStock.of(adults=0.3, young=0.6, catches=old_catches, **early)
    new = revised(old, numbers=old.numbers * 1.4, catches=new_catches, month=7.0, first_year=2026)
    parts = parts_of(compared(tmp_path, new, old, simulations=20))
    assert (parts.catches.ofl != 0) == bool(old_catches or new_catches)


@pytest.mark.slow
def test_a_closure_by_the_prey_cutoff_goes_to_its_cause(tmp_path):
    old = PlainStock.of(adults=0.25, young=0.3, prey=True, catches=(1.0,))
    parts = parts_of(compared(tmp_path, old.replace(numbers=old.numbers / 2), old))
    assert parts.numbers.max_abc == pytest.approx(-plain_advice(old)[0], rel=1e-9)
    parts_of(compared(tmp_path, revised(old, numbers=old.numbers / 2), old))

    closed = old.replace(numbers=old.numbers / 2)
    parts = parts_of(compared(tmp_path, closed.replace(prey=False), closed))
    assert parts.settings.max_abc == pytest.approx(plain_advice(closed.replace(prey=False))[0], rel=1e-9)


@pytest.fixture
def pair(tmp_path):
    """Two copies of the example, which has two sexes and two gears."""
    old = copy_example("groundfish", tmp_path)
    set_values(old / "spm.dat", simulations=30, write_a_row=0)
    return shutil.copytree(old, tmp_path / "new"), old


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "label", "factor"),
    [
        ("numbers", "numbers at age", np.append(np.ones(8), np.full(22, 0.3))),
        ("natural_mortality", "natural mortality", 1.05),
        ("weights", "female spawning weight", np.linspace(0.8, 1.2, 30)),
        ("weights", "catch weight", 1.1),
        ("maturity", "maturity", np.linspace(0.5, 1, 30)),
        ("selectivity", "selectivity", np.linspace(30, 10, 30)),
        ("selectivity", "each gear", [0.5, 1.75]),
        ("recruitment", "recruits", np.linspace(2, 1, 45)),
        ("catches", "24.77", "60"),
        ("settings", "ABC_SPR", 0.5),
        ("settings", "spawning_month", 9),
        ("settings", "constant_buffer", 1),
    ],
)
@pytest.mark.filterwarnings("ignore:.*were read as females")
def test_one_input_alone_takes_all_of_the_change(pair, part, label, factor):
    new, old = pair
    if part == "catches":
        (new / "spm.dat").write_text((new / "spm.dat").read_text().replace(label, factor))
    elif part == "settings":
        for folder in pair:  # near enough to B40 for the buffer to matter
            scale_rows(folder / "groundfish.dat", "numbers at age", 0.85)
        set_values(new / "groundfish.dat", **{label: factor})
    else:
        scale_rows(new / "groundfish.dat", label, factor)
    comparison = jp.spm.compare(new, old)
    parts = parts_of(comparison)
    assert abs(parts[part].author_abc) > 1e-3
    assert (parts.drop(columns=part) == 0).all(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize("setup", [{"recruitment": 2}, {"recruitment": 2, "Tier": 1, "conditioning": 1}])
def test_the_parts_sum_under_a_fitted_curve(pair, setup):
    for folder in pair:
        set_values(folder / "spm.dat", **setup)
    scale_rows(pair[0] / "groundfish.dat", "the female SSB", np.linspace(0.8, 1.1, 45))
    scale_rows(pair[0] / "groundfish.dat", "maturity", 0.8)
    assert parts_of(jp.spm.compare(*pair)).recruitment.ofl != 0


@pytest.mark.slow
def test_several_stocks_are_matched_by_name_and_a_capped_catch_is_an_input(pair):
    for folder, names in zip(pair, (["b", "newcomer", "a"], ["a", "b", "gone"]), strict=True):
        for name in names:
            text = (folder / "groundfish.dat").read_text()
            (folder / f"{name}.dat").write_text(text.replace("synthetic_groundfish", name))
        scale_rows(folder / "b.dat", "numbers at age", 1.2 if "newcomer" in names else 1)
        each = dict.fromkeys(("ABC_multipliers", "population", "each_stock"), "1 1 1") | {"scenario_4": "0.6 0.6 0.6"}
        files = " ".join(f"{name}.dat" for name in names)
        set_values(folder / "spm.dat", **each, stocks=3, stock_files=files, years_of=0, OY_maximum=30)
        (folder / "spm.dat").write_text((folder / "spm.dat").read_text().partition("# year, then")[0])
    comparison = jp.spm.compare(*pair, mean_recruitment=True)
    change = comparison.change.set_index(["stock", "quantity"])
    np.testing.assert_allclose(change.loc[["a", "b"], PARTS].sum(axis=1), change.change[["a", "b"]], atol=1e-8)
    assert change.change["a", "ofl"] == pytest.approx(0, abs=1e-9)
    assert change.numbers["b", "ofl"] == pytest.approx(change.change["b", "ofl"], rel=1e-8)
    assert change.catches["a", "author_abc"] > 0 > change.catches["b", "author_abc"]  # b takes more of the cap
    assert list(comparison.not_split) == ["newcomer"]
    assert "newcomer's advice is not split: the old run has no stock" in str(describe(comparison).answer)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxproj.errors.InputWarning")
def test_two_real_assessments_in_different_layouts(reference):
    folders = reference / "spm" / "_more" / "oy_not_applied", reference / "spm" / "ai_pollock"
    comparison = jp.spm.compare(*folders, mean_recruitment=True)
    change, expected = comparison.change, pd.read_csv(folders[1] / "expected_mean_recruitment.csv")
    then = expected.query("Alt == 1 and Year == 2023").iloc[0]
    b40 = pd.read_csv(folders[1] / "expected_reference_points.csv", index_col="variable").value.SSB_40
    np.testing.assert_allclose(change.old, [then.ABC, then.ABC, then.OFL, b40], rtol=3e-3)
    np.testing.assert_allclose(change[PARTS].sum(axis=1), change.new - change.old, rtol=1e-8)


def test_other_ages_and_gears_give_the_table_and_say_why_there_is_no_split(tmp_path):
    comparison = jp.spm.compare(jp.example_path("groundfish"), OLD.write(tmp_path), mean_recruitment=True)
    assert comparison.change[PARTS].isna().all(axis=None)
    np.testing.assert_allclose(comparison.change.old, plain_advice(OLD), rtol=1e-8)
    report = describe(comparison)
    assert "not split: it has 24 age(s) in the old run and 30 in the new, and 1 gear(s)" in report.answer[0]
    assert list(report.tables[0].frame) == ["quantity", "old 2026", "old 2027", "new 2026", "new 2027"]
    assert [chart.file for chart in report.charts] == ["scenarios.png"]


@pytest.mark.slow
def test_runs_in_the_wrong_order_too_far_apart_or_in_other_units(tmp_path):
    with pytest.raises(jp.InputError, match="starts in 2026, after the new one's 2025; give the folders the other way"):
        compared(tmp_path, OLD, OLD.replace(first_year=2026))
    assert compared(tmp_path, OLD, OLD.replace(first_year=2000)).not_split == {
        "plain": "the old run's projection does not reach 2026"
    }
    with pytest.warns(jp.InputWarning, match="are they the same stock, in the same units"):
        compared(tmp_path, OLD, OLD.replace(numbers=OLD.numbers * 1000, recruits=1e5))
