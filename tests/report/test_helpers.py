import functools
import multiprocessing
import operator
import os
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest

from jaxproj import InputWarning
from jaxproj.report import helpers, run_plots
from jaxproj.report.chart_image import png
from jaxproj.report.document import Chart, on_axes
from jaxproj.report.render import Renderer

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _two_cores(monkeypatch):
    monkeypatch.setattr(helpers, "cores", lambda: 2)


def chart(level):
    values = jnp.full(2, level)
    fans = run_plots.Fans({"a": run_plots.Fan(np.arange(2), values, values, values, np.empty((0, 2)))}, {}, "", None)
    return Chart("", "", on_axes(run_plots.plot_together, fans), (3, 2))


def test_a_helper_draws_as_this_process_does_passes_errors_on_and_is_reaped():
    charts = [*map(chart, range(1, 6)), Chart("", "", lambda figure: figure.subplots(), (3, 2))]
    failing = functools.partial(operator.truediv, 1, 0)
    with helpers.helping(["json"]):
        (helper,) = multiprocessing.active_children()
        assert helpers.current_helpers().submit(os.getpid).result() == helper.pid
        painting = Renderer(charts, [failing])
        assert list(map(painting.image, charts)) == list(map(png, charts))
        with pytest.raises(ZeroDivisionError) as error:
            painting.made_by(failing)
        assert "in _run" in str(error.value.__cause__)  # the helper's own traceback
    assert (helper.exitcode, helpers.current_helpers()) == (0, None)


def test_a_helper_that_dies_leaves_its_files_to_the_command():
    errands = [functools.partial(bytes, [number]) for number in range(3)]
    with helpers.helping(["json"]):
        painting = Renderer([], errands)
        multiprocessing.active_children()[0].kill()
        with pytest.warns(InputWarning, match="ended abruptly"):
            assert list(map(painting.made_by, errands)) == [b"\0", b"\1", b"\2"]
        assert Renderer([], errands).made_by(errands[1]) == b"\1"
    assert not multiprocessing.active_children()


def test_one_core_has_no_helper(monkeypatch):
    monkeypatch.setattr(helpers, "cores", lambda: 1)
    with helpers.helping(["json"]):
        assert helpers.current_helpers() is None


UNGUARDED = """
import os
from jaxproj.report import helpers
helpers.cores = lambda: 2
print("started", flush=True)
with helpers.helping(["json"]):
    print(helpers.current_helpers().submit(os.getpid).result() != os.getpid(), flush=True)
    os._exit(0)
"""


def test_a_script_with_no_guard_runs_once_and_its_helper_ends_when_it_is_killed(tmp_path):
    (script := tmp_path / "script.py").write_text(UNGUARDED)
    # This returns only when the helper has closed the output that it shares.
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120, check=True)
    assert done.stdout.split() == ["started", "True"]
