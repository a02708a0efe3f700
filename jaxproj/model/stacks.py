"""Stocks that are projected together and alike in shape have their arrays stacked, and so share one program."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax

from jaxproj.errors import InputError
from jaxproj.model.members import stack

T = TypeVar("T")
Positions = tuple[int, ...]
"""Where the stocks of one stack stand among all those that were given."""


def for_each(positions: Positions, function: Callable[..., T], *arguments: Any) -> T:
    """Map over the stocks in a stack. A lone stock is not stacked, and pays nothing."""
    return function(*arguments) if len(positions) == 1 else eqx.filter_vmap(function)(*arguments)


def stacked(trees: list[T]) -> T:
    """Stack one pytree for each stock of a stack. A lone stock's is returned as it is."""
    return trees[0] if len(trees) == 1 else stack(trees)


def unstacked(positions: Positions, tree: T, *, axis: int = 0) -> list[T]:
    """The reverse of `stacked`, for stocks that lie along `axis`."""
    if len(positions) == 1:
        return [tree]
    indices = [(*[slice(None)] * axis, stock) for stock in range(len(positions))]
    return [jax.tree.map(lambda x, index=index: x[index] if eqx.is_array(x) else x, tree) for index in indices]


def by_stock(stacks: Sequence[Positions], values: Sequence[Sequence[T]]) -> list[T]:
    """Put the values of each stack's stocks in the order in which the stocks were given."""
    placed = dict(zip(itertools.chain(*stacks), itertools.chain(*values), strict=True))
    return [placed[position] for position in range(len(placed))]


def by_stack(stacks: Sequence[Positions], values: Sequence[T]) -> list[list[T]]:
    """The reverse of `by_stock`."""
    if len(values) != (count := sum(map(len, stacks))):
        raise InputError(f"expected an entry for each of {count} stocks, got {len(values)}", field="rule")
    return [[values[position] for position in positions] for positions in stacks]


def split_stacks(stacks: Sequence[Positions], trees: Sequence[T], *, axis: int = 0) -> list[T]:
    """Each stock's own part of the stacks' trees. Inside a compiled program, this grows with the number of stocks."""
    return by_stock(
        stacks, [unstacked(positions, tree, axis=axis) for positions, tree in zip(stacks, trees, strict=True)]
    )
