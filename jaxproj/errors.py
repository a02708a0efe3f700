"""The errors and warnings that jaxproj raises on purpose."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from os import PathLike

from jaxproj.provenance import Provenance, is_held_back, note

__all__ = ["InputError", "InputWarning", "JaxprojError", "OutputError", "SolveError"]

Source = str | PathLike[str]


class JaxprojError(Exception):
    """The base of every error whose message is written for the user."""


class InputError(JaxprojError, ValueError):
    """An input cannot be used. The message starts with its file, line and field, where known."""

    def __init__(
        self, problem: str, *, file: Source | None = None, line: int | None = None, field: str | None = None
    ) -> None:
        super().__init__(_locate(problem, file, line, field))
        self.problem, self.file, self.line, self.field = problem, file, line, field


class CodeError(InputError):
    """A mistake in a rule or recruitment model that the user wrote. The message says where it is, and what to write."""


class SolveError(JaxprojError, ArithmeticError):
    """The quantity asked for does not exist, or its solver did not converge."""


class OutputError(JaxprojError):
    """Results could not be written. Earlier results are as they were."""


class InputWarning(UserWarning):
    """An input is usable, but odd enough to check."""


def warn(problem: str, *, file: Source | None = None, line: int | None = None, field: str | None = None) -> None:
    """Issue an `InputWarning`. The commands print these and copy them into their reports."""
    pass_on(Provenance(warnings=[_locate(problem, file, line, field)]))


def warn_unused(because: str, **options: object) -> None:
    """Warn that each of the `options` whose value is true has no effect."""
    for option, is_set in options.items():
        if is_set:
            warn(f"has no effect, because {because}", field=option)


def pass_on(step: Provenance) -> None:
    """Add a step's inputs and warnings to every open record, and issue the warnings."""
    note(step)
    if not is_held_back():
        for message in step.warnings:
            warnings.warn(message, InputWarning, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    """The `stacklevel` of the nearest line outside this package."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, depth = frame.f_back, depth + 1
    return depth


def unknown(kind: str, name: object, choices: Iterable[object]) -> str:
    """Word the complaint about a name that is not among `choices`, suggesting the nearest."""
    known = [str(choice) for choice in choices]
    hint = suggestion(str(name), known) or (f"expected one of {', '.join(known)}" if known else "there are none")
    return f"unknown {kind} {name!r}; {hint}"


def suggestion(name: str, choices: list[str]) -> str | None:
    """Ask whether the nearest of `choices` was meant, if one is near."""
    nearest = difflib.get_close_matches(name, choices, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else None


def _locate(problem: str, file: Source | None, line: int | None, field: str | None) -> str:
    parts = (file, f"line {line}" if line else None, field)
    place = ", ".join(str(part) for part in parts if part)
    return f"{place}: {problem}" if place else problem
