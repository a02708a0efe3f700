"""Catches fixed or limited by fleet, season and age."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj.errors import InputError
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.parameters import Yearly, parameter
from jaxproj.model.plan import Plan, combine, common_parts
from jaxproj.model.season import Season
from jaxproj.model.stock import Stock, as_names
from jaxproj.model.year import Outcome, Year
from jaxproj.numerics.arrays import Numbers, Scalar, divide, whole
from jaxproj.numerics.roots import Root, Status, default_tolerance
from jaxproj.numerics.systems import Vector, meet_targets

Effort = Float[Array, " part"]


class Catch(eqx.Module):
    """An amount in weight, and the fishing that counts towards it.

    Args:
        amount: A number, or a mapping from years to the number that holds from then on.
        fleets: Default: all.
        season: One season, counted from 0. Default: the whole year.
        ages: The first and last age. Default: all.
    """

    amount: Yearly
    fleets: tuple[str, ...] | None = eqx.field(static=True)
    season: int | None = eqx.field(static=True)
    ages: tuple[int, int] | None = eqx.field(static=True)

    def __init__(
        self,
        amount: Numbers | Mapping[int, Numbers],
        *,
        fleets: Sequence[str] | None = None,
        season: int | None = None,
        ages: tuple[int, int] | None = None,
    ) -> None:
        self.amount = Yearly("amount", amount)
        self.fleets = None if fleets is None else as_names("fleets", fleets)
        self.season = None if season is None else whole("season", season, lower=0)
        if ages is not None and np.shape(ages) != (2,):
            raise InputError(f"expected a first and a last age, got {ages}", field="ages")
        self.ages = None if ages is None else (whole("ages", ages[0]), whole("ages", ages[1]))


class _Fishery(NamedTuple):
    """A plan divided into the parts that some catches tell apart, with its fleets pooled within each."""

    plan: Plan
    covers: Bool[np.ndarray, "catch season part"]
    mortality: Float[Array, "season part group age"]
    landed: Float[Array, "season part group age"]

    @staticmethod
    def of(catches: Sequence[Catch], stock: Stock, plan: Plan) -> "_Fishery":
        cells = np.stack([stock.cell_mask(c.fleets, c.ages) > 0 for c in catches])
        for catch in catches:
            _check_season("season", catch.season or 0, stock)
        in_season = np.array([[c.season in (None, season) for season in stock.seasons] for c in catches])
        plan = plan.divided(common_parts(plan.part_of, *cells), len(stock.seasons))
        pooled = plan.by_part(plan.pattern), plan.by_part(plan.pattern * stock.catch_weight)
        return _Fishery(plan, in_season[:, :, None] & plan.parts_within(cells)[:, None], *pooled)

    def fish(self, season: Season, effort: Effort, f: Scalar | float = 1.0) -> tuple[Vector, Season]:
        """Each catch taken in a season at F = `f * effort`, and the next season."""
        step = season.fish(f * combine(effort, self.mortality[season.number]))
        return self.taken(season.number, f * effort, step.exposure), step.next

    def taken(self, season: int, effort: Effort, exposure: Float[Array, "group age"]) -> Vector:
        by_part = effort * jnp.tensordot(exposure, self.landed[season], ((0, 1), (1, 2)), precision="highest")
        return jnp.matmul(by_part, self.covers[:, season].T.astype(float), precision="highest")


class FixedCatches(Rule):
    """Take each `Catch` by scaling the fishing that it covers. All other fishing stays at the plan's F.

    A catch for the whole year has one multiplier for all seasons. One that the stock cannot supply
    is fished at the projection's `max_f`, and flagged.

    >>> rule = FixedCatches(Catch(900, fleets=["longline"]), Catch(250, fleets=["troll"], season=2))
    """

    catches: tuple[Catch, ...]

    def __init__(self, *catches: Catch) -> None:
        self.catches = _checked(catches)

    def init(self, stock: Stock) -> Vector:
        """Last year's multipliers, from which each year's search starts."""
        return jnp.ones(len(self.catches))

    def step(self, state: Vector, year: Year, plan: Plan) -> tuple[Plan, Vector]:
        fishery, seasons = _Fishery.of(self.catches, year.stock, plan), year.stock.seasons
        if (fishery.covers.sum(axis=0) > 1).any():
            raise InputError("two fixed catches cover the same fleet, season and age")
        amounts = jnp.stack([catch.amount.at(year) for catch in self.catches])
        planned = plan.f * fishery.plan.effort

        def solve(start: Season, span: Sequence[int]) -> tuple[list[Effort], Season, list[Root]]:
            own = np.flatnonzero(fishery.covers[:, span].any(axis=(1, 2)))
            covers = fishery.covers[own]
            if not own.size:
                return [planned[start.number]], fishery.fish(start, planned[start.number])[1], []

            def fish(x: Vector) -> tuple[Vector, list[Effort], Season]:
                efforts = [
                    jnp.where(covers[:, s].any(axis=0), x[covers[:, s].argmax(axis=0)], planned[s]) for s in span
                ]
                season, total = start, 0.0
                for effort in efforts:
                    taken, season = fishery.fish(season, effort)
                    total += taken[own]
                return jnp.asarray(total), efforts, season

            peak = jnp.sum(covers[..., None, None] * fishery.mortality, axis=2).max(axis=(1, 2, 3))
            root = meet_targets(lambda x: fish(x)[0], amounts[own], divide(year.max_f, peak, otherwise=1.0), state[own])
            return *fish(root.value)[1:], [root]

        # Catches within single seasons can be met one season at a time.
        spans = [seasons] if any(catch.season is None for catch in self.catches) else [[s] for s in seasons]
        season, efforts, roots = year.first_season, [], []
        for span in spans:
            span_efforts, season, span_roots = solve(season, list(span))
            efforts, roots = efforts + span_efforts, roots + span_roots
        effort = jnp.stack(efforts)
        found = effort.ravel()[fishery.covers.reshape(len(self.catches), -1).argmax(axis=1)]
        return fishery.plan.replace(f=jnp.ones(()), effort=effort).solved(_worst(roots)), jnp.where(
            found > 0, found, 1.0
        )


class CatchLimits(Rule):
    """Keep each `Catch` within its amount for the year. Fishing runs as planned until a limit is reached.

    In the season that reaches it, the fishing that it covers is scaled back to just meet it, and then
    stops until the limits are reset. The limits that bind are solved together; where they overlap,
    their multipliers multiply.

    Args:
        reset_season: The season in which a new year's limits begin, counted from 0.
        caught: If that is not 0, what has already been taken under each limit when the projection starts.

    >>> rule = CatchLimits(Catch(4000, fleets=["seine"], ages=(0, 2)), Catch(5500, fleets=["seine"], ages=(3, 20)))
    """

    limits: tuple[Catch, ...]
    caught: Vector | None
    reset_season: int = eqx.field(static=True)

    def __init__(self, *limits: Catch, reset_season: int = 0, caught: Numbers | None = None) -> None:
        self.limits = _checked(limits)
        self.reset_season = whole("reset_season", reset_season, lower=0)
        if caught is not None and (np.shape(caught) != (len(limits),) or not self.reset_season):
            raise InputError("expected one amount for each limit, and a reset_season above 0", field="caught")
        self.caught = None if caught is None else parameter("caught", caught, ndim=1)

    def init(self, stock: Stock) -> Vector:
        _check_season("reset_season", self.reset_season, stock)
        return jnp.zeros(len(self.limits)) if self.caught is None else self.caught

    def step(self, state: Vector, year: Year, plan: Plan) -> tuple[Plan, Vector]:
        stock, fishery = year.stock, _Fishery.of(self.limits, year.stock, plan)

        def amounts(of_year: Int[Array, ""]) -> Vector:
            return jnp.stack([limit.amount.at(year._replace(year=of_year)) for limit in self.limits])

        def cut_back(season: Season, left: Vector) -> tuple[Effort, Root]:
            def effort(x: Vector) -> Effort:
                multipliers = [jnp.prod(x[np.flatnonzero(limits)]) for limits in fishery.covers[:, season.number].T]
                return fishery.plan.effort[season.number] * jnp.stack(multipliers)

            root = meet_targets(lambda x: fishery.fish(season, effort(x), plan.f)[0], left, jnp.ones(left.size))
            return effort(root.value), root

        season, limits, used, efforts, roots = year.first_season, amounts(year.year - 1), state, [], []
        for number in stock.seasons:
            if number == self.reset_season:
                limits, used = amounts(year.year), 0.0
            # A limit that has been met has only the solver's tolerance left.
            effort, root = cut_back(
                season, jnp.where(used < limits * (1 - 10 * default_tolerance()), limits - used, 0.0)
            )
            taken, season = fishery.fish(season, effort, plan.f)
            used, efforts, roots = used + taken, [*efforts, effort], [*roots, root]

        worst = _worst(roots)  # falling short of a limit is no fault
        status = jnp.where(worst.status == Status.NOT_CONVERGED, worst.status, plan.status)
        residual = jnp.maximum(worst.residual, plan.residual)
        return fishery.plan.replace(effort=jnp.stack(efforts), status=status, residual=residual), state

    def observe(self, state: Vector, outcome: Outcome) -> Vector:
        if self.reset_season == 0:
            return state
        fishery = _Fishery.of(self.limits, outcome.stock, outcome.plan)
        effort, since_reset = fishery.plan.f * fishery.plan.effort, outcome.stock.seasons[self.reset_season :]
        return jnp.stack([fishery.taken(s, effort[s], outcome.seasons[s].exposure) for s in since_reset]).sum(axis=0)


def _checked(catches: tuple[Catch, ...]) -> tuple[Catch, ...]:
    if not catches or not all(isinstance(catch, Catch) for catch in catches):
        raise InputError("expected one or more harvest.Catch objects, as separate arguments")
    return catches


def _check_season(field: str, season: int, stock: Stock) -> None:
    if season not in stock.seasons:
        raise InputError(f"the stock has {len(stock.seasons)} season(s), counted from 0; got {season}", field=field)


def _worst(roots: Sequence[Root]) -> Root:
    status, residual = (
        jnp.stack(values).max() for values in zip(*((r.status, r.residual) for r in roots), strict=True)
    )
    return Root(jnp.zeros(()), residual, status, jnp.zeros((), int), None)
