"""The result of a projection, and its summary."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj.errors import InputError, unknown
from jaxproj.model.saving import TOTALS
from jaxproj.numerics import statistics
from jaxproj.numerics.arrays import is_traced
from jaxproj.numerics.printing import Printed
from jaxproj.numerics.roots import Status

if TYPE_CHECKING:
    import pandas as pd

Paths = Float[Array, "*member replicate year"]


class Projection(Printed):
    """Yearly results by replicate, with a first axis of members if the inputs had any."""

    ssb: Paths
    biomass: Paths
    """Total biomass at the start of the year."""
    catch: Paths
    f: Paths
    """F on the scale of the stock's selectivity."""
    recruits: Paths
    """By year of arrival."""
    status: Int[Array, "*member replicate year"]
    """The `Status` of the year's solve."""
    residual: Paths
    saved: dict[str, Any]
    """What `save` asked for, with the same first axes."""
    weights: Float[Array, " member"] | None
    """The members' weights, summing to 1."""
    first_year: int = eqx.field(static=True)

    @property
    def years(self) -> np.ndarray:
        """The calendar years."""
        return self.first_year + np.arange(self.ssb.shape[-1])

    @property
    def shortfall(self) -> Bool[Array, "*member replicate year"]:
        """Where the stock could not supply the catch asked for, and was fished at the maximum F."""
        return self.status == Status.AT_UPPER_BOUND

    def __getitem__(self, quantity: str) -> Any:
        """A total or a saved quantity, by name."""
        if quantity not in (*TOTALS, *self.saved):
            raise InputError(unknown("quantity", quantity, (*TOTALS, *self.saved)))
        return getattr(self, quantity) if quantity in TOTALS else self.saved[quantity]

    def summary(self, *, quantiles: Sequence[float] = (0.05, 0.5, 0.95)) -> "pd.DataFrame":
        """A row for each quantity and year, over all replicates and weighted members.

        The columns are `quantity, year, mean, sd`, one for each quantile (`q05, q50, q95`), and the
        counts of replicates with a `shortfall` or an `unconverged` solve in that year. If a target
        was ever missed for another reason, a last column counts the replicates that `missed` one.
        """
        import pandas as pd

        def flat(values: Any) -> np.ndarray:
            return np.asarray(values).reshape(-1, len(self.years))

        weights = None if self.weights is None else np.repeat(np.asarray(self.weights, float), self.ssb.shape[-2])
        status = flat(self.status)
        yearly = [name for name, value in self.saved.items() if getattr(value, "shape", None) == self.ssb.shape]
        tables = []
        for name in (*TOTALS, *yearly):
            values = flat(self[name]).astype(float)
            mean = np.average(values, axis=0, weights=weights)
            sd = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))
            columns = {"quantity": name, "year": self.years, "mean": mean, "sd": sd}
            levels = statistics.quantiles(values, quantiles, weights)
            columns |= {f"q{100 * q:02g}": level for q, level in zip(quantiles, levels, strict=True)}
            columns["shortfall"] = (status == Status.AT_UPPER_BOUND).sum(axis=0)
            columns["unconverged"] = (status == Status.NOT_CONVERGED).sum(axis=0)
            if (missed := status == Status.TARGET_MISSED).any():
                columns["missed"] = missed.sum(axis=0)
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def __repr__(self) -> str:
        if getattr(self.ssb, "ndim", 0) < 2:
            return super().__repr__()  # a tree of something other than results
        *members, replicates, _ = self.ssb.shape
        text = f"{self.years[0]}-{self.years[-1]}: " + "".join(f"{n:,} members x " for n in members)
        text += f"{replicates:,} replicate{'s' * (replicates > 1)}"
        if not is_traced(self) and (flagged := int(np.any(np.asarray(self.status), axis=-1).sum())):
            text += f", {flagged:,} flagged"
        return f"Projection({text})"

    def _repr_html_(self) -> str:
        means = self.summary().pivot(index="year", columns="quantity", values="mean")[list(TOTALS)]
        return f"<p>{self!r}. Means:</p>" + means.to_html(float_format="{:,.5g}".format, max_rows=16)
