"""Finding, decompressing and decoding text files as people save them. Every reader starts here."""

import codecs
import glob
import gzip
import hashlib
import io
import re
import unicodedata
import zlib
from pathlib import Path

from jaxproj import limits
from jaxproj.errors import InputError, Source
from jaxproj.provenance import Provenance, note

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans(dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ") | {"\u2212": "-", "\ufeff": None})
_JAPANESE = re.compile("[\u3041-\u30ff]|[\u4e00-\u9fff]{2}|[\uff66-\uff9f]{3}")
_END_OF_FILE = "\x1a"  # old DOS editors end a file with it
_CHUNK = 1 << 24


def find_path(name: Source, folder: Source = ".") -> Path | None:
    """The file or folder at `name`, relative to `folder`, as Windows would find it: in any letter case,
    and with either kind of slash. `None` if there is none."""
    try:
        if (exact := Path(folder, name)).exists():
            return exact
        wanted = Path(folder, str(name).replace("\\", "/"))
        path = Path(wanted.anchor)
        for part in wanted.parts[bool(wanted.anchor) :]:
            matches = [path / part] if (path / part).exists() else _alike(path, part)
            if len(matches) > 1:
                raise InputError(f"could be {' or '.join(m.name for m in matches)}; rename one", file=wanted)
            if not matches:
                return None
            path = matches[0]
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        return None  # too long, or holding characters that no file name can
    return path


def existing(name: Source, folder: Source = ".") -> Path:
    """As `find_path`, but it is an error if there is none."""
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
    """A file's contents, gunzipped if need be, within the size limit. Its hash goes on record."""
    path = existing(path)
    if not path.is_file():
        raise InputError("expected a file" + ", found a folder" * path.is_dir(), file=path)
    try:
        check_bytes(path, path.stat().st_size)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None
    note(Provenance(inputs={str(path): hashlib.sha256(data).hexdigest()}))
    return _gunzip(path, data) if data.startswith(b"\x1f\x8b") else data


def read_text(path: Source) -> str:
    """A file's text, with every line ending made `\\n` and every kind of space made a plain one."""
    return decode(read_bytes(path), path)


def decode(data: bytes, path: Source) -> str:
    """Decode UTF-8, UTF-16, Shift-JIS or Windows-1252.

    The last two are told apart by whether the text reads as Japanese. A wrong choice between them can
    change a name or a comment, never a number.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(f"is damaged: byte {error.start} is not {encoding}", file=path) from None
        text = _legacy(data)
    if "\0" in text:
        raise InputError("is not a text file", file=path, line=text.count("\n", 0, text.index("\0")) + 1)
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


def _alike(folder: Path, name: str) -> list[Path]:
    def folded(text: str) -> str:
        return unicodedata.normalize("NFC", text).casefold()

    return sorted(entry for entry in folder.iterdir() if folded(entry.name) == folded(name)) if folder.is_dir() else []


def _gunzip(path: Path, data: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            # Keep only a modest file on the first pass, so that an enormous one is refused unallocated.
            kept, size = [], 0
            while chunk := stream.read(_CHUNK):
                size += len(chunk)
                check_bytes(path, size)
                kept += [chunk] * (size <= 4 * _CHUNK)
        return b"".join(kept) if size <= 4 * _CHUNK else gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"is a damaged or truncated gzip file: {error}", file=path) from None


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) // 8 or min(even, odd) > max(even, odd) // 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _legacy(data: bytes) -> str:
    try:
        if _JAPANESE.search(text := data.decode("cp932")):
            return text
    except UnicodeDecodeError:
        pass
    return data.decode("cp1252", errors="replace")
