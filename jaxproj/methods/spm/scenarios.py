"""SPM's seven harvest scenarios, as one rule whose scenario number is data, so that they share a program."""

import dataclasses
import enum
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj.methods.spm.spr import SprTable
from jaxproj.model.harvest.levels import Sloped, on_the_ramp
from jaxproj.model.loop import Manager, Replicate
from jaxproj.model.outcome import Outcome
from jaxproj.model.per_recruit import spawning_potential_ratio
from jaxproj.model.plan import Plan
from jaxproj.model.population import StackedYear
from jaxproj.model.response import Fitted, Response, Stepped
from jaxproj.model.stacks import by_stack, for_each, stacked
from jaxproj.model.stock import Stock
from jaxproj.model.tac import TacModel
from jaxproj.model.year import Year, f_for_catch, response, stepped
from jaxproj.numerics.arrays import AnyArray, Scalar, divide, prevent_fusion
from jaxproj.numerics.tracing import only_if
from jaxproj.runtime.batching import map_side_by_side
from jaxproj.runtime.device import side_by_side
from jaxproj.runtime.shortcuts import Shortcut

PerStock = Float[Array, " stock"]

SCENARIOS = (1, 2, 3, 4, 5, 6, 7)
LAYOUTS = ("current", "2006", "2005")
_LAST_YEAR_AT_ABC = 2  # scenario 7 fishes at maxF_ABC up to this year, counted from 0
_FEWEST_STOCKS_FOR_OY_MIN = 4
_ABC_PER_TAC_UNIT = 1000  # projections are in thousand t, the TAC model in million t


class Limit(enum.IntEnum):
    """What changed a catch from the one that the scenario's F would take."""

    NONE = 0
    OY_MAX = 1
    OY_MIN = 2
    TAC_MODEL = 3
    PREY_CUTOFF = 4
    """Recorded in a year of fixed catch too, where the cut-off changes only the ABC."""
    UNUSED_OY_MAX = 5
    """The catch is unchanged, but the OY maximum would have lowered it in the current layout."""


class Advice(NamedTuple):
    """One stock's catch levels in one year. This is the rule's state, so a projection can save it."""

    abc: Scalar
    """The catch at the scenario's own rule, even where a fixed catch or a limit replaces it."""
    max_abc: Scalar
    ofl: Scalar
    tac: Scalar
    """The ABC as revised by the TAC model or the OY minimum."""
    spr: Scalar
    """The equilibrium SPR at the year's F."""
    max_f_abc: Scalar
    f_ofl: Scalar
    f_abc: Scalar
    """The F of `abc`. Like `max_f_abc` and `f_ofl`, it is after the control rule's reduction."""
    limit: Scalar
    """A `Limit`."""

    @staticmethod
    def blank(shape: tuple[int, ...] = ()) -> "Advice":
        return Advice(*[jnp.zeros(shape)] * len(Advice._fields))


class _Decision(NamedTuple):
    """One stock's F and advice, before any fixed catch or limit on all the stocks."""

    f: Scalar
    status: Int[Array, ""]
    advice: Advice
    fitted: Fitted | None
    """The year's polynomial response to F, if it has one, so that it is fitted only once."""


class _Allocation(NamedTuple):
    """The stocks' TACs and catches, after the TAC model or the OY bounds."""

    tac: PerStock
    catch: PerStock
    may_differ: Bool[Array, ""]
    """Whether this scenario can set any catch other than its ABC."""
    limit: Int[Array, " stock"]


