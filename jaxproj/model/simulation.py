"""Running a function on every replicate of every member."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxproj import limits
from jaxproj.errors import InputError
from jaxproj.model.biology.yearly import check_changes
from jaxproj.model.end import End
from jaxproj.model.loop import Replicate
from jaxproj.model.members import (
    ByMember,
    Ensemble,
    check_stocks,
    count_members,
    plain,
    select_member,
    structure,
    with_members,
)
from jaxproj.model.parameters import parameter
from jaxproj.model.population import FutureInputs
from jaxproj.model.recruitment.base import Recruitment, check_recruitment
from jaxproj.model.stacks import Positions, for_each, stacked
from jaxproj.model.stock import Stock, same_each_season
from jaxproj.model.user_errors import advising
from jaxproj.model.year import FastPaths
from jaxproj.numerics import polynomials
from jaxproj.numerics.arrays import AnyArray, Numbers, Scalar, is_traced, nan_unless, whole, with_fields
from jaxproj.runtime.batching import Devices, map_grid
from jaxproj.runtime.shortcuts import Shortcut

T = TypeVar("T")
MAX_F = 5.0
_SETS_FATE = ("season_length", "natural_mortality", "selectivity")
_WORTH_FITTING = 8  # projections of one member, among which a fit's cost is shared
_MANY = 128  # projections, which repay a fit in each year if the biology changes, or a larger program


class Start(eqx.Module):
    """What differs between members that share all of a stock's biology, which is then computed once for them all."""

    numbers: Float[AnyArray, "group age"]
    first_draw: Int[AnyArray, ""]
    """The row of any `biology.Draws` that the member's first replicate takes."""

    def applied(self, replicate: Replicate) -> Replicate:
        future = replicate.future._replace(stock=with_fields(replicate.stock, numbers=self.numbers))
        if future.replicate is not None:
            future = future._replace(replicate=future.replicate + self.first_draw)
        return replicate._replace(future=future)


