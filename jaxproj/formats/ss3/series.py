"""The dimensions of a model, and the totals that its report prints for each year and season."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from jaxproj.files.numbers import SHARE, parse_number, parse_numbers
from jaxproj.formats.ss3.definitions import BYCATCH, PREDATOR, fleet_names, fleet_types, season_lengths
from jaxproj.formats.ss3.sections import Report, Table
from jaxproj.model.stock import CatchEquation


@dataclass(frozen=True, kw_only=True)
class Series:
    """TIME_SERIES, for the assessment years and then any forecast."""

    years: range
    past: int
    """How many of the years are assessment years."""
    season_length: Float[np.ndarray, " season"]
    spawning_season: int
    areas: Sequence[int]
    fleets: dict[int, str]
    """The names of the fleets that have catches, by number."""
    bycatch: tuple[int, ...]
    """The numbers of the bycatch fleets."""
    catch_equation: CatchEquation
    ssb_by_area: Float[np.ndarray, "year area"]
    catch_by_area: Float[np.ndarray, "year area"]
    biomass: Float[np.ndarray, "year season area"]
    catch: Float[np.ndarray, "year season fleet"]
    """Dead catch in weight."""
    retained: Float[np.ndarray, "year season fleet"]
    """The part of the dead catch that is kept."""
    apical_f: Float[np.ndarray, "year season fleet area"]
    """An annual rate. Under Pope's approximation, the harvest rate over the length of the season."""
    releases: Bool[np.ndarray, " fleet"]
    """Whether some of the fish that a fleet catches survive."""
    spr: Float[np.ndarray, " year"]
    """NaN where the report prints none."""
    abc_buffer: Float[np.ndarray, " year"]
    """In the forecast, the share of the OFL's F that was allowed. NaN where the report prints none."""
    summary_age: int | None

    @property
    def ssb(self) -> Float[np.ndarray, " year"]:
        return self.ssb_by_area.sum(axis=1)

    @property
    def by_area(self) -> dict[str, Float[np.ndarray, "year area"]]:
        return {"ssb": self.ssb_by_area, "biomass": self.biomass[:, 0], "catch": self.catch_by_area}

    @property
    def has_forecast(self) -> bool:
        return self.past < len(self.years)

    @property
    def discards(self) -> Bool[np.ndarray, " fleet"]:
        """Whether a fleet ever kills fish that it does not keep."""
        return np.max(self.retained < self.catch * (1 - 1e-5), axis=(0, 1))

    @property
    def opening(self) -> int:
        """The position of the year whose biology a projection uses: the forecast's first, or else the last."""
        return min(self.past, len(self.years) - 1)

    @property
    def time(self) -> dict[str, range]:
        """The first two axes of most tables."""
        return {"yr": self.years, "seas": range(1, len(self.season_length) + 1)}


