"""The status of a grid's members in one projection."""

import functools
from collections.abc import Callable

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxproj.analysis.projection import project
from jaxproj.assessment.grid import needing_curve
from jaxproj.errors import InputError
from jaxproj.limits import STORED_VALUES, check_size
from jaxproj.methods.grid.columns import Columns
from jaxproj.methods.grid.equilibria import equilibria, with_scale
from jaxproj.methods.grid.job import GridJob
from jaxproj.model.measure_names import is_f_ratio, ratio_label
from jaxproj.model.members import structure
from jaxproj.model.outcome import Outcome
from jaxproj.model.result import Projection
from jaxproj.numerics.roots import Status
from jaxproj.runtime.shortcuts import Shortcut

_LEVELS = {"sb_sb0": "sb0", "sb_sbmsy": "sb_msy"}
_OTHER_COLUMNS = 7  # the totals that a projection always has


def projection(job: GridJob, columns: Columns) -> Callable[[], Projection]:
    """The projection at the job's scalars, checked and ready to run."""
    if several := [lever for lever, scalars in job.levers.scalars.items() if len(scalars) > 1]:
        raise InputError("expected one scalar; to compare several, use a strategy matrix", field=several[0][0])
    (scalars,), options = job.levers.options(), job.options
    measures = [*_projected_depletions(job, columns), *columns.in_each_area("ssb", "catch")]
    savers = {}
    if _can_reuse_past_program(job):
        savers["effort"] = _effort
    else:
        measures += _projected_ratios(job, columns)
    rows = len(job.grid.members) * options["replicates"] * options["years"]
    stock = job.grid.members[0].stock
    per_row = len(columns.ratios) + len(measures) + len(stock.seasons) * len(stock.fleets) + _OTHER_COLUMNS
    most = STORED_VALUES // 4  # the table is copied several times
    check_size("members x replicates x years x results", rows * per_row, most, advice="use fewer replicates")
    save = savers | {name: name for name in measures}
    problem = job.study.stock, job.control(scalars), job.recruitment.model
    return functools.partial(project, *problem, save=save, references=job.references(measures), **options)


def future_status(job: GridJob, columns: Columns, run: Projection) -> pd.DataFrame:
    """A row for each member, replicate and projected year. Where a solve failed, its ratios are left empty."""
    run = jax.device_get(run)
    failed = run.status == Status.NOT_CONVERGED
    for member, status, is_failed in zip(job.grid.members, run.status, failed, strict=True):
        job.remarks.add_solves(member, fell_short=Status.AT_UPPER_BOUND in status, failed=bool(is_failed.any()))
    index, replicate, year = np.indices(run.ssb.shape).reshape(3, -1)
    measures = [name for name in run.saved if name != "effort"]
    table = pd.DataFrame({name: run[name].ravel() for name in ("ssb", "catch", *measures)})
    if "effort" in run.saved:
        table = table.join(_ratios_at_efforts(job, columns, run))
    else:
        table.loc[failed.ravel(), [name for name in measures if is_f_ratio(name) or name == "sb_sbmsy"]] = np.nan
    return table.assign(year=run.years[year], replicate=replicate, index=index, share=1 / run.ssb.shape[1])


def _projected_depletions(job: GridJob, columns: Columns) -> list[str]:
    """The depletions to project, which are none unless every member has an unfished stock."""
    has_unfished = [member.unfished is not None for member in job.grid.members]
    if all(has_unfished) and not _has_unreadable_curve(job):
        return columns.yearly_depletions
    if any(has_unfished):
        for member in job.grid.members:
            job.remarks.add(member, "No projected SB/SB_F=0, since not every member has an unfished stock")
    return []


def _projected_ratios(job: GridJob, columns: Columns) -> list[str]:
    """The ratios to equilibria that every member can give."""
    members, ratios = job.grid.members, ["sb_sb0", "sb_sbmsy", *columns.fishing]
    if job.has_curve:
        return ratios
    lacking = needing_curve(ratios, rescale=job.keys.rescale and not _has_unreadable_curve(job))
    if any(member.curve is not None for member in members):
        labels = " or ".join(map(ratio_label, lacking))
        for member in members:
            job.remarks.add(member, f"No projected {labels}, since not every member has a curve")
    return [ratio for ratio in ratios if ratio not in lacking]


def _has_unreadable_curve(job: GridJob) -> bool:
    return not job.has_curve and any(member.assessment.curve_problem for member in job.grid.members)


def _can_reuse_past_program(job: GridJob) -> bool:
    """Whether only the fleets' efforts set a projected year apart from recent F: the biology and the curve stay.

    The program that solves the past years then gives the ratios too, which makes the projection's a fifth of the size.
    """
    return not (structure(job.study.stock).changes or job.has_own_curve) and Shortcut.RATIOS_AFTER_PROJECTING.is_on


def _effort(outcome: Outcome) -> Float[Array, "season fleet"]:
    return outcome.effort_by_fleet


def _ratios_at_efforts(job: GridJob, columns: Columns, run: Projection) -> pd.DataFrame:
    """The ratios to equilibria at each year's SSB and fleet efforts. A member's efforts that repeat are solved once."""
    members, rows, distinct = job.grid.members, [], []
    for effort in run["effort"]:
        efforts, places = np.unique(np.concatenate(effort), axis=0, return_inverse=True)
        rows.append(places.ravel() + sum(map(len, distinct)))
        distinct.append(efforts)
    problems = ((member, member.at_efforts(efforts)) for member, efforts in zip(members, distinct, strict=True))
    table = equilibria(job, problems, columns.targets)[columns.fishing].iloc[np.ravel(rows)].reset_index(drop=True)

    # SB_MSY follows the fleets' planned efforts. A fleet that is held at a catch counts as at its recent effort.
    planned = np.where(np.isin(job.grid.fleets, job.levers.held), 1.0, job.levers.options()[0])
    planned = np.broadcast_to(
        planned / planned.max() if planned.any() else np.ones_like(planned), distinct[0][:1].shape
    )
    levels = with_scale(
        job, equilibria(job, ((member, member.at_efforts(planned)) for member in members), columns.targets)
    )
    ssb = np.reshape(run.ssb, (len(members), -1))
    return table.assign(**{ratio: (ssb / levels[[level]].to_numpy()).ravel() for ratio, level in _LEVELS.items()})
