"""The model-free rule, which moves the catch with the trend in an index of abundance."""

from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxproj.errors import InputError, unknown
from jaxproj.model.fishery import Cover
from jaxproj.model.harvest.from_data import FromData
from jaxproj.model.harvest.monitoring import Observations, Survey, as_index
from jaxproj.model.harvest.precedence import fix_catch
from jaxproj.model.harvest.rule import BuiltIn, Rule
from jaxproj.model.keys import Stream, error_key
from jaxproj.model.outcome import Outcome
from jaxproj.model.parameters import optional, parameter, years_of
from jaxproj.model.solve.orders import Orders, Targets
from jaxproj.model.stock import Stock
from jaxproj.model.year import Year
from jaxproj.numerics.arrays import Numbers, Scalar, with_fields

Index = Literal["biomass", "ssb"]


class _TrendState(NamedTuple):
    advice: Scalar
    has_advised: Bool[Array, ""]
    series: Observations


class IndexTrend(BuiltIn):
    """Advise the last advice times (1 + gain x slope), or no catch if that is negative.

    The slope is that of the least-squares line through the log of the index in the last few years that have
    ended. It is 0 until there are two values.

    The index is recorded in every year, whether or not the rule has a turn. The last advice is the catch that the rules
    asked for, after any `ChangeLimit`, `Buffer` or `Cap`, and before any error or shortfall. Within a cycle, only the
    steps inside it count.

    Args:
        previous_catch: What stands for the last advice when the rule first gives its own.
        years: How many years the line is fitted to.
        up: The gain when the index is rising.
        down: The gain when it is falling.
        index: `"biomass"`, `"ssb"`, or a `Survey`.
        sigma: The standard deviation of the index's lognormal error, which has mean 1. A survey has its own.
        past: The index in the years just before the projection, oldest first, in the same unit.
        lag: How many of the latest years are not yet known. A `Cycle` adds its own lag to this.

    >>> rule = IndexTrend(previous_catch=25, up=1.5, down=3, sigma=0.2, past=[380, 365, 350])
    """

    previous_catch: Scalar
    up: Scalar
    down: Scalar
    sigma: Scalar | None
    past: Float[Array, " year"] | None
    years: int = eqx.field(static=True)
    survey: Survey | None
    index: Index = eqx.field(static=True)
    lag: int = eqx.field(static=True)
    source: int | None = eqx.field(static=True, repr=False)
    """Its number among the errors of its kind, which a projection gives it."""

    def __init__(
        self,
        *,
        previous_catch: Numbers,
        years: int = 5,
        up: Numbers = 1.0,
        down: Numbers = 2.0,
        index: Index | Survey = "biomass",
        sigma: Numbers = 0.0,
        past: Numbers | None = None,
        lag: int = 0,
    ) -> None:
        if not isinstance(index, Survey) and index not in ("biomass", "ssb"):
            raise InputError(unknown("value", index, ("biomass", "ssb")), field="index")
        self.previous_catch = parameter("previous_catch", previous_catch, positive=True)
        self.up, self.down = parameter("up", up), parameter("down", down)
        self.survey, self.index = (index, "biomass") if isinstance(index, Survey) else (None, index)
        self.sigma = optional("sigma", sigma)
        if self.survey is not None and self.sigma is not None:
            raise InputError("give it to the survey", field="sigma")
        self.source = None
        self.past = None if past is None else parameter("past", past, ndim=1, positive=True)
        self.years, self.lag = years_of("years", years, lower=2), years_of("lag", lag, lower=0)

    def _as_arguments(self) -> dict[str, Any]:
        arguments = super()._as_arguments()
        survey = arguments.pop("survey")
        return arguments | {"index": survey or self.index}

    def init(self, stock: Stock) -> _TrendState:
        index = Observations.start(self.years + self.lag, (), self.past)
        return _TrendState(self.previous_catch, jnp.asarray(False), index)

    def _order(self, state: _TrendState, year: Year, orders: Orders) -> tuple[Orders, _TrendState]:
        slope = state.series.without_last(self.lag).log_slope
        factor = 1 + jnp.where(slope > 0, self.up, self.down) * slope
        catch = Targets.of("catch", [Cover()], state.advice * jnp.maximum(factor, 0.0), is_advice=True)
        return fix_catch(year, orders, catch), state._replace(has_advised=jnp.asarray(True))

    def observe(self, state: _TrendState, outcome: Outcome) -> _TrendState:
        key = error_key(outcome, Stream.INDEX, self.source)
        if self.survey is None:
            value = as_index(outcome.ssb if self.index == "ssb" else outcome.biomass, key, self.sigma)
        else:
            value = self.survey(outcome, key)
        advice = jnp.where(state.has_advised, outcome.advice, state.advice)
        return _TrendState(advice, state.has_advised, state.series.after(value))


def delayed(rule: Rule, years: int) -> Rule:
    """The rule, with all the data in it known that many `years` later."""

    def reads_data(node: Any) -> bool:
        return isinstance(node, IndexTrend | FromData)

    def later(node: Any) -> Any:
        return with_fields(node, lag=node.lag + years) if reads_data(node) else node

    return jax.tree.map(later, rule, is_leaf=reads_data) if years else rule
