"""An SPM run's control files, in any of the three layouts and in format 2, and the files that they name."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple, get_args

import numpy as np
from jaxtyping import Float, Int

from jaxproj import limits
from jaxproj.errors import InputError, Source, unknown, warn, warn_unused
from jaxproj.files.numbers import AMOUNT, POSITIVE, YEAR, Expected, count, parse_number
from jaxproj.files.text import existing, find_path
from jaxproj.formats.admb import Values
from jaxproj.formats.spm.cohorts import ListedRecruits, with_settled_recruits
from jaxproj.formats.spm.declarations import Declaration, inline_declaration
from jaxproj.formats.spm.format_2 import find_declarations
from jaxproj.formats.spm.stock_file import FLAG, SPR, StockFile, read_stock_file

Layout = Literal["current", "2006", "2005"]

_CURVES = {1: "ricker", 2: "beverton-holt", 4: "ricker"}
_USUAL_RICKER = 4  # format 2 only. It is curve 1, but for the steepness that is printed.
_CATCH_SUFFIX = "_spcat.dat"
_DATA = "data"  # the subfolder in which the classic arrangement keeps each run's catch file


class Setup(NamedTuple):
    """The settings at the head of `spm.dat`, or in `setup.dat`."""

    name: str
    tier: int
    scenarios: tuple[int, ...]
    tac_is_abc: bool
    curve: str
    generator: int
    conditioning: int
    b0_prior_cv: float
    detail: bool
    years: int
    simulations: int
    first_year: int
    usual_steepness: bool
    """Whether `srec.out` gives a Ricker curve its usual steepness, and not SPM's own."""


@dataclass(frozen=True, kw_only=True)
class SpmInput:
    """Everything in an SPM folder that every run reads."""

    folder: Path
    layout: Layout
    setup: Setup
    stocks: tuple[StockFile, ...]
    oy_min: float
    oy_max: float
    abc_multipliers: Float[np.ndarray, " stock"]
    scenario_4_spr: Float[np.ndarray, " stock"] | None
    categories: int
    category: Int[np.ndarray, " stock"]
    """Each stock's TAC category, counted from 0."""
    fixed_catches: Float[np.ndarray, "year stock"]

    @property
    def is_format_2(self) -> bool:
        """Format 2 has the current layout's control file and rules, and a declaration for each stock."""
        return self.stocks[0].declaration is not None


def control_file(path: Path) -> Path | None:
    """The control file that a folder holds or a path names, if any."""
    if path.is_dir():
        return find_path("spm.dat", path) or find_path("setup.dat", path)
    name = path.name.casefold()
    return path if name in ("spm.dat", "setup.dat", "spp_catch.dat") or name.endswith(_CATCH_SUFFIX) else None


def read_spm(source: Source, *, listed_recruits: ListedRecruits | None = None) -> SpmInput:
    """Read an SPM folder, or the run that one of its control files describes."""
    if listed_recruits not in (None, *get_args(ListedRecruits)):
        raise InputError(unknown("listed_recruits", listed_recruits, get_args(ListedRecruits)))
    entry = control_file(source := existing(source))
    if entry is None:
        raise InputError("expected a folder with spm.dat, or with setup.dat and spp_catch.dat", file=source)
    folder = entry.parent
    if entry.name.casefold() == "spm.dat":
        if source.is_dir() and (older := find_path("setup.dat", folder)):
            warn(f"not used, since the folder also has {entry.name}; name this file to run it instead", file=older)
        values = Values(entry)
        return _read_catch_block(values, folder, _read_setup(values, has_tier=True), "current", listed_recruits)
    if find_path("setup.dat", folder) is None and folder.resolve().name.casefold() == _DATA:
        folder = folder.parent if folder.name.casefold() == _DATA else folder.resolve().parent
    setup_values = Values(existing("setup.dat", folder))
    setup, has_tier = _read_older_setup(setup_values)
    _check_older_curve(setup_values, setup)
    catch_file = _catch_file(folder, setup.name) if entry.name.casefold() == "setup.dat" else entry
    values = Values(catch_file)
    has_oy = len(values.words) > 2 and parse_number(values.words[2]) is not None  # or else a file name
    run = _read_catch_block(values, folder, setup, "2006" if has_oy else "2005", listed_recruits)
    if has_tier and len(run.fixed_catches) > 1:
        build = "it has a Tier, like SPM's build of 2021-22, which fixes later years' catches in scenario 2 only"
        warn(f"{build}; here they apply in scenarios 1 to 5, so its scenarios may differ", file=setup_values.path)
    return run


