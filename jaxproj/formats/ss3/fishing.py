"""Each fleet's selectivity and catch weight, counting only the fish that die."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxproj.assessment.past import season_without_arrivals
from jaxproj.formats.ss3.groups import ByGroup, Groups
from jaxproj.formats.ss3.sections import Report, Table
from jaxproj.formats.ss3.series import Series
from jaxproj.model.stock import HIGHEST_HARVEST_RATE, CatchEquation, Stock
from jaxproj.numerics.arrays import Scalar, ratio
from jaxproj.numerics.roots import find_root
from jaxproj.runtime.programs import compiled_lightly

ByFleet = Float[np.ndarray, "year season fleet group age"]

_MAX_F = 50.0  # in one season, where it leaves no fish


def apical_f(series: Series, groups: Groups) -> Float[np.ndarray, "year season fleet group 1"]:
    """The F that multiplies selectivity. It is zero outside a fleet's own area."""
    return series.apical_f[..., np.searchsorted(series.areas, groups.traits["area"]), None]


def read_fishing(
    report: Report, factors: Mapping[str, Table], series: Series, groups: Groups, mortality: ByGroup
) -> tuple[ByFleet, ByFleet]:
    """Selectivity and catch weight from the `factors` of AGE_SELEX, given natural `mortality`."""
    fleets, morph = np.array(list(series.fleets)), groups.axis("morph")
    selectivity, weight = (
        factors[factor].at_age(series.time | {"fleet": fleets} | morph, groups.ages, carry=True)
        for factor in ("Asel2", "bodywt")
    )
    if not (releases := series.releases).any():
        return selectivity, weight

    # Those rows count the fish released alive. What dies is printed for one year, the first of the forecast.
    axes = {"seas": series.time["seas"], "fleet": fleets[releases]} | morph
    dead, dead_weight = (factors[factor].at_age(axes, groups.ages) for factor in ("dead_nums", "dead*wt"))
    selectivity[:, :, releases] *= ratio(dead, selectivity[series.opening][:, releases])
    weight[:, :, releases] *= np.where(
        dead > 0, ratio(ratio(dead_weight, dead), weight[series.opening][:, releases]), 1.0
    )

    # Retention may have differed in other years, so take their F, and their mean weight, from what died then.
    table = report.table("CATCH_AT_AGE", column="Fleet")
    table = table.where("type", "dead") if "type" in table.header else table
    past, apical = slice(series.past), apical_f(series, groups)
    caught = table.at_age(series.time | {"yr": series.years[past], "fleet": fleets} | morph, groups.ages)
    caught *= apical[past] > 0
    if factors["Fdead"].rows:
        f = factors["Fdead"].at_age({"yr": series.years} | axes, groups.ages)
    else:
        length, total = series.season_length[:, None, None], caught.sum(axis=2)
        share_caught = ratio(total, groups.numbers[past])
        solved, residual = map(np.asarray, _solve_f(share_caught, mortality[past] * length, series.catch_equation))
        if not residual.max() < 1e-5:
            year = series.years[np.unravel_index(residual.argmax(), residual.shape)[0]]
            raise table.error(f"no F gives the catch of {year} from the fish in NUMBERS_AT_AGE")
        f = ratio(solved / length, total)[:, :, None] * caught[:, :, releases]
    known = slice(len(f))
    selectivity[known, :, releases] = ratio(f, apical[known, :, releases], selectivity[known, :, releases])
    scale = ratio(series.catch[past], (caught * weight[past]).sum(axis=(3, 4)), 1.0)
    weight[past, :, releases] *= scale[:, :, releases, None, None]
    return selectivity, weight


def retained_share(
    factors: Mapping[str, Table], series: Series, groups: Groups
) -> Float[np.ndarray, "season fleet group age"] | None:
    """The share of the dead weight that is kept, which is printed for the first forecast year alone."""
    if not series.discards.any():
        return None
    axes = {"seas": series.time["seas"], "fleet": list(series.fleets)} | groups.axis("morph")
    kept, dead = (factors[factor].at_age(axes, groups.ages) for factor in ("sel*ret*wt", "dead*wt"))
    return np.minimum(ratio(kept, dead, 1.0), 1.0)  # rounding can leave it just above


@compiled_lightly
def _solve_f(
    share_caught: Float[np.ndarray, "*cell"], natural_mortality: Float[np.ndarray, "*cell"], equation: CatchEquation
) -> tuple[Float[Array, "*cell"], Float[Array, "*cell"]]:
    """The F at which the engine catches that share of each cell, and the residual. Rates are per season."""
    upper = HIGHEST_HARVEST_RATE if equation == "pope" else _MAX_F

    def solve(share: Scalar, mortality: Scalar) -> tuple[Scalar, Scalar]:
        stock = Stock(numbers=[1.0], natural_mortality=mortality, weight=1.0, maturity=0.0, selectivity=1.0)
        if equation == "pope":
            stock = stock.replace(catch_equation="pope", max_harvest_rate=upper)
        season = season_without_arrivals(stock, stock.numbers[0])

        def excess(f: Scalar) -> Scalar:
            return f * season.fish(jnp.full((1, 1), f)).exposure.sum() - share

        root = find_root(excess, lower=0.0, upper=upper, guess=share, scale=share)
        return root.value, root.residual

    f, residual = jax.vmap(solve)(jnp.ravel(share_caught), jnp.ravel(natural_mortality))
    return f.reshape(share_caught.shape), residual.reshape(share_caught.shape)
