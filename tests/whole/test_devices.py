"""Results do not depend on the devices, the processes or, beyond 1e-4, the precision."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxproj as jp
from tests.processes import WARM_COMMAND, WARM_START

ROOT = Path(__file__).parents[2]

ON_SOME_DEVICES = """
import json, jax, jaxproj as jp
from tests.stocks import simple
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 3)

def outcome(f, stock, replicates, devices):
    rule, model = jp.harvest.Sloped(f, trigger=1500), jp.recruitment.Resample([300, 900, 2000])
    run = jp.project(stock, rule, model, years=5, replicates=replicates, key=jax.random.key(0), devices=devices)
    return run.catch.sum(), run.ssb

members = jp.Ensemble([simple(natural_mortality=0.2 + m / 50) for m in range(5)])
for stock, replicates in ((simple(), 11), (members, 2)):
    for devices in (jax.devices()[:1], None):
        slope, ssb = jax.grad(outcome, has_aux=True)(0.3, stock, replicates, devices)
        print(json.dumps([float(slope), *ssb.ravel().tolist()]))
"""


@pytest.mark.quick
@pytest.mark.slow
def test_three_devices_agree_with_one_when_the_work_does_not_divide():
    done = subprocess.run(
        [sys.executable, "-c", WARM_START + ON_SOME_DEVICES], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True
    )
    alone, shared, members_alone, members_shared = map(json.loads, done.stdout.splitlines())
    np.testing.assert_allclose(shared, alone, rtol=1e-12)
    np.testing.assert_allclose(members_shared, members_alone, rtol=1e-12)


# Runs inside a network namespace of its own, in which only loopback exists.
TWO_PROCESSES = """
import fcntl, os, socket, struct, subprocess, sys
socket.sethostname("localhost")
with socket.socket() as s:
    fcntl.ioctl(s, 0x8914, struct.pack("16sH14x", b"lo", 0x41))  # bring loopback up
shared = {"JAXPROJ_COORDINATOR": "127.0.0.1:29500", "JAXPROJ_PROCESSES": "2", "JAX_NUM_CPU_DEVICES": "1"}
own = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
jobs = [subprocess.Popen(sys.argv[1:], env=own | shared | {"JAXPROJ_PROCESS_ID": str(i)}) for i in range(2)]
try:
    sys.exit(max(abs(job.wait(timeout=400)) for job in jobs))
finally:
    [job.kill() for job in jobs]
