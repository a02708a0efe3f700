"""Helper processes that make a command's files. They load their libraries while its job runs."""

import contextlib
import gc
import importlib
import io
import itertools
import os
import pickle
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any, NamedTuple

from jaxproj.runtime.machine import cores

Task = Callable[[], bytes]
"""Makes a file."""

_MOST = 4
_CAN_FORK = sys.platform == "linux"  # macOS's own libraries do not survive it


class Helper(NamedTuple):
    """The two ends of the line to one."""

    requests: IO[bytes]
    replies: IO[bytes]

    def run(self, task: Task) -> bytes | None:
        """The task's file; or `None` on any failure, which running it in the main process then explains."""
        with contextlib.suppress(Exception):
            _TaskPickler(message := io.BytesIO()).dump(task)
            pickle.dump(message.getvalue(), self.requests)
            self.requests.flush()
            return pickle.load(self.replies)
        return None

    def serve(self) -> None:
        """Run each task that arrives, until the command closes the line or dies."""
        while True:
            message, file = pickle.load(self.requests), None
            with contextlib.suppress(Exception):
                file = pickle.loads(message)()
            pickle.dump(file, self.replies)
            self.replies.flush()


@contextlib.contextmanager
def helping(modules: Sequence[str]) -> Iterator[None]:
    """Within the block, helpers stand `ready`. They first import the `modules` that their tasks will need, if any.

    On Linux one process does that and then forks, to give each core a helper. Elsewhere each spare core imports.
    """
    spare = min(cores(), _MOST) - 1 if modules else 0
    processes, forks = (min(spare, 1), spare) if _CAN_FORK else (spare, 0)
    with contextlib.ExitStack() as stack:
        stack.callback(ready.clear)
        with contextlib.suppress(OSError):  # without helpers the charts only take longer
            for _ in range(processes):
                ready.extend(stack.enter_context(_process(modules, forks)))
        yield


@contextlib.contextmanager
def _process(modules: Sequence[str], forks: int) -> Iterator[list[Helper]]:
    """A helper on standard input and output, and its forks on a pair of sockets each."""
    pairs = [socket.socketpair() for _ in range(forks)]
    ends = [theirs.fileno() for _, theirs in pairs]
    command = [sys.executable, "-P", "-c", f"import {__name__} as module; module._live({ends})", *modules]
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "JAX_PLATFORMS": "cpu", "OPENBLAS_NUM_THREADS": "1"}
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    process: Any = subprocess.Popen(command, env=os.environ | settings, pass_fds=ends, **pipes)
    for _, theirs in pairs:
        theirs.close()
    helpers = [Helper(process.stdin, process.stdout), *(_on_socket(ours) for ours, _ in pairs)]
    try:
        yield helpers
    finally:
        process.kill()
        for ours, _ in pairs:
            with ours, contextlib.suppress(OSError):
                ours.shutdown(socket.SHUT_RDWR)  # which ends the fork, and any thread that waits for it
        for line in itertools.chain(*helpers):
            with contextlib.suppress(OSError):
                line.close()
        process.wait()


def _on_socket(end: socket.socket) -> Helper:
    return Helper(end.makefile("rwb"), end.makefile("rwb"))  # pyright: ignore[reportArgumentType]


class _TaskPickler(pickle.Pickler):
    """Sends JAX's arrays as NumPy's, so that a helper neither starts a device nor rounds to float32."""

    def reducer_override(self, obj: Any) -> Any:
        jax = sys.modules["jax"]
        return jax.device_get(obj).__reduce__() if isinstance(obj, jax.Array) else NotImplemented


def _live(ends: Sequence[int]) -> None:
    """A helper's life. It forks once for each of some sockets' `ends`."""
    gc.disable()
    helper, sys.stdout = Helper(sys.stdin.buffer, sys.stdout.buffer), sys.stderr
    for module in ("matplotlib.figure", "matplotlib.backends.backend_agg", *sys.argv[1:]):
        importlib.import_module(module)
    from jaxproj.report.document import Chart
    from jaxproj.report.painting import png

    png(Chart("", "", lambda figure: figure.subplots().set_xlabel("Loads the fonts"), (2, 1)))
    gc.freeze()
    gc.enable()
    # Each line must have one process at this end, or the command would not see that process die.
    for place, end in enumerate(ends):
        if os.fork() == 0:
            for other in (helper.requests.fileno(), helper.replies.fileno(), *ends[place + 1 :]):
                os.close(other)
            helper = _on_socket(socket.socket(fileno=end))
            break
        os.close(end)
    helper.serve()


ready: list[Helper] = []
