"""For each shortcut, a job that it is meant for, timed with the shortcut on and off."""

import functools
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

import jaxproj as jp
from benchmarks import bluefin, commands, growth, regions, risk, spm, strategy
from benchmarks.timing import afresh, seconds
from jaxproj import harvest
from jaxproj.runtime.shortcuts import Shortcut, without

Call = Callable[[], Any]
Times = Float[np.ndarray, "2"]
"""Seconds with a shortcut, and without it."""


class Case(NamedTuple):
    job: str
    times: Callable[[Shortcut], Times]


def _in_turns(time: Callable[[list[Shortcut]], float], shortcut: Shortcut, rounds: int) -> Times:
    return np.min([[time([]), time([shortcut])] for _ in range(rounds)], axis=0)


def warm(job: str, make: Callable[[], Call]) -> Case:
    def time(off: list[Shortcut]) -> float:
        with without(*off):
            return seconds(make(), rounds=6)[0]  # the first round compiles, and so is never the best

    return Case(f"{job}, warm", functools.partial(_in_turns, time, rounds=3))


def first_call(job: str, make: Callable[[], Call]) -> Case:
    def time(off: list[Shortcut]) -> float:
        with without(*off):
            return seconds(afresh(make()), rounds=1)[0]

    return Case(f"{job}, first call", functools.partial(_in_turns, time, rounds=2))


def command(job: str, *arguments: str | Path, is_repeated: bool) -> Case:
    def times(shortcut: Shortcut) -> Times:
        with tempfile.TemporaryDirectory() as folder:

            def time(off: list[Shortcut]) -> float:
                cache = Path(folder, f"cache without {len(off)}")
                if not is_repeated:
                    shutil.rmtree(cache, ignore_errors=True)
                line = "-m", "jaxproj", *arguments, "--out", Path(folder, "results")
                return commands.run_python(*line, cache=cache, without=off)

            return _in_turns(time, shortcut, rounds=3 if is_repeated else 2)

    return Case(f"{job}, {'repeated' if is_repeated else 'empty cache'}", times)


class HarvestRate(harvest.Rule):
    rate: float

    def step(self, state: Any, year: harvest.Year, plan: harvest.Plan) -> tuple[harvest.Plan, Any]:
        return year.take(self.rate * year.outcome(plan).biomass, plan), state


def _groundfish(rule: harvest.Rule, *changes: Any) -> Call:
    source = jp.read(jp.example_path("groundfish"))
    inputs = jp.biology.vary(source.stock(), *changes), rule, jp.recruitment.Resample(source.recruits)
    return functools.partial(jp.project, *inputs, years=20, replicates=5000, key=jax.random.key(0))


def _schedule() -> Call:
    catch = harvest.FixedCatches(harvest.Catch(10, ages=(1, 8)))
    return _groundfish(harvest.Schedule({2025: catch, 2027: harvest.Sloped(0.16, trigger=105)}))


def _noisy() -> Call:
    return _groundfish(harvest.ConstantF(0.16), jp.biology.Noise("natural_mortality", cv=0.1, by=("group", "age")))


def _ratios() -> Call:
    inputs = strategy.ensemble(24), harvest.FixedCatch(3000), jp.recruitment.InverseGaussian(strategy.RECRUITS, 0.5)
    return functools.partial(jp.project, *inputs, years=11, replicates=20, key=jax.random.key(0), save="spr")


def _matrix_on_f_fmsy() -> Call:
    grid = jp.read(jp.example_path("tuna-grid") / "grid", regions="pool")
    options = {"effort": {"all": np.linspace(0.5, 2, 25)}, "limits": {"f_fmsy": [1]}, "years": 10, "replicates": 10}
    return functools.partial(jp.grid.strategy, grid, **options)


def _regional_f_spr() -> Call:
    return functools.partial(jp.f_spr, jp.read(jp.example_path("tuna-grid") / "grid").stock(), 0.4)


_limits = functools.cache(lambda: bluefin.jobs(60)[1])
_regions = functools.cache(lambda: regions.job(18))
_strategy = functools.cache(lambda: strategy.job(36))
_risk = functools.cache(risk.jobs)
_GROUNDFISH, _ALBACORE = ("spm", jp.example_path("groundfish")), ("run", jp.example_path("albacore"))
_TUNA_GRID = "run", jp.example_path("tuna-grid")

