"""A scenario file's `[recruitment]` entries, made into models."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxproj.analysis.reference import Recruits
from jaxproj.assessment.assessments import members_of
from jaxproj.assessment.base import Assessment, Years
from jaxproj.assessment.member import recent_recruits
from jaxproj.assessment.own_uncertainty import replicates_of_each
from jaxproj.assessment.pools import mean_of, pool_of
from jaxproj.errors import InputError
from jaxproj.fit.bootstrap import Bootstrap, bootstrap
from jaxproj.model.members import ByMember, map_members, plain
from jaxproj.model.recruitment.base import Recruitment, first_drawn_year
from jaxproj.model.recruitment.combinations import (
    Covariate,
    Extinction,
    Given,
    HockeyStickCut,
    PerSpawner,
    Schedule,
    TwoPools,
)
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.recruitment.history import Constant, Empirical, InverseGaussian, Resample
from jaxproj.model.recruitment.mixing import Mixture
from jaxproj.model.recruitment.stock_recruit import StockRecruit
from jaxproj.study import schema
from jaxproj.study.base import BaseStudy
from jaxproj.study.curves import curve_model, pair_columns
from jaxproj.study.thresholds import ssb_level
from jaxproj.study.unused_recruitment import check_calendar

T = TypeVar("T")
_RANDOM_TYPES = ("resample", "empirical", "inverse_gaussian", "bootstrap", "two_pools", "mixture")


class BuiltRecruitment(NamedTuple):
    """What an entry of `[recruitment]` is made into."""

    model: Recruitment
    equilibrium: Recruits
    """The curve or the mean recruits that equilibria use."""
    description: str


class RecentRecruits(schema.HistoryRecruits):
    """The recruits that a status or a strategy calls recent. Without `years`, they are each member's own last ten."""


def named(study: BaseStudy, name: str | None) -> BuiltRecruitment:
    """A named entry, built when it is first wanted."""
    name, keys = study.entry("recruitment", name)
    with study.document.at("recruitment", name):
        built = study.cached(("recruitment", name), lambda: _build(study.building("recruitment", name), name, keys))
        if not study.resolving:  # a whole scenario's recruitment, and not a part of another entry
            study.cached(("calendar", name), lambda: check_calendar(study, name, _drawn_years(study)))
    return built


def long_run_recruits(study: BaseStudy, name: str) -> Recruits:
    """The curve or the mean recruits of a named entry."""
    return named(study, name).equilibrium


def is_random(study: BaseStudy, name: str | None) -> bool:
    """Whether an entry, or any entry that it is made of, draws its recruits."""

    def draws(keys: schema.RecruitmentKeys) -> bool:
        if isinstance(keys, schema.CurveRecruits):
            return keys.deviations != "none" and keys.sigma != 0
        return keys.type in _RANDOM_TYPES

    return any(draws(study.keys.recruitment[part]) for part in study.recruitment_parts([name]))


def long_run_in(study: BaseStudy, name: str, model: Recruitment) -> Recruits:
    """An entry's long-run curve or mean recruits, read from a `model` of that entry whose numbers may be varied."""
    keys = study.keys.recruitment[name]
    match keys:
        case schema.CurveRecruits():
            return _outermost(model, StockRecruit).curve
        case schema.PeriodRecruits():
            return long_run_in(study, keys.periods[max(keys.periods)], _outermost(model, Schedule).models[-1])
        case schema.MixedRecruits():
            parts = zip(keys.models, _outermost(model, Mixture).models, strict=True)
            return _mixed_long_run(keys, {part: long_run_in(study, part, inner) for part, inner in parts})
        case schema.TwoPoolRecruits():
            _, upper_pool = _outermost(model, TwoPools).models
            return _pool_mean(_outermost(upper_pool, Resample))
        case schema.HistoryRecruits(per_spawner=True) | schema.BootstrapRecruits():  # the model does not hold it
            return long_run_recruits(study, name)
        case schema.HistoryRecruits(type="resample"):
            return _pool_mean(_outermost(model, Resample))
        case schema.HistoryRecruits(type="empirical"):
            recruits = _outermost(model, Empirical).recruits
            return jax.tree.map(lambda values: _midpoints(jnp.sort(values)).mean(axis=-1), recruits)
        case schema.HistoryRecruits(type="inverse_gaussian"):
            return _outermost(model, InverseGaussian).mean
        case _:
            return _outermost(model, Constant).recruits


def likeliest(keys: schema.MixedRecruits) -> str:
    """The entry that a mixture picks most often in the long run."""
    last = _last_probabilities(keys)
    return max(last, key=lambda name: last[name])


def _last_probabilities(keys: schema.MixedRecruits) -> dict[str, float]:
    """The long-run probability of each entry that a mixture still picks by then."""
    last = {name: value[max(value)] if isinstance(value, dict) else value for name, value in keys.models.items()}
    return {name: probability for name, probability in last.items() if probability > 0}


