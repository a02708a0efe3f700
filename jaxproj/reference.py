"""Equilibrium reference points, each with its yield, biomass, SSB and status."""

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

__all__ = ["Equilibrium", "at_ssb", "crash", "depletion", "equilibrium", "f01", "fmax", "msy", "spr", "spr_at_msy"]
