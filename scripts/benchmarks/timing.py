"""Timing calls within this process."""

import time
from collections.abc import Callable
from typing import Any

import jax

from jaxproj.runtime.programs import forget_programs


def seconds(*jobs: Callable[[], Any], rounds: int = 5) -> list[float]:
    """Each job's best time. They take turns, so that a busy spell on the machine slows them alike."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds):
        for job, job_times in zip(jobs, times, strict=True):
            start = time.perf_counter()
            jax.block_until_ready(job())
            job_times.append(time.perf_counter() - start)
    return [min(job_times) for job_times in times]


def afresh(job: Callable[[], Any]) -> Callable[[], Any]:
    """The job as a first call, which traces and compiles."""

    def first_call() -> Any:
        jax.clear_caches()
        forget_programs()
        return job()

    return first_call
