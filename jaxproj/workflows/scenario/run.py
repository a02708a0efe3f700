"""The general job: a scenario file in, its tables out."""

import html
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxproj.errors import Source
from jaxproj.io.assessment import members_of
from jaxproj.io.scenario_file import read_scenario_file
from jaxproj.numerics.arrays import whole
from jaxproj.progress import track
from jaxproj.provenance import Provenance, recording
from jaxproj.workflows.scenario.analyses import ANALYSES, mean_level
from jaxproj.workflows.scenario.projections import history_table, projection_tables
from jaxproj.workflows.scenario.rules import Scenario, scenario
from jaxproj.workflows.scenario.study import Study


@dataclass(frozen=True, repr=False)
class ScenarioResult:
    """What a scenario file asked for."""

    title: str
    tables: Mapping[str, pd.DataFrame]
    """Each is written as `<name>.csv`. `result["f_ssb"]` is short for `result.tables["f_ssb"]`."""
    parts: Mapping[str, Any]
    """The results of `[sensitivity]`, `[status]` and `[strategy]`, under those names."""
    units: Mapping[str, str]
    notes: tuple[str, ...]
    assumptions: tuple[str, ...]
    provenance: Provenance

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.tables[name]

    def __repr__(self) -> str:
        return f"ScenarioResult({self.title!r}: {', '.join([*self.tables, *self.parts])})"

    def _repr_html_(self) -> str:
        first = next((self.tables[name] for name in ("f_ssb", "risk", "reference_points") if name in self.tables), None)
        shown = (
            "" if first is None else first.to_html(index=False, na_rep="-", float_format="{:.4g}".format, max_rows=16)
        )
        return f"<p>{html.escape(repr(self))}</p>{shown}"


def run(path: Source, *, seed: int | None = None, replicates: int | None = None) -> ScenarioResult:
    """Run a scenario file, as `jaxproj run` does. `seed` and `replicates` replace the file's own."""
    with recording(command="run") as record:
        study = open_study(path, seed=seed, replicates=replicates)
        document, keys = study.document, study.keys
        record.settings |= settings(study)
        wanted = {name: given for name in ANALYSES if (given := getattr(keys, name)) is not None}
        if not keys.scenarios and (wanted or not (keys.status or keys.strategy)):
            raise document.error("expected at least one scenario, such as [scenarios.current]")

        # Everything is built before anything is run, so that a slip at the end of the file costs no waiting.
        events = {name: study.event(name) for name in keys.thresholds}
        scenarios = [scenario(study, name) for name in keys.scenarios]
        for section, given in wanted.items():
            with document.at(section):
                for name in given.scenarios or ():
                    study.entry("scenarios", name)

        found: dict[str, list[pd.DataFrame]] = defaultdict(list)
        for each in track(scenarios, "Scenarios"):
            with document.at("scenarios", each.name):
                own = projection_tables(study, each, events)
            for section, given in wanted.items():
                if each.name in (given.scenarios or keys.scenarios):
                    with document.at(section):
                        own |= ANALYSES[section](study, each, given)
            for name, table in own.items():
                found[name].append(pd.DataFrame({"scenario": each.name} | dict(table.items())))
        tables = {name: pd.concat(parts, ignore_index=True) for name, parts in found.items()}
        if scenarios:
            tables["history"] = history_table(study)
        if events:
            levels = [(name, event.quantity, mean_level(study, event.threshold)) for name, event in events.items()]
            tables["thresholds"] = pd.DataFrame(levels, columns=["threshold", "quantity", "value"])
        if keys.tuning:
            tables["tuning"] = _tune(study)
        parts = _parts(study)
    units = {**study.typical.units, **keys.stock.units}
    return ScenarioResult(keys.title, tables, parts, units, tuple(keys.notes), _assumptions(study, scenarios), record)


def open_study(path: Source, *, seed: int | None = None, replicates: int | None = None) -> Study:
    """Read a scenario file and the assessment that it names."""
    document = read_scenario_file(path)
    changes = {} if seed is None else {"seed": whole("seed", seed, lower=0)}
    changes |= {} if replicates is None else {"replicates": whole("replicates", replicates, lower=1)}
    return Study.open(type(document)(document.path, document.text, document.keys.model_copy(update=changes)))


def settings(study: Study) -> dict[str, Any]:
    """The file's keys with their defaults, for the record."""
    return study.keys.model_dump(by_alias=True, exclude_none=True, warnings=False)


def _tune(study: Study) -> pd.DataFrame:
    from jaxproj.analysis.tuning import MeanCatch, trade_off

    given: Any = study.keys.tuning
    with study.document.at("tuning"):
        chosen = scenario(study, given.scenario)
        return trade_off(
            study.stock,
            chosen.rule,
            chosen.recruiting.model,
            risk=study.event(given.threshold),
            limits=given.limits,
            bounds={name: tuple(ends) for name, ends in given.bounds.items()},
            objective=MeanCatch(variation=given.variation_penalty),
            **study.options,
        )


def _parts(study: Study) -> dict[str, Any]:
    keys, parts = study.keys, {}
    if keys.sensitivity:
        from jaxproj.workflows.scenario.sensitivity import study_sensitivity

        with study.document.at("sensitivity"):
            parts["sensitivity"] = study_sensitivity(study, keys.sensitivity)
    if keys.status or keys.strategy:
        from jaxproj.workflows.status import status
        from jaxproj.workflows.strategy import strategy

        shared = {"years": keys.years, "replicates": keys.replicates, "seed": keys.seed, "f_years": keys.stock.f_years}
        for name, job in (("status", status), ("strategy", strategy)):
            if (given := getattr(keys, name)) is not None:
                if keys.stock.f_average not in (None, "arithmetic"):
                    raise study.document.error(f"[{name}] uses the arithmetic mean of F", "stock", "f_average")
                with study.document.at(name):
                    parts[name] = job(study.source, **shared, **dict(given))
    return parts


def _assumptions(study: Study, scenarios: list[Scenario]) -> tuple[str, ...]:
    if not scenarios:
        return ()
    given, members = study.keys.stock, members_of(study.source)
    lines = [
        study.typical.describe_f(f_years=given.f_years, f_average=given.f_average),
        f"{len(members):,} member(s) x {study.options['replicates']:,} replicate(s), "
        "on the same random numbers in every scenario.",
        *(f"{each.name}: recruits are {each.recruiting.description}." for each in scenarios),
        f"A catch that the stock cannot supply is fished at an F of {study.keys.max_f:g} at the most selected age.",
    ]
    if study.keys.reference_points and len(members) > 1:
        whose = "the point estimate's" if members.point_estimate else "weighted means over the members"
        lines.append(f"Reference points are {whose}, at each scenario's long-run mean recruitment or curve.")
    return tuple(lines)
