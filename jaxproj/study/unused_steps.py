"""Finding the harvest steps, and the keys of steps, that can have no effect."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jaxproj.analysis.events import Event
from jaxproj.assessment.base import Years
from jaxproj.assessment.quantities import Quantity
from jaxproj.model.harvest.levels import spawns_first
from jaxproj.model.measure_names import CATCH_AT
from jaxproj.model.members import structure
from jaxproj.study import schema
from jaxproj.study.analyses import chosen_events
from jaxproj.study.by_year import unused_starts
from jaxproj.study.document import UnusedKeys
from jaxproj.study.names import tables_in
from jaxproj.study.rules import Scenario
from jaxproj.study.schema.steps import SETS_CATCH, SETS_F
from jaxproj.study.step_effects import effective_years
from jaxproj.study.steps import Timetable, only_scales_f
from jaxproj.study.study import Study

_HAS_AMOUNTS = ("catch", "catches", "catches_of", "cap_by", "recent_catch", "limits", "cap")
_Windows = Mapping[str, Years | None]
"""The years over which each result of an analysis is judged, by the result's name."""


def refuse_erased_catches(scenario: Scenario) -> None:
    """Refuse a step for all years that leaves nothing of an earlier step's catches or quotas."""
    document, steps = scenario.study.document, scenario.steps
    with document.at("scenarios", scenario.name):
        overridden = [index for index, years in enumerate(scenario.effective_years) if not years]
    for index in overridden:
        if (eraser := _eraser_of(scenario, index)) is not None:
            order = [*steps[:index], steps[eraser], *steps[index:eraser], *steps[eraser + 1 :]]
            raise document.error(
                f"in scenario {scenario.name}, this {steps[eraser].rule} step is for all years, and so would erase the "
                f"{steps[index].rule} step before it. Steps apply in the order listed, so put this one first: "
                + ", then ".join(map(_in_brief, order)),
                *document.harvest(scenario.name)[eraser].location,
            )


def _eraser_of(scenario: Scenario, index: int) -> int | None:
    """The step after which an overridden step's amounts have no effect, if moving it forward would mend that."""
    timetable, steps = scenario.timetable, scenario.timetable.steps
    if steps[index].rule not in _HAS_AMOUNTS or index in timetable.cycles:
        return None
    for later in range(index + 1, len(steps)):
        if later in timetable.cycles:
            break
        so_far = Timetable(steps[: later + 1], timetable.calendar)
        if not effective_years(so_far, scenario.rules, scenario.study.stock)[index]:
            sets_anew = steps[later].rule in (*SETS_F, *SETS_CATCH, steps[index].rule)
            return later if sets_anew and timetable.years[later] == timetable.calendar else None
    return None


def _in_brief(step: Any) -> str:
    years = {"from": step.start, "until": step.until}
    return " ".join([step.rule, *(f"{word} {year}" for word, year in years.items() if year is not None)])


def unused_step_keys(scenario: Scenario) -> UnusedKeys:
    """A scenario's unused steps, and the unused keys of its other steps."""
    measured = _measured_entries(scenario.study)
    for index, (step, location) in enumerate(scenario.study.document.harvest(scenario.name)):
        if location[0] == "steps" and location[1] in measured:
            continue  # it acts on that measure in every year
        if getattr(step, "next_f", None) is not None and spawns_first(structure(scenario.study.stock)):
            yield "no fishing comes before spawning", (*location, "next_f")
        for reason, key in _step(scenario.timetable, scenario.effective_years, index):
            is_shared = location[0] == "steps"  # so its location does not name the scenario
            yield f"in scenario {scenario.name}, {reason}" if is_shared else reason, (*location, *key)


def unused_shared_steps(study: Study) -> UnusedKeys:
    """The entries of `[steps]` that no scenario includes, and no measure asks about."""
    in_scenarios = [entry for scenario in study.keys.scenarios.values() for entry in scenario.harvest]
    for name in study.keys.steps:
        if name not in _included(study, in_scenarios) | _measured_entries(study):
            yield "no scenario includes it", ("steps", name)


def _included(study: Study, steps: Sequence[Any]) -> set[str]:
    """The entries of `[steps]` that some steps name, and all that those name in turn."""
    names, waiting = set(), list(steps)
    while waiting:
        step = waiting.pop()
        if (name := getattr(step, "use", None) or getattr(step, "steps", None)) and name not in names:
            names.add(name)
            waiting += study.keys.steps[name]
    return names


def _measured_entries(study: Study) -> set[str]:
    """The entries of `[steps]` behind a measure of the catch at another rule."""
    measures = (*study.measures, study.keys.sensitivity.of if study.keys.sensitivity else "")
    names = [measure.removeprefix(CATCH_AT) for measure in measures if measure.startswith(CATCH_AT)]
    return _included(study, [schema.Use(use=name) for name in names])


def _step(timetable: Timetable, effective: Sequence[list[int]], index: int) -> UnusedKeys:
    step, years = timetable.steps[index], effective[index]
    if not years:
        cycle = timetable.cycles.get(index)
        if cycle is not None and set(timetable.years[index]).isdisjoint(timetable.advice_years(cycle)):
            yield "its cycle takes no advice in its years", ()
        elif cycle is None or effective[cycle]:  # or else the cycle's own warning says it
            yield "later steps override it in all its years; steps apply in the order listed", ()
        return
    yield from _values_by_year(step, years)
    yield from _starting_values(timetable, index)
    if isinstance(step, schema.CycleStep):
        yield from _cycle(timetable, index)
    elif getattr(step, "observation_sigma", None):
        yield from _observation(timetable, index)
    if isinstance(step, schema.SlopedStep) and isinstance(step.cutoff, float) and isinstance(step.trigger, float):
        closed_below = step.alpha * step.trigger
        if step.cutoff <= closed_below:
            yield f"F is already 0 below alpha x trigger, {closed_below:g}", ("cutoff",)


