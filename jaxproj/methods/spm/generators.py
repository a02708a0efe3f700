"""SPM's four recruitment generators."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxproj.analysis.reference import equilibrium
from jaxproj.errors import InputError, warn
from jaxproj.formats.spm.control import SpmInput
from jaxproj.formats.spm.recruit_files import read_envmat, read_srecpar
from jaxproj.formats.spm.stock_file import StockFile
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.recruitment.history import Constant, FromDraws, InverseGaussian
from jaxproj.model.recruitment.stock_recruit import StockRecruit
from jaxproj.model.stock import Stock
from jaxproj.numerics import draws
from jaxproj.numerics.arrays import Numbers

if TYPE_CHECKING:
    from jaxproj.fit.recruitment import RecruitmentFit

ENVMAT_SIGMA = 0.375
CONDITIONS: tuple[Any, ...] = (None, "f_msy", "f_msy_and_b_msy")  # by the control file's conditioning number


class Recruits(NamedTuple):
    """What is reported about one stock's recruitment."""

    description: str
    cv: float
    """The CV of the inverse Gaussian fitted to the listed recruits, whichever generator is used."""
    curve: Curve | None = None
    sigma: float = 0.0


class _EnvmatRecruits(FromDraws):
    """Generator 4: a row of recruits for each simulation, times lognormal noise with median 1."""

    recruits: Float[np.ndarray, "simulation year"]
    sigma: float

    def draw_years(self, key: PRNGKeyArray | None, replicate: Int[Array, ""], years: int) -> Float[Array, " year"]:
        noise = jax.vmap(lambda index: draws.normal(draws.fold(key, index)))(jnp.arange(years))
        row = jnp.asarray(self.recruits)[jnp.minimum(replicate, len(self.recruits) - 1)]
        return jnp.append(0.0, row)[:years] * jnp.exp(self.sigma * noise)  # the first year's are in the stock file


def generators(run: SpmInput, *, simulations: int, mean: bool) -> list[tuple[Recruitment, Recruits]]:
    """Each stock's generator; with `mean`, without its random variation."""
    setup = run.setup
    from_file = None  # generators 3 and 4 are read from a file that all the stocks share
    if setup.generator in (3, 4) and len(run.stocks) > 1:
        warn(f"generator {setup.generator} gives all {len(run.stocks)} stocks the same parameters", file=run.folder)
    if setup.generator == 3:
        from_file = read_srecpar(run.folder)
    elif setup.generator == 4:
        table = read_envmat(run.folder, setup.years, setup.simulations if mean else simulations)
        expected = table.mean(axis=0, keepdims=True) * math.exp(ENVMAT_SIGMA**2 / 2)
        from_file = _EnvmatRecruits(expected, 0.0) if mean else _EnvmatRecruits(table, ENVMAT_SIGMA)
    return [_generator(run, file, from_file, mean) for file in run.stocks]


def fit_curve(run: SpmInput, stock: Stock, ssb: Numbers, recruits: Numbers, path: Path) -> "RecruitmentFit":
    """Fit the curve that the control file asks for."""
    from jaxproj.fit.recruitment import stock_recruit  # Optax is slow to import, and most runs fit nothing

    setup, condition = run.setup, CONDITIONS[run.setup.conditioning]
    priors = {"ssb0": (equilibrium(stock, 0.0, recruits.mean()).ssb, setup.b0_prior_cv)} if setup.b0_prior_cv else None
    return stock_recruit(ssb, recruits, curve=setup.curve, stock=stock, condition=condition, priors=priors, source=path)


def _generator(
    run: SpmInput, file: StockFile, from_file: Recruitment | None, mean: bool
) -> tuple[Recruitment, Recruits]:
    """One stock's recruitment model, and what is reported about it."""
    setup, history = run.setup, InverseGaussian.fit(file.recruits)
    cv = float(history.cv)
    curve, sigma, about_curve = None, 0.0, ""
    if isinstance(from_file, StockRecruit):
        curve, sigma = from_file.curve, float(np.asarray(from_file.sigma))
        about_curve = f"the Ricker curve of srecpar.dat (sigma {sigma:.3g}, rho {float(from_file.rho):.3g})"
    elif setup.generator == 2 or setup.tier == 1:
        fit = fit_curve(run, file.stock, file.paired_ssb(), file.recruits, file.path)
        if not fit.estimates["r0"] > 0:
            raise InputError("the fitted curve cannot sustain even the unfished stock; condition it", file=file.path)
        curve, sigma = fit.curve, float(fit.sigma)
        notes = [f"conditioning {setup.conditioning}", f"sigma {sigma:.3g}"]
        notes += [f"{name} on its bound" for name, flag in fit.at_bound.items() if flag]
        about_curve = f"the fitted {setup.curve} curve ({', '.join(notes)})"

    if curve is not None and setup.generator in (2, 3):
        model = StockRecruit(curve) if mean else from_file or StockRecruit(curve, sigma=sigma)
        description = f"recruits follow {about_curve}"
        if not mean:
            description += ", with bias-corrected lognormal deviations"
    else:
        model = from_file or (Constant(history.mean) if mean else history)
        inverse_gaussian = f"inverse Gaussian with mean {float(history.mean):.6g} (both sexes) and CV {cv:.3g}"
        description = f"recruits are {'those of envmat.dat' if from_file else inverse_gaussian}"
        if mean:
            description += ", held at their mean"
        if about_curve:
            description += f"; Tier 1 uses {about_curve}"
    return model, Recruits(f"{description}.", cv, curve, sigma)
