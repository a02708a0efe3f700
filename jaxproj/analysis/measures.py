"""Measures: the named yearly numbers of a replicate, and the references that its ratios need."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj.analysis import reference
from jaxproj.analysis.condensing import can_shorten, one_season
from jaxproj.analysis.pooling import Pooling
from jaxproj.analysis.unfished import WINDOW_YEARS, Unfished
from jaxproj.errors import InputError, unknown
from jaxproj.model.biology.yearly import expected, in_year, turning_years, unchanging
from jaxproj.model.harvest.rule import Rule, State
from jaxproj.model.loop import Replicate, Saver, Series
from jaxproj.model.measure_names import (
    CATCH_OF,
    KEPT,
    NEED_BIOLOGY,
    RATIOS,
    TOTALS,
    UNFISHED,
    WINDOWED,
    is_f_ratio,
    needs_unfished,
    ratios_behind,
    split_area,
    spr_target,
)
from jaxproj.model.members import ByMember, Ensemble, like, map_members, plain, structure
from jaxproj.model.outcome import Outcome
from jaxproj.model.parameters import parameter
from jaxproj.model.per_recruit import per_recruit, spawning_potential_ratio
from jaxproj.model.plan import Plan
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock, as_names
from jaxproj.numerics.arrays import AnyArray, Numbers, Scalar, divide, dot, with_fields
from jaxproj.numerics.arrays import whole as whole_number
from jaxproj.numerics.printing import Printed, brief
from jaxproj.numerics.roots import Root, Status, graver

Group = tuple[Iterable[str] | None, tuple[int, int] | None]
"""Some fleets, and a first and a last age. `None` stands for all."""
Biology = int | Literal["each"] | None
"""Whose biology a reference point uses: a year's, each year's own, or the stock's own arrays."""


class References(Printed):
    """What the ratios of a projection are taken against. Each part may be `by_member`.

    Get them from an assessment with `risk.references`, or for any stock with `References.of`.

    Args:
        sb0: Unfished SSB, for `sb_sb0`.
        sb_msy: SSB at MSY, for `sb_sbmsy`.
        curve: The stock-recruit curve that defines F_MSY, for `f_fmsy`.
        unfished: The stock that there would be without fishing, for `sb_sbf0`.
        groups: For each measure `"catch: <name>"`, its fleets and its first and last age. A fleet needs no entry.
        pooling: For a stock in regions whose MSY is that of the regions pooled.
        biology: For a stock whose biology changes: the year whose expected biology is behind the ratios of F, or
            `"each"` for each year's own. Default: the stock's own arrays, before any change.
    """

    sb0: Scalar | None
    sb_msy: Scalar | None
    curve: Curve | None
    unfished: Unfished | None
    groups: tuple[tuple[str, Group], ...] = eqx.field(static=True)
    pooling: Pooling | None
    biology: Biology = eqx.field(static=True)

    def __init__(
        self,
        *,
        sb0: Numbers | None = None,
        sb_msy: Numbers | None = None,
        curve: Curve | None = None,
        unfished: Unfished | None = None,
        groups: Mapping[str, Group] | None = None,
        pooling: Pooling | None = None,
        biology: Biology = None,
    ) -> None:
        self.pooling, self.biology = pooling, _checked_biology(biology, pooling)
        self.sb0 = None if sb0 is None else parameter("sb0", sb0)
        self.sb_msy = None if sb_msy is None else parameter("sb_msy", sb_msy)
        self.curve, self.unfished = None if curve is None else reference.as_curve(curve), unfished
        self.groups = tuple(
            (name, (None if fleets is None else as_names("fleets", fleets), None if ages is None else (*ages,)))
            for name, (fleets, ages) in (groups or {}).items()
        )

    def _as_arguments(self) -> dict[str, Any]:
        return super()._as_arguments() | {"groups": dict(self.groups) or None}

    @staticmethod
    def of(
        stock: Stock | Ensemble,
        recruits: reference.Recruits,
        measures: Collection[str] = (*RATIOS,),
        *,
        rescale_to: Numbers | None = None,
        fixed_fleets: Sequence[str] = (),
        biology: Biology = None,
        **given: Any,
    ) -> "References":
        """The references of a stock at its own selectivity, which are differentiable in the stock.

        Args:
            recruits: A stock-recruit curve, or constant recruits, whose MSY is at F_max.
            measures: The ratios that are wanted. Default: all. It is an error if one needs an MSY and there is none.
            rescale_to: Put SB0 and SB_MSY at these mean recruits, in place of the curve's own.
            fixed_fleets: Fleets that stay at their F = 1 in the search for SB_MSY.
            biology: As for `References`. SB0 and SB_MSY use it too, and with `"each"` they move from year to year.
            **given: Parts to take as they are. Without `unfished`, SB_F=0 starts from the unfished equilibrium.
        """

        def marked(values: Array) -> Any:
            return ByMember(values) if values.ndim else values

        if _checked_biology(biology, given.get("pooling")) is not None:
            options = {"rescale_to": rescale_to, "fixed_fleets": fixed_fleets, **given}
            levels = [name for name in measures if name in NEED_BIOLOGY]
            others = [name for name in measures if name not in NEED_BIOLOGY]
            turns = turning_years(structure(stock))
            return in_biology(
                References.of(stock, recruits, others, **options),
                biology,
                lambda year: References.of(in_year(stock, year), recruits, levels, **options),
                range(turns[0], turns[-1] + 1),
            )
        measures, whole = ratios_behind(measures), stock
        if (pooling := given.get("pooling")) is not None:
            whole = like(stock, map_members(Pooling.pooled, pooling, stock))
        found: dict[str, Any] = {"curve": recruits} if "f_fmsy" in measures else {}
        if rescale_to is not None or ("sb_sb0" in measures and "sb0" not in given):
            found["sb0"] = marked(reference.equilibrium(whole, 0.0, recruits if rescale_to is None else rescale_to).ssb)
        if "f_fmsy" in measures or ("sb_sbmsy" in measures and "sb_msy" not in given):
            msy = reference.msy(whole, recruits, fixed_fleets=fixed_fleets)
            ssb = msy.ssb if rescale_to is None else msy.spr * plain(found["sb0"])
            found["sb_msy"] = marked(reference.require(ssb, msy.status, "MSY", reference.why_missing("msy")))
        if "sb_sbf0" in measures and "unfished" not in given:
            found["unfished"] = Unfished.at_equilibrium(stock, recruits)
        return References(**found | given)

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


