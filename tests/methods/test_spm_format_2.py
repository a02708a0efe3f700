"""Running folders in SPM's input format 2: against plain NumPy, and against the program's own answers."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxproj as jp
from jaxproj.report.spm_files import spm_files
from jaxproj.report.writing import describe
from tests.editing import content_table, copy_example, set_values
from tests.methods.test_spm_reference import COMPARED, skeleton
from tests.plain_spm import AGES, PlainStock
from tests.spm_format_2 import declare_inline, groundfish, population_weights

CASES = ["bsai_turbot_2026", "ebs_pollock_one_sex", "goa_arrowtooth_0_4_0", "multi_sidecar_bsai"]
STOCK = PlainStock.of(adults=0.3, catches=(5.0, 6.0))


def declared(stock, folder, **settings):
    declare_inline(stock.write(folder) / "plain.dat", sexes=1, ages=len(AGES), basis=1, **settings)
    return folder


def constants(files):
    return content_table(files["spm_summary.csv"]).query("Alt.isna()")


@pytest.mark.parametrize("first_age", [0, 3])
def test_the_outputs_agree_with_a_plain_loop(tmp_path, first_age):
    result = jp.spm.run(declared(STOCK, tmp_path, first_age=first_age), mean_recruitment=True, detail=True)
    files, weight = spm_files(result), np.mean(population_weights(len(AGES)), axis=0)
    detail = content_table(files["spm_detail.csv"])
    assert list(detail)[-4:] == ["B100", "B40", "B35", "MaxABC"]
    for scenario in (2, 7):
        ours, plain = detail[detail.Alt == scenario], pd.DataFrame(STOCK.project(scenario, 14))
        numbers = np.stack(plain.numbers)
        assert_allclose(ours[["SSB", "MaxABC", "OFL"]], plain[["ssb", "max_abc", "ofl"]], rtol=1e-5)
        assert_allclose(ours.Tot_biom, numbers @ weight, rtol=1e-5)
        assert_allclose(ours.AvgAgeTot, numbers @ (AGES - 1 + first_age) / numbers.sum(axis=1), rtol=1e-5)

    points = constants(files).set_index("variable").value
    assert_allclose(points[["Mean_rec", "Mean_rec_female"]], [100, 50])
    for name, spr in {"40": 0.4, "abc": 0.4, "ofl": 0.35}.items():
        assert_allclose(points[f"Total_biomass_{name}"], 100 * STOCK.survivors(STOCK.f_spr(spr)) @ weight, rtol=1e-5)
    unfished = STOCK.survivors(0.0)
    assert_allclose(points["Total_biomass_100"], 100 * unfished @ weight, rtol=1e-5)
    assert_allclose(result.reference_points.mean_age_unfished, unfished @ (AGES - 1 + first_age) / unfished.sum())
    assert "Alternative 1 MaxABCs" in files["means.out"] and "Alternative 1 OFLs" in files["means.out"]
    assert files["spm_input_receipt.tsv"].splitlines()[1].startswith("2\tplain.dat\t1\t24\t1\t100.0\t50.0\t")
    assert describe(result).units["catch"] == "thousand t" and describe(result, {"catch": "kt"}).units["catch"] == "kt"


def test_a_batch_gives_the_same_advice_in_either_format(tmp_path):
    folders = [jp.example_path("groundfish"), groundfish(tmp_path, "json", male_row=False, basis=1)]
    batch = jp.spm.run_many(folders, simulations=20)
    before, after = (result.advice for result in batch.results.values())
    assert_allclose(after[["max_abc", "author_abc", "ofl", "ssb"]], before[["max_abc", "author_abc", "ofl", "ssb"]])
    report = describe(batch)
    assert [("spm_input_receipt.tsv" in each.files) for each in report.subfolders.values()] == [False, True]
    assert not report.units


@pytest.mark.slow
def test_a_comparison_converts_a_run_that_had_a_population_scalar(tmp_path):
    new, old = groundfish(tmp_path / "new", first_age=2), copy_example("groundfish", tmp_path / "old")
    set_values(old / "spm.dat", population_scalars=1000, OY_maximum=2)
    set_values(new / "groundfish.dat", **{"author's": 0.45})
    with pytest.warns(
        jp.InputWarning, match="numbers of fish are multiplied by 1000 and its biomass and catch by 1000"
    ):
        change = jp.spm.compare(new, old, mean_recruitment=True).change.set_index("quantity")
    assert_allclose(change.old[["max_abc", "ofl", "b40"]], change.new[["max_abc", "ofl", "b40"]], rtol=1e-9)
    abc = change.loc["author_abc"]
    assert abc.new < 0.6 * abc.old and abc.settings == pytest.approx(abc.change, rel=1e-6)


@pytest.mark.slow
def test_curve_4_is_curve_1_with_the_usual_steepness(tmp_path):
    folder, printed = groundfish(tmp_path), {}
    for curve in (1, 4):
        set_values(folder / "spm.dat", stock=curve, recruitment=2)
        printed[curve] = np.array(spm_files(jp.spm.run(folder, mean_recruitment=True))["srec.out"].split()[9:16], float)
    assert_allclose(printed[4][1:], printed[1][1:])
    assert_allclose(1.25 * np.log(5 * printed[4][0]), printed[4][2], rtol=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_mean_recruitment_matches_the_program(reference, case):
    folder = reference / "spm" / "_format_2" / case
    files = spm_files(jp.spm.run(folder, mean_recruitment=True))
    expected = pd.read_csv(folder / "expected_mean_recruitment.csv").set_index(["Stock", "Alt", "Year"])
    ours = content_table(files["spm_detail.csv"]).set_index(["Stock", "Alt", "Year"])
    assert list(ours.index) == list(expected.index)
    columns = [*COMPARED, "MaxABC"]
    assert_allclose(ours[columns], expected[columns], rtol=3e-3, atol=1e-9)
    print("largest difference:", (ours[columns] / expected[columns] - 1).abs().max(axis=None))

    points, summary = pd.read_csv(folder / "expected_reference_points.csv"), constants(files)
    assert list(summary.variable) == list(points.variable)
    assert_allclose(summary.value, points.value, rtol=1e-4)
    print("in reference points:", (summary.value.to_numpy() / points.value - 1).abs().max())
    receipts = io.StringIO(files["spm_input_receipt.tsv"]), folder / "expected_input_receipt.tsv"
    pd.testing.assert_frame_equal(*(pd.read_csv(receipt, sep="\t") for receipt in receipts), rtol=1e-12)


def test_the_json_alone_gives_the_same_stock(reference, tmp_path):
    folder = reference / "spm" / "_format_2" / "goa_arrowtooth_0_4_0"
    copy = shutil.copytree(folder, tmp_path / "copy", ignore=shutil.ignore_patterns("spm_input_v2.dat"))
    assert_allclose(jp.read(copy).stock().weight, jp.read(folder).stock().weight, rtol=1e-14)
    assert jp.read(copy).recruits.mean() == 842114.5


@pytest.mark.slow
def test_turbot_matches_its_authors_summary(reference):
    """Their figures are from 1,000 simulations, so each is held to four standard errors, and to its rounding."""
    folder, n = reference / "spm" / "_format_2" / "bsai_turbot_2026", 10_000
    detail = jp.spm.run(folder, simulations=n)._stocks[0].summary.detail
    quantities = {"ABC": "abc", "Catch": "catch", "OFL": "ofl", "SSB": "ssb", "Tot_biom": "biomass"}
    rows = []
    for row in pd.read_csv(folder / "authors_summary.csv").to_dict("records"):
        for column, quantity in quantities.items():
            draws, theirs = detail[quantity][:, row["Alt"] - 1, row["Year"] - 2026], row[column]
            if row["statistic"] == "mean":
                ours, error = draws.mean(), 4 * draws.std() * np.sqrt(1 / n + 1 / 1000)
                low, high = ours - error, ours + error
            else:
                p = int(row["statistic"][1:]) / 100
                error = 4 * np.sqrt(p * (1 - p) * (1 / n + 1 / 1000))
                low, ours, high = np.quantile(draws, [p - error, p, p + error])
            assert low - 0.05 - 1e-4 * theirs <= theirs <= high + 0.05 + 1e-4 * theirs, (row, column, ours)
            rows.append((row["Year"], column, abs(ours / theirs - 1) if theirs else 0.0))
    print(pd.DataFrame(rows, columns=["year", "column", "difference"]).groupby(["year", "column"]).max().unstack())


def test_turbots_file_as_supplied_is_refused(reference, tmp_path):
    folder = reference / "spm" / "_format_2" / "bsai_turbot_2026"
    shutil.copyfile(folder / "spm.dat", tmp_path / "spm.dat")
    shutil.copyfile(folder / "ForProjections_as_supplied.dat", tmp_path / "ForProjections.dat")
    with pytest.raises(jp.InputError, match=r"line 11, number of ages: .* found 'per'"):
        jp.read(tmp_path)


def test_output_files_have_the_layout_of_the_programs(reference):
    cases = reference / "spm" / "_format_2"
    files = spm_files(jp.spm.run(cases / "bsai_turbot_2026", mean_recruitment=True))
    for name in ("spm_summary.csv", "percentiles.out", "means.out", "alt_proj.out", "spm_input_receipt.tsv"):
        assert skeleton(files[name]) == skeleton((cases / "_output_samples" / name).read_text()), name
    assert list(content_table(files["spm_detail.csv"])) == list(pd.read_csv(cases / "_output_samples/spm_detail.csv"))
    heads = files["percentiles.out"], (cases / "_output_samples" / "percentiles.out").read_text()
    assert_allclose(*(np.array(text.split()[6:12], float) for text in heads), rtol=1e-5)
