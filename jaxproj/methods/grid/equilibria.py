"""The reference points of a grid's members at any F at age, all from one program. The members need not be alike."""

from collections.abc import Mapping, Sequence

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj.analysis.reduced_stock import condense
from jaxproj.analysis.status import equilibrium_status
from jaxproj.assessment.member import Member, Versions
from jaxproj.methods.grid.job import GridJob
from jaxproj.model.measure_names import ratio_label
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock, seasons_repeat
from jaxproj.numerics.roots import Status
from jaxproj.runtime.jobs import run_overlapped
from jaxproj.runtime.progress import track

_BLOCK = 16  # stocks solved in one call, so that all members and years share a compiled program
_PRINTED_TOLERANCE = 0.01
_AT_MSY = ("sb_msy", "msy", "ssb_msy_per_recruit")
_PER_RECRUIT = ["ssb0_per_recruit", "ssb_msy_per_recruit"]


def recent_points(job: GridJob, targets: Mapping[str, float]) -> pd.DataFrame:
    """By member, `equilibrium_status` at recent F, with `sb0` and `sb_msy` rescaled if that was asked for."""
    rows = []
    for member in track(job.grid.members, "reference points"):
        row = equilibria(job, member, member.at_recent_f(), targets).iloc[0]
        if member.curve is None:
            problem = f"No {'MSY' if job.keys.rescale else 'SB0 or MSY'}, for lack of a stock-recruit curve"
            job.remarks.add(member, "; ".join(filter(None, [problem, member.assessment.curve_problem])))
        elif any(abs(row[name] / x - 1) > _PRINTED_TOLERANCE for name, x in member.printed.items()):
            job.remarks.add(member, "The MSY computed is more than 1% from the one printed in the report")
        rows.append(with_scale(job, member, row, targets))
    return pd.DataFrame(rows).reset_index(drop=True)


def with_scale(job: GridJob, member: Member, row: pd.Series, targets: Mapping[str, float]) -> pd.Series:
    """A row of `equilibria` with every one of the points, rescaled if that was asked for."""
    row = row.reindex(["sb0", "sb_msy", "msy", "spr", "f_fmsy", *targets, *_PER_RECRUIT]).copy()
    if job.keys.rescale:
        row[["sb0", "sb_msy"]] = member.recent_recruits.mean() * row[_PER_RECRUIT].to_numpy()
    return row


def equilibria(job: GridJob, member: Member, versions: Versions, targets: Mapping[str, float]) -> pd.DataFrame:
    """`equilibrium_status` for any number of versions of a member."""
    ages, size = max(len(member.stock.ages) for member in job.grid.members), len(versions.stocks.numbers)
    blocks = _condensed(versions.stocks, versions.effort, ages)
    if versions.pooled is None or member.curve is None:
        return _solved(job, member, blocks, member.curve, targets)[:size]
    pooled = _condensed(versions.pooled, None, ages)
    solves = [
        lambda: _solved(job, member, blocks, None, targets),
        lambda: _solved(job, member, pooled, member.curve, {}),
    ]
    per_recruit, table = run_overlapped(solves, "")  # so that their two programs compile at once
    return table.assign(**{name: per_recruit[name] for name in ("spr", *targets)})[:size]


def _condensed(stocks: Stock, effort: Float[np.ndarray, "version season fleet"] | None, ages: int) -> list[Stock]:
    """A stack of stocks in blocks of one size. The last stock fills up the last block."""
    stocks, size, blocks = jax.device_get(stocks), len(stocks.numbers), []
    alike = seasons_repeat(stocks) and (effort is None or not np.ptp(effort, axis=1).any())
    for start in range(0, size, _BLOCK):
        rows = np.minimum(np.arange(start, start + _BLOCK), size - 1)
        block = jax.tree.map(lambda x, rows=rows: x[rows], stocks)
        if effort is not None:
            block = eqx.tree_at(lambda x: x.selectivity, block, block.selectivity * effort[rows, ..., None, None])
        blocks.append(condense(block, alike=alike, ages=ages))
    return blocks


def _solved(
    job: GridJob, member: Member, blocks: Sequence[Stock], curve: Curve | None, targets: Mapping[str, float]
) -> pd.DataFrame:
    """A row of reference points for each stock in `blocks`. Failed solves are noted, and left as NaN."""
    solved = [equilibrium_status(block, curve, targets) for block in blocks]
    table = pd.DataFrame(jax.tree.map(lambda *parts: np.concatenate(parts), *solved))
    for name in [column for column in table.columns if column.endswith("_status")]:
        ratio = name.removesuffix("_status")
        label, statuses = ratio_label(ratio), table.pop(name)
        if (statuses == Status.AT_UPPER_BOUND).any():
            job.remarks.add(member, f"Some {label} are upper bounds, as the point lies beyond the highest F searched")
        if (is_missing := statuses.isin([Status.AT_LOWER_BOUND, Status.NOT_CONVERGED])).any():
            job.remarks.add(member, f"Some {label} are left empty, as the reference point was not found")
            table.loc[is_missing, [ratio, *(_AT_MSY if ratio == "f_fmsy" else ())]] = np.nan
    return table.astype(float)
