"""A scenario file's `[recruitment]` entries, made into models. A key that can have no effect draws a warning."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxproj.analysis.reference import Recruits, unfished_ssb_per_recruit
from jaxproj.assessment.base import Assessment, Years, members_of
from jaxproj.errors import InputError
from jaxproj.model.members import ByMember, by_member, map_members, plain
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
from jaxproj.model.recruitment.curves import BevertonHolt, Curve, HockeyStick
from jaxproj.model.recruitment.history import Constant, Empirical, InverseGaussian, Resample
from jaxproj.model.recruitment.mixing import Mixture
from jaxproj.model.recruitment.power_curves import SurvivalBased
from jaxproj.model.recruitment.stock_recruit import StockRecruit
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Scalar, divide
from jaxproj.study import schema

if TYPE_CHECKING:
    from jaxproj.fit.recruitment import RecruitmentFit
    from jaxproj.study.study import Study

T = TypeVar("T")
_SHAPE_PRIORS = ("steepness", "f_msy")
_PROJECTED_KEYS = ("amounts", "hockey_stick", "extinct_below", "deviations", "sigma", "autocorrelated", "rho")
_PROJECTED_KEYS += ("covariates", "per_spawner", "forecast")


class Recruiting(NamedTuple):
    """A recruitment model, and what it gives in the long run."""

    model: Recruitment
    equilibrium: Recruits
    description: str


class _LastPair(NamedTuple):
    """The latest year whose recruits and parents are both known."""

    year: int
    ssb: float
    recruits: float


def recruiting(study: "Study", name: str, given: schema.RecruitmentKeys) -> Recruiting:
    """The model of one entry."""
    match given:
        case schema.ConstantRecruits():
            model, long_run, about = Constant(given.value), given.value, f"constant at {given.value:g}"
        case schema.PeriodRecruits():
            model, long_run, about = _periods(study, given)
        case schema.MixedRecruits():
            model, long_run, about = _mixture(study, given)
        case schema.CurveRecruits():
            model, long_run, about = _curve(study, name, given)
        case schema.TwoPoolRecruits():
            model, long_run, about = _two_pools(study, given)
        case _:
            model, long_run, about = _from_history(study, given)
    for covariate in given.covariates:
        values = {int(year): value for year, value in covariate.values.items()}
        model = Covariate(model, {study.first_year: 0.0} | values, slope=covariate.slope)
        about += f", times exp({covariate.slope:g} x a covariate) from {min(values)} (which equilibria ignore)"
    if given.hockey_stick is not None:
        model = HockeyStickCut(model, threshold=study.ssb_level(given.hockey_stick))
        about += f", cut in proportion below the SSB {given.hockey_stick!r} (which equilibria ignore)"
    if given.amounts:
        model = Given(model, {int(year): amount for year, amount in given.amounts.items()})
        about += f", with set amounts in {', '.join(map(str, given.amounts))}"
    if given.extinct_below is not None:
        model = Extinction(model, threshold=study.ssb_level(given.extinct_below))
        about += f", and none once SSB has been below {given.extinct_below!r}"
    return Recruiting(model, long_run, about)


def warn_of_unused_entries(study: "Study") -> None:
    """Warn of the entries that no scenario projects with, or of those keys of theirs that a threshold leaves unread."""
    keys = study.keys
    projected = set(_with_parts(study, (scenario.recruitment for scenario in keys.scenarios.values())))
    behind_levels = [each.recruitment for each in keys.thresholds.values() if each.recruitment and each.unfished]
    in_equilibria = set(_with_parts(study, behind_levels))
    for name, given in keys.recruitment.items():
        if name in projected:
            continue
        if name not in in_equilibria:
            _warn_idle(study, "no scenario or threshold uses it", name)
            continue
        for key in (key for key in _PROJECTED_KEYS if key in given.model_fields_set):
            _warn_idle(study, "only a threshold uses this entry, and takes just its long-run mean", name, key)


def is_random(study: "Study", name: str | None) -> bool:
    """Whether an entry, or any of its periods, draws its recruits."""
    return any(
        given.deviations != "none" and given.sigma != 0
        if isinstance(given, schema.CurveRecruits)
        else given.type in ("resample", "empirical", "inverse_gaussian", "two_pools", "mixture")
        for given in (study.keys.recruitment[part] for part in _with_parts(study, [name]))
    )


def long_run_curve(study: "Study", name: str, model: Recruitment) -> Any:
    """The curve that gives an entry its equilibria, as it stands in a `model` of that entry."""
    given = study.keys.recruitment[name]
    if isinstance(given, schema.PeriodRecruits):
        return long_run_curve(study, given.periods[max(given.periods)], _outermost(model, Schedule).models[-1])
    if isinstance(given, schema.MixedRecruits):
        part = likeliest(given)
        return long_run_curve(study, part, _outermost(model, Mixture).models[list(given.models).index(part)])
    return _outermost(model, StockRecruit).curve


def _outermost(model: Recruitment, kind: type[T]) -> T:
    nodes = jax.tree.leaves(model, is_leaf=lambda node: isinstance(node, kind))
    return next(node for node in nodes if isinstance(node, kind))


def _with_parts(study: "Study", names: Iterable[str | None]) -> Iterator[str]:
    for name, given in (study.entry("recruitment", name) for name in names):
        yield name
        if isinstance(given, schema.PeriodRecruits):
            yield from _with_parts(study, given.periods.values())
        elif isinstance(given, schema.MixedRecruits):
            yield from _with_parts(study, given.models)


def _warn_idle(study: "Study", reason: str, *location: str | int) -> None:
    study.document.warn(f"has no effect, because {reason}", "recruitment", *location)


def drawn_years(study: "Study") -> range:
    """Those whose recruits a projection must be given."""
    return range(int(first_drawn_year(study.typical.base)), study.calendar.stop)


def check_calendar(study: "Study", name: str, years: range) -> None:
    """Warn of amounts and periods that fall outside the `years` in which an entry gives the recruits."""
    given = study.keys.recruitment[name]
    span = f"the years whose recruits it gives ({f'{years[0]}-{years[-1]}' if years else 'none'})"
    for year in map(int, given.amounts):
        if year < (first := study.first_year + study.typical.base.includes_recruits):
            problem = f"the stock already holds the recruits of {year}; start at {first}"
            raise study.document.error(problem, "recruitment", name, "amounts")
        if year not in years:
            _warn_idle(study, f"that is outside {span}", name, "amounts", str(year))
    for index, covariate in enumerate(given.covariates):
        for year in _unread(covariate.values, years):
            _warn_idle(study, f"it holds in none of {span}", name, "covariates", index, "values", str(year))
    if isinstance(given, schema.MixedRecruits):
        for part, probability in given.models.items():
            check_calendar(study, part, years)
            for year in _unread(probability, years) if isinstance(probability, dict) else ():
                _warn_idle(study, f"it holds in none of {span}", name, "models", part, str(year))
    if isinstance(given, schema.PeriodRecruits):
        periods = sorted((int(year), part) for year, part in given.periods.items())
        ends = [start for start, _ in periods[1:]] + [years.stop]
        for (start, part), end in zip(periods, ends, strict=True):
            if own := range(max(start, years.start), min(end, years.stop)):
                check_calendar(study, part, own)
                continue
            long_run = ", though as the last period it sets the long run for equilibria" * (start == periods[-1][0])
            _warn_idle(study, f"that period is outside {span}{long_run}", name, "periods", str(start))


def _unread(by_year: Iterable[Any], years: range) -> list[int]:
    """The starts of the values that hold in none of some years."""
    starts = sorted(map(int, by_year))
    ends = [*starts[1:], years.stop]
    return [start for start, end in zip(starts, ends, strict=True) if max(start, years.start) >= min(end, years.stop)]


def _probabilities(given: schema.MixedRecruits, first_year: int) -> dict[int, list[float]]:
    """A row from each year in which one changes. A model's is 0 until its table by year starts."""
    tables: list[Any] = [x if isinstance(x, dict) else {first_year: x} for x in given.models.values()]
    starts = sorted({first_year, *(max(year, first_year) for table in tables for year in table)})

    def holding(table: dict[int, float], year: int) -> float:
        return table.get(max((start for start in table if start <= year), default=year), 0.0)

    return {year: [holding(table, year) for table in tables] for year in starts}


