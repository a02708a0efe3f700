"""Mapping a function over a grid of indices, in cache-sized blocks shared among devices."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Int, PyTree

from jaxproj import limits
from jaxproj.runtime.machine import device_memory

T = TypeVar("T")
Devices = Sequence[Any] | None

_CPU_BLOCK = 32_000  # floats in one working array of a block, which a CPU wants in its cache
ARRAYS_IN_MEMORY = 1000
"""How many of a block's working arrays an accelerator must have room for. A year under limits holds about 40."""


def map_grid(
    function: Callable[[Any, Int[Array, ""], Int[Array, ""]], T],
    shared: PyTree,
    *,
    rows: int,
    columns: int,
    cost: int,
    devices: Devices = None,
) -> T:
    """Evaluate `function(shared, row, column)` on every cell, giving leaves of `[row, column, ...]`.

    Rows and columns are separate `vmap`s, so what depends on the row alone is computed once a row.

    Args:
        function: Must take its arrays from `shared`, which is copied to each device.
        cost: Floats in one cell's working array, which sets the size of a block.
        devices: Where to run. The default is all of JAX's devices.
    """
    devices = list(jax.devices() if devices is None else devices)
    cells = max(1, min(block_size(devices[0]) // cost, math.ceil(rows * columns / len(devices))))
    # The grid is tiled by `down` x `across` blocks, each of `height` x `width` cells.
    across, width = _split(columns, cells, multiple=len(devices) if rows == 1 else 1)
    down, height = _split(rows, cells // width, multiple=len(devices) if across == 1 else 1)
    blocks = down * across
    devices = devices if blocks > 1 else devices[:1]
    arrays, static = eqx.partition(shared, eqx.is_array)

    def run_blocks(arrays: PyTree, indices: Int[Array, " block"]) -> T:
        def run_block(block: Int[Array, ""]) -> T:
            # Padding repeats the last cell, so it is as finite as the rest.
            row = jnp.minimum(lax.div(block, across) * height + jnp.arange(height), rows - 1)
            column = jnp.minimum(lax.rem(block, across) * width + jnp.arange(width), columns - 1)
            along_row = jax.vmap(lambda i, j: function(eqx.combine(arrays, static), i, j), (None, 0))
            if rows == 1:
                return jax.tree.map(lambda x: x[None], along_row(jnp.zeros_like(block), column))
            return jax.vmap(along_row, (0, None))(row, column)

        if indices.size == 1:
            return jax.tree.map(lambda x: x[None], run_block(indices[0]))
        return lax.map(run_block, indices)

    indices = jnp.minimum(jnp.arange(math.ceil(blocks / len(devices)) * len(devices)), blocks - 1)
    results = (run_blocks if len(devices) == 1 else _sharded(run_blocks, devices))(arrays, indices)

    def assemble(x: Array) -> Array:
        grid = x[:blocks].reshape(down, across, *x.shape[1:]).swapaxes(1, 2)
        return grid.reshape(down * height, across * width, *x.shape[3:])[:rows, :columns]

    results = jax.tree.map(assemble, results)
    # While a program is traced its results have their exact sizes, and take no memory yet.
    limits.check_size(
        "bytes of results for all members and replicates",
        sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(results)),
        limits.STORED_BYTES,
        advice="save less, or run fewer replicates at a time, as replicates=range(start, stop)",
    )
    return results


def block_size(device: Any) -> int:
    """How many floats one working array of a block may hold."""
    return _CPU_BLOCK if device.platform == "cpu" else floats_in_block(device_memory(device))


def floats_in_block(memory: int) -> int:
    """The same for an accelerator with this many bytes of `memory`."""
    return memory // (ARRAYS_IN_MEMORY * jnp.result_type(float).itemsize)


def map_side_by_side(function: Callable[[Array], T], rows: Array, width: int) -> T:
    """Map over `rows`, at most `width` at a time."""
    return map_blocks(jax.vmap(function), rows, width)


def map_blocks(function: Callable[[Array], T], rows: Array, width: int) -> T:
    """Join the results for blocks of at most `width` rows. The last is padded, so that all share one program."""
    blocks, width = _split(len(rows), width, multiple=1)
    padded = rows[np.minimum(np.arange(blocks * width), len(rows) - 1).reshape(blocks, width)]
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[: len(rows)], lax.map(function, padded))


def _split(size: int, most: int, *, multiple: int) -> tuple[int, int]:
    """The number and length of near-equal parts of at most `most`, in a `multiple` where possible."""
    parts = math.ceil(size / max(most, 1) / multiple) * multiple
    length = math.ceil(size / parts)
    return math.ceil(size / length), length


def _sharded(run: Callable[[PyTree, Array], T], devices: Sequence[Any]) -> Callable[[PyTree, Array], T]:
    """Give each device a share of the blocks. Every process gets the whole result."""
    mesh = Mesh(np.array(devices), ("device",))
    specs = PartitionSpec(), PartitionSpec("device")
    # Loops that start from constants cannot pass the check on what varies between devices.
    sharded = jax.shard_map(run, mesh=mesh, in_specs=specs, out_specs=specs[1], check_vma=False)
    if len({device.process_index for device in devices}) == 1:
        return sharded
    everywhere = jax.NamedSharding(mesh, PartitionSpec())
    return lambda arrays, indices: lax.with_sharding_constraint(sharded(arrays, indices), everywhere)
