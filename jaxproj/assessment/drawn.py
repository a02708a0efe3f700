"""Members drawn from an assessment's own uncertainty, which serve wherever bootstraps do."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar, cast

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Assessment, Average, RegionChoice, Years
from jaxproj.assessment.benchmark import Benchmark
from jaxproj.assessment.forecast import ForecastYears
from jaxproj.assessment.past import UnfishedPast
from jaxproj.assessment.past_biology import Tables
from jaxproj.assessment.past_f import ByYear
from jaxproj.assessment.rerun import History, parents_of
from jaxproj.assessment.shifts import Multipliers
from jaxproj.model.fishery import Unit
from jaxproj.model.members import ByMember, Ensemble, member_weights
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import AnyArray, with_fields
from jaxproj.runtime.jobs import cached_property

T = TypeVar("T")
_DRAWN_HISTORY = {"ssb": "ssb", "biomass": "biomass", "recruits": "recruits", "fbar": "f"}
"""For each column of a history, its field of `Multipliers`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """The members that were drawn from one point estimate, as arrays."""

    estimate: Assessment
    about: str
    caveat: str
    multipliers: Multipliers
    find_undepleted: Callable[[], tuple[np.ndarray, np.ndarray] | None]
    """Each member's `shifts.undepleted`, as multiples of the point estimate's."""
    find_ofl: Callable[[], pd.DataFrame | None]
    _shared: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.multipliers.r0)

    def shared(self, method: str, *arguments: Any, **options: Any) -> Any:
        """What a method of the point estimate gives, worked out once for all the members."""
        if (key := repr((method, arguments, options))) not in self._shared:
            value = getattr(self.estimate, method)(*arguments, **options)
            self._shared[key] = jax.tree.map(lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, value)
        return self._shared[key]

    def stocks(self, stock: Stock, f_years: Years | None) -> Ensemble:
        """One of the point estimate's stocks as every member has it, with F = 1 the F of some years."""
        f = over_f_years(self.multipliers, self.estimate, f_years)
        return Ensemble(self._for_all(self.multipliers.on_stock(jax.device_get(stock), f), stock))

    def curves(self, curve: Any, *, holds_steepness: bool = False) -> Any:
        """One of the point estimate's curves as every member has it."""
        members = self.multipliers._replace(steepness=np.ones(len(self))) if holds_steepness else self.multipliers
        return ByMember(self._for_all(members.on_curves(jax.device_get(curve)), curve))

    def member(self, index: int, name: str) -> "DrawnAssessment":
        """One member. Its arrays are NumPy's."""
        estimate, multipliers = self.estimate, jax.tree.map(lambda rows: rows[index], self.multipliers)
        fields = {field.name: getattr(estimate, field.name) for field in dataclasses.fields(Assessment)}
        years = range(min(estimate.f_at_age, default=0), max(estimate.f_at_age, default=-1) + 1)
        if estimate.f_at_age.keys() == set(years) and len(multipliers.f) > 1:
            f = in_years(multipliers.f, estimate, years)
            fields["f_at_age"] = ByYear(years, lambda place: f[place] * estimate.f_at_age[years[place]])
        fields |= {
            "name": name,
            "base": multipliers.on_stock(self._base, over_f_years(multipliers, estimate, None)),
            "curve": multipliers.on_curves(self._curve),
            "history": pd.DataFrame(self._histories[index], estimate.history.index, estimate.history.columns),
        }
        return DrawnAssessment(**fields, _sample=self, _index=index, _multipliers=multipliers)

    def _for_all(self, changed: T, original: T) -> T:
        def with_member_axis(array: AnyArray, usual: AnyArray) -> Any:
            return np.broadcast_to(array, (len(self), *np.shape(usual)))

        return jax.device_put(jax.tree.map(with_member_axis, changed, original))

    @cached_property
    def undepleted(self) -> tuple[np.ndarray, np.ndarray] | None:
        return self.find_undepleted()

    @cached_property
    def _base(self) -> Stock:
        return jax.device_get(self.estimate.base)

    @cached_property
    def _curve(self) -> Any:
        return jax.device_get(self.estimate.curve)

    @cached_property
    def _histories(self) -> Float[np.ndarray, "member year column"]:
        """An area's SSB or biomass moves as the whole stock's does. Catches stay as they were."""
        history = self.estimate.history
        values = np.repeat(history.to_numpy(float)[None], len(self), axis=0)
        for column, name in enumerate(history.columns):
            if quantity := _DRAWN_HISTORY.get(name.partition(":")[0]):
                values[..., column] *= in_years(getattr(self.multipliers, quantity), self.estimate, history.index)
        return values


