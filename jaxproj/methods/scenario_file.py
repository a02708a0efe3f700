"""The general job: a scenario file in, its tables out."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from jaxproj.analysis.events import Crossing, Event
from jaxproj.analysis.performance import STATISTICS
from jaxproj.assessment.base import members_of
from jaxproj.errors import Source, warn
from jaxproj.formats.mfcl.regional import Z_MAX
from jaxproj.formats.ss3.assessment import Ss3Assessment
from jaxproj.numerics.arrays import whole, with_fields
from jaxproj.provenance import recording
from jaxproj.runtime.progress import as_job, doing
from jaxproj.runtime.turns import in_turns
from jaxproj.study.analyses import ANALYSES, Tables
from jaxproj.study.biology import describe_biology, warn_of_forecast
from jaxproj.study.decision import decision_tables
from jaxproj.study.document import read_scenario_file
from jaxproj.study.names import check_names
from jaxproj.study.projections import history_table, last_year_tables, projection_tables
from jaxproj.study.result import ScenarioResult
from jaxproj.study.rules import Scenario, scenario, sharing_programs
from jaxproj.study.study import Study
from jaxproj.study.thresholds import mean_level
from jaxproj.study.unused_keys import warn_of_empty_patterns, warn_of_idle_keys

_PARTS = ("sensitivity", "status", "strategy")
_IN_TURN = ("sensitivity", "strategy", "status")  # the largest programs are best started first
_SWEEPS = ("profile", "matrix", "f_ssb", "rebuild", "p_star", "max_mean_yield")  # programs as large as a projection's


@as_job("scenario file")
def run(path: Source, *, seed: int | None = None, replicates: int | None = None) -> ScenarioResult:
    """Run a scenario file, as `jaxproj run` does. `seed` and `replicates` replace the file's own."""
    with recording(command="run") as record:
        study = open_study(path, seed=seed, replicates=replicates)
        document, keys = study.document, study.keys
        record.settings |= settings(study)
        wanted = {name: given for name in ANALYSES if (given := getattr(keys, name)) is not None}
        if not keys.scenarios and (wanted or keys.decision or not (keys.status or keys.strategy)):
            raise document.error("expected at least one scenario, such as [scenarios.current]")

        # Everything is built before anything is run, so that a slip at the end of the file costs no waiting.
        check_names(study)
        events = {name: study.event(name) for name in keys.thresholds}
        measures = (*study.measures, *study.area_measures) if keys.scenarios else ()
        scenarios = sharing_programs([scenario(study, name, measures=measures) for name in keys.scenarios])
        _check_parameters(study, {each.name: each for each in scenarios})
        warn_of_idle_keys(study)
        warn_of_forecast(study)
        warn_of_empty_patterns(study)

        jobs: list[Callable[[], dict[str, Any]]] = []
        early: list[int] = []
        for each in scenarios:
            sections = [name for name, given in wanted.items() if each.name in (given.scenarios or keys.scenarios)]
            early += [len(jobs), *(place for place, name in enumerate(sections, len(jobs) + 1) if name in _SWEEPS)]
            jobs.append(functools.partial(_project, study, each, events))
            jobs += [functools.partial(_analyse, study, each, section) for section in sections]
        if scenarios:
            early.append(len(jobs))  # or its program would compile last, with every other core idle
            jobs.append(lambda: {"history": history_table(study)})
        jobs += [functools.partial(_tune, study, scenarios, events)] * bool(keys.tuning)
        jobs += [functools.partial(_part, study, name) for name in _IN_TURN if getattr(keys, name) is not None]

        found: dict[str, list[Any]] = defaultdict(list)
        for results in in_turns(jobs, "analyses", first=early):
            for name, result in results.items():
                found[name].append(result)
        parts = {name: found.pop(name)[0] for name in _PARTS if name in found}
        tables = {name: pd.concat(pieces, ignore_index=True) for name, pieces in found.items()}
        tables.setdefault("performance", pd.DataFrame(columns=["scenario", *STATISTICS]))
        if crossings := {name: event for name, event in events.items() if isinstance(event, Crossing)}:
            levels = [(name, x.quantity, mean_level(study, x.threshold)) for name, x in crossings.items()]
            tables["thresholds"] = pd.DataFrame(levels, columns=["threshold", "quantity", "value"])
        tables |= decision_tables(study, tables) | (last_year_tables(study) if scenarios else {})
    units = {**study.typical.units, **keys.stock.units}
    return ScenarioResult(keys.title, tables, parts, units, tuple(keys.notes), _assumptions(study, scenarios), record)


def open_study(path: Source, *, seed: int | None = None, replicates: int | None = None) -> Study:
    """Read a scenario file and the assessment that it names."""
    document = read_scenario_file(path)
    changes = {} if seed is None else {"seed": whole("seed", seed, lower=0)}
    changes |= {} if replicates is None else {"replicates": whole("replicates", replicates, lower=1)}
    return Study.open(replace(document, keys=document.keys.model_copy(update=changes)))


def settings(study: Study) -> dict[str, Any]:
    """The file's keys with their defaults, for the record."""
    return study.keys.model_dump(mode="json", by_alias=True, exclude_none=True, warnings=False) | {"max_f": study.max_f}


def _project(study: Study, each: Scenario, events: Mapping[str, Event]) -> Tables:
    with study.document.at("scenarios", each.name), doing(each.name):
        return _labelled(each, projection_tables(study.living(each.name), each, events))


