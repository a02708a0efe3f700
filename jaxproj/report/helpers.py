"""Helper processes that make a command's files. They load their libraries while its job runs."""

import contextlib
import gc
import importlib
import io
import os
import pickle
import signal
import sys
import threading
import types
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxproj.runtime.machine import cores
from jaxproj.runtime.shortcuts import Shortcut

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

Task = Callable[[], bytes]
"""Makes a file."""

_MOST_HELPERS = 3


class Helpers(NamedTuple):
    """A pool of processes, and its size."""

    pool: "Executor"
    size: int

    def submit(self, task: Task) -> "Future[bytes]":
        """Have a helper run a task, which must pickle."""
        _TaskPickler(message := io.BytesIO()).dump(task)
        with _main_module_hidden():  # the pool starts its processes as it is given tasks
            return self.pool.submit(_run, message.getvalue())


_helpers: ContextVar[Helpers | None] = ContextVar("helpers", default=None)


def current_helpers() -> Helpers | None:
    """The helpers of the open `helping` block, if it has any."""
    return _helpers.get()


@contextlib.contextmanager
def helping(modules: Sequence[str]) -> Iterator[None]:
    """Within the block, each spare core has a helper, which starts by importing `modules`. All end with the block."""
    helpers = _pool(modules) if Shortcut.CHART_HELPERS.is_on else None
    if helpers is None:
        yield
        return
    token = _helpers.set(helpers)
    try:
        for _ in range(helpers.size):
            helpers.submit(bytes)  # an empty task, to start a process now
        yield
    finally:
        _helpers.reset(token)
        helpers.pool.shutdown(cancel_futures=True)


def _pool(modules: Sequence[str]) -> Helpers | None:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    size = min(cores() - 1, _MOST_HELPERS)
    if not modules or size == 0 or multiprocessing.current_process().daemon:  # a daemon may have no children
        return None
    try:
        return Helpers(ProcessPoolExecutor(size, multiprocessing.get_context("spawn"), _prepare, (modules,)), size)
    except (OSError, NotImplementedError):  # some containers have no semaphores
        return None


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """A spawned process imports its parent's main module, which would run a script that has no guard once more."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


class _TaskPickler(pickle.Pickler):
    """Sends JAX's arrays as NumPy's, so that a helper neither starts a device nor rounds to float32."""

    def reducer_override(self, obj: Any) -> Any:
        jax = sys.modules.get("jax")
        return jax.device_get(obj).__reduce__() if jax and isinstance(obj, jax.Array) else NotImplemented


def _prepare(modules: Sequence[str]) -> None:
    """Set a helper up, and load all that it needs to draw, before its first task."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the command's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()
    os.environ.update(JAX_PLATFORMS="cpu", OPENBLAS_NUM_THREADS="1")
    gc.disable()  # importing makes many objects that last, and little garbage
    for module in modules:
        importlib.import_module(module)
    from jaxproj.report.chart_image import png
    from jaxproj.report.document import Chart

    png(Chart("", "", lambda figure: figure.subplots().set_xlabel("Loads the fonts"), (2, 1)))
    gc.freeze()
    gc.enable()


def _end_with_parent() -> None:
    """End this helper when the command ends. A pool's processes would outlive one that is killed."""
    import multiprocessing

    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(message: bytes) -> bytes:
    return pickle.loads(message)()
