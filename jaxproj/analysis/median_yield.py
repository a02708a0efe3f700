"""The level of fishing with the highest median yield in the long run, and the range that gives nearly as much."""

from typing import Any, NamedTuple, Unpack

import numpy as np

from jaxproj.analysis.controls import Options, RuleAt, set_up
from jaxproj.analysis.long_run import Crossing, Explorer, LongRun, Paths, Weights, constant, mean_of, smooth_quantile
from jaxproj.analysis.risk_levels import Level, warn_of_missed_answers
from jaxproj.model.biology.change import array_library
from jaxproj.model.fishery import Unit, check_unit
from jaxproj.model.harvest.levels import ConstantF
from jaxproj.model.members import Ensemble
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, Scalar, with_fields
from jaxproj.numerics.printing import Printed
from jaxproj.numerics.roots import Status
from jaxproj.runtime.progress import as_job

MEDIAN_YIELD = "median yield"
SIDE = 1.1
"""The peak is where yield is the same at this multiple of F and at its inverse. A narrower span would follow noise."""
RANGE_SHARE = 0.95


class MedianYield(Printed):
    """The peak of the median yield, and the range of F about it."""

    peak: Level
    lower: Level
    upper: Level
    highest: Scalar
    """The median yield at the peak."""


class Crossings(NamedTuple):
    peak: Crossing
    lower: Crossing
    upper: Crossing


@as_job("solving for the highest median yield")
def max_median_yield(
    stock: Stock | Ensemble,
    recruitment: Recruitment,
    *,
    years: int,
    over: tuple[int, int] | None = None,
    share: Numbers = RANGE_SHARE,
    rule: RuleAt = ConstantF,
    first_catch: Numbers | None = None,
    upper: Numbers | None = None,
    unit: Unit = "weight",
    **options: Unpack[Options],
) -> MedianYield:
    """The F with the highest median catch, and the lowest and highest F that give a `share` of that catch.

    The median is of all replicates and all the years `over`: by default the last half. The other arguments are those
    of `max_mean_yield`. A level that lies beyond the highest F searched has the status `AT_UPPER_BOUND`.
    """
    simulation, trial = set_up(stock, recruitment, (), years, rule, first_catch, **options)
    over = over or (simulation.first_year + years // 2, simulation.first_year + years - 1)
    highest = None if upper is None else parameter("upper", upper, positive=True)
    explorer = Explorer(LongRun(simulation, trial.rule, (over[0], over[1]), check_unit(unit)), median_yield, highest)
    found = peak_and_range(explorer, constant(parameter("share", share, positive=True, upper=0.999)))
    peak = found.peak.level
    warn_of_missed_answers(explorer.results["missed"][abs(explorer.levels - peak.value).argmin()][None], peak)
    most = mean_of(explorer.at(MEDIAN_YIELD, peak.value[None]), explorer.weights)[0]
    return MedianYield(peak, found.lower.level, found.upper.level, most)


def median_yield(paths: Paths, weights: Weights) -> dict[str, Any]:
    """What an `Explorer` must keep for `peak_and_range`."""
    return {MEDIAN_YIELD: smooth_quantile(paths.counted, 0.5, weights)}


def peak_and_range(explorer: Explorer, share: Any) -> Crossings:
    """Find the peak and the ends of its range, by trying two more blocks of levels."""
    xp = array_library(explorer.results)

    def best() -> Any:
        return mean_of(explorer.results[MEDIAN_YIELD], explorer.weights).argmax()

    def at(levels: Any) -> Any:
        return explorer.at(MEDIAN_YIELD, levels)

    def ends(peak: Level) -> list[Crossing]:
        enough, middle = share * at(peak.value[None]), constant(peak.value)
        below, above = xp.minimum(explorer.levels, middle), xp.maximum(explorer.levels, middle)
        return [explorer.crossing(below, enough - at(below)), explorer.crossing(above, at(above) - enough)]

    explorer.narrow(explorer.levels[(best() + np.array([-1, 1])).clip(0, len(explorer.levels) - 1)])
    near = explorer.levels[best()] * SIDE ** np.linspace(-1, 1, 9)
    peak = explorer.crossing(near, at(near * SIDE) - at(near / SIDE))
    explorer.narrow(*(end.bracket for end in ends(peak.level)))

    def following_peak(end: Crossing) -> Crossing:
        status = xp.where(peak.level.status == Status.CONVERGED, end.level.status, peak.level.status)
        return end._replace(level=with_fields(end.level, status=status))

    return Crossings(peak, *map(following_peak, ends(peak.level)))
