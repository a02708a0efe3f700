"""Cutting the time that JAX takes to trace a program, most of which goes on transforming the bodies of loops."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax import lax
from jax.core import ShapedArray, Tracer, eval_jaxpr
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.interpreters.partial_eval import dce_jaxpr_consts
from jaxtyping import Array, PyTree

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


def batched_with(start: T, sources: PyTree = ()) -> T:
    """`start` unchanged, except that any `vmap` over a part of it or of the `sources` maps over all of it.

    For the carry of a loop. Otherwise `vmap` finds out what is mapped by transforming the body again and again.
    """
    traced = [leaf for leaf in jax.tree.leaves((start, sources)) if isinstance(leaf, Tracer)]
    if not traced:
        return start
    always = _true.bind(*traced)
    return jax.tree.map(lambda leaf: lax.select(always, leaf, leaf), start)


def _true_for_each(sources: list[Array], axes: list[int | None]) -> tuple[Array, int]:
    size = next(source.shape[axis] for source, axis in zip(sources, axes, strict=True) if axis is not None)
    return lax.broadcast(_true.bind(*sources), (size,)), 0


def _true_without_slope(sources: list[Array], _: Any) -> tuple[Array, Any]:
    return _true.bind(*sources), ad.Zero(ShapedArray((), jax.dtypes.float0))


# True, whatever its operands are. It compiles to a constant, and the selections that use it to nothing.
_true = Primitive("true")
_true.def_impl(lambda *_: np.True_)
_true.def_abstract_eval(lambda *_: ShapedArray((), bool))
mlir.register_lowering(_true, mlir.lower_fun(lambda *_: np.True_, multiple_results=False))
batching.primitive_batchers[_true] = _true_for_each
ad.primitive_jvps[_true] = _true_without_slope
