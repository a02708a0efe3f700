"""FLStocks, SAM fits, and TAF and Lowestoft folders: synthetic ones, and the real cases."""

import bz2
import contextlib
import gzip
import lzma
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxproj as jp
from jaxproj import limits
from tests.ices_cases import CASES, read_case

R_FILES = Path(__file__).parents[1] / "data" / "r"
PLAICE = jp.example_path("plaice")
NUMBERS = np.array([[100, 60, 70], [120, 65, 62], [90, 80, 60], [110, 55, 66]])
F = np.outer([1, 1.2, 0.8, 1], [0.1, 0.3, 0.5])
SSB = NUMBERS * np.exp(-F * [0, 0.2, 0.4] - 0.1) @ [0, 1, 3]


@pytest.mark.quick
def test_an_flstock_gives_its_history_and_its_survivors():
    cod = jp.read(R_FILES / "one.rds")
    np.testing.assert_allclose(cod.history[["ssb", "fbar", "catch"]].T, [SSB, F[:, 1:].mean(axis=1), [75] * 4])
    stock, alive = cod.stock(), NUMBERS[-1] * np.exp(-F[-1] - 0.2)
    assert (stock.first_year, stock.fbar_ages, stock.includes_recruits, cod.units["ssb"]) == (2024, (2, 3), False, "t")
    np.testing.assert_allclose(stock.numbers[0], [0, alive[0], alive[1:].sum()])
    np.testing.assert_allclose(stock.retained_share.ravel(), [0.5 * 2 / 1.5, 1, 1])
    np.testing.assert_allclose(stock.pattern.ravel(), [0.25, 0.75, 1.25])


def test_iterations_are_members():
    members = jp.read(R_FILES / "iterations.rds")
    np.testing.assert_allclose([member.history["ssb"] for member in members.members], np.outer([1, 2, 3], SSB))
    assert len(members.stock()) == 3


def test_a_workspace_has_its_stock_chosen_by_name_and_none_of_its_code_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(jp.InputError, match=r"3 stocks: .*--stock"):
        jp.read(R_FILES / "workspace.RData")
    np.testing.assert_allclose(jp.read(R_FILES / "workspace.RData", stock_name="low").history["ssb"], SSB)
    assert len(jp.read(R_FILES / "workspace.RData", stock_name="high")) == 3
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("file", "options", "cause"),
    [
        ("seasons.rds", {}, "2 seasons"),
        ("text.rds", {}, "binary form"),
        ("no_stock.rda", {}, "no FLStock and no SAM fit, but code, bytes"),
        ("workspace.RData", {"stock_name": "lwo"}, "did you mean 'low'"),
        ("one.rds", {"fbar": (2, 9)}, "no range within the ages 1 to 3"),
        ("one.rds", {"last_year": 2030}, "from 2020 to 2023"),
        ("one.rds", {"biology_years": (2010, 2020)}, "not for 2010"),
    ],
)
def test_an_r_file_is_refused_by_its_cause(file, options, cause):
    with pytest.raises(jp.InputError, match=cause):
        jp.read(R_FILES / file, **options)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_the_limit_on_size_holds_after_decompression(compress, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    (tmp_path / "large.rds").write_bytes(compress(b"X\n" + bytes(200_000)))
    with pytest.raises(jp.InputError, match="more than the limit"):
        jp.read(tmp_path / "large.rds")


WORKSPACE = lzma.decompress((R_FILES / "workspace.RData").read_bytes())


@given(st.lists(st.tuples(st.integers(0, len(WORKSPACE) - 1), st.integers(0, 255)), min_size=1, max_size=8))
def test_a_damaged_r_file_is_read_or_refused(tmp_path_factory, damage):
    data, path = bytearray(WORKSPACE), tmp_path_factory.getbasetemp() / "damaged.RData"
    for place, value in damage:
        data[place] = value
    path.write_bytes(data)
    with contextlib.suppress(jp.InputError), warnings.catch_warnings(action="ignore", category=jp.InputWarning):
        assert np.isfinite(jp.read(path, stock_name="cod").stock().numbers).all()


def plaice_table(name):
    return pd.read_csv(next(PLAICE.glob(f"*/{name}.csv")), skiprows=1, index_col="Year")


def test_a_taf_folder_gives_the_figures_of_its_summary():
    history, summary = jp.read(PLAICE, fbar=(2, 6)).history, plaice_table("summary")
    np.testing.assert_allclose(history[["recruits", "ssb", "catch", "fbar"]], summary, rtol=3e-4)
    assert jp.check(PLAICE, fbar=(2, 6)).passed


def test_what_a_taf_folder_does_not_state_is_asked_for(tmp_path):
    with pytest.raises(jp.InputError, match=r"its summary agrees with --fbar 2-6$"):
        jp.read(PLAICE)
    folder = shutil.copytree(PLAICE, tmp_path / "plaice")
    (folder / "data" / "natmort.csv").unlink()
    (folder / "output" / "summary.csv").unlink()
    with pytest.raises(jp.InputError, match=r"--fbar 2-6; and M, .*; and the share of F and M before spawning"):
        jp.read(folder)
    stock = jp.read(folder, fbar=(2, 6), natural_mortality=0.15, spawn_time=0.25).stock()
    np.testing.assert_allclose([stock.natural_mortality.mean(), stock.spawn_time], [0.15, 0.25])


def write_lowestoft(folder):
    """The plaice example, in each of the four layouts."""
    tables = {"n": ("natage", 13), "f": ("fatage", 12), "sw": ("wstock", 4), "cw": ("wcatch", 3)}
    rows = {name: (code, 1, plaice_table(stem).to_numpy()) for name, (stem, code) in tables.items()}
    rows |= {
        "nm": (5, 2, plaice_table("natmort").to_numpy()[:1]),
        "mo": (6, 2, plaice_table("maturity").to_numpy()[:1]),
    }
    rows |= {"pf": (7, 3, [[0]]), "pm": (8, 5, [[0]] * 40)}
    for name, (code, layout, values) in rows.items():
        body = "\n".join(" ".join(map(str, row)) for row in values)
        (folder / f"file_{name}.txt").write_text(f"Synthetic {name}\n1 {code}\n1985 2024\n1 10\n{layout}\n{body}\n")
    (folder / "index.txt").write_text("Synthetic plaice\n1\n" + "\n".join(f"FILE_{name}.TXT" for name in rows))
    return folder


def test_lowestoft_files_give_what_the_same_taf_tables_do(tmp_path):
    ours, taf = (jp.read(source, fbar=(2, 6)) for source in (write_lowestoft(tmp_path), PLAICE))
    columns = ["ssb", "catch", "fbar", "recruits"]
    pd.testing.assert_frame_equal(ours.history[columns], taf.history[columns])
    np.testing.assert_allclose(ours.stock().numbers, taf.stock().numbers)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1985 2024", "1985 2025", "a row for each year from 1985 to 2025, found 40"),
        ("1 10\n1\n", "1 10\n4\n", "layout 1, 2, 3 or 5"),
        ("1 10\n", "1 11\n", "found only 10"),
    ],
)
def test_a_lowestoft_file_that_contradicts_its_header_is_refused(tmp_path, old, new, cause):
    path = write_lowestoft(tmp_path) / "file_sw.txt"
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(jp.InputError, match=cause):
        jp.read(tmp_path, fbar=(2, 6))


