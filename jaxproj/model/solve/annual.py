"""The year's solve: meeting all the targets of a chain together, and checking the fishing that was done."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxproj.model.fishery import UNITS, counted, divided_for, highest_f, overlaps, units_for
from jaxproj.model.outcome import Outcome, live_year
from jaxproj.model.plan import Plan
from jaxproj.model.solve.efforts import Sharing, Total, any_fixed, meet
from jaxproj.model.solve.orders import Amounts, Kind, Miss, Orders, Place, Targets, any_held, possible
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year, f_for_catch, response, stepped
from jaxproj.numerics.arrays import Flag, Scalar, divide, is_static, is_statically_true, joined
from jaxproj.numerics.roots import Status, default_tolerance, graver
from jaxproj.numerics.tracing import only_if

SLACK = 100  # how many of the solvers' tolerances a catch may be from its target


class Settled(NamedTuple):
    """A year fished as ordered."""

    outcome: Outcome
    orders: Orders
    """The orders with the solved plan, and with the limits that were reached marked as `bound`."""


class _Shares(NamedTuple):
    """A `Shares` rule's targets, turned into fixed catches for the solve."""

    held: Flag
    """Whether any shares are in force this year."""
    weight: Scalar
    """The catch that is shared out."""
    catches: list[Targets]
    """Each share of that weight, as a fixed catch."""
    totals: list[Total]
    """The totals that are left for the solve. In a year with shares, they have set the `weight` instead."""
    sharing: Sharing | None = None
    """Finds the weight where only the solve can. The `catches` are then shares of 1."""


class _Check(NamedTuple):
    """The fishing that was done, compared with its targets."""

    outcome: Outcome
    """With the status and residual of that comparison in its plan."""
    bound: dict[Place, Bool[Array, " target"]]
    """Whether each cap and limit was reached."""
    is_stopped: Flag
    """Whether the limits stopped the fishing short of some advice."""


def settle(year: Year, orders: Orders, *, before_limits: bool = False) -> Settled:
    """Solve for all the targets that are held, and flag any target that the fishing then misses.

    With `before_limits`, the orders come back with the effort from which the limits cut the fishing back.
    In a year with shares they do not, since it is the catch of their plan that is shared out.
    """
    stock, plan = year.stock, orders.plan
    steps = {place: step for place, step in orders.targets.items() if possible(step.held | step.watched).any()}
    if not steps:
        plan = _with_miss(plan, orders.miss)
        return Settled(year.outcome(plan), orders.replace(plan=plan))
    covers = [cover for step in steps.values() for cover in step.covers]
    units = units_for(covers)
    shares = _shares(year, orders, _totals(orders, stock))
    totals, sharing = shares.totals, shares.sharing
    fixed = shares.catches + [step for step in orders.held("catch") if not is_whole(step, stock)]
    limited = orders.held("limit")

    shared_weight, uncut = shares.weight, None
    if fixed or limited:  # targets on parts of the fishery, with a multiplier for each
        plan = divided_for(covers, stock, plan)
        fixed = _within_caps(fixed, orders, stock, unless=shares.held if sharing else np.False_)
        outcome, uncut = meet(year, plan, units, fixed=fixed, limited=limited, totals=totals, sharing=sharing)
        if sharing:
            shared_weight = sharing.whole(outcome.record.effort[:, None] * outcome.record.rates)
    else:  # targets on the whole catch only, which one F meets
        scaled = _scaled_to_totals(year, plan, totals)
        outcome = live_year(year.first_season, divided_for(covers, stock, scaled), units=units)

    outcome, bound, is_stopped = _check_targets(outcome, steps, shared_weight, year.max_f)
    asked = _clipped(outcome.catch, _totals(orders, stock), 0)
    outcome = outcome._replace(
        advice=plan.advice_or(jnp.where(outcome.plan.status == Status.AT_UPPER_BOUND, asked, outcome.catch)),
        plan=_with_miss(outcome.plan, orders.miss),
    )
    marked = {place: step.replace(bound=step.bound | bound[place]) for place, step in steps.items() if place in bound}
    solved = outcome.plan
    if before_limits and limited and uncut is not None:
        # A catch that a limit forbids has driven its effort far up, to no purpose.
        stays_cut = shares.held | is_stopped | (solved.status == Status.TARGET_MISSED)
        solved = solved.replace(effort=jnp.where(stays_cut, solved.effort, uncut))
    return Settled(outcome, orders.replace(plan=solved, targets=orders.targets | marked))


