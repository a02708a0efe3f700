"""A `[recruitment]` entry of type `curve`, made into a stock-recruit model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxproj.analysis.reference import Recruits, unfished_ssb_per_recruit
from jaxproj.assessment.assessments import members_of
from jaxproj.assessment.base import Assessment, Years
from jaxproj.assessment.pools import pool_of
from jaxproj.errors import InputError
from jaxproj.model.members import ByMember, map_members, plain
from jaxproj.model.recruitment.base import Recruitment, first_drawn_year
from jaxproj.model.recruitment.curves import BevertonHolt, Curve, HockeyStick
from jaxproj.model.recruitment.power_curves import SurvivalBased
from jaxproj.model.recruitment.stock_recruit import StockRecruit
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Scalar, divide
from jaxproj.study import schema
from jaxproj.study.base import BaseStudy
from jaxproj.study.unused_recruitment import warn_of_unused_curve_keys

if TYPE_CHECKING:
    from jaxproj.fit.recruitment import RecruitmentFit


class _LastPair(NamedTuple):
    """The latest year whose recruits and parents are both known."""

    year: int
    ssb: float
    recruits: float


def curve_model(study: BaseStudy, name: str, keys: schema.CurveRecruits) -> tuple[Recruitment, Recruits, str]:
    """An entry's model, its curve, and its description."""
    curve: Any
    if keys.fit:
        curve, description, sigma = keys.fit, f"a fitted {keys.fit} curve", keys.sigma
    else:
        curve, description = _stated_curve(study, keys)
        sigma = study.source.sigma if keys.sigma is None else keys.sigma

    is_lognormal, is_resampled = keys.deviations == "lognormal", keys.deviations == "resampled"
    estimates_rho = keys.autocorrelated and keys.rho is None
    uses_history = bool(keys.fit) or is_resampled or estimates_rho or (is_lognormal and sigma is None)
    is_plain = keys.is_assessment_curve and not (keys.autocorrelated or keys.rho)
    members = members_of(study.source).members
    uses_source_residuals = is_resampled and is_plain and all(member.curve_years for member in members)

    scatter: dict[str, Any] = {} if keys.rho is None else {"rho": keys.rho}
    if uses_source_residuals or (is_resampled and is_plain and _differ_in_length(members, keys.years)):
        pool = pool_of(study.source, lambda member: member.residuals(keys.years).to_numpy())
        scatter |= {"residuals": pool.values, "weights": pool.weights, "centred": not uses_source_residuals}
    elif uses_history:
        fit = _fit(study, keys, curve)
        if keys.fit:
            curve = fit.curve
        if sigma is None:
            sigma = study.per_member(fit.sigma)
        if is_resampled:
            scatter["residuals"] = study.per_member(fit.residuals)
        if estimates_rho:
            scatter["rho"] = fit.model(autocorrelated=True).rho
    warn_of_unused_curve_keys(study, name, keys, uses_history=uses_history)
    model = StockRecruit(curve, sigma=sigma if is_lognormal else None, **scatter)

    if keys.deviations == "none":
        description += " with no deviations"
    elif "rho" in scatter:
        description += f" with autocorrelated {keys.deviations} deviations"
    else:
        description += f" with {keys.deviations} deviations"
    if uses_source_residuals:
        description += ", taken as they are, as in MULTIFAN-CL"
    if keys.autocorrelated:
        model, last_year = _from_last_residual(study, model)
        description += f", starting from the residual of {last_year}"
    if keys.forecast:
        description += ", scaled as in the assessment's forecast (which equilibria ignore)"
        return study.source.forecast().scaled(model), curve, description
    return model, curve, description


def pair_columns(study: BaseStudy, years: Years | None, *columns: str) -> list[Any]:
    """Some of the `year`, `ssb` and `recruits` of the history's stock-recruit pairs, by member if there are members."""
    table = study.map_source(lambda member: member.pairs(years).reset_index()[list(columns)].to_numpy(float))
    return [study.per_member(column) for column in np.moveaxis(np.asarray(plain(table)), -1, 0)]


def _differ_in_length(members: Sequence[Assessment], years: Years | None) -> bool:
    """Whether the members have different numbers of stock-recruit pairs, so that one fit cannot take them all."""
    return len({len(member.pairs(years)) for member in members}) > 1


