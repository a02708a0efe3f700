"""A stock's biology in one year, once its changes have acted."""

import functools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, cast

import jax
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from jaxproj import limits
from jaxproj.errors import InputError
from jaxproj.model.axes import AXES, FROM_WEIGHT, axes_of
from jaxproj.model.biology.change import CHANGEABLE, Arrays, Cellwise, Chance, Change, Moment, array_library, cell_shape
from jaxproj.model.biology.links import Extra
from jaxproj.model.biology.paths import Path, Scale
from jaxproj.model.members import (
    ByMember,
    Ensemble,
    S,
    check_stocks,
    count_members,
    like,
    map_members,
    plain,
    structure,
    with_members,
)
from jaxproj.model.stock import Stock, stored
from jaxproj.numerics.arrays import is_traced, on_host, to_jax, whole, with_fields
from jaxproj.numerics.draws import uniforms_at
from jaxproj.numerics.printing import brief
from jaxproj.runtime.programs import compiled_lightly

_STREAMS_PER_ARRAY = 1024  # streams of random numbers that are set aside for each array


def vary(stock: S, *changes: Change) -> S:
    """The stock, with biology that changes in any projection of it. The changes follow any that it has.

    Its own arrays stay as they were, and its reference points are theirs: see `in_year`. For an ensemble,
    a change or any of its values may be `by_member`.

    >>> import jaxproj as jp
    >>> stock = jp.Stock(numbers=[100], natural_mortality=0.2, weight=1, maturity=1, selectivity=1, first_year=2025)
    >>> lighter = vary(stock, jp.biology.Scale("all_weights", {2026: 0.5}))
    >>> print(jp.project(lighter, jp.harvest.ConstantF(0), jp.recruitment.Constant(0), years=2).ssb.round(2))
    [[100.    40.94]]
    """
    for change in changes:
        if not isinstance(plain(change), Change):
            raise InputError(f"expected a biology.Path, Scale, Noise or Resample, got {brief(change)}", field="changes")
    stock = cast(S, with_members(stock))
    stocks = structure(stock)
    check_stocks(stock)
    if isinstance(stock, Ensemble):
        count_members((stock, changes))
        changes = _for_each_member(changes, len(stock))
    elif count_members(changes):
        raise InputError("values that differ by member need an Ensemble", field="changes")
    varied = like(stock, with_fields(stocks, changes=(*stocks.changes, *changes)))
    check_changes(varied)
    return varied


def in_year(stock: S, year: int) -> S:
    """The stock with the biology that is expected in a `year`, without noise, as its own in every year.

    Give it to any reference point. Its numbers and its first year are those of `stock`.

    >>> import jaxproj as jp
    >>> stock = jp.Stock(numbers=[100], natural_mortality=0.1, weight=1, maturity=1, selectivity=1, first_year=2025)
    >>> rising = vary(stock, jp.biology.Path("natural_mortality", {2025: 0.1, 2035: 0.3}, ramp=True))
    >>> print(f"{jp.f_spr(in_year(rising, 2030), 0.40):.4f}")
    0.4036
    """
    if (year := whole("year", year)) < (first := structure(stock).first_year):
        raise InputError(f"{year} is before the stock's first year, {first}", field="year")
    if not structure(stock).changes:
        return stock
    check_stocks(stock)
    check_changes(stock)
    return like(stock, _expected(stock, np.asarray(year)))


def unchanging(stock: S) -> S:
    """The stock with its own arrays in every year."""
    return like(stock, with_fields(structure(stock), changes=())) if structure(stock).changes else stock


def expected(stock: Stock, year: Int[Array, ""] | int) -> Stock:
    """`in_year`, within a traced program."""
    return with_fields(realised(stock, Moment(stock, year, stock.first_year)), changes=())


def realised(stock: Stock, moment: Moment, key: PRNGKeyArray | None = None) -> Stock:
    """The stock of one year. Of its changes, only the `Extra` arrays are left, which hold that year's values."""
    if not stock.changes:
        return stock
    uniforms = [None] * len(stock.changes) if moment.replicate is None else _draw(moment, key)
    arrays = _changed(stock, moment, uniforms)
    changed = {
        name: array.reshape([size for axis, size in _sizes(array) if axis in axes_of(stock, name)])
        for name, array in arrays.items()
        if name in CHANGEABLE
    }
    extras = (with_fields(x, values=arrays[x.name]) for x in stock.changes if isinstance(x, Extra))
    defaulted = tuple(name for name in stock.defaulted if name not in changed)
    return with_fields(stock, **changed, changes=tuple(extras), defaulted=defaulted)


def turning_years(stock: Stock) -> list[int]:
    """The stock's first year, and the later ones in which some path turns."""
    return sorted({stock.first_year, *(y for change in stock.changes for y in change.years if y > stock.first_year)})


def alike_since(stock: Stock, year: int) -> int:
    """The first projected year from which the expected biology is known to be that of a `year`."""
    if any(change._is_ramping(year) for change in stock.changes):
        return year
    return max(turn for turn in turning_years(stock) if turn <= year)


def settled_from(stock: Stock) -> int | None:
    """The year from which a replicate's biology stays the same, if there is one."""
    return None if any(change._varies_every_year for change in stock.changes) else turning_years(stock)[-1]


