"""How each year of a replicate begins and ends.

`FutureInputs` is what stays fixed over the years, and `StockState` is what the time loop carries. `StackedYear` joins
them to make the `Year` that a harvest rule sees, and turns the year's `Outcome` into the next `StockState`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxproj.errors import InputError
from jaxproj.model.biology.change import Moment
from jaxproj.model.biology.yearly import realised
from jaxproj.model.end import End, recalled
from jaxproj.model.outcome import Outcome
from jaxproj.model.plan import Plan
from jaxproj.model.recruitment.base import Draw, Recruitment, State
from jaxproj.model.response import PerFish
from jaxproj.model.season import Number, Row, in_season
from jaxproj.model.stacks import Positions, for_each, unstacked
from jaxproj.model.stock import Stock
from jaxproj.model.user_errors import check_state, recruits_and_state
from jaxproj.model.year import FastPathInputs, FastPaths, Year
from jaxproj.numerics.arrays import Scalar, divide, select
from jaxproj.numerics.draws import fold

T = TypeVar("T")


class FutureInputs(NamedTuple):
    """The inputs of one replicate of one stock that are the same in every year."""

    stock: Stock
    recruitment: Recruitment
    key: PRNGKeyArray | None
    max_f: Scalar
    shortcuts: FastPaths = FastPaths()
    replicate: Int[Array, ""] | None = None
    """The replicate's number, if the stock's biology is random."""
    per_fish: PerFish | None = None

    @property
    def recruits_follow_years_ssb(self) -> bool:
        """Whether a year's recruits depend on spawning within that year."""
        return self.recruitment.uses_ssb and (self.stock.past_season_ssb is not None or self.stock.recruit_lag == 0)

    def for_loop(self, *, may_solve: bool) -> "FutureInputs":
        """Decide whether a loop over the years uses polynomials, and fit them now if they serve for all its years."""
        stock = self.stock
        # Pope's form has no exponential of F to save.
        fit = self.shortcuts.fit and not self.recruits_follow_years_ssb and stock.catch_equation == "baranov"
        future = self._replace(shortcuts=self.shortcuts._replace(fit=fit))
        if not (fit and may_solve) or stock.changes:
            return future
        return future._replace(per_fish=PerFish.of(stock, Plan.at(stock), "weight", self.max_f))

    def stock_after(self, elapsed: Int[Array, ""], earliest: int) -> Stock:
        """The stock with its biology `elapsed` years after the first. That year is `earliest` or later."""
        if not self.stock.changes:
            return self.stock
        moment = Moment(self.stock, self.stock.first_year + elapsed, earliest, self.replicate)
        return realised(self.stock, moment, self.key)


class StockState(NamedTuple):
    """What a stock carries from one year into the next."""

    row: Row
    """The numbers of fish."""
    past_ssb: Float[Array, " lag"]
    """SSB in the latest years, oldest first; or in the latest seasons, if recruits follow a season's SSB."""
    recruitment: State

    @staticmethod
    def start(future: FutureInputs) -> "StockState":
        stock, lag = future.stock, future.stock.recruit_lag
        if stock.past_season_ssb is not None:
            return StockState(stock.numbers.ravel(), stock.past_season_ssb, future.recruitment.init(stock))
        known = jnp.zeros(0) if stock.past_ssb is None else stock.past_ssb
        first_recruits_are_known = stock.includes_recruits and len(stock.seasons) == 1
        needed = lag - 1 if first_recruits_are_known else lag
        if future.recruitment.uses_ssb and known.size < needed:
            raise InputError(
                f"recruitment depends on SSB {lag} year(s) earlier, so the stock needs {needed} value(s) here",
                field="past_ssb",
            )
        past_ssb = jnp.concatenate([jnp.zeros(lag), known])[known.size :]
        return StockState(stock.numbers.ravel(), past_ssb, future.recruitment.init(stock))

    @staticmethod
    def resumed(future: FutureInputs, end: End) -> "StockState":
        stock = future.stock
        lag = stock.recruit_lag if stock.past_season_ssb is None else len(stock.past_season_ssb)
        if len(end.past_ssb) != lag:
            raise InputError(f"it has {len(end.past_ssb)} past SSB(s), and this stock's lag is {lag}", field="start")
        state = recalled(end.recruitment, future.recruitment.init(stock), "recruitment")
        return StockState(jnp.ravel(end.numbers), jnp.asarray(end.past_ssb), state)