def _stated_curve(study: BaseStudy, keys: schema.CurveRecruits) -> tuple[Any, str]:
    """The assessment's curve or one of a stated steepness, at any stated `r0` and `ssb0`; and its description."""
    steepness = keys.steepness
    if steepness is None and study.source.curve is None:
        study.source.check_curve("this entry", 'give fit = "beverton-holt", or a steepness and r0')
        raise InputError('the assessment has no curve of its own; give fit = "beverton-holt", or a steepness')
    description = "the assessment's curve" if steepness is None else f"a Beverton-Holt curve of steepness {steepness:g}"
    if keys.r0 is None and keys.ssb0 is None:
        if steepness is None:
            return study.curve, description
        unfished = study.unfished()
        r0, ssb0 = study.per_member(unfished.recruits), study.per_member(unfished.ssb)
        return BevertonHolt(steepness, r0=r0, ssb0=ssb0), description

    def resized(curve: Any, ssb_per_recruit: Scalar) -> Curve:
        r0 = jnp.asarray(keys.ssb0 / ssb_per_recruit if keys.ssb0 and not keys.r0 else keys.r0)
        ssb0 = jnp.asarray(keys.ssb0 or r0 * ssb_per_recruit)
        if isinstance(curve, HockeyStick):  # its breakpoint stays the same share of unfished SSB
            return HockeyStick(r0=r0, breakpoint=curve.breakpoint * ssb0 / (curve.r0 * ssb_per_recruit))
        return eqx.tree_at(lambda curve: (curve.r0, curve.ssb0), curve, (r0, ssb0))

    shape = study.source.curve if steepness is None else BevertonHolt(steepness, r0=1.0, ssb0=1.0)
    if isinstance(plain(shape), SurvivalBased) and keys.r0 and keys.ssb0 and keys.r0 >= keys.ssb0:
        raise InputError("r0 must be below ssb0, which on a survival-based curve counts pups or eggs")
    # As the stock is varied, a stated R0 is held and SSB0 follows. An SSB0 that is stated alone is held instead.
    per_recruit = unfished_ssb_per_recruit((study.original or study).stock if keys.r0 else study.stock)
    shape = shape if keys.r0 or steepness is not None else study.curve
    curve = study.per_member(map_members(resized, shape, per_recruit))
    curve = study.curve_on_stock(curve) if keys.r0 else curve
    sizes = " and ".join(f"{label} {size:g}" for label, size in (("R0", keys.r0), ("SSB0", keys.ssb0)) if size)
    return curve, f"{description} at {sizes}"


def _fit(study: BaseStudy, keys: schema.CurveRecruits, curve: Any) -> "RecruitmentFit":
    """Fit a family of curves to the history, or only the scatter about a known curve."""
    from jaxproj.fit.recruitment import stock_recruit  # Optax is slow to import, and most runs fit nothing

    years, ssb, recruits = pair_columns(study, keys.years, "year", "ssb", "recruits")
    if not keys.fit:
        return stock_recruit(ssb, recruits, curve=curve, years=years)
    priors = {name: (median, cv) for name, (median, cv) in keys.priors.items()}
    options: dict[str, Any] = {"stock": study.stock, "condition": keys.condition, "priors": priors}
    return stock_recruit(ssb, recruits, curve=curve, years=years, **options)


def _from_last_residual(study: BaseStudy, model: StockRecruit) -> tuple[StockRecruit, str]:
    """The model continued from each member's latest known recruits, and the year or years of those, in words."""
    pairs = [_last_pair(member) for member in members_of(study.source).members]
    years, ssb, recruits = np.array(pairs if isinstance(study.stock, ByMember) else pairs[0]).T

    def multiplier(curve: Curve, stock: Stock, year: Scalar, ssb: Scalar, recruits: Scalar) -> Scalar:
        in_stock = divide(stock.numbers[:, 0].sum(), stock.recruit_share[0].sum())
        return jnp.where(year == stock.first_year, in_stock, recruits) / curve(ssb)

    multipliers = map_members(multiplier, model.curve, study.stock, *map(study.per_member, (years, ssb, recruits)))
    span = " to ".join(f"{year:.0f}" for year in sorted({years.min(), years.max()}))
    return model.continuing(study.per_member(multipliers), year=study.per_member(years)), span


def _last_pair(member: Assessment) -> _LastPair:
    """The pair of the first projected year, if its recruits and their parents are known; or else the history's last."""
    stock = member.base
    parents = member.series("ssb").get(stock.first_year - stock.recruit_lag, 0.0)
    if first_drawn_year(stock) > stock.first_year and parents > 0 and np.asarray(stock.numbers)[:, 0].any():
        return _LastPair(stock.first_year, parents, 0.0)  # the recruits are read from the study's own stock
    pairs = member.pairs()
    pairs = pairs[(pairs.index < stock.first_year) & (pairs > 0).all(axis=1)]
    if pairs.empty:
        raise InputError("has no year with both recruits and their parents' SSB to start from", file=member.path)
    return _LastPair(pairs.index[-1], *pairs.iloc[-1])
