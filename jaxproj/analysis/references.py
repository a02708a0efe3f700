"""References: what the ratios of a projection are taken against, on its own fishing and biology.

`References.of` marks SB0 and SB_MSY as `derived`. A projection then works those out for its own stock and rule, in
`following`. A scenario does so beforehand, in `solved_for`, so that a missing MSY is an error and not a flag.
Throughout, `added` names the parameters of an added F that is the level in place of the rule's plain F.
"""

import bisect
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxproj.analysis import reference
from jaxproj.analysis.pooling import Pooling
from jaxproj.analysis.spread import Fishing, fishing_in, is_proportional, spread_turns, spreads
from jaxproj.analysis.unfished import Unfished
from jaxproj.analysis.yield_curve import Spread
from jaxproj.errors import InputError, unknown, warn
from jaxproj.model.biology.noise import Noise
from jaxproj.model.biology.paths import Path, Scale
from jaxproj.model.biology.yearly import alike_since, expected, turning_years, unchanging
from jaxproj.model.harvest.combinations import Chain
from jaxproj.model.harvest.patterns import FixedF
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.measure_names import CATCH_OF, RATIOS, ratios_behind
from jaxproj.model.members import ByMember, Ensemble, count_members, map_members, plain, structure
from jaxproj.model.outcome import Outcome
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock, as_names
from jaxproj.numerics.arrays import Numbers, Scalar, dot, is_traced, on_host, select, to_jax, whole, with_fields
from jaxproj.numerics.printing import Printed, brief
from jaxproj.numerics.roots import Status
from jaxproj.runtime.programs import compiled_lightly

Group = tuple[Iterable[str] | None, tuple[int, int] | None]
"""Some fleets, and a first and a last age. `None` stands for all."""
Biology = int | Literal["each"] | None
"""Whose biology a reference point uses: a year's, each year's own, or the stock's own arrays."""
Point = tuple[str, float]
"""The kind of a reference point and its target, such as `("spr", 0.4)`."""
ByYear = Float[Array, "*year"]
"""A scalar, or an array indexed by projected year. Years past its end use its last value."""

MSY: Point = ("msy", 0.0)
LEVELS = {"sb_sb0": "sb0", "sb_sbmsy": "sb_msy"}
"""The ratios of SSB to an equilibrium, and the field of `References` that holds each."""
_LEVEL_OF = LEVELS | {"f_fmsy": "msy_spr"}


