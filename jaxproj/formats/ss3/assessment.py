"""A Stock Synthesis report as an `Assessment`."""

import gzip
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj.analysis.unfished import WINDOW_YEARS
from jaxproj.assessment.base import Assessment, Average, Years
from jaxproj.assessment.benchmark import Benchmark
from jaxproj.assessment.forecast import ROUNDING, ForecastYears, PrintedForecast
from jaxproj.assessment.past import UnfishedPast
from jaxproj.assessment.past_biology import Tables
from jaxproj.assessment.past_f import ByYear
from jaxproj.assessment.replay import PastYears, Replay, stock_in_first_year
from jaxproj.assessment.rerun import History, parents_of
from jaxproj.assessment.uncertainty import Uncertainty
from jaxproj.errors import InputError, warn
from jaxproj.formats.ss3.benchmark import solve_benchmark
from jaxproj.formats.ss3.benchmark_stock import benchmark_stocks
from jaxproj.formats.ss3.curve import OffsetCurve, added_ssb
from jaxproj.formats.ss3.model import Model, read_benchmarks, read_models
from jaxproj.formats.ss3.replay import UNFISHED_TOLERANCE, Comparison, Run, as_replay, causes_of_mismatch, confirm
from jaxproj.formats.ss3.sections import Report
from jaxproj.formats.ss3.uncertainty import read_uncertainty
from jaxproj.formats.ss3.unfished import UnfishedRun, unfished_run
from jaxproj.model.fishery import Unit, check_unit
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import ratio
from jaxproj.runtime.jobs import cached_property

DESCRIPTION = "a Stock Synthesis Report.sso"
OPTIONS = ()

_USUAL_NAME = re.compile(r"report(.*)\.sso(\.gz)?", re.IGNORECASE)
_SIGNS = re.compile(rb"Stock.Synthesis|#V3\.\d"), re.compile(rb"[\r\n][ \t]*([XYN][ \t]+)?DEFINITIONS\s")
_HEAD = 1 << 17  # bytes: room for the comments above the list of contents