def in_years(by_year: Float[AnyArray, "*member year"], estimate: Assessment, years: Any) -> Any:
    """Some multipliers in calendar `years`. They are 1 in any year that they do not cover."""
    places = np.asarray(years, int) - estimate.base.first_year + by_year.shape[-1] - 1
    is_covered = (places >= 0) & (places < by_year.shape[-1])
    return by_year[..., places * is_covered] * is_covered + ~is_covered


def over_f_years(multipliers: Multipliers, estimate: Assessment, f_years: Years | None) -> Any:
    """The mean multiplier on F over some years, or else over those of recent F."""
    first, last = f_years or estimate.recent_f_years or (estimate.base.first_year,) * 2
    return in_years(multipliers.f, estimate, range(first, last + 1)).mean(axis=-1)


@dataclass(frozen=True, kw_only=True, repr=False)
class DrawnAssessment(Assessment):
    """One member. It has the point estimate's catches, selectivity, fleets and settings."""

    _sample: Sample
    _index: int
    _multipliers: Multipliers

    @property
    def fleet_numbers(self) -> Mapping[str, int]:
        return self._sample.estimate.fleet_numbers

    @property
    def catch_by_fleet(self) -> pd.DataFrame | None:
        return self._sample.estimate.catch_by_fleet

    def _recent_catch_by_fleet(self, f_years: Years | None) -> Mapping[str, float]:
        return self._sample.shared("_recent_catch_by_fleet", f_years)

    def last_year_catch(self, unit: Unit = "weight") -> Float[np.ndarray, "season fleet age"] | None:
        return self._sample.shared("last_year_catch", unit)

    @property
    def printed_references(self) -> Mapping[str, float]:
        return self._sample.estimate.printed_references

    @property
    def areas(self) -> int:
        return self._sample.estimate.areas

    def _describe_multiplier(self, *, f_years: Years | None = None, f_average: Average | None = None) -> str:
        return self._sample.shared("_describe_multiplier", f_years=f_years, f_average=f_average)

    def _stock(self, f_years: Years | None, f_average: Average | None) -> Stock:
        return self._own(self._sample.shared("_stock", f_years, f_average), f_years)

    def stock_in(self, year: int) -> Stock:
        return self._own(self._sample.shared("stock_in", year), (year, year))

    def stocks_in(self, years: Sequence[int]) -> Stock:
        stocks, f = self._sample.shared("stocks_in", years), in_years(self._multipliers.f, self, years)
        return with_fields(self._multipliers.on_biology(stocks), selectivity=(f * stocks.selectivity.T).T)

    def _with_biology_of(self, stock: Stock, year: int) -> Stock:
        return self._multipliers.on_biology(self._sample.estimate._with_biology_of(stock, year))

    def _biology_in(self, years: Sequence[int]) -> Tables:
        return self._multipliers.on_arrays(self._sample.shared("_biology_in", years))

    def _forecast_years(self) -> ForecastYears | None:
        if (forecast := self._sample.shared("_forecast_years")) is None:
            return None
        selectivity = forecast.selectivity * over_f_years(self._multipliers, self, None)
        return forecast._replace(biology=self._multipliers.on_arrays(forecast.biology), selectivity=selectivity)

    def benchmark(self) -> Benchmark | None:
        if (benchmark := self._sample.shared("benchmark")) is None:
            return None
        stock, curve = self._own(benchmark.stock, None), self._multipliers.on_curves(benchmark.curve)
        return dataclasses.replace(benchmark, stock=stock, curve=curve)

    def unfished_past(self) -> UnfishedPast | None:
        past: UnfishedPast | None = self._sample.shared("unfished_past")
        if past is None:
            return None
        member = self._multipliers
        if self._sample.undepleted is None:
            return past
        ssb, numbers = (rows[self._index] for rows in self._sample.undepleted)
        stock = member._replace(numbers=member.numbers * numbers).on_stock(past.stock, np.ones(()))
        by_year = in_years(np.append(ssb, 1.0) * member.ssb, self, past.ssb.index)
        return UnfishedPast(past.ssb * by_year[:, None], stock, past.about)

    def _history(self) -> History:
        (first, years, curve), member = self._sample.estimate._history(), self._multipliers
        calendar = range(self.base.first_year - len(years.recruits), self.base.first_year)
        parents = parents_of(in_years(member.ssb, self, calendar), first.recruit_lag)
        arrays = member.on_arrays(years.arrays)
        arrays["selectivity"] = (in_years(member.f, self, calendar) * arrays["selectivity"].T).T
        recruits = years.recruits * in_years(member.recruits, self, calendar)
        years = years._replace(arrays=arrays, recruits=recruits, parents=cast(AnyArray, years.parents) * parents)
        first = with_fields(member.on_biology(first), numbers=first.numbers * member.first_numbers)
        return History(first, years, member.on_curves(curve))

    @property
    def _why_rerun_differs(self) -> str:
        return "A drawn member's fish were scaled to its drawn SSB in each year, which a rerun does not do."

    def _own(self, stock: Stock, f_years: Years | None) -> Stock:
        return self._multipliers.on_stock(stock, over_f_years(self._multipliers, self, f_years))


