"""The reference points of any assessment."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxproj.analysis import reference
from jaxproj.analysis.generation import generation_time
from jaxproj.analysis.point_search import NEED_CURVE
from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Assessment, Average, RegionChoice, Years
from jaxproj.assessment.benchmark import Benchmark, warn_of_differences
from jaxproj.assessment.drawn import Draws
from jaxproj.assessment.named_points import (
    at_msy,
    curves_table,
    default_points,
    follow_yield,
    intervals_table,
    parse_point,
    points_table,
    with_percent_of_unfished,
    with_rows,
)
from jaxproj.assessment.own_uncertainty import DEFAULT_REPLICATES, describe_uncertainty, with_own_uncertainty
from jaxproj.assessment.reference_levels import describe_levels
from jaxproj.assessment.references import reported_msy
from jaxproj.errors import InputError, Source, warn, warn_unused
from jaxproj.files.output import stack_members
from jaxproj.formats.sources import read_members
from jaxproj.model.recruitment.curves import BevertonHolt, Curve
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import with_fields
from jaxproj.provenance import INCLUDED, MEANING_OF_F, Provenance, recording
from jaxproj.runtime.progress import as_job, track

_ABOUT_REPORTED_MSY = (
    "Fmsy is as MULTIFAN-CL reports it, with regions pooled, and so need not be the peak of the curves. "
    "--no-benchmark gives that peak."
)
_ABOUT_SCALE = "The benchmarks' pattern is scaled to the same apical F, summed over fleets and seasons."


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
    intervals: pd.DataFrame | None = None
    """From the source's own uncertainty: `point, quantity, q05, q50, q95, sd`, and the `share` of draws with it."""
    ofl: pd.DataFrame | None = None
    """From the same, for each `p_star`: the first year's `ofl`, its `sigma`, the `buffer` and the `abc`."""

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
    uncertainty: bool = True,
    **reading: Any,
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
        uncertainty: Whether to give intervals from the source's own covariance or chain, if it has one.
        **reading: Further options for `read`, such as `fbar`.
    """
    request = _Request(points, steepness, f_years, f_average, benchmark, unit, biology_year)
    reading["regions"] = regions
    with recording(command="refpoints", **request._asdict(), **reading, uncertainty=uncertainty) as record:
        if biology_year is not None and benchmark:
            raise InputError("cannot go with the benchmarks, which have years of their own", field="biology_year")
        members = read_members(source, **reading)
        needs_curve = [name for name in points or () if parse_point(name)[0] in NEED_CURVE]
        if needs_curve and steepness is None:
            members.check_curve(needs_curve[0], "give a steepness to use a Beverton-Holt curve instead")

        stocks = members.stocks(f_years=f_years, f_average=f_average)
        pairs = list(zip(members.members, stocks, strict=True))
        solved = [_solve_member(member, stock, request) for member, stock in track(pairs, "solving")]
        all_points = stack_members(members.names, [member.points for member in solved])
        all_curves = stack_members(members.names, [member.curves for member in solved])

        warn_of_differences([member.benchmark for member in solved if member.benchmark])
        assumptions = [sentence for member in solved for sentence in member.assumptions]
        record.settings[MEANING_OF_F] = members.describe_f(f_years=f_years, f_average=f_average)
        years = np.average([generation_time(member.basis.stock) for member in solved], weights=members.weights)
        assumptions.append(f"The generation time, which is the mean age of unfished spawners, is {years:.1f} years.")
        assumptions += _msy_against_printed(all_points, members)
        _warn_of_unused_unit(all_points, request)
        _warn_of_notes(all_points, len(members))
        drawn, spread = with_own_uncertainty(members, DEFAULT_REPLICATES, 0) if uncertainty else members, {}
        if isinstance(drawn, Draws):
            record.settings[INCLUDED] = describe_uncertainty(drawn, [])
            spread = _spread(drawn, solved, request)
    distinct_assumptions = tuple(dict.fromkeys(assumptions))
    return ReferencePointsResult(
        all_points, all_curves, distinct_assumptions, members.members[0].units, record, **spread
    )


class _Request(NamedTuple):
    """The arguments of `table` that apply to each member."""

    points: Sequence[str] | None
    steepness: float | None
    f_years: Years | None
    f_average: Average | None
    benchmark: bool | None
    unit: Literal["weight", "retained"] | None
    biology_year: int | None


class _SolvedMember(NamedTuple):
    """One member's part of the result."""

    points: pd.DataFrame
    curves: pd.DataFrame
    assumptions: list[str]
    benchmark: Benchmark | None
    basis: "_Basis"


class _Basis(NamedTuple):
    """The stock, recruitment and solver options with which one member's points are solved."""

    stock: Stock
    recruits: reference.Recruits
    options: dict[str, Any]
    assumptions: list[str]


