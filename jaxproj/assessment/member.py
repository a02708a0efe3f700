"""One member of a grid: its recent F, catch, recruits and depletion, from which its status is computed."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj.analysis.measures import windowed
from jaxproj.analysis.pooling import Pooling
from jaxproj.analysis.unfished import WINDOW_YEARS, RecentSsb, Unfished, starting_with
from jaxproj.assessment.base import Assessment, Years
from jaxproj.assessment.conventions import HeldCatch
from jaxproj.assessment.past import UnfishedPast, by_area
from jaxproj.assessment.recent import last_years
from jaxproj.errors import InputError
from jaxproj.model.measure_names import WINDOWED, split_area
from jaxproj.model.members import stack
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, to_jax, with_fields
from jaxproj.runtime.jobs import cached_property

RECENT_RECRUIT_YEARS = 10
RECENT_YEARS = 4
"""Recent SB is the mean of so many years."""


class Versions(NamedTuple):
    """A member's stock under several F patterns, stacked so that their equilibria are solved together."""

    stocks: Stock
    effort: Float[np.ndarray, "version season fleet"] | None = None
    """A multiplier on each version's selectivity."""
    pooled: Stock | None = None
    """`stocks` with their regions pooled, if the reported MSY is solved on those."""


class Member:
    """An assessment with a grid's choices applied.

    F = 1 in `stock` is recent F, over `f_years`: the years that were asked for, or else the source's own.
    A source that gives a selectivity beside its past F keeps that pattern, at the level of its last three years.
    """

    def __init__(self, assessment: Assessment, msy: str, f_years: Years | None, recruit_years: Years | None) -> None:
        self.assessment, self.name, self.recruit_years = assessment, assessment.name, recruit_years
        self.last_year = assessment.base.first_year - 1
        self._asked_years, self.f_years = f_years, f_years or assessment.recent_f_years
        self.stock = with_fields(assessment.stock(f_years=f_years), fbar_ages=None)
        self.about_f = assessment._describe_multiplier(f_years=f_years)
        if self.f_years is None and self.last_year in assessment.f_at_age:
            self._scale_to_recent_f()
        self.knows_recent_f = self.f_years is not None
        reported = assessment._reported_msy if msy == "reported" else None
        self.msy = "reported" if reported else "fitted"
        self.curve = reported.curve if reported else assessment.curve
        self.printed: Mapping[str, float] = reported.printed if reported and not f_years else {}

    def _scale_to_recent_f(self) -> None:
        """Scale the source's selectivity so that F = 1 has the mean F at age of its last years, if those had any."""
        f_at_age = self.assessment.f_at_age
        first, last = last_years(year for year in f_at_age if year <= self.last_year)
        recent = np.mean([f_at_age[year] for year in range(first, last + 1)])
        at_one = np.mean(np.asarray(self.stock.pattern))
        if recent > 0 and at_one > 0:
            self.f_years = first, last
            self.stock = self.stock.replace(selectivity=recent / at_one * np.asarray(self.stock.selectivity))
            self.about_f = f"F = 1 is the source's selectivity, at the mean F at age of {first}-{last}."

    @cached_property
    def pooling(self) -> Pooling | None:
        """How the stock's regions are pooled for the reported MSY. `None` if MSY is solved on the stock itself."""
        return self.assessment._msy_pooling(self._asked_years) if self.msy == "reported" else None

    def at_recent_f(self) -> Versions:
        """One version: the stock at recent F."""
        pooled = None if self.pooling is None else stack([self.pooling.stock])
        return Versions(stack([self.stock]), pooled=pooled)

    def in_years(self, years: Sequence[int]) -> Versions:
        """A version for each of some past years, with that year's F at age."""
        stocks = self.assessment.stocks_in(years)
        if self.pooling is None:
            return Versions(stocks)
        return Versions(stocks, pooled=stack([self.assessment._msy_stock_in(year) for year in years]))

    def at_efforts(self, effort: Float[np.ndarray, "version season fleet"]) -> Versions:
        """A version for each multiplier on the fleets' recent F."""

        def repeated(stock: Stock) -> Stock:
            return jax.tree.map(lambda x: np.broadcast_to(x, (len(effort), *x.shape)), stock)

        if self.pooling is None:
            return Versions(repeated(self.stock), effort)
        pooled = repeated(self.pooling.stock)
        by_effort = np.einsum("sga,sfga->sfa", self.pooling.weights, self.stock.selectivity)
        f = np.broadcast_to(np.tensordot(effort, by_effort)[:, None, None, None], pooled.selectivity.shape)
        return Versions(repeated(self.stock), effort, eqx.tree_at(lambda stock: stock.selectivity, pooled, f))

    @cached_property
    def history(self) -> pd.DataFrame:
        """`ssb`, `catch` and `recruits` up to the last year, NaN where the source has none or does not date them.

        With several areas, it also has the SSB and catch of each.
        """
        of_areas = [f"{quantity}: {area}" for quantity in ("ssb", "catch") for area in self.stock.named_areas]
        history = self.assessment.history.reindex(columns=["ssb", "catch", "recruits", *of_areas])
        history = history.astype(float).sort_index()
        return history[(history.index <= self.last_year) & self.assessment.dated]

    @cached_property
    def recent_recruits(self) -> Float[np.ndarray, " year"]:
        return recent_recruits(self.assessment, self.recruit_years).to_numpy()

    @property
    def recent_catches(self) -> Mapping[str, float]:
        """Mean catch by fleet in the years of recent F, if the source has it."""
        if not self._reported_catches and len(self.stock.fleets) == 1 and not np.isnan(self.recent_catch):
            return {self.stock.fleets[0]: self.recent_catch}
        return self._reported_catches

    @property
    def recent_catch(self) -> float:
        """Mean total catch in the years of recent F, or NaN."""
        if self._reported_catches:
            return sum(self._reported_catches.values())
        return mean_over(self.history["catch"], *self.f_years) if self.f_years else np.nan

    @cached_property
    def _reported_catches(self) -> Mapping[str, float]:
        # A source with a recent F of its own knows its period best: it need not be whole years.
        years = self._asked_years if self.assessment.recent_f_years else self.f_years
        return self.assessment._recent_catch_by_fleet(years)

    @cached_property
    def held_catches(self) -> Mapping[str, HeldCatch]:
        """Recent catch by fleet and season, in each fleet's unit. Empty unless the source holds catches by season."""
        return self.assessment._seasonal_catches(self._asked_years)

    def base_catch(self, fleet: str) -> float:
        if fleet not in (catches := self.recent_catches):
            raise InputError(f"member {self.name} has no recent catch for {fleet!r}; give one", field="base_catch")
        return catches[fleet]

    @cached_property
    def ssb(self) -> pd.DataFrame:
        """SSB by year. The column `""` is the whole stock, and each area has a column after it."""
        return by_area(self.history, "ssb", self.stock)

    @cached_property
    def _unfished_past(self) -> UnfishedPast | None:
        return self.assessment.unfished_past()

    @cached_property
    def unfished(self) -> tuple[pd.DataFrame, Unfished] | None:
        """SB_F=0 in the form of `ssb`, and the stock that carries it on. `None` if the history cannot give them."""
        if self._unfished_past is None:
            return None
        base, curve = self.assessment.base, self.assessment.curve
        ssb, survivors = self._unfished_past.ssb, self._unfished_past.stock
        lag = 0 if curve is None else base.recruit_lag  # only a curve needs the parents of the first recruits
        parent_years = range(base.first_year - lag, base.first_year)
        unfished_parents = ssb[""].reindex(parent_years).to_numpy()
        fished_parents = self.ssb[""].reindex(parent_years).to_numpy()
        if np.isnan([unfished_parents, fished_parents]).any():
            return None
        start = starting_with(survivors, survivors.numbers, unfished_parents)
        return ssb, Unfished(start, curve, to_jax(fished_parents), self._last_years(ssb))

    def depletion(self, name: str) -> pd.Series:
        """One of the measures of depletion, by past year. It is empty if there is no unfished stock."""
        if self.unfished is None:
            return pd.Series(dtype=float)
        kind, area = split_area(name)
        ssb, unfished = self.ssb[area], self.unfished[0][area]
        if kind not in WINDOWED:
            return ssb / unfished
        years = range(min(ssb.index) - WINDOW_YEARS, self.last_year + 1)
        depletion = windowed(kind, ssb.reindex(years).to_numpy(), unfished.reindex(years).to_numpy())
        return pd.Series(depletion, years[WINDOW_YEARS:])

    def recent_ssb(self, area: str = "", years: int = RECENT_YEARS) -> tuple[float, float]:
        """Mean SB over the last `years`, and mean SB_F=0 over the ten before the last."""
        last, unfished = self.last_year, self.unfished
        base = np.nan if unfished is None else mean_over(unfished[0][area], last - WINDOW_YEARS, last - 1)
        return mean_over(self.ssb[area], last - years + 1, last), base

    def _last_years(self, unfished: pd.DataFrame) -> RecentSsb | None:
        """The fished and unfished SSB that start the moving windows of depletion. `None` if a year lacks either."""
        years = range(self.last_year + 1 - WINDOW_YEARS, self.last_year + 1)
        tables = [table.reindex(years) for table in (self.ssb, unfished)]
        if any(table.isna().to_numpy().any() for table in tables):
            return None
        return RecentSsb(*({str(area): to_jax(ssb.to_numpy()) for area, ssb in table.items()} for table in tables))

    @property
    def about_unfished(self) -> str | None:
        """A sentence on how SB_F=0 was derived, if the member has it."""
        return self._unfished_past.about if self.unfished and self._unfished_past else None


def recent_recruits(assessment: Assessment, years: Years | None) -> pd.Series:
    """The recruits of some `years`, or else of the last ten years that were estimated."""
    recruits, last_year = assessment.series("recruits", years), assessment.base.first_year - 1
    if years is None:
        recruits = recruits.sort_index().loc[:last_year].iloc[-RECENT_RECRUIT_YEARS:]
    if recruits.empty:
        raise InputError(f"member {assessment.name} has no recruits up to {last_year}", file=assessment.path)
    return recruits


def mean_over(series: Numbers, first: int, last: int) -> float:
    """The mean over some years, or NaN unless the series has them all."""
    years = series.index.to_numpy()
    values = series.to_numpy(float)[(first <= years) & (years <= last)]
    return float(values.mean()) if len(values) == last - first + 1 else np.nan
