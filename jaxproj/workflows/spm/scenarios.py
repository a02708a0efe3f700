"""SPM's seven harvest scenarios, as one rule whose scenario number is data, so that they share a program."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxproj.model.harvest.levels import Sloped
from jaxproj.model.harvest.rule import JointRule
from jaxproj.model.plan import Plan
from jaxproj.model.stock import Stock
from jaxproj.model.tac import TacModel
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Scalar, divide

PerStock = Float[Array, " stock"]

SCENARIOS = (1, 2, 3, 4, 5, 6, 7)
_LAST_YEAR_AT_ABC = 2  # scenario 7 fishes at maxF_ABC up to this year, counted from 0
_FEWEST_STOCKS_FOR_OY_MIN = 4
_ABC_PER_TAC_UNIT = 1000  # projections are in thousand t, the TAC model in million t


class Advice(NamedTuple):
    """One stock's catch levels in one year. This is the rule's state, so a projection can save it."""

    abc: Scalar
    """The catch at the scenario's own rule, even where a fixed catch or a limit replaces it."""
    max_abc: Scalar
    ofl: Scalar
    tac: Scalar
    """The ABC as revised by the TAC model or the OY minimum."""


class _Level(NamedTuple):
    f: Scalar
    catch: Scalar


class StockRules(eqx.Module):
    """What the scenarios need to know about one stock."""

    max_abc: Sloped
    ofl: Sloped
    buffered: Sloped | None
    """Scenario 2's rule under the constant buffer."""
    author_multiplier: Scalar
    recent_f: Scalar
    scenario_4_f: Scalar
    layout: str = eqx.field(static=True)

    def advise(self, scenario: Int[Array, ""], year: Year, plan: Plan) -> tuple[Plan, Advice]:
        """The scenario's plan before any fixed catch or limit, and the year's advice."""

        def level(f: Scalar) -> _Level:
            return _Level(f, year.outcome(plan.with_f(f)).catch)

        def solve(rule: Sloped, after: Plan) -> Plan:
            return rule.step(None, year, after)[0]

        at_abc = solve(self.max_abc, plan)
        solved = at_ofl = solve(self.ofl, at_abc)
        max_abc, ofl, author_f = level(at_abc.f), level(at_ofl.f), at_abc.f
        if self.buffered is not None:
            solved = lax.cond(scenario == 2, lambda: solve(self.buffered or self.max_abc, at_ofl), lambda: at_ofl)
            author_f = solved.f

        # Scenarios 2 to 5 each fish at a share of a rule's F, or at an F that all replicates have in common.
        on_rule = {2: self.author_multiplier * author_f}
        constant = {3: self.recent_f, 4: self.scenario_4_f, 5: jnp.zeros(())}
        if self.layout == "2005":
            on_rule[3], constant[4] = max_abc.f / 2, constant.pop(3)
        elif self.layout == "2006":
            on_rule[4] = jnp.minimum(constant.pop(4), max_abc.f)

        def chosen(options: dict[int, Scalar]) -> _Level:
            return level(sum(((scenario == number) * f for number, f in options.items()), jnp.zeros(())))

        kinds = [0 if n == 1 else 1 if n in on_rule else 2 if n in constant else 3 for n in SCENARIOS]
        branches = [lambda: max_abc, lambda: chosen(on_rule), lambda: chosen(constant), lambda: ofl]
        own = lax.switch(jnp.array(kinds)[scenario - 1], branches)
        early = (scenario == 7) & (year.year - year.stock.first_year <= _LAST_YEAR_AT_ABC)
        return solved.with_f(jnp.where(early, max_abc.f, own.f)), Advice(own.catch, max_abc.catch, ofl.catch, own.catch)


class TacSplit(eqx.Module):
    """The TAC model, with each stock's category and its share of that category's TAC."""

    model: TacModel
    category: Int[Array, " stock"]
    share: PerStock

    def tacs(self, abc: PerStock, total: Scalar) -> PerStock:
        by_category = jnp.zeros_like(self.model.largest_abc).at[self.category].add(abc / _ABC_PER_TAC_UNIT)
        return total * self.model.shares(by_category)[self.category] * self.share


class Scenario(JointRule):
    """One of the seven scenarios, for all the stocks of a run."""

    number: Int[Array, ""]
    stocks: tuple[StockRules, ...]
    fixed_catches: Float[Array, "year stock"]
    oy_min: Scalar
    oy_max: Scalar
    tac: TacSplit | None

    def init(self, stocks: Sequence[Stock]) -> list[Advice]:
        return [Advice(*jnp.zeros(4)) for _ in stocks]

    def step(
        self, states: Sequence[Advice], years: Sequence[Year], plans: Sequence[Plan]
    ) -> tuple[list[Plan], list[Advice]]:
        advised = [
            own.advise(self.number, year, plan) for own, year, plan in zip(self.stocks, years, plans, strict=True)
        ]
        abc = jnp.stack([advice.abc for _, advice in advised])
        tac, catch, may_differ = self._allocate(abc)

        index = years[0].year - years[0].stock.first_year
        listed = len(self.fixed_catches)
        fixed = index < jnp.where(self.number >= 6, min(listed, 1), listed)
        replaced = fixed | (catch != abc)
        if listed:
            catch = jnp.where(fixed, self.fixed_catches[jnp.minimum(index, listed - 1)], catch)

        def settle(i: int, plan: Plan) -> Plan:
            def solve() -> Plan:
                return years[i].take(jnp.where(replaced[i], catch[i], 0.0), plan).where(replaced[i], plan)

            return lax.cond(fixed | may_differ, solve, lambda: plan)

        plans = [settle(i, plan) for i, (plan, _) in enumerate(advised)]
        return plans, [advice._replace(tac=tac[i]) for i, (_, advice) in enumerate(advised)]

    def _allocate(self, abc: PerStock) -> tuple[PerStock, PerStock, Bool[Array, ""]]:
        """The TACs, the catches, and whether this scenario can set any catch other than its ABC."""
        if self.tac is not None:
            managed = self.number < 6  # the status scenarios are defined by their F alone
            tac = jnp.where(managed, self.tac.tacs(abc, self.oy_max), abc)
            return tac, jnp.minimum(tac, abc), managed

        total, tac, may_differ = abc.sum(), abc, self.number == 2
        if len(self.stocks) >= _FEWEST_STOCKS_FOR_OY_MIN:
            prey = abc * jnp.array([rules.max_abc.cutoff is not None for rules in self.stocks])
            short = (self.number == 4) & (total < self.oy_min)
            tac = jnp.where(short, abc + (self.oy_min - total) * divide(prey, prey.sum()), abc)
            may_differ |= self.number == 4
        over = (self.number == 2) & (total > self.oy_max)
        return tac, jnp.where(over, divide(abc * jnp.minimum(self.oy_max, total), total), tac), may_differ
