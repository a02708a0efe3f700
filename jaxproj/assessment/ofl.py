"""The overfishing limit (OFL) of the first projected year, its sigma, and the P* buffers that follow."""

from statistics import NormalDist
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj.analysis.reference import level_for
from jaxproj.assessment.replay import first_season
from jaxproj.assessment.shifts import Multipliers
from jaxproj.model.outcome import live_year
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import Plan
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, Scalar, with_fields
from jaxproj.numerics.roots import Status

P_STARS = (0.45, 0.40, 0.35, 0.30, 0.25)


class OflBasis(NamedTuple):
    """The OFL is the first year's catch at the F that gives an SPR."""

    stock: Stock
    """With the pattern of fishing that the OFL has."""
    recruits: Numbers
    """Those that arrive in the first year."""
    curve: Curve
    spr: Numbers


class Ofl(NamedTuple):
    """An assessment's OFL."""

    basis: OflBasis
    value: float
    """The estimate, or the median of a chain."""
    source_cv: float
    """As the source has it, or NaN."""

    def table(self, by_member: Float[np.ndarray, " member"]) -> pd.DataFrame:
        """Tabulate the buffer and ABC by P*, where sigma is the standard deviation of the members' log OFLs."""
        found = by_member[by_member > 0]
        sigma = np.log(found).std()
        buffers = np.exp([sigma * NormalDist().inv_cdf(p_star) for p_star in P_STARS])
        return pd.DataFrame(
            {
                "year": self.basis.stock.first_year,
                "spr": float(self.basis.spr),
                "ofl": self.value,
                "sigma": sigma,
                "cv": found.std() / found.mean(),
                "source_cv": self.source_cv,
                "p_star": P_STARS,
                "buffer": buffers,
                "abc": buffers * self.value,
            }
        )


class AtSpr(NamedTuple):
    """Catches at the F that gives an SPR. They are NaN if none does."""

    ofl: Numbers
    long_run: Numbers


def catches_at_spr(basis: OflBasis, draw: tuple[Multipliers, Scalar]) -> AtSpr:
    """The catches of one member, with a multiplier on the SPR."""
    member, on_spr = draw
    stock = member.on_stock(basis.stock, jnp.ones(()))
    stock = with_fields(stock, numbers=stock.numbers.at[:, 0].set(0.0))
    root = level_for(stock, Plan.at(stock), "spr", basis.spr * on_spr, None)
    plan = Plan.at(stock, jnp.where(root.status == Status.CONVERGED, root.value, jnp.nan))
    first_year = live_year(first_season(stock, basis.recruits * member.recruits[-1]), plan)
    settled = per_recruit(stock, plan)
    return AtSpr(first_year.catch, member.on_curves(basis.curve).equilibrium(settled.ssb) * settled.catch)
