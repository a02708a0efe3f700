"""Advice that a rule gives on the stock as it is seen, and that is then followed on the true one."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jaxtyping import Bool

from jaxproj.errors import InputError, unknown
from jaxproj.model.fishery import Cover
from jaxproj.model.harvest.rule import Rule, State, order
from jaxproj.model.plan import Plan
from jaxproj.model.season import Arrivals, Cells
from jaxproj.model.solve.annual import settle
from jaxproj.model.solve.orders import Added, Miss, Orders, Place, Targets
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import AnyArray, Scalar, is_untouched
from jaxproj.numerics.roots import Status

Basis = Literal["catch", "f"]
"""What is carried over from the stock that is seen to the true one."""


class Advice(NamedTuple):
    """How a rule would fish the stock that it sees."""

    plan: Plan
    catch: Scalar
    """In weight. A whole catch that the stock as seen cannot supply is still advised in full."""
    closed: Bool[AnyArray, ""]
    miss: Miss
    targets: dict[Place, Targets]
    """The targets behind the advice. None is still in force, but they say which limits were reached."""
    patterned: Bool[AnyArray, "fleet 1 1"]
    added: Added | None = None


def check_basis(name: str, basis: Basis) -> Basis:
    if basis not in ("catch", "f"):
        raise InputError(unknown("value", basis, ("catch", "f")), field=name)
    return basis


def seen_as(year: Year, numbers: Cells, arrivals: Arrivals) -> Year:
    """The year with other fish in it. `arrivals` may depend on SSB only if the year's own do."""
    fast_path = year.fast_path
    if fast_path is not None and is_untouched(year.arrivals, fast_path.arrivals):
        fast_path = fast_path._replace(arrivals=arrivals)
    return year._replace(numbers=numbers, arrivals=arrivals, fast_path=fast_path)


def advise(rule: Rule, state: State, seen: Year, orders: Orders, basis: Basis) -> tuple[Advice, State]:
    """Give `rule` its turn, and solve for its targets and those of the steps before it."""
    revised, state = order(rule, state, seen, orders, 0)
    outcome, solved = settle(seen, revised)
    plan = solved.plan
    catch = jnp.where(plan.has_advice, outcome.catch, outcome.advice)
    # A catch that the stock as seen cannot supply is no miss yet: that is decided on the true stock.
    is_passed_on = (plan.status == Status.AT_UPPER_BOUND) & (catch > outcome.catch) & (basis == "catch")
    miss = Miss(jnp.where(is_passed_on, 0, plan.status), jnp.where(is_passed_on, 0.0, plan.residual))
    targets = solved.changed(Targets.dropped).targets
    return Advice(plan, catch, solved.closed, miss, targets, solved.patterned, solved.added), state


def follow(advice: Advice, orders: Orders, basis: Basis) -> Orders:
    """Put the advice in place of the orders. Its catch is left as a target, for later steps to revise."""
    advised = advice.plan
    orders = orders.at_f(advised.f)
    plan = orders.plan.replace(effort=advised.effort, parts=advised.parts, pattern=advised.pattern)
    orders = orders.replace(
        plan=plan,
        closed=advice.closed,
        miss=advice.miss,
        targets=advice.targets,
        patterned=advice.patterned,
        added=advice.added,
    )
    if basis == "f":
        return orders
    catch = Targets.of("catch", [Cover()], advice.catch, is_advice=True)
    return orders.replace(plan=plan.replace(advice=advised.advice, has_advice=advised.has_advice)).with_targets(catch)
