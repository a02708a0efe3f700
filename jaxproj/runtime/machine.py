"""What the machine offers. Nothing here imports JAX."""

import contextlib
import os
import platform
from pathlib import Path
from typing import Any

_CPU_INFO = Path("/proc/cpuinfo")
_UNKNOWN_MEMORY = 4_000_000_000


def cores() -> int:
    """The CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def instruction_sets() -> list[str]:
    """The CPU's architecture and its extensions: the vector ones that NumPy detects, and on Linux all of them."""
    import numpy as np

    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    names = [platform.machine(), *extensions.get("baseline", ()), *extensions.get("found", ())]
    with contextlib.suppress(OSError), _CPU_INFO.open(encoding="utf-8") as lines:
        names += next((line for line in lines if line.startswith(("flags", "Features"))), "").split()
    return names


def device_memory(device: Any) -> int:
    """The bytes that JAX may allocate on an accelerator."""
    return (device.memory_stats() or {}).get("bytes_limit", _UNKNOWN_MEMORY)
