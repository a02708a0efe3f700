"""Arrays passed from Python get the checks that files get."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj.harvest import ConstantF, Schedule
from jaxproj.recruitment import BevertonHolt, Constant, Resample, StockRecruit
from tests.stocks import simple


def test_lists_arrays_and_pandas_objects_are_alike():
    values = [5, 4, 3, 2, 2, 1, 1, 3]
    for numbers in (
        values,
        tuple(values),
        np.array(values),
        pd.Series(values, index=range(3, 11)),
        pd.DataFrame([values]),
    ):
        np.testing.assert_array_equal(simple(numbers=numbers).numbers, [values])


def test_only_the_axes_that_a_stock_has_are_typed():
    stock = simple(fleets=["trawl", "line"], selectivity=np.arange(16).reshape(2, 8))
    assert stock.selectivity.shape == (1, 2, 1, 8)
    np.testing.assert_array_equal(stock.selectivity[0, 1, 0], np.arange(8, 16))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"weight": [1, 2, np.nan, 4, 5, 6, 7, 8]}, r"weight: expected a finite number, got nan at index \[2\]"),
        ({"numbers": -np.ones(8)}, "numbers: expected at least 0"),
        ({"selectivity": np.inf}, "selectivity: expected a finite"),
        ({"maturity": 50}, "maturity: expected at most 1.1"),
        ({"natural_mortality": [0.2] * 7 + [0]}, "plus group needs mortality"),
        ({"spawn_time": 4}, "spawn_time: expected at most 1"),
        ({"weight": [1, 2, 3]}, r"weight: expected 8 ages, got shape \(3,\)"),
        ({"weight": "heavy"}, "weight: expected numbers"),
        ({"season_length": [0.5, 0.4]}, "sum of 1 year"),
        ({"groups": ["a", "b"], "movement": np.ones((1, 2, 2, 8))}, "must sum to 1"),
        ({"numbers": np.ones(5000)}, "ages: 5,000 is above the limit"),
    ],
)
def test_bad_stocks(changes, message):
    with pytest.raises(jp.InputError, match=message):
        simple(**changes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"recruitment": Resample([1, 2])}, "pass key="),
        ({"key": 3}, "expected a key"),
        ({"rule": 0.2}, "expected a harvest rule"),
        ({"recruitment": BevertonHolt(0.7, r0=1, ssb0=1)}, "expected a recruitment model"),
        ({"years": 0}, "years: expected at least 1"),
        ({"years": 5000, "replicates": 10**7}, "above the limit .* fewer replicates"),
        ({"rule": Schedule({2021: ConstantF(1)})}, "leaves out the first year, 2020"),
        ({"save": "catch_by_flet"}, "did you mean 'catch_by_fleet'"),
        ({"stock": jp.Ensemble([simple()] * 3), "rule": ConstantF(jp.by_member([1, 2]))}, "number of members"),
        ({"stock": simple(recruit_lag=3), "recruitment": StockRecruit(BevertonHolt(0.7, r0=1, ssb0=1))}, "past_ssb"),
    ],
)
def test_bad_projections(arguments, message):
    with pytest.raises(jp.InputError, match=message):
        jp.project(**{"stock": simple(), "rule": ConstantF(0.1), "recruitment": Constant(1), "years": 2} | arguments)


def test_a_bad_weight_names_its_member():
    with pytest.raises(jp.InputError, match="weight of member b: expected at least 0"):
        jp.Ensemble([simple()] * 2, names=["a", "b"], weights=[1, -1])


def test_concrete_arrays_are_checked_beside_traced_ones():
    with pytest.raises(jp.InputError, match="maturity"):
        jax.jit(lambda m: simple(natural_mortality=m, maturity=7))(0.2)
