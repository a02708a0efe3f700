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
from jax.experimental import serialize_executable

from jaxproj.numerics.arrays import is_traced

P = ParamSpec("P")
T = TypeVar("T")

_DIGEST = 32  # bytes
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
        self.loaded: dict[Path, tuple[Any, Any]] = {}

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
        arrays = [leaf for leaf in jax.tree.leaves(arguments) if eqx.is_array(leaf)]
        if is_traced(arrays):
            return None
        try:
            identity = pickle.dumps((function.__module__, function.__qualname__, jax.tree.map(_signature, arguments)))
        except (pickle.PicklingError, AttributeError, TypeError):
            return None
        path = self.folder / hashlib.sha256(self.surroundings + identity).hexdigest()

        # The store only saves time, so an entry that cannot be read or written loses nothing.
        if path not in self.loaded:
            with contextlib.suppress(Exception):
                self.loaded[path] = _read(path)
        if path not in self.loaded:
            self.loaded[path] = self._compile(function, arguments, arrays)
            with contextlib.suppress(Exception):
                _write(path, *self.loaded[path])
        program, outline = self.loaded[path]
        return _filled(outline, program(arrays))

    def _compile(self, function: Callable[..., Any], arguments: Any, arrays: list[Any]) -> tuple[Any, Any]:
        """The program, from a list of arrays to a list of arrays, and the outline of the function's result."""
        outlines = []

        def flat(arrays: list[Any]) -> list[Any]:
            args, kwargs = _filled(_outline(arguments), arrays)
            result = function(*args, **kwargs)
            outlines.append(_outline(result))
            return [leaf for leaf in jax.tree.leaves(result) if eqx.is_array(leaf)]

        # Keep it out of JAX's own cache: a program loaded from there cannot be stored again.
        threshold = jax.config.values[_JAX_CACHE_THRESHOLD]
        jax.config.update(_JAX_CACHE_THRESHOLD, float("inf"))
        self.tracing = True
        try:
            return jax.jit(flat).lower(arrays).compile(), outlines[0]
        finally:
            self.tracing = False
            jax.config.update(_JAX_CACHE_THRESHOLD, threshold)


def _outline(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: ... if eqx.is_array(leaf) else leaf, tree)


def _filled(outline: Any, arrays: list[Any]) -> Any:
    supply = iter(arrays)
    return jax.tree.map(lambda leaf: next(supply) if leaf is ... else leaf, outline)


def _signature(leaf: Any) -> Any:
    if not eqx.is_array(leaf):
        return leaf
    kind = jax.typeof(leaf)
    return str(kind), kind.weak_type, str(getattr(leaf, "committed", False) and getattr(leaf, "sharding", None))


def _read(path: Path) -> tuple[Any, Any]:
    data = path.read_bytes()
    if hashlib.sha256(data[_DIGEST:]).digest() != data[:_DIGEST]:
        raise ValueError("damaged")
    program, ids, outline = pickle.loads(data[_DIGEST:])
    path.touch()  # the longest unused are trimmed first
    devices = [device for device in jax.devices() if device.id in ids]
    return serialize_executable.deserialize_and_load(*program, execution_devices=devices), outline


def _write(path: Path, program: Any, outline: Any) -> None:
    ids = [device.id for device in program.runtime_executable().local_devices()]
    data, draft = (
        pickle.dumps((serialize_executable.serialize(program), ids, outline)),
        path.with_suffix(f".{os.getpid()}"),
    )
    draft.write_bytes(hashlib.sha256(data).digest() + data)
    draft.replace(path)


def _cpu_features() -> list[str]:
    """A home folder may be shared by machines with different instruction sets."""
    from numpy._core._multiarray_umath import __cpu_features__  # pyright: ignore

    return [name for name, present in __cpu_features__.items() if present]


_store: _Store | None = None
