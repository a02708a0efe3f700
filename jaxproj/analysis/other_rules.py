"""The catch that another rule would take from a year's stock, such as an overfishing limit."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxproj.errors import InputError, unknown
from jaxproj.model.harvest.rule import Rule, order
from jaxproj.model.loop import Replicate
from jaxproj.model.outcome import Outcome
from jaxproj.model.plan import Plan
from jaxproj.model.solve.annual import settle
from jaxproj.model.solve.orders import Orders
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Scalar, is_untouched


class OtherRule:
    """One of some named `rules`, which is asked about each year of a replicate and never followed."""

    def __init__(self, name: str, rules: Mapping[str, Rule] | None, replicate: Replicate) -> None:
        if not rules:
            raise InputError(
                f"the catch at {name!r} needs risk.References(rules={{{name!r}: ...}})", field="references"
            )
        if name not in rules:
            raise InputError(unknown("rule", name, rules), field="references")
        self.name, self.rule, self.replicate = name, rules[name], replicate
        self.state = self.rule.init(replicate.stock)

    def catch(self, lived: Outcome) -> tuple[Scalar, Int[Array, ""]]:
        """Its catch in weight from the fish that a year began with, and the status of its solve."""
        stock, record = lived.stock, lived.record
        year = Year(
            stock,
            self.replicate.stock.first_year + jnp.asarray(lived.elapsed),
            record.before_arrivals[0],
            lambda season, _: record.arrivals[season],
            key=None,
            max_f=self.replicate.future.max_f,
            since=self.replicate.since,
        )
        orders, state = order(self.rule, self.state, year, Orders.of(Plan.at(stock, stock.present_f)))
        outcome = settle(year, orders).outcome
        remembered = self.rule.observe(state, outcome)
        if not all(map(is_untouched, jax.tree.leaves(remembered), jax.tree.leaves(self.state))):
            raise InputError(f"the rule {self.name!r} carries values from year to year, so it cannot be only asked")
        return outcome.catch, outcome.status
