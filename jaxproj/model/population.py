"""One future of a stock: its random numbers, and how each of its years begins and ends."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxproj.errors import InputError
from jaxproj.model.biology.change import Moment
from jaxproj.model.biology.yearly import realised
from jaxproj.model.outcome import Outcome
from jaxproj.model.plan import Plan
from jaxproj.model.recruitment.base import Draw, Recruitment, State
from jaxproj.model.season import Number, Row, in_season
from jaxproj.model.stacks import Positions, for_each, unstacked
from jaxproj.model.stock import Stock
from jaxproj.model.user_errors import check_state, recruits_and_state
from jaxproj.model.year import FastPathInputs, Shortcuts, Year
from jaxproj.numerics.arrays import Scalar, divide, select
from jaxproj.numerics.draws import fold

T = TypeVar("T")


class FutureInputs(NamedTuple):
    """What every year of one replicate of one stock has in common."""

    stock: Stock
    recruitment: Recruitment
    key: PRNGKeyArray | None
    max_f: Scalar
    shortcuts: Shortcuts = Shortcuts()
    replicate: Int[Array, ""] | None = None
    """Its number, if its biology is random."""

    def stock_after(self, elapsed: Int[Array, ""], earliest: int) -> Stock:
        """The stock with the biology of a year, which is known not to be before the `earliest`."""
        if not self.stock.changes:
            return self.stock
        moment = Moment(self.stock, self.stock.first_year + elapsed, earliest, self.replicate)
        return realised(self.stock, moment, self.key)


class StockState(NamedTuple):
    """What a stock carries from one year into the next."""

    row: Row
    past_ssb: Float[Array, " lag"]
    """By year; or by season, if the stock's recruits follow a season's."""
    recruitment: State

    @staticmethod
    def start(future: FutureInputs) -> "StockState":
        stock, lag = future.stock, future.stock.recruit_lag
        if stock.past_season_ssb is not None:
            return StockState(stock.numbers.ravel(), stock.past_season_ssb, future.recruitment.init(stock))
        known = jnp.zeros(0) if stock.past_ssb is None else stock.past_ssb
        needed = lag - (stock.includes_recruits and len(stock.seasons) == 1)
        if future.recruitment.uses_ssb and known.size < needed:
            raise InputError(
                f"recruitment depends on SSB {lag} year(s) earlier, so the stock needs {needed} value(s) here",
                field="past_ssb",
            )
        past_ssb = jnp.concatenate([jnp.zeros(lag), known])[known.size :]
        return StockState(stock.numbers.ravel(), past_ssb, future.recruitment.init(stock))


class StackedYear(NamedTuple):
    """The same year of some stocks that are alike in shape. If there are several, their arrays are stacked."""

    positions: Positions
    futures: FutureInputs
    populations: StockState
    draws: Draw
    elapsed: Int[Array, ""]
    """Years since the first."""
    span: tuple[int, int]

    def map(self, function: Callable[..., T], *arguments: Any) -> T:
        """`function(year, plan, *arguments)` for each stock, where `plan` is F = 1 on its selectivity."""

        def one(future: FutureInputs, population: StockState, draw: Draw, *own: Any) -> T:
            return function(*self._begin(future, population, draw), *own)

        return for_each(self.positions, one, self.futures, self.populations, self.draws, *arguments)

    def apart(self) -> list[tuple[Year, Plan]]:
        """Each stock's year and plan."""
        return [self._begin(*own) for own in unstacked(self.positions, (self.futures, self.populations, self.draws))]

    def finish(self, outcomes: Outcome) -> tuple[Scalar, StockState]:
        """The year's recruits, and what is carried into the next."""

        def one(
            future: FutureInputs, population: StockState, draw: Draw, outcome: Outcome
        ) -> tuple[Scalar, StockState]:
            stock, ssb = outcome.stock if future.stock.changes else future.stock, outcome.ssb
            recruits, state = self._recruit(future, population, draw, ssb)
            check_state(type(future.recruitment).__name__, population.recruitment, state, carried=True)
            if stock.past_season_ssb is not None:
                recruits, ssb = outcome.record.arrivals.sum() / stock.recruit_share.sum(), outcome.ssb_by_season
            past_ssb = jnp.append(population.past_ssb, ssb)[ssb.size :]
            return recruits, StockState(outcome.survivors.ravel(), past_ssb, state)

        return for_each(self.positions, one, self.futures, self.populations, self.draws, outcomes)

    def _is_given(self, stock: Stock) -> Array | bool:
        """Whether this year's recruitment is read from the starting numbers."""
        may_be_first = stock.includes_recruits and self.span[0] == stock.first_year
        return may_be_first and (self.elapsed == 0) & (stock.recruit_share[0].sum() > 0)

    def _recruit(self, future: FutureInputs, population: StockState, draw: Draw, ssb: Scalar) -> tuple[Scalar, State]:
        stock = future.stock
        parents = population.past_ssb[0] if stock.recruit_lag and stock.past_season_ssb is None else ssb
        model, state = future.recruitment, population.recruitment
        modelled = recruits_and_state(model, model.step(state, draw, parents, stock.first_year + self.elapsed))
        check_state(type(model).__name__, state, modelled[1], carried=False)
        if (given := self._is_given(stock)) is False:
            return jnp.asarray(modelled[0], dtype=float), modelled[1]
        observed = divide(stock.numbers[:, 0].sum(), stock.recruit_share[0].sum()), population.recruitment
        return select(jnp.asarray(given), observed, modelled)

    def _begin(self, future: FutureInputs, population: StockState, draw: Draw) -> tuple[Year, Plan]:
        stock = future.stock_after(self.elapsed, self.span[0])
        plan = Plan.at(stock)
        by_season = stock.past_season_ssb is not None and future.recruitment.uses_ssb
        follows_ssb = by_season or (stock.recruit_lag == 0 and future.recruitment.uses_ssb)
        known = None if follows_ssb else self._recruit(future, population, draw, jnp.zeros(()))[0]
        shares = stock.recruit_share
        if (given := self._is_given(stock)) is not False:
            shares = jnp.where(given & (jnp.arange(len(shares)) == 0)[:, None], 0.0, shares)

        def arrivals(season: Number, ssb: Scalar) -> Float[Array, " group"]:
            recruits = self._recruit(future, population, draw, ssb)[0] if known is None else known
            return recruits * in_season(shares, season)

        def earlier_stock(years: int) -> Stock:
            return future.stock_after(jnp.maximum(self.elapsed - years, 0), stock.first_year)

        # Pope's form has no exponential of F to save.
        fit = future.shortcuts.fit and not follows_ssb and stock.catch_equation == "baranov"
        fit &= future.shortcuts.fit_lone_year or self.span[0] < self.span[1]
        shortcuts = future.shortcuts._replace(fit=fit)
        fast_path = FastPathInputs(stock, plan, arrivals, future.max_f, shortcuts)
        key, first = fold(future.key, self.elapsed), stock.first_year
        year = Year(
            stock,
            first + self.elapsed,
            population.row.reshape(stock.numbers.shape),
            arrivals,
            key,
            future.max_f,
            first,
            self.span,
            fast_path,
            population.past_ssb if by_season else None,
            earlier_stock if future.stock.changes else None,
        )
        return year, plan


Future, Years = FutureInputs, StackedYear
