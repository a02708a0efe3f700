"""The fishing on which a harvest rule's reference points are solved.

Some steps of a rule say how much is fished: an F, a catch, a buffer, a limit. Others say how that is spread over fleets
and ages: a pattern, a multiplier on some fleets, a fixed or an added F, shares. A reference point is a level of F under
all the steps of the second kind, wherever they stand in the rule.
"""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray

from jaxproj.analysis.allocation import Allocation
from jaxproj.analysis.yield_curve import Spread
from jaxproj.model.harvest.catches import Shares
from jaxproj.model.harvest.combinations import Chain, Schedule
from jaxproj.model.harvest.cycle import Cycle
from jaxproj.model.harvest.levels import ConstantF, Sloped
from jaxproj.model.harvest.patterns import AddedF, FixedF, Multiplier, Pattern
from jaxproj.model.harvest.rule import BuiltIn, Rule, State, is_users, order, rules_in, steps_in
from jaxproj.model.harvest.ssb_target import SsbTarget
from jaxproj.model.harvest.uncertainty import ObservationError
from jaxproj.model.members import plain
from jaxproj.model.naming import named_leaves
from jaxproj.model.parameters import Yearly
from jaxproj.model.plan import FleetCells, Plan
from jaxproj.model.simulation import MAX_F
from jaxproj.model.solve.orders import Orders
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import select, with_fields

_HOLDING = (FixedF, AddedF)
_NOT_PROPORTIONAL = (*_HOLDING, Shares)
_SPREADING = (Pattern, Multiplier, *_NOT_PROPORTIONAL)


class Fishing(NamedTuple):
    """A stock whose selectivity is what F multiplies, and whatever else spreads its fishing."""

    stock: Stock
    spread: Spread | None


class _Advice(Chain):
    """Steps whose fishing is taken as advice. As in `advice.follow`, a later step that sets F keeps none of it."""

    def __init__(self, *rules: Rule) -> None:
        self.rules = rules

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        advised, state = super()._order(state, year, orders)
        return advised.replace(shape=orders.shape), state


def spreading_steps(rule: Rule, stock: Stock, f: ArrayLike = 0.0) -> Chain:
    """A rule with only its steps that spread the fishing or set F. The latter all set `f`."""

    def reduced(step: Rule) -> Rule:
        if isinstance(step, ConstantF | Sloped | SsbTarget):
            return ConstantF(f)
        return Chain() if _scales_all_fleets(step, stock) else step

    return Chain(ConstantF(f), _with_f_steps(rule, reduced))


def _steps_for_added_level(rule: Rule, stock: Stock, present_f: ArrayLike = 1.0) -> Chain:
    """As `spreading_steps`, where the level is an added F. So the fishing beneath the first `AddedF` stays as it is."""
    has_added = False

    def reduced(step: Rule) -> Rule:
        nonlocal has_added
        has_added |= isinstance(step, AddedF)
        if isinstance(step, Sloped | SsbTarget):
            return ConstantF(0.0)
        return Chain() if has_added and _scales_all_fleets(step, stock) else step

    return Chain(ConstantF(present_f), _with_f_steps(rule, reduced))


def _with_f_steps(rule: Rule, revise: Callable[[Rule], Rule]) -> Rule:
    """A rule with only its steps that set, scale or spread F, in their own years. `revise` is given each in turn."""
    rule = plain(rule)
    if is_users(rule) or not isinstance(rule, BuiltIn):
        return Chain()
    if isinstance(rule, (ConstantF, Sloped, SsbTarget, *_SPREADING)):
        return revise(rule)
    parts = [_with_f_steps(part, revise) for part in rule._parts()]
    if isinstance(rule, Schedule):
        return Schedule(dict(zip(rule.starts, parts, strict=True)))
    gives_advice = isinstance(rule, Cycle) or (isinstance(rule, ObservationError) and rule.on == "catch")
    return _Advice(*parts) if gives_advice and _has(Chain(*parts), _SPREADING) else Chain(*parts)


def _scales_all_fleets(step: Rule, stock: Stock) -> bool:
    return isinstance(step, Multiplier) and bool(stock.fleet_mask(step.fleets).all())


def at_level(rule: Rule, stock: Stock, f: ArrayLike, added: Collection[str]) -> Chain:
    """`spreading_steps` at the level `f`: that of the steps that set F, or else of some `added` parameters."""
    if added:
        return _steps_for_added_level(with_values(rule, added, f), stock, stock.present_f)
    return spreading_steps(rule, stock, f)


