"""Measures: the named yearly numbers of a replicate."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxproj.analysis import reference
from jaxproj.analysis.other_rules import OtherRule
from jaxproj.analysis.references import ByYear, References
from jaxproj.analysis.rule_points import MSY, with_biology
from jaxproj.analysis.spread import spread_turns
from jaxproj.analysis.unfished import WINDOW_YEARS, Unfished, ssb_in
from jaxproj.errors import InputError
from jaxproj.model.biology.yearly import turning_years
from jaxproj.model.end import End
from jaxproj.model.harvest.rule import Rule, State
from jaxproj.model.loop import Replicate, Saver, Series
from jaxproj.model.measure_names import (
    AMOUNTS,
    CATCH_AT,
    CATCH_OF,
    TOTALS,
    UNFISHED,
    WINDOWED,
    changed_total,
    fbar_ages,
    is_f_ratio,
    needs_unfished,
    split_area,
    spr_target,
    youngest_age,
)
from jaxproj.model.outcome import Outcome
from jaxproj.model.per_recruit import per_recruit, spawning_potential_ratio
from jaxproj.model.plan import Plan
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import AnyArray, Numbers, Scalar, divide, dot, with_fields
from jaxproj.numerics.roots import Status, graver, has_failed


class Judged(NamedTuple):
    """A year's fishing, and the point that a ratio of F takes it against: an SPR, or else the peak of yield."""

    stock: Stock
    plan: Plan
    spr: ArrayLike | None
    curve: Curve | None


def measure(replicate: Replicate, rule: Rule, references: References, names: Iterable[str], **options: Any) -> Series:
    """The series of `measure_to_end`."""
    return measure_to_end(replicate, rule, references, names, **options)[0]


def measure_to_end(
    replicate: Replicate,
    rule: Rule,
    references: References,
    names: Iterable[str],
    savers: Mapping[str, Saver] | None = None,
    *,
    passing: Mapping[str, tuple[str, Scalar]] | None = None,
) -> tuple[Series, End]:
    """Project one replicate, with the measures of these `names` beside the usual series.

    Args:
        passing: Series to add, each saying whether a ratio of F is above a level. That costs less than the ratio.
    """
    names = [name for name in dict.fromkeys(names) if name not in TOTALS]
    depletions = list(filter(needs_unfished, names))
    first_year = replicate.stock.first_year
    ratios = [*names, *(name for name, _ in (passing or {}).values())]
    last_year, elapsed = first_year + replicate.years - 1, np.arange(replicate.years)
    if replicate.start is not None:  # it may be in any year, so it needs the references of all until they settle
        last_year = max([*turning_years(replicate.stock), *spread_turns(rule, replicate.stock)])
        elapsed = replicate.elapsed + elapsed
    references, msy_status = references.following(replicate.stock, rule, range(first_year, last_year + 1), ratios)

    others = {
        name: OtherRule(name.removeprefix(CATCH_AT), references.rules, replicate)
        for name in names
        if name.startswith(CATCH_AT)
    }

    def judged(name: str, outcome: Outcome) -> Judged:
        stock, elapsed = outcome.stock, jnp.asarray(outcome.elapsed)
        if replicate.stock.changes:
            stock = with_biology(replicate.stock, references.biology, first_year + elapsed)
        if name != "f_fmsy":
            return Judged(stock, outcome.plan, spr_target(name), None)
        curve, pooling = references.needed_for(name), references.pooling
        spr = None if references.msy_spr is None else _in_years(references.msy_spr, elapsed)
        if pooling is None:
            return Judged(stock, outcome.plan, spr, curve)
        return Judged(*pooling.fishing(pooling.pooled(stock), outcome.plan), spr, curve)

    def of_year(outcome: Outcome, _: State) -> Series:
        series: Series = {}
        if depletions:
            series |= {"ssb_by_season": outcome.ssb_by_season, "ssb_by_group": outcome.ssb_by_group}
        for name in names:
            kind, area = split_area(name)
            if name == "spr":
                series[name] = spawning_potential_ratio(outcome.stock, outcome.plan)
            elif name in AMOUNTS:
                series[name] = getattr(outcome, name)
            elif ages := fbar_ages(name):
                series[name] = outcome.fbar_of(ages)
            elif (age := youngest_age(name)) is not None:
                series[name] = outcome.biomass_from(age)
            elif name in others:
                series[name], status = others[name].catch(outcome)
                status = jnp.where(has_failed(status), status, Status.CONVERGED)
                series["status"] = graver(series.get("status", outcome.status), status)
            elif name.startswith(CATCH_OF):
                series[name] = references.catch(name, outcome)
            elif kind in ("ssb", "biomass"):
                series[name] = dot(outcome.stock.area_mask(area), getattr(outcome, f"{kind}_by_group"))
            elif is_f_ratio(name):
                series[name], failed = _f_ratio(judged(name, outcome))
                status = jnp.where(failed, Status.NOT_CONVERGED, Status.CONVERGED)
                series["status"] = graver(series.get("status", outcome.status), status)
        for key, (name, level) in (passing or {}).items():
            series[key] = passes(level, judged(name, outcome))
        return series

    series, end = replicate.run_to_end(rule, {**(savers or {}), "measures": of_year})
    series |= series.pop("measures")
    if msy_status is not None:
        series["status"] = graver(series["status"], msy_status)
    for name in names:
        if name in ("sb_sb0", "sb_sbmsy"):
            series[name] = divide(series["ssb"], _in_years(references.needed_for(name), elapsed))
        elif total := changed_total(name):
            series[name] = _over_last_year(total, series[total], references, is_resumed=replicate.start is not None)
    if depletions:
        unfished: Unfished = references.needed_for(depletions[0])
        if replicate.start is not None:
            unfished = unfished.resumed(replicate.start.unfished)
        twin, unfished_end = unfished.beside(series, replicate)
        series |= {name: _depletion(name, replicate.stock, series, twin, unfished) for name in depletions}
        end = with_fields(end, unfished=unfished_end)
    return series, end


