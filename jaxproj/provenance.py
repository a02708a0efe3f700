"""What a job read, was told and warned of, so that its results can say where they came from."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any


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


@contextlib.contextmanager
def recording(**settings: Any) -> Iterator[Provenance]:
    """Record every file read and every warning issued inside the block."""
    record = Provenance(settings)
    token = _open.set((*_open.get(), record))
    try:
        yield record
    finally:
        _open.reset(token)


def note(step: Provenance) -> None:
    """Add a step's inputs and warnings to every open record."""
    for record in _open.get():
        record.include(step)


def note_warning(message: str) -> None:
    """Add a warning to every open record."""
    note(Provenance(warnings=[message]))
