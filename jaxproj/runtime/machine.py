"""What the machine offers. Nothing here imports JAX."""

import os
from typing import Any

_UNKNOWN_MEMORY = 4_000_000_000


def cores() -> int:
    """The CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def device_memory(device: Any) -> int:
    """The bytes that JAX may allocate on an accelerator."""
    return (device.memory_stats() or {}).get("bytes_limit", _UNKNOWN_MEMORY)