def in_biology(
    references: References, biology: Biology, of_year: Callable[[int], References], years: range
) -> References:
    """With the SB0 and MSY that `of_year` gives. For `"each"`, the last of the `years` holds from then on."""
    biology = _checked_biology(biology, references.pooling)
    found = [of_year(year) for year in ([biology] if isinstance(biology, int) else years)]

    def by_year(*levels: Array) -> Array:
        return jnp.stack(levels, axis=-1) if biology == "each" else levels[0]

    sb0, sb_msy = jax.tree.map(by_year, *((own.sb0, own.sb_msy) for own in found))
    return with_fields(references, sb0=sb0, sb_msy=sb_msy, curve=found[0].curve, biology=biology)


def _checked_biology(biology: Biology, pooling: Pooling | None) -> Biology:
    if isinstance(biology, str) and biology != "each":
        raise InputError(f'expected a year or "each", got {biology!r:.60}', field="biology")
    if biology is not None and pooling is not None:
        raise InputError("cannot be chosen for an MSY of pooled regions, which have their own", field="biology")
    return biology if biology in (None, "each") else whole_number("biology", biology)


def check_references(references: object) -> References:
    if not isinstance(references, References | None):
        raise InputError(f"expected a risk.References, got {brief(references)}", field="references")
    return References() if references is None else references


def measure(
    replicate: Replicate,
    rule: Rule,
    references: References,
    names: Iterable[str],
    savers: Mapping[str, Saver] | None = None,
    *,
    passing: Mapping[str, tuple[str, Scalar]] | None = None,
) -> Series:
    """Project one replicate, with the measures of these `names` beside the usual series.

    Args:
        passing: Series to add, each saying whether a ratio of F is above a level. That costs less than the ratio.
    """
    names, shorten = [name for name in dict.fromkeys(names) if name not in TOTALS], can_shorten(replicate, rule)

    depletions = list(filter(needs_unfished, names))

    def fishing(name: str, outcome: Outcome) -> tuple[Stock, Plan, Curve | None]:
        """What a ratio of F is solved on."""
        curve = references.needed_for(name) if name == "f_fmsy" else None
        if curve is not None and references.pooling is not None:
            return *references.pooling.fishing(outcome.plan), curve
        stock = outcome.stock if name == "spr" else _behind_points(replicate.stock, references.biology, outcome)
        stock, plan = one_season(stock, outcome.plan) if shorten(outcome.plan) else (stock, outcome.plan)
        return stock, plan, curve

    def of_year(outcome: Outcome, _: State) -> Series:
        series: Series = {}
        if depletions:
            series |= {"ssb_by_season": outcome.ssb_by_season, "ssb_by_group": outcome.ssb_by_group}
        for name in names:
            kind, area = split_area(name)
            if name == "spr":
                series[name] = spawning_potential_ratio(*fishing(name, outcome)[:2])
            elif name in KEPT:
                series[name] = getattr(outcome, name)
            elif name.startswith(CATCH_OF):
                series[name] = references.catch(name, outcome)
            elif kind in ("ssb", "biomass"):
                series[name] = dot(outcome.stock.area_mask(area), getattr(outcome, f"{kind}_by_group"))
            elif is_f_ratio(name):
                series[name], failed = _f_ratio(name, *fishing(name, outcome))
                series["status"] = graver(series.get("status", outcome.status), failed * Status.NOT_CONVERGED)
        for key, (name, level) in (passing or {}).items():
            series[key] = passes(name, level, *fishing(name, outcome))
        return series

    series = replicate.run(rule, {**(savers or {}), "": of_year})
    series |= series.pop("")
    for name in (name for name in names if name in ("sb_sb0", "sb_sbmsy")):
        level, years = references.needed_for(name), np.arange(replicate.years)
        series[name] = divide(series["ssb"], level[np.minimum(years, len(level) - 1)] if level.ndim else level)
    if depletions:
        unfished: Unfished = references.needed_for(depletions[0])
        twin = unfished.beside(series, replicate.future)
        series |= {name: _depletion(name, replicate.stock, series, twin, unfished) for name in depletions}
    return series


