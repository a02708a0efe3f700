"""Sharing the drawing of a report's charts between a command and its helper processes."""

import contextlib
import functools
import pickle
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Future

from jaxproj.errors import warn
from jaxproj.report.chart_image import png
from jaxproj.report.document import Chart
from jaxproj.report.helpers import Task, current_helpers


class Renderer:
    """Makes the files of some charts. Helpers start from the first, and this process from the last while it waits.

    Charts that share one `draw` are drawn once. The `errands` make other files, and are left to the helpers
    if there are any, so that this process does not import what they need.
    """

    def __init__(self, charts: Sequence[Chart], errands: Sequence[Task] = ()) -> None:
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

    def image(self, chart: Chart) -> bytes:
        """A chart's PNG file."""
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
