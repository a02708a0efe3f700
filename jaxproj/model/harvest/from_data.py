"""The rule of a closed loop, which sees data and never the stock itself."""

import zlib
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxproj.errors import CodeError, InputError, unknown
from jaxproj.model.fishery import Cover
from jaxproj.model.harvest.monitoring import Observations
from jaxproj.model.harvest.precedence import fix_catch
from jaxproj.model.harvest.rule import BuiltIn
from jaxproj.model.keys import Stream, error_key
from jaxproj.model.outcome import Outcome, live_year
from jaxproj.model.parameters import parameter, years_of
from jaxproj.model.plan import Plan
from jaxproj.model.season import Season
from jaxproj.model.solve.orders import Miss, Orders, Targets
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Numbers
from jaxproj.numerics.draws import fold
from jaxproj.numerics.printing import brief
from jaxproj.numerics.roots import Status, graver

Data = dict[str, Observations]
Source = Callable[[Outcome, PRNGKeyArray | None], Float[Array, "..."]]


class FromData(BuiltIn):
    """Take the catch that a function advises from the data of past years.

    Each source has its own random numbers, which follow its name. A failed status is flagged in its year. So is advice
    that is not finite, which closes the fishery.

    Args:
        advise: Gets each source's `Observations` by name, and returns a catch in weight; or a catch and a `Status`,
            if it fits something that may fail. Make it an Equinox module to differentiate by its own parameters.
        sources: By name: a `Survey`, `ReportedCatch` or `CatchSample`, or any function of an `Outcome` and a key.
        years: How many years of data `advise` gets.
        lag: How many of the latest years are not yet known. A `Cycle` adds its own lag to this.
        past: For any of the sources, its data in the years just before the rule begins, oldest first.

    >>> from jaxproj.harvest import Survey
    >>> rule = FromData(lambda data: 0.05 * data["index"].mean, {"index": Survey(sigma=0.2)}, years=3,
    ...                 past={"index": [380, 365, 350]})
    """

    advise: Callable[[Data], Any]
    sources: dict[str, Source]
    past: dict[str, Float[Array, "year ..."]]
    years: int = eqx.field(static=True)
    lag: int = eqx.field(static=True)
    source: int | None = eqx.field(static=True, repr=False)
    """Its number among the errors of its kind, which a projection gives it."""

    def __init__(
        self,
        advise: Callable[[Data], Any],
        sources: Mapping[str, Source],
        *,
        years: int,
        lag: int = 0,
        past: Mapping[str, Numbers] | None = None,
    ) -> None:
        if not callable(advise):
            raise InputError(f"expected a function of the data, got {brief(advise)}", field="advise")
        if not isinstance(sources, Mapping) or not sources or not all(map(callable, sources.values())):
            raise InputError('expected sources by name, such as {"index": harvest.Survey()}', field="sources")
        if others := (past or {}).keys() - sources.keys():
            raise InputError(unknown("source", min(others), sources), field="past")
        self.advise, self.sources, self.source = advise, dict(sources), None
        self.past = {name: parameter(f"past {name}", x, ndim=None, lower=-np.inf) for name, x in (past or {}).items()}
        self.years, self.lag = years_of("years", years, lower=1), years_of("lag", lag, lower=0)

    def init(self, stock: Stock) -> Data:
        def any_years_data() -> dict[str, Array]:
            season = Season(stock, 0, stock.numbers, jnp.zeros(()), lambda *_: jnp.zeros(len(stock.groups)))
            return self._observed(live_year(season, Plan.at(stock)), jax.random.key(0))

        shapes = {name: value.shape for name, value in jax.eval_shape(any_years_data).items()}
        for name, past in self.past.items():
            if not past.ndim or past.shape[1:] != shapes[name]:
                raise InputError(f"expected a value of shape {shapes[name]} a year, got {past.shape}", field=name)
        return {name: Observations.start(self.years + self.lag, shapes[name], self.past.get(name)) for name in shapes}

    def _order(self, state: Data, year: Year, orders: Orders) -> tuple[Orders, Data]:
        advice = self.advise({name: record.without_last(self.lag) for name, record in state.items()})
        catch, status = advice if isinstance(advice, tuple) and len(advice) == 2 else (advice, Status.CONVERGED)
        if not eqx.is_array_like(catch) or np.shape(catch):
            raise CodeError(f"`advise` must return one catch, or a catch and a status; it returned {brief(advice)}")
        # Advice that is no number closes the fishery, and is flagged.
        is_number = jnp.isfinite(catch := jnp.asarray(catch, float))
        target = Targets.of("catch", [Cover()], jnp.where(is_number, catch, 0.0), is_advice=True)
        status = graver(jnp.asarray(status), jnp.where(is_number, Status.CONVERGED, Status.NOT_CONVERGED))
        orders = fix_catch(year, orders, target)
        return orders.replace(miss=Miss(graver(orders.miss.status, status), orders.miss.residual)), state

    def observe(self, state: Data, outcome: Outcome) -> Data:
        observed = self._observed(outcome, error_key(outcome, Stream.INDEX, self.source))
        return {name: record.after(observed[name]) for name, record in state.items()}

    def _observed(self, outcome: Outcome, key: PRNGKeyArray | None) -> dict[str, Array]:
        """Each source's random numbers follow its name, so that adding another changes none."""
        keys = {name: fold(key, np.uint32(zlib.crc32(name.encode()))) for name in self.sources}
        return {name: jnp.asarray(source(outcome, keys[name]), float) for name, source in self.sources.items()}

    def _is_cheap(self) -> bool:
        return False