def read_series(report: Report) -> Series:
    """Read DEFINITIONS, TIME_SERIES and SPR_SERIES."""
    lengths, types = season_lengths(report), fleet_types(report)
    table = report.table("TIME_SERIES", column="Bio_all").where("era", "TIME", "FORE")
    _check_supported(report, table, types)
    # With the forecast switched off, some versions still print an empty year of it. MCMC can leave all of it so.
    forecast = np.array(table.words("era"), dtype=str) == "FORE"
    if not any((parse_number(word) or 0) > 0 for word in table.where("era", "FORE").words("bio_all")):
        table, forecast = table.where("era", "TIME"), forecast[~forecast]
    labels = table.labels("yr")[:, 0]
    past = set(labels[~forecast].tolist())
    if len(past) < 2:
        raise table.error("expected two or more assessment years; is the report truncated?")
    years, areas = range(min(past), int(labels.max()) + 1), np.unique(table.labels("area")).tolist()
    grid = table.grid({"yr": years, "seas": range(1, len(lengths) + 1), "area": areas})
    if (forecast[grid] != (np.arange(len(years)) >= len(past))[:, None, None]).any():
        raise table.error("expected all the TIME years and then all the FORE years", column="era")
    spawning = np.flatnonzero((np.array(table.words("spawnbio"))[grid] != "_").any(axis=(0, 2)))
    if len(spawning) != 1:
        raise table.error(f"expected values in one season of the year, found {len(spawning)}", column="spawnbio")
    fleets = [int(match[1]) for name in table.header if (match := re.fullmatch(r"dead\(b\):_([0-9]{1,4})", name))]
    if not fleets or len(set(fleets)) < len(fleets):
        raise table.error("expected one dead(B) column for each fishing fleet")

    def by_fleet(quantity: str) -> Float[np.ndarray, "year season fleet area"]:
        return np.stack([table.numbers(f"{quantity}:_{fleet}", blank=True)[grid] for fleet in fleets], axis=2)

    is_pope, dead = f"hrate:_{fleets[0]}" in table.header, by_fleet("dead(b)")
    catch = dead.sum(axis=-1)
    summary_age = report.value(report.require("TIME_SERIES"), r"BioSmry_age:_(\d+)", "summary age")
    return Series(
        years=years,
        past=len(past),
        season_length=lengths,
        spawning_season=int(spawning[0]),
        areas=areas,
        fleets=fleet_names(report, fleets),
        bycatch=tuple(fleet for fleet in fleets if types.get(fleet) == BYCATCH),
        catch_equation="pope" if is_pope else "baranov",
        ssb_by_area=table.numbers("spawnbio", blank=True)[grid].sum(axis=1),
        catch_by_area=dead.sum(axis=(1, 2)),
        biomass=table.numbers("bio_all")[grid],
        catch=catch,
        retained=by_fleet("retain(b)").sum(axis=-1) if f"retain(b):_{fleets[0]}" in table.header else catch,
        apical_f=by_fleet("hrate") / lengths[:, None, None] if is_pope else by_fleet("f"),
        releases=np.max(by_fleet("sel(n)") > by_fleet("dead(n)") * (1 + 1e-5), axis=(0, 1, 3)),
        spr=_spr(report, years),
        abc_buffer=_abc_buffer(table)[grid[:, 0, 0]],
        summary_age=None if summary_age is None else int(summary_age),
    )


def _abc_buffer(table: Table) -> Float[np.ndarray, " row"]:
    """It is the last column, which not every row fills."""
    is_filled = [table.header[-1] == "abc_buffer" and len(cells) == len(table.header) for cells in table.cells]
    return parse_numbers([cells[-1] if filled else "nan" for cells, filled in zip(table.cells, is_filled, strict=True)])


def spawn_time(report: Report, series: Series) -> float | None:
    """The fraction of its season that passes before spawning, or `None` if none does."""
    start = report.require("DEFINITIONS")
    pattern = r"(?:Spawn_timing_in_season|spawntiming\s+as\s+frac\.\s+of\s+year):\s+(\S+)"
    # Whichever unit the label claims, Stock Synthesis multiplies annual mortality by this number.
    elapsed = report.value(start, pattern, "spawn timing", SHARE._replace(lower=-1e-9)) or 0.0
    fraction = elapsed / series.season_length[series.spawning_season]
    if fraction > 1:
        problem = "this version applies more than a season's mortality before spawning; rerun with 3.30.25 or later"
        raise report.error(problem, "spawn timing", start)
    return fraction if fraction > 1e-9 else None


def _check_supported(report: Report, table: Table, types: dict[int, int]) -> None:
    if any(name.startswith("malesp") for name in table.header):
        raise table.error("sex change (hermaphroditism) is not supported")
    if predators := [fleet for fleet, kind in types.items() if kind == PREDATOR]:
        problem = f"predator fleets are not supported, and fleet {predators[0]} is one"
        raise report.error(problem, "DEFINITIONS", report.require("DEFINITIONS"))
    # A lost or added cell would shift the rest of its row into other fleets' columns.
    widths: dict[tuple[str, str], int] = {}
    for row, kind in enumerate(zip(table.words("area"), table.words("era"), strict=True)):
        width = len(table.cells[row])
        if width != widths.setdefault(kind, width):
            raise table.error(f"has {width} cells where the rows above have {widths[kind]}; is it truncated?", row)


def _spr(report: Report, years: range) -> Float[np.ndarray, " year"]:
    keywords = "SPR_SERIES", "SPR_series_uses_R0=", "SPR_series"
    if report.locate(*keywords) is None:
        return np.full(len(years), np.nan)
    table = report.table(*keywords, column="GenTime")
    printed = dict(zip(table.labels("yr")[:, 0].tolist(), map(parse_number, table.words("spr")), strict=True))
    return np.array([printed.get(year) for year in years], dtype=float)
