"""The members' estimates side by side: over the history that they share, and for its end."""

from collections.abc import Iterable

import pandas as pd

from jaxproj.assessment.assessments import Assessments
from jaxproj.model.measure_names import ESTIMATED
from jaxproj.model.members import member_weights


def shared_histories(source: Assessments, quantities: Iterable[str]) -> dict[str, pd.DataFrame]:
    """Each quantity with a column for each member, in the years in which they all have it, if there are any."""
    histories = [member.history for member in source.members]
    if any(history.empty for history in histories):
        return {}
    stacked = pd.concat(histories, keys=range(len(histories)))
    tables = {name: stacked[name].unstack(0).dropna().sort_index() for name in quantities if name in stacked}
    return {name: table for name, table in tables.items() if len(table)}


def last_estimates(source: Assessments) -> pd.DataFrame:
    """`member, weight, quantity, year, value`: each quantity in the last year for which every member has it."""
    members = pd.DataFrame({"member": source.names, "weight": member_weights(source.weights, source.names)})
    tables = [
        members.assign(quantity=quantity, year=shared.index[-1], value=shared.to_numpy()[-1])
        for quantity, shared in shared_histories(source, ESTIMATED).items()
    ]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
