"""Drawing charts as PNG files, with any helper processes that a command has."""

import collections
import contextlib
import functools
import io
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

from jaxproj.report import fonts, helpers
from jaxproj.report.helpers import Helper, Task
from jaxproj.runtime.machine import cores
from jaxproj.runtime.progress import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxproj.report.document import Chart, Margins

_KEY = "Description"  # the field of a PNG file that explains its stand-ins


def png(chart: "Chart") -> bytes:
    """Draw a chart in this process."""
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    settings: Any = {
        "font.family": ["DejaVu Sans", *fonts.fallback_fonts()],
        "font.size": 9,
        "axes.titley": 1.0,  # which spares a search for its place
    }
    with matplotlib.rc_context(settings), fonts.collecting_key() as key:
        engine = chart.layout if isinstance(chart.layout, str) else None
        figure, buffer = Figure(figsize=chart.size, dpi=120, layout=engine), io.BytesIO()
        chart.draw(FigureCanvasAgg(figure).figure)
        if isinstance(chart.layout, tuple):
            _set_margins(figure, chart.layout)
        if (layout := figure.get_layout_engine()) is not None:  # `savefig` would draw it all once more for this
            layout.execute(figure)
            figure.set_layout_engine(None)
        lines = [f"{stand_in} is {printable(name)}" for stand_in, name in key.items()]
        metadata = {"Software": None, _KEY: "\n".join(lines) or None}
        figure.savefig(buffer, format="png", metadata=metadata, pil_kwargs={"compress_level": 4})
    return buffer.getvalue()


def key_of(image: bytes) -> list[str]:
    """A line for each name that a chart's file shows by a stand-in, for want of a font."""
    if _KEY.encode() not in image:  # which spares the import
        return []
    from PIL import Image

    return Image.open(io.BytesIO(image)).info.get(_KEY, "").splitlines()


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
    """Some charts. Any helpers start on them at once. If that leaves a core free, this process joins in as it waits.

    Charts with the very same `draw` are drawn once. The `errands` make other files, and are left to the helpers
    if there are any, so that this process does not import what they need.
    """

    def __init__(self, charts: Sequence["Chart"], errands: Sequence[Task] = ()) -> None:
        self.drawings: dict[object, Task] = {chart.draw: functools.partial(png, chart) for chart in charts}
        self.queue = collections.deque(self.drawings.values())
        self.errands = collections.deque(errands if helpers.ready else ())
        self.files: dict[Task, Future[bytes | None]] = {task: Future() for task in (*self.queue, *self.errands)}
        for helper in helpers.ready:
            first = _next(self.queue, self.errands)
            threading.Thread(target=self._feed, args=(helper, first), daemon=True).start()

    def image(self, chart: "Chart") -> bytes:
        """One chart's file."""
        return self.made_by(self.drawings[chart.draw])

    def made_by(self, task: Task) -> bytes:
        """The file of a drawing or an errand."""
        if (file := self.files.get(task)) is None:
            return task()
        while len(helpers.ready) < cores() and not file.done() and (waiting := _next(self.queue)):
            self.files[waiting].set_result(waiting())
        if (made := file.result()) is None:
            self.files[task] = file = Future()
            file.set_result(made := task())
        return made

    def _feed(self, helper: Helper, task: Task | None) -> None:
        while task:
            self.files[task].set_result(helper.run(task))
            task = _next(self.errands, self.queue)


def _next(*queues: collections.deque[Task]) -> Task | None:
    for queue in queues:
        with contextlib.suppress(IndexError):
            return queue.popleft()
    return None
