"""The shape of program that suits the device. The steps are the same on any, and so are the results.

A CPU compiles each copy of a calculation slowly, and runs fastest on arrays that fit its cache. So its loops stay
rolled up, and independent work runs in turn. A GPU pays for each kernel that it launches, and more whenever the host
must read a value. So short loops are written out, and independent work runs side by side.
"""

from typing import Any

import jax
import jax.numpy as jnp

from jaxproj.runtime.shortcuts import Shortcut

_CPU_BLOCK = 32_000  # floats, which a CPU wants in its cache
_UNKNOWN_MEMORY = 4_000_000_000
_FAST_IN_FLOAT64 = ("6.0", "7.0", "8.0", "9.0", "10.0")  # the compute capabilities of the P100, V100, A100, H100, B200
ARRAYS_IN_MEMORY = 1000
"""How many of a block's working arrays an accelerator must have room for. A year under limits holds about 40."""


def is_for_cpu() -> bool:
    """Whether programs take the shape that suits a CPU."""
    return jax.default_backend() == "cpu" and Shortcut.CPU_SHAPE.is_on


def side_by_side(count: int) -> int:
    """How many of `count` independent pieces of work to run at once."""
    return 1 if is_for_cpu() else count


def is_block_enough(floats: int) -> bool:
    """Whether a block with working arrays of this size is better left so than stacked with others under a `vmap`."""
    return is_for_cpu() and floats >= _CPU_BLOCK // 16


def is_slow_in_float64(device: Any) -> bool:
    """Whether this is a TPU, or one of the NVIDIA cards that have few units for float64."""
    capability = str(getattr(device, "compute_capability", ""))  # AMD's are names, such as gfx90a
    return device.platform == "tpu" or (capability[:1].isdigit() and capability not in _FAST_IN_FLOAT64)


def accelerator_memory(device: Any) -> int | None:
    """The bytes that JAX may allocate on a device, or `None` for a CPU."""
    return None if device.platform == "cpu" else (device.memory_stats() or {}).get("bytes_limit", _UNKNOWN_MEMORY)


def block_size(device: Any) -> int:
    """How many floats one working array of a block of replicates may hold."""
    memory = accelerator_memory(device)
    return _CPU_BLOCK if memory is None else memory // (ARRAYS_IN_MEMORY * jnp.result_type(float).itemsize)
