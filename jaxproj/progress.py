"""Progress of long loops. The library reports it here; whoever runs the job chooses how to show it."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
Display = Callable[[Sequence[Any], str], Iterable[Any]]

_display: ContextVar[Display | None] = ContextVar("progress", default=None)


def track(items: Sequence[T], description: str) -> Iterable[T]:
    """Iterate over `items`, with a progress bar if one is wanted and there is more than one."""
    display = _display.get()
    return items if display is None or len(items) < 2 else display(items, description)


@contextlib.contextmanager
def show_progress() -> Iterator[None]:
    """Show progress bars, on standard error or in a notebook, for the jobs run inside the block."""
    from rich.console import Console
    from rich.progress import track as bar

    console = Console(stderr=True)
    token = _display.set(lambda items, description: bar(items, description=description, console=console))
    try:
        yield
    finally:
        _display.reset(token)
