"""Comparing a replay of a report's last assessment years and its forecast with what the report prints.

For a fleet that releases fish alive, past catch weights are scaled to the reported catch, so only the forecast tests
them. With movement, the check's SPR, the benchmarks and `stock_in` move fish at their age before ageing, as Stock
Synthesis's SPR does; projections move them after it, as its time series does. For Indian Ocean swordfish the two SPRs
differ by up to 0.17%.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxproj.assessment.replay import PastYears, Replay, Restarts, as_floats, replay, spr_by_year, stock_in_first_year
from jaxproj.errors import InputError, warn
from jaxproj.formats.ss3.curve import OffsetCurve
from jaxproj.formats.ss3.model import Model
from jaxproj.model.loop import Series
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import ratio
from jaxproj.runtime.programs import compiled_lightly

TOLERANCE = 1e-4  # a report prints six digits, which leaves differences of about 1e-5
UNFISHED_TOLERANCE = 1e-3  # they add up over all the years
PAST_YEARS = 10

_SAVED = ("ssb", "catch", "catch_by_season_and_fleet", "biomass_by_season", "survivors", "exposure")


class Comparison(NamedTuple):
    """Our values of a quantity and the report's, with replayed years along the first axis."""

    ours: Float[np.ndarray, "year ..."]
    reported: Float[np.ndarray, "year ..."]

    @property
    def differences(self) -> Float[np.ndarray, " year"]:
        """Each year's largest relative difference. A cell below a millionth of the largest counts as that."""
        ours, reported = (np.reshape(values, (len(values), -1)) for values in self)
        scale = np.maximum(reported, 1e-6 * np.maximum(ours, reported).max(axis=1, keepdims=True))
        return np.where(np.isfinite(ours), ratio(np.abs(ours - reported), scale), np.inf).max(axis=1)


class MisprintedSsb(NamedTuple):
    """Forecast years whose printed SSB does not follow from the report's own numbers at age, for a known reason."""

    reason: str
    ssb: Mapping[int, float]
    """The SSB of those numbers at age, by the position of the year."""


@dataclass(frozen=True)
class Run:
    """A replay. The assessment years and the forecast each start from the report's numbers, then run freely."""

    model: Model
    index: Int[np.ndarray, " year"]
    """The position of each replayed year in the model."""
    compared: Mapping[str, Comparison]
    curve: Comparison | None
    """Our curve and the report's, at the report's SSB, if it has a curve that we support."""
    retained: Comparison
    """By fleet, at the retention of the first forecast year."""
    survivors: Float[np.ndarray, "group age"]
    last_exposure: Float[np.ndarray, "season group age"]
    """What F multiplies to give the catch in fish, in the last assessment year."""
    misprint: MisprintedSsb | None

    @property
    def years(self) -> Int[np.ndarray, " year"]:
        return self.model.series.years[0] + self.index

    @property
    def decisive(self) -> Bool[np.ndarray, " year"]:
        """The years that must match: the forecast, or all if there is none."""
        return (self.index >= self.model.series.past) | (not self.model.series.has_forecast)

    @property
    def curve_difference(self) -> float | None:
        """The curve may have been another in the past, so it is held to the forecast, or else the last year."""
        if self.curve is None:
            return None
        return float(self.curve.differences[self.decisive if self.model.series.has_forecast else -1].max())

    @property
    def mismatches(self) -> tuple[int, int]:
        """How many yearly values are off in the decisive years, and in all."""
        off = np.array([comparison.differences > TOLERANCE for comparison in self.compared.values()])
        return off[:, self.decisive].sum(), off.sum()

    def first_mismatch(self, years: Bool[np.ndarray, " year"] | bool = True) -> str | None:
        """Say what is furthest off in the first of `years` where anything is."""
        differences = np.where(years, [comparison.differences for comparison in self.compared.values()], 0.0)
        is_off = differences.max(axis=0) > TOLERANCE
        if not is_off.any():
            return None
        year = is_off.argmax()
        quantity, size = list(self.compared)[differences[:, year].argmax()], differences[:, year].max()
        return f"{quantity} in {self.years[year]} differs by {size:.2g}, above the tolerance of {TOLERANCE:g}"