def _analyse(study: Study, each: Scenario, section: str) -> Tables:
    with study.document.at(section), doing(each.name), doing(f"[{section}]"):
        return _labelled(each, ANALYSES[section](study.living(each.name), each, getattr(study.keys, section)))


def _labelled(each: Scenario, tables: Tables) -> Tables:
    return {name: pd.DataFrame({"scenario": each.name} | dict(table.items())) for name, table in tables.items()}


def _check_parameters(study: Study, scenarios: Mapping[str, Scenario]) -> None:
    """Refuse a name that is no parameter of a scenario's rule."""
    if given := study.keys.tuning:
        with study.document.at("tuning", "bounds"):
            scenarios[study.entry("scenarios", given.scenario)[0]].varying(given.bounds, field="bounds")
    if given := study.keys.matrix:
        for name in given.scenarios or scenarios:
            with study.document.at("matrix", "controls"):
                scenarios[name].varying(given.controls, field=f"controls of {name}")


def _tune(study: Study, scenarios: Sequence[Scenario], events: Mapping[str, Event]) -> Tables:
    from jaxproj.analysis.trade_off import as_row, trade_off
    from jaxproj.analysis.tuning import MeanCatch, tune

    given: Any = study.keys.tuning
    (chosen,) = (each for each in scenarios if each.name == study.entry("scenarios", given.scenario)[0])
    rule, references = chosen.varying(given.bounds, field="bounds")
    problem, options = (chosen.study.stock, rule, chosen.recruiting.model), study.options
    target = events.get(given.target)
    if target is not None and study.keys.thresholds[given.target].when == "once":
        target = with_fields(target, when=0.0)  # the same event, in the form that says one year is meant to be enough
    options |= {"bounds": {name: tuple(ends) for name, ends in given.bounds.items()}, "references": references}
    options |= {"objective": MeanCatch(variation=given.variation_penalty)}
    options |= {"target": target, "probability": given.probability, "at_least": given.at_least}
    with study.document.at("tuning"), doing("[tuning]"):
        if given.threshold is None:
            table = pd.DataFrame([as_row(tune(*problem, **options))])
        else:
            also = {name: (events[name], limit) for name, limit in given.also.items()}
            table = trade_off(*problem, risk=events[given.threshold], limits=given.limits, also=also, **options)
    for remarks in filter(None, dict.fromkeys(table["remarks"])):
        warn(f"tuning: {remarks}")
    return {"tuning": table}


def _part(study: Study, name: str) -> dict[str, Any]:
    """The result of one of `_PARTS`, under its name."""
    from jaxproj.methods.grid.status import status
    from jaxproj.methods.grid.strategy import strategy
    from jaxproj.study.sensitivity import study_sensitivity

    keys, given = study.keys, getattr(study.keys, name)
    if name != "sensitivity" and keys.stock.f_average not in (None, "arithmetic"):
        raise study.document.error(f"[{name}] uses the arithmetic mean of F", "stock", "f_average")
    with study.document.at(name), doing(f"[{name}]"):
        if name == "sensitivity":
            return {name: study_sensitivity(study, given)}
        shared: dict[str, Any] = {
            "years": len(study.calendar),
            "f_years": keys.stock.f_years,
            "max_f": keys.max_f,
        }
        shared |= {"replicates": keys.replicates, "seed": keys.seed} if keys.replicates else {}
        return {name: (status if name == "status" else strategy)(study.source, **shared, **dict(given))}


def _assumptions(study: Study, scenarios: list[Scenario]) -> tuple[str, ...]:
    selected = _merged((repr(name), ", ".join(fleets)) for name, fleets in study.document.selections.items())
    selections = [f"Fleets {line}." for line in selected]
    if not scenarios:
        return tuple(selections)
    given, members = study.keys.stock, members_of(study.source)
    rate, highest = study.typical.base.max_harvest_rate, f"an F of {study.max_f:g}"
    highest = highest if rate is None else f"a harvest rate of {min(float(rate), study.max_f):.3g}"
    lines = [
        study.typical.describe_f(f_years=given.f_years, f_average=given.f_average),
        f"{len(members):,} member(s) x {study.options['replicates']:,} replicate(s), "
        "on the same random numbers in every scenario.",
        *_merged((each.name, f"recruits are {each.recruiting.description}.") for each in scenarios),
        *_merged((each.name, line) for each in scenarios for line in each.describe_references()),
        *_merged((each.name, line) for each in scenarios for line in describe_biology(study, each.name)),
        f"A catch that the stock cannot supply is fished at {highest} at the most selected age.",
    ]
    if study.keys.max_f is None and any(step.rule == "recent_catch" for x in scenarios for step in x.steps):
        lines.append(f"A recent_catch step falls short as in MULTIFAN-CL instead, beyond a Z of {Z_MAX:g} in a season.")
    if study.keys.reference_points and isinstance(study.typical, Ss3Assessment):
        lines.append(
            "Reference points follow each scenario; `jaxproj refpoints` gives those of the report's benchmarks."
        )
    if study.keys.reference_points and len(members) > 1:
        whose = "the point estimate's" if members.point_estimate else "weighted means over the members"
        lines.append(f"Reference points are {whose}, at each scenario's long-run mean recruitment or curve.")
    return (*lines, *selections)


def _merged(statements: Iterable[tuple[str, str]]) -> list[str]:
    """Each text once, after all the names that it holds for."""
    names = defaultdict(list)
    for name, text in statements:
        names[text].append(name)
    return [f"{'; '.join(own)}: {text}" for text, own in names.items()]
