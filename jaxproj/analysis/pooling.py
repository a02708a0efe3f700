"""A stock in regions seen as one region, which is how MULTIFAN-CL defines its MSY."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxproj.analysis.reduced_stock import one_season
from jaxproj.model.members import padded_to
from jaxproj.model.plan import FleetCells, Plan
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import divide, to_jax

_BIOLOGY = ("natural_mortality", "weight", "maturity", "spawning_weight")


class Pooling(eqx.Module):
    """The pooled F at each age is a weighted sum of the F in every season and region."""

    stock: Stock
    """The pooled stock. It has one group and one fleet, and is alike in all its seasons."""
    weights: Float[Array, "season group age"]

    def fishing(self, pooled: Stock, plan: Plan) -> tuple[Stock, Plan]:
        """The smallest stock and plan that give the values per recruit of a `pooled` stock under a regional plan."""
        f_at_age = jnp.sum(self.weights * plan.over_fleets(plan.pattern), axis=(0, 1))
        return one_season(pooled, Plan.at(self.stock, plan.f).replace(pattern=f_at_age[None, None, None]))

    def padded(self, ages: int) -> "Pooling":
        """The pooling for a regional stock that an ensemble has padded to this number of `ages`."""
        weights = np.pad(self.weights, [(0, 0), (0, 0), (0, ages - len(self.stock.ages))], mode="edge")
        return Pooling(self.stock.replace(**padded_to(self.stock, ages)), to_jax(weights))

    def pooled(self, regional: Stock) -> Stock:
        """The pooled stock with the fleets, the fishing and the biology of a `regional` one."""
        by_region = self.weights.sum(axis=0)
        by_region = divide(by_region, by_region.sum(axis=0), otherwise=1 / len(regional.groups))

        def mean(values: Float[Array, "*season group age"]) -> Float[Array, " age"]:
            return jnp.sum(regional.season_length[:, None, None] * by_region * values, axis=(0, 1))

        biology = {name: mean(getattr(regional, name)) for name in _BIOLOGY}
        fishing = {"selectivity": self.pooled_f(regional.pattern), "catch_weight": None, "fleet_share": 1.0}
        return self.stock.replace(fleets=regional.fleets, **fishing, **biology)

    def pooled_f(self, regional: FleetCells) -> FleetCells:
        """Each fleet's pooled F at age, which is the same in every season."""
        f_at_age = jnp.sum(self.weights[:, None] * regional, axis=(0, 2))
        return jnp.repeat(f_at_age[None, :, None], len(self.stock.seasons), axis=0)
