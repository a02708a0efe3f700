"""Drawing charts as PNG files. A command has helper processes for it, which load matplotlib while the job runs."""

import collections
import contextlib
import importlib
import io
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

from jaxproj.runtime.machine import cores

if TYPE_CHECKING:
    from jaxproj.report.document import Chart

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
    with matplotlib.rc_context({"font.family": fonts, "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the caption and the tables keep the name
        figure, buffer = Figure(figsize=chart.size, dpi=120, layout=chart.layout), io.BytesIO()
        chart.draw(FigureCanvasAgg(figure).figure)
        if (layout := figure.get_layout_engine()) is not None:  # `savefig` would draw it all once more for this
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 4})
    return buffer.getvalue()


class Painting:
    """Some charts. Any helpers start on them at once, and this process joins in while it waits for one.

    Charts with the very same `draw` are drawn once.
    """

    def __init__(self, charts: Sequence["Chart"]) -> None:
        distinct = {chart.draw: chart for chart in charts}
        self.images: dict[object, Future[bytes | None]] = {draw: Future() for draw in distinct}
        self.queue = collections.deque(distinct.values())
        for helper in _helpers:
            threading.Thread(target=self._feed, args=(helper, self._next()), daemon=True).start()

    def image(self, chart: "Chart") -> bytes:
        """One chart's file."""
        image = self.images[chart.draw]
        while not image.done() and (waiting := self._next()):
            self.images[waiting.draw].set_result(png(waiting))
        if (drawn := image.result()) is None:
            self.images[chart.draw] = image = Future()
            image.set_result(drawn := png(chart))
        return drawn

    def _feed(self, helper: "_Helper", chart: "Chart | None") -> None:
        while chart:
            self.images[chart.draw].set_result(helper.draw(chart))
            chart = self._next()

    def _next(self) -> "Chart | None":
        try:
            return self.queue.popleft()
        except IndexError:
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

    def draw(self, chart: "Chart") -> bytes | None:
        """The chart's file; or `None` on any failure, which drawing it in the main process then explains."""
        with contextlib.suppress(Exception):
            _ChartPickler(message := io.BytesIO()).dump(chart)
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
    """A helper's life: draw each chart that arrives, until the command closes the pipe or dies."""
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
        message, image = pickle.load(sys.stdin.buffer), None
        with contextlib.suppress(Exception):
            image = png(pickle.loads(message))
        pickle.dump(image, replies)
        replies.flush()


_helpers: list[_Helper] = []
