"""One year of a stock, and the outcome of a plan to fish it."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxproj.model.plan import FleetCells, Plan
from jaxproj.model.season import Cells, Season, SeasonStep
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Scalar, divide, dot
from jaxproj.numerics.roots import RootFinder, Search, find_root


class Outcome(NamedTuple):
    """What a plan does to the stock in one year. Only what is used gets computed."""

    stock: Stock
    plan: Plan
    seasons: tuple[SeasonStep, ...]

    @property
    def ssb(self) -> Scalar:
        """Spawning biomass."""
        return self.seasons[-1].ssb

    @property
    def biomass(self) -> Scalar:
        """Total biomass at the start of the year."""
        return dot(self.seasons[0].numbers, self.stock.weight[0])

    @property
    def catch(self) -> Scalar:
        """Catch in weight."""
        landed = self.plan.over_fleets(self.plan.pattern * self.stock.catch_weight)
        return self.plan.f * sum(dot(step.exposure, landed[s]) for s, step in enumerate(self.seasons))

    @property
    def f(self) -> Scalar:
        """F on the scale of the stock's selectivity: mean F at age over its mean when F is 1."""
        length = self.stock.season_length[:, None, None]
        by_part = jnp.sum(length[..., None] * self.plan.by_part(self.plan.pattern), axis=(2, 3))
        applied = dot(jnp.broadcast_to(self.plan.effort, by_part.shape), by_part)
        return self.plan.f * divide(applied, jnp.sum(length * self.stock.pattern.sum(axis=1)), otherwise=1.0)

    @property
    def numbers(self) -> Float[Array, "season group age"]:
        """Fish at the start of each season, recruits included."""
        return jnp.stack([step.numbers for step in self.seasons])

    @property
    def catch_at_age(self) -> FleetCells:
        """Catch in weight by season, fleet, group and age."""
        exposure = jnp.stack([step.exposure for step in self.seasons])
        return self.plan.f_at_age * self.stock.catch_weight * exposure[:, None]

    @property
    def survivors(self) -> Cells:
        """Fish at the start of the next year, before its recruits arrive."""
        return self.seasons[-1].next.numbers

    def catch_of(self, fleets: Iterable[str] | None = None, *, ages: tuple[int, int] | None = None) -> Scalar:
        """The catch of some fleets, from the first of `ages` to the last."""
        mask = self.stock.cell_mask(fleets, ages)[:, None]
        return self._replace(plan=self.plan.replace(pattern=self.plan.pattern * mask)).catch


def live_year(season: Season, plan: Plan) -> Outcome:
    """Fish from the start of a year to its end."""
    mortality = plan.f * plan.over_fleets(plan.pattern)
    steps = [season.fish(mortality[0])]
    for index in season.stock.seasons[1:]:
        steps.append(steps[-1].next.fish(mortality[index]))
    return Outcome(season.stock, plan, tuple(steps))


class _Saturating(RootFinder):
    """Newton's method on 1 / catch against 1 / F, which is nearly a straight line and so takes fewer steps."""

    target: Scalar

    def propose(self, search: Search) -> Scalar:
        f, catch = search.x, search.value + self.target
        curved = f / (1 + search.value * catch / (self.target * search.slope * f))
        return jnp.where(f > 0, curved, self.target / search.slope)


class Year(NamedTuple):
    """What a harvest rule sees: one replicate at the start of a year, and what any plan would do to it."""

    stock: Stock
    year: Int[Array, ""]
    """The calendar year. All replicates share it, so `lax.cond` on it runs one branch."""
    numbers: Cells
    """Fish at the start of the year, before its recruits arrive."""
    arrivals: Callable[[int, Scalar], Float[Array, " group"]]
    key: PRNGKeyArray | None
    """A random key for this replicate and year, the same in every scenario."""
    max_f: Scalar
    """The highest annual F at any age that a solve may use."""
    since: int
    """The first year in which the rule is in force."""

    @property
    def first_season(self) -> Season:
        """The start of the year, for rules that work through it season by season."""
        return Season(self.stock, 0, self.numbers, jnp.zeros(()), self.arrivals)

    def outcome(self, plan: Plan) -> Outcome:
        """What `plan` would do."""
        return live_year(self.first_season, plan)

    def take(self, catch: ArrayLike, plan: Plan) -> Plan:
        """The level of `plan` that yields `catch`; or the highest allowed, flagged, if none does."""
        peak = plan.over_fleets(plan.pattern).max()
        root = find_root(
            lambda f: self.outcome(plan.with_f(f)).catch - catch,
            lower=0.0,
            upper=divide(self.max_f, peak, otherwise=self.max_f),
            guess=0.0,
            scale=catch,
            solver=_Saturating(jnp.asarray(catch, dtype=float)),
        )
        return plan.with_f(root.value).solved(root)
