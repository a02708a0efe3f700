"""`jaxproj example`."""

import re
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
        words = [word.format(target.as_posix()) for word in command.split()]
        say("  jaxproj " + " ".join(map(_quoted, words)))


def _quoted(word: str) -> str:
    """Double quotes are the only kind that cmd, PowerShell and Unix shells all take."""
    return word if re.fullmatch(r"[\w./:-]+", word) else f'"{word}"'
