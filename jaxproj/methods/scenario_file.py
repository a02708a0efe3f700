"""The general job: a scenario file in, its tables out."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from jaxproj.analysis.events import Crossing, Event
from jaxproj.analysis.performance import STATISTICS
from jaxproj.assessment.assessments import members_of
from jaxproj.assessment.levers import Levers
from jaxproj.assessment.own_uncertainty import describe_uncertainty, ofl_of
from jaxproj.errors import Source, warn
from jaxproj.methods.grid import status, strategy
from jaxproj.methods.grid.job import GridJob, check_keys
from jaxproj.model.members import structure
from jaxproj.numerics.arrays import whole, with_fields
from jaxproj.provenance import INCLUDED, MEANING_OF_F, recording
from jaxproj.runtime.jobs import run_overlapped
from jaxproj.runtime.progress import as_job, doing
from jaxproj.study import rules
from jaxproj.study.advice import advice_table, check_advice
from jaxproj.study.analyses import ANALYSES, Tables
from jaxproj.study.biology import describe_biology
from jaxproj.study.decision import decision_tables
from jaxproj.study.document import read_scenario_file
from jaxproj.study.names import check_names
from jaxproj.study.projections import history_table, last_year_tables, projection_tables
from jaxproj.study.result import ScenarioResult
from jaxproj.study.rules import Scenario
from jaxproj.study.schema import TuningKeys
from jaxproj.study.sensitivity import study_sensitivity
from jaxproj.study.study import Study
from jaxproj.study.thresholds import mean_level
from jaxproj.study.unused_keys import warn_of_empty_patterns, warn_of_scaled_forecast, warn_of_unused_keys
from jaxproj.study.unused_steps import refuse_erased_catches

_PARTS = ("sensitivity", "status", "strategy")
"""The sections whose result is an object of its own, and not tables."""
_PARTS_BY_SIZE = ("sensitivity", "strategy", "status")  # the largest programs are best started first
_LARGE_ANALYSES = ("profile", "matrix", "f_ssb", "rebuild", "p_star", "max_mean_yield", "max_median_yield")
"""Those whose programs are as large as a projection's."""

_Job = Callable[[], dict[str, Any]]
"""Gives tables or parts, by name."""


@as_job("scenario file")
def run(
    path: Source, *, seed: int | None = None, replicates: int | None = None, uncertainty: bool = True
) -> ScenarioResult:
    """Run a scenario file, as `jaxproj run` does.

    `seed` and `replicates` replace the file's own, and `uncertainty=False` leaves out the assessment's own uncertainty.
    """
    with recording(command="run") as record:
        study = open_study(path, seed=seed, replicates=replicates, uncertainty=uncertainty)
        keys = study.keys
        record.settings |= settings(study)
        scenarios, events = _build_and_check(study)
        if scenarios:
            record.settings[INCLUDED] = describe_uncertainty(study.source, study.random_parts)
            record.settings[MEANING_OF_F] = study.about_f

        jobs, first = _jobs(study, scenarios, events)
        results: dict[str, list[Any]] = defaultdict(list)
        for job_results in run_overlapped(jobs, "analyses", first=first):
            for name, result in job_results.items():
                results[name].append(result)

        parts = {name: results.pop(name)[0] for name in _PARTS if name in results}
        tables = {name: pd.concat(pieces, ignore_index=True) for name, pieces in results.items()}
        tables.setdefault("performance", pd.DataFrame(columns=["scenario", *STATISTICS]))
        if crossings := {name: event for name, event in events.items() if isinstance(event, Crossing)}:
            levels = [(name, event.quantity, mean_level(study, event.threshold)) for name, event in crossings.items()]
            tables["thresholds"] = pd.DataFrame(levels, columns=["threshold", "quantity", "value"])
        tables |= decision_tables(study, tables)
        with study.document.at("advice"), doing("the advice table"):
            tables |= advice_table(study, {scenario.name: scenario for scenario in scenarios}, tables)
        if scenarios:
            tables |= last_year_tables(study)
    units = {**study.representative.units, **keys.stock.units}
    return ScenarioResult(keys.title, tables, parts, units, tuple(keys.notes), _assumptions(study, scenarios), record)


def open_study(
    path: Source, *, seed: int | None = None, replicates: int | None = None, uncertainty: bool = True
) -> Study:
    """Read a scenario file and the assessment that it names."""
    document = read_scenario_file(path)
    changes: dict[str, Any] = {}
    if not uncertainty:
        changes["stock"] = document.keys.stock.model_copy(update={"uncertainty": False})
    if seed is not None:
        changes["seed"] = whole("seed", seed, lower=0)
    if replicates is not None:
        changes["replicates"] = whole("replicates", replicates, lower=1)
    return Study.open(replace(document, keys=document.keys.model_copy(update=changes)))


