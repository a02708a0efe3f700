"""How high the multiplier of a catch may go, where limits cut back some of the fishing that it scales."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxproj.model.fishery import Fishery, highest_level
from jaxproj.model.solve.orders import Amounts
from jaxproj.numerics.arrays import Scalar, divide, lowest

FARTHEST = 1e4
"""The most that limits can raise a multiplier's bound, as a factor. It keeps a search finite."""


class Ceiling(NamedTuple):
    """The upper bounds on the multipliers of some catches.

    `max_f` holds for the fishing that is done, so a multiplier may go higher once a limit has stopped a fleet.
    """

    fishery: Fishery
    max_f: Scalar
    scaled: Float[Array, "target season part"]
    """The effort that each multiplier scales."""
    uncut: Amounts
    """Each multiplier's bound if no limit binds."""

    def at(self, x: Amounts, cut: Float[Array, "season part"]) -> Amounts:
        """The bounds, when the limits `cut` the effort at the multipliers `x`."""
        within_max_f = self.uncut * divide(self._peak(jnp.ones_like(cut)), self._peak(cut), otherwise=1.0)
        # Once all its fishing is cut back, a higher multiplier would only be cut back further.
        is_fished = self.scaled * self.fishery.mortality.max(axis=-1) > 0
        mildest_cut = -lowest(jnp.where(is_fished, -cut, 0.0).reshape(len(x), -1))
        highest_useful = jnp.where(mildest_cut >= 1, jnp.inf, jnp.maximum(self.uncut, 2 * x * mildest_cut))
        return jnp.minimum(within_max_f, highest_useful)

    def _peak(self, cut: Float[Array, "season part"]) -> Amounts:
        """The share of `max_f` that a multiplier of 1 uses."""
        mortality = jnp.einsum("tsp,spc->tsc", self.scaled * cut, self.fishery.mortality, precision="highest")
        return jnp.where(mortality.any(axis=(1, 2)), 1 / highest_level(self.fishery.stock, mortality, self.max_f), 0.0)
