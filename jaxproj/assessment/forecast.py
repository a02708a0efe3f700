"""What an assessment's own forecast changes from year to year, in a form that a projection can follow."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxproj.errors import InputError
from jaxproj.model.axes import AXES
from jaxproj.model.biology.change import Change
from jaxproj.model.biology.paths import Path, Scale
from jaxproj.model.members import by_member
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.recruitment.combinations import Covariate, ShiftedSsb
from jaxproj.numerics.arrays import ratio

ROUNDING = 2e-5  # relative differences within this are those of printing six digits
_NOTABLE = 1e-3


class PrintedForecast(NamedTuple):
    """The results of a source's own forecast. NaN marks what it does not print."""

    years: range
    ssb: Float[np.ndarray, " year"]
    catch: Float[np.ndarray, "year fleet"]
    """Dead catch in weight."""
    ofl: Float[np.ndarray, " year"]
    share_of_f: Float[np.ndarray, " year"]
    """The share of the OFL's F that its control rule, and any buffer on F, allowed."""


class ForecastYears(NamedTuple):
    """One member's forecast. Each array has a first axis of its years."""

    years: range
    biology: Mapping[str, Float[np.ndarray, "year ..."]]
    """Arguments of a `Stock`."""
    selectivity: Float[np.ndarray, "year season fleet group age"]
    """F = 1: recent F until a fleet's selectivity changes, and then the new selectivity at its recent apical F."""
    fishing: Float[np.ndarray, "year season fleet group age"]
    """F at age."""
    multipliers: Float[np.ndarray, " year"] | None
    """Recruits over the curve, by year of spawning, if the curve is known."""
    recruit_lag: int
    added_ssb: float
    """What it adds to SSB before it applies the curve. It is 0 where that is too little to matter."""

    @property
    def changing(self) -> list[str]:
        """The names of the arrays that change by enough to be mentioned."""
        arrays = {**self.biology, "selectivity": self.selectivity}
        return [name for name, values in arrays.items() if not np.allclose(values, values[:1], rtol=_NOTABLE)]

    @property
    def scaling(self) -> str | None:
        """The range of the multipliers in words, unless they are all about 1."""
        if self.multipliers is None or np.allclose(self.multipliers, 1, rtol=_NOTABLE):
            return None
        return " to ".join(dict.fromkeys(f"{x:.3g}" for x in (self.multipliers.min(), self.multipliers.max())))

    def describe(self) -> Iterator[str]:
        """A sentence on each thing that the forecast changes, and on what follows it."""
        if biology := ", ".join(name for name in self.changing if name != "selectivity"):
            yield f"The forecast changes {biology} by year, which a scenario follows unless it has its own biology key."
        if "selectivity" in self.changing:
            yield 'The forecast changes selectivity by year, which a biology entry of type "forecast" follows.'
        if self.scaling:
            yield f"The forecast has recruits of {self.scaling} times the curve, which forecast = true follows."


@dataclass(frozen=True, repr=False)
class Forecast:
    """An assessment's own forecast. Give any of its changes to `biology.vary`. After its end, its last year holds."""

    _members: Sequence[ForecastYears]
    _by_member: bool

    def __post_init__(self) -> None:
        if len(spans := {f"{member.years[0]}-{member.years[-1]}" for member in self._members}) > 1:
            raise InputError(f"the members' forecasts cover different years: {', '.join(sorted(spans))}")

    @property
    def years(self) -> range:
        """The calendar years."""
        return self._members[0].years

    @property
    def biology(self) -> tuple[Change, ...]:
        """Its changes to M, weights, spawning output and the shares of recruits, as multiples of the first year's."""
        changes: list[Change] = []
        for name in self._members[0].biology:
            values = self._stacked(name, lambda member, name=name: member.biology[name])
            changed = self._change_points(values)[1:]
            if not changed:
                continue
            first = values[:, :1]
            if (values * (first == 0)).any():  # a value that starts at 0 is no multiple of its first
                changes.append(Path(name, self._by_year(values, changed)))
            else:
                changes.append(Scale(name, self._by_year(ratio(values, first, 1.0), changed)))
        return tuple(changes)

    @property
    def selectivity(self) -> tuple[Change, ...]:
        """Its changes to selectivity, at each fleet's recent apical F. Until the first, F = 1 stays as it is."""
        values = self._stacked("selectivity", lambda member: member.selectivity)
        changed = self._change_points(values)[1:]
        return (Path("selectivity", self._by_year(values, changed)),) if changed else ()

    @property
    def fishing(self) -> tuple[Change, ...]:
        """In place of `selectivity`: what makes F = 1 the forecast's F at age in each year."""
        values = self._stacked("selectivity", lambda member: member.fishing)
        return (Path("selectivity", self._by_year(values, self._change_points(values))),)

    def scaled(self, model: Recruitment) -> Recruitment:
        """A recruitment model, times the forecast's recruits over those of the assessment's curve.

        Where SSB is a small number, the model also sees the 0.1 that Stock Synthesis adds to it.
        """
        if any(member.multipliers is None for member in self._members):
            raise InputError("the forecast's recruits are multiples of the assessment's curve, which is not supported")
        by_spawning = np.log(np.array([member.multipliers for member in self._members]))
        by_arrival = np.pad(by_spawning, ((0, 0), (self._members[0].recruit_lag, 0)))
        if added := max(member.added_ssb for member in self._members):
            model = ShiftedSsb(model, by=added)
        return Covariate(model, self._by_year(by_arrival, range(by_arrival.shape[1])))

    def _stacked(self, name: str, of: Callable[[ForecastYears], np.ndarray]) -> Float[np.ndarray, "member year ..."]:
        """One array of every member's forecast, with the ages padded as an `Ensemble` pads them."""
        arrays = [of(member) for member in self._members]
        if "age" in AXES[name]:
            ages = np.arange(max(array.shape[-1] for array in arrays))
            arrays = [array.take(ages, axis=-1, mode="clip") for array in arrays]
        return np.stack(arrays)

    def _change_points(self, values: Float[np.ndarray, "member year ..."]) -> list[int]:
        """The position of the first year, and of each whose values differ from those at the last position listed."""
        changed = [0]
        for year in range(1, len(self.years)):
            if not np.allclose(values[:, year], values[:, changed[-1]], rtol=ROUNDING, atol=0):
                changed.append(year)
        return changed

    def _by_year(self, values: Float[np.ndarray, "member year ..."], positions: Sequence[int]) -> dict[int, Any]:
        return {self.years[0] + i: by_member(values[:, i]) if self._by_member else values[0, i] for i in positions}

    def __repr__(self) -> str:
        return f"Forecast({self.years[0]}-{self.years[-1]})"
