"""The sensitivity of a scenario's results."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import pandas as pd

from jaxproj.analysis import overfishing, risk_levels
from jaxproj.analysis.curve_inputs import shifted, without_ssb0
from jaxproj.analysis.events import Event
from jaxproj.analysis.projection import project
from jaxproj.analysis.risk import probability
from jaxproj.analysis.rule_points import MSY
from jaxproj.analysis.sensitivity import Sensitivity, partial_derivatives
from jaxproj.assessment.drawn import in_years, over_f_years
from jaxproj.assessment.quantities import Quantity, Summary, in_year, mean_in_year
from jaxproj.assessment.shifts import Multipliers
from jaxproj.assessment.variance import split_variance
from jaxproj.errors import InputError
from jaxproj.model.members import Ensemble, plain, structure
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.recruitment.combinations import PerSpawner
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.recruitment.history import FromDraws, InverseGaussian
from jaxproj.numerics.arrays import Scalar, with_fields
from jaxproj.study.overfishing import catch_options
from jaxproj.study.points import describe_curve
from jaxproj.study.recruitment import long_run_in
from jaxproj.study.rules import Scenario, scenario
from jaxproj.study.schema import ConstantRecruits, CurveRecruits, SensitivityKeys
from jaxproj.study.study import Study

_Problem = tuple[Callable[..., Any], dict[str, Any]]
"""A result as a function of the stock and some other inputs, and the values of those inputs by name."""


def study_sensitivity(study: Study, keys: SensitivityKeys, *, dry_run: bool = False) -> Sensitivity:
    """Differentiate one result of one scenario.

    The recruitment is rebuilt from the stock, and the rule, threshold and references from both, so derivatives include
    every effect through them. Each is also an input of its own, as an offset on what is rebuilt.
    A `dry_run` lists those inputs, and projects nothing.
    """
    quantity = Quantity.named(keys.of)
    if quantity.name == "ofl":
        raise InputError("a scenario has one rule, and no OFL; ask for abc, which is its catch in the second year")
    if quantity.name == "p-star" and not {"year", "probability"} <= keys.model_fields_set:
        raise InputError("p-star needs the year of the catch, and the probability of passing the threshold")
    name = study.entry("scenarios", keys.scenario)[0]
    as_given = study
    if quantity.point:
        study = study.of_point_estimate()
    study = study.with_biology_of(name)
    year = keys.year or (study.first_year + 1 if quantity.name == "abc" else study.calendar[-1])
    if quantity.point:
        result, inputs = _at_point(study, name, quantity, kind=quantity.point[0])
    else:
        result, inputs = _projected(study, name, keys, year)
    sensitivity = partial_derivatives(
        (lambda **_: 1.0) if dry_run else result, stock=study.stock, **without_ssb0(inputs)
    )
    references = list(scenario(study, name, measures=_measures(study, keys)).describe_references())
    if quantity.point == MSY and (curve := describe_curve(study, name)) not in references:
        references.insert(0, curve)
    assumptions = (
        f"Scenario {name}. Named reference points, fitted curves and shares of unfished SSB move with the stock.",
        "A curve keeps its steepness and R0 as the biology changes, and its SSB0 follows, unless only SSB0 is stated.",
        *references,
        "Past estimates stay fixed, as do thresholds taken from a point estimate.",
    )
    uncertainty = sensitivity.standard_error(keys.cv) if keys.cv else None
    label = quantity.label(year=year, probability=keys.probability)
    sources = None
    if as_given.is_drawn and (estimate := as_given.of_point_estimate()) is not as_given and not dry_run:
        sources = _sources(estimate.with_biology_of(name), name, keys, year)
    details = {"assumptions": assumptions, "uncertainty": uncertainty, "sources": sources}
    return dataclasses.replace(sensitivity, name=label, **details)


def _sources(study: Study, name: str, keys: SensitivityKeys, year: int) -> pd.DataFrame:
    """The sources of the result's variance, in the study of a point estimate."""
    quantity, estimate = Quantity.named(keys.of), study.representative
    if quantity.point:
        result, inputs = _at_point(study, name, quantity, kind=quantity.point[0])
    else:
        result, inputs = _projected(study, name, keys, year, in_year)
    recruitment = study.keys.scenarios[name].recruitment
    entries = [study.keys.recruitment[part] for part in study.recruitment_parts([recruitment])]
    follows_past = not any(isinstance(entry, ConstantRecruits) for entry in entries)
    follows_curve = all(entry.is_assessment_curve for entry in entries if isinstance(entry, CurveRecruits))
    past = getattr(entries[0], "years", None)

    def of_member(member: Multipliers) -> Any:
        varied = member.on_curves(without_ssb0(inputs)) if follows_curve else without_ssb0(inputs)
        if follows_past:
            recruits = estimate.series("recruits", past)
            gain = in_years(member.recruits, estimate, recruits.index) @ recruits.to_numpy() / recruits.sum()
            key = "recruits" if quantity.point else "recruitment"
            varied[key] = _with_more_recruits(varied[key], gain)
        stock = member.on_stock(structure(study.stock), over_f_years(member, estimate, study.keys.stock.f_years))
        return result(stock, **varied)

    return split_variance(of_member, estimate.uncertainty, seed=study.keys.seed)


