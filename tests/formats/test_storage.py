import csv
import json
import zipfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import jaxproj as jp
from jaxproj.formats.saved import archive
from jaxproj.formats.saved.classes import HOMES
from jaxproj.formats.saved.migrations import migrated
from jaxproj.report.writing import describe
from tests.editing import mutations
from tests.stocks import random_stock, simple

SAVED = sorted((Path(__file__).parents[1] / "data" / "saved").glob("*.zip"))


@pytest.mark.quick
def test_a_projection_and_its_inputs_come_back_whole(tmp_path):
    inputs = (
        jp.Ensemble([random_stock(0), random_stock(1)], weights=[1, 2]),
        jp.harvest.ConstantF({2020: 0.1, 2021: 0.2}),
        jp.recruitment.Constant(5),
    )
    run = jp.project(*inputs, years=3, save="numbers")
    jp.save({"inputs": inputs, "run": run, "table": run.summary()}, tmp_path / "a.zip")
    loaded = jp.load(tmp_path / "a.zip")
    assert jax.tree.structure((loaded["inputs"], loaded["run"])) == jax.tree.structure((inputs, run))
    jax.tree.map(np.testing.assert_array_equal, (loaded["inputs"], loaded["run"]), (inputs, run))
    pd.testing.assert_frame_equal(loaded["table"], run.summary())
    jp.save(loaded, tmp_path / "b.zip")
    assert (tmp_path / "a.zip").read_bytes() == (tmp_path / "b.zip").read_bytes()


def test_the_stored_files_hold_every_class():
    stored = "".join(zipfile.ZipFile(path).read("result.json").decode() for path in SAVED)
    missing = [name for name in HOMES if f'"object": ["{name}"' not in stored]
    assert missing == [], "add a file to tests/data/saved: jp.save({'jobs': {}, 'tables': {}, 'new': [...]}, path)"
    assert archive.VERSION in {json.loads(zipfile.ZipFile(path).read("result.json"))["version"] for path in SAVED}


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.name)
def test_files_saved_by_earlier_releases_still_open(path):
    """Each holds whole jobs, with the CSV tables that they gave when they were saved. Never regenerate one."""
    from jaxproj.files.output import csv_text

    saved = jp.load(path)
    for name, result in saved["jobs"].items():
        frames = {table.file: table.frame for table in describe(result).tables if table.file}
        for file, text in saved["tables"][name].items():
            columns = len(next(csv.reader(text.splitlines())))  # any that were added since come after these
            rows = csv_text(frames[file].iloc[:, :columns]).splitlines(keepends=True)
            assert "".join(row for row in rows if ",Overfishing," not in row) == text, (name, file)  # a later row


def test_results_of_the_first_format_gain_what_it_lacked():
    jobs = {type(result).__name__: result for result in jp.load(SAVED[0])["jobs"].values()}
    status, strategy = jobs["StatusResult"], jobs["StrategyResult"]
    assert status.recent_years == {"SB": "2021-2024", "SB_F=0": "2014-2023", "F": "2020-2023"}
    sides = {limit.quantity: type(limit) for limit in status.limits}
    assert (sides["sb_sb0"], sides["f_fmsy"]) == (jp.risk.Below, jp.risk.Above)
    assert strategy.risk_years == (strategy.matrix["year"].max(),) * 2
    _, fields = migrated("ScenarioResult", {"tables": {"risk": pd.DataFrame({"probability_below": [0.3]})}}, 1)
    assert fields["tables"]["risk"]["probability"].tolist() == [0.3]