def _catch_file(folder: Path, run: str) -> Path:
    """The catch file beside `setup.dat`, or else under `data`: the one named for the run, or the only one."""
    for place in (folder, find_path(_DATA, folder)):
        if place is None or not place.is_dir():
            continue
        if named := find_path("spp_catch.dat", place) or find_path(run + _CATCH_SUFFIX, place):
            return named
        others = sorted(path for path in place.iterdir() if path.name.casefold().endswith(_CATCH_SUFFIX))
        if len(others) == 1:
            return others[0]
        if others:
            names = ", ".join(path.relative_to(folder).as_posix() for path in others)
            raise InputError(f"holds several runs; name one of {names} instead of the folder", file=folder)
    raise InputError(f"expected spp_catch.dat or a <run>{_CATCH_SUFFIX}, beside setup.dat or in {_DATA}", file=folder)


def _read_older_setup(values: Values) -> tuple[Setup, bool]:
    """The setup, and whether it has a Tier. Take the reading that fits, or complain about the one that got further."""
    failures = []
    for has_tier in (False, True):
        values.position = 0
        try:
            return _read_setup(values, has_tier=has_tier), has_tier
        except InputError as error:
            failures.append((values.position - has_tier, error))
    raise max(failures, key=lambda failure: failure[0])[1]


def _read_setup(values: Values, *, has_tier: bool) -> Setup:
    name = values.word("run name")
    tier = values.integer("Tier", count(1, 3)) if has_tier else 3
    scenarios: list[int] = []
    for _ in range(values.integer("number of scenarios", count(1, 99))):
        number = values.integer("scenarios", AMOUNT)
        if not 1 <= number <= 7:
            raise values.error("scenarios", f"scenario {number} is not a standard one; expected 1 to 7")
        if number in scenarios:
            raise values.error("scenarios", f"expected each scenario once, found {number} again")
        scenarios.append(number)
    tac_is_abc = bool(values.integer("TAC = ABC flag", FLAG))
    if (curve := values.number("stock-recruit curve")) not in _CURVES:
        problem = f"expected 1 (Ricker), 2 (Beverton-Holt) or, in format 2, 4 (Ricker); found {curve:g}"
        raise values.error("stock-recruit curve", problem)
    return Setup(
        name,
        tier,
        tuple(scenarios),
        tac_is_abc=tac_is_abc,
        curve=_CURVES[int(curve)],
        generator=values.integer("recruitment generator", count(1, 4)),
        conditioning=values.integer("conditioning", count(0, 2)),
        b0_prior_cv=values.number("CV of the B0 prior"),
        detail=bool(values.integer("detail flag", count(0, 9))),
        years=values.integer("number of years", count(1, limits.YEARS - 1)),
        simulations=values.integer("number of simulations", count(1, limits.REPLICATES)),
        first_year=values.integer("first year", YEAR if has_tier else count(1000, 9999)),
        usual_steepness=curve == _USUAL_RICKER,
    )


def _check_older_curve(values: Values, setup: Setup) -> None:
    if setup.usual_steepness:
        problem = "expected 1 or 2. Curve 4 belongs to format 2, and the run has no declarations of that format"
        raise values.earlier_error("stock-recruit curve", problem)


def _check_format_2(values: Values, setup: Setup, scalars: Float[np.ndarray, " stock"]) -> None:
    """Refuse the settings that format 2 has dropped, as its program does."""
    if not setup.tac_is_abc:
        raise values.earlier_error("TAC = ABC flag", "expected 1, since format 2 has no TAC model")
    if setup.generator > 2:
        raise values.earlier_error("recruitment generator", f"expected 1 or 2 in format 2, found {setup.generator}")
    if (scalars != 1).any():
        raise values.earlier_error("population scalars", "expected 1 for each stock, since format 2 declares the units")


def _declarations(
    values: Values,
    folder: Path,
    setup: Setup,
    layout: Layout,
    files: list[Values],
    scalars: Float[np.ndarray, " stock"],
) -> Sequence[Declaration | None]:
    """Each stock's declaration, or `None`s outside format 2. Also checks that the control file suits the format."""
    if layout != "current":
        if declared := [file.path for file in files if inline_declaration(file) is not None]:
            raise InputError("is in format 2, which is run with spm.dat and not with setup.dat", file=declared[0])
    elif declarations := find_declarations(folder, files):
        _check_format_2(values, setup, scalars)
        return declarations
    else:
        _check_older_curve(values, setup)
    return [None] * len(files)


