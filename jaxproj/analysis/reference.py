"""Equilibrium reference points."""

from collections.abc import Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxproj.analysis.point_search import find_points, why_missing
from jaxproj.analysis.yield_curve import Basis, YieldCurve
from jaxproj.errors import InputError, SolveError
from jaxproj.model.members import ByMember, Ensemble, map_members, plain, structure, with_members
from jaxproj.model.parameters import parameter
from jaxproj.model.plan import Plan
from jaxproj.model.recruitment.curves import BevertonHolt, Curve, HockeyStick
from jaxproj.model.stock import Stock
from jaxproj.model.validate import check_leaf_shapes, flag_invalid
from jaxproj.numerics.arrays import Numbers, Scalar, divide, is_traced, nan_unless, on_host, to_jax
from jaxproj.numerics.printing import Printed
from jaxproj.numerics.roots import Root, RootFinder, Status
from jaxproj.runtime.programs import compiled_lightly

T = TypeVar("T")
Values = Float[Array, "..."]
Recruits = Curve | Numbers
"""A stock-recruit curve, or a constant number of recruits."""

MAX_F = 20.0


class Equilibrium(Printed):
    """The stock after many years at a constant F. An ensemble adds a first axis of members.

    Where the point asked for does not exist, `status` says which end of the search it lies beyond,
    and the values are those at that end.
    """

    f: Values
    spr: Values
    """SSB per recruit, as a share of the unfished value."""
    recruits: Values
    catch: Values
    """The weight of all the fish that die of fishing."""
    biomass: Values
    ssb: Values
    status: Int[Array, "..."]
    residual: Values
    iterates: Float[Array, "... step"] | None
    """The F values that a solver made with `record=True` tried."""
    apical_f: Values | None = None
    """The year's F, summed over seasons and fleets, at the most fished age. Under Pope's form, a harvest rate."""
    retained: Values | None = None
    """The part of `catch` that is kept."""
    counted: Values | None = None
    """The catch of the `yield_fleets`, in the `unit` of the search. It and the two before are `None` in old saves."""
    numbers: Float[Array, "... group age"] | None = None
    """The fish at the start of a year, as the stock holds its own. The rows of a table have none."""

    @property
    def exploitation_rate(self) -> Values:
        """Catch as a share of the biomass at the start of the year."""
        return self.catch / (self.biomass + (self.biomass == 0))

    @property
    def discards(self) -> Values | None:
        """The part of `catch` that is not kept."""
        return None if self.retained is None else abs(self.catch - self.retained)  # rounding can leave it below zero

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.f):
            return super().__repr__()
        values = ", ".join(f"{name}={getattr(self, name):.6g}" for name in ("f", "spr", "catch", "biomass", "ssb"))
        return f"Equilibrium({values}, {Status(int(self.status)).name})"


def equilibrium(
    stock: Stock | Ensemble, f: Numbers, recruits: Recruits = 1.0, *, fixed_fleets: Sequence[str] = ()
) -> Equilibrium:
    """The equilibrium at `f`, which may be a row of values: a per-recruit or yield curve.

    Args:
        stock: Its selectivity is the pattern that `f` multiplies.
        f: One F, or a row of them.
        recruits: A stock-recruit curve, or constant recruits. The default gives values per recruit.
        fixed_fleets: Fleets, such as those of a bycatch, that stay at their F = 1 whatever `f` is.
    """
    return equilibria(stock, f, recruits, fixed_fleets=fixed_fleets, keeps_numbers=True)


def equilibria(stock: Stock | Ensemble, f: Numbers, recruits: Recruits, **basis: Any) -> Equilibrium:
    """`equilibrium`, with any of the options of a `Basis`."""
    stock = with_members(stock)
    return _equilibria(stock, parameter("f", f, ndim=None), as_curve(recruits), Basis.of(structure(stock), **basis))


def spr(stock: Stock | Ensemble, target: Numbers, recruits: Recruits = 1.0, **search: Any) -> Equilibrium:
    """F_SPRx%: where SSB per recruit is the share `target` of its unfished value.

    Like every point here it takes `recruits` and `fixed_fleets` as `equilibrium` does, and two options for the
    search: `solver`, a `RootFinder` (default Newton), and `max_f`, the highest annual F at any age (default 20).
    The points that follow yield count the catch of all fleets or of the `yield_fleets`, in the `unit` `"weight"`,
    `"numbers"` or `"retained"`.
    """
    return _solve_one(stock, "spr", parameter("SPR", target, positive=True, upper=1.0), recruits, search)


