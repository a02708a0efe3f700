"""Writing a folder of results: all of them or none, and never at the cost of a file that is not theirs to replace."""

import contextlib
import hashlib
import itertools
import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from jaxproj.errors import OutputError, Source, warn
from jaxproj.files.folder_swap import Move, is_mid_swap, staging_in, swap
from jaxproj.runtime.atomic import atomic_write, draft_in

Content = str | bytes | Callable[[], Iterable[str | bytes]]
"""A file's text or bytes, or a function that yields them piece by piece."""
Listing = dict[str, dict[str, str]]
"""For each command, the files that it wrote and their hashes."""

MANIFEST = ".jaxproj-files.json"
"""Holds a folder's `Listing`, which is how a rerun knows what it may replace."""


class _Changes(NamedTuple):
    removed: list[str]
    renamed: list[Move]
    kept: Listing
    """The other commands' files, under the names that they will have."""


def check_writable(
    folder: Source, names: Iterable[str], *, command: str, inputs: Iterable[Source] = (), overwrite: bool = False
) -> None:
    """Refuse, before any work is done, a folder that `write_folder` would refuse for these names."""
    folder = Path(folder)
    with _as_output_error(folder):
        _try_writing(folder)
        # While another run swaps its files, they cannot be told from the user's.
        if not is_mid_swap(folder):
            try:
                _changes(folder, list(names), command, inputs, overwrite)
            except (OutputError, FileNotFoundError):
                if not is_mid_swap(folder):  # a whole swap may have come and gone, so look again
                    _changes(folder, list(names), command, inputs, overwrite)


def write_folder(
    folder: Source,
    files: Mapping[str, Content],
    *,
    command: str,
    inputs: Iterable[Source] = (),
    overwrite: bool = False,
) -> None:
    """Replace a command's results in `folder` with `files`.

    A file is that command's only while it is as it was written and is not one of `inputs`. Another command's
    files stay, under a new name if theirs is needed. Any other file in the way is an error, unless `overwrite`
    allows replacing it; an input never is.
    """
    folder, inputs = Path(folder), list(inputs)
    created = not folder.exists()
    with _as_output_error(folder):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with staging_in(folder) as staging:
                removed, renamed, kept = _changes(folder, files, command, inputs, overwrite)
                hashes = {name: _write(staging / name, content) for name, content in files.items()}
                _write(staging / MANIFEST, json.dumps(kept | {command: hashes}, indent=1) + "\n")
                if os.path.lexists(folder / MANIFEST):
                    removed.append(MANIFEST)
                swap(folder, removed=removed, renamed=renamed, added=[*files, MANIFEST])
        except BaseException:
            if created:
                with contextlib.suppress(OSError):  # unless it is empty
                    folder.rmdir()
            raise
    if kept:
        moves = "".join(f"; its {old} is now {new}" for old, new in renamed)
        warn(f"also holds the results of {' and '.join(kept)}, which were kept{moves}", file=folder)


def check_file(path: Source, *, inputs: Iterable[Source] = (), overwrite: bool = False) -> None:
    """Refuse a path that `write_file` would refuse."""
    path = Path(path)
    with _as_output_error(path.parent):
        _try_writing(path.parent)
    if not os.path.lexists(path):
        return
    if path.is_dir() or _identity(path) in {_identity(Path(source)) for source in inputs}:
        kind = "a folder" if path.is_dir() else "an input"
        raise OutputError(f"{path} is in the way: it is {kind}, which is never replaced. Choose another name.")
    if not overwrite:
        raise OutputError(f"{path} is in the way. Choose another name, or allow its replacement with --overwrite.")
    _refuse_if_open(path)