def _with_more_recruits(recruitment: Any, gain: Scalar) -> Any:
    """Mean recruits, or a model, with all that it takes from the history multiplied."""

    def scaled(part: Any) -> Any:
        if not isinstance(part, FromDraws):
            return part
        name = "mean" if isinstance(part, InverseGaussian) else "recruits"
        return with_fields(part, **{name: gain * getattr(part, name)})

    if not isinstance(recruitment, Recruitment | Curve):
        return gain * recruitment
    return jax.tree.map(scaled, recruitment, is_leaf=lambda part: isinstance(part, FromDraws | PerSpawner))


def _at_point(study: Study, name: str, quantity: Quantity, *, kind: str) -> _Problem:
    """The problem for a result at a reference point."""
    original = scenario(study, name).basis_of(kind).recruits

    def result(stock: Any, recruits: Any) -> Any:
        basis = scenario(study.with_stock(stock), name).basis_of(kind)
        point = quantity.equilibrium(basis.stock, shifted(basis.recruits, recruits, original), **basis.options)
        values = getattr(point, quantity.field)
        if basis.rescale_to is not None and quantity.field != "f":
            values = values * plain(basis.rescale_to) / point.recruits
        return values @ stock.weights / stock.weights.sum() if isinstance(stock, Ensemble) else values

    return result, {"recruits": original}


def _projected(study: Study, name: str, keys: SensitivityKeys, year: int, summary: Summary = mean_in_year) -> _Problem:
    """The problem for a result of the projection."""
    quantity = Quantity.named(keys.of)
    entry = study.entry("recruitment", study.keys.scenarios[name].recruitment)[0]
    measures = _measures(study, keys)

    def build(study: Study) -> tuple[Scenario, dict[str, Any]]:
        """The scenario, and its rule and any event as inputs."""
        built = scenario(study, name, measures=measures)
        parts: dict[str, Any] = {"rule": built.at_level("f") if quantity.name == "f-ssb" else built.rule}
        if quantity.is_at_risk:
            event = study.event(keys.threshold)
            moves_window = keys.year and quantity.name != "p-star"  # the year of P* is that of the catch
            parts["event"] = _ending_in(event, study, year) if moves_window else event
        return built, parts

    original_model = study.recruitment(entry).model
    _, original_parts = build(study)

    def result(stock: Any, recruitment: Any, **inputs: Any) -> Any:
        traced = study.with_stock(stock)
        rebuilt = traced.recruitment(entry)
        model = shifted(rebuilt.model, recruitment, original_model)
        long_run = long_run_in(traced, entry, model)
        traced = traced.with_recruitment(entry, rebuilt._replace(model=model, equilibrium=long_run))
        built, parts = build(traced)
        parts = shifted(parts, inputs, original_parts)
        options: dict[str, Any] = {"references": built.references} | study.options
        if quantity.name == "f-ssb":
            options |= {"probability": keys.probability, "rule": parts["rule"]}
            return risk_levels.f_ssb(stock, model, parts["event"], **options)
        if quantity.name == "p-star":
            options = catch_options(study, built, year) | {"probability": keys.probability, "rule": parts["rule"]}
            return overfishing.p_star(stock, model, parts["event"], **options)
        run = project(stock, parts["rule"], model, save=measures, **options)
        return probability(run, parts["event"]) if quantity.is_at_risk else summary(run, quantity.series, year)

    return result, {"recruitment": original_model, **original_parts}


def _measures(study: Study, keys: SensitivityKeys) -> tuple[str, ...]:
    """The measures that the projection must save for the result."""
    quantity = Quantity.named(keys.of)
    if quantity.is_at_risk:
        return study.event(keys.threshold).measures
    return () if quantity.point else (quantity.series,)


def _ending_in(event: Event, study: Study, year: int) -> Event:
    """The event with its window ending in a year. A window of a single year moves to that year."""
    first, last = event.years or (study.calendar[0], study.calendar[-1])
    if any(part.has_window for part in getattr(event, "events", ())):
        raise InputError("cannot move the years of a threshold whose parts have years of their own", field="year")
    if year not in study.calendar or (year < first < last):
        raise InputError(f"{year} is not within {first}-{study.calendar[-1]}, the threshold's years", field="year")
    return with_fields(event, years=(year if first == last else first, year))
