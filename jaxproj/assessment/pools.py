"""Series to resample or average, such as past recruits, whose length may differ from member to member."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Assessment
from jaxproj.model.members import ByMember, by_member

SeriesOf = Callable[[Assessment], ArrayLike]


class Pool(NamedTuple):
    """The values and weights for `Resample`, or for the residuals of `StockRecruit`."""

    values: Float[np.ndarray, " year"] | ByMember
    weights: ByMember | None
    """1 for a member's own values and 0 for its padding. `None` if nothing is padded."""


def pool_of(source: Assessment | Assessments, series_of: SeriesOf) -> Pool:
    """A series of the assessment, or of every member, to draw from with equal chances."""
    if isinstance(source, Assessment):
        return Pool(np.asarray(series_of(source)), None)
    series = [np.asarray(series_of(member)) for member in source.members]
    if len({len(values) for values in series}) == 1:
        return Pool(by_member(series), None)
    longest = max(len(values) for values in series)
    padded = [np.resize(values, longest) for values in series]  # with a member's own values, which pass any checks
    return Pool(by_member(padded), by_member([np.arange(longest) < len(values) for values in series]))


def mean_of(source: Assessment | Assessments, series_of: SeriesOf) -> float | ByMember:
    """The mean of a series of the assessment, or of every member over its own years."""
    if isinstance(source, Assessment):
        return float(np.asarray(series_of(source)).mean())
    return by_member([np.asarray(series_of(member)).mean() for member in source.members])
