"""What a program would launch on a GPU, counted with XLA's real GPU compiler on a machine that has no GPU.

A small job's time there is its number of kernel launches, plus a longer wait wherever the host must read a value: at
each test of a loop of unknown length, and at each branch. How often those run is taken from a run on the CPU.

It needs jax-cuda12-plugin and jax-cuda12-pjrt at jaxlib's version, and nvidia-cuda-nvcc-cu12, all with `--no-deps`.
"""

import contextlib
import functools
import itertools
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import equinox as eqx
import jax
import numpy as np
from jax import lax
from jax.experimental import topologies
from jaxtyping import Float

import jaxproj as jp
from benchmarks import bluefin, regions, risk, spm, strategy
from benchmarks.workload import Job
from jaxproj.runtime import device
from jaxproj.runtime.shortcuts import Shortcut, without

Counts = Float[np.ndarray, "2"]
"""Launches, and waits."""

_LAUNCH, _WAIT = np.eye(2)
_KERNELS = {"fusion", "custom-call", "copy", "sort", "dot", "reduce", "scatter", "dynamic-update-slice"}
_T4_MEMORY = 11_000_000_000  # bytes that JAX may allocate
_T4 = """
platform_name: "CUDA"
device_description_str: "T4"
dnn_version_info { major: 9 minor: 8 }
gpu_device_info {
  cuda_compute_capability { major: 7 minor: 5 }
  core_count: 40
  fpus_per_core: 64
  clock_rate_ghz: 1.59
  threads_per_warp: 32
  threads_per_block_limit: 1024
  threads_per_core_limit: 1024
  registers_per_block_limit: 65536
  registers_per_core_limit: 65536
  shared_memory_per_block: 49152
  shared_memory_per_block_optin: 65536
  shared_memory_per_core: 65536
  block_dim_limit_x: 2147483647
  block_dim_limit_y: 65535
  block_dim_limit_z: 65535
  l2_cache_size: 4194304
  memory_bandwidth: 320000000000
  device_memory_size: 15800000000
}
"""


def fixed_catch() -> Job:
    source = jp.read(jp.example_path("groundfish"))
    project = functools.partial(jp.project, years=20, replicates=500, key=jax.random.key(0))
    inputs = source.stock(), jp.harvest.FixedCatch(25.0), jp.recruitment.Resample(source.recruits)
    return Job(lambda *inputs: project(*inputs).ssb, inputs)


JOBS: dict[str, tuple[Callable[[], Job], int]] = {
    spm.NAMES[0]: (spm.job, 1500),
    bluefin.NAMES[1]: (lambda: bluefin.jobs()[1], 8000),
    strategy.NAMES[0]: (strategy.job, 3000),
    regions.NAMES[0]: (regions.job, 8000),
    "One F_SSB": (lambda: risk.jobs()[1], 1500),
    "20 years of a fixed catch": (fixed_catch, 300),
}
"""Each job, and the most launches that it should make."""


def launches_and_waits(job: Job) -> Counts:
    """The counts for one call of a job on Colab's T4."""
    arrays, static = eqx.partition(job.inputs, eqx.is_array)

    def run(arrays: Any) -> Any:
        return eqx.filter(job.function(*eqx.combine(arrays, static)), eqx.is_array)

    runs: Counter[str] = Counter()
    with _as_on_a_t4(lambda name: jax.debug.callback(lambda: runs.update([name]))):
        jax.block_until_ready(jax.jit(run)(arrays))
        jax.effects_barrier()
    with _as_on_a_t4(lambda name: None):
        text = compiled_for_t4(run, arrays).as_text()
    return _count(_computations(text), "ENTRY", runs)


def compiled_for_t4(function: Callable[..., Any], *arguments: Any) -> jax.stages.Compiled:
    jax.devices()  # loads the plugin
    (t4,) = topologies.get_topology_desc(platform="cuda", target_config=_T4, topology="1x1x1").devices
    sharding = jax.sharding.SingleDeviceSharding(t4)
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, jax.typeof(x).dtype, sharding=sharding), arguments)
    return jax.jit(function).lower(*shapes).compile()


@contextlib.contextmanager
def _as_on_a_t4(note: Callable[[str], Any]) -> Iterator[None]:
    """Trace with a T4's blocks. Each open-ended loop and branch is numbered, and calls `note` as its parts run."""
    numbers, while_loop, cond = itertools.count(), lax.while_loop, lax.cond

    def noting(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def noted(*arguments: Any) -> Any:
            note(name)
            return function(*arguments)

        return noted

    def numbered_loop(goes_on: Any, step: Any, start: Any) -> Any:
        with jax.named_scope(name := f"counted{next(numbers)}"):
            return noting(name, while_loop)(goes_on, noting(f"{name} body", step), start)

    def numbered_branch(condition: Any, if_true: Any, if_false: Any, *operands: Any) -> Any:
        with jax.named_scope(name := f"counted{next(numbers)}"):
            return noting(name, cond)(condition, noting(f"{name} body", if_true), if_false, *operands)

    with (
        without(Shortcut.CPU_SHAPE),
        mock.patch.multiple(lax, while_loop=numbered_loop, cond=numbered_branch),
        mock.patch.object(device, "accelerator_memory", lambda _: _T4_MEMORY),
    ):
        yield


def _computations(text: str) -> dict[str, list[str]]:
    """The instructions of each computation in a compiled program's text."""
    blocks = re.findall(r"(?ms)^(ENTRY )?%([\w.\-]+) \([^\n]*\{\n(.*?)^\}", text)
    return {"ENTRY" if is_entry else name: body.splitlines() for is_entry, name, body in blocks}


def _count(computations: dict[str, list[str]], name: str, runs: Counter[str]) -> Counts:
    """The counts for one run of a computation."""
    total = np.zeros(2)
    for line in computations[name]:
        operation = re.findall(r"[\])}] ([a-z\-]+)\(", line)[0]
        if operation in _KERNELS:
            total += _LAUNCH
        if operation not in ("while", "conditional", "call"):
            continue
        called = [part for part in re.findall(r"%([\w.\-]+)", line.partition("), ")[2]) if part in computations]
        parts = [_count(computations, part, runs) for part in called]
        if operation == "call":
            total += parts[0]
        elif known := re.search(r'known_trip_count":\{"n":"(\d+)"', line):
            total += int(known[1]) * parts[1]
        else:
            number = re.findall(r"counted\d+", line)[-1]
            share = runs[f"{number} body"] / max(runs[number], 1)
            if operation == "while":
                test, body = parts
                total += (share + 1) * (test + _WAIT) + share * body
            else:
                if_false, if_true = parts
                total += _WAIT + share * if_true + (1 - share) * if_false
    return total


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", val=True)
    for name, (job, most) in JOBS.items():
        print(json.dumps([name, *launches_and_waits(job()), most]), flush=True)
