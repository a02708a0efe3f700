import errno
from pathlib import Path

import pandas as pd
import pytest

from jaxproj import OutputError
from jaxproj.io import output
from jaxproj.io.output import csv_text, file_names, write_folder

FIRST, SECOND = {"a.csv": "old a", "b.csv": "old b"}, {"a.csv": "new a", "c.csv": "new c"}


def snapshot(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def folder(tmp_path):
    write_folder(tmp_path, FIRST)
    (tmp_path / "notes.txt").write_text("mine")
    return tmp_path


def test_a_rerun_replaces_ours_and_leaves_the_rest(folder):
    write_folder(folder, SECOND)
    assert {path.name: path.read_text() for path in folder.glob("[!.]*")} == SECOND | {"notes.txt": "mine"}


@pytest.mark.parametrize("kind", ["foreign", "edited", "input"])
def test_a_file_that_is_not_ours_is_never_replaced(folder, kind):
    name = "notes.txt" if kind == "foreign" else "a.csv"
    if kind == "edited":
        (folder / name).write_text("my edits")
    before = snapshot(folder)
    with pytest.raises(OutputError, match=f"{name} is in the way"):
        write_folder(folder, {name: "new"}, inputs=[folder / name] * (kind == "input"))
    assert snapshot(folder) == before


def test_an_earlier_result_that_is_now_an_input_is_kept(folder):
    write_folder(folder, SECOND, inputs=[folder / "b.csv"])
    assert (folder / "b.csv").read_text() == "old b"


def test_a_full_disk_leaves_earlier_results_whole(folder):
    def fills_the_disk():
        yield "half a file"
        raise OSError(errno.ENOSPC, "No space left on device")

    before = snapshot(folder)
    with pytest.raises(OutputError, match="No space left"):
        write_folder(folder, SECOND | {"big.csv": fills_the_disk})
    assert snapshot(folder) == before


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("moves", range(6))
def test_an_interruption_at_any_move_is_undone(folder, monkeypatch, moves, killed):
    before, move, calls = snapshot(folder), output._move, []

    def interrupted(source, target):
        calls.append(source)
        if len(calls) == moves + 1 or (killed and len(calls) > moves):  # a killed process cannot even tidy up
            raise KeyboardInterrupt
        move(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(output, "_move", interrupted)
        write_folder(folder, SECOND)
    if killed:
        with pytest.raises(OutputError):
            write_folder(folder, {"notes.txt": "the next run, which restores the old results before it is refused"})
    assert snapshot(folder) == before


def test_names_stay_text_in_csv_and_in_file_names():
    table = pd.DataFrame({"name": ["=1+1", 'a,"b"', "@x", "-fleet"], "value": [1.5, -2, 3, 4]})
    assert csv_text(table).splitlines() == ["name,value", "'=1+1,1.5", '"a,""b""",-2', "'@x,3", "'-fleet,4"]
    safe = file_names(["../x", "X", "..", "a/b\\c", "鮪"])
    assert safe == ["x", "X_2", "unnamed", "a_b_c", "鮪"]
    assert all(Path(name).name == name for name in safe)
