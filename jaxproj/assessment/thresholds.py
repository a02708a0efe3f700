"""Thresholds taken from an assessment's history."""

from typing import Any

import numpy as np

from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Assessment, Years
from jaxproj.errors import InputError
from jaxproj.numerics.arrays import checked, whole


def historical(
    source: Assessment | Assessments,
    quantity: str = "ssb",
    *,
    percentile: float | None = None,
    lowest: int | None = None,
    years: Years | None = None,
    per_member: bool = False,
) -> Any:
    """A level of past `ssb`, `biomass` or `catch`, for use as a threshold. The default is the minimum.

    Args:
        percentile: From 0 to 100, interpolated between years.
        lowest: Instead, the mean of this many lowest years.
        years: The first and last year. Default: the whole history.
        per_member: Take it from each member's own history, rather than from the point estimate's.
    """
    if percentile is not None and lowest is not None:
        raise InputError("give percentile or lowest, not both")

    def level(member: Assessment) -> float:
        values = np.sort(member.series(quantity, years).to_numpy())
        if lowest is None:
            return float(np.percentile(values, checked("percentile", percentile or 0, upper=100)))
        if whole("lowest", lowest, lower=1) > len(values):
            raise InputError(f"the history has only {len(values)} years", file=member.path, field="lowest")
        return float(values[:lowest].mean())

    if isinstance(source, Assessment):
        return level(source)
    return source.each(level) if per_member else level(point_estimate(source))


def point_estimate(source: Assessments) -> Assessment:
    """The point estimate, which must exist."""
    if source.point_estimate is None:
        raise InputError("there is no point estimate to take the threshold from; name one, or set per_member")
    return source.point_estimate
