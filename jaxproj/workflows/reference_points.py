"""The reference points of any assessment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from jaxproj.analysis import reference
from jaxproj.errors import Source, warn
from jaxproj.io.assessment import Assessment, Assessments, Average, Years
from jaxproj.io.named_points import curves_table, default_points, points_table
from jaxproj.io.sources import read_members
from jaxproj.model.recruitment.curves import BevertonHolt
from jaxproj.model.stock import Stock
from jaxproj.provenance import Provenance, recording
from jaxproj.runtime.progress import track


@dataclass(frozen=True, repr=False)
class ReferencePointsResult:
    """The reference points of an assessment. With several members, each table starts with a `member` column."""

    points: pd.DataFrame
    """`point, f, catch, biomass, ssb, spr, note`."""
    curves: pd.DataFrame
    """The equilibrium, and the values per recruit, over a range of F."""
    assumptions: tuple[str, ...]
    units: Mapping[str, str]
    provenance: Provenance

    def __repr__(self) -> str:
        return self.points.to_string(index=False, max_rows=24)

    def _repr_html_(self) -> str:
        return self.points.to_html(index=False, na_rep="-", float_format="{:,.5g}".format, max_rows=24)


def table(
    source: Source | Sequence[Source] | Assessment | Assessments,
    points: Sequence[str] | None = None,
    *,
    steepness: float | None = None,
    f_years: Years | None = None,
    f_average: Average | None = None,
) -> ReferencePointsResult:
    """The reference points of each member of an assessment, as `jaxproj refpoints` gives them.

    Recruits follow the assessment's own curve, or else stay at their historical mean.

    Args:
        source: What `jaxproj.read` takes or returns.
        points: Names such as `"F40%"`, `"F0.1"`, `"Fmax"`, `"Fmsy"`, `"Fcrash"`, `"FB40%"` (40% of unfished
            SSB) and `"FSSB=1200"`. Default: the usual ones.
        steepness: Use a Beverton-Holt curve of this steepness, with the same unfished recruitment.
        f_years: With `f_average`, as for `Assessment.stock`.
    """
    with recording(
        command="refpoints", points=points, steepness=steepness, f_years=f_years, f_average=f_average
    ) as record:
        members = read_members(source)
        found, curves, assumptions = [], [], {}
        for member in track(members.members, "solving"):
            stock = member.stock(f_years=f_years, f_average=f_average)
            recruits, about = _recruits(member, stock, steepness)
            label = {"member": member.name} if len(members) > 1 else {}
            own = points_table(stock, points or default_points(recruits), recruits)
            found.append(pd.DataFrame(label | dict(own.items())))
            curves.append(pd.DataFrame(label | dict(curves_table(stock, own, recruits).items())))
            assumptions |= dict.fromkeys([member.describe_f(f_years=f_years, f_average=f_average), about])
        tables = pd.concat(found, ignore_index=True), pd.concat(curves, ignore_index=True)
        for (name, why), rows in tables[0][tables[0]["note"] != ""].groupby(["point", "note"], sort=False):  # pyright: ignore
            warn(f"{name} was {why}" + f" ({len(rows)} of {len(members)} members)" * (len(members) > 1))
    return ReferencePointsResult(*tables, tuple(assumptions), members.members[0].units, record)


def _recruits(member: Assessment, stock: Stock, steepness: float | None) -> tuple[reference.Recruits, str]:
    if member.curve is not None:
        recruits, about = member.curve, "Recruits follow the assessment's own stock-recruit curve."
    else:
        recruits, about = float(member.recruits.mean()), "Recruits are constant, at the mean of their history."
    if steepness is not None:
        unfished = reference.equilibrium(stock, 0.0, recruits)
        recruits = BevertonHolt(steepness, r0=unfished.recruits, ssb0=unfished.ssb)
        r0 = "the assessment's" if member.curve is not None else "the historical mean"
        about = f"Recruits follow a Beverton-Holt curve of steepness {steepness:g}, whose R0 is {r0}."
    return recruits, about
