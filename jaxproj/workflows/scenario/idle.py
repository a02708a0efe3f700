"""Warnings of keys in a scenario file that can have no effect. Those of recruitment are given as it is built."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jaxproj.analysis.events import Event
from jaxproj.errors import warn
from jaxproj.io import scenario_schema as schema
from jaxproj.io.assessment import Assessment
from jaxproj.io.mfcl.assessment import MfclAssessment
from jaxproj.model.members import structure
from jaxproj.workflows.scenario.fishing import NEED_REFERENCES, is_scenarios_own
from jaxproj.workflows.scenario.recruitment import warn_of_unused_entries
from jaxproj.workflows.scenario.steps import SETS_CATCH, SETS_F, level_step, years_of
from jaxproj.workflows.scenario.study import Study

Idle = Iterator[tuple[str, Sequence[str | int]]]
"""Why each key has no effect, and where it is."""

_HAS_TARGETS = ("catches", "limits", "cap", "change_limit", "shares", "buffer")
_SETS_LEVEL = (*SETS_F, *SETS_CATCH, "implementation_error")
_BLIND = ("f", "added_f", "multiplier", "pattern")  # these do not look at the stock


def warn_of_idle_keys(study: Study) -> None:
    warn_of_unused_entries(study)
    for reason, location in (*_thresholds(study), *_references(study), *_scenarios(study)):
        warn(str(study.document.error(f"has no effect, because {reason}", *location)))


def warn_if_not_varied(study: Study, scenario: str, events: Mapping[str, Event]) -> None:
    """Warn if the level that an analysis varies never reaches the fishing, or not until after an event's window."""
    steps = study.keys.scenarios[scenario].harvest
    index = level_step(steps)
    years = study.calendar if index is None else years_of(study.calendar, steps[index])
    varied = set(years) - _years_set(study, steps if index is None else steps[index + 1 :], (*SETS_F, *SETS_CATCH))
    about = f"scenario {scenario}: the level of fishing that is varied has no effect"
    if not varied:
        warn(f"{about}, because other steps set the fishing in all its years")
    for name, event in events.items():
        if varied and event.years and event.years[1] < min(varied):
            warn(f"{about} on {name}, because it first applies in {min(varied)}")


def _years_set(study: Study, steps: Sequence[Any], kinds: Sequence[str]) -> set[int]:
    """The years in which steps of these kinds set all the fishing. Catches that leave none free count as a catch."""

    def sets_all(step: Any) -> bool:
        if step.rule != "catches" or "catch" not in kinds:
            return step.rule in kinds
        stock = structure(study.stock)
        covers = (
            [stock.cell_mask(c.fleets, c.ages) for c in step.catches if c.season in (None, season + 1)]
            for season in stock.seasons
        )
        return all(masks and sum(masks).all() for masks in covers)  # pyright: ignore[reportAttributeAccessIssue]

    return {year for step in steps if sets_all(step) for year in years_of(study.calendar, step)}


def _thresholds(study: Study) -> Idle:
    for name, given in study.keys.thresholds.items():
        if given.history_years and (given.value or (given.unfished and given.recruitment)):
            yield "the level does not come from the history", ("thresholds", name, "history_years")
        if given.recruitment and not given.unfished:
            yield "only a share of unfished needs recruits", ("thresholds", name, "recruitment")
        if given.per_member and (given.value or isinstance(study.source, Assessment)):
            yield (
                "a value is the same for all" if given.value else "there are no members",
                ("thresholds", name, "per_member"),
            )


def _references(study: Study) -> Idle:
    given, measures = study.keys.references, set(study.measures)
    if given is None:
        return
    if given.rescale and not measures & {"sb_sb0", "sb_sbmsy"}:
        yield "no threshold is on sb_sb0 or sb_sbmsy", ("references", "rescale")
    if "msy" in given.model_fields_set:
        if not measures & set(NEED_REFERENCES) - {"sb_sbf0"}:
            yield "no threshold needs SB0 or MSY", ("references", "msy")
        elif not isinstance(study.typical, MfclAssessment):
            yield "only MULTIFAN-CL has two kinds", ("references", "msy")
        elif all(is_scenarios_own(study, each.recruitment) for each in study.keys.scenarios.values()):
            yield "every scenario has a curve of its own", ("references", "msy")


def _scenarios(study: Study) -> Idle:
    for name, given in study.keys.scenarios.items():
        for index, step in enumerate(given.harvest):
            for reason, key in _step(study, step, given.harvest[index + 1 :]):
                yield reason, ("scenarios", name, "harvest", index, *key)


def _step(study: Study, step: Any, later: Sequence[Any]) -> Idle:
    years = years_of(study.calendar, step)
    sets_level = step.rule in _SETS_LEVEL or (step.rule == "multiplier" and not step.fleets)
    if step.rule in (*_HAS_TARGETS, "added_f", "cycle") and _years_set(study, later, SETS_F).issuperset(years):
        yield "a later step sets F in all its years; put the step that sets F first", ()
    elif sets_level and _years_set(study, later, (*SETS_F, *SETS_CATCH)).issuperset(years):
        yield "a later step sets F or the catch in all its years", ()

    is_blind = step.rule in _BLIND or (step.rule == "buffer" and step.on == "f")
    if is_blind and step.observation_sigma and step.observation_on == "f":
        reason = 'this step does not look at the stock; observation_on = "catch" lets the error reach its catch'
        yield reason, ("observation_sigma",)
    if isinstance(step, schema.PatternStep) and step.f_at_age is not None and step.f_average:
        yield "f_at_age is taken as it is", ("f_average",)
    for location, table in _tables_by_year(step, ()):
        in_force = max((year for year in table if year <= years[0]), default=years[0])
        for year in (year for year in table if not in_force <= year <= years[-1]):
            yield f"the step applies in {years[0]}-{years[-1]}", (*location, str(year))


def _tables_by_year(
    value: Any, location: tuple[str | int, ...]
) -> Iterator[tuple[tuple[str | int, ...], dict[int, Any]]]:
    if isinstance(value, dict):
        yield location, value
    elif isinstance(value, schema.Keys | list):
        for key, item in enumerate(value) if isinstance(value, list) else value:
            yield from _tables_by_year(item, (*location, key))
