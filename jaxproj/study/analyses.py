"""The analyses that a scenario file can ask of each scenario, each giving tables."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
import pandas as pd

from jaxproj.analysis import mean_yield, profiles, risk_levels, strategy
from jaxproj.analysis.controls import highest_catch
from jaxproj.analysis.events import Below, Event
from jaxproj.assessment.named_points import (
    at_msy,
    curves_table,
    default_points,
    points_table,
    with_percent_of_unfished,
    with_rows,
)
from jaxproj.errors import InputError, SolveError, warn
from jaxproj.model.measure_names import is_biomass_ratio, split_area
from jaxproj.numerics.roots import Status
from jaxproj.study import rules, schema
from jaxproj.study.overfishing import p_star
from jaxproj.study.points import PointBasis, msy_stands_apart
from jaxproj.study.projections import PROBABILITY_OF
from jaxproj.study.rules import Scenario
from jaxproj.study.study import Study
from jaxproj.study.thresholds import mean_level, probability_below, quantity_of

T = TypeVar("T")
Tables = dict[str, pd.DataFrame]

_BEYOND = {
    Status.AT_LOWER_BOUND: "even no fishing is too risky",
    Status.AT_UPPER_BOUND: "even the highest level searched is safe enough",
}


def reference_points(study: Study, scenario: Scenario, given: schema.PointKeys) -> Tables:
    central = scenario if study.central is study else rules.scenario(study.central, scenario.name)
    names = given.points or default_points(central.recruiting.equilibrium)
    apart = at_msy(names) if msy_stands_apart(central.study, central.recruitment) else []

    def table(basis: PointBasis, names: Sequence[str]) -> pd.DataFrame:
        options = basis.options | {"unit": given.unit, "rescale_to": basis.rescale_to}
        return points_table(basis.stock, names, basis.recruits, **options)

    basis = central.basis_of("spr")
    points = table(basis, [name for name in names if name not in apart] or ["F0"])
    curves = curves_table(basis.stock, points, basis.recruits, **basis.options)
    points = with_percent_of_unfished(points, basis.stock, basis.recruits, curves)
    if apart:
        basis = central.basis_of("msy")
        recruits = basis.recruits if basis.rescale_to is None else basis.rescale_to
        points = with_rows(points, with_percent_of_unfished(table(basis, apart), basis.stock, recruits), names)
    for row in points[points["note"] != ""].to_dict("records"):  # pyright: ignore
        warn(f"scenario {scenario.name}: {row['point']} was {row['note']}")
    return {"reference_points": points.drop(columns=["spr", "note"]), "equilibrium": curves}


def profile(study: Study, scenario: Scenario, given: schema.ProfileKeys) -> Tables:
    events, levels = chosen_events(study, given.thresholds), np.linspace(0, given.upper, given.points)
    rule = scenario.at_level(given.control)
    found = _simulated(study, scenario, profiles.profile, list(events.values()), levels=levels, rule=rule)
    if np.asarray(found.unconverged).any():
        raise SolveError(f"scenario {scenario.name}: F could not be solved for in some replicates of the profile")
    chances = np.asarray(found.probability)
    columns = {
        "threshold": np.repeat(list(events), len(levels)),
        "quantity": np.repeat([quantity_of(event) for event in events.values()], len(levels)),
        given.control: np.tile(levels, len(events)),
        "probability_below": np.ravel(list(map(probability_below, events.values(), chances))),
        "standard_error": np.ravel(found.standard_error),
        "probability": np.ravel(chances),
    }
    return {"profile": pd.DataFrame(columns)}


def matrix(study: Study, scenario: Scenario, given: schema.MatrixKeys) -> Tables:
    events = {PROBABILITY_OF + name: event for name, event in chosen_events(study, given.thresholds).items()}
    rule, references = scenario.varying(given.controls, field="controls")
    options = {"rule": rule, "controls": given.controls, "references": references} | study.options
    table = strategy.matrix(study.stock, scenario.recruiting.model, events, **options)
    if table.pop("unconverged").any():
        raise SolveError(f"scenario {scenario.name}: F could not be solved for in some replicates of the matrix")
    return {"matrix": table}


def highest_levels(name: str) -> Callable[[Study, Scenario, schema.LevelKeys], Tables]:
    """F_SSB and rebuilding are one calculation, on thresholds with different windows."""

    def analysis(study: Study, scenario: Scenario, given: schema.LevelKeys) -> Tables:
        events = chosen_events(study, given.thresholds, only_low_ssb=True)
        upper = given.upper or (highest_catch(study.stock) if given.control == "catch" else None)
        rule = scenario.at_level(given.control)
        options = {"probability": given.probabilities, "rule": rule, "upper": upper}
        found = _simulated(study, scenario, risk_levels.f_ssb, list(events.values()), **options)
        index = pd.MultiIndex.from_product([list(events), given.probabilities], names=["threshold", "probability"])
        table = pd.DataFrame(
            {given.control: np.ravel(found.value), "standard_error": np.ravel(found.standard_error)}, index
        )
        for (threshold, probability), status in zip(index, np.ravel(found.status), strict=True):
            if status == Status.NOT_CONVERGED:
                raise SolveError(f"scenario {scenario.name}: the level for {threshold} could not be solved for")
            if status != Status.CONVERGED:
                goal = "be above" if isinstance(events[threshold], Below) else "avoid"
                aim = f"to {goal} {threshold} with probability {probability:g}"
                warn(f"scenario {scenario.name}: {aim}, {_BEYOND[status]}")
                table.loc[(threshold, probability), :] = np.nan
        return {name: table.reset_index()}

    return analysis


def max_mean_yield(study: Study, scenario: Scenario, given: schema.YieldKeys) -> Tables:
    rule = scenario.at_level("f")
    found = _simulated(study, scenario, mean_yield.max_mean_yield, over=given.over, rule=rule, unit=given.unit)
    values = float(found.value), float(found.standard_error)
    if found.status == Status.NOT_CONVERGED:
        raise SolveError(f"scenario {scenario.name}: the F of the highest mean yield could not be solved for")
    if found.status != Status.CONVERGED:
        warn(f"scenario {scenario.name}: mean yield has no peak within the F searched")
        values = np.nan, np.nan
    return {"max_mean_yield": pd.DataFrame([values], columns=["f", "standard_error"])}


def status_targets(study: Study, _: Scenario, given: schema.StatusPlotKeys) -> Tables:
    """Each target's SSB, and the SPR that would hold it there under unfished recruitment."""
    central = study.central
    ssb = np.array([mean_level(central, central.ssb_level(name)) for name in given.targets])
    unfished = mean_level(central, central.marked(central.unfished(None).ssb))
    return {"status_targets": pd.DataFrame({"target": given.targets, "ssb": ssb, "spr": ssb / unfished})}


