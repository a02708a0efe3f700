"""What an author must be told about a run's numbers before copying them."""

from typing import TYPE_CHECKING

import pandas as pd

from jaxproj.formats.spm.control import span
from jaxproj.methods.spm.scenarios import Limit
from jaxproj.methods.spm.verdicts import CONDITIONS, STATUS_RULES

if TYPE_CHECKING:
    from jaxproj.methods.spm.result import SpmResult

_ROUNDING = 1e-5  # relative, and enough for float32


def remarks(result: "SpmResult") -> list[str]:
    """See `SpmResult.remarks`."""
    return [*_other_verdicts(result), *_limits_that_acted(result), *_closed_years(result), *_abc_above_maximum(result)]


def _other_verdicts(result: "SpmResult") -> list[str]:
    """Where the status test that was not used gives another verdict."""
    used, other = sorted(STATUS_RULES, key=lambda rule: rule != result.status_rule)
    return [
        f"The status tests differ: by {STATUS_RULES[used]} {stock.file.name} {ours.says(condition)}, but by "
        f"{STATUS_RULES[other]} (--status-rule {other}) it {theirs.says(condition)}: {theirs.reason}."
        for stock in result._stocks
        for condition, ours, theirs in zip(CONDITIONS, stock.verdicts(used), stock.verdicts(other), strict=True)
        if {ours.holds, theirs.holds} == {True, False}
    ]


def _limits_that_acted(result: "SpmResult") -> list[str]:
    inputs, limits = result._inputs, result.catch_limits
    actions = {
        "oy_max": f"The OY maximum of {inputs.oy_max:g} lowered the catch",
        "oy_min": f"The OY minimum of {inputs.oy_min:g} raised the catch",
        "tac_model": "The TAC model lowered the catch",
        "prey_cutoff": "The prey cut-off at 20% of B100 stopped the catch",
    }
    return [
        f"{action} {_extent(rows, result)}."
        for limit, action in actions.items()
        if len(rows := limits.loc[limits["limit"] == limit])
    ]


def _closed_years(result: "SpmResult") -> list[str]:
    """The cut-off stops an ABC even in a year whose catch is fixed."""
    return [
        f"The prey cut-off sets {row['stock']}'s maximum ABC for {row['year']} to zero "
        f"in {round(share * result.simulations):,} of {result.simulations:,} simulation(s)."
        for stock in result._stocks
        if (shares := stock.summary.mean.get(Limit.PREY_CUTOFF.name)) is not None
        for row in stock.advice()
        if (share := shares[0, row["year"] - result.years[0]])
    ]


def unused_cap(result: "SpmResult") -> str | None:
    """A warning if the OY maximum would have bound, in the layout whose program ignores it."""
    if not any(stock.summary.mean[Limit.UNUSED_OY_MAX.name].any() for stock in result._stocks):
        return None
    limits = result.catch_limits
    rows = limits.loc[limits["limit"] == "unused_oy_max"]
    cap = f"the OY maximum of {result._inputs.oy_max:g} is not applied, as the program for setup.dat never applies it"
    return f"{cap}. It would have lowered the catch {_extent(rows, result)}" if len(rows) else None


def _abc_above_maximum(result: "SpmResult") -> list[str]:
    return [
        f"{row['stock']}'s ABC for {row['year']}, {row['author_abc']:.6g}, is above its maximum ABC, "
        f"{row['max_abc']:.6g}. The ABC is from scenario 2, which "
        + (
            "has a multiplier above 1."
            if stock.file.author_multiplier * multiplier > 1
            else "caught less than scenario 1 before then. Fixed catches for those years would put both on one footing."
        )
        for stock, multiplier in zip(result._stocks, result._inputs.abc_multipliers, strict=True)
        for row in stock.advice()
        if row["author_abc"] > row["max_abc"] * (1 + _ROUNDING)
    ]


def _extent(rows: pd.DataFrame, result: "SpmResult") -> str:
    """Which stocks, scenarios, years and simulations some rows of `catch_limits` cover."""
    scenarios, years = (span(sorted(set(rows[column]))) for column in ("scenario", "year"))
    return (
        f"of {', '.join(rows['stock'].unique())} in scenario(s) {scenarios}, in {years}, "
        f"in up to {rows['simulations'].max():,} of {result.simulations:,} simulation(s)"
    )
