"""A report's benchmarks, solved again and compared with its DERIVED_QUANTITIES."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from jaxproj.analysis.reference import Equilibrium, solve_points
from jaxproj.assessment.benchmark import TOLERANCE, Benchmark
from jaxproj.formats.ss3.benchmark_rows import BenchmarkRows
from jaxproj.formats.ss3.benchmark_stock import BenchmarkStock
from jaxproj.formats.ss3.model import Model
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.recruitment.power_curves import RickerPower, SurvivalBased
from jaxproj.numerics.arrays import on_host

T = TypeVar("T")

_EXACT = 5e-5
_NEAR_THE_PEAK = 1e-2  # yield is so flat there that Stock Synthesis's search can stop this far off in SSB
_MOST_BYCATCH = 4  # fleets, of which every choice is tried
_DAMPED = 0.65  # the harvest rate above which Stock Synthesis's own limit begins to tell


class _SolvedPoints(NamedTuple):
    at_spr: Equilibrium
    at_reported_msy: Equilibrium
    msy: Equilibrium


def solve_benchmark(model: Model, rows: BenchmarkRows, readings: Iterable[BenchmarkStock], path: Path) -> Benchmark:
    """The benchmark of whichever reading gives the report's results."""
    solved = (_solved(model, rows, built, path) for built in readings)
    return _best_match((float(benchmark.comparison["difference"].abs().max()), benchmark) for benchmark in solved)


def _best_match(candidates: Iterable[tuple[float, T]]) -> T:
    """The candidate that differs from the report only by its rounding; or else the first, as the likeliest."""
    tried = []
    for difference, candidate in candidates:
        if difference < _EXACT:
            return candidate
        tried.append((difference, candidate))
    difference, nearest = min(tried, key=lambda trial: trial[0])
    return nearest if difference < 4 * _EXACT else tried[0][1]  # a looser match may be chance


def _solved(model: Model, rows: BenchmarkRows, built: BenchmarkStock, path: Path) -> Benchmark:
    """Solve the report's own points. Which catch its MSY counts is not printed, so each choice is tried."""
    results, spr_target = rows.results, _spr_target(rows)
    wanted = [("spr", spr_target or 0.4), ("spr", min(results.get("spr_at_msy", 0.4), 1.0)), ("msy", 0.0)]
    fixed = {"fixed_fleets": built.fixed_fleets} if built.fixed_fleets else {}

    def solve(choice: dict[str, Any]) -> tuple[float, tuple[dict[str, Any], _SolvedPoints]]:
        points = _SolvedPoints(*on_host(solve_points(built.stock, wanted, rows.curve or 1.0, **fixed, **choice)))
        counted = np.asarray(points.at_reported_msy.counted)
        difference = abs(float(counted) / results["msy"] - 1) if "msy" in results else 0.0
        return difference, (choice, points)

    choice, points = _best_match(map(solve, _yield_options(model, results)))
    if len(choice.get("yield_fleets", ())) == len(built.stock.fleets):
        choice = {}
    proxy = _proxy(results, points)
    comparison = _compared(rows, points, spr_target is not None, proxy)
    targets = {"F": spr_target}
    if rows.curve is not None:
        targets["FB"] = results.get("ssb_at_target", 0) / results["ssb0"]
    return Benchmark(
        stock=built.stock,
        curve=_on_replacement(rows.curve, _unfished_per_recruit(points)),
        options=fixed | choice,
        points=tuple(f"{kind}{100 * share:.3g}%" for kind, share in targets.items() if share and 0.01 <= share < 1),
        assumptions=tuple(_assumptions(rows, built, choice, proxy)),
        comparison=comparison,
        cause=_cause(model, rows, built, points) if (comparison["difference"].abs() > TOLERANCE).any() else None,
        path=path,
    )


def _spr_target(rows: BenchmarkRows) -> float | None:
    """The printed SPR target; or else the SPR at which the curve gives the SSB that is printed for that target."""
    if rows.profile is not None and rows.profile.spr_target:
        return rows.profile.spr_target
    if rows.curve is None or (ssb := rows.results.get("ssb_at_spr")) is None:
        return None
    target = ssb / float(rows.curve(ssb)) * rows.results["r0"] / rows.results["ssb0"]
    return target if 0 < target < 1 else None


def _yield_options(model: Model, results: Mapping[str, float]) -> Iterator[dict[str, Any]]:
    """What MSY may count: the dead catch of all fleets; then without some bycatch fleets; then the retained catch."""
    fleets, bycatch = model.series.fleets, model.series.bycatch
    sizes = range(len(bycatch) + 1) if len(bycatch) <= _MOST_BYCATCH else (0, len(bycatch))
    for left_out in itertools.chain.from_iterable(itertools.combinations(bycatch, size) for size in sizes):
        if counted := tuple(name for fleet, name in fleets.items() if fleet not in left_out):
            yield {"yield_fleets": counted} if bycatch else {}
    if model.series.discards.any() and results.get("msy") == results.get("retained_msy"):
        yield {"unit": "retained"}


def _is_close(ours: Any, reported: float | None, tolerance: float = TOLERANCE) -> bool:
    return reported is not None and math.isclose(ours, reported, rel_tol=tolerance)