@dataclass(frozen=True, kw_only=True, repr=False)
class Ss3Assessment(Assessment):
    """An assessment whose report the engine has reproduced."""

    _run: Run
    _has_benchmarks = True

    @property
    def fleet_numbers(self) -> Mapping[str, int]:
        return {name: number for number, name in self._run.model.series.fleets.items()}

    @property
    def catch_by_fleet(self) -> pd.DataFrame:
        series = self._run.model.series
        return pd.DataFrame(series.catch[: series.past].sum(axis=1), self.history.index, list(self.base.fleets))

    def last_year_catch(self, unit: Unit = "weight") -> Float[np.ndarray, "season fleet age"]:
        """Retention at age is printed for the forecast alone, so the retained catch is scaled to the report's."""
        model, last = self._run.model, self._run.model.series.past - 1
        catch = model.f_at_age(last) * self._run.last_exposure[:, None]
        if check_unit(unit) != "numbers":
            catch = catch * model.yearly["catch_weight"][last]
        if unit == "retained" and (share := model.structure["retained_share"]) is not None:
            catch = catch * share
            catch = catch * ratio(model.series.retained[last], catch.sum(axis=(2, 3)))[..., None, None]
        return catch.sum(axis=2)

    @property
    def printed_references(self) -> Mapping[str, float]:
        derived, names = self._run.model.derived, {"sb0": "ssb0", "sb_msy": "ssb_at_msy", "msy": "msy"}
        return {ours: derived[name] for ours, name in names.items() if name in derived}

    @property
    def unfished_ssb(self) -> Mapping[str, float]:
        virgin = self._run.model.derived.get("virgin_ssb")
        return {**super().unfished_ssb, **({"virgin": virgin} if virgin else {})}

    @property
    def _printed_forecast(self) -> PrintedForecast | None:
        model, series = self._run.model, self._run.model.series
        if not series.has_forecast:
            return None
        by_year = series.years, series.ssb, series.catch.sum(axis=1), model.ofl, series.abc_buffer
        return PrintedForecast._make(values[series.past :] for values in by_year)

    @property
    def _summary_age(self) -> int | None:
        return self._run.model.series.summary_age

    @property
    def areas(self) -> int:
        return len(self._run.model.series.areas)

    def _with_maturity_in_weight(self) -> Assessment:
        run = replace(self._run, model=replace(self._run.model, maturity=None))
        return replace(self, base=_base(run), _run=run)

    @property
    def _f_to_average(self) -> Mapping[int, Float[np.ndarray, "season fleet group age"]]:
        return ByYear(self._run.model.series.years, self._run.model.f_at_age)

    def _stock(self, f_years: Years | None, f_average: Average | None) -> Stock:
        """Stock Synthesis adds the `"product"` average, which also averages catch weights, weighted by selectivity."""
        if f_years is None or f_average != "product":
            return super()._stock(f_years, f_average)
        model = self._run.model
        years = np.array(self.years_within(f_years, model.series.years, "f_years")) - model.series.years[0]
        selectivity, weight = model.yearly["selectivity"][years], model.yearly["catch_weight"][years]
        return self.base.replace(
            selectivity=model.apical_f[years].mean(axis=0) * selectivity.mean(axis=0),
            catch_weight=ratio((selectivity * weight).sum(axis=0), selectivity.sum(axis=0), weight.mean(axis=0)),
        )

    def _describe_multiplier(self, *, f_years: Years | None = None, f_average: Average | None = None) -> str:
        model, series = self._run.model, self._run.model.series
        sentences = [super()._describe_multiplier(f_years=f_years, f_average=f_average)]
        if f_years is None and model.recent.stop != series.past:
            sentences.append("The last three assessment years have no fishing.")
        if series.catch_equation == "pope":
            sentences.append("Under Pope's approximation, F is a harvest rate taken at mid-season.")
        return " ".join(sentences)

    def _about_settings(self) -> list[str]:
        series, sentences = self._run.model.series, []
        if bycatch := ", ".join(series.fleets[fleet] for fleet in series.bycatch):
            sentences.append(f"A projection scales the bycatch of {bycatch} too, unless a fixed_f step holds it.")
        forecast = self._forecast_years()
        return [*sentences, *(forecast.describe() if forecast else ())]

    def unfished_past(self) -> UnfishedPast | None:
        """SB_F=0 is the report's Dynamic_Bzero, where it is printed. The unfished numbers at age are the engine's."""
        model, ours = self._run.model, self._unfished_run
        if self.curve is None:
            return None
        if ours is None:
            problem = "its stock-recruit curve varies by year, and only its Dynamic_Bzero section would show how"
            warn(f"{problem}; so it gives no SB_F=0", file=self.path)
            return None
        about = "SB_F=0 is rebuilt from the report's first numbers at age, with each year's biology and recruits."
        ssb, numbers = ours.ssb, ours.survivors[-1]
        if (printed := model.dynamic_b0.ssb) is not None:
            about = "SB_F=0 is the report's Dynamic_Bzero."
            ssb, numbers = printed, numbers * printed[-1].sum() / ours.ssb[-1].sum()
            if (size := Comparison(ours.ssb, printed).differences[-WINDOW_YEARS:].max()) > UNFISHED_TOLERANCE:
                problem = f"its last years of Dynamic_Bzero differ from ours by up to {size:.2g}"
                remedy = "so the unfished fish that start a projection are scaled to it"
                warn(f"{problem}, {remedy}. {causes_of_mismatch(model)}", file=self.path)
        by_area = dict(zip(self.base.named_areas, ssb.T, strict=False))
        table = pd.DataFrame({"": ssb.sum(axis=1)} | by_area, self.history.index)
        return UnfishedPast(table, self.base.replace(numbers=numbers), about)

    @cached_property
    def _unfished_run(self) -> UnfishedRun | None:
        return unfished_run(self._run.model)

    def benchmark(self) -> Benchmark | None:
        """The report's benchmark settings, checked against its results. `None` if it was run without them."""
        model = self._run.model
        try:
            rows = read_benchmarks(model)
        except InputError as error:
            warn(f"{error}; so the report's benchmark settings are not used")
            return None
        if rows is None:
            return None
        return solve_benchmark(model, rows, benchmark_stocks(model, rows, self.base), self.path)

    def stock_in(self, year: int) -> Stock:
        """A stock with the F at age and the biology of an assessment or forecast year, giving the report's SPR."""
        model, years = self._run.model, self._run.model.series.years
        index = years.index(self.years_within((year, year), years, "year")[0])
        return self.base.replace(**model.spr_structure, **model.with_maturity(model.spr_arguments(index)))

    def _with_biology_of(self, stock: Stock, year: int) -> Stock:
        """`stock` with the biology of any assessment or forecast year."""
        years = self._run.model.series.years
        return stock.replace(**self._biology(years.index(self.years_within((year, year), years, "biology_year")[0])))

    def _biology_in(self, years: Sequence[int]) -> Tables:
        biology = self._biology(np.array([self._run.model.series.years.index(year) for year in years]))
        return {name: table for name, table in biology.items() if name != "recruit_share"}

    def _forecast_years(self) -> ForecastYears | None:
        model, series, recruits = self._run.model, self._run.model.series, self._run.model.recruits
        if not series.has_forecast:
            return None
        index = np.arange(series.past, len(series.years))
        selectivity = model.yearly["selectivity"][index]
        has_changed = ~np.isclose(selectivity, selectivity[0], rtol=ROUNDING, atol=0).all(axis=(3, 4), keepdims=True)
        at_recent_apical_f = model.apical_f[model.recent].mean(axis=0) * selectivity
        return ForecastYears(
            years=range(series.years[series.past], series.years[-1] + 1),
            biology=self._biology(index),
            selectivity=np.where(has_changed, at_recent_apical_f, _recent_f(model)),
            fishing=model.f_at_age(index),
            added_ssb=added_ssb(series.ssb),
            multipliers=None if recruits.curve is None else recruits.spawned[index] / recruits.expected[index],
            recruit_lag=recruits.lag,
        )

    def _biology(self, index: int | np.ndarray) -> dict[str, np.ndarray]:
        model = self._run.model
        return model.with_maturity({name: x[index] for name, x in model.yearly.items() if name != "selectivity"})

    def _history(self) -> History:
        model, series, recruits = self._run.model, self._run.model.series, self._run.model.recruits
        index, parents = np.arange(series.past), parents_of(series.ssb[: series.past], recruits.lag)
        years = PastYears(model.arguments(index), recruits.arrived[index], parents, catches=series.catch[index])
        first = stock_in_first_year(model.structure, years.arrays, model.dynamic_b0.fished_numbers)
        return History(first.replace(past_ssb=parents[:1]), years, OffsetCurve.of(recruits.curve))

    def _read_uncertainty(self) -> Uncertainty | None:
        return read_uncertainty(self._run.model, self.base, self._history)

    @property
    def _is_draw(self) -> bool:
        return "_mce_" in self.path.name.lower()

    @property
    def ssb_cv(self) -> tuple[int, float] | None:
        return self._run.model.ssb_cv

    @property
    def _why_rerun_differs(self) -> str:
        return causes_of_mismatch(self._run.model)

    def replay(self) -> Replay:
        """The last ten assessment years and the forecast, as the engine and the report have them; and SB_F=0."""
        printed = self._run.model.dynamic_b0.ssb
        if printed is None or self._unfished_run is None:
            return as_replay(self._run, None, self.path)
        return as_replay(self._run, Comparison(self._unfished_run.ssb, printed), self.path)


