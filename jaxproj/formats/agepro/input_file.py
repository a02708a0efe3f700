"""An AGEPRO input file, with its bootstraps, as plain data."""

import functools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxproj import limits
from jaxproj.errors import InputError
from jaxproj.files.numbers import AMOUNT, POSITIVE, SHARE, SIGNED, Expected, count, parse_number
from jaxproj.formats.agepro.lines import Lines, Place, read_rows
from jaxproj.formats.agepro.recruitment import FIXED, Recruits, read_recruits
from jaxproj.formats.agepro.sizes import FLAG, General, read_general
from jaxproj.formats.agepro.tables import TABLES, WEIGHTS, Means, Table, read_table, within_bound

VERSIONS = ("4.0", "4.25")
BIOMASSES = ("ssb", "biomass", "mean_biomass")
_OF_DISCARDS = ("DISCARD", "DISC_WEIGHT")
_REQUIRED = ("GENERAL", "BOOTSTRAP", *TABLES, "BIOLOGICAL", "RECRUIT", "HARVEST")
_RAREST = 1e-6  # the lowest probability that a search takes


class Harvest(NamedTuple):
    kinds: Int[np.ndarray, " year"]
    """0 for F, 1 for landings, and 2 for landings and discards together."""
    amounts: Float[np.ndarray, "year fleet"]


class Rebuild(NamedTuple):
    year: int
    target: float
    quantity: str
    probability: float
    place: Place


class PStar(NamedTuple):
    year: int
    overfishing_f: float
    levels: tuple[float, ...]
    place: Place


class Bounds(NamedTuple):
    weight: float = 10.0
    natural_mortality: float = 1.0

    def of(self, keyword: str) -> float:
        """The upper bound on the values of a block."""
        if keyword in WEIGHTS:
            return self.weight
        return self.natural_mortality if keyword == "NATMORT" else 1.0


@dataclass(frozen=True, kw_only=True)
class AgeproInput:
    """The blocks of an input file. Weights are in kg, numbers in fish, and all else in tonnes."""

    path: Path
    title: str
    general: General
    numbers: Float[np.ndarray, "bootstrap age"]
    """With any retrospective adjustment."""
    tables: Mapping[str, Table]
    """By keyword."""
    bounds: Bounds
    before_spawning: Float[np.ndarray, "2 #year"]
    """The shares of F and of M that come before spawning."""
    recruits: Recruits
    harvest: Harvest
    thresholds: Mapping[str, float]
    rebuild: Rebuild | None
    p_star: PStar | None
    percentiles: tuple[float, ...]
    """To report beside the usual ones."""

    @property
    def dates_recruits_by_arrival(self) -> bool:
        """Whether AGEPRO reports a year class in the year of its arrival, and not in that of its spawning before."""
        return self.general.ages[0] == 0 or self.recruits.numbers[0] == FIXED

    @property
    def is_random(self) -> bool:
        """Whether a projection may need random numbers."""
        return self.recruits.is_random or any(isinstance(x, Means) and x.cv.any() for x in self.tables.values())


