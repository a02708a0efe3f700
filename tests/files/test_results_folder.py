import errno
import os
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from jaxproj import InputWarning, OutputError
from jaxproj.files import folder_swap as swapping
from jaxproj.files.output import file_names
from jaxproj.files.results_folder import MANIFEST, check_file, check_writable, write_file, write_folder

FIRST, SECOND = {"a.csv": "old a", "b.csv": "old b"}, {"a.csv": "new a", "c.csv": "new c"}
MINE = {"notes.txt": "mine"}


def snapshot(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def visible(folder):
    return {path.name: path.read_text() for path in folder.glob("[!.]*")}


@pytest.fixture
def folder(tmp_path):
    write_folder(tmp_path, FIRST, command="spm")
    (tmp_path / "notes.txt").write_text("mine")
    return tmp_path


def test_a_rerun_replaces_ours_and_leaves_the_rest(folder):
    write_folder(folder, SECOND, command="spm")
    assert visible(folder) == SECOND | MINE
    assert [path.name for path in folder.glob(".*")] == [MANIFEST]


@pytest.mark.parametrize("refuse", [check_writable, write_folder])
@pytest.mark.parametrize("kind", ["foreign", "edited", "input"])
def test_a_file_that_is_not_ours_is_not_replaced(folder, kind, refuse):
    name = "notes.txt" if kind == "foreign" else "a.csv"
    if kind == "edited":
        (folder / name).write_text("my edits")
    before = snapshot(folder)
    with pytest.raises(OutputError, match=f"{name} is in the way"):
        refuse(folder, {name: "new"}, command="spm", inputs=[folder / name] * (kind == "input"))
    assert snapshot(folder) == before


def test_overwrite_replaces_other_files_but_no_input_under_any_name(folder):
    write_folder(folder, {"notes.txt": "new"}, command="spm", overwrite=True)
    assert visible(folder) == {"notes.txt": "new"}
    (folder / "stock.dat").write_text("input")
    (folder / "link.csv").symlink_to("stock.dat")
    (folder / "plots").mkdir()
    for name in ("stock.dat", "link.csv", "plots"):
        with pytest.raises(OutputError, match="never replaced"):
            write_folder(folder, {name: "new"}, command="spm", inputs=[folder / "stock.dat"], overwrite=True)
    assert (folder / "link.csv").read_text() == "input"


def test_an_earlier_result_that_is_now_an_input_is_kept(folder):
    write_folder(folder, SECOND, command="spm", inputs=[folder / "b.csv"])
    assert (folder / "b.csv").read_text() == "old b"


def test_another_commands_results_are_kept_and_named(folder):
    with pytest.warns(InputWarning, match=r"results of spm, which were kept; its a\.csv is now spm_a\.csv"):
        write_folder(folder, SECOND, command="refpoints")
    assert visible(folder) == {"spm_a.csv": "old a", "b.csv": "old b"} | SECOND | MINE
    with pytest.warns(InputWarning, match="results of refpoints"):
        write_folder(folder, {"a.csv": "third a"}, command="spm")
    assert visible(folder) == {"a.csv": "third a", "refpoints_a.csv": "new a", "c.csv": "new c"} | MINE


@pytest.mark.parametrize("text", ["", "[]", '{"a.csv": "a hash"}'])
def test_without_a_sound_list_no_file_counts_as_ours(folder, text):
    (folder / MANIFEST).write_text(text)
    with pytest.raises(OutputError, match=r"a\.csv is in the way"):
        write_folder(folder, SECOND, command="spm")
    write_folder(folder, SECOND, command="spm", overwrite=True)
    assert visible(folder) == FIRST | SECOND | MINE


def test_a_journal_that_cannot_be_read_is_named_and_what_it_set_aside_is_kept(folder):
    (old := folder / swapping.STAGING / "old").mkdir(parents=True)
    (folder / "a.csv").rename(old / "a.csv")
    (old.parent / "journal").touch()
    before = snapshot(folder)
    with pytest.raises(OutputError, match="journal cannot be read"):
        write_folder(folder, SECOND, command="spm")
    assert snapshot(folder) == before


@pytest.mark.parametrize("name", ["notes.txt", "notes.txt/below", "x" * 300])
def test_an_unusable_folder_is_refused_beforehand(folder, name):
    with pytest.raises(OutputError, match="cannot write to"):
        check_writable(folder / name, ["a.csv"], command="spm")


def denying(monkeypatch, functions, is_denied):
    """Have some of `os`'s functions refuse some paths, as Windows does. Returns the paths that were refused."""
    refused = []

    def guarded(function):
        def call(path, *arguments, **options):
            if is_denied(Path(path)):
                refused.append(path)
                raise PermissionError(errno.EACCES, "Permission denied", str(path))
            return function(path, *arguments, **options)

        return call

    for name in functions:
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    return refused


def test_a_forbidden_folder_is_refused_at_the_first_try(tmp_path, monkeypatch):
    refused = denying(monkeypatch, ["open", "mkdir"], lambda path: path.parent == tmp_path)
    for attempt in (
        lambda: check_writable(tmp_path, [], command="spm"),
        lambda: check_writable(tmp_path / "new" / "deeper", [], command="spm"),
        lambda: write_file(tmp_path / "start.toml", ""),
    ):
        with pytest.raises(OutputError, match=r"cannot write to .*Permission denied"):
            attempt()
    assert len(refused) == 3


def test_the_package_never_uses_tempfile():
    sources = Path(swapping.__file__).parents[1].rglob("*.py")
    assert not [path for path in sources if re.search(r"(import|from) tempfile", path.read_text("utf-8"))]


def test_a_new_folder_may_go_where_no_file_can(tmp_path, monkeypatch):
    denying(monkeypatch, ["open"], lambda path: path.parent == tmp_path)
    check_writable(tmp_path / "results", ["a.csv"], command="spm")
    assert not list(tmp_path.iterdir())


def test_a_result_that_is_open_in_excel_is_named_beforehand(folder, monkeypatch):
    before = snapshot(folder)
    denying(monkeypatch, ["rename", "replace"], lambda path: path.name == "b.csv")
    for attempt in (
        lambda: check_writable(folder, ["report.html"], command="spm"),
        lambda: check_writable(folder, ["b.csv"], command="refpoints"),
        lambda: check_file(folder / "b.csv", overwrite=True),
        lambda: write_folder(folder, SECOND, command="spm"),
    ):
        with pytest.raises(OutputError, match=r"b\.csv cannot be replaced: it is open in another program"):
            attempt()
    check_writable(folder, ["c.csv"], command="refpoints")  # which leaves that file alone
    assert snapshot(folder) == before


def test_a_result_that_is_opened_while_the_files_are_written_is_named(folder, monkeypatch):
    def opens_it():
        denying(monkeypatch, ["rename", "replace"], lambda path: path == folder / "b.csv")
        yield "new"

    before = snapshot(folder)
    with pytest.raises(OutputError, match=r"b\.csv, which may be open"):
        write_folder(folder, {"a.csv": opens_it}, command="spm")
    assert snapshot(folder) == before


def test_a_result_whose_name_changes_case_is_still_ours(folder):
    if not (folder / "A.csv").exists():  # stand in for a file system that ignores case
        (folder / "A.csv").hardlink_to(folder / "a.csv")
    write_folder(folder, {"A.csv": "new"}, command="spm")
    assert visible(folder) == {"A.csv": "new"} | MINE


def test_no_file_is_named_as_a_windows_device():
    assert file_names(["Aux", "com1", "auxis"]) == ["Aux_", "com1_", "auxis"]


def test_a_full_disk_leaves_earlier_results_whole(folder):
    def fills_the_disk():
        yield "half a file"
        raise OSError(errno.ENOSPC, "No space left on device")

    before = snapshot(folder)
    for target in (folder, folder / "new"):
        with pytest.raises(OutputError, match="No space left"):
            write_folder(target, SECOND | {"big.csv": fills_the_disk}, command="spm")
    assert snapshot(folder) == before
    assert not (folder / "new").exists()


def test_of_two_runs_at_once_one_waits(folder):
    writing, errors = threading.Event(), []

    def slowly():
        writing.set()
        time.sleep(0.3)
        yield "slow"

    def first_run():
        try:
            write_folder(folder, {"slow.csv": slowly, "a.csv": "slow a"}, command="spm")
        except OutputError as error:
            errors.append(error)

    (thread := threading.Thread(target=first_run)).start()
    writing.wait()
    write_folder(folder, SECOND, command="spm")
    thread.join()
    assert (errors, visible(folder)) == ([], SECOND | MINE)


def test_many_runs_at_once_take_turns(folder):
    writers, most = [], []

    def counted():
        writers.append(1)
        time.sleep(0.01)
        most.append(len(writers))
        writers.pop()
        yield "new"

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda _: write_folder(folder, {"a.csv": counted}, command="spm"), range(18)))
    assert (most, visible(folder)) == ([1] * 18, {"a.csv": "new"} | MINE)


