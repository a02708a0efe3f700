"""Setting JAX up: precision, CPU cores, compiler options, memory and the cache."""

import importlib.util
import os
from typing import Literal

from jaxproj.errors import InputError, warn
from jaxproj.runtime.allocator import keep_freed_memory
from jaxproj.runtime.cache import JAX_FOLDER, cache_folder
from jaxproj.runtime.machine import cores
from jaxproj.runtime.progress import keep_showing_progress
from jaxproj.runtime.shortcuts import Shortcut

# XLA aborts on a flag that it does not know, so each is listed with the first and last jaxlib that it was tried on.
_XLA_FLAGS = {
    # This code generator compiles twice as fast.
    "--xla_cpu_use_fusion_emitters=false": ((0, 7), (0, 10)),
    # The library's other fusions are slow on short sums.
    "--xla_cpu_experimental_ynn_fusion_type=LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT": ((0, 10), (0, 10)),
    # Here even its products are slow to compile, and its sums double the memory of a job in regions.
    "--xla_cpu_experimental_ynn_fusion_type=": ((0, 12), (0, 12)),
    # Where the CPU has vectors this wide, they halve the cost of an exponential.
    "--xla_cpu_prefer_vector_width=512": ((0, 7), (0, 12)),
    # Each core is a device of its own, so splitting one operation among threads only makes them wait.
    "--xla_cpu_multi_thread_eigen=false": ((0, 7), (0, 12)),
    "--xla_disable_hlo_passes=cpu-parallel-task-assigner": ((0, 7), (0, 12)),
}
_CPU_ONLY_FLAGS = {"--xla_backend_optimization_level=1": ((0, 7), (0, 12))}  # higher levels gain nothing here


def setup(*, float64: bool | Literal["if fast"] = True, cache: bool = True, progress: bool = True) -> None:
    """Set JAX up as the commands do. Call it at the top of a notebook or script, before any JAX operation.

    It shares the work among all the CPU's cores, and sets the compiler options that suit these programs.
    A GPU is still used if there is one. Calling it again is harmless.

    On Linux, it also tells glibc to keep up to 128 MB of freed memory for the next call, which saves up to a fifth of a
    warm time. It leaves it alone if you have set `MALLOC_TRIM_THRESHOLD_`, `MALLOC_MMAP_THRESHOLD_` or
    `MALLOC_TOP_PAD_`, or the same in `GLIBC_TUNABLES`.

    Args:
        float64: Compute in float64, rather than in JAX's usual float32. `"if fast"` takes float32, with a warning,
            on a device that is slow in float64, such as Colab's usual GPU.
        cache: Keep compiled programs on disk, where later runs find them.
        progress: Have any job that takes over two seconds say what it is doing.
    """
    if float64 not in (True, False, "if fast"):
        raise InputError(f'expected True, False or "if fast", got {float64!r}', field="float64")
    if not start_jax(float64=bool(float64), cache=cache):
        warn(f"JAX had already started, so it cannot use all {cores()} cores; restart Python and call setup first")
    if float64 == "if fast":
        import jax

        from jaxproj.runtime.device import is_slow_in_float64

        if is_slow_in_float64(device := jax.devices()[0]):
            jax.config.update("jax_enable_x64", False)
            warn(f"computing in float32, because the {device.device_kind} is slow in float64")
    keep_showing_progress(progress)


def start_jax(*, float64: bool, cache: bool, on_cpu: bool = False, for_one_job: bool = False) -> bool:
    """Apply the settings, and say whether that was in time to give each core a device."""
    if Shortcut.COMPILER_OPTIONS.is_on:
        tune_compiler(on_cpu=on_cpu)
    if Shortcut.KEPT_MEMORY.is_on:
        keep_freed_memory()
    # JAX would reserve three quarters of a GPU at once, and leave too little for a second process.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    import jax

    from jaxproj.runtime.programs import keep_programs

    jax.config.update("jax_enable_x64", float64)
    if on_cpu:
        jax.config.update("jax_platforms", "cpu")
    folder = cache_folder() if cache else None
    jax_folder = jax.config.values["jax_compilation_cache_dir"]
    if not jax_folder or str(jax_folder).endswith(JAX_FOLDER):  # a folder that the user has chosen for JAX stays theirs
        jax.config.update("jax_compilation_cache_dir", None if folder is None else str(folder / JAX_FOLDER))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    is_alone = "JAXPROJ_COORDINATOR" not in os.environ  # several processes must all run their programs in one order
    if is_alone and Shortcut.PROGRAM_CACHE.is_on:
        keep_programs(folder, for_one_job=for_one_job)
    if "JAX_NUM_CPU_DEVICES" in os.environ or jax.config.values["jax_num_cpu_devices"] > 0:
        return True
    try:
        jax.config.update("jax_num_cpu_devices", cores())
    except RuntimeError:  # JAX has started already
        return cores() == 1 or jax.default_backend() != "cpu"
    return True


def tune_compiler(*, on_cpu: bool = False) -> None:
    """Set the options under which XLA compiles and runs these programs fastest. The user's own XLA_FLAGS win."""
    from jaxlib.version import __version_info__

    on_cpu = on_cpu or importlib.util.find_spec("jax_plugins") is None
    user_flags = os.environ.get("XLA_FLAGS", "")
    flags = [
        flag
        for flag, (first, last) in (_XLA_FLAGS | (_CPU_ONLY_FLAGS if on_cpu else {})).items()
        if first <= __version_info__[:2] <= last and flag.partition("=")[0] not in user_flags
    ]
    os.environ["XLA_FLAGS"] = " ".join([*flags, user_flags]).strip()
