"""Writing a folder of results: all of them or none, and never over a file that is not ours."""

import contextlib
import hashlib
import json
import os
import re
import shutil
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import pandas as pd

from jaxproj.errors import OutputError, Source

Content = str | bytes | Callable[[], Iterable[str | bytes]]
"""A file's text or bytes, or a function that yields them piece by piece."""

MANIFEST = ".jaxproj-files.json"
"""Lists what jaxproj wrote in a folder, with hashes, which is how a rerun knows what it may replace."""
_STAGING = ".jaxproj-staging"
_FORMULA = re.compile(r"\s*[=@]|\s*[+-](?![\d.]+$)|[\t\r]")


def as_text(name: str) -> str:
    """Mark a name as text if a spreadsheet would run it as a formula."""
    return f"'{name}" if _FORMULA.match(name) else name


def csv_text(table: pd.DataFrame) -> str:
    """A table as CSV, to ten significant digits, with every name kept as text."""

    def safe(cell: object) -> object:
        return as_text(cell) if isinstance(cell, str) else cell

    names = {column: table[column].map(safe) for column in table.select_dtypes(exclude=["number", "bool"])}
    table = table.copy()
    for column, cells in names.items():
        table[column] = cells
    return table.rename(columns=safe).to_csv(index=False, float_format="%.10g", lineterminator="\n")


def file_names(names: Iterable[str]) -> list[str]:
    """Names made safe, and distinct in any letter case, as parts of file names on any system."""
    safe: list[str] = []
    for name in names:
        stem = base = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", name)).strip("_-")[:50] or "unnamed"
        for number in range(2, len(safe) + 2):
            if stem.casefold() in map(str.casefold, safe):
                stem = f"{base}_{number}"
        safe.append(stem)
    return safe


def write_folder(folder: Source, files: Mapping[str, Content], *, inputs: Iterable[Source] = ()) -> None:
    """Replace the results in `folder` with `files`.

    Everything is written aside first and then moved into place, and a failure moves the old results back.
    A file is ours only while it is as we wrote it and is not one of `inputs`; others are never touched.
    """
    folder = Path(folder)
    staging, created = folder / _STAGING, not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _roll_back(folder)  # a run that was killed may have left its swap half done
        ours = check_folder(folder, files, inputs=inputs)
        try:
            hashes = {name: _write(staging / "new" / name, content) for name, content in files.items()}
            _write(staging / "new" / MANIFEST, json.dumps(hashes, indent=1) + "\n")
            _swap(folder, [*ours, *[MANIFEST] * (folder / MANIFEST).exists()], [*files, MANIFEST])
        finally:
            _roll_back(folder)
            if created and not any(folder.iterdir()):
                folder.rmdir()
    except OSError as error:
        raise OutputError(f"cannot write to {folder}: {error.strerror or error}. Nothing there was changed.") from None


def check_folder(folder: Path, names: Iterable[str], *, inputs: Iterable[Source] = ()) -> list[str]:
    """The files in `folder` that are ours to replace. It is an error if one of `names` belongs to someone else."""
    sources = {Path(path).resolve() for path in inputs}
    ours = [
        name
        for name, digest in _manifest(folder).items()
        if (path := folder / name).is_file()
        and not path.is_symlink()
        and path.resolve().is_relative_to(folder.resolve())
        and path.resolve() not in sources
        and _hash(path) == digest
    ]
    if taken := [name for name in names if name not in ours and os.path.lexists(folder / name)]:
        raise OutputError(
            f"{folder / taken[0]} is in the way: it is an input, has been edited, or was not written by jaxproj. "
            "Move it, or choose another folder."
        )
    return ours


def _manifest(folder: Path) -> dict[str, str]:
    with contextlib.suppress(FileNotFoundError, ValueError):  # without a sound list, nothing counts as ours
        if isinstance(listed := json.loads((folder / MANIFEST).read_text("utf-8")), dict):
            return listed
    return {}


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _write(path: Path, content: Content) -> str:
    path.parent.mkdir(parents=True, exist_ok=True)
    digest = hashlib.sha256()
    with path.open("wb") as file:
        for piece in content() if callable(content) else [content]:
            data = piece.encode("utf-8", "backslashreplace") if isinstance(piece, str) else piece
            digest.update(data)
            file.write(data)
    return digest.hexdigest()


def _swap(folder: Path, old: list[str], new: list[str]) -> None:
    """Move the old files out and the new ones in. While the journal exists, the swap counts as undone."""
    staging = folder / _STAGING
    _write(staging / "journal.part", json.dumps(new))
    (staging / "journal.part").replace(staging / "journal")
    for name in old:
        _move(folder / name, staging / "old" / name)
    for name in new:
        _move(staging / "new" / name, folder / name)
    (staging / "journal").unlink()


def _roll_back(folder: Path) -> None:
    """Undo an unfinished swap, and clear away the staging folder."""
    staging = folder / _STAGING
    if (journal := staging / "journal").exists():
        for name in json.loads(journal.read_text("utf-8")):
            if not (staging / "new" / name).exists() and (folder / name).exists():
                _move(folder / name, staging / "new" / name)
        for path in [path for path in (staging / "old").rglob("*") if path.is_file()]:
            _move(path, folder / path.relative_to(staging / "old"))
    if staging.exists():
        shutil.rmtree(staging)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)