def _has_curve(keys: schema.MixedRecruits, long_runs: Mapping[str, Recruits]) -> bool:
    return any(isinstance(plain(long_runs[name]), Curve) for name in _last_probabilities(keys))


def _mixed_long_run(keys: schema.MixedRecruits, long_runs: Mapping[str, Recruits]) -> Recruits:
    """The weighted mean of a mixture's parts. Curves cannot be averaged, so with any it is the likeliest part's."""
    if _has_curve(keys, long_runs):
        return long_runs[likeliest(keys)]
    last = _last_probabilities(keys)
    mean = sum(probability / sum(last.values()) * plain(long_runs[name]) for name, probability in last.items())
    return ByMember(mean) if np.ndim(mean) else mean


def _pool_mean(model: Resample) -> Recruits:
    """The mean of a pool. Its weights only say which years are in it, so no derivative passes through them."""
    weights = None if model.weights is None else jax.lax.stop_gradient(plain(model.weights))
    return jax.tree.map(lambda values: jnp.average(values, axis=-1, weights=weights), model.recruits)


def _outermost(model: Recruitment, kind: type[T]) -> T:
    nodes = jax.tree.leaves(model, is_leaf=lambda node: isinstance(node, kind))
    return next(node for node in nodes if isinstance(node, kind))


def _drawn_years(study: BaseStudy) -> range:
    """The years whose recruits a projection takes from its recruitment model."""
    return range(int(first_drawn_year(study.representative.base)), study.calendar.stop)


def _build(study: BaseStudy, name: str, keys: schema.RecruitmentKeys) -> BuiltRecruitment:
    """The model of an entry's type, wrapped for the keys that every type has."""
    match keys:
        case schema.ConstantRecruits():
            model, long_run, description = Constant(keys.value), keys.value, f"constant at {keys.value:g}"
        case schema.PeriodRecruits():
            model, long_run, description = _periods(study, keys)
        case schema.MixedRecruits():
            model, long_run, description = _mixture(study, keys)
        case schema.CurveRecruits():
            model, long_run, description = curve_model(study, name, keys)
        case schema.BootstrapRecruits():
            model, long_run, description = _bootstrapped(study, keys)
        case schema.TwoPoolRecruits():
            model, long_run, description = _two_pools(study, keys)
        case schema.HistoryRecruits():
            model, long_run, description = _from_history(study, keys)
    for covariate in keys.covariates:
        values = {int(year): value for year, value in covariate.values.items()}
        model = Covariate(model, {study.first_year: 0.0} | values, slope=covariate.slope)
        description += f", times exp({covariate.slope:g} x a covariate) from {min(values)} (which equilibria ignore)"
    if keys.hockey_stick is not None:
        model = HockeyStickCut(model, threshold=ssb_level(study, keys.hockey_stick, long_run_recruits))
        description += f", cut in proportion below the SSB {keys.hockey_stick!r} (which equilibria ignore)"
    if keys.amounts:
        model = Given(model, {int(year): amount for year, amount in keys.amounts.items()})
        description += f", with set amounts in {', '.join(map(str, keys.amounts))}"
    if keys.extinct_below is not None:
        model = Extinction(model, threshold=ssb_level(study, keys.extinct_below, long_run_recruits))
        description += f", and none once SSB has been below {keys.extinct_below!r}"
    return BuiltRecruitment(model, long_run, description)


def _periods(study: BaseStudy, keys: schema.PeriodRecruits) -> BuiltRecruitment:
    periods = {int(year): named(study, name) for year, name in keys.periods.items()}
    description = "; ".join(f"from {year}, {periods[year].description}" for year in sorted(periods))
    schedule = Schedule({year: period.model for year, period in periods.items()})
    return BuiltRecruitment(schedule, periods[max(periods)].equilibrium, description)


def _mixture(study: BaseStudy, keys: schema.MixedRecruits) -> BuiltRecruitment:
    parts = {name: named(study, name) for name in keys.models}
    rows = _mixture_probabilities(keys, _drawn_years(study).start)
    model = Mixture([part.model for part in parts.values()], probabilities={study.first_year: rows[min(rows)]} | rows)
    description = "picked each year from " + "; ".join(f"{name}, {part.description}" for name, part in parts.items())
    long_runs = {name: part.equilibrium for name, part in parts.items()}
    if _has_curve(keys, long_runs):
        description += f" (equilibria follow {likeliest(keys)} alone)"
    return BuiltRecruitment(model, _mixed_long_run(keys, long_runs), description)


def _mixture_probabilities(keys: schema.MixedRecruits, first_year: int) -> dict[int, list[float]]:
    """The models' probabilities from each year in which one changes. A table by year gives 0 until it starts."""
    tables: list[Any] = [value if isinstance(value, dict) else {first_year: value} for value in keys.models.values()]
    starts = sorted({first_year, *(max(year, first_year) for table in tables for year in table)})

    def in_year(table: dict[int, float], year: int) -> float:
        earlier = [start for start in table if start <= year]
        return table[max(earlier)] if earlier else 0.0

    return {year: [in_year(table, year) for table in tables] for year in starts}


