"""The SPM job against the ADMB program's own answers on real stocks."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj.report.spm_files import spm_files
from tests.editing import content_table

CURRENT = "ai_cod ai_pollock atka_buffer bsai_atka bsai_rock_sole bsai_turbot ebs_pollock goa_arrowtooth goa_dover"
CASES = [*CURRENT.split(), "goa_pollock", "goa_rougheye", "ling", "multi_cap_goa", "multi_tac_bsai"]
CASES += ["layout_2005_arrowtooth", "layout_2005_dusky", "layout_2006_plaice"]
COMPARED = [
    "SSB",
    "F",
    "Catch",
    "ABC",
    "OFL",
    "Tot_biom",
    "SPR_Implied",
    "Ntot",
    "SexRatio",
    "Rec",
    "B100",
    "B40",
    "B35",
]
# How many stock files list both sexes' recruits beside a current control file.
MISREAD = {"bsai_turbot": 1, "goa_arrowtooth": 1, "goa_dover": 1, "multi_cap_goa": 3, "multi_tac_bsai": 3}


def run_warned(folder, **options):
    """The warnings are left in the result's provenance."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jp.InputWarning)
        return jp.spm.run(folder, **options)


def skeleton(text):
    """Each line's words, with its numbers all alike."""

    def kind(word):
        try:
            return word == "NA" or np.isfinite(float(word))
        except ValueError:
            return word

    return [[kind(word) for word in line.replace(",", " ").split()] for line in text.splitlines()]


def long_table(text):
    names = ["stock", "scenario", "year", "name", "value"]
    return pd.read_csv(io.StringIO(text), sep=r"\s+", names=names, index_col=names[:-1])["value"]


@pytest.mark.parametrize("case", [pytest.param(case, marks=[pytest.mark.quick] * (case == "ling")) for case in CASES])
def test_mean_recruitment_matches(reference, case):
    folder = reference / "spm" / case
    result = run_warned(folder, mean_recruitment=True, listed_recruits="spm")
    assert len(result.provenance.warnings) == MISREAD.get(case, 0)
    assert all("show that they are both sexes" in warning for warning in result.provenance.warnings)
    files = spm_files(result)
    expected = pd.read_csv(folder / "expected_mean_recruitment.csv").set_index(["Stock", "Alt", "Year"])
    ours = content_table(files["spm_detail.csv"]).set_index(["Stock", "Alt", "Year"])
    assert list(ours.index) == list(expected.index)
    for column in expected.columns.intersection(COMPARED):
        np.testing.assert_allclose(ours[column], expected[column], rtol=3e-3, atol=1e-9, err_msg=column)
    columns = expected.columns.intersection(COMPARED)
    print("largest difference:", (ours[columns] / expected[columns] - 1).abs().max(axis=None))

    if not case.startswith("multi") and len(result._inputs.fixed_catches):
        advice, f = result.advice.iloc[0], expected["F"].droplevel("Stock")
        np.testing.assert_allclose([advice.max_f_abc, advice.f_ofl], [f[7, advice.year], f[6, advice.year]], rtol=3e-3)
        print(
            "in next year's F:",
            abs(advice.max_f_abc / f[7, advice.year] - 1),
            abs(advice.f_ofl / f[6, advice.year] - 1),
        )
    if case.startswith("layout"):
        big = content_table(files["bigfile.out"], sep=" ")
        np.testing.assert_allclose(big["SSB"], expected["SSB"], rtol=3e-3)
    if (path := folder / "expected_reference_points.csv").exists():
        points = pd.read_csv(path, index_col="variable")["value"]
        if len(result._inputs.stocks[0].stock.groups) == 2:
            points = points.drop(["C_abc", "C_ofl"])
        summary = content_table(files["spm_summary.csv"]).query("Alt.isna()").set_index("variable")["value"]
        np.testing.assert_allclose(summary[points.index], points, rtol=1e-4)
        print("in reference points:", (summary[points.index] / points - 1).abs().max())


@pytest.mark.optimised
@pytest.mark.parametrize("case", ["bsai_atka", "ebs_pollock", "goa_pollock", "ling"])
def test_simulations_match_within_monte_carlo_error(reference, case):
    n, folder = 5000, reference / "spm" / case
    summary = jp.spm.run(folder, simulations=n, detail=False).summary()
    expected = pd.read_csv(folder / "expected_20000_simulations.csv").set_index(["Alt", "Year"])
    for quantity, prefix in (("ssb", "SSB"), ("catch", "Catch")):
        ours = summary[summary.quantity == quantity].set_index(["scenario", "year"]).loc[expected.index]
        error = expected[f"{prefix}_sd"].to_numpy() * np.sqrt(1 / n + 1 / 20000)
        # A quantile's standard error is a multiple of the mean's: largest in the long upper tail.
        for column, theirs, factor in (
            ("mean", "mean", 1),
            ("q05", "p05", 2.1),
            ("q50", "p50", 1.3),
            ("q95", "p95", 4),
        ):
            wanted = expected[f"{prefix}_{theirs}"].to_numpy()
            assert (np.abs(ours[column].to_numpy() - wanted) <= 4 * factor * error + 3e-3 * wanted).all(), column


