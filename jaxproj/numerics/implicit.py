"""Giving the solution of an equation its derivatives, however it was found."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array

from jaxproj.runtime.caller import usual_promotion

T = TypeVar("T")

_SOLUTION = "jaxproj solution"
KEEP_SOLUTIONS = jax.checkpoint_policies.save_only_these_names(_SOLUTION)
"""A `jax.checkpoint` policy under which a backward pass repeats no search."""


def search_for(search: Callable[..., T], *arguments: Any) -> T:
    """Run an iterative search with no derivatives. Every traced array that it uses must be among the `arguments`."""
    solution = search(*jax.tree.map(lambda x: lax.stop_gradient(x) if eqx.is_array(x) else x, arguments))
    return jax.tree.map(lambda x: checkpoint_name(x, _SOLUTION), solution)


def implicit(
    equation: Callable[[Array], Array],
    x: Array,
    *,
    solve: Callable[[Array, Array], Array],
    jacobian: Array | None = None,
) -> Array:
    """`x`, with the derivatives that make `equation(x)` stay zero.

    Args:
        equation: A pytree, such as a `jax.tree_util.Partial`, that holds every traced array it uses.
        solve: Solves a linear system, given the equation's Jacobian and a right-hand side.
        jacobian: The equation's Jacobian at `x`, if the search has it. That makes the derivatives' program smaller.
    """
    return _solution(equation, x, jacobian, solve=solve)


@eqx.filter_custom_jvp
def _solution(equation: Callable[[Array], Array], x: Array, jacobian: Array | None, *, solve: Callable) -> Array:
    return x


@_solution.def_jvp
@usual_promotion()
def _solution_jvp(primals: tuple, tangents: tuple, *, solve: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
    equation, x, jacobian = primals
    x = _solution(equation, x, jacobian, solve=solve)
    # Reverse mode through `lax.scan` discards custom rules once it has used them, which would make second
    # derivatives wrong, as it does with `lax.custom_root`. A Newton step of length zero keeps them right.
    if jacobian is None:
        jacobian, residual = jax.jacfwd(lambda x: (equation(x),) * 2, has_aux=True)(x)
    else:
        residual = equation(x)
    x = x - solve(lax.stop_gradient(jacobian), residual - lax.stop_gradient(residual))
    change = eqx.filter_jvp(lambda equation: equation(x), (equation,), (tangents[0],))[1]
    return x, -solve(jax.jacfwd(equation)(x), 0 * x if change is None else change)
