"""Control flow that does less work than the function that it is given, by looking at what that function computes."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax import lax
from jax.core import Tracer, eval_jaxpr
from jax.extend.core import JaxprEqn, Var
from jaxtyping import Array, Bool, PyTree

from jaxproj.numerics.implicit import KEEP_SOLUTIONS
from jaxproj.numerics.staging import batched_with

T = TypeVar("T")
Carry = TypeVar("Carry")

# Anything else is cheaper to repeat, fused with whatever uses it, than to read back from memory.
_WORTH_KEEPING = {
    "concatenate",
    "dot_general",
    "exp",
    "log",
    "pad",
    "transpose",
    "reduce_max",
    "reduce_sum",
    "scan",
    "stack",
    "while",
}


def lean_scan(step: Callable[[Carry, Any], tuple[Carry, T]], start: Carry, inputs: PyTree) -> tuple[Carry, T]:
    """`lax.scan`, except that what is the same in every step is computed once, before the loop.

    XLA does not do that on a CPU. A gradient recomputes each step from its carry, which costs less
    than storing its workings.

    >>> print(lean_scan(lambda total, x: (total + x * jnp.exp(0.0), total), 0.0, jnp.arange(4.0))[1])
    [0. 0. 1. 3.]
    """
    start = jax.tree.map(lambda x: jnp.asarray(x, dtype=jnp.result_type(x)), start)
    first = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), inputs)
    traced, results = jax.make_jaxpr(step, return_shape=True)(start, first)
    if _types(results[0]) != _types(start):  # `lax.scan` promotes the carry, or explains why it cannot
        return lax.scan(jax.checkpoint(step, prevent_cse=False, policy=KEEP_SOLUTIONS), start, inputs)

    whole = traced.jaxpr
    needed = _leading_to(whole.outvars, whole.eqns)
    varying, kept = set(whole.invars), []
    for equation in needed:
        if equation.effects or not varying.isdisjoint(_variables(equation.invars)):
            varying.update(equation.outvars)
        elif equation.primitive.name in _WORTH_KEEPING:
            kept += equation.outvars
    used = _variables(whole.outvars).union(*(_variables(equation.invars) for equation in needed))
    kept = [variable for variable in kept if variable in used]
    before = _leading_to(kept, [equation for equation in needed if varying.isdisjoint(equation.outvars)], effects=False)
    constants = eval_jaxpr(whole.replace(invars=[], eqns=before, outvars=kept), traced.consts)
    repeated = [equation for equation in needed if set(kept).isdisjoint(equation.outvars)]
    body = whole.replace(constvars=[*whole.constvars, *kept], eqns=_leading_to(whole.outvars, repeated))

    def lean_step(carry: Carry, current: Any) -> tuple[Carry, T]:
        values = eval_jaxpr(body, [*traced.consts, *constants], *jax.tree.leaves((carry, current)))
        return jax.tree.unflatten(jax.tree.structure(results), values)

    sources = zip([*whole.constvars, *whole.invars], [*traced.consts, *jax.tree.leaves((start, inputs))], strict=True)
    start = batched_with(start, [value for variable, value in sources if variable in used])
    return lax.scan(jax.checkpoint(lean_step, prevent_cse=False, policy=KEEP_SOLUTIONS), start, inputs)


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


def _types(tree: PyTree) -> Any:
    return jax.tree.structure(tree), [(leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(tree)]


def _variables(atoms: Iterable[Any]) -> set[Var]:
    return {atom for atom in atoms if isinstance(atom, Var)}


def _leading_to(results: Iterable[Any], equations: Sequence[JaxprEqn], *, effects: bool = True) -> list[JaxprEqn]:
    """Those of the equations, in order, on which the results depend, and any that have effects."""
    wanted, needed = _variables(results), []
    for equation in reversed(equations):
        if (effects and equation.effects) or not wanted.isdisjoint(equation.outvars):
            wanted |= _variables(equation.invars)
            needed.append(equation)
    return needed[::-1]
