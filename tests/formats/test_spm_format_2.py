"""Reading SPM's input format 2, on synthetic folders."""

import json
import shutil
import warnings

import numpy as np
import pytest
from hypothesis import given

import jaxproj as jp
from jaxproj.formats.spm.control import read_spm
from tests.editing import copy_example, mutations, older_layout, set_values
from tests.formats.test_spm_files import FORMS
from tests.plain_spm import PlainStock
from tests.spm_format_2 import (
    AGES,
    add_male_spawning_weights,
    block,
    declare_inline,
    groundfish,
    metadata,
    population_weights,
    record,
)


@pytest.fixture(scope="module")
def original():
    return read_spm(jp.example_path("groundfish")).stocks[0]


def assert_is_the_example(folder, original):
    (file,) = read_spm(folder).stocks
    np.testing.assert_allclose(file.recruits, 2 * original.listed_recruits)
    np.testing.assert_allclose(file.stock.weight[0], population_weights(AGES))
    np.testing.assert_array_equal(file.ssb, original.ssb)
    for name in ("numbers", "spawning_weight", "catch_weight", "selectivity"):
        np.testing.assert_array_equal(getattr(file.stock, name), getattr(original.stock, name))


def replace(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize("basis", [1, 2])
@pytest.mark.parametrize(
    ("where", "male_row"), [("inline", True), ("dat", True), ("dat", False), ("json", True), ("json", False)]
)
def test_every_version_gives_the_same_stock(tmp_path, original, where, male_row, basis):
    folder = groundfish(tmp_path, where, male_row=male_row, basis=basis, first_age=3)
    assert_is_the_example(folder, original)
    assessment = jp.read(folder)
    assert assessment.stock().ages == range(3, 33)
    assert assessment.units == dict.fromkeys(("ssb", "biomass", "catch"), "thousand t") | {"recruits": "millions"}


@pytest.mark.parametrize("male_row", [True, False])
def test_spare_values_do_not_hide_whether_the_male_row_is_there(tmp_path, original, male_row):
    folder = groundfish(tmp_path, "dat", male_row=male_row)
    with (folder / "groundfish.dat").open("a") as file:
        file.write("\n" + "200 " * AGES)
    assert_is_the_example(folder, original)


@pytest.mark.parametrize("where", ["inline", "dat"])
@pytest.mark.parametrize("form", [form for form in FORMS if form != "no comments, one line"])
def test_every_form_reads_as_the_clean_file(tmp_path, original, form, where):
    folder = groundfish(tmp_path, where)
    for path in folder.iterdir():
        path.write_bytes(FORMS[form](path.read_text()))
    assert_is_the_example(folder, original)


@pytest.mark.parametrize("before", ["synthetic_groundfish", "# maturity", "# number of recruitments"])
def test_the_block_may_sit_anywhere(tmp_path, original, before):
    folder = copy_example("groundfish", tmp_path)
    add_male_spawning_weights(folder / "groundfish.dat")
    comments = "".join(f"#{line}\n" for line in block(record(r".\Groundfish.DAT")))
    replace(folder / "groundfish.dat", before, comments + before)
    assert_is_the_example(folder, original)


def test_comments_come_first_and_the_json_last(tmp_path, original):
    folder = groundfish(tmp_path, "dat")
    (folder / "spm_metadata.json").write_text(json.dumps(metadata("groundfish.dat")))
    assert_is_the_example(folder, original)
    (folder / "spm_metadata.json").write_text(json.dumps(metadata("groundfish.dat", basis=1)))
    with pytest.warns(jp.InputWarning, match="does not agree with spm_input_v2.dat, which is used"):
        assert_is_the_example(folder, original)
    declare_inline(folder / "groundfish.dat", first_age=0)
    assert jp.read(folder).stock().first_age == 0


@pytest.mark.parametrize("substitute", ["female_population", "mean_male_fishery", None])
def test_missing_male_weights_take_their_substitute(tmp_path, original, substitute):
    folder, content = groundfish(tmp_path, "json"), metadata("groundfish.dat")
    content["species"][0]["population_weights"]["male"] = {}
    content["species"][0]["male_population_substitute"] = substitute
    (folder / "spm_metadata.json").write_text(json.dumps(content))
    if substitute is None:
        with pytest.raises(jp.InputError, match="needs male population weights or a male_population_substitute"):
            read_spm(folder)
        return
    trawl, longline = np.asarray(original.stock.catch_weight)[0, :, 1]
    male = population_weights(AGES)[0] if substitute == "female_population" else (trawl + longline) / 2
    np.testing.assert_allclose(jp.read(folder).stock().weight[0, 1], male)


def test_one_sex_needs_no_male_weights_and_lists_its_total(tmp_path):
    folder, content = PlainStock.of().write(tmp_path), metadata("plain.dat", ages=24, basis=1)
    del content["species"][0]["population_weights"]["male"]
    (folder / "spm_metadata.json").write_text(json.dumps(content))
    np.testing.assert_allclose(jp.read(folder).stock().weight[0, 0], population_weights(24)[0])
    declare_inline(folder / "plain.dat", sexes=1, ages=24, basis=2)
    with pytest.raises(jp.InputError, match="has one sex, so they must be the total"):
        read_spm(folder)


def test_the_declaration_outranks_the_option_and_the_cohorts(tmp_path, original):
    folder = groundfish(tmp_path, "dat")
    read_spm(folder, listed_recruits="spm")
    with pytest.warns(jp.InputWarning, match="no effect, because .* declared to be females only"):
        np.testing.assert_allclose(jp.read(folder, listed_recruits="both").recruits, original.recruits)
    replace(folder / "spm_input_v2.dat", "2 30 2", "2 30 1")
    with pytest.warns(jp.InputWarning, match="as spm_input_v2.dat declares, but its young cohorts show"):
        np.testing.assert_allclose(jp.read(folder).recruits, original.recruits / 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("V2 2 1", "V2 3 1", r"line \d+, format version: expected 2, found 3"),
        ("V2 2 1", "V2 2 2", "number of declared stocks: expected 1, found 2"),
        ("# groundfish.dat", "# other.dat", "is for other.dat, but the control file has groundfish.dat"),
        ("dat 2 30 2", "dat 1 30 1", "declares 1 sex.*but groundfish.dat has 2"),
        ("30 2 3 1 3", "30 3 3 1 3", "recruit basis"),
        ("30 2 3 1 3", "30 2 3 2 3", "weight unit: expected 1, for kg"),
        ("30 2 3 1 3", "30 2 3 1 2", "biomass unit: expected 3"),
        ("# 1 2 3 4", "# 1 3 2 4", "expected consecutive ages"),
        ("# 0.07 ", "# 0 ", r"population weights \(female\): expected a number above 0"),
        ("# 0.07 ", "# 0.07 0.07 ", "expected END_SPMR_INPUT_V2"),
        ("# END_SPMR_INPUT_V2", "", "expected one block of comments"),
        ("# SPMR_INPUT_V2", "SPMR_INPUT_V2", "every line of the block must start with #"),
        ("30 # ages", "29 # ages", "declares 30 ages, but groundfish.dat has 29"),
        ("\n304.38", "\n0", "spawning biomasses: expected a number above 0"),
    ],
)
def test_a_faulty_declaration_is_refused(tmp_path, old, new, message):
    folder = groundfish(tmp_path)
    replace(folder / "groundfish.dat", old, new)
    with pytest.raises(jp.InputError, match=message):
        read_spm(folder)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"per_sex"', '"females"', "species.0.recruitment_basis: Input should be 'total' or 'per_sex'"),
        ('"thousand_t"', '"t"', "biomass is declared in t, but millions times kg are thousand t"),
        ('"groundfish.dat"', '"cod.dat"', "expected one entry for groundfish.dat, found 0"),
        ("[0.07, ", "[", "expected a female population weight for each"),
        ("}]}", "}]", "Invalid JSON"),
    ],
)
def test_faulty_metadata_is_refused(tmp_path, old, new, message):
    folder = groundfish(tmp_path, "json")
    replace(folder / "spm_metadata.json", old, new)
    with pytest.raises(jp.InputError, match=f"spm_metadata.json.*{message}"):
        read_spm(folder)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"TAC": 0}, "line 6, TAC = ABC flag: expected 1, since format 2 has no TAC model"),
        ({"stock": 3}, "line 7, stock-recruit curve"),
        ({"recruitment": 3}, "line 8, recruitment generator: expected 1 or 2 in format 2"),
        ({"population_scalars": 1000}, "line 21, population scalars: expected 1 for each stock"),
    ],
)
def test_the_settings_that_format_2_dropped_are_refused(tmp_path, setting, message):
    folder = groundfish(tmp_path)
    set_values(folder / "spm.dat", **setting)
    with pytest.raises(jp.InputError, match=message):
        read_spm(folder)


