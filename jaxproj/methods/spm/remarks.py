"""The wording of what an author must be told about a run's numbers before copying them.

`advice` is one stock's rows of `SpmResult.advice`, and `catch_limits` is `SpmResult.catch_limits`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj.formats.spm.control import SpmInput, span
from jaxproj.methods.spm.verdicts import CONDITIONS, STATUS_RULES, StatusRule, Verdict

_ROUNDING = 1e-5  # relative, and enough for float32


def reversed_verdicts(name: str, verdicts_by: Callable[[StatusRule], list[Verdict]], used: StatusRule) -> Iterator[str]:
    """A remark for each verdict on a stock that the other status test would reverse."""
    other: StatusRule = "2005" if used == "current" else "current"
    for condition, verdict, other_verdict in zip(CONDITIONS, verdicts_by(used), verdicts_by(other), strict=True):
        if {verdict.holds, other_verdict.holds} == {True, False}:
            yield (
                f"The status tests differ: by {STATUS_RULES[used]} {name} {verdict.says(condition)}, "
                f"but by {STATUS_RULES[other]} (--status-rule {other}) it {other_verdict.says(condition)}: "
                f"{other_verdict.reason}."
            )


def limits_that_acted(catch_limits: pd.DataFrame, inputs: SpmInput, simulations: int) -> Iterator[str]:
    """A remark for each limit that changed a catch."""
    actions = {
        "oy_max": f"The OY maximum of {inputs.oy_max:g} lowered the catch",
        "oy_min": f"The OY minimum of {inputs.oy_min:g} raised the catch",
        "tac_model": "The TAC model lowered the catch",
        "prey_cutoff": "The prey cut-off at 20% of B100 stopped the catch",
    }
    for limit, action in actions.items():
        rows = catch_limits.loc[catch_limits["limit"] == limit]
        if not rows.empty:
            yield f"{action} {_extent(rows, simulations)}."


def closed_years(
    advice: Sequence[Mapping[str, Any]], closed_share: Float[np.ndarray, " year"], first_year: int, simulations: int
) -> Iterator[str]:
    """A remark for each advised year in which the prey cut-off sets the ABC to zero, even if the catch is fixed."""
    for row in advice:
        share = float(closed_share[row["year"] - first_year])
        if share:
            yield (
                f"The prey cut-off sets {row['stock']}'s maximum ABC for {row['year']} to zero "
                f"in {round(share * simulations):,} of {simulations:,} simulation(s)."
            )


def abc_above_maximum(advice: Sequence[Mapping[str, Any]], multiplier: float) -> Iterator[str]:
    """A remark for each advised year in which the author's ABC, at this multiple of F, is above the maximum ABC."""
    if multiplier > 1:
        cause = "has a multiplier above 1."
    else:
        cause = "caught less than scenario 1 before then. Fixed catches for those years would put both on one footing."
    for row in advice:
        if row["author_abc"] > row["max_abc"] * (1 + _ROUNDING):
            yield (
                f"{row['stock']}'s ABC for {row['year']}, {row['author_abc']:.6g}, is above its maximum ABC, "
                f"{row['max_abc']:.6g}. The ABC is from scenario 2, which {cause}"
            )


def unused_cap(catch_limits: pd.DataFrame, oy_max: float, simulations: int) -> str | None:
    """A warning if the OY maximum would have lowered a catch, in the layout whose program ignores it."""
    rows = catch_limits.loc[catch_limits["limit"] == "unused_oy_max"]
    if rows.empty:
        return None
    return (
        f"the OY maximum of {oy_max:g} is not applied, as the program for setup.dat never applies it. "
        f"It would have lowered the catch {_extent(rows, simulations)}"
    )


def _extent(rows: pd.DataFrame, simulations: int) -> str:
    """Say which stocks, scenarios, years and simulations some rows of `catch_limits` cover."""
    scenarios = span(sorted(set(rows["scenario"])))
    years = span(sorted(set(rows["year"])))
    return (
        f"of {', '.join(rows['stock'].unique())} in scenario(s) {scenarios}, in {years}, "
        f"in up to {rows['simulations'].max():,} of {simulations:,} simulation(s)"
    )
