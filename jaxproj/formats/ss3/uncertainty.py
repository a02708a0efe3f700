"""A report's own uncertainty: finding its chain or covariance, and making an `Uncertainty` of it."""

import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxproj.assessment.rerun import History
from jaxproj.assessment.shifts import Shifts, Walk
from jaxproj.assessment.uncertainty import Uncertainty
from jaxproj.errors import InputError, warn
from jaxproj.files.text import beside, find_path
from jaxproj.formats.ss3 import covariance
from jaxproj.formats.ss3.chain import Chain, read_chain
from jaxproj.formats.ss3.estimates import read_estimates
from jaxproj.formats.ss3.model import Model
from jaxproj.formats.ss3.ofl import TARGET, benchmark_sprs, find_ofl
from jaxproj.formats.ss3.sections import Report
from jaxproj.formats.ss3.shifts import Fit, caveat_of, numbers_of, shifts_of
from jaxproj.model.stock import Stock

WANTED = re.compile(
    r"(SSB|Recr)_(\d+|Virgin|Initial)|SR_.+|NatM_\w+_GP_\d+|\w+_(InitAge|RecrDev)_\d+"
    r"|OFLCatch_\d+|SPR_(MSY|Btgt)|Dead_Catch_SPR"
)
"""The labels of a covariance that a member is made from."""

_WIDEST_STEEPNESS = 2.0  # in logits. An estimate near a bound would otherwise send half the draws to the other bound
_TINY = 1e-6  # standard deviations: a step along which every transformation is linear


def read_uncertainty(model: Model, base: Stock, history: Callable[[], History]) -> Uncertainty | None:
    """From a chain beside the report or in its folder `mcmc`; or else from a covariance that is of its run."""
    folder = model.path.parent
    in_subfolder = find_path("mcmc", folder)
    places = [model.path, *([in_subfolder / model.path.name] if in_subfolder else [])]
    chains = [path for place in places if (path := beside(place, "posteriors.sso"))]
    covariances = [path for path in folder.iterdir() if covariance.NAMES.fullmatch(path.name) and path.is_file()]
    if not chains and not covariances:
        return None
    fit = Fit(model, base, history(), read_estimates(Report(model.path)))
    for path in chains:
        if (chain := read_chain(path, fit.estimates)) is not None:
            return of_chain(fit, chain)
    stale = []
    for path in sorted(covariances, key=lambda path: (".cor" not in path.name.lower(), path)):  # the quicker first
        if (found := covariance.read_covariance(path, fit.estimates)) is None:
            continue
        if found.is_of(fit.estimates):
            return of_directions(fit, found.directions(WANTED), path)
        stale.append(path)
    for path in stale:
        problem = f"it lacks the standard deviations of {model.path.name}, so it is of another run or is cut short"
        warn(f"this covariance is not used, because {problem}", file=path)
    return None


def of_directions(fit: Fit, moves: Mapping[str, Float[np.ndarray, " direction"]], path: Path) -> Uncertainty:
    """From how far each label `moves` along each direction of a covariance."""
    values = fit.estimates.values
    nudged = {label: values[label] + _TINY * move for label, move in moves.items() if label in values}
    cvs = {label: move / values[label] for label, move in moves.items() if values.get(label, 0) > 0}
    ofl, spr_label = find_ofl(fit, sprs := benchmark_sprs(fit), math.hypot(*cvs.get(fit.ofl_label, [math.nan])))
    shifts, has_ssb = shifts_of(fit, nudged, spr_label)
    directions: Shifts = jax.tree.map(lambda shift: shift / _TINY, shifts)
    narrowing = _WIDEST_STEEPNESS / max(np.linalg.norm(directions.steepness).item(), _WIDEST_STEEPNESS)
    # The estimate of a cohort is its mean, and not its median.
    centre = Shifts.none(fit.base, len(fit.years) - 1)._replace(recruits=-np.sum(directions.recruits**2, axis=0) / 2)
    uncertainty = Uncertainty(
        about=f"the covariance in {path.name}",
        caveat=caveat_of(fit),
        walk=_walk(fit, has_ssb, np.zeros(fit.base.numbers.shape, bool)),
        centre=centre,
        directions=directions._replace(steepness=narrowing * directions.steepness),
        ofl=ofl,
    )
    if ofl is None or TARGET not in sprs or "Dead_Catch_SPR" not in cvs:
        return uncertainty
    return uncertainty.matching_yield(ofl.basis._replace(spr=sprs[TARGET]), cvs["Dead_Catch_SPR"])


def of_chain(fit: Fit, chain: Chain) -> Uncertainty:
    ofls = chain.values.get(fit.ofl_label, np.zeros(1))
    ofl, spr_label = find_ofl(fit, benchmark_sprs(fit), ofls.std() / ofls.mean() if (ofls > 0).all() else math.nan)
    if ofl is not None and ofl.source_cv > 0:  # a buffer gives its P* only from the median
        ofl = ofl._replace(value=float(np.median(ofls)))
    if unread := [label for label in fit.estimates.active if not np.isfinite(chain.values[label]).all()]:
        raise InputError("expected a number in every draw", file=chain.path, field=unread[0])
    shifts, has_ssb = shifts_of(fit, chain.values, spr_label)
    numbers, has_numbers = numbers_of(fit, chain)
    centre = jax.tree.map(lambda draws: draws.mean(axis=0), shifts := shifts._replace(numbers=numbers))
    rows = np.concatenate([(draws - draws.mean(axis=0)).reshape(len(draws), -1) for draws in shifts], axis=1)
    _, sizes, vectors = np.linalg.svd(rows / math.sqrt(len(rows)), full_matrices=False)
    root = (sizes[:, None] * vectors)[sizes > 1e-6 * sizes[0]]
    parts = np.split(root, np.cumsum([np.size(part) for part in centre])[:-1], axis=1)
    return Uncertainty(
        about=f"the chain in {chain.path.name}",
        caveat=caveat_of(fit),
        walk=_walk(fit, has_ssb, has_numbers),
        centre=centre,
        directions=Shifts(*(part.reshape(-1, *np.shape(like)) for part, like in zip(parts, centre, strict=True))),
        chain=shifts,
        ofl=ofl,
    )


def _walk(fit: Fit, has_ssb: Bool[np.ndarray, " year"], has_numbers: Bool[np.ndarray, "group age"]) -> Walk:
    history = fit.history._replace(years=fit.history.years._replace(catches=None))
    return Walk(fit.base, jax.device_put(history), fit.model.series.ssb[: fit.model.series.past], has_ssb, has_numbers)
