"""Time jaxproj against fair baselines, and check that both give the same numbers.

Every figure is a ratio measured in this one run, or a peak of memory. It runs on whatever device JAX finds.
"""

import argparse
import importlib
import importlib.util
import json
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
from benchmarks.timing import afresh, seconds

import jaxproj as jp
from jaxproj.cli.options import DeviceKind, FloatKind
from jaxproj.cli.runtime import configure
from jaxproj.runtime.shortcuts import Shortcut

WORKLOADS = ("spm", "risk", "bluefin", "strategy", "regions", "fits")
Row = tuple[str, ...]


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


class Timing(NamedTuple):
    """One workload's times, in seconds."""

    name: str
    compiling: float
    ours: float
    theirs: float
    target: float
    difference: float


def timings(names: list[str]) -> Iterator[Timing]:
    for name in names:
        for work in importlib.import_module(f"benchmarks.{name}").workloads():
            (first,) = seconds(work.engine, rounds=1)
            difference = work.difference(work.engine(), work.baseline())
            if not difference <= work.tolerance:
                sys.exit(f"{work.name}: the two sides differ by {difference:.3g}, more than {work.tolerance:g}")
            ours, theirs = seconds(work.engine, work.baseline, rounds=9)
            yield Timing(work.name, first - ours, ours, theirs, work.target, float(difference))


def on_one_core(names: list[str]) -> dict[str, str]:
    """Each workload's ratio in a process that is confined to one core, where the system can do that."""
    if not hasattr(os, "sched_setaffinity") or jax.default_backend() != "cpu":
        return {}
    command = [sys.executable, __file__, "--one-core", *names]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return {name: f"{ratio:.1f}" for name, ratio in json.loads(output).items()}


def speed(names: list[str]) -> Iterator[Row]:
    yield "Workload", "Compile", "jaxproj, warm", "Baseline", "Ratio", "Target", "Ratio on one core", "Difference"
    alone = on_one_core(names)
    for each in timings(names):
        times = f"{each.compiling:.1f} s", f"{1e3 * each.ours:,.0f} ms", f"{1e3 * each.theirs:,.0f} ms"
        ratio = each.theirs / each.ours
        target = f"{each.target:g}, {verdict(ratio >= each.target)}"
        yield each.name, *times, f"{ratio:.1f}", target, alone.get(each.name, "-"), f"{each.difference:.0e}"


def growth() -> Iterator[Row]:
    from benchmarks.growth import BASE, gradient, sized

    yield "Change", "Times the time", "At most"
    base = sized(**BASE)
    for axis, size in BASE.items():
        small, large = seconds(base, sized(**BASE | {axis: 10 * size}))
        yield f"10 times the {axis}", f"{large / small:.1f}", f"12, {verdict(large / small <= 12)}"
    job = sized(replicates=1000, years=30, ages=30, members=1)
    forward, backward = seconds(job, gradient(job), rounds=9)
    inputs = sum(leaf.size for leaf in jax.tree.leaves(job.inputs))
    yield f"The gradient for {inputs} inputs", f"{backward / forward:.1f}", f"5, {verdict(backward / forward <= 5)}"


def compiling() -> Iterator[Row]:
    from benchmarks.growth import of_stocks, under_limits

    yield "Change", "First call before", "First call after", "Ratio"
    pairs = {
        "From 2 stocks of one size to 12": (of_stocks(2), of_stocks(12)),
        "From 4 seasons to 12": (under_limits(), under_limits(seasons=12)),
        "From 4 limits to 16": (under_limits(), under_limits(limits=16)),
    }
    for change, jobs in pairs.items():
        small, large = seconds(*map(afresh, jobs), rounds=2)
        yield change, f"{small:.1f} s", f"{large:.1f} s", f"{large / small:.2f}"


def first_calls() -> Iterator[Row]:
    from benchmarks.commands import import_seconds
    from benchmarks.first_calls import compiled, f_ssb_screening, gradient, nested_solves, procedure
    from benchmarks.tuning import searches

    def row(name: str, taken: float, most: float) -> Row:
        imports = taken / import_seconds()
        return name, f"{taken:.1f} s", f"{imports:.1f}", f"{most}, {verdict(imports <= most)}"

    yield "First call", "Time", "Times `import jax, pandas`", "At most"
    jobs = {
        "A management procedure on the tuna grid": (compiled(procedure()), 2.0),
        "Its gradient": (compiled(gradient(procedure())), 7.2),
        "The gradient of a reference point that nests two solves": (compiled(gradient(nested_solves())), 4.6),
        "1,024 draws of F_SSB with its gradient": (f_ssb_screening(), 12),
        "Tuning three parameters of that procedure": (tuned := searches()[0], 16.7),
    }
    for name, (job, most) in jobs.items():
        yield row(name, seconds(afresh(job), rounds=1)[0], most)
    yield row("The same tuning, warm", seconds(tuned, rounds=1)[0], 7.9)


