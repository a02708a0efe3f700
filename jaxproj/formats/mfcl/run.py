"""One MULTIFAN-CL run as plain arrays. Time is in model periods, and so are its rates and age classes."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj import limits
from jaxproj.errors import InputError, warn
from jaxproj.files.numbers import SIGNED, YEAR, Expected, count
from jaxproj.files.text import beside
from jaxproj.formats.mfcl.blocks import Blocks
from jaxproj.model.stock import MAX_MATURITY

_NUMBERS = "Population Number by age (across), year (down) and region"
_F = "Fishing mortality by age class (across) and year (down)"
_UNFISHED = "Adult biomass in absence of fishing"
_MSY = ("F multiplier at MSY", "Adult biomass at MSY", "MSY")
_EQUILIBRIUM = "Equilibrium adult biomass"
_FLAGS = SIGNED._replace(whole=True)
FISH = Expected(upper=1e18)
RATE = Expected(upper=1e3)
_BIOMASS_TOLERANCE = 5e-3  # rounding in the report explains 1e-4
_UNSUPPORTED = {
    149: "biomass counted in numbers of fish",
    140: "a yield analysis by region",
    115: "a catch equation other than Baranov's",
}


class StockRecruit(NamedTuple):
    """Mean recruits a year are alpha SB / (beta + SB)."""

    alpha: float
    beta: float
    variance: float
    periods: int
    """The periods whose recruits were summed into each observation of the fit."""


@dataclass(frozen=True, kw_only=True)
class Run:
    """What a projection needs of a report and its par file."""

    first_year: int
    seasons: int
    weight: Float[np.ndarray, " age"]
    """In tonnes."""
    maturity: Float[np.ndarray, " age"]
    natural_mortality: Float[np.ndarray, " age"]
    regional_numbers: Float[np.ndarray, "region period age"]
    f: Float[np.ndarray, "period age"]
    catch: Float[np.ndarray, " period"] | None
    regional_unfished_ssb: Float[np.ndarray, "period region"] | None
    recent: slice
    """The periods whose mean F the yield analysis multiplies."""
    lag: int
    estimated: int
    """The number of periods whose recruits were estimated."""
    stock_recruit: StockRecruit | None
    printed: Mapping[str, float]
    printed_sb0: float | None
    age_flags: Mapping[int, int]
    parest_flags: Mapping[int, int]

    @property
    def numbers(self) -> Float[np.ndarray, "period age"]:
        return self.regional_numbers.sum(axis=0)

    @property
    def ssb(self) -> Float[np.ndarray, " period"]:
        return self.numbers @ (self.weight * self.maturity)

    @property
    def unfished_ssb(self) -> Float[np.ndarray, " period"] | None:
        return None if self.regional_unfished_ssb is None else self.regional_unfished_ssb.sum(axis=1)

    @property
    def years(self) -> range:
        return range(self.first_year, self.first_year + len(self.f) // self.seasons)

    @property
    def recent_years(self) -> tuple[int, int]:
        """The first and last year that the periods of recent F fall in."""
        return self.years[self.recent.start // self.seasons], self.years[(self.recent.stop - 1) // self.seasons]

    def by_year(self, series: Float[np.ndarray, "period *rest"]) -> Float[np.ndarray, "year season *rest"]:
        return series.reshape(-1, self.seasons, *series.shape[1:])


def open_par(rep: Blocks, member: str) -> Blocks:
    """The par file beside a report, which must be of a kind that can be read."""
    _check_kind(rep, member)
    return Blocks(_par_file(rep, member))


def read_run(rep: Blocks, par: Blocks, member: str) -> Run:
    periods = int(rep.number("Number of time periods", count(2, limits.YEARS)))
    seasons = int(rep.number("Number of recruitments per year", count(1, limits.SEASONS)))
    regions = int(rep.number("Number of regions", count(1, limits.GROUPS)))
    ages = int(rep.number("Number of age classes", count(2, limits.AGES)))
    if periods % seasons:
        raise rep.error("Number of time periods", f"{periods} is not a whole number of years of {seasons} periods")
    age_flags = _age_flags(par, member)
    parest_flags = dict(enumerate(map(int, par.array("The parest_flags", expected=_FLAGS)), start=1))
    unestimated = parest_flags.get(400, 0)
    if not 0 <= unestimated <= periods:
        raise par.error("The parest_flags", f"flag 400 is {unestimated}, but the run has {periods} recruitments")

    def total(label: str) -> Float[np.ndarray, " period"]:
        return rep.array(label, periods, regions, expected=FISH).sum(axis=1)

    f = rep.parts(_F, "Species", 1, periods, ages, expected=RATE)[0] if rep.is_heading(_F) else None
    harvest_rate = rep.array("Aggregate F", periods, expected=RATE) if "Aggregate F" in rep else None
    run = Run(
        first_year=int(rep.number("Year 1", YEAR)),
        seasons=seasons,
        weight=rep.array("Mean weights at age", ages, expected=Expected(upper=1e6)) / 1000,
        maturity=par.array("percent maturity", ages, expected=Expected(upper=MAX_MATURITY)),
        natural_mortality=rep.array("Natural mortality at age", ages, expected=RATE._replace(positive=True)),
        regional_numbers=rep.parts(_NUMBERS, "Region", regions, periods, ages, expected=FISH),
        f=rep.array(_F, periods, ages, expected=RATE) if f is None else f,
        catch=None if harvest_rate is None else harvest_rate * total("Total biomass"),
        regional_unfished_ssb=rep.array(_UNFISHED, periods, regions, expected=FISH) if _UNFISHED in rep else None,
        recent=_recent_periods(par, age_flags, periods, seasons),
        lag=age_flags[147],
        estimated=periods - unestimated,
        stock_recruit=_stock_recruit(rep, age_flags, seasons),
        printed=_printed(rep, seasons),
        printed_sb0=_printed_sb0(rep),
        age_flags=age_flags,
        parest_flags=parest_flags,
    )
    if (wrong := ~(np.abs(run.ssb - total("Adult biomass")) < _BIOMASS_TOLERANCE * run.ssb)).any():
        problem = f"in period {wrong.argmax() + 1} it is not numbers x weight x the maturity in {par.path.name}"
        raise rep.error("Adult biomass", f"{problem}; are both files of member {member} from one run?")
    return run


def _check_kind(rep: Blocks, member: str) -> None:
    if not rep.search("MULTIFAN-CL Viewer.*"):
        raise InputError("is not a MULTIFAN-CL plot report: it lacks '# MULTIFAN-CL Viewer'", file=rep.path, line=1)
    if (version := rep.search(r"\d+(\.\d+)?")) is None or float(version[0]) != 4:
        its_format = f"format {version[0]}" if version else "no format number"
        raise InputError(
            f"member {member} has {its_format}; only report format 4.0 is supported", file=rep.path, line=2
        )
    if "Number of species" in rep and rep.number("Number of species") != 1:
        raise rep.error("Number of species", f"member {member} has several species or sexes, which is not supported")
    if "Projected years" in rep:
        raise rep.error("Projected years", f"member {member} is a projection; give the assessment's own report")


def _par_file(rep: Blocks, member: str) -> Path:
    """`X` for `plot-X.rep`, or else the file that the report's header names."""
    by_name = re.fullmatch(r"plot-(.+)\.rep(\.gz)?", rep.path.name, re.IGNORECASE)
    in_header = rep.search(r"Output par file ?= ?(?:.*[/\\])?(.+)")
    names = dict.fromkeys(match[1] for match in (by_name, in_header) if match)
    for name in names:
        if path := beside(rep.path, name):
            return path
    wanted = " or ".join(names) or "its .par file"
    raise InputError(f"member {member} needs {wanted} beside this report, for maturity and flags", file=rep.path)


