import pytest

import jaxproj as jp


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
