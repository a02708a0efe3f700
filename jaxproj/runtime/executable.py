"""A compiled program as a function of pytrees, and as bytes."""

import pickle
from typing import Any, NamedTuple

import equinox as eqx
import jax
from jax.experimental import serialize_executable


class Program(NamedTuple):
    executable: Any
    """From a list of arrays to a list of arrays."""
    outline: Any
    """The result, with `...` in place of each array."""

    def __call__(self, arguments: Any) -> Any:
        return filled(self.outline, self.executable(arrays_in(arguments)))

    def to_bytes(self) -> bytes:
        ids = [device.id for device in self.executable.runtime_executable().local_devices()]
        return pickle.dumps((serialize_executable.serialize(self.executable), ids, self.outline))

    @staticmethod
    def from_bytes(data: bytes) -> "Program":
        serialised, ids, outline = pickle.loads(data)
        devices = [device for device in jax.devices() if device.id in ids]
        return Program(serialize_executable.deserialize_and_load(*serialised, execution_devices=devices), outline)


def arrays_in(tree: Any) -> list[Any]:
    return [leaf for leaf in jax.tree.leaves(tree) if eqx.is_array(leaf)]


def outline_of(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: ... if eqx.is_array(leaf) else leaf, tree)


def filled(outline: Any, arrays: list[Any]) -> Any:
    supply = iter(arrays)
    return jax.tree.map(lambda leaf: next(supply) if leaf is ... else leaf, outline)
