"""Compiling functions of pytrees, and keeping the compiled programs from one run to the next."""

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.core import Tracer

from jaxproj.errors import CodeError
from jaxproj.runtime import cache, turns
from jaxproj.runtime.executable import Loaded, Program, arrays_in, filled, outline_of
from jaxproj.runtime.keys import program_key
from jaxproj.runtime.machine import cores
from jaxproj.runtime.preloading import Preloading
from jaxproj.runtime.progress import doing, is_only_step, is_progress_shown

P = ParamSpec("P")
T = TypeVar("T")

_JAX_CACHE_THRESHOLD = "jax_persistent_cache_min_compile_time_secs"
_SLIGHT_WORK = 1e7  # updates of a cell, which unoptimised code does in a tenth of a second or two
_WORK_PER_INPUT = 500
_LOADING_SECONDS = 0.08  # half of what loading a stored program takes
_SMALL_TRACE_SECONDS = 0.07
_SMALL_PROGRAM_BYTES = 200_000
_MOST_IN_MEMORY = 64  # each holds hundreds of memory mappings, and XLA crashes once Linux allows no more
_FEWEST_WORKERS = 4  # so that a small program does not queue behind large ones

Work = Callable[..., float]
"""Roughly how many times a call updates some cell of a stock, given its arguments."""


def compiled(function: Callable[P, T], *, work: Work | None = None) -> Callable[P, T]:
    """`jit` that traces every float and array, and holds counts, names and functions static.

    A float is traced even inside a user's own rule, so changing one never recompiles. A command does not
    optimise a call whose `work` is slight, which halves its compiling.
    """
    jitted = eqx.filter_jit(function)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return run(*args, **kwargs)
        except CodeError as slip:
            if jax.config.values["jax_traceback_filtering"] == "off":
                raise
            # It names the user's own line, which the frames between here and there would only bury.
            raise CodeError(slip.problem, file=slip.file, line=slip.line, field=slip.field) from None

    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        args, kwargs = jax.tree.map(lambda x: np.asarray(x) if isinstance(x, float) else x, (args, kwargs))
        if _calling.status is not None or (_store is None and not is_progress_shown()):
            return jitted(*args, **kwargs)
        with _outermost_call() as status:
            program = None if _store is None else _store.start(function, (args, kwargs), work)
            if _calling.is_rehearsing:
                raise _Rehearsed
            if program is None:
                result = jitted(*args, **kwargs)
                _name_as_running(status)
            else:
                ready = turns.when_ready(program)
                _name_as_running(status)
                result = ready((args, kwargs))
            return jax.block_until_ready(result) if is_only_step(status) else result  # or it would wait in silence

    return call


def compiled_by(work: Work) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """`compiled`, as a decorator that takes `work`."""
    return lambda function: compiled(function, work=work)


def compiled_lightly(function: Callable[P, T]) -> Callable[P, T]:
    """`compiled`, for a function that does a modest amount with each number that it is given."""
    return compiled(
        function, work=lambda *args, **kwargs: _WORK_PER_INPUT * sum(x.size for x in arrays_in((args, kwargs)))
    )


def rehearse(job: Callable[[], object]) -> None:
    """Start loading or compiling the first program that `job` calls, and return without running it.

    That is done once for each place that asks, since a later job from there will most likely find it ready.
    """
    if _store is not None and _calling.status is None and job.__code__ not in _store.rehearsed:
        _store.rehearsed.add(job.__code__)
        _calling.is_rehearsing = True
        try:
            with contextlib.suppress(_Rehearsed):
                job()
        finally:
            _calling.is_rehearsing = False


def keep_programs(folder: Path | None, *, for_one_job: bool) -> None:
    """Keep compiled programs in `folder`, which must be private to the user, or else only in memory.

    JAX's own cache is looked up by the traced program, and tracing is much of a short job's time.
    This one is looked up before tracing. Calls that hold a user's own code are left to JAX's.
    """
    global _store
    _store = _the_store()
    _store.folder, _store.is_for_one_job = folder, for_one_job


@contextlib.contextmanager
def preloading(*job: str) -> Iterator[None]:
    """Within the block, load ahead the programs that were used the last time that a job had these words."""
    store = _store
    if store is None or store.folder is None or cores() == 1 or (key := program_key(preloading, job)) is None:
        yield
        return
    store.preloading = ahead = Preloading(store.folder, key)
    try:
        yield
        ahead.save()
    finally:
        ahead.stop()
        store.preloading = None


def forget_programs() -> None:
    """Drop those that are in memory, as `jax.clear_caches` does with JAX's own."""
    _the_store().programs.clear()
    _the_store().loading.clear()


class _Rehearsed(BaseException):
    pass


class _Calling(threading.local):
    status: Any = None
    """The progress step of the outermost compiled function that is being called."""
    is_rehearsing = False