def _values_by_year(step: Any, years: list[int]) -> UnusedKeys:
    if isinstance(step, schema.LimitsStep) and step.reset_season > 1:  # each year begins under the last one's limits
        years = [*years, *(year - 1 for year in years)]
    for table, location in tables_in(step):
        for key, values in table:
            if isinstance(values, dict):
                for start in unused_starts(values, years):
                    yield "the step decides the fishing in none of that value's years", (*location, key, str(start))


def _starting_values(timetable: Timetable, index: int) -> UnusedKeys:
    """The keys about the years before the projection, in a step that starts too late to use them."""
    step, start, cycle = timetable.steps[index], timetable.years[index][0], timetable.cycles.get(index)
    reason = f"the step starts in {start}, and goes by the projected years before that"
    waited = start - timetable.calendar[0]
    if isinstance(step, schema.TrendStep) and step.past:
        remembered = step.years + step.lag + (0 if cycle is None else timetable.steps[cycle].lag)
        if waited >= remembered:
            yield reason, ("past",)
    if isinstance(step, schema.ChangeLimitStep) and step.previous_catch and waited:
        yield reason, ("previous_catch",)
    if isinstance(step, schema.LimitsStep) and step.caught and waited:
        yield reason, ("caught",)


def _observation(timetable: Timetable, index: int) -> UnusedKeys:
    step = timetable.steps[index]
    if step.observation_on == "catch":
        if _is_catch_in_weight(step):
            yield "the catch advised is the same whatever stock is seen", ("observation_sigma",)
        return
    earlier = [timetable.steps[i] for i in range(index) if timetable.overlap(i, index)]
    scales = step.rule in ("added_f", "multiplier", "buffer", "implementation_error")
    only_divides = step.rule == "shares" and not any(other.rule in ("catches", "recent_catch") for other in earlier)
    if step.rule in ("f", "pattern") or only_divides or (scales and all(map(only_scales_f, earlier))):
        reason = 'this step\'s F does not depend on the size of the stock; observation_on = "catch" lets the error in'
        yield reason, ("observation_sigma",)


def _is_catch_in_weight(step: Any) -> bool:
    return step.rule == "catch" and step.unit == "weight"


def _cycle(timetable: Timetable, index: int) -> UnusedKeys:
    step = timetable.steps[index]
    advisers = [timetable.steps[i] for i in timetable.advisers(index)]
    if step.hold == "catch":
        ignores_stock = all(_is_catch_in_weight(adviser) and not adviser.observation_sigma for adviser in advisers)
    else:
        ignores_stock = all(
            only_scales_f(adviser) and not isinstance(adviser, schema.SlopedStep) for adviser in advisers
        )
    advises_once = list(timetable.advice_years(index)) == [timetable.calendar[0]]
    advised = {year for adviser in timetable.advisers(index) for year in timetable.years[adviser]}
    if step.lag and ignores_stock and advised.issuperset(timetable.advice_years(index)):
        yield "the advice does not depend on the stock", ("lag",)
    elif step.lag and advises_once and not any(isinstance(adviser, schema.TrendStep) for adviser in advisers):
        yield "the only advice is in the first year, which stands in for those before it", ("lag",)
    is_plain = all(map(only_scales_f, advisers)) and index == len(timetable.steps) - 1
    if "hold" in step.model_fields_set and step.every == 1 and not step.lag and is_plain:
        yield "the advice is new every year, and on the stock as it is", ("hold",)


def warn_of_overridden_levels(study: Study, scenarios: Mapping[str, Scenario]) -> None:
    """Warn of an analysis whose level of fishing is overridden, or first applies after the years that it judges."""
    for section, scenario, windows in _varied_levels(study):
        varied, index = scenarios[scenario].with_level_step()
        years = varied.effective_years[index]
        problem = f"in scenario {scenario}, the level of fishing that is varied has no effect"
        if not years:
            study.document.warn(f"{problem}, because other steps set the fishing in all its years", section)
            continue
        for name, window in windows.items():
            if window and window[1] < years[0]:
                study.document.warn(f"{problem} on {name}, because it first applies in {years[0]}", section)


def _varied_levels(study: Study) -> Iterator[tuple[str, str, _Windows]]:
    """Each section and scenario in which a level of fishing is varied, with the windows that it is judged over."""

    def windows(events: Mapping[str, Event]) -> _Windows:
        return {name: event.years for name, event in events.items()}

    keys = study.keys
    for section in ("profile", "f_ssb", "rebuild", "max_mean_yield", "max_median_yield"):
        if analysis := getattr(keys, section):
            if isinstance(analysis, schema.YieldKeys):
                judged = {f"the {section.split('_')[1]} yield": analysis.over}
            else:
                judged = windows(chosen_events(study, analysis.thresholds, only_low_ssb=section != "profile"))
            yield from ((section, scenario, judged) for scenario in analysis.scenarios or keys.scenarios)
    if (analysis := keys.sensitivity) and Quantity.named(analysis.of).name == "f-ssb":
        events = chosen_events(study, [study.entry("thresholds", analysis.threshold)[0]])
        yield "sensitivity", study.entry("scenarios", analysis.scenario)[0], windows(events)
