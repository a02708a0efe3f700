"""Derivatives and elasticities of any result with respect to every input, as a table."""

import dataclasses
import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

from jaxproj.analysis import curve_inputs
from jaxproj.analysis.reference import Equilibrium, require
from jaxproj.analysis.risk import Probability
from jaxproj.analysis.risk_levels import Level
from jaxproj.errors import InputError, SolveError, unknown, warn
from jaxproj.model.axes import AXES, axes_of
from jaxproj.model.members import ByMember, Ensemble, structure
from jaxproj.model.naming import named_leaves
from jaxproj.model.stock import Stock, stored
from jaxproj.numerics.arrays import AnyArray, Numbers, Scalar, checked
from jaxproj.numerics.printing import brief
from jaxproj.provenance import Provenance, holding_back
from jaxproj.runtime.progress import as_job

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, Any]
"""A block of rows of the table, as the values of each column."""

COLUMNS = ("parameter", "group", "age", "value", "derivative", "elasticity", "fleet", "season", "index")
_MOST_NUMBERS = 1000  # in one result. Each takes a backward pass and a table
_NOT_INPUTS = ("season_length",)  # they must sum to 1, so none can move alone


class StandardError(NamedTuple):
    """A result's standard error by the delta method."""

    value: float
    shares: "pd.Series"
    """Each parameter's share of the variance. A covariance can make one negative."""


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """A result, and how it responds to each input."""

    value: float
    table: "pd.DataFrame"
    """A row for each number among the inputs. The elasticity is the % change in the result for a 1% change in it.

    Seasons count from 1 and `index` from 0. Where members differ, a row is a change to all of them at once.
    """
    probability: Probability | None = None
    """For a risk, whose `value` is the smoothed one: the exact probability and the bandwidth."""
    name: str = "the result"
    uncertainty: StandardError | None = None
    assumptions: tuple[str, ...] = ()
    provenance: Provenance = field(default_factory=Provenance)
    sources: "pd.DataFrame | None" = None
    """For a source with its own uncertainty, the table of `sensitivity.sources`."""

    def by_parameter(self) -> "pd.Series":
        """The elasticity for a change in all of each parameter's values together, largest first."""
        sums: Any = self.table.groupby("parameter", sort=False)["elasticity"].sum()
        return sums.sort_values(key=lambda x: -x.abs().round(9), kind="stable")  # rounding errors break no tie

    def standard_error(
        self,
        cv: Mapping[str, float] | None = None,
        *,
        independent: bool = False,
        covariance: "pd.DataFrame | Numbers | None" = None,
    ) -> StandardError:
        """The standard error of the result, from the uncertainty of its inputs.

        Args:
            cv: A CV for each uncertain parameter. All its values err together, by one multiplier.
            independent: Let each of those values err on its own instead.
            covariance: Instead of `cv`: a plain matrix, for the values in all the rows of `table`; or a square table,
                labelled either by some of those rows, or by parameter names for the covariance of their multipliers.
        """
        import pandas as pd

        if (cv is None) == (covariance is None):
            raise InputError("give either cv or covariance")
        if covariance is not None and not isinstance(covariance, pd.DataFrame):
            covariance = _for_all_rows(covariance, self.table)
        table: Any = self.table.assign(change=self.table["elasticity"] * self.value)
        if not self.value:  # a result of zero has no elasticities
            table["change"] = table["derivative"] * table["value"]
        together = table.groupby("parameter", sort=False)["change"].sum()
        labels = list(cv or {}) if covariance is None else list(covariance.index)
        by_name = all(isinstance(label, str) for label in labels)
        known = set(together.index if by_name else table.index)
        if strays := [label for label in labels if label not in known]:
            raise InputError(unknown("parameter", strays[0], together.index))
        if covariance is None:
            squares = (table["change"] ** 2).groupby(table["parameter"]).sum() if independent else together**2
            parts = squares[labels] * checked("cv", list((cv or {}).values())) ** 2
        else:
            slopes = together[labels] if by_name else table["derivative"][labels]
            parts = pd.Series(slopes.to_numpy() * (_checked_covariance(covariance) @ slopes.to_numpy()))
            parts = parts.groupby(np.array(labels if by_name else table["parameter"][labels]), sort=False).sum()
        variance = max(float(parts.sum()), 0.0)
        return StandardError(variance**0.5, (parts / (variance or 1.0)).rename("share").rename_axis("parameter"))

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.by_parameter().head(12).to_string(header=False)}"

    def _repr_html_(self) -> str:
        import html

        table = self.by_parameter().head(12).to_frame().to_html(float_format="{:.4f}".format)
        return f"<p>{html.escape(self._heading())}</p>{table}"

    def _heading(self) -> str:
        return f"Elasticities of {self.name}, {self.probability or format(self.value, '.6g')}"


