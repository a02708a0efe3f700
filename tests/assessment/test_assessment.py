import numpy as np
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj.assessment.member import Member


def read(folder, f):
    (folder / "biology.csv").write_text("age,natural_mortality,weight,maturity\n1,0.2,1,0\n2,0.2,2,1")
    (folder / "numbers.csv").write_text("year,1,2\n2020,10,20")
    (folder / "f.csv").write_text(f)
    return jp.read(folder)


def test_a_closure_as_the_f_pattern_is_warned_of(tmp_path):
    source = read(tmp_path, "year,1,2\n2018,0.1,0.2\n2019,0,0")
    with pytest.warns(jp.InputWarning, match="usual F pattern is zero at every age"):
        source.stock()
    with pytest.warns(jp.InputWarning, match="F pattern of 2019-2019 is zero"):
        source.stock(f_years=(2019, 2019))
    source.stock(f_years=(2018, 2019))
    source.stock_in(2019)  # a past closure is just history


def test_members_without_fishing_are_named_in_one_warning(tmp_path):
    source = read(tmp_path, "member,year,1,2\na,2019,0.1,0.2\nb,2019,0,0\nc,2019,0,0")
    with pytest.warns(jp.InputWarning, match=r"2 of 3 members \(b, c\)") as seen:
        source.stock()
    assert len(seen) == 1


M, WEIGHT, MATURITY = np.array([0.4, 0.3, 0.2]), np.array([1.0, 2, 4]), np.array([0, 0.5, 1])
RECRUITS = [100.0, 40, 160, 90, 120, 70]


def lived(f):
    """Numbers by year and age, from a first year that is far from equilibrium."""
    numbers = [np.array([RECRUITS[0], 5, 300])]
    for recruits in RECRUITS[1:]:
        alive = numbers[-1] * np.exp(-M - f)
        numbers.append(np.array([recruits, alive[0], alive[1] + alive[2]]))
    return np.array(numbers)


def tables(folder, f, **biology):
    years = pd.Index(range(2015, 2021), name="year")
    columns = {"age": [1, 2, 3], "natural_mortality": M, "weight": WEIGHT, "maturity": MATURITY, **biology}
    pd.DataFrame(columns).to_csv(folder / "biology.csv", index=False)
    pd.DataFrame(lived(f), years, [1, 2, 3]).to_csv(folder / "numbers.csv")
    pd.DataFrame([f] * 5, years[:-1], [1, 2, 3]).to_csv(folder / "f.csv")
    return jp.read(folder)


def test_sb_f0_starts_from_the_first_numbers_and_carries_on(tmp_path):
    source, unfished = tables(tmp_path, np.array([0.1, 0.3, 0.3])), lived(0.0)
    past = source.unfished_past()
    np.testing.assert_allclose(past.ssb[""], unfished[:-1] @ (WEIGHT * MATURITY), rtol=1e-12)
    np.testing.assert_allclose(past.stock.numbers[0, 1:], unfished[-1, 1:], rtol=1e-12)
    assert "numbers at age of 2015" in past.about


def test_sb_f0_starts_from_equilibrium_if_the_recruits_go_back_further_than_the_numbers(tmp_path):
    (tmp_path / "history.csv").write_text("year,recruits\n" + "\n".join(f"{year},100" for year in range(2010, 2020)))
    past = tables(tmp_path, np.array([0.1, 0.3, 0.3])).unfished_past()
    per_recruit = np.array([1, np.exp(-0.4), np.exp(-0.7) / (1 - np.exp(-0.2))]) @ (WEIGHT * MATURITY)
    np.testing.assert_allclose(past.ssb[""], np.full(10, 100 * per_recruit), rtol=1e-12)


def test_a_members_recent_f_has_the_pattern_of_the_sources_own_f_of_one(tmp_path):
    f = np.array([0.1, 0.2, 0.3])
    member = Member(tables(tmp_path, f), "fitted", None, None)
    assert member.f_years == (2019, 2019)
    np.testing.assert_allclose(member.stock.pattern.ravel(), f)
    member = Member(tables(tmp_path, f, selectivity=[0, 1, 1]), "fitted", None, None)
    assert member.f_years == (2017, 2019)
    np.testing.assert_allclose(member.stock.pattern.ravel(), [0, 0.3, 0.3])
    (tmp_path / "f.csv").unlink()
    assert not Member(jp.read(tmp_path), "fitted", None, None).knows_recent_f
