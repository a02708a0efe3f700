import numpy as np
import pytest

from jaxproj.files.numbers import POSITIVE, count, parse_numbers


@pytest.mark.parametrize("word", ["1_000", "nan", "inf", "1e999", "\uff15", "1,5", "x"])
def test_a_word_that_is_no_plain_finite_number_is_missing_among_others(word):
    np.testing.assert_array_equal(parse_numbers(["2.5", word, "-3e2"]), [2.5, np.nan, -300])


def test_fortrans_exponent_is_read():
    assert parse_numbers(["1.5D2", "7"]).tolist() == [150, 7]


def test_the_first_value_that_is_refused_is_named():
    values = np.array([2, 0, 1.5, np.nan])
    assert [POSITIVE.first_refused(values), count(0, 9).first_refused(values)] == [1, 2]
    assert [POSITIVE.first_refused(values[2:]), POSITIVE.first_refused(values[:1])] == [1, None]
