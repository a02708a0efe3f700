"""The reference points of a grid's members at any F at age, all from one program. The members need not be alike."""

import itertools
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxproj.analysis.reduced_stock import condense
from jaxproj.analysis.status import equilibrium_status
from jaxproj.assessment.member import Member, Versions
from jaxproj.methods.grid.job import GridJob
from jaxproj.model.measure_names import ratio_label
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock, seasons_repeat
from jaxproj.numerics.arrays import with_fields
from jaxproj.numerics.roots import Status
from jaxproj.runtime.batching import padded_blocks
from jaxproj.runtime.jobs import run_overlapped
from jaxproj.runtime.progress import track

_BLOCK = 16  # stocks solved in one call, so that all members and years share a compiled program
_LARGE_BLOCK = 128  # for many members
_MEMBERS_AT_ONCE = 128
_PRINTED_TOLERANCE = 0.01
_AT_MSY = ("sb_msy", "msy", "ssb_msy_per_recruit")
_PER_RECRUIT = ["ssb0_per_recruit", "ssb_msy_per_recruit"]


Problem = tuple[Member, Versions]


def recent_points(job: GridJob, targets: Mapping[str, float]) -> pd.DataFrame:
    """By member, `equilibrium_status` at recent F, with `sb0` and `sb_msy` rescaled if that was asked for."""
    members = job.grid.members
    table = equilibria(job, ((member, member.at_recent_f()) for member in track(members, "reference points")), targets)
    for member, row in zip(members, table.to_dict("records"), strict=True):
        if member.curve is None:
            problem = f"No {'MSY' if job.keys.rescale else 'SB0 or MSY'}, for lack of a stock-recruit curve"
            job.remarks.add(member, "; ".join(filter(None, [problem, member.assessment.curve_problem])))
        elif any(abs(row[name] / x - 1) > _PRINTED_TOLERANCE for name, x in member.printed.items()):
            job.remarks.add(member, "The MSY computed is more than 1% from the one printed in the report")
    return with_scale(job, table)


def with_scale(job: GridJob, points: pd.DataFrame) -> pd.DataFrame:
    """A row of `equilibria` for each member, rescaled if that was asked for."""
    if not job.keys.rescale:
        return points
    recruits = np.array([member.recent_recruits.mean() for member in job.grid.members])
    return points.assign(sb0=recruits * points["ssb0_per_recruit"], sb_msy=recruits * points["ssb_msy_per_recruit"])


def equilibria(job: GridJob, problems: Iterable[Problem], targets: Mapping[str, float]) -> pd.DataFrame:
    """`equilibrium_status`, with a row for each version of each member in turn. What one cannot give is NaN."""
    tables = [_solve_batch(job, batch, targets) for batch in _batches(problems)]
    columns = ["sb0", "sb_msy", "msy", "spr", "f_fmsy", *targets, *_PER_RECRUIT]
    return pd.concat(tables or [pd.DataFrame()], ignore_index=True).reindex(columns=columns)


def _batches(problems: Iterable[Problem]) -> Iterator[list[Problem]]:
    """Runs of members that are alike in shape, and few enough to be held at once."""

    def shape(problem: Problem) -> Any:
        member, versions = problem
        return jax.tree.structure((versions, member.curve)), [x.shape[1:] for x in jax.tree.leaves(versions)]

    for _, alike in itertools.groupby(problems, shape):
        while batch := list(itertools.islice(alike, _MEMBERS_AT_ONCE)):
            yield batch


def _solve_batch(job: GridJob, batch: Sequence[Problem], targets: Mapping[str, float]) -> pd.DataFrame:
    members, by_member = zip(*batch, strict=True)
    versions: Versions = jax.tree.map(lambda *parts: np.concatenate(parts), *by_member)
    owners = np.repeat(np.arange(len(batch)), [len(part.stocks.numbers) for part in by_member])
    curves = jax.tree.map(lambda *values: np.array(values)[owners], *(member.curve for member in members))
    size = _LARGE_BLOCK if len(job.grid.members) > _MEMBERS_AT_ONCE else _BLOCK
    blocks = padded_blocks(len(owners), size)
    ages = max(len(member.stock.ages) for member in job.grid.members)

    def solved(stocks: Stock, effort: Any, curves: Curve | None, targets: Mapping[str, float]) -> dict[str, np.ndarray]:
        alike = seasons_repeat(stocks) and (effort is None or not np.ptp(effort, axis=1).any())
        if effort is not None:
            stocks = with_fields(stocks, selectivity=stocks.selectivity * effort[..., None, None])
        parts = []
        for rows in blocks:
            block, block_curves = jax.tree.map(operator.itemgetter(rows), (stocks, curves))
            parts.append(equilibrium_status(condense(block, alike=alike, ages=ages), block_curves, targets))
        return jax.tree.map(lambda *columns: np.concatenate(columns)[: len(owners)], *parts)

    if (pooled := versions.pooled) is None or curves is None:
        columns = solved(versions.stocks, versions.effort, curves, targets)
    else:
        solves = [
            lambda: solved(versions.stocks, versions.effort, None, targets),
            lambda: solved(pooled, None, curves, {}),
        ]
        per_recruit, on_curve = run_overlapped(solves, "")  # so that their two programs compile at once
        columns = per_recruit | on_curve | {"spr": per_recruit["spr"]}
    return _without_failures(job, pd.DataFrame(columns), [members[owner] for owner in owners])


def _without_failures(job: GridJob, table: pd.DataFrame, members: Sequence[Member]) -> pd.DataFrame:
    """Note the solves that failed, with the member of each row, and leave their values as NaN."""
    for name in [column for column in table.columns if column.endswith("_status")]:
        ratio = name.removesuffix("_status")
        label, statuses = ratio_label(ratio), table.pop(name)
        for member in itertools.compress(members, statuses == Status.AT_UPPER_BOUND):
            job.remarks.add(member, f"Some {label} are upper bounds, as the point lies beyond the highest F searched")
        is_missing = statuses.isin([Status.AT_LOWER_BOUND, Status.NOT_CONVERGED])
        for member in itertools.compress(members, is_missing):
            job.remarks.add(member, f"Some {label} are left empty, as the reference point was not found")
        table.loc[is_missing, [ratio, *(_AT_MSY if ratio == "f_fmsy" else ())]] = np.nan
    return table.astype(float)
