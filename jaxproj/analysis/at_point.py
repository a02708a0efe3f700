"""A harvest rule whose F is a reference point that has to be solved within the projection."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxproj.analysis.rule_points import Point, PointSolver
from jaxproj.analysis.spread import at_level, has_shares, with_values
from jaxproj.model.fishery import highest_f
from jaxproj.model.harvest.rule import BuiltIn, Rule, State, order
from jaxproj.model.naming import named_leaves
from jaxproj.model.outcome import Outcome
from jaxproj.model.parameters import period
from jaxproj.model.per_recruit import spawning_potential_ratio
from jaxproj.model.plan import Plan
from jaxproj.model.solve.orders import Miss, Orders
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Scalar
from jaxproj.numerics.roots import Root, Status, find_root, graver


class _Period(NamedTuple):
    """A point in some years of unchanging fishing and biology. Arrays have a first axis of these periods."""

    stock: Stock
    f: Scalar
    spr: Scalar
    failed: Bool[Array, ""]


class AtPoint(BuiltIn):
    """Fish by `rule`, with some of its `parameters` at the F of a reference point.

    Shares spread a catch according to the fish of the year, so under them the F that leaves the point's SPR is found
    anew in each year of each replicate. If no F up to `max_f` does, the nearest is fished, and flagged as a miss.
    """

    rule: Rule
    solver: PointSolver
    """The curve and the biology of the point."""
    point: Point = eqx.field(static=True)
    spr: Float[Array, " period"] | None
    """The point's SPR, if the rule has shares and that is known. Otherwise the point is solved on the rule's own
    values, and so follows any of them that an analysis varies."""
    parameters: tuple[str, ...] = eqx.field(static=True)
    is_added: bool = eqx.field(static=True)
    """Whether they belong to an `AddedF`."""
    starts: tuple[int, ...] = eqx.field(static=True)
    """The first year of each period."""
    years: tuple[int, ...] = eqx.field(static=True)
    """The years in which the F affects the fishing, and so in which a failure to find it is flagged."""

    @property
    def _added(self) -> tuple[str, ...]:
        return self.parameters if self.is_added else ()

    def init(self, stock: Stock) -> tuple[State, _Period]:
        stocks = self.solver.fishing(stock, self.rule, self.starts, self._added).stock
        if self.spr is None:
            points = self.solver.points(self.point, stock, self.rule, self.starts, self._added)
            periods = _Period(stocks, points.f, points.spr, points.status != Status.CONVERGED)
        else:
            guess = jnp.full(self.spr.shape, dict(named_leaves(self.rule))[self.parameters[0]])
            periods = _Period(stocks, guess, self.spr, jnp.zeros(self.spr.shape, bool))
        return self.rule.init(stock), periods

    def _order(self, state: tuple[State, _Period], year: Year, orders: Orders) -> tuple[Orders, State]:
        rule_state, periods = state
        now = jax.tree.map(lambda x: x[period(self.starts, year.year)], periods)
        f, residual = now.f, jnp.zeros(())
        status = jnp.where(now.failed, Status.NOT_CONVERGED, Status.CONVERGED)
        if has_shares(self.rule, year.stock):
            root = self._under_shares(now, year)
            is_on_bound = (root.status == Status.AT_LOWER_BOUND) | (root.status == Status.AT_UPPER_BOUND)
            f, residual = root.value, jnp.where(is_on_bound, root.residual, 0.0)
            status = graver(status, jnp.where(is_on_bound, Status.TARGET_MISSED, root.status))
        orders, rule_state = order(with_values(self.rule, self.parameters, f), rule_state, year, orders, 0)
        miss = Miss(graver(orders.miss.status, status), jnp.maximum(orders.miss.residual, residual))
        matters = jnp.any(year.year == np.array(self.years, dtype=int))
        return orders.replace(miss=miss.where(matters, orders.miss)), (rule_state, periods)

    def _under_shares(self, point: _Period, year: Year) -> Root:
        def excess(f: Scalar) -> Scalar:
            steps = at_level(self.rule, year.stock, f, self._added)
            stock, plan = (
                point.stock,
                steps.step(steps.init(year.stock), year, Plan.at(year.stock, year.stock.present_f))[0],
            )
            if self.solver.pooling is not None:
                stock, plan = self.solver.pooling.fishing(stock, plan)
            return point.spr - spawning_potential_ratio(stock, plan)

        upper = highest_f(point.stock, Plan.at(point.stock), year.max_f)
        return find_root(excess, lower=0.0, upper=upper, guess=point.f, scale=point.spr)

    def observe(self, state: tuple[State, _Period], outcome: Outcome) -> State:
        return self.rule.observe(state[0], outcome), state[1]

    def _parts(self) -> tuple[Rule, ...]:
        return (self.rule,)

    def _is_cheap(self) -> bool:
        return False
