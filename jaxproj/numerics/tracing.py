"""Loops and branches that do less work under `vmap` than JAX's own."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, PyTree

from jaxproj.runtime import unstable
from jaxproj.runtime.device import is_for_cpu
from jaxproj.runtime.shortcuts import Shortcut

T = TypeVar("T")
Carry = TypeVar("Carry")

_MOST_UNROLLED = 12


def short_scan(step: Callable[[Carry, Any], tuple[Carry, T]], start: Carry, inputs: PyTree) -> tuple[Carry, T]:
    """`lax.scan` over a few steps, such as seasons. For a GPU they are written out, and fuse with each other."""
    return lax.scan(step, start, inputs, unroll=1 if is_for_cpu() else _MOST_UNROLLED)


def until_all_finish(
    unfinished: Callable[[Carry], Bool[Array, "..."]], step: Callable[[Carry], Carry], start: Carry, usual_steps: int
) -> Carry:
    """`lax.while_loop` for a `step` that leaves a finished problem as good as it was.

    Under `vmap` all the problems step until the last has finished. That saves testing each of them again
    for every array that is carried. A GPU waits for the host at each test, so it takes the `usual_steps` untested.
    """
    if usual_steps and not is_for_cpu():
        start, _ = short_scan(lambda carry, _: (step(carry), None), start, jnp.arange(usual_steps))
    if not Shortcut.STEPPING_TOGETHER.is_on:
        return lax.while_loop(lambda carry: unfinished(carry).any(), step, start)
    return lax.while_loop(lambda carry: unstable.any_in_batch(unfinished(carry)), step, start)


def only_if(condition: Bool[Array, ""], compute: Callable[[], T], *, passing: PyTree = None) -> T:
    """`compute()` where `condition` holds. Elsewhere it is not run, and the arrays that it makes are zero.

    Constants, and leaves of `passing` that it hands back, come out as the very same objects.
    """
    outside = {id(leaf) for leaf in jax.tree.leaves(passing)}
    results = []

    def is_new(leaf: Any) -> bool:
        return unstable.is_tracer(leaf) and id(leaf) not in outside

    def new_arrays() -> list[Array]:
        results.append(compute())
        return [leaf for leaf in jax.tree.leaves(results[0]) if is_new(leaf)]

    traced = unstable.trace_without_dead_code(new_arrays)
    arrays = iter(
        lax.cond(
            condition,
            lambda: unstable.evaluate(traced.jaxpr, traced.constants, []),
            lambda: [jnp.zeros(array.shape, array.dtype) for array in traced.result_shapes],
        )
    )
    return jax.tree.map(lambda leaf: next(arrays) if is_new(leaf) else leaf, results[0])