@dataclass(frozen=True, repr=False)
class Sensitivities:
    """A result that is an array or a pytree, and how each of its numbers responds to each input."""

    value: PyTree
    each: dict[str, Sensitivity]
    """By the number's place in the result, such as `"ssb[3]"`."""

    @property
    def table(self) -> "pd.DataFrame":
        """The tables of all the numbers, with a first column that says which `result` a row is for."""
        import pandas as pd

        tables = pd.concat({place: part.table for place, part in self.each.items()}, names=["result"])
        return tables.reset_index("result").reset_index(drop=True)

    def by_parameter(self) -> "pd.DataFrame":
        """The elasticities, with a row for each number of the result and a column for each parameter."""
        import pandas as pd

        return pd.DataFrame({place: part.by_parameter() for place, part in self.each.items()}).T

    def standard_error(self, cv: Mapping[str, float] | None = None, **options: Any) -> PyTree:
        """Standard errors shaped like `value`, from the arguments of `Sensitivity.standard_error`."""
        errors = iter([part.standard_error(cv, **options).value for part in self.each.values()])
        return jax.tree.map(lambda x: np.fromiter(errors, float, np.size(x)).reshape(np.shape(x)), self.value)

    def __repr__(self) -> str:
        return f"Elasticities of {len(self.each)} numbers\n{self.by_parameter().to_string(max_rows=12, max_cols=8)}"


def derivatives(function: Callable[..., Any], /, **inputs: Any) -> Any:
    """Differentiate `function(**inputs)` with respect to every number in its inputs.

    Whatever `function` computes from its arguments is carried through: reference points, fits, rules
    and projections. Give it a fixed random key. If the inputs hold one stock, a stock-recruit curve among them keeps
    its steepness and R0 as that stock's biology changes, and its SSB0 follows and is no input.

    Args:
        function: Returns one number, an `Equilibrium` (its F), a `risk.Level`, or a `risk.Probability`
            (its smoothed value), which gives a `Sensitivity`; or an array or a pytree of such, which gives
            `Sensitivities`.
        **inputs: Stocks, ensembles, rules, recruitment models, events, arrays or floats.

    >>> import jaxproj as jp
    >>> stock = jp.read(jp.example_path("groundfish")).stock()
    >>> f40 = derivatives(lambda stock: jp.f_spr(stock, 0.40), stock=stock)
    >>> print(f"{f40.by_parameter()['selectivity']:.6f}")
    -1.000000
    """
    stocks = [name for name, value in inputs.items() if isinstance(value, Stock | Ensemble)]
    originals = {name: value for name, value in inputs.items() if curve_inputs.has_curve(value)}
    if len(stocks) != 1 or not originals:
        return partial_derivatives(function, **inputs)

    def with_curves_following(**varied: Any) -> Any:
        curves = curve_inputs.with_ssb0({name: varied[name] for name in originals}, originals)
        return function(**varied | curve_inputs.following(curves, inputs[stocks[0]], varied[stocks[0]]))

    return partial_derivatives(with_curves_following, **inputs | curve_inputs.without_ssb0(originals))


