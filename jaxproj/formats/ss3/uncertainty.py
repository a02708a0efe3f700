"""A report's own uncertainty: finding its chain or covariance, and turning their labels into `Shifts`."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxproj.analysis.reference import as_curve
from jaxproj.assessment.ofl import Ofl, OflBasis
from jaxproj.assessment.rerun import History
from jaxproj.assessment.shifts import Shifts, Walk, unbounded_steepness
from jaxproj.assessment.uncertainty import Uncertainty, ofls_at
from jaxproj.errors import InputError, warn
from jaxproj.files.text import beside, find_path
from jaxproj.formats.ss3 import covariance
from jaxproj.formats.ss3.chain import Chain, read_chain
from jaxproj.formats.ss3.estimates import Estimates, read_estimates
from jaxproj.formats.ss3.model import Model
from jaxproj.formats.ss3.sections import Report
from jaxproj.model.recruitment.curves import BevertonHolt, Curve, Ricker
from jaxproj.model.stock import Stock
from jaxproj.runtime.programs import compiled_lightly

Drawn = Mapping[str, Float[np.ndarray, " draw"]]
"""The values of some labels in each draw."""

WANTED = re.compile(
    r"(SSB|Recr)_(\d+|Virgin|Initial)|SR_.+|NatM_\w+_GP_\d+|\w+_(InitAge|RecrDev)_\d+"
    r"|OFLCatch_\d+|SPR_(MSY|Btgt)|Dead_Catch_SPR"
)
"""The labels of a covariance that a member is made from."""

_STEEPNESS = re.compile(r"SR_BH\w*steep|SR_Ricker(_beta)?")
_CURVE_SHAPE = re.compile(r"SR_(?!LN\(R0\)$|regime|sigmaR|autocorr|envlink|R1_offset)")
_WIDEST_STEEPNESS = 2.0  # in logits. An estimate near a bound would otherwise send half the draws to the other bound
_TINY = 1e-6  # standard deviations: a step along which every transformation is linear
_TARGET = "the SPR target"
_NEAR_SPR = 0.06  # an OFL can have the F of a benchmark on the selectivity of the forecast


class Fit(NamedTuple):
    """A point estimate, in the forms that its draws refer to."""

    model: Model
    base: Stock
    history: History
    estimates: Estimates

    @property
    def years(self) -> range:
        """The years of the history, and the first projected one."""
        return range(self.model.series.years[0], self.base.first_year + 1)

    @property
    def ofl_label(self) -> str:
        return f"OFLCatch_{self.base.first_year}"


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
    ofl, spr_label = _ofl(fit, sprs := _sprs(fit), math.hypot(*cvs.get(fit.ofl_label, [math.nan])))
    shifts, has_ssb = _shifts(fit, nudged, spr_label)
    directions: Shifts = jax.tree.map(lambda shift: shift / _TINY, shifts)
    narrowing = _WIDEST_STEEPNESS / max(np.linalg.norm(directions.steepness).item(), _WIDEST_STEEPNESS)
    # The estimate of a cohort is its mean, and not its median.
    centre = Shifts.none(fit.base, len(fit.years) - 1)._replace(recruits=-np.sum(directions.recruits**2, axis=0) / 2)
    uncertainty = Uncertainty(
        about=f"the covariance in {path.name}",
        caveat=_caveat(fit),
        walk=_walk(fit, has_ssb, np.zeros(fit.base.numbers.shape, bool)),
        centre=centre,
        directions=directions._replace(steepness=narrowing * directions.steepness),
        ofl=ofl,
    )
    if ofl is None or _TARGET not in sprs or "Dead_Catch_SPR" not in cvs:
        return uncertainty
    return uncertainty.matching_yield(ofl.basis._replace(spr=sprs[_TARGET]), cvs["Dead_Catch_SPR"])


def of_chain(fit: Fit, chain: Chain) -> Uncertainty:
    ofls = chain.values.get(fit.ofl_label, np.zeros(1))
    ofl, spr_label = _ofl(fit, _sprs(fit), ofls.std() / ofls.mean() if (ofls > 0).all() else math.nan)
    if ofl is not None and ofl.source_cv > 0:  # a buffer gives its P* only from the median
        ofl = ofl._replace(value=float(np.median(ofls)))
    if unread := [label for label in fit.estimates.active if not np.isfinite(chain.values[label]).all()]:
        raise InputError("expected a number in every draw", file=chain.path, field=unread[0])
    shifts, has_ssb = _shifts(fit, chain.values, spr_label)
    numbers, has_numbers = _drawn_numbers(fit, chain)
    centre = jax.tree.map(lambda draws: draws.mean(axis=0), shifts := shifts._replace(numbers=numbers))
    rows = np.concatenate([(draws - draws.mean(axis=0)).reshape(len(draws), -1) for draws in shifts], axis=1)
    _, sizes, vectors = np.linalg.svd(rows / math.sqrt(len(rows)), full_matrices=False)
    root = (sizes[:, None] * vectors)[sizes > 1e-6 * sizes[0]]
    parts = np.split(root, np.cumsum([np.size(part) for part in centre])[:-1], axis=1)
    return Uncertainty(
        about=f"the chain in {chain.path.name}",
        caveat=_caveat(fit),
        walk=_walk(fit, has_ssb, has_numbers),
        centre=centre,
        directions=Shifts(*(part.reshape(-1, *np.shape(like)) for part, like in zip(parts, centre, strict=True))),
        chain=shifts,
        ofl=ofl,
    )


def _walk(fit: Fit, has_ssb: Bool[np.ndarray, " year"], has_numbers: Bool[np.ndarray, "group age"]) -> Walk:
    history = fit.history._replace(years=fit.history.years._replace(catches=None))
    return Walk(fit.base, jax.device_put(history), fit.model.series.ssb[: fit.model.series.past], has_ssb, has_numbers)


def _shifts(fit: Fit, drawn: Drawn, spr_label: str) -> tuple[Shifts, Bool[np.ndarray, " year"]]:
    """The shifts of some draws, and the years whose SSB is among them."""
    values, zero = fit.estimates.values, np.zeros(len(next(iter(drawn.values()))))

    def is_drawn(label: str) -> bool:
        return label in drawn and values.get(label, 0) > 0 and bool((drawn[label] > 0).all())

    def log_ratio(label: str) -> Float[np.ndarray, " draw"]:
        return np.log(drawn[label] / values[label]) if is_drawn(label) else zero

    def cohort(year: int) -> Float[np.ndarray, " draw"]:
        """The starter file can leave years out of the derived quantities. Those follow R0 and their deviations."""
        if is_drawn(label := f"Recr_{year - fit.model.recruits.lag}"):
            return log_ratio(label)
        age = fit.years[0] - year
        kinds = f"InitAge_{age}", f"RecrDev_{year - fit.model.recruits.lag}"
        names = [f"{era}_{kind}" for era in ("Early", "Main", "Late") for kind in kinds]
        deviation = sum(drawn[name] - values[name] for name in names if name in drawn)
        return log_ratio("Recr_Initial" if age > 0 else "Recr_Virgin") + deviation

    has_ssb = np.array([is_drawn(f"SSB_{year}") for year in fit.years])
    # A year with no drawn SSB still needs one for its F, and takes the nearest year's.
    known = np.array(fit.years)[has_ssb]
    nearest = [known[np.abs(known - year).argmin()] if len(known) else "Virgin" for year in fit.years]
    shifts = Shifts.none(fit.base, len(fit.years) - 1, len(zero))._replace(
        m=_m_shifts(fit, drawn) + zero[:, None],
        steepness=_steepness_shift(fit, drawn) + zero,
        r0=log_ratio("Recr_Virgin"),
        ssb0=log_ratio("SSB_Virgin"),
        first_numbers=np.column_stack([cohort(fit.years[0] - age) for age in fit.base.ages]),
        recruits=np.column_stack([cohort(year) for year in fit.years]),
        ssb=np.column_stack([log_ratio(f"SSB_{year}") for year in nearest]),
        ofl_spr=log_ratio(spr_label),
    )
    return shifts, has_ssb


def _m_shifts(fit: Fit, drawn: Drawn) -> Float[np.ndarray, "#draw group"]:
    """Each sex's M moves by the mean ratio of its estimated rates. The male's may be a log offset from the female's."""
    values, is_female = fit.estimates.values, np.isin(fit.base.groups, fit.base.spawning_groups)
    female_rates, male_rates, offset = _m_parameters(fit)

    def mean_shift(rates: Sequence[str]) -> Float[np.ndarray, " #draw"]:
        ratios = [drawn[label] / values[label] for label in rates if label in drawn]
        return np.log(np.mean(ratios, axis=0)) if ratios else np.zeros(1)

    female = mean_shift(female_rates)
    male = mean_shift(male_rates) if male_rates else female
    if offset in drawn:
        male = female + drawn[offset] - values[offset]
    return np.where(is_female, female[:, None], male[:, None])


