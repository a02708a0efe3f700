"""Several named projections side by side: their tables and their plots."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxproj.analysis.events import Crossing, Event, listed, positions
from jaxproj.analysis.performance import statistics
from jaxproj.analysis.risk import BANDWIDTH, Probability, probabilities
from jaxproj.errors import InputError, unknown
from jaxproj.model.export import check_finished
from jaxproj.model.members import ByMember, plain
from jaxproj.model.result import Projection, path_weights, yearly_quantities
from jaxproj.numerics.arrays import checked, whole
from jaxproj.numerics.printing import brief
from jaxproj.numerics.statistics import quantiles
from jaxproj.report import run_plots
from jaxproj.report.document import number
from jaxproj.report.run_plots import Fan, Fans
from jaxproj.runtime.jobs import cached_property

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Levels = Mapping[str, float | Event]

BAND = 0.9


class _Risk(NamedTuple):
    """The probability of an event in a run."""

    overall: Probability
    by_year: Float[np.ndarray, " year"]


class Runs:
    """Named projections, to be tabled and drawn together. `jaxproj.write` makes a report of them.

    Args:
        runs: Each projection, by its name. Give them one `key`, so that they differ only in their inputs.
        thresholds: Events by name, such as `{"limit": risk.Below(80)}`. The tables give their probabilities,
            and the plots draw the levels of those that are a `Below` or an `Above`.
        units: The unit of any quantity, such as `{"ssb": "kt", "catch": "kt"}`.
        title: The title of the report.

    >>> import jaxproj as jp
    >>> stock = jp.Stock(numbers=[100], natural_mortality=0.2, weight=1, maturity=1, selectivity=1, first_year=2025)
    >>> rules = {"low": jp.harvest.FixedCatch(10), "high": jp.harvest.FixedCatch(20)}
    >>> recruits = jp.recruitment.Constant(30)
    >>> runs = Runs({name: jp.project(stock, rule, recruits, years=3) for name, rule in rules.items()})
    >>> print(runs.performance()[["run", "mean_catch"]])
        run  mean_catch
    0   low        10.0
    1  high        20.0
    """

    def __init__(
        self,
        runs: Mapping[str, Projection],
        *,
        thresholds: Mapping[str, Event] | None = None,
        units: Mapping[str, str] | None = None,
        title: str = "Projections compared",
    ) -> None:
        self._runs = _by_name("runs", runs, "projections")
        if not self._runs:
            raise InputError("expected at least one projection", field="runs")
        for name, run in self._runs.items():
            _check_run(name, run)
        self._thresholds = _by_name("thresholds", {} if thresholds is None else thresholds, "events")
        for name, event in self._thresholds.items():
            self._check_event(name, event)
        self._units, self._title = _by_name("units", {} if units is None else units, "units"), str(title)
        known = dict.fromkeys(quantity for run in self._runs.values() for quantity in yearly_quantities(run))
        if others := self._units.keys() - known.keys():
            raise InputError(unknown("quantity", min(others), known), field="units")

    def __getitem__(self, name: str) -> Projection:
        if str(name) not in self._runs:
            raise InputError(unknown("run", name, self._runs))
        return self._runs[str(name)]

    def __repr__(self) -> str:
        return f"Runs({', '.join(map(repr, self._runs))})"

    def _repr_html_(self) -> str:
        return side_by_side(self).to_html(index=False, float_format=number)

    def summary(self, *, quantiles: Sequence[float] = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """Each run's `Projection.summary`, after a first column of `run`."""
        tables = {name: run.summary(quantiles=quantiles) for name, run in self._runs.items()}
        table = pd.concat(tables, names=["run"]).reset_index(level=0).reset_index(drop=True)
        return table.fillna({"missed": 0}).astype({"missed": int}) if "missed" in table else table

    def performance(self) -> pd.DataFrame:
        """A row for each run, with means over its replicates and weighted members.

        The columns are `run, first_year, last_year, mean_catch, catch_variation, final_ssb`, and `flagged`.
        `catch_variation` is the mean absolute change between years as a share of the mean catch. `flagged` is the
        share of replicates with a shortfall, a missed target or an unconverged solve in any year.
        """
        rows = []
        for name, run in self._runs.items():
            by_path = statistics(run) | {"flagged": np.asarray(run.status).any(axis=-1)}
            means = {key: np.average(np.ravel(values), weights=path_weights(run)) for key, values in by_path.items()}
            rows.append({"run": name, "first_year": run.years[0], "last_year": run.years[-1]} | means)
        return pd.DataFrame(rows)

    def risk(self, *, by_year: bool = False) -> pd.DataFrame:
        """The probability of each threshold's event in each run.

        The columns are `run, threshold, probability, standard_error`, over each event's own window. With `by_year`
        they are `run, threshold, year, probability`, in every projected year.
        """
        if not self._thresholds:
            raise InputError('there are none; give Runs some, such as {"limit": risk.Below(80)}', field="thresholds")
        if by_year:
            yearly = [
                (run, threshold, year, float(chance))
                for (run, threshold), risk in self._risks.items()
                for year, chance in zip(self._runs[run].years, risk.by_year, strict=True)
            ]
            return pd.DataFrame(yearly, columns=["run", "threshold", "year", "probability"])
        rows = [
            (run, threshold, float(risk.overall.value), float(risk.overall.standard_error))
            for (run, threshold), risk in self._risks.items()
        ]
        return pd.DataFrame(rows, columns=["run", "threshold", "probability", "standard_error"])

    def plot(
        self,
        quantity: str = "ssb",
        *,
        thresholds: Levels | None = None,
        paths: int = 0,
        band: float | None = BAND,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw each run's median of a quantity by year, all on one pair of axes with a legend.

        Args:
            quantity: A total, or anything saved that is one number a year.
            thresholds: Levels to draw, by name: numbers, or a `Below` or `Above` of this quantity.
                Default: those of the runs' own thresholds that are on it.
            paths: The most single replicates to draw of each run. Runs of the same size and weights show the same ones.
            band: The share of replicates that a band around the median holds, or `None` for no bands.
            ax: Where to draw. Default: a new figure.
        """
        return run_plots.plot_together(self._fans(quantity, thresholds, paths, band), ax=ax)

    def plot_panels(
        self, quantity: str = "ssb", *, thresholds: Levels | None = None, paths: int = 0, band: float | None = BAND
    ) -> "Figure":
        """Draw each run in a panel of its own, on one scale, where bands would hide each other. See `plot`."""
        from matplotlib import pyplot

        fans = self._fans(quantity, thresholds, paths, band)
        figure = pyplot.figure(figsize=run_plots.panels_size(fans.runs), layout="constrained")
        run_plots.draw_panels(fans, figure)
        return figure

    @cached_property
    def _risks(self) -> dict[tuple[str, str], _Risk]:
        """The risks by the names of run and threshold."""
        events, risks = list(self._thresholds.values()), {}
        for name, run in self._runs.items():
            by_event = jax.device_get(probabilities(run, events, BANDWIDTH))
            for threshold, (overall, by_year) in zip(self._thresholds, by_event, strict=True):
                risks[name, threshold] = _Risk(overall, by_year)
        return risks

    def _check_event(self, name: str, event: Event) -> None:
        listed([event], f"threshold {name!r}")
        for run_name, run in self._runs.items():
            if lacking := [measure for measure in event.measures if measure not in yearly_quantities(run)]:
                problem = f"the run {run_name!r} does not hold {', '.join(lacking)}; project it with save={lacking}"
                raise InputError(problem, field=f"threshold {name!r}")
            positions(event.years, range(run.years[0], run.years[-1] + 1), f"threshold {name!r} in {run_name!r}")

    def _fans(self, quantity: str, thresholds: Levels | None, paths: int, band: float | None) -> Fans:
        paths = whole("paths", paths, lower=0)
        if band is not None:
            band = _one_number("band", band, positive=True, upper=1.0)
        if thresholds is None:
            thresholds = {name: event for name, event in self._thresholds.items() if _is_on(event, quantity)}
        fans = {name: _fan(name, run, quantity, paths, band) for name, run in self._runs.items()}
        levels = dict(self._level(*entry, quantity) for entry in _by_name("thresholds", thresholds, "levels").items())
        return Fans(fans, levels, run_plots.label(quantity, self._units), band)

    def _level(self, name: str, threshold: Any, quantity: str) -> tuple[str, float]:
        field = f"threshold {name!r}"
        if isinstance(threshold, Event):
            if not _is_on(threshold, quantity):
                raise InputError(
                    f"expected a number, or a Below or Above of {quantity}, got {brief(threshold)}", field=field
                )
            threshold = threshold.threshold  # pyright: ignore[reportAttributeAccessIssue]
        if not isinstance(threshold, ByMember):
            return name, _one_number(field, threshold, lower=-np.inf)
        levels = np.asarray(plain(threshold), float)
        weights = next(iter(self._runs.values())).weights
        if weights is None or levels.shape != weights.shape:
            raise InputError(f"it has {len(levels)} members, which the first run does not", field=field)
        return f"{name} (mean of members)", float(np.average(levels, weights=np.asarray(weights, float)))


def _by_name(field: str, entries: Any, kind: str) -> dict[str, Any]:
    if not isinstance(entries, Mapping):
        raise InputError(f"expected a mapping from names to {kind}, got {brief(entries)}", field=field)
    named = {str(name): entry for name, entry in entries.items()}
    if len(named) < len(entries):
        raise InputError(f"two of the names read alike: {list(entries)}", field=field)
    return named


def _check_run(name: str, run: object) -> None:
    field = f"run {name!r}" if name else None
    if not isinstance(run, Projection):
        raise InputError(f"expected the result of `project`, got {brief(run)}", field=field)
    check_finished(run)
    if run.ssb.ndim != (2 if run.weights is None else 3):
        advice = "take one with `jax.tree.map(lambda x: x[index], run)`"
        raise InputError(f"this is a batch of projections, which must not be pooled; {advice}", field=field)


def _one_number(field: str, value: Any, **bounds: Any) -> float:
    if (array := checked(field, value, **bounds)).ndim:
        raise InputError(f"expected one number, got shape {array.shape}", field=field)
    return float(array)


def _is_on(event: Event, quantity: str) -> bool:
    return isinstance(event, Crossing) and event.quantity == quantity


def _fan(name: str, run: Projection, quantity: str, paths: int, band: float | None) -> Fan:
    if quantity not in yearly_quantities(run):
        if quantity in run.saved:
            problem = f"{quantity} is not one number a year; `to_frame` gives it as a table"
        else:
            problem = unknown("quantity", quantity, yearly_quantities(run))
        raise InputError(problem, field=f"run {name!r}" if name else None)
    values = np.asarray(run[quantity], float).reshape(-1, len(run.years))
    weights = path_weights(run)
    tail = (1 - (band or 0.0)) / 2
    low, median, high = quantiles(values, [round(tail, 12), 0.5, round(1 - tail, 12)], weights)
    sample = _sample(paths, np.ones(len(values)) if weights is None else weights)
    return Fan(run.years, low, median, high, values[sample])


def _sample(count: int, weights: Float[np.ndarray, " path"]) -> Int[np.ndarray, " chosen"]:
    """Pick paths at random by weight, with a fixed seed. Evenly spaced ones could line up with a grid's factors."""
    chosen = np.random.default_rng(0).choice(
        len(weights), min(count, np.count_nonzero(weights)), replace=False, p=weights / weights.sum()
    )
    return np.sort(chosen)


def side_by_side(runs: Runs) -> pd.DataFrame:
    """Catch beside risk, under headings for people."""

    def heading(words: str, quantity: str) -> str:
        return f"{words} ({runs._units[quantity]})" if quantity in runs._units else words

    table = runs.performance()
    columns: dict[str, Any] = {"Run": table["run"], heading("Mean catch", "catch"): table["mean_catch"]}
    for name in runs._thresholds:
        columns[f"P({name})"] = [percent(runs._risks[run, name].overall.value) for run in table["run"]]
    columns["Catch variation"] = table["catch_variation"].map(percent)
    columns[heading("Mean final SSB", "ssb")] = table["final_ssb"]
    columns["Years"] = [f"{first}-{last}" for first, last in zip(table["first_year"], table["last_year"], strict=True)]
    if table["flagged"].any():
        columns["Flagged"] = table["flagged"].map(percent)
    return pd.DataFrame(columns)


def percent(share: Any) -> str:
    """A percentage that is 0% only for the impossible, and 100% only for the certain."""
    if 0 < share < 0.0005:
        return "<0.1%"
    return ">99.9%" if 0.9995 <= share < 1 else f"{float(share):.1%}"
