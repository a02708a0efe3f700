"""The status of a grid's members in each past year, and over the recent period."""

import itertools

import numpy as np
import pandas as pd

from jaxproj.analysis.unfished import WINDOW_YEARS
from jaxproj.assessment.base import Years
from jaxproj.assessment.grid import Grid
from jaxproj.assessment.member import RECENT_YEARS
from jaxproj.methods.grid.columns import Columns
from jaxproj.methods.grid.equilibria import equilibria
from jaxproj.methods.grid.job import GridJob
from jaxproj.model.measure_names import BIOMASS_RATIOS, WINDOWED, split_area
from jaxproj.runtime.progress import track

_FIRST_COLUMNS = ["member", "weight", "f_fmsy", "sb_sbmsy", "sb_sbf0", "f_fspr40"]


def past_status(job: GridJob, columns: Columns, points: pd.DataFrame) -> pd.DataFrame:
    """Each member's status in each past year. Each year's F ratios come from that year's own F at age."""
    members, keys = job.grid.members, ["index", "year"]
    fished = [sorted(year for year in member.assessment.f_at_age if year <= member.last_year) for member in members]
    with_f = [(member, years) for member, years in zip(members, fished, strict=True) if years]
    problems = ((member, member.in_years(years)) for member, years in track(with_f, "history"))
    rows = np.repeat(np.arange(len(members)), list(map(len, fished))), np.array([*itertools.chain(*fished)], int)
    fishing = equilibria(job, problems, columns.targets)[columns.fishing].set_axis(
        pd.MultiIndex.from_arrays(rows, names=keys)
    )

    histories = pd.concat(dict(enumerate(member.history for member in members)), names=keys)
    histories = histories[["ssb", "catch", *columns.in_each_area("ssb", "catch")]].dropna(subset="ssb")
    table, with_ssb = histories.join(fishing, how="outer"), set(histories.index.get_level_values("index"))
    for index, member in enumerate(members):
        if not fished[index]:
            job.remarks.add(member, "No past SPR or F ratios, for lack of a history of F at age")
        if index not in with_ssb:
            job.remarks.add(member, "No past biomass ratios, for lack of a dated history of SSB")
        if member.unfished is None:
            lack = "a curve" if member.assessment.curve_problem else "a dated history of recruits up to the last year"
            job.remarks.add(member, f"No SB/SB_F=0, for lack of {lack}")
    if with_unfished := {index: member for index, member in enumerate(members) if member.unfished is not None}:
        for name in columns.yearly_depletions:
            table[name] = pd.concat(
                {index: member.depletion(name) for index, member in with_unfished.items()}, names=keys
            )
    table = table.reset_index()
    sb0, sb_msy = points[["sb0", "sb_msy"]].to_numpy()[table["index"].to_numpy(int)].T
    return table.assign(sb_sb0=table["ssb"] / sb0, sb_sbmsy=table["ssb"] / sb_msy, replicate=0, share=1.0)


def recent_status_by_area(grid: Grid) -> pd.DataFrame:
    """Each member's recent SB, SB_F=0 and depletion in each area."""
    rows = [
        (member.name, weight, area, *member.recent_ssb(area))
        for member, weight in zip(grid.members, grid.weights, strict=True)
        for area in grid.areas
    ]
    table = pd.DataFrame(rows, columns=pd.Index(["member", "weight", "area", "sb_recent", "sb_f0"]))
    return table.assign(sb_sbf0=table["sb_recent"] / table["sb_f0"])


def recent_status(job: GridJob, columns: Columns, points: pd.DataFrame) -> pd.DataFrame:
    """Each member's recent ratios and reference points.

    With Y the last year, SB is the mean of Y-3 to Y, SB_F=0 the mean of Y-10 to Y-1, and F is recent F.
    """
    grid = job.grid
    rows = []
    for member in grid.members:
        ssb, unfished = member.recent_ssb()
        rows.append(row := {"sb_recent": ssb, "sb_f0": unfished})
        if np.isnan(ssb):
            job.remarks.add(member, "No recent biomass ratios, for lack of SSB in the last four years")
        if member.unfished is not None and np.isnan(unfished):
            job.remarks.add(member, "No recent SB/SB_F=0, for lack of ten years of history before the last")
        for name in columns.depletions:
            kind, area = split_area(name)
            row[name] = np.divide(*member.recent_ssb(area, WINDOWED[kind][1] if kind in WINDOWED else RECENT_YEARS))
        if not member.knows_recent_f:
            job.remarks.add(member, "No recent SPR or F ratios, for lack of F at age in the last year")
    table = points.assign(member=grid.names, weight=grid.weights).join(pd.DataFrame(rows))
    table.loc[[not member.knows_recent_f for member in grid.members], columns.fishing] = np.nan
    for ratio, reference in zip(BIOMASS_RATIOS, ("sb0", "sb_msy", "sb_f0"), strict=True):
        table[ratio] = table["sb_recent"] / table[reference]
    names = [*_FIRST_COLUMNS, *columns.ratios, "sb_recent", "sb0", "sb_msy", "sb_f0", "msy"]
    return table.reindex(columns=list(dict.fromkeys(names)))


def recent_windows(grid: Grid, recent: pd.DataFrame) -> dict[str, str]:
    """The years behind `recent_status`, in words, over the members that have weight and a value. They may differ."""
    windows: dict[str, set[Years]] = {"SB": set(), "SB_F=0": set(), "F": set()}
    for index in np.flatnonzero(grid.weights):
        member, row = grid.members[index], recent.iloc[index]
        if pd.notna(row["sb_recent"]):
            windows["SB"].add((member.last_year - RECENT_YEARS + 1, member.last_year))
        if pd.notna(row["sb_f0"]):
            windows["SB_F=0"].add((member.last_year - WINDOW_YEARS, member.last_year - 1))
        if member.f_years:
            windows["F"].add((member.f_years[0], member.f_years[1]))
    return {name: " or ".join(f"{first}-{last}" for first, last in sorted(spans)) for name, spans in windows.items()}