@as_job("differentiating")
def partial_derivatives(function: Callable[..., Any], /, **inputs: Any) -> Any:
    """`derivatives`, with every number in the inputs varied by itself."""
    inputs = {name: _as_arrays(name, value) for name, value in inputs.items()}
    varied, fixed = eqx.partition(inputs, eqx.is_inexact_array)

    def in_a_row(varied: dict[str, Any]) -> tuple[Float[Array, " number"], tuple[PyTree, Probability | None]]:
        result = function(**eqx.combine(varied, fixed))
        numbers = numbers_in(result)
        return ravel_pytree(numbers)[0], (numbers, result if isinstance(result, Probability) else None)

    row, backward, (numbers, probability) = jax.vjp(in_a_row, varied, has_aux=True)
    if not 0 < len(row) <= _MOST_NUMBERS:
        problem = f"expected it to return from 1 to {_MOST_NUMBERS} numbers, got {len(row)}"
        raise InputError(f"{problem}; take a mean over the replicates, or pick some", field="function")
    if eqx.is_array(numbers) and len(row) == 1:
        return _tabulated(float(row[0]), inputs, varied, backward(jnp.ones_like(row))[0], probability)
    (slopes,) = jax.device_get(jax.vmap(backward)(jnp.eye(len(row), dtype=row.dtype)))
    each = {}
    with holding_back():
        for index, (place, value) in enumerate(zip(_places(numbers), row.tolist(), strict=True)):
            gradient = jax.tree.map(operator.itemgetter(index), slopes)
            each[place] = dataclasses.replace(_tabulated(value, inputs, varied, gradient, None), name=place)
    if zeros := [place for place, part in each.items() if not part.value]:
        warn(f"{len(zeros)} of the numbers, such as {zeros[0]}, are zero; their elasticities are listed as 0")
    return Sensitivities(jax.device_get(numbers), each)


def _tabulated(
    value: float, inputs: Mapping[str, Any], varied: PyTree, gradient: PyTree, probability: Probability | None
) -> Sensitivity:
    import pandas as pd

    if not np.isfinite(value):
        raise SolveError(f"the result is {value}, so it has no derivatives")
    has_several_stocks = sum(isinstance(tree, Stock | Ensemble) for tree in inputs.values()) > 1
    blocks: list[Columns] = []
    for name in inputs:
        if isinstance(varied[name], Stock | Ensemble):
            blocks += _stock_blocks(f"{name}." if has_several_stocks else "", varied[name], gradient[name])
        else:
            blocks += _leaf_blocks(name, varied[name], gradient[name])
    if not blocks:
        raise InputError("none of the inputs holds a number to vary; pass them by name, as in stock=stock")
    table = pd.concat([pd.DataFrame(block) for block in blocks], ignore_index=True).reindex(columns=list(COLUMNS))
    table = table.astype(dict.fromkeys(("age", "season", "index"), "Int64"))
    for column in ("group", "fleet"):
        table[column] = [name if isinstance(name, str) else "" for name in table[column]]
    if not_finite := table[~np.isfinite(table["derivative"])].head(1).to_dict("records"):
        row = not_finite[0]
        where = "".join(f", {axis} {row[axis]}" for axis in ("group", "age", "index") if not pd.isna(row[axis]))
        raise SolveError(f"the derivative with respect to {row['parameter']}{where} is {row['derivative']}")
    if value == 0:
        warn("the result is zero, so it has no elasticities; they are listed as 0")
    table["elasticity"] = table["elasticity"] / value + 0.0 if value else 0.0  # adding 0 turns -0 into 0
    return Sensitivity(value, table, probability)


def _as_arrays(name: str, value: Any) -> Any:
    """An input with its numbers as JAX arrays, so that they are varied. A random key is left as it is."""
    if isinstance(value, list | int | float) or hasattr(value, "__array__"):
        is_key = isinstance(value, jax.Array) and not jnp.issubdtype(value.dtype, jnp.floating)
        return value if is_key else jnp.asarray(checked(name, value, lower=-np.inf))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf) if isinstance(leaf, float) else leaf, value)


def as_scalar(result: Any) -> Scalar:
    """The one number that a function's result stands for."""
    number = numbers_in(result)
    if not eqx.is_array(number) or number.size != 1:
        raise InputError(f"expected one number, got {brief(result)}; take a mean, or pick one", field="function")
    return number.reshape(())


def numbers_in(result: PyTree) -> PyTree:
    """A result as a pytree of arrays. A probability stands for its smoothed value, and a solve for its answer."""

    def numbers(part: Any) -> Array:
        if isinstance(part, Probability):
            return part.smoothed
        if isinstance(part, Equilibrium | Level):
            value = part.f if isinstance(part, Equilibrium) else part.value
            return require(value, part.status, "The result", "it lies outside the range searched")
        return jnp.asarray(part, dtype=float)

    return jax.tree.map(numbers, result, is_leaf=lambda part: isinstance(part, Probability | Equilibrium | Level))


def _places(numbers: PyTree) -> Iterator[str]:
    for path, array in jax.tree.leaves_with_path(numbers):
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        yield from (f"{name}{list(index) or ''}" for index in np.ndindex(array.shape))


