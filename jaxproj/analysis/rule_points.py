"""Solving reference points on a harvest rule's own fishing, in each period of unchanging fishing and biology.

Throughout, `added` names the parameters of an added F that is the level in place of the rule's plain F.
"""

import bisect
from collections.abc import Sequence
from typing import Any, Literal

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxproj.analysis import reference
from jaxproj.analysis.pooling import Pooling
from jaxproj.analysis.spread import Fishing, fishing_in, spread_turns, spreads
from jaxproj.analysis.yield_curve import Spread
from jaxproj.errors import InputError
from jaxproj.model.biology.noise import Noise
from jaxproj.model.biology.paths import Path, Scale
from jaxproj.model.biology.yearly import alike_since, expected, unchanging
from jaxproj.model.harvest.combinations import Chain
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.members import ByMember, Ensemble, count_members, map_members, plain, structure
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Scalar, on_host, select, with_fields
from jaxproj.numerics.roots import Status
from jaxproj.runtime.programs import compiled_lightly

Biology = int | Literal["each"] | None
"""Whose biology a reference point uses: a year's, each year's own, or the stock's own arrays."""
Point = tuple[str, float]
"""The kind of a reference point and its target, such as `("spr", 0.4)`."""

MSY: Point = ("msy", 0.0)


class PointSolver(eqx.Module):
    """Solves the reference points of any stock and rule. Its fields are as in `References`."""

    curve: Curve | None
    pooling: Pooling | None
    biology: Biology = eqx.field(static=True)

    def turns(self, stock: Stock, rule: Rule, years: range) -> list[int]:
        """The first of some `years`, and each later one in which a rule's reference points may change."""
        turns = spread_turns(rule, stock)
        paths = [change for change in stock.changes if isinstance(change, Path | Scale)]
        if self.biology == "each" or any("selectivity" in path.cells.names for path in paths):
            turns |= {alike_since(stock, year) for year in years}
        return [years[0], *sorted(year for year in turns if year in years[1:])]

    def fishing(
        self, stock: Stock | Ensemble, rule: Rule, years: Sequence[int], added: tuple[str, ...] = ()
    ) -> Fishing:
        """A rule's fishing in each of some years, on the chosen biology. The years follow any axis of members."""
        rule = rule if spreads(rule, structure(stock)) else Chain()  # so that all such rules share a program
        span = structure(stock).first_year, max(years)
        fishing = _fishing(stock, rule, self.pooling, np.array(years), span, self.biology, added)
        return fishing if count_members((stock, rule)) is None else ByMember(fishing)  # pyright: ignore[reportReturnType]

    def points(
        self, point: Point, stock: Stock | Ensemble, rule: Rule, years: Sequence[int], added: tuple[str, ...] = ()
    ) -> reference.Equilibrium:
        """A reference point of that fishing, with the same axes."""
        return _points(self.fishing(stock, rule, years, added), self.curve, point[0], point[1])

    def levels(
        self,
        stock: Stock | Ensemble,
        rule: Rule,
        years: range,
        names: set[str],
        rescale_to: Scalar | None,
        added: tuple[str, ...] = (),
    ) -> tuple[dict[str, Any], Any]:
        """Some of `sb0`, `sb_msy` and `msy_spr` by year, and the status of MSY at each turn, after any axis of members.

        With `rescale_to`, the first two are at those recruits.
        """
        turns = self.turns(structure(stock), rule, years)
        fishing = self.fishing(stock, rule, turns, added)
        curve: Any = self.curve
        recruits = curve if rescale_to is None else reference.as_curve(rescale_to)
        levels = {}
        if "sb0" in names or rescale_to is not None:
            levels["sb0"] = on_host(_unfished_ssb(fishing, recruits))
        if names == {"sb0"}:
            status = np.zeros(levels["sb0"].shape, np.int8)
        else:
            msy = _msy(fishing, curve)
            levels |= {"sb_msy": msy.ssb if rescale_to is None else msy.spr * levels["sb0"], "msy_spr": msy.spr}
            status = msy.status
        period = np.array([bisect.bisect_right(turns, year) - 1 for year in years]) if len(turns) > 1 else 0
        return {name: values[..., period] for name, values in levels.items() if name in names}, status


def follows_paths(stock: Stock) -> bool:
    """Whether the expected biology of a projection differs from the stock's own."""
    return not all(isinstance(change, Noise) for change in stock.changes)


def with_biology(stock: Stock, biology: Biology, year: Int[Array, ""]) -> Stock:
    """The stock on which the reference points of a `year` are solved."""
    if biology is None or not follows_paths(stock):
        return unchanging(stock)
    if biology != "each" and biology < stock.first_year:
        raise InputError(f"{biology} is before the stock's first year, {stock.first_year}", field="biology")
    return expected(stock, year if biology == "each" else biology)


@compiled_lightly
def _fishing(
    stock: Stock | Ensemble,
    rule: Rule,
    pooling: Pooling | None,
    years: Int[ArrayLike, " year"],
    span: tuple[int, int],
    biology: Biology,
    added: tuple[str, ...],
) -> Fishing:
    def in_year(stock: Stock, rule: Rule, pooling: Pooling | None, year: Int[Array, ""]) -> Fishing:
        shaped, spread = fishing_in(with_biology(stock, "each", year), rule, year, span, added)
        fishing = {"selectivity": shaped.selectivity, "fleet_share": shaped.fleet_share, "fbar_ages": None}
        shaped = with_fields(with_biology(stock, biology, year), **fishing)
        if pooling is None:
            return Fishing(shaped, spread)
        if spread is not None and spread.held is not None:
            spread = Spread(pooling.pooled_f(spread.held), spread.allocation)
        return Fishing(pooling.pooled(shaped), spread)

    def in_all_years(stock: Stock, rule: Rule, pooling: Pooling | None) -> Fishing:
        return jax.vmap(lambda year: in_year(stock, rule, pooling, year))(years)

    return map_members(in_all_years, stock, rule, pooling)


@compiled_lightly
def _points(fishing: Fishing, curve: Curve | None, kind: str, target: Any) -> reference.Equilibrium:
    def in_year(fishing: Fishing, curve: Curve) -> reference.Equilibrium:
        points = reference.stacked_points(fishing.stock, [(kind, target)], curve, spread=fishing.spread)
        return jax.tree.map(lambda x: x[0], points)

    return map_members(jax.vmap(in_year, (0, None)), fishing, curve)


@compiled_lightly
def _unfished_ssb(fishing: Fishing, curve: Curve) -> Float[Array, "*member year"]:
    in_year = jax.vmap(lambda fishing, curve: reference.equilibrium(fishing.stock, 0.0, curve).ssb, (0, None))
    return map_members(in_year, fishing, curve)


def _msy(fishing: Fishing, curve: Curve) -> reference.Equilibrium:
    """Where the fishing that is held passes MSY by itself, MSY is that of less of it."""
    point, (stock, spread) = on_host(_points(fishing, curve, *MSY)), plain(fishing)
    if spread is None or spread.held is None:
        return point
    held_alone: Any = Fishing(with_fields(stock, selectivity=spread.held), with_fields(spread, held=0 * spread.held))
    held_alone = ByMember(held_alone) if isinstance(fishing, ByMember) else held_alone
    return select(point.status == Status.AT_LOWER_BOUND, _points(held_alone, curve, *MSY), point)
