"""Swapping a folder's files for new ones as a whole, whatever else runs and whenever this process dies."""

import contextlib
import errno
import json
import os
import shutil
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from jaxproj.runtime.progress import doing

STAGING = ".jaxproj-staging"
_LOCK = ".jaxproj-lock"
_RETRY_SECONDS = 0.05

Move = tuple[str, str]
"""From one path to another, both relative to the folder."""


@contextlib.contextmanager
def staging_in(folder: Path) -> Iterator[Path]:
    """An empty place for new files, once no other run is writing to the folder. Any swap left half done is undone."""
    with _locked(folder):
        _roll_back(folder)
        try:
            yield folder / STAGING / "new"
        finally:
            _roll_back(folder)


def is_mid_swap(folder: Path) -> bool:
    return (folder / STAGING).exists()


def swap(folder: Path, *, removed: Sequence[str], renamed: Sequence[Move], added: Sequence[str]) -> None:
    """Take some files out, rename others, and move the staged ones in. Call it within `staging_in`."""
    moves = [(name, f"{STAGING}/old/{name}") for name in removed]
    moves += [*renamed, *((f"{STAGING}/new/{name}", name) for name in added)]
    journal = folder / STAGING / "journal"
    (draft := journal.with_suffix(".part")).write_text(json.dumps({"moves": moves}), "utf-8")
    draft.replace(journal)  # while it exists, the swap counts as undone

    def finish() -> None:
        for source, target in moves:
            _move(folder / source, folder / target)
        journal.unlink()

    # A child in a session of its own does the moves, so that killing this run cannot stop them half way.
    if (child := _fork()) is None:
        return finish()
    if child == 0:
        code = errno.EIO
        try:
            os.setsid()
            finish()
            code = 0
        except OSError as error:
            code = error.errno or code
        finally:
            os._exit(code)
    code = _wait_for(child)
    if journal.exists():
        raise OSError(code, os.strerror(code)) if code > 0 else OSError(errno.EINTR, "the files' move was interrupted")
    return None


def _fork() -> int | None:
    """As `os.fork`; or `None` on Windows, or with no memory to spare."""
    # The warnings are about other threads' locks, which a child that only renames files does not need.
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(OSError, AttributeError):
        return os.fork()
    return None


def _wait_for(child: int) -> int:
    try:
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    except ChildProcessError:  # it has ended, in a program that discards its children's exit codes
        return 0
    except KeyboardInterrupt:
        with contextlib.suppress(ChildProcessError):
            os.waitpid(child, 0)
        raise


def _roll_back(folder: Path) -> None:
    """Undo an unfinished swap, and clear away the staging folder."""
    staging = folder / STAGING
    if (journal := staging / "journal").exists():
        for source, target in reversed(_journal_moves(staging)):
            if os.path.lexists(folder / target) and not os.path.lexists(folder / source):
                _move(folder / target, folder / source)
        journal.unlink()
    if staging.exists():
        shutil.rmtree(staging)


def _journal_moves(staging: Path) -> list[Move]:
    journal = json.loads((staging / "journal").read_text("utf-8"))
    if isinstance(journal, dict):
        moves = [(source, target) for source, target in journal["moves"]]
    else:  # the first release listed only the new files
        old = [path.relative_to(staging / "old").as_posix() for path in (staging / "old").rglob("*") if path.is_file()]
        moves = [(name, f"{STAGING}/old/{name}") for name in old] + [(f"{STAGING}/new/{n}", n) for n in journal]
    return [move for move in moves if not any(Path(p).is_absolute() or ".." in Path(p).parts for p in move)]


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system's own lock, which a child inherits and which ends with its holders, however they die."""
    path = folder / _LOCK
    with doing(f"waiting for another run that is writing to {folder}"):
        while (descriptor := _try_lock(path)) is None:
            time.sleep(_RETRY_SECONDS)
    try:
        yield
    finally:
        # Unix must remove the file while it holds the lock. Windows cannot, and refuses while anyone has it open.
        if sys.platform != "win32":
            path.unlink(missing_ok=True)
        os.close(descriptor)
        if sys.platform == "win32":
            with contextlib.suppress(OSError):
                path.unlink()


def _try_lock(path: Path) -> int | None:
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.path.samestat(os.fstat(descriptor), path.stat()):  # or else its last holder has just removed it
            return descriptor
    except (BlockingIOError, PermissionError, FileNotFoundError):
        pass
    except OSError:  # some network file systems have no locks
        return descriptor
    os.close(descriptor)
    return None
