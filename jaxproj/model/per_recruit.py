"""The equilibrium of one recruit a year, derived from the year step itself.

A year maps numbers linearly, and moves every fish up a fixed number of age classes. Passing a probe
through it therefore reveals each age's transfer, with whatever seasons and movement the stock has.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxproj.model.outcome import Outcome, live_year
from jaxproj.model.plan import Plan
from jaxproj.model.season import Cells, Season, in_plus_group
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Scalar, divide, solve_dominant
from jaxproj.numerics.tracing import short_scan
from jaxproj.runtime.staging import staged


def per_recruit(stock: Stock, plan: Plan) -> Outcome:
    """A year at equilibrium under `plan`, with one recruit a year. The plus group is summed exactly."""
    groups, ages = len(stock.groups), len(stock.ages)
    shift = len(stock.seasons) if stock.ageing == "season" else 1
    plus = stock.below_plus_group == 0

    def year(numbers: Cells, recruits: float) -> Outcome:
        start = Season(stock, 0, numbers, jnp.zeros(()), lambda season, _: recruits * stock.recruit_share[season])
        return live_year(start, plan)

    nothing = jnp.zeros((groups, ages))
    survivors = staged(lambda numbers, recruits: year(numbers, recruits).survivors, nothing, 0.0)

    # Ages that would join the plus group stay out of the probe, so that no two ages mix.
    probe = jnp.asarray((stock.below_plus_group > shift) | plus, dtype=float)
    if stock.movement is None:
        transfer = survivors(jnp.broadcast_to(probe, (groups, ages)), 0.0)
    else:
        transfer = jax.vmap(lambda origin: survivors(origin[:, None] * probe, 0.0), out_axes=1)(jnp.eye(groups))

    younger = _follow_cohorts(survivors(nothing, 1.0), transfer, shift) * ~plus
    inflow = in_plus_group(stock, survivors(younger, 1.0))
    staying = in_plus_group(stock, transfer)
    oldest = inflow / (1 - staying) if stock.movement is None else solve_dominant(jnp.eye(groups) - staying, inflow)
    return year(younger + oldest[:, None] * plus, 1.0)


def spawning_potential_ratio(stock: Stock, plan: Plan) -> Scalar:
    """SSB per recruit under `plan`, as a share of the unfished value."""
    ssb = staged(lambda plan: per_recruit(stock, plan).ssb, plan)
    return divide(ssb(plan), ssb(jax.tree.map(jnp.zeros_like, plan)))


def _follow_cohorts(newcomers: Cells, transfer: Float[Array, "group *origin age"], shift: int) -> Cells:
    """Solve N[a] = transfer[a] N[a - shift] + newcomers[a], a year's worth of ages at a time."""
    ages = newcomers.shape[-1]
    years = math.ceil(ages / shift)

    def by_year(x: Array) -> Array:
        padded = jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, years * shift - ages)])
        return jnp.moveaxis(padded.reshape(*x.shape[:-1], years, shift), -2, 0)

    def grow(numbers: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        arriving, survival = inputs
        carried = survival * numbers
        numbers = arriving + (carried if survival.ndim == 2 else carried.sum(axis=1))
        return numbers, numbers

    start = jnp.zeros((len(newcomers), shift))
    _, numbers = short_scan(grow, start, (by_year(newcomers), by_year(transfer)))
    return jnp.moveaxis(numbers, 0, 1).reshape(len(newcomers), -1)[:, :ages]
