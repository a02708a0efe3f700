"""The time loop: one replicate of one or more stocks, year by year."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxproj.errors import InputError
from jaxproj.model.harvest.rule import JointRule, Rule, State
from jaxproj.model.plan import Plan
from jaxproj.model.recruitment.base import Draw, Recruitment
from jaxproj.model.season import Cells
from jaxproj.model.stock import Stock
from jaxproj.model.year import Outcome, Year
from jaxproj.numerics.arrays import Scalar, divide
from jaxproj.numerics.draws import fold
from jaxproj.numerics.implicit import KEEP_SOLUTIONS

Saver = Callable[[Outcome, State], Any]
"""What to store in a year, given its outcome and the rule's state."""
Series = dict[str, Any]
"""Named results with years along the first axis."""

_RECRUITMENT_STREAM, _HARVEST_STREAM = 0, 1


class Replicate(NamedTuple):
    """One future of one stock, with its random numbers drawn. Every rule run on it meets the same ones."""

    stock: Stock
    recruitment: Recruitment
    draws: Draw
    key: PRNGKeyArray | None
    years: int
    max_f: Scalar

    @staticmethod
    def draw(
        stock: Stock,
        recruitment: Recruitment,
        *,
        key: PRNGKeyArray | None,
        position: tuple[Any, Any, Any],
        years: int,
        max_f: Scalar,
    ) -> "Replicate":
        """Draw the replicate at a `position` of stock, member and replicate.

        Keys are folded by position and year, so no draw depends on the horizon, blocks or devices.
        """
        draws = recruitment.draw_years(fold(key, _RECRUITMENT_STREAM, *position), position[-1], years)
        return Replicate(stock, recruitment, draws, fold(key, _HARVEST_STREAM, *position), years, max_f)

    def run(self, rule: Rule, savers: Mapping[str, Saver] | None = None) -> Series:
        """Project under `rule`."""
        return run_together([self], _Alone(rule), savers)[0]


class _Alone(JointRule):
    rule: Rule

    def init(self, stocks: Sequence[Stock]) -> Sequence[State]:
        return [self.rule.init(stocks[0])]

    def step(
        self, states: Sequence[State], years: Sequence[Year], plans: Sequence[Plan]
    ) -> tuple[Sequence[Plan], Sequence[State]]:
        plan, state = self.rule.step(states[0], years[0], plans[0])
        return [plan], [state]

    def observe(self, states: Sequence[State], outcomes: Sequence[Outcome]) -> Sequence[State]:
        return [self.rule.observe(states[0], outcomes[0])]


class _Population(NamedTuple):
    numbers: Cells
    past_ssb: Float[Array, " lag"]
    recruitment: State


_Carry = tuple[list[_Population], list[State]]


def run_together(
    replicates: Sequence[Replicate], rule: JointRule, savers: Mapping[str, Saver] | None = None
) -> list[Series]:
    """Project stocks side by side under one rule."""
    stocks = [replicate.stock for replicate in replicates]

    def step(carry: _Carry, inputs: tuple[Int[Array, ""], list[Draw]]) -> tuple[_Carry, list[Series]]:
        (populations, states), (index, draws) = carry, inputs
        begun = [_begin(*each, index) for each in zip(replicates, populations, draws, strict=True)]
        years = [year for year, _ in begun]
        plans, states = rule.step(states, years, [Plan.at(stock) for stock in stocks])
        outcomes = [year.outcome(plan) for year, plan in zip(years, plans, strict=True)]
        states = list(rule.observe(states, outcomes))

        populations, records = [], []
        for (_, finish), outcome, state in zip(begun, outcomes, states, strict=True):
            recruits, population = finish(outcome)
            populations.append(population)
            records.append(_totals(outcome, recruits) | {k: save(outcome, state) for k, save in (savers or {}).items()})
        return (populations, states), records

    start = [_start(replicate) for replicate in replicates], list(rule.init(stocks))
    inputs = jnp.arange(replicates[0].years), [replicate.draws for replicate in replicates]
    # A gradient recomputes each year from its numbers, which costs less than storing its workings.
    return lax.scan(jax.checkpoint(step, prevent_cse=False, policy=KEEP_SOLUTIONS), start, inputs)[1]


def _totals(outcome: Outcome, recruits: Scalar) -> Series:
    return {
        "ssb": outcome.ssb,
        "biomass": outcome.biomass,
        "catch": outcome.catch,
        "f": outcome.f,
        "recruits": recruits,
        "status": outcome.plan.status,
        "residual": outcome.plan.residual,
    }


def _starts_recruited(stock: Stock) -> Array | bool:
    """Whether the first year's recruitment can be read from the starting numbers."""
    return stock.includes_recruits and stock.recruit_share[0].sum() > 0


def _start(replicate: Replicate) -> _Population:
    stock, lag = replicate.stock, replicate.stock.recruit_lag
    known = jnp.zeros(0) if stock.past_ssb is None else stock.past_ssb
    needed = lag - (stock.includes_recruits and len(stock.seasons) == 1)
    if replicate.recruitment.uses_ssb and known.size < needed:
        raise InputError(
            f"recruitment depends on SSB {lag} year(s) earlier, so the stock needs {needed} value(s) here",
            field="past_ssb",
        )
    past_ssb = jnp.concatenate([jnp.zeros(lag), known])[known.size :]
    return _Population(stock.numbers, past_ssb, replicate.recruitment.init(stock))


def _begin(
    replicate: Replicate, population: _Population, draw: Draw, index: Int[Array, ""]
) -> tuple[Year, Callable[[Outcome], tuple[Scalar, _Population]]]:
    """The year as a rule sees it, and the function that closes it."""
    stock = replicate.stock
    year = stock.first_year + index
    given = (index == 0) & _starts_recruited(stock)

    def recruit(ssb: Scalar) -> tuple[Scalar, State]:
        parents = population.past_ssb[0] if stock.recruit_lag else ssb
        modelled = replicate.recruitment.step(population.recruitment, draw, parents, year)
        observed = divide(stock.numbers[:, 0].sum(), stock.recruit_share[0].sum()), population.recruitment
        return jax.tree.map(lambda a, b: jnp.where(given, a, b), observed, modelled)

    def arrivals(season: int, ssb: Scalar) -> Float[Array, " group"]:
        share = stock.recruit_share[season]
        return recruit(ssb)[0] * (jnp.where(given, 0.0, share) if season == 0 else share)

    def finish(outcome: Outcome) -> tuple[Scalar, _Population]:
        recruits, state = recruit(outcome.ssb)
        return recruits, _Population(outcome.survivors, jnp.append(population.past_ssb, outcome.ssb)[1:], state)

    key = fold(replicate.key, index)
    return Year(stock, year, population.numbers, arrivals, key, replicate.max_f, stock.first_year), finish