def test_several_stocks_must_all_be_declared_and_in_one_unit(tmp_path):
    folder = PlainStock.of(catches=()).write(tmp_path)
    shutil.copy(folder / "plain.dat", folder / "other.dat")
    replace(
        folder / "spm.dat", "1\n0\n2000\nplain.dat\n1\n1\n0.6\n1\n1", "2 0 2000 plain.dat other.dat 1 1 1 1 .6 .6 1 1 1"
    )
    settings = {"sexes": 1, "ages": 24, "basis": 1}
    records = record("other.dat", **settings), record("plain.dat", **settings)
    (folder / "spm_input_v2.dat").write_text("\n".join(block(*records)))
    with pytest.raises(jp.InputError, match=r"is for other.dat, but the control file has plain.dat in its place"):
        read_spm(folder)
    declare_inline(folder / "plain.dat", **settings)
    with pytest.raises(jp.InputError, match=r"other.dat, declarations: has none, but plain.dat has"):
        read_spm(folder)
    declare_inline(folder / "other.dat", **settings, unit=2)
    with pytest.raises(jp.InputError, match=r"other.dat is in t and plain.dat in thousand t"):
        read_spm(folder)


def test_parts_of_format_2_are_refused_in_other_layouts(tmp_path):
    folder = copy_example("groundfish", tmp_path)
    set_values(folder / "spm.dat", stock=4)
    with pytest.raises(jp.InputError, match="line 7, stock-recruit curve: expected 1 or 2"):
        read_spm(folder)
    set_values(folder / "spm.dat", stock=2)

    # Without its declarations, the males' first number at age would pass for the number of recruitments.
    add_male_spawning_weights(folder / "groundfish.dat")
    replace(folder / "groundfish.dat", "52.476 56.826", "20 56.826")
    with pytest.raises(jp.InputError, match=r"has a row too many.* no declarations"):
        read_spm(folder)

    declare_inline(folder / "groundfish.dat")
    older_layout(folder, tier=False, oy=True)
    with pytest.raises(jp.InputError, match=r"is in format 2, which is run with spm.dat"):
        read_spm(folder)


@pytest.mark.parametrize(("where", "name"), [("dat", "spm_input_v2.dat"), ("json", "spm_metadata.json")])
@given(mutate=mutations())
def test_mutated_declarations_give_a_stock_or_our_own_error(tmp_path_factory, where, name, mutate):
    folder = groundfish(tmp_path_factory.mktemp("fuzz"), where)
    (folder / name).write_bytes(mutate((folder / name).read_bytes()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jp.InputWarning)
        try:
            weight = np.asarray(jp.read(folder).stock().weight)
        except jp.InputError as error:
            assert str(folder) in str(error)
        else:
            assert (np.isfinite(weight) & (weight >= 0)).all()
