"""Warnings of the keys in a scenario file that can have no effect, and of settings that are probably oversights."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxproj.assessment.assessments import Assessments, members_of
from jaxproj.assessment.named_points import follow_yield
from jaxproj.assessment.quantities import Quantity
from jaxproj.errors import warn
from jaxproj.model.members import structure
from jaxproj.model.stock import Stock
from jaxproj.study import schema
from jaxproj.study.document import UnusedKeys
from jaxproj.study.names import tables_in
from jaxproj.study.points import follows_scenario_recruits, uses_msy_point
from jaxproj.study.rules import Scenario
from jaxproj.study.steps import Timetable, only_scales_f
from jaxproj.study.study import Study
from jaxproj.study.unused_biology import unused_biology_keys
from jaxproj.study.unused_recruitment import warn_of_unused_entries
from jaxproj.study.unused_steps import unused_shared_steps, unused_step_keys, warn_of_overridden_levels


def warn_of_unused_keys(study: Study, scenarios: Mapping[str, Scenario]) -> None:
    """Warn of each key that can have no effect. The keys within a recruitment entry are checked as it is built."""
    warn_of_unused_entries(study)
    checks = [_simulation, _stock, _any_table, unused_shared_steps, unused_biology_keys]
    if study.keys.scenarios:
        checks += [_f_years, _thresholds, _references, _sensitivity]
    else:
        checks.append(_without_scenarios)
    unused = [*(check(study) for check in checks), *map(unused_step_keys, scenarios.values())]
    for reason, location in itertools.chain(*unused):
        study.document.warn(f"has no effect, because {reason}", *location)
    warn_of_overridden_levels(study, scenarios)


def warn_of_scaled_forecast(study: Study) -> None:
    """Warn if the assessment's forecast scales the curve's recruits, and the file does not say whether to follow it."""
    forecast = study.representative._forecast_years()
    if forecast is None or not forecast.scaling or not study.keys.scenarios:
        return
    entries = study.keys.recruitment.values()
    curves = [entry for entry in entries if isinstance(entry, schema.CurveRecruits) and entry.is_assessment_curve]
    if curves and not any("forecast" in curve.model_fields_set for curve in curves):
        advice = "To follow them, give the curve forecast = true; to keep it unscaled, forecast = false"
        warn(f"its forecast recruits are {forecast.scaling} times the curve. {advice}", file=study.representative.path)


def warn_of_empty_patterns(study: Study) -> None:
    """Warn of a pattern that is zero for every fleet and age."""
    for name in study.keys.scenarios:
        for step, location in study.document.harvest(name):
            if isinstance(step, schema.PatternStep) and step.f_at_age and not (step.fleets or np.any(step.f_at_age)):
                problem = f"in scenario {name}, the pattern is zero at every age, so no F catches anything"
                study.document.warn(problem, *location, "f_at_age")


def _simulation(study: Study) -> UnusedKeys:
    keys, stock = study.keys, study.representative.base
    grids = study.grid_keys
    if not (study.is_random or study.has_random_grid or study.is_drawn):
        if keys.seed:
            yield "nothing is random", ("seed",)
        if (keys.replicates or 1) > 1:
            yield "nothing is random", ("replicates",)

    sweeps = [sweep for sweep in (keys.profile, keys.f_ssb, keys.rebuild) if sweep]
    searches = (
        any(sweep.control == "catch" or not sweep.upper for sweep in sweeps)
        or keys.max_mean_yield
        or keys.max_median_yield
        or keys.p_star
        or isinstance(keys.advice, schema.RebuildingAdvice)
        or (keys.sensitivity and Quantity.named(keys.sensitivity.of).name in ("f-ssb", "p-star"))
    )
    takes_catch = any(grid.catch for grid in grids) or not all(map(only_scales_f, study.all_steps))
    if keys.max_f and not (searches or takes_catch):
        yield "no F is solved for; it does not cap an F that is given", ("max_f",)
    elif keys.max_f and stock.catch_equation == "pope" and keys.max_f >= _highest_rate(stock):
        yield "under Pope's approximation the highest harvest rate is the tighter limit", ("max_f",)


def _highest_rate(stock: Stock) -> float:
    """The highest harvest rate as an annual F, in the shortest season."""
    return float(np.max(np.asarray(stock.max_harvest_rate) / np.asarray(stock.season_length)))


def _stock(study: Study) -> UnusedKeys:
    keys, is_alone = study.keys.stock, len(members_of(study.source)) == 1
    if study.keys.by_member and (is_alone or not study.keys.scenarios):
        yield "there is only one member" if is_alone else "the file has no scenarios", ("by_member",)
    if keys.weights is not None and is_alone:
        yield "there is only one member", ("stock", "weights")
    if "uncertainty" in keys.model_fields_set and keys.uncertainty and not study.is_drawn:
        reason = "there is one replicate" if study.keys.replicates == 1 else "the source has no covariance or chain"
        yield reason, ("stock", "uncertainty")
    if keys.regions == "keep" and not study.representative._can_pool_regions:
        yield "only MULTIFAN-CL's regions can be pooled", ("stock", "regions")
    if keys.point_estimate is None:
        return
    if keys.bootstraps is not None:
        yield "point_estimate names one of the bootstraps in its place", ("stock", "source")
    elif is_alone:
        yield "there is only one member", ("stock", "point_estimate")
    elif not _needs_point_estimate(study):
        yield "no threshold, reference point or past SPR is taken from it", ("stock", "point_estimate")


def _f_years(study: Study) -> UnusedKeys:
    keys = study.keys
    curves = [entry for entry in keys.recruitment.values() if isinstance(entry, schema.CurveRecruits)]
    is_fitted_on = any(curve.condition or any(prior.endswith("_msy") for prior in curve.priors) for curve in curves)
    sets_catch_weights = keys.stock.f_average == "product"
    if keys.stock.f_years is None or keys.status or keys.strategy or is_fitted_on or sets_catch_weights:
        return
    if all(_has_own_pattern(study, name) for name in keys.scenarios):
        yield "every scenario has a pattern of its own, for all fleets and years", ("stock", "f_years")


def _has_own_pattern(study: Study, scenario: str) -> bool:
    """Whether patterns replace every fleet's selectivity, in all years, before any step has fished with it."""
    timetable, fleets = Timetable(study.document.steps(scenario), study.calendar), structure(study.stock).fleets

    def is_plain(step: Any) -> bool:
        return step.rule in ("pattern", "f", "multiplier") and only_scales_f(step)

    def replaced(year: int) -> set[str]:
        leading = itertools.takewhile(is_plain, (timetable.steps[index] for index in timetable.deciding(year)))
        return {fleet for step in leading if step.rule == "pattern" for fleet in step.fleets or fleets}

    return all(replaced(year) == set(fleets) for year in study.calendar)


