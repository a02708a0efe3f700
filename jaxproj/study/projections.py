"""A scenario's projection and its history, as tables."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj import limits
from jaxproj.analysis.events import Event, weighted_mean
from jaxproj.analysis.performance import STATISTICS, statistics
from jaxproj.analysis.projection import project
from jaxproj.analysis.reference import equilibrium
from jaxproj.analysis.risk import BANDWIDTH, Probability, probabilities
from jaxproj.assessment.base import members_of
from jaxproj.assessment.last_estimates import last_estimates, shared_histories
from jaxproj.errors import SolveError, warn
from jaxproj.model.fishery import Cover
from jaxproj.model.harvest.catches import CatchLimits
from jaxproj.model.harvest.rule import limits_in
from jaxproj.model.harvest.totals import Cap
from jaxproj.model.measure_names import CATCH_OF, KEPT, is_biomass_ratio, is_f_ratio
from jaxproj.model.members import Ensemble, structure
from jaxproj.model.result import Projection
from jaxproj.numerics.arrays import Scalar
from jaxproj.numerics.roots import Status
from jaxproj.numerics.statistics import quantiles
from jaxproj.runtime.programs import compiled_lightly
from jaxproj.runtime.progress import track
from jaxproj.study.rules import Scenario
from jaxproj.study.steps import in_chain_order, years_of
from jaxproj.study.study import Study
from jaxproj.study.thresholds import probability_below, quantity_of

PROBABILITY_OF = "probability: "
"""Followed by the name of a threshold, it names a column."""
CHUNK_BYTES = 200_000_000
_BY_SEASON = ("catch_by_season_and_fleet", "biomass_by_season")
_RETAINED = "retained_by_season_and_fleet"
_BY_LIMIT = ("catch_by_limit", "limit_bound")


def projection_tables(study: Study, scenario: Scenario, events: Mapping[str, Event]) -> dict[str, pd.DataFrame]:
    """Project a scenario, and summarise it by year, by season and fleet, and against each threshold."""
    run, means = _project(study, scenario)
    if unconverged := int(np.sum(run.status == Status.NOT_CONVERGED)):
        what = "F, or the reference point of a ratio," if any(map(is_f_ratio, study.measures)) else "F"
        raise SolveError(f"scenario {scenario.name}: {what} could not be solved for in {unconverged:,} replicate-years")
    if short := np.mean(np.any(run.shortfall, axis=-1)):
        asked = "some catch" + " or harvest rate" * (structure(study.stock).catch_equation == "pope")
        warn(f"scenario {scenario.name}: in {short:.2%} of replicates the stock could not supply {asked} asked for")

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
        catches = {"mean_catch": means[_BY_SEASON[0]].ravel()}
        if _RETAINED in means:
            catches["mean_retained"] = means[_RETAINED].ravel()
            catches["mean_discards"] = np.maximum(catches["mean_catch"] - catches["mean_retained"], 0.0)
        tables["catch_by_fleet"] = pd.DataFrame(catches, index).reset_index()
        index = pd.MultiIndex.from_product([run.years, seasons, stock.groups], names=["year", "season", "group"])
        tables["biomass_by_season"] = pd.DataFrame({"mean_biomass": means[_BY_SEASON[1]].ravel()}, index).reset_index()
    return tables | _event_tables(run, events)


def _event_tables(run: Projection, events: Mapping[str, Event]) -> dict[str, pd.DataFrame]:
    """The scenario's row of the performance table, and each event's probability, in its window and by year."""
    means, chances = jax.device_get(_judged(run, tuple(events.values())))
    performance = {name: float(means[name]) for name in STATISTICS}
    rows, by_year = [], []
    for (name, event), (chance, yearly) in zip(events.items(), chances, strict=True):
        performance[f"{PROBABILITY_OF}{name}"] = probability = float(chance.value)
        first, last = event.years or (run.years[0], run.years[-1])
        below = probability_below(event, probability)
        rows.append(
            {"threshold": name, "quantity": quantity_of(event), "first_year": first, "last_year": last}
            | {"when": str(event.when), "probability_below": below, "probability_above": 1 - below}
            | {"standard_error": float(chance.standard_error), "probability": probability}
        )
        by_year.append(pd.DataFrame({"threshold": name, "year": run.years, "probability": yearly.astype(float)}))
    tables = {"risk": pd.DataFrame(rows), "risk_by_year": pd.concat(by_year, ignore_index=True)} if events else {}
    return {"performance": pd.DataFrame([performance])} | tables


@compiled_lightly
def _judged(run: Projection, events: tuple[Event, ...]) -> tuple[dict[str, Scalar], list[tuple[Probability, Any]]]:
    weights = jnp.ones(1) if run.weights is None else run.weights
    means = {name: weighted_mean(x.reshape(len(weights), -1), weights)[0] for name, x in statistics(run).items()}
    return means, probabilities(run, events, BANDWIDTH)


def _limits_table(
    study: Study, scenario: Scenario, catch: Float[np.ndarray, "year limit"], bound: Float[np.ndarray, "year limit"]
) -> pd.DataFrame:
    """A row for each limit or cap, and each year in which it is in force."""
    listed = [
        (index + 1, scenario.steps[index], limit)
        for index in in_chain_order(scenario.steps, study.calendar)
        for rule in [scenario.rules[index]]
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
        for year in years_of(study.calendar, step):
            cell = year - study.first_year, index
            found = {"amount": float(amount.in_year(year)), "mean_catch": catch[cell], "probability_bound": bound[cell]}
            rows.append(about | {"year": year} | found)
    return pd.DataFrame(rows)


def _project(study: Study, scenario: Scenario) -> tuple[Projection, dict[str, np.ndarray]]:
    """Run in chunks of replicates, keeping the yearly totals, and only the means of what is by season or limit."""
    stock, options, members = structure(study.stock), study.options, len(members_of(study.source))
    detail = _BY_SEASON if len(stock.seasons) * len(stock.fleets) * len(stock.groups) > 1 else ()
    limits_of_rule = sum(len(covers) for _, covers in limits_in(scenario.rule))
    detail += (_RETAINED,) if detail and stock.retained_share is not None else ()
    detail += _BY_LIMIT if limits_of_rule else ()
    catches = [*KEPT * (stock.retained_share is not None), *(CATCH_OF + name for name in study.keys.catch_groups)]
    save = list(dict.fromkeys(["spr", *catches, *study.measures, *study.area_measures, *detail]))

    replicates, cells = options.pop("replicates"), members * options["years"]
    limits.check_size("members x replicates x years", cells * replicates, limits.KEPT_YEARS, advice="use fewer")
    kept = cells * replicates * (7 + len(save) - len(detail))
    advice = "use fewer replicates, catch groups or areas"
    limits.check_size("members x replicates x years x quantities", kept, limits.STORED_VALUES, advice=advice)
    per_year = 7 + len(save) + 2 * limits_of_rule + len(stock.seasons) * (2 * len(stock.fleets) + len(stock.groups))
    size = math.ceil(replicates / math.ceil(8 * per_year * cells * replicates / CHUNK_BYTES))
    weights = None
    axis, chunks, sums = int(isinstance(study.stock, Ensemble)), [], {name: np.zeros(()) for name in detail}
    for start in track(range(0, replicates, size), "projecting"):
        rule, model, span = scenario.rule, scenario.recruiting.model, range(start, start + size)
        run = project(study.stock, rule, model, replicates=span, save=save, references=scenario.references, **options)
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
    quantities = ("ssb", "biomass", "catch", "recruits", "retained", *study.area_measures)
    shared = shared_histories(members, quantities)
    for quantity in quantities:
        values = shared.get(quantity, pd.DataFrame())
        if is_biomass_ratio(quantity):
            series = [member.depletion(quantity) for member in study.grid(None).members]
            values = pd.concat(series, axis=1).dropna().sort_index()
        if len(values):
            tables.append(_levels(quantity, values.index, quantiles(values.to_numpy().T, (0.05, 0.5, 0.95), weights)))
    if years := [year for year in sorted(study.typical.f_at_age) if year < study.first_year]:
        spr = equilibrium(Ensemble([study.typical.stock_in(year) for year in years]), 1.0).spr
        tables.append(_levels("spr", years, np.broadcast_to(spr, (3, len(years)))))
    return pd.concat(tables, ignore_index=True)


def last_year_tables(study: Study) -> dict[str, pd.DataFrame]:
    """Each member's last estimates, if there are several and their histories are dated."""
    members = members_of(study.source)
    table = last_estimates(members) if len(members) > 1 and study.typical.dated else pd.DataFrame()
    return {"last_estimates": table} if len(table) else {}


def _levels(quantity: str, years: Any, levels: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"quantity": quantity, "year": years, "q05": levels[0], "q50": levels[1], "q95": levels[2]})