def _bootstrapped(study: BaseStudy, keys: schema.BootstrapRecruits) -> BuiltRecruitment:
    options: dict[str, Any] = {"curves": keys.curves, "breakpoint": keys.breakpoint}
    options |= {"draws": replicates_of_each(study.source, study.keys.replicates)}
    options |= {"seed": np.random.default_rng(study.keys.seed)}  # one stream, so that members resample apart

    def fitted(member: Assessment) -> Bootstrap:
        pairs = member.pairs(keys.years)
        return bootstrap(pairs["ssb"], pairs["recruits"], source=member.path, **options)

    fits = {id(member): fitted(member) for member in members_of(study.source).members}
    model = study.map_source(lambda member: fits[id(member)].model(autocorrelated=keys.autocorrelated))
    description = (
        f"drawn about a curve that each replicate fits to its own resample of {_span(keys.years)}, "
        f"from {' or '.join(keys.curves)} (equilibria use the best fit to all of it)"
    )
    return BuiltRecruitment(model, study.map_source(lambda member: fits[id(member)].curve), description)


def _two_pools(study: BaseStudy, keys: schema.TwoPoolRecruits) -> BuiltRecruitment:
    ssb, recruits = pair_columns(study, keys.years, "ssb", "recruits")
    threshold = ssb_level(study, keys.threshold, long_run_recruits)
    is_low = np.asarray(map_members(lambda parents, level: parents < level, ssb, threshold))
    if is_low.all(axis=-1).any() or not is_low.any(axis=-1).all():
        raise InputError("the history has no year on one side of the threshold, so a pool would be empty")
    pools = [Resample(recruits, weights=study.per_member(in_pool.astype(float))) for in_pool in (is_low, ~is_low)]
    upper_mean = map_members(lambda values, in_pool: values.mean(where=in_pool), recruits, study.per_member(~is_low))
    description = f"resampled from the years of {_span(keys.years)} on the same side of the SSB {keys.threshold!r}"
    return BuiltRecruitment(TwoPools(*pools, threshold=threshold), study.per_member(upper_mean), description)


def _from_history(study: BaseStudy, keys: schema.HistoryRecruits) -> BuiltRecruitment:
    if keys.years is None and keys.type != "mean":
        for member in members_of(study.source).members:
            member.check_deviations()

    def history_of(member: Assessment) -> pd.Series:
        is_recent = isinstance(keys, RecentRecruits)
        return recent_recruits(member, keys.years) if is_recent else member.series("recruits", keys.years)

    def recruits_of(member: Assessment) -> np.ndarray:
        return history_of(member).to_numpy()

    long_run = mean_of(study.source, recruits_of)
    series_of = functools.partial(_per_spawner, years=keys.years) if keys.per_spawner else recruits_of
    span = _span(keys.years)
    if isinstance(keys, RecentRecruits):
        years = (history_of(member).index for member in members_of(study.source).members)
        span = "each member's recruits of " + ", ".join(dict.fromkeys(f"{x[0]}-{x[-1]}" for x in years))
    match keys.type:
        case "resample":
            pool = pool_of(study.source, series_of)
            model, description = Resample(pool.values, weights=pool.weights), f"resampled from {span}"
        case "empirical":
            model = Empirical(study.map_source(series_of))
            description = f"drawn from the interpolated distribution of {span}"
            if not keys.per_spawner:
                long_run = mean_of(study.source, lambda member: _midpoints(np.sort(recruits_of(member))))
        case "inverse_gaussian":
            model, description = InverseGaussian.fit(study.map_source(series_of)), f"inverse Gaussian, fitted to {span}"
        case "mean":
            model, description = Constant(mean_of(study.source, series_of)), f"constant at the mean of {span}"
    if keys.per_spawner:
        model = PerSpawner(model)
        description = (
            f"SSB times recruits per spawner, which are {description} (equilibria use the mean recruits of those years)"
        )
    return BuiltRecruitment(model, long_run, description)


def _midpoints(ranked: Any) -> Any:
    """The midpoints between ranked values. Their mean is that of the distribution which joins the values by lines."""
    return (ranked[..., 1:] + ranked[..., :-1]) / 2


def _per_spawner(member: Assessment, years: Years | None) -> np.ndarray:
    pairs = member.pairs(years)
    if pairs.empty or (pairs["ssb"] <= 0).any():
        raise InputError("recruits per spawner need years whose parents' SSB is known and above 0", file=member.path)
    return (pairs["recruits"] / pairs["ssb"]).to_numpy()


def _span(years: Years | None) -> str:
    return f"{years[0]}-{years[1]}" if years else "the whole history"
