"""The result of a projection, and its summary."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxproj.errors import InputError, unknown
from jaxproj.model import export
from jaxproj.model.end import End
from jaxproj.model.measure_names import TOTALS
from jaxproj.model.saving import ALWAYS_STORED
from jaxproj.numerics import statistics
from jaxproj.numerics.arrays import is_traced, whole, with_fields
from jaxproj.numerics.printing import Printed
from jaxproj.numerics.roots import Status, has_failed

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes

    from jaxproj.model.members import Ensemble
    from jaxproj.model.stock import Stock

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
    first_year: int | None = eqx.field(static=True)
    """`None` if it carries on from a year that was traced, as within a `lax.scan`."""
    end: End | None = None
    """The state after the last year, from which `project` can carry on. Only `project` and `rerun` keep one."""

    @property
    def years(self) -> np.ndarray:
        """The calendar years."""
        if self.first_year is None:
            raise InputError("this projection began in a year that was traced, so its years are not known")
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

        weights, status = path_weights(self), flat(self.status)
        tables = []
        for name in yearly_quantities(self):
            values = flat(self[name]).astype(float)
            mean = np.average(values, axis=0, weights=weights)
            sd = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))
            columns = {"quantity": name, "year": self.years, "mean": mean, "sd": sd}
            levels = statistics.quantiles(values, quantiles, weights)
            columns |= {f"q{100 * q:02g}": level for q, level in zip(quantiles, levels, strict=True)}
            columns["shortfall"] = (status == Status.AT_UPPER_BOUND).sum(axis=0)
            columns["unconverged"] = has_failed(status).sum(axis=0)
            if (missed := status == Status.TARGET_MISSED).any():
                columns["missed"] = missed.sum(axis=0)
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def of_member(self, index: int) -> "Projection":
        """The replicates of one member, counted from 0, as a projection of their own."""
        if self.weights is None:
            raise InputError("this projection has no members")
        if whole("index", index, lower=0) >= len(self.weights):
            raise InputError(f"expected less than {len(self.weights)}, the number of members", field="index")
        return jax.tree.map(lambda values: values[index], with_fields(self, weights=None, end=None))

    def to_frame(self, quantity: str | None = None, *, stock: "Stock | Ensemble | None" = None) -> "pd.DataFrame":
        """Every value, with a row for each member, replicate and year.

        The columns are `member` (if there are any), `replicate`, `year`, `member_weight` (likewise), the totals,
        `status`, `residual`, and whatever was saved that is one number a year.

        Args:
            quantity: Give only this one, with a row for each of its cells: by fleet for `"catch_by_fleet"`.
            stock: The stock or ensemble that was projected, to name the members, fleets, groups and ages.
                Without it they are positions, counted from 0.
        """
        return export.to_frame(self._stored(), quantity, stock)

    def to_xarray(self, *, stock: "Stock | Ensemble | None" = None) -> "xr.Dataset":
        """Every total and saved array, with named axes. It needs xarray, and `stock` is that of `to_frame`.

        The members' weights are the coordinate `member_weight`: pass it to `Dataset.weighted`.
        """
        return export.to_xarray(self._stored(), stock)

    def _stored(self) -> export.Stored:
        quantities = {name: getattr(self, name) for name in ALWAYS_STORED} | self.saved
        return export.Stored(quantities, self.years, self.weights)

    def plot(
        self,
        quantity: str = "ssb",
        *,
        thresholds: Mapping[str, Any] | None = None,
        paths: int = 0,
        band: float | None = 0.9,
        unit: str | None = None,
        label: str = "",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the median of a quantity by year, within a band. `Runs` draws several projections together.

        Args:
            quantity: A total, or anything saved that is one number a year.
            thresholds: Levels to draw, by name: numbers, or a `Below` or `Above` of this quantity.
            paths: The most single replicates to draw.
            band: The share of replicates that the band holds, or `None` for no band.
            unit: The quantity's unit, for the axis.
            label: The run's name in the legend.
            ax: Where to draw. Default: a new figure.
        """
        import jaxproj  # drawing belongs to a higher layer, so this calls it as a user would

        runs = jaxproj.Runs({label: self}, units=None if unit is None else {quantity: unit})
        return runs.plot(quantity, thresholds=thresholds, paths=paths, band=band, ax=ax)

    def __repr__(self) -> str:
        if getattr(self.ssb, "ndim", 0) < 2:
            return super().__repr__()  # a tree of something other than results
        *members, replicates, _ = self.ssb.shape
        span = "" if self.first_year is None else f"{self.years[0]}-{self.years[-1]}: "
        text = span + "".join(f"{n:,} members x " for n in members)
        text += f"{replicates:,} replicates" if replicates > 1 else f"{replicates} replicate"
        if not is_traced(self) and (flagged := int(np.any(np.asarray(self.status), axis=-1).sum())):
            text += f", {flagged:,} flagged"
        return f"Projection({text})"

    def _repr_html_(self) -> str:
        means = self.summary().pivot(index="year", columns="quantity", values="mean")[list(TOTALS)]
        return f"<p>{self!r}. Means:</p>" + means.to_html(float_format="{:,.5g}".format, max_rows=16)


def yearly_quantities(run: Projection) -> list[str]:
    """The names of the quantities that are one number for each replicate and year."""
    return [*TOTALS, *(name for name, value in run.saved.items() if getattr(value, "shape", None) == run.ssb.shape)]


def path_weights(run: Projection) -> Float[np.ndarray, " path"] | None:
    """The relative weight of each replicate of each member, if there are members."""
    return None if run.weights is None else np.repeat(np.asarray(run.weights, float), run.ssb.shape[-2])
