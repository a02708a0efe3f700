"""The members' estimates for the end of their history."""

import pandas as pd

from jaxproj.io.assessment import Assessments
from jaxproj.model.measure_names import ESTIMATED
from jaxproj.model.members import member_weights


def last_estimates(source: Assessments) -> pd.DataFrame:
    """`member, weight, quantity, year, value`: each quantity in the last year for which every member has it."""
    members = pd.DataFrame({"member": source.names, "weight": member_weights(source.weights, source.names)})
    tables = []
    for quantity in ESTIMATED:
        if all(quantity in member.history for member in source.members):
            shared = pd.concat([member.history[quantity] for member in source.members], axis=1).dropna().sort_index()
            if len(shared):
                tables.append(members.assign(quantity=quantity, year=shared.index[-1], value=shared.to_numpy()[-1]))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
