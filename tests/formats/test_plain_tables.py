import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import jaxproj as jp
from jaxproj.assessment.last_estimates import last_estimates
from tests.editing import mutations

TABLES = {
    "biology": "age,M,weight,maturity\n1,0.3,1.5,0\n2,0.2,2.5,0.5\n3+,0.2,4,1\n",
    "numbers": "member,year,1,2,3+\na,2019,100,60,50\na,2020,120,70,55\nb,2019,90,60,50\nb,2020,80,65,52\n",
    "f": "member,year,1,2,3+\na,2018,0,0.4,0.1\na,2019,0.1,0.1,0.4\nb,2018,0.1,0.2,0.3\nb,2019,0.1,0.2,0.3\n",
}


def write(folder, **changes):
    for name, text in (TABLES | changes).items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def test_a_vpa_gives_its_stock_and_history(tmp_path):
    first = jp.read(write(tmp_path), spawn_time=0.5).members[0]
    stock = first.stock()
    assert stock.first_year == 2020
    np.testing.assert_array_equal(stock.numbers, [[120, 70, 55]])
    np.testing.assert_array_equal(stock.selectivity.ravel(), [0.1, 0.1, 0.4])
    np.testing.assert_array_equal(first.recruits, [100, 120])
    np.testing.assert_allclose(first.history.loc[2019, "ssb"], 60 * 0.5 * 2.5 * np.exp(-0.15) + 50 * 4 * np.exp(-0.3))


def test_members_share_the_biology_that_is_common_and_nothing_else(tmp_path):
    history = "member,year,ssb\na,2019,210\nb,2018,190\n"
    a, b = (member.stock() for member in jp.read(write(tmp_path, history=history), recruit_lag=2).members)
    assert (a.past_ssb.tolist(), b.past_ssb) == ([210], None)
    np.testing.assert_array_equal(b.numbers, [[80, 65, 52]])
    np.testing.assert_array_equal(b.selectivity.ravel(), [0.1, 0.2, 0.3])

    rows = (f"{member},{age},0.2,{age * scale},1\n" for member, scale in (("a", 1), ("b", 2)) for age in (1, 2, 3))
    b = jp.read(write(tmp_path, biology="member,age,M,weight,maturity\n" + "".join(rows))).members[1].stock()
    for weight in (b.weight, b.spawning_weight, b.catch_weight):
        np.testing.assert_array_equal(weight.ravel(), [2, 4, 6])


def test_last_estimates_are_of_the_last_year_that_every_member_has(tmp_path):
    history = "member,year,ssb,biomass\na,2017,1,5\na,2018,2,NA\na,2019,3,NA\nb,2018,20,50\nb,2017,10,NA\n"
    table = last_estimates(jp.read(write(tmp_path, history=history)))
    assert table[["member", "quantity", "year", "value"]].to_numpy().tolist() == [
        ["a", "ssb", 2018, 2],
        ["b", "ssb", 2018, 20],
        ["a", "recruits", 2020, 120],
        ["b", "recruits", 2020, 80],
    ]


def test_averages_of_f(tmp_path):
    first = jp.read(write(tmp_path)).members[0]
    np.testing.assert_allclose(first.stock(f_years=(2018, 2019)).selectivity.ravel(), [0.05, 0.25, 0.25])
    np.testing.assert_allclose(
        first.stock(f_years=(2018, 2019), f_average="geometric").selectivity.ravel(), [0.05, 0.2, 0.2]
    )
    with pytest.raises(jp.InputError, match="2017-2019 is not within the data, 2018-2019"):
        first.stock(f_years=(2017, 2019))


