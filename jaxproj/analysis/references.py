"""References: what the ratios of a projection are taken against, on its own fishing and biology.

`References.of` marks SB0 and SB_MSY as `derived`. A projection then works those out for its own stock and rule, in
`following`. A scenario does so beforehand, in `solved_for`, so that a missing MSY is an error and not a flag.
Both leave the solving to `rule_points.py`.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxproj.analysis import reference
from jaxproj.analysis.pooling import Pooling
from jaxproj.analysis.rule_points import Biology, PointSolver
from jaxproj.analysis.spread import is_proportional, spreads
from jaxproj.analysis.unfished import Unfished
from jaxproj.errors import InputError, unknown, warn
from jaxproj.model.axes import as_names
from jaxproj.model.biology.yearly import turning_years
from jaxproj.model.harvest.combinations import Chain
from jaxproj.model.harvest.patterns import FixedF
from jaxproj.model.harvest.rule import Rule, check_rule
from jaxproj.model.measure_names import CATCH_OF, RATIOS, TOTALS, ratios_behind
from jaxproj.model.members import ByMember, Ensemble, structure
from jaxproj.model.outcome import Outcome
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, Scalar, dot, is_traced, to_jax, whole, with_fields
from jaxproj.numerics.printing import Printed, brief
from jaxproj.numerics.roots import Status

Group = tuple[Iterable[str] | None, tuple[int, int] | None]
"""Some fleets, and a first and a last age. `None` stands for all."""
ByYear = Float[Array, "*year"]
"""A scalar, or an array indexed by projected year. Years past its end use its last value."""

LEVELS = {"sb_sb0": "sb0", "sb_sbmsy": "sb_msy"}
"""The ratios of SSB to an equilibrium, and the field of `References` that holds each."""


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
        rules: For each measure `"catch at: <name>"`, its rule, such as the F of an overfishing limit.
        last_year: For a measure such as `"change: ssb"`, that total in the year before the first.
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
    rules: dict[str, Rule] | None
    last_year: dict[str, Scalar] | None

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
        rules: Mapping[str, Rule] | None = None,
        last_year: Mapping[str, Numbers] | None = None,
    ) -> None:
        for rule in (rules or {}).values():
            check_rule(rule)
        if others := (last_year or {}).keys() - set(TOTALS):
            raise InputError(unknown("total", min(others), TOTALS), field="last_year")
        self.rules = dict(rules) if rules else None
        self.last_year = {name: parameter(name, value) for name, value in last_year.items()} if last_year else None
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
        names = "sb0", "sb_msy", "curve", "unfished", "pooling", "biology", "rules", "last_year"
        return {name: getattr(self, name) for name in names} | {"groups": dict(self.groups) or None}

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
        parts: dict[str, Any] = {"curve": recruits} if measures & {*LEVELS, "f_fmsy"} else {}
        if "sb_sbf0" in measures and "unfished" not in given:
            parts["unfished"] = Unfished.at_equilibrium(stock, recruits)
        is_needed = {"sb0": "sb_sb0" in measures, "sb_msy": bool(measures & {"sb_sbmsy", "f_fmsy"})}
        derived = [level for level, needed in is_needed.items() if needed and level not in given]
        return References(**parts | given).deriving(derived, rescale_to)

    def deriving(self, levels: Sequence[str], rescale_to: Numbers | None) -> "References":
        """With some of `sb0` and `sb_msy` marked as `derived`."""
        recruits = None if rescale_to is None else parameter("rescale_to", rescale_to)
        return with_fields(self, derived=tuple(levels), rescale_to=recruits)

    @property
    def solver(self) -> PointSolver:
        """What solves reference points on this curve and biology."""
        return PointSolver(self.curve, self.pooling, self.biology)

    def solved_for(
        self,
        stock: Stock | Ensemble,
        rule: Rule,
        years: range,
        measures: Collection[str],
        added: tuple[str, ...] = (),
    ) -> "References":
        """With the levels of one rule, which then stay as they are. It is an error if it has no MSY that is needed."""
        if not (wanted := {*self.derived, *self._to_solve(structure(stock), rule, measures)}):
            return self
        levels, status = self.solver.levels(stock, rule, years, wanted, self.rescale_to, added)
        has_no_peak, is_spread = status == Status.AT_UPPER_BOUND, spreads(rule, structure(stock))
        if is_traced(status):
            status = jnp.where(has_no_peak & (is_spread or status.ndim > 1), Status.CONVERGED, status)
        elif has_no_peak.any() and (is_spread or not has_no_peak.all()):
            year = self.solver.turns(structure(stock), rule, years)[np.nonzero(has_no_peak)[-1].min()]
            whose = f" in {has_no_peak.any(axis=-1).sum()} of {len(status)} members" if status.ndim > 1 else ""
            problem = f"the yield of the fishing from {year} has no peak{whose}"
            warn(f"{problem}, so its MSY is taken at the highest F searched")
            status = np.where(has_no_peak, Status.CONVERGED, status)
        levels = reference.require(levels, status.max(axis=-1), "MSY", reference.why_missing("msy"))
        levels = {name: ByMember(to_jax(x)) if status.ndim > 1 else to_jax(x) for name, x in levels.items()}
        return with_fields(self, derived=(), **levels)

    def following(
        self, stock: Stock, rule: Rule, years: range, measures: Collection[str]
    ) -> tuple["References", Int[Array, ""] | None]:
        """One member's references for a projection, and the status of any search for MSY that they took."""
        if not (unsolved := self._to_solve(stock, rule, measures)):
            return self, None
        levels, status = self.solver.levels(stock, rule, years, unsolved, self.rescale_to)
        # A yield curve with no peak has its highest yield at the end of the search, as for F/F_MSY.
        failed = jnp.any((status == Status.NOT_CONVERGED) | (status == Status.AT_LOWER_BOUND))
        return with_fields(self, **levels), jnp.where(failed, Status.NOT_CONVERGED, Status.CONVERGED)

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

    def _to_solve(self, stock: Stock, rule: Rule, measures: Collection[str]) -> set[str]:
        """The levels behind some `measures` that a projection has to work out for itself."""
        levels = {LEVELS[name] for name in measures if name in LEVELS}.intersection(self.derived)
        if "f_fmsy" in measures and self.msy_spr is None and not is_proportional(rule, stock):
            self.needed_for("f_fmsy")
            levels.add("msy_spr")
        return levels


def check_references(references: object) -> References:
    if not isinstance(references, References | None):
        raise InputError(f"expected a risk.References, got {brief(references)}", field="references")
    return References() if references is None else references
