"""A scenario's projection and its history, as tables."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj import limits
from jaxproj.analysis.events import Below
from jaxproj.analysis.projection import project
from jaxproj.analysis.reference import equilibrium
from jaxproj.analysis.risk import probability
from jaxproj.errors import SolveError, warn
from jaxproj.io.assessment import members_of
from jaxproj.model.fishery import Cover
from jaxproj.model.harvest.catches import CatchLimits
from jaxproj.model.harvest.rule import limits_in
from jaxproj.model.harvest.totals import Cap
from jaxproj.model.members import Ensemble, structure
from jaxproj.model.outcome import Outcome
from jaxproj.model.result import Projection
from jaxproj.numerics.arrays import Scalar
from jaxproj.numerics.roots import Status
from jaxproj.numerics.statistics import quantiles
from jaxproj.runtime.progress import track
from jaxproj.workflows.scenario.rules import Scenario, years_of
from jaxproj.workflows.scenario.study import Study

CHUNK_BYTES = 200_000_000
_BY_SEASON = ("catch_by_season_and_fleet", "biomass_by_season")
_BY_LIMIT = ("catch_by_limit", "limit_bound")


class _CatchOf(eqx.Module):
    fleets: tuple[str, ...] | None = eqx.field(static=True)
    ages: tuple[int, int] | None = eqx.field(static=True)

    def __call__(self, outcome: Outcome) -> Scalar:
        return outcome.catch_of(self.fleets, ages=self.ages)


def projection_tables(study: Study, scenario: Scenario, events: Mapping[str, Below]) -> dict[str, pd.DataFrame]:
    """Project a scenario, and summarise it by year, by season and fleet, and against each threshold."""
    run, means = _project(study, scenario)
    if unconverged := int(np.sum(run.status == Status.NOT_CONVERGED)):
        raise SolveError(f"scenario {scenario.name}: F could not be solved for in {unconverged:,} replicate-years")
    if short := np.mean(np.any(run.shortfall, axis=-1)):
        warn(f"scenario {scenario.name}: in {short:.2%} of replicates the stock could not supply some catch asked for")

    if missed := np.mean(np.any(run.status == Status.TARGET_MISSED, axis=-1)):
        years = run.years[np.any(run.status == Status.TARGET_MISSED, axis=tuple(range(run.status.ndim - 1)))]
        warn(
            f"scenario {scenario.name}: in {missed:.2%} of replicates some catch, share, limit or cap does not hold, "
            f"because the steps contradict each other, first in {years[0]}"
        )

    stock, tables = structure(study.stock), {"projections": run.summary()}
    seasons = [season + 1 for season in stock.seasons]
    if _BY_LIMIT[0] in means:
        tables["limits"] = _limits_table(study, scenario, *(means[name] for name in _BY_LIMIT))
    if _BY_SEASON[0] in means:
        index = pd.MultiIndex.from_product([run.years, seasons, stock.fleets], names=["year", "season", "fleet"])
        tables["catch_by_fleet"] = pd.DataFrame({"mean_catch": means[_BY_SEASON[0]].ravel()}, index).reset_index()
        index = pd.MultiIndex.from_product([run.years, seasons, stock.groups], names=["year", "season", "group"])
        tables["biomass_by_season"] = pd.DataFrame({"mean_biomass": means[_BY_SEASON[1]].ravel()}, index).reset_index()
    rows = []
    for name, event in events.items():
        with study.document.at("thresholds", name):
            chance = probability(run, event)
        first, last = event.years or (run.years[0], run.years[-1])
        rows.append(
            (name, event.quantity, first, last, str(event.when), float(chance.value), float(chance.standard_error))
        )
    if rows:
        columns = ["threshold", "quantity", "first_year", "last_year", "when", "probability_below", "standard_error"]
        risk = pd.DataFrame(rows, columns=columns)
        risk.insert(len(columns) - 1, "probability_above", 1 - risk["probability_below"])
        tables["risk"] = risk
    return tables


def _limits_table(
    study: Study, scenario: Scenario, catch: Float[np.ndarray, "year limit"], bound: Float[np.ndarray, "year limit"]
) -> pd.DataFrame:
    """A row for each limit or cap, and each year in which it is in force."""
    listed = [
        (number, step, limit)
        for number, (step, rule) in enumerate(zip(scenario.steps, scenario.rules, strict=True), 1)
        for limit in (rule.limits if isinstance(rule, CatchLimits) else [rule] if isinstance(rule, Cap) else [])
    ]
    rows = []
    for index, (number, step, limit) in enumerate(listed):
        cover, amount = (
            (Cover(unit=limit.unit), limit.catch) if isinstance(limit, Cap) else (limit._cover, limit.amount)
        )
        about = {
            "limit": index + 1,
            "step": number,
            "fleets": " + ".join(cover.fleets or ["all"]),
            "ages": "{} to {}".format(*cover.ages) if cover.ages else "all",
            "season": "all" if cover.season is None else str(cover.season + 1),
            "unit": cover.unit,
        }
        for year in years_of(study, step):
            cell = year - study.first_year, index
            found = {"amount": float(amount.in_year(year)), "mean_catch": catch[cell], "probability_bound": bound[cell]}
            rows.append(about | {"year": year} | found)
    return pd.DataFrame(rows)


def _project(study: Study, scenario: Scenario) -> tuple[Projection, dict[str, np.ndarray]]:
    """Run in chunks of replicates, keeping the yearly totals, and only the means of what is by season or limit."""
    stock, options, members = structure(study.stock), study.options, len(members_of(study.source))
    detail = _BY_SEASON if len(stock.seasons) * len(stock.fleets) * len(stock.groups) > 1 else ()
    limits_of_rule = sum(len(covers) for _, covers in limits_in(scenario.rule))
    detail += _BY_LIMIT if limits_of_rule else ()
    save: dict[str, Any] = {name: name for name in ("spr", *detail)}
    for name, group in study.keys.catch_groups.items():
        with study.document.at("catch_groups", name):
            stock.cell_mask(group.fleets, group.ages)  # refuses any that the stock lacks
        save[f"catch: {name}"] = _CatchOf(tuple(group.fleets) if group.fleets else None, group.ages)

    replicates, cells = options.pop("replicates"), members * options["years"]
    limits.check_size("members x replicates x years", cells * replicates, limits.KEPT_YEARS, advice="use fewer")
    per_year = 7 + len(save) + 2 * limits_of_rule + len(stock.seasons) * (len(stock.fleets) + len(stock.groups))
    size = math.ceil(replicates / math.ceil(8 * per_year * cells * replicates / CHUNK_BYTES))
    weights = None
    axis, chunks, sums = int(isinstance(study.stock, Ensemble)), [], {name: np.zeros(()) for name in detail}
    for start in track(range(0, replicates, size), "projecting"):
        model, span = scenario.recruiting.model, range(start, start + size)
        run = project(study.stock, scenario.rule, model, replicates=span, save=save, **options)
        weights, run = run.weights, jax.device_get(dataclasses.replace(run, weights=None))
        run = jax.tree.map(lambda x, n=replicates - start: x[:, :n] if axis else x[:n], run)
        for name in detail:
            total = run.saved.pop(name).sum(axis=axis)
            sums[name] = sums[name] + (np.tensordot(np.asarray(weights), total, 1) if axis else total)
        chunks.append(run)
    run = jax.tree.map(lambda *parts: np.concatenate(parts, axis=axis), *chunks)
    run = dataclasses.replace(run, weights=weights)
    return run, {name: np.asarray(total) / replicates for name, total in sums.items()}


def history_table(study: Study) -> pd.DataFrame:
    """The past, by quantity and year, over the weighted members. SPR is that of the point estimate."""
    members, tables = members_of(study.source), []
    if not study.typical.dated:
        return pd.DataFrame(columns=["quantity", "year", "q05", "q50", "q95"])
    weights = None if members.weights is None else np.asarray(members.weights, dtype=float)
    for quantity in ("ssb", "biomass", "catch", "recruits"):
        if all(quantity in member.history for member in members.members):
            values = pd.concat([member.history[quantity] for member in members.members], axis=1).dropna().sort_index()
            if len(values):
                tables.append(
                    _levels(quantity, values.index, quantiles(values.to_numpy().T, (0.05, 0.5, 0.95), weights))
                )
    if years := [year for year in sorted(study.typical.f_at_age) if year < study.first_year]:
        spr = equilibrium(Ensemble([study.typical.stock_in(year) for year in years]), 1.0).spr
        tables.append(_levels("spr", years, np.broadcast_to(spr, (3, len(years)))))
    return pd.concat(tables, ignore_index=True)


def _levels(quantity: str, years: Any, levels: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"quantity": quantity, "year": years, "q05": levels[0], "q50": levels[1], "q95": levels[2]})
