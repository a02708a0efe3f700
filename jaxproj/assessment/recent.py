"""The recent fishing of an assessment, from whatever its format gives."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj.analysis.projection import project
from jaxproj.assessment.base import RECENT_YEARS, Assessment, Years
from jaxproj.model.biology.yearly import unchanging
from jaxproj.model.harvest.levels import ConstantF
from jaxproj.model.recruitment.history import Constant
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import with_fields


class RecentCatch(NamedTuple):
    """An annual catch in weight, with a phrase that says where it comes from."""

    by_fleet: Float[np.ndarray, " fleet"]
    about: str


def recent_catch(assessment: Assessment, stock: Stock, years: Years | None) -> RecentCatch:
    """Each fleet's mean catch over `years`, or over the last three.

    A source without past catch by fleet gives its first fixed catch, or else one year's projected catch at recent F.
    """
    past = assessment.catch_by_fleet
    if past is None and len(stock.fleets) == 1 and "catch" in assessment.history:
        past = assessment.history[["catch"]].dropna().set_axis(list(stock.fleets), axis="columns")
    if past is not None and len(past):
        if years is None or not set(range(years[0], years[1] + 1)) <= set(past.index):
            years = last_years(past.index)
        mean = past.loc[years[0] : years[1], list(stock.fleets)].mean()
        return RecentCatch(mean.to_numpy(), f"the mean dead catch of {span(years)}")

    if len(stock.fleets) == 1 and (fixed := fixed_catches(assessment)):
        return RecentCatch(np.array([fixed[stock.first_year]]), f"the catch that is fixed for {stock.first_year}")

    f, level = assessment._five_year_mean_f, "the five-year mean F"
    if f is None:
        f, level = 1.0, "F = 1" if stock.fbar_ages is None else "its present F"
    no_recruits_arrive = stock.includes_recruits and len(stock.seasons) == 1
    recruitment = Constant(0.0 if no_recruits_arrive else assessment.recruits.mean())
    as_multiple = with_fields(unchanging(stock), fbar_ages=None)
    run = project(as_multiple, ConstantF(f), recruitment, years=1, save="catch_by_fleet")
    about = f"the catch projected for {stock.first_year} at {level}, as the source gives no past catch by fleet"
    return RecentCatch(np.asarray(run.saved["catch_by_fleet"]).ravel(), about)


def fixed_catches(assessment: Assessment) -> dict[int, float]:
    """The catches that the source fixes for its first projected years, as an SPM run does."""
    return dict(assessment._fixed_catches)


def last_years(years: Iterable[int], count: int = RECENT_YEARS) -> Years:
    """The last `count` of some years, or as many of them as run on without a gap.

    >>> last_years([2019, 2021, 2022])
    (2021, 2022)
    """
    known = set(map(int, years))
    first = last = max(known)
    while first - 1 in known and last - first + 1 < count:
        first -= 1
    return first, last


def span(years: Years) -> str:
    """A range of years in words."""
    return str(years[0]) if years[0] == years[1] else f"{years[0]}-{years[1]}"
