"""The files of the two fits."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxproj as jp
from jaxproj.formats.stock_recruit import read_pairs
from jaxproj.formats.tac import read_tac_history, read_tacpar, tacpar_text
from jaxproj.model.tac import TacModel

YEARS, GROUPS = [2001, 2002, 2003], ["Pollock", "Cod", "Flatfish"]
ABC = np.array([[1874270, 188000, 90000], [2138110, 223000, 84000], [2373470, 223500, 70000]])
TAC = np.array([[1403000, 188000, 28000], [1486100, 200000, 30000], [1492810, 207500, 20000]])
CELLS = [(year, group, ABC[t, j], TAC[t, j]) for t, year in enumerate(YEARS) for j, group in enumerate(GROUPS)]


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def cross(values, cell="{}", separator=",", total=False):
    header = separator.join(["Yr", *GROUPS, *["Grand Total"] * total])
    rows = [[str(y), *map(cell.format, [*row, *[row.sum()] * total])] for y, row in zip(YEARS, values, strict=True)]
    return lines(header, *map(separator.join, rows))


LONG = lines("year,group,abc,tac", *(",".join(map(str, cell)) for cell in CELLS))
DATABASE = lines(
    "Area,Mgt_Area,Name_Quant,Spp,Year,Level,Reclass",
    *(
        f'BSAI,BSAI,{quantity},{group} {part},{year},"{int(value * share):,}",{group}'
        for year, group, abc, tac in CELLS
        for quantity, value in (("ABC", abc), ("OFL", 2 * abc), ("TAC", tac))
        for part, share in (("north", 0.5), ("south", 0.5))
    ),
)
FITABC = lines(
    "# nnodes\n4\n100 .2 .3\n3\n3",
    *(f"{i + 1} {j + 1} {t + 1} {ABC[t, j]} {TAC[t, i]}" for i, j, t in np.ndindex(3, 3, 3)),
)
FORMS = {
    "long": LONG,
    "with totals": LONG + "2001,Total,2152270,1619000\nTotal,,1,1\n",
    "database": DATABASE,
    "fitabc": FITABC,
    "cross-tabulations": "Table 2. ABC and TAC\nBSAI ABC\n"
    + cross(ABC, '"{:,}"', total=True)
    + "Grand Total,1,1,1,3\n\nBSAI TAC\n"
    + cross(TAC, '"{:,}"', total=True),
    "percentages first": "TAC;Stock (percentage of 2-million ton TAC)\n"
    + cross(100 * TAC / TAC.sum(axis=1, keepdims=True), "{}%", ";")
    + "ABC;Stock\n"
    + cross(ABC, separator=";"),
    "side by side": lines(
        ",".join(["Year", *(f"ABC {g}" for g in GROUPS), *(f"{g}_tac" for g in GROUPS)]),
        *(",".join(map(str, [year, *abc, *tac])) for year, abc, tac in zip(YEARS, ABC, TAC, strict=True)),
    ),
}
PAIRS = "Year,SSB (t),Recruits (millions)\n2002,30,3\n2001,20,2\n2000,10,1\n2004,50,5\n"
TACPAR = "2\n1\n 2.5 0.4\n -0.3 -0.7\n 0.1 -1e-2\n"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("fits") / "history.txt"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def check(history):
    assert_array_equal(history.abc, ABC)
    assert_allclose(history.tac / history.tac.sum(axis=1, keepdims=True), TAC / TAC.sum(axis=1, keepdims=True))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_history(saved, form):
    check(history := read_tac_history(saved(FORMS[form])))
    if form == "fitabc":
        assert history.settings == {"segments": 4, "sample_size": 100, "group_smoothing": 0.2, "node_smoothing": 0.3}
    else:
        assert list(history.groups) == GROUPS and history.years.tolist() == YEARS


def test_a_workbook_may_have_a_sheet_for_each_quantity(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "history.xlsx") as book:
        for name, values in (("TAC", TAC), ("ABC (t)", ABC)):
            pd.DataFrame(values, pd.Index(YEARS, name="Year"), GROUPS).to_excel(book, sheet_name=name)
    check(history := read_tac_history(path))
    assert history.unit == "t"


def test_the_order_of_rows_changes_nothing_and_the_order_of_groups_can_be_set(saved):
    header, *rows = LONG.splitlines()
    with pytest.warns(jp.InputWarning, match="numbered by largest ABC: Pollock, Cod, Flatfish"):
        check(read_tac_history(path := saved(lines(header, *rows[::-1]))))
    assert_array_equal(read_tac_history(path, groups=["cod", "flatfish", "pollock"]).abc, ABC[:, [1, 2, 0]])


def test_an_area_and_a_range_of_years_leave_out_the_rest(saved):
    path = saved(DATABASE + "GOA,GOA,ABC,Cod,2001,5,Cod\nBSAI,BSAI,ABC,Cod,1990,,Cod\n")
    check(read_tac_history(path, area="bsai", years=(2001, 2003)))
    with pytest.raises(jp.InputError, match="choose among BSAI, GOA"):
        read_tac_history(path)
    with pytest.raises(jp.InputError, match="2001-2009 is not within the data"):
        read_tac_history(path, area="BSAI", years=(2001, 2009))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "2002,cod,1,1\n", "line 11, ABC: cod in 2002 is already on line 6"),
        (LONG.replace("2002,Cod,223000,200000\n", ""), "line 5, ABC: Cod has none in 2002"),
        (LONG.replace("223000", "0"), "line 6, ABC: Cod has a TAC but no ABC in 2002"),
        (LONG.replace("223000", "-1"), "line 6, abc: expected a number"),
        (LONG.replace("200000", "10%"), "line 2, tac: other cells of this column have a percent sign"),
        (LONG.replace("tac", "quota"), "expected one column of TAC"),
        (DATABASE.replace("ABC", "ACB", 1), "line 2, Name_Quant: unknown quantity 'ACB'"),
        (DATABASE + "BSAI,AI,ABC,Cod north,2001,5,Cod\n", "both for all of BSAI and in parts"),
        (cross(ABC) + cross(TAC), "cannot tell whether this is ABC or TAC"),
        ("ABC\n" + cross(ABC), "found no TAC"),
        (FITABC.replace("2 1 1 1874270", "2 1 1 5"), "line 15, ABC: group 1 has 1.87427e\\+06 on line 6"),
        (FITABC.removesuffix("20000\n"), "the file ends"),
    ],
)
def test_a_doubtful_history_is_refused(saved, text, message):
    with pytest.raises(jp.InputError, match=message):
        read_tac_history(saved(text))


def test_tacpar_is_read_and_written_exactly(saved):
    assert read_tacpar(saved(TACPAR)).theta.tolist() == [[-0.3, -0.7], [0.1, -0.01]]
    model = TacModel(np.random.default_rng(0).normal(size=(4, 3)), np.array([1, 2, 4]) / 3)
    again = read_tacpar(saved(tacpar_text(model)))
    assert_array_equal(again.theta, model.theta)
    assert_array_equal(again.largest_abc, model.largest_abc)
    with pytest.raises(jp.InputError, match="line 6, theta: 2 more value"):
        read_tacpar(saved(TACPAR + "1 2\n"))


def test_pairs_are_sorted_lagged_and_split_by_member(saved):
    pairs = read_pairs(saved(PAIRS), lag=1)["history"]
    assert pairs.to_dict("index") == {2001: {"ssb": 10, "recruits": 2}, 2002: {"ssb": 20, "recruits": 3}}
    members = read_pairs(saved("stock,R,S\na,1,2\nb,3,4\na,5,6\n"))
    assert {name: pairs.to_numpy().tolist() for name, pairs in members.items()} == {
        "a": [[2, 1], [6, 5]],
        "b": [[4, 3]],
    }
    with pytest.raises(jp.InputError, match=r"line 3, Recruits \(millions\): expected a number above 0"):
        read_pairs(saved(PAIRS.replace("20,2", "20,0")))
    with pytest.raises(jp.InputError, match="year 2002 is already on line 2"):
        read_pairs(saved(PAIRS.replace("2001", "2002")))


PIECES = [b"", b",", b";", b"\n", b"\t", b" ", b'"', b"%", b"#", b"-", b".", b"0", b"1e308", b"nan", b"\xff", b"\0"]
PIECES += [b"year", b"group", b"abc", b"tac", b"total", b"area", b"9" * 30]
EDITS = st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 4, 30, 400]), st.sampled_from(PIECES) | st.binary(max_size=3))


@pytest.mark.parametrize(
    ("read", "text"),
    [*((read_tac_history, text) for text in FORMS.values()), (read_pairs, PAIRS), (read_tacpar, TACPAR)],
    ids=[*FORMS, "pairs", "tacpar"],
)
@given(edits=st.lists(EDITS, min_size=1, max_size=4))
def test_a_damaged_file_gives_a_result_or_our_own_error(saved, read, text, edits):
    data = text.encode()
    for share, length, piece in edits:
        data = data[: (start := int(share * len(data)))] + piece + data[start + length :]
    with contextlib.suppress(jp.InputError), warnings.catch_warnings(action="ignore", category=jp.InputWarning):
        read(saved(data))