def likeliest(given: schema.MixedRecruits) -> str:
    """The entry that a mixture picks most often in the long run."""
    last = {name: x[max(x)] if isinstance(x, dict) else x for name, x in given.models.items()}
    return max(last, key=lambda name: last[name])


def _mixture(study: "Study", given: schema.MixedRecruits) -> Recruiting:
    parts = {name: study.recruitment(name) for name in given.models}
    rows = _probabilities(given, drawn_years(study).start)
    model = Mixture([part.model for part in parts.values()], probabilities={study.first_year: rows[min(rows)]} | rows)
    about = "picked each year from " + "; ".join(f"{name}, {part.description}" for name, part in parts.items())
    last = np.array(rows[max(rows)])
    means = [part.equilibrium for part, probability in zip(parts.values(), last, strict=True) if probability]
    if any(isinstance(plain(mean), Curve) for mean in means):
        name = likeliest(given)
        return Recruiting(model, parts[name].equilibrium, f"{about} (equilibria follow {name} alone)")
    mean = sum(weight * plain(mean) for weight, mean in zip(last[last > 0] / last.sum(), means, strict=True))
    return Recruiting(model, ByMember(mean) if np.ndim(mean) else mean, about)


def _periods(study: "Study", given: schema.PeriodRecruits) -> Recruiting:
    periods = {int(year): study.recruitment(name) for year, name in given.periods.items()}
    about = "; ".join(f"from {year}, {period.description}" for year, period in sorted(periods.items()))
    schedule = Schedule({year: period.model for year, period in periods.items()})
    return Recruiting(schedule, periods[max(periods)].equilibrium, about)


