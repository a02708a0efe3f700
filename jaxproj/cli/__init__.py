"""The `jaxproj` command. Each subcommand imports JAX only once it runs, which keeps `--help` quick."""

import gc
import io
import os
import sys
from typing import Annotated

import typer

from jaxproj._version import __version__
from jaxproj.cli import (
    agepro,
    check,
    describe,
    eqsim,
    example,
    fit_recruitment,
    fit_tac,
    refpoints,
    run,
    sensitivity,
    spm,
    status,
)

_INTERRUPTED = 130  # Typer's exit code after Ctrl-C

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Example: jaxproj example groundfish demo && jaxproj spm demo --out demo/results",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"jaxproj {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Stochastic, age-structured fish stock projections and reference points."""


app.command("example", epilog=example.EXAMPLE)(example.example)
app.command("describe", epilog=describe.EXAMPLE)(describe.describe)
app.command("spm", epilog=spm.EXAMPLE)(spm.spm)
app.command("agepro", epilog=agepro.EXAMPLE)(agepro.agepro)
app.command("run", epilog=run.EXAMPLE)(run.run)
app.command("refpoints", epilog=refpoints.EXAMPLE)(refpoints.refpoints)
app.command("eqsim", epilog=eqsim.EXAMPLE)(eqsim.eqsim)
app.command("sensitivity", epilog=sensitivity.EXAMPLE)(sensitivity.sensitivity)
app.command("check", epilog=check.EXAMPLE)(check.check)
app.command("status", epilog=status.EXAMPLE)(status.status)
app.command("fit-recruitment", epilog=fit_recruitment.EXAMPLE)(fit_recruitment.fit_recruitment)
app.command("fit-tac", epilog=fit_tac.EXAMPLE)(fit_tac.fit_tac)


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name that its code page lacks is escaped, rather than fatal
            stream.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:]
    if sys.platform == "win32":  # whose shells leave a leading ~ to the program
        arguments = [os.path.expanduser(argument) for argument in arguments]  # noqa: PTH111  (not all are paths)
    try:
        # On Windows Typer would expand every pattern, quoted or not, and so give --bootstraps only its first match.
        app(arguments, prog_name="jaxproj", windows_expand_args=False)
    except SystemExit as ending:
        if ending.code == _INTERRUPTED:  # Python would wait for the threads that are still compiling or computing
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(_INTERRUPTED)
        raise
    finally:
        gc.freeze()  # spares the interpreter a search for garbage on its way out
