"""The SPM job, from a folder to its result."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxproj.assessment.included import without_own_uncertainty
from jaxproj.errors import InputError, SolveError, Source, warn, warn_unused
from jaxproj.formats.spm.cohorts import ListedRecruits, reading_of
from jaxproj.formats.spm.control import SpmInput, read_spm
from jaxproj.formats.spm.stock_file import StockFile
from jaxproj.methods.spm.generators import generators
from jaxproj.methods.spm.points import Points, Settings, before_points, check_points, manage, managed, scenario
from jaxproj.methods.spm.remarks import unused_cap
from jaxproj.methods.spm.result import SpmResult, StockResult
from jaxproj.methods.spm.scenarios import Limit, Scenario, StockRules
from jaxproj.methods.spm.shapes import common_stocks, common_years
from jaxproj.methods.spm.simulate import Chunks, Summary
from jaxproj.methods.spm.sizes import Size
from jaxproj.methods.spm.verdicts import STATUS_RULES, StatusRule
from jaxproj.model.simulation import MAX_F
from jaxproj.numerics.arrays import whole
from jaxproj.provenance import INCLUDED, recording
from jaxproj.runtime.jobs import run_overlapped
from jaxproj.runtime.progress import doing, track

_PLAUSIBLE_DEPLETION = (0.005, 10.0)


class Run(NamedTuple):
    """A result, and what it takes to repeat its simulations."""

    result: SpmResult
    chunks: Chunks
    rule: Scenario


def run(
    folder: Source,
    *,
    simulations: int | None = None,
    seed: int = 0,
    mean_recruitment: bool = False,
    listed_recruits: ListedRecruits | None = None,
    detail: bool | None = None,
    status_rule: StatusRule = "current",
) -> SpmResult:
    """Run Alaska's standard projections on an SPM folder. `jaxproj.write` then writes SPM's files.

    Args:
        folder: The folder with `spm.dat` or `setup.dat`, or one of its control files.
        simulations: Default: as the control file says, or one with `mean_recruitment`.
        seed: Every scenario meets the same random numbers, and each stock has its own.
        mean_recruitment: Leave out the random variation in recruits.
        listed_recruits: What a two-sex file's recruits count: `"females"`, `"both"`, or `"spm"` for what the original
            program takes them to. Default: what the file's cohorts show. Format 2 declares it, and needs no option.
        detail: Whether to keep every simulation. Default: as the control file says.
        status_rule: The test behind the verdicts: that of today's assessment reports, or the `"2005"` paper's.
    """
    with doing(str(folder)):
        return run_inputs(
            lambda: read_spm(folder, listed_recruits=listed_recruits),
            simulations=simulations,
            seed=seed,
            mean_recruitment=mean_recruitment,
            detail=detail,
            status_rule=status_rule,
        ).result


def run_inputs(
    read: Callable[[], SpmInput],
    *,
    simulations: int | None = None,
    seed: int = 0,
    mean_recruitment: bool = False,
    detail: bool | None = None,
    status_rule: StatusRule = "current",
) -> Run:
    """The work of `run`. It calls `read` itself, so that the files and their warnings go on the result's record."""
    if status_rule not in STATUS_RULES:
        raise InputError(
            f"expected the text {' or '.join(map(repr, STATUS_RULES))}, got {status_rule!r}", field="status_rule"
        )
    settings = {"command": "spm", "seed": whole("seed", seed, lower=0), "mean_recruitment": mean_recruitment}
    with recording(**settings, status_rule=status_rule) as record:
        inputs = read()
        setup, files = inputs.setup, inputs.stocks
        size = Size.of(inputs, {"simulations": simulations, "mean_recruitment": mean_recruitment, "detail": detail})
        simulations, years, detail = size.simulations, size.years, size.detail
        if mean_recruitment:
            warn_unused("mean recruitment makes every simulation the same", seed=seed, simulations=simulations > 1)
        layout = "format 2" if inputs.is_format_2 else inputs.layout
        record.settings |= setup._asdict() | {"layout": layout, "simulations": simulations, "detail": detail}
        future = [] if mean_recruitment else ["future recruitment"]
        record.settings[INCLUDED] = without_own_uncertainty(future)
        record.settings["listed_recruits"] = [reading_of(file) for file in files]

        models, recruitment = zip(*generators(inputs, simulations=simulations, mean=mean_recruitment), strict=True)
        stocks = common_stocks([file.stock for file in files], simulations)
        projected_years = years if setup.generator == 4 else common_years(years)
        rule = scenario(inputs, projected_years)
        chunks = Chunks(stocks, models, years=projected_years, simulations=simulations, seed=seed)

        def solve_points() -> list[tuple[Points, StockRules]]:
            solved = []
            for index in track(range(len(files)), "reference points"):
                tier_1 = recruitment[index].curve if setup.tier == 1 else None
                mean = float(files[index].recruits.mean())
                solved.append(manage(stocks[index], mean, Settings.of(inputs, index), tier_1))
                check_points(files[index].name, solved[-1][0])
            return solved

        jobs: list[Callable[[], Any]] = [solve_points, lambda: chunks.prepare(before_points(rule, inputs))]
        points, rules = zip(*run_overlapped(jobs, "")[0], strict=True)
        rule = managed(rule, inputs, rules)
        summaries = chunks.summarise(rule, years=years, detail=detail)
        for file, stock_points, summary in zip(files, points, summaries, strict=True):
            _check_units(file, float(summary.mean["ssb"][0, 0]), float(stock_points.b100))
            _check_solves(file, summary, inputs, simulations)
        results = tuple(StockResult(*fields) for fields in zip(files, points, recruitment, summaries, strict=True))
        result = SpmResult(inputs, results, simulations, record, status_rule)
        _warn_of_unused_cap(result)
    return Run(result, chunks, rule)


def _warn_of_unused_cap(result: SpmResult) -> None:
    if not any(stock.summary.mean[Limit.UNUSED_OY_MAX.name].any() for stock in result._stocks):
        return  # as in most runs, which are spared the table
    if message := unused_cap(result.catch_limits, result._inputs.oy_max, result.simulations):
        warn(message, file=result._inputs.folder)


def _check_units(file: StockFile, ssb: float, b100: float) -> None:
    depletion = ssb / b100
    if not _PLAUSIBLE_DEPLETION[0] < depletion < _PLAUSIBLE_DEPLETION[1]:
        rounded = float(f"{depletion:.1g}")
        size = f"SSB starts at about {rounded:g} times B100 ({ssb:.6g} against {b100:.6g})"
        warn(f"{size}; are the numbers at age and the recruits in the same units?", file=file.path)


def _check_solves(file: StockFile, summary: Summary, inputs: SpmInput, simulations: int) -> None:
    if summary.unconverged.any() or not all(np.isfinite(table).all() for table in summary.mean.values()):
        raise SolveError(f"{file.name}: F could not be solved for in some simulations; check the file's magnitudes")
    if summary.shortfalls.any():
        scenarios = np.flatnonzero(summary.shortfalls.any(axis=1))
        years = np.flatnonzero(summary.shortfalls.any(axis=0))
        warn(
            f"{file.name} could not supply the catch set for {', '.join(map(str, inputs.setup.first_year + years))} "
            f"in up to {summary.shortfalls.max():,} of {simulations:,} simulations of scenario(s) "
            f"{', '.join(map(str, scenarios + 1))}; "
            f"those were fished at the maximum F, {MAX_F:g} at the most selected age"
        )
