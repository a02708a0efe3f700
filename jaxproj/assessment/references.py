"""The references of an assessment's ratios."""

import functools
from collections.abc import Collection, Mapping
from typing import Any, Literal

from jaxproj.analysis.pooling import Pooling
from jaxproj.analysis.references import Group, References
from jaxproj.assessment.assessments import Assessments, members_of
from jaxproj.assessment.base import Assessment, RegionChoice, Years
from jaxproj.assessment.grid import Grid, needing_curve
from jaxproj.assessment.member import Member
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.measure_names import NEED_BIOLOGY, RATIOS, changed_total, check_measure, ratio_label, ratios_behind
from jaxproj.model.members import by_member, select_member
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock
from jaxproj.runtime.programs import compiled_lightly
from jaxproj.runtime.progress import as_job


@as_job("references")
def references(
    source: Assessment | Assessments,
    measures: Collection[str] = (*RATIOS,),
    *,
    msy: Literal["reported", "fitted"] = "reported",
    rescale: bool = False,
    f_years: Years | None = None,
    recruit_years: Years | None = None,
    groups: Mapping[str, Group] | None = None,
    rules: Mapping[str, Rule] | None = None,
    regions: RegionChoice | None = None,
) -> References:
    """What an assessment's ratios are taken against, as `grid.status` takes them. Its options are the same.

    For a source with no stock-recruit curve, use `References.of`.

    Args:
        measures: The ratios that are wanted, which every member must be able to give. Default: all.
        groups: As for `References`.
        rules: As for `References`.
        regions: As for the `Assessment.stock` that they are to go with.
    """
    wanted = [check_measure(name) for name in ([measures] if isinstance(measures, str) else measures)]
    members = members_of(source).with_regions(regions)
    grid = Grid(members, msy=msy, f_years=f_years, recruit_years=recruit_years)
    for ratio in needing_curve(wanted, rescale=rescale):
        grid.check_curves(ratio_label(ratio))
    recent = by_member([member.recent_recruits.mean() for member in grid.members]) if rescale else None
    parts: dict[str, Any] = {"groups": groups, "rules": rules, "last_year": last_year_totals(members, wanted)}
    if "sb_sbf0" in ratios_behind(wanted):
        parts["unfished"] = grid.unfished
    recruits: Any = recent
    if set(wanted) & set(NEED_BIOLOGY) and all(member.curve is not None for member in grid.members):
        recruits, parts["pooling"] = grid.msy_curve, grid.pooling
    solved = References.of(grid.ensemble, recruits, wanted, rescale_to=recent, **parts)
    return solved if isinstance(source, Assessments) else select_member(solved, 0)


def last_year_totals(source: Assessment | Assessments, measures: Collection[str]) -> dict[str, Any]:
    """The value before the first projected year of each total whose change is among the `measures`."""

    def last(total: str, member: Assessment) -> float:
        year = member.base.first_year - 1
        return member.series("fbar" if total == "f" else total, (year, year)).iloc[0]

    totals = filter(None, map(changed_total, measures))
    if isinstance(source, Assessment):
        return {total: last(total, source) for total in totals}
    return {total: source.each(functools.partial(last, total)) for total in totals}


def reported_msy(assessment: Assessment, stock: Stock, f_years: Years | None) -> tuple[Stock, Curve] | None:
    """The stock and curve whose equilibrium is the source's reported MSY, at the fishing and biology of `stock`.

    `None` unless the source has a kind of MSY of its own.
    """
    member = Member(assessment, "reported", f_years, None)
    if member.msy != "reported" or member.curve is None:
        return None
    if member.pooling is not None:
        stock = _pooled(member.pooling, stock)
    return stock, member.curve


_pooled = compiled_lightly(Pooling.pooled)
