"""Saying what a long job is doing. The library names its steps here, and whoever runs the job turns the display on."""

import contextlib
import functools
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_QUIET_SECONDS = 2.0  # before anything is said, and between the lines of a log
_REMINDER_SECONDS = 20.0  # before a log names the same step again


@dataclass(eq=False)
class Step:
    """Something that is being done, in `total` parts. A step with no description is not shown."""

    description: str
    total: int = 1
    done: int = 0
    inner: list["Step"] = field(default_factory=list)
    """The open steps of another thread, which is working on one of the parts."""

    def advance(self) -> None:
        self.done = min(self.done + 1, self.total - 1)

    def __str__(self) -> str:
        return f"{self.description} ({self.done + 1:,} of {self.total:,})" if self.total > 1 else self.description


class _ThreadState(threading.local):
    def __init__(self) -> None:
        self.is_shown = False
        self.steps: list[Step] = []


_thread = _ThreadState()


def keep_showing_progress(wanted: bool) -> None:
    """Turn the display on or off for this thread."""
    _thread.is_shown = wanted


def is_progress_shown() -> bool:
    return _thread.is_shown


def is_only_step(step: Step) -> bool:
    """Whether the display is on, and would end with this step."""
    return _thread.is_shown and _thread.steps == [step]


@contextlib.contextmanager
def show_progress() -> Iterator[None]:
    """Within the block, any job that takes over two seconds says what it is doing, on standard error.

    A terminal gets a progress bar. A log or a notebook gets a line for each step.
    """
    before, _thread.is_shown = _thread.is_shown, True
    try:
        yield
    finally:
        _thread.is_shown = before


@contextlib.contextmanager
def doing(description: str, total: int = 1) -> Iterator[Step]:
    """Name what the block does, in words that can follow a colon."""
    step, steps = Step(description, total), _thread.steps
    finished = threading.Event()
    watcher = None
    if _thread.is_shown and not steps:
        watcher = threading.Thread(target=_watch, args=(steps, finished), daemon=True)
        watcher.start()
    steps.append(step)
    try:
        yield step
    finally:
        steps.remove(step)
        if watcher is not None:
            finished.set()
            watcher.join()


def as_job(description: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Name a function's whole call, unless it is part of another job. Many quick steps can add up to a long wait."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            with contextlib.nullcontext() if _thread.steps else doing(description):
                return function(*args, **kwargs)

        return call

    return decorate


def track(items: Sequence[T], description: str) -> Iterator[T]:
    """Iterate over `items` as a step that counts them."""
    with doing(description, len(items)) as step:
        for item in items:
            yield item
            step.advance()


def show_within(step: Step) -> None:
    """Show this thread's steps as part of a step of another thread."""
    step.inner = _thread.steps


def printable(text: str) -> str:
    """Escape control characters, so that no name can send the terminal a command."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def _watch(steps: list[Step], finished: threading.Event) -> None:
    started = time.monotonic()
    if not finished.wait(_QUIET_SECONDS):
        with contextlib.suppress(OSError, ValueError):  # a closed stream must not stop the job
            (_draw_bar if sys.stderr.isatty() else _write_lines)(steps, finished, started)


def _named(steps: list[Step]) -> list[Step]:
    """The steps to show, from the outermost. The list is copied, since another thread changes it."""
    return [step for outer in list(steps) for step in (outer, *outer.inner) if step.description]


def _sentence(steps: Sequence[Step]) -> str:
    return printable(": ".join(map(str, steps)))


def _write_lines(steps: list[Step], finished: threading.Event, started: float) -> None:
    last_names, last_time = None, started
    while True:
        current, now = _named(steps), time.monotonic()
        names = [step.description for step in current]
        if current and (names != last_names or now - last_time >= _REMINDER_SECONDS):
            print(f"[{now - started:.0f} s] {_sentence(current)}", file=sys.stderr, flush=True)
            last_names, last_time = names, now
        if finished.wait(_QUIET_SECONDS):
            return


def _draw_bar(steps: list[Step], finished: threading.Event, started: float) -> None:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = BarColumn(20), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(file=sys.stderr), transient=True, auto_refresh=False) as bar:
        task = bar.add_task("", total=None)
        while True:
            current = _named(steps)
            counted = next((step for step in current if step.total > 1), None)
            bar.tasks[0].total = None if counted is None else counted.total  # without one the bar pulses
            text = f"{time.monotonic() - started:.0f} s  {_sentence(current)}"
            bar.update(task, description=text, completed=0 if counted is None else counted.done, refresh=True)
            if finished.wait(0.2):
                return
