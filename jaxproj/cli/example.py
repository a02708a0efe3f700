"""`jaxproj example`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxproj.cli.job import plain_errors, say
from jaxproj.errors import InputError

EXAMPLE = "Example: jaxproj example groundfish demo"


def example(
    name: Annotated[str | None, typer.Argument(help="Which example. Leave it out for the list.")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="Where to write its input files.")] = None,
) -> None:
    """List the examples, or write one's input files."""
    from jaxproj.examples import EXAMPLES, write_example

    if name is None:
        for key, entry in EXAMPLES.items():
            say(f"{key:<12}{entry.description}")
        return
    with plain_errors():
        if folder is None and name in EXAMPLES:
            raise InputError(f"give a folder to write to, as in: jaxproj example {name} {name}")
        target = write_example(name, folder or ".")
    say(f"Wrote the {name} example to {target}. Run it with:")
    for command in EXAMPLES[name].commands:
        say(f"  jaxproj {command.format(target)}")
