"""A run's regions as plain arrays, by year and by step of the year."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxproj.errors import InputError
from jaxproj.formats.mfcl.blocks import Blocks
from jaxproj.formats.mfcl.fisheries import REGIONAL_F, Groups, Records, counted_in_fish, fleets_of
from jaxproj.formats.mfcl.fishery_f import FisheryF, fishery_f
from jaxproj.formats.mfcl.frq import find_frq, read_frq
from jaxproj.formats.mfcl.growth import OF_PAR, OF_REPORT, catch_weights
from jaxproj.formats.mfcl.past import ByStep, Replayed, replay_years
from jaxproj.formats.mfcl.run import FISH, RATE, Run
from jaxproj.formats.mfcl.steps import Steps, read_steps
from jaxproj.formats.mfcl.unfished import UnfishedRun
from jaxproj.model.stock import Stock


class Fleets(NamedTuple):
    """The user's groups of fisheries."""

    names: list[str]
    membership: Bool[np.ndarray, "fleet fishery"]
    fisheries: FisheryF
    landed: Float[np.ndarray, "year step fishery"]
    """The tonnes that each fishery's F takes."""
    killed: Float[np.ndarray, "year step fishery"]
    """The fish that each fishery's F takes."""

    @property
    def units(self) -> Groups:
        """Each fishery's unit, as `catch_units` takes it."""
        in_fish = self.fisheries.in_fish
        numbers = np.arange(1, len(in_fish) + 1)
        return {"fish": numbers[in_fish].tolist(), "tonnes": numbers[~in_fish].tolist()}

    def wholly_among(self, fisheries: Bool[np.ndarray, " fishery"]) -> tuple[str, ...]:
        """The fleets that hold no other fisheries."""
        return tuple(itertools.compress(self.names, np.all(~self.membership | fisheries, axis=1)))


@dataclass(frozen=True, kw_only=True)
class Regions:
    """A run's F, catch and SSB by region. F is per step, and weights are in tonnes."""

    run: Run
    steps: Steps
    frame: Stock
    """The structure and biology, with no fish, one fleet and placeholders for what varies by year."""
    f: ByStep
    exposure: ByStep
    catch_weight: Float[np.ndarray, "step age"]
    fleets: Fleets | None
    ssb: Float[np.ndarray, "period region"]
    is_exact: bool
    """False for an annual run with no `.frq`, whose months are unknown."""
    catch: Float[np.ndarray, "year step fleet"]
    regional_catch: Float[np.ndarray, "year region"]
    survivors: Float[np.ndarray, "region age"]

    def f_at_age(self, year: int) -> Float[np.ndarray, "step fleet region age"]:
        """F at age in the year at some position."""
        if self.fleets is None:
            return self.f[year, :, None]
        fisheries = self.fleets.fisheries
        within = self.fleets.membership[:, None] & (fisheries.region == np.arange(self.f.shape[2])[:, None])
        return np.einsum("grk,ska->sgra", within.astype(float), fisheries.at(year), optimize=True)

    def fished(self) -> Replayed:
        """Replay all the years, from the first one's numbers."""
        return replay_years(self.frame, self.run, self.steps, self.f)

    def by_period(self, replayed: Replayed) -> Float[np.ndarray, "period region age"]:
        """The numbers at the times for which the report prints them."""
        return np.reshape(replayed.numbers[:, : self.run.seasons], (len(self.run.f), *self.survivors.shape))

    def ssb_of(self, replayed: Replayed) -> Float[np.ndarray, "period region"]:
        return self.by_period(replayed) @ (self.run.weight * self.run.maturity)

    def unfished(self, unfished_run: UnfishedRun) -> Replayed:
        """Replay all the years with no fishing."""
        return replay_years(self.frame, self.run, self.steps, np.zeros_like(self.f), unfished=unfished_run)


