"""Warnings of keys in a scenario file that can have no effect. Those of recruitment are given as it is built."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxproj.analysis.events import Event
from jaxproj.assessment.base import Assessments, members_of
from jaxproj.assessment.named_points import follow_yield
from jaxproj.assessment.quantities import Quantity
from jaxproj.formats.mfcl.assessment import MfclAssessment
from jaxproj.model.members import structure
from jaxproj.model.stock import Stock
from jaxproj.study import schema
from jaxproj.study.analyses import chosen_events
from jaxproj.study.biology import idle_biology
from jaxproj.study.document import Location
from jaxproj.study.names import tables_in
from jaxproj.study.points import is_scenarios_own, uses_msy_point
from jaxproj.study.recruitment import warn_of_unused_entries
from jaxproj.study.steps import FIRST_F, Harvest, level_step, only_scales_f
from jaxproj.study.study import Study

Idle = Iterator[tuple[str, Location]]
"""Why each key has no effect, and where it is."""


def warn_of_idle_keys(study: Study) -> None:
    warn_of_unused_entries(study)
    checks = [_simulation, _stock, _any_table, _shared_steps, idle_biology]
    of_scenarios = [_f_years, _thresholds, _references, _scenarios, _sensitivity]
    checks += of_scenarios if study.keys.scenarios else [_without_scenarios]
    for reason, location in (idle for check in checks for idle in check(study)):
        study.document.warn(f"has no effect, because {reason}", *location)
    for section, scenario, windows in _varied_levels(study):
        for problem in _not_varied(study, scenario, windows):
            about = f"in scenario {scenario}, the level of fishing that is varied has no effect"
            study.document.warn(about + problem, section)


def warn_of_empty_patterns(study: Study) -> None:
    for name in study.keys.scenarios:
        for step, location in study.document.harvest(name):
            if isinstance(step, schema.PatternStep) and step.f_at_age and not (step.fleets or np.any(step.f_at_age)):
                problem = f"in scenario {name}, the pattern is zero at every age, so no F catches anything"
                study.document.warn(problem, *location, "f_at_age")


def _simulation(study: Study) -> Idle:
    keys, stock = study.keys, study.typical.base
    steps = [step for name in keys.scenarios for step in study.document.steps(name)]
    grids = [grid for grid in (keys.status, keys.strategy) if grid]
    if not (study.is_random or (grids and keys.replicates)):
        if keys.seed:
            yield "nothing is random" + " without replicates" * bool(grids), ("seed",)
        if (keys.replicates or 1) > 1:
            yield "nothing is random", ("replicates",)

    searches = (
        any(
            given and (given.control == "catch" or not given.upper)
            for given in (keys.profile, keys.f_ssb, keys.rebuild)
        )
        or keys.max_mean_yield
        or keys.p_star
        or (keys.sensitivity and Quantity.named(keys.sensitivity.of).name in ("f-ssb", "p-star"))
    )
    takes_catch = any(grid.catch for grid in grids) or not all(map(only_scales_f, steps))
    if keys.max_f and not (searches or takes_catch):
        yield "no F is solved for; it does not cap an F that is given", ("max_f",)
    elif keys.max_f and stock.catch_equation == "pope" and keys.max_f >= _highest_rate(stock):
        yield "under Pope's approximation the highest harvest rate is the tighter limit", ("max_f",)


def _highest_rate(stock: Stock) -> float:
    """The highest harvest rate as an annual F, in the shortest season."""
    return float(np.max(np.asarray(stock.max_harvest_rate) / np.asarray(stock.season_length)))


def _stock(study: Study) -> Idle:
    given, is_alone = study.keys.stock, len(members_of(study.source)) == 1
    if given.weights is not None and is_alone:
        yield "there is only one member", ("stock", "weights")
    if given.regions == "keep" and not isinstance(study.typical, MfclAssessment):
        yield "only MULTIFAN-CL's regions can be pooled", ("stock", "regions")
    if given.point_estimate is None:
        return
    if given.bootstraps is not None:
        yield "point_estimate names one of the bootstraps in its place", ("stock", "source")
    elif is_alone:
        yield "there is only one member", ("stock", "point_estimate")
    elif not _needs_point_estimate(study):
        yield "no threshold, reference point or past SPR is taken from it", ("stock", "point_estimate")


def _f_years(study: Study) -> Idle:
    keys = study.keys
    fits = [given for given in keys.recruitment.values() if isinstance(given, schema.CurveRecruits)]
    is_fitted_on = any(fit.condition or any(prior.endswith("_msy") for prior in fit.priors) for fit in fits)
    sets_catch_weights = keys.stock.f_average == "product"
    if keys.stock.f_years is None or keys.status or keys.strategy or is_fitted_on or sets_catch_weights:
        return
    if all(_harvest(study, name).has_own_pattern() for name in keys.scenarios):
        yield "every scenario has a pattern of its own, for all fleets and years", ("stock", "f_years")


def _needs_point_estimate(study: Study) -> bool:
    keys = study.keys
    levels = [x for x in keys.thresholds.values() if x.unfished or x.lowest or x.percentile is not None]
    at_equilibrium = keys.sensitivity and Quantity.named(keys.sensitivity.of).point
    uses = (keys.reference_points, keys.status_plot, at_equilibrium, keys.scenarios and study.typical.f_at_age)
    return any(uses) or not all(level.per_member for level in levels)


def _any_table(study: Study) -> Idle:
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


def _without_scenarios(study: Study) -> Idle:
    for section in ("thresholds", "references", "catch_groups"):
        names_fleets = section == "catch_groups" and study.keys.catch_groups.keys() & study.document.selections.keys()
        if getattr(study.keys, section) and not names_fleets:
            yield "only scenarios use it, and the file has none", (section,)


def _thresholds(study: Study) -> Idle:
    for name, given in study.keys.thresholds.items():
        if given.history_years and (given.value or (given.unfished and given.recruitment)):
            yield "the level does not come from the history", ("thresholds", name, "history_years")
        if given.recruitment and not given.unfished:
            yield "only a share of unfished needs recruits", ("thresholds", name, "recruitment")
        if given.per_member and (given.value or not isinstance(study.source, Assessments)):
            reason = "a value is the same for all" if given.value else "there are no members"
            yield reason, ("thresholds", name, "per_member")
        is_one_year = isinstance(given.years, int) or len(set(given.years or study.calendar)) == 1
        if is_one_year and given.when not in (None, "once"):
            yield "the window is a single year", ("thresholds", name, "when")


def _references(study: Study) -> Idle:
    given, measures = study.keys.references, set(study.measures)
    if given is None:
        return
    if uses_msy_point(study):
        measures.add("sb_sbmsy")
    if given.rescale and not measures & {"sb_sb0", "sb_sbmsy"}:
        yield "no threshold is on sb_sb0 or sb_sbmsy", ("references", "rescale")
    if "msy" in given.model_fields_set:
        if not measures & {"sb_sbmsy", "f_fmsy"} and (given.rescale or "sb_sb0" not in measures):
            yield "no threshold needs MSY, or the SB0 that goes with it", ("references", "msy")
        elif not any(isinstance(member, MfclAssessment) for member in members_of(study.source).members):
            yield "only MULTIFAN-CL has two kinds", ("references", "msy")
        elif all(is_scenarios_own(study, each.recruitment) for each in study.keys.scenarios.values()):
            yield "every scenario has a curve of its own", ("references", "msy")


def _sensitivity(study: Study) -> Idle:
    if (given := study.keys.sensitivity) is None:
        return
    quantity = Quantity.named(given.of)
    if given.year is not None and quantity.point:
        yield f"{given.of} is an equilibrium", ("sensitivity", "year")
    if given.threshold is not None and not quantity.is_at_risk:
        yield "only risk, f-ssb and p-star have one", ("sensitivity", "threshold")
    if "probability" in given.model_fields_set and quantity.name not in ("f-ssb", "p-star"):
        yield "only f-ssb and p-star have one", ("sensitivity", "probability")


def _scenarios(study: Study) -> Idle:
    for name in study.keys.scenarios:
        harvest = _harvest(study, name)
        for index, (_, location) in enumerate(study.document.harvest(name)):
            for reason, key in _step(harvest, index):
                yield f"in scenario {name}, " * (location[0] == "steps") + reason, (*location, *key)


def _harvest(study: Study, scenario: str) -> Harvest:
    return Harvest(study.document.steps(scenario), study.calendar, structure(study.stock))


def _shared_steps(study: Study) -> Idle:
    shared = study.keys.steps

    def included(entries: Sequence[Any]) -> Iterator[str]:
        for name in (entry.use for entry in entries if isinstance(entry, schema.Use)):
            yield name
            yield from included(shared[name])

    used = {name for scenario in study.keys.scenarios.values() for name in included(scenario.harvest)}
    for name in shared:
        if name not in used:
            yield "no scenario includes it", ("steps", name)


def _step(harvest: Harvest, index: int) -> Idle:
    step, years = harvest.steps[index], harvest.years_felt(index)
    if not years:
        cycle = harvest.cycles.get(index)
        if cycle is not None and not harvest.years_asked(index):
            yield "its cycle takes no advice in its years", ()
        elif cycle is None or harvest.years_felt(cycle):  # or else the cycle's own warning says it
            yield "later steps override it in all its years; steps apply in the order listed", ()
        return
    yield from _values_by_year(step, years)
    yield from _starting_values(harvest, index)
    if isinstance(step, schema.CycleStep):
        yield from _cycle(harvest, index)
    elif getattr(step, "observation_sigma", None):
        yield from _observation(harvest, index)
    if isinstance(step, schema.SlopedStep) and isinstance(step.cutoff, float) and isinstance(step.trigger, float):
        closed_below = step.alpha * step.trigger
        if step.cutoff <= closed_below:
            yield f"F is already 0 below alpha x trigger, {closed_below:g}", ("cutoff",)


def _values_by_year(step: Any, years: list[int]) -> Idle:
    if isinstance(step, schema.LimitsStep) and step.reset_season > 1:  # each year begins under the last one's limits
        years = [*years, *(year - 1 for year in years)]
    for table, location in tables_in(step):
        for key, values in table:
            if isinstance(values, dict):
                read = {max((start for start in values if start <= year), default=None) for year in years}
                for start in sorted(values.keys() - read):
                    yield "the step decides the fishing in none of that value's years", (*location, key, str(start))


def _starting_values(harvest: Harvest, index: int) -> Idle:
    """What a step is told of the time before the projection, which it has forgotten by the time that it starts."""
    step, start, cycle = harvest.steps[index], harvest.years[index][0], harvest.cycles.get(index)
    reason = f"the step starts in {start}, and goes by the projected years before that"
    waited = start - harvest.calendar[0]
    if isinstance(step, schema.TrendStep) and step.past:
        remembered = step.years + step.lag + (0 if cycle is None else harvest.steps[cycle].lag)
        if waited >= remembered:
            yield reason, ("past",)
    if isinstance(step, schema.ChangeLimitStep) and step.previous_catch and waited:
        yield reason, ("previous_catch",)
    if isinstance(step, schema.LimitsStep) and step.caught and waited:
        yield reason, ("caught",)


def _observation(harvest: Harvest, index: int) -> Idle:
    step = harvest.steps[index]
    if step.observation_on == "catch":
        if _is_catch_in_weight(step):
            yield "the catch advised is the same whatever stock is seen", ("observation_sigma",)
        return
    earlier = [harvest.steps[i] for i in range(index) if harvest.overlap(i, index)]
    scales = step.rule in ("added_f", "multiplier", "buffer", "implementation_error")
    only_divides = step.rule == "shares" and not any(other.rule in ("catches", "recent_catch") for other in earlier)
    if step.rule in ("f", "pattern") or only_divides or (scales and all(map(only_scales_f, earlier))):
        reason = 'this step\'s F does not depend on the size of the stock; observation_on = "catch" lets the error in'
        yield reason, ("observation_sigma",)


def _is_catch_in_weight(step: Any) -> bool:
    return step.rule == "catch" and step.unit == "weight"


def _cycle(harvest: Harvest, index: int) -> Idle:
    step = harvest.steps[index]
    advisers = [harvest.steps[i] for i, cycle in harvest.cycles.items() if cycle == index]
    if step.hold == "catch":
        is_blind = all(_is_catch_in_weight(x) and not x.observation_sigma for x in advisers)
    else:
        is_blind = all(only_scales_f(x) and not isinstance(x, schema.SlopedStep) for x in advisers)
    is_once = list(harvest.years[index][:: step.every]) == [harvest.calendar[0]]
    if step.lag and is_blind and harvest.always_advised(index):
        yield "the advice does not depend on the stock", ("lag",)
    elif step.lag and is_once and not any(isinstance(x, schema.TrendStep) for x in advisers):
        yield "the only advice is in the first year, which stands in for those before it", ("lag",)
    is_plain = all(map(only_scales_f, advisers)) and index == len(harvest.steps) - 1
    if "hold" in step.model_fields_set and step.every == 1 and not step.lag and is_plain:
        yield "the advice is new every year, and on the stock as it is", ("hold",)


def _varied_levels(study: Study) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each section and scenario in which a level of fishing is varied, with the windows that it is judged over."""

    def windows(events: Mapping[str, Event]) -> dict[str, Any]:
        return {name: event.years for name, event in events.items()}

    keys = study.keys
    for section in ("profile", "f_ssb", "rebuild", "max_mean_yield"):
        if given := getattr(keys, section):
            if isinstance(given, schema.YieldKeys):
                judged = {"the mean yield": given.over}
            else:
                judged = windows(chosen_events(study, given.thresholds, only_low_ssb=section != "profile"))
            yield from ((section, scenario, judged) for scenario in given.scenarios or keys.scenarios)
    if (given := keys.sensitivity) and Quantity.named(given.of).name == "f-ssb":
        events = chosen_events(study, [study.entry("thresholds", given.threshold)[0]])
        yield "sensitivity", study.entry("scenarios", given.scenario)[0], windows(events)


def _not_varied(study: Study, scenario: str, windows: Mapping[str, Any]) -> Iterator[str]:
    """Why the level never reaches the fishing, or not until after a window."""
    steps = study.document.steps(scenario)
    if (index := level_step(steps)) is None:
        index, steps = 0, [FIRST_F, *steps]
    years = Harvest(steps, study.calendar, structure(study.stock)).years_felt(index)
    if not years:
        yield ", because other steps set the fishing in all its years"
    for name, window in windows.items():
        if years and window and window[1] < years[0]:
            yield f" on {name}, because it first applies in {years[0]}"