def _span(years: Years | None) -> str:
    return f"{years[0]}-{years[1]}" if years else "the whole history"


def _from_history(study: "Study", given: schema.HistoryRecruits) -> Recruiting:
    if given.years is None and given.type != "mean":
        for member in members_of(study.source).members:
            member.check_deviations()
    recruits, span = study.each(lambda member: member.series("recruits", given.years).to_numpy()), _span(given.years)
    series = study.each(lambda member: _per_spawner(member, given.years)) if given.per_spawner else recruits
    match given.type:
        case "resample":
            model, about = Resample(series), f"resampled from {span}"
        case "empirical":
            model, about = Empirical(series), f"drawn from the interpolated distribution of {span}"
        case "inverse_gaussian":
            model, about = InverseGaussian.fit(series), f"inverse Gaussian, fitted to {span}"
        case "mean":
            model, about = Constant(_mean(series)), f"constant at the mean of {span}"
    if given.per_spawner:
        about = f"SSB times recruits per spawner, which are {about} (equilibria use the mean recruits of those years)"
        return Recruiting(PerSpawner(model), _mean(recruits), about)
    return Recruiting(model, _mean(recruits, interpolated=given.type == "empirical"), about)


def _mean(series: Any, *, interpolated: bool = False) -> Any:
    """Of each member's values, or of the distribution that joins them by straight lines."""
    values = np.asarray(plain(series))
    if interpolated:
        ranked = np.sort(values)
        values = (ranked[..., 1:] + ranked[..., :-1]) / 2
    return by_member(values.mean(axis=-1)) if isinstance(series, ByMember) else values.mean()


def _per_spawner(member: Assessment, years: Years | None) -> np.ndarray:
    pairs = member.pairs(years)
    if pairs.empty or (pairs["ssb"] <= 0).any():
        raise InputError("recruits per spawner need years whose parents' SSB is known and above 0", file=member.path)
    return (pairs["recruits"] / pairs["ssb"]).to_numpy()


def _pairs(study: "Study", years: Years | None, *columns: str) -> list[Any]:
    """Some of the `year`, `ssb` and `recruits` of the history's pairs, by member if there are members."""
    table = study.each(lambda member: member.pairs(years).reset_index()[list(columns)].to_numpy(float))
    return [study.marked(column) for column in np.moveaxis(np.asarray(plain(table)), -1, 0)]


def _two_pools(study: "Study", given: schema.TwoPoolRecruits) -> Recruiting:
    (ssb, recruits), threshold = _pairs(study, given.years, "ssb", "recruits"), study.ssb_level(given.threshold)
    low = np.asarray(map_members(lambda parents, level: parents < level, ssb, threshold))
    if low.all(axis=-1).any() or not low.any(axis=-1).all():
        raise InputError("the history has no year on one side of the threshold, so a pool would be empty")
    pools = (Resample(recruits, weights=study.marked(side.astype(float))) for side in (low, ~low))
    upper_mean = map_members(lambda values, chosen: values.mean(where=chosen), recruits, study.marked(~low))
    about = f"resampled from the years of {_span(given.years)} on the same side of the SSB {given.threshold!r}"
    return Recruiting(TwoPools(*pools, threshold=threshold), study.marked(upper_mean), about)


