"""What a two-sex file's listed recruits count, as far as its young cohorts show."""

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from jaxproj.io.spm.stock_file import StockFile

_YOUNG = 16  # ages. In older cohorts any change in M has mounted up.
_RUN = 5  # consecutive cohorts that must rise and fall with the list
_SPREAD = 0.08  # the range of their log ratios to it
_UNSETTLED = 2  # of the latest values, which may be a mean in one place and an estimate in the other
_NEAR = 0.25  # how far the log ratio may be from a reading's. The two readings are 0.69 apart.
_EXACT = 2e-4  # the rounding of five digits
_LIGHTLY_FISHED = 0.5  # F summed over a cohort's life. Beyond it, too much rests on the five-year mean.
_FISH_PER_LISTED = {"both": 1.0, "females": 2.0}


def shown_reading(file: StockFile) -> str | None:
    """`"both"` or `"females"`; or `None` if the cohorts show neither, or each of them.

    The list has no dates and often leaves out the latest years, so it is tried against the cohorts at every lag.
    """
    if len(file.stock.groups) == 1:
        return None
    cohorts, listed = np.log(_young_cohorts(file)), np.log(file.listed_recruits[::-1])
    ratios = cohorts[:, None] - listed
    matches = [(ratios[0, 0], _EXACT)] if len(cohorts) else []
    for lag in range(-_UNSETTLED, len(cohorts)):  # a list may also run on into the forecast
        if len(diagonal := ratios.diagonal(-lag)[: _RUN + _UNSETTLED]) >= _RUN:
            runs = sliding_window_view(diagonal, _RUN)
            matches += [(ratio, _NEAR) for ratio in runs[np.ptp(runs, axis=1) < _SPREAD].mean(axis=1)]
    readings = {
        reading
        for reading, fish in _FISH_PER_LISTED.items()
        if any(abs(ratio - np.log(fish)) < tolerance for ratio, tolerance in matches)
    }
    return readings.pop() if len(readings) == 1 else None


def is_misread(file: StockFile) -> bool:
    """Whether the cohorts show the reading that was not used."""
    return shown_reading(file) == ("both" if file.lists_females else "females")


def misreading(file: StockFile, b100: float) -> str:
    """The warning for a file that `is_misread`, given the B100 that it leads to."""
    used, shown, flag, other = (
        ("females only", "both sexes together", "both", b100 / 2)
        if file.lists_females
        else ("both sexes", "the females alone", "females", b100 * 2)
    )
    return (
        f"the recruits listed for {file.name} were read as {used}, but they match {shown} in its young cohorts. "
        f"B100 is {b100:,.7g} as read, and {other:,.7g} with --listed-recruits {flag}"
    )


def _young_cohorts(file: StockFile) -> Float[np.ndarray, " age"]:
    """The size that each lightly fished cohort had at the first age, both sexes together. The rest are NaN."""
    numbers, mortality = np.asarray(file.stock.numbers), np.asarray(file.stock.natural_mortality)[0]
    f = file.recent_f * np.tensordot(np.asarray(file.stock.fleet_share), np.asarray(file.stock.selectivity)[0], 1)
    fished, died = (np.cumsum(rate, axis=1) - rate for rate in (f, f + mortality))
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = (numbers * np.exp(died)).sum(axis=0)
    usable = (fished.max(axis=0) < _LIGHTLY_FISHED) & (sizes > 0) & np.isfinite(sizes)
    return np.where(usable, sizes, np.nan)[:-1][:_YOUNG]  # the plus group is many cohorts
