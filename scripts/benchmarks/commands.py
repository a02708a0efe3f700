"""Whole commands, each a process of its own, timed against one that only imports JAX and pandas."""

import compileall
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import jaxproj as jp
from benchmarks import agepro

ROUNDS = 3
_EXAMPLES = {"bsai": ("spm", 8), "albacore": ("run", 8), "bluefin": ("run", 6.5), "tuna-grid": ("run", 8)}
"""Each example's command, and the most that it should take with an empty cache."""
EQSIM = (jp.example_path("plaice"), "--fbar", "2-6", "--blim", "60000")
"""The defaults give three runs of 1,000 draws over 200 years, at 40 values of F or more."""


class Timed(NamedTuple):
    name: str
    seconds: float
    imports: float
    most: float


def run_python(*arguments: str | Path, cache: Path, without: Sequence[str] = ()) -> float:
    """The seconds that a Python process takes, with some shortcuts turned off."""
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    environment |= {"JAXPROJ_CACHE_DIR": str(cache), "JAXPROJ_WITHOUT": ",".join(without)}
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def import_seconds(rounds: int = 3) -> float:
    """The yardstick: a process that only imports JAX and pandas."""
    return statistics.median(run_python("-c", "import jax, pandas", cache=Path()) for _ in range(rounds))


def _timed(name: str, most: float, *arguments: str | Path, cache: Path, empty: bool = False) -> Timed:
    """The median round. Each sets the command against the imports just before and after it."""
    yardsticks, times = [import_seconds(rounds=1)], []
    for _ in range(ROUNDS):
        if empty:
            shutil.rmtree(cache, ignore_errors=True)
        times.append(run_python("-m", "jaxproj", *arguments, cache=cache))
        yardsticks.append(import_seconds(rounds=1))
    ratios = [taken / statistics.mean(yardsticks[index : index + 2]) for index, taken in enumerate(times)]
    return Timed(name, statistics.median(times), statistics.median(ratios), most)


def edited(folder: Path, settings: Mapping[str, int]) -> Path:
    """A copy of the groundfish example, with other values in the control file. They go by the comments there."""
    shutil.copytree(jp.example_path("groundfish"), folder)
    control = (folder / "spm.dat").read_text()
    for label, value in settings.items():
        control = re.sub(rf"(?m)^\d+(?= # {label}$)", str(value), control)
    (folder / "spm.dat").write_text(control)
    return folder


def next_year(folder: Path) -> Path:
    """The groundfish example with another first year, name, number of simulations, recruits and fixed catches."""
    edited(folder, {"first year": 2026, "simulations": 500, "years of fixed catch": 2})
    control, stock = (folder / "spm.dat").read_text(), (folder / "groundfish.dat").read_text()
    (folder / "spm.dat").write_text(control[: control.index("2025 24.77")] + "2026 23\n2027 22\n")
    stock = re.sub(r"(?<=# number of recruitments\n)\d+", lambda count: str(int(count[0]) + 1), stock)
    stock = stock.replace("# the female SSB", "60\n# the female SSB")
    (folder / "groundfish.dat").write_text(stock.replace("synthetic_groundfish", "renamed") + "150\n")
    return folder


def timings(spm_folders: Sequence[Path]) -> Iterator[Timed]:
    compileall.compile_dir(Path(jp.__file__).parent, quiet=1)  # as installing does
    with tempfile.TemporaryDirectory() as name:
        folder, cache = Path(name), Path(name, "cache")

        def first_and_again(example: str, command: str, most: tuple[float, float]) -> Iterator[Timed]:
            job = command, jp.example_path(example), "--out", folder / example
            yield _timed(f"`{command}` on {example}, empty cache", most[0], *job, cache=cache, empty=True)
            yield _timed(f"`{command}` on {example}, repeated", most[1], *job, cache=cache)

        yield _timed("`--help`", 1 / 3, "--help", cache=cache)
        yield from first_and_again("groundfish", "spm", (3, 1.7))
        stored = set(cache.rglob("*"))
        yield _timed(
            "Then next year's files", 1.7, "spm", next_year(folder / "next"), "--out", folder / "out", cache=cache
        )
        if set(cache.rglob("*")) != stored:
            sys.exit("Next year's files were compiled for.")
        for example, (command, most) in _EXAMPLES.items():
            yield from first_and_again(example, command, (most, 3.5))
        job = "agepro", agepro.write(folder / "redfish"), "--out", folder / "agepro"
        yield _timed("`agepro` on redfish's shape, empty cache", 5, *job, cache=cache, empty=True)
        yield _timed("`agepro` on redfish's shape, repeated", 3, *job, cache=cache)
        job = "eqsim", *EQSIM, "--out", folder / "eqsim"
        yield _timed("`eqsim` on plaice, empty cache", 10, *job, cache=cache, empty=True)
        yield _timed("`eqsim` on plaice, repeated", 5, *job, cache=cache)
        if spm_folders:
            job = "spm", *spm_folders, "--out", folder / "many"
            yield _timed(f"`spm` on {len(spm_folders)} folders, empty cache", 20, *job, cache=cache, empty=True)
