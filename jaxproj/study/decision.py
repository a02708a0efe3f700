"""Choosing among a file's scenarios: the most catch within the allowed risks, and the year of rebuilding."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxproj.analysis.events import is_hoped_for, needs_one_year_only, one_year_problem
from jaxproj.model.measure_names import is_stock_size
from jaxproj.study import schema
from jaxproj.study.biology import forecast_changes
from jaxproj.study.study import Study

ROUNDING = 1e-6
"""A probability that misses its bound by less than this meets it."""
_SAME_CATCH = 1e-7  # catches within this share of each other differ only by the solvers' tolerances
_REBUILDING_PROBABILITY = 0.5  # for a threshold on which the decision sets no condition
_GEAR_ARRAYS = {"selectivity", "retained_share"}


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
    """The conditions of a `[decision]` table. One number for `risk` holds for every threshold that is not a goal."""
    if risk is not None and not isinstance(risk, Mapping):
        risk = {name: risk for name in thresholds if name not in goals}
    risks = [Condition(name, bound, is_goal=False) for name, bound in (risk or {}).items()]
    return risks + [Condition(name, bound, is_goal=True) for name, bound in goals.items()]


def check_decision(study: Study) -> None:
    """Refuse a goal that one year would meet, and a risk that has no threshold or counts a good outcome as bad."""
    decision, tuning = study.keys.decision, study.keys.tuning
    goals = list(decision.goals) if decision else []
    if tuning and tuning.target and is_hoped_for(study.event(tuning.target)):
        goals.append(tuning.target)
    for name in goals:
        if study.keys.thresholds[name].when is None and needs_one_year_only(study.event(name), study.calendar):
            raise study.document.error(one_year_problem(study.calendar[-1]), "thresholds", name)
    if decision is None or not isinstance(decision.risk, float):
        return
    risks = [name for name in study.keys.thresholds if name not in decision.goals]
    if not risks:
        raise study.document.error("needs a threshold under [thresholds] that is not a goal", "decision", "risk")
    if hoped_for := [name for name in risks if is_hoped_for(study.event(name))]:
        problem = f"would hold for every threshold, but {hoped_for[0]!r} looks like a goal; list it under goals"
        raise study.document.error(
            f"{problem}, or give risk as a table of the thresholds it is for", "decision", "risk"
        )


def decision_tables(study: Study, tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The decision and the years of rebuilding, from the tables of the scenarios' projections."""
    keys, results, required = study.keys.decision, {}, []
    if keys:
        required = conditions(study.keys.thresholds, keys.risk, keys.goals)
        results["decision"] = _decision(study, keys, required, tables)
    if "risk_by_year" in tables:
        years = _rebuilding_years(study, required, tables["risk_by_year"])
        if len(years):
            results["rebuilding_year"] = years
    return results


def mean_catches(projections: pd.DataFrame, quantity: str, years: tuple[int, int] | None) -> pd.Series:
    """Each scenario's mean of a quantity over some years, or over all."""
    rows: Any = projections[projections["quantity"] == quantity]
    rows = rows if years is None else rows[rows["year"].between(*years)]
    return rows.groupby("scenario", sort=False)["mean"].mean()


def _decision(
    study: Study, keys: schema.DecisionKeys, required: list[Condition], tables: Mapping[str, pd.DataFrame]
) -> pd.DataFrame:
    """Each scenario's catch and margin of risk. One is chosen in each state of nature, since no manager picks that."""
    names, projections = list(dict.fromkeys(keys.scenarios or study.keys.scenarios)), tables["projections"]
    is_retained = keys.unit == "retained" and (projections["quantity"] == "retained").any()
    catch = mean_catches(projections, "retained" if is_retained else "catch", keys.over)
    probabilities = tables["risk"].pivot(index="scenario", columns="threshold", values="probability").loc[names]
    table = pd.DataFrame([{"scenario": name} | _state_of_nature(study, name) for name in names])
    table["mean_catch"] = catch.loc[names].to_numpy()
    margins = [condition.margin(probabilities[condition.threshold].to_numpy()) for condition in required]
    table["margin"] = np.min(margins, axis=0)
    table["within_risk"] = table["margin"] > -ROUNDING
    allowed = table["mean_catch"].where(table["within_risk"])
    most = allowed.groupby([table["recruitment"], table["biology"]]).transform("max")
    return table.assign(chosen=allowed >= most * (1 - _SAME_CATCH))


def _state_of_nature(study: Study, scenario: str) -> dict[str, str]:
    """What a scenario assumes that no manager can choose. A planned change of gear is not among that."""

    def is_natural(change: schema.BiologyChange) -> bool:
        return not (isinstance(change, schema.PathChange) and _GEAR_ARRAYS.issuperset(schema.as_list(change.array)))

    keys = study.keys.scenarios[scenario]
    biology = [name for name in keys.biology_names if any(map(is_natural, study.keys.biology[name]))]
    if keys.biology is None and forecast_changes(study):
        biology = ["forecast"]
    return {"recruitment": study.entry("recruitment", keys.recruitment)[0], "biology": " + ".join(biology)}


def _rebuilding_years(study: Study, required: list[Condition], by_year: pd.DataFrame) -> pd.DataFrame:
    """For each level of biomass, the year from which the stock stays above it with the probability that is asked."""
    condition_on = {condition.threshold: condition for condition in required}
    groups: Any = by_year.groupby(["scenario", "threshold"], sort=False)
    rows = []
    for (scenario, name), yearly in groups:
        threshold = study.keys.thresholds[name]
        if threshold.combination or not is_stock_size(threshold.quantity):
            continue
        condition, wanted = condition_on.get(name), _REBUILDING_PROBABILITY
        if condition is not None and condition.is_goal == threshold.above:
            wanted = condition.bound if threshold.above else 1 - condition.bound
        probability = yearly["probability"].to_numpy()
        probability_above = probability if threshold.above else 1 - probability
        stays_above = np.logical_and.accumulate((probability_above > wanted - ROUNDING)[::-1])[::-1]
        year = yearly["year"].to_numpy()[stays_above][0] if stays_above.any() else None
        rows.append((scenario, name, wanted, year))
    return pd.DataFrame(rows, columns=["scenario", "threshold", "probability", "year"]).astype({"year": "Int64"})