def find(path: Path) -> list[Path]:
    """The reports at a path. One with the usual kind of name counts even if damaged, so that it is not skipped."""
    files = sorted(file for file in path.iterdir() if not file.name.startswith(".")) if path.is_dir() else [path]
    return [file for file in files if file.is_file() and (_USUAL_NAME.fullmatch(file.name) or _is_report(file))]


def read(entry: Path) -> list[Assessment]:
    """Read a report, and refuse it unless the engine reproduces it."""
    try:
        run = confirm(read_models(Report(entry)), entry)
        base = _base(run)
    except InputError as error:
        if error.file is not None:
            raise
        raise InputError(str(error), file=entry) from None
    series, recruits = run.model.series, run.model.recruits
    history = {
        "ssb": series.ssb,
        "biomass": series.biomass[:, 0].sum(axis=-1),
        "catch": series.catch.sum(axis=(1, 2)),
        "recruits": recruits.arrived,
    }
    if series.discards.any():
        history["retained"] = series.retained.sum(axis=(1, 2))
    if len(series.areas) > 1:
        for quantity, by_area in series.by_area.items():
            history |= {f"{quantity}: area {area}": x for area, x in zip(series.areas, by_area.T, strict=True)}
    usual, recent = _USUAL_NAME.fullmatch(entry.name), series.years[run.model.recent]
    is_named_by_folder = usual is not None and not usual[1]  # a plain Report.sso
    assessment = Ss3Assessment(
        name=entry.resolve().parent.name if is_named_by_folder else entry.name,
        path=entry,
        format="Stock Synthesis",
        base=base,
        history=pd.DataFrame(history, index=pd.Index(series.years, name="year")).head(series.past),
        f_at_age=ByYear(series.years[: series.past], run.model.f_at_age),
        recent_f_years=(recent[0], recent[-1]),
        deviation_years=_deviation_years(run.model),
        curve=recruits.curve,
        curve_problem=recruits.curve_problem,
        sigma=recruits.sigma,
        units={"ssb": _ssb_unit(base), "biomass": "t", "catch": "t", "recruits": "thousands"},
        _run=run,
    )
    return [assessment]


