"""The status of every member of a grid, in the past and in a projection, and the risk of breaching limits."""

import functools
import html
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj.analysis.events import Crossing
from jaxproj.assessment.base import Years
from jaxproj.assessment.grid import Grid
from jaxproj.assessment.reference_levels import describe_levels
from jaxproj.errors import InputError, unknown, warn_unused
from jaxproj.methods.grid.columns import Columns
from jaxproj.methods.grid.equilibria import recent_points
from jaxproj.methods.grid.future import future_status, projection
from jaxproj.methods.grid.job import GridJob
from jaxproj.methods.grid.limits import Limits, as_events, label, over_grid
from jaxproj.methods.grid.options import Sources, Weights, settings
from jaxproj.methods.grid.past import past_status, recent_status, recent_status_by_area, recent_windows
from jaxproj.model.measure_names import BIOMASS_RATIOS, DEPLETIONS, ratio_label, split_area
from jaxproj.numerics.statistics import quantiles
from jaxproj.provenance import INCLUDED, Provenance, recording
from jaxproj.runtime.jobs import run_overlapped
from jaxproj.runtime.progress import as_job

LIMITS = {"sb_sb0": 0.2, "sb_sbf0": 0.2, "sb_sbmsy": 1.0, "f_fmsy": 1.0, "f_fspr40": 1.0}
_BY_AREA = ("ssb", "catch", "sb_sbf0")
_AREA_QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
_QUANTILES = {"median": 0.5, "p10": 0.1, "p90": 0.9}


@dataclass(frozen=True, kw_only=True, repr=False)
class StatusResult:
    """Status ratios and risks. A ratio that a member cannot give is NaN, and a warning says why."""

    members: pd.DataFrame
    """A row for each member: its weight, recent ratios, reference points and factor levels."""
    by_year: pd.DataFrame
    """Every ratio by `member`, `year` and `replicate`. The past has one replicate. A year's weights sum to 1."""
    risk: pd.DataFrame
    """By year, the weighted probability of breaching each limit."""
    recent_risk: pd.DataFrame
    """The probability of each breach in the recent period, for the whole grid and for each level of each factor."""
    risk_by_factor: pd.DataFrame
    """`risk` within each level of each factor."""
    limits: tuple[Crossing, ...]
    """The event that each limit is breached, in the order of the columns of `risk`."""
    ratios: tuple[str, ...]
    """The ratios that some member has."""
    msy: str
    """Whether MSY, SB_MSY and SB0 are the `reported` or the `fitted` ones."""
    last_year: int
    """The last year of the assessments."""
    assumptions: tuple[str, ...]
    provenance: Provenance
    recent_years: Mapping[str, str]
    """The years of recent `SB`, `SB_F=0` and `F`, such as `"2019-2022"`."""
    members_by_area: pd.DataFrame | None = None
    """With several areas, each `member`'s recent `sb_sbf0` in each `area`, and the two biomasses behind it."""
    by_area: pd.DataFrame | None = None
    """With several areas, the `mean` and percentiles of `ssb`, `catch` and `sb_sbf0`, by `area` and `year`."""

    def summary(self) -> pd.DataFrame:
        """Each recent ratio's years, and its mean, median, 10th and 90th percentiles and range over weighted members.

        Depletion in each area follows. A row is NaN unless every member that has weight has the ratio.
        """
        columns = {ratio: self.members[ratio].to_numpy(float) for ratio in self.ratios}
        if self.members_by_area is not None and "sb_sbf0" in self.ratios:
            by_area = self.members_by_area.groupby("area", sort=False)["sb_sbf0"]
            columns |= {f"sb_sbf0: {area}": ratios.to_numpy(float) for area, ratios in by_area}
        weights = self.members["weight"].to_numpy(float)
        values, weights = np.column_stack(list(columns.values()))[weights > 0], weights[weights > 0]
        statistics = {"mean": np.average(values, axis=0, weights=weights)}
        statistics |= dict(zip(_QUANTILES, quantiles(values, list(_QUANTILES.values()), weights), strict=True))
        statistics |= {"min": values.min(axis=0), "max": values.max(axis=0)}
        table = pd.DataFrame(statistics)
        table.loc[np.isnan(values).any(axis=0)] = np.nan
        rows = {"ratio": list(map(ratio_label, columns)), "years": list(map(self.years_of, columns))}
        return pd.DataFrame(rows).join(table)

    def years_of(self, ratio: str) -> str:
        """The years behind a recent ratio, such as `"SB 2019-2022 over SB_F=0 2012-2021"`."""
        if ratio not in self.ratios and split_area(ratio)[0] not in self.ratios:
            raise InputError(unknown("ratio", ratio, self.ratios))
        kind = split_area(ratio)[0]
        years = {**self.recent_years, "SB": str(self.last_year)} if kind == "sb_sbf0_latest" else self.recent_years
        if kind in DEPLETIONS:
            parts = ["SB", "SB_F=0"]
        elif kind in BIOMASS_RATIOS:
            parts = ["SB"]
        else:
            parts = ["F"]
        return " over ".join(f"{part} {years[part] or 'unknown'}" for part in parts)

    def __repr__(self) -> str:
        years = f", {self.by_year['year'].min()}-{self.by_year['year'].max()}" if len(self.by_year) else ""
        noun = "members" if len(self.members) > 1 else "member"
        return f"StatusResult({len(self.members)} {noun}{years}, {self.msy} MSY)"

    def _repr_html_(self) -> str:
        table = self.recent_risk.to_html(index=False, float_format="{:.2f}".format, max_rows=16)
        years = html.escape("; ".join(dict.fromkeys(self.years_of(limit.quantity) for limit in self.limits)))
        return f"<p>{self!r}. Recent probability of breaching each limit ({years}):</p>{table}"


