"""Cutting the time that JAX takes to trace a program, most of which goes on transforming the bodies of loops."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
from jaxtyping import Array, PyTree

from jaxproj.runtime import unstable

T = TypeVar("T")


class Staged(eqx.Module, Generic[T]):
    """A traced function. Its leaves are all the arrays that it closed over."""

    constants: list[Array]
    jaxpr: unstable.Jaxpr = eqx.field(static=True)
    result_structure: Any = eqx.field(static=True)

    def __call__(self, *arguments: PyTree) -> T:
        results = unstable.evaluate(self.jaxpr, self.constants, jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.result_structure, results)


def staged(function: Callable[..., T], *examples: PyTree) -> Staged[T]:
    """Trace `function` once for arguments shaped like `examples`, and drop all that its result does not need.

    JAX drops that only at the very end, after every `vmap` and derivative has worked through it.

    >>> print(staged(lambda x: (jax.numpy.exp(x), 2 * x)[1], 0.0)(3.0))
    6.0
    """
    traced = unstable.trace_without_dead_code(function, *examples)
    return Staged(traced.constants, traced.jaxpr, jax.tree.structure(traced.result_shapes))
