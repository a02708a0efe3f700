"""What a job read, was told and warned of, so that its results can say where they came from."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

INCLUDED = "uncertainty included"
"""The setting that says, in a sentence or two, which sources of uncertainty a job's probabilities include."""
NOTHING_RANDOM = "Nothing is random: there is one future, and the assessment's own uncertainty is left out."
"""How that setting starts for a job that has no probabilities."""
MEANING_OF_F = "meaning of F"
"""The setting that says what F = 1 is, or that F is Fbar. A report starts with it."""


@dataclass
class Provenance:
    """The record of one job."""

    settings: dict[str, Any] = field(default_factory=dict)
    """Plain data that JSON can hold, the seed included."""
    inputs: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each file read."""
    warnings: list[str] = field(default_factory=list)

    def include(self, other: "Provenance") -> None:
        """Take on the inputs and warnings of an earlier step."""
        self.inputs |= other.inputs
        self.warnings += [message for message in other.warnings if message not in self.warnings]


_open: ContextVar[tuple[Provenance, ...]] = ContextVar("provenance", default=())
_held_back: ContextVar[bool] = ContextVar("held back", default=False)


@contextlib.contextmanager
def recording(**settings: Any) -> Iterator[Provenance]:
    """Record every file read and every warning issued inside the block."""
    record = Provenance(settings)
    token = _open.set((*_open.get(), record))
    try:
        yield record
    finally:
        _open.reset(token)


@contextlib.contextmanager
def holding_back() -> Iterator[Provenance]:
    """Record the block, but tell neither the user nor the records that are open. `errors.pass_on` does that."""
    record = Provenance()
    open_token, held_token = _open.set((record,)), _held_back.set(True)
    try:
        yield record
    finally:
        _open.reset(open_token)
        _held_back.reset(held_token)


def is_held_back() -> bool:
    return _held_back.get()


def note(step: Provenance) -> None:
    """Add a step's inputs and warnings to every open record."""
    for record in _open.get():
        record.include(step)
