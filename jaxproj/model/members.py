"""Members: bootstraps, grid runs or posterior draws, which may differ in every array."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, TypeGuard, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxproj import limits
from jaxproj.errors import InputError
from jaxproj.model.axes import AXES, FROM_WEIGHT, SPAWN_TIMES, axes_of
from jaxproj.model.stock import Stock, check_shapes, stored
from jaxproj.numerics.arrays import Numbers, checked, is_traced, to_jax, with_fields
from jaxproj.numerics.printing import Call, Printed, Text, array_text

T = TypeVar("T")
S = TypeVar("S", bound="Stock | Ensemble")


class ByMember(Printed, Generic[T]):
    """Marks a value whose arrays all have a leading member axis. Make one with `by_member`."""

    value: T

    def __len__(self) -> int:
        return len(next(leaf for leaf in jax.tree.leaves(self.value) if eqx.is_array(leaf)))

    def __getitem__(self, member: ArrayLike) -> T:
        if isinstance(member, int) and not -len(self) <= member < len(self):
            raise IndexError(f"member {member} of {len(self)}")
        return jax.tree.map(lambda leaf: _at(leaf, member) if eqx.is_array(leaf) else leaf, self.value)

    def _as_written(self) -> Any:
        return Call("by_member", self.value)


def by_member(values: Any) -> Any:
    """Give each member its own value of a parameter, or its own rule or recruitment model.

    Args:
        values: An array with members along its first axis, a list of like objects, or one that `vmap` returned.

    >>> import jaxproj as jp
    >>> rule = jp.harvest.ConstantF(by_member([0.2, 0.3]))
    """
    if isinstance(values, ByMember):
        return values
    if isinstance(values, list | tuple) and values and isinstance(values[0], eqx.Module):
        return ByMember(stack(values))
    if isinstance(values, eqx.Module):
        count_members(members := ByMember(values))
        return members
    array = checked("by_member", values, lower=-np.inf)
    if array.ndim == 0:
        raise InputError("expected one value for each member, got a single number", field="by_member")
    return ByMember(to_jax(array))


def plain(value: Any) -> Any:
    """What is inside `by_member`, or the value itself if it is not wrapped."""
    return value.value if isinstance(value, ByMember) else value


def stack(trees: Sequence[T]) -> T:
    """Stack like pytrees along a new first axis."""
    xp = jnp if is_traced(trees) else np

    def join(*leaves: Any) -> Any:
        if not eqx.is_array_like(leaves[0]):
            return leaves[0]
        if all(leaf is leaves[0] for leaf in leaves):  # as most arrays are, in versions of one stock
            return to_jax(xp.asarray(leaves[0])[None].repeat(len(leaves), axis=0))
        return to_jax(xp.stack(leaves))

    try:
        return jax.tree.map(join, *trees)
    except ValueError as error:
        raise InputError(f"these must differ only in their numbers: {error}") from None


class Ensemble(ByMember[Stock]):
    """Weighted versions of one stock, accepted wherever a `Stock` is. Results gain a first axis of members.

    Members may differ in any array, and in their number of ages: the shorter ones are padded with
    ages that stay empty, and keep their own plus group, which changes no result.

    Args:
        stocks: The members, as a list or as the one `Stock` that `vmap` returns. An `Ensemble` also lends its
            weights, names and factors, unless others are given.
        weights: Their relative weights. Default: equal.
        names: Default: their positions.
        factors: For each factor of a grid, the level of each member.
    """

    weights: Float[Array, " member"]
    names: tuple[str, ...] = eqx.field(static=True)
    factors: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True)

    def __init__(
        self,
        stocks: "Sequence[Stock] | Stock | Ensemble",
        *,
        weights: Numbers | None = None,
        names: Sequence[str] | None = None,
        factors: Mapping[str, Sequence[object]] | None = None,
    ) -> None:
        if isinstance(stocks, Ensemble):
            weights = stocks.weights if weights is None else weights
            names = stocks.names if names is None else names
            factors = dict(stocks.factors) if factors is None else factors
        members = stocks if _is_stack(stocks) else _listed(stocks)
        count = len(members.numbers) if isinstance(members, Stock) else len(members)
        limits.check_size("members", count, limits.MEMBERS)
        self.names = tuple(str(name) for name in (range(count) if names is None else names))
        self.factors = tuple((name, tuple(map(str, levels))) for name, levels in (factors or {}).items())
        for field, values in (("names", self.names), *self.factors):
            if len(values) != count:
                raise InputError(f"expected {count} values, got {len(values)}", field=field)
        self.weights = to_jax(member_weights(weights, self.names))
        self.value = members if isinstance(members, Stock) else stack(_aligned(members, self.names))
        check_shapes(self.value, count)

    def map(self, change: Callable[[Stock], Stock]) -> "Ensemble":
        """Apply `change` to every member."""
        check_stocks(self)
        changed = like(self, jax.vmap(change)(self.value))
        check_stocks(changed)
        return changed

    def __repr__(self) -> str:
        if not self.value._holds_arrays():
            return super().__repr__()
        return "\n".join([self._as_written(), *self.value._rows({"weights": array_text(self.weights)})])

    def _as_written(self) -> Any:
        if not self.value._holds_arrays():
            return self
        return Text(f"Ensemble({len(self.names)} members of {self.value._as_written()})")


def _is_stack(stock: object) -> TypeGuard[Stock]:
    """Whether a stock has a first axis of members, as one that comes from `vmap` has."""
    return isinstance(stock, Stock) and np.ndim(stock.season_length) == 2


def with_members(stock: S) -> "S | Ensemble":
    """The stock as it is, or as an `Ensemble` of equal members if it comes from `vmap`."""
    return Ensemble(stock) if _is_stack(stock) else stock


def _listed(stocks: Any) -> list[Stock]:
    if isinstance(stocks, Stock) or not stocks:
        raise InputError("an ensemble needs at least one stock, in a list")
    stocks = [stocks[member] for member in range(len(stocks))]
    if others := [type(stock).__name__ for stock in stocks if not isinstance(stock, Stock)]:
        joining = "; to join ensembles, list all their members with one set of weights"
        advice = joining if others[0] == "Ensemble" else ""
        raise InputError(f"expected each member to be a Stock, got {others[0]}{advice}", field="stocks")
    return stocks


def like(original: S, stocks: Stock) -> S:
    """`stocks` as an ensemble with the weights and names of `original`, or as it is if `original` is a lone stock."""
    if isinstance(original, Ensemble):
        return eqx.tree_at(lambda ensemble: ensemble.value, original, stocks)
    return cast(S, stocks)


def member_weights(weights: Numbers | None, names: Sequence[str]) -> Any:
    """Check one weight for each member, naming the member whose weight is bad."""
    if weights is None:
        return np.ones(len(names))
    if np.shape(weights) != (len(names),):
        raise InputError(f"expected one for each of {len(names)} members, got {np.size(weights)}", field="weights")
    if is_traced(weights):
        return checked("weights", weights)
    weights = np.array([checked(f"weight of member {n}", w) for n, w in zip(names, list(weights), strict=True)])
    if not weights.any():
        raise InputError("all are zero", field="weights")
    return weights


def structure(stock: Stock | Ensemble) -> Stock:
    """The stock whose names, ages and first year all members share."""
    if not isinstance(stock, Stock | Ensemble):
        raise InputError(f"expected a Stock or an Ensemble, got {type(stock).__name__}", field="stock")
    return stock.value if isinstance(stock, Ensemble) else stock


def check_stocks(*stocks: object) -> None:
    """Refuse any stock or ensemble among these that has an array of the wrong shape."""
    for stock in stocks:
        if isinstance(stock, Ensemble):
            check_shapes(stock.value, len(stock.names))
        elif _is_stack(stock):
            raise InputError("it has an axis of members, as from vmap; wrap it in Ensemble(stock)", field="stock")
        elif isinstance(stock, Stock):
            check_shapes(stock)


def count_members(tree: PyTree) -> int | None:
    """The number of members in `tree`, or `None` if nothing in it differs by member."""
    counts = set()
    for node in filter(_is_by_member, jax.tree.leaves(tree, is_leaf=_is_by_member)):
        shapes = [leaf.shape for leaf in jax.tree.leaves(node) if eqx.is_array(leaf)]
        if () in shapes:
            raise InputError("expected one value for each member, got a single number", field="by_member")
        counts.update(shape[0] for shape in shapes)
    if len(counts) > 1:
        raise InputError(f"the inputs disagree on the number of members: {sorted(counts)}")
    return counts.pop() if counts else None


def select_member(tree: T, member: ArrayLike) -> T:
    """`tree` as one member sees it."""
    return jax.tree.map(lambda x: x[member] if _is_by_member(x) else x, tree, is_leaf=_is_by_member)


def map_members(function: Callable[..., T], *arguments: Any) -> T:
    """Call `function` for each member and stack the results, or just once if there are no members."""
    check_stocks(*arguments)
    members = count_members(arguments)
    if members is None:
        return function(*arguments)
    return jax.vmap(lambda member: function(*select_member(arguments, member)))(jnp.arange(members))


def _at(array: Any, member: ArrayLike) -> Any:
    """`array[member]`. A traced index is known to be in range, and is quicker to compile if JAX need not check."""
    if is_traced(member):
        return jnp.asarray(array).at[member].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return array[member]


def _is_by_member(node: object) -> bool:
    return isinstance(node, ByMember)


def _aligned(stocks: Sequence[Stock], names: Sequence[str]) -> list[Stock]:
    """Give the members the same ages and optional arrays, refusing differences of structure."""
    check_stocks(*stocks)
    first, ages = stocks[0], max(len(stock.ages) for stock in stocks)
    static = [field.name for field in dataclasses.fields(Stock) if field.metadata.get("static")]
    shared = ["seasons", *(name for name in static if name != "defaulted")]
    spawns_late = any(stock.spawn_time is not None for stock in stocks)
    times_m_apart = any(stock.natural_spawn_time is not None for stock in stocks)
    by_age = [field for field in SPAWN_TIMES if any(axes_of(stock, field) for stock in stocks)]
    discards = any(stock.retained_share is not None for stock in stocks)
    padded = any(len(stock.ages) < ages or stock.last_age is not None for stock in stocks)
    aligned = []
    for name, stock in zip(names, stocks, strict=True):
        for field in shared:
            if getattr(stock, field) != getattr(first, field):
                raise InputError(
                    f"member {name} has {getattr(stock, field)} where member {names[0]} has {getattr(first, field)}",
                    field=field,
                )
        if spawns_late and stock.spawn_time is None:
            stock = stock.replace(spawn_time=0.0)
        if times_m_apart and stock.natural_spawn_time is None:
            if stock.changes:  # its M would no longer follow a path of its spawn_time
                raise InputError(f"member {name} lacks what others have", field="natural_spawn_time")
            stock = stock.replace(natural_spawn_time=stock.spawn_time)
        for field in by_age:
            stock = stock.replace(**{field: getattr(stock, field) + np.zeros(stock.numbers.shape)})
        if discards and stock.retained_share is None:
            stock = stock.replace(retained_share=1.0)
        if padded and (len(stock.ages) < ages or stock.last_age is None):
            not_given = {field: None for field in FROM_WEIGHT if stored(stock, field) is None}
            longer = stock.replace(**padded_to(stock, ages) | not_given)
            stock = with_fields(longer, follows_weight=stock.follows_weight)
        aligned.append(stock)
    return _with_common_structure(aligned)


def _with_common_structure(stocks: Sequence[Stock]) -> list[Stock]:
    """Give the members one pytree structure, although some left out arguments that others were given."""
    defaulted = tuple(name for name in stocks[0].defaulted if all(name in stock.defaulted for stock in stocks))
    aligned = [with_fields(stock, defaulted=defaulted) for stock in stocks]
    for name in FROM_WEIGHT:
        not_given = [stored(stock, name) is None for stock in stocks]
        if len(set(not_given)) > 1 or any(name in stock.follows_weight for stock in stocks):
            for index, stock in enumerate(aligned):
                flags = {name: np.asarray(float(not_given[index]))} | stock.follows_weight
                aligned[index] = with_fields(stock, **{name: getattr(stock, name)}, follows_weight=flags)
    return aligned


def padded_to(stock: Stock, ages: int) -> dict[str, Any]:
    """The arguments that pad a stock to this many `ages`. It keeps its own plus group, and those beyond stay empty."""
    xp = jnp if is_traced(stock) else np
    changes: dict[str, Any] = {"last_age": stock.ages[-1] if stock.last_age is None else stock.last_age}
    for field in AXES:
        if (array := getattr(stock, field)) is not None and "age" in axes_of(stock, field):
            widths = [(0, 0)] * (array.ndim - 1) + [(0, ages - len(stock.ages))]
            changes[field] = xp.pad(array, widths, mode="constant" if field == "numbers" else "edge")
    if stock.changes:
        changes["changes"] = [change._padded(stock, ages) for change in stock.changes]
    return changes