@as_job("stock status")
def status(
    source: Sources,
    *,
    weights: Weights | None = None,
    factors: Mapping[str, Sequence[str]] | None = None,
    limits: Limits | None = None,
    msy: Literal["reported", "fitted"] = "reported",
    rescale: bool = False,
    f_years: Years | None = None,
    recruit_years: Years | None = None,
    years: int = 0,
    recruitment: Literal["recent", "curve", "resampled"] = "recent",
    replicates: int | None = None,
    seed: int = 0,
    deterministic: bool = False,
    catch: Mapping[str, float] | None = None,
    effort: Mapping[str, float] | None = None,
    base_catch: Mapping[str, float] | None = None,
    max_f: float | None = None,
    uncertainty: bool = True,
    **reading: Any,
) -> StatusResult:
    """Each member's status by year, and the weighted probability of breaching each limit.

    Args:
        source: What `read` takes, or what it returns.
        weights: In order, by name, or a table with the columns `member`, `weight` and any factors.
        factors: For each factor of the grid, the level of each member.
        limits: Thresholds on `sb_sb0`, `sb_sbmsy`, `sb_sbf0`, `spr`, `f_fmsy`, or F/F_SPR at any
            percentage, such as `f_fspr35`; on `sb_sbf0_recent` or `sb_sbf0_latest`; or on any depletion in
            one area, such as `"sb_sbf0: region 2"`. Default: 0.2 on SB/SB0 and SB/SB_F=0, and 1 on SB/SB_MSY,
            F/F_MSY and F/F_SPR40%.
        msy: MULTIFAN-CL's `"reported"` MSY, or that of the `"fitted"` curve. Other formats have only the second.
        rescale: Put SB0 and SB_MSY at recent mean recruitment.
        f_years: The years of recent F and catch. Default: those of the source's F = 1.
        recruit_years: The years of recent recruitment. Default: the last ten that were estimated.
        years: How many years to project.
        recruitment: Future recruits are drawn from the `"recent"` ones, or follow the fitted `"curve"` with lognormal
            deviations, or that curve with its past deviations `"resampled"`: those of `recruit_years`, or else all.
        replicates: Random futures for each member. Default: 1,000 over all members.
        seed: For the random futures.
        deterministic: Give each member one future, on the mean of its recent recruits or exactly on its curve.
        catch: The fleets held at a catch, each with a scalar on its recent catch.
        effort: Scalars on the recent F of other fleets. Default: 1.
        base_catch: What a catch scalar multiplies, for fleets whose recent catch is unknown or unwanted.
        max_f: The highest annual F at any age that a catch may require. Default: 5, but a MULTIFAN-CL run
            with its regions kept follows that program.
        uncertainty: Whether each replicate is drawn from its assessment's own covariance or chain, if it has one.
        **reading: Options for `read`, such as `fisheries`, or `regions="pool"`.
    """
    arguments = dict(locals())
    with recording(**settings(arguments)) as provenance:
        job = GridJob.of_arguments("status", arguments)
        if reading.get("fisheries") and not (catch or effort):
            warn_unused(
                "no fleet is given a catch or an effort", fisheries=True, catch_units=reading.get("catch_units")
            )
        if not job.is_projected and (catch or effort or base_catch or (replicates and not job.may_draw)):
            raise InputError("catch, effort and replicates apply to a projection; say how many years", field="years")
        return status_of(job, provenance)


def status_of(job: GridJob, provenance: Provenance) -> StatusResult:
    """Run a status, whose record is the `provenance` that is being kept."""
    grid, has_own_limits = job.grid, job.keys.limits is not None
    limits = as_events(job.keys.limits if has_own_limits else LIMITS, grid.areas)
    columns = Columns([limit.quantity for limit in limits], grid.areas)
    job.warn_of_unused_keys(columns.ratios)

    solve_points = functools.partial(recent_points, job, columns.targets)
    if job.is_projected:  # the reference points are solved while the projection compiles
        steps: list[Callable[[], Any]] = [solve_points, projection(job, columns)]
        points, run = run_overlapped(steps, "", first=[1])
        tables = [future_status(job, columns, run)]
    else:
        points, tables = solve_points(), []
    tables.append(past_status(job, columns, points))
    by_year, members = _by_year(grid, columns, tables), recent_status(job, columns, points)
    job.remarks.warn()

    provenance.settings[INCLUDED] = job.about_uncertainty
    ratios = [name for name in columns.ratios if by_year[name].notna().any() or members[name].notna().any()]
    lacking = [ratio_label(limit.quantity) for limit in limits if limit.quantity not in ratios]
    limits = tuple(limit for limit in limits if limit.quantity in ratios)
    if lacking and (has_own_limits or not limits):
        hint = "" if ratios else "; with no history, try a projection of some years"
        raise InputError(f"no member has what {' or '.join(lacking)} needs{hint}", field="limits")

    breaches = _breach_probabilities(by_year, limits)
    recent_breaches = _breach_probabilities(members.assign(index=members.index, year=0), limits)
    recent_risk = _risk_by_subset(recent_breaches, limits, {("all", "all"): grid.weights} | grid.subsets)
    taken = (*members.columns, "msy_kind")  # a factor that has one of these names needs another
    levels = {f"{name}_level" if name in taken else name: values for name, values in grid.factors.items()}
    return StatusResult(
        members=members.assign(msy_kind=[member.msy for member in grid.members]).join(pd.DataFrame(levels)),
        by_year=by_year[["member", "year", "replicate", "weight", "ssb", "catch", *columns.ratios]],
        risk=_risk(breaches, limits, grid.weights).reset_index(),
        recent_risk=recent_risk.drop(columns="year"),
        risk_by_factor=_risk_by_subset(breaches, limits, grid.subsets),
        limits=limits,
        ratios=tuple(ratios),
        msy=grid.msy,
        last_year=max(member.last_year for member in grid.members),
        assumptions=_assumptions(job, columns, points),
        provenance=provenance,
        recent_years=recent_windows(grid, members),
        members_by_area=recent_status_by_area(grid) if grid.areas else None,
        by_area=_by_area(columns, by_year) if grid.areas else None,
    )


def _assumptions(job: GridJob, columns: Columns, points: pd.DataFrame) -> tuple[str, ...]:
    levels = {name: np.average(points[name], weights=job.grid.weights) for name in ("sb0", "sb_msy")}
    sentences = job.assumptions(columns.ratios)
    sentences += [f"At recent F, {line}" for line in describe_levels(levels, job.grid.assessments)]
    if job.is_projected:
        scalars = zip(job.levers.labels, job.levers.options()[0], strict=True)
        sentences.append(f"Future fishing: {', '.join(f'{lever} x {scalar:g}' for lever, scalar in scalars)}.")
        sentences += job.future_assumptions(columns.ratios)
    return tuple(sentences)


def _by_year(grid: Grid, columns: Columns, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The members' past and projected tables as one, with each row's member and weight."""
    table = pd.concat([table for table in tables if len(table)] or tables)
    table = table.sort_values(["index", "year", "replicate"], ignore_index=True)
    index = table["index"].to_numpy(int)
    weight = table["share"] * grid.weights[index] / grid.weights.sum()
    table = table.assign(member=np.array(grid.names)[index], weight=weight)
    names = ["index", "member", "year", "replicate", "weight", "ssb", "catch", *columns.ratios]
    return table.reindex(columns=list(dict.fromkeys(names + columns.in_each_area(*_BY_AREA))))


def _by_area(columns: Columns, by_year: pd.DataFrame) -> pd.DataFrame:
    """The weighted mean and percentiles of each area's quantities, in the years in which every member has them."""
    names, rows = columns.in_each_area(*_BY_AREA), []
    for year, in_year in by_year[by_year["weight"] > 0].groupby("year"):
        values, weights = in_year[names].to_numpy(float), in_year["weight"].to_numpy(float)
        levels = quantiles(values, list(_AREA_QUANTILES.values()), weights)
        for name, column, percentiles in zip(names, values.T, levels.T, strict=True):
            if not np.isnan(column).any():
                rows.append((*name.split(": ", 1), year, np.average(column, weights=weights), *percentiles))
    table = pd.DataFrame(rows, columns=pd.Index(["quantity", "area", "year", "mean", *_AREA_QUANTILES]))
    return table.sort_values(["quantity", "area"], kind="stable", key=lambda x: pd.factorize(x)[0], ignore_index=True)


def _breach_probabilities(table: pd.DataFrame, limits: Sequence[Crossing]) -> pd.DataFrame:
    """By year, each member's probability of each breach, in columns of the limit and the member's index."""
    breaches = {}
    for limit in jax.device_get(limits):
        margins = limit.yearly_margins({limit.quantity: table[limit.quantity].to_numpy(float)}, first_year=0)
        breaches[label(limit)] = np.where(np.isnan(margins), np.nan, margins < 0)
    return pd.DataFrame(pd.DataFrame(breaches, table.index).groupby([table["year"], table["index"]]).mean().unstack())


def _risk(breaches: pd.DataFrame, limits: Sequence[Crossing], weights: Float[np.ndarray, " member"]) -> pd.DataFrame:
    """By year, the weighted probability of each breach; NaN unless every member that has weight has the ratio."""
    labels = list(map(label, limits))
    by_member = breaches.reindex(columns=list(itertools.product(labels, range(len(weights))))).to_numpy(float)
    risk = over_grid(by_member.reshape(-1, len(labels), len(weights)).T, weights).T
    return pd.DataFrame(risk, breaches.index, pd.Index(labels)).rename_axis("year")


def _risk_by_subset(
    breaches: pd.DataFrame, limits: Sequence[Crossing], subsets: Mapping[tuple[str, str], Float[np.ndarray, " member"]]
) -> pd.DataFrame:
    """`_risk` for each factor and level, whose weights `subsets` gives."""
    if not subsets:
        return pd.DataFrame(columns=pd.Index(["factor", "level", "year", *map(label, limits)]))
    risks = {subset: _risk(breaches, limits, weights) for subset, weights in subsets.items()}
    return pd.concat(risks, names=["factor", "level"]).reset_index()