def features() -> Iterator[Row]:
    from benchmarks.features import jobs, kinds
    from benchmarks.first_calls import compiled, gradient

    yield "Times constant F: the value, the gradient", *kinds()
    columns = [jobs(kind) for kind in kinds().values()]
    constant = [(compiled(job := column.pop("Constant F")), compiled(gradient(job))) for column in columns]
    for name in columns[0]:
        times = [
            seconds(compiled(column[name]), compiled(gradient(column[name])), *yardsticks, rounds=3)
            for column, yardsticks in zip(columns, constant, strict=True)
        ]
        yield name, *(f"{value / plain:.1f}, {slope / plain_slope:.1f}" for value, slope, plain, plain_slope in times)


def launches() -> Iterator[Row]:
    yield "Compiled for a T4", "Launches", "At most", "Host waits"
    settings = os.environ | {"JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1", "JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "1"}
    command = [sys.executable, "-m", "benchmarks.launches"]
    output = subprocess.run(command, cwd=Path(__file__).parent, env=settings, check=True, stdout=subprocess.PIPE)
    for name, count, waits, most in map(json.loads, output.stdout.splitlines()):
        yield name, f"{count:,.0f}", f"{most:,}, {verdict(count <= most)}", f"{waits:,.0f}"


def tuning() -> Iterator[Row]:
    from benchmarks.tuning import POINTS, searches

    found: dict[Callable[[], float], float] = {}
    tuned, on_grid = searches()
    jobs = [lambda search=search: found.update({search: search()}) for search in (tuned, on_grid)]
    first = seconds(*jobs, rounds=1)
    # The grid is too long to run twice, so the first call of a tiny one stands for its compiling.
    again, tiny = seconds(jobs[0], searches(points=2)[1], rounds=1)
    warm = again, first[1] - tiny
    yield "Three parameters", "Tuning", f"A grid of {POINTS**3:,}", "Ratio", "Target"
    yield "First call", *(f"{x:.0f} s" for x in first), f"{first[1] / first[0]:.1f}", "-"
    yield "Warm", *(f"{x:.1f} s" for x in warm), f"{warm[1] / warm[0]:.1f}", f"10, {verdict(warm[1] >= 10 * warm[0])}"
    gain = found[on_grid] / found[tuned]
    yield "Mean catch", *(f"{found[x]:,.0f}" for x in (tuned, on_grid)), f"{gain:.4f}", f"1.01, {verdict(gain <= 1.01)}"


def shortcuts(chosen: list[Shortcut]) -> Iterator[Row]:
    from benchmarks.shortcuts import CASES

    yield "Shortcut", "Job", "With it", "Without it", "Ratio", "At least"
    for shortcut in chosen:
        on, off = CASES[shortcut].times(shortcut)
        times = f"{1e3 * on:,.0f} ms", f"{1e3 * off:,.0f} ms"
        yield f"`{shortcut}`", CASES[shortcut].job, *times, f"{off / on:.2f}", f"1.1, {verdict(off / on >= 1.1)}"


def commands(spm_folders: list[Path]) -> Iterator[Row]:
    from benchmarks.commands import timings

    yield "Whole process", "Time", "Times `import jax, pandas`", "At most"
    for name, taken, imports, most in timings(spm_folders):
        yield name, f"{taken:.1f} s", f"{imports:.2f}", f"{most:.2g}, {verdict(imports <= most)}"


def overhead() -> Iterator[Row]:
    from benchmarks.spm import kernel

    yield "`jp.spm.run` on groundfish, warm", "Time", "Times its compiled projections alone", "At most"
    folder, projection = jp.example_path("groundfish"), kernel()
    whole, alone = seconds(lambda: jp.spm.run(folder).simulations, projection, rounds=15)
    yield "1,000 simulations", f"{1e3 * whole:.0f} ms", f"{whole / alone:.2f}", f"1.5, {verdict(whole / alone <= 1.5)}"

    def hundred_kernels() -> None:
        for _ in range(100):
            jax.block_until_ready(projection())

    jp.spm.run(folder, simulations=101_000, detail=False)  # compiles the program of large jobs
    jobs = hundred_kernels, lambda: jp.spm.run(folder, simulations=10**6, detail=False).simulations, hundred_kernels
    before, whole, after = seconds(*jobs, rounds=1)
    ratio = whole / (5 * (before + after))
    yield "A million, without the detail", f"{whole:.0f} s", f"{ratio:.2f}", f"1.3, {verdict(ratio <= 1.3)}"


def memory() -> Iterator[Row]:
    from benchmarks.memory import JOBS

    yield "Job", "Time", "Peak memory", "At most"
    for name, (title, most) in JOBS.items():
        command = [sys.executable, "-m", "benchmarks.memory", name]
        output = subprocess.run(command, cwd=Path(__file__).parent, check=True, stdout=subprocess.PIPE, text=True)
        taken, peak = map(float, output.stdout.split()[-2:])
        yield title, f"{taken:.0f} s", f"{peak:.2f} GB", f"{most} GB, {verdict(peak < most)}"


def reading(report: Path) -> Iterator[Row]:
    from jaxproj.files.text import read_bytes

    yield "Reading", "Time", "Times splitting its lines", "At most"
    with tempfile.TemporaryDirectory() as folder:
        (plain := Path(folder, "Report.sso")).write_bytes(read_bytes(report))
        ours, split = seconds(
            lambda: jp.read(plain).stock(),
            lambda: len([line.split() for line in plain.read_text("latin-1").splitlines()]),
        )
        size = f"A {plain.stat().st_size / 1e6:.0f} MB report"
    yield size, f"{1e3 * ours:.0f} ms", f"{ours / split:.2f}", f"3, {verdict(ours / split < 3)}"


def members(report: Path) -> Iterator[Row]:
    """1,000 members from the covariance beside a report, against reading that report and projecting its estimate."""
    estimate = jp.read(report)
    if estimate.uncertainty is None:
        return
    yield "1,000 members", "Time", "Against", "Ratio", "At most"

    def row(name: str, against: str, most: float, *jobs: Callable[[], Any]) -> Row:
        ours, theirs = seconds(*jobs, rounds=15)
        ratio = ours / theirs
        return name, f"{1e3 * ours:.1f} ms", against, f"{ratio:.2f}", f"{most}, {verdict(ratio <= most)}"

    def read() -> Any:
        return jp.read(report).stock()

    def project(source: Any, rule: jp.harvest.Rule, replicates: int) -> Callable[[], Any]:
        inputs = source.stock(), rule, jp.recruitment.StockRecruit(source.curve, sigma=estimate.sigma)
        return lambda: jp.project(*inputs, years=20, replicates=replicates, key=jax.random.key(0))

    count, reading = min(1000, estimate.uncertainty.most_members), "reading the report"
    yield row("Making them", reading, 3, lambda: estimate.sample(count).stock(), read)
    yield row("With reading the covariance", reading, 3, lambda: replace(estimate).sample(count).stock(), read)
    rules = {
        "constant F": jp.harvest.ConstantF(1),
        "a fixed catch": jp.harvest.FixedCatch(estimate.series("catch").max()),
    }
    for name, rule in rules.items():
        jobs = project(estimate.sample(count), rule, 1), project(estimate, rule, count)
        yield row(f"20 years at {name}", "as many replicates of the estimate", 2, *jobs)


def main() -> None:
    others = {"tuning": tuning, "growth": growth, "compiling": compiling, "overhead": overhead, "memory": memory}
    others |= {"first-calls": first_calls, "features": features, "launches": launches}
    others["start-up"] = lambda: commands(arguments.spm_folders)
    others["shortcuts"] = lambda: shortcuts(arguments.shortcuts)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join([*WORKLOADS, *others])}; default: all")
    parser.epilog = "The launches need JAX's CUDA plugin but no GPU, and are left out by default if it is missing."
    parser.add_argument("--report", type=Path, help="also time reading this Stock Synthesis report, and its members")
    parser.add_argument("--spm-folders", type=Path, nargs="+", default=[], help="also time one command on all of these")
    parser.add_argument("--shortcuts", type=Shortcut, nargs="+", default=list(Shortcut), help="time only these")
    parser.add_argument("--one-core", action="store_true", help="print only the workloads' ratios on one core, as JSON")
    arguments = parser.parse_args()
    can_count = importlib.util.find_spec("jax_cuda12_plugin") is not None
    parts = arguments.parts or [part for part in (*WORKLOADS, *others) if can_count or part != "launches"]
    if unknown := set(parts) - {*WORKLOADS, *others}:
        parser.error(f"unknown part {min(unknown)}")

    if arguments.one_core:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    configure(DeviceKind.AUTO, FloatKind.FLOAT64, cache=False)
    if arguments.one_core:
        print(
            json.dumps({each.name: each.theirs / each.ours for each in timings([p for p in parts if p in WORKLOADS])})
        )
        return
    devices = jax.devices()
    print(f"{len(devices)} x {devices[0].device_kind} on {platform.machine()}, JAX {jax.__version__}, float64")
    tables = [speed(chosen)] if (chosen := [part for part in parts if part in WORKLOADS]) else []
    tables += [others[part]() for part in parts if part in others]
    if arguments.report:
        tables += [reading(arguments.report), members(arguments.report)]
    for table in tables:
        if (header := next(table, None)) is None:
            continue
        print(f"\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
        for row in table:
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
