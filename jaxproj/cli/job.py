"""What every command does around its job: check its folder, set up, run, write, print, and fail with one message."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import typer

from jaxproj.cli.options import DeviceKind, FloatKind, unit_names
from jaxproj.cli.runtime import configure, is_first_process
from jaxproj.errors import InputWarning, JaxprojError
from jaxproj.files.results_folder import check_writable
from jaxproj.report.helpers import helping
from jaxproj.runtime.progress import doing, printable, show_progress

if TYPE_CHECKING:
    from jaxproj.report.document import Report

_ROWS_PRINTED = 30
_ALWAYS_WRITTEN = ("report.html", "provenance.json")
_OUT_OF_MEMORY = "out of memory; use fewer replicates or years, or --device cpu in place of a small GPU"


class Output(NamedTuple):
    """Where a command writes, and what is known beforehand about its files."""

    folder: Path
    overwrite: bool
    command: str
    files: Sequence[str] = ()
    """The files that the command always writes, besides the report."""
    drawn_by: Sequence[str] = ()
    """The modules of `jaxproj.report` that draw its charts, if helpers are worth starting for them."""
    libraries: Sequence[str] = ()
    """Any further modules that the helpers will need."""

    def check(self) -> None:
        check_writable(self.folder, [*self.files, *_ALWAYS_WRITTEN], command=self.command, overwrite=self.overwrite)


def run_job(
    job: Callable[[], Any],
    output: Output | None,
    device: DeviceKind,
    precision: FloatKind,
    cache: bool,
    units: list[str] | None = None,
) -> Any:
    """Run `job`, write the report of its result if there is an `output`, and print the short version.

    The result is returned to the process that writes, and `None` to any other.
    """
    with plain_errors():
        named_units = unit_names(units, "--units")
        if not is_first_process():  # of several processes, the first speaks and writes for all
            configure(device, precision, cache)
            warnings.simplefilter("ignore", InputWarning)
            job()
            return None
        if output:
            output.check()
        # Helpers load while JAX does. In a program that has it already, they would be ready too late.
        modules = [*(f"jaxproj.report.{name}" for name in output.drawn_by), *output.libraries] if output else []
        with helping([] if "jax" in sys.modules else modules):
            configure(device, precision, cache, for_one_job=True)
            with show_progress(), doing("jaxproj"):
                result = job()
                from jaxproj.report.writing import describe, publish

                if output:
                    report = publish(result, output.folder, overwrite=output.overwrite, units=named_units)
                else:
                    report = describe(result, named_units)
        _print(report)
        if output:
            say(f"Results are in {output.folder}. Start with {output.folder / 'report.html'}.")
        return result


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Print our warnings as they come, and our errors without a traceback."""
    with warnings.catch_warnings():
        show_others = warnings.showwarning
        printed: set[str] = set()

        def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
            if not issubclass(category, InputWarning):
                show_others(message, category, *where)
            elif str(message) not in printed:
                printed.add(str(message))
                say(f"Warning: {message}", err=True)

        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = show
        try:
            yield
        except JaxprojError as error:
            say(f"Error: {error}", err=True)
            raise typer.Exit(1) from None
        except (MemoryError, RuntimeError, ValueError) as error:
            if not _is_out_of_memory(error):
                raise
            say(f"Error: {_OUT_OF_MEMORY}", err=True)
            raise typer.Exit(1) from None


def _is_out_of_memory(error: Exception) -> bool:
    """XLA has no exception class for running out of memory, and words it differently on each kind of device."""
    signs = ("resource_exhausted", "out of memory", "bad_alloc")
    return isinstance(error, MemoryError) or any(sign in str(error).lower() for sign in signs)


def say(text: str, *, err: bool = False) -> None:
    """Print a line, without any control characters that a name in it may hold."""
    typer.echo(printable(text), err=err)


def _print(report: "Report") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from jaxproj.report.tables import columns

    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    console.print(printable(report.title), style="bold")
    if report.about_f:
        console.print(printable(report.about_f), soft_wrap=True)
    if not console.is_terminal:  # a terminal has shown the alerts as warnings, but redirected output has not
        for alert in report.alerts:
            console.print(printable(alert), soft_wrap=True)
    for table in report.tables:
        if table.headline and table.printed:
            grid = Table(box=box.SIMPLE_HEAD, pad_edge=False)
            rows = len(table.frame) if table.whole else min(len(table.frame), _ROWS_PRINTED)
            shown = columns(table, report.units, rows=rows)
            for column in shown:
                grid.add_column(
                    printable(column.heading), justify="right" if column.has_numbers else "left", overflow="fold"
                )
            for row in range(len(shown[0].cells)):
                styles = (f"black on #{column.colours[row]}" if column.colours else "" for column in shown)
                grid.add_row(*(Text(printable(x.cells[row]), style) for x, style in zip(shown, styles, strict=True)))
            cut = f" (the first {rows} of {len(table.frame)} rows)" if len(table.frame) > rows else ""
            console.print("", printable(table.title) + cut, grid, sep="\n")
    for sentence in (*report.answer, *report.hints):
        console.print(printable(sentence), soft_wrap=True)