def confirm(models: Iterable[Model], path: Path) -> Run:
    """The replay of whichever reading fits the report best. It is an error if that does not reproduce it."""
    runs = []
    for model in models:
        runs.append(run_model(model))
        if any(runs[-1].mismatches) and (misprint := _known_misprint(model)):
            runs.append(run_model(model, misprint))
        if not any(runs[-1].mismatches):
            break
    run = min(runs, key=lambda run: run.mismatches)
    series, recruits, causes = run.model.series, run.model.recruits, causes_of_mismatch(run.model)
    if mismatch := run.first_mismatch(run.decisive):
        what = "forecast" if series.has_forecast else "last years"
        raise InputError(f"cannot reproduce its {what}: {mismatch}. {causes}", file=path, field="TIME_SERIES")
    if (size := run.curve_difference) is None:
        warn(f"{recruits.curve_problem}, so whatever needs the curve is refused", file=path, field="SPAWN_RECRUIT")
    elif not size <= TOLERANCE:
        problem = f"cannot reproduce its curve, which differs by {size:.2g}; do the parameters vary by year?"
        raise InputError(problem, file=path, field="SPAWN_RECRUIT")
    if mismatch := run.first_mismatch():
        warn(f"the forecast is reproduced, but past years only roughly: {mismatch}. {causes}", file=path)

    if run.misprint is not None:
        years = ", ".join(str(series.years[index]) for index in run.misprint.ssb)
        size = max(abs(series.ssb[index] / ours - 1) for index, ours in run.misprint.ssb.items())
        problem = (
            f"Stock Synthesis's SSB in {years} is up to {size:.2g} off its own numbers at age: {run.misprint.reason}"
        )
        warn(f"{problem}. Ours follows the numbers", file=path, field="TIME_SERIES")
    opening = run.retained.differences[run.index == series.past]
    if opening.any() and opening[0] > TOLERANCE:
        warn(f"its first forecast year's retained catch differs from ours by {opening[0]:.2g}", file=path)
    return run


def causes_of_mismatch(model: Model) -> str:
    """What the report shows to be behind a mismatch; or, where it shows nothing, what could be."""
    if known := [cause for cause, applies in model.unprinted.items() if applies]:
        return f"The cause is that {'; or that '.join(known)}."
    possible = [cause for cause, applies in model.unprinted.items() if applies is None]
    return f"Perhaps {'; or '.join([*possible, 'the report was edited, or has a feature that is not supported'])}."


def _known_misprint(model: Model) -> MisprintedSsb | None:
    """Where the forecast's SSB does not follow from its own numbers at age, for a reason that is known."""
    series, recruits = model.series, model.recruits
    newborn = np.zeros(len(series.years))  # the spawning output of one recruit, in the year that it is spawned
    if recruits.lag == 0:
        newborn = (model.yearly["spawning_weight"][:, :, 0] * recruits.share.sum(axis=1)).sum(axis=1)
    spawns_late = model.structure["spawn_time"] and series.spawning_season == len(series.season_length) - 1
    shifts_z = series.catch_equation == "pope" and spawns_late
    if not series.has_forecast or not (shifts_z or newborn.any()):
        return None
    run = run_model(model, each_year=True)
    ours, printed = run.compared["ssb"]
    is_off = run.decisive & (np.abs(ours - printed) > TOLERANCE / 4 * printed)
    if shifts_z:
        reason = "under Pope's approximation it takes the mortality before spawning from the wrong age"
        is_off &= np.abs(ours - printed) < 0.2 * printed
    else:  # the fish that it counts are those of an earlier pass, so their number is only roughly known
        reason = "it counts that year's own recruits as spawners, as it does in no assessment year"
        most = 2 * newborn * np.maximum(recruits.spawned, recruits.expected)
        is_off &= (ours < printed) & (printed - ours < most[run.index])
    if not is_off.any():
        return None
    return MisprintedSsb(reason, dict(zip(run.index[is_off].tolist(), ours[is_off], strict=True)))


