"""The result of an SPM run: advice, status and tables."""

import html
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxproj.formats.spm.control import SpmInput
from jaxproj.formats.spm.stock_file import StockFile
from jaxproj.methods.spm.generators import Recruits
from jaxproj.methods.spm.points import Points
from jaxproj.methods.spm.remarks import abc_above_maximum, closed_years, limits_that_acted, reversed_verdicts
from jaxproj.methods.spm.scenarios import Limit
from jaxproj.methods.spm.simulate import WITH_PERCENTILES, Summary
from jaxproj.methods.spm.verdicts import StatusRule, Verdict, verdicts
from jaxproj.provenance import Provenance

_ADVISED_YEARS = (1, 2)  # counted from the first
_ALWAYS_USED = (1, 2, 6, 7)  # the scenarios behind the advice and the verdicts
_YES_OR_NO = {True: "Yes", False: "No", None: "Unknown"}

# Each column of the advice, and the quantity and scenario whose mean it is.
ADVICE_COLUMNS = {
    "max_abc": ("max_abc", 1),
    "author_abc": ("abc", 2),
    "ofl": ("ofl", 1),
    "ssb": ("ssb", 1),
    "biomass": ("biomass", 1),
}
_ROUNDING = 1e-6  # by which a catch that was solved to be the OFL may pass it
_F_COLUMNS = {"f_ofl": ("f_ofl", 1), "max_f_abc": ("max_f_abc", 1), "f_abc": ("f_abc", 2)}


class StockResult(NamedTuple):
    """Everything about one stock. The summary has all seven scenarios, and may run past the years asked for."""

    file: StockFile
    points: Points
    generator: Recruits
    summary: Summary

    def verdicts(self, rule: StatusRule) -> list[Verdict]:
        """Whether the stock is overfished, and whether it is approaching that condition."""
        return verdicts(self.summary.mean["ssb"], float(self.points.b35), self.file.stock.first_year, rule)

    def overfishing(self) -> Verdict:
        """Whether the first year's catch is above that year's OFL, as this run estimates it."""
        catch, ofl = (float(self.summary.mean[name][0, 0]) for name in ("catch", "ofl"))
        is_above = catch > ofl * (1 + _ROUNDING)
        side = "above" if is_above else "not above"
        return Verdict(
            is_above, f"the catch in {self.file.stock.first_year} is {catch:.6g}, {side} its OFL ({ofl:.6g})"
        )

    def advice(self) -> list[dict[str, Any]]:
        """This stock's rows of `SpmResult.advice`."""
        mean, rows = self.summary.mean, []
        tier, trigger = (3, self.points.b40) if self.points.msy is None else (1, self.points.msy.ssb)
        for ahead in _ADVISED_YEARS[: mean["ssb"].shape[1] - 1]:
            row: dict[str, Any] = {"stock": self.file.name, "year": self.file.stock.first_year + ahead}
            row |= {column: mean[name][number - 1, ahead] for column, (name, number) in ADVICE_COLUMNS.items()}
            if "f_abc" in mean:  # results in earlier formats lack these
                row["tier"] = f"{tier}{'a' if row['ssb'] > trigger else 'b'}"
                row |= {column: mean[name][number - 1, ahead] for column, (name, number) in _F_COLUMNS.items()}
            rows.append(row)
        return rows

    def executive_summary(self, rule: StatusRule) -> dict[int, dict[str, Any]]:
        """This stock's columns of `SpmResult.executive_summary`, by year."""
        points, columns = self.points, {}
        levels = {"B100%": points.b100, "B40%": points.b40, "B35%": points.b35}
        if points.msy is not None:
            levels["B_MSY"] = points.msy.ssb
        overfished, approaching = self.verdicts(rule)
        for row in self.advice():
            cells = _natural_mortality_cells(self.file) | {
                "Tier": row.get("tier"),
                "Total biomass": row["biomass"],
                "Female SSB": row["ssb"],
                **levels,
                "F_OFL": row.get("f_ofl"),
                "maxF_ABC": row.get("max_f_abc"),
                "F_ABC": row.get("f_abc"),
                "OFL": row["ofl"],
                "maxABC": row["max_abc"],
                "ABC": row["author_abc"],
                "Overfishing": _YES_OR_NO[self.overfishing().holds],
                "Overfished": _YES_OR_NO[overfished.holds],
                "Approaching overfished": _YES_OR_NO[approaching.holds],
            }
            columns[row["year"]] = {
                name: cell if isinstance(cell, str) else float(cell) for name, cell in cells.items() if cell is not None
            }
        return columns


