"""One member of a grid, from any reader: what it has of the things that a status needs."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj.analysis.reference import as_curve
from jaxproj.analysis.unfished import Unfished, rerun, starting_with, unfished_stock
from jaxproj.errors import InputError
from jaxproj.io.assessment import Assessment, Years
from jaxproj.io.mfcl.assessment import MfclAssessment
from jaxproj.numerics.arrays import Numbers, to_jax

RECENT_RECRUIT_YEARS = 10
RECENT_YEARS = 4


class Member:
    """An assessment with a grid's choices applied.

    Recent F is over `f_years`; or else MULTIFAN-CL's own; or else the four years before the last.
    """

    def __init__(self, assessment: Assessment, msy: str, f_years: Years | None, recruit_years: Years | None) -> None:
        self.assessment, self.name, self.recruit_years = assessment, assessment.name, recruit_years
        self.last_year = last = assessment.base.first_year - 1
        self.mfcl = assessment if isinstance(assessment, MfclAssessment) else None
        if f_years is None and not self.mfcl and set(range(last - RECENT_YEARS, last)) <= assessment.f_at_age.keys():
            f_years = last - RECENT_YEARS, last - 1
        self.f_years, self.knows_recent_f = f_years, bool(f_years or self.mfcl)
        self.stock = assessment.stock(f_years=f_years)
        reported = self.mfcl if msy == "reported" else None
        self.msy = "reported" if reported else "fitted"
        self.curve = reported.reported_curve if reported else assessment.curve
        self.printed: Mapping[str, float] = reported.run.printed if reported and not f_years else {}

    @cached_property
    def history(self) -> pd.DataFrame:
        """`ssb`, `catch` and `recruits` up to the last year, NaN where the source has none or does not date them."""
        history = self.assessment.history.reindex(columns=["ssb", "catch", "recruits"]).astype(float).sort_index()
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
        """Log recruits over the fitted curve, in `recruit_years` or else in all the years that were estimated."""
        pairs, curve = self.assessment.pairs(self.recruit_years).sort_index(), self.assessment.curve
        pairs = pairs.loc[: self.last_year] if self.recruit_years is None and self.assessment.dated else pairs
        if curve is None or len(pairs) < 2 or not (pairs > 0).all(axis=None):
            problem = "needs a curve, and two years or more of recruits and SSB above zero, to resample deviations"
            raise InputError(f"member {self.name} {problem}", file=self.assessment.path)
        return (pairs["recruits"] / np.asarray(curve(to_jax(pairs["ssb"].to_numpy())))).map(np.log)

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
    def unfished(self) -> tuple[pd.Series, Unfished] | None:
        """SB_F=0 by year, and the stock that carries it on. `None` if the history cannot give them."""
        base, curve = self.assessment.base, self.assessment.curve
        if curve is None and self.assessment.curve_problem:  # recruits would have to be scaled along that curve
            return None
        if self.mfcl and self.mfcl.run.unfished_ssb is not None:
            ssb, numbers = self.mfcl.series("ssb_unfished"), self.mfcl.unfished_numbers()
        elif rebuilt := self._rebuild_unfished():
            ssb, numbers = rebuilt
        else:
            return None
        past = range(base.first_year - base.recruit_lag * (curve is not None), base.first_year)
        own, fished = (series.reindex(past).to_numpy() for series in (ssb, self.history["ssb"]))
        if np.isnan([own, fished]).any():
            return None
        return ssb, Unfished(starting_with(base, numbers, own), curve, to_jax(fished))

    def _rebuild_unfished(self) -> tuple[pd.Series, Float[np.ndarray, "group age"]] | None:
        """Run the estimated recruits through an unfished stock, from equilibrium and with today's biology."""
        base, curve, history = self.assessment.base, self.assessment.curve, self.history
        known = history[["recruits"]].assign(parents=history["ssb"].reindex(history.index - base.recruit_lag).array)
        known = known.dropna(subset=["recruits"] if curve is None else ["recruits", "parents"])
        if known.empty or list(known.index) != list(range(base.first_year - len(known), base.first_year)):
            return None
        recruits, parents = known.to_numpy().T
        start = unfished_stock(base, as_curve(recruits.mean() if curve is None else curve))
        series = rerun(start, recruits, parents=None if curve is None else parents, curve=curve)
        return pd.Series(np.asarray(series["ssb"]), known.index), np.asarray(series["survivors"])[-1]

    def assumptions(self) -> list[str]:
        rebuilt = "unfished" in vars(self) and self.unfished and "ssb_unfished" not in self.assessment.history
        sentence = "SB_F=0 is rebuilt from the estimated recruits, from equilibrium and with the latest biology."
        return [self.assessment.describe_f(f_years=self.f_years), *[sentence] * bool(rebuilt)]


def mean_over(series: Numbers, first: int, last: int) -> float:
    """The mean over some years, or NaN unless the series has them all."""
    return float(series.reindex(range(first, last + 1)).to_numpy(float).mean())


def span(series: pd.Series) -> str:
    return f"{series.index[0]}-{series.index[-1]}"
