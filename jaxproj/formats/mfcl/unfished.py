"""The first fish and the recruits behind the adult biomass in absence of fishing. A report prints neither."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj.analysis.unfished import rerun
from jaxproj.formats.mfcl.run import Run, StockRecruit
from jaxproj.model.stock import Stock

_CATCH_CONDITIONED = 2  # a value of age flag 92
_MOST_INITIAL_F = 10.0  # the fishing before a run, as a multiple of M
_HALVINGS = 50

ByPeriod = Float[np.ndarray, " period"]


class UnfishedRun(NamedTuple):
    first_numbers: Float[np.ndarray, "region age"]
    gain: ByPeriod
    """What each period's recruits are multiplied by."""
    survivors: Float[np.ndarray, " age"]
    """After the last period, in all regions together."""


def unfished_run(run: Run) -> UnfishedRun:
    """With no fishing, movement makes no difference to the whole stock, so its regions are pooled here."""
    first = _first_numbers(run)
    stock = by_period(run, first.sum(axis=0))

    def ssb_and_survivors(gain: ByPeriod) -> tuple[ByPeriod, Float[np.ndarray, " age"]]:
        series = rerun(stock, run.numbers[:, 0] * gain)
        return np.asarray(series["ssb"]), np.asarray(series["survivors"])[-1, 0]

    fit, printed, no_gain = run.stock_recruit, run.unfished_ssb, np.ones(len(run.f))
    if fit is None or printed is None or not run.age_flags[171]:
        return UnfishedRun(first, no_gain, ssb_and_survivors(no_gain)[1])
    gains = [_gain(run, fit, printed, printed)]
    if fit.periods > 1 and run.age_flags[92] == _CATCH_CONDITIONED:
        # A year's recruits follow its mean SSB, which they add to. Other runs repeat the years until the two agree.
        # These may go through them once, taking the periods still to come from a run whose recruits gained nothing.
        gains.append(_gain(run, fit, printed, ssb_and_survivors(no_gain)[0]))
    runs, errors = [], []
    for gain in gains:
        ssb, survivors = ssb_and_survivors(gain)
        runs.append(UnfishedRun(first, gain, survivors))
        errors.append(np.abs(ssb / printed - 1)[len(printed) // 2 :].max())
    return runs[errors.index(min(errors))]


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


def _gain(run: Run, fit: StockRecruit, reached: ByPeriod, to_come: ByPeriod) -> ByPeriod:
    """The curve at unfished SSB over the curve at fished SSB, each a mean over the periods of one pair of its fit.

    Unfished SSB is that `reached` up to the period in which the recruits arrive, and `to_come` after it.
    """
    arrival = np.arange(run.lag, len(run.f))
    parents = (arrival - run.lag)[:, None] // fit.periods * fit.periods + np.arange(fit.periods)
    unfished = np.where(parents <= arrival[:, None], reached[parents], to_come[parents]).mean(axis=1)
    by_pair = run.ssb.reshape(-1, fit.periods)
    means = by_pair.mean(axis=1)
    means[-1] = by_pair[-1, : max(fit.periods - run.lag, 1)].mean()  # the last has only the periods with recruits
    ssb = means[parents[:, 0] // fit.periods]
    return np.append(np.ones(run.lag), unfished / ssb * (fit.beta + ssb) / (fit.beta + unfished))
