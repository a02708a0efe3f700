"""Check jaxproj's answers on a GPU against the CPU's, time both, and test the cache. It runs without a GPU too.

The exit status is 1 if an answer is wrong or a step fails. A missed aim of speed does not change it.
"""

import argparse
import functools
import importlib
import multiprocessing
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from benchmarks.commands import run_python
from benchmarks.optional_numba import HAS_NUMBA
from benchmarks.timing import seconds

import jaxproj as jp
from jaxproj.cli.options import DeviceKind, FloatKind
from jaxproj.cli.runtime import configure
from jaxproj.runtime.machine import cores

MODULES = ("spm", "risk", "bluefin", "strategy", "regions", "fits")
TIMES_NUMBA, MOST_SECONDS = 300, 480  # the aims on an H100
TOLERANCE = {FloatKind.FLOAT64: 1e-7, FloatKind.FLOAT32: 1e-3}
GRADIENT_TOLERANCE = {FloatKind.FLOAT64: 1e-6, FloatKind.FLOAT32: 1e-2}
OUTLIERS = {FloatKind.FLOAT64: 0.0, FloatKind.FLOAT32: 0.01}
"""The share of an array that may differ by more. In float32, rounding tips a few paths over a threshold."""
PROGRAM = re.compile(r"[0-9a-f]{64}(-cache)?$")  # the name of a file in the cache, ours or JAX's

Arrays = dict[str, np.ndarray]
Row = Sequence[str]


class Case(NamedTuple):
    """One of the benchmark's workloads."""

    name: str
    module: str
    position: int


class Setting(NamedTuple):
    """What a process computes on. JAX fixes this as it starts."""

    device: DeviceKind
    precision: FloatKind


class Sizes(NamedTuple):
    """As multiples of the benchmark's."""

    small: float
    large: float
    gradient: float


REFERENCE = Setting(DeviceKind.CPU, FloatKind.FLOAT64)


# These run in the worker processes, which keep their jobs and compiled programs from one call to the next.


@functools.cache
def _built(module: str, what: str, size: float) -> Sequence[Any]:
    return getattr(importlib.import_module(f"benchmarks.{module}"), what)(size=size)


def _job(case: Case, size: float) -> Any:
    return _built(case.module, "jobs", size)[case.position]


def _baseline(case: Case, size: float) -> Callable[[], Any]:
    return _built(case.module, "workloads", size)[case.position].baseline


def find_device() -> tuple[str, str]:
    return jax.default_backend(), f"{jax.device_count()} x {jax.devices()[0].device_kind}"


def answer(case: Case, size: float) -> Arrays:
    """The results, but for the solvers' residuals, which are rounding errors."""
    results = {jax.tree_util.keystr(path): x for path, x in jax.tree.leaves_with_path(_job(case, size)())}
    return {name: np.asarray(x, float) for name, x in results.items() if eqx.is_array(x) and "residual" not in name}


def gradient(setting: Setting, case: Case, size: float) -> Arrays:
    """Derivatives for relative changes of the inputs, so that all have one unit."""
    configure(*setting, cache=False)
    total, (inputs,) = _job(case, size).summed()
    slopes = jax.jit(jax.grad(total))(inputs)
    finite = (np.nan_to_num(np.asarray(x, float), posinf=0, neginf=0) for x in inputs)
    return {f"input {i}": np.asarray(slope, float) * x for i, (slope, x) in enumerate(zip(slopes, finite, strict=True))}


def warm_up(make: Callable[[Case, float], Callable[[], Any]], case: Case, size: float) -> None:
    jax.block_until_ready(make(case, size)())


def best_time(make: Callable[[Case, float], Callable[[], Any]], case: Case, size: float) -> float:
    """The best of up to ten calls, or as many as fit in a second."""
    call = make(case, size)
    (first,) = seconds(call, rounds=1)
    rounds = min(9, int(1 / first))
    return min(first, *seconds(call, rounds=rounds)) if rounds else first


# The rest runs in the first process, which never starts a device.