def _read_catch_block(
    values: Values, folder: Path, setup: Setup, layout: Layout, listed: ListedRecruits | None
) -> SpmInput:
    fixed_years = values.integer("number of fixed-catch years", count(0, limits.YEARS))
    stock_count = values.integer("number of stocks", count(1, limits.STOCKS))
    oy_min = 0.0 if layout == "2005" else values.number("OY minimum")
    oy_max = np.inf if layout == "2005" else values.number("OY maximum", Expected(oy_min, positive=True))
    paths = []
    for _ in range(stock_count):
        name = values.word("stock file")
        if (path := find_path(name, folder)) is None:
            raise values.error("stock file", f"expected a file in {folder}, but there is no {name}")
        paths.append(path)
    abc_multipliers = values.row("ABC multipliers", stock_count)
    scalars = values.row("population scalars", stock_count, POSITIVE)
    scenario_4_spr = None if layout == "2005" else values.row("scenario 4 SPR", stock_count, SPR)
    categories = values.integer("number of TAC categories", count(1, limits.STOCKS))
    most = limits.STOCKS if setup.tac_is_abc else categories
    category = values.row("TAC category of each stock", stock_count, count(1, most)).astype(int) - 1

    files = [Values(path) for path in paths]
    declarations = _declarations(values, folder, setup, layout, files, scalars)
    as_spm_reads = [
        read_stock_file(file, layout=layout, scalar=scalar, first_year=setup.first_year, declaration=declaration)
        for file, scalar, declaration in zip(files, scalars, declarations, strict=True)
    ]
    stocks = tuple(with_settled_recruits(stock, file, listed) for stock, file in zip(as_spm_reads, files, strict=True))
    if all(len(file.stock.groups) == 1 for file in stocks):
        warn_unused("no stock file has two sexes", listed_recruits=listed in ("females", "both"))
    return SpmInput(
        folder=folder,
        layout=layout,
        setup=setup,
        stocks=stocks,
        oy_min=oy_min,
        oy_max=oy_max,
        abc_multipliers=abc_multipliers,
        scenario_4_spr=scenario_4_spr,
        categories=categories,
        category=category,
        fixed_catches=_read_catches(values, fixed_years, stocks, scalars, setup.first_year),
    )


def _read_catches(
    values: Values, years: int, stocks: tuple[StockFile, ...], scalars: np.ndarray, first_year: int
) -> Float[np.ndarray, "year stock"]:
    field, width = "fixed catches", len(stocks) + 1
    if values.remaining < years * width:
        problem = f"{years} years are declared, but {values.remaining // width} rows are given"
        expected = f"expected a year and {len(stocks)} catch(es) in each"
        raise values.error(field, f"{problem}; {expected}", len(values.words))
    start, dates, catches = values.position, [], np.empty((years, len(stocks)))
    for row in range(years):
        dates.append(values.integer("year of a fixed catch", YEAR))
        if (dates[-1] < 1000) != (dates[0] < 1000):
            problem = f"expected a year near {dates[0]}, found {dates[-1]}; is a value spare or missing?"
            raise values.error(field, problem)
        catches[row] = values.row(field, len(stocks)) / scalars
        for file, catch in zip(stocks, catches[row], strict=True):
            biomass = float(np.sum(np.asarray(file.stock.numbers) * np.asarray(file.stock.weight)))
            if catch > biomass:
                problem = f"{file.name}'s {catch:.6g} is more than its starting biomass, {biomass:.6g}; check the units"
                warn(problem, file=values.path, line=values.line, field=field)

    used_for = list(range(first_year, first_year + years))
    if dates != used_for:
        problem = f"the rows dated {span(dates)} are used for {span(used_for)}"
        warn(f"{problem}, as SPM counts from the first year", file=values.path, line=values.line_of(start), field=field)
    spare = [parse_number(word) or 0 for word in values.words[values.position : len(values.words) - width + 1 : width]]
    if unused := [int(date) for date in spare if date >= 1000 and YEAR.admits(date)]:
        problem = f"the row for {span(unused)} is unused, since {years} fixed-catch years are declared"
        warn(problem, file=values.path, line=values.line_of(values.position), field=field)
    return catches


def span(years: list[int]) -> str:
    """Years, or any whole numbers, with each consecutive run as a range."""
    runs: list[list[int]] = []
    for year in years:
        if runs and year == runs[-1][-1] + 1:
            runs[-1].append(year)
        else:
            runs.append([year])
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
