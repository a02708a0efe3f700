"""The files of SPM's recruitment generators 3 and 4."""

import math
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxproj.files.numbers import POSITIVE, Expected
from jaxproj.files.text import existing
from jaxproj.formats.admb import Values
from jaxproj.model.recruitment.curves import Ricker
from jaxproj.model.recruitment.stock_recruit import StockRecruit


def read_srecpar(folder: Path) -> StockRecruit:
    """`srecpar.dat`: a Ricker curve's B0, phi0 and alpha, then sigma and perhaps rho."""
    values = Values(existing("srecpar.dat", folder))
    b0, phi0 = values.number("B0", POSITIVE), values.number("phi0", POSITIVE)
    alpha, sigma = values.number("alpha", Expected(1e-6, 50)), values.number("sigma")
    rho = values.number("rho", Expected(-0.999, 0.999)) if values.remaining else 0.0
    return StockRecruit(Ricker(math.exp(alpha / 1.25) / 5, r0=b0 / phi0, ssb0=b0), sigma=sigma, rho=rho)


def read_envmat(folder: Path, years: int, simulations: int) -> Float[np.ndarray, "simulation year"]:
    """`envmat.dat`: a row of recruits for each simulation, starting with the second year's."""
    values = Values(existing("envmat.dat", folder))
    if values.words and len(first := values.line_span(0)) > years and len(first) < len(values.words):
        raise values.error("recruits", f"expected rows of {years} years, as the control file says; found {len(first)}")
    if values.remaining < simulations * years:
        problem = f"expected {simulations} simulations of {years} years, found {values.remaining // years}"
        raise values.error("recruits", problem, len(values.words))
    return values.row("recruits", simulations * years).reshape(simulations, years)