class StockRules(eqx.Module):
    """What the scenarios need to know about one stock."""

    max_abc: Sloped
    ofl: Sloped
    buffered: Sloped | None
    """Scenario 2's rule under the constant buffer."""
    author_multiplier: Scalar | float
    recent_f: Scalar | float
    scenario_4_f: Scalar
    spr: SprTable
    is_prey: Bool[AnyArray, ""]
    layout: Int[AnyArray, ""]
    """The position of the folder's layout in `LAYOUTS`."""

    @property
    def highest_f(self) -> float:
        """The most that any scenario fishes at, other than to take a set catch."""
        levels = self.max_abc.f, self.ofl.f, self.recent_f, self.scenario_4_f
        return max(*map(float, levels), float(self.author_multiplier) * float(self.max_abc.f))

    def completed(self, others: Sequence["StockRules"]) -> "StockRules":
        """Add a neutral cut-off or buffer where any of the `others` has one, so that all can be stacked."""
        has_cutoff = any(other.max_abc.cutoff is not None for other in others)

        def with_cutoff(rule: Sloped) -> Sloped:
            lacks_one = has_cutoff and rule.cutoff is None
            return Sloped(rule.f, trigger=rule.trigger, alpha=rule.alpha, cutoff=0.0) if lacks_one else rule

        has_buffer = any(other.buffered for other in others)
        buffered = with_cutoff(self.buffered or self.max_abc) if has_buffer else None
        return dataclasses.replace(
            self, max_abc=with_cutoff(self.max_abc), ofl=with_cutoff(self.ofl), buffered=buffered
        )

    @property
    def ramps(self) -> list[Sloped]:
        """The rules for the maximum ABC, the OFL and any constant buffer."""
        if self.buffered is None:
            return [self.max_abc, self.ofl]
        return [self.max_abc, self.ofl, self.buffered]

    def decide(self, scenario: Int[Array, ""], year: Year, plan: Plan, curve: Response) -> _Decision:
        """The scenario's F before any fixed catch or limit, and the year's advice."""

        def solve(rule: Sloped) -> tuple[Scalar, Scalar, Int[Array, ""]]:
            solved = on_the_ramp(rule, year.stock, plan, curve.ssb)
            return solved.f, curve.catch(solved.f), solved.status

        def scenario_f(at_abc: Scalar, at_buffered: Scalar, at_ofl: Scalar) -> tuple[Scalar, Scalar]:
            """The F of the scenario's own rule, and the F that it fishes at."""
            is_2006, is_2005 = (self.layout == LAYOUTS.index(name) for name in ("2006", "2005"))
            set_spr = jnp.where(is_2006, jnp.minimum(self.scenario_4_f, at_abc), self.scenario_4_f)
            levels = {
                1: at_abc,
                2: self.author_multiplier * at_buffered,
                3: jnp.where(is_2005, at_abc / 2, self.recent_f),
                4: jnp.where(is_2005, self.recent_f, set_spr),
                5: 0.0,
            }
            rule_f = at_ofl  # in scenarios 6 and 7
            for number, f in levels.items():
                rule_f = jnp.where(scenario == number, f, rule_f)
            starts_at_abc = (scenario == 7) & (year.year - year.stock.first_year <= _LAST_YEAR_AT_ABC)
            return rule_f, jnp.where(starts_at_abc, at_abc, rule_f)

        ramp_f, ramp_catch, status = map_side_by_side(solve, stacked(self.ramps), side_by_side(len(self.ramps)))
        at_abc, at_ofl, *buffered = ramp_f
        max_abc, ofl, *_ = ramp_catch
        rule_f, f = scenario_f(at_abc, buffered[0] if buffered else at_abc, at_ofl)
        abc = prevent_fusion(curve.catch(rule_f))
        advice = Advice.blank()._replace(
            abc=abc, max_abc=max_abc, ofl=ofl, tac=abc, max_f_abc=at_abc, f_ofl=at_ofl, f_abc=rule_f
        )
        if self.max_abc.cutoff is not None:  # the OFL rule has none, so it shows whether the ramp would have fished
            is_closed = self.is_prey & (f == 0) & (scenario_f(at_ofl, at_ofl, at_ofl)[1] > 0)
            advice = advice._replace(limit=jnp.where(is_closed, Limit.PREY_CUTOFF, advice.limit))
        return _Decision(f, status.max(), advice, curve if isinstance(curve, Fitted) else None)


class TacSplit(eqx.Module):
    """The TAC model, with each stock's category and its share of that category's TAC."""

    model: TacModel
    category: Int[Array, " stock"]
    share: PerStock

    def tacs(self, abc: PerStock, total: Scalar) -> PerStock:
        by_category = jnp.zeros_like(self.model.largest_abc).at[self.category].add(abc / _ABC_PER_TAC_UNIT)
        return total * self.model.shares(by_category)[self.category] * self.share


