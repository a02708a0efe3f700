"""Putting SPM runs into a few common shapes, so that next year's files, or another stock's, compile nothing.

Names and the first year are taken out, the gears are pooled, and sizes are rounded up. No result changes.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxproj.model.axes import AXES, axes_of
from jaxproj.model.members import padded_to
from jaxproj.model.stock import Stock
from jaxproj.runtime.shortcuts import Shortcut

_AGES_STEP = 32
_YEARS_STEP = 5
_MOST_PADDED = 100_000  # simulations x stocks. Beyond it, running the padding costs more than compiling anew.


def common_years(years: int) -> int:
    """The number of years to project: `years`, rounded up."""
    return _rounded_up(years, _YEARS_STEP)


def padded_ages(ages: int) -> int:
    """The number of ages after padding: `ages`, rounded up."""
    return _rounded_up(ages, _AGES_STEP)


def common_stocks(stocks: Sequence[Stock], simulations: int) -> list[Stock]:
    """Stocks with the same results as these, whose years count from 0."""
    ages = padded_ages(max(len(stock.ages) for stock in stocks))
    is_padded = simulations * len(stocks) <= _MOST_PADDED
    return [_in_common_shape(stock, ages if is_padded else None) for stock in jax.device_get(list(stocks))]


def _in_common_shape(stock: Stock, ages: int | None) -> Stock:
    """Pool a stock's gears. Unless `ages` is `None`, also pad it to that many ages and to two sexes."""
    arrays: dict[str, Any] = {name: getattr(stock, name) for name in AXES}
    if ages is not None:
        arrays |= padded_to(stock, ages)
    pattern = arrays["selectivity"] * np.asarray(stock.fleet_share)[:, None, None]
    f = pattern.sum(axis=1, keepdims=True)
    landed = (pattern * arrays["catch_weight"]).sum(axis=1, keepdims=True)
    arrays |= {"selectivity": f, "catch_weight": landed / np.where(f > 0, f, 1.0), "fleet_share": 1.0}
    arrays["spawn_time"] = 0.0 if stock.spawn_time is None else stock.spawn_time
    arrays["first_age"] = stock.first_age
    if ages is None and len(stock.groups) == 1:
        return Stock(**arrays)
    if len(stock.groups) == 1:  # the second sex has no fish, and gets no recruits
        for name, axes in AXES.items():
            if "group" in axes_of(stock, name) and arrays[name] is not None:
                second = 0 * arrays[name] if name in ("numbers", "recruit_share") else arrays[name]
                arrays[name] = np.concatenate([arrays[name], second], axis=axes.index("group"))
    return Stock(**arrays, groups=["female", "male"], spawning_groups=["female"])


def _rounded_up(size: int, step: int) -> int:
    return step * math.ceil(size / step) if Shortcut.ROUNDED_SIZES.is_on else size
