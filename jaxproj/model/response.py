"""How a year's catch and SSB respond to the level of F, under one plan.

Both are linear in the numbers of fish, and smooth in F. So what one fish of each cell yields can be
fitted by polynomials in F once, for all replicates and years. One matrix product then gives a
replicate's own polynomials, on which a trial F costs no exponential, however many seasons there are.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxproj.model.fishery import UNITS, Unit, highest_f
from jaxproj.model.outcome import live_year
from jaxproj.model.plan import Plan
from jaxproj.model.season import Cells, Season, in_season
from jaxproj.model.stock import Stock
from jaxproj.numerics import polynomials
from jaxproj.numerics.arrays import Scalar, dot

Later = Float[Array, "season group"]
"""Recruits that arrive after the first season."""


class Stepped(NamedTuple):
    """The response found by living through the year at each F."""

    start: Season
    plan: Plan
    unit: Unit
    max_f: Scalar

    @property
    def upper(self) -> Scalar:
        """The highest F that a solve may use."""
        return highest_f(self.start.stock, self.plan, self.max_f)

    def catch(self, f: Scalar) -> Scalar:
        unit = UNITS.index(self.unit)
        record = live_year(self.start, self.plan.with_f(f), units=unit + 1, is_trial=True).record
        return dot(record.effort, record.rates[:, unit])

    def ssb(self, f: Scalar) -> Scalar:
        until_spawned = self.start.stock.spawning_seasons[-1] + 1
        return live_year(self.start, self.plan.with_f(f), seasons=until_spawned, is_trial=True).ssb


class PerFish(NamedTuple):
    """What one fish yields, as polynomials that hold from an F of 0 to `upper`: catch per unit of F, and then SSB."""

    at_start: Float[Array, "term+1 cell"]
    """For each fish at the start of the year. A last row holds its weight."""
    later: Float[Array, "term arrival"]
    """For each recruit that arrives, by season and group."""
    upper: Scalar

    @staticmethod
    def of(stock: Stock, plan: Plan, unit: Unit, max_f: Scalar) -> "PerFish":
        """`max_f` must be within `polynomials.REACH`."""
        upper, index = highest_f(stock, plan, max_f), UNITS.index(unit)

        def totals(f: Scalar, numbers: Cells, later: Later) -> Float[Array, "2"]:
            start = Season(stock, 0, numbers, jnp.zeros(()), lambda season, _: in_season(later, season))
            year = live_year(start, plan.with_f(f), units=index + 1, is_trial=True)
            return jnp.stack([dot(year.record.effort, year.record.rates[:, index]) / f, year.ssb])

        def per_fish(f: Scalar) -> tuple[Float[Array, "2 group age"], Float[Array, "2 season group"]]:
            """Both totals are linear in the fish, so one fish's share is their gradient."""
            return jax.jacrev(totals, (1, 2))(f, jnp.zeros(stock.numbers.shape), jnp.zeros(stock.recruit_share.shape))

        fits = polynomials.fit(per_fish, lax.stop_gradient(upper))
        at_start, later = (x.swapaxes(0, 1).reshape(2 * len(x), -1) for x in fits)
        return PerFish(jnp.concatenate([at_start, stock.weight[0].reshape(1, -1)]), later, upper)


class Fitted(NamedTuple):
    """The response as polynomials, which hold from an F of 0 to `upper`."""

    catch_per_f: Float[Array, " term"]
    spawning: Float[Array, " term"]
    upper: Scalar
    biomass: Scalar

    @staticmethod
    def of(start: Season, per_fish: PerFish) -> "Fitted":
        """The response of the fish at `start`. The year's recruits must not depend on its SSB."""
        seasons = len(start.stock.seasons)
        coefficients = jnp.matmul(start.fish(jnp.zeros(())).row, per_fish.at_start.T, precision="highest")
        coefficients, biomass = coefficients[:-1], coefficients[-1]
        if seasons > 1:
            arrivals = jax.vmap(start.arrivals, (0, None))(jnp.arange(seasons), start.ssb)
            is_later = np.arange(seasons)[:, None] > 0
            coefficients += jnp.matmul((arrivals * is_later).ravel(), per_fish.later.T, precision="highest")
        terms = len(coefficients) // 2
        return Fitted(coefficients[:terms], coefficients[terms:], per_fish.upper, biomass)

    def catch(self, f: Scalar) -> Scalar:
        return f * polynomials.evaluate(self.catch_per_f, lax.stop_gradient(self.upper), f)

    def ssb(self, f: Scalar) -> Scalar:
        return polynomials.evaluate(self.spawning, lax.stop_gradient(self.upper), f)


Response = Stepped | Fitted
