"""Compiling functions of pytrees, and keeping the compiled programs from one run to the next."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np

from jaxproj.errors import CodeError
from jaxproj.runtime import cache, caller, jobs
from jaxproj.runtime.executable import Program, arrays_in, filled, outline_of
from jaxproj.runtime.keys import program_key
from jaxproj.runtime.machine import cores
from jaxproj.runtime.progress import Step, doing, is_only_step, is_progress_shown
from jaxproj.runtime.shortcuts import Shortcut
from jaxproj.runtime.unstable import is_tracer

P = ParamSpec("P")
T = TypeVar("T")

_JAX_CACHE_THRESHOLD = "jax_persistent_cache_min_compile_time_secs"
_SLIGHT_WORK = 1e7  # updates of a cell, which unoptimised code does in a tenth of a second or two
_WORK_PER_INPUT = 500
_MOST_IN_MEMORY = 64  # each holds hundreds of memory mappings, and XLA crashes once Linux allows no more
_LARGE_ARGUMENTS = 100_000_000  # bytes
_FEWEST_WORKERS = 4  # so that a small program does not queue behind large ones

Work = Callable[..., float]
"""Roughly how many times a call updates some cell of a stock, given its arguments."""


def compiled(function: Callable[P, T], *, work: Work | None = None) -> Callable[P, T]:
    """`jit` that traces every float and array, and holds counts, names and functions static.

    A float is traced even inside a user's own rule, so changing one never recompiles. A command does not
    optimise a call whose `work` is slight, which halves its compiling.
    """

    def traced(transformed: bool, /, *args: P.args, **kwargs: P.kwargs) -> T:
        with caller.tracing(transformed=transformed):
            return function(*args, **kwargs)

    traced.__name__ = function.__name__  # names the program
    jitted = eqx.filter_jit(traced)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return run(*args, **kwargs)
        except CodeError as error:
            if jax.config.values["jax_traceback_filtering"] == "off":
                raise
            # It names the user's own line, which the frames between here and there would only bury.
            raise CodeError(error.problem, file=error.file, line=error.line, field=error.field) from None

    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        args, kwargs = _floats_as_arrays((args, kwargs))
        transformed = caller.is_transformed((args, kwargs))
        if _calling.step is not None or (_store is None and not is_progress_shown()):
            return jitted(transformed, *args, **kwargs)
        with _outermost_call() as step:
            program = None if _store is None else _store.program_for(function, (args, kwargs), work)
            if program is None:
                result = jitted(transformed, *args, **kwargs)
                _name_as_running(step)
            else:
                _name_as_running(step)
                result = program((args, kwargs))
            # JAX returns before it has finished, so the display would end while the caller still waits.
            return jax.block_until_ready(result) if is_only_step(step) else result

    return call


def compiled_by(work: Work) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Make a decorator that applies `compiled` with this estimate of `work`."""
    return lambda function: compiled(function, work=work)


def compiled_lightly(function: Callable[P, T]) -> Callable[P, T]:
    """Apply `compiled` to a function whose work is a modest multiple of the size of its arguments."""
    return compiled(
        function, work=lambda *args, **kwargs: _WORK_PER_INPUT * sum(x.size for x in arrays_in((args, kwargs)))
    )


def compile_ahead(function: Any, *args: Any) -> None:
    """Have a `compiled` function's program ready for arguments of these shapes, if there are jobs to overlap with."""
    if _store is not None and jobs.is_overlapped():
        with _outermost_call():
            _store.program_for(function.__wrapped__, _floats_as_arrays((args, {})), work=None)


def _floats_as_arrays(arguments: T) -> T:
    return jax.tree.map(lambda x: np.asarray(x) if isinstance(x, float) else x, arguments)


def keep_programs(folder: Path | None, *, for_one_job: bool) -> None:
    """Keep compiled programs in `folder`, which must be private to the user, or else only in memory.

    JAX's own cache is looked up by the traced program, and tracing is much of a short job's time.
    This one is looked up before tracing. Calls that hold a user's own code are left to JAX's.

    A process that is `for_one_job`, as a command is, compiles slight work without optimising, and overlaps its jobs.
    """
    global _store
    _store = _the_store()
    _store.folder, _store.is_for_one_job = folder, for_one_job
    jobs.allow_overlap(for_one_job and Shortcut.OVERLAPPED_JOBS.is_on)


def forget_programs() -> None:
    """Drop the programs that are in memory, as `jax.clear_caches` does with JAX's own."""
    _the_store().programs.clear()


