"""One member of a grid, from any reader: what it has of the things that a status needs."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj.analysis.measures import windowed
from jaxproj.analysis.pooling import Pooling
from jaxproj.analysis.reference import as_curve
from jaxproj.analysis.unfished import WINDOW_YEARS, RecentSsb, Unfished, rerun, starting_with, unfished_stock
from jaxproj.errors import InputError
from jaxproj.io.assessment import Assessment, Years
from jaxproj.io.mfcl.assessment import MfclAssessment
from jaxproj.io.mfcl.regional import RegionalAssessment
from jaxproj.model.measure_names import WINDOWED, split_area
from jaxproj.model.members import stack
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, to_jax

RECENT_RECRUIT_YEARS = 10
RECENT_YEARS = 4


class Versions(NamedTuple):
    """A stack of versions of a member's stock, whose equilibria are wanted."""

    stocks: Stock
    effort: Float[np.ndarray, "version season fleet"] | None = None
    """A multiplier on each one's selectivity."""
    pooled: Stock | None = None
    """The same with regions pooled, where MSY is to be that of the report."""


class Member:
    """An assessment with a grid's choices applied.

    Recent F is over `f_years`; or else MULTIFAN-CL's own; or else the four years before the last.
    """

    def __init__(self, assessment: Assessment, msy: str, f_years: Years | None, recruit_years: Years | None) -> None:
        self.assessment, self.name, self.recruit_years = assessment, assessment.name, recruit_years
        self.last_year = last = assessment.base.first_year - 1
        self.mfcl = assessment if isinstance(assessment, MfclAssessment) else None
        self.regional = assessment if isinstance(assessment, RegionalAssessment) else None
        if f_years is None and not self.mfcl and set(range(last - RECENT_YEARS, last)) <= assessment.f_at_age.keys():
            f_years = last - RECENT_YEARS, last - 1
        self.f_years, self.knows_recent_f = f_years, bool(f_years or self.mfcl)
        self.stock = assessment.stock(f_years=f_years)
        reported = self.mfcl if msy == "reported" else None
        self.msy = "reported" if reported else "fitted"
        self.curve = reported.reported_curve if reported else assessment.curve
        self.printed: Mapping[str, float] = reported.run.printed if reported and not f_years else {}

    @cached_property
    def pooling(self) -> Pooling | None:
        """For a stock in regions whose MSY is the reported one, which is that of the regions pooled."""
        return self.regional.pooling(f_years=self.f_years) if self.regional and self.msy == "reported" else None

    def at_recent_f(self) -> Versions:
        return Versions(stack([self.stock]), pooled=self.pooling and stack([self.pooling.stock]))

    def in_years(self, years: Sequence[int]) -> Versions:
        """With the F at age of each of some past years."""
        stocks = stack([self.assessment.stock_in(year) for year in years])
        if not (self.pooling and self.regional):
            return Versions(stocks)
        return Versions(stocks, pooled=stack([self.regional.pooled.stock_in(year) for year in years]))

    def at_efforts(self, effort: Float[np.ndarray, "version season fleet"]) -> Versions:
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
        by_area = [f"{quantity}: {area}" for quantity in ("ssb", "catch") for area in self.stock.named_areas]
        history = self.assessment.history.reindex(columns=["ssb", "catch", "recruits", *by_area])
        history = history.astype(float).sort_index()
        return history[(history.index <= self.last_year) & self.assessment.dated]

    @cached_property
    def _recent_recruits(self) -> pd.Series:
        recruits = self.assessment.series("recruits", self.recruit_years)
        if self.recruit_years is None:
            recruits = recruits.sort_index().loc[: self.last_year].iloc[-RECENT_RECRUIT_YEARS:]
        if recruits.empty:
            raise InputError(f"member {self.name} has no recruits up to {self.last_year}", file=self.assessment.path)
        return recruits

    @property
    def recent_recruits(self) -> Float[np.ndarray, " year"]:
        """Those of `recruit_years`, or else of the last ten years that were estimated."""
        return self._recent_recruits.to_numpy()

    @property
    def recruit_span(self) -> str:
        return span(self._recent_recruits)

    @cached_property
    def deviations(self) -> pd.Series:
        return self.assessment.residuals(self.recruit_years)

    @property
    def recent_catches(self) -> Mapping[str, float]:
        """Mean catch by fleet in the years of recent F, if the source has it."""
        if self.mfcl and self.mfcl.fleet_catch is not None:
            return self.mfcl.mean_catch(self.f_years)
        known = len(self.stock.fleets) == 1 and not np.isnan(self.recent_catch)
        return {self.stock.fleets[0]: self.recent_catch} if known else {}

    @property
    def recent_catch(self) -> float:
        """The same for all fleets together, or NaN."""
        if self.mfcl and self.mfcl.fleet_catch is not None:
            return sum(self.mfcl.mean_catch(self.f_years).values())
        return mean_over(self.history["catch"], *self.f_years) if self.f_years else np.nan

    def base_catch(self, fleet: str) -> float:
        if fleet not in (catches := self.recent_catches):
            raise InputError(f"member {self.name} has no recent catch for {fleet!r}; give one", field="base_catch")
        return catches[fleet]

    @cached_property
    def ssb(self) -> pd.DataFrame:
        """By year, with a column for each area, after one named `""` for the whole stock."""
        return self._by_area(self.history, "ssb")

    def _by_area(self, history: pd.DataFrame, quantity: str) -> pd.DataFrame:
        columns = {quantity: ""} | {f"{quantity}: {area}": area for area in self.stock.named_areas}
        return history.reindex(columns=list(columns)).rename(columns=columns)

    @cached_property
    def unfished(self) -> tuple[pd.DataFrame, Unfished] | None:
        """SB_F=0 in the form of `ssb`, and the stock that carries it on. `None` if the history cannot give them."""
        base, curve = self.assessment.base, self.assessment.curve
        if curve is None and self.assessment.curve_problem:  # recruits would have to be scaled along that curve
            return None
        if self.mfcl and self.mfcl.run.unfished_ssb is not None:
            ssb, start = self._by_area(self.mfcl.history, "ssb_unfished"), self.mfcl.unfished_start()
        elif rebuilt := self._rebuild_unfished():
            ssb, start = rebuilt
        else:
            return None
        past = range(base.first_year - base.recruit_lag * (curve is not None), base.first_year)
        own, fished = (table[""].reindex(past).to_numpy() for table in (ssb, self.ssb))
        if np.isnan([own, fished]).any():
            return None
        return ssb, Unfished(starting_with(start, start.numbers, own), curve, to_jax(fished), self._last_years(ssb))

    def depletion(self, name: str) -> pd.Series:
        """One of the measures of depletion, by past year. It is empty if there is no unfished stock."""
        if self.unfished is None:
            return pd.Series(dtype=float)
        kind, area = split_area(name)
        ssb, unfished = self.ssb[area], self.unfished[0][area]
        if kind not in WINDOWED:
            return ssb / unfished
        years = range(min(ssb.index) - WINDOW_YEARS, self.last_year + 1)
        return pd.Series(windowed(kind, *(x.reindex(years).to_numpy() for x in (ssb, unfished))), years[WINDOW_YEARS:])

    def recent_ssb(self, area: str = "", years: int = RECENT_YEARS) -> tuple[float, float]:
        """Mean SB over the last `years`, and mean SB_F=0 over the ten before the last."""
        last, unfished = self.last_year, self.unfished
        base = np.nan if unfished is None else mean_over(unfished[0][area], last - WINDOW_YEARS, last - 1)
        return mean_over(self.ssb[area], last - years + 1, last), base

    def _last_years(self, unfished: pd.DataFrame) -> RecentSsb | None:
        years = range(self.last_year + 1 - WINDOW_YEARS, self.last_year + 1)
        tables = [table.reindex(years) for table in (self.ssb, unfished)]
        if any(table.isna().to_numpy().any() for table in tables):
            return None
        return RecentSsb(*({str(area): to_jax(ssb.to_numpy()) for area, ssb in table.items()} for table in tables))

    def _rebuild_unfished(self) -> tuple[pd.DataFrame, Stock] | None:
        """Run the estimated recruits through an unfished stock, from equilibrium and with today's biology."""
        base, curve, history = self.assessment.base, self.assessment.curve, self.history
        known = history[["recruits"]].assign(parents=history["ssb"].reindex(history.index - base.recruit_lag).array)
        known = known.dropna(subset=["recruits"] if curve is None else ["recruits", "parents"])
        if known.empty or list(known.index) != list(range(base.first_year - len(known), base.first_year)):
            return None
        recruits, parents = known.to_numpy().T
        start = unfished_stock(base, as_curve(recruits.mean() if curve is None else curve))
        series = jax.device_get(rerun(start, recruits, parents=None if curve is None else parents, curve=curve))
        ssb = {"": series["ssb"]} | {area: series["ssb_by_group"] @ base.area_mask(area) for area in base.named_areas}
        changes = {"numbers": series["survivors"][-1]}
        if base.past_season_ssb is not None:
            changes["past_season_ssb"] = np.full(len(base.past_season_ssb), series["ssb"][-1])
        return pd.DataFrame(ssb, known.index), base.replace(**changes)

    def assumptions(self) -> list[str]:
        rebuilt = "unfished" in vars(self) and self.unfished and "ssb_unfished" not in self.assessment.history
        sentence = "SB_F=0 is rebuilt from the estimated recruits, from equilibrium and with the latest biology."
        return [self.assessment.describe_f(f_years=self.f_years), *[sentence] * bool(rebuilt)]


def mean_over(series: Numbers, first: int, last: int) -> float:
    """The mean over some years, or NaN unless the series has them all."""
    return float(series.reindex(range(first, last + 1)).to_numpy(float).mean())


def span(series: pd.Series) -> str:
    return f"{series.index[0]}-{series.index[-1]}"
