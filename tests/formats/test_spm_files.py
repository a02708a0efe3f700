"""SPM folders as people save them, and as they break them."""

import codecs
import contextlib
import gzip
import re
import warnings

import jax
import numpy as np
import pytest
from hypothesis import given

import jaxproj as jp
from jaxproj import limits
from jaxproj.formats.spm.control import read_spm
from tests.editing import copy_example, mutations, older_layout, scale_rows, set_values


@pytest.fixture
def folder(tmp_path):
    return copy_example("groundfish", tmp_path)


def contents(folder):
    run = read_spm(folder)
    (file,) = run.stocks
    arrays = [*jax.tree.leaves(file.stock), file.recruits, file.ssb, run.fixed_catches, run.oy_max]
    return run.setup[1:], np.concatenate([np.ravel(x) for x in arrays]).tolist()


def wrapped(text):
    return "\n".join(line if "#" in line else re.sub(r"((?:\S+ ){7})", r"\1\n", line) for line in text.split("\n"))


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-le"),
    "Windows-1252": lambda text: f"# Nouméa\u2026 \u2013 été\n{text}".replace(" ", "\u00a0").encode("cp1252"),
    "Shift-JIS": lambda text: f"# 清水の資源評価表\n{text}".replace(" ", "\u3000").encode("cp932"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "bare CR": lambda text: text.replace("\n", "\r").encode(),
    "tabs, trailing too": lambda text: text.replace(" ", "\t").replace("\n", "\t\t\n").encode(),
    "blank lines and no last newline": lambda text: text.replace("\n", "\n \n").strip().encode(),
    "comments touching numbers": lambda text: text.replace(" #", "#").encode(),
    "comments quoted by Excel": lambda text: re.sub(r"(#.*,.*)", r'"\1"', text).encode(),
    "wrapped rows": lambda text: wrapped(text).encode(),
    "no comments, one line": lambda text: " ".join(re.sub("#.*", "", text).split()).encode(),
    "three-digit exponents": lambda text: text.replace("2000 #", "2.0e+003 #").replace("0.15 ", "1.5E-001 ").encode(),
    "DOS end of file": lambda text: text.encode() + b"\x1a",
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(folder, form):
    clean = contents(folder)
    for path in folder.iterdir():
        path.write_bytes(FORMS[form](path.read_text()))
    assert contents(folder) == clean


@pytest.mark.parametrize(
    ("name", "encoding"), [("Légine", "cp1252"), ("マダラ", "cp932"), ("真鱈", "cp932"), ("真鱈é", "utf-8")]
)
def test_names_and_paths_in_other_scripts_cases_and_slashes(folder, name, encoding):
    (folder / name).mkdir()
    text = (folder / "groundfish.dat").read_text().replace("synthetic_groundfish", name)
    (folder / name / "Stock.DAT").write_text(text, encoding)
    (folder / "SPM.DAT").write_text(
        (folder / "spm.dat").read_text().replace("groundfish.dat", f"{name}\\stock.dat"), encoding
    )
    if not (folder / "SPM.DAT").samefile(folder / "spm.dat"):
        (folder / "spm.dat").unlink()
    assert jp.read(folder).name == name


@pytest.mark.parametrize(("layout", "tier"), [("2006", False), ("2006", True), ("2005", False)])
def test_older_layouts_list_both_sexes(folder, layout, tier):
    current = read_spm(folder)
    older_layout(folder, tier=tier, oy=layout == "2006")
    scale_rows(folder / "groundfish.dat", "recruits", 2)
    with pytest.warns(jp.InputWarning, match="build of 2021-22") if tier else contextlib.nullcontext():
        older = read_spm(folder)
    assert (older.layout, older.setup) == (layout, current.setup)
    np.testing.assert_array_equal(older.stocks[0].stock.numbers, current.stocks[0].stock.numbers)
    np.testing.assert_array_equal(older.stocks[0].recruits, current.stocks[0].recruits)


@pytest.fixture
def classic(folder):
    """`setup.dat` at the top, and the stock file and the run's catch file under `data`."""
    older_layout(folder, tier=False, oy=True)
    scale_rows(folder / "groundfish.dat", "recruits", 2)
    (folder / "data").mkdir()
    set_values(folder / "any_spcat.dat", stock_files=r"data\groundfish.dat")
    for name in ("any_spcat.dat", "groundfish.dat"):
        (folder / name).rename(folder / "data" / name)
    return folder


def first_catch(source):
    return read_spm(source).fixed_catches[0, 0]


def test_the_only_catch_file_under_data_is_run(classic, monkeypatch):
    assert first_catch(classic) == first_catch(classic / "setup.dat") == 24.77
    assert jp.read(classic).name == jp.read(classic / "data" / "any_spcat.dat").name == "synthetic_groundfish"
    monkeypatch.chdir(classic / "data")
    assert first_catch("any_spcat.dat") == 24.77


def test_of_several_catch_files_the_named_one_is_run(classic):
    def add(path, catch):
        path.write_text((classic / "data" / "any_spcat.dat").read_text().replace("24.77", catch))
        return path

    other = add(classic / "data" / "Other_SPCAT.dat", "11")
    with pytest.raises(jp.InputError, match=r"several runs; name one of data/\w+.dat, data/\w+.dat instead"):
        read_spm(classic)
    assert first_catch(other) == 11
    set_values(classic / "setup.dat", run_name="other")
    assert first_catch(classic) == 11
    add(classic / "spp_catch.dat", "12")  # the one that the program itself reads
    assert (first_catch(classic), first_catch(other)) == (12, 11)


def test_a_missing_catch_file_says_where_it_was_sought(classic):
    (classic / "data" / "any_spcat.dat").unlink()
    with pytest.raises(jp.InputError, match=r"<run>_spcat.dat, beside setup.dat or in data"):
        read_spm(classic)


def edit_row(folder, label, change):
    path = folder / "groundfish.dat"
    lines = path.read_text().split("\n")
    index = next(i for i, line in enumerate(lines) if line.startswith(f"# {label}")) + 1
    lines[index] = " ".join(change(lines[index].split()))
    path.write_text("\n".join(lines))
    return index + 1


@pytest.mark.parametrize(
    ("label", "change", "message"),
    [
        (
            "natural mortality",
            lambda row: ["NaN", *row[1:]],
            r"natural mortality \(female\): expected a number of 0 or more, found 'NaN'",
        ),
        ("numbers", lambda row: ["1e999", *row[1:]], r"numbers at age \(female\): expected a number"),
        (
            "catch weight",
            lambda row: ["-1", *row[1:]],
            r"catch weight \(female, gear 1\): expected a number of 0 or more",
        ),
        ("maturity", lambda row: [*row[:-1], "100"], r"maturity \(female\): expected a number from 0 to 1.1"),
        ("selectivity", lambda row: ["0,5", *row[1:]], "selectivity .* decimal point"),
        ("recruits", lambda row: ["0", *row[1:]], "recruitments: expected a number above 0"),
        ("recruits", lambda row: row[1:], "recruitments: expected 45 values, found 44"),
        ("female spawning", lambda row: row[1:], "spawning weight: expected 30 values, found 29"),
        ("female spawning", lambda row: [*row, "1"], "spawning weight: expected rows of 30 ages, .* has 31"),
    ],
)
def test_bad_values_name_the_file_line_and_field(folder, label, change, message):
    line = edit_row(folder, label, change)
    with pytest.raises(jp.InputError, match=f"groundfish.dat, line {line}, {message}"):
        read_spm(folder)


@pytest.mark.parametrize(
    ("file", "values", "message"),
    [
        ("groundfish.dat", {"spawning_month": 13}, "line 11, spawning month: expected a number from 1 to 12.999"),
        ("groundfish.dat", {"ages": 10**9}, "number of ages: expected a whole number from 1 to 1000"),
        ("spm.dat", {"scenarios": "1 2 3 4 5 6 98"}, "line 5, scenarios: scenario 98 is not a standard one"),
        ("spm.dat", {"stock_files": "nowhere.dat"}, "stock file: .* there is no nowhere.dat"),
        ("spm.dat", {"years_of_fixed": 5}, "5 years are declared, but 3 rows are given"),
    ],
)
def test_bad_settings(folder, file, values, message):
    set_values(folder / file, **values)
    with pytest.raises(jp.InputError, match=message):
        read_spm(folder)


def test_a_plus_group_without_mortality(folder):
    edit_row(folder, "natural mortality", lambda row: [*row[:-1], "0"])
    with pytest.raises(
        jp.InputError, match=r"line \d+, natural mortality: expected a number above 0 for the plus group"
    ):
        read_spm(folder)


def test_odd_values_are_warned_of(folder):
    edit_row(folder, "each gear", lambda row: ["0.6", "0.6"])
    (folder / "spm.dat").write_text(re.sub(r"\n2026 .*", "\n2026 25000", (folder / "spm.dat").read_text()))
    with pytest.warns(jp.InputWarning) as caught:
        read_spm(folder)
    assert "sum to 1.2" in str(caught[0].message)
    assert "more than its starting biomass" in str(caught[1].message)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_holds_after_gunzip_too(folder, monkeypatch, pack):
    monkeypatch.setattr(limits, "FILE_BYTES", 2_000_000)
    (folder / "spm.dat").write_bytes(pack(b" " * 3_000_000))
    with pytest.raises(jp.InputError, match="more than the limit of 2 MB"):
        read_spm(folder)


@pytest.mark.parametrize("name", ["spm.dat", "groundfish.dat"])
@given(mutate=mutations())
def test_a_mutated_file_gives_a_stock_or_our_own_error(tmp_path_factory, name, mutate):
    folder = copy_example("groundfish", tmp_path_factory.mktemp("fuzz"))
    (folder / name).write_bytes(mutate((folder / name).read_bytes()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jp.InputWarning)
        try:
            stock = jp.read(folder).stock()
        except jp.InputError as error:
            assert str(folder) in str(error)
        else:
            assert all(np.isfinite(leaf).all() and (leaf >= 0).all() for leaf in jax.device_get(jax.tree.leaves(stock)))
