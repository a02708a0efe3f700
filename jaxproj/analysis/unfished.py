"""Running known recruits through a stock again: as it was fished, or as if it never had been."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxproj.model.harvest.rule import Rule, State
from jaxproj.model.loop import Replicate, Series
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


class Unfished(eqx.Module):
    """The stock that there would be at the start of a projection, had there never been fishing."""

    stock: Stock
    curve: Curve | None
    """What gives the larger stock more recruits."""
    past_ssb: Float[Array, " lag"]
    """That of the fished stock."""

    def ssb(self, fished: Series) -> Float[Array, " year"]:
        """SB_F=0 alongside one replicate of a projection."""
        parents = jnp.concatenate([self.past_ssb, fished["ssb"]])[: len(fished["ssb"])]
        return rerun(self.stock, fished["recruits"], parents=parents, curve=self.curve)["ssb"]
