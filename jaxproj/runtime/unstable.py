"""Every use of a JAX or Equinox interface that has no promise of stability. Look here first after an upgrade.

These hold for JAX 0.7.2 to 0.12.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
from equinox.internal import unvmap_any
from jax.core import Tracer, eval_jaxpr
from jax.experimental import serialize_executable
from jax.interpreters.partial_eval import dce_jaxpr, dce_jaxpr_consts
from jaxtyping import Array, Bool, PyTree

from jaxproj.runtime.shortcuts import Shortcut

Jaxpr = Any
"""JAX's record of a traced function. Its class differs between versions."""


def is_tracer(value: object) -> bool:
    """Whether a value is being traced by `jit`, `grad` or `vmap`."""
    return isinstance(value, Tracer)


class Traced(NamedTuple):
    jaxpr: Jaxpr
    constants: list[Array]
    """The arrays that the function closed over, and that its results depend on."""
    result_shapes: PyTree


def trace_without_dead_code(function: Callable[..., PyTree], *examples: PyTree) -> Traced:
    """Trace `function`, and drop the operations and constants that its results do not need. All arguments stay."""
    closed, result_shapes = jax.make_jaxpr(function, return_shape=True)(*examples)
    whole: Jaxpr = getattr(closed, "jaxpr", closed)  # JAX 0.12 has merged the two classes, and will drop the attribute
    if not Shortcut.EARLY_DEAD_CODE_REMOVAL.is_on:
        return Traced(whole, list(closed.consts), result_shapes)
    jaxpr, used_constants, _ = dce_jaxpr_consts(
        whole,  # pyright: ignore[reportArgumentType]
        [True] * len(closed.out_avals),
        instantiate=[False] * len(closed.consts) + [True] * len(closed.in_avals),
    )
    constants = [constant for constant, is_used in zip(closed.consts, used_constants, strict=True) if is_used]
    return Traced(jaxpr, constants, result_shapes)


def arguments_used(function: Callable[..., PyTree], *examples: PyTree) -> tuple[PyTree, ...]:
    """For each leaf of the arguments, whether the function's results need it. This only traces the function."""
    closed = jax.make_jaxpr(function)(*examples)
    _, used = dce_jaxpr(getattr(closed, "jaxpr", closed), [True] * len(closed.out_avals))  # pyright: ignore[reportArgumentType]
    return jax.tree.unflatten(jax.tree.structure(examples), used)


def evaluate(jaxpr: Jaxpr, constants: Sequence[Array], arguments: Sequence[Array]) -> list[Array]:
    """The leaves of a traced function's results, from the leaves of its arguments."""
    return eval_jaxpr(jaxpr, constants, *arguments)


def any_in_batch(flags: Bool[Array, "..."]) -> Bool[Array, ""]:
    """Whether any flag is set, across the axes of every enclosing `vmap` too."""
    return unvmap_any(flags)


class SerialisedExecutable(NamedTuple):
    """A compiled function in a form that can be pickled."""

    payload: tuple
    device_ids: list[int]


def serialise(executable: Any) -> SerialisedExecutable:
    device_ids = [device.id for device in executable.runtime_executable().local_devices()]
    return SerialisedExecutable(serialize_executable.serialize(executable), device_ids)


def deserialise(serialised: SerialisedExecutable) -> jax.stages.Compiled:
    devices = [device for device in jax.devices() if device.id in serialised.device_ids]
    return serialize_executable.deserialize_and_load(*serialised.payload, execution_devices=devices)


def platform_version(device: Any) -> str:
    """The version of a device's runtime, such as CUDA's."""
    return device.client.platform_version
