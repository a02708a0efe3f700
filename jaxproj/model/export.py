"""A projection's arrays with their axes named: as a pandas table, or an xarray dataset."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxproj.errors import InputError, unknown
from jaxproj.model.members import Ensemble, structure
from jaxproj.model.saving import FURTHER_AXES
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import is_traced
from jaxproj.numerics.printing import brief
from jaxproj.numerics.roots import Status

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


_WEIGHT = "member_weight"
_STATUSES = [status.name for status in Status]


class Stored(NamedTuple):
    """What a projection holds, without names for its axes."""

    quantities: dict[str, Any]
    """The totals, the status and residual, and every saved pytree."""
    years: np.ndarray
    weights: Float[Array, " member"] | None


class _Variable(NamedTuple):
    axes: tuple[str, ...]
    values: np.ndarray


class _Labelled(NamedTuple):
    variables: dict[str, _Variable]
    labels: dict[str, Sequence[Any]]
    """The labels along every axis."""
    weights: _Variable | None


def check_finished(run: PyTree) -> None:
    """Refuse a projection that has no values."""
    if is_traced(run):
        raise InputError("a table or a plot needs values; return the projection from `jit`, `grad` or `vmap` first")


def to_frame(run: Stored, quantity: str | None, stock: Stock | Ensemble | None) -> "pd.DataFrame":
    """See `Projection.to_frame`."""
    import pandas as pd

    variables, labels, weights = _labelled(run, stock)
    if quantity is None:
        axes = variables["ssb"].axes
        columns = {name: variable.values for name, variable in variables.items() if variable.axes == axes}
    elif isinstance(quantity, str) and quantity in variables:
        axes, columns = variables[quantity].axes, {quantity: variables[quantity].values}
    else:
        raise InputError(unknown("quantity", quantity, variables))
    shape = [len(labels[axis]) for axis in axes]
    if weights is not None:
        by_row = np.broadcast_to(weights.values[(..., *[None] * (len(axes) - len(weights.axes)))], shape)
        columns = {_WEIGHT: by_row} | columns
    index = pd.MultiIndex.from_product([labels[axis] for axis in axes], names=axes)
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=index).reset_index()
    if "status" in columns:
        frame["status"] = pd.Categorical.from_codes(columns["status"].ravel().astype(int), pd.Index(_STATUSES))
    return frame


def to_xarray(run: Stored, stock: Stock | Ensemble | None) -> "xr.Dataset":
    """See `Projection.to_xarray`."""
    try:
        import xarray as xr
    except ModuleNotFoundError as error:
        advice = "to_xarray needs xarray: install it with `pip install xarray`, or use to_frame"
        raise ModuleNotFoundError(advice, name=error.name) from None

    variables, labels, weights = _labelled(run, stock)
    coordinates: dict[str, Any] = {axis: list(values) for axis, values in labels.items()}
    if weights is not None:
        coordinates[_WEIGHT] = tuple(weights)
    dataset = xr.Dataset({name: tuple(variable) for name, variable in variables.items()}, coordinates)
    dataset["status"].attrs = {"flag_values": [int(status) for status in Status], "flag_meanings": " ".join(_STATUSES)}
    return dataset


def _labelled(run: Stored, stock: Stock | Ensemble | None) -> _Labelled:
    check_finished(run)
    shape = run.quantities["ssb"].shape
    run_axes = ("replicate", "year") if run.weights is None else ("member", "replicate", "year")
    batches = len(shape) - len(run_axes)  # the axes that `vmap` has added
    batch_axes = ["batch"] if batches == 1 else [f"batch_{index}" for index in range(batches)]
    first = (*batch_axes, *run_axes)
    labels: dict[str, Sequence[Any]] = {axis: range(size) for axis, size in zip(first, shape, strict=True)}
    labels["year"] = run.years.tolist()

    variables = {}
    for name, values in _arrays(run).items():
        sizes = values.shape[len(first) :]
        further = FURTHER_AXES.get(name, ())
        clashes = any(len(labels.get(axis, range(size))) != size for axis, size in zip(further, sizes, strict=False))
        if len(further) != len(sizes) or clashes:  # a function of the user's own
            further = tuple(f"{name}_axis_{index}" for index in range(len(sizes)))
        labels |= {axis: range(size) for axis, size in zip(further, sizes, strict=True)}
        variables[name] = _Variable((*first, *further), values)
    if taken := variables.keys() & {*labels, _WEIGHT}:
        raise InputError(
            f"{min(taken)!r} is also the name of an axis or its weights; save it under another", field="save"
        )
    if stock is not None:
        labels |= _labels_of(stock, int(run.years[0]), labels)
    return _Labelled(variables, labels, None if run.weights is None else _Variable(first[:-2], np.array(run.weights)))


def _arrays(run: Stored) -> dict[str, np.ndarray]:
    """Copies, which can be written to. A saved pytree, such as a rule's state, gives one for each of its leaves."""
    return {
        name + jax.tree_util.keystr(path): np.array(jax.random.key_data(leaf) if _is_key(leaf) else leaf)
        for name, tree in run.quantities.items()
        for path, leaf in jax.tree.leaves_with_path(tree)
    }


def _is_key(array: Any) -> bool:
    return jnp.issubdtype(array.dtype, jax.dtypes.prng_key)


def _labels_of(stock: Stock | Ensemble, first_year: int, axes: Mapping[str, Sequence[Any]]) -> dict[str, Sequence[Any]]:
    """The stock's names along those of the axes that it knows."""
    shared = structure(stock)
    names = {"season": shared.seasons, "fleet": shared.fleets, "group": shared.groups, "age": shared.ages}
    if isinstance(stock, Ensemble):
        names["member"] = stock.names
    labels = {axis: names[axis] for axis in axes if axis in names}
    sizes_differ = any(len(labels[axis]) != len(axes[axis]) for axis in labels)
    run_lacks_members = "member" in names and "member" not in axes
    if sizes_differ or run_lacks_members or shared.first_year != first_year:
        raise InputError(
            f"is not the one that was projected, as its years or axes differ: {brief(stock)}", field="stock"
        )
    return labels
