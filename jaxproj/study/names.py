"""Checking every name in a scenario file, so that a mistake at its end is reported before anything runs."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from jaxproj.analysis.events import positions
from jaxproj.assessment.assessments import members_of
from jaxproj.assessment.named_points import parse_point
from jaxproj.assessment.quantities import Quantity
from jaxproj.errors import InputError, unknown
from jaxproj.model.measure_names import CATCH_AT, check_measure, ratio_label, split_area
from jaxproj.model.members import structure
from jaxproj.study import schema
from jaxproj.study.analyses import chosen_events
from jaxproj.study.decision import check_decision
from jaxproj.study.document import Location
from jaxproj.study.overfishing import overfishing_limits
from jaxproj.study.sensitivity import study_sensitivity
from jaxproj.study.steps import Timetable, named_fs
from jaxproj.study.study import Study

_THRESHOLD_KEYS = (
    "threshold",
    "thresholds",
    "target",
    "targets",
    "also",
    "all",
    "any",
    "none",
    "trigger",
    "cutoff",
    "hockey_stick",
    "extinct_below",
    "ssb",
    "goals",
)
_DRAWN_MEMBERS = "the members are drawn from the assessment's own uncertainty; give [stock] uncertainty = false"
_PLAIN_F = ("f", "multiplier", "pattern", "fixed_f", "added_f", "shares")
"""The steps whose fishing is known before the projection."""


def check_names(study: Study) -> None:
    """Refuse a name that refers to nothing, and a window or ages that the projection or the history lacks."""
    checks = _name_checks(study)
    for table, location in tables_in(study.keys):
        if not location:  # the keys at the top of the file hold entries, and refer to none
            continue
        for key, value in table:
            if value is None:
                continue
            is_decision_risk = (*location, key) == ("decision", "risk")  # by threshold, where a strategy's is by ratio
            check = checks.get("thresholds" if is_decision_risk else key)
            with study.document.at(*location, key):
                if check is not None:
                    for name in _names(table, key, value):
                        check(name)
                _check_span(study, table, key, value)
    if study.keys.by_member and study.is_drawn:
        raise study.document.error(_DRAWN_MEMBERS, "by_member")
    study.document.check_steps()
    for name in study.keys.scenarios:
        _check_named_fs(study, name)
    _check_thresholds_needed(study)
    check_decision(study)
    _check_sensitivity(study)


def tables_in(value: Any, location: Location = ()) -> Iterator[tuple[schema.Keys, Location]]:
    """Every table of keys within a value, and where it is."""
    if isinstance(value, schema.Keys):
        yield value, location
    if isinstance(value, schema.Keys | dict | list):
        items = enumerate(value) if isinstance(value, list) else dict(value).items()
        for key, item in items:
            yield from tables_in(item, (*location, key))


def _name_checks(study: Study) -> Mapping[str, Callable[[str], Any]]:
    """For each key that holds names, the function that refuses a wrong name."""

    def entry_of(section: str) -> Callable[[str], Any]:
        return lambda name: study.entry(section, name)

    def measure(name: str) -> None:
        if name.startswith(CATCH_AT):
            study.entry("steps", name.removeprefix(CATCH_AT))
        elif name != schema.GREEN:
            check_measure(name, schema.GREEN)

    def member(name: str) -> None:
        names = members_of(study.source).names
        if study.is_drawn:
            raise InputError(_DRAWN_MEMBERS)
        if name not in names or len(names) == 1:
            raise InputError(unknown("member", name, names) if len(names) > 1 else "the source has no members")

    def with_area(check: Callable[[str], Any]) -> Callable[[str], Any]:
        def check_both(name: str) -> None:
            check(name)
            if area := split_area(name)[1]:
                structure(study.stock).area_mask(area)

        return check_both

    return {
        **dict.fromkeys(_THRESHOLD_KEYS, entry_of("thresholds")),
        **dict.fromkeys(("scenario", "scenarios"), entry_of("scenarios")),
        **dict.fromkeys(("recruitment", "periods", "models"), entry_of("recruitment")),
        **dict.fromkeys(("f", "points"), parse_point),
        **dict.fromkeys(("limits", "risk"), with_area(ratio_label)),
        "quantity": with_area(measure),
        **dict.fromkeys(("steps", "ofl", "abc", "acl"), entry_of("steps")),
        "member": member,
        "of": with_area(Quantity.named),
    }


def _names(table: schema.Keys, key: str, value: Any) -> list[str]:
    """The names that a key's value holds."""
    if key == "recruitment" and isinstance(table, schema.StatusKeys | schema.StrategyKeys):
        return []  # it may be a kind, and no entry's name
    if key == "periods":
        return list(value.values())
    listed = value if isinstance(value, list | dict) else [value]
    return [name for name in listed if isinstance(name, str)]