def _m_parameters(fit: Fit) -> tuple[list[str], list[str], str]:
    """The labels of the female and the male rates of M, and of any offset in place of the male ones.

    A report does not say which parameters are offsets, so they are told by the M that it prints.
    """
    values, is_female = fit.estimates.values, np.isin(fit.base.groups, fit.base.spawning_groups)
    printed = fit.model.yearly["natural_mortality"][0].max(axis=0) / fit.model.year_length

    def rates(sex: str, printed: Float[np.ndarray, "group age"]) -> list[str]:
        """The first parameter, and any other that is among the printed values."""
        labels = [label for label in values if re.fullmatch(rf"NatM_\w*{sex}_GP_\d+", label)]
        lowest, highest = 0.999 * printed.min(where=printed > 0, initial=np.inf), 1.001 * printed.max(initial=0)
        return [*labels[:1], *(label for label in labels[1:] if lowest <= values[label] <= highest)]

    female, male = rates("Fem", printed[is_female]), rates("Mal", printed[~is_female])
    if not (female and male) or is_female.all():
        return female, [], ""
    ratio = printed[~is_female].mean() / printed[is_female].mean()
    is_rate = abs(values[male[0]] / values[female[0]] - ratio) < abs(math.exp(values[male[0]]) - ratio)
    return (female, male, "") if is_rate and values[male[0]] > 0 else (female, [], male[0])


