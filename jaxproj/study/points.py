"""A scenario's reference points: the curve and biology behind its named Fs, its table of points and its ratios."""

from collections.abc import Collection
from typing import Any, NamedTuple

import jax

from jaxproj.analysis.reference import Recruits
from jaxproj.analysis.references import References
from jaxproj.analysis.rule_points import MSY
from jaxproj.analysis.unfished import Unfished, twins_of
from jaxproj.assessment.grid import Grid
from jaxproj.assessment.named_points import parse_point
from jaxproj.assessment.quantities import Quantity
from jaxproj.assessment.references import last_year_totals
from jaxproj.errors import warn
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.measure_names import NEED_BIOLOGY, ratios_behind
from jaxproj.model.members import ByMember, Ensemble, by_member, like, plain
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import on_host, to_jax
from jaxproj.study import schema
from jaxproj.study.biology import reference_biology
from jaxproj.study.recruitment import likeliest
from jaxproj.study.steps import named_fs
from jaxproj.study.study import Study


class PointBasis(NamedTuple):
    """What `reference.solve_points` needs to give one of a scenario's points."""

    stock: Stock | Ensemble
    recruits: Recruits
    options: dict[str, Any]
    rescale_to: Any
    """The recruits at which the point's biomass and catch are given, if not the curve's own."""


def unsolved_references(study: Study, recruitment: str | None, measures: Collection[str]) -> References:
    """The references of a scenario's ratios, not yet solved on its fishing. They are traced if the stock is."""
    measures = ratios_behind(measures)
    parts: dict[str, Any] = {
        "groups": {name: (group.fleets or None, group.ages) for name, group in study.keys.catch_groups.items()},
        "biology": reference_biology(study),
    }
    parts["last_year"] = last_year_totals(study.source, measures)
    if (kind := study.reference_keys.sb0) and "sb_sb0" in measures:
        parts["sb0"] = study.per_member(study.printed_ssb(kind))
    needed = measures & {*NEED_BIOLOGY, "sb_sbf0"}
    if not needed:
        return References(**parts)
    recruitment = study.entry("recruitment", recruitment)[0]
    if not _states_curve(study, recruitment):
        study.source.check_curve(min(needed), "give the scenario a curve of its own")
    grid, long_run = _grid(study, recruitment), study.recruitment(recruitment).equilibrium
    follows_scenario = _msy_follows_scenario(study, recruitment)
    recruits = long_run if follows_scenario else study.curve_on_stock(study.from_grid(grid.msy_curve))
    if not follows_scenario and grid.pooling is not None and needed & set(NEED_BIOLOGY):
        parts["pooling"] = study.from_grid(grid.pooling)
    if study.reference_keys.rescale:
        parts["rescale_to"] = study.from_grid(by_member([member.recent_recruits.mean() for member in grid.members]))
    if "sb_sbf0" in needed and all(member.unfished for member in grid.members):
        twin: Unfished = study.from_grid(grid.unfished)
        start = twins_of(study.stock, twin.stock)
        curve: Any = None
        if twin.curve is not None:
            curve = long_run if follows_scenario else study.curve_on_stock(twin.curve)
        parts["unfished"] = Unfished(study.per_member(start), curve, twin.past_ssb, twin.history)
    elif "sb_sbf0" in needed:
        warn("SB_F=0 starts from the unfished equilibrium, for lack of a dated history of recruits up to the last year")
    return References.unsolved(study.stock, recruits, measures, **parts)


def point_references(study: Study, recruitment: str | None, kind: str) -> References:
    """The curve and biology behind a kind of point. MSY shares the ratios'; others use the scenario's recruits."""
    if kind == "msy":
        return unsolved_references(study, recruitment, ["f_fmsy"])
    return References(curve=study.recruitment(recruitment).equilibrium, biology=reference_biology(study))


