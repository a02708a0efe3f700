"""The reference points of any assessment."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxproj.analysis import reference
from jaxproj.analysis.point_search import NEED_CURVE
from jaxproj.assessment.base import Assessment, Assessments, Average, RegionChoice, Years
from jaxproj.assessment.benchmark import Benchmark, warn_of_differences
from jaxproj.assessment.named_points import (
    at_msy,
    curves_table,
    default_points,
    follow_yield,
    parse_point,
    points_table,
    with_percent_of_unfished,
    with_rows,
)
from jaxproj.assessment.reference_levels import describe_levels
from jaxproj.assessment.references import reported_msy
from jaxproj.errors import InputError, Source, warn, warn_unused
from jaxproj.formats.sources import read_members
from jaxproj.model.recruitment.curves import BevertonHolt, Curve
from jaxproj.model.stock import Stock
from jaxproj.provenance import Provenance, recording
from jaxproj.runtime.progress import as_job, track

_REPORTED = (
    "Fmsy is as MULTIFAN-CL reports it, with regions pooled, and so need not be the peak of the curves. "
    "--no-benchmark gives that peak."
)
_SCALE = "The benchmarks' pattern is scaled to the same apical F, summed over fleets and seasons."


@dataclass(frozen=True, repr=False)
class ReferencePointsResult:
    """The reference points of an assessment. With several members, each table starts with a `member` column."""

    points: pd.DataFrame
    """`point, f, catch, biomass, ssb, spr, note, apical_f, exploitation_rate`, any `retained` and `discards`, and
    `biomass_percent_of_unfished, ssb_percent_of_unfished`."""
    curves: pd.DataFrame
    """The equilibrium, and the values per recruit, over a range of F."""
    assumptions: tuple[str, ...]
    units: Mapping[str, str]
    provenance: Provenance

    def __repr__(self) -> str:
        return self.points.to_string(index=False, max_rows=24)

    def _repr_html_(self) -> str:
        return self.points.to_html(index=False, na_rep="-", float_format="{:,.5g}".format, max_rows=24)


@as_job("reference points")
def table(
    source: Source | Sequence[Source] | Assessment | Assessments,
    points: Sequence[str] | None = None,
    *,
    steepness: float | None = None,
    f_years: Years | None = None,
    f_average: Average | None = None,
    benchmark: bool | None = None,
    unit: Literal["weight", "retained"] | None = None,
    regions: RegionChoice | None = None,
    biology_year: int | None = None,
) -> ReferencePointsResult:
    """The reference points of each member of an assessment, as `jaxproj refpoints` gives them.

    Recruits follow the assessment's own curve, or else stay at their historical mean.

    Args:
        source: What `jaxproj.read` takes or returns.
        points: Names such as `"F40%"`, `"F0.1"`, `"Fmax"`, `"Fmsy"`, `"Fcrash"`, `"FB40%"` (40% of unfished
            SSB) and `"FSSB=1200"`. Default: the usual ones.
        steepness: Use a Beverton-Holt curve of this steepness, with the same unfished recruitment.
        f_years: With `f_average`, as for `Assessment.stock`.
        benchmark: Whether to use the settings of a Stock Synthesis report's own benchmarks, in place of the
            biology and fishing that a projection uses. Default: wherever there are some, unless `f_years` is given.
            `False` also gives the MSY of a MULTIFAN-CL run's fitted curve, in place of the reported one.
        unit: The yield that F_MSY, F_max and F0.1 follow: the `"weight"` of all the fish that die, or the
            `"retained"` part. Default: that of the benchmarks, or else the first.
        regions: `"pool"` pools MULTIFAN-CL's regions. Default: they are kept.
        biology_year: Use that year's biology, where the source gives it by year, in place of the benchmarks'
            or the first projected year's.
    """
    fishing: dict[str, Any] = {"f_years": f_years, "f_average": f_average}
    settings = {"points": points, "steepness": steepness, **fishing, "benchmark": benchmark, "unit": unit}
    with recording(command="refpoints", **settings, regions=regions, biology_year=biology_year) as record:
        if biology_year is not None and benchmark:
            raise InputError("cannot go with the benchmarks, which have years of their own", field="biology_year")
        members = read_members(source, regions=regions)
        needs_curve = [name for name in points or () if parse_point(name)[0] in NEED_CURVE]
        if needs_curve and steepness is None:
            members.check_curve(needs_curve[0], "give a steepness to use a Beverton-Holt curve instead")
        found, curves, benchmarks, assumptions = [], [], [], {}
        for member, stock in track(list(zip(members.members, members.stocks(**fishing), strict=True)), "solving"):
            own = _benchmark(member, benchmark if biology_year is None else False, f_years)
            basis = _basis(member, stock, own, fishing, steepness, unit, biology_year)
            names = points or tuple(dict.fromkeys([*default_points(basis.recruits), *(own.points if own else ())]))
            rows = points_table(basis.stock, names, basis.recruits, **basis.options)
            fixed = basis.options.get("fixed_fleets", ())
            curve = curves_table(basis.stock, rows, basis.recruits, fixed_fleets=fixed)
            rows = with_percent_of_unfished(rows, basis.stock, basis.recruits, curve)
            is_as_reported = at_msy(names) and steepness is None and benchmark is not False and biology_year is None
            if is_as_reported and (reported := reported_msy(member, stock, f_years)):
                msy = points_table(reported[0], at_msy(names), reported[1])
                rows = with_rows(rows, with_percent_of_unfished(msy, *reported), names)
                assumptions[_REPORTED] = None
            label = {"member": member.name} if len(members) > 1 else {}
            found.append(pd.DataFrame(label | dict(rows.items())))
            curves.append(pd.DataFrame(label | dict(curve.items())))
            benchmarks += [own] if own else []
            assumptions |= dict.fromkeys(basis.assumptions)
        warn_of_differences(benchmarks)
        tables = pd.concat(found, ignore_index=True), pd.concat(curves, ignore_index=True)
        assumptions |= dict.fromkeys(_beside_the_sources(tables[0], members))
        if "retained" not in tables[0]:
            warn_unused("no fleet discards any catch", **{"yield": unit})
        elif not follow_yield(points):
            warn_unused("none of the points follows yield", **{"yield": unit})
        for (name, why), rows in tables[0][tables[0]["note"] != ""].groupby(["point", "note"], sort=False):  # pyright: ignore
            warn(f"{name} was {why}" + f" ({len(rows)} of {len(members)} members)" * (len(members) > 1))
    return ReferencePointsResult(*tables, tuple(assumptions), members.members[0].units, record)


def _beside_the_sources(points: pd.DataFrame, members: Assessments) -> Iterator[str]:
    """MSY and its SSB, if they were asked for and the source prints its own."""
    rows = points[points["point"].isin(at_msy(list(points["point"].unique()))[:1])]
    if len(rows) == len(members) and any(member.printed_references for member in members.members):
        levels = {"sb_msy": rows["ssb"], "msy": rows["catch"]}
        yield from describe_levels({k: np.average(x, weights=members.weights) for k, x in levels.items()}, members)


class _Basis(NamedTuple):
    """What one member's points are solved on."""

    stock: Stock
    recruits: reference.Recruits
    options: dict[str, Any]
    assumptions: list[str]