def _proxy(results: Mapping[str, float], points: _SolvedPoints) -> str | None:
    """Where the report has set its MSY, if that is not the peak of yield."""
    if not {"msy", "ssb_at_msy"} <= results.keys():
        return None
    for where, name in (("at its SPR target", "ssb_at_spr"), ("at its biomass target", "ssb_at_target")):
        if _is_close(results["ssb_at_msy"], results.get(name), 2e-5):
            return where
    is_on_our_curve = _is_close(points.at_reported_msy.counted, results["msy"])
    if not is_on_our_curve or _is_close(points.msy.ssb, results["ssb_at_msy"], _NEAR_THE_PEAK):
        return None
    return "near F0.1" if _is_close(results["msy"], results.get("catch_at_f01"), _NEAR_THE_PEAK) else "off the peak"


def _unfished_per_recruit(points: _SolvedPoints) -> float:
    """Unfished SSB per recruit, from the point at which the stock is surest to be alive."""
    alive = max(points, key=lambda point: point.ssb)
    return float(alive.ssb / max(alive.recruits * alive.spr, 1e-300))


def _on_replacement(curve: Curve | None, ssb_per_recruit: float) -> Curve | None:
    """A Ricker-power curve is tangent to replacement at S0, where the report's rounding would move unfished SSB far."""
    if not isinstance(curve, RickerPower) or not _is_close(ssb_per_recruit, float(curve.ssb0 / curve.r0), _EXACT):
        return curve
    ssb0 = float(curve.r0) * ssb_per_recruit * (1 - 1e-12)
    return RickerPower(curve.steepness, power=curve.power, r0=curve.r0, ssb0=ssb0)


def _compared(rows: BenchmarkRows, points: _SolvedPoints, has_target: bool, proxy: str | None) -> pd.DataFrame:
    at_spr = points.at_spr
    at_msy = points.at_reported_msy if proxy else points.msy
    ours: dict[str, tuple[str, Any]] = {"ssb0": ("unfished SSB", _unfished_per_recruit(points) * rows.results["r0"])}
    if rows.curve is not None and has_target:
        ours["ssb_at_spr"] = "SSB at the SPR target", at_spr.ssb
        ours["catch_at_spr"] = "dead catch at the SPR target", at_spr.catch
    if rows.curve is not None:
        ours["msy"] = "MSY", at_msy.counted
        # SSB changes steeply where yield does not, so it is compared at the report's own SPR.
        ours["ssb_at_msy"] = "SSB at the SPR of MSY", points.at_reported_msy.ssb
        if at_msy.retained != at_msy.catch:
            ours["retained_msy"] = "retained catch at the SPR of MSY", points.at_reported_msy.retained
    note = f"a proxy, set {proxy}, and compared there" if proxy else ""
    table = [
        (label, float(value), reported, float(value) / reported - 1, note if name == "msy" else "")
        for name, (label, value) in ours.items()
        if (reported := rows.results.get(name))
    ]
    return pd.DataFrame(table, columns=["quantity", "ours", "reported", "difference", "note"])


def _assumptions(
    rows: BenchmarkRows, built: BenchmarkStock, choice: Mapping[str, Any], proxy: str | None
) -> Iterator[str]:
    parts = ["biology", "selectivity", "fleets' shares of F", "recruit shares", "stock-recruit curve"]
    if rows.years:
        parts = [f"{part} ({a}-{b})" for part, a, b in zip(parts, rows.years[::2], rows.years[1::2], strict=True)]
    yield f"The report's benchmark settings are used: its {', '.join(parts[:-1])} and {parts[-1]}."
    if built.fixed_fleets:
        yield f"The bycatch of {', '.join(built.fixed_fleets)} keeps its own F, except in the unfished stock."
    counted = choice.get("yield_fleets", built.stock.fleets)
    if left_out := [fleet for fleet in built.stock.fleets if fleet not in counted]:
        yield f"Its MSY leaves out the catch of {', '.join(left_out)}, as the column yield does."
    if proxy:
        yield f"The report's MSY of {rows.results['msy']:,.6g} is a proxy, set {proxy}. Fmsy here is the true peak."


def _cause(model: Model, rows: BenchmarkRows, built: BenchmarkStock, points: _SolvedPoints) -> str:
    """The likeliest reason why our benchmarks differ from the report's."""
    if isinstance(rows.curve, SurvivalBased):
        return "Stock Synthesis's equilibrium on this curve was wrong until 2026; ours is the true one"
    if rows.curve_varies:
        return "the curve's shape varies by year, and the benchmarks' mean of it is not printed"
    if model.series.catch_equation == "pope" and any((point.apical_f or 0) > _DAMPED for point in points):
        return "Stock Synthesis damps harvest rates that are near its maximum"
    if built.is_inferred:
        return "the benchmarks' split of F is not printed; put Forecast-report.sso beside the report"
    if model.series.discards.any():
        return "retention is printed for the forecast alone, and the benchmark years' may differ"
    if built.stock.movement is not None:
        return "movement is printed for the last year alone, and the benchmark years' may differ"
    return "Stock Synthesis's own search did not converge (see its warning.sso), or the report was edited"
