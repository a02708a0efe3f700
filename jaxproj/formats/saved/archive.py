"""A versioned file for results: a zip of one JSON tree and its `.npy` arrays. Nothing in it is executed."""

import dataclasses
import json
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path, PurePath
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxproj._version import __version__
from jaxproj.errors import InputError, OutputError, Source
from jaxproj.files.text import existing
from jaxproj.runtime.atomic import atomic_write

Fields = dict[str, Any]
Migration = Callable[[str, Fields, int], tuple[str, Fields]]
"""Gives today's name and fields, from the stored ones and the version of their format."""

FORMAT = "jaxproj-result"
VERSION = 5
_ALWAYS_LOADED = 500_000_000  # bytes of memory
_MOST_GROWTH = 100  # times the size of the file
_BYTES_FOR_MARK = {b"{": 200, b"[": 100, b",": 40, b'"': 30}  # what Python takes for each value in the index
_INDEX = "result.json"
_DAMAGE = (zipfile.BadZipFile, zlib.error, LookupError, ValueError, TypeError, AttributeError, EOFError, RuntimeError)


def write_archive(path: Source, value: Any, name_of: Callable[[type], str]) -> None:
    """Store `value`, all of it or none. `name_of` gives the stored name of each class, or refuses it."""
    path, arrays = Path(path), []
    index = {"format": FORMAT, "version": VERSION, "jaxproj": __version__, "result": _encode(value, name_of, arrays)}
    if os.path.lexists(path) and not _is_archive(path):
        raise OutputError(f"{path} is in the way, and is not a saved result. Move it, or choose another name.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # A bare ZipInfo has a fixed date, so the same result gives the same bytes.
        with atomic_write(path) as draft, zipfile.ZipFile(draft, "w") as archive:
            archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(index), zipfile.ZIP_DEFLATED)
            for number, array in enumerate(arrays):
                with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w", force_zip64=True) as file:
                    np.save(file, array, allow_pickle=False)
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror or error}. Nothing there was changed.") from None


def read_archive(path: Source, class_of: Callable[[str], type], migrated: Migration, max_bytes: int | None) -> Any:
    """Load what `write_archive` stored. `class_of` gives the class behind each of today's names."""
    path = existing(path)
    try:
        with zipfile.ZipFile(path) as archive:
            _check_size(path, archive, max_bytes)
            index = json.loads(archive.read(_INDEX))
            if index["format"] != FORMAT:
                raise ValueError("another program wrote it")
            if index["version"] > VERSION:
                raise InputError(f"was saved by jaxproj {index['jaxproj']}; upgrade to read it", file=path)

            def rebuild(name: str, fields: Fields) -> Any:
                name, fields = migrated(name, fields, index["version"])
                return _rebuild(class_of(name), fields)

            return _decode(index["result"], rebuild, _array_reader(archive))
    except InputError:
        raise
    except (*_DAMAGE, OSError, MemoryError) as error:
        raise InputError(f"is not a saved result, or is damaged ({error})", file=path) from None


def _check_size(path: Path, archive: zipfile.ZipFile, most: int | None) -> None:
    """Refuse a file that would take far more memory than its own size, as none that holds real results does."""
    most = max(_ALWAYS_LOADED, _MOST_GROWTH * path.stat().st_size) if most is None else most
    needed = sum(entry.file_size for entry in archive.infolist()) + 2 * archive.getinfo(_INDEX).file_size
    with archive.open(_INDEX) as index:
        while needed <= most and (text := index.read(1 << 20)):
            needed += sum(size * text.count(mark) for mark, size in _BYTES_FOR_MARK.items())
    if needed > most:
        problem = f"would take over {most / 1e6:,.0f} MB of memory; if you trust it, give load a higher max_bytes"
        raise InputError(problem, file=path)


def _array_reader(archive: zipfile.ZipFile) -> Callable[[int], np.ndarray]:
    unread = set(archive.namelist())

    def read(number: int) -> np.ndarray:
        name = f"{number}.npy"
        unread.remove(name)  # each is used once, so memory stays within what was checked
        with archive.open(name) as file:
            array = np.lib.format.read_array(file, allow_pickle=False)
            if file.read(1):
                raise ValueError(f"{name} is longer than its header says")
        return array

    return read


