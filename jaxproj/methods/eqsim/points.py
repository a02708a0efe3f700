"""EqSim's points, each with its Monte Carlo error and its derivatives."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxproj.analysis.long_run import Crossing, Explorer
from jaxproj.analysis.median_yield import RANGE_SHARE, SIDE, peak_and_range
from jaxproj.errors import SolveError, warn
from jaxproj.methods.eqsim.runs import SCALED, SSB_QUANTILE, Run
from jaxproj.numerics.roots import Status

Slopes = Mapping[str, Any]

RANGE: tuple[str, ...] = ("fmsy", "fmsy_lower", "fmsy_upper")
_WHY_MISSING = {
    "fmsy": "median landings have no peak",
    "fmsy_upper": f"median landings do not fall to {RANGE_SHARE:.0%} of their peak",
    "f_p05": "the risk of SSB below Blim does not reach 5%",
    "f_lim": "median SSB does not fall to Blim",
}


class Point(NamedTuple):
    """A point that was not found has NaN, and no derivatives."""

    value: float = np.nan
    standard_error: float = np.nan
    slopes: Slopes | None = None
    is_beyond: bool = False
    """Whether it lies above every F that was tried."""


def msy_points(run: Run, explorer: Explorer, blim: float) -> dict[str, Point]:
    """F_MSY and the ends of its range."""

    def slopes(f: Any) -> Slopes:
        return run.slopes(float(f), blim, of_ssb=False)

    found = dict(zip(RANGE, peak_and_range(explorer, RANGE_SHARE), strict=True))
    if not _is_found("fmsy", found["fmsy"], explorer):
        return dict.fromkeys(RANGE, Point(is_beyond=True))
    above, below = (slopes(found["fmsy"].level.value * factor) for factor in (SIDE, 1 / SIDE))
    enough = _sum((above, RANGE_SHARE / 2), (below, RANGE_SHARE / 2))
    points = {"fmsy": _point(found["fmsy"], _sum((above, 1), (below, -1)))}
    for name, side in {"fmsy_lower": -1, "fmsy_upper": 1}.items():
        points[name] = Point(is_beyond=True)
        if _is_found(name, found[name], explorer):
            points[name] = _point(found[name], _sum((slopes(found[name].level.value), side), (enough, -side)))
    return points


def risk_point(name: str, run: Run, explorer: Explorer, blim: float) -> dict[str, Point]:
    """The F at which the run's quantile of SSB is Blim."""
    found = explorer.falling_to(SSB_QUANTILE, blim)
    if not _is_found(name, found, explorer):
        return {name: Point(is_beyond=int(found.level.status) == Status.AT_UPPER_BOUND)}
    slopes = run.slopes(float(found.level.value), blim, of_ssb=True)
    return {name: _point(found, {**slopes, "blim": slopes["blim"] - 1})}


def capped(point: Point, cap: Point) -> Point:
    """The lower of two points. It is unknown if even no fishing is too risky."""
    if point.is_beyond or cap.is_beyond:
        return cap if point.is_beyond else point
    return point if point.value <= cap.value else cap


def following(point: Point, parameter: str, leader: str, by: float) -> Point:
    """The point's derivatives, if one parameter moves `by` this much for each unit of a `leader`."""
    if not point.slopes:
        return point
    return point._replace(slopes={**point.slopes, leader: point.slopes[leader] + by * point.slopes[parameter]})


def derivatives_table(points: Mapping[str, Point], values: Mapping[str, float], ages: range) -> pd.DataFrame:
    """A row for each point and parameter, and after that of a multiplier, one for each age."""
    rows = []
    for name, point in points.items():
        if point.slopes is None:
            continue
        for parameter, value in values.items():
            slopes = np.asarray(point.slopes.get(parameter, 0.0), float)
            by_age = zip(ages, np.broadcast_to(slopes, len(ages)), strict=True) if parameter in SCALED else ()
            for age, slope in [(None, slopes.sum()), *by_age]:
                rows.append((name, parameter, age, value, slope + 0.0, slope * value / point.value + 0.0))
    table = pd.DataFrame(rows, columns=["point", "parameter", "age", "value", "derivative", "elasticity"])
    return table.astype({"age": "Int64"})


def _point(found: Crossing, of_excess: Slopes) -> Point:
    """By the implicit function theorem, a root moves with its excess, over that excess's slope."""
    return Point(float(found.level.value), float(found.level.standard_error), _sum((of_excess, -1 / found.slope)))


def _sum(*terms: tuple[Slopes, Any]) -> Slopes:
    return {name: sum(factor * slopes[name] for slopes, factor in terms) for name in terms[0][0]}


def _is_found(name: str, found: Crossing, explorer: Explorer) -> bool:
    if (status := int(found.level.status)) == Status.NOT_CONVERGED:
        raise SolveError(f"{name}: the rule's F could not be solved for in some draws")
    if status == Status.AT_LOWER_BOUND:
        warn(f"there is no {name}, because SSB is too often below Blim even with no fishing")
    elif status != Status.CONVERGED:
        warn(f"there is no {name}, because {_WHY_MISSING[name]} up to an F of {explorer.levels[-1]:.3g}")
    return status == Status.CONVERGED
