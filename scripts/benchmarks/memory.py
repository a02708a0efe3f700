"""Large jobs, each run in a process of its own, which prints its seconds and its peak memory in GB."""

import sys
import tempfile
import time
from pathlib import Path

import jax

import jaxproj as jp
from jaxproj.cli.options import DeviceKind, FloatKind
from jaxproj.cli.runtime import configure
from jaxproj.runtime.progress import track

JOBS = {
    "spm": ("The SPM workload", 1),
    "million": ("SPM with a million simulations, summaries only", 2),
    "bluefin": ("Both bluefin workloads", 2),
    "strategy": ("The strategy matrix with 200 replicates", 2),
    "regions": ("The regional strategy matrix", 2),
    "agepro": ("An AGEPRO file of redfish's shape", 1),
    "eqsim": ("`eqsim` on plaice", 1),
    "gradient": ("A gradient over 10,000 replicates and 100 years", 2),
}


def run(name: str) -> None:
    if name == "spm":
        from benchmarks import spm

        jax.block_until_ready(spm.job()())
    elif name == "million":
        jp.spm.run(jp.example_path("groundfish"), simulations=1_000_000, detail=False)
    elif name == "bluefin":
        from benchmarks import bluefin

        jax.block_until_ready([job() for job in bluefin.jobs()])
    elif name == "agepro":
        from benchmarks import agepro

        with tempfile.TemporaryDirectory() as folder:
            jp.write(jp.agepro.run(agepro.write(Path(folder))), Path(folder, "results"))
    elif name == "eqsim":
        with tempfile.TemporaryDirectory() as folder:
            jp.write(jp.eqsim(jp.example_path("plaice"), fbar=(2, 6), blim=60_000), folder)
    elif name == "strategy":
        from benchmarks import strategy

        for job in track(strategy.five_at_a_time(strategy.job(replicates=200)), "options"):
            jax.block_until_ready(job())
    elif name == "regions":
        from benchmarks import regions

        jax.block_until_ready(regions.job()())
    else:
        from benchmarks import growth

        jax.block_until_ready(growth.gradient(growth.sized(replicates=10_000, years=100, ages=30, members=1))())


def peak_gigabytes() -> float:
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e9
    if sys.platform == "linux":  # there ru_maxrss would start from the parent's size
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


if __name__ == "__main__":
    configure(DeviceKind.AUTO, FloatKind.FLOAT64, cache=False)
    start = time.perf_counter()
    with jp.show_progress():
        run(sys.argv[1])
    print(time.perf_counter() - start, peak_gigabytes())
