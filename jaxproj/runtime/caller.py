"""Working within a caller's own `jit`, `grad` or `vmap`, and under the caller's settings."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import jax

from jaxproj.runtime.unstable import is_tracer

_is_transformed: ContextVar[bool | None] = ContextVar("is_transformed", default=None)


def is_transformed(arguments: Any = ()) -> bool:
    """Whether the caller is transforming the compiled function that is being traced, or else these `arguments`."""
    within = _is_transformed.get()
    return any(map(is_tracer, jax.tree.leaves(arguments))) if within is None else within


@contextlib.contextmanager
def tracing(*, transformed: bool) -> Iterator[None]:
    """The block in which a compiled function is traced."""
    token = _is_transformed.set(transformed)
    try:
        with usual_promotion():
            yield
    finally:
        _is_transformed.reset(token)


@contextlib.contextmanager
def usual_promotion() -> Iterator[None]:
    """Promote ranks and types as JAX usually does. A caller's strict settings are meant for the caller's code."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield
