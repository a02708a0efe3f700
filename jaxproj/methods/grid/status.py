"""The status of every member of a grid, in the past and in a projection, and the risk of breaching limits."""

import functools
import html
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxproj.analysis.events import Limit
from jaxproj.analysis.projection import project
from jaxproj.analysis.unfished import WINDOW_YEARS
from jaxproj.assessment.base import Years
from jaxproj.assessment.grid import Grid
from jaxproj.assessment.levers import Levers
from jaxproj.assessment.member import RECENT_YEARS, Member
from jaxproj.errors import InputError, unknown
from jaxproj.limits import STORED_VALUES, check_size
from jaxproj.methods.grid.options import (
    Limits,
    Sources,
    Weights,
    as_limits,
    read_grid,
    settings,
    warn_of_idle_options,
)
from jaxproj.model.measure_names import BIOMASS_RATIOS, DEPLETIONS, WINDOWED, ratio_label, split_area
from jaxproj.model.outcome import Outcome
from jaxproj.numerics.arrays import whole
from jaxproj.numerics.statistics import quantiles
from jaxproj.provenance import Provenance, recording
from jaxproj.runtime.jobs import run_overlapped
from jaxproj.runtime.progress import as_job, track

LIMITS = {"sb_sb0": 0.2, "sb_sbf0": 0.2, "sb_sbmsy": 1.0, "f_fmsy": 1.0, "f_fspr40": 1.0}
_BY_AREA = ("ssb", "catch", "sb_sbf0")
_AREA_QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
_QUANTILES = {"median": 0.5, "p10": 0.1, "p90": 0.9}
_LEADING = ["member", "weight", "f_fmsy", "sb_sbmsy", "sb_sbf0", "f_fspr40"]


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
    """The same in the recent period, for the whole grid and for each level of each factor."""
    risk_by_factor: pd.DataFrame
    """`risk` within each level of each factor."""
    limits: tuple[Limit, ...]
    ratios: tuple[str, ...]
    """The ratios that some member has."""
    msy: str
    """Whether MSY, SB_MSY and SB0 are the `reported` or the `fitted` ones."""
    last_year: int
    """The last year of the assessments."""
    assumptions: tuple[str, ...]
    provenance: Provenance
    recent_years: Mapping[str, str] | None = None
    """The years of recent `SB`, `SB_F=0` and `F`, such as `"2019-2022"`. `None` in a result saved without them."""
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
            columns |= {f"sb_sbf0: {area}": own.to_numpy(float) for area, own in by_area}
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
        if self.recent_years is None:
            return f"recent years up to {self.last_year}"
        kind = split_area(ratio)[0]
        years = {**self.recent_years, "SB": str(self.last_year)} if kind == "sb_sbf0_latest" else self.recent_years
        parts = ["SB", "SB_F=0"] if kind in DEPLETIONS else ["SB"] if kind in BIOMASS_RATIOS else ["F"]
        return " over ".join(f"{part} {years[part] or 'unknown'}" for part in parts)

    def __repr__(self) -> str:
        years = f", {self.by_year['year'].min()}-{self.by_year['year'].max()}" if len(self.by_year) else ""
        return f"StatusResult({len(self.members)} member{'s' * (len(self.members) > 1)}{years}, {self.msy} MSY)"

    def _repr_html_(self) -> str:
        table = self.recent_risk.to_html(index=False, float_format="{:.2f}".format, max_rows=16)
        years = html.escape("; ".join(dict.fromkeys(self.years_of(limit.ratio) for limit in self.limits)))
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
    catch: Mapping[str, float] | None = None,
    effort: Mapping[str, float] | None = None,
    base_catch: Mapping[str, float] | None = None,
    max_f: float | None = None,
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
        recruitment: Future recruits follow the `"recent"` ones, or the fitted `"curve"` with lognormal deviations,
            or that curve with its past deviations `"resampled"`: those of `recruit_years`, or else all.
        replicates: Random futures for each member. Default: one future, with no randomness.
        seed: For the random futures.
        catch: The fleets held at a catch, each with a scalar on its recent catch.
        effort: Scalars on the recent F of other fleets. Default: 1.
        base_catch: What a catch scalar multiplies, for fleets whose recent catch is unknown or unwanted.
        max_f: The highest annual F at any age that a catch may require. Default: 5, but a MULTIFAN-CL run
            with its regions kept follows that program.
        **reading: Options for `read`, such as `fisheries`, or `regions="pool"`.
    """
    with recording(**settings(locals())) as provenance:
        chosen = as_limits(LIMITS if limits is None else limits)
        assessments = read_grid(source, weights, factors, reading)
        grid = Grid(assessments, chosen, msy=msy, rescale=rescale, f_years=f_years, recruit_years=recruit_years)
        warn_of_idle_options(provenance.settings, assessments)
        samples, assumptions = [], []
        if whole("years", years, lower=0):
            levers = Levers(grid.fleets, catch, effort, base_catch)
            samples, assumptions = _future(grid, recruitment, replicates, seed, levers, years, max_f)
        elif catch or effort or base_catch or replicates:
            raise InputError("catch, effort and replicates apply to a projection; say how many years", field="years")
        samples += [_past(grid, index) for index in track(range(len(grid.members)), "history")]
        by_year, members = _by_year(grid, samples), _recent(grid)
        by_area, members_by_area = (_by_area(grid, by_year), _recent_by_area(grid)) if grid.areas else (None, None)

        ratios = [name for name in _ratio_names(grid) if by_year[name].notna().any() or members[name].notna().any()]
        grid.warn()
        lacking = [ratio_label(limit.ratio) for limit in chosen if limit.ratio not in ratios]
        chosen = [limit for limit in chosen if limit.ratio in ratios]
        if lacking and (limits is not None or not chosen):
            hint = "; with no history, try a projection of some years" * (not ratios)
            raise InputError(f"no member has what {' or '.join(lacking)} needs{hint}", field="limits")

    def breakdown(chances: pd.DataFrame, subsets: Mapping[tuple[str, str], np.ndarray]) -> pd.DataFrame:
        parts = {key: _risk(chances, chosen, own) for key, own in subsets.items()}
        if not parts:
            return pd.DataFrame(columns=pd.Index(["factor", "level", "year", *map(str, chosen)]))
        return pd.concat(parts, names=["factor", "level"]).reset_index()

    chances, lately = (_chances(table, chosen) for table in (by_year, members.assign(index=members.index, year=0)))
    recent = breakdown(lately, {("all", "all"): grid.weights} | grid.subsets)
    levels = {f"{name}_level" if name in (*members, "msy_kind") else name: x for name, x in grid.factors.items()}
    return StatusResult(
        members=members.assign(msy_kind=[member.msy for member in grid.members]).join(pd.DataFrame(levels)),
        by_year=by_year[["member", "year", "replicate", "weight", "ssb", "catch", *_ratio_names(grid)]],
        risk=_risk(chances, chosen, grid.weights).reset_index(),
        recent_risk=recent.drop(columns="year"),
        risk_by_factor=breakdown(chances, grid.subsets),
        limits=tuple(chosen),
        ratios=tuple(ratios),
        msy=grid.msy,
        last_year=max(member.last_year for member in grid.members),
        assumptions=(*grid.assumptions(), *assumptions),
        provenance=provenance,
        recent_years=_recent_years(grid, members),
        members_by_area=members_by_area,
        by_area=by_area,
    )


def _fishing_ratios(grid: Grid) -> list[str]:
    return ["spr", "f_fmsy", *grid.targets]


def _ratio_names(grid: Grid) -> list[str]:
    return list(dict.fromkeys([*BIOMASS_RATIOS, *_fishing_ratios(grid), *grid.depletions]))


def _of_areas(grid: Grid, *quantities: str) -> list[str]:
    return [f"{quantity}: {area}" for quantity in quantities for area in grid.areas]


def _depletions(grid: Grid) -> list[str]:
    """Those that are worked out by year: the whole stock's, each area's, and any other that has a limit."""
    return list(dict.fromkeys(["sb_sbf0", *_of_areas(grid, "sb_sbf0"), *grid.depletions]))


def _past(grid: Grid, index: int) -> pd.DataFrame:
    """A member's history. Each year's F ratios come from that year's own F at age."""
    member = grid.members[index]
    table = member.history[["ssb", "catch", *_of_areas(grid, "ssb", "catch")]].dropna(subset="ssb")
    if fished := sorted(year for year in member.assessment.f_at_age if year <= member.last_year):
        points = grid.equilibria(member, member.in_years(fished))
        table = table.join(points.filter(_fishing_ratios(grid)).set_axis(fished), how="outer")
    else:
        grid.remark(member, "No past SPR or F ratios, for lack of a history of F at age")
    if table["ssb"].isna().all():
        grid.remark(member, "No past biomass ratios, for lack of a dated history of SSB")
    if member.unfished is None:
        lack = "a curve" if member.assessment.curve_problem else "a dated history of recruits up to the last year"
        grid.remark(member, f"No SB/SB_F=0, for lack of {lack}")
    else:
        table = table.assign(**{name: member.depletion(name) for name in _depletions(grid)})
    return table.rename_axis("year").reset_index().assign(index=index, replicate=0, share=1.0)


def _future(
    grid: Grid, recruitment: str, replicates: int | None, seed: int, levers: Levers, years: int, max_f: float | None
) -> tuple[list[pd.DataFrame], list[str]]:
    """Each member's projection, and what it assumes."""
    if several := [lever for lever, scalars in levers.scalars.items() if len(scalars) > 1]:
        raise InputError("expected one scalar; to compare several, use a strategy matrix", field=several[0][0])
    (scalars,) = levers.options()
    has_unfished = [member.unfished is not None for member in grid.members]
    for member in grid.members if any(has_unfished) and not all(has_unfished) else ():
        grid.remark(member, "No projected SB/SB_F=0, since not every member has an unfished stock")
    control, ratios = grid.control(levers, max_f), _depletions(grid) if all(has_unfished) else []
    measures = [*ratios, *_of_areas(grid, "ssb", "catch")]
    stock = grid.members[0].stock
    columns = len(_ratio_names(grid)) + len(measures) + len(stock.seasons) * len(stock.fleets) + 7
    stored = (
        len(grid.members) * (1 if replicates is None else whole("replicates", replicates, lower=1)) * years * columns
    )
    # The table is copied several times as it is sorted and summed up.
    check_size("members x replicates x years x results", stored, STORED_VALUES // 4, advice="use fewer replicates")
    projection = functools.partial(
        project,
        grid.ensemble,
        control(scalars),
        grid.recruitment(recruitment, stochastic=replicates is not None),
        save={"effort": _effort} | {name: name for name in measures},
        years=years,
        **grid.options(ratios, replicates, seed, max_f),
    )
    # The reference points are solved while the projection compiles.
    _, run = run_overlapped([lambda: grid.points, projection], "", first=[1])
    run, tables = jax.device_get(run), []
    planned = np.where(np.isin(grid.fleets, list(levers.held)), 1.0, scalars)  # a catch is no spread of effort
    replicate, year = np.divmod(np.arange(run.ssb[0].size), len(run.years))
    for index, member in enumerate(track(grid.members, "projected status")):
        grid.remark_on_solves(member, run.status[index].ravel())
        table = pd.DataFrame({name: run[name][index].ravel() for name in ("ssb", "catch", *measures)})
        table = table.assign(year=run.years[year], replicate=replicate, index=index, share=1 / run.ssb.shape[1])
        table["sb_msy"] = grid.sb_msy_at(member, planned) if planned.any() and np.ptp(planned) else np.nan
        tables.append(table.join(_fishing(grid, member, np.concatenate(run["effort"][index]))))
    levels = ", ".join(f"{label} x {scalar:g}" for label, scalar in zip(levers.labels, scalars, strict=True))
    return tables, [f"Future fishing: {levels}.", *grid.future_assumptions(recruitment, replicates, control)]


def _effort(outcome: Outcome) -> Float[Array, "season fleet"]:
    return outcome.effort_by_fleet


def _fishing(grid: Grid, member: Member, effort: Float[np.ndarray, "row season fleet"]) -> pd.DataFrame:
    """SPR and the F ratios at each row of fleet efforts. Rows that repeat are solved once.

    They come from the program that the past uses, which saves compiling and lets members lack a curve.
    """
    distinct, rows = np.unique(effort, axis=0, return_inverse=True)
    points = grid.equilibria(member, member.at_efforts(distinct))
    return points.filter(_fishing_ratios(grid)).iloc[rows.ravel()].reset_index(drop=True)


def _by_year(grid: Grid, samples: Sequence[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat([part for part in samples if len(part)] or samples)
    table = table.sort_values(["index", "year", "replicate"], ignore_index=True)
    index = table["index"].to_numpy(int)
    at_recent_f = pd.Series(grid.points["sb_msy"].to_numpy()[index], table.index)
    table = table.assign(
        member=np.array(grid.names)[index],
        weight=table["share"] * grid.weights[index] / grid.weights.sum(),
        sb_sb0=table["ssb"] / grid.points["sb0"].to_numpy()[index],
        sb_sbmsy=table["ssb"] / (table["sb_msy"].fillna(at_recent_f) if "sb_msy" in table else at_recent_f),
    )
    columns = ["index", "member", "year", "replicate", "weight", "ssb", "catch", *_ratio_names(grid)]
    return table.reindex(columns=list(dict.fromkeys(columns + _of_areas(grid, *_BY_AREA)))).reset_index(drop=True)


def _by_area(grid: Grid, by_year: pd.DataFrame) -> pd.DataFrame:
    names, rows = _of_areas(grid, *_BY_AREA), []
    for year, own in by_year[by_year["weight"] > 0].groupby("year"):
        values, weights = own[names].to_numpy(float), own["weight"].to_numpy(float)
        levels = quantiles(values, list(_AREA_QUANTILES.values()), weights)
        for name, column, own_levels in zip(names, values.T, levels.T, strict=True):
            if not np.isnan(column).any():
                rows.append((*name.split(": ", 1), year, np.average(column, weights=weights), *own_levels))
    table = pd.DataFrame(rows, columns=pd.Index(["quantity", "area", "year", "mean", *_AREA_QUANTILES]))
    return table.sort_values(["quantity", "area"], kind="stable", key=lambda x: pd.factorize(x)[0], ignore_index=True)


def _recent_by_area(grid: Grid) -> pd.DataFrame:
    rows = [
        (member.name, weight, area, *member.recent_ssb(area))
        for member, weight in zip(grid.members, grid.weights, strict=True)
        for area in grid.areas
    ]
    table = pd.DataFrame(rows, columns=pd.Index(["member", "weight", "area", "sb_recent", "sb_f0"]))
    return table.assign(sb_sbf0=table["sb_recent"] / table["sb_f0"])


def _recent(grid: Grid) -> pd.DataFrame:
    """With Y the last year, SB is the mean of Y-3 to Y, SB_F=0 that of Y-10 to Y-1, and F is recent F."""
    table = grid.points.assign(member=grid.names, weight=grid.weights, sb_recent=np.nan, sb_f0=np.nan)
    for index, member in enumerate(grid.members):
        table.loc[index, ["sb_recent", "sb_f0"]] = ssb, unfished = member.recent_ssb()
        if np.isnan(ssb):
            grid.remark(member, "No recent biomass ratios, for lack of SSB in the last four years")
        if member.unfished is not None and np.isnan(unfished):
            grid.remark(member, "No recent SB/SB_F=0, for lack of ten years of history before the last")
        for name in grid.depletions:
            kind, area = split_area(name)
            years = WINDOWED[kind][1] if kind in WINDOWED else RECENT_YEARS
            table.loc[index, name] = np.divide(*member.recent_ssb(area, years))
        if not member.knows_recent_f:
            table.loc[index, _fishing_ratios(grid)] = np.nan
            grid.remark(member, "No recent SPR or F ratios, for lack of F at age in the last year")
    for ratio, reference in zip(BIOMASS_RATIOS, ("sb0", "sb_msy", "sb_f0"), strict=True):
        table[ratio] = table["sb_recent"] / table[reference]
    columns = [*_LEADING, *_ratio_names(grid), "sb_recent", "sb0", "sb_msy", "sb_f0", "msy"]
    return table.reindex(columns=list(dict.fromkeys(columns)))


def _recent_years(grid: Grid, recent: pd.DataFrame) -> dict[str, str]:
    """The windows of `_recent`, among the members that have weight and a value. They need not all end together."""
    windows: dict[str, set[Years]] = {"SB": set(), "SB_F=0": set(), "F": set()}
    for index in np.flatnonzero(grid.weights):
        member, row = grid.members[index], recent.iloc[index]
        if pd.notna(row["sb_recent"]):
            windows["SB"].add((member.last_year - RECENT_YEARS + 1, member.last_year))
        if pd.notna(row["sb_f0"]):
            windows["SB_F=0"].add((member.last_year - WINDOW_YEARS, member.last_year - 1))
        if member.f_years:
            windows["F"].add((member.f_years[0], member.f_years[1]))
    return {name: " or ".join(f"{first}-{last}" for first, last in sorted(own)) for name, own in windows.items()}


def _chances(table: pd.DataFrame, limits: Sequence[Limit]) -> pd.DataFrame:
    """By year, each member's probability of each breach, in columns of the limit and the member's index."""
    breaches = {
        str(limit): np.where(table[limit.ratio].isna(), np.nan, limit.breached(table[limit.ratio].to_numpy(float)))
        for limit in limits
    }
    return pd.DataFrame(pd.DataFrame(breaches, table.index).groupby([table["year"], table["index"]]).mean().unstack())


def _risk(chances: pd.DataFrame, limits: Sequence[Limit], weights: Float[np.ndarray, " member"]) -> pd.DataFrame:
    """By year, the weighted probability of each breach; NaN unless every member that has weight has the ratio."""
    counted, labels = np.flatnonzero(weights), list(map(str, limits))
    by_member = chances.reindex(columns=list(itertools.product(labels, counted))).to_numpy(float)
    risk = np.average(by_member.reshape(-1, len(labels), len(counted)), axis=2, weights=weights[counted])
    return pd.DataFrame(risk.round(12), chances.index, pd.Index(labels)).rename_axis("year")
