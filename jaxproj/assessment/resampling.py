"""The changes of biology that resample an assessment's past years."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Assessment, Years
from jaxproj.assessment.past_biology import LANDED_SHARE, LANDINGS_WEIGHT, Tables
from jaxproj.assessment.recent import last_years
from jaxproj.errors import InputError
from jaxproj.model.axes import SPAWN_TIMES
from jaxproj.model.biology.change import Change
from jaxproj.model.biology.links import Extra, Landings
from jaxproj.model.biology.resampling import Resample
from jaxproj.model.members import by_member

YEARS_RESAMPLED = 5


def resampled(
    source: Assessment | Assessments,
    *,
    biology_years: Years | None = None,
    selectivity_years: Years | None = None,
    averaged: bool = False,
) -> tuple[Any, ...]:
    """Changes for `vary`, under which each year has the biology of one past year and the selectivity of another.

    M, maturity and all weights go together. The share that is landed goes with the selectivity. The shares of F and M
    before spawning are averaged. Where the source has one biology for all years, only its selectivity is resampled.

    Args:
        biology_years: The first and last year to pick from. Default: the last five with fishing.
        selectivity_years: The same, for selectivity.
        averaged: Take the mean of those years instead.

    >>> import jaxproj as jp
    >>> plaice = jp.read(jp.example_path("plaice"), fbar=(2, 6))
    >>> stock = jp.biology.vary(plaice.stock(), *resampled(plaice, biology_years=(2015, 2024)))
    """
    if isinstance(source, Assessment):
        return _changes(source, biology_years, selectivity_years, averaged)
    each = [_changes(member, biology_years, selectivity_years, averaged) for member in source.members]
    if len({len(changes) for changes in each}) > 1:
        raise InputError("the members differ in what their past years give, such as discards")
    return tuple(alike[0] if isinstance(alike[0], Landings) else by_member(alike) for alike in zip(*each, strict=True))


def last_years_fished(assessment: Assessment) -> Years:
    """The years that are resampled unless others are named."""
    f_at_age, first_year = assessment.f_at_age, assessment.base.first_year
    if not (fished := [year for year in f_at_age if year < first_year and f_at_age[year].any()]):
        raise InputError("gives no past F at age to resample", file=assessment.path)
    return last_years(fished, YEARS_RESAMPLED)


def _changes(
    assessment: Assessment, biology_years: Years | None, selectivity_years: Years | None, averaged: bool
) -> tuple[Change, ...]:
    def window(years: Years | None, name: str) -> range:
        return assessment.years_within(years or last_years_fished(assessment), list(assessment.f_at_age), name)

    fished, past = window(selectivity_years, "selectivity_years"), assessment.past_biology
    biology = assessment._biology_in(window(biology_years, "biology_years"))
    if biology_years is not None and not biology:
        raise InputError("the source gives one biology for all years", file=assessment.path, field="biology_years")
    fishing = {"selectivity": _selectivities(assessment, fished)}
    for name in (LANDED_SHARE, "retained_share"):
        if biology.pop(name, None) is not None:
            fishing[name] = assessment._biology_in(fished)[name]
    for name in biology.keys() & SPAWN_TIMES:
        biology[name] = np.broadcast_to(biology[name].mean(axis=0), biology[name].shape)
    if averaged:
        biology, fishing = _means(biology), _means(fishing)
        if past is not None and LANDED_SHARE in fishing:
            fishing[LANDED_SHARE] = past.landed_share_of_all(fished)[None]

    picks = tuple(Resample(tables) for tables in (biology, fishing) if tables)
    if LANDED_SHARE not in fishing:
        return picks
    extras = Extra(LANDED_SHARE, by_fleet=True), Extra(LANDINGS_WEIGHT, by_fleet=True)
    return *extras, *picks, Landings(LANDED_SHARE, LANDINGS_WEIGHT)


def _selectivities(assessment: Assessment, years: Sequence[int]) -> np.ndarray:
    """Each year's F at age over its Fbar, or over its mean."""
    base, f = assessment.base, np.stack([assessment.f_at_age[year] for year in years])
    ages = assessment.fbar_ages or (base.ages[0], base.ages[-1])
    levels = np.array([assessment.fbar_of(row, ages) for row in f])
    if not levels.all():
        problem = f"there was no fishing in {years[int(levels.argmin())]}, so it has no selectivity"
        raise InputError(problem, file=assessment.path, field="selectivity_years")
    return (f.T / levels).T


def _means(tables: Tables) -> Tables:
    return {name: table.mean(axis=0, keepdims=True) for name, table in tables.items()}