def settings(study: Study) -> dict[str, Any]:
    """The file's keys with their defaults, for the record."""
    keys = study.keys.model_dump(mode="json", by_alias=True, exclude_none=True, warnings=False)
    for threshold in keys["thresholds"].values():
        threshold.setdefault("per_member", study.is_drawn)
    return keys | {"max_f": study.max_f}


def _build_and_check(study: Study) -> tuple[list[Scenario], dict[str, Event]]:
    """Build every scenario and event before anything is run, so that a mistake anywhere is reported at once."""
    keys = study.keys
    needs_scenario = keys.decision or keys.advice or any(getattr(keys, section) for section in ANALYSES)
    if not keys.scenarios and (needs_scenario or not (keys.status or keys.strategy)):
        raise study.document.error("expected at least one scenario, such as [scenarios.current]")
    check_names(study)
    check_advice(study)
    _check_grids(study)
    events = {name: study.event(name) for name in keys.thresholds}
    measures = (*study.measures, *study.area_measures) if keys.scenarios else ()
    scenarios = rules.sharing_programs([rules.scenario(study, name, measures=measures) for name in keys.scenarios])
    for scenario in scenarios:
        refuse_erased_catches(scenario)
    by_name = {scenario.name: scenario for scenario in scenarios}
    _check_parameters(study, by_name)
    warn_of_unused_keys(study, by_name)
    warn_of_scaled_forecast(study)
    warn_of_empty_patterns(study)
    return scenarios, events


def _check_grids(study: Study) -> None:
    """Refuse what `[status]` or `[strategy]` cannot do as asked, and risks that do not match the limits."""
    for section in ("status", "strategy"):
        if keys := getattr(study.keys, section):
            with study.document.at(section):
                Levers(structure(study.stock).fleets, keys.catch, keys.effort, keys.base_catch)
                check_keys(study.document, section)
    if (keys := study.keys.strategy) and keys.risk is not None:
        with study.document.at("strategy", "risk"):
            strategy.allowed_risks(keys.risk, list(keys.limits or strategy.LIMITS))


def _check_parameters(study: Study, scenarios: Mapping[str, Scenario]) -> None:
    """Refuse a name that is no parameter of a scenario's rule."""
    if tuning := study.keys.tuning:
        with study.document.at("tuning", "bounds"):
            name, _ = study.entry("scenarios", tuning.scenario)
            scenarios[name].varying(tuning.bounds, field="bounds")
    if matrix := study.keys.matrix:
        for name in matrix.scenarios or scenarios:
            with study.document.at("matrix", "controls"):
                scenarios[name].varying(matrix.controls, field=f"controls of {name}")


def _jobs(study: Study, scenarios: Sequence[Scenario], events: Mapping[str, Event]) -> tuple[list[_Job], list[int]]:
    """The file's jobs in the order of their results, and the indices of those to start first: the slow to compile."""
    jobs: list[_Job] = []
    first: list[int] = []
    for scenario in scenarios:
        first.append(len(jobs))
        jobs.append(functools.partial(_project, scenario, events))
        for section in ANALYSES:
            keys = getattr(study.keys, section)
            if keys is None or scenario.name not in (keys.scenarios or study.keys.scenarios):
                continue
            if section in _LARGE_ANALYSES:
                first.append(len(jobs))
            jobs.append(functools.partial(_analyse, scenario, section))
    if scenarios:
        first.append(len(jobs))  # or its program would compile last, with every other core idle
        jobs.append(lambda: {"history": history_table(study)})
    if scenarios and study.is_drawn:
        jobs.append(lambda: {} if (ofl := ofl_of(study.source)) is None else {"ofl": ofl})
    if study.keys.tuning:
        jobs.append(functools.partial(_tune, study, study.keys.tuning, scenarios, events))
    jobs += [functools.partial(_part, study, name) for name in _PARTS_BY_SIZE if getattr(study.keys, name) is not None]
    return jobs, first


def _project(scenario: Scenario, events: Mapping[str, Event]) -> Tables:
    with scenario.study.document.at("scenarios", scenario.name), doing(scenario.name):
        return _with_scenario_column(scenario, projection_tables(scenario.study, scenario, events))


def _analyse(scenario: Scenario, section: str) -> Tables:
    study = scenario.study
    with study.document.at(section), doing(scenario.name), doing(f"[{section}]"):
        return _with_scenario_column(scenario, ANALYSES[section](study, scenario, getattr(study.keys, section)))