def point_basis(study: Study, recruitment: str | None, kind: str, rule: Rule, added: tuple[str, ...]) -> PointBasis:
    """The basis of a kind of point in the last year of a scenario that has this `rule`."""
    references = point_references(study, recruitment, kind)
    by_year = references.solver.fishing(study.stock, rule, study.calendar[-1:], added)
    is_by_member = isinstance(by_year, ByMember)

    def without_year_axis(leaf: Any) -> Any:
        return to_jax(leaf[:, 0] if is_by_member else leaf[0])

    stock, spread = jax.tree.map(without_year_axis, on_host(plain(by_year)))
    options = {} if spread is None else {"spread": study.per_member(spread)}
    return PointBasis(like(study.stock, stock), references.curve, options, references.rescale_to)  # pyright: ignore[reportArgumentType]


def msy_has_other_recruits(study: Study, recruitment: str | None) -> bool:
    """Whether a scenario's MSY rests on other recruits than its other points do."""
    return study.reference_keys.rescale or not _msy_follows_scenario(study, recruitment)


def uses_msy_point(study: Study) -> bool:
    """Whether a step, the table of points or the sensitivity names MSY."""
    keys = study.keys
    names = list(named_fs(study.all_steps).values())
    if keys.reference_points:
        has_curve = any(isinstance(entry, schema.CurveRecruits) for entry in keys.recruitment.values())
        names += keys.reference_points.points or (["Fmsy"] if has_curve else [])
    point = keys.sensitivity and Quantity.named(keys.sensitivity.of).point
    return point == MSY or MSY in map(parse_point, names)


def describe_curve(study: Study, scenario: str) -> str:
    """Whose recruits a scenario's SB0 and MSY are taken at."""
    keys, recruitment = study.reference_keys, study.keys.scenarios[scenario].recruitment
    if not follows_scenario_recruits(study, recruitment):
        whose = "the assessment's curve"
        if _grid(study, recruitment).msy != "fitted" or keys.msy == "fitted":
            whose += f" ({keys.msy} MSY)"
    elif isinstance(plain(study.recruitment(recruitment).equilibrium), Curve):
        whose = "its own curve"
    else:
        whose = "its constant long-run recruits, which put F_MSY at F_max"
    whose += ", rescaled to recent recruits." if keys.rescale else "."
    return (
        f"SB0 is the source's {keys.sb0} SSB, and MSY is that of {whose}"
        if keys.sb0
        else f"SB0 and MSY are those of {whose}"
    )


def follows_scenario_recruits(study: Study, recruitment: str | None) -> bool:
    """Whether the references follow a scenario's recruitment: it states a curve, or the assessment has none."""
    return _states_curve(study, recruitment) or study.source.curve is None


def _msy_follows_scenario(study: Study, recruitment: str | None) -> bool:
    """Whether MSY is at the scenario's long-run recruits, as it also is if they are on the curve of a fitted MSY."""
    if follows_scenario_recruits(study, recruitment):
        return True
    return isinstance(plain(study.recruitment(recruitment).equilibrium), Curve) and study.grid(None).msy == "fitted"


def _grid(study: Study, recruitment: str | None) -> Grid:
    """The members, on the scenario's curve if the references follow that."""
    has_curve = isinstance(plain(study.recruitment(recruitment).equilibrium), Curve)
    return study.grid(recruitment if has_curve and follows_scenario_recruits(study, recruitment) else None)


def _states_curve(study: Study, recruitment: str | None) -> bool:
    """Whether an entry's long run is on a curve that the file states or fits, and not on the assessment's."""
    keys = study.entry("recruitment", recruitment)[1]
    if isinstance(keys, schema.PeriodRecruits):
        return _states_curve(study, keys.periods[max(keys.periods)])
    if isinstance(keys, schema.MixedRecruits):
        return _states_curve(study, likeliest(keys))
    return isinstance(keys, schema.CurveRecruits) and not keys.is_assessment_curve
