"""The `jaxproj` command. Each subcommand imports JAX only once it runs, which keeps `--help` quick."""

from typing import Annotated

import typer

from jaxproj._version import __version__
from jaxproj.cli import example, spm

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
app.command("spm", epilog=spm.EXAMPLE)(spm.spm)


def main() -> None:
    """Run the command line."""
    app(prog_name="jaxproj")
