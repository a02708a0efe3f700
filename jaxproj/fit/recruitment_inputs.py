"""Checking the inputs of a stock-recruit fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Array, Bool, Int

from jaxproj import limits
from jaxproj.analysis import reference
from jaxproj.errors import InputError, Source, unknown, warn
from jaxproj.fit.families import FAMILIES, WITH_POWER
from jaxproj.fit.likelihood import STARTING_POWERS, Problem
from jaxproj.model.members import ByMember, Ensemble, count_members, plain
from jaxproj.model.parameters import parameter, whole_years
from jaxproj.model.recruitment.curves import Curve, HockeyStick
from jaxproj.model.recruitment.power_curves import RickerPower, SurvivalBased
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, Scalar, is_traced

Dates = Int[Array, " year"]

CONDITIONS = ("f_msy", "f_msy_and_b_msy")
PRIORS = ("steepness", "z_fraction", "power", "r0", "ssb0", "f_msy", "b_msy")
FEWEST_PAIRS = 4  # one more than a curve's two parameters and sigma
_PLAUSIBLE_DEPLETION = (0.02, 20.0)  # the highest SSB in a history, as a share of unfished SSB


def checked_pairs(ssb: Numbers, recruits: Numbers, source: Source | None) -> tuple[Any, Any]:
    try:
        pair = parameter("ssb", ssb, ndim=1, positive=True), parameter("recruits", recruits, ndim=1, positive=True)
    except InputError as error:
        advice = "; the fit is to logarithms, so leave that year out" if "above 0" in str(error) else ""
        raise InputError(f"{error}{advice}", file=source) from None
    if len(sizes := {plain(series).shape[-1] for series in pair}) > 1:
        raise InputError(f"expected one SSB for each recruitment, got lengths {sorted(sizes)}", file=source)
    return pair


def checked_family(curve: Any, condition: str | None, priors: Mapping[str, Any]) -> Any:
    """The class of the curve to fit, or else the ready-made curve that was passed in."""
    if condition not in (None, *CONDITIONS):
        raise InputError(unknown("condition", condition, CONDITIONS))
    if isinstance(plain(curve), Curve):
        if condition or priors:
            raise InputError("a curve that is given leaves nothing for a condition or a prior to decide")
        return curve
    if not isinstance(curve, str) or curve not in FAMILIES:
        raise InputError(unknown("curve", curve, FAMILIES))
    if condition and FAMILIES[curve] in WITH_POWER:
        raise InputError(f"is for curves of two parameters; give a {curve} curve a prior on f_msy", field="condition")
    if "power" in priors and FAMILIES[curve] not in WITH_POWER:
        raise InputError(f"a {curve} curve has no power", field="priors")
    if "z_fraction" in priors and FAMILIES[curve] is not SurvivalBased:
        raise InputError(f"a {curve} curve has no z_fraction", field="priors")
    if FAMILIES[curve] is HockeyStick and "steepness" in priors:
        raise InputError("a hockey stick has a breakpoint instead of a steepness", field="priors")
    return FAMILIES[curve]


def checked_prior(name: str, prior: Any) -> tuple[Scalar, Scalar]:
    if name not in PRIORS:
        raise InputError(unknown("prior", name, PRIORS))
    if not isinstance(prior, tuple | list) or len(prior) != 2:
        raise InputError(f"expected a median and a CV, got {prior!r:.60}", field=f"prior on {name}")
    median, cv = prior
    return parameter(f"median of {name}", median, positive=True), parameter(f"CV of {name}", cv, positive=True)


def check_size(problem: Problem, source: Source | None) -> None:
    """Refuse too few years, an SSB that never varies, or a search too large for memory."""
    ssb = plain(problem.ssb)
    has_power = any(problem.curve is family for family in WITH_POWER)
    pairs = ssb.shape[-1]
    fewest = FEWEST_PAIRS + 1 if has_power else FEWEST_PAIRS
    if pairs < fewest:
        raise InputError(f"too few points: a fit needs at least {fewest} years, got {pairs}", file=source)
    spans = pairs if problem.curve is HockeyStick or problem.curve is RickerPower else 1
    size = (count_members(problem) or 1) * pairs * spans * (len(STARTING_POWERS) if has_power else 1)
    limits.check_size("values in the fit", size, limits.STORED_VALUES // 10, advice="fit fewer members at once")
    from_data = isinstance(problem.curve, type) and not (problem.condition or problem.priors or is_traced(ssb))
    if from_data and (flat := np.ptp(np.asarray(ssb), axis=-1) == 0).any():
        raise InputError(
            f"is the same in every year{for_members(flat)}, so it shows no curve", file=source, field="ssb"
        )


def check_survival(problem: Problem, source: Source | None) -> None:
    """Refuse units in which more fish recruit than are born."""
    if is_traced(problem):
        return
    survival = np.log(np.asarray(plain(problem.recruits)) / np.asarray(plain(problem.ssb))).mean(axis=-1)
    unfished = np.inf if problem.unfished is None else np.asarray(plain(problem.unfished))
    if (impossible := (survival >= 0) | (unfished <= 1)).any():
        raise InputError(
            f"recruits outnumber SSB{for_members(impossible)}, but a survival-based curve needs SSB to count pups or "
            "eggs in the unit of recruits; fit another curve",
            file=source,
        )


def check_ssb_units(ssb: Numbers, recruits: Numbers, stock: Stock | Ensemble, *, source: Source | None = None) -> None:
    """Warn if a history of SSB is plainly in other units than the SSB which `stock` makes from `recruits`."""
    if is_traced((ssb, recruits, stock)):
        return
    per_recruit = plain(reference.unfished_ssb_per_recruit(stock))
    if is_traced(per_recruit):  # as it is within a caller's `jit`, even for a constant stock
        return
    unfished = np.asarray(per_recruit) * np.asarray(plain(recruits)).mean(axis=-1)
    if not unfished.all():
        raise InputError("the stock has no SSB even unfished; check its maturity and recruits", file=source)
    ratio = np.asarray(plain(ssb)).max(axis=-1) / unfished
    if (odd := (ratio < _PLAUSIBLE_DEPLETION[0]) | (ratio > _PLAUSIBLE_DEPLETION[1])).any():
        warn(
            f"the SSB history peaks at {ratio[odd].flat[0]:.3g} times the unfished SSB of mean recruitment"
            f"{for_members(odd)}, so it seems to be in other units than the model. Steepness, MSY and projections "
            "from a curve fitted to it are wrong until the units agree",
            file=source,
            field="ssb",
        )


def years_of_index(recruits: Any) -> Int[np.ndarray, " year"] | None:
    """The years of a pandas series, unless they are out of order, as those of a bootstrap sample are."""
    index: Any = getattr(recruits, "index", None)
    if getattr(index, "name", None) != "year" or index.dtype.kind not in "iu":
        return None
    return index.to_numpy() if index.is_monotonic_increasing and index.is_unique else None


def checked_years(years: Numbers | None, pairs: int) -> Dates | ByMember[Dates]:
    """The year of each pair. Undated pairs are numbered from 0."""
    dates = whole_years("years", np.arange(pairs) if years is None else years, ndim=1)
    steps = None if is_traced(dates) else np.diff(np.asarray(plain(dates), int))
    if plain(dates).shape[-1] != pairs or (steps is not None and (steps <= 0).any()):
        raise InputError(f"expected {pairs} years in rising order", field="years")
    return dates


def for_members(flags: Bool[np.ndarray, "*member"]) -> str:
    """The words that name the flagged members in a message. There are none for a lone fit."""
    if not np.ndim(flags):
        return ""
    members = np.flatnonzero(flags).tolist()
    return f" for members {members}" if len(members) <= 10 else f" for members {members[:10]} and others"