def f01(stock: Stock | Ensemble, recruits: Recruits = 1.0, **search: Any) -> Equilibrium:
    """F0.1: where the slope of yield per recruit is a tenth of its slope at F = 0."""
    return _solve_one(stock, "f01", 0.1, recruits, search)


def fmax(stock: Stock | Ensemble, recruits: Recruits = 1.0, **search: Any) -> Equilibrium:
    """F_max: the peak of yield per recruit."""
    return _solve_one(stock, "fmax", 0.0, recruits, search)


def msy(stock: Stock | Ensemble, recruits: Recruits, **search: Any) -> Equilibrium:
    """F_MSY: the peak of equilibrium yield. On a hockey stick that is the lower of F_max and F_crash."""
    return _solve_one(stock, "msy", 0.0, recruits, search)


def depletion(stock: Stock | Ensemble, share: Numbers, recruits: Recruits, **search: Any) -> Equilibrium:
    """The F that holds SSB at a `share` of its unfished value."""
    return _solve_one(stock, "depletion", parameter("share", share, positive=True, upper=1.0), recruits, search)


def at_ssb(stock: Stock | Ensemble, ssb: Numbers, recruits: Recruits, **search: Any) -> Equilibrium:
    """The F that holds the stock at a given `ssb`."""
    return _solve_one(stock, "ssb", parameter("ssb", ssb, positive=True), recruits, search)


def crash(stock: Stock | Ensemble, recruits: Recruits, **search: Any) -> Equilibrium:
    """F_crash: the F above which the stock cannot replace itself."""
    return _solve_one(stock, "crash", 0.0, recruits, search)


def unfished_ssb_per_recruit(stock: Stock | Ensemble) -> Any:
    """Unfished SSB per recruit, in the form of a parameter: `by_member` for an ensemble."""
    ssb = equilibria(stock, 0.0, 1.0).ssb
    return ByMember(ssb) if ssb.ndim else ssb


def spr_at_msy(stock: Stock | Ensemble, steepness: Numbers, **search: Any) -> Values:
    """The SPR whose F equals F_MSY on a Beverton-Holt curve of this `steepness`."""
    curve = BevertonHolt(steepness, r0=1.0, ssb0=unfished_ssb_per_recruit(with_members(stock)))
    point = msy(stock, curve, **search)
    return require(point.spr, point.status, "F_MSY", why_missing("msy"), (stock, steepness))


def f_spr(stock: Stock | Ensemble, target: Numbers, **search: Any) -> Values:
    """The F at which SSB per recruit is the share `target` of unfished.

    It is an error if there is none. Under `jit`, `grad` or `vmap` it is then NaN, which a projection flags.

    >>> stock = Stock(numbers=[1], natural_mortality=0.2, weight=1, maturity=1, selectivity=1)
    >>> print(f"{f_spr(stock, 0.40):.4f}")
    0.4036
    """
    point = spr(stock, target, **search)
    return require(point.f, point.status, "F_SPR", why_missing("spr"), (stock, target))


def f_msy(stock: Stock | Ensemble, recruits: Recruits, **search: Any) -> Values:
    """The F that maximises equilibrium yield. It is an error if there is none."""
    point = msy(stock, recruits, **search)
    return require(point.f, point.status, "F_MSY", why_missing("msy"), (stock, recruits))


def require(value: T, status: Int[Array, "..."], name: str, reason: str, inputs: Any = ()) -> T:
    """`value`, or an error if its solve found nothing. A traced value becomes NaN, as do its slopes by `inputs`."""
    advice = "The functions of jaxproj.reference return a status instead, and take a higher max_f."
    if is_traced(status):
        return nan_unless(status == Status.CONVERGED, value, inputs)
    statuses = np.asarray(status)
    if statuses.any():
        reason = "its solver did not converge" if statuses.max() == Status.NOT_CONVERGED else reason
        members = f" for members {np.flatnonzero(statuses).tolist()}" if statuses.ndim else ""
        raise SolveError(f"{name} was not found{members}: {reason}. {advice}")
    return value


def as_curve(recruits: Recruits) -> Curve:
    """A curve as it is, or constant recruitment as a hockey stick that breaks at zero."""
    if isinstance(recruits, Curve) and any(map(np.ndim, jax.tree.leaves(recruits))):
        check_leaf_shapes(recruits)  # refuses one from `vmap` that is not marked `by_member`
    if isinstance(plain(recruits), Curve):
        return recruits
    if isinstance(plain(recruits), eqx.Module):
        raise InputError("expected a stock-recruit curve or a number of recruits", field="recruits")
    return HockeyStick(r0=recruits, breakpoint=0.0)


