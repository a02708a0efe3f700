"""A compiled program as a function of pytrees, and as bytes."""

import pickle
from typing import Any, NamedTuple

import equinox as eqx
import jax
from jaxtyping import PyTree

from jaxproj.runtime.unstable import deserialise, serialise


class Program(NamedTuple):
    executable: jax.stages.Compiled
    """From a list of arrays to a list of arrays."""
    outline: PyTree
    """The result, with `...` in place of each array."""

    def __call__(self, arguments: PyTree) -> PyTree:
        return filled(self.outline, self.executable(arrays_in(arguments)))

    def to_bytes(self) -> bytes:
        return pickle.dumps((serialise(self.executable), self.outline))

    @staticmethod
    def from_bytes(data: bytes) -> "Program":
        serialised, outline = pickle.loads(data)
        return Program(deserialise(serialised), outline)


def arrays_in(tree: PyTree) -> list[Any]:
    return [leaf for leaf in jax.tree.leaves(tree) if eqx.is_array(leaf)]


def outline_of(tree: PyTree) -> PyTree:
    """A tree with `...` in place of each array."""
    return jax.tree.map(lambda leaf: ... if eqx.is_array(leaf) else leaf, tree)


def filled(outline: PyTree, arrays: list[Any]) -> PyTree:
    """An outline with the arrays put back, in order."""
    remaining = iter(arrays)
    return jax.tree.map(lambda leaf: next(remaining) if leaf is ... else leaf, outline)
