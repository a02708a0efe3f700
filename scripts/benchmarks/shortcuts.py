"""For each shortcut, a job that it is meant for, timed with the shortcut on and off."""

import functools
import math
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

import jaxproj as jp
from benchmarks import bluefin, commands, growth, risk, spm, strategy
from benchmarks.timing import afresh, seconds
from jaxproj import harvest
from jaxproj.runtime.shortcuts import Shortcut, turned_off, without

Call = Callable[[], Any]
Times = Float[np.ndarray, "2"]
"""Seconds with a shortcut, and without it."""


class Case(NamedTuple):
    job: str
    times: Callable[[Shortcut], Times]


def _in_turns(time: Callable[[list[Shortcut]], float], shortcut: Shortcut, rounds: int) -> Times:
    return np.min([[time([]), time([shortcut])] for _ in range(rounds)], axis=0)


def warm(name: str, make: Callable[[], Call]) -> Case:
    """The two programs take turns. jaxproj stores them by the switches, so neither is compiled again."""

    def times(shortcut: Shortcut) -> Times:
        job = make()

        def job_without_it() -> Any:
            turned_off.add(shortcut)
            result = job()
            turned_off.remove(shortcut)
            return result

        with without(shortcut):
            job()
        (roughly,) = seconds(job, rounds=2)
        return np.array(seconds(job, job_without_it, rounds=math.ceil(1.5 / roughly)))

    return Case(f"{name}, warm", times)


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
    limited = harvest.Chain(harvest.Sloped(0.16, trigger=105), harvest.CatchLimits(harvest.Catch(10, ages=(1, 8))))
    return _groundfish(harvest.Schedule({2025: harvest.Cycle(limited, every=1), 2028: HarvestRate(0.06)}))


def _noisy() -> Call:
    return _groundfish(harvest.ConstantF(0.16), jp.biology.Noise("natural_mortality", cv=0.1, by=("group", "age")))


def _status() -> Call:
    grid = jp.read(jp.example_path("tuna-grid") / "grid", regions="pool")
    return functools.partial(jp.grid.status, grid)


def _slope_of_f_msy() -> Call:
    source = jp.read(jp.example_path("bluefin") / "Report.sso.gz")
    return functools.partial(jax.jit(jax.grad(jp.f_msy)), source.stock(), source.curve)


def _matrix_on_f_fmsy() -> Call:
    grid = jp.read(jp.example_path("tuna-grid") / "grid", regions="pool")
    options = {"effort": {"all": np.linspace(0.5, 2, 25)}, "limits": {"f_fmsy": [1]}, "years": 10, "replicates": 10}
    return functools.partial(jp.grid.strategy, grid, **options)


def _regional_f_spr() -> Call:
    return functools.partial(jp.f_spr, jp.read(jp.example_path("tuna-grid") / "grid").stock(), 0.4)


_limits = functools.cache(lambda: bluefin.jobs(60)[1])
_strategy = functools.cache(lambda: strategy.job(36))
_risk = functools.cache(risk.jobs)
_GROUNDFISH, _ALBACORE = ("spm", jp.example_path("groundfish")), ("run", jp.example_path("albacore"))
_TUNA_GRID = "run", jp.example_path("tuna-grid")

CASES = {
    Shortcut.CPU_SHAPE: first_call("Bluefin, 8 limits", _limits),
    Shortcut.POLYNOMIALS: warm("SPM", spm.job),
    Shortcut.ONE_FATE: warm("Strategy matrix", _strategy),
    Shortcut.ONE_SEASON_PER_RECRUIT: first_call("The status of a quarterly grid", _status),
    Shortcut.STEADY_YEARS: warm("Risk profile", lambda: _risk()[0]),
    Shortcut.SKIPPED_PERIODS: warm("Three years of a cycle, then a user's rule", _schedule),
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
    Shortcut.WRITTEN_OUT_SUMS: warm("Risk profile", lambda: _risk()[0]),
    Shortcut.NORMAL_SPLINE: warm("Noise in M at each age", _noisy),
    Shortcut.STEPPING_TOGETHER: warm("Bluefin, 8 limits", _limits),
    Shortcut.EARLY_DEAD_CODE_REMOVAL: first_call("The gradient of F_MSY", _slope_of_f_msy),
    Shortcut.COMPILER_OPTIONS: command("`spm` on groundfish", *_GROUNDFISH, is_repeated=False),
    Shortcut.PROGRAM_CACHE: command("`spm` on groundfish", *_GROUNDFISH, is_repeated=True),
    Shortcut.UNOPTIMISED_SLIGHT_WORK: command("`run` on albacore", *_ALBACORE, is_repeated=False),
    Shortcut.OVERLAPPED_JOBS: command("`run` on albacore", *_ALBACORE, is_repeated=False),
    Shortcut.CHART_HELPERS: command("`run` on bluefin", "run", jp.example_path("bluefin"), is_repeated=True),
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


_WARM_SPM = """
import jaxproj as jp
from benchmarks import spm, timing
jp.setup(progress=False)
print(*timing.seconds(spm.job(), rounds=40))
"""


def _in_new_processes(shortcut: Shortcut) -> Times:
    def time(off: list[Shortcut]) -> float:
        settings = os.environ | {"JAXPROJ_WITHOUT": ",".join(off)}
        command = [sys.executable, "-c", _WARM_SPM]
        return float(subprocess.check_output(command, cwd=Path(__file__).parents[1], env=settings))

    return _in_turns(time, shortcut, rounds=3)


CASES[Shortcut.KEPT_MEMORY] = Case("SPM in a new process, warm", _in_new_processes)
