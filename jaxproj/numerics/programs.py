"""Compiling functions of pytrees, and keeping the compiled programs between runs of a command."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import equinox as eqx
import jax
import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

_JAX_CACHE_THRESHOLD = "jax_persistent_cache_min_compile_time_secs"


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """`jit` that traces every float and array, and holds counts, names and functions static.

    A float is traced even inside a user's own rule, so changing one never recompiles.
    """
    jitted = eqx.filter_jit(function)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        args, kwargs = jax.tree.map(lambda x: np.asarray(x) if isinstance(x, float) else x, (args, kwargs))
        stored = None if _store is None or _store.tracing else _store.call(function, (args, kwargs))
        return cast(T, jitted(*args, **kwargs) if stored is None else stored)

    return call


def keep_programs(folder: Path | None) -> None:
    """Keep compiled programs in `folder`, or nowhere. They are code, so it must be private to the user.

    JAX's own cache is looked up by the traced program, and tracing is most of a short command's time.
    This one is looked up before tracing. It is for the command line, where all code is this package's
    and no call stands inside a user's `jit`.
    """
    global _store
    _store = None if folder is None else _Store(folder)


class _Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self.tracing = folder, False
        self.loaded: dict[str, Any] = {}

    @functools.cached_property
    def surroundings(self) -> bytes:
        """All that decides a program besides its function and arguments: code, libraries, settings and hardware."""
        import importlib.metadata

        package = Path(__file__).parents[1]
        versions = [importlib.metadata.version(name) for name in ("jax", "jaxlib", "equinox", "optax", "numpy")]
        devices = [(device.device_kind, device.client.platform_version) for device in jax.devices()]
        settings = sorted(jax.config.values.items()), os.environ.get("XLA_FLAGS")
        described = repr((versions, devices, settings, platform.node(), _cpu_features())).encode()
        return hashlib.sha256(
            b"".join([described, *(path.read_bytes() for path in sorted(package.rglob("*.py")))])
        ).digest()

    def call(self, function: Callable[..., Any], arguments: Any) -> Any:
        """The function's result; or `None` if its arguments are traced or have no lasting name."""
        from jax.experimental import serialize_executable

        leaves, structure = jax.tree.flatten(arguments)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return None
        arrays = [leaf for leaf in leaves if eqx.is_array(leaf)]
        signature = [_signature(leaf) if eqx.is_array(leaf) else leaf for leaf in leaves]
        try:
            identity = pickle.dumps((function.__module__, function.__qualname__, structure, signature))
        except (pickle.PicklingError, AttributeError, TypeError):
            return None
        key = hashlib.sha256(self.surroundings + identity).hexdigest()

        if key not in self.loaded:
            with contextlib.suppress(Exception):  # absent or damaged: compile it again
                program, devices = self._read(key)
                self.loaded[key] = serialize_executable.deserialize_and_load(*program, execution_devices=devices)
        if key not in self.loaded:
            self.loaded[key] = program = self._compile(function, leaves, structure)
            with contextlib.suppress(Exception):  # the store only saves time, so failing to write loses nothing
                used = program.runtime_executable().local_devices()
                self._write(key, (serialize_executable.serialize(program), [device.id for device in used]))
        traced, static = self.loaded[key](arrays)
        return eqx.combine(traced, static.value)

    def _compile(self, function: Callable[..., Any], leaves: list[Any], structure: Any) -> Any:
        def flat(arrays: list[Any]) -> Any:
            supply = iter(arrays)
            args, kwargs = jax.tree.unflatten(structure, [next(supply) if eqx.is_array(x) else x for x in leaves])
            traced, static = eqx.partition(function(*args, **kwargs), eqx.is_array)
            return traced, _Static(static)

        # Keep it out of JAX's own cache: a program loaded from there cannot be stored again.
        threshold = jax.config.values[_JAX_CACHE_THRESHOLD]
        jax.config.update(_JAX_CACHE_THRESHOLD, float("inf"))
        self.tracing = True
        try:
            return jax.jit(flat).lower([leaf for leaf in leaves if eqx.is_array(leaf)]).compile()
        finally:
            self.tracing = False
            jax.config.update(_JAX_CACHE_THRESHOLD, threshold)

    def _read(self, key: str) -> tuple[Any, list[Any]]:
        data = (self.folder / key).read_bytes()
        if hashlib.sha256(data[32:]).digest() != data[:32]:
            raise ValueError("damaged")
        program, ids = pickle.loads(data[32:])
        (self.folder / key).touch()  # the longest unused are trimmed first
        return program, [device for device in jax.devices() if device.id in ids]

    def _write(self, key: str, entry: Any) -> None:
        data, draft = pickle.dumps(entry), self.folder / f"{key}.{os.getpid()}"
        draft.write_bytes(hashlib.sha256(data).digest() + data)
        draft.replace(self.folder / key)


class _Static(eqx.Module):
    value: Any = eqx.field(static=True)


def _signature(array: Any) -> tuple[str, str]:
    return str(jax.typeof(array)) + "~" * jax.typeof(array).weak_type, str(
        getattr(array, "committed", False) and array.sharding
    )


def _cpu_features() -> list[str]:
    """A home folder may be shared by machines with different instruction sets."""
    from numpy._core._multiarray_umath import __cpu_features__  # pyright: ignore

    return [name for name, present in __cpu_features__.items() if present]


_store: _Store | None = None