def _stock_blocks(prefix: str, values: Stock | Ensemble, slopes: Stock | Ensemble) -> Iterator[Columns]:
    """A block for each array of a stock, labelled by its axes, and for each parameter of its changes of biology."""
    stock, stock_slopes = structure(values), structure(slopes)
    weights = values.weights if isinstance(values, Ensemble) else None
    for array in (stock_field.name.removeprefix("given_") for stock_field in dataclasses.fields(Stock)):
        if array in AXES and array not in _NOT_INPUTS and (value := stored(stock, array)) is not None:
            labels = _axis_labels(stock, axes_of(stock, array), value.shape if weights is None else value.shape[1:])
            yield {"parameter": prefix + array} | labels | _number_columns(value, stored(stock_slopes, array), weights)
    for (label, value), slope in zip(named_leaves(stock.changes), jax.tree.leaves(stock_slopes.changes), strict=True):
        yield _indexed_block(prefix + label, value, slope, weights)


def _axis_labels(stock: Stock, axes: Sequence[str], shape: tuple[int, ...]) -> Columns:
    """The columns that locate each element of a stock's array. An axis with no names is numbered under `index`."""
    seasons = [season + 1 for season in stock.seasons]
    names = {"group": stock.groups, "fleet": stock.fleets, "age": stock.ages, "season": seasons}
    names_by_column = {axis if axis in names else "index": names.get(axis) for axis in axes}
    along_axes = [labels or range(size) for labels, size in zip(names_by_column.values(), shape, strict=True)]
    rows = itertools.product(*along_axes)
    return dict(zip(names_by_column, zip(*rows, strict=True), strict=True))


def _leaf_blocks(name: str, values: PyTree, slopes: PyTree) -> Iterator[Columns]:
    """A block for each leaf of any input but a stock."""

    def flag_leaves(node: PyTree) -> PyTree:
        return jax.tree.map(lambda _: isinstance(node, ByMember), node)

    flags = jax.tree.leaves(jax.tree.map(flag_leaves, values, is_leaf=lambda node: isinstance(node, ByMember)))
    for (label, value), slope, is_by_member in zip(named_leaves(values), jax.tree.leaves(slopes), flags, strict=True):
        yield _indexed_block(label or name, value, slope, np.ones(len(value)) if is_by_member else None)


def _indexed_block(label: str, value: AnyArray, slope: AnyArray, weights: AnyArray | None) -> Columns:
    """The block for an array whose axes have no names."""
    numbers = _number_columns(value, slope, weights)
    member_axes = 0 if weights is None else 1
    index = {"index": range(len(numbers["value"]))} if np.ndim(value) > member_axes else {}
    return {"parameter": label} | index | numbers


def _number_columns(value: AnyArray, slope: AnyArray, weights: AnyArray | None) -> dict[str, np.ndarray]:
    """The values, derivatives and elasticities, which the caller has yet to divide by the result.

    With `weights`, the first axis is members. Their values are averaged, and the rest summed.
    """
    value, slope = np.asarray(value, dtype=float), np.asarray(slope, dtype=float)
    change = value * np.where(np.isfinite(slope), slope, 0.0)  # the caller refuses a slope that is not finite
    if weights is not None:
        value, slope, change = np.average(value, axis=0, weights=np.asarray(weights)), slope.sum(0), change.sum(0)
    return {"value": np.ravel(value), "derivative": np.ravel(slope) + 0.0, "elasticity": np.ravel(change)}


def _for_all_rows(covariance: Numbers, table: "pd.DataFrame") -> "pd.DataFrame":
    import pandas as pd

    if (matrix := checked("covariance", covariance, lower=-np.inf)).shape != (len(table),) * 2:
        problem = f"expected a row and a column for each of the table's {len(table)} rows, got shape {matrix.shape}"
        raise InputError(f"{problem}; for some of them, give a DataFrame with their labels", field="covariance")
    return pd.DataFrame(matrix, table.index, table.index)


def _checked_covariance(covariance: "pd.DataFrame") -> np.ndarray:
    matrix = checked("covariance", covariance, lower=-np.inf)
    if list(covariance.columns) != list(covariance.index) or not np.allclose(matrix, matrix.T, atol=0):
        raise InputError("expected a symmetric table with the same labels on its rows and columns", field="covariance")
    if np.linalg.eigvalsh(matrix).min() < -1e-9 * np.abs(matrix).max():
        raise InputError("is not positive semi-definite, so it is no covariance matrix", field="covariance")
    return matrix
