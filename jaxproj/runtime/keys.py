"""The name under which a compiled program is kept: a hash of everything that decides it."""

import functools
import hashlib
import io
import os
import pickle
import socket
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax

from jaxproj.runtime.machine import instruction_sets
from jaxproj.runtime.shortcuts import turned_off
from jaxproj.runtime.unstable import platform_version

# The libraries whose code the key covers, by version or by content.
_COVERED = {"builtins", "collections", "copyreg", "equinox", "functools", "jax", "jaxlib", "jaxproj", "numpy", "optax"}


def program_key(function: Callable[..., Any], arguments: Any) -> str | None:
    """The key of a call; or `None` if it holds the user's own code, which can change under the same name."""
    described = io.BytesIO()
    try:
        _ValuePickler(described).dump(jax.tree.map(_signature, arguments))
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
        return None
    # Libraries add settings of their own as they are imported, which must not change the key.
    settings = list(map(jax.config.values.get, _setting_names()))
    call = repr((function.__module__, function.__qualname__, settings, sorted(turned_off))).encode()
    return hashlib.sha256(_environment_digest() + call + described.getvalue()).hexdigest()


class _ValuePickler(pickle.Pickler):
    """Gives equal values equal bytes, where a plain pickle also records which of them are the same object."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # turns off the memo of objects

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, type | types.FunctionType) and str(obj.__module__).partition(".")[0] not in _COVERED:
            raise pickle.PicklingError(f"{obj!r} is the user's own")
        return NotImplemented


def _signature(leaf: Any) -> Any:
    """What a leaf contributes to the key: an array's type and placement, or any other value itself."""
    if not eqx.is_array(leaf):
        return leaf
    array_type = jax.typeof(leaf)
    sharding = str(leaf.sharding) if isinstance(leaf, jax.Array) and leaf.committed else None
    return array_type.shape, str(array_type.dtype), array_type.weak_type, sharding


@functools.cache
def _setting_names() -> list[str]:
    return sorted(name for name in jax.config.values if "cache" not in name)


@functools.cache
def _environment_digest() -> bytes:
    """A hash of all that stays the same within a process: code, libraries and hardware."""
    import importlib.metadata

    versions = [sys.modules[name].__version__ for name in ("jax", "jaxlib", "equinox", "numpy")]
    versions += [importlib.metadata.version("optax"), sys.version]
    devices = [(device.device_kind, platform_version(device)) for device in jax.devices()]
    # A home folder may be shared by machines with different instruction sets.
    machine = socket.gethostname(), instruction_sets()
    described = repr((versions, devices, machine, os.environ.get("XLA_FLAGS"))).encode()
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join([described, *sources])).digest()
