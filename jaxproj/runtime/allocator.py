"""Having the C library keep the memory that a program frees, for the next call."""

import ctypes
import os

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's names for the two settings
_LARGEST_KEPT = 32 * 2**20  # the most that glibc allows
_MOST_SPARE = 128 * 2**20


def keep_freed_memory() -> bool:
    """Stop glibc from handing arrays back to the system as they are freed, and say whether that was done.

    Otherwise every call of a compiled program faults all its pages in again, which is up to a fifth of its time.
    Settings of the user's own in the environment win, and other C libraries are left alone.
    """
    is_tuned = any(
        f"MALLOC_{name.upper()}_" in os.environ or f"glibc.malloc.{name}=" in os.environ.get("GLIBC_TUNABLES", "")
        for name in ("trim_threshold", "mmap_threshold", "top_pad")
    )
    if is_tuned or not has_glibc():
        return False
    mallopt = ctypes.CDLL(None).mallopt
    return bool(mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT) and mallopt(_M_TRIM_THRESHOLD, _MOST_SPARE))


def has_glibc() -> bool:
    """`platform.libc_ver` would search Python's executable, which the Microsoft Store's Python may not open."""
    try:
        return (os.confstr("CS_GNU_LIBC_VERSION") or "").startswith("glibc")
    except (AttributeError, ValueError, OSError):  # on Windows, on macOS, and with another C library
        return False