def _age_flags(par: Blocks, member: str) -> dict[int, int]:
    """The age flags, by their numbers from 1. Options that change what the report means are refused."""
    flags = dict(enumerate(map(int, par.array("age flags", 200, expected=_FLAGS)), start=1))
    unsupported = {number: what for number, what in _UNSUPPORTED.items() if flags[number]}
    if flags[92] == 3:
        unsupported[92] = _UNSUPPORTED[115]
    if unsupported:
        number, what = next(iter(unsupported.items()))
        raise par.error("age flags", f"member {member} sets flag {number} to {flags[number]}: {what} is not supported")
    fish_flags = par.array("fish flags", expected=SIGNED)
    if fish_flags.size % 100:
        raise par.error("fish flags", f"expected 100 for each fishery, found {fish_flags.size}")
    if fish_flags[69::100].any():
        raise par.error("fish flags", f"member {member} sets flag 70: multipliers on a fishery's F are not supported")
    if flags[147] < 0:
        raise par.error("age flags", f"flag 147, the lag to recruitment, is {flags[147]}")
    return flags


def _recent_periods(par: Blocks, flags: Mapping[int, int], periods: int, seasons: int) -> slice:
    if not flags[148]:
        warn("flag 148 is 0, so recent F is taken to be that of the last year", file=par.path, field="age flags")
        return slice(periods - seasons, periods)
    if not 0 <= flags[155] < flags[148] <= periods:
        raise par.error("age flags", f"flags 148 and 155 ({flags[148]}, {flags[155]}) give no periods for recent F")
    return slice(periods - flags[148], periods - flags[155])


def _stock_recruit(rep: Blocks, flags: Mapping[int, int], seasons: int) -> StockRecruit | None:
    if not (label := rep.search("alpha ?=.*")):
        return None
    printed = dict(re.findall(r"(\w+) ?= ?(\S+)", label[0].lower()))

    def parameter(name: str, expected: Expected) -> float:
        if (value := expected.parse(printed.get(name, ""))) is None:
            raise rep.error(label[0], f"expected {name} to be {expected}")
        return value

    variance = parameter("variance", Expected(upper=100))
    periods = seasons if flags[182] or flags[94] == 3 else 1
    alpha = parameter("alpha", FISH._replace(positive=True)) * math.exp(variance / 2 if flags[161] else 0)
    return StockRecruit(alpha * seasons / periods, parameter("beta", FISH), variance, periods)


def _printed(rep: Blocks, seasons: int) -> dict[str, float]:
    """The run's own `f_fmsy`, `sb_msy` and annual `msy`, if it found them."""
    multiplier, sb_msy, msy = (rep.number(label, SIGNED) if label in rep else 0.0 for label in _MSY)
    if min(multiplier, sb_msy, msy) <= 0:
        return {}
    return {"f_fmsy": 1 / multiplier, "sb_msy": sb_msy, "msy": seasons * msy}


def _printed_sb0(rep: Blocks) -> float | None:
    """The first equilibrium SSB of the yield curve, which starts from no fishing."""
    values = rep.array(_EQUILIBRIUM, expected=SIGNED) if _EQUILIBRIUM in rep else np.zeros(0)
    return float(values[0]) if len(values) and values[0] > 0 else None
