"""Swapping a folder's files for new ones as a whole. A journal lets the next run undo a swap that was cut short."""

import contextlib
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from jaxproj.errors import OutputError
from jaxproj.runtime.atomic import atomic_write
from jaxproj.runtime.progress import doing

STAGING = ".jaxproj-staging"
_JOURNAL = f"{STAGING}/journal"
_LOCK = ".jaxproj-lock"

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
    """Take some files out, rename others, and move the staged ones in. Call it within `staging_in`.

    Files leave in the reverse of their order, and all leave before any arrives. So old and new never mix, and
    while a set's last file is there the set is whole.
    """
    moves = [(name, f"{STAGING}/old/{name}") for name in reversed(removed)]
    moves += renamed
    moves += [(f"{STAGING}/new/{name}", name) for name in added]
    with atomic_write(folder / _JOURNAL) as journal:  # while it exists, the swap counts as undone
        journal.write(json.dumps({"moves": moves}).encode())
    for source, target in moves:
        _move(folder / source, folder / target)
    (folder / _JOURNAL).unlink()


def _roll_back(folder: Path) -> None:
    """Undo an unfinished swap, and clear away the staging folder."""
    if (folder / _JOURNAL).exists():
        for source, target in reversed(_journal_moves(folder)):
            if os.path.lexists(folder / target) and not os.path.lexists(folder / source):
                _move(folder / target, folder / source)
        (folder / _JOURNAL).unlink()
    if (folder / STAGING).exists():
        shutil.rmtree(folder / STAGING)


def _journal_moves(folder: Path) -> list[Move]:
    """The moves in the journal that stay within the folder."""
    try:
        moves = json.loads((folder / _JOURNAL).read_bytes())["moves"]
        return [(source, target) for source, target in moves if _is_within(source) and _is_within(target)]
    except (ValueError, LookupError, TypeError):
        raise OutputError(
            f"a run that was cut short left {folder / STAGING}, whose journal cannot be read. "
            "Take any earlier results that you need from its folder 'old', and then delete it."
        ) from None


def _is_within(name: str) -> bool:
    return not Path(name).anchor and ".." not in Path(name).parts


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold the operating system's lock on a folder, which is released even if the process is killed."""
    import filelock

    with doing(f"waiting for another run that is writing to {folder}"):
        held = filelock.FileLock(folder / _LOCK).acquire()
    with held:
        try:
            yield
        finally:
            # filelock removes the file only on Windows. Elsewhere its holder may: a waiter then makes another.
            with contextlib.suppress(OSError):
                (folder / _LOCK).unlink()