def is_whole(step: Targets, stock: Stock) -> bool:
    """Whether a step has just one target, and that is on the year's whole catch."""
    return len(step.covers) == 1 and bool(step.cells(stock).all())


def _with_miss(plan: Plan, miss: Miss) -> Plan:
    """Add to a plan's status and residual those of the solve behind its advice."""
    if not miss.is_possible:
        return plan
    return plan.replace(status=graver(plan.status, miss.status), residual=jnp.maximum(plan.residual, miss.residual))


def _totals(orders: Orders, stock: Stock) -> list[Total]:
    """The targets on the whole catch, weakest first: a fixed catch, then a limit on change, then a cap."""
    steps = [
        *(step for step in orders.held("catch") if is_whole(step, stock)),
        *orders.held("change"),
        *orders.held("cap"),
    ]
    return [
        Total(
            unit=UNITS.index(step.covers[0].unit),
            least=step.least[0],
            most=step.most[0],
            held=step.held[0],
            is_fixed=step.kind == "catch",
            is_cap=step.kind == "cap",
        )
        for step in steps
    ]


def _clipped(catch: Scalar, totals: Sequence[Total], unit: int) -> Scalar:
    """Bring a catch into the range of each total in its unit, in turn."""
    for total in totals:
        if total.unit == unit:
            catch = total.clip(catch)
    return catch


def _scaled_to_totals(year: Year, plan: Plan, totals: Sequence[Total]) -> Plan:
    """Scale all the fishing alike, to bring the whole catch into its ranges."""
    for unit, in_unit in itertools.groupby(totals, lambda total: total.unit):
        plan = _scaled_in_unit(unit, year, plan, list(in_unit))
    return plan


def _scaled_in_unit(unit: int, year: Year, plan: Plan, totals: Sequence[Total]) -> Plan:
    curve, is_fixed = response(year, plan, UNITS[unit]), any_fixed(totals)

    def taking(catch: Scalar) -> Plan:
        root = f_for_catch(curve, catch)
        return plan.with_f(root.value).solved(root)

    def solve() -> Plan:
        if all(total.is_fixed for total in totals) or is_statically_true(is_fixed):
            return taking(_clipped(jnp.zeros(()), totals, unit))  # the plan's own catch does not matter
        planned = stepped(year, plan, UNITS[unit]).catch(plan.f)
        target = _clipped(planned, totals, unit)
        moves = is_fixed | (target != planned)
        return taking(jnp.where(moves, target, 0.0)).where(moves, plan)  # a catch of 0 ends the search at once

    needed = joined([total.held[None] for total in totals]).any()
    if is_static(needed):  # only totals that may be held reach here, so they are held in every year
        return solve()
    return only_if(needed, solve, passing=plan).where(needed, plan)


def _shares(year: Year, orders: Orders, totals: list[Total]) -> _Shares:
    if not (steps := orders.held("share")):
        return _Shares(np.False_, jnp.zeros(()), [], totals)
    held = any_held(steps)
    planned = year.outcome(orders.plan).catch
    sharing = None
    if any(total.unit > 0 for total in totals):
        sharing = Sharing(sum(len(step.covers) for step in steps), planned, totals)
    weight = jnp.ones(()) if sharing else _clipped(planned, totals, 0)
    catches = [step.replace(kind="catch", least=step.most * weight, most=step.most * weight) for step in steps]
    left = [total._replace(held=total.held & ~held) for total in totals]
    return _Shares(held, weight, catches, [total for total in left if possible(total.held[None]).any()], sharing)


