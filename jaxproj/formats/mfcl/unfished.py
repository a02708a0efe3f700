"""The first fish and the recruits behind the adult biomass in absence of fishing. A report prints neither.

They start from the first numbers, less any fishing before the first year, and their recruits are raised along the curve
(age flag 171). A quarterly run that is conditioned on its catches (age flag 92 = 2) can raise them in a single pass, in
which a year's later quarters have not yet gained. That is followed where it fits the printed values better.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj.assessment.replay import PastYears, as_floats, replay
from jaxproj.formats.mfcl.run import Run, StockRecruit
from jaxproj.model.stock import Stock

_FOLLOWS_CURVE = 171  # the age flag that lets unfished recruits rise with unfished SSB
_CATCH_CONDITIONED = 2  # a value of age flag 92
_MOST_INITIAL_F = 10.0  # the fishing before a run, as a multiple of M
_HALVINGS = 50

ByPeriod = Float[np.ndarray, " period"]


class UnfishedRun(NamedTuple):
    """A run without fishing. Movement then makes no difference to the whole stock, so the results are pooled."""

    first_numbers: Float[np.ndarray, "region age"]
    gain: ByPeriod
    """What each period's recruits are multiplied by."""
    ssb: ByPeriod
    survivors: Float[np.ndarray, " age"]
    """After the last period."""


def unfished_run(run: Run) -> UnfishedRun:
    """The run without fishing that comes nearest to the printed one."""
    first_numbers = _first_numbers(run)
    stock = by_period(run, first_numbers.sum(axis=0))

    def with_gain(gain: ByPeriod) -> UnfishedRun:
        periods = PastYears({"selectivity": np.zeros(len(gain))}, run.numbers[:, 0] * gain)
        ours = as_floats(replay(stock, periods, ("ssb", "survivors")))
        return UnfishedRun(first_numbers, gain, ours["ssb"], ours["survivors"][-1, 0])

    fit, printed, no_gain = run.stock_recruit, run.unfished_ssb, np.ones(len(run.f))
    if fit is None or printed is None or not run.age_flags[_FOLLOWS_CURVE]:
        return with_gain(no_gain)
    # A year's recruits follow its mean SSB, which they add to. Most runs repeat the years until the two agree.
    converged = with_gain(_gain(run, fit, printed, to_come=printed))
    if fit.periods == 1 or run.age_flags[92] != _CATCH_CONDITIONED:
        return converged
    # These may go through the years once, taking the periods still to come from a run whose recruits gained nothing.
    single_pass = with_gain(_gain(run, fit, printed, to_come=with_gain(no_gain).ssb))

    def error_in_later_half(candidate: UnfishedRun) -> float:
        return np.abs(candidate.ssb / printed - 1)[len(printed) // 2 :].max()

    return min(converged, single_pass, key=error_in_later_half)


def by_period(run: Run, numbers: Float[np.ndarray, " age"]) -> Stock:
    """The pooled stock before the recruits among `numbers` arrive, with periods for years and a selectivity of 1."""
    return Stock(
        numbers=np.append(0.0, numbers[1:]),
        natural_mortality=run.natural_mortality,
        weight=run.weight,
        maturity=run.maturity,
        selectivity=1.0,
        includes_recruits=False,
    )


def _first_numbers(run: Run) -> Float[np.ndarray, "region age"]:
    """The run's first fish with any initial F undone. Bisection finds the multiple of M that gives the printed SSB."""
    numbers, printed = run.regional_numbers[:, 0], run.regional_unfished_ssb
    if printed is None:
        return numbers
    cumulative_m = np.append(0.0, run.natural_mortality[:-1].cumsum())

    def without_fishing(multiple: Float[np.ndarray, " region"]) -> Float[np.ndarray, "region age"]:
        return numbers * np.exp(multiple[:, None] * cumulative_m)

    low, high = np.zeros(len(numbers)), np.full(len(numbers), _MOST_INITIAL_F)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_short = without_fishing(middle) @ (run.weight * run.maturity) < printed[0]
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return without_fishing(low)


def _gain(run: Run, fit: StockRecruit, reached: ByPeriod, *, to_come: ByPeriod) -> ByPeriod:
    """For each period's recruits, the curve at unfished SSB over the curve at fished SSB.

    The curve was fitted to blocks of periods, so each SSB is a mean over the block in which the recruits were spawned.
    Unfished SSB is that `reached` up to the period in which they arrive, and `to_come` after it.
    """
    arrival = np.arange(run.lag, len(run.f))
    block = (arrival - run.lag) // fit.periods
    block_periods = block[:, None] * fit.periods + np.arange(fit.periods)
    is_reached = block_periods <= arrival[:, None]
    unfished = np.where(is_reached, reached[block_periods], to_come[block_periods]).mean(axis=1)
    fished = _fished_ssb_by_block(run, fit)[block]
    gain = unfished / (fit.beta + unfished) * (fit.beta + fished) / fished
    return np.append(np.ones(run.lag), gain)  # the first recruits were spawned before the run


def _fished_ssb_by_block(run: Run, fit: StockRecruit) -> Float[np.ndarray, " block"]:
    """Mean SSB in each block of the fit. The last counts only the periods whose recruits arrive within the run."""
    blocks = run.ssb.reshape(-1, fit.periods)
    last = blocks[-1, : max(fit.periods - run.lag, 1)]
    return np.append(blocks[:-1].mean(axis=1), last.mean())