def read_input(path: Path) -> AgeproInput:
    lines = Lines(path, "VERSION")
    _check_version(lines)
    blocks = _blocks(lines)
    for keyword in _REQUIRED:
        if keyword not in blocks and (keyword not in _OF_DISCARDS or blocks["GENERAL"].has_discards):
            raise lines.place._replace(keyword=keyword).error("the file ends without this block, which it needs")
    general: General = blocks["GENERAL"]
    bounds, bootstrap = blocks.get("BOUNDS", Bounds()), blocks["BOOTSTRAP"]
    numbers = read_rows(bootstrap.path, "BOOTSTRAP", "numbers at age", len(general.ages), count=bootstrap.rows)
    tables = {
        key: within_bound(blocks[key], bounds.of(key), general.ages, settable=key in (*WEIGHTS, "NATMORT"))
        for key in TABLES
        if key in blocks
    }
    file = AgeproInput(
        path=path,
        title=blocks.get("CASEID") or path.stem,
        general=general,
        numbers=numbers * bootstrap.multiplier * blocks.get("RETROADJUST", 1.0),
        tables=tables,
        bounds=bounds,
        before_spawning=blocks["BIOLOGICAL"],
        recruits=blocks["RECRUIT"],
        harvest=blocks["HARVEST"],
        thresholds=blocks.get("REFPOINT", {}),
        rebuild=blocks.get("REBUILD"),
        p_star=blocks.get("PSTAR"),
        percentiles=tuple(blocks.get("PERC", ())),
    )
    _check_searches(file)
    if general.ages[0] == 0 and isinstance(maturity := tables["MATURITY"], Means) and maturity.values[..., 0].any():
        maturity.place.warn("age 0 is spawned in its own year, so its maturity is left out of SSB")
    return file


def _check_version(lines: Lines) -> None:
    line = ""
    while not line:
        line = lines.text("the version")
    match = re.search(r"AGEPRO\s+VERSION\s+([\d.]+)", line, re.IGNORECASE)
    if match is None or not match[1].startswith("4."):
        advice = f"; save version {match[1]} again from AGEPRO 4" if match else ""
        problem = f"expected AGEPRO VERSION {' or '.join(VERSIONS)} as the first line{advice}"
        raise InputError(problem, file=lines.path, line=lines.position)
    if match[1] not in VERSIONS:
        lines.place.warn(f"version {match[1]} is read as {VERSIONS[-1]} would be")


def _blocks(lines: Lines) -> dict[str, Any]:
    """What each block holds. As in AGEPRO, a keyword counts anywhere in a line that lies between blocks."""
    blocks: dict[str, Any] = {}
    skips_quietly = False
    while lines.remaining:
        line = lines.text("a keyword")
        keyword = next((keyword for keyword in _READERS if keyword in line), None)
        if keyword is None:
            if line and not skips_quietly and parse_number(line.split()[0]) is not None:
                lines.place.warn("the block has ended, so this line is passed over; check the block's sizes and flags")
                skips_quietly = True
            continue
        lines.keyword, general = keyword, blocks.get("GENERAL")
        if general is None and keyword not in _SIZELESS:
            raise lines.place.error("needs the sizes in [GENERAL], which must come before it")
        if keyword in blocks:
            if keyword == "GENERAL":
                raise lines.place.error("is given twice")
            lines.place.warn("is given twice, and this one is used")
        skips_quietly = keyword in _OF_DISCARDS and not blocks["GENERAL"].has_discards  # a block that is not used
        if not skips_quietly:
            blocks[keyword] = _READERS[keyword](lines, general)
    return blocks


class _Bootstrap(NamedTuple):
    rows: int
    multiplier: float
    path: Path


def _bootstrap(lines: Lines, _: General | None) -> _Bootstrap:
    rows, multiplier = lines.fields({"the number of rows": count(1, limits.MEMBERS), "their multiplier": POSITIVE})
    return _Bootstrap(int(rows), multiplier, lines.named_file())


def _biological(lines: Lines, general: General) -> Float[np.ndarray, "2 #year"]:
    years = len(general.years) if lines.fields({"the by-year flag": FLAG})[0] else 1
    return np.array([lines.row(f"the share of {rate} before spawning", years, SHARE) for rate in "FM"])


def _harvest(lines: Lines, general: General) -> Harvest:
    kinds = lines.row("harvest types by year", len(general.years), count(0, 2)).astype(int)
    rows = [lines.row(f"fleet {fleet + 1}'s amounts by year", len(general.years)) for fleet in range(general.fleets)]
    return Harvest(kinds, np.transpose(rows))