def _within_caps(fixed: list[Targets], orders: Orders, stock: Stock, *, unless: Flag) -> list[Targets]:
    """Cut the fixed catches in proportion if their sum passes a cap.

    They can be summed only if they do not overlap and are all in the cap's unit.
    """
    if not fixed:
        return fixed
    covers = [cover for step in fixed for cover in step.covers]
    held = joined([step.held for step in fixed])
    for cap in orders.held("cap"):
        clashes = overlaps(covers, stock) | np.diag([cover.unit != cap.covers[0].unit for cover in covers])
        cannot_sum = unless
        if clashes.any():
            cannot_sum = unless | (held[:, None] & clashes & held).any()
        if not is_statically_true(cannot_sum):
            asked = sum(jnp.where(step.held, step.most, 0.0).sum() for step in fixed)
            share = jnp.where(cap.held[0] & ~cannot_sum & (asked > cap.most[0]), divide(cap.most[0], asked), 1.0)
            fixed = [step.replace(most=share * step.most) for step in fixed]
    return fixed


def _check_targets(outcome: Outcome, steps: dict[Place, Targets], shared_weight: Scalar, max_f: Scalar) -> _Check:
    """Compare the catches with every target that is held or watched. `shared_weight` is what any shares are of."""
    stock, plan, tolerance = outcome.stock, outcome.plan, SLACK * default_tolerance()
    units = outcome.record.rates.shape[1]
    excess, lack = jnp.zeros(()), jnp.zeros(())  # the largest relative misses, above and below a target
    bound = {}
    advice_lack = []
    for place, step in steps.items():
        counts, in_force = counted(step.covers, stock, plan, units), step.held | step.watched
        since_reset = (np.array(stock.seasons) >= step.reset_season)[:, None, None]
        scale = jnp.where(step.held, shared_weight, outcome.catch) if step.kind == "share" else 1.0
        taken, least, most = outcome.taken(counts & since_reset), scale * step.least, scale * step.most
        above = _relative(taken - most, most, taken)
        if step.left_over is not None:
            early = outcome.taken(counts & ~since_reset)
            above = jnp.maximum(above, _relative(early - step.left_over, jnp.maximum(step.left_over, most), early))
        excess = jnp.maximum(excess, jnp.where(in_force, above, 0.0).max())
        if step.kind in ("cap", "limit"):
            bound[place] = step.held & (above >= -tolerance)
            continue
        below = jnp.where(in_force, _relative(least - taken, least, taken), 0.0).max()
        if step.is_advice:
            advice_lack.append(below)
        else:
            lack = jnp.maximum(lack, below)

    is_short = plan.status == Status.AT_UPPER_BOUND
    is_alone = len(steps) == 1 and not any(possible(step.watched).any() for step in steps.values())
    if not is_alone and all(step.z_max is None for step in steps.values()):
        is_short &= plan.f >= highest_f(stock, plan, max_f) * (1 - tolerance)

    def any_bound(kind: Kind) -> Flag:
        return joined([np.zeros(0, bool), *(bound[place] for place in bound if steps[place].kind == kind)]).any()

    status, is_stopped = plan.status, np.False_
    if advice_lack:  # it is no miss where a cap or the limits allow less
        untaken = jnp.where(any_bound("cap"), 0.0, jnp.stack(advice_lack).max())
        if any(step.kind == "limit" for step in steps.values()):
            is_stopped = any_bound("limit") & (untaken > tolerance) & ~is_short
            untaken = jnp.where(is_stopped, 0.0, untaken)
            status = jnp.where(is_stopped & (status == Status.AT_UPPER_BOUND), Status.CONVERGED, status)
        lack = jnp.maximum(lack, untaken)
    missed = (excess > tolerance) | ((lack > tolerance) & ~is_short)
    status = graver(status, jnp.where(missed, Status.TARGET_MISSED, Status.CONVERGED))
    earlier = jnp.where(status == Status.TARGET_MISSED, 0.0, plan.residual)
    residual = lax.stop_gradient(jnp.maximum(earlier, jnp.maximum(excess, lack)))
    return _Check(outcome._replace(plan=plan.replace(status=status, residual=residual)), bound, is_stopped)


def _relative(difference: Amounts, target: Amounts, taken: Amounts) -> Float[Array, " target"]:
    """`difference` as a share of the target, or of the catch if the target is zero.

    Against an infinite target it is -1, which is the limit of (taken - target) / target.
    """
    difference, target, taken = lax.stop_gradient((difference, target, taken))
    return jnp.where(target == jnp.inf, -1.0, divide(difference, jnp.where(target > 0, target, taken)))
