"""The folder in which compiled programs are kept. It only saves time, so a failure to use it is never an error."""

import contextlib
import hashlib
import os
import re
from pathlib import Path

MOST_BYTES = 500_000_000
JAX_FOLDER = "jaxproj-xla"
"""The subfolder that JAX's own cache is pointed at."""

_DIGEST = 32  # bytes, at the head of each entry
_ENTRY = re.compile(r"[0-9a-f]{64}")
_DRAFT = re.compile(r"[0-9a-f]{64}\.jaxproj-draft-\d+")
_JAX_ENTRY = re.compile(r"[\w.<>-]+-[0-9a-f]{64}-(cache|atime)")


def cache_folder() -> Path | None:
    """The user's folder, trimmed to size; or `None` if it cannot be kept private."""
    import platformdirs

    folder = Path(os.environ.get("JAXPROJ_CACHE_DIR") or platformdirs.user_cache_path("jaxproj")) / "programs"
    try:
        for each in (folder, folder / JAX_FOLDER):
            each.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = each.stat()
            # Whoever can write to the cache can run code as this user.
            if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
                return None
    except OSError:
        return None
    with contextlib.suppress(OSError):  # another run may be trimming it too
        _trim(folder)
    return folder


def read_entry(folder: Path, key: str) -> bytes | None:
    """What was stored under a key of 64 hexadecimal digits, unless that is missing or damaged."""
    with contextlib.suppress(OSError):
        if (data := _contents(folder / key)) is not None:
            (folder / key).touch()  # the longest unused are trimmed first
            return data
    return None


def write_entry(folder: Path, key: str, data: bytes) -> None:
    """Store all of `data`, or none."""
    draft = folder / f"{key}.jaxproj-draft-{os.getpid()}"
    with contextlib.suppress(OSError):
        try:
            draft.write_bytes(hashlib.sha256(data).digest() + data)
            draft.replace(folder / key)
        finally:
            draft.unlink(missing_ok=True)


def _contents(path: Path) -> bytes | None:
    data = path.read_bytes()
    return data[_DIGEST:] if hashlib.sha256(data[_DIGEST:]).digest() == data[:_DIGEST] else None


def _trim(folder: Path) -> None:
    """Delete the longest unused of our own files. An entry is ours if it starts with its own checksum."""
    named = [path for path in folder.iterdir() if _ENTRY.fullmatch(path.name) or _DRAFT.fullmatch(path.name)]
    named += [path for path in (folder / JAX_FOLDER).iterdir() if _JAX_ENTRY.fullmatch(path.name)]
    files = {path: path.stat() for path in named if path.is_file() and not path.is_symlink()}
    size = 0
    for path in sorted(files, key=lambda path: -files[path].st_mtime):
        if size + files[path].st_size <= MOST_BYTES:
            size += files[path].st_size
        elif not _ENTRY.fullmatch(path.name) or (files[path].st_size <= MOST_BYTES and _contents(path) is not None):
            path.unlink()
