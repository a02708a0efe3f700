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
from jaxproj.analysis.projection import simulate, to_save
from jaxproj.analysis.reference import equilibrium
from jaxproj.analysis.references import check_references
from jaxproj.analysis.risk import BANDWIDTH, Probability, probabilities
from jaxproj.assessment.assessments import members_of
from jaxproj.assessment.last_estimates import last_estimates, shared_histories
from jaxproj.errors import SolveError, warn
from jaxproj.model.fishery import Cover
from jaxproj.model.harvest.catches import CatchLimits
from jaxproj.model.harvest.rule import limits_in
from jaxproj.model.harvest.totals import Cap
from jaxproj.model.measure_names import CATCH_OF, CATCH_PARTS, is_biomass_ratio, is_f_ratio
from jaxproj.model.members import Ensemble, structure
from jaxproj.model.result import Projection
from jaxproj.model.simulation import Simulation
from jaxproj.numerics.arrays import Scalar
from jaxproj.numerics.roots import Status
from jaxproj.numerics.statistics import quantiles
from jaxproj.runtime.programs import compiled_lightly
from jaxproj.runtime.progress import track
from jaxproj.study.result import PROBABILITY_OF
from jaxproj.study.rules import Scenario
from jaxproj.study.study import Study
from jaxproj.study.thresholds import probability_below, quantity_of

CHUNK_BYTES = 200_000_000
_ALWAYS_KEPT = 7  # the yearly results that a projection has, whatever it is asked to save
_CATCH_BY_SEASON = "catch_by_season_and_fleet"
_RETAINED_BY_SEASON = "retained_by_season_and_fleet"


def projection_tables(study: Study, scenario: Scenario, events: Mapping[str, Event]) -> dict[str, pd.DataFrame]:
    """Project a scenario, and summarise it by year, by season and fleet, and against each threshold."""
    run, means = _project(study, scenario)
    _check_solves(study, scenario, run)
    tables = {"projections": run.summary()}
    if study.keys.by_member and run.weights is not None:
        by_name = {name: run.of_member(index).summary() for index, name in enumerate(members_of(study.source).names)}
        tables["by_member"] = pd.concat(by_name, names=["member", None]).reset_index("member").reset_index(drop=True)
    if "catch_by_limit" in means:
        tables["limits"] = _limits_table(study, scenario, means["catch_by_limit"], means["limit_bound"])
    if _CATCH_BY_SEASON in means:
        tables |= _season_tables(study, run, means)
    return tables | _event_tables(run, events)


def _check_solves(study: Study, scenario: Scenario, run: Projection) -> None:
    """Refuse a projection in which a solve failed, and warn of catches that were not taken as asked."""
    if unconverged := int(np.sum(run.status == Status.NOT_CONVERGED)):
        what = "F, or the reference point of a ratio," if any(map(is_f_ratio, study.measures)) else "F"
        raise SolveError(f"scenario {scenario.name}: {what} could not be solved for in {unconverged:,} replicate-years")
    if short := np.mean(np.any(run.shortfall, axis=-1)):
        asked = "some catch or harvest rate" if structure(study.stock).catch_equation == "pope" else "some catch"
        warn(f"scenario {scenario.name}: in {short:.2%} of replicates the stock could not supply {asked} asked for")
    is_missed = run.status == Status.TARGET_MISSED
    if missed := np.mean(np.any(is_missed, axis=-1)):
        years = run.years[np.any(is_missed, axis=tuple(range(run.status.ndim - 1)))]
        cause = "the steps contradict each other"
        if scenario.named_points and any(step.rule == "shares" for step in scenario.steps):
            cause += " or no F up to max_f reaches the named point"
        warn(
            f"scenario {scenario.name}: in {missed:.2%} of replicates some catch, share, limit or cap does not hold, "
            f"because {cause}, first in {years[0]}"
        )


