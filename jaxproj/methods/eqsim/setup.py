"""From a source and the settings of `eqsim` to its three runs."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxproj.analysis.long_run import LongRun
from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Assessment, Years
from jaxproj.assessment.recent import span
from jaxproj.assessment.resampling import last_years_fished, resampled
from jaxproj.errors import InputError, warn, warn_unused
from jaxproj.fit.bootstrap import FIXED_BREAK, TRIM, USUAL_CURVES, Bootstrap, Fits, bootstrap
from jaxproj.methods.eqsim.runs import NO_TRIGGER, Advice, Run
from jaxproj.methods.facts import figure
from jaxproj.model.biology.yearly import vary
from jaxproj.model.members import Ensemble, by_member, structure
from jaxproj.model.simulation import Simulation
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import checked, whole
from jaxproj.numerics.draws import seeded
from jaxproj.runtime.jobs import cached_property

_SSB_SIGMA = 0.2  # of the last log SSB, if the source gives none
_NORMAL_95 = 1.645
_YEARS_KEPT = 50
_FAR_FROM_SSB = 100  # a Blim that is this many times off the stock's SSB is taken to be in another unit


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The arguments of `eqsim`, with the source read."""

    members: Assessments
    blim: float
    bpa: float | None
    btrigger: float | None
    curves: Sequence[str] | None
    fit_years: Years | None
    autocorrelated: bool
    draws: int | pd.DataFrame
    biology_years: Years | None
    selectivity_years: Years | None
    averaged: bool
    f_cv: float
    f_phi: float
    ssb_cv: float
    years: int
    seed: int

    def __post_init__(self) -> None:
        for name in ("blim", "bpa", "btrigger"):
            if (level := getattr(self, name)) is not None and checked(name, level, positive=True) < self.blim:
                raise InputError(f"expected at least blim, which is {self.blim:g}, got {level:g}", field=name)
        for name in ("f_cv", "ssb_cv"):
            checked(name, getattr(self, name), upper=2.0)
        checked("f_phi", self.f_phi, lower=-0.999, upper=0.999)
        whole("years", self.years, lower=2)
        warn_unused("the draws are given", curves=self.curves is not None and not self.is_fitted)
        if not (ssb := self.pairs[0]["ssb"]).min() / _FAR_FROM_SSB < self.blim < ssb.max() * _FAR_FROM_SSB:
            warn(f"blim is far from the past SSB, of {figure(ssb.min())} to {figure(ssb.max())}; is it in their unit?")

    @property
    def first(self) -> Assessment:
        return self.members.members[0]

    @property
    def is_fitted(self) -> bool:
        return not isinstance(self.draws, pd.DataFrame)

    @property
    def ssb_sigma(self) -> float:
        """The standard error of the last log SSB."""
        return _SSB_SIGMA if self.first.ssb_cv is None else math.sqrt(math.log1p(self.first.ssb_cv[1] ** 2))

    @property
    def levels(self) -> dict[str, float]:
        """`blim`, `bpa` and `btrigger`."""
        bpa = self.bpa or self.blim * math.exp(_NORMAL_95 * self.ssb_sigma)
        return {"blim": float(self.blim), "bpa": float(bpa), "btrigger": float(self.btrigger or bpa)}

    @cached_property
    def pairs(self) -> list[pd.DataFrame]:
        """Each member's. By default they leave out the first projected year, whose recruits are barely known."""
        pairs = [member.pairs(self.fit_years) for member in self.members.members]
        if self.fit_years is None and self.first.dated:
            pairs = [own[own.index < self.first.base.first_year] for own in pairs]
        if any(own.empty for own in pairs):
            raise InputError("gives no past recruits with the SSB that spawned them", file=self.first.path)
        return pairs

    @cached_property
    def bootstraps(self) -> list[Bootstrap]:
        """Each member's, for the runs with errors. There are none if the draws are given."""
        return self._bootstraps(self._curves("msy"), self.blim) if self.is_fitted else []

    @cached_property
    def stock(self) -> Stock | Ensemble:
        source = self.first if len(self.members) == 1 else self.members
        if not (self.first.f_at_age or self.biology_years or self.selectivity_years or self.averaged):
            return source.stock()
        years: Any = {"biology_years": self.biology_years, "selectivity_years": self.selectivity_years}
        return vary(source.stock(), *resampled(source, **years, averaged=self.averaged))

    def run(self, kind: str) -> Run:
        """The run `"msy"`, with errors; `"rule"`, which adds the trigger; or `"lim"`, which has neither."""
        curves, stock = self._curves(kind), structure(self.stock)
        fits = (
            [own.draws for own in self.bootstraps]
            if kind != "lim" and self.is_fitted
            else self._fits(curves, self.blim)
        )
        models = [own.model(autocorrelated=self.autocorrelated) for own in fits]
        means = [float(own["recruits"].mean()) for own in self.pairs]
        model, start = (by_member(models), by_member(means)) if len(models) > 1 else (models[0], means[0])
        simulation = Simulation(
            [self.stock], [model], years=self.years, replicates=len(fits[0].curves), key=seeded(self.seed)
        )
        trigger = self.levels["btrigger"] if kind == "rule" else NO_TRIGGER
        advice = Advice(trigger, float(self.f_cv), float(self.f_phi), float(self.ssb_cv) or None)
        last = stock.first_year + simulation.years - 1
        over, unit = (last + 1 - self._years_kept, last), "weight" if stock.retained_share is None else "retained"
        long_run = LongRun(simulation, advice.without_errors() if kind == "lim" else advice, over, unit, start)
        refit = functools.partial(self._fits, curves) if self.is_fitted and FIXED_BREAK in curves else None
        return Run(long_run, fits, refit, risk=0.5 if kind == "lim" else 0.05)

    def assumptions(self) -> Iterator[str]:
        blim, bpa, btrigger = map(figure, self.levels.values())
        how = "" if self.bpa else f", which is Blim times exp({_NORMAL_95} x {self.ssb_sigma:.3g})"
        yield f"Blim is {blim}. Bpa is {bpa}{how}. The rule cuts F in proportion to SSB below {btrigger}."
        years = self.pairs[0].index
        if self.is_fitted:
            dates = f"the recruits of {span((years.min(), years.max()))}" if self.first.dated else "all the recruits"
            yield f"Each draw resamples {dates}, and takes the best of these curves: {', '.join(self._curves('msy'))}."
            yield "F_lim has a hockey stick that breaks at Blim instead, no errors in F and no trigger."
        kind = "autocorrelated" if self.autocorrelated else "independent"
        yield f"A curve is the median of its recruits, whose deviations are {kind} and at most {TRIM:g} sigma."
        yield f"Recruits arrive {self.first.base.recruit_lag} year(s) after the SSB that spawned them."
        if self.first.f_at_age:
            how = "is the mean of" if self.averaged else "is resampled from"
            windows = (self.biology_years, self.selectivity_years)
            biology, fishing = (span(own or last_years_fished(self.first)) for own in windows)
            by_year = self.first._biology_in([last_years_fished(self.first)[1]])
            yield f"Selectivity {how} {fishing}, and biology {f'{how} {biology}' if by_year else 'is constant'}."
        else:
            yield "The source gives no past F at age, so its selectivity and biology are not resampled."
        yield (
            f"The log of F misses its target by shocks of {self.f_cv:g}, with an autocorrelation of {self.f_phi:g}. "
            f"The rule sees log SSB with an error of {self.ssb_cv:g}. Both errors have a median of 1."
        )
        yield f"Each draw runs for {self.years} years from an equilibrium, and the last {self._years_kept} count."

    @property
    def _years_kept(self) -> int:
        return min(_YEARS_KEPT, int(self.years) // 2)

    def _curves(self, run: str) -> Sequence[str]:
        curves = [FIXED_BREAK] if run == "lim" else USUAL_CURVES if self.curves is None else self.curves
        return [curves] if isinstance(curves, str) else curves

    def _bootstraps(self, curves: Sequence[str], blim: float) -> list[Bootstrap]:
        options = {
            "curves": curves,
            "breakpoint": blim if FIXED_BREAK in curves else None,
            "draws": math.ceil(whole("draws", self.draws, lower=2) / len(self.members)),  # pyright: ignore[reportArgumentType]
            "seed": np.random.default_rng(whole("seed", self.seed, lower=0)),
            "source": self.first.path,
        }
        return [bootstrap(own["ssb"], own["recruits"], **options) for own in self.pairs]

    def _fits(self, curves: Sequence[str], blim: float) -> list[Fits]:
        if isinstance(self.draws, pd.DataFrame):
            return [Fits.of(self.draws)] * len(self.members)
        return [own.draws for own in self._bootstraps(curves, blim)]