@dataclass(frozen=True, repr=False)
class SpmResult:
    """The standard projections of one run. Each table has a `stock` column."""

    _inputs: SpmInput
    _stocks: tuple[StockResult, ...]
    simulations: int
    provenance: Provenance
    status_rule: StatusRule = "current"

    @property
    def years(self) -> np.ndarray:
        """The years that the control file asks for."""
        return self._inputs.setup.first_year + np.arange(self._inputs.setup.years)

    @property
    def scenarios(self) -> tuple[int, ...]:
        """The scenarios that the control file asks for."""
        return self._inputs.setup.scenarios

    @property
    def units(self) -> dict[str, str]:
        """The units of `ssb`, `biomass`, `catch` and `recruits`. Only a folder in format 2 declares them."""
        return self._inputs.stocks[0].units

    @property
    def reference_points(self) -> pd.DataFrame:
        """Biomass and F reference points, generation time and mean ages. Ages count from 1, unless declared.

        `f_abc` and `f_ofl` are the rates at and above B40. Each year's own are in `advice`.
        """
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
        """Means for the two years after the first: `author_abc` and its `f_abc` from scenario 2, the rest from 1."""
        return pd.DataFrame([row for stock in self._stocks for row in stock.advice()])

    @property
    def executive_summary(self) -> pd.DataFrame:
        """The table that opens an assessment report: a row for each `quantity`, and a column for each advised year."""
        return pd.concat(self._summaries(), ignore_index=True)

    def _summaries(self) -> list[pd.DataFrame]:
        return [summary_table(stock.file.name, stock.executive_summary(self.status_rule)) for stock in self._stocks]

    @property
    def status(self) -> pd.DataFrame:
        """Whether each stock is `overfished` or `approaching_overfished`, each with its reason.

        A verdict is missing only where `envmat.dat` has too few years to reach it.
        """
        rows = []
        for stock in self._stocks:
            overfished, approaching = stock.verdicts(self.status_rule)
            rows.append((stock.file.name, *overfished, *approaching))
        columns = ["stock", "overfished", "overfished_reason", "approaching_overfished", "approaching_reason"]
        return pd.DataFrame(rows, columns=columns)

    @property
    def catch_limits(self) -> pd.DataFrame:
        """In how many `simulations` a `limit` changed the catch of a stock, scenario and year, where any did.

        The limit is `oy_max`, `oy_min`, `tac_model` or `prey_cutoff`. `unused_oy_max` marks a catch that the OY
        maximum would have lowered, if the layout's program applied it.
        """
        fixed_years = len(self._inputs.fixed_catches)
        years = max(len(self.years), _ADVISED_YEARS[-1] + 1)
        scenarios = sorted({*self.scenarios, *_ALWAYS_USED})
        rows = []
        for stock in self._stocks:
            recorded = [limit for limit in Limit if limit.name in stock.summary.mean]
            for limit, scenario in itertools.product(recorded, scenarios):
                # No limit changes a fixed catch. The status scenarios, 6 and 7, take only the first of those.
                first_free = fixed_years if scenario < 6 else min(fixed_years, 1)
                for ahead, share in enumerate(stock.summary.mean[limit.name][scenario - 1, :years]):
                    if share and ahead >= first_free:
                        count = round(share * self.simulations)
                        rows.append((stock.file.name, scenario, self.years[0] + ahead, limit.name.lower(), count))
        return pd.DataFrame(rows, columns=["stock", "scenario", "year", "limit", "simulations"])

    @property
    def remarks(self) -> list[str]:
        """Sentences on any verdict that the other test reverses, limit that acted, or ABC above its maximum."""
        remarks: list[str] = []
        for stock in self._stocks:
            remarks += reversed_verdicts(stock.file.name, stock.verdicts, self.status_rule)
        remarks += limits_that_acted(self.catch_limits, self._inputs, self.simulations)
        for stock in self._stocks:
            closed_share = stock.summary.mean.get(Limit.PREY_CUTOFF.name)
            if closed_share is not None:
                remarks += closed_years(stock.advice(), closed_share[0], self.years[0], self.simulations)
        for stock, multiplier in zip(self._stocks, self._inputs.abc_multipliers, strict=True):
            remarks += abc_above_maximum(stock.advice(), stock.file.author_multiplier * multiplier)
        return remarks

    def summary(self) -> pd.DataFrame:
        """A row for each stock, scenario, quantity and year, with the columns of `Projection.summary`."""
        shown = np.s_[np.array(self.scenarios) - 1, : len(self.years)]
        scenario, year = np.meshgrid(self.scenarios, self.years, indexing="ij")
        tables = []
        for file, _, _, summary in self._stocks:
            for name in WITH_PERCENTILES:
                low, middle, high = summary.percentiles[name]
                values = {"mean": summary.mean[name], "sd": summary.sd[name], "q05": low, "q50": middle, "q95": high}
                values |= {"shortfall": summary.shortfalls, "unconverged": summary.unconverged}
                labels = {"stock": file.name, "scenario": scenario.ravel(), "quantity": name, "year": year.ravel()}
                tables.append(pd.DataFrame(labels | {key: table[shown].ravel() for key, table in values.items()}))
        return pd.concat(tables, ignore_index=True)

    def __repr__(self) -> str:
        names = ", ".join(stock.file.name for stock in self._stocks)
        return f"SpmResult({names}: {self.years[0]}-{self.years[-1]}, {self.simulations:,} simulations)"

    def _repr_html_(self) -> str:
        verdicts = self.status[["stock", "overfished", "approaching_overfished"]]
        table = self.advice.merge(verdicts).to_html(index=False, float_format="{:,.5g}".format)
        return table + "".join(f"<p>{html.escape(remark)}</p>" for remark in self.remarks)


def summary_table(name: str, columns: Mapping[Any, Mapping[str, Any]]) -> pd.DataFrame:
    """Put columns of executive summaries side by side.

    A row that only some columns have goes just above the row that follows it in those columns.
    """
    quantities: list[str] = []
    for column in columns.values():
        place = len(quantities)
        for quantity in reversed(list(column)):
            if quantity not in quantities:
                quantities.insert(place, quantity)
            place = quantities.index(quantity)
    cells = {str(label): [column.get(quantity) for quantity in quantities] for label, column in columns.items()}
    return pd.DataFrame({"stock": name, "quantity": quantities} | cells)


def _natural_mortality_cells(file: StockFile) -> dict[str, Any]:
    """M by its row label, for each sex if they differ. Where M varies with age, the oldest age's is shown."""
    rates = np.asarray(file.stock.natural_mortality)[0]  # by sex and age
    varies_with_age = np.ptp(rates, axis=1).any()
    oldest = rates[:, -1]
    if not np.ptp(oldest):
        return {"M (oldest age)" if varies_with_age else "M": oldest[0]}
    note = ", oldest age" if varies_with_age else ""
    return {f"M ({sex}{note})": rate for sex, rate in zip(file.stock.groups, oldest, strict=True)}
