"""Finding reference points. Each is a root of the per-recruit year or of its derivative in F."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxproj.analysis.yield_curve import YieldCurve
from jaxproj.model.recruitment.curves import Curve
from jaxproj.numerics.arrays import AnyArray, Scalar, select
from jaxproj.numerics.roots import Root, RootFinder, Status, find_root
from jaxproj.numerics.staging import staged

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
    absolute: bool = False
    peak_of: Callable[[_Point], Scalar] | None = None


_CONDITIONS: Mapping[str, _Condition] = {
    "spr": _Condition(lambda at, _: at.ssb_per_recruit, "no F gives that SPR"),
    "f01": _Condition(lambda _, slope: slope.yield_per_recruit, "yield per recruit never flattens that far"),
    "fmax": _Condition(
        lambda _, slope: slope.yield_per_recruit, "yield per recruit has no peak", peak_of=lambda p: p.yield_per_recruit
    ),
    "msy": _Condition(lambda _, slope: slope.catch, "the yield curve has no peak", peak_of=lambda p: p.catch),
    "depletion": _Condition(lambda at, _: at.ssb, "no F holds the stock at that share of unfished SSB"),
    "ssb": _Condition(lambda at, _: at.ssb, "no F holds the stock at that SSB", absolute=True),
    "crash": _Condition(lambda at, _: at.ssb_per_recruit, "no F makes the stock collapse", absolute=True),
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
    return _before_crash(kinds, _find(fishing, curve, [*wanted, ("crash", jnp.zeros(()))], solver, highest))


def _find(
    fishing: YieldCurve, curve: Curve, wanted: Sequence[tuple[str, Scalar]], solver: RootFinder | None, highest: Scalar
) -> Root:
    """Bracket each point on a coarse grid, which picks the highest peak or the first crossing, then solve."""
    conditions = [_CONDITIONS[kind] for kind, _ in wanted]

    of_slopes = np.array([kind in FOLLOW_YIELD for kind, _ in wanted])

    def levels_at(f: Scalar, held_f: Scalar) -> tuple[Float[Array, " point"], _Point]:
        def point(f: Scalar) -> _Point:
            totals = fishing.at(f, held_f)
            recruits = curve.replacement(totals.ssb)
            return _Point(totals.ssb, totals.counted, recruits * totals.ssb, recruits * totals.counted)

        value, slope = jax.jvp(point, (f,), (jnp.ones_like(f),)) if of_slopes.any() else (point(f),) * 2
        return jnp.stack([condition.level(value, slope) for condition in conditions]), value

    # SPR only falls, so it needs no grid. That matters where fish move, as each equilibrium then costs far more.
    is_plain = fishing.stock.movement is not None and all(kind == "spr" for kind, _ in wanted)
    grid, on = lax.stop_gradient(highest * _GRID[[0, -1] if is_plain else slice(None)]), jnp.ones(())
    levels = staged(levels_at, highest, on)
    on_grid, points = jax.vmap(levels, (0, None))(grid, on)
    unfished = on_grid[0]
    if fishing.spread.held is not None:  # that F stays on at F = 0, but not in the unfished stock
        unfished = jnp.where(of_slopes, unfished, levels(grid[0], 0 * on)[0])
    targets = jnp.stack([curve.crash_ssb_per_recruit if kind == "crash" else target for kind, target in wanted])
    goals = jnp.where(np.array([c.absolute for c in conditions]), targets, targets * unfished)

    def bracket(i: int, condition: _Condition) -> Int[Array, "2"]:
        if condition.peak_of is not None:
            return jnp.argmax(condition.peak_of(points)) + np.array([-1, 1])
        return jnp.argmax(jnp.append(on_grid[:-1, i] <= goals[i], True)) + np.array([-1, 0])

    brackets = grid[jnp.clip(jnp.stack([bracket(*each) for each in enumerate(conditions)]), 0, len(grid) - 1)]

    def solve(i: Int[Array, ""], ends: Float[Array, "2"]) -> Root:
        # A stock that cannot spawn, be caught or replace itself has no points: make each lie below F = 0.
        def excess(f: Scalar) -> Scalar:
            return jnp.where(unfished[i] > 0, goals[i] - levels(f, on)[0][i], 1.0)

        scale = jnp.where(goals[i] > 0, goals[i], jnp.abs(unfished[i]))
        guess = jnp.minimum(ends.mean(), 1.0) if is_plain else ends.mean()
        return find_root(excess, lower=ends[0], upper=ends[1], guess=guess, scale=scale, solver=solver)

    roots = jax.vmap(solve)(jnp.arange(len(wanted)), brackets)
    # SSB per recruit only tends to zero, so a curve with no crash must not appear to reach one.
    never = np.array([kind == "crash" for kind, _ in wanted]) & (goals == 0)
    return eqx.tree_at(
        lambda root: (root.value, root.status),
        roots,
        (
            jnp.where(never, grid[-1], roots.value),
            jnp.where(never, Status.AT_UPPER_BOUND, roots.status).astype(jnp.int8),
        ),
    )


def _before_crash(kinds: Sequence[str], roots: Root) -> Root:
    """Nothing is sustained past F_crash, the last of the roots: yield peaks there, and a lower SSB cannot be held."""
    own, crash = jax.tree.map(lambda x: x[:-1], roots), jax.tree.map(lambda x: x[-1], roots)

    def limited(root: Root, is_limited: Bool[AnyArray, ""], is_peak: Bool[AnyArray, ""]) -> Root:
        status = jnp.where(is_peak, crash.status, jnp.maximum(crash.status, Status.AT_UPPER_BOUND)).astype(jnp.int8)
        return select(is_limited & (crash.value < root.value), dataclasses.replace(crash, status=status), root)

    return jax.vmap(limited)(own, np.isin(kinds, ("msy", "depletion", "ssb")), np.isin(kinds, "msy"))
