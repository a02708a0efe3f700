import errno
import hashlib
import json
import os
import signal
import subprocess
import sys
import threading
import time

import pytest

from jaxproj import InputWarning, OutputError
from jaxproj.io import swapping
from jaxproj.io.results_folder import MANIFEST, check_writable, write_folder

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


def test_the_first_releases_list_of_files_is_understood(tmp_path):
    def released(files):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        hashes = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in files.items()}
        (tmp_path / MANIFEST).write_text(json.dumps(hashes))

    record = {"provenance.json": json.dumps({"settings": {"command": "spm"}})}
    released(FIRST | record)
    write_folder(tmp_path, SECOND, command="spm")
    assert visible(tmp_path) == SECOND
    released(SECOND | record)
    with pytest.warns(InputWarning, match="results of spm"):
        write_folder(tmp_path, {"b.csv": "b"}, command="refpoints")
    assert visible(tmp_path) == SECOND | record | {"b.csv": "b"}


@pytest.mark.parametrize("name", ["notes.txt", "notes.txt/below", "x" * 300])
def test_an_unusable_folder_is_refused_beforehand(folder, name):
    with pytest.raises(OutputError, match="cannot write to"):
        check_writable(folder / name, ["a.csv"], command="spm")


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


@pytest.mark.parametrize("can_fork", [True, False])
@pytest.mark.parametrize("moves", range(6))
def test_a_move_that_fails_is_undone(folder, monkeypatch, moves, can_fork):
    before, move, calls, main = snapshot(folder), swapping._move, [], os.getpid()

    def failing(source, target):
        calls.append(source)
        if len(calls) == moves + 1 and can_fork == (os.getpid() != main):
            raise OSError(errno.EACCES, "Permission denied")
        move(source, target)

    monkeypatch.setattr(swapping, "_move", failing)
    if not can_fork:
        monkeypatch.setattr(swapping, "_fork", lambda: None)
    with pytest.raises(OutputError, match="Permission denied"):
        write_folder(folder, SECOND, command="spm")
    assert snapshot(folder) == before


# Kills the run's whole process group at its nth file operation; with "all", the child that moves the files too.
KILLED = f"""
import os, signal, sys
from jaxproj.io.results_folder import write_folder
run, left = os.getpid(), int(sys.argv[2])

def count(event, arguments):
    global left
    if event in ("open", "os.rename", "os.remove") and sys.argv[1] in str(arguments[0]) and (left := left - 1) == 0:
        os.killpg(run, signal.SIGKILL)
        if sys.argv[3] == "all":
            os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(count)
write_folder(sys.argv[1], {SECOND!r}, command="spm")
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
@pytest.mark.parametrize("whom", ["run", "all"])
def test_a_killed_run_leaves_the_old_results_or_the_new(tmp_path, whom):
    seen = []
    for point in range(1, 40):
        write_folder(folder := tmp_path / str(point), FIRST, command="spm")
        command = [sys.executable, "-c", KILLED, folder, str(point), whom]
        if not (code := subprocess.run(command, start_new_session=True, capture_output=True, check=False).returncode):
            break
        assert code == -signal.SIGKILL
        if whom == "all":  # as in a power cut. The next run puts things right, even if it is then refused.
            (folder / ".mine").touch()
            with pytest.raises(OutputError):
                write_folder(folder, {".mine": ""}, command="spm")
        seen.append(visible(folder))
        assert seen[-1] in (FIRST, SECOND)
        write_folder(folder, SECOND, command="spm")
    assert len(seen) > 12
    assert (seen[0], visible(folder)) == (FIRST, SECOND)
    assert whom == "all" or SECOND in seen