def _thresholds(lines: Lines, _: General | None) -> dict[str, float]:
    values = lines.fields(dict.fromkeys(("SSB", "biomass", "mean biomass", "F"), AMOUNT))
    return {quantity: value for quantity, value in zip((*BIOMASSES, "f"), values, strict=True) if value}


def _rebuild(lines: Lines, general: General) -> Rebuild:
    fields = {"the target year": count(general.years.start + 1, general.years[-1]), "the target": POSITIVE}
    fields |= {"its kind": count(0, 2), "the probability in percent": Expected(upper=100, positive=True)}
    year, target, kind, percent = lines.fields(fields)
    if percent < 1:
        lines.place.warn(f"the probability is in percent, so this asks for a chance of {percent:g} in 100")
    probability = min(max(percent / 100, _RAREST), 1 - _RAREST)
    return Rebuild(int(year), target, BIOMASSES[int(kind)], probability, lines.place)


def _p_star(lines: Lines, general: General) -> PStar:
    (length,) = lines.fields({"the number of levels": count(1, 100)})
    levels = lines.row("the levels, as fractions", int(length), Expected(_RAREST, 1 - _RAREST))
    (overfishing_f,) = lines.fields({"the overfishing F": POSITIVE})
    (year,) = lines.fields({"the target year": count(general.years.start, general.years[-1])})
    return PStar(int(year), overfishing_f, tuple(levels.tolist()), lines.place)


def _printing(what: str, lines: Lines, _: General | None) -> None:
    """A block that changes no result."""
    lines.row(what, 3, SIGNED)


_READERS: Mapping[str, Callable[[Lines, Any], Any]] = {
    "GENERAL": lambda lines, _: read_general(lines),
    "CASEID": lambda lines, _: lines.text("a title"),
    "BOOTSTRAP": _bootstrap,
    **dict.fromkeys(TABLES, read_table),
    "BIOLOGICAL": _biological,
    "RECRUIT": read_recruits,
    "HARVEST": _harvest,
    "RETROADJUST": lambda lines, general: lines.row("multipliers at age", len(general.ages)),
    "BOUNDS": lambda lines, _: Bounds(*lines.fields({"the largest weight": POSITIVE, "the largest M": POSITIVE})),
    "REFPOINT": _thresholds,
    "REBUILD": _rebuild,
    "PSTAR": _p_star,
    "SCALE": functools.partial(_printing, "divisors for printing"),
    "PERC": lambda lines, _: lines.fields({"the percentile": Expected(upper=100)}),
    "OPTIONS": functools.partial(_printing, "output flags"),
}
_SIZELESS = ("GENERAL", "CASEID", "BOOTSTRAP", "BOUNDS", "REFPOINT", "SCALE", "PERC", "OPTIONS")


def searched_years(file: AgeproInput) -> list[int]:
    """The positions of the years whose harvest a search for the rebuilding F or the P* catch sets."""
    years = file.general.years
    if file.rebuild:
        return [
            position for position in range(1, years.index(file.rebuild.year) + 1) if not file.harvest.kinds[position]
        ]
    return [years.index(file.p_star.year)] if file.p_star else []


def _check_searches(file: AgeproInput) -> None:
    if not (search := file.p_star or file.rebuild):
        return
    positions = searched_years(file)
    if file.rebuild and file.p_star:
        raise search.place.error("the file also has [REBUILD], and each would undo the other's answer; keep one")
    if not positions:
        raise search.place.error(
            f"no year from the second to {search.year} has harvest type 0, so there is no F to find"
        )
    if file.p_star and not file.harvest.kinds[positions[0]]:
        raise search.place.error(
            f"the harvest of {search.year} must be of type 1 or 2, which says what its catch counts"
        )
    if file.general.fleets > 1 and (
        empty := [position for position in positions if not file.harvest.amounts[position].any()]
    ):
        year = file.general.years[empty[0]]
        raise search.place.error(f"the amounts of {year} under [HARVEST] give the fleets' shares, but all are zero")