class Simulation(eqx.Module):
    """Stocks, their recruitment and their random numbers: all of a projection but the harvest rule."""

    stocks: tuple[Stock | Ensemble, ...]
    recruitments: tuple[Recruitment, ...]
    key: PRNGKeyArray | None
    first_replicate: Int[Array, ""] | np.ndarray
    elapsed: Int[Array, ""] | np.ndarray
    max_f: Scalar
    starts: Any
    """A `Start` by member for a lone stock, or `None`."""
    resumed: Any
    """The `End` from which the replicates carry on, `by_member` if it has members, or `None`."""
    years: int = eqx.field(static=True)
    replicates: int = eqx.field(static=True)
    devices: tuple[Any, ...] | None = eqx.field(static=True)
    within_reach: bool = eqx.field(static=True)
    """Whether `max_f` is known to be low enough for polynomials to fit a year's catch."""
    seasons_alike: bool = eqx.field(static=True)

    def __init__(
        self,
        stocks: Sequence[Stock | Ensemble],
        recruitments: Sequence[Recruitment],
        *,
        years: int,
        replicates: int | range = 1,
        key: PRNGKeyArray | None = None,
        max_f: Numbers = MAX_F,
        devices: Devices = None,
        starts: ByMember[Start] | None = None,
    ) -> None:
        if not stocks or len(stocks) != len(recruitments):
            raise InputError(f"expected a recruitment model for each stock, got {len(recruitments)} for {len(stocks)}")
        stocks = list(map(with_members, stocks))
        check_stocks(*stocks)
        if len(first_years := {structure(stock).first_year for stock in stocks}) > 1:
            raise InputError(f"the stocks start in different years: {sorted(first_years)}")
        for model in recruitments:
            check_recruitment(model)
        for stock in stocks:
            check_changes(stock)
        replicates = replicate_numbers(replicates)
        if key is not None and not eqx.is_array(key):
            raise InputError(f"expected a key such as jax.random.key(0), got {key!r}", field="key")
        self.stocks, self.recruitments, self.key = tuple(stocks), tuple(recruitments), key
        self.starts, self.resumed, self.elapsed = starts, None, np.zeros((), np.int32)
        self.first_replicate, self.replicates = np.asarray(replicates.start, np.int32), len(replicates)
        self.years = whole("years", years, lower=1)
        self.max_f = parameter("max_f", max_f, positive=True)
        self.within_reach = not is_traced(max_f) and bool(np.max(plain(max_f)) <= polynomials.REACH)
        # A change can make seasons differ that start alike.
        structures = [structure(stock) for stock in stocks]
        may_diverge = any(stock.changes and len(stock.seasons) > 1 for stock in structures)
        self.seasons_alike = not may_diverge and all(same_each_season(stock, _SETS_FATE) for stock in structures)
        self.devices = None if devices is None else tuple(devices)
        limits.check_size("years", self.years, limits.YEARS)
        limits.check_size("replicates", replicates.stop, limits.REPLICATES)

    @property
    def first_year(self) -> int:
        return structure(self.stocks[0]).first_year

    @property
    def work(self) -> int:
        """The number of cell updates in one projection of every replicate."""
        cells = sum(stock.numbers.size * len(stock.seasons) for stock in map(structure, self.stocks))
        return cells * self.replicates * self.years

    def resuming(self, end: End) -> "Simulation":
        """Carry on from an `end` that has as many replicates."""
        elapsed = end._next_year() - self.first_year
        if not is_traced(elapsed):
            limits.check_size("years", elapsed + self.years, limits.YEARS)
            elapsed = np.asarray(elapsed, np.int32)
        state = with_fields(end, year=None, key_data=None)
        return with_fields(self, resumed=ByMember(state) if end.year.ndim > 1 else state, elapsed=elapsed)

    def in_parts(self, most: int) -> list["Simulation"]:
        """Split the replicates into simulations of at `most` that many each. Their draws do not change."""
        return [
            with_fields(
                self,
                first_replicate=np.asarray(self.first_replicate + start, np.int32),
                replicates=min(most, self.replicates - start),
            )
            for start in range(0, self.replicates, most)
        ]

    def weights(self, members: int, stock: int = 0) -> Float[Array, " member"]:
        """The weights of a stock's members, summing to 1. A stock with no members of its own takes the others'."""
        sources = [self.stocks[stock]] if isinstance(self.stocks[stock], Ensemble) else self.stocks
        weights = [source.weights / source.weights.sum() for source in sources if isinstance(source, Ensemble)]
        if len(weights) < 2:
            return weights[0] if weights else jnp.full(members, 1 / members)
        problem = f"stock {stock} has no members, and the ensembles differ in their weights; make it an Ensemble too"
        differ = jnp.any(jnp.abs(jnp.stack(weights) - weights[0]) > 1e-6)
        if is_traced(differ):
            return nan_unless(~differ, weights[0])
        if differ:
            raise InputError(problem, field="stocks")
        return weights[0]

    def stacks(self, traits: Sequence[PyTree] | None = None) -> tuple[Positions, ...]:
        """The positions of the stocks that are alike in shape, recruitment model and any further `traits`."""
        alike: dict[Any, list[int]] = {}
        for position, inputs in enumerate(zip(self.stocks, self.recruitments, traits or self.stocks, strict=True)):
            leaves, outline = jax.tree.flatten(inputs)
            kinds = tuple((x.shape, x.dtype) if hasattr(x, "shape") else x for x in leaves)
            alike.setdefault((outline, kinds), []).append(position)
        if len(alike) < len(self.stocks) and Shortcut.STACKED_STOCKS.is_on:
            return tuple(map(tuple, alike.values()))
        return tuple((position,) for position in range(len(self.stocks)))

    def map(
        self,
        function: Callable[..., T],
        *arguments: PyTree,
        width: int = 1,
        stacks: Sequence[Positions] = ((0,),),
    ) -> T:
        """Stack `function(replicates, *arguments)` into leaves of `[member, replicate, ...]`.

        `replicates` holds one `Replicate` for each of the `stacks`. `arguments` arrive as that member sees
        them, and must carry every traced array that `function` uses. A lone stock counts as one member.
        `width` is how many projections `function` runs side by side, which sizes the blocks.
        """
        members = count_members((self, arguments)) or 1
        limits.check_size(
            "members x replicates x years",
            members * self.replicates * self.years,
            limits.STORED_VALUES,
            advice="project fewer replicates at a time, as replicates=range(start, stop)",
        )

        shortcuts = self._shortcuts(width)

        def run(shared: tuple["Simulation", tuple], member: Int[Array, ""], index: Int[Array, ""]) -> T:
            simulation, arguments = select_member(shared, member)

            start = jax.tree.map(lambda x: jnp.asarray(x)[index], simulation.resumed)

            def draw(stock: Stock, recruitment: Recruitment, stream: Any) -> Replicate:
                number, skipped = simulation.first_replicate + index, None
                if start is not None:
                    stock = with_fields(stock, numbers=start.numbers)
                    number, skipped = start.replicate, jnp.asarray(simulation.elapsed)
                future = FutureInputs(stock, recruitment, simulation.key, simulation.max_f, shortcuts)
                position = stream, member, number
                replicate = Replicate.draw(future, position=position, years=simulation.years, skipped=skipped)
                return replicate if simulation.starts is None else simulation.starts.applied(replicate)

            def stack_of(positions: Positions) -> Replicate:
                by_stock = [
                    (simulation.stocks[p], simulation.recruitments[p], np.asarray(p, np.int32)) for p in positions
                ]
                # Counts and flags are equal within a stack, and must stay plain Python values.
                inputs = eqx.combine(stacked(eqx.filter(by_stock, eqx.is_array)), by_stock[0])
                drawn = for_each(positions, draw, *inputs)
                by_year = drawn.draws if len(positions) == 1 else jax.tree.map(lambda x: x.swapaxes(0, 1), drawn.draws)
                placed = drawn._replace(draws=by_year, positions=positions, member=member, members=members)
                return placed._replace(elapsed=simulation.elapsed, start=start)

            return function([stack_of(positions) for positions in stacks], *arguments)

        sizes = [len(stock.groups) * len(stock.ages) for stock in map(structure, self.stocks)]
        cells = width * max(sizes[positions[0]] * len(positions) for positions in stacks)
        with advising():
            return map_grid(
                run,
                (self, arguments),
                rows=members,
                columns=self.replicates,
                cost=cells,
                steps=self.years,
                devices=self.devices,
            )

    def _shortcuts(self, width: int) -> FastPaths:
        """The fast paths that hold and that repay their cost, with `width` projections of each replicate."""
        changes = [change for stock in self.stocks for change in structure(stock).changes]
        replicates_per_fit = 1 if any(change._is_random for change in changes) else self.replicates
        enough = _MANY if changes else _WORTH_FITTING
        fit = self.within_reach and width * replicates_per_fit >= enough
        return FastPaths(fit=fit, fit_ssb=width * replicates_per_fit >= _MANY, seasons_alike=self.seasons_alike)


def replicate_numbers(replicates: int | range) -> range:
    """The numbers of the replicates that a count, or a part of a larger run, asks for."""
    if not isinstance(replicates, range):
        return range(whole("replicates", replicates, lower=1))
    if not replicates or replicates.step != 1 or replicates.start < 0:
        raise InputError(f"expected a count or a run of numbers from 0 up, got {replicates}", field="replicates")
    return replicates


def only_member(results: T) -> T:
    """Drop the member axis of a lone stock's results."""
    return jax.tree.map(lambda leaf: leaf[0], results)
