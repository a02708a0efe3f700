"""Setting JAX up for a command."""

import gc
import os
import sys

from jaxproj.cli.options import DeviceKind, FloatKind
from jaxproj.errors import InputError
from jaxproj.runtime.settings import start_jax

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000  # importing and tracing make many that last, and little garbage
_GPU_ADVICE = {
    "linux": "For an NVIDIA card, run  pip install '.[cuda]'  in the jaxproj folder.",
    "win32": "On Windows it can use an NVIDIA card only inside WSL2. Install jaxproj there, or use --device cpu.",
    "darwin": "On a Mac it has only the CPU, so use --device cpu.",
}


def configure(device: DeviceKind, precision: FloatKind, cache: bool, *, for_one_job: bool = False) -> None:
    """Set JAX up. Call this before the first JAX operation, which fixes the devices."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    start_jax(
        float64=precision == FloatKind.FLOAT64, cache=cache, on_cpu=device == DeviceKind.CPU, for_one_job=for_one_job
    )
    import jax

    jax.config.update("jax_traceback_in_locations_limit", 0)
    if "JAXPROJ_COORDINATOR" in os.environ:
        _join_processes()
    if device == DeviceKind.GPU and jax.default_backend() != "gpu":
        raise InputError(f"JAX sees no GPU. {_GPU_ADVICE.get(sys.platform, _GPU_ADVICE['linux'])}", field="--device")


def is_first_process() -> bool:
    """Whether this process is alone, or the first of several."""
    if "JAXPROJ_COORDINATOR" not in os.environ:
        return True
    return os.environ.get("JAXPROJ_PROCESS_ID", "").strip("0") == ""  # zero, or unset, which `configure` refuses


def _join_processes() -> None:
    """Share the job with other processes. Every argument is given, so JAX probes for no cluster."""
    import jax

    address = os.environ["JAXPROJ_COORDINATOR"]
    count = os.environ.get("JAXPROJ_PROCESSES", "")
    rank = os.environ.get("JAXPROJ_PROCESS_ID", "")
    has_port = address.rpartition(":")[2].isdecimal()
    if not (has_port and count.isdecimal() and rank.isdecimal() and int(rank) < int(count)):
        raise InputError(
            "expected host:port, with JAXPROJ_PROCESSES and a JAXPROJ_PROCESS_ID from 0 also set",
            field="JAXPROJ_COORDINATOR",
        )
    jax.distributed.initialize(
        address, int(count), int(rank), cluster_detection_method="deactivate", coordinator_bind_address=address
    )