def test_stocks_and_rules_from_the_first_format_still_project():
    def within(value):
        yield value
        for item in value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ():
            yield from within(item)

    stored = list(within(jp.load(SAVED[0])))
    found = [
        x for each in stored if isinstance(each, jp.harvest.Rule) for x in jax.tree.leaves(each, is_leaf=_has_unit)
    ]
    assert {type(each).__name__: each.unit for each in found if _has_unit(each)} == dict.fromkeys(
        ("Cap", "Catch", "FixedCatch"), "weight"
    )
    stock = next(each for each in stored if isinstance(each, jp.Stock | jp.Ensemble))
    cap = next(each for each in found if isinstance(each, jp.harvest.Cap))
    run = jp.project(stock, jp.harvest.Chain(jp.harvest.ConstantF(4), cap), jp.recruitment.Constant(5), years=1)
    np.testing.assert_allclose(run.catch, cap.catch.values[0], rtol=1e-9)


def test_an_observation_error_from_the_first_format_is_independent_and_on_f():
    def is_error(node):
        return isinstance(node, jp.harvest.ObservationError)

    (error,) = filter(is_error, jax.tree.leaves(jp.load(SAVED[0]), is_leaf=is_error))
    assert (error.rho, error.on) == (None, "f")


def test_stored_cycles_keep_their_settings():
    h = jp.harvest
    seen = h.ObservationError(h.Sloped(0.3, trigger=2500), sigma=0.2, rho=0.5, on="catch")
    trend = h.IndexTrend(previous_catch=150, years=4, index="ssb", sigma=0.2, past=[900, 1500])
    rules = [h.Cycle(h.Chain(seen, h.ChangeLimit(0.15)), every=3, lag=1), h.Cycle(trend, every=2, hold="f")]
    jax.tree.map(np.testing.assert_array_equal, jp.load(SAVED[0].with_name("format-4-cycle.zip"))["rules"], rules)


def _has_unit(node):
    return isinstance(node, jp.harvest.Cap | jp.harvest.Catch | jp.harvest.FixedCatch)


def test_what_cannot_be_saved_or_loaded_is_refused(tmp_path, monkeypatch):
    class Mine(jp.harvest.ConstantF):
        pass

    with pytest.raises(jp.InputError, match="a Mine cannot be saved"):
        jp.save(Mine(0.1), tmp_path / "a.zip")
    (tmp_path / "mine.txt").write_text("mine")
    with pytest.raises(jp.OutputError, match="in the way"):
        jp.save(1.0, tmp_path / "mine.txt")
    with monkeypatch.context() as patch:
        patch.setattr(archive, "VERSION", archive.VERSION + 1)
        jp.save(1.0, tmp_path / "a.zip")
    with pytest.raises(jp.InputError, match="upgrade to read it"):
        jp.load(tmp_path / "a.zip")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.zip", "mine.txt"]


@given(mutate=mutations())
def test_a_damaged_file_gives_the_result_or_our_own_error(tmp_path_factory, mutate):
    path = tmp_path_factory.mktemp("fuzz") / "a.zip"
    jp.save(np.arange(300.0), path)
    path.write_bytes(mutate(path.read_bytes()))
    try:
        loaded = jp.load(path)
    except jp.InputError as error:
        assert "a.zip" in str(error)
    else:
        np.testing.assert_array_equal(loaded, np.arange(300.0))


@pytest.mark.parametrize(
    ("result", "array", "problem"),
    [
        ('{"list": [' + "[]," * 10_000_000 + "0]}", b"", "would take over 500 MB"),
        ('{"numpy": 0}', bytes(1_000_000), "would take over 500 MB"),
        ('{"series": {"list": [null, {"range": [0, 1000000000, 1, null]}, {"list": [0]}, null]}}', b"", "damaged"),
    ],
    ids=["index", "array", "range"],
)
def test_a_small_file_that_would_fill_the_memory_is_refused(tmp_path, result, array, problem):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=2) as file:
        file.writestr("result.json", f'{{"format": "jaxproj-result", "version": 1, "result": {result}}}')
        with file.open("0.npy", "w") as entry:
            for _ in range(510):
                entry.write(array)
    with pytest.raises(jp.InputError, match=problem):
        jp.load(tmp_path / "a.zip")


def test_a_trusted_file_can_be_given_more_memory(tmp_path):
    jp.save([0] * 1000, tmp_path / "a.zip")
    with pytest.raises(jp.InputError, match="max_bytes"):
        jp.load(tmp_path / "a.zip", max_bytes=10_000)
    assert jp.load(tmp_path / "a.zip", max_bytes=100_000) == [0] * 1000


