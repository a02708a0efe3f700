"""Turning the labels of a covariance or a chain into `Shifts`."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxproj.assessment.rerun import History
from jaxproj.assessment.shifts import Shifts, unbounded_steepness
from jaxproj.errors import InputError
from jaxproj.formats.ss3.chain import Chain
from jaxproj.formats.ss3.estimates import Estimates
from jaxproj.formats.ss3.model import Model
from jaxproj.model.recruitment.curves import BevertonHolt, Ricker
from jaxproj.model.stock import Stock

Drawn = Mapping[str, Float[np.ndarray, " draw"]]
"""The values of some labels in each draw."""

_STEEPNESS = re.compile(r"SR_BH\w*steep|SR_Ricker(_beta)?")
_CURVE_SHAPE = re.compile(r"SR_(?!LN\(R0\)$|regime|sigmaR|autocorr|envlink|R1_offset)")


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


def shifts_of(fit: Fit, drawn: Drawn, spr_label: str) -> tuple[Shifts, Bool[np.ndarray, " year"]]:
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


def numbers_of(fit: Fit, chain: Chain) -> tuple[Float[np.ndarray, "draw group age"], Bool[np.ndarray, "group age"]]:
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


def caveat_of(fit: Fit) -> str:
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
