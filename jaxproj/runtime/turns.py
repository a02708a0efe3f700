"""Letting independent jobs take turns, so that one is traced or run while the programs of the others compile.

All the jobs run in the caller's thread. One that needs a program which is not ready is abandoned, and
started again once it is, so a job must leave no trace but its result, its warnings and the files it read.
"""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

from jaxproj.errors import pass_on
from jaxproj.provenance import Provenance, holding_back
from jaxproj.runtime.progress import doing

T = TypeVar("T")
_PATIENCE = 4.0  # in a job's first turn, while others have yet to start on their own programs


@dataclass
class _Turn:
    patience: float
    """A multiplier on the seconds of its work that are worth repeating."""
    started: float = field(default_factory=time.monotonic)


class _Postponed(BaseException):
    """Not an `Exception`, so that no handler within a job takes it for an error."""

    def __init__(self, program: Future) -> None:
        self.program = program


_turn: ContextVar[_Turn | None] = ContextVar("turn", default=None)


def in_turns(jobs: Sequence[Callable[[], T]], description: str, *, first: Sequence[int] = ()) -> list[T]:
    """The results of the jobs. Their warnings come in the order of the jobs, whichever finishes first.

    Those at the positions `first` start before the rest, as suits the ones with the largest programs.
    """
    order = dict.fromkeys([*first, *range(len(jobs))])
    results: dict[int, T] = {}
    records: dict[int, Provenance] = {}
    waiting: dict[int, Future] = {}
    try:
        with doing(description, len(jobs)) as step:
            while unfinished := [index for index in order if index not in results]:
                ready = [index for index in unfinished if index not in waiting or waiting[index].done()]
                if not ready:
                    with doing("compiling"):
                        wait([waiting[index] for index in unfinished], return_when=FIRST_COMPLETED)
                    continue
                index, step.done = ready[0], len(results)
                has_queue = any(other not in records for other in ready[1:])
                token = _turn.set(_Turn(_PATIENCE if has_queue and index not in records else 1.0))
                try:
                    with holding_back() as records[index]:
                        results[index] = jobs[index]()
                except _Postponed as postponed:
                    waiting[index] = postponed.program
                finally:
                    _turn.reset(token)
    finally:
        for index in sorted(records):
            pass_on(records[index])
    return [results[index] for index in range(len(jobs))]


def is_taking_turns() -> bool:
    return _turn.get() is not None


def when_ready(program: Future, *, worth_repeating: float = 0.5) -> Any:
    """The program, once it is ready. A job that has had fewer seconds of its turn than that is abandoned instead."""
    turn = _turn.get()
    if not program.done() and turn is not None and time.monotonic() - turn.started < turn.patience * worth_repeating:
        raise _Postponed(program)
    return program.result()


@contextlib.contextmanager
def never_repeated() -> Iterator[None]:
    """Mark work whose result is kept, and which therefore does not count against starting the job again."""
    started = time.monotonic()
    yield
    if (turn := _turn.get()) is not None:
        turn.started += time.monotonic() - started