def _steepness_shift(fit: Fit, drawn: Drawn) -> Float[np.ndarray, " #draw"]:
    curve = fit.model.recruits.curve
    label = next(filter(_STEEPNESS.fullmatch, drawn), None)
    if label is None or not isinstance(curve, BevertonHolt | Ricker):
        return np.zeros(1)
    parameters = np.append(fit.estimates.values[label], drawn[label])
    unbounded = unbounded_steepness(curve, np.exp(parameters / 1.25) / 5 if isinstance(curve, Ricker) else parameters)
    return unbounded[1:] - unbounded[0]


def _drawn_numbers(fit: Fit, chain: Chain) -> tuple[Float[np.ndarray, "draw group age"], Bool[np.ndarray, "group age"]]:
    """The chain sums the morphs of an area and sex, so they keep their shares. Its age 0 holds future recruits."""
    base, numbers = fit.base, np.asarray(fit.base.numbers, float)
    shifts, has_numbers = np.zeros((len(chain.values["Iter"]), *numbers.shape)), np.zeros(numbers.shape, bool)
    if fit.model.recruits.waiting[0, :, 1:].any() or fit.model.recruits.lag:  # its ages are then not the engine's
        return shifts, has_numbers
    sexes = np.where(np.isin(base.groups, base.spawning_groups), 1, 2)
    areas = np.repeat(fit.model.series.areas, len(sexes) // len(fit.model.series.areas))
    for (area, sex), drawn in chain.numbers.items():
        groups = (areas == area) & (sexes == sex)
        if drawn.shape[1] != numbers.shape[1]:
            raise InputError(f"expected {numbers.shape[1]} ages in N_at_Age, got {drawn.shape[1]}", file=chain.path)
        ages = (numbers[groups].sum(axis=0) > 0) & (drawn > 0).all(axis=0)
        shifts[:, np.outer(groups, ages)] = np.tile(
            np.log(drawn[:, ages] / numbers[groups].sum(axis=0)[ages]), groups.sum()
        )
        has_numbers |= np.outer(groups, ages)
    return shifts, has_numbers


def _sprs(fit: Fit) -> dict[str, float]:
    """The SPRs of the report's benchmarks, by label. Its target comes first, and is found from the SSB there."""
    values, curve = fit.estimates.values, fit.model.recruits.curve
    sprs = {label: values[label] for label in ("SPR_Btgt", "SPR_MSY") if 0 < values.get(label, 0) < 1}
    if curve is None or not all(values.get(label, 0) > 0 for label in ("SSB_SPR", "SSB_unfished", "Recr_unfished")):
        return sprs
    per_recruit = values["SSB_SPR"] / float(_recruits_at(curve, values["SSB_SPR"]))
    return {_TARGET: round(per_recruit * values["Recr_unfished"] / values["SSB_unfished"], 3)} | sprs


def _ofl_basis(fit: Fit, spr: float) -> OflBasis:
    """A forecast's first years often have set catches, so its last is likeliest to have the OFL's shares of F."""
    model, opening = fit.model, fit.model.series.opening
    apical = next((f for f in model.apical_f[::-1] if f.any()), model.apical_f[-1])
    stock = fit.base.replace(selectivity=apical * model.yearly["selectivity"][opening])
    return OflBasis(stock, float(model.recruits.arrived[opening]), as_curve(model.recruits.curve or 1.0), spr)


def _ofl(fit: Fit, sprs: Mapping[str, float], cv: float) -> tuple[Ofl | None, str]:
    """The report's OFL, which has this `cv`; and the label of the SPR that it moves with.

    Some versions print only the last season's. One that is far from all of the `sprs` gives way to ours at F_MSY.
    """
    if not sprs:
        return None, ""
    label = "SPR_MSY" if "SPR_MSY" in sprs else next(iter(sprs))
    basis, grid = _ofl_basis(fit, sprs[label]), np.linspace(0.99, 0.01, 197)
    ofls = ofls_at(basis, grid, fit.model.series.past)
    grid, ofls = grid[ofls > 0], ofls[ofls > 0]
    if not len(grid) or basis.spr < grid[-1]:
        return None, ""
    if (printed := fit.estimates.values.get(fit.ofl_label, 0)) > 0:
        spr = round(float(np.interp(printed, ofls, grid)), 3)
        nearest = min(sprs, key=lambda label: abs(sprs[label] - spr))
        if abs(sprs[nearest] - spr) < _NEAR_SPR:
            return Ofl(basis._replace(spr=spr), printed, cv), nearest
    return Ofl(basis, float(np.interp(-basis.spr, -grid, ofls)), math.nan), label


def _caveat(fit: Fit) -> str:
    female, male, offset = _m_parameters(fit)
    of_curve = [
        label for label in fit.estimates.active if _CURVE_SHAPE.match(label) and not _STEEPNESS.fullmatch(label)
    ]
    of_m = [
        label for label in fit.estimates.active if label.startswith("NatM") and label not in (*female, *male, offset)
    ]
    others = [*of_curve, *of_m]
    named = f" So do {', '.join(others[:3])}{' and others' if len(others) > 3 else ''}." if others else ""
    held = "The patterns of selectivity, weight at age and movement stay at their estimates."
    return f"{held}{named} F = 1 is each member's own recent F, so F as a multiple of it varies with that."


@compiled_lightly
def _recruits_at(curve: Curve, ssb: float) -> Float[jax.Array, ""]:
    return curve(ssb)
