"""What a given F at age amounts to, as ratios to its reference points."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxproj.analysis.measures import over_point
from jaxproj.analysis.reference import solve_points
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import Plan
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import divide
from jaxproj.runtime.programs import compiled


@compiled
def equilibrium_status(stocks: Stock, curve: Curve | None, targets: Mapping[str, float]) -> dict[str, Array]:
    """What F = 1 amounts to in each of a stack of stocks.

    Gives `spr`, `ssb0_per_recruit`, and for each name in `targets` F/F_SPR with its `<name>_status`.
    A curve adds `f_fmsy` and its status, `sb0`, `sb_msy`, `msy` and `ssb_msy_per_recruit`.
    """
    wanted = {name: ("spr", target) for name, target in targets.items()}
    wanted |= {} if curve is None else {"f_fmsy": ("msy", 0.0)}

    def describe(stock: Stock) -> dict[str, Array]:
        unfished, fished = jax.vmap(lambda f: per_recruit(stock, Plan.at(stock, f)).ssb)(jnp.array([0.0, 1.0]))
        points = solve_points(stock, list(wanted.values()), 1.0 if curve is None else curve)
        values = {"spr": divide(fished, unfished), "ssb0_per_recruit": unfished}
        for name, point in zip(wanted, points, strict=True):
            values[name], values[f"{name}_status"] = over_point(Plan.at(stock), point.f, point.status)
        if curve is not None:
            msy = points[-1]
            values |= {"sb0": curve.equilibrium(unfished) * unfished, "sb_msy": msy.ssb, "msy": msy.catch}
            values["ssb_msy_per_recruit"] = msy.spr * unfished
        return values

    return jax.vmap(describe)(stocks)