def _solve_member(member: Assessment, stock: Stock, request: _Request) -> _SolvedMember:
    benchmark = _benchmark_to_use(member, request)
    basis = _basis(member, stock, benchmark, request)
    benchmark_points = benchmark.points if benchmark else ()
    names = request.points or tuple(dict.fromkeys([*default_points(basis.recruits), *benchmark_points]))

    points = points_table(basis.stock, names, basis.recruits, **basis.options)
    curves = curves_table(basis.stock, points, basis.recruits, fixed_fleets=basis.options.get("fixed_fleets", ()))
    points = with_percent_of_unfished(points, basis.stock, basis.recruits, curves)
    assumptions = basis.assumptions

    is_as_assessed = request.steepness is None and request.benchmark is not False and request.biology_year is None
    if at_msy(names) and is_as_assessed and (reported := reported_msy(member, stock, request.f_years)):
        msy_stock, msy_curve = reported
        msy_points = points_table(msy_stock, at_msy(names), msy_curve)
        points = with_rows(points, with_percent_of_unfished(msy_points, msy_stock, msy_curve), names)
        assumptions = [_ABOUT_REPORTED_MSY, *assumptions]
    return _SolvedMember(points, curves, assumptions, benchmark, basis)


def _spread(drawn: Draws, solved: Sequence[_SolvedMember], request: _Request) -> dict[str, Any]:
    """The `intervals` and the `ofl` of each assessment, over the members that were drawn from it."""
    intervals, ofls = [], {}
    for sample, member in zip(drawn.samples, solved, strict=True):
        stocks, recruits = sample.stocks(member.basis.stock, request.f_years), member.basis.recruits
        if isinstance(recruits, Curve):
            recruits = sample.curves(recruits, holds_steepness=request.steepness is not None)
        else:
            recruits = Draws.of(sample).each(lambda draw: draw.recruits.mean())
        intervals.append(intervals_table(stocks, list(member.points["point"]), recruits, **member.basis.options))
        if (ofl := sample.find_ofl()) is not None:
            ofls[sample.estimate.name] = ofl
    names = [sample.estimate.name for sample in drawn.samples]
    ofl = stack_members(list(ofls), list(ofls.values())) if ofls else None
    return {"intervals": stack_members(names, intervals), "ofl": ofl}


def _benchmark_to_use(member: Assessment, request: _Request) -> Benchmark | None:
    if request.benchmark is False or request.biology_year is not None:
        return None
    if request.benchmark is None and request.f_years is not None:
        return None
    benchmark = member.benchmark()
    if benchmark is None and request.benchmark:
        raise InputError("the source has no benchmark settings of its own", file=member.path, field="benchmark")
    return benchmark


def _basis(member: Assessment, stock: Stock, benchmark: Benchmark | None, request: _Request) -> _Basis:
    about_f = member.describe_f(f_years=request.f_years, f_average=request.f_average)
    if benchmark is None:
        assumptions = [about_f]
    elif request.f_years is None:
        stock = with_fields(benchmark.stock, fbar_ages=member.fbar_ages)
        assumptions = [*benchmark.assumptions, about_f, *([] if member.fbar_ages else [_ABOUT_SCALE])]
    else:
        fishing = {"selectivity": stock.selectivity, "catch_weight": stock.catch_weight, "fbar_ages": stock.fbar_ages}
        stock = benchmark.stock.replace(**fishing)
        assumptions = [*benchmark.assumptions, "The fishing is that of f_years instead.", about_f]

    curve = member.curve if benchmark is None else benchmark.curve
    recruits, about_recruits = _recruits(member, curve, stock, request.steepness)
    if (year := request.biology_year) is not None:
        stock = member._with_biology_of(stock, year)
        assumptions.append(f"The biology is that of {year}, and recruits at any SSB are as they are without it.")
    elif benchmark is None:
        assumptions.append(f"The biology is that from which projections start, in {stock.first_year}.")

    options = {} if benchmark is None else dict(benchmark.options)
    if request.unit is not None:
        options["unit"] = request.unit
    if stock.retained_share is not None:
        kind = "retained" if options.get("unit") == "retained" else "dead"
        assumptions.append(f"Catch is of all the fish that die. Fmsy, Fmax and F0.1 follow the {kind} catch.")
    return _Basis(stock, recruits, options, [*assumptions, about_recruits])


def _recruits(
    member: Assessment, curve: Curve | None, stock: Stock, steepness: float | None
) -> tuple[reference.Recruits, str]:
    """The curve or constant recruitment for the equilibria, and a sentence that describes it."""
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


def _msy_against_printed(points: pd.DataFrame, members: Assessments) -> Iterator[str]:
    """Sentences that set our MSY and SB_MSY beside the source's, if they were solved and the source prints them."""
    msy_names = at_msy(list(points["point"].unique()))
    rows = points[points["point"].isin(msy_names[:1])]
    if len(rows) == len(members) and any(member.printed_references for member in members.members):
        levels = {
            "sb_msy": np.average(rows["ssb"], weights=members.weights),
            "msy": np.average(rows["catch"], weights=members.weights),
        }
        yield from describe_levels(levels, members)


def _warn_of_unused_unit(points: pd.DataFrame, request: _Request) -> None:
    if "retained" not in points:
        warn_unused("no fleet discards any catch", **{"yield": request.unit})
    elif not follow_yield(request.points):
        warn_unused("none of the points follows yield", **{"yield": request.unit})


def _warn_of_notes(points: pd.DataFrame, member_count: int) -> None:
    """Warn once for each point and note, such as that the point was not found."""
    noted = points[points["note"] != ""]
    for (name, note), count in Counter(zip(noted["point"], noted["note"], strict=True)).items():
        extent = f" ({count} of {member_count} members)" if member_count > 1 else ""
        warn(f"{name} was {note}{extent}")
