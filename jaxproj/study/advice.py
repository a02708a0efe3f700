"""A scenario file's `[advice]`: the table for managers, put together from the results of its scenarios."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxproj.assessment.past_biology import LANDED_SHARE
from jaxproj.errors import InputError
from jaxproj.model.harvest.totals import Buffer
from jaxproj.study import rules, schema
from jaxproj.study.rebuilding import rebuilding_event, rebuilding_table
from jaxproj.study.rules import Scenario
from jaxproj.study.study import Study

Tables = Mapping[str, pd.DataFrame]


def check_advice(study: Study) -> None:
    """Refuse an `[advice]` that the rest of the file cannot supply, before anything runs."""
    keys, matrix = study.keys.advice, study.keys.matrix
    with study.document.at("advice"):
        if isinstance(keys, schema.KobeAdvice) and not (matrix and matrix.by_year):
            raise InputError("the Kobe II matrix needs a [matrix] with by_year = true")
        if isinstance(keys, schema.IcesAdvice) and keys.year == study.calendar[-1]:
            raise InputError(f"the table has the SSB of {keys.year + 1}, so project one more year", field="year")
        if isinstance(keys, schema.WestCoastAdvice) and keys.member and not study.keys.by_member:
            raise InputError("needs by_member = true at the top of the file", field="member")
        if isinstance(keys, schema.RebuildingAdvice):
            study.entry("scenarios", keys.scenario)
            rebuilding_event(study, keys)


def advice_table(study: Study, scenarios: Mapping[str, Scenario], tables: Tables) -> Tables:
    """The table `advice`, if the file asks for one."""
    match keys := study.keys.advice:
        case schema.WestCoastAdvice():
            return {"advice": _west_coast(keys, scenarios, tables)}
        case schema.RebuildingAdvice():
            return {"advice": rebuilding_table(keys, scenarios[study.entry("scenarios", keys.scenario)[0]])}
        case schema.KobeAdvice():
            return {"advice": tables["matrix"]}
        case schema.IcesAdvice():
            return {"advice": _ices(study, keys, tables)}
    return {}


def _medians(summary: pd.DataFrame, scenario: str) -> pd.DataFrame:
    """A scenario's median of each quantity, by year and any member."""
    rows: Any = summary[summary["scenario"] == scenario]
    index = [name for name in ("member", "year") if name in rows]
    return rows.pivot(index=index, columns="quantity", values="q50").rename_axis(columns=None)


def _west_coast(keys: schema.WestCoastAdvice, scenarios: Mapping[str, Scenario], tables: Tables) -> pd.DataFrame:
    parts = []
    for name in dict.fromkeys(keys.scenarios or scenarios):
        medians = _medians(tables.get("by_member", tables["projections"]), name)
        table = pd.DataFrame({column: medians[measure] for column, measure in keys.measures.items()}).reset_index()
        abc = rules.of_entry(scenarios[name].study, name, keys.abc)
        table.insert(list(table).index("catch"), "buffer", [_buffer(abc, year) for year in table["year"]])
        parts.append(pd.DataFrame({"scenario": name} | dict(table.items())))
    return pd.concat(parts, ignore_index=True)


def _buffer(scenario: Scenario, year: int) -> float:
    """The share that a scenario's buffers leave in a year."""
    in_force = [rule for rule, years in zip(scenario.rules, scenario.effective_years, strict=True) if year in years]
    buffers = [rule for rule in in_force if isinstance(rule, Buffer)]
    return math.prod((float(buffer._share(lambda values: values.in_year(year))) for buffer in buffers), start=1.0)


def _ices(study: Study, keys: schema.IcesAdvice, tables: Tables) -> pd.DataFrame:
    rows = []
    for name in dict.fromkeys(keys.scenarios or study.keys.scenarios):
        medians: Any = _medians(tables["projections"], name)
        advised, next_ssb = medians.loc[keys.year], medians.loc[keys.year + 1, "ssb"]
        row = {"basis": name, "year": keys.year, "catch": advised["catch"]}
        if "retained" in advised:
            row |= {"landings": advised["retained"], "discards": advised["discards"]}
        row["f"] = advised["f"]
        if (share := _landed_share_of_f(study, name)) is not None:
            row |= {"f_landings": share * advised["f"], "f_discards": (1 - share) * advised["f"]}
        row |= {"ssb": advised["ssb"], "next_ssb": next_ssb, "ssb_change": _percent_change(next_ssb, advised["ssb"])}
        for column, before in {"tac_change": keys.tac, "advice_change": keys.previous_advice}.items():
            row[column] = np.nan if before is None else _percent_change(advised["catch"], before)
        rows.append(row)
    return pd.DataFrame(rows).dropna(axis="columns", how="all")


def _percent_change(new: float, old: float) -> float:
    return 100 * (new / old - 1) if old else np.nan


def _landed_share_of_f(study: Study, scenario: str) -> float | None:
    """The share of Fbar that is landed, by number. `None` if the source does not say, or the scenario may change it."""
    source, keys = study.representative, study.keys.stock
    past, ages = source.past_biology, source.fbar_ages
    reshapes = any(step.rule in ("pattern", "added_f", "catches", "limits") for step in study.document.steps(scenario))
    if past is None or LANDED_SHARE not in past.tables or ages is None:
        return None
    if reshapes or study.keys.scenarios[scenario].biology:
        return None
    years = past.window(keys.options.get("biology_years"), until=study.first_year - 1)
    f = np.asarray(source.stock(f_years=keys.f_years, f_average=keys.f_average).pattern)
    return source.fbar_of(f * past.rows(years)[LANDED_SHARE].mean(axis=0), ages) / source.fbar_of(f, ages)
