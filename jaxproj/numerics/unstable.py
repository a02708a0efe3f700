"""Every use of a JAX or Equinox interface that has no promise of stability. Look here first after an upgrade.

These hold for JAX 0.7.2 to 0.12.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
from equinox.internal import unvmap_any
from jax.core import eval_jaxpr
from jax.interpreters.partial_eval import dce_jaxpr, dce_jaxpr_consts
from jaxtyping import Array, Bool, PyTree

Jaxpr = Any
"""JAX's record of a traced function. Its class differs between versions."""


class Traced(NamedTuple):
    jaxpr: Jaxpr
    constants: list[Array]
    """The arrays that the function closed over, and that its results depend on."""
    result_shapes: PyTree


def trace_without_dead_code(function: Callable[..., PyTree], *examples: PyTree) -> Traced:
    """Trace `function`, and drop the operations and constants that its results do not need. All arguments stay."""
    closed, result_shapes = jax.make_jaxpr(function, return_shape=True)(*examples)
    whole: Jaxpr = getattr(closed, "jaxpr", closed)  # JAX 0.12 has merged the two classes, and will drop the attribute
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
