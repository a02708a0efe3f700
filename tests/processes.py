"""Running Python in a process of its own, as a user would."""

import os
import subprocess
import sys
from pathlib import Path

from tests import compile_cache

# Start a program with this code unless its test is about jaxproj's cache, its helpers or what it imports.
WARM_START = f"""
import gc, sys
gc.set_threshold(1_000_000)
import jaxproj  # before the checkout is on the path, so that an installed copy is the one that runs
sys.path.insert(0, {str(Path(__file__).parents[1])!r})
from tests.compile_cache import share_with_commands
share_with_commands()
del sys.path[0], gc, sys, jaxproj, share_with_commands
"""
WARM_COMMAND = "-c", f"{WARM_START}from jaxproj.cli import main; main()"


def python(*arguments, cache=None, cwd=None, **variables):
    """Run with none of the tests' compiler flags. Given a `cache`, it finds no program that other tests compiled."""
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    if cache is not None:
        environment = {name: value for name, value in environment.items() if name not in compile_cache.JAX_VARIABLES}
        environment["JAXPROJ_CACHE_DIR"] = str(cache)
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, env=environment | variables, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done


def programs(cache):
    return {path.name for path in cache.rglob("*") if path.is_file()}