def _needs_point_estimate(study: Study) -> bool:
    keys = study.keys
    thresholds = keys.thresholds.values()
    levels = [level for level in thresholds if not (level.value or level.combination or level.quantity == schema.GREEN)]
    at_equilibrium = keys.sensitivity and Quantity.named(keys.sensitivity.of).point
    uses = (keys.reference_points, keys.status_plot, at_equilibrium, keys.scenarios and study.representative.f_at_age)
    return any(uses) or not all(level.per_member for level in levels)


def _any_table(study: Study) -> UnusedKeys:
    for table, location in tables_in(study.keys):
        for key, value in table:
            if value == [] and key in ("scenarios", "thresholds", "fleets", "scaled", "f_at_age"):
                yield "an empty list leaves the default in force", (*location, key)
        if isinstance(table, schema.StockKeys | schema.PatternStep) and table.f_average:
            if table.f_years is None:
                yield "f_at_age is taken as it is", (*location, "f_average")
            elif table.f_years[0] == table.f_years[1]:
                yield "f_years is a single year", (*location, "f_average")
        if getattr(table, "unit", None) == "retained" and structure(study.stock).retained_share is None:
            yield "no fleet discards any catch", (*location, "unit")
        elif isinstance(table, schema.PointKeys) and table.unit != "weight" and not follow_yield(table.points):
            yield "none of the points follows yield", (*location, "unit")
        if isinstance(table, schema.CatchKeys) and table.season and len(structure(study.stock).seasons) == 1:
            yield "the stock has only one season", (*location, "season")