def _benchmark(member: Assessment, wanted: bool | None, f_years: Years | None) -> Benchmark | None:
    if wanted is False or (wanted is None and f_years is not None):
        return None
    if (benchmark := member.benchmark()) is None and wanted:
        raise InputError("the source has no benchmark settings of its own", file=member.path, field="benchmark")
    return benchmark


def _basis(
    member: Assessment,
    stock: Stock,
    benchmark: Benchmark | None,
    fishing: dict[str, Any],
    steepness: float | None,
    unit: str | None,
    biology_year: int | None,
) -> _Basis:
    curve, options, about = member.curve, {}, [member.describe_f(**fishing)]
    if benchmark is not None:
        curve, options = benchmark.curve, dict(benchmark.options)
        if fishing["f_years"] is None:
            stock, about = benchmark.stock, [*benchmark.assumptions, *about, _SCALE]
        else:
            stock = benchmark.stock.replace(selectivity=stock.selectivity, catch_weight=stock.catch_weight)
            about = [*benchmark.assumptions, "The fishing is that of f_years instead.", *about]
    recruits, about_recruits = _recruits(member, curve, stock, steepness)
    if biology_year is not None:
        stock = member._with_biology_of(stock, biology_year)
        about.append(f"The biology is that of {biology_year}, and recruits at any SSB are as they are without it.")
    elif benchmark is None:
        about.append(f"The biology is that from which projections start, in {stock.first_year}.")
    options |= {} if unit is None else {"unit": unit}
    if stock.retained_share is not None:
        kind = "retained" if options.get("unit") == "retained" else "dead"
        about.append(f"Catch is of all the fish that die. Fmsy, Fmax and F0.1 follow the {kind} catch.")
    return _Basis(stock, recruits, options, [*about, about_recruits])


def _recruits(
    member: Assessment, curve: Curve | None, stock: Stock, steepness: float | None
) -> tuple[reference.Recruits, str]:
    if curve is not None:
        recruits, about = curve, "Recruits follow the assessment's own stock-recruit curve."
    else:
        recruits, about = float(member.recruits.mean()), "Recruits are constant, at the mean of their history."
    if steepness is not None:
        unfished = reference.equilibrium(stock, 0.0, recruits)
        recruits = BevertonHolt(steepness, r0=unfished.recruits, ssb0=unfished.ssb)
        r0 = "the assessment's" if curve is not None else "the historical mean"
        about = f"Recruits follow a Beverton-Holt curve of steepness {steepness:g}, whose R0 is {r0}."
    return recruits, about