@contextlib.contextmanager
def _outermost_call() -> Iterator[Any]:
    with doing("compiling") as _calling.status:
        try:
            yield _calling.status
        finally:
            _calling.status = None


def _name_as_running(status: Any) -> None:
    """Within another step, that step's name says enough."""
    status.description = "computing" if is_only_step(status) else ""


class _Store:
    def __init__(self) -> None:
        self.folder: Path | None = None
        self.is_for_one_job = False
        self.programs: dict[str, Future[Program]] = {}
        self.loading: set[str] = set()
        self.preloading: Preloading | None = None
        self.rehearsed: set[object] = set()
        self.workers = ThreadPoolExecutor(max(cores(), _FEWEST_WORKERS))
        self.lock, self.compiling, self.threshold = threading.Lock(), 0, 0.0

    def start(self, function: Callable[..., Any], arguments: Any, work: Work | None) -> Future[Program] | None:
        """The program for a call, which another thread may still be making; or `None` if that is JAX's to do."""
        if any(isinstance(array, Tracer) for array in arrays_in(arguments)) or jax.config.values["jax_disable_jit"]:
            return None
        is_slight = self.is_for_one_job and work is not None and work(*arguments[0], **arguments[1]) <= _SLIGHT_WORK
        if (key := program_key(function, (arguments, is_slight))) is None:
            return None
        if key not in self.programs and (stored := self._load(key)):
            self.programs[key] = stored
            self.loading.add(key)
        if key in self.loading and not _calling.is_rehearsing:
            try:
                turns.when_ready(self.programs[key], worth_repeating=_LOADING_SECONDS)
            except Exception:  # whatever is wrong with it, it can be compiled again
                del self.programs[key]
            self.loading.remove(key)
        if key not in self.programs:
            with turns.never_repeated():
                self.programs[key] = self._compile(key, function, arguments, is_slight)
        program = self.programs[key] = self.programs.pop(key)  # the latest to be used comes last
        for old in list(self.programs)[:-_MOST_IN_MEMORY]:
            if self.programs[old].done():
                del self.programs[old]
                self.loading.discard(old)
        return program

    def _load(self, key: str) -> Future[Program] | None:
        """The stored program, if there is one."""
        if self.preloading and (begun := self.preloading.take(key)):
            program, is_quick = self.workers.submit(lambda: begun.result().program()), begun.done()
        elif self.folder and (data := cache.read_entry(self.folder, key)):
            program = self.workers.submit(lambda: Loaded.from_bytes(data).program())
            is_quick = len(data) < _SMALL_PROGRAM_BYTES
        else:
            return None
        if is_quick:  # waiting for it costs less than starting a job again
            wait([program])
        return program

    def _compile(self, key: str, function: Callable[..., Any], arguments: Any, is_slight: bool) -> Future[Program]:
        """Trace here, and compile in another thread."""
        outlines = []

        def flat(arrays: list[Any]) -> list[Any]:
            args, kwargs = filled(outline_of(arguments), arrays)
            result = function(*args, **kwargs)
            outlines.append(outline_of(result))
            return arrays_in(result)

        def finish() -> Program:
            with self._outside_jax_cache():
                program = Program(lowered.compile(options), outlines[0])
            if self.folder is not None:
                with contextlib.suppress(Exception):  # some cannot be stored, such as those that call back to Python
                    cache.write_entry(self.folder, key, program.to_bytes())
            return program

        options: Any = {"xla_backend_optimization_level": 0} if is_slight else {}
        if turns.is_taking_turns():  # the other cores have programs of their own, and splitting one adds work
            options["xla_cpu_parallel_codegen_split_count"] = 1
        options = options if jax.default_backend() == "cpu" else {}
        started = time.monotonic()
        lowered = jax.jit(flat).lower(arrays_in(arguments))
        program = self.workers.submit(finish)
        if time.monotonic() - started < _SMALL_TRACE_SECONDS:  # waiting for it costs less than starting a job again
            wait([program], 4 * _SMALL_TRACE_SECONDS)
        return program

    @contextlib.contextmanager
    def _outside_jax_cache(self) -> Iterator[None]:
        """Keep what is compiled out of JAX's own cache, since a program loaded from there cannot be stored again."""
        with self.lock:
            if self.compiling == 0:
                self.threshold = jax.config.values[_JAX_CACHE_THRESHOLD]
                jax.config.update(_JAX_CACHE_THRESHOLD, float("inf"))
            self.compiling += 1
        try:
            yield
        finally:
            with self.lock:
                self.compiling -= 1
                if self.compiling == 0:
                    jax.config.update(_JAX_CACHE_THRESHOLD, self.threshold)


_calling, _the_store = _Calling(), functools.cache(_Store)
_store: _Store | None = None
