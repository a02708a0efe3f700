"""Finding, decompressing and decoding text files as people save them. Every reader starts here."""

import bz2
import glob
import gzip
import hashlib
import io
import lzma
import re
import unicodedata
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxproj import limits
from jaxproj.errors import InputError, Source
from jaxproj.provenance import Provenance, note

_CODE_PAGES = ("cp932", "cp1252")
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", *_CODE_PAGES)
_LOOKALIKES = str.maketrans(dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ") | {"\u2212": "-", "\ufeff": None})
_END_OF_FILE = "\x1a"  # old DOS editors end a file with it
_CHUNK = 1 << 24
_COMPRESSIONS = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}


def find_path(name: Source, folder: Source = ".") -> Path | None:
    """The file or folder at `name`, relative to `folder`, as Windows would find it: in any letter case,
    and with either kind of slash. `None` if there is none."""
    try:
        if (exact := Path(folder, name)).exists():
            return exact
        wanted = Path(folder, str(name).replace("\\", "/"))
        path = Path(wanted.anchor)
        for part in wanted.parts[1:] if wanted.anchor else wanted.parts:
            matches = [path / part] if (path / part).exists() else _matches_in_any_case(path, part)
            if len(matches) > 1:
                raise InputError(f"could be {' or '.join(m.name for m in matches)}; rename one", file=wanted)
            if not matches:
                return None
            path = matches[0]
    except InputError:
        raise
    except (OSError, ValueError):
        return None  # too long, or holding characters that no file name can
    return path


def beside(file: Path, name: str) -> Path | None:
    """The file of some name in another's folder, plain or gzipped."""
    return find_path(name, file.parent) or find_path(f"{name}.gz", file.parent)


def existing(name: Source, folder: Source = ".") -> Path:
    """Find a file or folder as `find_path` does, and raise an error if there is none."""
    path = find_path(name, folder)
    if path is None:
        raise InputError("no such file or folder", file=Path(folder, name))
    return path


def matching(pattern: Source) -> list[Path]:
    """The file or folder of this name, or else all those that it matches as a pattern. There must be one."""
    if path := find_path(pattern):
        return [path]
    if matches := sorted(glob.glob(str(pattern).replace("\\", "/"))):  # noqa: PTH207  (it may be absolute)
        return [Path(match) for match in matches]
    raise InputError("no such file or folder", file=pattern)


def read_bytes(path: Source) -> bytes:
    """A file's contents, decompressed if need be, within the size limit. Its hash goes on record."""
    path = existing(path)
    if not path.is_file():
        raise InputError("expected a file, found a folder" if path.is_dir() else "expected a file", file=path)
    try:
        check_bytes(path, path.stat().st_size)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None
    note(Provenance(inputs={str(path): hashlib.sha256(data).hexdigest()}))
    for kind, (signature, opener) in _COMPRESSIONS.items():
        if re.match(signature, data):
            return _decompressed(path, data, kind, opener)
    return data


def read_text(path: Source) -> str:
    """A file's text, with every line ending made `\\n` and every kind of space made a plain one."""
    return decode(read_bytes(path), path)


def decode(data: bytes, path: Source) -> str:
    """Decode Unicode, Shift-JIS or Windows-1252, and make the text plain.

    A wrong choice between the last two can change a name or a comment, never a number.
    """
    encoding = _detect(data, _ENCODINGS) or "utf-8"  # chardet names none for a short text with a control character
    if encoding in _CODE_PAGES and not data.isascii():
        # It weighs these two by the language of the first 16 kB, where English comments drown a Japanese name.
        lines = [line for line in data.splitlines() if not line.isascii()]
        words = b"".join(word + b" " for line in lines for word in line.split() if not word.isascii())
        encoding = _detect(words, _CODE_PAGES) or encoding
    try:
        # Windows-1252 leaves five bytes undefined, which a comment in some other code page may hold.
        text = data.decode(encoding, "replace" if encoding == "cp1252" else "strict")
    except UnicodeDecodeError as error:
        raise InputError(f"is not a text file, or is damaged at byte {error.start}", file=path) from None
    if "\0" in text:
        raise InputError("is not a text file", file=path, line=text.count("\n", 0, text.index("\0")) + 1)
    return plain_text(text)


def plain_text(text: str) -> str:
    """Text with one kind of line ending, of space and of minus sign."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if _END_OF_FILE in text[-8:]:
        text = text.rstrip(_END_OF_FILE + " \n")
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(_LOOKALIKES)


def check_bytes(path: Source, size: int) -> None:
    """Refuse a file whose contents pass the size limit."""
    if size > limits.FILE_BYTES:
        raise InputError(
            f"holds more than the limit of {limits.FILE_BYTES // 10**6} MB; is it the right file?", file=path
        )


def _detect(data: bytes, encodings: tuple[str, ...]) -> str | None:
    import chardet

    detected = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=encodings, compat_names=False)
    return detected["encoding"]


def _matches_in_any_case(folder: Path, name: str) -> list[Path]:
    def folded(text: str) -> str:
        return unicodedata.normalize("NFC", text).casefold()

    return sorted(entry for entry in folder.iterdir() if folded(entry.name) == folded(name)) if folder.is_dir() else []


def _decompressed(path: Path, data: bytes, kind: str, opener: Callable[[io.BytesIO], Any]) -> bytes:
    try:
        with opener(io.BytesIO(data)) as stream:
            # Keep only a modest file on the first pass, so that an enormous one is refused unallocated.
            kept, size = [], 0
            while chunk := stream.read(_CHUNK):
                size += len(chunk)
                check_bytes(path, size)
                if size <= 4 * _CHUNK:
                    kept.append(chunk)
        return b"".join(kept) if size <= 4 * _CHUNK else opener(io.BytesIO(data)).read()
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"is a damaged or truncated {kind} file: {error}", file=path) from None
