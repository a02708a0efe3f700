"""What every command does around its job: set up, run, write, print, and fail with one message."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from jaxproj.cli.options import DeviceKind, FloatKind
from jaxproj.cli.runtime import configure
from jaxproj.errors import InputWarning, JaxprojError
from jaxproj.progress import show_progress

if TYPE_CHECKING:
    from jaxproj.report.document import Report

_ROWS_PRINTED = 30


def run_job(job: Callable[[], Any], out: Path, device: DeviceKind, precision: FloatKind, cache: bool) -> None:
    """Run `job`, write the report of its result to `out`, and print the short version."""
    with plain_errors():
        configure(device, precision, cache)
        import jax

        from jaxproj.report.writing import describe, publish

        if jax.process_index() > 0:  # of several processes, the first speaks and writes for all
            warnings.simplefilter("ignore", InputWarning)
            job()
            return
        with show_progress():
            report = describe(job())
            publish(report, out)
        _print(report)
        say(f"Results are in {out}. Start with {out / 'report.html'}.")


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Print our warnings as they come, and our errors without a traceback."""
    with warnings.catch_warnings():
        others = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
            if issubclass(category, InputWarning):
                say(f"Warning: {message}", err=True)
            else:
                others(message, category, *where)

        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = show
        try:
            yield
        except (JaxprojError, MemoryError) as error:
            say(f"Error: {str(error) or 'out of memory; use fewer replicates or years'}", err=True)
            raise typer.Exit(1) from None


def say(text: str, *, err: bool = False) -> None:
    """Print a line. No name in it can send the terminal a command."""
    typer.echo(_printable(text), err=err)


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def _print(report: "Report") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    from jaxproj.report.document import cells

    console = Console(markup=False, emoji=False, highlight=False)
    console.width = console.width if console.is_terminal else 200
    console.print(_printable(report.title), style="bold")
    for table in report.tables:
        if table.headline:
            grid = Table(box=box.SIMPLE_HEAD, pad_edge=False)
            for name, dtype in table.frame.dtypes.items():
                grid.add_column(
                    _printable(str(name)), justify="right" if dtype.kind in "iuf" else "left", overflow="fold"
                )
            for row in cells(table.frame.head(_ROWS_PRINTED)):
                grid.add_row(*map(_printable, row))
            cut = f" (the first {_ROWS_PRINTED} of {len(table.frame)} rows)" * (len(table.frame) > _ROWS_PRINTED)
            console.print("", _printable(table.title) + cut, grid, sep="\n")
    for sentence in report.answer:
        console.print(_printable(sentence), soft_wrap=True)