class _Calling(threading.local):
    step: Step | None = None
    """The progress step of the outermost compiled function that this thread is calling."""


@contextlib.contextmanager
def _outermost_call() -> Iterator[Step]:
    with doing("compiling") as step:
        _calling.step = step
        try:
            yield step
        finally:
            _calling.step = None


def _name_as_running(step: Step) -> None:
    """Stop showing "compiling". Within another step, that step's name says enough."""
    step.description = "computing" if is_only_step(step) else ""


def _wait(program: Future[T], arguments: Any) -> T:
    """Wait for a program. A job with large arrays keeps its turn, or the others would fill memory with their own."""
    if sum(array.nbytes for array in arrays_in(arguments)) > _LARGE_ARGUMENTS:
        return program.result()
    return jobs.wait_for(program)


class _Store:
    """Compiled programs by their keys: the latest in memory, and all of them in `folder` if there is one."""

    def __init__(self) -> None:
        self.folder: Path | None = None
        self.is_for_one_job = False
        self.programs: dict[str, Program] = {}
        self.workers = ThreadPoolExecutor(max(cores(), _FEWEST_WORKERS))
        self.lock = threading.Lock()
        self.compiling = 0
        self.jax_threshold = 0.0

    def program_for(self, function: Callable[..., Any], arguments: Any, work: Work | None) -> Program | None:
        """The program for a call with `(args, kwargs)`; or `None` if the call must be left to `jax.jit`."""
        if any(map(is_tracer, arrays_in(arguments))) or jax.config.values["jax_disable_jit"]:
            return None
        args, kwargs = arguments
        may_skip = self.is_for_one_job and Shortcut.UNOPTIMISED_SLIGHT_WORK.is_on
        is_slight = may_skip and work is not None and work(*args, **kwargs) <= _SLIGHT_WORK
        if (key := program_key(function, (arguments, is_slight))) is None:
            return None
        with jobs.exclusive(key):
            program = (
                self.programs.pop(key, None)
                or self._load(key, arguments)
                or self._compile(key, function, arguments, is_slight)
            )
            self.programs[key] = program  # the latest to be used comes last
        for old_key in list(self.programs)[:-_MOST_IN_MEMORY]:
            self.programs.pop(old_key, None)
        return program

    def _load(self, key: str, arguments: Any) -> Program | None:
        """Load a stored program in another thread, if there is a sound one."""
        if self.folder is None or (data := cache.read_entry(self.folder, key)) is None:
            return None

        def load() -> Program | None:
            with contextlib.suppress(Exception):  # whatever is wrong with it, it can be compiled again
                return Program.from_bytes(data)

        return _wait(self.workers.submit(load), arguments)

    def _compile(self, key: str, function: Callable[..., Any], arguments: Any, is_slight: bool) -> Program:
        """Trace here, and compile and store in another thread."""
        outlines = []

        def flat(arrays: list[Any]) -> list[Any]:
            args, kwargs = filled(outline_of(arguments), arrays)
            with caller.tracing(transformed=False):
                result = function(*args, **kwargs)
            outlines.append(outline_of(result))
            return arrays_in(result)

        lowered = jax.jit(flat).lower(arrays_in(arguments))
        options: dict[str, Any] = {}
        if is_slight and jax.default_backend() == "cpu":
            options["xla_backend_optimization_level"] = 0

        def compile_and_store() -> Program:
            with self._outside_jax_cache():
                program = Program(lowered.compile(options), outlines[0])
            if self.folder is not None:
                with contextlib.suppress(Exception):  # some cannot be stored, such as those that call back to Python
                    cache.write_entry(self.folder, key, program.to_bytes())
            return program

        return _wait(self.workers.submit(compile_and_store), arguments)

    @contextlib.contextmanager
    def _outside_jax_cache(self) -> Iterator[None]:
        """Keep what is compiled out of JAX's own cache, since a program loaded from there cannot be stored again."""
        with self.lock:
            if self.compiling == 0:
                self.jax_threshold = jax.config.values[_JAX_CACHE_THRESHOLD]
                jax.config.update(_JAX_CACHE_THRESHOLD, float("inf"))
            self.compiling += 1
        try:
            yield
        finally:
            with self.lock:
                self.compiling -= 1
                if self.compiling == 0:
                    jax.config.update(_JAX_CACHE_THRESHOLD, self.jax_threshold)


_calling = _Calling()
_the_store = functools.cache(_Store)
_store: _Store | None = None
