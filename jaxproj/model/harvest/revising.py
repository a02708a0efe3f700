"""What becomes of the orders once a user's rule has revised the plan that was solved from them.

That goes by the plan's values, year by year. A test of `is_untouched` only skips work that would change nothing.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from jaxproj.model.outcome import Outcome, catch_in
from jaxproj.model.plan import FleetCells, Plan, alike
from jaxproj.model.solve.annual import SLACK
from jaxproj.model.solve.orders import Added, Amounts, Orders, Targets, possible
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import AnyArray, divide, is_untouched, select
from jaxproj.numerics.roots import default_tolerance


def after_revision(year: Year, orders: Orders, solved: Orders, plan: Plan) -> Orders:
    """The `orders` as they were, if `plan` equals the `solved` one. Otherwise the rule's plan overrides them."""
    if is_untouched(plan, solved.plan):
        return orders
    new, old = alike([plan, solved.plan])
    same_pattern = same_values(new.pattern, old.pattern)
    same_spread = same_pattern & same_values(new.effort, old.effort)
    is_unchanged = same_spread & same_values(new.f, old.f) & (new.has_advice == old.has_advice)
    is_unchanged &= same_values(new.advice, old.advice)

    # Scaling a bycatch opens no fishery.
    closed = (plan.f == 0) | (same_spread & orders.closed & (old.f > 0))
    revised = solved.replace(plan=plan, shape=_reshaped(orders, solved, plan, same_pattern), closed=closed)
    if not is_untouched(plan.pattern, old.pattern):
        patterned = orders.patterned | fleets_differ(revised.shape.pattern, orders.shape.pattern)
        added = None if solved.added is None else select(same_pattern, solved.added, Added.nothing(plan.pattern))
        revised = revised.replace(patterned=patterned, added=added)
    if not any(possible(step.held).any() for step in orders.targets.values()):
        return revised.replace(closed=jnp.where(is_unchanged, orders.closed, closed))

    outcome = year.outcome(plan)
    revised = revised.changed(lambda step: _giving_way(step, outcome))
    return _with_derivatives(year, orders, old, new).where(jnp.asarray(is_unchanged), revised)


def same_values(a: ArrayLike, b: ArrayLike) -> Bool[AnyArray, ""]:
    """Whether two arrays agree as closely as a solve could tell."""
    return np.array(True) if is_untouched(a, b) else jnp.allclose(a, b, rtol=default_tolerance(), atol=0.0)


def fleets_differ(a: FleetCells, b: FleetCells) -> Bool[Array, "fleet 1 1"]:
    """The fleets for which two patterns differ by more than a solve's tolerance."""
    return ~jnp.isclose(a, b, rtol=default_tolerance(), atol=0.0).all(axis=(0, 2, 3))[:, None, None]


def _reshaped(orders: Orders, solved: Orders, plan: Plan, same_pattern: Bool[AnyArray, ""]) -> Plan:
    """The shape with what the rule has changed, but without what a solve or an added F had put in."""
    shape, incoming = orders.shape, solved.plan
    if not is_untouched(plan.effort, incoming.effort):
        shape, new, old = alike([shape, plan, incoming])
        scaled = shape.effort * divide(new.effort, old.effort)
        shape = shape.replace(
            effort=jnp.where(old.effort > 0, scaled, jnp.where(new.effort > 0, new.effort, shape.effort))
        )
    if is_untouched(shape.pattern, incoming.pattern):
        return shape.replace(pattern=plan.pattern)
    if is_untouched(plan.pattern, incoming.pattern):
        return shape
    return shape.replace(pattern=jnp.where(same_pattern, shape.pattern, plan.pattern))


def _giving_way(step: Targets, outcome: Outcome) -> Targets:
    """Caps and limits that the rule keeps within stay in force for later steps. Other targets are only watched."""
    if step.kind not in ("cap", "limit") or not possible(step.held).any():
        return step.loosened()
    slack = SLACK * default_tolerance() * step.most
    taken = catch_in(outcome, step.covers, since=step.reset_season)
    is_passed = taken > step.most + slack
    if step.left_over is not None:
        is_passed |= catch_in(outcome, step.covers) - taken > step.left_over + slack
    return step.replace(held=step.held & ~is_passed, watched=step.watched | (step.held & is_passed))


def _with_derivatives(year: Year, orders: Orders, old: Plan, new: Plan) -> Orders:
    """`orders` with equal values, but with the derivatives of the rule's revision from `old` to `new`.

    A multiplier of exactly 1 changes no value, and yet has a derivative.
    """
    before, after = year.outcome(old), year.outcome(new)

    def moved(step: Targets) -> Targets:
        if not possible(step.held).any():
            return step
        change = _tangent_of(_taken(after, step) - _taken(before, step))
        return step.replace(least=step.least + change, most=step.most + change)

    def scaled(plan: Plan) -> Plan:
        if not is_untouched(new.pattern, old.pattern):
            plan = plan.replace(pattern=plan.pattern + _tangent_of(new.pattern - old.pattern))
        if not is_untouched(new.effort, old.effort):
            plan, ratio = alike([plan, new.replace(effort=divide(new.effort, old.effort, otherwise=1.0))])
            plan = plan.replace(effort=plan.effort * (1 + _tangent_of(ratio.effort)))
        return plan.with_f(plan.f * (1 + _tangent_of(divide(new.f, old.f, otherwise=1.0))))

    return orders.changed(moved).reshaped(scaled)


def _taken(outcome: Outcome, step: Targets) -> Amounts:
    """The catch under each of a step's targets: as a share of the whole if the targets are shares."""
    taken = catch_in(outcome, step.covers, since=step.reset_season)
    return divide(taken, outcome.catch) if step.kind == "share" else taken


@jax.custom_jvp
def _tangent_of(x: Array) -> Array:
    """Zero, with the derivatives of `x`. Outside differentiation, `x` is never computed."""
    return jnp.where(False, x, 0.0)  # unlike a plain zero, this is batched when its derivative is


@_tangent_of.defjvp
def _tangent_of_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _tangent_of(*primals), tangents[0]