def write_file(path: Source, text: str, *, inputs: Iterable[Source] = (), overwrite: bool = False) -> None:
    """Write one file that is the user's from then on, whole or not at all. Only `overwrite` replaces one."""
    check_file(path := Path(path), inputs=inputs, overwrite=overwrite)
    with _as_output_error(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as file:
            file.write(text.encode("utf-8", "backslashreplace"))


@contextlib.contextmanager
def _as_output_error(folder: Path) -> Iterator[None]:
    """Turn the system's errors within the block into a message for the user."""
    try:
        yield
    except OSError as error:
        problem = error.strerror or str(error)
        for name in (error.filename, error.filename2):
            if isinstance(error, PermissionError) and name and Path(name).parent == folder and Path(name).is_file():
                problem += f" for {Path(name).name}, which may be open in another program"
        raise OutputError(f"cannot write to {folder}: {problem}. Nothing there was changed.") from None


def _try_writing(folder: Path) -> None:
    """Fail as writing a file in `folder` would, even if that has yet to be made."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path) or path == path.parent)
    if not nearest.is_dir():
        raise OutputError(f"cannot write to {folder}: {nearest} is not a folder. Choose another.")
    with contextlib.suppress(FileNotFoundError):
        folder.stat()  # fails for a name that the system cannot hold
    probe = draft_in(nearest)
    if nearest == folder:
        probe.touch(exist_ok=False)
        probe.unlink()
    else:  # the top of a Windows drive takes new folders, but no files
        probe.mkdir()
        probe.rmdir()


def _refuse_if_open(path: Path) -> None:
    """Windows moves no file that a program holds open. Renaming one to itself finds that out, and changes nothing."""
    try:
        path.rename(path)
    except PermissionError:
        raise OutputError(
            f"{path} cannot be replaced: it is open in another program, such as Excel, or is protected. "
            "Close it, or choose another place."
        ) from None


def _changes(folder: Path, names: Collection[str], command: str, inputs: Iterable[Source], overwrite: bool) -> _Changes:
    """What must happen to the files in `folder` to make room for `names`."""
    input_identities = {_identity(Path(path)) for path in inputs}

    def is_input(path: Path) -> bool:
        return _identity(path) in input_identities

    def is_intact(name: str, digest: str) -> bool:
        path = folder / name
        is_within = path.is_file() and not path.is_symlink() and path.resolve().is_relative_to(folder.resolve())
        return is_within and not is_input(path) and _hash(path) == digest

    def is_among(name: str, others: Iterable[str]) -> bool:
        """Whether a file is one of `others`. Windows and macOS take two names that differ only in case for one file."""
        alike = (other for other in others if other.casefold() == name.casefold())
        return any(_identity(folder / other) == _identity(folder / name) for other in alike)

    listing = {
        owner: {name: digest for name, digest in files.items() if is_intact(name, digest)}
        for owner, files in _read_manifest(folder).items()
    }
    removed = list(listing.pop(command, {}))
    renamed: list[Move] = []
    for name in names:
        if not os.path.lexists(folder / name) or is_among(name, removed):
            continue
        path = folder / name
        owner = next((owner for owner, files in listing.items() if name in files), None)
        if owner is not None:
            taken = [*names, *(new for _, new in renamed)]
            choices = itertools.chain([f"{owner}_{name}"], (f"{owner}_{n}_{name}" for n in itertools.count(2)))
            new = next(new for new in choices if new not in taken and not os.path.lexists(folder / new))
            renamed.append((name, new))
            listing[owner][new] = listing[owner].pop(name)
        elif is_input(path) or path.is_dir():
            kind = "a folder" if path.is_dir() else "an input"
            raise OutputError(f"{path} is in the way: it is {kind}, which is never replaced. Choose another folder.")
        elif overwrite:
            removed.append(name)
        else:
            raise OutputError(
                f"{path} is in the way: it has been edited, or was not written by jaxproj. "
                "Move it, choose another folder, or allow its replacement with --overwrite."
            )
    for name in [*removed, *(old for old, _ in renamed)]:
        _refuse_if_open(folder / name)
    return _Changes(removed, renamed, {owner: files for owner, files in listing.items() if files})


def _identity(path: Path) -> object:
    """A value that is equal for all the names of one file, through links and in any letter case."""
    with contextlib.suppress(OSError):
        if (status := path.stat()).st_ino:  # some file systems number no files
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def _read_manifest(folder: Path) -> Listing:
    """The folder's listing. If that is missing or damaged it is empty, so no file counts as jaxproj's."""
    try:
        listed = json.loads((folder / MANIFEST).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError, RecursionError):
        return {}
    if not isinstance(listed, dict):
        return {}
    return {
        command: files
        for command, files in listed.items()
        if isinstance(files, dict) and command.replace("-", "").isalnum()
    }


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _write(path: Path, content: Content) -> str:
    """Write a file, and return its SHA-256."""
    path.parent.mkdir(parents=True, exist_ok=True)
    digest = hashlib.sha256()
    with path.open("wb") as file:
        for piece in content() if callable(content) else [content]:
            data = piece.encode("utf-8", "backslashreplace") if isinstance(piece, str) else piece
            digest.update(data)
            file.write(data)
    return digest.hexdigest()
