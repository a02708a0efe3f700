"""A MULTIFAN-CL run as an `Assessment`, with its regions pooled."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxproj.analysis.reference import equilibrium
from jaxproj.assessment.base import Assessment, Average, RegionChoice, Years
from jaxproj.assessment.conventions import ReportedMsy
from jaxproj.assessment.past import UnfishedPast, by_area, season_without_arrivals
from jaxproj.assessment.replay import PastYears, Replay, as_floats, each_year_alone, replay
from jaxproj.assessment.rerun import History, parents_of
from jaxproj.errors import InputError
from jaxproj.formats.mfcl.fisheries import Catches, split
from jaxproj.formats.mfcl.run import Run
from jaxproj.formats.mfcl.unfished import UnfishedRun, by_period, unfished_run
from jaxproj.model.fishery import Unit, check_unit
from jaxproj.model.members import Ensemble
from jaxproj.model.per_recruit import per_recruit
from jaxproj.model.plan import Plan
from jaxproj.model.recruitment.curves import BevertonHolt, Curve
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, Scalar, ratio, to_jax
from jaxproj.runtime.jobs import cached_property
from jaxproj.runtime.programs import compiled_lightly

_REPLAYED_YEARS = 10
_UNITS = {"ssb": "t", "biomass": "t", "catch": "t", "recruits": "fish"}


@dataclass(frozen=True, kw_only=True, repr=False)
class MfclAssessment(Assessment):
    """A MULTIFAN-CL run. Its `history` also has `ssb_unfished`, where the report does."""

    run: Run
    reported_curve: Curve | None
    """The curve whose equilibrium is the report's MSY. In a quarterly model it is steeper than the fitted `curve`."""
    fleet_catch: Float[np.ndarray, "period fleet"] | None
    was_pooled_by_choice: bool = False
    """Whether its regions could have been kept."""
    _can_pool_regions = True

    def _with_regions(self, regions: RegionChoice) -> Assessment:
        if regions == "keep" and self.was_pooled_by_choice:
            problem = f'member {self.name} has had its regions pooled; read it again without regions="pool"'
            raise InputError(problem, file=self.path, field="regions")
        return self

    @property
    def catch_by_fleet(self) -> pd.DataFrame | None:
        if self.fleet_catch is None:
            return None
        by_year = self.run.by_year(self.fleet_catch).sum(axis=1)
        return pd.DataFrame(by_year, self.history.index, pd.Index(self.base.fleets))

    def _recent_catch_by_fleet(self, f_years: Years | None) -> Mapping[str, float]:
        """The periods of MULTIFAN-CL's recent F need not make whole years."""
        return {} if self.fleet_catch is None else self.mean_catch(f_years)

    @property
    def _fleet_split_advice(self) -> str | None:
        return '--fishery each, or fisheries="each", splits it' if self.base.fleets == ("all",) else None

    def last_year_catch(self, unit: Unit = "weight") -> Float[np.ndarray, "season fleet age"]:
        """Pooled fish and F give the catch only roughly, so each fleet's is scaled to the report's."""
        run, last = self.run, slice(-self.run.seasons, None)
        exposure = _exposure(by_period(run, run.numbers[0]), run.numbers[last], run.f[last])
        fish = self.f_at_age[run.years[-1]][:, :, 0] / run.seasons * exposure[:, None]
        if self.fleet_catch is not None:
            fish = fish * ratio(self.fleet_catch[last], fish @ run.weight)[..., None]
        return fish if check_unit(unit) == "numbers" else fish * run.weight

    @property
    def printed_references(self) -> Mapping[str, float]:
        printed = {"sb0": self.run.printed_sb0, **self.run.printed}
        return {name: value for name in ("sb0", "sb_msy", "msy") if (value := printed.get(name))}

    @property
    def _reported_msy(self) -> ReportedMsy:
        return ReportedMsy(self.reported_curve, self.run.printed)

    @property
    def areas(self) -> int:
        return len(self.run.regional_numbers)

    def mean_catch(self, years: Years | None = None) -> dict[str, float]:
        """Each fleet's mean annual catch in tonnes. The default years are those of recent F."""
        if self.fleet_catch is None:
            raise InputError("gives no history of catch", file=self.path)
        run, catch = self.run, self.fleet_catch[self.run.recent]
        if years is not None:
            catch = run.by_year(self.fleet_catch)[np.isin(run.years, self.years_within(years, run.years, "years"))]
        means = run.seasons * catch.reshape(-1, len(self.base.fleets)).mean(axis=0)
        return dict(zip(self.base.fleets, means.tolist(), strict=True))

    def _stock(self, f_years: Years | None, f_average: Average | None) -> Stock:
        """With `f_years`, every season gets the year's mean F, as in MULTIFAN-CL's yield analysis."""
        stock = super()._stock(f_years, f_average)
        return stock if f_years is None else self._fished_at(np.asarray(stock.selectivity))

    def stock_in(self, year: int) -> Stock:
        self.years_within((year, year), self.run.years, "year")
        return self._fished_at(self.f_at_age[year])

    def _describe_multiplier(self, *, f_years: Years | None = None, f_average: Average | None = None) -> str:
        if f_years is not None:
            return super()._describe_multiplier(f_years=f_years, f_average=f_average)
        first, last = self.run.recent_years
        return f"F = 1 is MULTIFAN-CL's recent F: the mean of F at age over {first}-{last}, with regions pooled."

    @cached_property
    def _unfished_run(self) -> UnfishedRun:
        if self.run.unfished_ssb is None:
            raise InputError("has no adult biomass in absence of fishing", file=self.path)
        return unfished_run(self.run)

    def unfished_numbers(self) -> Float[np.ndarray, "group age"]:
        """The fish behind `ssb_unfished`, at the start of the first projected year. The report omits them."""
        return self._unfished_run.survivors[None]

    def unfished_start(self) -> Stock:
        """The stock with `unfished_numbers` as its numbers at age."""
        return self.base.replace(numbers=self.unfished_numbers())

    def unfished_past(self) -> UnfishedPast | None:
        if self.run.unfished_ssb is None:
            return super().unfished_past()
        about = "SB_F=0 is the report's adult biomass in absence of fishing."
        return UnfishedPast(by_area(self.history, "ssb_unfished", self.base), self.unfished_start(), about)

    def replay(self) -> Replay:
        """The error of pooling regions: the last ten years again, from their first numbers, recruits and F."""
        run, years = self.run, self.run.years[-_REPLAYED_YEARS:]
        start = len(run.f) - len(years) * run.seasons
        periods = PastYears({"selectivity": run.f[start:]}, run.numbers[start:, 0])
        series = as_floats(replay(by_period(run, run.numbers[start]), periods, ("ssb", "catch")))
        ssb, catch, spr = run.by_year(series["ssb"]), run.by_year(series["catch"]), self._spr_in(years)
        ours = pd.DataFrame({"ssb": ssb.mean(axis=1), "dead_catch": catch.sum(axis=1), "spr": spr}, index=years)
        reported = self.history.loc[list(years)].filter(["ssb", "catch"]).rename(columns={"catch": "dead_catch"})
        errors = (ours[reported.columns] - reported).abs() / reported.where(reported > 0)
        return Replay(
            description=f"{years[0]}-{years[-1]} with regions pooled, from the report's own recruits and mean F",
            ours=ours.rename_axis("year"),
            reported=reported.rename_axis("year"),
            differences={str(name): float(error) for name, error in errors.max().dropna().items()},
            tolerance=None,
        )

    def _history(self) -> History:
        run = self.run
        recruits = run.by_year(run.numbers[:, 0])
        total, f = recruits.sum(axis=1), np.stack([self.f_at_age[year] for year in run.years])
        years = PastYears({"selectivity": f, "recruit_share": ratio(recruits, total[:, None])[..., None]}, total)
        catches = None if self.fleet_catch is None else run.by_year(self.fleet_catch)
        return self._history_from(self.base, run.numbers[:1], years._replace(catches=catches))

    def _history_from(self, frame: Stock, numbers: Float[np.ndarray, "group age"], years: PastYears) -> History:
        """A year's recruits follow the mean SSB of an earlier year, even where a projection's follow a season's."""
        lag, arrays = self.base.recruit_lag, {name: values[0] for name, values in years.arrays.items()}
        parents = parents_of(self.history["ssb"].to_numpy(), lag)
        older = numbers * (np.arange(numbers.shape[1]) > 0)
        first = frame.replace(numbers=older, fleets=self.base.fleets, recruit_lag=lag, past_ssb=parents[:lag], **arrays)
        return History(first, years._replace(parents=parents), self.curve)

    @property
    def _why_rerun_differs(self) -> str:
        return "That is the error of pooling its regions."

    def _spr_in(self, years: range) -> Float[np.ndarray, " year"]:
        return np.asarray(equilibrium(Ensemble([self.stock_in(year) for year in years]), 1.0).spr, dtype=float)

    def _fished_at(self, f: Float[np.ndarray, "season fleet group age"]) -> Stock:
        """`base` with the mean of `f` over the seasons as F = 1 in every season."""
        selectivity = to_jax(np.broadcast_to(f.mean(axis=0), f.shape))
        return eqx.tree_at(lambda stock: stock.selectivity, self.base, selectivity)


