"""A scenario's reference points: the curve and biology behind its named Fs, its table of points and its ratios."""

from collections.abc import Collection
from typing import Any, NamedTuple

import jax

from jaxproj.analysis.reference import Recruits
from jaxproj.analysis.references import MSY, References
from jaxproj.analysis.unfished import Unfished, twin_of
from jaxproj.assessment.grid import Grid
from jaxproj.assessment.named_points import parse_point
from jaxproj.assessment.quantities import Quantity
from jaxproj.errors import warn
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.measure_names import NEED_BIOLOGY, ratios_behind
from jaxproj.model.members import ByMember, Ensemble, by_member, like, map_members, plain
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import on_host, to_jax
from jaxproj.study import schema
from jaxproj.study.biology import choice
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


def references(study: Study, recruitment: str | None, measures: Collection[str]) -> References:
    """Those of a scenario's ratios, not yet solved on its fishing. They move with a traced study."""
    measures = ratios_behind(measures)
    parts: dict[str, Any] = {
        "groups": {name: (group.fleets or None, group.ages) for name, group in study.keys.catch_groups.items()},
        "biology": choice(study),
    }
    if not (needed := measures & {*NEED_BIOLOGY, "sb_sbf0"}):
        return References(**parts)
    recruitment = study.entry("recruitment", recruitment)[0]
    if not _states_curve(study, recruitment):
        study.source.check_curve(min(needed), "give the scenario a curve of its own")
    grid, long_run = _grid(study, recruitment), study.recruitment(recruitment).equilibrium
    follows_scenario = _msy_follows_scenario(study, recruitment)
    recruits = long_run if follows_scenario else study.following(study.of_grid(grid.msy_curve))
    if not follows_scenario and grid.pooling is not None and needed & set(NEED_BIOLOGY):
        parts["pooling"] = study.of_grid(grid.pooling)
    if _keys(study).rescale:
        parts["rescale_to"] = study.of_grid(by_member([member.recent_recruits.mean() for member in grid.members]))
    if "sb_sbf0" in needed and all(member.unfished for member in grid.members):
        twin: Unfished = study.of_grid(grid.unfished)
        start = map_members(twin_of, study.stock, twin.stock)
        curve: Any = twin.curve and (long_run if follows_scenario else study.following(twin.curve))
        parts["unfished"] = Unfished(study.marked(start), curve, twin.past_ssb, twin.history)
    elif "sb_sbf0" in needed:
        warn("SB_F=0 starts from the unfished equilibrium, for lack of a dated history of recruits up to the last year")
    return References.unsolved(study.stock, recruits, measures, **parts)


def behind_point(study: Study, recruitment: str | None, kind: str) -> References:
    """What a kind of point rests on. MSY is that of the ratios; the other points follow the scenario's recruits."""
    if kind == "msy":
        return references(study, recruitment, ["f_fmsy"])
    return References(curve=study.recruitment(recruitment).equilibrium, biology=choice(study))


def point_basis(study: Study, recruitment: str | None, kind: str, rule: Rule, added: tuple[str, ...]) -> PointBasis:
    """That of a kind of point in the last year of a scenario, whose rule this is."""
    behind = behind_point(study, recruitment, kind)
    by_year = behind.fishing(study.stock, rule, study.calendar[-1:], added)
    is_by_member = isinstance(by_year, ByMember)
    stock, spread = jax.tree.map(lambda x: to_jax(x[:, 0] if is_by_member else x[0]), on_host(plain(by_year)))
    options = {} if spread is None else {"spread": study.marked(spread)}
    return PointBasis(like(study.stock, stock), behind.curve, options, behind.rescale_to)  # pyright: ignore[reportArgumentType]


def msy_stands_apart(study: Study, recruitment: str | None) -> bool:
    """Whether a scenario's MSY rests on other recruits than its other points do."""
    return _keys(study).rescale or not _msy_follows_scenario(study, recruitment)


def uses_msy_point(study: Study) -> bool:
    """Whether a step, the table of points or the sensitivity names MSY."""
    keys = study.keys
    names = [name for scenario in keys.scenarios for name in named_fs(study.document.steps(scenario)).values()]
    if keys.reference_points:
        has_curve = any(isinstance(given, schema.CurveRecruits) for given in keys.recruitment.values())
        names += keys.reference_points.points or (["Fmsy"] if has_curve else [])
    point = keys.sensitivity and Quantity.named(keys.sensitivity.of).point
    return point == MSY or MSY in map(parse_point, names)


def describe_curve(study: Study, scenario: str) -> str:
    """Whose recruits a scenario's SB0 and MSY are taken at."""
    given, recruitment = _keys(study), study.keys.scenarios[scenario].recruitment
    if not is_scenarios_own(study, recruitment):
        whose = "the assessment's curve"
        if _grid(study, recruitment).msy != "fitted" or given.msy == "fitted":
            whose += f" ({given.msy} MSY)"
    elif isinstance(plain(study.recruitment(recruitment).equilibrium), Curve):
        whose = "its own curve"
    else:
        whose = "its constant long-run recruits, which put F_MSY at F_max"
    return f"SB0 and MSY are those of {whose}" + (", rescaled to recent recruits." if given.rescale else ".")


def is_scenarios_own(study: Study, recruitment: str | None) -> bool:
    """Whether the references follow a scenario's recruitment: it states a curve, or the assessment has none."""
    return _states_curve(study, recruitment) or study.source.curve is None


def _msy_follows_scenario(study: Study, recruitment: str | None) -> bool:
    """The same, or else the scenario's long-run recruits are on the very curve of the assessment's MSY."""
    if is_scenarios_own(study, recruitment):
        return True
    return isinstance(plain(study.recruitment(recruitment).equilibrium), Curve) and study.grid(None).msy == "fitted"


def _grid(study: Study, recruitment: str | None) -> Grid:
    has_curve = isinstance(plain(study.recruitment(recruitment).equilibrium), Curve)
    return study.grid(recruitment if has_curve and is_scenarios_own(study, recruitment) else None)


def _keys(study: Study) -> schema.ReferenceKeys:
    return study.keys.references or schema.ReferenceKeys()


def _states_curve(study: Study, recruitment: str | None) -> bool:
    given = study.entry("recruitment", recruitment)[1]
    if isinstance(given, schema.PeriodRecruits):
        return _states_curve(study, given.periods[max(given.periods)])
    if isinstance(given, schema.MixedRecruits):
        return _states_curve(study, likeliest(given))
    return isinstance(given, schema.CurveRecruits) and not given.is_assessments