def check_changes(stock: Stock | Ensemble) -> None:
    """Refuse changes that do not fit a stock, or that lead in any year to values which no stock may have."""
    stocks = structure(stock)
    if not stocks.changes or is_traced(stocks):
        return
    stocks = on_host(stocks)
    if not isinstance(stock, Ensemble):
        _check_member(stocks, "")
        return
    if _extremes_pass(stocks):
        return
    # Members often share their biology, and each distinct one is checked once.
    biology = jax.tree.leaves(([getattr(stocks, name) for name in CHANGEABLE], stocks.changes))
    differing = [x for x in biology if (x != x[:1]).any()]
    seen = set()
    for member, name in enumerate(stock.names):
        fingerprint = hash(b"".join(x[member].tobytes() for x in differing))
        if fingerprint not in seen:
            seen.add(fingerprint)
            _check_member(jax.tree.map(lambda x, member=member: x[member], stocks), f" of member {name}")


def _extremes_pass(stocks: Stock) -> bool:
    """Whether the lowest and the highest values of all members pass. Under paths and scales, all the rest then do."""
    others = jax.tree.leaves([change for change in stocks.changes if not isinstance(change, Path | Scale)])
    if any((leaf != leaf[:1]).any() for leaf in others):
        return False
    try:
        for extreme in (np.min, np.max):
            _check_member(jax.tree.map(functools.partial(extreme, axis=0), stocks), "")
    except InputError:
        return False
    return True


def _check_member(stock: Stock, where: str) -> None:
    turns = turning_years(stock)
    # A step can follow a ramp of another change, so the year before each turn is looked at too.
    for year in sorted({*turns, *(year - 1 for year in turns[1:])}):
        moment = Moment(stock, year, stock.first_year)
        arrays = _starting_arrays(stock, moment, [None] * len(stock.changes))
        for change in stock.changes:
            change._check(arrays, stock)
            arrays |= change._apply(arrays, moment)
        try:
            realised(stock, moment)._check_again()
        except InputError as error:
            raise InputError(f"in {year}, the biology{where} is not possible: {error}", field="changes") from None


@compiled_lightly
def _expected(stock: Stock | Ensemble, year: Any) -> Stock:
    return map_members(expected, stock, year)


def _for_each_member(changes: tuple[Change, ...], members: int) -> tuple[Change, ...]:
    def stacked(node: Any) -> Any:
        if isinstance(node, ByMember):
            return node.value
        repeated = array_library(node).broadcast_to(on_host(node), (members, *node.shape))
        return to_jax(repeated)

    return jax.tree.map(stacked, changes, is_leaf=lambda node: isinstance(node, ByMember))


def _changeable_arrays(stock: Stock) -> Arrays:
    arrays = {name: array for name in CHANGEABLE if (array := getattr(stock, name)) is not None}
    return {name: array.reshape(cell_shape(stock, axes_of(stock, name))) for name, array in arrays.items()}


def _changed(stock: Stock, moment: Moment, uniforms: Sequence[Cellwise | None]) -> Arrays:
    """The year's values of the arrays that some change sets. The others are left out, and so stay untouched."""
    return _applied(zip(stock.changes, uniforms, strict=True), _starting_arrays(stock, moment, uniforms), moment)


def _starting_arrays(stock: Stock, moment: Moment, uniforms: Sequence[Cellwise | None]) -> Arrays:
    """What the changes act on. A weight that follows `weight` starts from the year's, and has its own changes on top.

    A change that names both acts on each directly, and so is left out here.
    """
    arrays, derived = _changeable_arrays(stock), {}
    for name in FROM_WEIGHT:
        with_deviates = zip(stock.changes, uniforms, strict=True)
        others = [(change, deviates) for change, deviates in with_deviates if name not in change._targets]
        may_follow = stored(stock, name) is None or name in stock.follows_weight
        if may_follow and any("weight" in change._targets for change, _ in others):
            weight = _applied(others, arrays, moment)["weight"].reshape(stock.weight.shape)
            derived[name] = getattr(with_fields(stock, weight=weight), name).reshape(arrays[name].shape)
    return arrays | derived


def _applied(changes: Iterable[tuple[Change, Cellwise | None]], arrays: Arrays, moment: Moment) -> Arrays:
    """The arrays that some changes set, each with its own deviates."""
    changed = {}
    for change, uniforms in changes:
        changed |= change._apply(arrays | changed, moment._replace(uniforms=uniforms))
    return changed


def _sizes(array: Cellwise) -> list[tuple[str, int]]:
    return list(zip(AXES["selectivity"], array.shape, strict=True))


def _draw(moment: Moment, key: PRNGKeyArray | None) -> list[Cellwise | None]:
    """The deviates of every change. They follow the array that they are for, whatever else is drawn."""
    stock, arrays = moment.stock, _changeable_arrays(moment.stock)
    for change in stock.changes:
        if isinstance(change, Extra):
            arrays |= change._apply(arrays, moment)
    names, earlier = list(dict.fromkeys([*CHANGEABLE, *arrays])), Counter[str]()
    chances: dict[int, Chance] = {}
    stream_of: dict[int, int] = {}
    for place, change in enumerate(stock.changes):
        if chance := change._chance(arrays):
            chances[place] = chance
            stream_of[place] = 1 + names.index(chance.name) * _STREAMS_PER_ARRAY + earlier[chance.name]
            earlier[chance.name] += 1

    drawn: list[Cellwise | None] = [None] * len(stock.changes)
    for yearly in (False, True):
        if places := [place for place, chance in chances.items() if chance.yearly == yearly]:
            streams = np.array([stream_of[place] * (limits.YEARS + 1) for place in places])
            sizes = [math.prod(chances[place].shape) for place in places]
            rows = uniforms_at(key, streams, sizes, offset=1 + moment.year - stock.first_year if yearly else 0)
            for place, row in zip(places, rows, strict=True):
                # Ages vary slowest, so that padding a member with more of them changes no draw.
                drawn[place] = row.reshape(chances[place].shape[::-1]).T
    return drawn
