"""Setting JAX up for a command: device, precision, CPU cores and the compilation cache."""

import contextlib
import os
from pathlib import Path

from jaxproj.cli.options import DeviceKind, FloatKind
from jaxproj.errors import InputError

_CACHE_BYTES = 500_000_000
_XLA_FLAGS = "--xla_cpu_use_fusion_emitters=false"


def configure(device: DeviceKind, precision: FloatKind, cache: bool) -> None:
    """Must come before the first JAX operation, which fixes the devices."""
    tune_compiler()
    import jax

    from jaxproj.numerics.programs import keep_programs

    jax.config.update("jax_enable_x64", precision == FloatKind.FLOAT64)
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


def tune_compiler() -> None:
    """Choose the CPU code generator that compiles these programs twice as fast.

    XLA aborts on a flag that it does not know, so it is set only for the versions that have it.
    The user's own XLA_FLAGS come last, and win.
    """
    from jaxlib.version import __version_info__

    if (0, 7) <= __version_info__[:2] <= (0, 10) and _XLA_FLAGS not in (own := os.environ.get("XLA_FLAGS", "")):
        os.environ["XLA_FLAGS"] = f"{_XLA_FLAGS} {own}".strip()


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
