"""Finding the harvest steps, and the keys of steps, that can have no effect."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jaxproj.analysis.events import Event
from jaxproj.assessment.base import Years
from jaxproj.assessment.quantities import Quantity
from jaxproj.model.members import structure
from jaxproj.study import schema
from jaxproj.study.analyses import chosen_events
from jaxproj.study.document import UnusedKeys
from jaxproj.study.names import tables_in
from jaxproj.study.steps import FIRST_F, Harvest, level_step, only_scales_f
from jaxproj.study.study import Study

_Windows = Mapping[str, Years | None]
"""The years over which each result of an analysis is judged, by the result's name."""


def unused_step_keys(study: Study) -> UnusedKeys:
    """The unused steps of every scenario, and the unused keys of its other steps."""
    for name in study.keys.scenarios:
        harvest = harvest_of(study, name)
        for index, (_, location) in enumerate(study.document.harvest(name)):
            for reason, key in _step(harvest, index):
                is_shared = location[0] == "steps"  # so its location does not name the scenario
                yield f"in scenario {name}, {reason}" if is_shared else reason, (*location, *key)


def harvest_of(study: Study, scenario: str) -> Harvest:
    return Harvest(study.document.steps(scenario), study.calendar, structure(study.stock))


def unused_shared_steps(study: Study) -> UnusedKeys:
    """The entries of `[steps]` that no scenario includes."""
    shared = study.keys.steps

    def included(entries: Sequence[Any]) -> Iterator[str]:
        for name in (entry.use for entry in entries if isinstance(entry, schema.Use)):
            yield name
            yield from included(shared[name])

    used = {name for scenario in study.keys.scenarios.values() for name in included(scenario.harvest)}
    for name in shared:
        if name not in used:
            yield "no scenario includes it", ("steps", name)


def _step(harvest: Harvest, index: int) -> UnusedKeys:
    step, years = harvest.steps[index], harvest.effective_years(index)
    if not years:
        cycle = harvest.cycles.get(index)
        if cycle is not None and not harvest.years_asked(index):
            yield "its cycle takes no advice in its years", ()
        elif cycle is None or harvest.effective_years(cycle):  # or else the cycle's own warning says it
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


def _values_by_year(step: Any, years: list[int]) -> UnusedKeys:
    if isinstance(step, schema.LimitsStep) and step.reset_season > 1:  # each year begins under the last one's limits
        years = [*years, *(year - 1 for year in years)]
    for table, location in tables_in(step):
        for key, values in table:
            if isinstance(values, dict):
                read = {max((start for start in values if start <= year), default=None) for year in years}
                for start in sorted(values.keys() - read):
                    yield "the step decides the fishing in none of that value's years", (*location, key, str(start))


def _starting_values(harvest: Harvest, index: int) -> UnusedKeys:
    """The keys about the years before the projection, in a step that starts too late to use them."""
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


def _observation(harvest: Harvest, index: int) -> UnusedKeys:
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


def _cycle(harvest: Harvest, index: int) -> UnusedKeys:
    step = harvest.steps[index]
    advisers = [harvest.steps[i] for i in harvest.advisers(index)]
    if step.hold == "catch":
        ignores_stock = all(_is_catch_in_weight(adviser) and not adviser.observation_sigma for adviser in advisers)
    else:
        ignores_stock = all(
            only_scales_f(adviser) and not isinstance(adviser, schema.SlopedStep) for adviser in advisers
        )
    advises_once = list(harvest.years[index][:: step.every]) == [harvest.calendar[0]]
    if step.lag and ignores_stock and harvest.always_advised(index):
        yield "the advice does not depend on the stock", ("lag",)
    elif step.lag and advises_once and not any(isinstance(adviser, schema.TrendStep) for adviser in advisers):
        yield "the only advice is in the first year, which stands in for those before it", ("lag",)
    is_plain = all(map(only_scales_f, advisers)) and index == len(harvest.steps) - 1
    if "hold" in step.model_fields_set and step.every == 1 and not step.lag and is_plain:
        yield "the advice is new every year, and on the stock as it is", ("hold",)


def warn_of_overridden_levels(study: Study) -> None:
    """Warn of an analysis whose level of fishing is overridden, or first applies after the years that it judges."""
    for section, scenario, windows in _varied_levels(study):
        steps = study.document.steps(scenario)
        index = level_step(steps)
        if index is None:
            index, steps = 0, [FIRST_F, *steps]
        years = Harvest(steps, study.calendar, structure(study.stock)).effective_years(index)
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
    for section in ("profile", "f_ssb", "rebuild", "max_mean_yield"):
        if analysis := getattr(keys, section):
            if isinstance(analysis, schema.YieldKeys):
                judged = {"the mean yield": analysis.over}
            else:
                judged = windows(chosen_events(study, analysis.thresholds, only_low_ssb=section != "profile"))
            yield from ((section, scenario, judged) for scenario in analysis.scenarios or keys.scenarios)
    if (analysis := keys.sensitivity) and Quantity.named(analysis.of).name == "f-ssb":
        events = chosen_events(study, [study.entry("thresholds", analysis.threshold)[0]])
        yield "sensitivity", study.entry("scenarios", analysis.scenario)[0], windows(events)
