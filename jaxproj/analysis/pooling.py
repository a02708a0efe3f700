"""A stock in regions seen as one region, which is how MULTIFAN-CL defines its MSY."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxproj.analysis.condensing import one_season
from jaxproj.model.plan import Plan
from jaxproj.model.stock import Stock


class Pooling(eqx.Module):
    """The pooled F at each age is a weighted sum of the F in every season and region."""

    stock: Stock
    """With one group and one fleet, and alike in all its seasons."""
    weights: Float[Array, "season group age"]

    def fishing(self, plan: Plan) -> tuple[Stock, Plan]:
        """The smallest stock and plan that give the pooled values per recruit."""
        f_at_age = jnp.sum(self.weights * plan.over_fleets(plan.pattern), axis=(0, 1))
        return one_season(self.stock, Plan.at(self.stock, plan.f).replace(pattern=f_at_age[None, None, None]))

    def pooled(self, regional: Stock) -> Stock:
        """The pooled stock with the fleets and the fishing of a `regional` one."""
        by_fleet = jnp.sum(self.weights[:, None] * regional.pattern, axis=(0, 2))
        return self.stock.replace(
            fleets=regional.fleets, selectivity=by_fleet[None, :, None], catch_weight=None, fleet_share=1.0
        )
