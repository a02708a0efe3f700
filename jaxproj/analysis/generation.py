"""The generation time."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxproj.errors import InputError, unknown
from jaxproj.model.members import Ensemble, map_members, with_members
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import Plan
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Scalar, with_fields
from jaxproj.runtime.programs import compiled_lightly

PlusGroup = Literal["true", "first"]


def generation_time(stock: Stock | Ensemble, *, plus_group: PlusGroup = "true") -> Float[Array, "*member"]:
    """The mean age in years of an unfished stock's spawners, weighted by their spawning output.

    Args:
        plus_group: Whether its fish count at their `"true"` ages or, as in Stock Synthesis, all at its `"first"`.

    >>> stock = Stock(numbers=[1, 1], first_age=1, natural_mortality=np.log(2), weight=1, maturity=1, selectivity=1)
    >>> print(f"{generation_time(stock):.2f} {generation_time(stock, plus_group='first'):.2f}")
    2.00 1.50
    """
    if plus_group not in ("true", "first"):
        raise InputError(unknown("value", plus_group, ("true", "first")), field="plus_group")
    return _generation_times(with_members(stock), plus_group)


@compiled_lightly
def _generation_times(stock: Stock | Ensemble, plus_group: PlusGroup) -> Float[Array, "*member"]:
    return map_members(_mean_age_of_spawners, stock, plus_group)


def _mean_age_of_spawners(stock: Stock, plus_group: PlusGroup) -> Scalar:
    steps_a_year = len(stock.seasons) if stock.ageing == "season" else 1
    ages = np.array(stock.ages) / steps_a_year
    if plus_group == "true":  # a fish there has stayed s / (1 - s) further steps, if a share s survives each
        annual_m = jnp.tensordot(stock.season_length, stock.natural_mortality, axes=1, precision="highest")
        is_plus = stock.below_plus_group == 0
        ages = ages + is_plus / jnp.expm1(jnp.where(is_plus, annual_m, 1.0) / steps_a_year) / steps_a_year
    unfished = Plan.at(stock, 0.0)
    weighted_by_age = with_fields(stock, maturity=ages * stock.maturity)
    return per_recruit(weighted_by_age, unfished).ssb / per_recruit(stock, unfished).ssb
