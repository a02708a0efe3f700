"""Saving results and loading them again.

Changing the fields of a class that can be saved needs a new `archive.VERSION` and an entry in `migrations`. The
files in `tests/data/saved` keep that honest.
"""

import importlib
from typing import Any

from jaxproj.errors import InputError, Source
from jaxproj.formats.saved.archive import read_archive, write_archive
from jaxproj.formats.saved.classes import HOMES
from jaxproj.formats.saved.migrations import migrated
from jaxproj.runtime.progress import as_job


@as_job("saving")
def save(result: Any, path: Source) -> None:
    """Save a result, a stock or a built-in rule, or a list or dict of them, in one file that `load` reads.

    Every later version of jaxproj can read it. It holds no pickle and no code, so a rule of your own
    cannot go in it. An earlier saved result at `path` is replaced; any other file there is not.
    """
    names = {f"jaxproj.{home}": name for name, home in HOMES.items()}

    def name_of(kind: type) -> str:
        if (home := f"{kind.__module__}:{kind.__name__}") not in names:
            raise InputError(f"a {kind.__name__} cannot be saved; save the arrays or tables that it holds instead")
        return names[home]

    write_archive(path, result, name_of)


@as_job("loading")
def load(path: Source, *, max_bytes: int | None = None) -> Any:
    """Load what `save` stored.

    Args:
        max_bytes: The most memory that it may take. Default: 500 MB, or 100 times the file's size if that is more.
    """

    def class_of(name: str) -> type:
        module, attribute = HOMES[name].split(":")
        return getattr(importlib.import_module(f"jaxproj.{module}"), attribute)

    return read_archive(path, class_of, migrated, max_bytes)
