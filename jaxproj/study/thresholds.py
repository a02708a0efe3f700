"""A scenario file's thresholds, made into events."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxproj.analysis.events import Above, AllOf, AnyOf, Below, Crossing, Event, Green, NoneOf
from jaxproj.analysis.reference import equilibrium
from jaxproj.assessment.base import Assessments
from jaxproj.assessment.thresholds import historical, point_estimate
from jaxproj.model.measure_names import split_area
from jaxproj.model.members import ByMember, map_members
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import Plan
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Scalar, dot
from jaxproj.study import schema

if TYPE_CHECKING:
    from jaxproj.study.study import Study

_COMBINATIONS = {"all": AllOf, "any": AnyOf, "none": NoneOf}


def event(study: "Study", given: schema.ThresholdKeys) -> Event:
    """The event that an entry describes."""
    window: dict[str, Any] = {"years": given.years, "when": "once" if given.when is None else given.when}
    if given.combination:
        parts = (study.event(name) for name in getattr(given, given.combination))
        return _COMBINATIONS[given.combination](*parts, **window)
    if given.quantity == schema.GREEN:
        return Green(**window)
    return (Above if given.above else Below)(level(study, given), quantity=given.quantity, **window)


def level(study: "Study", given: schema.ThresholdKeys) -> Any:
    """The value that an entry's quantity is compared with."""
    if given.value is not None:
        return given.value
    if given.unfished is None:
        options = {"percentile": given.percentile, "lowest": given.lowest, "years": given.history_years}
        return historical(study.source, given.quantity, per_member=given.per_member, **options)
    if isinstance(study.source, Assessments) and not given.per_member:
        point_estimate(study.source)
        study = study.central
    if given.history_years is None or given.recruitment is not None:
        unfished = study.unfished(given.recruitment)
    else:
        unfished = equilibrium(study.stock, 0.0, study.each(lambda m: m.series("recruits", given.history_years).mean()))
    kind, area = split_area(given.quantity)
    share = map_members(_unfished_share, study.stock, kind, area) if area else 1.0
    return study.marked(given.unfished * share * getattr(unfished, kind))


def _unfished_share(stock: Stock, kind: str, area: str) -> Scalar:
    """An area's share of unfished SSB or biomass."""
    by_group = getattr(per_recruit(stock, Plan.at(stock, 0.0)), f"{kind}_by_group")
    return dot(stock.area_mask(area), by_group) / by_group.sum()


def mean_level(study: "Study", level: Any) -> float:
    """A threshold as one number: the weighted mean, if it differs by member."""
    if not isinstance(level, ByMember):
        return float(level)
    return float(np.average(np.asarray(level.value), weights=np.asarray(getattr(study.stock, "weights", None))))


def quantity_of(event: Event) -> str:
    """What the tables call an event's quantity: its measure, `green`, or how it combines others."""
    if isinstance(event, Crossing):
        return event.quantity
    return schema.GREEN if isinstance(event, Green) else next(k for k, v in _COMBINATIONS.items() if type(event) is v)


def probability_below(event: Event, probability: Any) -> Any:
    """From that of the event. One that is not a single measure against a level has no side, and gives NaN."""
    return (
        probability
        if isinstance(event, Below)
        else 1 - probability
        if isinstance(event, Above)
        else np.nan * probability
    )
