"""Fixed catches on parts of a fishery, and the multipliers that would take them."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxproj.model.fishery import ByPart, Fishery, counted, highest_level
from jaxproj.model.plan import Plan
from jaxproj.model.solve.orders import Amounts, Targets
from jaxproj.model.solve.weights import spread, sums
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import AnyArray, divide, joined
from jaxproj.numerics.roots import default_tolerance

Efforts = Float[Array, "season part"]
_BOUNDLESS_F = 1e6  # keeps the search finite where a region has next to no fish


class Catches(NamedTuple):
    """Fixed catches. Where two overlap, one scales the fishing that they share, and the other makes up the rest."""

    amount: Amounts
    guess: Amounts
    upper: Amounts
    scales: Float[AnyArray, "target season part"]
    """One on the fishing that each catch's multiplier scales."""
    in_own_unit: Float[AnyArray, "target season unit part"]
    """`scales` with an axis of units, which is zero but for the catch's own unit."""
    others: Float[AnyArray, "target season unit part"] | None
    """One on the fishing that counts towards a catch but is scaled by another's multiplier."""

    def effort(self, x: Amounts, base: Efforts, elsewhere: Efforts) -> Efforts:
        """`base` times the multipliers `x` on the fishing that they scale, and `elsewhere` on the rest."""
        return jnp.where(self.scales.any(axis=0), spread(x, self.scales) * base, elsewhere)

    def wanted(self, per_multiplier: ByPart, catch: ByPart) -> Amounts:
        """The multipliers that would take the amounts, if the catch `per_multiplier` stayed as it is."""
        left = self.amount
        if self.others is not None:
            left = remaining_catch(self.amount, sums(self.others, catch), sums(self.in_own_unit, catch))
        unreachable = jnp.where((left > 0) & self.scales.any(axis=(1, 2)), jnp.inf, 0.0)
        return divide(left, sums(self.in_own_unit, per_multiplier), otherwise=unreachable)

    def only(self, targets: Int[np.ndarray, " target"]) -> "Catches":
        return self if len(targets) == len(self.amount) else jax.tree.map(lambda x: x[targets], self)

    def by_season(self, seasons: Sequence[int | None], count: int) -> "Catches":
        """The catches of each season, along a new first axis. A season with fewer is filled up with idle ones."""
        targets = [[k for k, season in enumerate(seasons) if season == s] for s in range(count)]
        width = max(map(len, targets))
        is_real = np.array([np.arange(width) < len(row) for row in targets])
        index = np.array([row + [0] * (width - len(row)) for row in targets])

        def gathered(x: AnyArray) -> AnyArray:
            values = x[index] if x.ndim == 1 else x[index, np.arange(count)[:, None]][:, :, None]
            return values * is_real.reshape(*index.shape, *[1] * (values.ndim - 2))

        return jax.tree.map(gathered, self)


def remaining_catch(target: Amounts, others: Amounts, current: Amounts) -> Amounts:
    """What is left of a target after the catch of `others`.

    `target - others` loses digits when they nearly cancel. So a `current` catch that is within tolerance of it is
    returned as it is, which lets the solver converge.
    """
    rest = jnp.maximum(target - others, 0.0)
    gap = current - rest
    return rest + lax.stop_gradient(jnp.where(jnp.abs(gap) <= default_tolerance() * target, gap, 0.0))


def fixed_catches(
    steps: Sequence[Targets], year: Year, plan: Plan, fishery: Fishery, base: Efforts
) -> tuple[Catches, Efforts]:
    """The fixed catches, and the effort that their multipliers scale."""
    covers = [cover for step in steps for cover in step.covers]
    counts = counted(covers, year.stock, plan, fishery.landed.shape[2])[:, : len(base)]
    cells, held = counts.any(axis=2), joined([step.held for step in steps])
    # Shared fishing is scaled by a seasonal catch before an annual one, then by the narrower, then by the later.
    rank = [(cover.season is None, cover.cells(year.stock).sum(), -index) for index, cover in enumerate(covers)]
    is_outranked = np.array([[other < this for other in rank] for this in rank])
    gives_way = is_outranked & np.tensordot(cells, cells, ((1, 2), (1, 2)))
    scales = held[:, None, None] & cells
    if gives_way.any():
        scales &= ~(gives_way[:, :, None, None] & scales).any(axis=1)
    scales = scales.astype(float)

    # Fishing that an earlier step stopped altogether starts again from the pattern.
    is_stopped = sums(scales, base) == 0
    base = jnp.where(spread(is_stopped.astype(float), scales) > 0, 1.0, base)
    mortality = jnp.einsum("tsp,spc->tsc", scales * base, fishery.mortality, precision="highest")
    in_own_unit = counts * scales[:, :, None]
    guess = joined([jnp.ones(len(step.covers)) if step.guess is None else step.guess for step in steps])
    amount = joined([step.most for step in steps])
    upper = highest_level(year.stock, mortality, year.max_f)
    is_unbounded = np.array([step.z_max is not None for step in steps for _ in step.covers])
    if is_unbounded.any():
        upper = jnp.where(is_unbounded, highest_level(year.stock, mortality, _BOUNDLESS_F), upper)
    return Catches(amount, guess, upper, scales, in_own_unit, counts - in_own_unit if gives_way.any() else None), base