@pytest.mark.parametrize("case", CASES)
def test_a_real_case_gives_its_ssb_and_fbar(reference, case):
    assessment = read_case(reference, case)
    expected = pd.read_csv(reference / "ices" / case / "expected_history.csv", index_col="year")
    fished = expected.loc[: assessment.base.first_year - 1]
    assert len(fished) >= len(expected) - (5 if case == "haddock_taf_2015" else 1)
    ssb, fbar = {"cod_taf_2016": (7e-4, 1e-5), "haddock_taf_2015": (9e-4, 1e-5)}.get(case, (1e-6, 1e-6))
    np.testing.assert_allclose(assessment.history.loc[fished.index, "ssb"], fished["ssb"], rtol=ssb)
    np.testing.assert_allclose(assessment.history.loc[fished.index, "fbar"], fished["fbar"], rtol=fbar)


def test_each_stock_of_a_real_list_gives_its_ssb_and_fbar(reference):
    folder = reference / "ices" / "saithe_2014"
    for name, expected in pd.read_csv(folder / "expected_all_stocks.csv", index_col="year").groupby("stock"):
        history = jp.read(folder, stock_name=name).history
        np.testing.assert_allclose(history[["ssb", "fbar"]], expected[["ssb", "fbar"]], rtol=1e-6)


@pytest.mark.parametrize("case", ["cod_sam_2015", "saithe_sam_2025", "herring_sam_2026"])
def test_a_sam_fit_gives_members_with_its_own_spread(reference, case):
    fit = read_case(reference, case)
    last = pd.read_csv(reference / "ices" / case / "expected_sam.csv").iloc[-1]
    assert fit.ssb_cv == (last["year"], pytest.approx(np.sqrt(np.expm1(last["ssb_log_sd"] ** 2))))
    stocks = fit.sample(2000).stock().value
    ssb = (stocks.numbers * stocks.maturity * stocks.spawning_weight).sum(axis=(1, 2))
    if fit.base.first_year == last["year"]:  # the numbers are the fit's own, and not their survivors
        assert np.log(ssb).std() == pytest.approx(last["ssb_log_sd"], rel=0.07)
    else:
        assert 0.9 < np.log(ssb).std() / last["ssb_log_sd"] < 2


def test_the_awkward_cases_are_read_or_refused_by_their_cause(reference):
    folder = reference / "ices" / "awkward"
    expected = pd.read_csv(folder / "expected.csv", index_col="year").query("file == 'ple4sex.RData'")
    sexes = jp.read(folder / "ple4sex.RData")
    np.testing.assert_allclose(sexes.history["ssb"], expected["ssb"], rtol=1e-6)
    assert len(sexes.base.groups) == 2
    for source, cause in {
        folder / "NEP6.RData": "harvest rate",
        folder / "model_input_stk.rds": "input of an assessment",
        folder.parent / "herring_sam_2026" / "data": "only the inputs",
    }.items():
        with pytest.raises(jp.InputError, match=cause):
            jp.read(source)
