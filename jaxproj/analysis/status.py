"""What a given F at age amounts to, as ratios to its reference points."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxproj.analysis.measures import over_point
from jaxproj.analysis.point_search import find_points
from jaxproj.analysis.reference import MAX_F, as_curve
from jaxproj.analysis.yield_curve import Basis, YieldCurve
from jaxproj.model.members import ByMember
from jaxproj.model.plan import Plan
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import divide
from jaxproj.runtime.batching import map_grid
from jaxproj.runtime.programs import compiled

_LEVELS_AT_ONCE = 16  # of F, about, in the search for the peak of yield


@compiled
def equilibrium_status(stocks: Stock, curves: Curve | None, targets: Mapping[str, float]) -> dict[str, Array]:
    """What F = 1 amounts to in each of a stack of stocks, on a stack of curves.

    Gives `spr`, `ssb0_per_recruit`, and for each name in `targets` F/F_SPR with its `<name>_status`.
    A curve adds `f_fmsy` and its status, `sb0`, `sb_msy`, `msy` and `ssb_msy_per_recruit`.
    """
    wanted = {name: ("spr", target) for name, target in targets.items()}
    if curves is not None:
        wanted["f_fmsy"] = ("msy", 0.0)

    def describe(inputs: tuple[Stock, Curve | None], row: Array, _: Array) -> dict[str, Array]:
        stock, curve = ByMember(inputs)[row]
        fishing = YieldCurve.of(stock, Plan.at(stock), Basis())
        roots = find_points(fishing, list(wanted.values()), curve or as_curve(1.0), None, MAX_F)
        levels = jnp.array([0.0, 1.0] if curve is None else [0.0, 1.0, roots.value[-1]])
        unfished, current, at_msy = range(3)  # the places in `levels`
        totals = jax.vmap(fishing.at, (0, None))(levels, jnp.ones(()))
        values = {"spr": divide(totals.ssb[current], totals.ssb[unfished]), "ssb0_per_recruit": totals.ssb[unfished]}
        for name, f, status in zip(wanted, roots.value, fishing.status_of(roots), strict=True):
            values[name], values[f"{name}_status"] = over_point(Plan.at(stock), f, status)
        if curve is not None:
            recruits = jax.vmap(curve.equilibrium)(totals.ssb)
            ssb, catch = recruits * totals.ssb, recruits * totals.catch
            values |= {
                "sb0": ssb[unfished],
                "sb_msy": ssb[at_msy],
                "msy": catch[at_msy],
                "ssb_msy_per_recruit": totals.ssb[at_msy],
            }
        return values

    cost = _LEVELS_AT_ONCE * stocks.numbers[0].size
    by_stock = map_grid(describe, (stocks, curves), rows=len(stocks.numbers), columns=1, cost=cost)
    return {name: values[:, 0] for name, values in by_stock.items()}