def test_output_files_have_the_layout_of_the_programs(reference):
    """Every word is the sample's, and every number is where the sample has one."""
    result = jp.spm.run(reference / "spm" / "bsai_atka", mean_recruitment=True)
    files = spm_files(result)
    for name in ("spm_summary.csv", "percentiles.out", "means.out", "alt_proj.out"):
        assert skeleton(files[name]) == skeleton((reference / "spm" / "_output_samples" / name).read_text()), name
    for name in ("alt2_proj.out", "F_profile.out"):  # the samples are of other stocks
        sample = skeleton((reference / "spm" / "_output_samples" / name).read_text())
        assert skeleton(files[name])[0] == sample[0]
        assert {len(row) for row in skeleton(files[name])} == {len(row) for row in sample}
    sample = pd.read_csv(reference / "spm" / "_output_samples" / "spm_detail.csv")
    assert list(content_table(files["spm_detail.csv"])) == list(sample)
    points = result.reference_points.iloc[0]
    np.testing.assert_allclose(
        points[["mean_age_unfished", "mean_age_at_f_abc", "recruit_cv"]].to_numpy(float),
        [3.71599, 2.69344, 0.59785],
        1e-5,
    )


def test_an_older_run_ignores_its_oy_maximum_as_the_program_did(reference):
    n, folder = 5000, reference / "spm" / "_more" / "oy_not_applied"
    result = run_warned(folder, simulations=n, detail=False)
    assert "OY maximum of 19 is not applied" in result.provenance.warnings[-1]
    assert (result.advice.author_abc == result.advice.max_abc).all()
    files = spm_files(result)
    ours, expected = long_table(files["percentdb.out"]), long_table((folder / "expected_percentdb.out").read_text())
    assert list(ours.index) == list(expected.index)

    ours, expected = ours.unstack(), expected.unstack()
    equilibria = ["Cabc", "Cofl", "SSBF100", "SSBFabc", "SSBFofl", "F0", "Fabc", "Fofl"]
    np.testing.assert_allclose(ours[equilibria], expected[equilibria], rtol=1e-4)
    for quantity, prefix in (("catch", "C"), ("ssb", "SSB"), ("f", "F_")):
        error = result.summary().query(f"quantity == {quantity!r}").sd.to_numpy() * np.sqrt(1 / n + 1 / 1000)
        for statistic, factor in (("Mean", 1), ("Median", 1.3), ("LCI", 2.1), ("UCI", 4)):
            column = prefix + statistic
            assert (abs(ours[column] - expected[column]) <= 4 * factor * error + 3e-3 * expected[column]).all(), column

    heads = files["percentiles.out"], (folder / "expected_percentiles.out").read_text()
    np.testing.assert_allclose(*(np.array(text.split()[6:12], float) for text in heads), rtol=1e-5)


def test_recruits_of_both_sexes_are_found_out_and_give_the_authors_table(reference):
    folder = reference / "spm" / "_more" / "recruits_of_both_sexes"
    as_females = run_warned(folder, listed_recruits="spm", detail=False)
    with pytest.warns(jp.InputWarning, match="read as both sexes, as its young cohorts show"):
        result = jp.spm.run(folder, detail=False)
    biomass, *authors = pd.read_csv(folder / "authors_summary.csv")[["2025", "2026"]].to_numpy()
    rows = ["Female SSB", "B100%", "B40%", "B35%", "F_OFL", "maxF_ABC", "F_ABC", "OFL", "maxABC", "ABC"]
    ours = result.executive_summary.set_index("quantity").loc[rows, ["2025", "2026"]].to_numpy(float)
    np.testing.assert_allclose(ours, authors, rtol=2e-3)
    print("largest difference:", np.abs(ours / authors - 1).max())

    # The authors halved the reference points alone, so their total biomass holds each new cohort twice.
    np.testing.assert_allclose(as_females.advice.biomass, biomass, rtol=2e-3)
    file = result._inputs.stocks[0]
    first, second = np.asarray(file.stock.weight)[0, :, :2].mean(axis=0) * file.listed_recruits.mean()
    spare = np.array([first, first + second * np.exp(-0.2)])
    np.testing.assert_allclose(result.advice.biomass, biomass - spare, rtol=2e-3)
    print("in total biomass:", result.advice.biomass.to_numpy(), biomass, spare)


def test_the_classic_arrangement_gives_the_programs_answers(reference):
    """Its files are those of the plaice case."""
    result = jp.spm.run(reference / "spm" / "_more" / "catch_file_in_data", mean_recruitment=True)
    expected = pd.read_csv(reference / "spm" / "layout_2006_plaice" / "expected_mean_recruitment.csv")
    columns = ["Year", "SSB", "F", "Catch", "ABC", "OFL"]
    np.testing.assert_allclose(
        content_table(spm_files(result)["spm_detail.csv"])[columns], expected[columns], rtol=3e-3
    )


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("extra_weight_row", r"goa_sable.dat, line 46, number of recruitments: .* before line 33, catch weight"),
        ("rows_longer_than_ages", r"chub_mackerel.dat, line 28, maturity: .* 7 ages.* 11 values"),
        ("too_few_catch_rows", r"spm.dat, line 55, fixed catches: 14 years are declared, but 3 rows"),
    ],
)
def test_awkward_files_are_refused(reference, case, message):
    with pytest.raises(jp.InputError, match=message):
        jp.spm.run(reference / "spm" / "_awkward" / case)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("catch_years_disagree", "rows dated 2018-2019 are used for 2021-2022"),
        ("spare_catch_row", "row for 2025 is unused"),
        ("numbers_in_other_units", "about 500 times B100"),
    ],
)
def test_awkward_files_run_with_a_warning(reference, case, message):
    result = run_warned(reference / "spm" / "_awkward" / case, mean_recruitment=True)
    (warning,) = [warning for warning in result.provenance.warnings if "young cohorts show" not in warning]
    assert message in warning
    assert (result.advice.ofl > 0).all()
