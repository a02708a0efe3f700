"""Drawing charts as PNG files. A command has helper processes for it, which load matplotlib while the job runs."""

import collections
import contextlib
import functools
import importlib
import io
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

from jaxproj.runtime.machine import cores

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxproj.report.document import Chart, Margins

Task = Callable[[], bytes]
"""Makes a file."""

_FALLBACK_FONTS = ("Noto Sans CJK JP", "Yu Gothic", "Meiryo", "Hiragino Sans", "IPAGothic")
_MOST_HELPERS = 3


def png(chart: "Chart") -> bytes:
    """Draw a chart in this process."""
    import matplotlib
    from matplotlib import font_manager
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]
    settings: Any = {"font.family": fonts, "font.size": 9, "axes.titley": 1.0}  # which spares a search for its place
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the caption and the tables keep the name
        engine = chart.layout if isinstance(chart.layout, str) else None
        figure, buffer = Figure(figsize=chart.size, dpi=120, layout=engine), io.BytesIO()
        chart.draw(FigureCanvasAgg(figure).figure)
        if isinstance(chart.layout, tuple):
            _set_margins(figure, chart.layout)
        if (layout := figure.get_layout_engine()) is not None:  # `savefig` would draw it all once more for this
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 4})
    return buffer.getvalue()


def _set_margins(figure: "Figure", margins: "Margins") -> None:
    (width, height), grid = figure.get_size_inches(), figure.axes[0].get_gridspec()
    rows, columns = grid.get_geometry() if grid else (1, 1)
    panel_width = (width - margins.left - margins.right - (columns - 1) * margins.across) / columns
    panel_height = (height - margins.bottom - margins.top - (rows - 1) * margins.down) / rows
    figure.subplots_adjust(
        left=margins.left / width,
        right=1 - margins.right / width,
        bottom=margins.bottom / height,
        top=1 - margins.top / height,
        wspace=margins.across / panel_width,
        hspace=margins.down / panel_height,
    )


class Painting:
    """Some charts. Any helpers start on them at once, and this process joins in while it waits for one.

    Charts with the very same `draw` are drawn once. The `errands` make other files, and are left to the helpers
    if there are any, so that this process does not import what they need.
    """

    def __init__(self, charts: Sequence["Chart"], errands: Sequence[Task] = ()) -> None:
        self.drawings: dict[object, Task] = {chart.draw: functools.partial(png, chart) for chart in charts}
        self.queue = collections.deque(self.drawings.values())
        self.errands = collections.deque(errands if _helpers else ())
        self.files: dict[Task, Future[bytes | None]] = {task: Future() for task in (*self.queue, *self.errands)}
        for helper in _helpers:
            first = _next(self.queue, self.errands)
            threading.Thread(target=self._feed, args=(helper, first), daemon=True).start()

    def image(self, chart: "Chart") -> bytes:
        """One chart's file."""
        return self.made_by(self.drawings[chart.draw])

    def made_by(self, task: Task) -> bytes:
        """The file of a drawing or an errand."""
        if (file := self.files.get(task)) is None:
            return task()
        while not file.done() and (waiting := _next(self.queue)):
            self.files[waiting].set_result(waiting())
        if (made := file.result()) is None:
            self.files[task] = file = Future()
            file.set_result(made := task())
        return made

    def _feed(self, helper: "_Helper", task: Task | None) -> None:
        while task:
            self.files[task].set_result(helper.run(task))
            task = _next(self.errands, self.queue)


def _next(*queues: collections.deque[Task]) -> Task | None:
    for queue in queues:
        with contextlib.suppress(IndexError):
            return queue.popleft()
    return None


@contextlib.contextmanager
def helping(modules: Sequence[str]) -> Iterator[None]:
    """Within the block, spare cores draw charts. They first import the `modules` that those will need, if any."""
    with contextlib.suppress(OSError):  # without helpers the charts only take longer
        while modules and len(_helpers) < min(cores() - 1, _MOST_HELPERS):
            _helpers.append(_Helper(modules))
    try:
        yield
    finally:
        while _helpers:
            _helpers.pop().stop()


class _Helper:
    def __init__(self, modules: Sequence[str]) -> None:
        command = [sys.executable, "-P", "-c", f"import {__name__} as module; module._serve()", *modules]
        settings = {"PYTHONPATH": os.pathsep.join(sys.path), "JAX_PLATFORMS": "cpu", "OPENBLAS_NUM_THREADS": "1"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self.process: Any = subprocess.Popen(command, env=os.environ | settings, **pipes)  # pyright: ignore

    def run(self, task: Task) -> bytes | None:
        """The task's file; or `None` on any failure, which running it in the main process then explains."""
        with contextlib.suppress(Exception):
            _ChartPickler(message := io.BytesIO()).dump(task)
            pickle.dump(message.getvalue(), self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        return None

    def stop(self) -> None:
        self.process.kill()
        with contextlib.suppress(OSError), self.process:  # closes the pipes, and waits
            pass


class _ChartPickler(pickle.Pickler):
    """Sends JAX's arrays as NumPy's, so that a helper neither starts a device nor rounds to float32."""

    def reducer_override(self, obj: Any) -> Any:
        jax = sys.modules["jax"]
        return jax.device_get(obj).__reduce__() if isinstance(obj, jax.Array) else NotImplemented


def _serve() -> None:
    """A helper's life: run each task that arrives, until the command closes the pipe or dies."""
    import gc

    gc.disable()
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    for module in ("matplotlib.figure", "matplotlib.backends.backend_agg", *sys.argv[1:]):
        importlib.import_module(module)
    from jaxproj.report.document import Chart

    png(Chart("", "", lambda figure: figure.subplots().set_xlabel("Loads the fonts"), (2, 1)))
    gc.freeze()
    gc.enable()
    while True:
        message, file = pickle.load(sys.stdin.buffer), None
        with contextlib.suppress(Exception):
            file = pickle.loads(message)()
        pickle.dump(file, replies)
        replies.flush()


_helpers: list[_Helper] = []
