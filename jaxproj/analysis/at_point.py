"""A harvest rule whose F is a reference point that has to be solved within the projection."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxproj.analysis.references import Point, References
from jaxproj.analysis.spread import at_level, has_shares, with_values
from jaxproj.model.fishery import highest_f
from jaxproj.model.harvest.rule import BuiltIn, Rule, State, order
from jaxproj.model.outcome import Outcome
from jaxproj.model.parameters import period
from jaxproj.model.per_recruit import spawning_potential_ratio
from jaxproj.model.plan import Plan
from jaxproj.model.solve.orders import Miss, Orders
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Scalar
from jaxproj.numerics.roots import Root, Status, find_root, graver


class _Solved(NamedTuple):
    """The point in each period of unchanging fishing and biology, and the stock that it was solved on."""

    f: Float[Array, " period"]
    spr: Float[Array, " period"]
    status: Int[Array, " period"]
    stock: Stock


class AtPoint(BuiltIn):
    """Fish by `rule`, with some of its `parameters` at the F of a reference point.

    The point is solved on the rule's own values, so it follows any of them that an analysis varies. Shares spread a
    catch according to the fish of the year, so under them the F is found anew in each year of each replicate.
    """

    rule: Rule
    references: References
    """The curve and the biology of the point."""
    point: Point = eqx.field(static=True)
    parameters: tuple[str, ...] = eqx.field(static=True)
    is_added: bool = eqx.field(static=True)
    """Whether they belong to an `AddedF`."""
    starts: tuple[int, ...] = eqx.field(static=True)
    """The first year of each period."""
    last_year: int = eqx.field(static=True)

    @property
    def _added(self) -> tuple[str, ...]:
        return self.parameters if self.is_added else ()

    def init(self, stock: Stock) -> tuple[State, _Solved]:
        points = self.references.points(self.point, stock, self.rule, self.starts, self._added)
        stocks = self.references.fishing(stock, self.rule, self.starts, self._added).stock
        return self.rule.init(stock), _Solved(points.f, points.spr, points.status, stocks)

    def _order(self, state: tuple[State, _Solved], year: Year, orders: Orders) -> tuple[Orders, State]:
        rule_state, by_period = state
        solved = jax.tree.map(lambda x: x[period(self.starts, year.year)], by_period)
        f, failed = solved.f, solved.status != Status.CONVERGED
        if has_shares(self.rule, year.stock):
            root = self._under_shares(solved, year)
            f, failed = root.value, failed | (root.status == Status.NOT_CONVERGED)
        orders, rule_state = order(with_values(self.rule, self.parameters, f), rule_state, year, orders, 0)
        failed &= (year.year >= self.starts[0]) & (year.year <= self.last_year)
        miss = Miss(graver(orders.miss.status, failed * Status.NOT_CONVERGED), jnp.asarray(orders.miss.residual))
        return orders.replace(miss=miss), (rule_state, by_period)

    def _under_shares(self, solved: _Solved, year: Year) -> Root:
        """The F whose catch, once it is shared out, leaves the point's SPR."""

        def excess(f: Scalar) -> Scalar:
            steps = at_level(self.rule, year.stock, f, self._added)
            stock, plan = solved.stock, steps.step(steps.init(year.stock), year, Plan.at(year.stock))[0]
            if self.references.pooling is not None:
                stock, plan = self.references.pooling.fishing(plan)
            return solved.spr - spawning_potential_ratio(stock, plan)

        upper = highest_f(solved.stock, Plan.at(solved.stock), year.max_f)
        return find_root(excess, lower=0.0, upper=upper, guess=solved.f, scale=solved.spr)

    def observe(self, state: tuple[State, _Solved], outcome: Outcome) -> State:
        return self.rule.observe(state[0], outcome), state[1]

    def _parts(self) -> tuple[Rule, ...]:
        return (self.rule,)

    def _is_cheap(self) -> bool:
        return False