def _curve(study: "Study", name: str, given: schema.CurveRecruits) -> Recruiting:
    curve: Any
    curve, about = (given.fit, f"a fitted {given.fit} curve") if given.fit else _stated_curve(study, given)
    sigma = given.sigma if given.fit or given.sigma is not None else study.source.sigma
    lognormal, resampled = given.deviations == "lognormal", given.deviations == "resampled"
    scatter: dict[str, Any] = {} if given.rho is None else {"rho": given.rho}
    estimates_rho = given.autocorrelated and given.rho is None

    is_as_fitted = resampled and _resamples_as_fitted(study, given)
    if is_as_fitted:
        scatter |= {"residuals": study.each(lambda member: member.residuals(given.years).to_numpy()), "centred": False}
    elif given.fit or resampled or estimates_rho or (lognormal and sigma is None):
        fit = _fit(study, given, curve)
        curve = fit.curve if given.fit else curve
        sigma = study.marked(fit.sigma) if sigma is None else sigma
        scatter |= {"residuals": study.marked(fit.residuals)} if resampled else {}
        scatter |= {"rho": fit.model(autocorrelated=True).rho} if estimates_rho else {}
    elif given.years:
        _warn_idle(study, "neither the curve nor its scatter is estimated from the history", name, "years")
    for key, reason in _idle_curve_keys(study, given):
        _warn_idle(study, reason, name, *key.split("."))

    model = StockRecruit(curve, sigma=sigma if lognormal else None, **scatter)
    deviations = "no" if given.deviations == "none" else "autocorrelated " * ("rho" in scatter) + given.deviations
    about += f" with {deviations} deviations" + ", taken as they are, as in MULTIFAN-CL" * is_as_fitted
    if given.autocorrelated:
        model, last_year = _from_last_residual(study, model)
        about += f", starting from the residual of {last_year}"
    if given.forecast:
        about += ", scaled as in the assessment's forecast (which equilibria ignore)"
        return Recruiting(study.source.forecast().scaled(model), curve, about)
    return Recruiting(model, curve, about)


def _resamples_as_fitted(study: "Study", given: schema.CurveRecruits) -> bool:
    """Whether an entry is the source's own way to project: its curve, and that curve's residuals one by one."""
    is_plain = given.is_assessments and not (given.autocorrelated or given.rho)
    return is_plain and all(member.curve_years for member in members_of(study.source).members)


def _stated_curve(study: "Study", given: schema.CurveRecruits) -> tuple[Any, str]:
    """The assessment's curve or one of a given steepness, at any given `r0` and `ssb0`."""
    if given.steepness is None and study.source.curve is None:
        study.source.check_curve("this entry", 'give fit = "beverton-holt", or a steepness and r0')
        raise InputError('the assessment has no curve of its own; give fit = "beverton-holt", or a steepness')
    steepness = given.steepness
    about = "the assessment's curve" if steepness is None else f"a Beverton-Holt curve of steepness {steepness:g}"
    if given.r0 is None and given.ssb0 is None:
        if steepness is None:
            return study.curve, about
        unfished = study.unfished(None)
        return BevertonHolt(steepness, r0=study.marked(unfished.recruits), ssb0=study.marked(unfished.ssb)), about

    def resized(curve: Any, per_recruit: Scalar) -> Curve:
        r0 = jnp.asarray(given.ssb0 / per_recruit if given.ssb0 and not given.r0 else given.r0)
        ssb0 = jnp.asarray(given.ssb0 or r0 * per_recruit)
        if isinstance(curve, HockeyStick):  # its breakpoint stays the same share of unfished SSB
            return HockeyStick(r0=r0, breakpoint=curve.breakpoint * ssb0 / (curve.r0 * per_recruit))
        return eqx.tree_at(lambda curve: (curve.r0, curve.ssb0), curve, (r0, ssb0))

    shape = study.curve if steepness is None else BevertonHolt(steepness, r0=1.0, ssb0=1.0)
    if isinstance(plain(shape), SurvivalBased) and given.r0 and given.ssb0 and given.r0 >= given.ssb0:
        raise InputError("r0 must be below ssb0, which on a survival-based curve counts pups or eggs")
    sizes = " and ".join(f"{label} {size:g}" for label, size in (("R0", given.r0), ("SSB0", given.ssb0)) if size)
    return study.marked(map_members(resized, shape, unfished_ssb_per_recruit(study.stock))), f"{about} at {sizes}"


