"""How a job takes up a source's own uncertainty, and the sentence in which its report says what it includes."""

import math
from collections.abc import Sequence

import pandas as pd

from jaxproj.assessment.assessments import Assessments, members_of
from jaxproj.assessment.base import Assessment
from jaxproj.assessment.drawn import Draws
from jaxproj.assessment.included import including, without_own_uncertainty
from jaxproj.errors import warn
from jaxproj.provenance import holding_back

DEFAULT_REPLICATES = 1000  # over all members together

Source = Assessment | Assessments


def with_own_uncertainty(source: Source, replicates: int | None, seed: int) -> Source:
    """Draw as many members as there are replicates from each fit's covariance or chain.

    The source comes back unchanged if it has neither, if it already holds bootstraps or draws, or for one replicate.
    """
    fits = members_of(source)
    if replicates == 1 or not can_draw(fits):
        return source
    count = replicates or math.ceil(DEFAULT_REPLICATES / len(fits))
    sizes = [min(count, fit.uncertainty.most_members) for fit in fits.members]
    draws = [fit.sample(sizes[place], seed=seed + place) for place, fit in enumerate(fits.members)]
    return draws[0] if len(fits) == 1 else Draws.across(fits, [members.samples[0] for members in draws])


def can_draw(fits: Assessments) -> bool:
    """Whether these are one fit or the runs of a grid, and each has a covariance or a chain."""
    if isinstance(fits, Draws) or any(fit._is_draw for fit in fits.members):
        return False
    if fits.point_estimate is not None and not any(fit.name == fits.point_estimate.name for fit in fits.members):
        return False
    if len(fits) == 1:
        return fits.members[0].uncertainty is not None
    with holding_back():  # bootstraps often share a folder with the covariance of just one of them
        if fits.members[0].uncertainty is None:
            return False
        lacking = next((fit.name for fit in fits.members if fit.uncertainty is None), None)
    if lacking is not None:
        warn(f"no member's own uncertainty is used, because there is no covariance for member {lacking}")
    return lacking is None


def replicates_of_each(source: Source, replicates: int | None) -> int:
    """How many futures each member has. Those of a fit are shared among the members that were drawn from it."""
    members = members_of(source)
    if not isinstance(members, Draws):
        return replicates or math.ceil(DEFAULT_REPLICATES / len(members))
    wanted = replicates * len(members.samples) if replicates else DEFAULT_REPLICATES
    return max(1, round(wanted / len(members)))


def describe_uncertainty(source: Source, future: Sequence[str]) -> str:
    """What the probabilities include, given what is random in the `future`, such as "future recruitment"."""
    members = members_of(source)
    if isinstance(members, Draws):
        sample = members.samples[0]
        runs = len(members.samples)
        whose = "the assessment's" if runs == 1 else f"the differences among {runs} runs; each run's"
        own = f"{whose} own uncertainty, as {len(members):,} members from {sample.about}"
        return f"{including([own, *future])} {sample.caveat}"
    fit = members.point_estimate or members.members[0]
    cv = "" if fit.ssb_cv is None else " The assessment gives its SSB in {} a CV of {:.2f}.".format(*fit.ssb_cv)
    if len(members) == 1:
        return without_own_uncertainty(future) + cv
    sentence = including([f"the differences among the {len(members):,} members", *future])
    is_grid = members.point_estimate is None and not fit._is_draw
    if members.factors or (is_grid and cv):
        whose = cv.replace("The assessment gives", f"Member {fit.name} gives")
        return f"{sentence} They leave out each one's own uncertainty.{whose}"
    return sentence


def ofl_of(source: Source) -> pd.DataFrame | None:
    """`Draws.ofl` of a lone fit that members were drawn from. Its sigma has the usual draws, however few those were."""
    if not isinstance(source, Draws) or len(source.samples) > 1:
        return None
    usual = with_own_uncertainty(source.samples[0].estimate, None, 0)
    return usual.ofl() if isinstance(usual, Draws) else None