"""


@pytest.mark.slow
def test_two_processes_agree_with_one(tmp_path):
    isolate = ["unshare", "--net", "--uts", *["--map-root-user"] * (hasattr(os, "geteuid") and os.geteuid() != 0)]
    if not shutil.which("unshare") or subprocess.run([*isolate, "true"], check=False).returncode:
        pytest.skip("this test runs only inside a network namespace of its own")
    command = [sys.executable, *WARM_COMMAND, "spm", jp.example_path("groundfish"), "--simulations", "101"]
    subprocess.run([*command, "--device", "cpu", "--out", tmp_path / "one"], check=True)
    subprocess.run(
        [*isolate, sys.executable, "-c", TWO_PROCESSES, *command, "--device", "cpu", "--out", tmp_path / "two"],
        check=True,
    )
    one, two = (pd.read_csv(tmp_path / name / "spm_detail.csv") for name in ("one", "two"))
    pd.testing.assert_frame_equal(two, one, rtol=1e-6)
    assert json.loads((tmp_path / "two" / "provenance.json").read_text())["versions"]["processes"] == "2"


@pytest.mark.slow
@pytest.mark.parametrize("workload", ["spm", "risk", "bluefin", "strategy", "regions", "fits"])
def test_every_workload_and_its_gradient_lowers_for_cuda(workload, monkeypatch):
    import importlib

    monkeypatch.syspath_prepend(ROOT / "scripts")
    for job in importlib.import_module(f"benchmarks.{workload}").jobs():
        total, (leaves,) = job.summed()
        for function in (total, jax.grad(total)):
            exported = jax.export.export(jax.jit(function), platforms=["cuda"])(leaves)
            assert exported.platforms == ("cuda",)
            assert "callback" not in exported.mlir_module()


@pytest.mark.slow
def test_the_strategy_workload_is_the_same_in_the_pieces_whose_memory_is_measured(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    from benchmarks import strategy

    whole = strategy.job(members=2, replicates=2)
    pieces = [job().ssb for job in strategy.five_at_a_time(whole)]
    np.testing.assert_allclose(np.concatenate(pieces, axis=1), whole().ssb, rtol=1e-8)


IN_ONE_PRECISION = """
import sys, warnings, jax, numpy as np, jaxproj as jp
from jaxproj.methods.spm.shapes import padded_ages
from jaxproj.model.members import padded_to
jax.config.update("jax_enable_x64", sys.argv[1] == "64")
warnings.simplefilter("ignore", jp.InputWarning)
results = {}
for n, path in enumerate(sys.argv[4:]):
    source = jp.read(path)
    for i, member in enumerate(getattr(source, "members", [source])[:8]):
        stock, options = member.stock(), {"years": 15, "replicates": 50, "key": jax.random.key(0)}
        if sys.argv[3] == "padded":
            fleets = [f"gear {number}" for number in range(len(stock.fleets))]
            stock = stock.replace(**padded_to(stock, padded_ages(len(stock.ages))), first_year=0, fleets=fleets)
        recruits = member.recruits[member.recruits > 0]
        f40 = jp.reference.spr(stock, 0.4, recruits.mean())
        first = jp.harvest.FixedCatch(0.03 * float((stock.numbers * stock.weight[0]).sum()))
        later = jp.harvest.Sloped(f40.f, trigger=f40.ssb)
        rule = jp.harvest.Schedule({stock.first_year: first, stock.first_year + 2: later})
        run = jp.project(stock, rule, jp.recruitment.InverseGaussian.fit(recruits), **options)
        assert not f40.status and not (run.status == jp.Status.NOT_CONVERGED).any(), path
        results[f"{n} {member.name}"] = np.stack([run.ssb, run.biomass, run.catch, run.f, run.recruits])
np.savez(sys.argv[2], **results)
"""


def assert_float32_is_close(paths, folder, ages="own"):
    for bits in ("32", "64"):
        # Optimising moves the rounding errors, which matters only in float32.
        settings = os.environ | {"JAX_DISABLE_MOST_OPTIMIZATIONS": str(bits == "64")}
        command = [sys.executable, "-c", WARM_START + IN_ONE_PRECISION, bits, folder / f"{bits}.npz", ages, *paths]
        subprocess.run(command, env=settings, check=True)
    single, double = np.load(folder / "32.npz"), np.load(folder / "64.npz")
    for name in double:
        assert single[name].dtype == np.float32
        np.testing.assert_allclose(single[name], double[name], rtol=1e-4, err_msg=name)
    print(
        "largest difference:",
        max(np.nanmax(np.abs(single[n] - double[n]) / np.maximum(double[n], 1e-300)) for n in double),
    )


@pytest.mark.slow
def test_float32_is_within_1e_4(tmp_path):
    assert_float32_is_close([jp.example_path("groundfish")], tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["spm", "ss3", "mfcl"])
def test_float32_is_within_1e_4_on_the_real_stocks(reference, kind, tmp_path):
    left_out = ("widow_2015", "pbf_bootstraps")  # refused; and copies of pbf
    paths = [
        p for p in sorted((reference / kind).iterdir()) if p.is_dir() and p.name[0] != "_" and p.name not in left_out
    ]
    # SPM's stocks are padded as `jaxproj spm` pads them, which leaves few programs to trace.
    assert_float32_is_close(paths, tmp_path, "padded" if kind == "spm" else "own")
