"""Running the engine on the numbers at age that an assessment reports."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxproj.model.season import Season
from jaxproj.model.stock import Stock


def season_without_arrivals(stock: Stock, numbers: Float[Array, " age"]) -> Season:
    """The first season of a one-group stock, whose `numbers` already hold any recruits."""
    return Season(stock, 0, numbers[None], jnp.zeros(()), lambda *_: jnp.zeros(1))