def _check_span(study: Study, table: schema.Keys, key: str, span: Any) -> None:
    if key == "ages":
        structure(study.stock).age_mask(span)
    elif key == "summary_age":
        structure(study.stock).age_mask((span, span))
    elif key in ("over", "year", "risk_years") or (key == "years" and isinstance(table, schema.ThresholdKeys)):
        positions(span, study.calendar, key)
    elif key == "recruit_years" and _reads_recruit_years(study, table):
        for member in members_of(study.source).members:
            member.series("recruits", span)


def _reads_recruit_years(study: Study, table: Any) -> bool:
    if isinstance(table, schema.ReferenceKeys):
        return bool({"sb_sb0", "sb_sbmsy"} & set(study.measures))
    return table.rescale or table.recruitment != "curve"


def _check_named_fs(study: Study, scenario: str) -> None:
    """Refuse a named added F that has no plain F to add to, or that is the second reference point of one year."""
    placed, steps = study.document.harvest(scenario), study.document.steps(scenario)
    with study.document.at("scenarios", scenario):
        timetable = Timetable(steps, study.calendar)
    points = named_fs(steps)
    for earlier, index in itertools.combinations(range(len(steps)), 2):
        if not (index in points and steps[index].rule == "added_f" and timetable.overlap(earlier, index)):
            continue
        if steps[earlier].rule not in _PLAIN_F:
            raise study.document.error(
                f"an added F can make the fishing up to {points[index]} only from a plain F, and not from that of "
                f"the {steps[earlier].rule} step before it; give it as a number",
                *placed[index].location,
                "f",
            )
        if earlier in points:
            problem = f"the fishing cannot be at both {points[earlier]} and {points[index]}; give one as a number"
            raise study.document.error(problem, *placed[index].location, "f")


def _check_thresholds_needed(study: Study) -> None:
    for section in ("profile", "matrix", "f_ssb", "rebuild"):
        if keys := getattr(study.keys, section):
            with study.document.at(section):
                chosen_events(study, keys.thresholds, only_low_ssb=isinstance(keys, schema.LevelKeys))
    if keys := study.keys.p_star:
        with study.document.at("p_star"):
            overfishing_limits(study, keys.thresholds)
    if keys := study.keys.status_plot:
        with study.document.at("status_plot", "targets"):
            for name in keys.targets:
                study.ssb_level(name)


def _check_sensitivity(study: Study) -> None:
    """Refuse a `[sensitivity]` that cannot be set up, or that gives a CV to something which is not among its inputs."""
    keys = study.keys.sensitivity
    if keys is None:
        return
    with study.document.at("sensitivity"):
        inputs = study_sensitivity(study, keys.model_copy(update={"cv": {}}), dry_run=True)
    parameters = list(inputs.table["parameter"].unique())
    if wrong := [name for name in keys.cv if name not in parameters]:
        raise study.document.error(unknown("parameter", wrong[0], parameters), "sensitivity", "cv", wrong[0])
