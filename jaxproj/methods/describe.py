"""Describing what was read from a source."""

import html
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from jaxtyping import ArrayLike, Float

from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Assessment, Average, Years
from jaxproj.assessment.recent import RecentCatch, recent_catch
from jaxproj.errors import InputError, Source, warn, warn_unused
from jaxproj.files.output import stack_members
from jaxproj.files.results_folder import write_file
from jaxproj.methods.facts import curve_parameters, facts_of, figure, listed
from jaxproj.methods.grid.options import read_grid
from jaxproj.model.axes import AXES
from jaxproj.model.members import Ensemble, member_weights
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import on_host, ratio
from jaxproj.numerics.statistics import quantiles
from jaxproj.provenance import Provenance, recording
from jaxproj.runtime.progress import as_job
from jaxproj.study.templates.advice import advice_text
from jaxproj.study.templates.general import scenario_text
from jaxproj.study.templates.source import Start

AdviceKind = Literal["west-coast", "rebuilding", "kobe", "ices"]
QUANTITIES = ("ssb", "biomass", "catch", "recruits")
_DIGEST_ROWS, _DIGEST_GROUPS = 32, 4


@dataclass(frozen=True, kw_only=True, repr=False)
class StockDescription:
    """One assessment as tables. Seasons count from 1, and rates are annual."""

    assessment: Assessment
    stock: Stock
    about_f: str
    catch: RecentCatch

    @property
    def name(self) -> str:
        return self.assessment.name

    @property
    def overview(self) -> pd.DataFrame:
        """An `item` of the assessment in each row, with its `value` in words."""
        return _item_table(dict(facts_of(self.assessment, self.stock, self.about_f, self.annual_f.sum(axis=0).max())))

    @property
    def annual_f(self) -> Float[np.ndarray, "fleet group age"]:
        """F at age over the whole year when F is 1."""
        return np.tensordot(np.asarray(self.stock.season_length), on_host(self.stock).pattern, axes=1)

    @property
    def fleets(self) -> pd.DataFrame:
        """`number, fleet`, the recent `catch` and its `share`, and the `apical_f` at F = 1 with its `peak_age`."""
        numbers, catch = self.assessment.fleet_numbers, self.catch.by_fleet
        f = self.annual_f.max(axis=1)  # by fleet and age
        peak = pd.Series(self.stock.first_age + f.argmax(axis=1), dtype="Int64")
        return pd.DataFrame(
            {
                "number": [numbers[fleet] for fleet in self.stock.fleets],
                "fleet": self.stock.fleets,
                "catch": catch,
                "share": ratio(catch, catch.sum()),
                "apical_f": f.max(axis=1),
                "peak_age": peak.where(f.any(axis=1)),
            }
        )

    @property
    def schedules(self) -> pd.DataFrame:
        """By `season, group, age`: `natural_mortality, weight, maturity, spawning_output, numbers` and total `f`.

        Spawning output is what one fish counts for in SSB. Maturity is missing where it is only a part of that.
        """
        stock = on_host(self.stock)
        spawns = np.isin(stock.groups, stock.spawning_groups)[:, None]
        output = spawns * stock.maturity * stock.spawning_weight * stock.female_share
        is_first_season = (np.array(stock.seasons) == 0)[:, None, None]
        return _long_table(
            stock,
            AXES["weight"],
            natural_mortality=stock.natural_mortality,
            weight=stock.weight,
            maturity=np.where(spawns & (not stock.maturity_in_weight), stock.maturity, np.nan),
            spawning_output=output,
            numbers=np.where(is_first_season, stock.numbers, np.nan),
            f=stock.pattern.sum(axis=1),
        )

    @property
    def at_age(self) -> pd.DataFrame:
        """By `group, age`: `schedules` at the start of the year, with M and F over all of it."""
        schedules, lengths = self.schedules, np.asarray(self.stock.season_length)
        rates = {
            name: lengths @ schedules[name].to_numpy().reshape(len(lengths), -1) for name in ("natural_mortality", "f")
        }
        return schedules.query("season == 1").drop(columns="season").assign(**rates)

    @property
    def selectivity(self) -> pd.DataFrame:
        """By `season, fleet, group, age`: `f` when F is 1, and `catch_weight`."""
        stock = on_host(self.stock)
        return _long_table(stock, AXES["selectivity"], f=stock.pattern, catch_weight=stock.catch_weight)

    @property
    def history(self) -> pd.DataFrame:
        """By `year`, what the source has of `ssb, biomass, catch, recruits`."""
        return self.assessment.history.rename_axis("year").reset_index()

    @property
    def digest(self) -> dict[str, pd.DataFrame]:
        """The tables that are printed, by their titles."""
        groups, ages = self.stock.groups[:_DIGEST_GROUPS], self.stock.ages
        step = math.ceil(len(groups) * len(ages) / _DIGEST_ROWS)
        at_age = self.at_age.dropna(axis="columns", how="all")
        rows = at_age[at_age["group"].isin(groups) & at_age["age"].isin([*ages[::step], ages[-1]])]
        title = f"At age in {self.stock.first_year}, with the fishing mortality that F = 1 stands for"
        if len(rows) < len(at_age):
            title += f" ({len(rows)} of {len(at_age)} rows)"
        return {
            "What was read": self.overview,
            f"Fleets, with {self.catch.about}": self.fleets,
            title: rows if len(self.stock.groups) > 1 else rows.drop(columns="group"),
        }