def test_stored_events_and_references_still_judge_a_projection():
    saved = jp.load(SAVED[0].with_name("format-4-events.zip"))
    green, references = saved["events"][-1], saved["references"]
    assert (green.when, green.measures) == ("mean_yearly", ("sb_sbmsy", "f_fmsy"))
    rule, model = jp.harvest.ConstantF(0.1), jp.recruitment.Constant(1000)
    run = jp.project(saved["stock"], rule, model, years=1, save=["sb_sb0", "sb_sbf0"], references=references)
    np.testing.assert_allclose(run["sb_sb0"], run.ssb / references.sb0)
    assert 0 < run["sb_sbf0"].item() < 1


def test_stored_recruitment_parts_keep_their_settings():
    r, model = jp.recruitment, jp.load(SAVED[0].with_name("format-4-agepro.zip"))["recruitment"]
    parts = [r.Covariate(r.PerSpawner(r.Empirical([2, 1])), {2025: 1}, slope=0.5), r.TruncatedNormal({2025: 9}, sd=3)]
    jax.tree.map(np.testing.assert_array_equal, model, r.Mixture(parts, probabilities={2025: [0.25, 0.75]}))


def test_stored_curves_with_a_power_keep_their_shape():
    curves = jp.load(SAVED[0].with_name("format-4-curves.zip"))["curves"]
    np.testing.assert_allclose([curve(100) for curve in curves], [120, 70, 25 * 2 ** (15 / 16)])


def test_stored_changes_of_biology_still_act():
    changes = jp.load(next(path for path in SAVED if path.stem == "format-4-biology"))["changes"]
    stock = jp.biology.in_year(jp.biology.vary(simple(), *changes), 2022)
    np.testing.assert_allclose(stock.natural_mortality, 0.4)
    np.testing.assert_allclose(stock.catch_weight[0], simple().weight / 2)
    np.testing.assert_allclose([stock.retained_share.mean(), stock.selectivity.max()], [0.75, 1])


def test_a_stored_regional_stock_still_projects():
    saved = jp.load(next(path for path in SAVED if path.stem == "format-4"))["regions"]
    options = {"years": 2, "save": "sb_sbf0_recent: region 2", "references": saved["references"]}
    run = jp.project(saved["stock"], saved["rule"], jp.recruitment.Constant(1e8), **options)
    np.testing.assert_allclose(run.catch, 3e5)
    assert 0 < run[options["save"]].min() < 1


def test_what_was_derived_still_follows_its_source_once_it_is_loaded():
    saved = jp.load(SAVED[0].with_name("format-5.zip"))
    heavier = jp.biology.vary(saved["stock"], jp.biology.Scale("weight", 2.0))
    fishing = jp.harvest.ConstantF(0.1), jp.recruitment.Constant(1000)
    run = jp.project(heavier, *fishing, years=1, save="sb_sb0", references=saved["references"])
    np.testing.assert_allclose(run.ssb, 2 * jp.project(simple(), *fishing, years=1).ssb)
    # With twice the SSB per recruit, a Beverton-Holt curve of steepness 0.8 settles at 31/30 of its R0.
    np.testing.assert_allclose(run.ssb / run["sb_sb0"], 2 * 31 / 30 * saved["references"].sb0)


def test_a_stored_projection_still_carries_on():
    saved = jp.load(SAVED[0].with_name("format-5-research.zip"))
    options = {"save": "sb_sbf0", "references": saved["references"]}
    rest = jp.project(*saved["inputs"], years=2, start=saved["run"].end, **options)
    whole = jp.project(*saved["inputs"], years=5, replicates=2, key=jax.random.key(0), **options)
    np.testing.assert_allclose([rest.catch, rest["sb_sbf0"]], [whole.catch[:, 3:], whole["sb_sbf0"][:, 3:]])
