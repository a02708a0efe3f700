"""Running independent jobs, so that a command traces one while the programs of the others compile or load.

Each job has a thread, but only the job that holds the turn runs, so they can share data without further locks. A job
gives up the turn only in this module's functions. It must hold no other lock there, or the next job may block on it.
"""

import contextlib
import contextvars
import functools
import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from jaxproj.errors import pass_on
from jaxproj.provenance import Provenance, holding_back
from jaxproj.runtime.machine import cores
from jaxproj.runtime.progress import Step, doing, show_within, track

T = TypeVar("T")

_JOBS_AT_ONCE = 16  # or one for each core, if that is more. A waiting job keeps its arrays in memory.
_SIGNAL_CHECK_SECONDS = 0.2  # on Windows, Ctrl-C does not interrupt a wait

_may_overlap = False


def allow_overlap(allowed: bool) -> None:
    """Say whether `run_overlapped` may use threads. Only commands do, since a caller's JAX contexts are per thread."""
    global _may_overlap
    _may_overlap = allowed


def run_overlapped(jobs: Sequence[Callable[[], T]], description: str, *, first: Sequence[int] = ()) -> list[T]:
    """Run each job once. The results, warnings and error are those of running the jobs in order.

    Outside a command they simply run in order in the caller's thread. Inside another job, they take turns with all.

    Args:
        description: The name of the progress step, or "" for none.
        first: The positions of the jobs to start before the rest, as suits those with the largest programs.
    """
    if not _may_overlap or len(jobs) < 2:
        return [job() for job in track(jobs, description)]
    parent = _current_job.get()
    unstarted = deque(dict.fromkeys([*first, *range(len(jobs))]))
    outcomes: list[Future[T]] = [Future() for _ in jobs]
    records = [Provenance() for _ in jobs]

    def run_next() -> None:
        with batch.turn:
            index = unstarted.popleft()
            _current_job.set(job := _Job(batch, index))
            if parent is not None:
                parent.parts.append(job)
            try:
                with holding_back() as records[index], doing(""):  # a named step would be shown for `as_job`
                    job.resume()
                    outcomes[index].set_result(jobs[index]())
                batch.step.advance()
            except BaseException as error:
                batch.last_wanted = min(batch.last_wanted, index)
                outcomes[index].set_exception(error)

    pool = ThreadPoolExecutor(max(_JOBS_AT_ONCE, cores()))
    with doing(description, len(jobs)) as step:
        batch = _Batch(step, last_wanted=len(jobs))
        if parent is not None:
            batch = _Batch(step, len(jobs), parent.batch.turn, parent.batch.claims, parent)
        try:
            running = [pool.submit(contextvars.copy_context().run, run_next) for _ in jobs]
            with _without_the_turn():
                while wait(running, _SIGNAL_CHECK_SECONDS).not_done:
                    pass
        finally:  # after Ctrl-C, each job that has started ends when it next asks for a program
            batch.last_wanted = -1
            pool.shutdown(wait=False, cancel_futures=True)
    results = []
    for outcome, record in zip(outcomes, records, strict=True):
        pass_on(record)
        results.append(outcome.result())
    return results


def is_overlapped() -> bool:
    """Whether the caller is a job that takes turns with others."""
    return _current_job.get() is not None


def wait_for(future: Future[T]) -> T:
    """The result of work in another thread. Other jobs run in the meantime."""
    with _without_the_turn():
        wait([future])
    return future.result()


@contextlib.contextmanager
def _without_the_turn() -> Iterator[None]:
    if (job := _current_job.get()) is None:
        yield
        return
    job.batch.turn.release()
    try:
        yield
    finally:
        job.batch.turn.acquire()
    job.resume()


@contextlib.contextmanager
def exclusive(key: Hashable) -> Iterator[None]:
    """Let one job at a time into the blocks that have this key, so that the others find its work done."""
    job = _current_job.get()
    if job is None:
        yield
        return
    job.resume()
    claims = job.batch.claims
    while key in claims and not claims[key].owner.depends_on(job):
        job.awaited = claims[key]
        wait_for(job.awaited.released)
    if key in claims:  # a circular definition, which the block will report. To wait would never end.
        yield
        return
    claims[key] = _Claim(job)
    try:
        yield
    finally:
        claims.pop(key).released.set_result(None)


class cached_property(functools.cached_property, Generic[T]):
    """`functools.cached_property` for a value that jobs may share, which only the first of them computes.

    Python 3.11's own holds a lock while it computes, so two jobs could deadlock in it.
    """

    def __init__(self, func: Callable[[Any], T]) -> None:
        super().__init__(func)

    def __get__(self, instance: Any, owner: type | None = None) -> T:  # pyright: ignore[reportIncompatibleMethodOverride]
        if instance is None:
            return self  # pyright: ignore[reportReturnType]
        with exclusive((id(instance), self.attrname)):
            if self.attrname not in vars(instance):
                vars(instance)[self.attrname] = self.func(instance)
        return vars(instance)[self.attrname]


@dataclass
class _Batch:
    """What the jobs of one call of `run_overlapped` share."""

    step: Step
    last_wanted: int
    """Jobs after this position are cancelled. Earlier ones go on after an error, since theirs would come first."""
    turn: threading.Lock = field(default_factory=threading.Lock)
    claims: dict[Hashable, "_Claim"] = field(default_factory=dict)
    parent: "_Job | None" = None
    """The job that these are the parts of, whose turn and claims they share."""


@dataclass
class _Job:
    batch: _Batch
    index: int
    awaited: "_Claim | None" = None
    """The claim that it last waited for."""
    parts: list["_Job"] = field(default_factory=list)

    @property
    def is_wanted(self) -> bool:
        return self.index <= self.batch.last_wanted and (self.batch.parent is None or self.batch.parent.is_wanted)

    def resume(self) -> None:
        """Show this job's progress, or end the job if it is no longer wanted."""
        if not self.is_wanted:
            raise CancelledError
        show_within(self.batch.step)

    def depends_on(self, other: "_Job") -> bool:
        """Whether this job is `other`, or cannot go on until `other` does."""
        if self is other or any(part.depends_on(other) for part in self.parts):
            return True
        return self.awaited is not None and not self.awaited.released.done() and self.awaited.owner.depends_on(other)


@dataclass
class _Claim:
    """A job's hold on a key of `exclusive`."""

    owner: _Job
    released: Future[None] = field(default_factory=Future)


_current_job: contextvars.ContextVar[_Job | None] = contextvars.ContextVar("job", default=None)
