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

from jaxproj.model.fishery import UNITS, Unit
from jaxproj.model.outcome import live_year
from jaxproj.model.plan import Plan
from jaxproj.model.season import Cells, Season, in_season
from jaxproj.numerics import polynomials
from jaxproj.numerics.arrays import Scalar, dot

Later = Float[Array, "season group"]
"""Recruits that arrive after the first season."""


class Stepped(NamedTuple):
    """The response found by living through the year at each F."""

    start: Season
    plan: Plan
    unit: Unit

    def catch(self, f: Scalar) -> Scalar:
        unit = UNITS.index(self.unit)
        record = live_year(self.start, self.plan.with_f(f), units=unit + 1, is_trial=True).record
        return dot(record.effort, record.rates[:, unit])

    def ssb(self, f: Scalar) -> Scalar:
        until_spawned = self.start.stock.spawning_seasons[-1] + 1
        return live_year(self.start, self.plan.with_f(f), seasons=until_spawned, is_trial=True).ssb


class Fitted(NamedTuple):
    """The response as polynomials, which hold from an F of 0 to `upper`."""

    catch_per_f: Float[Array, " term"]
    spawning: Float[Array, " term"]
    upper: Scalar
    biomass: Scalar

    @staticmethod
    def of(start: Season, plan: Plan, unit: Unit, upper: Scalar) -> "Fitted":
        """Fit the response of the fish at `start`.

        The year's recruits must not depend on its SSB, and `upper` must be within `polynomials.REACH` at any age.
        """
        stock, upper = start.stock, lax.stop_gradient(upper)
        is_later = np.arange(len(stock.seasons))[:, None] > 0

        def per_fish(f: Scalar) -> tuple[tuple[Cells, Later], tuple[Cells, Later]]:
            """Catch per unit of F, and SSB, from one fish of each cell. Both are linear, so that is their gradient."""

            def response(numbers: Cells, later: Later) -> Stepped:
                return Stepped(Season(stock, 0, numbers, jnp.zeros(()), lambda s, _: in_season(later, s)), plan, unit)

            nothing = jnp.zeros(stock.numbers.shape), jnp.zeros(stock.recruit_share.shape)
            catch = jax.grad(lambda fish: response(*fish).catch(f) / f)(nothing)
            return catch, jax.grad(lambda fish: response(*fish).ssb(f))(nothing)

        def side_by_side(catch: Array, ssb: Array) -> Float[Array, "term cell"]:
            return jnp.concatenate([catch, ssb]).reshape(2 * len(catch), -1)

        at_start, later = map(side_by_side, *polynomials.fit(per_fish, upper))
        at_start = jnp.concatenate([at_start, stock.weight[0].reshape(1, -1)])
        coefficients = jnp.matmul(start.fish(jnp.zeros(())).row, at_start.T, precision="highest")
        coefficients, biomass = coefficients[:-1], coefficients[-1]
        if len(stock.seasons) > 1:
            arrivals = jax.vmap(start.arrivals, (0, None))(jnp.arange(len(stock.seasons)), start.ssb)
            coefficients += jnp.matmul((arrivals * is_later).ravel(), later.T, precision="highest")
        terms = len(later) // 2
        return Fitted(coefficients[:terms], coefficients[terms:], upper, biomass)

    def catch(self, f: Scalar) -> Scalar:
        return f * polynomials.evaluate(self.catch_per_f, self.upper, f)

    def ssb(self, f: Scalar) -> Scalar:
        return polynomials.evaluate(self.spawning, self.upper, f)


Response = Stepped | Fitted
