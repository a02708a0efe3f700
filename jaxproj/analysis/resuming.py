"""Checking that a projection can carry on from the end of another, and fitting that end to it."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxproj.errors import InputError, warn
from jaxproj.model.end import End
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.members import Ensemble, select_member, structure
from jaxproj.model.simulation import replicate_numbers
from jaxproj.model.stock import Stock
from jaxproj.model.user_errors import advising
from jaxproj.numerics.arrays import is_traced, with_fields
from jaxproj.numerics.printing import brief


def as_start(end: object, stock: Stock | Ensemble, rule: Rule, replicates: int | range | None) -> End:
    """An `end` as the start of a projection. One with a single replicate can start several."""
    if not isinstance(end, End):
        raise InputError(f"expected the `end` of a projection, got {brief(end)}", field="start")
    stocks = structure(stock)
    if end.first_year != stocks.first_year:
        problem = f"it is of a stock whose first year is {end.first_year}, not {stocks.first_year}"
        raise InputError(f"{problem}; give the same stock, as the end holds the later year", field="start")
    cells = len(stocks.groups), len(stocks.ages)
    if end.numbers.shape[-2:] != cells or end.numbers.ndim not in (3, 4):
        expected = f"expected numbers by replicate, for {cells[0]} group(s) and {cells[1]} ages"
        raise InputError(f"{expected}, got shape {end.numbers.shape}", field="start")
    if end.rule is None:
        end = with_fields(end, since=_first_year_of(rule, stock, end))
    return end if replicates is None else _for_replicates(end, replicates)


def warn_if_no_recruits(stock: Stock | Ensemble) -> None:
    """Survivors have no fish of the first age, and a stock that `includes_recruits` takes that for a failed year."""
    stocks = structure(stock)
    if not stocks.includes_recruits or is_traced((stocks.numbers, stocks.recruit_share)):
        return
    numbers, shares = np.asarray(stocks.numbers), np.asarray(stocks.recruit_share)
    if numbers.any() and not numbers[..., 0].any() and shares[..., 0, :].any():
        warn(
            "the stock has no fish of the first age, so its first year has no recruits. To carry on from another "
            "projection, give start=run.end; to draw that year's recruits, set includes_recruits=False"
        )


def _first_year_of(rule: Rule, stock: Stock | Ensemble, end: End) -> int:
    """The year in which a rule begins. That of one with no memory is left alone, so that no year compiles again."""
    with advising():
        state = eqx.filter_eval_shape(first_state, rule, stock)
    if not jax.tree.leaves(state):
        return end.first_year
    if is_traced(year := end._next_year()):
        problem = "a rule with a memory cannot begin in a year that is traced"
        raise InputError(f"{problem}; project its first year outside your loop", field="start")
    return year


def first_state(rule: Any, stock: Any) -> Any:
    """The state in which a rule begins, for the first member of a stock or of each in a list."""
    rule, stock = select_member((rule, stock), 0)
    return rule.init(stock)


def _for_replicates(end: End, replicates: int | range) -> End:
    numbers = replicate_numbers(replicates)
    axis, count = end.year.ndim - 1, end.year.shape[-1]
    if count == len(numbers) and not isinstance(replicates, range):
        return end
    if count not in (1, len(numbers)):
        raise InputError(f"the start has {count} replicates, so leave this out", field="replicates")

    def repeated(array: Any) -> Any:
        return (jnp if is_traced(array) else np).repeat(array, len(numbers) // count, axis)

    end = jax.tree.map(repeated, end)
    return with_fields(end, replicate=np.broadcast_to(np.array(numbers, np.int32), end.year.shape))
