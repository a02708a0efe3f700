"""Keeps the programs that the tests compile from one run to the next, in a folder that all checkouts share.

JAX finds a program by its traced code, so an edit recompiles only the programs that it changes. jaxproj's own folder of
programs is out of date after any edit, so only the tests of that folder have one.
Set JAXPROJ_TEST_CACHE to an empty folder for a cold run.
"""

import contextlib
import os
from pathlib import Path

import jax
import platformdirs

from jaxproj.runtime import programs

FOLDER = Path(os.environ.get("JAXPROJ_TEST_CACHE") or platformdirs.user_cache_path("jaxproj-tests"))
JAX_VARIABLES = {
    "JAX_COMPILATION_CACHE_DIR": str(FOLDER / "jax"),
    "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
}
MOST_BYTES = 2_000_000_000


def turn_on():
    """Use the folder in this process and in those that it starts, and leave the user's own cache alone."""
    FOLDER.mkdir(mode=0o700, parents=True, exist_ok=True)
    jax.config.update("jax_compilation_cache_dir", JAX_VARIABLES["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    os.environ.update(JAX_VARIABLES, JAXPROJ_CACHE_DIR=os.devnull)  # in which jaxproj can make no folder
    share_with_commands()


def share_with_commands():
    """Let JAX keep the programs of the commands and of `jp.setup()`, unless jaxproj has a folder for them."""
    outside = programs._Store._outside_jax_cache
    programs._Store._outside_jax_cache = lambda store: outside(store) if store.folder else contextlib.nullcontext()


def trim():
    """Delete the programs that have gone longest unused, down to MOST_BYTES.

    JAX's own limit on the size reads the whole folder at every write, which is too slow for thousands of programs.
    """
    with contextlib.suppress(FileNotFoundError):  # another run is trimming it
        entries = {path: path.stat() for path in (FOLDER / "jax").glob("*-cache")}
        size = 0
        for path in sorted(entries, key=lambda path: entries[path].st_atime, reverse=True):
            size += entries[path].st_size
            if size > MOST_BYTES or entries[path].st_size == 0:  # a killed run can leave an empty one
                path.unlink()
