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
from jaxproj.numerics.arrays import AnyArray, Flag, Scalar, is_static, is_untouched, joined, select

Kind = Literal["catch", "share", "change", "cap", "limit"]
"""A fixed catch; a share of the total; bounds on its change; a cap on it; a limit that closes fishing when reached."""
Place = tuple[int, ...]
"""Where a step stands in a rule: its index in each chain or schedule that holds it."""
Amounts = Float[Array, " target"]
Flags = Bool[AnyArray, " target"]
"""A flag for each target. They are static unless they depend on the year, so a target never in force costs nothing."""


class Targets(eqx.Module):
    """The targets of one step, each a range for the catch under its cover."""

    kind: Kind = eqx.field(static=True)
    covers: tuple[Cover, ...] = eqx.field(static=True)
    least: Amounts
    most: Amounts
    held: Flags
    """Whether the year's solve is to meet each target."""
    watched: Flags
    """Whether a later step may have undone each target. It is then not solved for again, and a miss is flagged."""
    bound: Flags
    """Whether a solve has reached each target's `most`."""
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
        if kind in ("catch", "share"):
            least = most
        every, none = np.ones(len(covers), bool), np.zeros(len(covers), bool)
        return Targets(kind, tuple(covers), least, most, held=every, watched=none, bound=none, **more)

    def replace(self, **changes: Any) -> "Targets":
        return dataclasses.replace(self, **changes)

    def cells(self, stock: Stock) -> Bool[np.ndarray, "target season fleet age"]:
        return np.stack([cover.cells(stock) for cover in self.covers])

    def dropped(self, which: Bool[np.ndarray, " target"] | bool = True) -> "Targets":
        """A copy with the targets in `which` withdrawn."""
        return self.replace(held=_without(self.held, which), watched=_without(self.watched, which))

    def cleared(self) -> "Targets":
        """A copy with no target held, watched or bound."""
        return self.dropped().replace(bound=np.zeros(len(self.covers), bool))

    def loosened(self, which: Bool[np.ndarray, " target"] | bool = True) -> "Targets":
        """A copy with the targets in `which` watched instead of held. Advice is withdrawn instead."""
        if self.is_advice:
            return self.dropped(which)
        if not np.any(possible(self.held) & which):
            return self
        return self.replace(held=_without(self.held, which), watched=self.watched | (self.held & which))


def possible(flags: Flags) -> Bool[np.ndarray, " target"]:
    """Whether each flag may be set in some year, as far as is known at trace time."""
    return np.asarray(flags) if is_static(flags) else np.ones(flags.shape, bool)


def any_held(steps: Iterable[Targets], among: Callable[[Targets], Bool[np.ndarray, " target"]] | None = None) -> Flag:
    """Whether any target of the steps is held this year. `among` picks the targets of a step that count."""
    flags = (step.held if among is None else step.held[np.flatnonzero(among(step))] for step in steps)
    return joined([np.zeros(0, bool), *flags]).any()


def _without(flags: Flags, which: Bool[np.ndarray, " target"] | bool) -> Flags:
    """Clear the flags in `which`. If that is all of them, the result is static."""
    if np.all(which):
        return np.zeros(flags.shape, bool)
    return flags & ~np.asarray(which) if np.any(which) else flags


class Miss(eqx.Module):
    """The status and residual of the solve behind some advice. They stand, however well the advice is then followed."""

    status: Int[AnyArray, ""]
    residual: Float[AnyArray, ""]
    is_possible: bool = eqx.field(static=True, default=True)
    """False if no step has given advice, so that there is nothing to report in any year."""

    def where(self, condition: Bool[Array, ""], other: "Miss") -> "Miss":
        """This miss where `condition` holds, and `other` elsewhere."""
        status, residual = select(condition, (self.status, self.residual), (other.status, other.residual))
        return Miss(status, residual, self.is_possible or other.is_possible)


NO_MISS = Miss(np.zeros((), np.int8), np.zeros(()), is_possible=False)


class Added(NamedTuple):
    """The parts of a plan's pattern after `AddedF`: the pattern is `level` times `selectivity`, plus the added F."""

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
    """The plan without anything that a solve or an added F has put in. A step that sets F starts from this."""
    closed: Bool[AnyArray, ""]
    """Whether a control rule has closed the fishery."""
    targets: dict[Place, Targets]
    miss: Miss
    patterned: Bool[AnyArray, "fleet 1 1"]
    """The fleets whose selectivity a step has replaced. The others have the stock's own in `shape`."""
    added: Added | None = None
    place: Place = eqx.field(static=True, default=())
    """The place of the step that is being applied."""

    @staticmethod
    def of(plan: Plan, closed: Bool[AnyArray, ""] | None = None) -> "Orders":
        patterned = np.zeros((plan.pattern.shape[1], 1, 1), bool)
        return Orders(plan, plan, np.array(False) if closed is None else closed, {}, NO_MISS, patterned)

    def replace(self, **changes: Any) -> "Orders":
        return dataclasses.replace(self, **changes)

    @property
    def is_unsolved(self) -> bool:
        """Whether `plan` is known to spread its fishing as `shape` does. This saves work, and changes no result."""
        return is_untouched(self.plan.effort, self.shape.effort) and is_untouched(self.plan.pattern, self.shape.pattern)

    def held(self, *kinds: Kind) -> list[Targets]:
        """The steps with a target of these kinds that the solve may have to meet, in order."""
        steps = (self.targets[place] for place in sorted(self.targets))
        return [step for step in steps if step.kind in kinds and possible(step.held).any()]

    def with_targets(self, targets: Targets) -> "Orders":
        """Add the present step's targets."""
        return self.replace(targets=self.targets | {self.place: targets})

    def changed(self, change: Callable[[Targets], Targets], kinds: Iterable[Kind] | None = None) -> "Orders":
        """Apply `change` to the targets of some kinds, or all."""
        changed = {place: change(step) for place, step in self.targets.items() if kinds is None or step.kind in kinds}
        return self.replace(targets=self.targets | changed)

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
        cleared = self.changed(Targets.cleared)
        return cleared.replace(plan=plan, shape=plan, closed=np.array(False), miss=NO_MISS, added=None)

    def where(self, condition: Bool[Array, ""], other: "Orders") -> "Orders":
        """These orders where `condition` holds, and `other` elsewhere."""

        def completed(targets: dict[Place, Targets], others: dict[Place, Targets]) -> dict[Place, Targets]:
            """Add the steps that only `others` has, out of force, so that both sides have one structure."""
            return {place: step.cleared() for place, step in others.items()} | targets

        plan = self.plan.where(condition, other.plan)
        unshaped = self.is_unsolved and other.is_unsolved
        targets = select(condition, completed(self.targets, other.targets), completed(other.targets, self.targets))
        shape = plan if unshaped else self.shape.where(condition, other.shape)
        closed = select(condition, self.closed, other.closed)
        miss = self.miss.where(condition, other.miss)
        patterned, added = select(condition, self.patterned, other.patterned), None
        if self.added or other.added:
            added = select(condition, *(side.added or Added.nothing(side.plan.pattern) for side in (self, other)))
        return Orders(plan, shape, closed, targets, miss, patterned, added, self.place)