def solve_points(
    stock: Stock | Ensemble, points: Sequence[tuple[str, Any]], recruits: Recruits, **search: Any
) -> list[Equilibrium]:
    """Solve several points, each a kind and its target, in one compiled program."""
    # Split the points on the host: within the program, each extra output would be another kernel to compile.
    stacked = on_host(stacked_points(stock, points, recruits, **search))
    return [jax.tree.map(lambda x, index=index: to_jax(x[index]), stacked) for index in range(len(points))]


def stacked_points(
    stock: Stock | Ensemble,
    points: Sequence[tuple[str, Any]],
    recruits: Recruits,
    *,
    solver: RootFinder | None = None,
    max_f: Numbers = MAX_F,
    **basis: Any,
) -> Equilibrium:
    """`solve_points`, with the points along the first axis of one result."""
    kinds, targets = zip(*points, strict=True)
    checked_basis = Basis.of(structure(stock), **basis)
    max_f = parameter("max_f", max_f, positive=True)
    return _solve(with_members(stock), kinds, targets, as_curve(recruits), checked_basis, solver, max_f)


def _solve_one(
    stock: Stock | Ensemble, kind: str, target: Any, recruits: Recruits, search: dict[str, Any]
) -> Equilibrium:
    return solve_points(stock, [(kind, target)], recruits, keeps_numbers=True, **search)[0]


@compiled_lightly
def _equilibria(stock: Stock | Ensemble, f: Values, curve: Curve, basis: Basis) -> Equilibrium:
    def curve_of(stock: Stock, f: Values, curve: Curve, basis: Basis) -> Equilibrium:
        exact = Root(
            value=f.ravel(),
            residual=jnp.zeros(f.size),
            status=jnp.zeros(f.size, jnp.int8),
            steps=jnp.zeros(f.size, int),
            iterates=None,
        )
        points = _equilibria_at(stock, YieldCurve.of(stock, Plan.at(stock), basis), curve, exact)
        return jax.tree.map(lambda x: x.reshape(f.shape + x.shape[1:]), points)

    return map_members(curve_of, stock, f, curve, basis)


@compiled_lightly
def _solve(
    stock: Stock | Ensemble,
    kinds: tuple[str, ...],
    targets: tuple[Any, ...],
    curve: Curve,
    basis: Basis,
    solver: RootFinder | None,
    max_f: Scalar,
) -> Equilibrium:
    def solve_member(stock: Stock, targets: tuple[Scalar, ...], curve: Curve, basis: Basis) -> Equilibrium:
        fishing, wanted = YieldCurve.of(stock, Plan.at(stock), basis), list(zip(kinds, targets, strict=True))
        return _equilibria_at(stock, fishing, curve, find_points(fishing, wanted, curve, solver, max_f))

    points = map_members(solve_member, stock, targets, curve, basis)
    return points if points.f.ndim == 1 else jax.tree.map(lambda x: x.swapaxes(0, 1), points)


def level_for(stock: Stock, plan: Plan, kind: str, target: Any, curve: Curve | None) -> Root:
    """The F at which a plan, given at F = 1, meets a reference point. For use within a traced program."""
    roots = find_points(YieldCurve.of(stock, plan, Basis()), [(kind, target)], curve or as_curve(1.0), None, MAX_F)
    return jax.tree.map(lambda x: x[0], roots)


def _equilibria_at(stock: Stock, fishing: YieldCurve, curve: Curve, roots: Root) -> Equilibrium:
    """The equilibria at a row of roots."""
    # The unfished stock goes first in the same `vmap`, with F and any held fishing both at 0.
    with_unfished = jax.vmap(fishing.at)(jnp.append(0.0, roots.value), jnp.append(0.0, jnp.ones_like(roots.value)))
    totals = jax.tree.map(lambda values: values[1:], with_unfished)
    recruits = jax.vmap(curve.equilibrium)(totals.ssb)
    return Equilibrium(
        f=roots.value,
        spr=divide(totals.ssb, with_unfished.ssb[0]),
        recruits=recruits,
        catch=recruits * totals.catch,
        biomass=recruits * totals.biomass,
        ssb=recruits * totals.ssb,
        status=flag_invalid(fishing.status_of(roots), stock, curve),
        residual=roots.residual,
        iterates=roots.iterates,
        apical_f=totals.apical_f,
        retained=recruits * totals.retained,
        counted=recruits * totals.counted,
        numbers=None if totals.numbers is None else recruits[:, None, None] * totals.numbers,
    )
