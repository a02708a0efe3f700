"""Telling what a two-sex file's recruits count, on synthetic stocks whose history is known."""

import dataclasses

import numpy as np
import pytest

import jaxproj as jp
from jaxproj.io.spm.cohorts import shown_reading
from jaxproj.io.spm.control import read_spm
from tests.files import copy_example, older_layout, scale_rows


@pytest.fixture(scope="module")
def file():
    return read_spm(jp.example_path("groundfish")).stocks[0]


def with_history(file, born, listed):
    """The stock that these recruits of both sexes, oldest first, leave if F was a fifth below the file's mean."""
    trawl, longline = np.asarray(file.stock.selectivity)[0]
    z = np.array([[0.15], [0.17]]) + 0.8 * 0.14 * (0.6 * trawl + 0.4 * longline)
    numbers = born[::-1][:30] / 2 * np.exp(z - np.cumsum(z, axis=1))
    return dataclasses.replace(file, stock=file.stock.replace(numbers=numbers), listed_recruits=listed)


def history(seed):
    return np.random.default_rng(seed).lognormal(5, 0.6, 45)


@pytest.mark.parametrize("left_out", [0, 1, 3])
@pytest.mark.parametrize(("reading", "share"), [("both", 1.0), ("females", 0.5)])
def test_the_reading_is_found_though_the_list_stops_early(file, reading, share, left_out):
    born = history(0)
    assert shown_reading(with_history(file, born, share * born[: 45 - left_out])) == reading


def test_an_exact_last_recruitment_is_enough(file):
    born = history(0)
    assert shown_reading(with_history(file, born, np.append(history(1), born[-1]))) == "both"


def test_a_list_of_other_years_ages_or_units_tells_nothing(file):
    """Half of these have the mean that would suggest the wrong reading."""
    unrelated = [with_history(file, history(n), history(1000 + n) / (1 + n % 2)) for n in range(200)]
    others = [
        with_history(file, history(0), listed) for listed in (history(0) * 1000, history(0)[:2], history(0) / 1.41)
    ]
    assert {shown_reading(each) for each in unrelated + others} == {None}


def test_empty_ages_and_a_single_sex_tell_nothing(file):
    assert shown_reading(with_history(file, np.zeros(45), history(0))) is None
    assert shown_reading(read_spm(jp.example_path("bsai")).stocks[0]) is None


def test_reading_warns_in_either_direction_with_both_values(tmp_path):
    folder = copy_example("groundfish", tmp_path)
    stock, females = jp.read(folder).stock(), read_spm(folder).stocks[0].listed_recruits.mean()
    spawned = np.pad(np.asarray(stock.maturity * stock.spawning_weight)[0], (0, 500), "edge")
    b100 = females * spawned @ np.exp(-0.15 * (np.arange(530) + 0.25))
    older_layout(folder, tier=False, oy=True)
    with pytest.warns(jp.InputWarning, match=f"B100 is {b100 / 2:.7g} as read, and {b100:.7g} with .* females"):
        jp.read(folder)
    jp.read(folder, listed_recruits="females")

    scale_rows(folder / "groundfish.dat", "recruits", 2)
    with pytest.warns(jp.InputWarning, match=f"B100 is {b100 * 2:.7g} as read, and {b100:.7g} with .* both"):
        jp.read(folder, listed_recruits="females")
    jp.read(folder)