class Scenario(Manager):
    """One of the seven scenarios, for all the stocks of a run."""

    number: Int[Array, "*scenario"]
    stocks: tuple[StockRules, ...]
    fixed_catches: Float[AnyArray, "year stock"]
    fixed_years: Int[AnyArray, ""]
    """How many rows of `fixed_catches` are in force. The rest are padding."""
    oy_min: Scalar
    oy_max: Scalar
    applies_oy_max: Bool[AnyArray, ""]
    """Whether the OY maximum caps scenario 2."""
    tac: TacSplit | None
    within_reach: bool = eqx.field(static=True)
    """Whether every F of the rules is known to be within the projection's `max_f`."""

    def init(self, replicates: Sequence[Replicate]) -> list[Advice]:
        return [Advice.blank(replicate.stock.numbers.shape[:-2]) for replicate in replicates]

    def fish(self, states: list[Advice], stacks: Sequence[StackedYear]) -> tuple[list[Outcome], list[Advice]]:
        def curve_of(year: Year, plan: Plan) -> Response:
            return response(year, plan) if self.within_reach else stepped(year, plan)

        def decide(year: Year, plan: Plan, rules: StockRules) -> _Decision:
            return rules.decide(self.number, year, plan, curve_of(year, plan))

        # Stocks of one shape are stacked and mapped over. The allocation needs all their ABCs, in the run's order.
        positions = [stack.positions for stack in stacks]
        rules = [stacked(stack_rules) for stack_rules in by_stack(positions, self.stocks)]
        decisions = [stack.map(decide, stack_rules) for stack, stack_rules in zip(stacks, rules, strict=True)]
        order = np.argsort(np.concatenate(positions))
        abc = jnp.concatenate([jnp.atleast_1d(decision.advice.abc) for decision in decisions])
        abc = _pick(abc, order)
        tac, catch, may_differ, limit = self._allocate(abc)

        # The status scenarios, 6 and 7, take only the first year's fixed catch.
        index = stacks[0].elapsed
        fixed = index < jnp.where(self.number >= 6, jnp.minimum(self.fixed_years, 1), self.fixed_years)
        limit = jnp.where(fixed, Limit.NONE, limit)
        replaced = fixed | (catch != abc)
        catch = jnp.where(fixed, jnp.asarray(self.fixed_catches)[index], catch)

        def fish(year: Year, plan: Plan, decision: _Decision, catch: Scalar, replaced: Bool[Array, ""]) -> Outcome:
            curve = decision.fitted or curve_of(year, plan)
            root = only_if(fixed | may_differ, lambda: f_for_catch(curve, jnp.where(replaced, catch, 0.0)))
            plan = plan.with_f(decision.f).replace(status=decision.status)
            plan = plan.with_f(root.value).solved(root).where(replaced, plan)
            plan = plan.with_f(prevent_fusion(plan.f))
            outcome = year.outcome(plan)
            if isinstance(curve, Stepped):
                return outcome
            return outcome._replace(catch=curve.catch(plan.f), ssb=curve.ssb(plan.f), biomass=curve.biomass)

        outcomes, advice = [], []
        for stack, decision, stack_rules in zip(stacks, decisions, rules, strict=True):
            stack_catch, stack_replaced, stack_tac, stack_limit = (
                _pick(x, np.array(stack.positions)).reshape(decision.f.shape) for x in (catch, replaced, tac, limit)
            )
            outcome = stack.map(fish, decision, stack_catch, stack_replaced)
            spr = for_each(stack.positions, _spr, stack_rules.spr, outcome.stock, outcome.plan)
            stack_limit = jnp.where(decision.advice.limit == Limit.NONE, stack_limit, decision.advice.limit)
            outcomes.append(outcome)
            advice.append(decision.advice._replace(tac=stack_tac, spr=spr, limit=stack_limit))
        return outcomes, advice

    def _allocate(self, abc: PerStock) -> _Allocation:
        """Apply the TAC model, or else the OY minimum to scenario 4 and the OY maximum to scenario 2."""
        if self.tac is not None:
            managed = self.number < 6  # the status scenarios are defined by their F alone
            tac = jnp.where(managed, self.tac.tacs(abc, self.oy_max), abc)
            return _Allocation(tac, jnp.minimum(tac, abc), managed, jnp.where(tac < abc, Limit.TAC_MODEL, Limit.NONE))

        total, tac, may_differ = abc.sum(), abc, self.number == 2
        if len(self.stocks) >= _FEWEST_STOCKS_FOR_OY_MIN:
            prey = abc * jnp.array([rules.is_prey for rules in self.stocks])
            short = (self.number == 4) & (total < self.oy_min)
            tac = jnp.where(short, abc + (self.oy_min - total) * divide(prey, prey.sum()), abc)
            may_differ |= self.number == 4
        over = (self.number == 2) & (total > self.oy_max)
        catch = jnp.where(over & self.applies_oy_max, divide(abc * jnp.minimum(self.oy_max, total), total), tac)
        cap = jnp.where(self.applies_oy_max, Limit.OY_MAX, Limit.UNUSED_OY_MAX)
        limit = jnp.where(over & (abc > 0), cap, jnp.where(tac > abc, Limit.OY_MIN, Limit.NONE))
        return _Allocation(tac, catch, may_differ, limit)


def _spr(table: SprTable, stock: Stock, plan: Plan) -> Scalar:
    return table.at(plan.f) if Shortcut.SPR_TABLE.is_on else spawning_potential_ratio(stock, plan)


def _pick(values: Array, positions: Int[np.ndarray, " stock"]) -> Array:
    """`values[positions]`, with no gather in the program where that would change nothing."""
    return values if np.array_equal(positions, range(len(values))) else values[positions]
