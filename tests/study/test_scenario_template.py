import importlib
import re
import shutil
import tomllib
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxproj as jp
from jaxproj.files.text import decode
from jaxproj.study.document import read_scenario_file
from jaxproj.study.study import Study
from jaxproj.study.templates.text import toml
from tests.formats.ss3_reports import simulate

GRID, BLUEFIN = jp.example_path("tuna-grid"), jp.example_path("bluefin")
RUN = GRID / "grid" / "h0.65_slow_mlow"
AWKWARD = "a \"b\" 'c'\n[x]\\ \u00a0e\u0301 # \U0001f41f"
SOURCES = {
    "spm stocks": (jp.example_path("bsai"), {}),
    "tables": (jp.example_path("albacore"), {"point_estimate": "0"}),
    "ss3": (BLUEFIN, {"bootstraps": BLUEFIN / "bootstraps"}),
    "grid": (GRID / "grid", {"weights": GRID / "weights.csv", "fisheries": {AWKWARD: "1-4", "other": [5, 6]}}),
}


def written(path, source, **options):
    jp.describe(source, **options).write_scenario(path)
    return read_scenario_file(path)


def uncommented(text):
    return re.sub(r"(?m)^# ", "", text)


@given(st.text(st.characters(exclude_categories=["Cs"])) | st.just(AWKWARD))
def test_any_text_is_read_back_from_one_line(text):
    line = f"x = {toml({text: [text, 1e22, 3, True]})}"
    assert len(line.splitlines()) == 1
    assert tomllib.loads(decode(line.encode(), "")) == {"x": {text: [text, 1e22, 3, True]}}


def test_awkward_paths_and_fleets_are_found_again_from_elsewhere(tmp_path, monkeypatch):
    shutil.copytree(RUN, tmp_path / "project" / AWKWARD)
    monkeypatch.chdir(tmp_path / "project")
    written("plans/start.toml", AWKWARD, fisheries={AWKWARD: "1-5", "other": 6})
    monkeypatch.chdir(tmp_path)
    path = (tmp_path / "project").rename("moved") / "plans" / "start.toml"
    assert Study.open(read_scenario_file(path)).stock.fleets == (AWKWARD, "other")
    steps = tomllib.loads(uncommented(path.read_text("utf-8")))["scenarios"]["One fleet halved"]["harvest"]
    assert steps[1]["fleets"] == [AWKWARD]


@pytest.mark.parametrize("folder", ["plans", "plans [1]"])
def test_a_pattern_stays_a_pattern(tmp_path, folder):
    for name in ("run1", "run2"):
        shutil.copytree(RUN, tmp_path / name)
    document = written(tmp_path / folder / "start.toml", tmp_path / "run*")
    assert document.keys.stock.source.endswith("/run*") and Study.open(document).source.names == ["run1", "run2"]


def test_recent_f_and_catch_are_those_of_the_last_years_with_fishing(tmp_path):
    (tmp_path / "biology.csv").write_text("age,m,weight,maturity,selectivity\n1,0.2,2,0.5,1\n2,0.3,5,1,1\n")
    (tmp_path / "numbers.csv").write_text("year,1,2\n2020,100,50\n")
    assert "Recent F" not in written(tmp_path / "no_f.toml", tmp_path).keys.scenarios
    (tmp_path / "f.csv").write_text("year,1,2\n2015,1,1\n2017,0.1,0.2\n2018,0.1,0.3\n2019,0,0\n")
    (tmp_path / "history.csv").write_text("year,catch\n2017,10\n2018,30\n2019,0\n")
    keys = written(tmp_path / "start.toml", tmp_path).keys
    assert (keys.stock.source, keys.stock.f_years, keys.recruitment["usual"].type) == (".", (2017, 2018), "resample")
    ceiling, cap = keys.scenarios["Up to recent catch"].harvest
    assert (keys.scenarios["Recent F"].harvest[0].f, ceiling.f, cap.amount) == (1, 3 / 0.25, 20)


def test_what_a_file_cannot_name_is_refused(tmp_path):
    with pytest.raises(jp.InputError, match="give describe the path"):
        written(tmp_path / "start.toml", jp.read(RUN))
    with pytest.raises(jp.InputError, match="from a table"):
        written(tmp_path / "start.toml", GRID / "grid" / "h0.65_slow*", weights=[1, 2])


def with_examples(path, source, **options):
    document = written(path, source, **options)
    path.write_text(uncommented(document.text), "utf-8")
    keys = read_scenario_file(path).keys
    assert keys.f_ssb and keys.reference_points and keys.scenarios.keys() > document.keys.scenarios.keys()
    return path


@pytest.mark.slow
def test_the_file_and_all_its_examples_run_without_a_warning(tmp_path):
    """This stock has two fleets and fixed catches, so its file has every kind of step."""
    path = with_examples(tmp_path / "start.toml", jp.example_path("groundfish"))
    assert jp.scenario.run(path, replicates=200).provenance.warnings == []


class Built(Exception):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("name", SOURCES)
def test_every_formats_file_is_built_without_a_warning(name, tmp_path, monkeypatch):
    """A run builds and checks all that a file asks for before it projects anything, and is stopped there."""

    def stop(*_, **__):
        raise Built

    source, options = SOURCES[name]
    path = with_examples(tmp_path / "start.toml", source, **options)
    monkeypatch.setattr(importlib.import_module("jaxproj.methods.scenario_file"), "run_overlapped", stop)
    with warnings.catch_warnings(action="error"), pytest.raises(Built):
        jp.scenario.run(path)


@pytest.mark.parametrize("multiplier", [1.0, 0.5])
def test_the_forecasts_recruitment_is_written_in(tmp_path, multiplier):
    (tmp_path / "Report.sso").write_text(simulate(multiplier=multiplier).text)
    keys = written(tmp_path / "start.toml", tmp_path / "Report.sso").keys
    assert bool(keys.recruitment["usual"].forecast) == (multiplier != 1)
    assert (keys.stock.f_years, keys.scenarios["Recent F"].harvest[0].f) == (None, 1)
