import warnings

import jax
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import jaxproj as jp
from jaxproj.formats.agepro.input_file import read_input
from tests.agepro_files import BLOCKS, recruits, write
from tests.editing import mutations


def test_each_bootstrap_is_a_member_in_fish_and_tonnes(tmp_path):
    source = jp.read(write(tmp_path, RETROADJUST="0.5 1 2"))
    stock = source.stock().value
    assert source.names == ["small 1", "small 2"]
    assert_allclose(stock.numbers[:, 0], [[200e3, 250e3, 600e3], [150e3, 200e3, 300e3]])
    assert_allclose(stock.weight[0].ravel(), [0.5e-3, 1e-3, 2e-3])
    assert_allclose(stock.selectivity[0, 0, :, 0], [[0.2, 0.8, 1], [1, 0.6, 0.2]])
    assert_allclose(stock.fleet_share[0], [2 / 3, 1 / 3])
    assert_allclose(stock.retained_share[0, 0, :, 0, 0], [1, 0.08 / (0.08 + 0.45)])
    assert_allclose(source.members[0].recruits, [300e3])


def test_a_file_is_read_as_people_have_saved_it(tmp_path):
    path = write(tmp_path, first_line="AGEPRO VERSION 4.0", OPTIONS="1 0 0", SCALE="1000 1000 1000")
    plain = jp.read(path).stock()
    text = path.read_text().replace("[RECRUIT]", "\nnotes\nRECRUIT]").replace("0.4 0.3 0.2", "4E-1\t.3  0.2 99 x")
    path.write_bytes(text.replace("\n", " \r\n").encode())
    jax.tree.map(np.testing.assert_array_equal, jp.read(tmp_path).stock(), plain)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_blank_lines_may_come_before_the_version(tmp_path, encoding):
    path = write(tmp_path, first_line=" \t\r\n" * 40 + "AGEPRO VERSION 4.25")
    path.write_text(path.read_text(), encoding)
    assert len(jp.read(path)) == len(jp.read(tmp_path)) == 2


def test_another_programs_inp_file_does_not_hide_the_members_beside_it(tmp_path):
    (tmp_path / "mesh.inp").write_text("*HEADING")
    (tmp_path / "run").mkdir()
    write(tmp_path / "run")
    assert len(jp.read(tmp_path)) == 2


def line_of(path, text):
    return path.read_text().split("\n").index(text) + 1


@pytest.mark.parametrize(
    ("keyword", "block", "line", "problem"),
    [
        ("NATMORT", "0 0\n0.4 0.3\n0 0 0", "0.4 0.3", "expected 3 values of means at age, found 2"),
        ("NATMORT", "0 0\n0.4 0.3 0.2", "[BIOLOGICAL]", "expected 3 values of CVs at age, found '.BIOLOGICAL"),
        ("NATMORT", "0 0\n0,4 0,3 0,2\n0 0 0", "0,4 0,3 0,2", "decimal point"),
        ("NATMORT", "-1 1", "-1 1", "a whole number from 0 to 1 for the source"),
        ("SSB_WEIGHT", "-3 0", "-3 0", "from -1 to 1 for the source"),
        ("NATMORT", "0 0\n0.4 1.3 0.2\n0 0 0", "0.4 1.3 0.2", r"age 2, 1.3, is above its bound of 1; .*\[BOUNDS\]"),
        ("STOCK_WEIGHT", "0 0\n1 2 11\n0.1 0.1 0.1", "1 2 11", "above its bound of 10"),
        ("FISHERY", "0 0\n0.1 1 1\n1.1 1 1\n0 0 0\n0 0 0", "1.1 1 1", "above its bound of 1$"),
        ("GENERAL", "2020 2019 1 3 1 2 1 1 7", "2020 2019 1 3 1 2 1 1 7", "before the first"),
        ("BOOTSTRAP", "2 1000\nC:\\lost.BSN", "C:\\lost.BSN", "found no file 'lost.BSN'"),
        ("HARVEST", "0 1 3 0\n1 1 1 1\n1 1 1 1", "0 1 3 0", "from 0 to 2"),
        ("HARVEST", "0 1 2 0\n1 1 1 1", "1 1 1 1", "fleet 2's amounts by year after this line, but the file ends"),
        ("RECRUIT", recruits(9, ""), "9", "withdrawn"),
        ("RECRUIT", recruits(2, "2\n5 6\n7 0"), "7 0", "above 0 for SSB"),
        ("RECRUIT", recruits(1, "2 1\n5 6\n7\n0.5 0.3"), "0.5 0.3", "sum to 0.8"),
        ("RECRUIT", recruits(18, "1 4 -99\n1\n0 0 0 1"), "0 0 0 1", "model 18 cannot be used.*below zero"),
        ("REBUILD", "2022 500 0 50", "2022 500 0 50", "no F to find"),
        ("PSTAR", "1\n40\n0.3\n2021", "40", "as fractions"),
        ("PSTAR", "1\n0.4\n0.3\n2023", "2023", "type 1 or 2"),
    ],
)
def test_a_fault_is_refused_with_its_file_line_and_keyword(tmp_path, keyword, block, line, problem):
    path = write(tmp_path, **{keyword: block})
    with pytest.raises(jp.InputError, match=problem) as refusal:
        jp.read(path)
    assert (refusal.value.file, refusal.value.line, refusal.value.field) == (path, line_of(path, line), f"[{keyword}]")