@pytest.mark.parametrize("moves", range(6))
def test_a_move_that_fails_is_undone(folder, monkeypatch, moves):
    before, move, calls = snapshot(folder), swapping._move, []

    def failing(source, target):
        calls.append(source)
        if len(calls) == moves + 1:
            raise OSError(errno.EACCES, "Permission denied")
        move(source, target)

    monkeypatch.setattr(swapping, "_move", failing)
    with pytest.raises(OutputError, match="Permission denied"):
        write_folder(folder, SECOND, command="spm")
    assert snapshot(folder) == before


# Ends the run at its nth file operation, with no chance to tidy up.
KILLED = f"""
import os, sys
from jaxproj.files.results_folder import write_folder
left = int(sys.argv[2])

def count(event, arguments):
    global left
    if event in ("open", "os.rename", "os.remove") and sys.argv[1] in str(arguments[0]) and (left := left - 1) == 0:
        os._exit(9)

sys.addaudithook(count)
write_folder(sys.argv[1], {SECOND!r}, command="spm")
"""


@pytest.mark.slow
def test_a_killed_run_loses_nothing(tmp_path):
    seen = []
    for point in range(1, 60):
        write_folder(folder := tmp_path / str(point), FIRST, command="spm")
        code = subprocess.run([sys.executable, "-c", KILLED, folder, str(point)], check=False).returncode
        if code == 0:
            break
        assert code == 9
        left = visible(folder)
        assert left.items() <= FIRST.items() or left.items() <= SECOND.items()
        assert left in (FIRST, SECOND) or not {"b.csv", "c.csv"} & left.keys()  # each set's last file
        # The next run puts things right, even if it is then refused.
        (folder / ".mine").touch()
        with pytest.raises(OutputError):
            write_folder(folder, {".mine": ""}, command="spm")
        seen.append(visible(folder))
        assert seen[-1] in (FIRST, SECOND)
        write_folder(folder, SECOND, command="spm")
    assert len(seen) > 12
    assert (seen[0], visible(folder)) == (FIRST, SECOND)
