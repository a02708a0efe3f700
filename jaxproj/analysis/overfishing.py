"""P*: the catch in one year at which overfishing has a given probability."""

import sys
from collections.abc import Sequence
from typing import Unpack

import equinox as eqx
import jax.numpy as jnp
from jax import lax

from jaxproj.analysis.controls import Options, set_up
from jaxproj.analysis.events import Event, listed, positions
from jaxproj.analysis.risk_levels import Level, checked_probability, highest_level
from jaxproj.errors import InputError
from jaxproj.model.fishery import Unit, check_unit
from jaxproj.model.harvest.combinations import Chain, Schedule
from jaxproj.model.harvest.rule import Rule, State, check_rule
from jaxproj.model.harvest.totals import FixedCatch
from jaxproj.model.loop import Replicate
from jaxproj.model.members import Ensemble, structure
from jaxproj.model.outcome import Outcome
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.simulation import Simulation
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, Scalar, whole, with_fields
from jaxproj.numerics.roots import RootFinder
from jaxproj.runtime.programs import compiled_by
from jaxproj.runtime.progress import as_job


@as_job("solving for P* catches")
def p_star(
    stock: Stock | Ensemble,
    recruitment: Recruitment,
    overfishing: Event | Sequence[Event],
    *,
    probability: Numbers,
    year: int,
    rule: Rule,
    unit: Unit = "weight",
    upper: Numbers | None = None,
    solver: RootFinder | None = None,
    **options: Unpack[Options],
) -> Level:
    """The catch in `year` at which `overfishing` happens with a given `probability`.

    It is found as `f_ssb` finds its F, so it has a Monte Carlo error and derivatives.

    Args:
        overfishing: An event such as `Above(0.35, quantity="f")` or `Above(1, quantity="f_fmsy")`, or a list of them.
            It is judged in `year`, unless it has years of its own.
        probability: Of the event: one number, or a list.
        rule: The fishing in the other years. In `year`, the catch is taken with the spread that this gives.
        unit: The unit of the catch: `"weight"`, `"retained"` or `"numbers"`.
        upper: The highest catch to try. Default: twice the most that any replicate has in that year.
        solver: The root finder for each replicate.
        **options: `replicates`, `key`, `references`, `max_f` and `devices`, as for `project`.

    >>> import jaxproj as jp
    >>> stock = jp.Stock(numbers=[100], natural_mortality=0.2, weight=1, maturity=1, selectivity=1, first_year=2025)
    >>> too_high, rule = jp.risk.Above(0.3, quantity="f"), jp.harvest.ConstantF(0.1)
    >>> catch = p_star(stock, jp.recruitment.Constant(30), too_high, probability=0.4, year=2025, rule=rule)
    >>> print(f"{catch.value:.3f}")  # 100 x 0.3 / 0.5 x (1 - exp(-0.5))
    23.608
    """
    check_rule(rule)
    year, first_year = whole("year", year), structure(stock).first_year
    if year < first_year:
        raise InputError(f"{year} is before the first projected year, {first_year}", field="year")
    events = tuple(_judged_in(event, year) for event in listed(overfishing, "overfishing"))
    calendar = range(first_year, max(year, *map(_last_year, events)) + 1)
    for event in events:
        if (end := _last_year(event)) < year:
            raise InputError(f"the catch of {year} cannot change an event that ends in {end}", field="overfishing")
        positions(event.years, calendar)  # refuses a window that starts before the projection
    avoided = 1 - checked_probability(probability)
    with_catch = _WithCatch(rule, check_unit(unit), first_year, year)
    simulation, trial = set_up(stock, recruitment, events, len(calendar), with_catch, **options)
    upper = _highest_catch(simulation, with_catch) if upper is None else upper
    return highest_level(simulation, trial, avoided, upper=upper, solver=solver, single=isinstance(overfishing, Event))


class _WithCatch(eqx.Module):
    """A rule, with the catch of one year left open."""

    rule: Rule
    unit: Unit = eqx.field(static=True)
    first_year: int = eqx.field(static=True)
    year: int = eqx.field(static=True)

    def __call__(self, catch: Scalar) -> Rule:
        periods = {self.first_year: Chain(), self.year: FixedCatch(catch, unit=self.unit), self.year + 1: Chain()}
        return Chain(self.rule, Schedule(periods))


@compiled_by(lambda simulation, _: 10 * simulation.work)
def _highest_catch(simulation: Simulation, open_rule: _WithCatch) -> Scalar:
    """How high to search: twice the most fish, in the catch's unit, that any replicate has in a season of the year."""

    def available(outcome: Outcome, _: State) -> Scalar:
        per_fish = 1.0 if open_rule.unit == "numbers" else outcome.stock.catch_weight.max(axis=1)
        return jnp.sum(outcome.numbers * per_fish, axis=(1, 2)).max()

    def run(replicates: list[Replicate], rule: Rule) -> Scalar:
        return replicates[0].run(rule, {"available": available})["available"][open_rule.year - open_rule.first_year]

    most = lax.stop_gradient(simulation.map(run, open_rule.rule).max())
    return jnp.where(most > 0, 2 * most, 1.0)


def _judged_in(event: Event, year: int) -> Event:
    """The event in that year alone, unless it has years of its own."""
    return with_fields(event, years=event.years or (year, year))


def _last_year(event: Event) -> int:
    """The last year that the window of the event, or of any of its parts, names."""
    end = -sys.maxsize if event.years is None else event.years[1]
    return max([end, *map(_last_year, getattr(event, "events", ()))])
