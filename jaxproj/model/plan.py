"""The plan: how a year is to be fished. Harvest rules pass it along and revise it."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxproj.model.stock import Stock, check_shapes
from jaxproj.numerics.arrays import AnyArray, Scalar, select
from jaxproj.numerics.printing import Printed
from jaxproj.numerics.roots import Root, Status

FleetCells = Float[Array, "season fleet group age"]
Parts = Int[np.ndarray, "fleet age"]
"""A division of the fishery: the part that each fleet's fishing of each age belongs to."""


class Plan(Printed):
    """Annual F at age by fleet is `f`, times the `effort` of its part of the fishery, times `pattern`.

    The three are kept apart so that the large array is one that all replicates share, and can be
    summed over fleets once for them all. Most plans have a single part.
    """

    f: Scalar
    effort: Float[Array, "#season part"]
    pattern: FleetCells
    status: Int[Array, ""]
    """The `Status` of the solve behind the plan."""
    residual: Scalar
    parts: tuple[tuple[int, ...], ...] | None = eqx.field(static=True, default=None)
    advice: Scalar | float = 0.0
    """The catch that was advised, where an error in seeing or fishing the stock makes the real one differ."""
    has_advice: Bool[Array, ""] | bool = False
    """Whether there is such an error. Otherwise the plan's own catch is the advice."""

    @staticmethod
    def at(stock: Stock, f: ArrayLike = 1.0) -> "Plan":
        """Fish at `f` with the stock's own selectivity."""
        check_shapes(stock)
        converged = jnp.asarray(Status.CONVERGED, jnp.int8)
        return Plan(jnp.asarray(f, dtype=float), jnp.ones((1, 1)), stock.pattern, converged, jnp.zeros(()))

    def replace(self, **changes: Any) -> "Plan":
        """A copy with some fields changed."""
        if "advice" in changes:
            changes = {"has_advice": True} | changes
        return dataclasses.replace(self, **changes)

    def without_advice(self) -> "Plan":
        """The same fishing, whose own catch is the advice."""
        return self.replace(advice=0.0, has_advice=False)

    def advice_or(self, catch: Scalar) -> Scalar:
        """The plan's `advice` if it has any, and otherwise `catch`."""
        return catch if self.has_advice is False else jnp.where(self.has_advice, self.advice, catch)

    def with_f(self, f: ArrayLike) -> "Plan":
        """The same pattern and effort at another level."""
        return self.replace(f=jnp.asarray(f, dtype=float))

    def fixing(self, cells: Bool[np.ndarray, "fleet age"], f: ArrayLike) -> "Plan":
        """The same fishing, except that some cells are at `f` times the pattern. Its own `f` becomes 1."""
        plan = self.divided(common_parts(self.part_of, cells), len(self.effort))
        return plan.replace(f=jnp.ones(()), effort=jnp.where(plan.parts_within(cells), f, plan.f * plan.effort))

    def solved(self, root: Root) -> "Plan":
        """Take on a solve's status and residual. An earlier failure to converge is kept."""
        failed = self.status == Status.NOT_CONVERGED
        status, residual = jnp.where(failed, self.status, root.status), jnp.where(failed, self.residual, root.residual)
        return self.replace(status=status, residual=residual)

    def where(self, condition: Bool[AnyArray, ""], other: "Plan") -> "Plan":
        """This plan where `condition` holds, and `other` elsewhere."""
        return select(condition, *alike([self, other]))

    @property
    def f_at_age(self) -> FleetCells:
        """Annual F by season, fleet, group and age."""
        effort = self.effort[:, :, None] if self.parts is None else self.effort[:, self.part_of]
        return self.f * effort[:, :, None] * self.pattern

    @property
    def part_of(self) -> Parts:
        """The part of the fishery that each fleet and age is in."""
        if self.parts is None:
            return np.zeros((self.pattern.shape[1], self.pattern.shape[3]), int)
        return np.array(self.parts)

    def divided(self, parts: Parts, seasons: int) -> "Plan":
        """The same fishing, with an effort for each of `seasons` and for each of some finer `parts`."""
        first_cells = np.unique(parts, return_index=True)[1]
        parents, shape = self.part_of.ravel()[first_cells], (seasons, len(first_cells))
        unchanged = self.parts is None or np.array_equal(parents, np.arange(self.effort.shape[1]))
        effort = self.effort if unchanged else self.effort[:, parents]
        effort = effort if effort.shape == shape else jnp.broadcast_to(effort, shape)
        return self.replace(effort=effort, parts=tuple(map(tuple, parts.tolist())) if parts.any() else None)

    def parts_within(self, cells: Bool[np.ndarray, "*set fleet age"]) -> Bool[np.ndarray, "*set part"]:
        """Whether each part lies among some cells, which the parts must not straddle."""
        return cells.reshape(*cells.shape[:-2], -1)[..., np.unique(self.part_of, return_index=True)[1]]

    def by_part(self, per_unit: FleetCells) -> Float[Array, "season part group age"]:
        """Sum an array shaped like `pattern` over the fleets of each part."""
        if self.parts is None:
            return per_unit.sum(axis=1, keepdims=True)
        within = self.part_of == np.arange(self.effort.shape[1])[:, None, None]
        # An einsum would end in a transpose, which XLA fuses into the loop of exponentials and then cannot vectorise.
        return jnp.sum(jnp.where(within[:, :, None], per_unit[:, None], 0.0), axis=2)

    def over_fleets(self, per_unit: FleetCells) -> Float[Array, "season group age"]:
        """Sum an array shaped like `pattern` over all fleets, each at its effort."""
        return jnp.sum(self.effort[:, :, None, None] * self.by_part(per_unit), axis=1)


def alike(plans: Sequence[Plan]) -> list[Plan]:
    """Divide every plan into the same parts and seasons, without changing its fishing."""
    parts, seasons = common_parts(*(plan.part_of for plan in plans)), max(len(plan.effort) for plan in plans)
    return [plan.divided(parts, seasons) for plan in plans]


def common_parts(*divisions: np.ndarray) -> Parts:
    """The coarsest division that is at least as fine as each of these."""
    signatures = np.stack(divisions[::-1]).reshape(len(divisions), -1)
    return np.unique(signatures, axis=1, return_inverse=True)[1].reshape(divisions[0].shape)