def with_values(rule: Rule, names: Collection[str], value: Any) -> Rule:
    """The rule with one value for each of some parameters."""
    leaves = [value if name in names else leaf for name, leaf in named_leaves(rule)]
    return jax.tree.unflatten(jax.tree.structure(rule), leaves)


def spreads(rule: Rule, stock: Stock) -> bool:
    """Whether a rule fishes otherwise than on the stock's own selectivity."""
    return _has(spreading_steps(rule, stock), _SPREADING)


def is_proportional(rule: Rule, stock: Stock) -> bool:
    """Whether a rule's F at age is simply F times a pattern."""
    return not _has(spreading_steps(rule, stock), _NOT_PROPORTIONAL)


def has_shares(rule: Rule, stock: Stock) -> bool:
    return _has(spreading_steps(rule, stock), (Shares,))


def spreading_parameters(rule: Rule, stock: Stock, *, is_level_added: bool) -> set[str]:
    """The names of the parameters that reference points depend on."""
    labelled = jax.tree.unflatten(jax.tree.structure(rule), [name for name, _ in named_leaves(rule)])
    steps = _steps_for_added_level(labelled, stock) if is_level_added else spreading_steps(labelled, stock)
    return {leaf for leaf in jax.tree.leaves(steps) if isinstance(leaf, str)}


def spread_turns(rule: Rule, stock: Stock) -> set[int]:
    """The years in which the spread of a rule's fishing may change."""
    steps, years = spreading_steps(rule, stock), set()
    if _has(steps, (AddedF,)):  # which may be the level, and then depends on the F beneath it
        steps = Chain(steps, _steps_for_added_level(rule, stock))
    # A step that sets F ends any earlier fixed F, added F, shares or advice.
    matters = (*_SPREADING, ConstantF) if _has(steps, (*_NOT_PROPORTIONAL, _Advice)) else _SPREADING
    for step in steps_in(steps):
        if isinstance(step, Schedule) and _has(step, matters):
            years.update(step.starts)
    for values in rules_in(steps, Yearly):
        years.update(values.starts or ())
    return years


def orders_of(
    rule: Rule, stock: Stock, year: Int[Array, ""], span: tuple[int, int], key: PRNGKeyArray | None = None
) -> Orders:
    """What a rule asks of one `year` in a projection's `span`, on the stock's first numbers and with no recruits."""
    no_recruits = jnp.zeros(len(stock.groups))
    this_year = Year(stock, year, stock.numbers, lambda *_: no_recruits, key, jnp.asarray(MAX_F), span[0], span)
    return order(rule, rule.init(stock), this_year, Orders.of(Plan.at(stock, stock.present_f)))[0]


def fishing_in(
    stock: Stock, rule: Rule, year: Int[Array, ""], span: tuple[int, int], added: Collection[str] = ()
) -> Fishing:
    """A rule's fishing in one `year` of a projection's `span`. `stock` has that year's selectivity.

    In a year when the `added` parameters act, they are the F that varies.
    """

    def ordered(steps: Chain) -> Orders:
        return orders_of(steps, stock, year, span)

    def held_and_scaled(varied: Collection[str]) -> tuple[FleetCells, FleetCells]:
        at_0, at_1 = (ordered(at_level(rule, stock, f, varied)).plan.f_at_age for f in (0.0, 1.0))
        return at_0, at_1 - at_0

    held, scaled = held_and_scaled(())
    if added:
        as_added = held_and_scaled(added)
        held, scaled = select(as_added[1].any(), as_added, (held, scaled))
    # Where every fleet that F reaches is closed, F scales the fishing that is left, or else the stock's own.
    scaled = jnp.where(scaled.any(), scaled, jnp.where(held.any(), held, stock.pattern))
    shaped = with_fields(stock, selectivity=scaled, fleet_share=jnp.ones(len(stock.fleets)), fbar_ages=None)
    steps = spreading_steps(rule, stock)
    held, allocation = held if _has(steps, _HOLDING) else None, _allocation(ordered(steps))
    return Fishing(shaped, None if held is None and allocation is None else Spread(held, allocation))


def _allocation(orders: Orders) -> Allocation | None:
    if not (steps := orders.held("share")):
        return None
    groups = tuple(cover.fleets or () for step in steps for cover in step.covers)
    shares, in_force = jnp.concatenate([step.most for step in steps]), jnp.concatenate([step.held for step in steps])
    return Allocation(groups, shares, in_force)


def _has(rule: Rule, kinds: tuple[type, ...]) -> bool:
    return any(isinstance(step, kinds) for step in steps_in(rule))
