"""Keeping freed memory, in processes of their own, since the setting cannot be undone."""

import os
import platform
import subprocess
import sys

import pytest

from jaxproj.runtime.allocator import has_glibc, keep_freed_memory

FAULTS = """
import resource, numpy as np
from jaxproj.runtime.allocator import keep_freed_memory
np._core.multiarray._set_madvise_hugepage(False)
was_set = keep_freed_memory()
for _ in range(3):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    arrays = [np.ones(100_000) for _ in range(20)]
    del arrays
print(was_set, resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


def faults(**settings):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("MALLOC_", "GLIBC_"))}
    run = subprocess.run(
        [sys.executable, "-c", FAULTS], env=environment | settings, check=True, capture_output=True, text=True
    )
    was_set, count = run.stdout.split()
    return was_set == "True", int(count)


@pytest.mark.skipif(not has_glibc(), reason="only glibc is tuned")
def test_freed_arrays_are_used_again_unless_the_user_says_otherwise():
    (was_set, kept), (overrode, returned) = faults(), faults(MALLOC_TRIM_THRESHOLD_="0")
    assert was_set
    assert not overrode
    assert kept < returned / 10
    assert not faults(GLIBC_TUNABLES="glibc.malloc.arena_max=2:glibc.malloc.trim_threshold=0")[0]
    assert faults(GLIBC_TUNABLES="glibc.malloc.arena_max=2")[0]


@pytest.mark.parametrize("error", [AttributeError, ValueError, OSError])
def test_other_systems_are_left_alone(monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(os, "confstr", fail, raising=False)
    monkeypatch.setattr(platform, "libc_ver", fail)
    assert not keep_freed_memory()
