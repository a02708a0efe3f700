"""Finding reference points. Each is a root of the per-recruit year or of its derivative in F."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxproj.analysis.yield_curve import YieldCurve
from jaxproj.model.recruitment.curves import Curve
from jaxproj.numerics.arrays import AnyArray, Scalar, select
from jaxproj.numerics.roots import Root, RootFinder, Status, find_root
from jaxproj.runtime.shortcuts import Shortcut
from jaxproj.runtime.staging import staged

_GRID = np.append(0.0, np.geomspace(1e-4, 1.0, 47))  # shares of the highest F, tried to bracket each point


class _Point(NamedTuple):
    """An equilibrium whose recruits run on smoothly past the crash, so that Newton can work with it."""

    ssb_per_recruit: Scalar
    yield_per_recruit: Scalar
    ssb: Scalar
    catch: Scalar


class _Condition(NamedTuple):
    """A reference point is where `level(value, slope)` falls to a share of its unfished value, or to an amount."""

    level: Callable[[_Point, _Point], Scalar]
    failure: str
    """What it means when there is no such point."""
    absolute: bool = False
    """Whether the target is an amount, and not a share."""
    peak_of: Callable[[_Point], Scalar] | None = None
    """For a point that is a maximum, what it maximises."""


_CONDITIONS: Mapping[str, _Condition] = {
    "spr": _Condition(lambda value, _: value.ssb_per_recruit, "no F gives that SPR"),
    "f01": _Condition(lambda _, slope: slope.yield_per_recruit, "yield per recruit never flattens that far"),
    "fmax": _Condition(
        lambda _, slope: slope.yield_per_recruit,
        "yield per recruit has no peak",
        peak_of=lambda value: value.yield_per_recruit,
    ),
    "msy": _Condition(lambda _, slope: slope.catch, "the yield curve has no peak", peak_of=lambda value: value.catch),
    "depletion": _Condition(lambda value, _: value.ssb, "no F holds the stock at that share of unfished SSB"),
    "ssb": _Condition(lambda value, _: value.ssb, "no F holds the stock at that SSB", absolute=True),
    "crash": _Condition(lambda value, _: value.ssb_per_recruit, "no F makes the stock collapse", absolute=True),
}
FOLLOW_YIELD = ("f01", "fmax", "msy")
NEED_CURVE = ("msy", "depletion", "ssb", "crash")


def why_missing(kind: str) -> str:
    """What it means when a kind of point is not found."""
    return _CONDITIONS[kind].failure


def find_points(
    fishing: YieldCurve, wanted: list[tuple[str, Any]], curve: Curve, solver: RootFinder | None, max_f: Any
) -> Root:
    """The F of each point, given as a kind and its target."""
    kinds, highest = [kind for kind, _ in wanted], fishing.highest(max_f)
    if not any(kind in NEED_CURVE for kind in kinds):
        return _find(fishing, curve, wanted, solver, highest)
    return _capped_at_crash(kinds, _find(fishing, curve, [*wanted, ("crash", jnp.zeros(()))], solver, highest))


def _find(
    fishing: YieldCurve, curve: Curve, wanted: Sequence[tuple[str, Scalar]], solver: RootFinder | None, highest: Scalar
) -> Root:
    """Bracket each point on a coarse grid, which picks the highest peak or the first crossing, then solve."""
    conditions = [_CONDITIONS[kind] for kind, _ in wanted]
    needs_slope = np.array([kind in FOLLOW_YIELD for kind, _ in wanted])

    def levels_at(f: Scalar, held_f: Scalar) -> tuple[Float[Array, " point"], _Point]:
        def point(f: Scalar) -> _Point:
            totals = fishing.at(f, held_f)
            recruits = curve.replacement(totals.ssb)
            return _Point(totals.ssb, totals.counted, recruits * totals.ssb, recruits * totals.counted)

        if needs_slope.any():
            value, slope = jax.jvp(point, (f,), (jnp.ones_like(f),))
        else:
            value = slope = point(f)  # no condition reads the slope
        return jnp.stack([condition.level(value, slope) for condition in conditions]), value

    # SPR only falls, so it needs no grid. That matters where fish move, as each equilibrium then costs far more.
    is_spr_in_regions = fishing.stock.movement is not None and all(kind == "spr" for kind, _ in wanted)
    skips_grid = is_spr_in_regions and Shortcut.SPR_WITHOUT_GRID.is_on
    grid = lax.stop_gradient(highest * (_GRID[[0, -1]] if skips_grid else _GRID))
    held_on = jnp.ones(())  # the multiplier on any fishing that is held whatever F is
    levels = staged(levels_at, highest, held_on)
    on_grid, points = jax.vmap(levels, (0, None))(grid, held_on)
    unfished = on_grid[0]
    if fishing.spread.held is not None:  # held fishing goes on at F = 0, but the unfished stock has none
        unfished = jnp.where(needs_slope, unfished, levels(grid[0], 0 * held_on)[0])
    targets = jnp.stack([curve.crash_ssb_per_recruit if kind == "crash" else target for kind, target in wanted])
    goals = jnp.where(np.array([condition.absolute for condition in conditions]), targets, targets * unfished)

    def bracket(i: int, condition: _Condition) -> Int[Array, "2"]:
        if condition.peak_of is not None:
            return jnp.argmax(condition.peak_of(points)) + np.array([-1, 1])
        return jnp.argmax(jnp.append(on_grid[:-1, i] <= goals[i], True)) + np.array([-1, 0])

    indices = jnp.stack([bracket(i, condition) for i, condition in enumerate(conditions)])
    brackets = grid[jnp.clip(indices, 0, len(grid) - 1)]

    def solve(i: Int[Array, ""], ends: Float[Array, "2"]) -> Root:
        # A stock that cannot spawn, be caught or replace itself has no points: make each lie below F = 0.
        def excess(f: Scalar) -> Scalar:
            return jnp.where(unfished[i] > 0, goals[i] - levels(f, held_on)[0][i], 1.0)

        scale = jnp.where(goals[i] > 0, goals[i], jnp.abs(unfished[i]))
        guess = jnp.minimum(ends.mean(), 1.0) if skips_grid else ends.mean()
        return find_root(excess, lower=ends[0], upper=ends[1], guess=guess, scale=scale, solver=solver)

    roots = jax.vmap(solve)(jnp.arange(len(wanted)), brackets)
    # SSB per recruit only tends to zero, so a curve with no crash must not appear to reach one.
    never = np.array([kind == "crash" for kind, _ in wanted]) & (goals == 0)
    return dataclasses.replace(
        roots,
        value=jnp.where(never, grid[-1], roots.value),
        status=jnp.where(never, Status.AT_UPPER_BOUND, roots.status).astype(jnp.int8),
    )


def _capped_at_crash(kinds: Sequence[str], roots: Root) -> Root:
    """Cap the points that need a curve at F_crash, which is the last of the `roots` and is dropped.

    Nothing is sustained past F_crash, so a capped MSY is a true peak, while a capped SSB is out of reach.
    """
    points = jax.tree.map(lambda x: x[:-1], roots)
    crash = jax.tree.map(lambda x: x[-1], roots)

    def limited(root: Root, is_limited: Bool[AnyArray, ""], is_peak: Bool[AnyArray, ""]) -> Root:
        status = jnp.where(is_peak, crash.status, jnp.maximum(crash.status, Status.AT_UPPER_BOUND)).astype(jnp.int8)
        return select(is_limited & (crash.value < root.value), dataclasses.replace(crash, status=status), root)

    return jax.vmap(limited)(points, np.isin(kinds, ("msy", "depletion", "ssb")), np.isin(kinds, "msy"))