def _behind_points(stock: Stock, biology: Biology, outcome: Outcome) -> Stock:
    """The stock on which a year's reference points are solved."""
    if not stock.changes:
        return outcome.stock
    if biology is None:
        return unchanging(stock)
    if biology == "each":
        return expected(stock, stock.first_year + jnp.asarray(outcome.elapsed))
    if biology < stock.first_year:
        raise InputError(f"{biology} is before the stock's first year, {stock.first_year}", field="biology")
    return expected(stock, biology)


def _depletion(name: str, stock: Stock, fished: Series, twin: Series, unfished: Unfished) -> Float[Array, " year"]:
    kind, area = split_area(name)
    ssb, base = (
        jnp.matmul(series["ssb_by_group"], stock.area_mask(area), precision="highest") if area else series["ssb"]
        for series in (fished, twin)
    )
    if kind not in WINDOWED:
        return base if kind == UNFISHED else divide(ssb, base)
    if unfished.history is None or area not in unfished.history.fished:
        raise InputError(
            f"{name} needs SSB and SB_F=0 in the {WINDOW_YEARS} years before the first", field="references"
        )
    pasts = unfished.history.fished[area], unfished.history.unfished[area]
    return windowed(kind, *(jnp.append(past, future) for past, future in zip(pasts, (ssb, base), strict=True)))


def windowed(kind: str, ssb: Float[AnyArray, " year"], unfished: Float[AnyArray, " year"]) -> Any:
    """One of the `WINDOWED` depletions, in every year but the first `WINDOW_YEARS`."""
    years = np.arange(WINDOW_YEARS, len(ssb))[:, None]
    base = unfished[years - 1 - np.arange(WINDOW_YEARS)].mean(axis=1)
    return ssb[years - np.arange(WINDOWED[kind][1])].mean(axis=1) / (base + (base == 0))


def _f_ratio(name: str, stock: Stock, plan: Plan, curve: Curve | None) -> tuple[Scalar, Bool[Array, ""]]:
    """F over the F that meets a reference point with the same spread of fishing, and whether that solve failed.

    The solve does not see `plan.f`, so years and replicates that differ only in the level of fishing share one.
    """
    shape = plan.with_f(1.0)
    point: Root = reference.level_for(stock, shape, *(("msy", 0.0) if curve else ("spr", spr_target(name))), curve)
    ratio, status = over_point(plan, point.value, point.status)
    return ratio, (status == Status.NOT_CONVERGED) | (status == Status.AT_LOWER_BOUND)


def over_point(plan: Plan, point: Scalar, status: Int[Array, ""]) -> tuple[Scalar, Int[Array, ""]]:
    """A plan's F over that of a reference point, with the status of its solve. No fishing gives 0, and no failure."""
    can_fish = plan.with_f(1.0).f_at_age.any()
    return jnp.where(can_fish, divide(plan.f, point), 0.0), status * (can_fish & (plan.f > 0))


def passes(name: str, level: Numbers, stock: Stock, plan: Plan, curve: Curve | None) -> Bool[Array, ""]:
    """Whether a ratio of F is above a level.

    This needs no solve: F passes t F_SPRx% just where F / t leaves an SPR under x, and it passes
    t F_MSY just where F / t is beyond the peak of the yield curve.
    """
    plan = plan.with_f(plan.f / level)
    if (target := spr_target(name)) is not None:
        return spawning_potential_ratio(stock, plan) < target
    if curve is None:
        raise InputError("a limit on F/F_MSY needs a stock-recruit curve")

    def sustained(f: Scalar) -> tuple[Scalar, Scalar]:
        year = per_recruit(stock, plan.with_f(f))
        return curve.replacement(year.ssb) * year.catch, curve.equilibrium(year.ssb)

    _, slope, recruits = jax.jvp(sustained, (plan.f,), (plan.f,), has_aux=True)
    return (slope < 0) | (recruits == 0)