def _fit(study: "Study", given: schema.CurveRecruits, curve: Any) -> "RecruitmentFit":
    from jaxproj.fit.recruitment import stock_recruit  # Optax is slow to import, and most runs fit nothing

    priors = {name: (median, cv) for name, (median, cv) in given.priors.items()}
    options: dict[str, Any] = {"stock": study.stock, "condition": given.condition, "priors": priors}
    years, ssb, recruits = _pairs(study, given.years, "year", "ssb", "recruits")
    return stock_recruit(ssb, recruits, curve=curve, years=years, **options if given.fit else {})


def _idle_curve_keys(study: "Study", given: schema.CurveRecruits) -> Iterator[tuple[str, str]]:
    """Each key that the entry's other keys leave with nothing to do, and why."""
    if given.rho is not None and not given.autocorrelated and (given.deviations == "none" or given.sigma == 0):
        yield "rho", "there are no deviations to correlate"
    forecasts = [member._forecast_years() for member in members_of(study.source).members] if given.forecast else []
    if forecasts and all(own and own.multipliers is not None and not own.scaling for own in forecasts):
        yield "forecast", "the forecast's recruits are those of the curve"
    if given.autocorrelated and given.rho == 0:
        yield "autocorrelated", "rho is 0, so nothing of the last residual carries over"
    for prior in given.priors:
        if given.condition == "f_msy_and_b_msy" or (given.condition and prior in _SHAPE_PRIORS):
            yield f"priors.{prior}", "the condition fixes it"
    if given.r0 and given.ssb0 and (given.steepness == 1 if given.steepness else _is_flat(plain(study.source.curve))):
        yield "ssb0", "the curve is flat, at r0"


def _is_flat(curve: Curve) -> bool:
    if isinstance(curve, HockeyStick):
        return not np.asarray(curve.breakpoint).any()
    return isinstance(curve, BevertonHolt) and bool((np.asarray(curve.steepness) == 1).all())


def _from_last_residual(study: "Study", model: StockRecruit) -> tuple[StockRecruit, str]:
    """The model, carrying on from each member's latest known recruits, and the year or years of those."""
    pairs = [_last_pair(member) for member in members_of(study.source).members]
    years, ssb, recruits = np.array(pairs if isinstance(study.stock, ByMember) else pairs[0]).T

    def multiplier(curve: Curve, stock: Stock, year: Scalar, ssb: Scalar, recruits: Scalar) -> Scalar:
        held = divide(stock.numbers[:, 0].sum(), stock.recruit_share[0].sum())
        return jnp.where(year == stock.first_year, held, recruits) / curve(ssb)

    multipliers = map_members(multiplier, model.curve, study.stock, *map(study.marked, (years, ssb, recruits)))
    about = " to ".join(f"{year:.0f}" for year in sorted({years.min(), years.max()}))
    return model.continuing(study.marked(multipliers), year=study.marked(years)), about


def _last_pair(member: Assessment) -> _LastPair:
    """The first projected year's, if the stock holds its recruits and the history their parents. Else the history's."""
    stock = member.base
    parents = member.series("ssb").get(stock.first_year - stock.recruit_lag, 0.0)
    if first_drawn_year(stock) > stock.first_year and parents > 0 and np.asarray(stock.numbers)[:, 0].any():
        return _LastPair(stock.first_year, parents, 0.0)  # the recruits are read from the study's own stock
    pairs = member.pairs()
    pairs = pairs[(pairs.index < stock.first_year) & (pairs > 0).all(axis=1)]
    if pairs.empty:
        raise InputError("has no year with both recruits and their parents' SSB to start from", file=member.path)
    return _LastPair(pairs.index[-1], *pairs.iloc[-1])
