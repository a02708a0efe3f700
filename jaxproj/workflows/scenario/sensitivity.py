"""The sensitivity of a scenario's results."""

import dataclasses
from typing import Any

import jax

from jaxproj.analysis import overfishing, risk_levels
from jaxproj.analysis.projection import project
from jaxproj.analysis.risk import probability
from jaxproj.analysis.sensitivity import Sensitivity, derivatives
from jaxproj.errors import InputError
from jaxproj.io.quantities import Quantity, mean_in_year
from jaxproj.io.scenario_schema import SensitivityKeys
from jaxproj.model.members import Ensemble
from jaxproj.workflows.scenario.overfishing import catch_options
from jaxproj.workflows.scenario.rules import Scenario, scenario
from jaxproj.workflows.scenario.study import Study


def study_sensitivity(study: Study, given: SensitivityKeys, *, dry_run: bool = False) -> Sensitivity:
    """Differentiate one result of one scenario.

    The recruitment, rule and threshold are rebuilt from the stock, so the stock's derivatives include
    its effect through them. Each is also an input of its own, as an offset on what is rebuilt.
    A `dry_run` lists those inputs, and projects nothing.
    """
    quantity = Quantity.named(given.of)
    if quantity.name == "ofl":
        raise InputError("a scenario has one rule, and no OFL; ask for abc, which is its catch in the second year")
    if quantity.name == "p-star" and not {"year", "probability"} <= given.model_fields_set:
        raise InputError("p-star needs the year of the catch, and the probability of passing the threshold")
    study = study.central if quantity.point else study
    study = study.living(study.entry("scenarios", given.scenario)[0])
    year = given.year or (study.first_year + 1 if quantity.name == "abc" else study.calendar[-1])

    is_risk = quantity.is_at_risk
    measures = study.event(given.threshold).measures if is_risk else () if quantity.point else (quantity.series,)

    def built(study: Study) -> tuple[Scenario, dict[str, Any]]:
        chosen = scenario(study, given.scenario, measures=measures)
        if quantity.point:
            return chosen, {"recruits": chosen.recruiting.equilibrium}
        rule = chosen.at_level("f") if quantity.name == "f-ssb" else chosen.rule
        parts = {"recruitment": chosen.recruiting.model, "rule": rule}
        return chosen, parts | ({"event": study.event(given.threshold)} if is_risk else {})

    _, base = built(study)

    def result(stock: Any, **inputs: Any) -> Any:
        chosen, rebuilt = built(study.with_stock(stock))
        parts = jax.tree.map(lambda new, varied, old: new + (varied - old), rebuilt, inputs, base)
        if quantity.point:
            values = quantity.at_equilibrium(chosen.stock, parts["recruits"])
            return values @ stock.weights / stock.weights.sum() if isinstance(stock, Ensemble) else values
        options: dict[str, Any] = {"references": chosen.references} | study.options
        if quantity.name == "f-ssb":
            options |= {"probability": given.probability, "rule": parts["rule"]}
            return risk_levels.f_ssb(stock, parts["recruitment"], parts["event"], **options)
        if quantity.name == "p-star":
            options = catch_options(study, chosen, year) | {"probability": given.probability, "rule": parts["rule"]}
            return overfishing.p_star(stock, parts["recruitment"], parts["event"], **options)
        run = project(stock, parts["rule"], parts["recruitment"], save=measures, **options)
        return probability(run, parts["event"]) if is_risk else mean_in_year(run, quantity.series, year)

    found = derivatives((lambda **_: 1.0) if dry_run else result, stock=study.stock, **base)
    name = study.entry("scenarios", given.scenario)[0]
    assumptions = (
        f"Scenario {name}. Named reference points, fitted curves and shares of unfished SSB move with the stock.",
        "Past estimates stay fixed, as do thresholds taken from a point estimate.",
    )
    uncertainty = found.standard_error(given.cv) if given.cv else None
    label = quantity.label(year=year, probability=given.probability)
    return dataclasses.replace(found, name=label, assumptions=assumptions, uncertainty=uncertainty)
