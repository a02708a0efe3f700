"""Smaller stocks with exactly the same values per recruit, for when equilibria are needed by the thousand."""

import jax
import numpy as np

from jaxproj.model.axes import AXES, axes_of
from jaxproj.model.biology.yearly import unchanging
from jaxproj.model.plan import Plan
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import divide
from jaxproj.runtime.programs import compiled_lightly


def one_season(stock: Stock, plan: Plan) -> tuple[Stock, Plan]:
    """Reduce a stock whose seasons are all alike to one of them, treated as a year.

    The values per recruit stay the same, since a recruit then meets the same conditions whenever it arrives.
    """
    length = stock.season_length[0]
    season = stock.replace(
        natural_mortality=length * stock.natural_mortality[:1],
        weight=stock.weight[:1],
        spawning_weight=stock.spawning_weight / len(stock.seasons),
        selectivity=length * stock.selectivity[:1],
        catch_weight=stock.catch_weight[:1],
        retained_share=None if stock.retained_share is None else stock.retained_share[:1],
        movement=None if stock.movement is None else stock.movement[:1],
        recruit_share=stock.recruit_share.sum(axis=0, keepdims=True),
        season_length=(1.0,),
        spawning_seasons=(0,),
        ageing="year",
        past_season_ssb=None,
        changes=(),
    )
    return season, plan.replace(effort=plan.effort[:1], pattern=length * plan.pattern[:1])


@compiled_lightly
def condense(stocks: Stock, *, alike: bool, ages: int) -> Stock:
    """Give a stack of stocks one fleet, one season if they are `alike`, and `ages` ages, so that many share a shape."""

    def smaller(stock: Stock) -> Stock:
        stock = one_season(stock, Plan.at(stock))[0] if alike else unchanging(stock)
        f = stock.pattern.sum(axis=1, keepdims=True)
        landed = (stock.pattern * stock.catch_weight).sum(axis=1, keepdims=True)
        arrays = {name: getattr(stock, name) for name in AXES if "age" in axes_of(stock, name)}
        arrays |= {"selectivity": f, "catch_weight": divide(landed, f), "retained_share": None}
        index = np.minimum(np.arange(ages), len(stock.ages) - 1)
        padded = {name: array[..., index] for name, array in arrays.items() if array is not None}
        undated = {"past_ssb": None, "past_season_ssb": None, "first_year": 0, "includes_recruits": False}
        return stock.replace(**padded, **undated, fleets=("all",), fleet_share=1.0, retained_share=None)

    return jax.vmap(smaller)(stocks)
