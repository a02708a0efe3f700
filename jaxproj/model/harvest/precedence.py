"""What becomes of earlier targets when a later step sets a catch, or changes the fishing that they cover."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from jaxtyping import Array, Bool, PyTree

from jaxproj.model.plan import Plan
from jaxproj.model.solve.annual import is_whole, settle
from jaxproj.model.solve.orders import Orders, Targets, any_held, possible
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Flag, is_static, is_statically_true, joined

Region = Bool[np.ndarray, "#season #fleet #age"]
EVERYTHING: Region = np.ones((1, 1, 1), bool)


def fix_catch(year: Year, orders: Orders, new: Targets) -> Orders:
    """Add fixed catches or shares. They replace an earlier catch whose fishing one or more of them make up exactly."""
    stock, regions = year.stock, new.cells(year.stock)

    def replaced(step: Targets) -> Targets:
        if new.kind == "share":
            return step.dropped() if step.kind == "share" else step
        earlier = step.cells(stock)
        is_part = (earlier[:, None] | ~regions).all(axis=(2, 3, 4), keepdims=True)
        same = ((is_part & regions).any(axis=1) == earlier).all(axis=(1, 2, 3))
        return step.dropped(same) if step.kind == "catch" else step

    orders = orders.changed(replaced, ["catch", "share"])
    for region in regions:
        orders = _revised_where(_is_all_fixed(orders, stock, region), partial(override, year, region=region), orders)
    if is_whole(new, stock):  # a later whole catch overrides even a cap
        orders = orders.changed(Targets.loosened, ["change", "cap"]).replace(closed=np.array(False))
        orders = orders.reshaped(Plan.without_advice)
    return orders.with_targets(new)


def override(year: Year, orders: Orders, region: Region, *, flagged: bool = True) -> Orders:
    """Make way for a step that scales the fishing in a region as the steps before it have left it.

    Fixed catches within the region are met first, and then give way. The others, and all limits, stay held.
    """

    def give_way(step: Targets) -> Targets:
        within = _within(step, year.stock, region)
        return step.loosened(within) if flagged else step.dropped(within)

    undone = any_held(orders.held("catch"), lambda step: _within(step, year.stock, region))
    undone |= any_held(orders.held("change", "cap") if region.all() else [])
    return _revised_where(undone, partial(_solved_before_limits, year), orders).changed(give_way, ["catch"])


def override_f(year: Year, orders: Orders, region: Region) -> Orders:
    """Make way for a step that sets F in a region. Shares, and catches that reach into it, are met and give way."""

    def reaching(step: Targets) -> Bool[np.ndarray, " target"]:
        return (step.cells(year.stock) & region).max(axis=(1, 2, 3)) | (step.kind == "share")

    undone = any_held(orders.held("catch", "share"), reaching) | any_held(orders.held("change", "cap"))
    met = _revised_where(undone, partial(_solved_before_limits, year), orders)
    return met.changed(lambda step: step.loosened(reaching(step)), ["catch", "share"])


def scale_all(year: Year, orders: Orders) -> Orders:
    """Make way for a step that revises the whole catch in weight, if other fixed catches leave it nothing to vary."""
    others = orders.changed(lambda step: step.dropped() if is_whole_weight(step, year.stock) else step, ["catch"])
    is_fixed = _is_all_fixed(others, year.stock, EVERYTHING)
    return _revised_where(is_fixed, partial(override, year, region=EVERYTHING, flagged=False), orders)


def still_needed(orders: Orders, stock: Stock) -> PyTree:
    """The numbers that decide the year's fishing, and any cap that is reported. Fixed catches may leave no F to set."""
    f = None if is_statically_true(_is_all_fixed(orders, stock, EVERYTHING)) else orders.plan.f
    watched_caps = [step for step in orders.targets.values() if step.kind == "cap" and possible(step.watched).any()]
    targets = [*orders.held("catch", "share", "change", "cap", "limit"), *watched_caps]
    return f, orders.plan.effort, orders.plan.pattern, [(step.least, step.most) for step in targets]


def is_whole_weight(step: Targets, stock: Stock) -> bool:
    """Whether a step's one target is on the year's whole catch in weight."""
    return is_whole(step, stock) and step.covers[0].unit == "weight"


def _revised_where(condition: Flag, revise: Callable[[Orders], Orders], orders: Orders) -> Orders:
    """Revise the orders where a condition holds. Under a schedule, that is known only year by year."""
    if is_static(condition):
        return revise(orders) if condition else orders
    return revise(orders).where(cast(Array, condition), orders)


def _solved_before_limits(year: Year, orders: Orders) -> Orders:
    """The orders with a plan that meets their targets together, before any limit has cut it back or been reached."""
    solved = settle(year, orders, before_limits=True).orders
    limits = {place: step for place, step in orders.targets.items() if step.kind == "limit"}
    return solved.replace(targets=solved.targets | limits)


def _within(step: Targets, stock: Stock, region: Region) -> Bool[np.ndarray, " target"]:
    """Whether each target's cover lies wholly within the region."""
    return (~step.cells(stock) | region).min(axis=(1, 2, 3))


def _is_all_fixed(orders: Orders, stock: Stock, region: Region) -> Flag:
    """Whether the catches that are held within the region fix all of its fishing between them."""
    steps = orders.held("catch")
    if not steps:
        return ~region.any()
    cells = np.concatenate([step.cells(stock) & _within(step, stock, region)[:, None, None, None] for step in steps])
    fixing = cells[:, np.broadcast_to(region, cells.shape[1:])]
    if not fixing.any(axis=0).all():
        return np.False_
    held = joined([step.held for step in steps])
    if not is_static(held):
        fixing = np.unique(fixing, axis=1)  # cells under the same catches need only one test in the program
    return (held[:, None] & fixing).any(axis=0).all()