class References(Printed):
    """What the ratios of a projection are taken against. Each part may be `by_member`.

    Get them from an assessment with `risk.references`, or for any stock with `References.of`. Each projection then
    recomputes SB0 and SB_MSY for its own stock and rule. An `sb0` or `sb_msy` passed to this constructor is constant.

    Args:
        sb0: Unfished SSB, for `sb_sb0`.
        sb_msy: SSB at MSY, for `sb_sbmsy`.
        curve: The stock-recruit curve that defines MSY, for `f_fmsy`.
        unfished: The stock that there would be without fishing, for `sb_sbf0`.
        groups: For each measure `"catch: <name>"`, its fleets and its first and last age. A fleet needs no entry.
        pooling: For a stock in regions whose MSY is that of the regions pooled.
        biology: For a stock whose biology changes, whose expected biology is behind the ratios: `"each"` year's own,
            that of one year, or with `None` the stock's own arrays, before any change.
    """

    sb0: ByYear | None
    sb_msy: ByYear | None
    curve: Curve | None
    unfished: Unfished | None
    groups: tuple[tuple[str, Group], ...] = eqx.field(static=True)
    pooling: Pooling | None
    biology: Biology = eqx.field(static=True)
    derived: tuple[str, ...] = eqx.field(static=True)
    """Which of `sb0` and `sb_msy` were worked out from the `curve`, and so follow the projection."""
    rescale_to: Scalar | None
    """The recruits at which those are worked out, if not the curve's own."""
    msy_spr: ByYear | None
    """The SPR at MSY, for a rule whose F at age is not simply F times a pattern."""

    def __init__(
        self,
        *,
        sb0: Numbers | None = None,
        sb_msy: Numbers | None = None,
        curve: Curve | None = None,
        unfished: Unfished | None = None,
        groups: Mapping[str, Group] | None = None,
        pooling: Pooling | None = None,
        biology: Biology = "each",
    ) -> None:
        if isinstance(biology, str) and biology != "each":
            raise InputError(f'expected a year or "each", got {biology!r:.60}', field="biology")
        self.biology = biology if biology in (None, "each") else whole("biology", biology)
        self.sb0 = None if sb0 is None else parameter("sb0", sb0)
        self.sb_msy = None if sb_msy is None else parameter("sb_msy", sb_msy)
        self.curve = None if curve is None else reference.as_curve(curve)
        self.unfished, self.pooling = unfished, pooling
        self.groups = tuple(
            (name, (None if fleets is None else as_names("fleets", fleets), None if ages is None else (*ages,)))
            for name, (fleets, ages) in (groups or {}).items()
        )
        self.derived, self.rescale_to, self.msy_spr = (), None, None

    def _as_arguments(self) -> dict[str, Any]:
        arguments = {name: getattr(self, name) for name in ("sb0", "sb_msy", "curve", "unfished", "pooling", "biology")}
        return arguments | {"groups": dict(self.groups) or None}

    @staticmethod
    def of(
        stock: Stock | Ensemble,
        recruits: reference.Recruits,
        measures: Collection[str] = (*RATIOS,),
        *,
        rescale_to: Numbers | None = None,
        fixed_fleets: Sequence[str] = (),
        biology: Biology = "each",
        **given: Any,
    ) -> "References":
        """The references of a stock, which are differentiable in the stock.

        Args:
            recruits: A stock-recruit curve, or constant recruits, whose MSY is at F_max.
            measures: The ratios that are wanted. Default: all. It is an error if one needs an MSY and there is none.
            rescale_to: Put SB0 and SB_MSY at these mean recruits, in place of the curve's own.
            fixed_fleets: Find MSY with these fleets at their F = 1, in place of each projection's own fishing.
            biology: As for `References`.
            **given: Parts to take as they are. Without `unfished`, SB_F=0 starts from the unfished equilibrium.
        """
        unsolved = References.unsolved(stock, recruits, measures, rescale_to=rescale_to, biology=biology, **given)
        turns = turning_years(structure(stock))
        rule = FixedF(fixed_fleets) if fixed_fleets else Chain()
        solved = unsolved.solved_for(stock, rule, range(turns[0], turns[-1] + 1), measures)
        return solved if fixed_fleets else with_fields(solved, derived=unsolved.derived)

    @staticmethod
    def unsolved(
        stock: Stock | Ensemble,
        recruits: reference.Recruits,
        measures: Collection[str],
        *,
        rescale_to: Numbers | None = None,
        **given: Any,
    ) -> "References":
        """Build references like `of`, without solving SB0 and SB_MSY. Each projection computes them."""
        measures = ratios_behind(measures)
        parts: dict[str, Any] = {"curve": recruits} if measures & _LEVEL_OF.keys() else {}
        if "sb_sbf0" in measures and "unfished" not in given:
            parts["unfished"] = Unfished.at_equilibrium(stock, recruits)
        is_needed = {"sb0": "sb_sb0" in measures, "sb_msy": bool(measures & {"sb_sbmsy", "f_fmsy"})}
        derived = [level for level, needed in is_needed.items() if needed and level not in given]
        return References(**parts | given).deriving(derived, rescale_to)

    def deriving(self, levels: Sequence[str], rescale_to: Numbers | None) -> "References":
        """With some of `sb0` and `sb_msy` marked as `derived`."""
        recruits = None if rescale_to is None else parameter("rescale_to", rescale_to)
        return with_fields(self, derived=tuple(levels), rescale_to=recruits)

    def solved_for(
        self,
        stock: Stock | Ensemble,
        rule: Rule,
        years: range,
        measures: Collection[str],
        added: tuple[str, ...] = (),
    ) -> "References":
        """With the levels of one rule, which then stay as they are. It is an error if it has no MSY that is needed."""
        if not (wanted := {*self.derived, *self._stale(structure(stock), rule, measures)}):
            return self
        levels, status = self._levels(stock, rule, years, wanted, added)
        if spreads(rule, structure(stock)):
            has_no_peak = status == Status.AT_UPPER_BOUND
            if not is_traced(status) and has_no_peak.any():
                year = self.turns(structure(stock), rule, years)[np.nonzero(has_no_peak)[-1].min()]
                warn(f"the yield of the fishing from {year} has no peak, so its MSY is taken at the highest F searched")
            status = status * ~has_no_peak
        levels = reference.require(levels, status.max(axis=-1), "MSY", reference.why_missing("msy"))
        levels = {name: ByMember(to_jax(x)) if status.ndim > 1 else to_jax(x) for name, x in levels.items()}
        return with_fields(self, derived=(), **levels)

    def following(
        self, stock: Stock, rule: Rule, years: range, measures: Collection[str]
    ) -> tuple["References", Int[Array, ""] | None]:
        """One member's references for a projection, and the status of any search for MSY that they took."""
        if not (stale := self._stale(stock, rule, measures)):
            return self, None
        levels, status = self._levels(stock, rule, years, stale)
        # A yield curve with no peak has its highest yield at the end of the search, as for F/F_MSY.
        failed = jnp.any((status == Status.NOT_CONVERGED) | (status == Status.AT_LOWER_BOUND))
        return with_fields(self, **levels), failed * Status.NOT_CONVERGED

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

    def needed_for(self, name: str) -> Any:
        """The part that a ratio needs, which must be there."""
        parts = {"sb_sb0": self.sb0, "sb_sbmsy": self.sb_msy, "sb_sbf0": self.unfished, "f_fmsy": self.curve}
        if (part := parts[min(ratios_behind([name]))]) is None:
            how = "risk.references(assessment) or risk.References.of(stock, curve)"
            raise InputError(f"{name} has nothing to be taken against; give {how}", field="references")
        return part

    def catch(self, name: str, outcome: Outcome) -> Scalar:
        """A measure of catch."""
        stock, part = outcome.stock, name.removeprefix(CATCH_OF)
        groups: dict[str, Group] = {fleet: ((fleet,), None) for fleet in stock.fleets} | dict(self.groups)
        if part in groups:
            return outcome.catch_of(groups[part][0], ages=groups[part][1])
        if part not in (areas := stock.areas or stock.groups):
            raise InputError(unknown("fleet or catch group", part, [*groups, *dict.fromkeys(areas)]))
        return dot(stock.area_mask(part), outcome.catch_by_group)

    def _stale(self, stock: Stock, rule: Rule, measures: Collection[str]) -> set[str]:
        """The levels behind some `measures` that a projection has to work out for itself."""
        needed, stale = {_LEVEL_OF[name] for name in measures if name in _LEVEL_OF}, set(self.derived)
        if "msy_spr" in needed and self.msy_spr is None and not is_proportional(rule, stock):
            self.needed_for("f_fmsy")
            stale.add("msy_spr")
        return stale & needed

    def _levels(
        self, stock: Stock | Ensemble, rule: Rule, years: range, names: set[str], added: tuple[str, ...] = ()
    ) -> tuple[dict[str, Any], Any]:
        """Some levels by year, and the status of MSY at each turn. Both follow any axis of members."""
        turns = self.turns(structure(stock), rule, years)
        fishing = self.fishing(stock, rule, turns, added)
        curve: Any = self.curve
        recruits = curve if self.rescale_to is None else reference.as_curve(self.rescale_to)
        levels = {}
        if "sb0" in names or self.rescale_to is not None:
            levels["sb0"] = on_host(_unfished_ssb(fishing, recruits))
        if names == {"sb0"}:
            status = np.zeros(levels["sb0"].shape, np.int8)
        else:
            msy = _msy(fishing, curve)
            levels |= {"sb_msy": msy.ssb if self.rescale_to is None else msy.spr * levels["sb0"], "msy_spr": msy.spr}
            status = msy.status
        period = np.array([bisect.bisect_right(turns, year) - 1 for year in years]) if len(turns) > 1 else 0
        return {name: values[..., period] for name, values in levels.items() if name in names}, status


def check_references(references: object) -> References:
    if not isinstance(references, References | None):
        raise InputError(f"expected a risk.References, got {brief(references)}", field="references")
    return References() if references is None else references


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
        fishing = {"selectivity": shaped.selectivity, "fleet_share": shaped.fleet_share}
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
