"""The two ways of combining harvest rules."""

import functools
from collections.abc import Mapping
from typing import Any

import equinox as eqx

from jaxproj.model.harvest.rule import BuiltIn, Rule, State, check_rule, is_cheap, order, state_after, steady_from
from jaxproj.model.outcome import Outcome
from jaxproj.model.parameters import by_year, period, periods_in
from jaxproj.model.solve.orders import Orders
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.tracing import only_if
from jaxproj.runtime.shortcuts import Shortcut


class _Combination(BuiltIn):
    rules: tuple[Rule, ...]

    def __check_init__(self) -> None:
        for rule in self.rules:
            check_rule(rule)

    def init(self, stock: Stock) -> State:
        return tuple(rule.init(stock) for rule in self.rules)

    def observe(self, state: State, outcome: Outcome) -> State:
        return tuple(rule.observe(rule_state, outcome) for rule, rule_state in zip(self.rules, state, strict=True))

    def _parts(self) -> tuple[Rule, ...]:
        return self.rules


class Chain(_Combination):
    """Apply rules in turn. Their catches, limits and caps are met together, unless a later rule sets F.

    >>> import jaxproj as jp
    >>> rule = Chain(jp.harvest.Sloped(0.3, trigger=500), jp.harvest.ChangeLimit(0.15), jp.harvest.Cap(120))
    """

    def __init__(self, *rules: Rule) -> None:
        self.rules = rules

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        states = []
        for index, (rule, rule_state) in enumerate(zip(self.rules, state, strict=True)):
            orders, rule_state = order(rule, rule_state, year, orders, index)
            states.append(rule_state)
        return orders, tuple(states)

    def _steady_from(self, first_year: int) -> int | None:
        years = [steady_from(rule, first_year) for rule in self.rules]
        return None if None in years else max((y for y in years if y is not None), default=first_year)


class Schedule(_Combination):
    """Switch rules by year. Each holds from its year until the next, and only it is solved for.

    >>> import jaxproj as jp
    >>> rule = Schedule({2025: jp.harvest.FixedCatch(80), 2027: jp.harvest.ConstantF(0.2)})
    """

    starts: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, rules: Mapping[int, Rule]) -> None:
        self.starts, self.rules = by_year("Schedule", rules)

    def _as_arguments(self) -> dict[str, Any]:
        return {"rules": dict(zip(self.starts, self.rules, strict=True))}

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        def turn(index: int) -> tuple[Orders, State]:
            since = year._replace(since=max(year.since, self.starts[index]))
            return order(self.rules[index], state[index], since, orders, index)

        periods, states = periods_in(self.starts, year), list(state)
        if len(periods) == 1:
            revised, states[periods[0]] = turn(periods[0])
            return revised, tuple(states)
        revised = None
        for index in periods:
            is_active = period(self.starts, year.year) == index
            if is_cheap(self.rules[index]) or not Shortcut.SKIPPED_PERIODS.is_on:
                period_orders, period_state = turn(index)
            else:
                period_turn = functools.partial(turn, index)
                period_orders, period_state = only_if(is_active, period_turn, passing=(orders, state))
            revised = period_orders if revised is None else period_orders.where(is_active, revised)
            states[index] = state_after(self.rules[index], is_active, period_state, state[index])
        return revised or orders, tuple(states)

    def _steady_from(self, first_year: int) -> int | None:
        return steady_from(self.rules[-1], max(first_year, self.starts[-1]))
