"""The MULTIFAN-CL reader with regions pooled, against real runs and the simulator that wrote the example."""

import contextlib
import functools
import gzip
import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxproj as jp
from jaxproj.formats.mfcl.blocks import Blocks
from scripts.examples import tuna_grid

GRID = jp.example_path("tuna-grid") / "grid"
REP, PAR, CATCH = "plot-final.par.rep", "final.par", "catch.rep"
TEXTS = {
    name: gzip.decompress((GRID / "h0.80_slow_mlow" / f"{name}.gz").read_bytes()).decode() for name in (REP, PAR, CATCH)
}
GROUPS = {"longline": "1-2", "purse seine": [3, 4], "other": "5, 6"}
read_pooled = functools.partial(jp.read, regions="pool")


def member(parent, texts=TEXTS, encode=str.encode):
    folder = parent / "run 7"
    folder.mkdir(exist_ok=True)
    for name, text in texts.items():
        (folder / name).write_bytes(encode(text))
    return folder


def changed(name, old, new):
    assert old in TEXTS[name]
    return TEXTS | {name: TEXTS[name].replace(old, new, 1)}


def with_flags(flags, label="age flags"):
    row = re.search(f"# {label}\n(.*)", TEXTS[PAR])[1]
    values = [str(flags.get(number, value)) for number, value in enumerate(row.split(), start=1)]
    return changed(PAR, f"# {label}\n{row}", f"# {label}\n{' '.join(values)}")


@pytest.fixture(scope="module")
def truth():
    return tuna_grid.simulate(0.8, (0.13, 20), 0.17)


@pytest.fixture(scope="module")
def run():
    return read_pooled(GRID / "h0.80_slow_mlow", fisheries=GROUPS)


def test_the_example_is_what_its_script_writes(truth):
    written = tuna_grid.report(truth), tuna_grid.par(truth), tuna_grid.catch_report(truth)
    assert written == tuple(TEXTS.values())


def test_a_quarterly_run(run, truth):
    stock = run.stock()
    assert (run.name, stock.first_year, stock.ageing, stock.spawning_seasons) == (
        "h0.80_slow_mlow",
        2025,
        "season",
        (0, 1, 2, 3),
    )
    np.testing.assert_allclose(stock.natural_mortality[2, 0], 4 * truth.biology.mortality)
    # The last step pools the regions, at their F averaged by numbers.
    last = truth.numbers[-2]
    f = np.average(tuna_grid.by_region(truth.f)[-1], axis=0, weights=last)
    alive = last.sum(axis=0) * np.exp(-truth.biology.mortality - f)
    np.testing.assert_allclose(stock.numbers[0, 1:], [*alive[:-2], alive[-2:].sum()], rtol=2e-4)
    adults = tuna_grid.adult_biomass(truth.biology, truth.numbers[:-1]).sum(axis=1)
    np.testing.assert_allclose(run.history["ssb"], adults.reshape(-1, 4).mean(axis=1), rtol=1e-4)
    np.testing.assert_allclose(run.recruits, truth.numbers[:-5, :, 0].reshape(-1, 12).sum(axis=1), rtol=1e-4)
    assert run.sigma == pytest.approx(tuna_grid.SIGMA)
    assert run.curve(9e5) == pytest.approx(np.exp(0.35**2 / 2) * truth.alpha * 9e5 / (truth.beta + 9e5))
    assert "2020-2023" in run.describe_f()
    np.testing.assert_allclose(run.stock(f_years=(2020, 2023)).pattern, stock.pattern)
    np.testing.assert_allclose(run.unfished_numbers()[0, 1:], truth.unfished[-1].sum(axis=0)[1:], rtol=2e-4)


@pytest.mark.parametrize("units", [None, {"fish": "1-2", "tonnes": "3-6"}])
def test_the_split_recovers_each_fishery(truth, units):
    run = read_pooled(GRID / "h0.80_slow_mlow", fisheries="each", catch_units=units)
    numbers = truth.numbers[:-1]
    pooled = truth.f * numbers[:, tuna_grid.REGION] / numbers.sum(axis=1, keepdims=True)
    ours = np.concatenate(list(run.f_at_age.values()))[:, :, 0] / 4
    # The report gives numbers before they move, which blurs the split a little but not its sum.
    np.testing.assert_allclose(ours, pooled, atol=0.02 * pooled.max())
    np.testing.assert_allclose(ours.sum(axis=1), pooled.sum(axis=1), rtol=1e-3)
    tonnes = truth.tonnes.copy()
    if units:  # then a catch in fish is spread over the ages of the unmoved fish, and weighed at the stock's weights
        z = truth.biology.mortality + tuna_grid.by_region(truth.f)
        ages = truth.f * (numbers * (1 - np.exp(-z)) / z)[:, tuna_grid.REGION]
        tonnes[:, :2] = (truth.caught.sum(axis=2) * (ages @ truth.biology.weight) / ages.sum(axis=2))[:, :2] / 1000
    np.testing.assert_allclose(list(run.mean_catch().values()), 4 * tonnes[tuna_grid.RECENT].mean(axis=0), rtol=1e-4)


