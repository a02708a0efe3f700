"""Putting the facts of an assessment into words."""

import dataclasses
import re
from collections.abc import Iterator, Sequence

import numpy as np

from jaxproj.assessment.base import Assessment
from jaxproj.assessment.recent import fixed_catches, span
from jaxproj.formats.mfcl.assessment import MfclAssessment
from jaxproj.formats.spm.assessment import SpmAssessment
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock

_NAMES_LISTED = 8
_SETTINGS = {"capped": "with recruits held at r0 above ssb0"}
_CURVE_NAMES = {"BevertonHolt": "Beverton-Holt"}


def facts_of(assessment: Assessment, stock: Stock, about_f: str, highest_f: float) -> Iterator[tuple[str, str]]:
    """Each item of a description, with its text."""
    years, seasons = assessment.history.index, len(stock.seasons)
    yield "Source", f"{assessment.path} ({assessment.format})"
    if assessment.dated:
        yield "History", span((years.min(), years.max()))
    elif len(years):
        yield "History", f"{len(assessment.recruits)} recruitments, whose years the source does not give"
    to_come = ", whose recruits are not yet among the numbers at age" * (not stock.includes_recruits)
    yield "First projected year", f"{stock.first_year}{to_come}"
    in_seasons = f", in classes of 1/{seasons} year" * (stock.ageing == "season" and seasons > 1)
    yield "Ages", f"{stock.ages[0]} to {stock.ages[-1]}+{in_seasons}"
    months = ", ".join(f"{12 * length:.3g}" for length in np.asarray(stock.season_length))
    yield "Seasons", f"{seasons}" + f", of {months} months" * (seasons > 1)
    is_mfcl = isinstance(assessment, MfclAssessment)
    moves = ", with movement" * (stock.movement is not None)
    yield "Areas", f"{assessment.areas}{moves}" + ", pooled into one" * (assessment.areas > len(stock.groups))
    yield "Groups", listed(stock.groups) if len(stock.groups) > 1 else "1"
    hint = '; --fishery each, or fisheries="each", splits it' * (is_mfcl and stock.fleets == ("all",))
    yield "Fleets", f"{len(stock.fleets)}{hint}"
    if stock.max_harvest_rate is not None:
        yield (
            "Catch equation",
            f"Pope's approximation, with a harvest rate of at most {figure(float(stock.max_harvest_rate))}",
        )
    if stock.retained_share is not None:
        discards = (np.asarray(stock.retained_share) < 1).max(axis=(0, 2, 3))
        yield "Fleets that discard", listed(np.array(stock.fleets)[discards].tolist())
    yield "Spawning", _spawning(stock)
    units = ", ".join(f"{name} in {unit}" for name, unit in assessment.units.items())
    yield "Units", units or "those of the input, which does not name them"
    yield "Curve", (assessment.curve_problem or "none") if assessment.curve is None else _curve(assessment.curve)
    if assessment.sigma is not None:
        yield "Recruitment sigma", figure(assessment.sigma)
    yield "F = 1", f"{about_f} Its highest F at age is {figure(highest_f)}."
    if isinstance(assessment, SpmAssessment):
        yield "Five-year mean F", figure(assessment.file.recent_f)
    if fixed := fixed_catches(assessment):
        yield "Fixed catches", ", ".join(f"{figure(catch)} in {year}" for year, catch in fixed.items())


def curve_name(curve: Curve) -> str:
    """Its class in words."""
    name = type(curve).__name__
    return _CURVE_NAMES.get(name) or re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).capitalize()


def curve_parameters(curve: Curve) -> dict[str, float]:
    values = {field.name: np.asarray(getattr(curve, field.name)) for field in dataclasses.fields(curve)}
    return {name: float(value) for name, value in values.items() if value.dtype.kind in "fi" and not value.ndim}


def listed(names: Sequence[str]) -> str:
    return f"{len(names)}: {', '.join(names[:_NAMES_LISTED])}" + ", ..." * (len(names) > _NAMES_LISTED)


def figure(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


def _spawning(stock: Stock) -> str:
    seasons = "season " + ", ".join(str(season + 1) for season in stock.spawning_seasons)
    when = (
        "at the start of"
        if stock.spawn_time is None
        else f"{float(np.asarray(stock.spawn_time)):.0%} of the way through"
    )
    lag = {0: "the same year", 1: "the next year"}.get(stock.recruit_lag, f"{stock.recruit_lag} years later")
    if (past := stock.past_season_ssb) is not None:
        lag = "the next season" if len(past) == 1 else f"{len(past)} seasons later"
    return f"{when} {seasons if len(stock.seasons) > 1 else 'the year'}; the recruits arrive {lag}"


def _curve(curve: Curve) -> str:
    names = [field.name for field in dataclasses.fields(curve) if getattr(curve, field.name) is True]
    settings = [_SETTINGS.get(name, name) for name in names]
    parameters = [f"{name} = {figure(value)}" for name, value in curve_parameters(curve).items()]
    return ", ".join([curve_name(curve), *parameters, *settings])