CASES = {
    Shortcut.CPU_SHAPE: first_call("Bluefin, 8 limits", _limits),
    Shortcut.POLYNOMIALS: warm("SPM", spm.job),
    Shortcut.UNFITTED_LONE_YEAR: warm("Risk profile", lambda: _risk()[0]),
    Shortcut.ONE_FATE: warm("Strategy matrix", _strategy),
    Shortcut.ONE_SEASON_PER_RECRUIT: warm("SPR in every year of a quarterly stock", _ratios),
    Shortcut.STEADY_YEARS: warm("Risk profile", lambda: _risk()[0]),
    Shortcut.SKIPPED_PERIODS: warm("Two years of catches, then a control rule", _schedule),
    Shortcut.STACKED_STOCKS: first_call("SPM on 4 stocks", lambda: growth.of_stocks(4)),
    Shortcut.SIGNS_OF_RATIOS: warm("A matrix on F over F_MSY", _matrix_on_f_fmsy),
    Shortcut.RATIOS_AFTER_PROJECTING: command("`run` on tuna-grid", *_TUNA_GRID, is_repeated=False),
    Shortcut.SPR_TABLE: warm("SPM with all its outputs", spm.kernel),
    Shortcut.SPR_WITHOUT_GRID: warm("F40% of a grid in regions", _regional_f_spr),
    Shortcut.UNTOUCHED_VALUES: warm("A user's harvest rate", lambda: _groundfish(HarvestRate(0.06))),
    Shortcut.CONSTANT_FLAGS: warm("Bluefin, 8 limits", _limits),
    Shortcut.DIAGONAL_TARGETS: warm("Bluefin, 8 limits", _limits),
    Shortcut.PREVENTED_FUSION: warm("SPM", spm.job),
    Shortcut.FULL_LANES: warm("Bluefin, 8 limits", _limits),
    Shortcut.WRITTEN_OUT_SUMS: warm("Regional strategy matrix", _regions),
    Shortcut.UNROLLED_HASH: warm("Constant F", lambda: _groundfish(harvest.ConstantF(0.16))),
    Shortcut.NORMAL_SPLINE: warm("Noise in M at each age", _noisy),
    Shortcut.STEPPING_TOGETHER: warm("Bluefin, 8 limits", _limits),
    Shortcut.EARLY_DEAD_CODE_REMOVAL: first_call("One F_SSB", lambda: _risk()[1]),
    Shortcut.COMPILER_OPTIONS: command("`spm` on groundfish", *_GROUNDFISH, is_repeated=False),
    Shortcut.KEPT_MEMORY: command(
        "`spm` on groundfish", *_GROUNDFISH, "--simulations", "100000", "--no-detail", is_repeated=True
    ),
    Shortcut.PROGRAM_CACHE: command("`spm` on groundfish", *_GROUNDFISH, is_repeated=True),
    Shortcut.UNOPTIMISED_SLIGHT_WORK: command("`run` on albacore", *_ALBACORE, is_repeated=False),
    Shortcut.OVERLAPPED_JOBS: command("`run` on albacore", *_ALBACORE, is_repeated=False),
    Shortcut.CHART_HELPERS: command("`spm` on groundfish", *_GROUNDFISH, is_repeated=True),
}


def _another_horizon(shortcut: Shortcut) -> Times:
    """`spm` on groundfish for a year less, after it has been run as it is."""
    with tempfile.TemporaryDirectory() as name:
        shorter = commands.edited(Path(name, "shorter"), {"years": 13})

        def time(off: list[Shortcut]) -> float:
            cache, out = Path(name, f"cache without {len(off)}"), Path(name, "results")
            commands.run_python("-m", "jaxproj", *_GROUNDFISH, "--out", out, cache=cache, without=off)
            return commands.run_python("-m", "jaxproj", "spm", shorter, "--out", out, cache=cache, without=off)

        return _in_turns(time, shortcut, rounds=1)


CASES[Shortcut.ROUNDED_SIZES] = Case("`spm` again, for a year less", _another_horizon)
