"""Cutting the time that JAX takes to trace a program, most of which goes on transforming the bodies of loops."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
from jax.core import eval_jaxpr
from jax.interpreters.partial_eval import dce_jaxpr_consts
from jaxtyping import PyTree

T = TypeVar("T")


class Staged(eqx.Module, Generic[T]):
    """A traced function. Its leaves are all the arrays that it closed over."""

    constants: list[Any]
    jaxpr: Any = eqx.field(static=True)
    results: Any = eqx.field(static=True)

    def __call__(self, *arguments: PyTree) -> T:
        return jax.tree.unflatten(self.results, eval_jaxpr(self.jaxpr, self.constants, *jax.tree.leaves(arguments)))


def staged(function: Callable[..., T], *examples: PyTree) -> Staged[T]:
    """Trace `function` once for arguments shaped like `examples`, and drop all that its result does not need.

    JAX drops that only at the very end, after every `vmap` and derivative has worked through it.

    >>> print(staged(lambda x: (lax.exp(x), 2 * x)[1], 0.0)(3.0))
    6.0
    """
    traced, results = jax.make_jaxpr(function, return_shape=True)(*examples)
    jaxpr, used, _ = dce_jaxpr_consts(
        traced.jaxpr,
        [True] * len(traced.out_avals),
        instantiate=[False] * len(traced.consts) + [True] * len(traced.in_avals),
    )
    constants = [constant for constant, is_used in zip(traced.consts, used, strict=True) if is_used]
    return Staged(constants, jaxpr, jax.tree.structure(results))
