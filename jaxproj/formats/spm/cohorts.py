"""What a two-sex file's listed recruits count, as far as its young cohorts show.

Each young cohort is taken back to its first age, by natural mortality and the five-year mean F. The cohorts show a
reading if the youngest equals the last recruitment under it, or if five in a row rise and fall with the list at its
level.
"""

import dataclasses
import re
from typing import Literal, get_args

import numpy as np
from jaxtyping import Bool, Float
from numpy.lib.stride_tricks import sliding_window_view

from jaxproj.errors import InputError, unknown, warn
from jaxproj.formats.admb import Values
from jaxproj.formats.spm.stock_file import StockFile

ListedRecruits = Literal["females", "both", "spm"]
READINGS = {"females": "females only", "both": "both sexes"}

_YOUNG = 20  # ages. In older cohorts any change in M has mounted up.
_RUN = 5  # consecutive cohorts that must rise and fall with the list
_SPREAD = 0.08  # the range of their log ratios to it
_DRIFT = 0.04  # or else that range about a line of at most this slope, which a past F unlike the recent one leaves
_UNSETTLED = 2  # of the latest values, which may be a mean in one place and an estimate in the other
_NEAR = 0.25  # how far the log ratio may be from a reading's. The two readings are 0.69 apart.
_EXACT = 2e-4  # the rounding of five digits
_LIGHTLY_FISHED = 0.5  # F summed over a cohort's life. Beyond it, too much rests on the five-year mean.
_FISH_PER_LISTED = {"both": 1.0, "females": 2.0}
_NOTE = re.compile(r"\s*listed[_-]recruits\s*[:=]\s*(\w*)", re.IGNORECASE)


def with_settled_recruits(file: StockFile, values: Values, option: ListedRecruits | None) -> StockFile:
    """A stock file as SPM reads it, with its recruits read as they are known to be meant.

    Format 2 declares what they count. Otherwise the `option` says, or a comment among the file's `values`, or its
    cohorts. If none of those does, SPM's reading stands only if it gives the cohorts their mean size.
    """
    if len(file.stock.groups) == 1:
        return file
    spm_reading, shown, stated = reading_of(file), shown_reading(file), option or _noted_reading(values)
    if file.declaration is not None:
        if stated not in (None, "spm", spm_reading):
            problem = f"has no effect, because {file.name}'s recruits are declared to be {READINGS[spm_reading]}"
            warn(problem, file=file.path, field="listed_recruits")
        stated = "spm"
    if stated is None and shown is None and not _has_level_of_cohorts(file):
        raise InputError(
            f"the cohorts of {file.name} do not show whether its listed recruits are females only or both sexes, "
            f"and B100 differs twofold between the two. SPM takes them as {READINGS[spm_reading]}. Say which with "
            "--listed-recruits females|both|spm, or with a line such as '# listed_recruits: both' in this file",
            file=file.path,
            field="recruitments",
        )
    reading = stated or shown or "spm"
    if reading == "spm":
        reading = spm_reading
    file = dataclasses.replace(file, lists_females=reading == "females")
    if is_misread(file):
        warn(misreading(file), file=file.path)
    elif stated is None and reading != spm_reading:
        warn(correction(file), file=file.path)
    return file


def reading_of(file: StockFile) -> str:
    """The reading of the listed recruits that is in use: `"females"` or `"both"`."""
    return "females" if file.lists_females else "both"


def shown_reading(file: StockFile) -> str | None:
    """The reading that the cohorts show: `"both"` or `"females"`. `None` if they fit neither, or fit the two.

    The list has no dates and often leaves out the latest years, so it is tried against the cohorts at every lag.
    """
    if len(file.stock.groups) == 1:
        return None
    cohorts, listed = np.log(_young_cohorts(file)), np.log(file.listed_recruits[::-1])
    ratios = cohorts[:, None] - listed
    matches = [(ratios[0, 0], _EXACT)] if len(cohorts) else []
    for lag in range(-_UNSETTLED, len(cohorts)):  # a list may also run on into the forecast
        if len(diagonal := ratios.diagonal(-lag)[: _RUN + 2 * _UNSETTLED]) >= _RUN:
            runs = sliding_window_view(diagonal, _RUN)
            matches += [(ratio, _NEAR) for ratio in runs[_are_steady(runs)].mean(axis=1)]
    readings = {
        reading
        for reading, fish in _FISH_PER_LISTED.items()
        if any(abs(ratio - np.log(fish)) < tolerance for ratio, tolerance in matches)
    }
    return readings.pop() if len(readings) == 1 else None


