"""What every reader returns: one fitted assessment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, Unpack, cast, get_args

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj.analysis.pooling import Pooling
from jaxproj.analysis.reference import as_curve
from jaxproj.analysis.unfished import starting_with, unfished_stock
from jaxproj.analysis.with_parameters import Named, Parameters
from jaxproj.assessment.benchmark import Benchmark
from jaxproj.assessment.conventions import HeldCatch, ReportedMsy
from jaxproj.assessment.forecast import Forecast, ForecastYears, PrintedForecast
from jaxproj.assessment.past import UnfishedPast, live_unfished
from jaxproj.assessment.past_biology import PastBiology, Tables
from jaxproj.assessment.past_f import AVERAGES, average_f
from jaxproj.assessment.replay import PastYears, Replay
from jaxproj.assessment.rerun import History, Hold, parents_of, rerun_history
from jaxproj.errors import InputError, unknown, warn, warn_unused
from jaxproj.model.axes import age_range
from jaxproj.model.biology.yearly import in_year, unchanging
from jaxproj.model.fishery import Unit, check_unit
from jaxproj.model.members import stack
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.result import Projection
from jaxproj.model.saving import Save
from jaxproj.model.simulation import MAX_F
from jaxproj.model.stock import Stock, outline
from jaxproj.numerics.arrays import is_traced, to_jax, with_fields
from jaxproj.provenance import Provenance, note, recording
from jaxproj.runtime.jobs import cached_property

Years = tuple[int, int]
"""A first and a last year, both included."""
Average = Literal["arithmetic", "geometric", "product"]
RegionChoice = Literal["keep", "pool"]

RECENT_YEARS = 3
RERUN_TOLERANCE = 1e-3


@dataclass(frozen=True, kw_only=True, repr=False)
class Assessment:
    """One fitted assessment: the stock to project, and its history."""

    name: str
    path: Path
    format: str
    base: Stock
    """The stock at the start of its first projected year, with the format's usual F pattern."""
    history: pd.DataFrame
    """By year: whichever of `ssb`, `biomass`, `catch` and `recruits` (by year of arrival) the source has.

    With `fbar_ages` there is also `fbar`. With several areas there are also columns such as `"ssb: region 1"`.
    """
    f_at_age: Mapping[int, Float[np.ndarray, "season fleet group age"]] = field(default_factory=dict)
    """Annual F in each past year that the source gives it for."""
    recent_f_years: Years | None = None
    """The years whose mean F at age is the F = 1 of `base`. `None` if that is a selectivity rather than a past F."""
    fbar_ages: tuple[int, int] | None = None
    """The first and last age of Fbar, their mean F. With them, every F of `stock()` is an Fbar."""
    past_biology: PastBiology | None = None
    """Its biology in each past year, if it is given as tables by year and age."""
    deviation_years: tuple[int, ...] | None = None
    """The years whose recruits have an estimated deviation from the curve, if the source says that some have none."""
    first_numbers: Float[np.ndarray, "group age"] | None = None
    """The fish at the start of the history's first year of recruits, those included, if the source gives them."""
    curve: Curve | None = None
    """The assessment's own stock-recruit curve, for mean recruitment."""
    curve_problem: str | None = None
    """Why `curve` is `None` although the assessment has one."""
    sigma: float | None = None
    """The standard deviation of log recruitment about that curve."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The units of `ssb`, `biomass`, `catch` and `recruits`, where the format fixes them."""
    provenance: Provenance = field(default_factory=Provenance)
    dated: ClassVar[bool] = True
    """Whether the source says which years its history is for."""
    _can_pool_regions: ClassVar[bool] = False
    """Whether the `regions` option applies to this format."""
    _has_benchmarks: ClassVar[bool] = False
    """Whether this format sets up its reference points apart from its projections: see `benchmark`."""
    _members_are_stocks: ClassVar[bool] = False
    """Whether assessments read from one file are different stocks, rather than replicates of one stock."""
    _max_season_z: ClassVar[float | None] = None
    """The Z in one season beyond which the source's projections let its `_seasonal_catches` fall short."""

    @property
    def fleet_numbers(self) -> Mapping[str, int]:
        """The number by which the source knows each fleet."""
        return {name: number for number, name in enumerate(self.base.fleets, start=1)}

    @property
    def fleet_groups(self) -> Mapping[str, tuple[str, ...]]:
        """Groups of fleets that the source itself defines, by name."""
        return {}

    @property
    def max_f(self) -> float:
        """The highest annual F at any age that a catch may require, unless a command is told otherwise."""
        return MAX_F

    @property
    def curve_years(self) -> Years | None:
        """The years of `pairs` whose residuals from `curve` the source's own projections resample as they are."""
        return None

    @property
    def catch_by_fleet(self) -> pd.DataFrame | None:
        """Dead catch by past year, with a column for each fleet, if the source gives it."""
        return None

    def _recent_catch_by_fleet(self, f_years: Years | None) -> Mapping[str, float]:
        """Each fleet's mean annual dead catch over `f_years`, or those of recent F. Empty if the source lacks any."""
        catch, years = self.catch_by_fleet, f_years or self.recent_f_years
        if catch is None or years is None:
            return {}
        means = catch.reindex(range(years[0], years[1] + 1)).mean(skipna=False)
        return {} if means.isna().any() else {str(fleet): float(mean) for fleet, mean in means.items()}

    def _seasonal_catches(self, f_years: Years | None) -> Mapping[str, HeldCatch]:
        """Each fleet's recent catch by season, if the source's own projections hold catches season by season."""
        return {}

    @property
    def _fixed_catches(self) -> Mapping[int, float]:
        """The catches that the source fixes for its first projected years, by year."""
        return {}

    @property
    def _five_year_mean_f(self) -> float | None:
        """Recent F as a multiple of the selectivity of `base`, if the source states it in place of past F at age."""
        return None

    @property
    def _fleet_split_advice(self) -> str | None:
        """How to read the source again with its fleets apart, if they were read as one."""
        return None

    def last_year_catch(self, unit: Unit = "weight") -> Float[np.ndarray, "season fleet age"] | None:
        """The catch of the assessment's last year, with the axes of `base`, if the source gives it."""
        check_unit(unit)
        return None

    @property
    def printed_references(self) -> Mapping[str, float]:
        """Whichever of `sb0`, `sb_msy` and `msy` the source itself prints."""
        return {}

    @property
    def unfished_ssb(self) -> Mapping[str, float]:
        """Whichever the source prints: the `virgin` SSB before any fishing, and that of its `benchmark` biology."""
        return {"benchmark": sb0} if (sb0 := self.printed_references.get("sb0")) else {}

    @property
    def _printed_forecast(self) -> PrintedForecast | None:
        """The catches and limits of the source's own forecast, if it has one."""
        return None

    @property
    def _summary_age(self) -> int | None:
        """The age from which the source sums its summary biomass, if it has one."""
        return None

    @property
    def _reported_msy(self) -> ReportedMsy | None:
        """The source's own kind of MSY, if it has one besides the equilibrium of its fitted `curve`."""
        return None

    def _msy_pooling(self, f_years: Years | None) -> Pooling | None:
        """How the regions of `stock` are pooled for the reported MSY. `None` if that is solved on `stock` itself."""
        return None

    def _msy_stock_in(self, year: int) -> Stock:
        """`stock_in`, with any regions pooled as they are for the reported MSY."""
        return self.stock_in(year)

    @property
    def areas(self) -> int:
        """How many areas the assessment has."""
        return 1

    def with_regions(self, regions: RegionChoice | None) -> "Assessment":
        """The same assessment with MULTIFAN-CL's regions kept or pooled. `None` leaves them as they were read."""
        regions = check_regions(regions)
        return self if regions is None else self._with_regions(regions)

    def _with_regions(self, regions: RegionChoice) -> "Assessment":
        warn_unused("only MULTIFAN-CL's regions can be pooled", regions=regions == "pool")
        return self

    def with_fbar(self, ages: tuple[int, int] | None) -> Self:
        """The same assessment, in which F means the mean F of some `ages`. `None` leaves it as it was read."""
        if (ages := age_range(ages, "fbar")) is None:
            return self
        self.base.check_fbar_ages(ages)
        fbar = pd.Series({year: self.fbar_of(f, ages) for year, f in self.f_at_age.items()}, dtype=float)
        history = self.history.assign(fbar=fbar) if len(fbar) else self.history
        units = {**self.units, "f": "mean of ages {}-{}".format(*ages)}
        return replace(self, fbar_ages=ages, history=history, units=units)

    def fbar_of(self, f_at_age: Float[np.ndarray, "season fleet group age"], ages: tuple[int, int]) -> float:
        """The mean F of some ages."""
        return float(with_fields(self.base, season_length=np.asarray(self.base.season_length)).fbar(f_at_age, ages))

    def _with_maturity_in_weight(self) -> "Assessment":
        """This assessment with maturity multiplied into its spawning weight, if its format can have it either way."""
        return self

    def stock(
        self, *, f_years: Years | None = None, f_average: Average | None = None, regions: RegionChoice | None = None
    ) -> Stock:
        """The stock to project. With `f_years`, F = 1 means the average F at age of those years.

        With `fbar_ages`, F means Fbar instead, and the years give only its pattern by age.

        Args:
            f_years: The first and last year to average, which for Stock Synthesis may be years of its forecast.
                Default: the source's recent F, or its selectivity if it gives that instead.
            f_average: `"arithmetic"` (the default), `"geometric"`, or for Stock Synthesis `"product"`.
            regions: `"pool"` makes one group of a MULTIFAN-CL run's regions. The default is as they were read: a
                group for each, with its movement, unless `read` was told to pool them. Over 30 years, pooling has
                put SSB up to 11% too low at recent F and 28% at 1.5 times that, and catch up to 18% off.
        """
        if regions is not None:
            return self.with_regions(regions).stock(f_years=f_years, f_average=f_average)
        stock = self._stock(f_years, f_average)
        if has_no_fishing(stock):
            warn(no_fishing_problem(f_years), file=self.path)
        return stock if self.fbar_ages is None else with_fields(stock, fbar_ages=self.fbar_ages)

    def _stock(self, f_years: Years | None, f_average: Average | None) -> Stock:
        if f_years is None:
            if f_average is not None:
                raise InputError("needs f_years, the years to average", field="f_average")
            return self.base
        by_year = self._f_to_average
        f = np.stack([by_year[year] for year in self.years_within(f_years, list(by_year), "f_years")])
        return self.base.replace(selectivity=average_f(f, f_average or "arithmetic"), fleet_share=1.0)

    @property
    def _f_to_average(self) -> Mapping[int, Float[np.ndarray, "season fleet group age"]]:
        """F at age in the years that `f_years` may name."""
        return self.f_at_age

    def describe_f(self, *, f_years: Years | None = None, f_average: Average | None = None) -> str:
        """Say what F means in `stock` with the same arguments, and which settings follow the source's own fishing."""
        return " ".join([self._meaning_of_f(f_years, f_average), *self._about_settings()])

    def _about_settings(self) -> list[str]:
        """Sentences on the settings that would make a projection follow the source more closely."""
        return []

    def _meaning_of_f(self, f_years: Years | None, f_average: Average | None) -> str:
        if self.fbar_ages is None:
            return self._describe_multiplier(f_years=f_years, f_average=f_average)
        present = float(jax.device_get(self.stock(f_years=f_years, f_average=f_average)).present_f)
        sentence = "F is Fbar, the mean F of ages {}-{}.".format(*self.fbar_ages)
        if (years := f_years or self.recent_f_years) is None:
            return f"{sentence} Its pattern by age is the source's selectivity."
        span = "-".join(map(str, dict.fromkeys(years)))
        return f"{sentence} Its pattern by age is that of {span}, when it was {present:.3g}."

    def _describe_multiplier(self, *, f_years: Years | None = None, f_average: Average | None = None) -> str:
        """Say what F = 1 means where F multiplies the selectivity."""
        if (f_years := f_years or self.recent_f_years) is None:
            return "F multiplies the selectivity as the source gives it."
        if f_years[0] == f_years[1]:
            return f"F = 1 is the F at age of {f_years[0]}."
        return f"F = 1 is {AVERAGES[f_average or 'arithmetic']}, over {f_years[0]}-{f_years[1]}."

    def stock_in(self, year: int) -> Stock:
        """A stock with that past year's F at age as F = 1, and its biology, for per-recruit values."""
        stock = self._stock((year, year), None)
        return stock if self.past_biology is None else self._with_biology_of(stock, year)

    def stocks_in(self, years: Sequence[int]) -> Stock:
        """The `stock_in` each of some years, stacked."""
        return stack([self.stock_in(year) for year in years])

    def _with_biology_of(self, stock: Stock, year: int) -> Stock:
        """One of this assessment's stocks, with the biology that the source gives for some year."""
        if self.past_biology is not None:
            return stock.replace(**self.past_biology.mean([year]))
        if not stock.changes:
            raise InputError("the source gives one biology for all years", file=self.path, field="biology_year")
        return in_year(stock, year)

    def _biology_in(self, years: Sequence[int]) -> Tables:
        """Look up the biology of some past years. Each array has the years as its first axis."""
        return {} if self.past_biology is None else self.past_biology.rows(years)

    def forecast(self) -> Forecast:
        """The source's own forecast, for a projection to follow. Only a Stock Synthesis report has one."""
        return Forecast([required_forecast(self)], _by_member=False)

    def _forecast_years(self) -> ForecastYears | None:
        """The arrays behind `forecast`, if there is one."""
        return None

    @property
    def uncertainty(self) -> Any:
        """The covariance or the chain that the source has of its own estimates, or `None`. See `sample`."""
        uncertainty, record = self._uncertainty_and_record
        note(record)
        return uncertainty

    @cached_property
    def _uncertainty_and_record(self) -> tuple[Any, Provenance]:
        with recording() as record:
            return self._read_uncertainty(), record

    def _read_uncertainty(self) -> Any:
        """An `uncertainty.Uncertainty` or `None`. That module builds on this one, so the type is not named here."""
        return None

    @property
    def _is_draw(self) -> bool:
        """Whether the source says that this is one draw of an MCMC."""
        return False

    @property
    def ssb_cv(self) -> tuple[int, float] | None:
        """The latest year up to the first projected one for which the source prints a CV of SSB, and that CV."""
        return None

    def sample(self, members: int = 1000, *, seed: int = 0) -> Any:
        """Draw `Assessments` from the source's own `uncertainty`. They serve as bootstraps do.

        Each has its own M, curve, history and starting numbers. A chain's draws are taken at even steps, and repeat
        if there are too few.
        """
        return self._required_uncertainty.sample(self, members, seed)

    @property
    def _required_uncertainty(self) -> Any:
        if self.uncertainty is None:
            wanted = "covar.sso, ss.cor or posteriors.sso beside a report, or cv.csv or covariance.csv among tables"
            raise InputError(f"has no covariance or chain of its own to draw from; expected {wanted}", file=self.path)
        return self.uncertainty

    def replay(self) -> Replay:
        """Check the engine against results that the source itself prints."""
        raise InputError(f"a source in the {self.format} format prints no results to check against", file=self.path)

    def rerun(self, *, hold: Hold = "f", save: Save = (), **parameters: Unpack[Named]) -> Projection:
        """Project the assessment's own years again, with each year's biology and recruitment deviations.

        It works under `jit`, `grad` and `vmap`. `f` is on the scale of `stock()`, and a projection of that stock,
        with the same parameters, carries on from the result's `end`.

        Args:
            hold: What stays as the source has it: each fleet's `"f"` at age, or its `"catch"` in each season. A catch
                that the stock cannot supply shows in the `status`.
            save: As for `project`, but with no measure that needs a reference.
            **parameters: Those of `with_parameters`, apart from `sigma`. The first year's fish follow them.
        """
        history, base = self._history(), with_fields(self.base, fbar_ages=self.fbar_ages)
        if history.curve is None and parameters:
            self.check_curve("a rerun with other parameters")
        run = rerun_history(history, base, Parameters(parameters), hold=hold, save=save, max_f=self.max_f)
        if not parameters and hold == "f" and not is_traced(run):
            errors = np.abs(np.asarray(run.ssb)[0] / self.history["ssb"].reindex(run.years) - 1)
            if errors.max() > RERUN_TOLERANCE:
                problem = f"its rerun is up to {errors.max():.2%} off its own SSB, in {errors.idxmax()}"
                warn(f"{problem}. {self._why_rerun_differs}", file=self.path)
        return run

    @property
    def _why_rerun_differs(self) -> str:
        return "Perhaps its biology varies by year; a rerun has the stock's own in all years."

    def _history(self) -> History:
        """The years from the first with numbers at age, with any `past_biology`, or else that of `base`."""
        base, past = self.base, self.history.reindex(columns=["ssb", "recruits", "catch"]).astype(float)
        first = past["recruits"].first_valid_index()
        years = range(0) if self.first_numbers is None or first is None else range(cast(int, first), base.first_year)
        past = past.reindex(years)
        if not years or not set(years) <= self.f_at_age.keys() or past[["ssb", "recruits"]].isna().any(axis=None):
            problem = "a rerun needs the first year's numbers at age, and each year's F at age, recruits and SSB"
            raise InputError(f"{problem}, which this source does not give", file=self.path)
        parents = parents_of(past["ssb"].to_numpy(), base.recruit_lag)
        numbers = cast(np.ndarray, self.first_numbers) * (np.array(base.ages) > base.first_age)
        start = starting_with(unchanging(base), numbers, parents[: max(base.recruit_lag, 1)]).replace(fleet_share=1.0)
        has_catches = len(base.fleets) * len(base.seasons) == 1 and past["catch"].notna().all()
        catches = past["catch"].to_numpy()[:, None, None] if has_catches else None
        arrays = {"selectivity": np.stack([self.f_at_age[year] for year in years])}
        if (biology := self.past_biology) is not None and set(years) <= set(biology.years):
            arrays |= biology.as_given(years)
        return History(start, PastYears(arrays, past["recruits"].to_numpy(), parents, catches=catches), self.curve)

    def unfished_past(self) -> UnfishedPast | None:
        """The stock's past with no fishing, which SB_F=0 is taken from. `None` if the source cannot give it.

        Its recruits are the estimated ones. With a curve, they are scaled by curve(unfished SSB) / curve(fished SSB).
        """
        base, curve = self.base, self.curve
        if not self.dated or (curve is None and self.curve_problem):
            return None
        history = self.history.reindex(columns=["ssb", "recruits"]).astype(float).sort_index()
        recruits, ssb = history["recruits"].loc[: base.first_year - 1].dropna(), history["ssb"]
        parents = ssb.reindex(recruits.index - base.recruit_lag).to_numpy(copy=True)
        if self.first_numbers is not None:
            parents[: base.recruit_lag] = 1.0  # any SSB serves: the two stocks' first recruits have the same parents
        if curve is not None:
            recruits, parents = recruits[~np.isnan(parents)], parents[~np.isnan(parents)]
        years = range(base.first_year - len(recruits), base.first_year)
        if recruits.empty or list(recruits.index) != list(years):
            return None
        if self.first_numbers is None or years[0] != history["recruits"].first_valid_index():
            start = unfished_stock(base, as_curve(recruits.mean() if curve is None else curve))
            about = f"SB_F=0 is rebuilt from the estimated recruits, from an unfished equilibrium in {years[0]}."
        else:
            older = np.array(base.ages) > base.first_age
            start = starting_with(base, self.first_numbers * older, np.ones(base.recruit_lag))
            about = f"SB_F=0 is rebuilt from the numbers at age of {years[0]} and the estimated recruits."
        return live_unfished(start, recruits, parents, curve, about)

    def benchmark(self) -> Benchmark | None:
        """The settings of the source's own reference points, if it has any that differ from a projection's."""
        return None

    def check_curve(self, need: str, advice: str = "") -> None:
        """Refuse what would `need` the assessment's own curve, if it has one that could not be read."""
        if self.curve is None and self.curve_problem:
            problem = f"{need} needs the assessment's curve, but {self.curve_problem}"
            raise InputError(f"{problem}; {advice}" if advice else problem, file=self.path)

    def check_deviations(self) -> None:
        """Refuse what would take the scatter of recruits from the history, if none of it was estimated."""
        if self.deviation_years == ():
            problem = "estimates no recruitment deviations, so its past recruits only follow its curve"
            raise InputError(f"{problem}; use that curve with a sigma, or name the years to use", file=self.path)

    @property
    def recruits(self) -> Float[np.ndarray, " year"]:
        """The recruitments that were estimated, as `series` gives them."""
        return self.series("recruits").to_numpy()

    def series(self, quantity: str, years: Years | None = None) -> pd.Series:
        """One quantity of the history by year, over `years` or all that have it.

        Unless `years` are named, recruits are those of `deviation_years`, if there are any.
        """
        values = self.history[quantity].to_numpy() if quantity in self.history else np.zeros(0)
        if not (rows := np.flatnonzero(pd.notna(values))).size:
            raise InputError(f"gives no history of {quantity}", file=self.path)
        if years is not None:
            row_of = dict(zip(self.history.index.to_numpy()[rows].tolist(), rows, strict=True))
            rows = [row_of[year] for year in self.years_within(years, list(row_of), "years")]
        elif quantity == "recruits" and self.deviation_years:
            rows = rows[self.history.index[rows].isin(self.deviation_years)]
        return pd.Series(values[rows], self.history.index.take(rows), name=quantity)

    def pairs(self, years: Years | None = None) -> pd.DataFrame:
        """The `recruits` of `series` by year of arrival, each with the `ssb` that spawned them."""
        if years is None:
            self.check_deviations()
        recruits, ssb = self.series("recruits", years), self.series("ssb")
        parents = ssb.reindex(recruits.index - self.base.recruit_lag).to_numpy()
        return pd.DataFrame({"ssb": parents, "recruits": recruits}).dropna().rename_axis("year")

    def residuals(self, years: Years | None = None) -> pd.Series:
        """Log recruits over the curve: in `years`, or else in `curve_years` or all that were estimated."""
        pairs = self.pairs(years or self.curve_years).sort_index()
        if years is None and self.dated:
            pairs = pairs.loc[: self.base.first_year - 1]
        if self.curve is None or len(pairs) < 2 or not (pairs > 0).all(axis=None):
            problem = "needs a curve, and two years or more of recruits and SSB above zero, to resample deviations"
            raise InputError(f"member {self.name} {problem}", file=self.path)
        return (pairs["recruits"] / np.asarray(self.curve(to_jax(pairs["ssb"].to_numpy())))).map(np.log)

    def years_within(self, years: Years, available: Sequence[int] | pd.Index, name: str) -> range:
        """The years of a range, all of which the source must cover."""
        if not len(available):
            raise InputError("the source has no such history", file=self.path, field=name)
        if not self.dated:
            raise InputError("the source does not say which years its history is for", file=self.path, field=name)
        if len(years) != 2 or int(years[0]) > int(years[1]):
            raise InputError(f"expected a first and a last year, got {years}", field=name)
        wanted = range(int(years[0]), int(years[1]) + 1)
        if len(wanted) > len(available) or not set(wanted) <= set(available):
            covered = f"{min(available)}-{max(available)}"
            raise InputError(f"{years[0]}-{years[1]} is not within the data, {covered}", file=self.path, field=name)
        return wanted

    def __repr__(self) -> str:
        return f"Assessment({self.name!r}, {self.format}: {outline(self.base)})"


def check_regions(regions: Any) -> RegionChoice | None:
    if regions is not None and regions not in get_args(RegionChoice):
        raise InputError(unknown("choice", regions, get_args(RegionChoice)), field="regions")
    return regions


def required_forecast(member: Assessment) -> ForecastYears:
    """The arrays of an assessment's own forecast, which must exist."""
    if (years := member._forecast_years()) is None:
        raise InputError("has no forecast of its own to follow", file=member.path)
    return years


def has_no_fishing(stock: Stock) -> bool:
    """Whether F = 1 is zero at every age."""
    return not (np.asarray(stock.selectivity) * np.asarray(stock.fleet_share)[:, None, None]).any()


def no_fishing_problem(f_years: Years | None) -> str:
    """The warning for a stock that `has_no_fishing`."""
    which = "the source's usual F pattern" if f_years is None else f"the F pattern of {f_years[0]}-{f_years[1]}"
    return f"{which} is zero at every age, so no F catches anything; set f_years to years with fishing"
