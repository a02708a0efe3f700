"""The SB0 and SB_MSY that a job used, in words, beside those that its source prints."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxproj.assessment.assessments import Assessments
from jaxproj.model.members import ByMember, plain

_LABELS = {"sb0": "SB0", "sb_msy": "SB_MSY", "msy": "MSY"}
_SAME = 1e-3


def describe_levels(levels: Mapping[str, ArrayLike], source: Assessments, years: range | None = None) -> Iterator[str]:
    """A sentence on `levels` such as SB0. Each is a mean over the members: one number, or one for each of `years`."""
    clauses = []
    for name, values in levels.items():
        values = np.atleast_1d(values)
        if np.isnan(values).any():
            continue
        clause = f"{_LABELS[name]} is {in_words(values)}"
        if years is not None and not np.allclose(values, values[0], rtol=_SAME, atol=0):
            clause += f" over {years[0]}-{years[-1]}"
        printed = [member.printed_references.get(name, np.nan) for member in source.members]
        printed_mean = np.average(printed, weights=source.weights)
        if not np.isnan(printed_mean) and not np.allclose(values, printed_mean, rtol=_SAME, atol=0):
            clause += f" (the source's own is {in_words(printed_mean)})"
        clauses.append(clause)
    if clauses:
        yield " and ".join(clauses) + (", as means over the members." if len(source) > 1 else ".")


def in_words(values: Float[np.ndarray, " year"] | float) -> str:
    """The first and the last of some values, or just one if they read the same."""
    ends = np.atleast_1d(values)[[0, -1]]
    return " to ".join(dict.fromkeys(f"{x:,.0f}" if x >= 1e4 else f"{x:,.5g}" for x in ends))


def over_members(value: Any, weights: ArrayLike | None) -> np.ndarray:
    """The weighted mean of a value that may be by member."""
    values = np.asarray(plain(value))
    return np.average(values, axis=0, weights=np.asarray(weights)) if isinstance(value, ByMember) else values