def is_misread(file: StockFile) -> bool:
    """Whether the cohorts show the reading that was not used."""
    return shown_reading(file) not in (None, reading_of(file))


def misreading(file: StockFile) -> str:
    """The warning for a file that `is_misread`."""
    shown, size = ("both", "twice") if file.lists_females else ("females", "half")
    cause = "as asked" if file.declaration is None else f"as {file.declaration.source.name} declares"
    return (
        f"the recruits listed for {file.name} were read as {READINGS[reading_of(file)]}, {cause}, but its young "
        f"cohorts show that they are {READINGS[shown]}. If so, B100 is {size} what it should be"
    )


def correction(file: StockFile) -> str:
    """The warning for a file whose cohorts overruled SPM's reading."""
    spm_reading, size = ("both", "half") if file.lists_females else ("females", "twice")
    return (
        f"the recruits listed for {file.name} were read as {READINGS[reading_of(file)]}, as its young cohorts show. "
        f"SPM takes them as {READINGS[spm_reading]}, which makes its B100 {size} as large; "
        "--listed-recruits spm does so too"
    )


def _noted_reading(values: Values) -> str | None:
    """What a comment such as `# listed_recruits: both` says. SPM itself passes over it."""
    notes = {line: match[1].lower() for line, text in values.comments.items() if (match := _NOTE.match(text))}
    for line, note in notes.items():
        if note not in get_args(ListedRecruits):
            problem = unknown("listed_recruits", note, get_args(ListedRecruits))
            raise InputError(problem, file=values.path, line=line)
    if len(set(notes.values())) > 1:
        raise InputError("contradicts an earlier line", file=values.path, line=max(notes), field="listed_recruits")
    return next(iter(notes.values()), None)


def _are_steady(runs: Float[np.ndarray, "run cohort"]) -> Bool[np.ndarray, " run"]:
    """Whether each run of log ratios is nearly constant, or nearly on a shallow line."""
    steps = np.arange(_RUN) - (_RUN - 1) / 2
    slopes = runs @ steps / (steps @ steps)
    drifts = (np.abs(slopes) < _DRIFT) & (np.ptp(runs - np.outer(slopes, steps), axis=1) < _DRIFT)
    return (np.ptp(runs, axis=1) < _SPREAD) | drifts


def _has_level_of_cohorts(file: StockFile) -> bool:
    """Whether the latest recruits, as they are read, have about the mean of the young cohorts."""
    cohorts = _young_cohorts(file)
    cohorts = cohorts[np.isfinite(cohorts)]
    return len(cohorts) >= _RUN and abs(np.log(cohorts.mean() / file.recruits[-len(cohorts) :].mean())) < _NEAR


def _young_cohorts(file: StockFile) -> Float[np.ndarray, " age"]:
    """The size that each lightly fished cohort had at the first age, both sexes together. The rest are NaN."""
    numbers, mortality = np.asarray(file.stock.numbers), np.asarray(file.stock.natural_mortality)[0]
    f = file.recent_f * np.tensordot(np.asarray(file.stock.fleet_share), np.asarray(file.stock.selectivity)[0], 1)
    fished, died = (np.cumsum(rate, axis=1) - rate for rate in (f, f + mortality))
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = (numbers * np.exp(died)).sum(axis=0)
    usable = (fished.max(axis=0) < _LIGHTLY_FISHED) & (sizes > 0) & np.isfinite(sizes)
    return np.where(usable, sizes, np.nan)[:-1][:_YOUNG]  # the plus group is many cohorts