def test_long_shuffled_and_excel_tables_are_the_same(tmp_path):
    wide = jp.read(write(tmp_path)).stock().value
    long = (
        pd.read_csv(tmp_path / "numbers.csv")
        .melt(["member", "year"], var_name="Age", value_name=" N ")
        .sample(frac=1, random_state=0)
    )
    (tmp_path / "numbers.csv").unlink()
    long.astype({"year": float}).to_excel(tmp_path / "Numbers.xlsx", index=False)
    (tmp_path / "biology.csv").write_text(
        "Biology\n\nMaturity;Weight;M;Age\n100%;4;0,2;3+\n0%;1,5;0,3;1\n50%;2,5;0,2;2\n"
    )
    other = jp.read(tmp_path).stock().value
    for name in ("numbers", "weight", "maturity", "natural_mortality"):
        np.testing.assert_array_equal(getattr(other, name), getattr(wide, name))


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("biology", "2,0.2,2.5,0.5\n", "", "biology.csv, line 2, age: age 2 is missing"),
        ("biology", ",4,1", ",4,100", "line 4, maturity: expected a number from 0 to 1.1"),
        ("biology", "3+,0.2", "3+,0", "line 4, M: expected a number above 0 for the plus group"),
        ("biology", "maturity", "maturity,catch_wieght", "did you mean 'catch_weight'"),
        ("numbers", "b,2020", "b,2019", "line 5, year: member b, year 2019 is already on line 4"),
        ("numbers", "120", "", "numbers.csv, line 3, 1: the cell is empty"),
        ("numbers", "120", '"1,200"', "could be 1.2 or 1200"),
        ("f", "b,2018,0.1,0.2,0.3\nb,2019,0.1,0.2,0.3\n", "", "member b has no F"),
    ],
)
def test_refusals(tmp_path, table, old, new, message):
    with pytest.raises(jp.InputError, match=message):
        jp.read(write(tmp_path, **{table: TABLES[table].replace(old, new)}))


def test_a_member_without_an_assessment_is_not_dropped(tmp_path):
    for name in ("one", "two"):
        (tmp_path / name).mkdir()
    write(tmp_path / "one")
    with pytest.raises(jp.InputError, match="two: this member holds no assessment"):
        jp.read(tmp_path)


@pytest.mark.parametrize("name", TABLES)
@given(mutate=mutations())
def test_a_mutated_table_gives_a_stock_or_our_own_error(tmp_path_factory, name, mutate):
    folder = write(tmp_path_factory.mktemp("fuzz"))
    (folder / f"{name}.csv").write_bytes(mutate(TABLES[name].encode()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jp.InputWarning)
        try:
            stock = jp.read(folder).stock()
        except jp.InputError as error:
            assert str(error)
        else:
            assert np.isfinite(getattr(stock, "value", stock).numbers).all()


@pytest.mark.parametrize("gap", ["NA", "", " "])
def test_a_gap_in_the_history_is_not_known_however_it_is_written(tmp_path, gap):
    (tmp_path / "biology.csv").write_text("age,m,weight,maturity,selectivity\n1,0.2,1,0,1\n2,0.2,2,1,1\n")
    (tmp_path / "numbers.csv").write_text("year,1,2\n2020,50,30\n")
    (tmp_path / "history.csv").write_text(f"year,ssb,catch,recruits\n2018,60,{gap},40\n2019,{gap},{gap},45\n2020,70\n")
    found = jp.read(tmp_path)
    assert found.series("ssb").to_dict() == {2018: 60, 2020: 70}
    assert found.series("recruits").to_dict() == {2018: 40, 2019: 45}
    assert "catch" not in found.history


def test_biology_by_year_with_discards_under_the_fields_usual_headings(tmp_path):
    rows = [
        f"{year},{age},0.2,{age * scale},{(age - 1) / 2},{age / 4},{age + 1},0.5,{age / 10},0.5"
        for year, scale in ((2018, 1), (2019, 2), (2020, 9))
        for age in (1, 2, 3)
    ]
    biology = "\n".join(["Year,Age,M,stock.wt,Mat,LandFrac,landings.wt,discards.wt,harvest.spwn,m.spwn", *rows])
    first = jp.read(write(tmp_path, biology=biology)).members[0]
    stock, share = first.stock(), np.array([0.25, 0.5, 0.75])
    np.testing.assert_allclose(stock.weight.ravel(), [1.5, 3, 4.5])
    np.testing.assert_allclose(stock.retained_weight.ravel(), share * [2, 3, 4])
    np.testing.assert_allclose(stock.catch_weight.ravel(), share * [2, 3, 4] + (1 - share) * 0.5)
    ssb = 60 * 0.5 * 4 * np.exp(-0.2 * 0.1 - 0.1) + 50 * 6 * np.exp(-0.3 * 0.4 - 0.1)
    assert first.history.loc[2019, "ssb"] == pytest.approx(ssb)
    np.testing.assert_allclose(
        jp.read(tmp_path, biology_years=(2020, 2020)).members[0].stock().weight.ravel(), [9, 18, 27]
    )
    with pytest.raises(jp.InputError, match="2019 is missing"):
        jp.read(write(tmp_path, biology=biology.replace("2019,", "2017,")))
