"""Telling what a two-sex file's recruits count, on synthetic stocks whose history is known."""

import dataclasses

import numpy as np
import pytest

import jaxproj as jp
from jaxproj.formats.spm.cohorts import shown_reading
from jaxproj.formats.spm.control import read_spm
from tests.editing import copy_example, older_layout, scale_rows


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


def test_a_steady_drift_from_the_list_does_not_hide_the_reading(file):
    born = history(0)
    assert shown_reading(with_history(file, born, born * np.exp(0.025 * np.arange(-40, 5)))) == "both"


@pytest.mark.parametrize("layout", ["current", "2006", "2005"])
@pytest.mark.parametrize("listed", ["females", "both"])
def test_the_cohorts_decide_unless_told_otherwise(tmp_path, file, layout, listed):
    folder, spm_reading = copy_example("groundfish", tmp_path), "females" if layout == "current" else "both"
    if layout != "current":
        older_layout(folder, tier=False, oy=layout == "2006")
    if listed == "both":
        scale_rows(folder / "groundfish.dat", "recruits", 2)
    right = 2 * file.listed_recruits
    np.testing.assert_allclose(jp.read(folder, listed_recruits=listed).recruits, right)
    if listed == spm_reading:
        np.testing.assert_allclose([jp.read(folder, listed_recruits=x).recruits for x in (None, "spm")], [right] * 2)
        return
    size, factor = ("twice", 2) if listed == "both" else ("half", 0.5)
    with pytest.warns(jp.InputWarning, match=f"as its young cohorts show. SPM .* B100 {size} as large"):
        np.testing.assert_allclose(jp.read(folder).recruits, right)
    with pytest.warns(jp.InputWarning, match=f"B100 is {size} what it should be"):
        np.testing.assert_allclose(jp.read(folder, listed_recruits="spm").recruits, factor * right)


def flat_list(tmp_path, level):
    """The example, with a list that cannot rise and fall with any cohorts."""
    folder = copy_example("groundfish", tmp_path)
    lines = (folder / "groundfish.dat").read_text().split("\n")
    lines[lines.index("# recruits, millions of females") + 1] = f"{level} " * 45
    (folder / "groundfish.dat").write_text("\n".join(lines))
    return folder


def test_spms_reading_stands_if_it_gives_the_cohorts_their_mean_size(tmp_path):
    folder = flat_list(tmp_path, 60)
    assert shown_reading(read_spm(folder).stocks[0]) is None
    np.testing.assert_allclose(jp.read(folder).recruits, 120)


@pytest.mark.parametrize("level", [120, 60_000])
def test_where_nothing_shows_the_reading_it_is_asked_for(tmp_path, level):
    folder = flat_list(tmp_path, level)
    with pytest.raises(jp.InputError, match=r"groundfish.dat, recruitments: .* do not show .* --listed-recruits"):
        jp.read(folder)
    np.testing.assert_allclose(jp.read(folder, listed_recruits="spm").recruits, 2 * level)

    path = folder / "groundfish.dat"
    path.write_text("# listed_recruits: both\n" + path.read_text())
    np.testing.assert_allclose(jp.read(folder).recruits, level)
    np.testing.assert_allclose(jp.read(folder, listed_recruits="females").recruits, 2 * level)
    path.write_text(path.read_text().replace(": both", " = bothe"))
    with pytest.raises(jp.InputError, match=r"line 1: .* did you mean 'both'"):
        jp.read(folder)