def difference(ours: Arrays, theirs: Arrays, *, outliers: float = 0.0, floor: float = 0.0) -> float:
    """The largest difference within any array, relative to the array's largest value. A NaN makes it infinite.

    Args:
        outliers: The share of each array's values to leave out, from the worst.
        floor: The least that an array is judged against, as a share of the largest value in any.
    """
    if {name: x.shape for name, x in ours.items()} != {name: x.shape for name, x in theirs.items()}:
        return np.inf
    if not all(np.isfinite(x).all() for x in (*ours.values(), *theirs.values())):
        return np.inf
    scales = {name: np.abs(x).max() for name, x in theirs.items() if x.size}
    least = max(floor * max(scales.values()), 1e-30)
    return max(
        np.quantile(np.abs(ours[name] - theirs[name]), 1 - outliers, method="higher") / max(scale, least)
        for name, scale in scales.items()
    )


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def print_table(header: Row, rows: Iterable[Row]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def processes(count: int, **options: Any) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), **options)


class Check:
    """Everything is compiled side by side first. Then one process at a time is timed, while the others are idle."""

    def __init__(self, cases: Sequence[Case], sizes: Sizes, device: DeviceKind) -> None:
        self.cases, self.sizes, self.device = cases, sizes, device
        self.tested = [Setting(device, precision) for precision in (FloatKind.FLOAT64, FloatKind.FLOAT32)]
        self.workers = {
            setting: processes(1, initializer=configure, initargs=(*setting, False))
            for setting in (REFERENCE, *self.tested)
        }
        self.failures: list[str] = []

    def result(self, future: Future[Any], name: str) -> Any:
        """A step's result; or `None` if it failed, so that the others are still reported."""
        if (error := future.exception()) is None:
            return future.result()
        self.failures.append(f"{name}: {error!r}")
        print(error.__cause__ or error, file=sys.stderr, flush=True)
        return None

    def answers(self) -> Iterator[Row]:
        """Yield the differences from the CPU's float64. By the end, all that will be timed has been compiled."""
        small, large, gradient_size = self.sizes
        pairs = [(case, setting) for case in self.cases for setting in self.workers]
        values = {(case, setting): self.workers[setting].submit(answer, case, small) for case, setting in pairs}
        # A failure of these is reported when they are timed.
        warming = [self.workers[s].submit(warm_up, _job, case, large) for s in self.tested for case in self.cases]
        warming += [self.workers[REFERENCE].submit(warm_up, _baseline, case, small) for case in self.cases if HAS_NUMBA]
        with processes(max(1, cores() - len(self.workers)), max_tasks_per_child=1) as pool:
            slopes = {(case, setting): pool.submit(gradient, setting, case, gradient_size) for case, setting in pairs}
            for case in self.cases:
                yield (
                    case.name,
                    *(self.compare(values, case, s, TOLERANCE, outliers=OUTLIERS[s.precision]) for s in self.tested),
                    *(self.compare(slopes, case, s, GRADIENT_TOLERANCE, floor=1e-3) for s in self.tested),
                )
        wait(warming)

    def compare(
        self,
        futures: dict[tuple[Case, Setting], Future[Arrays]],
        case: Case,
        setting: Setting,
        tolerances: dict[FloatKind, float],
        **options: float,
    ) -> str:
        ours, theirs = (self.result(futures[case, s], f"{case.name}, {' '.join(s)}") for s in (setting, REFERENCE))
        if ours is None or theirs is None:
            return "FAILED"
        found, tolerance = difference(ours, theirs, **options), tolerances[setting.precision]
        if found <= tolerance:
            return f"{found:.0e}"
        self.failures.append(f"{case.name}, {setting.precision}: a difference of {found:.3g} is over {tolerance:g}")
        return f"{found:.0e}, WRONG"

    def time(self, setting: Setting, make: Callable[..., Any], case: Case, size: float) -> float:
        future = self.workers[setting].submit(best_time, make, case, size)
        return self.result(future, f"Timing {case.name}, {' '.join(setting)}, at size {size:g}") or np.nan

    def timings(self) -> Iterator[Row]:
        small, large, _ = self.sizes

        def shown(times: Iterable[float], mark: str = "") -> list[str]:
            return [f"{1e3 * taken:,.1f} ms{mark}" for taken in times]

        for case in self.cases:
            others = [self.time(REFERENCE, make, case, small) for make in (_job, _baseline)[: 1 + HAS_NUMBA]]
            ours = [self.time(setting, _job, case, small) for setting in self.tested]
            ratio = others[0] / ours[0]
            yield case.name, f"{small:g}", *shown(ours + others), f"{ratio:.1f} times the CPU, {verdict(ratio >= 1)}"

            others = [taken * large / small for taken in others]
            ours = [self.time(setting, _job, case, large) for setting in self.tested]
            ratio = others[-1] / ours[0]
            aim = f"{ratio:,.0f} times the baseline, {verdict(ratio >= TIMES_NUMBA)}" if HAS_NUMBA else "-"
            yield case.name, f"{large:g}", *shown(ours), *shown(others, " (scaled)"), aim

    def commands(self) -> Iterator[Row]:
        """Run a command twice. The second run must load its programs, store none, and give the same results."""
        with tempfile.TemporaryDirectory() as name:
            cache, stored, tables = Path(name, "cache"), [], []
            for run in ("With an empty cache", "Repeated"):
                command = "spm", jp.example_path("groundfish"), "--device", self.device, "--out", Path(name, run)
                taken = run_python("-m", "jaxproj", *command, cache=cache)
                # A program that is compiled again replaces its file, which changes the inode.
                stored.append({(path, path.stat().st_ino) for path in cache.rglob("*") if PROGRAM.search(path.name)})
                tables.append(pd.read_csv(Path(name, run, "spm_detail.csv")).select_dtypes("number").fillna(0))
                yield run, f"{taken:.1f} s", str(len(stored[-1].difference(*stored[:-1])))
        if not stored[0] or stored[1] != stored[0]:
            self.failures.append("The repeated command did not take all its programs from the cache")
        if not np.allclose(tables[0], tables[1], rtol=1e-5, atol=0):
            self.failures.append("The repeated command gave other results")

    def run(self) -> None:
        print("\nDifferences from the CPU's answers in float64:", flush=True)
        print_table(("Workload", "float64", "float32", "Gradient, float64", "Gradient, float32"), self.answers())
        print("\nWarm times. Those marked as scaled were not run: they are in proportion to the row above.")
        print(f"The aims, for float64 on an H100, are the CPU's speed and then {TIMES_NUMBA} times the baseline's.")
        print("The baseline is Numba, or SciPy for the fits." if HAS_NUMBA else "Numba is missing: no baseline is run.")
        columns = "Workload", "Size", "float64", "float32", "CPU, float64", *["Baseline"] * HAS_NUMBA, "Aim"
        print_table(columns, self.timings())
        for worker in self.workers.values():
            worker.shutdown()
        print_table(("`jaxproj spm` on groundfish", "Time", "Programs stored"), self.commands())


