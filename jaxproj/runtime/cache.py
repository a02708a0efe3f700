"""The folder in which compiled programs are kept. It only saves time, so a failure to use it is never an error."""

import contextlib
import hashlib
import importlib
import os
import re
from pathlib import Path

from jaxproj.runtime.atomic import DRAFT_PREFIX, atomic_write

MOST_BYTES = 500_000_000
JAX_FOLDER = "jaxproj-xla"
"""The subfolder that JAX's own cache is pointed at."""

_DIGEST = 32  # bytes, at the head of each entry
_ENTRY = re.compile(r"[0-9a-f]{64}")
_JAX_ENTRY = re.compile(r"[\w.<>-]+-[0-9a-f]{64}-(cache|atime)")
_SOUND_JAX_ENTRIES = "sound-jax-entries"  # the key of the list of JAX's entries that are known to be undamaged
_ZSTANDARD_MARK = b"\x28\xb5\x2f\xfd"


def cache_folder() -> Path | None:
    """The user's folder, trimmed to size and rid of damage; or `None` if it cannot be kept private."""
    import platformdirs

    folder = Path(os.environ.get("JAXPROJ_CACHE_DIR") or platformdirs.user_cache_path("jaxproj")) / "programs"
    try:
        for path in (folder, folder / JAX_FOLDER):
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = path.stat()
            # Whoever can write to the cache can run code as this user.
            if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
                return None
    except OSError:
        return None
    with contextlib.suppress(OSError):  # another run may be trimming it too
        _trim(folder)
    with contextlib.suppress(OSError):
        _delete_damaged_jax_entries(folder)
    return folder


def read_entry(folder: Path, key: str) -> bytes | None:
    """What was stored under a key, unless that is missing or damaged."""
    with contextlib.suppress(OSError):
        if (data := _contents(folder / key)) is not None:
            (folder / key).touch()  # the longest unused are trimmed first
            return data
    return None


def write_entry(folder: Path, key: str, data: bytes) -> None:
    """Store all of `data`, or none."""
    with contextlib.suppress(OSError), atomic_write(folder / key) as file:
        file.write(hashlib.sha256(data).digest() + data)


def _contents(path: Path) -> bytes | None:
    """An entry's data, or `None` if its checksum is wrong."""
    data = path.read_bytes()
    return data[_DIGEST:] if hashlib.sha256(data[_DIGEST:]).digest() == data[:_DIGEST] else None


def _trim(folder: Path) -> None:
    """Delete the longest unused of our own files. An entry is ours if it starts with its own checksum."""
    named = [path for path in folder.iterdir() if _ENTRY.fullmatch(path.name) or path.name.startswith(DRAFT_PREFIX)]
    named += [path for path in (folder / JAX_FOLDER).iterdir() if _JAX_ENTRY.fullmatch(path.name)]
    files = {path: path.stat() for path in named if path.is_file() and not path.is_symlink()}
    size = 0
    for path in sorted(files, key=lambda path: -files[path].st_mtime):
        if size + files[path].st_size <= MOST_BYTES:
            size += files[path].st_size
        elif not _ENTRY.fullmatch(path.name) or (files[path].st_size <= MOST_BYTES and _contents(path) is not None):
            path.unlink()


def _delete_damaged_jax_entries(folder: Path) -> None:
    """JAX writes an entry in place and never replaces one, so a killed run or a full disk would spoil it for good.

    The sound ones are listed with their size and time, so that each is read only once.
    """
    old_list = read_entry(folder, _SOUND_JAX_ENTRIES)
    listed = set((old_list or b"").decode().splitlines())
    sound = set()
    for path in (folder / JAX_FOLDER).glob("*-cache"):
        if not _JAX_ENTRY.fullmatch(path.name):
            continue
        with contextlib.suppress(OSError):  # another run may be writing or deleting it
            status = path.stat()
            line = f"{path.name} {status.st_size} {status.st_mtime_ns}"
            if line in listed or _decompresses(path.read_bytes()):
                sound.add(line)
            else:
                path.unlink()
    if (new_list := "\n".join(sorted(sound)).encode()) != old_list:
        write_entry(folder, _SOUND_JAX_ENTRIES, new_list)


def _decompresses(data: bytes) -> bool:
    """JAX compresses with Zstandard where Python has it, and otherwise with zlib."""
    libraries = ("compression.zstd", "zstandard") if data.startswith(_ZSTANDARD_MARK) else ("zlib",)
    for name in libraries:
        with contextlib.suppress(Exception):  # each library has its own class of error, and may be absent
            importlib.import_module(name).decompress(data)
            return True
    return False