def _simulated(study: Study, scenario: Scenario, analysis: Callable[..., T], *arguments: Any, **options: Any) -> T:
    """An analysis of a scenario. Those that differ only in the level that it varies share its result."""
    arguments, options = (scenario.recruiting.model, *arguments), options | {"references": scenario.references}
    leaves, outline = jax.tree.flatten((arguments, options))
    key = analysis, study.scenario, outline, tuple((np.shape(leaf), np.asarray(leaf).tobytes()) for leaf in leaves)
    return study.once(key, lambda: analysis(study.stock, *arguments, **options, **study.options))


def chosen_events(study: Study, names: Sequence[str] | None, *, only_low_ssb: bool = False) -> Mapping[str, Event]:
    events = {name: study.event(name) for name in names or study.keys.thresholds}
    if only_low_ssb and not names:
        events = {name: event for name, event in events.items() if isinstance(event, Below) and _is_ssb(event.quantity)}
    if not events:
        raise InputError("this needs a threshold, under [thresholds]")
    return events


def _is_ssb(measure: str) -> bool:
    return split_area(measure)[0] == "ssb" or is_biomass_ratio(measure)


ANALYSES: Mapping[str, Callable[[Study, Scenario, Any], Tables]] = {
    "reference_points": reference_points,
    "profile": profile,
    "matrix": matrix,
    "f_ssb": highest_levels("f_ssb"),
    "rebuild": highest_levels("rebuild"),
    "p_star": p_star,
    "max_mean_yield": max_mean_yield,
    "status_plot": status_targets,
}