def run_model(model: Model, misprint: MisprintedSsb | None = None, *, each_year: bool = False) -> Run:
    """Replay a model at the F that its report prints. With `each_year`, every year starts from the report's numbers."""
    series, recruits = model.series, model.recruits
    # The first years lack the SSB behind their recruits, and any fish that were then waiting to settle.
    earliest = max(recruits.lag, *np.nonzero(recruits.waiting)[-1], 0)
    index, ssb = np.arange(max(series.past - PAST_YEARS, earliest), len(series.years)), series.ssb.copy()
    if misprint is not None:
        ssb[list(misprint.ssb)] = list(misprint.ssb.values())
    restarts = Restarts((index == index[0]) | (index == series.past) | each_year, model.numbers[index])
    years = PastYears(model.arguments(index), recruits.arrived[index], ssb[index - recruits.lag], restarts=restarts)
    stock = stock_in_first_year(model.structure, years.arrays, restarts.numbers[0])
    ours = as_floats(_replay_and_curve(stock, years, OffsetCurve.of(recruits.curve), series.ssb[index]))

    catch, biomass = ours["catch_by_season_and_fleet"], series.biomass[index]
    retained = catch.sum(axis=1) if stock.retained_share is None else ours["retained_by_fleet"]
    biomass_by_area = ours["biomass_by_season"].reshape(*biomass.shape, -1).sum(axis=-1)
    return Run(
        model=model,
        index=index,
        compared={
            "ssb": Comparison(ours["ssb"], ssb[index]),
            "dead_catch": Comparison(ours["catch"], series.catch[index].sum(axis=(1, 2))),
            "dead_catch by season and fleet": Comparison(catch, series.catch[index]),
            "biomass by season and area": Comparison(biomass_by_area, biomass),
        },
        curve=None if recruits.curve is None else Comparison(ours["curve"], recruits.expected[index]),
        retained=Comparison(retained, series.retained[index].sum(axis=1)),
        survivors=ours["survivors"][-1],
        last_exposure=ours["exposure"][series.past - 1 - index[0]].copy(),
        misprint=misprint,
    )


@compiled_lightly
def _replay_and_curve(
    stock: Stock, years: PastYears, curve: OffsetCurve | None, ssb: Float[np.ndarray, " year"]
) -> Series:
    """The replay, and the curve at the report's `ssb`, which would otherwise need a program of its own."""
    save = _SAVED if stock.retained_share is None else (*_SAVED, "retained_by_fleet")
    ours = replay(stock, years, save, curve)
    return ours if curve is None else ours | {"curve": curve(ssb)}


def as_replay(run: Run, unfished: Comparison | None, path: Path) -> Replay:
    """A run's yearly totals, with the SPR of each year's F and biology, and any `unfished` SSB of all past years."""
    series, years = run.model.series, pd.Index(run.years, name="year")
    structure, arrays = {**run.model.structure, **run.model.spr_structure}, run.model.spr_arguments(run.index)
    stock = stock_in_first_year(structure, arrays, run.survivors)
    spr = Comparison(np.asarray(spr_by_year(stock, arrays), dtype=float), series.spr[run.index])
    ssb = run.compared["ssb"]._replace(reported=series.ssb[run.index])
    totals = {"ssb": ssb, "dead_catch": run.compared["dead_catch"], "spr": spr}
    differences = {name: float(comparison.differences.max()) for name, comparison in run.compared.items()}
    if run.curve_difference is not None:
        differences["recruits from the curve"] = run.curve_difference
    if series.discards.any() and series.has_forecast:
        differences["retained catch by fleet"] = float(run.retained.differences[run.index == series.past][0])
    if (printed := np.isfinite(spr.reported)).any():
        differences["spr"] = float(spr.differences[printed].max())
        if differences["spr"] > TOLERANCE:
            warn(f"its SPR differs from ours by up to {differences['spr']:.2g}", file=path, field="SPR_SERIES")

    end = series.years[series.past - 1]
    description = f"The assessment years {years[0]}-{end}"
    description += f" and the forecast to {years[-1]} each start" if series.has_forecast else " (no forecast) start"
    description += " from the report's numbers at age, and run on with its F, biology and recruitment deviations."
    if "movement" in run.model.spr_structure:
        description += " As in Stock Synthesis, SPR moves fish between areas at their age before ageing."
    if run.misprint is not None:
        description += f" Some of the forecast's SSB is not held against ours, because {run.misprint.reason}."
    if unfished is not None:
        differences["ssb_unfished"] = float(unfished.differences.max())
        description += f" SB_F=0 is lived again from {series.years[0]}, and compared with its Dynamic_Bzero."
    if series.releases.any():
        description += (
            " Some fleets release fish alive. Their past weights at age are not printed, and are scaled to the"
            " reported dead catch, so only a forecast tests their catch."
        )
    return Replay(
        description=description,
        ours=pd.DataFrame({name: comparison.ours for name, comparison in totals.items()}, index=years),
        reported=pd.DataFrame({name: comparison.reported for name, comparison in totals.items()}, index=years),
        differences=differences,
        tolerance=TOLERANCE,
        tolerances={"ssb_unfished": UNFISHED_TOLERANCE},
    )