def test_the_last_years_catch_and_the_printed_references(run, truth):
    tonnes, fish = run.last_year_catch("weight"), run.last_year_catch("numbers")
    np.testing.assert_allclose(tonnes.sum(axis=2), truth.tonnes[-4:].reshape(4, 3, 2).sum(axis=2), rtol=1e-4)
    np.testing.assert_allclose(fish * truth.biology.weight / 1000, tonnes, rtol=1e-4)
    ours = jp.reference.msy(run.stock(), run.reported_curve)
    printed = run.printed_references
    assert (printed["sb_msy"], printed["msy"]) == pytest.approx((float(ours.ssb), float(ours.catch)), rel=2e-3)


def test_catch_units_are_asked_for_only_when_needed(tmp_path):
    folder = member(tmp_path, {name: TEXTS[name] for name in (REP, PAR)})
    told = read_pooled(folder, fisheries=GROUPS, catch_units={"fish": "1-2", "tonnes": "3-6"})
    assert read_pooled(folder, fisheries=GROUPS).mean_catch() == told.mean_catch()
    (folder / PAR).write_text(TEXTS[PAR].replace("Movement", "Other"))
    assert read_pooled(folder).stock().fleets == ("all",)
    with pytest.raises(jp.InputError, match=r"run 7.*catch_units.*fish or tonnes"):
        read_pooled(folder, fisheries=GROUPS)
    with pytest.warns(jp.InputWarning, match="check which are in fish"):
        read_pooled(folder, fisheries=GROUPS, catch_units="tonnes")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fisheries": {"a": "1-4"}}, r"not listed: \[5, 6\]"),
        ({"fisheries": {"a": "1-4", "b": "4-6"}}, r"listed twice: \[4\]"),
        ({"fisheries": {"a": "1-7"}}, "from 1 to 6"),
        ({"fisheries": {"a": "LL"}}, "fishery numbers"),
        ({"fisheries": {"a": [1.5]}}, "whole number"),
        ({"fisheries": [1, 2]}, "names with their fisheries"),
        ({"fisheries": "each", "catch_units": "tons"}, "did you mean 'tonnes'"),
    ],
)
def test_bad_groups(options, message):
    with pytest.raises(jp.InputError, match=message):
        read_pooled(GRID / "h0.80_slow_mlow", **options)


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("# Nouméa\n" + text).replace("\n", "\r").encode("cp1252"),
        lambda text: ("# キハダの資源評価\n" + text).encode("cp932"),
        lambda text: text.replace(" ", "\u00a0").rstrip().encode(),
        lambda text: text.replace("\n", "\t\t\n\n#\n").replace("e+0", "E+00").encode(),
        lambda text: re.sub("(?m)^(#.*,.*)$", r'"\1"', text).encode(),
        lambda text: re.sub(r"(?m)^( \S+ \S+) (.*)$", r"\1# wrapped\n\2", text).encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, run, encode):
    saved = read_pooled(
        member(tmp_path, {name.upper(): text for name, text in TEXTS.items()}, encode), fisheries=GROUPS
    )
    assert saved.history.equals(run.history)
    np.testing.assert_array_equal(saved.stock().pattern, run.stock().pattern)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({REP: TEXTS[REP]}, "member run 7 needs final.par"),
        ({PAR: TEXTS[PAR]}, "holds no assessment"),
        (TEXTS | {"plot-09.par.rep": TEXTS[REP]}, "several reports"),
        (with_flags({149: 1}), "line 4, age flags: member run 7 sets flag 149"),
        (with_flags({140: 1}), "member run 7 sets flag 140"),
        (with_flags({115: 1}), "member run 7 sets flag 115"),
        (with_flags({92: 3}), "member run 7 sets flag 92"),
        (with_flags({70: 1}, "fish flags"), "member run 7 sets flag 70"),
        (with_flags({155: 20}), "no periods for recent F"),
        (changed(REP, "species\n 1", "species\n 2"), "member run 7 has several species"),
        (changed(REP, "# 4.0", "# 3.0"), "member run 7 has format 3.0"),
        (changed(REP, "# Region 2", "# Projected years\n# Region 2"), "member run 7 is a projection"),
        (changed(REP, "2001\n", "****\n"), r"line 8, Year 1: .* found '\*\*\*\*'"),
        (changed(REP, "mortality at age\n ", "mortality at age\n -"), "Natural mortality at age: expected a number"),
        (changed(REP, "beta = ", "beta = 9999"), "dies out"),
        (changed(PAR, " 0.949", " 0.5"), "are both files of member run 7 from one run"),
        (TEXTS | {REP: TEXTS[REP][:60_000]}, r"line \d+, Fishing mortality|block is missing"),
    ],
)
def test_a_bad_member_is_named_and_never_dropped(tmp_path, texts, message):
    with pytest.raises(jp.InputError, match=message) as error:
        read_pooled([GRID / "h0.80_slow_mlow", member(tmp_path, texts)])
    assert "run 7" in str(error.value)