def _without_scenarios(study: Study) -> UnusedKeys:
    for section in ("thresholds", "references", "catch_groups"):
        names_fleets = section == "catch_groups" and study.keys.catch_groups.keys() & study.document.selections.keys()
        if getattr(study.keys, section) and not names_fleets and not _serves_grids(study, section):
            yield "only scenarios use it, and the file has none", (section,)


def _serves_grids(study: Study, section: str) -> bool:
    """Whether `[status]` or `[strategy]` uses a section: the biology of references, or a recruitment's level of SSB."""
    if section == "references":
        return study.reference_keys.model_fields_set == {"biology"}
    entries = [study.keys.recruitment[name] for name in study.recruitment_parts(study.grid_recruitments)]
    levels = [getattr(entry, key, None) for entry in entries for key in ("hockey_stick", "extinct_below", "threshold")]
    return section == "thresholds" and any(isinstance(level, str) for level in levels)


def _thresholds(study: Study) -> UnusedKeys:
    for name, keys in study.keys.thresholds.items():
        if keys.history_years and (keys.value or keys.printed_level or (keys.unfished and keys.recruitment)):
            yield "the level does not come from the history", ("thresholds", name, "history_years")
        if keys.recruitment and not keys.unfished:
            yield "only a share of unfished needs recruits", ("thresholds", name, "recruitment")
        if keys.per_member and (keys.value or not isinstance(study.source, Assessments)):
            reason = "a value is the same for all" if keys.value else "there are no members"
            yield reason, ("thresholds", name, "per_member")
        is_one_year = isinstance(keys.years, int) or len(set(keys.years or study.calendar)) == 1
        if is_one_year and keys.when not in (None, "once"):
            yield "the window is a single year", ("thresholds", name, "when")


def _references(study: Study) -> UnusedKeys:
    keys, measures = study.keys.references, set(study.measures)
    if keys is None:
        return
    if uses_msy_point(study):
        measures.add("sb_sbmsy")
    if keys.sb0 and "sb_sb0" not in measures:
        yield "no threshold is on sb_sb0", ("references", "sb0")
    if keys.rescale and not measures & {"sb_sb0", "sb_sbmsy"}:
        yield "no threshold is on sb_sb0 or sb_sbmsy", ("references", "rescale")
    if "msy" in keys.model_fields_set:
        if not measures & {"sb_sbmsy", "f_fmsy"} and (keys.rescale or "sb_sb0" not in measures):
            yield "no threshold needs MSY, or the SB0 that goes with it", ("references", "msy")
        elif not any(member._reported_msy for member in members_of(study.source).members):
            yield "only MULTIFAN-CL has two kinds", ("references", "msy")
        elif all(follows_scenario_recruits(study, entry.recruitment) for entry in study.keys.scenarios.values()):
            yield "every scenario has a curve of its own", ("references", "msy")


def _sensitivity(study: Study) -> UnusedKeys:
    if (keys := study.keys.sensitivity) is None:
        return
    quantity = Quantity.named(keys.of)
    if keys.year is not None and quantity.point:
        yield f"{keys.of} is an equilibrium", ("sensitivity", "year")
    if keys.threshold is not None and not quantity.is_at_risk:
        yield "only risk, f-ssb and p-star have one", ("sensitivity", "threshold")
    if "probability" in keys.model_fields_set and quantity.name not in ("f-ssb", "p-star"):
        yield "only f-ssb and p-star have one", ("sensitivity", "probability")
