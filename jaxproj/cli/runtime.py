"""Setting JAX up for a command: device, precision, CPU cores and the compilation cache."""

import contextlib
import gc
import importlib.util
import os
from pathlib import Path

from jaxproj.cli.options import DeviceKind, FloatKind
from jaxproj.errors import InputError

_CACHE_BYTES = 500_000_000
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # importing and tracing make many that last, and little garbage
# XLA aborts on a flag that it does not know, so each is listed with the first and last jaxlib that it was tried on.
_XLA_FLAGS = {
    "--xla_cpu_use_fusion_emitters=false": ((0, 7), (0, 10)),  # this code generator compiles twice as fast
    "--xla_cpu_experimental_ynn_fusion_type=LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT": (
        (0, 10),
        (0, 10),
    ),  # slow on short sums
    # Each core is a device of its own, so splitting one operation among threads only makes them wait.
    "--xla_cpu_multi_thread_eigen=false": ((0, 7), (0, 12)),
    "--xla_disable_hlo_passes=cpu-parallel-task-assigner": ((0, 7), (0, 12)),
}
_CPU_ONLY_FLAGS = {"--xla_backend_optimization_level=1": ((0, 7), (0, 12))}  # higher levels gain nothing here


def configure(device: DeviceKind, precision: FloatKind, cache: bool) -> None:
    """Must come before the first JAX operation, which fixes the devices."""
    tune_compiler(device)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    import jax

    from jaxproj.numerics.programs import keep_programs

    jax.config.update("jax_enable_x64", precision == FloatKind.FLOAT64)
    jax.config.update("jax_traceback_in_locations_limit", 0)
    if device == DeviceKind.CPU:
        jax.config.update("jax_platforms", "cpu")
    if "JAX_NUM_CPU_DEVICES" not in os.environ:
        with contextlib.suppress(RuntimeError):  # called from a program that has already started JAX
            jax.config.update("jax_num_cpu_devices", _cores())
    if cache and (folder := cache_folder()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        keep_programs(None if "JAXPROJ_COORDINATOR" in os.environ else folder)
    if "JAXPROJ_COORDINATOR" in os.environ:
        _join_processes()
    if device == DeviceKind.GPU and jax.default_backend() != "gpu":
        raise InputError(
            "JAX sees no GPU. For an NVIDIA card, run  pip install '.[cuda]'  in the jaxproj folder.", field="--device"
        )


def tune_compiler(device: DeviceKind = DeviceKind.AUTO) -> None:
    """Set the options under which XLA compiles and runs these programs fastest. The user's own XLA_FLAGS win."""
    from jaxlib.version import __version_info__

    on_cpu = device == DeviceKind.CPU or importlib.util.find_spec("jax_plugins") is None
    own = os.environ.get("XLA_FLAGS", "")
    flags = [
        flag
        for flag, (first, last) in (_XLA_FLAGS | (_CPU_ONLY_FLAGS if on_cpu else {})).items()
        if first <= __version_info__[:2] <= last and flag.partition("=")[0] not in own
    ]
    os.environ["XLA_FLAGS"] = " ".join([*flags, own]).strip()


def cache_folder() -> Path | None:
    """The user's folder of compiled programs, trimmed to size; or `None` if it cannot be kept private."""
    import platformdirs

    folder = Path(os.environ.get("JAXPROJ_CACHE_DIR") or platformdirs.user_cache_path("jaxproj")) / "programs"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        # Whoever can write to the cache can run code as this user.
        if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
            return None
        size = 0
        for entry in sorted(folder.iterdir(), key=lambda path: -path.stat().st_mtime):
            if (size := size + entry.stat().st_size) > _CACHE_BYTES:
                entry.unlink()
    except OSError:
        return None
    return folder


def _join_processes() -> None:
    """Share the job with other processes. Every argument is given, so JAX probes for no cluster."""
    import jax

    address = os.environ["JAXPROJ_COORDINATOR"]
    count, rank = (os.environ.get(name, "") for name in ("JAXPROJ_PROCESSES", "JAXPROJ_PROCESS_ID"))
    if not (
        count.isdecimal() and rank.isdecimal() and int(rank) < int(count) and address.rpartition(":")[2].isdecimal()
    ):
        raise InputError(
            "expected host:port, with JAXPROJ_PROCESSES and a JAXPROJ_PROCESS_ID from 0 also set",
            field="JAXPROJ_COORDINATOR",
        )
    jax.distributed.initialize(
        address, int(count), int(rank), cluster_detection_method="deactivate", coordinator_bind_address=address
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
