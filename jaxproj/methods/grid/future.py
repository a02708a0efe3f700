"""The status of a grid's members in one projection."""

import functools

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxproj.analysis.projection import project
from jaxproj.assessment.grid import Grid
from jaxproj.assessment.levers import Levers
from jaxproj.assessment.member import Member
from jaxproj.errors import InputError
from jaxproj.limits import STORED_VALUES, check_size
from jaxproj.methods.grid.columns import all_ratios, fishing_ratios, in_each_area, yearly_depletions
from jaxproj.model.outcome import Outcome
from jaxproj.numerics.arrays import whole
from jaxproj.runtime.jobs import run_overlapped
from jaxproj.runtime.progress import track


def future_status(
    grid: Grid, recruitment: str, replicates: int | None, seed: int, levers: Levers, years: int, max_f: float | None
) -> tuple[list[pd.DataFrame], list[str]]:
    """A table for each member, by replicate and projected year; and the projection's assumptions."""
    if several := [lever for lever, scalars in levers.scalars.items() if len(scalars) > 1]:
        raise InputError("expected one scalar; to compare several, use a strategy matrix", field=several[0][0])
    (scalars,) = levers.options()
    depletions = _projected_depletions(grid)
    control = grid.control(levers, max_f)
    measures = [*depletions, *in_each_area(grid, "ssb", "catch")]
    _check_table_size(grid, len(measures), replicates, years)

    projection = functools.partial(
        project,
        grid.ensemble,
        control(scalars),
        grid.recruitment(recruitment, stochastic=replicates is not None),
        save={"effort": _effort} | {name: name for name in measures},
        years=years,
        **grid.options(depletions, replicates, seed, max_f),
    )
    # The reference points are solved while the projection compiles.
    _, run = run_overlapped([lambda: grid.points, projection], "", first=[1])
    run = jax.device_get(run)

    # SB_MSY follows the fleets' planned efforts. A fleet that is held at a catch counts as at its recent effort.
    planned_effort = np.where(np.isin(grid.fleets, list(levers.held)), 1.0, scalars)
    shifts_effort = planned_effort.any() and np.ptp(planned_effort) > 0
    replicate, year = np.divmod(np.arange(run.ssb[0].size), len(run.years))
    tables = []
    for index, member in enumerate(track(grid.members, "projected status")):
        grid.remark_on_solves(member, run.status[index].ravel())
        table = pd.DataFrame({name: run[name][index].ravel() for name in ("ssb", "catch", *measures)})
        table = table.assign(year=run.years[year], replicate=replicate, index=index, share=1 / run.ssb.shape[1])
        table["sb_msy"] = grid.sb_msy_at(member, planned_effort) if shifts_effort else np.nan
        tables.append(table.join(_ratios_at_efforts(grid, member, np.concatenate(run["effort"][index]))))
    levels = ", ".join(f"{label} x {scalar:g}" for label, scalar in zip(levers.labels, scalars, strict=True))
    return tables, [f"Future fishing: {levels}.", *grid.future_assumptions(recruitment, replicates, control)]


def _projected_depletions(grid: Grid) -> list[str]:
    """The depletions to project, which are none unless every member has an unfished stock."""
    has_unfished = [member.unfished is not None for member in grid.members]
    if all(has_unfished):
        return yearly_depletions(grid)
    if any(has_unfished):
        for member in grid.members:
            grid.remark(member, "No projected SB/SB_F=0, since not every member has an unfished stock")
    return []


def _check_table_size(grid: Grid, measures: int, replicates: int | None, years: int) -> None:
    """Refuse a projection whose table would not fit in memory, where it is copied several times."""
    stock = grid.members[0].stock
    replicates = 1 if replicates is None else whole("replicates", replicates, lower=1)
    columns = len(all_ratios(grid)) + measures + len(stock.seasons) * len(stock.fleets) + 7
    stored = len(grid.members) * replicates * years * columns
    check_size("members x replicates x years x results", stored, STORED_VALUES // 4, advice="use fewer replicates")


def _effort(outcome: Outcome) -> Float[Array, "season fleet"]:
    return outcome.effort_by_fleet


def _ratios_at_efforts(grid: Grid, member: Member, effort: Float[np.ndarray, "row season fleet"]) -> pd.DataFrame:
    """SPR and the F ratios at each row of fleet efforts. Rows that repeat are solved once.

    They come from the program that the past uses, which saves compiling and lets members lack a curve.
    """
    distinct, rows = np.unique(effort, axis=0, return_inverse=True)
    points = grid.equilibria(member, member.at_efforts(distinct))
    return points.filter(fishing_ratios(grid)).iloc[rows.ravel()].reset_index(drop=True)
