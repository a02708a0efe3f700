"""The script that checks a GPU runs without one, and would notice a wrong answer."""

import importlib
import os
import subprocess
import sys
from concurrent.futures import Future
from pathlib import Path

import numpy as np
import pytest

SCRIPTS = Path(__file__).parents[2] / "scripts"
RIGHT = {"ssb": np.linspace(0, 1e6, 200), "f": np.array([0.1, 0.2])}

WITHOUT_NUMBA = """
import sys
sys.modules["numba"] = None
import gpu_check
from benchmarks import bluefin, fits, regions, risk, spm, strategy
assert not gpu_check.HAS_NUMBA
spm.scenarios()
"""


@pytest.mark.slow
def test_the_quick_form_prints_its_tables():
    command = [sys.executable, SCRIPTS / "gpu_check.py", "--quick", "bluefin"]
    settings = os.environ | {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1", "NUMBA_OPT": "0"}  # compiling is most of the time
    output = subprocess.run(command, env=settings, check=True, stdout=subprocess.PIPE, text=True).stdout
    answers, small, large = (line.split(" | ") for line in output.splitlines() if line.startswith("| Bluefin"))
    assert 0 < float(answers[2]) < 1e-4  # float32 was really used
    assert "times the CPU" in small[-1] and "(scaled)" in large[4]
    assert output.endswith("All the answers agree.\n")


@pytest.mark.slow
def test_only_the_baselines_need_numba():
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_NUMBA], cwd=SCRIPTS, capture_output=True, text=True, check=False
    )
    assert "ModuleNotFoundError: The baselines need Numba" in done.stderr


@pytest.mark.parametrize(
    ("ours", "passes"),
    [
        (RIGHT | {"ssb": RIGHT["ssb"] * (1 + 1e-9)}, True),
        (RIGHT | {"f": np.array([0.1, 0.200001])}, False),
        (RIGHT | {"ssb": RIGHT["ssb"] + (np.arange(200) == 7)}, False),
        (RIGHT | {"f": np.array([0.1, np.nan])}, False),
        ({"ssb": RIGHT["ssb"]}, False),
        (MemoryError(), False),
    ],
)
def test_a_wrong_answer_or_a_failed_step_is_a_failure(ours, passes, monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    script = importlib.import_module("gpu_check")
    case, found, expected = script.Case("A workload", "spm", 0), Future(), Future()
    check = script.Check([case], script.Sizes(1, 1, 1), script.DeviceKind.GPU)
    (found.set_exception if isinstance(ours, Exception) else found.set_result)(ours)
    expected.set_result(RIGHT)
    setting = check.tested[0]
    check.compare({(case, setting): found, (case, script.REFERENCE): expected}, case, setting, script.TOLERANCE)
    assert (not check.failures) == passes
