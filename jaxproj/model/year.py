"""One year of a stock, as a harvest rule sees it."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxproj.errors import CodeError
from jaxproj.model.fishery import Unit, check_unit
from jaxproj.model.outcome import Caller, Outcome, live_year
from jaxproj.model.plan import Plan
from jaxproj.model.response import Fitted, PerFish, Response, Stepped
from jaxproj.model.season import Arrivals, Cells, Season
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Scalar, is_untouched
from jaxproj.numerics.printing import brief
from jaxproj.numerics.roots import Root, RootFinder, Search, find_root
from jaxproj.runtime.shortcuts import Shortcut

MAKING_A_PLAN = "Make a plan from an F with `plan.with_f(f)`, or from a catch with `year.take(catch, plan)`"


class FastPaths(NamedTuple):
    """The fast paths that a projection may take. It checks before tracing that each leaves the results as they are."""

    fit: bool = False
    """Fit polynomials to the response of the catch to F. See `model.response`."""
    fit_ssb: bool = False
    """Solve control rules on those polynomials too, which takes a second copy of their solve."""
    seasons_alike: bool = False
    """Fish die and are caught alike in every season, so that one fate serves for all."""


class FastPathInputs(NamedTuple):
    """The inputs for which the `shortcuts` were checked. A rule that replaces one loses the shortcuts that need it."""

    stock: Stock
    plan: Plan
    arrivals: Arrivals
    max_f: Scalar
    shortcuts: FastPaths
    per_fish: PerFish | None
    """The polynomials for a catch in weight, if they are the same in every year."""


class Year(NamedTuple):
    """What a harvest rule sees: one replicate at the start of a year, and what any plan would do to it."""

    stock: Stock
    """With this year's biology."""
    year: Int[Array, ""]
    """The calendar year. All replicates share it, so `lax.cond` on it runs one branch."""
    numbers: Cells
    """Fish at the start of the year, before its recruits arrive."""
    arrivals: Arrivals
    key: PRNGKeyArray | None
    """A random key for this rule's `step` in this replicate and year, the same in every scenario."""
    max_f: Scalar
    """The highest annual F at any age that a solve may use."""
    since: int
    """The first year in which the rule is in force."""
    span: tuple[int, int] | None = None
    """The first and last value that `year` can take in this loop, if they are known."""
    fast_path: FastPathInputs | None = None
    parents: Float[Array, " lag"] | None = None
    """SSB in the latest seasons, if the year's recruits follow a season's SSB."""
    earlier_stock: Callable[[int], Stock] | None = None
    """If the biology changes: gives the stock as it was a number of years ago, going back no further than the first."""
    caller: Caller | None = None

    @property
    def first_season(self) -> Season:
        """The start of the year, for rules that work through it season by season."""
        return Season(self.stock, 0, self.numbers, jnp.zeros(()), self.arrivals, self.parents)

    def outcome(self, plan: Plan) -> Outcome:
        """What `plan` would do."""
        _check_plan("year.outcome(plan)", plan)
        return live_year(self.first_season, plan, alike=shortcuts(self, plan).seasons_alike)

    def take(self, catch: ArrayLike, plan: Plan, *, unit: Unit = "weight") -> Plan:
        """The level of `plan` that yields `catch`; or the highest allowed, flagged, if none does.

        The catch is in `"weight"`, in `"numbers"` of fish, or in `"retained"` weight.
        """
        _check_plan("year.take(catch, plan)", plan)
        root = f_for_catch(response(self, plan, check_unit(unit)), catch)
        return plan.with_f(root.value).solved(root)


def _check_plan(call: str, plan: object) -> None:
    if not isinstance(plan, Plan):
        raise CodeError(f"`{call}` got {brief(plan)} in place of the plan. {MAKING_A_PLAN}")


def shortcuts(year: Year, plan: Plan) -> FastPaths:
    """The projection's shortcuts that still hold, after whatever rules have done to the year and the plan."""
    checked = year.fast_path
    if checked is None or not is_untouched(year.stock, checked.stock):
        return FastPaths()
    if not is_untouched(plan.pattern, checked.plan.pattern):
        return FastPaths()
    can_fit = (
        is_untouched(plan.effort, checked.plan.effort)
        and is_untouched(year.arrivals, checked.arrivals)
        and is_untouched(year.max_f, checked.max_f)
    )
    return FastPaths(
        fit=checked.shortcuts.fit and can_fit,
        fit_ssb=checked.shortcuts.fit_ssb,
        seasons_alike=checked.shortcuts.seasons_alike and len(plan.effort) == 1 and Shortcut.ONE_FATE.is_on,
    )


def stepped(year: Year, plan: Plan, unit: Unit = "weight") -> Stepped:
    """The year's catch and SSB at any level of `plan`, however high."""
    return Stepped(year.first_season, plan, unit, year.max_f)


def response(year: Year, plan: Plan, unit: Unit = "weight") -> Response:
    """The year's catch and SSB at any level of `plan` up to `highest_f`, in the quickest form that is exact."""
    if year.fast_path is None or not (shortcuts(year, plan).fit and Shortcut.POLYNOMIALS.is_on):
        return stepped(year, plan, unit)
    per_fish = year.fast_path.per_fish
    if per_fish is None or unit != "weight":
        per_fish = PerFish.of(year.stock, plan, unit, year.max_f)
    return Fitted.of(year.first_season, per_fish)


def f_for_catch(response: Response, catch: ArrayLike) -> Root:
    """The F that yields `catch`, up to the highest allowed."""
    return find_root(
        lambda f: response.catch(f) - catch,
        lower=0.0,
        upper=response.upper,
        guess=0.0,
        scale=catch,
        solver=_Saturating(jnp.asarray(catch, dtype=float)),
        usual_steps=5,
    )


class _Saturating(RootFinder):
    """Newton's method on 1 / catch against 1 / F, which is nearly a straight line and so takes fewer steps."""

    target: Scalar

    def propose(self, search: Search) -> Scalar:
        f, catch = search.x, search.value + self.target
        curved = f / (1 + search.value * catch / (self.target * search.slope * f))
        return jnp.where(f > 0, curved, self.target / search.slope)