def pooled_assessment(entry: Path, run: Run, name: str, catches: Catches | None = None) -> MfclAssessment:
    """A run with its regions pooled. It has one fleet, unless there are `catches` to split its F by."""
    stock, seasons = by_period(run, run.numbers[0]), run.seasons
    survivors, ssb_per_recruit = map(np.asarray, _survivors_and_ssb_per_recruit(stock, run.numbers[-1], run.f[-1]))

    fleets, shares = ["all"], 1.0
    catch = None if run.catch is None else run.catch[:, None]
    if catches is not None:
        exposure = _exposure(stock, run.regional_numbers, catches.regional_f)
        fleets, shares, catch = split(run, catches, exposure)
    annual_f = (seasons * shares * run.f[:, None])[:, :, None]

    history, lag = _history(run), max(1, math.ceil(run.lag / seasons))
    if lag > len(run.years):
        raise InputError(f"the lag to recruitment, {run.lag} periods, is longer than the run", file=entry)
    base = Stock(
        numbers=survivors,
        natural_mortality=seasons * run.natural_mortality,
        weight=run.weight,
        maturity=run.maturity,
        selectivity=annual_f[run.recent].mean(axis=0, keepdims=True),
        fleets=fleets,
        season_length=np.full(seasons, 1 / seasons),
        spawning_seasons=range(seasons),
        ageing="season" if seasons > 1 else "year",
        recruit_lag=lag,
        past_ssb=history["ssb"].iloc[-lag:],
        includes_recruits=False,
        first_year=run.years.stop,
    )
    curve, reported_curve = _curves(run, float(ssb_per_recruit) / seasons, entry)
    return MfclAssessment(
        name=name,
        path=entry,
        format="MULTIFAN-CL",
        base=base,
        history=history,
        f_at_age=dict(zip(run.years, run.by_year(annual_f), strict=True)),
        recent_f_years=run.recent_years,
        curve=curve,
        sigma=_sigma(run, history, lag),
        units=_UNITS,
        run=run,
        reported_curve=reported_curve,
        fleet_catch=catch,
    )


