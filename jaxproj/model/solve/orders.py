"""What the rules of a chain have asked of a year so far: a plan, and the targets that are still to be met."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxproj.model.fishery import Cover
from jaxproj.model.plan import FleetCells, Plan
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import AnyArray, Flag, Scalar, joined, select

Kind = Literal["catch", "share", "change", "cap", "limit"]
"""A fixed catch; a share of the total; bounds on its change; a cap on it; a limit that closes fishing when reached."""
Place = tuple[int, ...]
"""Where a step stands in a rule: its index in each chain or schedule that holds it."""
Amounts = Float[Array, " target"]
Flags = Bool[AnyArray, " target"]
"""These are NumPy arrays unless they depend on the year, so that a target which is never in force costs nothing."""


class Targets(eqx.Module):
    """The targets of one step, each a range for the catch under its cover."""

    kind: Kind = eqx.field(static=True)
    covers: tuple[Cover, ...] = eqx.field(static=True)
    least: Amounts
    most: Amounts
    held: Flags
    """Those that the year's solve is to meet."""
    watched: Flags
    """Those that a later step may have undone. They are not solved for again, and a miss is flagged."""
    bound: Flags
    """Those whose `most` a solve has reached."""
    guess: Amounts | None = None
    """For fixed catches: the effort at which to start looking."""
    left_over: Amounts | None = None
    """For limits: what is left to catch before `reset_season`."""
    reset_season: int = eqx.field(static=True, default=0)
    is_advice: bool = eqx.field(static=True, default=False)
    """For a catch that a rule worked out: a later cap or step may change it, and that is no miss."""
    z_max: float | None = eqx.field(static=True, default=None)
    """For catches within a season: the Z beyond which they count as in `season.straightened`. No F is then too high."""

    @staticmethod
    def of(kind: Kind, covers: Sequence[Cover], most: ArrayLike, *, least: ArrayLike = 0.0, **more: Any) -> "Targets":
        """Targets that are all in force."""
        least, most = (jnp.broadcast_to(jnp.asarray(x, dtype=float), (len(covers),)) for x in (least, most))
        yes = np.ones(len(covers), bool)
        return Targets(
            kind, tuple(covers), most if kind in ("catch", "share") else least, most, yes, ~yes, ~yes, **more
        )

    def replace(self, **changes: Any) -> "Targets":
        return dataclasses.replace(self, **changes)

    def cells(self, stock: Stock) -> Bool[np.ndarray, "target season fleet age"]:
        return np.stack([cover.cells(stock) for cover in self.covers])

    def dropped(self, which: Bool[np.ndarray, " target"] | bool = True) -> "Targets":
        """With these targets withdrawn."""
        return self.replace(held=_without(self.held, which), watched=_without(self.watched, which))

    def loosened(self, which: Bool[np.ndarray, " target"] | bool = True) -> "Targets":
        """With these targets watched instead of held. Advice is withdrawn."""
        if self.is_advice:
            return self.dropped(which)
        if not np.any(possible(self.held) & which):
            return self
        return self.replace(held=_without(self.held, which), watched=self.watched | (self.held & which))


def possible(flags: Flags) -> Bool[np.ndarray, " target"]:
    """Which may be set in some year."""
    return flags if isinstance(flags, np.ndarray) else np.ones(flags.shape, bool)


def any_held(steps: Iterable[Targets], among: Callable[[Targets], Bool[np.ndarray, " target"]] | None = None) -> Flag:
    """Whether any of their targets, or of those that `among` picks, is held this year."""
    flags = (step.held if among is None else step.held[np.flatnonzero(among(step))] for step in steps)
    return joined([np.zeros(0, bool), *flags]).any()


def _without(flags: Flags, which: Bool[np.ndarray, " target"] | bool) -> Flags:
    return np.zeros(flags.shape, bool) if np.all(which) else flags & ~np.asarray(which) if np.any(which) else flags


class Miss(NamedTuple):
    """The status and residual of the solve behind some advice. They stand, however well the advice is then followed."""

    status: Int[AnyArray, ""]
    residual: Float[AnyArray, ""]


NO_MISS = Miss(np.zeros((), np.int8), np.zeros(()))


class Added(NamedTuple):
    """A plan's pattern after an added F is `level` times `selectivity`, and what was added."""

    level: FleetCells
    selectivity: FleetCells

    @staticmethod
    def nothing(pattern: FleetCells) -> "Added":
        return Added(jnp.ones(pattern.shape), pattern)


