"""The analyses that a scenario file can ask of each scenario, each giving tables."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
import pandas as pd

from jaxproj.analysis import mean_yield, median_yield, profiles, risk_levels, strategy
from jaxproj.analysis.controls import highest_catch
from jaxproj.analysis.events import Below, Event
from jaxproj.assessment.named_points import (
    at_msy,
    curves_table,
    default_points,
    intervals_table,
    points_table,
    with_percent_of_unfished,
    with_rows,
)
from jaxproj.errors import InputError, SolveError, warn
from jaxproj.model.measure_names import is_biomass_ratio, split_area
from jaxproj.numerics.roots import Status
from jaxproj.study import rules, schema
from jaxproj.study.overfishing import p_star
from jaxproj.study.points import PointBasis, msy_has_other_recruits
from jaxproj.study.result import PROBABILITY_OF
from jaxproj.study.rules import Scenario
from jaxproj.study.study import Study
from jaxproj.study.thresholds import mean_level, probability_below, quantity_of

T = TypeVar("T")
Tables = dict[str, pd.DataFrame]

_WHY_NO_LEVEL = {
    Status.AT_LOWER_BOUND: "even no fishing is too risky",
    Status.AT_UPPER_BOUND: "even the highest level searched is safe enough",
}


def reference_points(study: Study, scenario: Scenario, keys: schema.PointKeys) -> Tables:
    """The table of points and the equilibrium curves, for the point estimate if the source has one."""
    as_given = scenario
    if (point_estimate := study.of_point_estimate()) is not study:
        scenario = rules.scenario(point_estimate, scenario.name)
    names = keys.points or default_points(scenario.recruiting.equilibrium)
    msy_names = at_msy(names) if msy_has_other_recruits(scenario.study, scenario.recruitment_name) else []

    def table(basis: PointBasis, names: Sequence[str]) -> pd.DataFrame:
        options = basis.options | {"unit": keys.unit, "rescale_to": basis.rescale_to}
        return points_table(basis.stock, names, basis.recruits, **options)

    basis = scenario.basis_of("spr")
    points = table(basis, [name for name in names if name not in msy_names] or ["F0"])
    curves = curves_table(basis.stock, points, basis.recruits, **basis.options)
    points = with_percent_of_unfished(points, basis.stock, basis.recruits, curves)
    if msy_names:
        basis = scenario.basis_of("msy")
        recruits = basis.recruits if basis.rescale_to is None else basis.rescale_to
        points = with_rows(points, with_percent_of_unfished(table(basis, msy_names), basis.stock, recruits), names)
    for row in points[points["note"] != ""].to_dict("records"):  # pyright: ignore
        warn(f"scenario {scenario.name}: {row['point']} was {row['note']}")
    tables = {"reference_points": points.drop(columns=["spr", "note"]), "equilibrium": curves}
    if not study.is_drawn:
        return tables
    by_basis = {"spr": [name for name in names if name not in msy_names], "msy": msy_names}
    intervals = [_intervals(as_given.basis_of(kind), listed, keys) for kind, listed in by_basis.items() if listed]
    return tables | {"reference_intervals": pd.concat(intervals, ignore_index=True)}


def _intervals(basis: PointBasis, names: Sequence[str], keys: schema.PointKeys) -> pd.DataFrame:
    stock: Any = basis.stock
    return intervals_table(stock, names, basis.recruits, unit=keys.unit, rescale_to=basis.rescale_to, **basis.options)


def profile(study: Study, scenario: Scenario, keys: schema.ProfileKeys) -> Tables:
    """The probability of each threshold's event at evenly spaced levels of fishing."""
    events, levels = chosen_events(study, keys.thresholds), np.linspace(0, keys.upper, keys.points)
    rule = scenario.at_level(keys.control)
    result = _run_cached(study, scenario, profiles.profile, list(events.values()), levels=levels, rule=rule)
    if np.asarray(result.unconverged).any():
        raise SolveError(f"scenario {scenario.name}: F could not be solved for in some replicates of the profile")
    probabilities = np.asarray(result.probability)
    columns = {
        "threshold": np.repeat(list(events), len(levels)),
        "quantity": np.repeat([quantity_of(event) for event in events.values()], len(levels)),
        keys.control: np.tile(levels, len(events)),
        "probability_below": np.ravel(list(map(probability_below, events.values(), probabilities))),
        "standard_error": np.ravel(result.standard_error),
        "probability": np.ravel(probabilities),
    }
    return {"profile": pd.DataFrame(columns)}


def matrix(study: Study, scenario: Scenario, keys: schema.MatrixKeys) -> Tables:
    """Catch and risk at every combination of some of the rule's parameters."""
    events = {PROBABILITY_OF + name: event for name, event in chosen_events(study, keys.thresholds).items()}
    rule, references = scenario.varying(keys.controls, field="controls")
    controls = dict(zip(scenario.parameter_names(keys.controls, field="controls"), keys.controls, strict=True))
    options = {"rule": rule, "controls": {name: keys.controls[key] for name, key in controls.items()}}
    options |= {"references": references, "by_year": keys.by_year} | study.options
    table = strategy.matrix(study.stock, scenario.recruiting.model, events, **options)
    if keys.by_year and "catch" in keys.controls:
        raise InputError("'catch' would name two columns; the key of a catch step is amount", field="controls")
    if table.pop("unconverged").any():
        raise SolveError(f"scenario {scenario.name}: F could not be solved for in some replicates of the matrix")
    return {"matrix": table.rename(columns=controls)}