def _is_report(file: Path) -> bool:
    with file.open("rb") as stream:
        head = stream.read(_HEAD)
    if head.startswith(b"\x1f\x8b"):
        try:
            with gzip.open(file) as stream:
                head = stream.read(_HEAD)
        except (OSError, EOFError, zlib.error):
            return ".sso" in file.name.lower()
    head = head.replace(b"\0", b"")  # which makes UTF-16 legible
    return all(sign.search(head) for sign in _SIGNS)


def _recent_f(model: Model) -> Float[np.ndarray, "season fleet group age"]:
    return model.f_at_age(model.recent).mean(axis=0)


def _deviation_years(model: Model) -> tuple[int, ...] | None:
    """The years of arrival of the recruits that have an estimated deviation, if the report says."""
    series, recruits = model.series, model.recruits
    if recruits.has_deviation is None:
        return None
    spawned_in = np.flatnonzero(recruits.has_deviation[: series.past - recruits.lag])
    return tuple((series.years[0] + spawned_in + recruits.lag).tolist())


def _base(run: Run) -> Stock:
    """The stock at the start of the first year after the assessment."""
    model, series, recruits = run.model, run.model.series, run.model.recruits
    arguments = {**model.structure, **model.with_maturity(model.arguments(series.opening))}
    arguments["selectivity"] = _recent_f(model)
    if model.maturity is None:
        arguments["maturity_in_weight"] = True
    else:
        arguments["maturity"] = model.maturity
    numbers = (model.numbers[series.past] if series.has_forecast else run.survivors).copy()
    # With a lag, the assessment has estimated the first year's recruits. Without one, they are still to be drawn.
    numbers[:, 0] = recruits.spawned[series.past - 1] * arguments["recruit_share"][0] if recruits.lag else 0.0
    return Stock(
        numbers=numbers,
        past_ssb=series.ssb[series.past - 1] if recruits.lag else None,
        includes_recruits=bool(recruits.lag),
        first_year=series.years[0] + series.past,
        **arguments,
    )


def _ssb_unit(stock: Stock) -> str:
    """The report does not say, but SSB is in tonnes if an old female counts for her own weight."""
    female = stock.groups.index(stock.spawning_groups[0])
    output = np.asarray(stock.maturity) * np.asarray(stock.spawning_weight)
    weight = np.asarray(stock.weight)[stock.spawning_seasons[0]]
    return "t" if np.isclose(output[female, -1], weight[female, -1], rtol=0.05) else "spawning output"
