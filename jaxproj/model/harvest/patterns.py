"""Rules that change how fishing is spread over fleets, seasons and ages."""

from collections.abc import Mapping, Sequence

import equinox as eqx
import jax.numpy as jnp

from jaxproj.errors import InputError
from jaxproj.model.axes import AXES, as_names, with_axes
from jaxproj.model.harvest.precedence import EVERYTHING, override, override_f
from jaxproj.model.harvest.rule import BuiltIn, State
from jaxproj.model.parameters import Yearly, parameter
from jaxproj.model.plan import FleetCells, Plan, common_parts
from jaxproj.model.solve.orders import Added, Orders
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Numbers, divide


class Multiplier(BuiltIn):
    """Multiply the plan's F, for all fleets or some.

    Args:
        by: A number, or a mapping from years to the number that holds from then on.
        fleets: The fleets it applies to. Default: all.
    """

    by: Yearly
    fleets: tuple[str, ...] | None = eqx.field(static=True)

    def __init__(self, by: Numbers | Mapping[int, Numbers], *, fleets: Sequence[str] | None = None) -> None:
        self.by = Yearly("by", by)
        self.fleets = None if fleets is None else as_names("fleets", fleets)

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        by, chosen = self.by.at(year), year.stock.cell_mask(self.fleets, None) > 0
        orders = override(year, orders, chosen[None])
        if self.fleets is None:
            return orders.replace(plan=orders.plan.with_f(by * orders.plan.f)), state

        def multiplied(plan: Plan) -> Plan:
            plan = plan.divided(common_parts(plan.part_of, chosen), len(plan.effort))
            return plan.replace(effort=plan.effort * jnp.where(plan.parts_within(chosen), by, 1.0))

        return orders.reshaped(multiplied), state

    def _steady_from(self, first_year: int) -> int:
        return self.by.constant_from(first_year)


class Pattern(BuiltIn):
    """Replace the stock's selectivity, for all fleets or some.

    Args:
        f_at_age: Annual F when F is 1, shaped as a `Stock`'s selectivity. Another stock's `pattern` fits.
            If F is an Fbar, a pattern for all fleets is scaled to an Fbar of 1.
        fleets: The fleets to replace. Default: all. For one fleet, `f_at_age` needs no fleet axis.
    """

    f_at_age: FleetCells
    fleets: tuple[str, ...] | None = eqx.field(static=True)

    def __init__(self, f_at_age: Numbers, *, fleets: Sequence[str] | None = None) -> None:
        self.f_at_age = parameter("f_at_age", f_at_age, ndim=None)
        self.fleets = None if fleets is None else as_names("fleets", fleets)

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        sizes = dict(zip(AXES["selectivity"], orders.plan.pattern.shape, strict=True))
        if self.fleets is not None and len(self.fleets) == 1 and self.f_at_age.ndim < len(sizes):
            sizes["fleet"] = 1
        f_at_age = with_axes("f_at_age", self.f_at_age, sizes)
        if self.fleets is None and year.stock.fbar_ages is not None:
            f_at_age = divide(f_at_age, year.stock.fbar(f_at_age, year.stock.fbar_ages))
        chosen = year.stock.fleet_mask(self.fleets)[:, None, None] > 0
        return orders.with_selectivity(f_at_age, chosen).replace(patterned=orders.patterned | chosen), state

    def _steady_from(self, first_year: int) -> int:
        return first_year


class FixedF(BuiltIn):
    """Put some fleets at a fixed F, whatever the steps before have set, as for a bycatch that no rule controls.

    Args:
        fleets: The fleets that it applies to. The others keep their F.
        f: A multiple of their selectivity, or a mapping from years to the one that holds from then on.
    """

    f: Yearly
    fleets: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, fleets: Sequence[str], f: Numbers | Mapping[int, Numbers] = 1.0) -> None:
        self.f, self.fleets = Yearly("f", f), as_names("fleets", fleets)

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        if (chosen := year.stock.cell_mask(self.fleets, None) > 0).all():
            raise InputError("names every fleet; set the F of them all instead", field="fleets")
        orders = override_f(year, orders, chosen[None])
        if (added := orders.added) is not None:
            plan = orders.plan.replace(pattern=jnp.where(chosen[:, None], added.selectivity, orders.plan.pattern))
            orders = orders.replace(plan=plan, added=added._replace(level=jnp.where(chosen[:, None], 1.0, added.level)))
        return orders.replace(plan=orders.plan.fixing(chosen, year.stock.present_f * self.f.at(year))), state

    def _steady_from(self, first_year: int) -> int:
        return self.f.constant_from(first_year)


class AddedF(BuiltIn):
    """Add `f` to the annual F of every age. The fleets share it as they share that age's F, or else equally.

    A later `Pattern` keeps the F that was added, and a `FixedF` replaces it for its own fleets.
    """

    f: Yearly

    def __init__(self, f: Numbers | Mapping[int, Numbers]) -> None:
        self.f = Yearly("f", f)

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        orders = override(year, orders, EVERYTHING)
        plan = orders.plan
        relative = plan.with_f(1.0).f_at_age
        share = divide(relative, relative.sum(axis=1, keepdims=True), otherwise=1 / len(year.stock.fleets))
        pattern = plan.f_at_age + self.f.at(year) * share
        level, selectivity = orders.added or Added.nothing(plan.pattern)
        added = Added(plan.replace(pattern=level).f_at_age, selectivity)
        plan = plan.replace(f=jnp.ones(()), effort=jnp.ones((1, 1)), parts=None, pattern=pattern)
        return orders.replace(plan=plan, added=added), state

    def _steady_from(self, first_year: int) -> int:
        return self.f.constant_from(first_year)
