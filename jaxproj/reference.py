"""Equilibrium reference points, each with its yield, biomass, SSB and status."""

from jaxproj.analysis.generation import generation_time
from jaxproj.analysis.reference import (
    Equilibrium,
    at_ssb,
    crash,
    depletion,
    equilibrium,
    f01,
    fmax,
    msy,
    spr,
    spr_at_msy,
)
from jaxproj.assessment.benchmark import Benchmark
from jaxproj.methods.reference_points import ReferencePointsResult, table
from jaxproj.report.reference_points import plot_curve

__all__ = [
    "Benchmark",
    "Equilibrium",
    "ReferencePointsResult",
    "at_ssb",
    "crash",
    "depletion",
    "equilibrium",
    "f01",
    "fmax",
    "generation_time",
    "msy",
    "plot_curve",
    "spr",
    "spr_at_msy",
    "table",
]
