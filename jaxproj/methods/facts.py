"""Putting the facts of an assessment into words."""

import dataclasses
import re
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import ArrayLike

from jaxproj.assessment.base import Assessment
from jaxproj.assessment.recent import fixed_catches, span
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock

_NAMES_LISTED = 8
_CURVE_FLAGS = {"capped": "with recruits held at r0 above ssb0"}
_CURVE_NAMES = {"BevertonHolt": "Beverton-Holt"}


def facts_of(assessment: Assessment, stock: Stock, about_f: str, highest_f: float) -> Iterator[tuple[str, str]]:
    """Each item of a description, with its text."""
    years = assessment.history.index
    yield "Source", f"{assessment.path} ({assessment.format})"
    if assessment.dated:
        yield "History", span((years.min(), years.max()))
    elif len(years):
        yield "History", f"{len(assessment.recruits)} recruitments, whose years the source does not give"
    yield from _dimensions(assessment, stock)
    if stock.max_harvest_rate is not None:
        most = figure(float(stock.max_harvest_rate))
        yield "Catch equation", f"Pope's approximation, with a harvest rate of at most {most}"
    if stock.retained_share is not None:
        discards = (np.asarray(stock.retained_share) < 1).max(axis=(0, 2, 3))
        yield "Fleets that discard", listed(np.array(stock.fleets)[discards].tolist())
    yield "Spawning", _spawning_in_words(stock)
    units = ", ".join(f"{name} in {unit}" for name, unit in assessment.units.items() if name != "f")
    yield "Units", units or "those of the input, which does not name them"
    if assessment.curve is None:
        yield "Curve", assessment.curve_problem or "none"
    else:
        yield "Curve", _curve_in_words(assessment.curve)
    if assessment.sigma is not None:
        yield "Recruitment sigma", figure(assessment.sigma)
    if stock.fbar_ages is None:
        yield "F = 1", f"{about_f} Its highest F at age is {figure(highest_f)}."
    else:
        yield "F", f"{about_f} The highest F at age is {figure(highest_f)} times Fbar."
    if (mean_f := assessment._five_year_mean_f) is not None:
        yield "Five-year mean F", figure(mean_f)
    if fixed := fixed_catches(assessment):
        yield "Fixed catches", ", ".join(f"{figure(catch)} in {year}" for year, catch in fixed.items())
    if assessment.uncertainty is not None:
        yield "Its own uncertainty", f"members are drawn from {assessment.uncertainty.about}"


def curve_name(curve: Curve) -> str:
    """The name of a curve's class in words, such as "Hockey stick"."""
    name = type(curve).__name__
    return _CURVE_NAMES.get(name) or re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).capitalize()


def curve_parameters(curve: Curve) -> dict[str, float]:
    """The fields of a curve that are single numbers."""
    values = {field.name: np.asarray(getattr(curve, field.name)) for field in dataclasses.fields(curve)}
    return {name: float(value) for name, value in values.items() if value.dtype.kind in "fi" and not value.ndim}


def listed(names: Sequence[str]) -> str:
    """How many names there are, and the first few."""
    more = ", ..." if len(names) > _NAMES_LISTED else ""
    return f"{len(names)}: {', '.join(names[:_NAMES_LISTED])}{more}"


def figure(value: float) -> str:
    """A number to four significant digits, or whole if it is in the thousands or more."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


def _dimensions(assessment: Assessment, stock: Stock) -> Iterator[tuple[str, str]]:
    """The items on the stock's first year, ages, seasons, areas, groups and fleets."""
    first_year = str(stock.first_year)
    if not stock.includes_recruits:
        first_year += ", whose recruits are not yet among the numbers at age"
    yield "First projected year", first_year

    season_count = len(stock.seasons)
    ages = f"{stock.ages[0]} to {stock.ages[-1]}+"
    if stock.ageing == "season" and season_count > 1:
        ages += f", in classes of 1/{season_count} year"
    yield "Ages", ages

    seasons = str(season_count)
    if season_count > 1:
        months = ", ".join(f"{12 * length:.3g}" for length in np.asarray(stock.season_length))
        seasons += f", of {months} months"
    yield "Seasons", seasons

    areas = str(assessment.areas)
    if stock.movement is not None:
        areas += ", with movement"
    if assessment.areas > len(stock.groups):
        areas += ", pooled into one"
    yield "Areas", areas

    yield "Groups", listed(stock.groups) if len(stock.groups) > 1 else "1"

    fleets = str(len(stock.fleets))
    if advice := assessment._fleet_split_advice:
        fleets += f"; {advice}"
    yield "Fleets", fleets


def _spawning_in_words(stock: Stock) -> str:
    if stock.spawn_time is None:
        when = "at the start of"
    elif stock.natural_spawn_time is None:
        when = f"{_shares(stock.spawn_time)} of the way through"
    else:
        when = f"after {_shares(stock.spawn_time)} of the F and {_shares(stock.natural_spawn_time)} of the M of"
    if len(stock.seasons) > 1:
        period = "season " + ", ".join(str(season + 1) for season in stock.spawning_seasons)
    else:
        period = "the year"
    if (past_ssb := stock.past_season_ssb) is not None:
        lag = "the next season" if len(past_ssb) == 1 else f"{len(past_ssb)} seasons later"
    else:
        lag = {0: "the same year", 1: "the next year"}.get(stock.recruit_lag, f"{stock.recruit_lag} years later")
    return f"{when} {period}; the recruits arrive {lag}"


def _shares(by_age: ArrayLike) -> str:
    return " to ".join(dict.fromkeys(f"{extreme(np.asarray(by_age)):.0%}" for extreme in (np.min, np.max)))


def _curve_in_words(curve: Curve) -> str:
    flags = [field.name for field in dataclasses.fields(curve) if getattr(curve, field.name) is True]
    parameters = [f"{name} = {figure(value)}" for name, value in curve_parameters(curve).items()]
    return ", ".join([curve_name(curve), *parameters, *(_CURVE_FLAGS.get(flag, flag) for flag in flags)])
