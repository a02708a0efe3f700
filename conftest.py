"""Settings for the tests and the doctests."""

import gc
import os
import time
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from jaxproj.runtime import jobs, programs
from jaxproj.runtime.settings import tune_compiler
from tests import compile_cache

jax.config.update("jax_enable_x64", True)
# The tests compile hundreds of small programs and run each once. Those in subprocesses, and those of tests marked
# `optimised`, use the full compiler.
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_traceback_in_locations_limit", 0)
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
gc.set_threshold(200_000)  # tracing makes many objects that last, and little garbage
# Each core has a worker of its own, so splitting a compilation among threads only adds to it.
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_parallel_codegen_split_count=1")
tune_compiler()
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # workers and their children share a GPU
compile_cache.turn_on()

# Seeded, so that every run tries the same examples. HYPOTHESIS_PROFILE=long is for a fuzzing pass.
_common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=40, derandomize=True, **_common)
settings.register_profile("long", max_examples=3000, **_common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

_mappings_counted_at = time.monotonic()


def pytest_sessionstart():
    if "PYTEST_XDIST_WORKER" not in os.environ:
        compile_cache.trim()


def pytest_sessionfinish():
    """Spare the interpreter its search for garbage at exit. A worker that takes seconds over it is interrupted."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _as_a_library():
    """A command that a test runs in this process leaves its store of programs turned on, and its jobs overlapped."""
    yield
    programs._store = None
    jobs.allow_overlap(False)


@pytest.fixture(autouse=True)
def _optimised_if_marked(request):
    jax.config.update("jax_disable_most_optimizations", not request.node.get_closest_marker("optimised"))
    yield
    jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture(autouse=True)
def _within_the_limit_on_mappings():
    """Compiled programs hold memory mappings. Linux allows a process 65,530, and XLA crashes beyond that."""
    global _mappings_counted_at
    yield
    if time.monotonic() - _mappings_counted_at < 3:  # counting them takes a while too
        return
    _mappings_counted_at, mappings = time.monotonic(), Path("/proc/self/maps")
    if mappings.exists() and mappings.read_bytes().count(b"\n") > 30_000:
        jax.clear_caches()
        programs.forget_programs()
        gc.collect()


@pytest.fixture(scope="session")
def reference():
    """The folder of real assessments and other programs' answers, which is not part of the project."""
    default = Path(__file__).parent.parent / "shared" / "reference"
    folder = Path(os.environ.get("JAXPROJ_REFERENCE_DATA", default))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("JAXPROJ_REQUIRE_REFERENCE") else pytest.skip
        stop(f"no reference data at {folder}; set JAXPROJ_REFERENCE_DATA")
    return folder
