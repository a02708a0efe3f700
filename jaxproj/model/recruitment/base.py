"""What a recruitment model is."""

import abc
from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PRNGKeyArray

from jaxproj.errors import InputError
from jaxproj.model.members import plain
from jaxproj.model.parameters import Yearly, check_start
from jaxproj.model.stock import Stock
from jaxproj.model.validate import replaced
from jaxproj.numerics.arrays import AnyArray, Scalar, on_host
from jaxproj.numerics.draws import fold
from jaxproj.numerics.printing import Printed, brief

State = Any
Draw = Any
"""Whatever pytree of arrays a model draws for one replicate and year."""
Skipped = Int[Array, ""] | None
"""The years that earlier projections have run, if this one carries on from them."""


class Recruitment(Printed):
    """Gives each year's recruits, summed over groups and seasons.

    The random part, `draw`, is apart from the part that depends on the stock, `step`. It runs once
    for each replicate and year, however many scenarios then share it.

    >>> import jaxproj as jp
    >>> class Proportional(Recruitment):
    ...     slope: float
    ...
    ...     def draw(self, key):
    ...         return jp.draws.lognormal(key, 0.5)
    ...
    ...     def step(self, state, draw, ssb, year):
    ...         return self.slope * ssb * draw, state
    """

    @property
    def uses_ssb(self) -> bool:
        """Whether `step` reads its `ssb`. If not, the stock needs no `past_ssb`."""
        return True

    def draw(self, key: PRNGKeyArray | None) -> Draw:
        """The random numbers of one replicate and year."""
        return None

    def draw_years(self, key: PRNGKeyArray | None, replicate: Int[Array, ""], years: int) -> Draw:
        """All of one replicate's draws, stacked by year. Override it to read them from a table."""
        return self._draws_after(key, replicate, years, None)

    def _draws(self, key: PRNGKeyArray | None, replicate: Int[Array, ""], years: int, skipped: Skipped) -> Draw:
        """`draw_years`, for the years after those that an earlier projection has run."""
        if skipped is None:
            return self.draw_years(key, replicate, years)
        if type(self).draw_years is not Recruitment.draw_years:
            problem = f"{type(self).__name__} has its own draw_years, which always begins with the first year"
            raise InputError(f"{problem}; write `draw`, or read a table by the `year` in `step`", field="start")
        return self._draws_after(key, replicate, years, skipped)

    def _draws_after(self, key: PRNGKeyArray | None, replicate: Int[Array, ""], years: int, skipped: Skipped) -> Draw:
        """The draws of a model that has no `draw_years` of its own."""
        return jax.vmap(lambda elapsed: self.draw(fold(key, elapsed)))(years_after(skipped, years))

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed, checked as the original was."""
        return replaced(self, changes)

    def init(self, stock: Stock) -> State:
        """The state before the first year."""
        return None

    @abc.abstractmethod
    def step(self, state: State, draw: Draw, ssb: Scalar, year: Int[Array, ""]) -> tuple[Scalar, State]:
        """The recruits that arrive in a calendar `year`, from the `ssb` that spawned them."""


def years_after(skipped: Skipped, years: int) -> Int[Array, " year"]:
    """The years of a projection, counted from the stock's first."""
    return jnp.arange(years) if skipped is None else skipped + jnp.arange(years)


def first_drawn_year(stock: Stock) -> Int[AnyArray, ""]:
    """The first year whose recruits come from the model. The stock's numbers can hold only its first season's."""
    return stock.first_year + (stock.includes_recruits & (on_host(stock.recruit_share)[0].sum() > 0))


def check_covered(values: Yearly, stock: Stock) -> None:
    """Refuse values by year of arrival that start too late."""
    if values.starts is not None:
        check_start(values.starts, stock.first_year + stock.includes_recruits)


def check_recruitment(model: object) -> None:
    """Refuse anything but a recruitment model, or one for each member."""
    if not isinstance(plain(model), Recruitment):
        raise InputError(f"expected a recruitment model, such as recruitment.Constant(1000), got {brief(model)}")
