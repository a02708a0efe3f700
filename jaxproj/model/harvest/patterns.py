"""Rules that change how fishing is spread over fleets, seasons and ages."""

from collections.abc import Mapping, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxproj.model.harvest.rule import Rule, State
from jaxproj.model.parameters import Yearly, parameter
from jaxproj.model.plan import FleetCells, Plan, common_parts
from jaxproj.model.stock import AXES, as_names, with_axes
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Numbers, divide


class Multiplier(Rule):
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

    def step(self, state: State, year: Year, plan: Plan) -> tuple[Plan, State]:
        by = self.by.at(year)
        if self.fleets is None:
            return plan.with_f(by * plan.f), state
        chosen = np.broadcast_to(_chosen(year, self.fleets)[:, 0], plan.part_of.shape)
        plan = plan.divided(common_parts(plan.part_of, chosen), len(plan.effort))
        return plan.replace(effort=plan.effort * jnp.where(plan.parts_within(chosen), by, 1.0)), state


class Pattern(Rule):
    """Replace the stock's selectivity, for all fleets or some.

    Args:
        f_at_age: Annual F when F is 1, shaped as a `Stock`'s selectivity. Another stock's `pattern` fits.
        fleets: The fleets to replace. Default: all. For one fleet, `f_at_age` needs no fleet axis.
    """

    f_at_age: FleetCells
    fleets: tuple[str, ...] | None = eqx.field(static=True)

    def __init__(self, f_at_age: Numbers, *, fleets: Sequence[str] | None = None) -> None:
        self.f_at_age = parameter("f_at_age", f_at_age, ndim=None)
        self.fleets = None if fleets is None else as_names("fleets", fleets)

    def step(self, state: State, year: Year, plan: Plan) -> tuple[Plan, State]:
        sizes = dict(zip(AXES["selectivity"], plan.pattern.shape, strict=True))
        if self.fleets is not None and len(self.fleets) == 1 and self.f_at_age.ndim < len(sizes):
            sizes["fleet"] = 1
        f_at_age = with_axes("f_at_age", self.f_at_age, sizes)
        return plan.replace(pattern=jnp.where(_chosen(year, self.fleets), f_at_age, plan.pattern)), state


class AddedF(Rule):
    """Add `f` to the annual F of every age. The fleets share it as they share that age's F, or else equally."""

    f: Yearly

    def __init__(self, f: Numbers | Mapping[int, Numbers]) -> None:
        self.f = Yearly("f", f)

    def step(self, state: State, year: Year, plan: Plan) -> tuple[Plan, State]:
        relative = plan.with_f(1.0).f_at_age
        share = divide(relative, relative.sum(axis=1, keepdims=True), otherwise=1 / len(year.stock.fleets))
        pattern = plan.f_at_age + self.f.at(year) * share
        return plan.replace(f=jnp.ones(()), effort=jnp.ones((1, 1)), parts=None, pattern=pattern), state


def _chosen(year: Year, fleets: tuple[str, ...] | None) -> np.ndarray:
    return year.stock.fleet_mask(fleets)[:, None, None] > 0