class Orders(eqx.Module):
    """Built-in rules pass these along a chain. `settle` then solves for all the targets at once."""

    plan: Plan
    """The fishing from which that solve starts."""
    shape: Plan
    """The same without anything that a solve or an added F has put in. A step that sets F starts from this."""
    closed: Bool[AnyArray, ""]
    """Whether a control rule has closed the fishery."""
    targets: dict[Place, Targets]
    miss: Miss
    patterned: Bool[AnyArray, "fleet 1 1"]
    """The fleets whose selectivity a step has replaced. The others have the stock's own in `shape`."""
    added: Added | None = None
    place: Place = eqx.field(static=True, default=())
    """That of the step which is being applied."""

    @staticmethod
    def of(plan: Plan, closed: Bool[AnyArray, ""] | None = None) -> "Orders":
        patterned = np.zeros((plan.pattern.shape[1], 1, 1), bool)
        return Orders(plan, plan, np.array(False) if closed is None else closed, {}, NO_MISS, patterned)

    def replace(self, **changes: Any) -> "Orders":
        return dataclasses.replace(self, **changes)

    @property
    def is_unsolved(self) -> bool:
        """Whether the plan is known to have just that shape. This only saves work, and changes no result."""
        return self.plan.effort is self.shape.effort and self.plan.pattern is self.shape.pattern

    def held(self, *kinds: Kind) -> list[Targets]:
        """The steps with a target of these kinds that the solve may have to meet, in order."""
        steps = (self.targets[place] for place in sorted(self.targets))
        return [step for step in steps if step.kind in kinds and possible(step.held).any()]

    def with_targets(self, targets: Targets) -> "Orders":
        """Add the present step's targets."""
        return self.replace(targets=self.targets | {self.place: targets})

    def changed(self, change: Callable[[Targets], Targets], kinds: Iterable[Kind] | None = None) -> "Orders":
        """Apply `change` to the targets of some kinds, or all."""
        return self.replace(
            targets={
                p: change(step) if kinds is None or step.kind in kinds else step for p, step in self.targets.items()
            }
        )

    def reshaped(self, change: Callable[[Plan], Plan]) -> "Orders":
        """Change how the fishing is spread, in a way that a later step that sets F will keep."""
        plan = change(self.plan)
        return self.replace(plan=plan, shape=plan if self.is_unsolved else change(self.shape))

    def with_selectivity(self, selectivity: FleetCells, fleets: Bool[AnyArray, "fleet 1 1"]) -> "Orders":
        """Give some fleets another selectivity. Any F that was added stays."""
        revised = self.reshaped(lambda plan: plan.replace(pattern=jnp.where(fleets, selectivity, plan.pattern)))
        if self.added is None:
            return revised
        level, old = self.added
        new = jnp.where(fleets, selectivity, old)
        pattern = jnp.maximum(self.plan.pattern + level * (new - old), 0.0)  # rounding must not make it negative
        return revised.replace(plan=self.plan.replace(pattern=pattern), added=Added(level, new))

    def at_f(self, f: Scalar) -> "Orders":
        """Start again from `f`, with none of the catches, limits and failures of earlier steps."""
        plan = self.shape.with_f(f).replace(status=jnp.int8(0), residual=jnp.zeros(())).without_advice()
        cleared = self.changed(lambda step: step.dropped().replace(bound=np.zeros(len(step.covers), bool)))
        return cleared.replace(plan=plan, shape=plan, closed=np.array(False), miss=NO_MISS, added=None)

    def where(self, condition: Bool[Array, ""], other: "Orders") -> "Orders":
        """These orders where `condition` holds, and `other` elsewhere."""

        def completed(targets: dict[Place, Targets], others: dict[Place, Targets]) -> dict[Place, Targets]:
            never = {
                p: dict.fromkeys(("held", "watched", "bound"), np.zeros(s.held.shape, bool)) for p, s in others.items()
            }
            return {place: step.replace(**never[place]) for place, step in others.items()} | targets

        plan = self.plan.where(condition, other.plan)
        unshaped = self.is_unsolved and other.is_unsolved
        targets = select(condition, completed(self.targets, other.targets), completed(other.targets, self.targets))
        shape = plan if unshaped else self.shape.where(condition, other.shape)
        closed, miss = select(condition, (self.closed, self.miss), (other.closed, other.miss))
        patterned, added = select(condition, self.patterned, other.patterned), None
        if self.added or other.added:
            added = select(condition, *(each.added or Added.nothing(each.plan.pattern) for each in (self, other)))
        return Orders(plan, shape, closed, targets, miss, patterned, added, self.place)
