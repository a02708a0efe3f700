"""The report of an SPM run."""

import functools
from typing import TYPE_CHECKING

import pandas as pd

from jaxproj.errors import InputError, unknown
from jaxproj.io.output import file_names
from jaxproj.report import style
from jaxproj.report.document import Chart, Report, Table
from jaxproj.report.spm_files import spm_files
from jaxproj.report.spm_plots import Fans, draw_fans, plot_fans
from jaxproj.workflows.spm.result import SpmResult, StockResult
from jaxproj.workflows.spm.simulate import WITH_PERCENTILES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCENARIOS = {
    1: "max ABC",
    2: "author's ABC",
    3: "recent F",
    4: "set SPR",
    5: "no fishing",
    6: "OFL",
    7: "ABC, then OFL",
}
_OLDER_SCENARIOS = {"2005": {3: "half max ABC", 4: "recent F"}, "2006": {4: "set SPR, at most max ABC"}}
_HEADLINE_POINTS = ["stock", "b100", "b40", "b35", "f_abc", "f_ofl", "generation_time", "mean_age_unfished"]


def describe(result: SpmResult) -> Report:
    stocks, summary, status, points = result._stocks, result.summary(), result.status, result.reference_points
    suffixes = [""] if len(stocks) == 1 else [f"_{name}" for name in file_names(s.file.name for s in stocks)]
    tables = [
        Table("Reference points", points.loc[:, _HEADLINE_POINTS], headline=True),
        Table("ABC and OFL for the next two years", result.advice, "advice.csv", headline=True),
        Table("All reference points", points, "reference_points.csv", shown=False),
        Table("Status", status, "status.csv", shown=False),
        Table("Projections", summary, "projections.csv", shown=False),
    ]
    for stock in stocks:
        for quantity, title in (("ssb", "SSB"), ("f", "F"), ("catch", "catch")):
            means = {f"{n}": stock.summary.mean[quantity][n - 1, : len(result.years)] for n in result.scenarios}
            tables.append(
                Table(f"{stock.file.name}: mean {title} by scenario", pd.DataFrame({"year": result.years} | means))
            )
    charts = [
        Chart(
            f"{stock.file.name}: median and 5th to 95th percentiles by scenario",
            f"scenarios{suffix}.png",
            functools.partial(draw_fans, _fans(result, stock)),
            size=(9.0, 6.6),
            layout=None,
        )
        for stock, suffix in zip(stocks, suffixes, strict=True)
    ]
    answer = []
    for row in status.to_dict("records"):
        answer += [
            f"{row['stock']} {_verdict(row['overfished'])} overfished: {row['overfished_reason']}.",
            f"{row['stock']} {_verdict(row['approaching_overfished'])} approaching an overfished condition: "
            f"{row['approaching_reason']}.",
        ]
    answer += [_recruits_reading(stock) for stock in stocks if len(stock.file.stock.groups) == 2]
    return Report(
        title=f"Standard projections: {result._inputs.setup.name}, {result.years[0]}-{result.years[-1]}",
        answer=answer,
        provenance=result.provenance,
        tables=tables,
        charts=charts,
        assumptions=_assumptions(result),
        files=spm_files(result),
    )


def plot_scenarios(
    result: SpmResult, quantity: str = "ssb", *, stock: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """A fan chart of one stock's `ssb`, `catch`, `f` or `biomass` under each scenario of an SPM run."""
    by_name = {each.file.name: each for each in result._stocks}
    if quantity not in WITH_PERCENTILES:
        raise InputError(unknown("quantity", quantity, WITH_PERCENTILES))
    if stock not in by_name and (stock is not None or len(by_name) > 1):
        raise InputError(unknown("stock", stock, by_name))
    ax = plot_fans(_fans(result, by_name[stock] if stock else result._stocks[0]), quantity, style.axes(ax))
    style.legend(ax)
    return ax


def _fans(result: SpmResult, stock: StockResult) -> Fans:
    names, levels = _scenario_names(result), {"B40": float(stock.points.b40), "B35": float(stock.points.b35)}
    return Fans(result.years, {n: names[n] for n in result.scenarios}, stock.summary.percentiles, levels)


def _scenario_names(result: SpmResult) -> dict[int, str]:
    return _SCENARIOS | _OLDER_SCENARIOS.get(result._inputs.layout, {})


def _verdict(verdict: bool | None) -> str:
    return "may or may not be" if pd.isna(verdict) else "IS" if verdict else "is not"


def _recruits_reading(stock: StockResult) -> str:
    reading = "females only" if stock.file.lists_females else "both sexes"
    return f"The recruits listed for {stock.file.name} were read as {reading}; --listed-recruits changes that."


def _assumptions(result: SpmResult) -> list[str]:
    inputs, sample = result._inputs, result._stocks[0].summary.percentile_sample
    lines = [
        f"The files are in SPM's {inputs.layout} layout. Results are in their units, over the population scalar.",
        "Scenarios: " + "; ".join(f"{n} {name}" for n, name in _scenario_names(result).items()) + ".",
        f"{result.simulations:,} simulation(s), with the same random numbers in every scenario.",
        f"Catches are fixed in the first {len(inputs.fixed_catches)} year(s); in scenarios 6 and 7, in the first only.",
        "The author's ABC is from scenario 2. The other advice is from scenario 1. All are means.",
        "Ages count from 1 at the first age in the file, and mean ages are those of females.",
        *(f"{stock.file.name}: {stock.generator.description}" for stock in result._stocks),
    ]
    if sample < result.simulations:
        lines.append(f"Percentiles are of the first {sample:,} simulations; means and standard deviations are of all.")
    if inputs.setup.tier == 1:
        lines.append("Tier 1: the control rules use the curve's B_MSY for B40, and its B0 for B100.")
    if not inputs.setup.tac_is_abc:
        lines.append("In scenarios 1 to 5 the catch is the lower of the ABC and the TAC that tacpar.dat predicts.")
    return lines