class _WhenWanted(Sequence[Assessment]):
    """Members that are each made when first wanted. A projection of them all wants none."""

    def __init__(self, makers: Sequence[Callable[[], Assessment]]) -> None:
        self._makers = makers
        self._made: dict[int, Assessment] = {}

    def __len__(self) -> int:
        return len(self._makers)

    def __getitem__(self, index: Any) -> Any:
        places = range(len(self))[index]
        if isinstance(places, range):
            return tuple(self[place] for place in places)
        if places not in self._made:
            self._made[places] = self._makers[places]()
        return self._made[places]


@dataclass(frozen=True, kw_only=True, repr=False)
class Draws(Assessments):
    """Members drawn from one assessment, or from each run of a grid."""

    samples: Sequence[Sample]
    labels: tuple[str, ...]
    """The members' names."""

    @classmethod
    def of(cls, sample: Sample) -> Self:
        labels = tuple(str(number) for number in range(1, len(sample) + 1))
        members = _WhenWanted([functools.partial(sample.member, *pair) for pair in enumerate(labels)])
        return cls(members=members, point_estimate=sample.estimate, samples=(sample,), labels=labels)

    @classmethod
    def across(cls, grid: Assessments, samples: Sequence[Sample]) -> Self:
        """A sample of each run of a grid. A run's members share its weight, and have its levels of the factors."""
        sizes = list(map(len, samples))
        makers = {
            (name := f"{sample.estimate.name}: {index + 1}"): functools.partial(sample.member, index, name)
            for sample in samples
            for index in range(len(sample))
        }
        return cls(
            members=_WhenWanted(list(makers.values())),
            weights=np.repeat(member_weights(grid.weights, grid.names) / sizes, sizes).tolist(),
            factors={name: np.repeat(levels, sizes).tolist() for name, levels in grid.factors.items()},
            point_estimate=grid.point_estimate,
            samples=tuple(samples),
            labels=tuple(makers),
        )

    @property
    def names(self) -> list[str]:
        return list(self.labels)

    def with_regions(self, regions: RegionChoice | None) -> Assessments:
        self.samples[0].estimate.with_regions(regions)  # warns that there are none to pool
        return self

    def stock(
        self, *, f_years: Years | None = None, f_average: Average | None = None, regions: RegionChoice | None = None
    ) -> Ensemble:
        if len(self.samples) > 1:
            return super().stock(f_years=f_years, f_average=f_average, regions=regions)
        sample = self.samples[0]
        stocks = sample.stocks(sample.estimate.stock(f_years=f_years, f_average=f_average, regions=regions), f_years)
        return Ensemble(stocks.value, weights=self.weights, names=self.labels, factors=self.factors)

    @cached_property
    def curve(self) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]  (it is read as a property is)
        if len(self.samples) > 1 or (curve := self.samples[0].estimate.curve) is None:
            return super().curve
        return self.samples[0].curves(curve)

    def ofl(self) -> pd.DataFrame | None:
        """Tabulate the first projected year's OFL, its sigma, and the buffer and ABC at five values of P*.

        Returns `None` if the source sets no OFL, or if the members come from several runs.
        """
        return self.samples[0].find_ofl() if len(self.samples) == 1 else None

    def __repr__(self) -> str:
        return f"Assessments({len(self):,} members of {self.samples[0].estimate!r}, from {self.samples[0].about})"