def _is_archive(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive, archive.open(_INDEX) as index:
            return json.dumps({"format": FORMAT})[:-1].encode() in index.read(200)
    except (*_DAMAGE, OSError):
        return False


def _field_names(kind: Any) -> list[str]:
    return list(kind._fields) if hasattr(kind, "_fields") else [field.name for field in dataclasses.fields(kind)]


def _encode(value: Any, name_of: Callable[[type], str], arrays: list[np.ndarray]) -> Any:
    def encode(value: Any) -> Any:
        if value is None or value is pd.NA:
            return None
        if type(value) in (bool, int, float, str):
            return value
        if isinstance(value, np.str_):
            return str(value)
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            arrays.append(np.asarray(value))
            if isinstance(value, jax.Array):
                return {"jax": len(arrays) - 1}
            kind = "numpy" if isinstance(value, np.ndarray) else "scalar"
            return {kind: len(arrays) - 1}
        if isinstance(value, pd.DataFrame):
            columns = [value.iloc[:, i].reset_index(drop=True) for i in range(value.shape[1])]
            return {"table": encode([value.columns, value.index, columns])}
        if isinstance(value, pd.Series):
            return {"series": encode([value.name, value.index, *_cells(value)])}
        if isinstance(value, pd.RangeIndex):
            return {"range": [value.start, value.stop, value.step, encode(value.name)]}
        if isinstance(value, pd.Index):
            return {"index": encode([value.name, *_cells(value)])}
        if isinstance(value, PurePath):
            return {"path": value.as_posix()}
        if isinstance(value, Mapping):
            return {"mapping": [[encode(key), encode(item)] for key, item in value.items()]}
        if type(value) in (list, tuple):
            return {type(value).__name__: [encode(item) for item in value]}
        name = name_of(type(value))
        return {"object": [name, {field: encode(getattr(value, field)) for field in _field_names(type(value))}]}

    return encode(value)


def _cells(values: pd.Series | pd.Index) -> tuple[Any, str | None]:
    """A column as an array where NumPy can hold it, and otherwise as a list with its type."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return values.to_numpy(), None
    # Text is left for pandas to recognise, since its name for that type changes between versions.
    return values.tolist(), None if "str" in str(values.dtype) else str(values.dtype)


def _decode(node: Any, rebuild: Callable[[str, Fields], Any], array: Callable[[int], np.ndarray]) -> Any:
    def decode(node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        ((kind, content),) = node.items()
        match kind:
            case "jax":  # unless JAX's present precision would round it
                values = array(content)
                return jax.device_put(values) if jax.dtypes.canonicalize_dtype(values.dtype) == values.dtype else values
            case "numpy":
                return array(content)
            case "scalar":
                return array(content)[()]
            case "table":
                labels, index, columns = decode(content)
                rows = range(_length(index, *columns))
                return pd.DataFrame(dict(enumerate(columns)), rows).set_axis(labels, axis=1).set_axis(index)
            case "series":
                name, index, cells, dtype = decode(content)
                _length(index, cells)
                return pd.Series(cells, index, dtype, name)
            case "range":
                return pd.RangeIndex(*content[:3], name=decode(content[3]))
            case "index":
                name, cells, dtype = decode(content)
                return pd.Index(cells, dtype, name=name)
            case "path":
                return Path(content)
            case "mapping":
                return {decode(key): decode(item) for key, item in content}
            case "list":
                return [decode(item) for item in content]
            case "tuple":
                return tuple(decode(item) for item in content)
            case "object":
                name, fields = content
                return rebuild(name, {field: decode(item) for field, item in fields.items()})
        raise ValueError(f"unknown kind of entry, {kind}")

    return decode(node)


def _length(index: pd.Index, *columns: Any) -> int:
    """The length of `index`, which every column must have. pandas would fill a short one, to any length."""
    if any(len(column) != len(index) for column in columns):
        raise ValueError("a column is not as long as its index")
    return len(index)


def _rebuild(kind: Any, fields: dict[str, Any]) -> Any:
    if set(fields) != set(_field_names(kind)):
        raise ValueError(f"a {kind.__name__} has the wrong fields")
    if issubclass(kind, tuple):
        return kind(**fields)
    value = object.__new__(kind)  # constructors take users' arguments, which are not the fields
    for field, item in fields.items():
        object.__setattr__(value, field, item)
    return value
