"""Writing one file whole or not at all.

This avoids `tempfile`, which on Windows takes a refusal of permission for a name that is in use and tries other
names almost for ever (CPython gh-66305).
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

DRAFT_PREFIX = ".jaxproj-draft-"


def draft_in(folder: Path) -> Path:
    """A new hidden name in `folder`."""
    return folder / f"{DRAFT_PREFIX}{os.urandom(8).hex()}"


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A file to write, which takes the place of `path` only if the block ends without an error."""
    draft = draft_in(path.parent)
    try:
        with draft.open("xb") as file:
            yield file
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
