"""Equilibrium reference points. Each is a root of the per-recruit year or of its derivative in F."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxproj.errors import InputError, SolveError
from jaxproj.model.members import ByMember, Ensemble, map_members, plain, structure
from jaxproj.model.parameters import parameter
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import Plan
from jaxproj.model.recruitment.curves import BevertonHolt, Curve, HockeyStick
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import AnyArray, Numbers, Scalar, divide, is_traced, on_host, select, to_jax
from jaxproj.numerics.roots import Root, RootFinder, Status, find_root
from jaxproj.numerics.staging import staged
from jaxproj.runtime.programs import compiled_lightly

Values = Float[Array, "..."]
Recruits = Curve | Numbers
"""A stock-recruit curve, or a constant number of recruits."""

MAX_F = 20.0
_GRID = np.append(0.0, np.geomspace(1e-4, 1.0, 47))  # shares of the highest F, tried to bracket each point


class Equilibrium(eqx.Module):
    """The stock after many years at a constant F. An ensemble adds a first axis of members.

    Where the point asked for does not exist, `status` says which end of the search it lies beyond,
    and the values are those at that end.
    """

    f: Values
    spr: Values
    """SSB per recruit, as a share of the unfished value."""
    recruits: Values
    catch: Values
    biomass: Values
    ssb: Values
    status: Int[Array, "..."]
    residual: Values
    iterates: Float[Array, "... step"] | None
    """The F values that a solver made with `record=True` tried."""

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.f):
            return super().__repr__()
        values = ", ".join(f"{name}={getattr(self, name):.6g}" for name in ("f", "spr", "catch", "biomass", "ssb"))
        return f"Equilibrium({values}, {Status(int(self.status)).name})"


class _PerRecruit(NamedTuple):
    catch: Scalar
    biomass: Scalar
    ssb: Scalar


_PerRecruitAt = Callable[[Scalar], _PerRecruit]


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
_NEED_CRASH = ("msy", "depletion", "ssb", "crash")


def equilibrium(stock: Stock | Ensemble, f: Numbers, recruits: Recruits = 1.0) -> Equilibrium:
    """The equilibrium at `f`, which may be a row of values: a per-recruit or yield curve.

    Args:
        stock: Its selectivity is the pattern that `f` multiplies.
        f: One F, or a row of them.
        recruits: A stock-recruit curve, or constant recruits. The default gives values per recruit.
    """
    structure(stock)
    return _equilibria(stock, parameter("f", f, ndim=None), as_curve(recruits))


def spr(stock: Stock | Ensemble, target: Numbers, recruits: Recruits = 1.0, **search: Any) -> Equilibrium:
    """F_SPRx%: where SSB per recruit is the share `target` of its unfished value.

    Like every point here it takes `recruits` as `equilibrium` does, and two options for the search:
    `solver`, a `RootFinder` (default Newton), and `max_f`, the highest annual F at any age (default 20).
    """
    return _one(stock, "spr", parameter("SPR", target, positive=True, upper=1.0), recruits, search)


def f01(stock: Stock | Ensemble, recruits: Recruits = 1.0, **search: Any) -> Equilibrium:
    """F0.1: where the slope of yield per recruit is a tenth of its slope at F = 0."""
    return _one(stock, "f01", 0.1, recruits, search)


def fmax(stock: Stock | Ensemble, recruits: Recruits = 1.0, **search: Any) -> Equilibrium:
    """F_max: the peak of yield per recruit."""
    return _one(stock, "fmax", 0.0, recruits, search)


def msy(stock: Stock | Ensemble, recruits: Recruits, **search: Any) -> Equilibrium:
    """F_MSY: the peak of equilibrium yield. On a hockey stick that is the lower of F_max and F_crash."""
    return _one(stock, "msy", 0.0, recruits, search)


def depletion(stock: Stock | Ensemble, share: Numbers, recruits: Recruits, **search: Any) -> Equilibrium:
    """The F that holds SSB at a `share` of its unfished value."""
    return _one(stock, "depletion", parameter("share", share, positive=True, upper=1.0), recruits, search)


def at_ssb(stock: Stock | Ensemble, ssb: Numbers, recruits: Recruits, **search: Any) -> Equilibrium:
    """The F that holds the stock at a given `ssb`."""
    return _one(stock, "ssb", parameter("ssb", ssb, positive=True), recruits, search)


def crash(stock: Stock | Ensemble, recruits: Recruits, **search: Any) -> Equilibrium:
    """F_crash: the F above which the stock cannot replace itself."""
    return _one(stock, "crash", 0.0, recruits, search)


def unfished_ssb_per_recruit(stock: Stock | Ensemble) -> Any:
    """As a parameter: `by_member` for an ensemble."""
    ssb = equilibrium(stock, 0.0).ssb
    return ByMember(ssb) if ssb.ndim else ssb


def spr_at_msy(stock: Stock | Ensemble, steepness: Numbers, **search: Any) -> Values:
    """The SPR whose F equals F_MSY on a Beverton-Holt curve of this `steepness`."""
    curve = BevertonHolt(steepness, r0=1.0, ssb0=unfished_ssb_per_recruit(stock))
    point = msy(stock, curve, **search)
    return require(point.spr, point.status, "F_MSY", why_missing("msy"))


def f_spr(stock: Stock | Ensemble, target: Numbers, **search: Any) -> Values:
    """The F at which SSB per recruit is the share `target` of unfished. It is an error if there is none.

    >>> stock = Stock(numbers=[1], natural_mortality=0.2, weight=1, maturity=1, selectivity=1)
    >>> print(f"{f_spr(stock, 0.40):.4f}")
    0.4036
    """
    point = spr(stock, target, **search)
    return require(point.f, point.status, "F_SPR", why_missing("spr"))


def f_msy(stock: Stock | Ensemble, recruits: Recruits, **search: Any) -> Values:
    """The F that maximises equilibrium yield. It is an error if there is none."""
    point = msy(stock, recruits, **search)
    return require(point.f, point.status, "F_MSY", why_missing("msy"))


def why_missing(kind: str) -> str:
    """What it means when a kind of point is not found."""
    return _CONDITIONS[kind].failure


def require(value: Values, status: Int[Array, "..."], name: str, reason: str) -> Values:
    """`value`, or an error if its solve found nothing. Under `jit` the error comes when the program runs."""
    advice = "The functions of jaxproj.reference return a status instead, and take a higher max_f."
    if is_traced(status):
        return eqx.error_if(value, status != Status.CONVERGED, f"{name} was not found: {reason}. {advice}")
    statuses = np.asarray(status)
    if statuses.any():
        reason = "its solver did not converge" if statuses.max() == Status.NOT_CONVERGED else reason
        members = f" for members {np.flatnonzero(statuses).tolist()}" if statuses.ndim else ""
        raise SolveError(f"{name} was not found{members}: {reason}. {advice}")
    return value


def as_curve(recruits: Recruits) -> Curve:
    """Constant recruitment is a hockey stick that breaks at zero."""
    if isinstance(plain(recruits), Curve):
        return recruits
    if isinstance(plain(recruits), eqx.Module):
        raise InputError("expected a stock-recruit curve or a number of recruits", field="recruits")
    return HockeyStick(r0=recruits, breakpoint=0.0)


def solve_points(
    stock: Stock | Ensemble, points: Sequence[tuple[str, Any]], recruits: Recruits, **search: Any
) -> list[Equilibrium]:
    """Solve several points, each a kind and its target, in one compiled program."""
    # They are split outside the program, in which each number that comes out is a kernel to compile.
    stacked = on_host(stacked_points(stock, points, recruits, **search))
    return [jax.tree.map(lambda x, index=index: to_jax(x[index]), stacked) for index in range(len(points))]


def stacked_points(
    stock: Stock | Ensemble,
    points: Sequence[tuple[str, Any]],
    recruits: Recruits,
    *,
    solver: RootFinder | None = None,
    max_f: Numbers = MAX_F,
) -> Equilibrium:
    """The same, with the points along the first axis of one result."""
    structure(stock)
    kinds, targets = zip(*points, strict=True)
    return _solve(stock, kinds, targets, as_curve(recruits), solver, parameter("max_f", max_f, positive=True))


def _one(stock: Stock | Ensemble, kind: str, target: Any, recruits: Recruits, search: dict[str, Any]) -> Equilibrium:
    return solve_points(stock, [(kind, target)], recruits, **search)[0]


@compiled_lightly
def _equilibria(stock: Stock | Ensemble, f: Values, curve: Curve) -> Equilibrium:
    def curve_of(stock: Stock, f: Values, curve: Curve) -> Equilibrium:
        exact = jnp.zeros(f.size), jnp.zeros(f.size, jnp.int8), jnp.zeros(f.size, int), None
        points = _describe(_per_recruit_at(stock, Plan.at(stock)), curve, Root(f.ravel(), *exact))
        return jax.tree.map(lambda x: x.reshape(f.shape), points)

    return map_members(curve_of, stock, f, curve)


@compiled_lightly
def _solve(
    stock: Stock | Ensemble,
    kinds: tuple[str, ...],
    targets: tuple[Any, ...],
    curve: Curve,
    solver: RootFinder | None,
    max_f: Scalar,
) -> Equilibrium:
    def solve_member(stock: Stock, targets: tuple[Scalar, ...], curve: Curve) -> Equilibrium:
        at = _per_recruit_at(stock, plan := Plan.at(stock))
        return _describe(at, curve, _roots(at, plan, list(zip(kinds, targets, strict=True)), curve, solver, max_f))

    points = map_members(solve_member, stock, targets, curve)
    return points if points.f.ndim == 1 else jax.tree.map(lambda x: x.swapaxes(0, 1), points)


def level_for(stock: Stock, plan: Plan, kind: str, target: Any, curve: Curve | None) -> Root:
    """The level of a plan, given at F = 1, that is at a point. For use within a traced program."""
    roots = _roots(_per_recruit_at(stock, plan), plan, [(kind, target)], curve or as_curve(1.0), None, MAX_F)
    return jax.tree.map(lambda x: x[0], roots)


def _roots(
    at: _PerRecruitAt,
    plan: Plan,
    wanted: list[tuple[str, Any]],
    curve: Curve,
    solver: RootFinder | None,
    max_f: Numbers,
) -> Root:
    kinds = [kind for kind, _ in wanted]
    highest = divide(max_f, plan.over_fleets(plan.pattern).max(), otherwise=max_f)
    if not any(kind in _NEED_CRASH for kind in kinds):
        return _find(at, curve, wanted, solver, highest)
    return _before_crash(kinds, _find(at, curve, [*wanted, ("crash", jnp.zeros(()))], solver, highest))


def _per_recruit_at(stock: Stock, plan: Plan) -> _PerRecruitAt:
    def totals(f: Scalar) -> _PerRecruit:
        year = per_recruit(stock, plan.with_f(f))
        return _PerRecruit(year.catch, year.biomass, year.ssb)

    return staged(totals, jnp.zeros(()))


def _find(
    at: _PerRecruitAt, curve: Curve, wanted: Sequence[tuple[str, Scalar]], solver: RootFinder | None, highest: Scalar
) -> Root:
    """Bracket each point on a coarse grid, which picks the highest peak or the first crossing, then solve."""
    conditions = [_CONDITIONS[kind] for kind, _ in wanted]

    def point(f: Scalar) -> _Point:
        catch, _, ssb = at(f)
        recruits = curve.replacement(ssb)
        return _Point(ssb, catch, recruits * ssb, recruits * catch)

    def levels_at(f: Scalar) -> tuple[Float[Array, " point"], _Point]:
        slopes = any(kind in ("f01", "fmax", "msy") for kind, _ in wanted)
        value, slope = jax.jvp(point, (f,), (jnp.ones_like(f),)) if slopes else (point(f),) * 2
        return jnp.stack([condition.level(value, slope) for condition in conditions]), value

    grid = lax.stop_gradient(highest * _GRID)
    levels = staged(levels_at, highest)
    on_grid, points = jax.vmap(levels)(grid)
    unfished = on_grid[0]
    targets = jnp.stack([curve.crash_ssb_per_recruit if kind == "crash" else target for kind, target in wanted])
    goals = jnp.where(np.array([c.absolute for c in conditions]), targets, targets * unfished)

    def bracket(i: int, condition: _Condition) -> Int[Array, "2"]:
        if condition.peak_of is not None:
            return jnp.argmax(condition.peak_of(points)) + np.array([-1, 1])
        return jnp.argmax(jnp.append(on_grid[:-1, i] <= goals[i], True)) + np.array([-1, 0])

    brackets = grid[jnp.clip(jnp.stack([bracket(*each) for each in enumerate(conditions)]), 0, len(_GRID) - 1)]

    def solve(i: Int[Array, ""], ends: Float[Array, "2"]) -> Root:
        # A stock that cannot spawn, be caught or replace itself has no points: make each lie below F = 0.
        def excess(f: Scalar) -> Scalar:
            return jnp.where(unfished[i] > 0, goals[i] - levels(f)[0][i], 1.0)

        scale = jnp.where(goals[i] > 0, goals[i], jnp.abs(unfished[i]))
        return find_root(excess, lower=ends[0], upper=ends[1], guess=ends.mean(), scale=scale, solver=solver)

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


def _describe(at: _PerRecruitAt, curve: Curve, roots: Root) -> Equilibrium:
    """The equilibria at a row of roots."""
    totals = jax.vmap(at)(jnp.append(0.0, roots.value))
    catch, biomass, ssb = (values[1:] for values in totals)
    recruits = jax.vmap(curve.equilibrium)(ssb)
    amounts = recruits, recruits * catch, recruits * biomass, recruits * ssb
    return Equilibrium(roots.value, divide(ssb, totals.ssb[0]), *amounts, roots.status, roots.residual, roots.iterates)
