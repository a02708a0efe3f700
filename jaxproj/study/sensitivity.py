"""The sensitivity of a scenario's results."""

import dataclasses
from typing import Any

from jaxproj.analysis import overfishing, risk_levels
from jaxproj.analysis.curve_inputs import shifted, without_ssb0
from jaxproj.analysis.events import Event
from jaxproj.analysis.projection import project
from jaxproj.analysis.risk import probability
from jaxproj.analysis.sensitivity import Sensitivity, derivatives
from jaxproj.assessment.quantities import Quantity, mean_in_year
from jaxproj.errors import InputError
from jaxproj.model.members import Ensemble, plain
from jaxproj.model.recruitment.curves import Curve
from jaxproj.numerics.arrays import with_fields
from jaxproj.study.overfishing import catch_options
from jaxproj.study.recruitment import long_run_curve
from jaxproj.study.rules import Scenario, scenario
from jaxproj.study.schema import SensitivityKeys
from jaxproj.study.study import Study


def study_sensitivity(study: Study, given: SensitivityKeys, *, dry_run: bool = False) -> Sensitivity:
    """Differentiate one result of one scenario.

    The recruitment is rebuilt from the stock, and the rule, threshold and references from both, so derivatives include
    every effect through them. Each is also an input of its own, as an offset on what is rebuilt.
    A `dry_run` lists those inputs, and projects nothing.
    """
    quantity = Quantity.named(given.of)
    if quantity.name == "ofl":
        raise InputError("a scenario has one rule, and no OFL; ask for abc, which is its catch in the second year")
    if quantity.name == "p-star" and not {"year", "probability"} <= given.model_fields_set:
        raise InputError("p-star needs the year of the catch, and the probability of passing the threshold")
    name = study.entry("scenarios", given.scenario)[0]
    study = (study.central if quantity.point else study).living(name)
    year = given.year or (study.first_year + 1 if quantity.name == "abc" else study.calendar[-1])
    result, inputs = _at_point(study, name, quantity) if quantity.point else _projected(study, name, given, year)
    found = derivatives((lambda **_: 1.0) if dry_run else result, stock=study.stock, **without_ssb0(inputs))
    assumptions = (
        f"Scenario {name}. Named reference points, fitted curves and shares of unfished SSB move with the stock.",
        "A curve keeps its steepness and R0 as the biology changes, and its SSB0 follows.",
        *scenario(study, name, measures=_measures(study, given)).describe_references(),
        "Past estimates stay fixed, as do thresholds taken from a point estimate.",
    )
    uncertainty = found.standard_error(given.cv) if given.cv else None
    label = quantity.label(year=year, probability=given.probability)
    return dataclasses.replace(found, name=label, assumptions=assumptions, uncertainty=uncertainty)


def _at_point(study: Study, name: str, quantity: Quantity) -> tuple[Any, dict[str, Any]]:
    """A result at a reference point as a function of the stock and its other inputs, and those inputs."""
    kind = (quantity.point or ("",))[0]
    original = scenario(study, name).basis_of(kind).recruits

    def result(stock: Any, recruits: Any) -> Any:
        basis = scenario(study.with_stock(stock), name).basis_of(kind)
        point = quantity.equilibrium(basis.stock, shifted(basis.recruits, recruits, original), **basis.options)
        values = getattr(point, quantity.field)
        if basis.rescale_to is not None and quantity.field != "f":
            values = values * plain(basis.rescale_to) / point.recruits
        return values @ stock.weights / stock.weights.sum() if isinstance(stock, Ensemble) else values

    return result, {"recruits": original}


def _projected(study: Study, name: str, given: SensitivityKeys, year: int) -> tuple[Any, dict[str, Any]]:
    """The same for a result of the projection."""
    quantity = Quantity.named(given.of)
    entry = study.entry("recruitment", study.keys.scenarios[name].recruitment)[0]
    measures = _measures(study, given)

    def built(study: Study) -> tuple[Scenario, dict[str, Any]]:
        chosen = scenario(study, name, measures=measures)
        parts: dict[str, Any] = {"rule": chosen.at_level("f") if quantity.name == "f-ssb" else chosen.rule}
        if quantity.is_at_risk:
            event = study.event(given.threshold)
            parts["event"] = event if quantity.name == "p-star" or not given.year else _ending(event, study, year)
        return chosen, parts

    original_model, original_parts = study.recruitment(entry).model, built(study)[1]

    def result(stock: Any, recruitment: Any, **inputs: Any) -> Any:
        traced = study.with_stock(stock)
        rebuilt = traced.recruitment(entry)
        model, long_run = shifted(rebuilt.model, recruitment, original_model), rebuilt.equilibrium
        if isinstance(plain(long_run), Curve):
            long_run = long_run_curve(study, entry, model)
        chosen, parts = built(traced.with_recruitment(entry, rebuilt._replace(model=model, equilibrium=long_run)))
        parts = shifted(parts, inputs, original_parts)
        options: dict[str, Any] = {"references": chosen.references} | study.options
        if quantity.name == "f-ssb":
            options |= {"probability": given.probability, "rule": parts["rule"]}
            return risk_levels.f_ssb(stock, model, parts["event"], **options)
        if quantity.name == "p-star":
            options = catch_options(study, chosen, year) | {"probability": given.probability, "rule": parts["rule"]}
            return overfishing.p_star(stock, model, parts["event"], **options)
        run = project(stock, parts["rule"], model, save=measures, **options)
        return probability(run, parts["event"]) if quantity.is_at_risk else mean_in_year(run, quantity.series, year)

    return result, {"recruitment": original_model, **original_parts}


def _measures(study: Study, given: SensitivityKeys) -> tuple[str, ...]:
    quantity = Quantity.named(given.of)
    if quantity.is_at_risk:
        return study.event(given.threshold).measures
    return () if quantity.point else (quantity.series,)


def _ending(event: Event, study: Study, year: int) -> Event:
    """The event with its window ending in a year. One that was for a single year moves to it."""
    first, last = event.years or (study.calendar[0], study.calendar[-1])
    if any(part.has_window for part in getattr(event, "events", ())):
        raise InputError("cannot move the years of a threshold whose parts have years of their own", field="year")
    if year not in study.calendar or (year < first < last):
        raise InputError(f"{year} is not within {first}-{study.calendar[-1]}, the threshold's years", field="year")
    return with_fields(event, years=(year if first == last else first, year))
