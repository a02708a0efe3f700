"""What only shows in a command's own process: the cache between runs, the helpers, and the streams."""

import json
import os

import pandas as pd
import pytest

import jaxproj as jp
from jaxproj.runtime.machine import cores
from tests.editing import copy_example, set_values
from tests.processes import programs, python

LISTING_ITS_IMPORTS = """
import sys
from jaxproj.cli import app
app(sys.argv[1:], standalone_mode=False)
print(*sys.modules)
"""


@pytest.mark.slow
def test_next_years_files_compile_nothing_and_any_name_can_be_printed(tmp_path):
    """Where there is a helper, a plain run also imports neither the workbook's library nor the comparison."""
    folder, cache = copy_example("groundfish", tmp_path), tmp_path / "cache"
    spm = "spm", folder, "--out"
    imported = python("-c", LISTING_ITS_IMPORTS, *spm, tmp_path / "first", cache=cache).stdout.split()
    assert cores() < 2 or not {b"openpyxl", b"matplotlib", b"jaxproj.methods.spm.change"} & set(imported)
    assert (tmp_path / "first" / "advice.xlsx").exists()
    compiled = programs(cache)

    set_values(folder / "spm.dat", first_year=2026, years_of_fixed_catch=2, simulations=1700, write_a_row=0)
    control = (folder / "spm.dat").read_text()
    (folder / "spm.dat").write_text(control[: control.index("2025 24.77")] + "2026 20\n2027 21\n")
    stock = (folder / "groundfish.dat").read_text().replace("synthetic_groundfish", "F≤Fmsy")
    (folder / "groundfish.dat").write_text(stock, "utf-8")
    done = python("-m", "jaxproj", *spm, tmp_path / "next", cache=cache, PYTHONIOENCODING="cp1252")
    assert programs(cache) == compiled
    assert rb"F\u2264Fmsy is not overfished" in done.stdout

    # The helper's drawing and the stored program agree with this process's own.
    jp.write(jp.spm.run(folder), tmp_path / "here")
    ours, theirs = (pd.read_csv(tmp_path / name / "projections.csv") for name in ("here", "next"))
    pd.testing.assert_frame_equal(theirs, ours, rtol=1e-8)
    assert (tmp_path / "next" / "scenarios.png").read_bytes() == (tmp_path / "here" / "scenarios.png").read_bytes()
    ours, theirs = (pd.read_excel(tmp_path / name / "advice.xlsx", "SSB") for name in ("here", "next"))
    pd.testing.assert_frame_equal(theirs, ours, rtol=1e-8)


NOTEBOOK = """
import json, sys, jaxproj as jp
jp.setup()
jp.setup()
import jax

class Mine(jp.harvest.Rule):
    def step(self, state, year, plan):
        return plan.with_f(float(sys.argv[1])), state

stock = jp.Stock(numbers=[100], natural_mortality=0.2, weight=1, maturity=1, selectivity=1)
runs = [jp.project(stock, rule, jp.recruitment.Constant(30), years=2) for rule in (Mine(), jp.harvest.ConstantF(0.1))]
print(json.dumps([jax.device_count(), str(runs[0].f.dtype), float(runs[0].f[0, 0]), float(runs[1].f[0, 0])]))
"""


@pytest.mark.quick
def test_setup_gives_float64_the_cores_and_a_cache_that_sees_a_users_edits(tmp_path):
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for f in (0.25, 0.5):
        done = python("-c", NOTEBOOK, f, cache=tmp_path, JAX_PLATFORMS="cpu")
        assert json.loads(done.stdout) == [cores, "float64", f, 0.1]
        assert b"Warning" not in done.stderr
    assert sum(len(name) == 64 for name in programs(tmp_path)) == 1
