"""Loops and branches that do less work under `vmap` than JAX's own."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax import lax
from jax.core import Tracer, eval_jaxpr
from jaxtyping import Array, Bool, PyTree

T = TypeVar("T")
Carry = TypeVar("Carry")


def until_all_finish(
    unfinished: Callable[[Carry], Bool[Array, "..."]], step: Callable[[Carry], Carry], start: Carry
) -> Carry:
    """`lax.while_loop` for a `step` that leaves a finished problem as good as it was.

    Under `vmap` all the problems step until the last has finished. That saves testing each of them again
    for every array that is carried.
    """
    return lax.while_loop(lambda carry: unvmap_any(unfinished(carry)), step, start)


def only_if(condition: Bool[Array, ""], compute: Callable[[], T], *, passing: PyTree = None) -> T:
    """`compute()` where `condition` holds. Elsewhere it is not run, and the arrays that it makes are zero.

    Constants, and leaves of `passing` that it hands back, come out as the very same objects.
    """
    outside = {id(leaf) for leaf in jax.tree.leaves(passing)}
    results = []

    def is_new(leaf: Any) -> bool:
        return isinstance(leaf, Tracer) and id(leaf) not in outside

    def new_arrays() -> list[Array]:
        results.append(compute())
        return [leaf for leaf in jax.tree.leaves(results[0]) if is_new(leaf)]

    traced = jax.make_jaxpr(new_arrays)()
    arrays = iter(
        lax.cond(
            condition,
            lambda: eval_jaxpr(traced.jaxpr, traced.consts),
            lambda: [jnp.zeros(array.shape, array.dtype) for array in traced.out_avals],
        )
    )
    return jax.tree.map(lambda leaf: next(arrays) if is_new(leaf) else leaf, results[0])