@dataclass(frozen=True, kw_only=True, repr=False)
class Description:
    """What was read from a source. With several SPM stocks, each table starts with a `stock` column."""

    stocks: tuple[StockDescription, ...]
    """The assessment, or the member that stands for a set, or each stock of an SPM run."""
    source: Assessments
    arguments: Mapping[str, Any] | None
    """The arguments that would read the source again. `None` if it was not given by its path."""
    mismatch: str | None
    """Why the members cannot be projected together, if they cannot."""
    provenance: Provenance

    @property
    def fleets(self) -> pd.DataFrame:
        """`number, fleet`, the recent `catch` and its `share`, and the `apical_f` at F = 1 with its `peak_age`."""
        return self._stacked([stock.fleets for stock in self.stocks])

    @property
    def schedules(self) -> pd.DataFrame:
        """By `season, group, age`: `natural_mortality, weight, maturity, spawning_output, numbers` and total `f`."""
        return self._stacked([stock.schedules for stock in self.stocks])

    @property
    def selectivity(self) -> pd.DataFrame:
        """By `season, fleet, group, age`: `f` when F is 1, and `catch_weight`."""
        return self._stacked([stock.selectivity for stock in self.stocks])

    @property
    def history(self) -> pd.DataFrame:
        """By `year`, what the source has of `ssb, biomass, catch, recruits`."""
        return self._stacked([stock.history for stock in self.stocks])

    @property
    def is_set(self) -> bool:
        """Whether the source has members, such as bootstraps or the runs of a grid."""
        return len(self.stocks) == 1 and (len(self.source) > 1 or self.source.point_estimate is not None)

    @property
    def members(self) -> pd.DataFrame:
        """Each `member` with its `weight`, its factors, its last SSB, mean recruits and curve."""
        source = self.source
        factors = pd.DataFrame({"member": source.names, "weight": member_weights(source.weights, source.names)})
        estimates = pd.DataFrame([_estimates(member) for member in source.members])
        levels = pd.DataFrame(dict(source.factors)).rename(columns=lambda x: f"{x} (factor)" if x in estimates else x)
        return pd.concat([factors, levels, estimates], axis="columns")

    @property
    def digest(self) -> dict[str, pd.DataFrame]:
        """The tables that are printed, by their titles."""
        first = self.stocks[0]
        if len(self.stocks) > 1:
            return {f"{stock.name}: {title}": table for stock in self.stocks for title, table in stock.digest.items()}
        if self.is_set:
            return {"The members": self._about_members(), "Their spread": self._spread()} | first.digest
        return first.digest

    def write_scenario(self, path: Source, *, advice: AdviceKind | None = None, overwrite: bool = False) -> None:
        """Write a commented scenario file for the source, which `jaxproj run` runs as it is.

        `advice` makes it a short one for that table. With several SPM stocks, the file is for the first.
        An existing file is replaced only with `overwrite`.
        """
        if self.arguments is None:
            raise InputError("a scenario file names its source, so give describe the path rather than what was read")
        if self.mismatch:
            raise InputError(f"no scenario file can project these members together: {self.mismatch}")
        assessment, members, arguments = self.stocks[0].assessment, self.source, self.arguments
        if not isinstance(arguments.get("weights", ""), str | os.PathLike) or "factors" in arguments:
            raise InputError("a scenario file takes weights and factors from a table; give its path", field="weights")
        if len(self.stocks) > 1:
            members = Assessments(members=(assessment,))
            arguments = {**arguments, "stock_name": assessment.name}
        start = Start(Path(path).parent.resolve(), arguments, members, assessment)
        text = scenario_text(start) if advice is None else advice_text(advice, start)
        write_file(path, text, inputs=self.provenance.inputs, overwrite=overwrite)

    def __repr__(self) -> str:
        def text(table: pd.DataFrame) -> str:
            if "item" in table:
                return "\n".join(f"{item:<22}{value}" for item, value in table.itertuples(index=False))
            return table.to_string(index=False, na_rep="-", float_format=figure)

        return "\n\n".join(f"{title}\n{text(table)}" for title, table in self.digest.items())

    def _repr_html_(self) -> str:
        return "".join(
            f"<h4>{html.escape(title)}</h4>{table.to_html(index=False, na_rep='-', float_format=figure)}"
            for title, table in self.digest.items()
        )

    def _stacked(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        return stack_members([stock.name for stock in self.stocks], tables).rename(columns={"member": "stock"})

    def _about_members(self) -> pd.DataFrame:
        source, shown = self.source, self.stocks[0].assessment
        weights = member_weights(source.weights, source.names)
        is_equal = weights.min() == weights.max()
        role = "the first member" if is_equal else "the first member of the greatest weight"
        facts = {
            "Members": listed(source.names),
            "Weights": "equal" if is_equal else f"from {figure(weights.min())} to {figure(weights.max())}",
            **{f"Factor {name}": listed(list(dict.fromkeys(levels))) for name, levels in source.factors.items()},
            "Described below": f"{shown.name}, {'the point estimate' if source.point_estimate else role}",
        }
        return _item_table(facts)

    def _spread(self) -> pd.DataFrame:
        """The minimum, weighted median and maximum of each estimate that all the members have."""
        estimates = pd.DataFrame([_estimates(member) for member in self.source.members]).dropna(axis="columns")
        weights = member_weights(self.source.weights, self.source.names)
        median = quantiles(estimates.to_numpy(float), [0.5], weights)[0]
        spread = pd.DataFrame({"minimum": estimates.min(), "median": median, "maximum": estimates.max()})
        return spread.rename_axis("quantity").reset_index()


@as_job("describing")
def describe(
    source: Source | Sequence[Source] | Assessment | Assessments,
    *,
    f_years: Years | None = None,
    f_average: Average | None = None,
    weights: Source | Sequence[float] | Mapping[str, float] | None = None,
    **options: Any,
) -> Description:
    """All that was read from a source, as `jaxproj describe` shows it. `jaxproj.write` adds the plots.

    Args:
        source: Whatever `read` takes or returns.
        f_years: With `f_average`, as for `Assessment.stock`.
        weights: The members' weights, or the path of a table with `member`, `weight` and any factors.
        **options: Those of `read`, such as `bootstraps` or `fisheries`.

    >>> import jaxproj as jp
    >>> describe(jp.example_path("groundfish")).fleets[["number", "fleet"]]
       number   fleet
    0       1  gear 1
    1       2  gear 2
    """
    settings = {"f_years": f_years, "f_average": f_average, "weights": weights, **options}
    settings = {name: value for name, value in settings.items() if value is not None}
    with recording(command="describe", **settings) as provenance:
        members = read_grid(source, weights, None, options)
        path = members.members[0].path
        are_separate_stocks = all(member._members_are_stocks and member.path == path for member in members.members)
        shown = members.members if are_separate_stocks and not members.point_estimate else [_representative(members)]
        warn_unused("the source has no members to weight", weights=weights is not None and len(shown) == len(members))
        mismatch = None if are_separate_stocks else _mismatch(members)
        if mismatch:
            warn(f"these members cannot be projected together: {mismatch}")
        stocks = []
        for assessment in shown:
            stock = assessment.stock(f_years=f_years, f_average=f_average)
            about_f = assessment.describe_f(f_years=f_years, f_average=f_average)
            catch = recent_catch(assessment, stock, f_years)
            stocks.append(StockDescription(assessment=assessment, stock=stock, about_f=about_f, catch=catch))
    arguments = None if isinstance(source, Assessment | Assessments) else {"source": source, **settings}
    return Description(
        stocks=tuple(stocks), source=members, arguments=arguments, mismatch=mismatch, provenance=provenance
    )


def _representative(members: Assessments) -> Assessment:
    """The point estimate, or else the first member of the greatest weight."""
    return members.point_estimate or members.members[int(np.argmax(member_weights(members.weights, members.names)))]


def _mismatch(members: Assessments) -> str | None:
    """Why the members cannot form one ensemble, if they cannot."""
    try:
        Ensemble([member.base for member in members.members], names=members.names)
    except InputError as error:
        return str(error)
    return None


def _estimates(member: Assessment) -> dict[str, float]:
    """The numbers in which members are compared."""
    history = {name: member.history[name].dropna().to_numpy() for name in QUANTITIES if name in member.history}
    estimates = {f"last_{name}": values[-1] for name, values in history.items() if name != "recruits" and len(values)}
    if "recruits" in history:
        estimates["mean_recruits"] = float(member.recruits.mean())
    if member.curve is not None:
        estimates |= curve_parameters(member.curve)
    if member.sigma is not None:
        estimates["sigma"] = member.sigma
    return estimates


def _long_table(stock: Stock, axes: Sequence[str], **arrays: ArrayLike) -> pd.DataFrame:
    """A row for each combination of the named axes, and a column for each array."""
    labels = {
        "season": range(1, len(stock.seasons) + 1),
        "fleet": stock.fleets,
        "group": stock.groups,
        "age": stock.ages,
    }
    index = pd.MultiIndex.from_product([labels[axis] for axis in axes], names=list(axes))
    shape = [len(labels[axis]) for axis in axes]
    columns = {name: np.broadcast_to(np.asarray(array), shape).ravel() for name, array in arrays.items()}
    return pd.DataFrame(columns, index).reset_index()


def _item_table(facts: Mapping[str, str]) -> pd.DataFrame:
    return pd.DataFrame({"item": list(facts), "value": list(facts.values())})