@pytest.mark.parametrize("keyword", sorted(BLOCKS.keys() - {"CASEID", "GENERAL"}))
def test_a_missing_block_is_named(tmp_path, keyword):
    with pytest.raises(jp.InputError, match=rf"small.INP, line \d+, \[{keyword}\]: the file ends without this block"):
        jp.read(write(tmp_path, **{keyword: None}))


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"bootstraps": "1 2 3\n"}, r"small.BSN, line 1, \[BOOTSTRAP\]: expected 2 rows .* ends after 1"),
        ({"bootstraps": "1 2 3\n1 2\n"}, r"small.BSN, line 2, \[BOOTSTRAP\]: expected 3 values"),
        ({"bootstraps": "1 2 3\n1 -2 3\n"}, r"small.BSN, line 2, .*found '-2'"),
        ({"bootstraps": "\n"}, r"small.BSN, line 1, \[BOOTSTRAP\]: the file is empty"),
        ({"GENERAL": None}, r"line 7, \[STOCK_WEIGHT\]: needs the sizes in \[GENERAL\]"),
        ({"first_line": "AGEPRO VERSION 3.2"}, "line 1: expected AGEPRO VERSION 4.0 or 4.25"),
        ({"PSTAR": "1\n0.4\n0.3\n2021", "REBUILD": "2023 500 0 50"}, "keep one"),
    ],
)
def test_other_faults(tmp_path, changes, problem):
    with pytest.raises(jp.InputError, match=problem):
        jp.read(write(tmp_path, **changes))


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"MATURITY": "0 0\n0 0.5 1\n0.1 0.1 0.1"}, "at age 3 average 8% less"),  # Phi(-s / 2) / Phi(s / 2) is 0.923
        ({"NATMORT": "0 0\n0.4 0.3 0.2\n0.4 0.3 0.1\n0 0 0"}, "this line is passed over"),
        ({"bootstraps": "1 2 3 4\n1 2 3 4"}, "only the first 3 are used"),
        ({"RECRUIT": recruits(20, "2\n5 6")}, "gives none from 2023 on"),
        ({"GENERAL": "2020 2023 0 2 1 2 1 1 7", "MATURITY": "0 0\n0.1 1 1\n0 0 0"}, "left out of SSB"),
        ({"REBUILD": "2023 500 0 0.5"}, "in percent"),
    ],
)
def test_doubtful_input_is_warned_of(tmp_path, changes, problem):
    with pytest.warns(jp.InputWarning) as caught:
        jp.read(write(tmp_path, **changes))
    assert any(problem in str(warning.message) for warning in caught)


def test_the_first_model_takes_the_probability_that_is_left(tmp_path):
    block = "1000 1 9\n3 3\n0.2 0.3\n0.5 0.5\n0.5 0.5\n0.5 0.5\n1\n5\n1\n6"
    with pytest.warns(jp.InputWarning, match="the first model takes the rest"):
        model = read_input(write(tmp_path, GENERAL="2020 2023 1 3 1 2 2 1 7", RECRUIT=block)).recruits.model
    assert model.probabilities.starts == (2021, 2022)
    assert_allclose(model.probabilities.values, [[0.7, 0.3], [0.5, 0.5]])


@pytest.mark.parametrize(
    ("number", "lines", "curve"),
    [
        (5, "300 4 0", lambda s: 300 * s / (4 + s)),
        (5, "300 0 0", lambda s: 300),
        (6, "90 0.2 0", lambda s: 90 * s * np.exp(-0.2 * s)),
        (6, "90 0 0", lambda s: 90 * s),
        (7, "90 1.7 5 0", lambda s: 90 * s / (1 + (s / 5) ** 1.7)),
        (7, "90 0.4 5 0", lambda s: 90 * s / (1 + (s / 5) ** 0.4)),
        (10, "300 4 0\n0.5 0.8", lambda s: 300 * s / (4 + s) * np.exp(0.4)),
        (16, "1 0 40\n2\n3 0 0 0", lambda s: 46 * s),
        (19, "2 0 4\n2 -1\n1 0 0 0\n0.5 0 0 0", lambda s: np.exp(5.5)),
        (21, "2\n80 80\n10", lambda s: 80 * min(s / 10, 1)),
    ],
)
def test_a_model_gives_its_equation_in_the_files_units(tmp_path, number, lines, curve):
    member = jp.read(write(tmp_path, RECRUIT=recruits(number, lines, "1000 100 9"))).members[0]
    model = member.recruitment
    draw = jax.tree.map(lambda x: x[0], model.draw_years(jax.random.key(0), 0, 1))
    for ssb in (0.5, 6.0, 30.0):
        found, _ = model.step(model.init(member.base), draw, 100 * ssb, 2021)
        assert found == pytest.approx(1000 * curve(ssb), rel=1e-12)


@pytest.mark.slow
@given(mutate=mutations())
def test_a_damaged_file_gives_a_stock_or_our_own_error(tmp_path_factory, mutate):
    path = write(tmp_path_factory.mktemp("fuzz"), RECRUIT=recruits(12, "90 1.7 5 0.1\n0.5 0.8"), PERC="90")
    path.write_bytes(mutate(path.read_bytes()))
    with warnings.catch_warnings(action="ignore", category=jp.InputWarning):
        try:
            stock = jp.read(path)
        except jp.InputError as error:
            assert "small." in str(error)
        else:
            assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(stock.stock()))