class StackedYear(NamedTuple):
    """One year of a stack: one stock, or several of the same shape with their arrays stacked."""

    positions: Positions
    futures: FutureInputs
    populations: StockState
    draws: Draw
    elapsed: Int[Array, ""]
    """Years since the first."""
    span: tuple[int, int]
    """The first and last calendar year of the loop."""
    since: int
    """The first year in which the rule is in force."""

    def map(self, function: Callable[..., T], *arguments: Any) -> T:
        """`function(year, plan, *arguments)` for each stock, where `plan` is the fishing of its selectivity."""

        def for_stock(future: FutureInputs, population: StockState, draw: Draw, *stock_arguments: Any) -> T:
            year, plan = self._begin(future, population, draw)
            return function(year, plan, *stock_arguments)

        return for_each(self.positions, for_stock, self.futures, self.populations, self.draws, *arguments)

    def apart(self) -> list[tuple[Year, Plan]]:
        """Each stock's year and plan."""
        by_stock = unstacked(self.positions, (self.futures, self.populations, self.draws))
        return [self._begin(future, population, draw) for future, population, draw in by_stock]

    def finish(self, outcomes: Outcome) -> tuple[Scalar, StockState]:
        """The year's recruits, and what is carried into the next."""

        def finish_stock(
            future: FutureInputs, population: StockState, draw: Draw, outcome: Outcome
        ) -> tuple[Scalar, StockState]:
            stock = outcome.stock if future.stock.changes else future.stock
            ssb = outcome.ssb
            recruits, state = self._recruit(future, population, draw, ssb)
            check_state(type(future.recruitment).__name__, population.recruitment, state, carried=True)
            if stock.past_season_ssb is not None:
                recruits = outcome.record.arrivals.sum() / stock.recruit_share.sum()
                ssb = outcome.ssb_by_season
            past_ssb = jnp.append(population.past_ssb, ssb)[ssb.size :]
            return recruits, StockState(outcome.survivors.ravel(), past_ssb, state)

        return for_each(self.positions, finish_stock, self.futures, self.populations, self.draws, outcomes)

    def _holds_recruits(self, stock: Stock) -> Array | bool:
        """Whether the starting numbers already hold this year's recruits. A plain `False` if they never do."""
        may_be_first = stock.includes_recruits and self.span[0] == stock.first_year
        return may_be_first and (self.elapsed == 0) & (stock.recruit_share[0].sum() > 0)

    def _recruit(self, future: FutureInputs, population: StockState, draw: Draw, ssb: Scalar) -> tuple[Scalar, State]:
        """The year's recruits and the recruitment model's next state. `ssb` is used if they have no lag of years."""
        stock = future.stock
        parents = population.past_ssb[0] if stock.recruit_lag and stock.past_season_ssb is None else ssb
        model, state = future.recruitment, population.recruitment
        returned = model.step(state, draw, parents, stock.first_year + self.elapsed)
        recruits, next_state = recruits_and_state(model, returned)
        check_state(type(model).__name__, state, next_state, carried=False)
        holds_recruits = self._holds_recruits(stock)
        if holds_recruits is False:
            return jnp.asarray(recruits, dtype=float), next_state
        observed = divide(stock.numbers[:, 0].sum(), stock.recruit_share[0].sum())
        return select(jnp.asarray(holds_recruits), (observed, state), (recruits, next_state))

    def _begin(self, future: FutureInputs, population: StockState, draw: Draw) -> tuple[Year, Plan]:
        """One stock's year as a rule sees it, and the plan from which the rule starts."""
        stock = future.stock_after(self.elapsed, self.span[0])
        plan = Plan.at(stock, stock.present_f)
        by_season = stock.past_season_ssb is not None and future.recruitment.uses_ssb
        known_recruits = None
        if not future.recruits_follow_years_ssb:
            known_recruits, _ = self._recruit(future, population, draw, jnp.zeros(()))
        shares = stock.recruit_share
        if (holds_recruits := self._holds_recruits(stock)) is not False:  # the first season's must not arrive twice
            shares = jnp.where(holds_recruits & (jnp.arange(len(shares)) == 0)[:, None], 0.0, shares)

        def arrivals(season: Number, ssb: Scalar) -> Float[Array, " group"]:
            recruits = self._recruit(future, population, draw, ssb)[0] if known_recruits is None else known_recruits
            return recruits * in_season(shares, season)

        def earlier_stock(years: int) -> Stock:
            return future.stock_after(jnp.maximum(self.elapsed - years, 0), stock.first_year)

        fast_path = FastPathInputs(stock, plan, arrivals, future.max_f, future.shortcuts, future.per_fish)
        key = fold(future.key, self.elapsed)
        year = Year(
            stock=stock,
            year=stock.first_year + self.elapsed,
            numbers=population.row.reshape(stock.numbers.shape),
            arrivals=arrivals,
            key=key,
            max_f=future.max_f,
            since=self.since,
            span=self.span,
            fast_path=fast_path,
            parents=population.past_ssb if by_season else None,
            earlier_stock=earlier_stock if future.stock.changes else None,
        )
        return year, plan
