"""Choosing among a file's scenarios: the most catch within the allowed risks, and the year of rebuilding."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxproj.analysis.events import is_hoped_for, needs_one_year_only, one_year_problem
from jaxproj.model.measure_names import is_biomass_ratio, split_area
from jaxproj.study import schema
from jaxproj.study.biology import forecast_biology, names_in
from jaxproj.study.study import Study

ROUNDING = 1e-6
"""A probability that misses its bound by less than this meets it."""
_SAME_CATCH = 1e-7  # as a share. Solvers' tolerances part two catches by less
_EVEN = 0.5
_GEAR = {"selectivity", "retained_share"}


class Condition(NamedTuple):
    """What an option must meet."""

    threshold: str
    bound: float
    is_goal: bool
    """Whether the probability of the threshold's event must be at least the bound, rather than at most."""

    def margin(self, probability: Any) -> Any:
        """The room that a probability leaves, which is negative if it fails."""
        return probability - self.bound if self.is_goal else self.bound - probability


def conditions(
    thresholds: Mapping[str, Any], risk: float | Mapping[str, float] | None, goals: Mapping[str, float]
) -> list[Condition]:
    """Those of a `[decision]` table. One number for `risk` holds for every threshold that is not among the `goals`."""
    if risk is not None and not isinstance(risk, Mapping):
        risk = {name: risk for name in thresholds if name not in goals}
    risks = [Condition(name, bound, False) for name, bound in (risk or {}).items()]
    return risks + [Condition(name, bound, True) for name, bound in goals.items()]


def check_decision(study: Study) -> None:
    """Refuse a goal that one year would meet, and a risk that has no threshold or counts a good outcome as bad."""
    given, tuning = study.keys.decision, study.keys.tuning
    goals = list(given.goals) if given else []
    if tuning and tuning.target and is_hoped_for(study.event(tuning.target)):
        goals.append(tuning.target)
    for name in goals:
        if study.keys.thresholds[name].when is None and needs_one_year_only(study.event(name), study.calendar):
            raise study.document.error(one_year_problem(study.calendar[-1]), "thresholds", name)
    if given is None or not isinstance(given.risk, float):
        return
    risks = [name for name in study.keys.thresholds if name not in given.goals]
    if not risks:
        raise study.document.error("needs a threshold under [thresholds] that is not a goal", "decision", "risk")
    if hoped_for := [name for name in risks if is_hoped_for(study.event(name))]:
        problem = f"would hold for every threshold, but {hoped_for[0]!r} looks like a goal; list it under goals"
        raise study.document.error(
            f"{problem}, or give risk as a table of the thresholds it is for", "decision", "risk"
        )


def decision_tables(study: Study, tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """From the tables of the scenarios' projections."""
    given, found = study.keys.decision, {}
    required = conditions(study.keys.thresholds, given.risk, given.goals) if given else []
    if given:
        found["decision"] = _decision(study, given, required, tables)
    if "risk_by_year" in tables and len(years := _rebuilding_years(study, required, tables["risk_by_year"])):
        found["rebuilding_year"] = years
    return found


def mean_catches(projections: pd.DataFrame, quantity: str, years: tuple[int, int] | None) -> pd.Series:
    """Each scenario's mean of a quantity over some years, or over all."""
    rows: Any = projections[projections["quantity"] == quantity]
    rows = rows if years is None else rows[rows["year"].between(*years)]
    return rows.groupby("scenario", sort=False)["mean"].mean()


def _decision(
    study: Study, given: schema.DecisionKeys, required: list[Condition], tables: Mapping[str, pd.DataFrame]
) -> pd.DataFrame:
    """Scenarios that differ in recruitment or biology are not alternatives, so each such state has its own choice."""
    names, projections = list(dict.fromkeys(given.scenarios or study.keys.scenarios)), tables["projections"]
    is_retained = given.unit == "retained" and (projections["quantity"] == "retained").any()
    catch = mean_catches(projections, "retained" if is_retained else "catch", given.over)
    chances = tables["risk"].pivot(index="scenario", columns="threshold", values="probability").loc[names]
    table = pd.DataFrame([{"scenario": name} | _state_of_nature(study, name) for name in names])
    table["mean_catch"] = catch.loc[names].to_numpy()
    table["margin"] = np.min([each.margin(chances[each.threshold].to_numpy()) for each in required], axis=0)
    table["within_risk"] = table["margin"] > -ROUNDING
    allowed = table["mean_catch"].where(table["within_risk"])
    most = allowed.groupby([table["recruitment"], table["biology"]]).transform("max")
    return table.assign(chosen=allowed >= most * (1 - _SAME_CATCH))


def _state_of_nature(study: Study, scenario: str) -> dict[str, str]:
    """What a scenario assumes that no manager can choose. A planned change of gear is not among that."""

    def listed(names: str | list[str]) -> list[str]:
        return [names] if isinstance(names, str) else names

    def is_natural(change: schema.BiologyChange) -> bool:
        return not (isinstance(change, schema.PathChange) and _GEAR.issuperset(listed(change.array)))

    given = study.keys.scenarios[scenario]
    biology = [name for name in names_in(given) if any(map(is_natural, study.keys.biology[name]))]
    if given.biology is None and forecast_biology(study):
        biology = ["forecast"]
    return {"recruitment": study.entry("recruitment", given.recruitment)[0], "biology": " + ".join(biology)}


def _rebuilding_years(study: Study, required: list[Condition], by_year: pd.DataFrame) -> pd.DataFrame:
    """For each level of biomass, the year from which the stock stays above it with the probability that is asked."""
    asked, rows = {each.threshold: each for each in required}, []
    pairs: Any = by_year.groupby(["scenario", "threshold"], sort=False)
    for (scenario, name), own in pairs:
        given = study.keys.thresholds[name]
        is_biomass = split_area(given.quantity)[0] in ("ssb", "biomass") or is_biomass_ratio(given.quantity)
        if given.combination or not is_biomass:
            continue
        wanted = _EVEN
        if name in asked and asked[name].is_goal == given.above:
            wanted = asked[name].bound if given.above else 1 - asked[name].bound
        above = own["probability"].to_numpy() if given.above else 1 - own["probability"].to_numpy()
        stays = np.logical_and.accumulate((above > wanted - ROUNDING)[::-1])[::-1]
        rows.append((scenario, name, wanted, own["year"].to_numpy()[stays][0] if stays.any() else None))
    return pd.DataFrame(rows, columns=["scenario", "threshold", "probability", "year"]).astype({"year": "Int64"})