def _season_tables(study: Study, run: Projection, means: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
    """Mean catch by season and fleet, and mean biomass by season and group."""
    stock = structure(study.stock)
    seasons = [season + 1 for season in stock.seasons]
    by_fleet = pd.MultiIndex.from_product([run.years, seasons, stock.fleets], names=["year", "season", "fleet"])
    by_group = pd.MultiIndex.from_product([run.years, seasons, stock.groups], names=["year", "season", "group"])
    catches = {"mean_catch": means[_CATCH_BY_SEASON].ravel()}
    if _RETAINED_BY_SEASON in means:
        catches["mean_retained"] = means[_RETAINED_BY_SEASON].ravel()
        catches["mean_discards"] = np.maximum(catches["mean_catch"] - catches["mean_retained"], 0.0)
    return {
        "catch_by_fleet": pd.DataFrame(catches, by_fleet).reset_index(),
        "biomass_by_season": pd.DataFrame({"mean_biomass": means["biomass_by_season"].ravel()}, by_group).reset_index(),
    }


def _event_tables(run: Projection, events: Mapping[str, Event]) -> dict[str, pd.DataFrame]:
    """The scenario's row of the performance table, and each event's probability, in its window and by year."""
    means, estimates = jax.device_get(_means_and_probabilities(run, tuple(events.values())))
    performance = {name: float(means[name]) for name in STATISTICS}
    rows, by_year = [], []
    for (name, event), (estimate, yearly) in zip(events.items(), estimates, strict=True):
        performance[f"{PROBABILITY_OF}{name}"] = probability = float(estimate.value)
        first, last = event.years or (run.years[0], run.years[-1])
        below = probability_below(event, probability)
        rows.append(
            {
                "threshold": name,
                "quantity": quantity_of(event),
                "first_year": first,
                "last_year": last,
                "when": str(event.when),
                "probability_below": below,
                "probability_above": 1 - below,
                "standard_error": float(estimate.standard_error),
                "probability": probability,
            }
        )
        by_year.append(pd.DataFrame({"threshold": name, "year": run.years, "probability": yearly.astype(float)}))
    tables = {"risk": pd.DataFrame(rows), "risk_by_year": pd.concat(by_year, ignore_index=True)} if events else {}
    return {"performance": pd.DataFrame([performance])} | tables


@compiled_lightly
def _means_and_probabilities(
    run: Projection, events: tuple[Event, ...]
) -> tuple[dict[str, Scalar], list[tuple[Probability, Any]]]:
    weights = jnp.ones(1) if run.weights is None else run.weights
    means = {name: weighted_mean(x.reshape(len(weights), -1), weights)[0] for name, x in statistics(run).items()}
    return means, probabilities(run, events, BANDWIDTH)


def _limits_table(
    study: Study, scenario: Scenario, catch: Float[np.ndarray, "year limit"], bound: Float[np.ndarray, "year limit"]
) -> pd.DataFrame:
    """A row for each limit or cap, and each year in which it is in force."""
    listed = []  # in the order in which the projection reports them
    for step_index in scenario.timetable.in_chain_order():
        rule = scenario.rules[step_index]
        if isinstance(rule, CatchLimits):
            listed += [(step_index, limit._cover, limit.amount) for limit in rule.limits]
        elif isinstance(rule, Cap):
            listed.append((step_index, Cover(unit=rule.unit), rule.catch))
    rows = []
    for index, (step_index, cover, amount) in enumerate(listed):
        labels = {
            "limit": index + 1,
            "step": step_index + 1,
            "fleets": " + ".join(cover.fleets or ["all"]),
            "ages": "{} to {}".format(*cover.ages) if cover.ages else "all",
            "season": "all" if cover.season is None else str(cover.season + 1),
            "unit": cover.unit,
        }
        for year in scenario.timetable.years[step_index]:
            cell = year - study.first_year, index
            means = {"amount": float(amount.in_year(year)), "mean_catch": catch[cell], "probability_bound": bound[cell]}
            rows.append(labels | {"year": year} | means)
    return pd.DataFrame(rows)


def _project(study: Study, scenario: Scenario) -> tuple[Projection, dict[str, np.ndarray]]:
    """Run in chunks of replicates, keeping the yearly totals, and only the means of what is by season or limit."""
    stock, options = structure(study.stock), study.options
    has_discards = stock.retained_share is not None
    limit_count = sum(len(covers) for _, covers in limits_in(scenario.rule))
    averaged = []
    if len(stock.seasons) * len(stock.fleets) * len(stock.groups) > 1:
        averaged += [_CATCH_BY_SEASON, "biomass_by_season"]
        if has_discards:
            averaged.append(_RETAINED_BY_SEASON)
    if limit_count:
        averaged += ["catch_by_limit", "limit_bound"]
    catches = list(CATCH_PARTS) if has_discards else []
    catches += [CATCH_OF + name for name in study.keys.catch_groups]
    save = list(dict.fromkeys(["spr", *catches, *study.measures, *study.area_measures, *averaged]))

    replicates = options.pop("replicates")
    replicate_years = len(members_of(study.source)) * replicates * options["years"]
    limits.check_size("members x replicates x years", replicate_years, limits.KEPT_YEARS, advice="use fewer")
    kept = replicate_years * (_ALWAYS_KEPT + len(save) - len(averaged))
    advice = "use fewer replicates, catch groups or areas"
    limits.check_size("members x replicates x years x quantities", kept, limits.STORED_VALUES, advice=advice)
    by_season = len(stock.seasons) * (2 * len(stock.fleets) + len(stock.groups))
    total_bytes = 8 * replicate_years * (_ALWAYS_KEPT + len(save) + 2 * limit_count + by_season)
    chunk_size = math.ceil(replicates / math.ceil(total_bytes / CHUNK_BYTES))

    has_members = isinstance(study.stock, Ensemble)
    replicate_axis = 1 if has_members else 0
    rule, model = scenario.rule, scenario.recruiting.model
    chunks, sums, weights = [], {name: np.zeros(()) for name in averaged}, None
    for start in track(range(0, replicates, chunk_size), "projecting"):
        # Every chunk has one size, and so one program. The last chunk's extra replicates are dropped.
        span = range(start, start + chunk_size)
        simulation = Simulation([study.stock], [model], replicates=span, **options)
        run = simulate(simulation, rule, check_references(scenario.references), *to_save(save))
        weights, run = run.weights, jax.device_get(dataclasses.replace(run, weights=None))
        run = jax.tree.map(lambda x, left=replicates - start: x[:, :left] if has_members else x[:left], run)
        for name in averaged:
            total = run.saved.pop(name).sum(axis=replicate_axis)
            sums[name] = sums[name] + (np.tensordot(np.asarray(weights), total, 1) if has_members else total)
        chunks.append(run)
    run = jax.tree.map(lambda *parts: np.concatenate(parts, axis=replicate_axis), *chunks)
    run = dataclasses.replace(run, weights=weights)
    return run, {name: np.asarray(total) / replicates for name, total in sums.items()}


def history_table(study: Study) -> pd.DataFrame:
    """The past, by quantity and year, over the weighted members. SPR is that of the point estimate."""
    members, tables = members_of(study.source), []
    if not study.representative.dated:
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
            levels = quantiles(values.to_numpy().T, (0.05, 0.5, 0.95), weights)
            tables.append(_quantile_rows(quantity, values.index, levels))
    if years := [year for year in sorted(study.representative.f_at_age) if year < study.first_year]:
        spr = equilibrium(Ensemble([study.representative.stock_in(year) for year in years]), 1.0).spr
        tables.append(_quantile_rows("spr", years, np.broadcast_to(spr, (3, len(years)))))
    return pd.concat(tables, ignore_index=True)


def last_year_tables(study: Study) -> dict[str, pd.DataFrame]:
    """Each member's last estimates, if there are several and their histories are dated."""
    members = members_of(study.source)
    table = last_estimates(members) if len(members) > 1 and study.representative.dated else pd.DataFrame()
    return {"last_estimates": table} if len(table) else {}


def _quantile_rows(quantity: str, years: Any, levels: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"quantity": quantity, "year": years, "q05": levels[0], "q50": levels[1], "q95": levels[2]})
