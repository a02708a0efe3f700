"""Drawing charts as PNG files, with any helper processes that a command has."""

import contextlib
import functools
import io
import pickle
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Future
from typing import TYPE_CHECKING, Any

from jaxproj.errors import warn
from jaxproj.report import fonts
from jaxproj.report.helpers import Task, current_helpers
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
    """Some charts. Any helpers start on them at once, and this process joins in from the last as it waits.

    Charts with the very same `draw` are drawn once. The `errands` make other files, and are left to the helpers
    if there are any, so that this process does not import what they need.
    """

    def __init__(self, charts: Sequence["Chart"], errands: Sequence[Task] = ()) -> None:
        self.drawings: dict[object, Task] = {chart.draw: functools.partial(png, chart) for chart in charts}
        self.files: dict[Task, bytes] = {}
        self.sent: dict[Task, Future[bytes]] = {}
        self.backlog: list[Task] = []  # the drawings that this process may take back
        if helpers := current_helpers():
            for task in (*errands, *self.drawings.values()):
                # A task that does not pickle, such as a lambda, is run here. So are all, if the helpers are gone.
                with contextlib.suppress(pickle.PicklingError, AttributeError, BrokenExecutor):
                    self.sent[task] = helpers.submit(task)
            # A helper draws two charts sooner than this process imports matplotlib.
            self.backlog = [task for task in self.drawings.values() if task in self.sent][2 * helpers.size :]

    def image(self, chart: "Chart") -> bytes:
        """One chart's file."""
        return self.made_by(self.drawings[chart.draw])

    def made_by(self, task: Task) -> bytes:
        """The file of a drawing or an errand."""
        while task in self.sent and not self.sent[task].done() and self.backlog:
            last = self.backlog.pop()
            if last in self.sent and self.sent[last].cancel():
                del self.sent[last]
                self.files[last] = last()
        if task in self.sent:
            try:
                self.files[task] = self.sent.pop(task).result()
            except BrokenExecutor:
                warn("a process that draws the charts ended abruptly, so the command draws them itself")
        if task not in self.files:
            self.files[task] = task()
        return self.files[task]
