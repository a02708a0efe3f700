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
from jaxproj.runtime.caller import is_transformed
from jaxproj.runtime.device import block_size, is_block_enough
from jaxproj.runtime.staging import staged

T = TypeVar("T")
Devices = Sequence[Any] | None

_FEW_STEPS = 32  # beyond this many, blocks shrink, so that a gradient's memory grows as the square root of the steps
_WORTH_SHARING = 2**21  # cell updates, whose gradient takes a few hundredths of a second
_MOST_KEPT = 2**24  # floats that a gradient may keep for its way back. Beyond that it runs each block again.


def map_grid(
    function: Callable[[Any, Int[Array, ""], Int[Array, ""]], T],
    shared: PyTree,
    *,
    rows: int,
    columns: int,
    cost: int,
    steps: int = 1,
    devices: Devices = None,
) -> T:
    """Evaluate `function(shared, row, column)` on every cell, giving leaves of `[row, column, ...]`.

    Rows and columns are separate `vmap`s, so what depends on the row alone is computed once a row.

    Args:
        function: Must take its arrays from `shared`, which is copied to each device.
        cost: Floats in one cell's working array, which sets the size of a block.
        steps: How many such arrays a gradient keeps for each cell.
        devices: Where to run. The default is all of JAX's devices.
    """
    work = rows * columns * cost * steps
    is_on_one_device = bool(jax.sharding.get_abstract_mesh().manual_axes)  # within a `shard_map`
    if devices is None and (is_on_one_device or (is_transformed() and work < _WORTH_SHARING)):
        # The results of several devices come back with a sharding, for which the caller's next step compiles again.
        devices = jax.local_devices()[:1]
    devices = list(jax.devices() if devices is None else devices)
    most_cells = int(block_size(devices[0]) * math.sqrt(_FEW_STEPS / max(steps, _FEW_STEPS))) // cost
    cells = max(1, min(most_cells, math.ceil(rows * columns / len(devices))))
    # The grid is tiled by `down` x `across` blocks, each of `height` x `width` cells.
    across, width = _split(columns, cells, multiple=len(devices) if rows == 1 else 1)
    most_rows = 1 if is_block_enough(width * cost) else cells // width
    down, height = _split(rows, most_rows, multiple=len(devices) if across == 1 else 1)
    blocks = down * across
    devices = devices if blocks > 1 else devices[:1]
    arrays, static = eqx.partition(shared, eqx.is_array)

    def run_blocks(arrays: PyTree, indices: Int[Array, " block"]) -> T:
        def run_block(block: Int[Array, ""]) -> T:
            # Padding repeats the last cell, so it is as finite as the rest.
            row = jnp.minimum(lax.div(block, across) * height + jnp.arange(height), rows - 1)
            column = jnp.minimum(lax.rem(block, across) * width + jnp.arange(width), columns - 1)
            first_row = jnp.zeros_like(block) if rows == 1 else row[0]
            inputs = eqx.combine(_tied_to(block, arrays), static)
            # Each `vmap` works through the whole program, so its dead code is dropped first.
            cell = staged(lambda row, column: function(inputs, row, column), first_row, column[0])
            along_row = jax.vmap(cell, (None, 0))
            if height == 1:
                return jax.tree.map(lambda x: x[None], along_row(first_row, column))
            return jax.vmap(along_row, (0, None))(row, column)

        if indices.size == 1:
            return jax.tree.map(lambda x: x[None], run_block(indices[0]))
        return lax.map(jax.checkpoint(run_block, prevent_cse=False) if work > _MOST_KEPT else run_block, indices)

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


def map_side_by_side(function: Callable[[Any], T], rows: PyTree, width: int) -> T:
    """Map over the first axis of `rows`, at most `width` at a time."""
    if width == 1:
        return lax.map(function, rows)
    if width >= _length(rows):
        return jax.vmap(function)(rows)
    return map_blocks(jax.vmap(function), rows, width)


def map_on_devices(function: Callable[[Array], Array], rows: Array, width: int) -> Array:
    """`map_side_by_side`, with a share of the rows for each of this machine's devices."""
    devices = jax.local_devices()[: len(rows)]
    padded = rows[padded_blocks(len(rows), len(devices)).ravel()]
    return _sharded(lambda _, rows: map_side_by_side(function, rows, width), devices)(None, padded)[: len(rows)]


def map_blocks(function: Callable[[Any], T], rows: PyTree, width: int) -> T:
    """Join the results for blocks of at most `width` rows. The last is padded, so that all share one program."""
    length = _length(rows)
    indices = padded_blocks(length, _split(length, width, multiple=1)[1])
    results = lax.map(function, jax.tree.map(lambda x: x[indices], rows))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:length], results)


def padded_blocks(count: int, size: int) -> Int[np.ndarray, "block size"]:
    """The indices of `count` rows, in blocks of one size. The last row repeats to fill the last block."""
    return np.minimum(np.arange(count + -count % size), count - 1).reshape(-1, size)


def _tied_to(block: Int[Array, ""], arrays: T) -> T:
    """The same arrays, with the integers among them seeming to depend on the block.

    A gradient moves what is the same in all blocks out of their loop. If that included the year, JAX would split the
    loop over the years in two and store hundreds of constants between them, which doubles the compiling.
    """

    def tied(array: Array) -> Array:
        return array + (0 * block).astype(array.dtype) if jnp.issubdtype(array.dtype, jnp.integer) else array

    return jax.tree.map(tied, arrays)


def _length(rows: PyTree) -> int:
    return len(jax.tree.leaves(rows)[0])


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