def _with_scenario_column(scenario: Scenario, tables: Tables) -> Tables:
    return {name: pd.DataFrame({"scenario": scenario.name} | dict(table.items())) for name, table in tables.items()}


def _tune(study: Study, keys: TuningKeys, scenarios: Sequence[Scenario], events: Mapping[str, Event]) -> Tables:
    # Optax is slow to import, and most files tune nothing.
    from jaxproj.analysis.trade_off import as_row, trade_off
    from jaxproj.analysis.tuning import MeanCatch, tune

    name, _ = study.entry("scenarios", keys.scenario)
    scenario = next(scenario for scenario in scenarios if scenario.name == name)
    rule, references = scenario.varying(keys.bounds, field="bounds")
    problem = scenario.study.stock, rule, scenario.recruiting.model
    target = None
    if keys.target is not None:
        target = events[keys.target]
        if study.keys.thresholds[keys.target].when == "once":
            target = with_fields(target, when=0.0)  # the same event, in the form that says one year is to be enough
    options = study.options | {
        "bounds": dict(
            zip(scenario.parameter_names(keys.bounds, field="bounds"), map(tuple, keys.bounds.values()), strict=True)
        ),
        "references": references,
        "objective": MeanCatch(variation=keys.variation_penalty),
        "target": target,
        "probability": keys.probability,
        "at_least": keys.at_least,
    }
    with study.document.at("tuning"), doing("[tuning]"):
        if keys.threshold is None:
            table = pd.DataFrame([as_row(tune(*problem, **options))])
        else:
            also = {threshold: (events[threshold], limit) for threshold, limit in keys.also.items()}
            table = trade_off(*problem, risk=events[keys.threshold], limits=keys.limits, also=also, **options)
    for remarks in filter(None, dict.fromkeys(table["remarks"])):
        warn(f"tuning: {remarks}")
    return {"tuning": table}


def _part(study: Study, name: str) -> dict[str, Any]:
    """The result of one of `_PARTS`, under its name."""
    with study.document.at(name), doing(f"[{name}]"):
        if name == "sensitivity":
            return {name: study_sensitivity(study, getattr(study.keys, name))}
        with recording(**GridJob.settings_in(study, name)) as record:
            job = GridJob.of_file(study, name)
            return {name: status.status_of(job, record) if name == "status" else strategy.strategy_of(job, record)}


def _assumptions(study: Study, scenarios: Sequence[Scenario]) -> tuple[str, ...]:
    """The sentences in which the report states what the results assume."""
    selected = _grouped_by_text((repr(name), ", ".join(fleets)) for name, fleets in study.document.selections.items())
    selections = [f"Fleets {line}." for line in selected]
    if not scenarios:
        return tuple(selections)

    def for_each_scenario(describe: Callable[[Scenario], Iterable[str]]) -> list[str]:
        return _grouped_by_text((scenario.name, line) for scenario in scenarios for line in describe(scenario))

    keys, members, assessment = study.keys, members_of(study.source), study.representative
    rate = assessment.base.max_harvest_rate
    highest = f"an F of {study.max_f:g}" if rate is None else f"a harvest rate of {min(float(rate), study.max_f):.3g}"
    lines = [
        study.about_f,
        f"{len(members):,} member(s) x {study.options['replicates']:,} replicate(s), "
        "on the same random numbers in every scenario.",
        *for_each_scenario(lambda scenario: [f"recruits are {scenario.recruiting.description}."]),
        *for_each_scenario(Scenario.describe_references),
        *for_each_scenario(lambda scenario: describe_biology(scenario.study, scenario.name)),
        f"A catch that the stock cannot supply is fished at {highest} at the most selected age.",
    ]
    max_z = assessment._max_season_z
    if keys.max_f is None and max_z is not None and any(step.rule == "recent_catch" for step in study.all_steps):
        lines.append(f"A recent_catch step falls short as in MULTIFAN-CL instead, beyond a Z of {max_z:g} in a season.")
    if keys.reference_points and assessment._has_benchmarks:
        lines.append(
            "Reference points follow each scenario; `jaxproj refpoints` gives those of the report's benchmarks."
        )
    if keys.reference_points and len(members) > 1:
        whose = "the point estimate's" if members.point_estimate else "weighted means over the members"
        lines.append(f"Reference points are {whose}, at each scenario's long-run mean recruitment or curve.")
    return (*lines, *selections)


def _grouped_by_text(statements: Iterable[tuple[str, str]]) -> list[str]:
    """From pairs of a name and a text, each distinct text once, after all the names that it holds for."""
    names_of = defaultdict(list)
    for name, text in statements:
        names_of[text].append(name)
    return [f"{'; '.join(names)}: {text}" for text, names in names_of.items()]
