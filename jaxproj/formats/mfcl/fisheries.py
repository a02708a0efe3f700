"""Splitting F among groups of fisheries. The report gives F by region, but only catch and selectivity by fishery."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxproj import limits
from jaxproj.errors import InputError, unknown, warn
from jaxproj.files.numbers import Expected, count, parse_ranges
from jaxproj.files.text import beside
from jaxproj.formats.mfcl.blocks import Blocks
from jaxproj.formats.mfcl.run import RATE, Run
from jaxproj.numerics.arrays import ratio, whole

Groups = str | Mapping[str, str | int | Iterable[int]]
"""Names, each with its fisheries counted from 1: a list, or text such as `"1-9, 12"`."""

REGIONAL_F = "Fishing mortality by age class (across), year (down) and region (block)"
_EVENTS = "Number of realizations per fishery"
_SELECTIVITY = "Selectivity by age class (across) and fishery (down)"
TIMES = "Time of each realization by fishery (down)"
_UNITS = ("tonnes", "fish")
_CATCH = Expected(upper=1e18)
_ROUNDING = 2.5e-5  # the middle of what a selectivity printed as 0.0000 may be
_UNITS_TOLERANCE = 0.2  # mean weights at age explain a tenth


class Records(NamedTuple):
    """The report's predicted catches, each in its fishery's own unit, and the fisheries' regions and selectivity."""

    fishery: Int[np.ndarray, " record"]
    time: Float[np.ndarray, " record"]
    """A calendar year and a fraction."""
    catch: Float[np.ndarray, " record"]
    region: Int[np.ndarray, " fishery"]
    seasons: Int[np.ndarray, " fishery"]
    blocks: Int[np.ndarray, " fishery"]
    selectivity: Float[np.ndarray, "row age"]
    """A row for each fishery, season of its selectivity, and time block."""

    @staticmethod
    def read(rep: Blocks, run: Run) -> "Records":
        regions, periods, ages = run.regional_numbers.shape
        fisheries = int(rep.number("Number of fisheries", count(1, limits.FLEETS)))

        def counts(label: str, lower: int, upper: int) -> Int[np.ndarray, " fishery"]:
            return rep.array(label, fisheries, expected=count(lower, upper)).astype(int)

        region, events = counts("Region for each fishery", 1, regions) - 1, counts(_EVENTS, 0, 100 * periods)
        # A model year that starts late in the calendar is named after the year in which it ends.
        time = rep.array(TIMES, events.sum(), expected=Expected(run.years.start - 1, run.years.stop - 1e-6))
        catch = rep.array("Predicted catch by fishery (down) and time (across)", events.sum(), expected=_CATCH)
        seasons = counts("Fishery selectivity seasons", 1, 48)
        blocks = counts("Fishery selectivity time-blocks", 1, 999)
        table = rep.array(_SELECTIVITY, (seasons * blocks).sum(), ages, expected=_CATCH)
        fishery = np.repeat(np.arange(fisheries), events)
        return Records(fishery, time, catch, region, seasons, blocks, np.maximum(table, _ROUNDING))

    def periods(self, run: Run) -> Int[np.ndarray, " record"]:
        """The model period of each record."""
        return np.maximum((self.time - run.first_year) * run.seasons, 0).astype(int)

    def rows(
        self, fraction: Float[np.ndarray, " record"], block: Int[np.ndarray, " record"]
    ) -> Int[np.ndarray, " record"]:
        """Each record's row of selectivity, given how far through the model year it is, and its time block."""
        rows, fishery = self.seasons * self.blocks, self.fishery
        first_row = (rows.cumsum() - rows)[fishery]
        season = (fraction * self.seasons[fishery]).astype(int)
        return first_row + season * self.blocks[fishery] + block


class Catches(NamedTuple):
    """All that is needed from a run's files to split its pooled F among groups of fisheries."""

    path: Path
    fisheries: Groups
    records: Records
    in_fish: Bool[np.ndarray, " fishery"]
    regional_f: Float[np.ndarray, "region period age"]

    @staticmethod
    def read(rep: Blocks, run: Run, fisheries: Groups, catch_units: Groups | None) -> "Catches":
        """With no `catch_units`, the catches are turned into the tonnes of the run's `catch.rep`."""
        records = Records.read(rep, run)
        count, periods = len(records.region), len(run.f)
        regional_f = rep.parts(REGIONAL_F, "Region", *run.regional_numbers.shape, expected=RATE)
        if catch_units is not None:
            return Catches(rep.path, fisheries, records, counted_in_fish(catch_units, count), regional_f)
        if (path := beside(rep.path, "catch.rep")) is None:
            raise InputError(
                "the report does not say whether each fishery's catch is in fish or tonnes. Put the run's catch.rep "
                "beside it, or give the units, such as {'fish': '1-9', 'tonnes': '10-16'}",
                file=rep.path,
                field="catch_units",
            )
        tonnes = Blocks(path).array("Catch by year (across) by fishery (down)", count, periods, expected=_CATCH)
        cells, totals = (records.fishery, records.periods(run)), np.zeros_like(tonnes)
        np.add.at(totals, cells, records.catch)
        records = records._replace(catch=records.catch * ratio(tonnes, totals)[cells])
        return Catches(rep.path, fisheries, records, np.zeros(count, bool), regional_f)