def _in_years(level: ByYear, elapsed: Int[AnyArray, "*year"]) -> Float[Array, "*year"]:
    return level[jnp.minimum(elapsed, len(level) - 1)] if level.ndim else level


def _over_last_year(
    total: str, values: Float[Array, " year"], references: References, *, is_resumed: bool
) -> Float[Array, " year"]:
    """A total over its value a year before. After a year with none, there is no change to measure, and it is 1."""
    if is_resumed:
        raise InputError(f"a projection that carries on does not know last year's {total}", field="start")
    if total not in (last_year := references.last_year or {}):
        how = f"risk.references(assessment) or risk.References(last_year={{{total!r}: ...}})"
        raise InputError(f"the change in {total} needs its value before the first year; give {how}", field="references")
    return divide(values, jnp.append(last_year[total], values[:-1]), otherwise=1.0)


def _depletion(name: str, stock: Stock, fished: Series, twin: Series, unfished: Unfished) -> Float[Array, " year"]:
    kind, area = split_area(name)
    ssb, base = ssb_in(area, stock, fished), ssb_in(area, stock, twin)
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


def _f_ratio(judged: Judged) -> tuple[Scalar, Bool[Array, ""]]:
    """F over the F that meets a reference point with the same spread of fishing, and whether that solve failed.

    The solve does not see `plan.f`, so years and replicates that differ only in the level of fishing share one.
    """
    stock, plan, spr, curve = judged
    point = reference.level_for(stock, plan.with_f(1.0), *(MSY if spr is None else ("spr", spr)), curve)
    ratio, status = over_point(plan, point.value, point.status)
    return ratio, (status == Status.NOT_CONVERGED) | (status == Status.AT_LOWER_BOUND)


def over_point(plan: Plan, point: Scalar, status: Int[Array, ""]) -> tuple[Scalar, Int[Array, ""]]:
    """A plan's F over that of a reference point, with the status of its solve. No fishing gives 0, and no failure."""
    can_fish = plan.with_f(1.0).f_at_age.any()
    status = jnp.where(can_fish & (plan.f > 0), status, jnp.int8(Status.CONVERGED))
    return jnp.where(can_fish, divide(plan.f, point), 0.0), status


def passes(level: Numbers, judged: Judged) -> Bool[Array, ""]:
    """Whether a ratio of F is above a level.

    This needs no solve: F passes t F_SPRx% just where F / t leaves an SPR under x, and it passes
    t F_MSY just where F / t is beyond the peak of the yield curve.
    """
    stock, plan, spr, curve = judged
    plan = plan.with_f(plan.f / level)
    if spr is not None:
        return spawning_potential_ratio(stock, plan) < spr
    if curve is None:
        raise InputError("a limit on F/F_MSY needs a stock-recruit curve")

    def sustained(f: Scalar) -> tuple[Scalar, Scalar]:
        year = per_recruit(stock, plan.with_f(f))
        return curve.replacement(year.ssb) * year.catch, curve.equilibrium(year.ssb)

    _, slope, recruits = jax.jvp(sustained, (plan.f,), (plan.f,), has_aux=True)
    return (slope < 0) | (recruits == 0)
