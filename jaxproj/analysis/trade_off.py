"""What each limit on risk costs: a table of rules that are tuned to one limit after another."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxproj.analysis.events import Event
from jaxproj.analysis.tuning import TunedRule, tune
from jaxproj.errors import SolveError, warn
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.members import Ensemble
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import checked
from jaxproj.runtime.progress import as_job, track

if TYPE_CHECKING:
    import pandas as pd


@as_job("tuning")
def trade_off(
    stock: Stock | Ensemble,
    rule: Rule,
    recruitment: Recruitment,
    *,
    risk: Event,
    limits: Sequence[float] = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5),
    also: Mapping[str, tuple[Event, float]] | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """Tune a rule at each of several risk `limits`, with the other arguments of `tune`.

    The columns are `limit, objective, risk, risk_standard_error, converged`, all on new random numbers,
    then the parameters and any `remarks`. A limit that cannot be met is left out, with a warning.

    Args:
        also: Further events by name, each with a limit that holds throughout. Each adds a column, as a `target` does.
    """
    import pandas as pd

    rows, also = [], also or {}
    events = [risk, *(event for event, _ in also.values())]
    fixed_limits = [limit for _, limit in also.values()]
    for limit in track(np.unique(checked("limits", limits, positive=True, upper=1.0)).tolist(), "risk limits"):
        try:
            tuned = tune(stock, rule, recruitment, risk=events, limit=[limit, *fixed_limits], **options)
        except SolveError as error:
            warn(str(error), field="limits")
            continue
        rows.append(as_row(tuned, list(also)))
        rule = tuned.rule  # the next limit's search starts from this one's answer
    if not rows:
        raise SolveError("none of the risk limits can be met within the bounds")
    return pd.DataFrame(rows)


def as_row(tuned: TunedRule, also: Sequence[str] = ()) -> dict[str, Any]:
    """A row of `trade_off`, from a rule tuned to a list of risks or to none."""
    if tuned.risk is None:
        risks = errors = np.full(1, np.nan)
    else:
        risks, errors = np.asarray(tuned.risk.value), np.asarray(tuned.risk.standard_error)
    row = {
        "limit": tuned.limit[0] if tuned.limit else np.nan,
        "objective": tuned.objective,
        "risk": risks[0],
        "risk_standard_error": errors[0],
        "converged": tuned.converged,
        **tuned.parameters,
        **{f"risk: {name}": risk for name, risk in zip(also, risks[1:], strict=True)},
    }
    if tuned.target is not None:
        row |= {"target": float(tuned.target.value), "target_standard_error": float(tuned.target.standard_error)}
    return row | {"remarks": "; ".join(tuned.remarks)}