def highest_levels(name: str) -> Callable[[Study, Scenario, schema.LevelKeys], Tables]:
    """The analysis behind the table `name`. F_SSB and rebuilding differ only in their thresholds' windows."""

    def analysis(study: Study, scenario: Scenario, keys: schema.LevelKeys) -> Tables:
        events = chosen_events(study, keys.thresholds, only_low_ssb=True)
        upper = keys.upper or (highest_catch(study.stock) if keys.control == "catch" else None)
        rule = scenario.at_level(keys.control)
        options = {"probability": keys.probabilities, "rule": rule, "upper": upper}
        level = _run_cached(study, scenario, risk_levels.f_ssb, list(events.values()), **options)
        index = pd.MultiIndex.from_product([list(events), keys.probabilities], names=["threshold", "probability"])
        table = pd.DataFrame(
            {keys.control: np.ravel(level.value), "standard_error": np.ravel(level.standard_error)}, index
        )
        for (threshold, probability), status in zip(index, np.ravel(level.status), strict=True):
            if status == Status.NOT_CONVERGED:
                raise SolveError(f"scenario {scenario.name}: the level for {threshold} could not be solved for")
            if status != Status.CONVERGED:
                goal = "be above" if isinstance(events[threshold], Below) else "avoid"
                aim = f"to {goal} {threshold} with probability {probability:g}"
                warn(f"scenario {scenario.name}: {aim}, {_WHY_NO_LEVEL[status]}")
                table.loc[(threshold, probability), :] = np.nan
        return {name: table.reset_index()}

    return analysis


def max_mean_yield(study: Study, scenario: Scenario, keys: schema.YieldKeys) -> Tables:
    """The F with the highest mean catch."""
    rule = scenario.at_level("f")
    peak = _run_cached(study, scenario, mean_yield.max_mean_yield, over=keys.over, rule=rule, unit=keys.unit)
    values = _found(peak, scenario, "the F of the highest mean yield", "mean yield has no peak")
    return {"max_mean_yield": pd.DataFrame([values], columns=["f", "standard_error"])}


def max_median_yield(study: Study, scenario: Scenario, keys: schema.MedianYieldKeys) -> Tables:
    """The F with the highest median catch, and the ends of its range."""
    options = {"over": keys.over, "share": keys.share, "rule": scenario.at_level("f"), "unit": keys.unit}
    found = _run_cached(study, scenario, median_yield.max_median_yield, **options)
    has_peak = found.peak.status == Status.CONVERGED
    problem = f"median yield does not fall to {keys.share:.0%} of its peak" if has_peak else "median yield has no peak"
    rows = [
        (point, *_found(getattr(found, point), scenario, "the F of the highest median yield", problem))
        for point in ("peak", "lower", "upper")
    ]
    return {"max_median_yield": pd.DataFrame(rows, columns=["point", "f", "standard_error"])}


def _found(level: risk_levels.Level, scenario: Scenario, what: str, problem: str) -> tuple[float, float]:
    """A level and its error. If the search did not find it, they are NaN, with a warning of the `problem`."""
    if level.status == Status.NOT_CONVERGED:
        raise SolveError(f"scenario {scenario.name}: {what} could not be solved for")
    if level.status != Status.CONVERGED:
        warn(f"scenario {scenario.name}: {problem} within the F searched")
        return np.nan, np.nan
    return float(level.value), float(level.standard_error)


def status_targets(study: Study, _: Scenario, keys: schema.StatusPlotKeys) -> Tables:
    """Each target's SSB, and the SPR that would hold it there under unfished recruitment."""
    study = study.of_point_estimate()
    ssb = np.array([mean_level(study, study.ssb_level(name)) for name in keys.targets])
    unfished = mean_level(study, study.per_member(study.unfished().ssb))
    return {"status_targets": pd.DataFrame({"target": keys.targets, "ssb": ssb, "spr": ssb / unfished})}


def _run_cached(study: Study, scenario: Scenario, analysis: Callable[..., T], *arguments: Any, **options: Any) -> T:
    """Run an analysis of a scenario. Scenarios that differ only in the level that it varies share one result."""
    arguments, options = (scenario.recruiting.model, *arguments), options | {"references": scenario.references}
    leaves, treedef = jax.tree.flatten((arguments, options))
    key = analysis, study.scenario, treedef, tuple((np.shape(leaf), np.asarray(leaf).tobytes()) for leaf in leaves)
    return study.cached(key, lambda: analysis(study.stock, *arguments, **options, **study.options))


def chosen_events(study: Study, names: Sequence[str] | None, *, only_low_ssb: bool = False) -> Mapping[str, Event]:
    """The events of the thresholds named; or else of all, or with `only_low_ssb` of all those on low SSB."""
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
    "max_median_yield": max_median_yield,
    "status_plot": status_targets,
}