def _history(run: Run) -> pd.DataFrame:
    """The run's totals by year. A year has no `recruits` if those of any of its periods were not estimated."""
    recruits = np.where(np.arange(len(run.f)) < run.estimated, run.numbers[:, 0], np.nan)
    columns = {
        "ssb": run.by_year(run.ssb).mean(axis=1),
        "biomass": run.by_year(run.numbers @ run.weight)[:, 0],
        "recruits": run.by_year(recruits).sum(axis=1),
    }
    if run.catch is not None:
        columns["catch"] = run.by_year(run.catch).sum(axis=1)
    if run.unfished_ssb is not None:
        columns["ssb_unfished"] = run.by_year(run.unfished_ssb).mean(axis=1)
    return pd.DataFrame(columns, index=pd.Index(run.years, name="year"))


def _curves(run: Run, ssb_per_recruit: float, path: Path) -> tuple[Curve | None, Curve | None]:
    """The fitted curve, and the one behind the report's MSY.

    MULTIFAN-CL solves an annual curve's equilibrium with one period's SSB per recruit, which has the
    effect of dividing beta by the number of periods.
    """
    if (fit := run.stock_recruit) is None:
        return None, None
    if fit.alpha * ssb_per_recruit <= fit.beta * (1 + 1e-6):
        raise InputError("on this curve even an unfished stock dies out", file=path, field="alpha and beta")

    def curve(beta: float) -> Curve:
        ssb0 = fit.alpha * ssb_per_recruit - beta
        return BevertonHolt(min((beta + ssb0) / (5 * beta + ssb0), 1.0), r0=ssb0 / ssb_per_recruit, ssb0=ssb0)

    return curve(fit.beta), curve(fit.beta / fit.periods)


def _sigma(run: Run, history: pd.DataFrame, lag: int) -> float | None:
    """The sigma of annual recruits. A curve fitted period by period prints a larger variance than theirs."""
    if (fit := run.stock_recruit) is None:
        return None
    if fit.periods == run.seasons:
        return math.sqrt(fit.variance)
    parents = history["ssb"].shift(lag)
    ratios = (history["recruits"] * (fit.beta + parents) / parents).to_numpy()
    return float(np.log(ratios[ratios > 0]).std()) if (ratios > 0).any() else None


@compiled_lightly
def _survivors_and_ssb_per_recruit(
    stock: Stock, numbers: Numbers, f: Numbers
) -> tuple[Float[Array, "group age"], Scalar]:
    """The survivors of a period, and unfished SSB from one recruit a period."""
    return season_without_arrivals(stock, numbers).fish(f).next.numbers, per_recruit(stock, Plan.at(stock, 0.0)).ssb


def _exposure(
    stock: Stock, numbers: Float[np.ndarray, "*region period age"], f: Float[np.ndarray, "*region period age"]
) -> Float[np.ndarray, "*region period age"]:
    """What F multiplies to give the catch in fish."""
    ages = len(stock.ages)
    periods = each_year_alone(stock, numbers.reshape(-1, ages), f.reshape(-1, ages), ("exposure",))
    return periods["exposure"].reshape(f.shape)