def main() -> None:
    started = time.perf_counter()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(MODULES)}; default: all")
    parser.add_argument("--quick", action="store_true", help="only the first workload, at one tiny size")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(MODULES):
        parser.error(f"unknown part {min(unknown)}")
    cases = [
        Case(name, module, position)
        for module in arguments.parts or MODULES
        for position, name in enumerate(importlib.import_module(f"benchmarks.{module}").NAMES)
    ]

    with processes(1, initializer=configure, initargs=(DeviceKind.AUTO, FloatKind.FLOAT64, False)) as probe:
        backend, devices = probe.submit(find_device).result()
    has_gpu = backend == "gpu"
    print(f"{devices}, with {cores()} CPU cores and JAX {jax.__version__}")
    if not has_gpu:
        print("JAX sees no GPU, so the CPU stands in for one, and in float64 is compared with itself.")
    # Many gradients are taken at once, and each holds every year of every replicate in memory.
    sizes = Sizes(0.01, 0.01, 0.01) if arguments.quick else Sizes(1, 100 if has_gpu else 2, 0.05)
    check = Check(cases[:1] if arguments.quick else cases, sizes, DeviceKind.GPU if has_gpu else DeviceKind.CPU)
    check.run()
    taken = time.perf_counter() - started
    print(f"\nThis took {taken:.0f} s. The aim on an H100 is {MOST_SECONDS} s: {verdict(taken < MOST_SECONDS)}.")
    if check.failures:
        sys.exit("\n".join(["These checks failed:", *dict.fromkeys(check.failures)]))
    print("All the answers agree.")


if __name__ == "__main__":
    main()
