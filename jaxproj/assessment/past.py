"""Running the engine on an assessment's past years and numbers at age, as for SB_F=0."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxproj.analysis.unfished import rerun
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.season import Season
from jaxproj.model.stock import Stock


class UnfishedPast(NamedTuple):
    """An assessment's years, had there been no fishing in them."""

    ssb: pd.DataFrame
    """SB_F=0 by year. The column `""` is the whole stock, and each named area has a column after it."""
    stock: Stock
    """The assessment's stock with the fish that are then left, before the first projected year's recruits."""
    about: str
    """A sentence on how SB_F=0 was derived."""


def live_unfished(
    start: Stock, recruits: pd.Series, parents: Float[np.ndarray, " year"], curve: Curve | None, about: str
) -> UnfishedPast:
    """Project `start` with no fishing and constant biology, through the years of `recruits`.

    With a `curve`, each year's recruits are scaled by curve(unfished SSB) / curve(`parents`), their fished SSB.
    """
    series = jax.device_get(rerun(start, recruits.to_numpy(), parents=None if curve is None else parents, curve=curve))
    areas = {area: series["ssb_by_group"] @ start.area_mask(area) for area in start.named_areas}
    stock = start.replace(numbers=series["survivors"][-1])
    if start.past_season_ssb is not None:
        stock = stock.replace(past_season_ssb=np.full(len(start.past_season_ssb), series["ssb"][-1]))
    return UnfishedPast(pd.DataFrame({"": series["ssb"]} | areas, recruits.index), stock, about)


def by_area(history: pd.DataFrame, quantity: str, stock: Stock) -> pd.DataFrame:
    """One quantity of a history, in the columns of `UnfishedPast.ssb`."""
    columns = {quantity: ""} | {f"{quantity}: {area}": area for area in stock.named_areas}
    return history.reindex(columns=list(columns)).rename(columns=columns)


def season_without_arrivals(stock: Stock, numbers: Float[Array, " age"]) -> Season:
    """The first season of a one-group stock, whose `numbers` already hold any recruits."""
    return Season(stock, 0, numbers[None], jnp.zeros(()), lambda *_: jnp.zeros(1))