def read_regions(
    rep: Blocks, par: Blocks, run: Run, member: str, fisheries: Groups | None, catch_units: Groups | None
) -> Regions:
    """Read a run's regions. A quarterly run's fisheries are read only if they are to be split into fleets."""
    regions, periods, ages = run.regional_numbers.shape
    printed_f = run.by_year(rep.parts(REGIONAL_F, "Region", regions, periods, ages, expected=RATE).swapaxes(0, 1))
    path = find_frq(rep) if run.seasons == 1 or (fisheries is not None and catch_units is None) else None
    records = Records.read(rep, run) if path or fisheries is not None else None
    frq = read_frq(path, regions, len(records.region), run.first_year) if path and records else None
    steps = read_steps(rep, par, run, records, frq, member)
    catch_weight = catch_weights(rep, par, run, steps.grown)
    frame = _frame(run, steps, catch_weight)

    def replay_at(f: ByStep) -> Replayed:
        return replay_years(frame, run, steps, f, each_year=True)

    parts = len(steps.movement) // run.seasons
    f = np.repeat(printed_f, parts, axis=1) / parts
    by_fishery = fleets = None
    if records is not None:
        if catch_units is not None:
            in_fish = counted_in_fish(catch_units, len(records.region))
        else:
            in_fish = None if frq is None else frq.in_fish
        by_fishery = fishery_f(
            rep, run, records, steps, printed_f, catch_weight, in_fish, lambda f: replay_at(f).exposure
        )
        if parts > 1 and (frq or fisheries is not None):
            f = by_fishery.by_region()
    years = replay_at(f)
    landed = years.exposure * catch_weight[:, None]
    catch = (landed * f).sum(axis=(2, 3))[..., None]
    if by_fishery is not None and fisheries is not None:
        killed = by_fishery.at(slice(None)) * years.exposure[:, :, by_fishery.region]
        tonnes = np.einsum("yska,sa->ysk", killed, catch_weight)
        fleets = Fleets(*fleets_of(fisheries, len(by_fishery.region)), by_fishery, tonnes, killed.sum(axis=-1))
        catch = tonnes @ fleets.membership.T
    return Regions(
        run=run,
        steps=steps,
        frame=frame,
        f=f,
        exposure=years.exposure,
        catch_weight=catch_weight,
        fleets=fleets,
        ssb=rep.array("Adult biomass", periods, regions, expected=FISH),
        is_exact=run.seasons > 1 or frq is not None,
        catch=catch,
        regional_catch=(landed * f).sum(axis=(1, 3)),
        survivors=years.survivors[-1],
    )


def lacking_for_regions(rep: Blocks, par: Blocks, run: Run) -> str | None:
    """The first block that regions need, and that the run's files do not have."""
    needed = [(rep, REGIONAL_F), *((rep, label) for label in OF_REPORT), *((par, label) for label in OF_PAR)]
    if len(run.regional_numbers) > 1:
        needed.append((par, "Movement period 1 age class 1"))
    return next((f"'{label}' in {file.path.name}" for file, label in needed if label not in file), None)


def implied_units(rep: Blocks, par: Blocks, run: Run, member: str) -> Groups | None:
    """Each fishery's unit, as `catch_units` takes it. `None` if the files lack what would tell."""
    try:
        fleets = read_regions(rep, par, run, member, "each", None).fleets
    except InputError:  # which is about regions, and the caller can do without those by asking for the units
        return None
    return None if fleets is None else fleets.units


def _frame(run: Run, steps: Steps, catch_weight: Float[np.ndarray, "step age"]) -> Stock:
    regions, _, ages = run.regional_numbers.shape
    count = len(steps.movement)
    names = [f"region {region + 1}" for region in range(regions)]
    return Stock(
        numbers=np.zeros((regions, ages)),
        natural_mortality=run.seasons * run.natural_mortality[None, None],
        weight=run.weight[None, None],
        maturity=run.maturity[None],
        selectivity=1.0,
        catch_weight=catch_weight[:, None, None],
        season_length=np.full(count, 1 / count),
        movement=steps.movement if regions > 1 else None,
        moves="before",
        groups=names,
        areas=names,
        spawning_seasons=range(run.seasons),
        ageing="season" if run.seasons > 1 else "year",
        includes_recruits=False,
    )
