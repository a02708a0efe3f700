"""Running known recruits through a stock again: as it was fished, or as if it never had been."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxproj.analysis.reference import Recruits, as_curve
from jaxproj.errors import InputError
from jaxproj.model.harvest.rule import Rule, State
from jaxproj.model.loop import Replicate, Series
from jaxproj.model.members import ByMember, Ensemble, count_members, map_members, structure
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import Plan
from jaxproj.model.population import Future
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.simulation import MAX_F
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Numbers, Scalar, divide
from jaxproj.runtime.programs import compiled_lightly


class _Known(Recruitment):
    """Takes each year's recruits and their parents as its draw, and rescales them through any `curve`."""

    curve: Curve | None

    @property
    def uses_ssb(self) -> bool:
        return self.curve is not None

    def step(
        self, state: State, draw: tuple[Scalar, Scalar], ssb: Scalar, year: Int[Array, ""]
    ) -> tuple[Scalar, State]:
        recruits, parents = draw
        return recruits if self.curve is None else recruits * divide(self.curve(ssb), self.curve(parents)), state


class _KnownF(Rule):
    f: Float[Array, "year age"]

    def step(self, state: State, year: Year, plan: Plan) -> tuple[Plan, State]:
        return plan.replace(pattern=plan.pattern * self.f[year.year - year.stock.first_year]), state


@compiled_lightly
def rerun(
    stock: Stock, recruits: Numbers, *, f: Numbers = None, parents: Numbers = None, curve: Curve | None = None
) -> Series:
    """Project with known `recruits` by year. The result also holds each year's `survivors`.

    Args:
        f: A multiplier on the selectivity by year and age. Default: no fishing.
        parents: The SSB that spawned the recruits.
        curve: With one, recruits are multiplied by curve(this run's SSB) / curve(`parents`).
    """
    years = len(recruits)
    replicate = Replicate(Future(stock, _Known(curve), None, jnp.asarray(MAX_F)), (recruits, parents), years)
    rule = _KnownF(jnp.zeros((years, 1)) if f is None else f)
    return replicate.run(rule, {"survivors": lambda outcome, _: outcome.survivors})


def starting_with(stock: Stock, numbers: Numbers, past_ssb: Numbers) -> Stock:
    """The stock with other fish, to which the first year's recruits are yet to be added."""
    return stock.replace(numbers=numbers, includes_recruits=False, past_ssb=past_ssb)


@compiled_lightly
def unfished_stock(stock: Stock, curve: Curve) -> Stock:
    """The stock at its unfished equilibrium."""
    year = per_recruit(stock, Plan.at(stock, 0.0))
    recruits = curve.equilibrium(year.ssb)
    return starting_with(stock, recruits * year.survivors, jnp.full(stock.recruit_lag, recruits * year.ssb))


class Unfished(eqx.Module):
    """The stock that there would be at the start of a projection, had there never been fishing."""

    stock: Stock
    curve: Curve | None
    """What gives the larger stock more recruits."""
    past_ssb: Float[Array, " lag"]
    """That of the fished stock."""

    @staticmethod
    def at_equilibrium(stock: Stock | Ensemble, recruits: Recruits) -> "Unfished":
        """That of a stock with no history, on a curve or at constant recruits."""
        curve = as_curve(recruits)
        lag, start = structure(stock).recruit_lag, map_members(unfished_stock, stock, curve)
        start: Any = start if count_members((stock, curve)) is None else ByMember(start)
        if curve is not recruits or not lag:
            return Unfished(start, curve if curve is recruits else None, jnp.zeros(0))
        if (past := structure(stock).past_ssb) is None or past.shape[-1] < lag:
            raise InputError(f"SB_F=0 on a curve needs the SSB of the last {lag} year(s)", field="past_ssb")
        recent: Any = ByMember(past[:, -lag:]) if isinstance(stock, Ensemble) else past[-lag:]
        return Unfished(start, curve, recent)

    def ssb(self, fished: Series) -> Float[Array, " year"]:
        """SB_F=0 alongside one replicate of a projection."""
        parents = jnp.concatenate([self.past_ssb, fished["ssb"]])[: len(fished["ssb"])]
        return rerun(self.stock, fished["recruits"], parents=parents, curve=self.curve)["ssb"]
