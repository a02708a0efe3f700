"""The result of an SPM run: advice, status and tables."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxproj.io.spm.control import SpmInput
from jaxproj.io.spm.stock_file import StockFile
from jaxproj.provenance import Provenance
from jaxproj.workflows.spm.generators import Recruits
from jaxproj.workflows.spm.points import Points
from jaxproj.workflows.spm.simulate import WITH_PERCENTILES, Summary


class StockResult(NamedTuple):
    """Everything about one stock. The summary has all seven scenarios, and may run past the years asked for."""

    file: StockFile
    points: Points
    generator: Recruits
    summary: Summary


@dataclass(frozen=True, repr=False)
class SpmResult:
    """The standard projections of one run. Each table has a `stock` column."""

    _inputs: SpmInput
    _stocks: tuple[StockResult, ...]
    simulations: int
    provenance: Provenance

    @property
    def years(self) -> np.ndarray:
        """The years that the control file asks for."""
        return self._inputs.setup.first_year + np.arange(self._inputs.setup.years)

    @property
    def scenarios(self) -> tuple[int, ...]:
        """The scenarios that it asks for."""
        return self._inputs.setup.scenarios

    @property
    def reference_points(self) -> pd.DataFrame:
        """Biomass and F reference points, generation time and mean ages. Ages count from 1."""
        rows = []
        for file, points, generator, _ in self._stocks:
            values = {
                "b100": points.b100,
                "b40": points.b40,
                "b35": points.b35,
                "f40": points.f40.f,
                "f35": points.f35.f,
                "f_abc": points.abc.f,
                "f_ofl": points.ofl.f,
                "catch_at_f_abc": points.abc.catch,
                "catch_at_f_ofl": points.ofl.catch,
                "mean_recruits": file.recruits.mean(),
                "recruit_cv": generator.cv,
                "generation_time": points.generation_time,
                "mean_age_unfished": points.mean_age_unfished,
                "mean_age_at_f_abc": points.mean_age_at_abc,
            }
            if points.msy is not None:
                values |= {"f_msy": points.msy.f, "b_msy": points.msy.ssb}
            rows.append({"stock": file.name} | {name: float(value) for name, value in values.items()})
        return pd.DataFrame(rows)

    @property
    def advice(self) -> pd.DataFrame:
        """Means for the two years after the first: the author's ABC from scenario 2, the rest from scenario 1."""
        return pd.DataFrame(
            {
                "stock": file.name,
                "year": self.years[0] + ahead,
                "max_abc": summary.mean["max_abc"][0, ahead],
                "author_abc": summary.mean["abc"][1, ahead],
                **{name: summary.mean[name][0, ahead] for name in ("ofl", "ssb", "biomass")},
            }
            for file, _, _, summary in self._stocks
            for ahead in (1, 2)
            if ahead < summary.mean["ssb"].shape[1]
        )

    @property
    def status(self) -> pd.DataFrame:
        """Whether each stock is `overfished` or `approaching_overfished`, each with its reason.

        A verdict is missing only where `envmat.dat` has too few years to reach it.
        """
        rows = []
        for file, points, _, summary in self._stocks:
            ssb, b35 = summary.mean["ssb"], float(points.b35)
            overfished, why = _overfished(ssb[5], b35, self.years[0])
            approaching, why_approaching = _below(ssb[6], 13, b35, self.years[0], 7)
            rows.append((file.name, overfished, why, approaching, why_approaching))
        columns = ["stock", "overfished", "overfished_reason", "approaching_overfished", "approaching_reason"]
        return pd.DataFrame(rows, columns=columns)

    def summary(self) -> pd.DataFrame:
        """A row for each stock, scenario, quantity and year, with the columns of `Projection.summary`."""
        rows, n = np.array(self.scenarios) - 1, len(self.years)
        scenario, year = np.meshgrid(self.scenarios, self.years, indexing="ij")
        tables = []
        for file, _, _, summary in self._stocks:
            for name in WITH_PERCENTILES:
                low, middle, high = summary.percentiles[name]
                values = {"mean": summary.mean[name], "sd": summary.sd[name], "q05": low, "q50": middle, "q95": high}
                values |= {"shortfall": summary.shortfalls, "unconverged": summary.unconverged}
                labels = {"stock": file.name, "scenario": scenario.ravel(), "quantity": name, "year": year.ravel()}
                tables.append(pd.DataFrame(labels | {key: table[rows, :n].ravel() for key, table in values.items()}))
        return pd.concat(tables, ignore_index=True)

    def __repr__(self) -> str:
        names = ", ".join(stock.file.name for stock in self._stocks)
        return f"SpmResult({names}: {self.years[0]}-{self.years[-1]}, {self.simulations:,} simulations)"

    def _repr_html_(self) -> str:
        verdicts = self.status[["stock", "overfished", "approaching_overfished"]]
        return self.advice.merge(verdicts).to_html(index=False, float_format="{:,.5g}".format)


def _overfished(ssb: np.ndarray, b35: float, first_year: int) -> tuple[bool | None, str]:
    below, reason = _below(ssb, 1, b35, first_year, 6)
    if not below:
        return below, reason
    if ssb[1] <= b35 / 2:
        return True, f"{reason}, and not above half of it"
    still_below, later = _below(ssb, 11, b35, first_year, 6)
    return still_below, f"{reason}, but above half of it; {later}"


def _below(ssb: np.ndarray, ahead: int, b35: float, first_year: int, scenario: int) -> tuple[bool | None, str]:
    if ahead >= len(ssb):
        return None, f"the recruits in envmat.dat do not reach {first_year + ahead}"
    below = bool(ssb[ahead] <= b35)
    mean = f"in scenario {scenario}, mean SSB in {first_year + ahead} is {ssb[ahead]:.6g}"
    return below, f"{mean}, {'not above' if below else 'above'} B35 ({b35:.6g})"