def split(
    run: Run, catches: Catches, exposure: Float[np.ndarray, "region period age"]
) -> tuple[list[str], Float[np.ndarray, "period fleet age"], Float[np.ndarray, "period fleet"]]:
    """The groups' names, their shares of pooled F, and their catches in tonnes.

    Each catch implies an F at age, through the fishery's selectivity and the `exposure` of its region.
    A region's printed F is divided in those proportions, so the groups add up to the report's F.
    """
    region = catches.records.region
    names, membership = fleets_of(catches.fisheries, len(region))
    implied = _implied_f(run, catches, exposure[region])
    catch = np.einsum("fpa,fpa,a,gf->pg", implied, exposure[region], run.weight, membership, optimize=True)
    if run.catch is not None:
        ours, printed = (run.seasons * c[run.recent].mean(axis=0).sum() for c in (catch, run.catch))
        if abs(ours - printed) > _UNITS_TOLERANCE * printed:
            problem = f"the fisheries' recent catches come to {ours:,.0f} t a year, against {printed:,.0f} t in all"
            warn(f"{problem}; check which are in fish", file=catches.path, field="catch_units")

    in_region = np.tensordot(region[:, None] == region, implied, axes=1)
    weighted = ratio(implied, in_region) * (catches.regional_f * run.regional_numbers)[region]
    by_group = np.einsum("gf,fpa->pga", membership, weighted)
    # With no catch at all in a period, F is zero but for rounding, and any split will do.
    return names, ratio(by_group, by_group.sum(axis=1, keepdims=True), 1 / len(names)), catch


def _implied_f(
    run: Run, catches: Catches, exposure: Float[np.ndarray, "fishery period age"]
) -> Float[np.ndarray, "fishery period age"]:
    records, in_fish = catches.records, catches.in_fish
    fishery, period, catch = records.fishery, records.periods(run), records.catch
    # The report does not say when a time block starts. Projections need the last, so that one is used.
    selectivity = records.selectivity[records.rows(records.time % 1, records.blocks[fishery] - 1)]
    available = (selectivity * exposure[fishery, period] * np.where(in_fish[fishery, None], 1, run.weight)).sum(axis=1)
    implied = np.zeros(exposure.shape)
    np.add.at(implied, (fishery, period), ratio(catch, available)[:, None] * selectivity)
    return implied


def fleets_of(fisheries: Groups, number: int) -> tuple[list[str], Bool[np.ndarray, "fleet fishery"]]:
    """The fleets' names, and which of so many fisheries each holds."""
    if fisheries == "each":
        fisheries = {str(fishery): fishery for fishery in range(1, number + 1)}
    return _membership("fisheries", fisheries, number)


def counted_in_fish(catch_units: Groups, fisheries: int) -> Bool[np.ndarray, " fishery"]:
    groups = {catch_units: f"1-{fisheries}"} if isinstance(catch_units, str) else catch_units
    units, membership = _membership("catch_units", groups, fisheries)
    if unknown_units := set(units) - set(_UNITS):
        raise InputError(unknown("unit", min(unknown_units), _UNITS), field="catch_units")
    return np.array(units)[membership.argmax(axis=0)] == "fish"


def _membership(field: str, groups: Groups, fisheries: int) -> tuple[list[str], Bool[np.ndarray, "group fishery"]]:
    """Which fisheries each group holds. Every fishery must be in exactly one."""
    if not isinstance(groups, Mapping) or not groups:
        raise InputError("expected names with their fisheries, such as {'longline': '1-9, 12'}", field=field)
    membership = np.zeros((len(groups), fisheries), bool)
    for row, (name, listed) in zip(membership, groups.items(), strict=True):
        for first, last in _ranges(f"{field}, {name}", listed):
            if not 1 <= first <= last <= fisheries:
                listing = first if first == last else f"{first}-{last}"
                raise InputError(f"expected fisheries from 1 to {fisheries}, got {listing}", field=f"{field}, {name}")
            row[first - 1 : last] = True
    for wrong, problem in ((membership.sum(axis=0) > 1, "listed twice"), (~membership.any(axis=0), "not listed")):
        if wrong.any():
            raise InputError(f"these fisheries are {problem}: {(np.flatnonzero(wrong) + 1).tolist()}", field=field)
    return [str(name) for name in groups], membership


def _ranges(field: str, listed: Any) -> list[tuple[int, int]]:
    if not isinstance(listed, str):
        numbers = [whole(field, n) for n in (listed if isinstance(listed, Iterable) else [listed])]
        return [(n, n) for n in numbers]
    if (ranges := parse_ranges(listed)) is None:
        raise InputError(f"expected fishery numbers such as '1-9, 12', got {listed!r}", field=field)
    return ranges