def test_a_run_without_a_window_for_recent_f(tmp_path):
    with pytest.warns(jp.InputWarning, match="flag 148"):
        assert "2024-2024" in read_pooled(member(tmp_path, with_flags({148: 0}))).describe_f()


def damaged(data, names):
    name = data.draw(st.sampled_from(names))
    lines = TEXTS[name].split("\n")
    labels = [index for index, line in enumerate(lines) if line.startswith("#")]
    for _ in range(data.draw(st.integers(1, 2))):
        index = data.draw(st.sampled_from(labels)) + data.draw(st.integers(0, 1))
        words = lines[index].split() or [""]
        junk = ["", "0", "-1", "1", "3", "0.5", "1e17", "1e308", "1e-320", "nan", "inf", "***", "1,5", "1_0", "#", "\n"]
        words[data.draw(st.integers(0, len(words) - 1))] = data.draw(st.sampled_from(junk))
        lines[index] = data.draw(st.sampled_from([" ".join(words)] * 4 + ["", f"{lines[index]}\n{lines[index]}"]))
    return TEXTS | {name: "\n".join(lines)}


@given(data=st.data())
def test_a_damaged_file_gives_a_result_or_our_error(tmp_path_factory, data):
    folder = member(tmp_path_factory.mktemp("damaged"), damaged(data, [REP, REP, PAR, CATCH]))
    with contextlib.suppress(jp.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", jp.InputWarning)
        run = read_pooled(folder, fisheries=GROUPS)
        assert np.isfinite(run.stock().pattern).all()
        assert np.isfinite(run.history["ssb"]).all()
        assert np.isfinite(list(run.mean_catch().values())).all()


@pytest.mark.parametrize(("name", "error"), [("swo2021", 0.015), ("yft2023", -0.051)])
def test_the_pooling_error_of_real_runs(reference, name, error):
    run = read_pooled(reference / "mfcl" / name)
    replay = run.replay()
    assert replay.tolerance is None
    assert list(replay.ours.index) == list(run.history.index[-10:])

    numbers, adults = run.run.numbers[-10 * run.run.seasons], []
    for period in range(-10 * run.run.seasons, 0):
        numbers = np.append(run.run.numbers[period, 0], numbers[1:])
        adults.append(numbers @ (run.run.weight * run.run.maturity))
        alive = numbers * np.exp(-run.run.natural_mortality - run.run.f[period])
        numbers = np.concatenate([[0], alive[:-2], [alive[-2:].sum()]])
    np.testing.assert_allclose(replay.ours["ssb"], np.reshape(adults, (10, -1)).mean(axis=1), rtol=1e-12)
    assert (replay.ours["ssb"] / replay.reported["ssb"]).iloc[-1] - 1 == pytest.approx(error, abs=5e-4)


def test_real_catches_in_fish_agree_with_the_catch_report(reference):
    folder = reference / "mfcl" / "yft2023"
    tonnes = Blocks(folder / "catch.rep.gz").array("Catch by year (across) by fishery (down)", 37, 280)
    groups = {"longline": "1-12, 27", "other": "13-26, 28-37"}
    expected = 4 * tonnes[[*range(12), 26], -20:-4].sum(axis=0).mean()
    assert read_pooled(folder, fisheries=groups).mean_catch()["longline"] == pytest.approx(expected, rel=1e-9)
    units = {"fish": "1-12, 27, 33-37", "tonnes": "13-26, 28-32"}
    assert read_pooled(folder, fisheries=groups, catch_units=units).mean_catch()["longline"] == pytest.approx(
        expected, rel=0.01
    )
