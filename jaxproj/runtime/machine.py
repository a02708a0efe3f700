"""What the machine offers. Nothing here imports JAX."""

import contextlib
import os
import platform
from pathlib import Path

_CPU_INFO = Path("/proc/cpuinfo")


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
