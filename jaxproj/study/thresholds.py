"""A scenario file's thresholds, made into events."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from jaxproj.analysis.events import Above, AllOf, AnyOf, Below, Crossing, Event, Green, NoneOf
from jaxproj.analysis.reference import Equilibrium, Recruits, equilibrium
from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.thresholds import historical, point_estimate
from jaxproj.errors import InputError
from jaxproj.model.measure_names import split_area
from jaxproj.model.members import ByMember, map_members
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import Plan
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Scalar, dot, on_host
from jaxproj.study import schema
from jaxproj.study.base import BaseStudy

RecruitsOf = Callable[[BaseStudy, str], Recruits]
"""Gives the long-run recruits of an entry of `[recruitment]`.

It is an argument because a file's entries refer both ways: a threshold may name a recruitment for its unfished stock,
and a recruitment may name a threshold.
"""

_COMBINATIONS = {"all": AllOf, "any": AnyOf, "none": NoneOf}


def event(study: BaseStudy, name: str | None, recruits_of: RecruitsOf) -> Event:
    """The event of a named threshold."""
    name, keys = study.entry("thresholds", name)
    with study.document.at("thresholds", name):
        return study.cached(("event", name), lambda: _event(study.building("thresholds", name), keys, recruits_of))


def ssb_level(study: BaseStudy, level: float | str, recruits_of: RecruitsOf) -> Any:
    """A number, or the value of a named threshold on SSB."""
    if not isinstance(level, str):
        return level
    name, keys = study.entry("thresholds", level)
    if keys.quantity != "ssb" or keys.combination:
        raise InputError(f"expected a threshold on SSB, which {name!r} is not")
    with study.document.at("thresholds", name):
        return study.cached(("level", name), lambda: _level(study.building("thresholds", name), keys, recruits_of))


def _event(study: BaseStudy, keys: schema.ThresholdKeys, recruits_of: RecruitsOf) -> Event:
    window: dict[str, Any] = {"years": keys.years, "when": "once" if keys.when is None else keys.when}
    if keys.combination:
        parts = [event(study, name, recruits_of) for name in getattr(keys, keys.combination)]
        return _COMBINATIONS[keys.combination](*parts, **window)
    if keys.quantity == schema.GREEN:
        return Green(**window)
    crossing = Above if keys.above else Below
    return crossing(_level(study, keys, recruits_of), quantity=keys.quantity, **window)


def _level(study: BaseStudy, keys: schema.ThresholdKeys, recruits_of: RecruitsOf) -> Any:
    """The value that a threshold's quantity is compared with."""
    if keys.value is not None:
        return keys.value
    per_member = study.is_drawn if keys.per_member is None else keys.per_member
    if keys.unfished is None and keys.printed_level is None:
        options = {"percentile": keys.percentile, "lowest": keys.lowest, "years": keys.history_years}
        return historical(study.source, keys.quantity, per_member=per_member, **options)
    if isinstance(study.source, Assessments) and not per_member:
        point_estimate(study.source)  # refuses members that have none
        study = study.of_point_estimate()
    if kind := keys.printed_level:
        return study.per_member(getattr(keys, kind) * study.printed_ssb(kind))
    unfished = _unfished(study, keys, recruits_of)
    kind, area = split_area(keys.quantity)
    share = map_members(_unfished_share, study.stock, kind, area) if area else 1.0
    return study.per_member(cast(float, keys.unfished) * on_host(share) * on_host(getattr(unfished, kind)))


def _unfished(study: BaseStudy, keys: schema.ThresholdKeys, recruits_of: RecruitsOf) -> Equilibrium:
    """The unfished equilibrium that a threshold is a share of."""
    if keys.recruitment is not None:
        recruits = recruits_of(study, keys.recruitment)
    elif keys.history_years is not None:
        recruits = study.map_source(lambda member: member.series("recruits", keys.history_years).mean())
    else:
        return study.unfished()
    return equilibrium(study.stock, 0.0, recruits)


def _unfished_share(stock: Stock, kind: str, area: str) -> Scalar:
    """An area's share of unfished SSB or biomass."""
    by_group = getattr(per_recruit(stock, Plan.at(stock, 0.0)), f"{kind}_by_group")
    return dot(stock.area_mask(area), by_group) / by_group.sum()


def mean_level(study: BaseStudy, level: Any) -> float:
    """A threshold as one number: the weighted mean, if it differs by member."""
    if not isinstance(level, ByMember):
        return float(level)
    return float(np.average(np.asarray(level.value), weights=np.asarray(getattr(study.stock, "weights", None))))


def quantity_of(event: Event) -> str:
    """What the tables call an event's quantity: its measure, `green`, or how it combines others."""
    if isinstance(event, Crossing):
        return event.quantity
    if isinstance(event, Green):
        return schema.GREEN
    return next(key for key, combination in _COMBINATIONS.items() if type(event) is combination)


def probability_below(event: Event, probability: Any) -> Any:
    """The probability of being below an event's level, from the event's own. NaN if the event has no single level."""
    if isinstance(event, Below):
        return probability
    if isinstance(event, Above):
        return 1 - probability
    return np.nan * probability
