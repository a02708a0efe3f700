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
from jaxproj.model.loop import Replicate
from jaxproj.model.members import Ensemble, count_members, select_member, structure
from jaxproj.model.parameters import parameter
from jaxproj.model.recruitment.base import Recruitment, check_recruitment
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, Scalar, whole
from jaxproj.numerics.batching import Devices, map_grid

T = TypeVar("T")
MAX_F = 5.0


class Simulation(eqx.Module):
    """Stocks, their recruitment and their random numbers: all of a projection but the harvest rule."""

    stocks: tuple[Stock | Ensemble, ...]
    recruitments: tuple[Recruitment, ...]
    key: PRNGKeyArray | None
    first_replicate: Int[Array, ""] | np.ndarray
    max_f: Scalar
    years: int = eqx.field(static=True)
    replicates: int = eqx.field(static=True)
    devices: tuple[Any, ...] | None = eqx.field(static=True)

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
    ) -> None:
        if not stocks or len(stocks) != len(recruitments):
            raise InputError(f"expected a recruitment model for each stock, got {len(recruitments)} for {len(stocks)}")
        if len(first_years := {structure(stock).first_year for stock in stocks}) > 1:
            raise InputError(f"the stocks start in different years: {sorted(first_years)}")
        for model in recruitments:
            check_recruitment(model)
        if not isinstance(replicates, range):
            replicates = range(whole("replicates", replicates, lower=1))
        if not replicates or replicates.step != 1 or replicates.start < 0:
            raise InputError(f"expected a count or a run of numbers from 0 up, got {replicates}", field="replicates")
        if key is not None and not eqx.is_array(key):
            raise InputError(f"expected a key such as jax.random.key(0), got {key!r}", field="key")
        self.stocks, self.recruitments, self.key = tuple(stocks), tuple(recruitments), key
        self.first_replicate, self.replicates = np.asarray(replicates.start, np.int32), len(replicates)
        self.years = whole("years", years, lower=1)
        self.max_f = parameter("max_f", max_f, positive=True)
        self.devices = None if devices is None else tuple(devices)
        limits.check_size("years", self.years, limits.YEARS)
        limits.check_size("replicates", replicates.stop, limits.REPLICATES)

    @property
    def first_year(self) -> int:
        return structure(self.stocks[0]).first_year

    def weights(self, members: int) -> Float[Array, " member"]:
        """The members' weights, summing to 1."""
        weights = next((s.weights for s in self.stocks if isinstance(s, Ensemble)), jnp.ones(members))
        return weights / weights.sum()

    def map(self, function: Callable[..., T], *arguments: PyTree, width: int = 1) -> T:
        """Stack `function(replicates, *arguments)` into leaves of `[member, replicate, ...]`.

        `replicates` holds one `Replicate` for each stock. `arguments` arrive as that member sees them,
        and must carry every traced array that `function` uses. A lone stock counts as one member.
        `width` is how many projections `function` runs side by side, which sizes the blocks.
        """
        members = count_members((self, arguments)) or 1
        limits.check_size(
            "members x replicates x years",
            members * self.replicates * self.years,
            limits.STORED_VALUES,
            advice="project fewer replicates at a time, as replicates=range(start, stop)",
        )

        def run(shared: tuple["Simulation", tuple], member: Int[Array, ""], index: Int[Array, ""]) -> T:
            own, arguments = select_member(shared, member)
            replicates = [
                Replicate.draw(
                    stock,  # pyright: ignore[reportArgumentType]  (selecting a member leaves a Stock)
                    recruitment,
                    key=own.key,
                    position=(stream, member, own.first_replicate + index),
                    years=own.years,
                    max_f=own.max_f,
                )
                for stream, (stock, recruitment) in enumerate(zip(own.stocks, own.recruitments, strict=True))
            ]
            return function(replicates, *arguments)

        cells = width * max(len(stock.groups) * len(stock.ages) for stock in map(structure, self.stocks))
        return map_grid(run, (self, arguments), rows=members, columns=self.replicates, cost=cells, devices=self.devices)


def only_member(results: T) -> T:
    """Drop the member axis of a lone stock's results."""
    return jax.tree.map(lambda leaf: leaf[0], results)
