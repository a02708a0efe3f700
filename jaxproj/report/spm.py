"""The report of an SPM run."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from jaxproj.errors import InputError, unknown
from jaxproj.files.output import file_names
from jaxproj.files.workbook import Sheet
from jaxproj.formats.spm.cohorts import READINGS, correction, is_misread, misreading, reading_of, shown_reading
from jaxproj.methods.spm.result import SpmResult, StockResult
from jaxproj.methods.spm.simulate import WITH_PERCENTILES
from jaxproj.methods.spm.verdicts import CONDITIONS, STATUS_RULES, years_read
from jaxproj.report import style, workbook
from jaxproj.report.document import Report, Table, with_unit
from jaxproj.report.multiples import Fan, Multiples, Row
from jaxproj.report.spm_files import spm_files
from jaxproj.report.spm_plots import DIGITS
from jaxproj.report.uncertainty import is_random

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
_HEADLINE_POINTS = ["stock", "b100", "b40", "b35", "f40", "f35", "generation_time", "mean_age_unfished"]
_BY_SCENARIO = {"catch": "catch", "ssb": "SSB", "f": "F"}
_SUMMARY_UNITS = dict.fromkeys(("Female SSB", "B100%", "B40%", "B35%", "B_MSY"), "ssb") | {"Total biomass": "biomass"}
_SUMMARY_UNITS |= dict.fromkeys(("OFL", "maxABC", "ABC"), "catch")
_CAPTION = "by scenario. Dots mark the SSB that the status verdicts read"
_SHEETS = {
    "comparison.csv": "Comparison",
    "change.csv": "Change",
    "executive_summary.csv": "Summary",
    "catch_by_scenario.csv": "Catch",
    "ssb_by_scenario.csv": "SSB",
    "f_by_scenario.csv": "F",
}


def describe(result: SpmResult, units: Mapping[str, str] | None = None) -> Report:
    return with_workbook(contents(result, {**result.units, **(units or {})}))


def contents(result: SpmResult, units: Mapping[str, str], leading: Sequence[pd.DataFrame] = ()) -> Report:
    """All of the report but its workbook. The `leading` tables, one a stock, replace the executive summaries."""
    stocks, points, summaries = result._stocks, result.reference_points, result._summaries()
    tables = [
        Table(
            f"{stock.file.name}: executive summary",
            _with_units(summary.iloc[:, 1:], units),
            headline=True,
            leads=True,
            quantity_in="row",
            digits=DIGITS,
        )
        for stock, summary in zip(stocks, leading or summaries, strict=True)
    ]
    tables += [
        Table("Executive summary", pd.concat(summaries), "executive_summary.csv", shown=False),
        Table("Reference points", points.loc[:, _HEADLINE_POINTS], headline=True, digits=DIGITS),
        Table("ABC and OFL for the next two years", result.advice, "advice.csv", digits=DIGITS),
        Table("All reference points", points, "reference_points.csv", shown=False),
        Table("Status", result.status, "status.csv", shown=False),
        Table("Limits that changed a catch", result.catch_limits, "catch_limits.csv", shown=False),
        Table("Projections", result.summary(), "projections.csv", shown=False),
    ]
    for quantity, name in _BY_SCENARIO.items():
        unit = f" ({units[quantity]})" if quantity in units else ""
        wide = [_by_scenario(result, stock, quantity) for stock in stocks]
        tables.append(Table(f"Mean {name}", pd.concat(wide), f"{quantity}_by_scenario.csv", shown=False))
        tables += [
            Table(
                f"{stock.file.name}: mean {name}{unit} by scenario",
                means.iloc[:, 1:],
                digits=DIGITS,
                quantity_in="table",
            )
            for stock, means in zip(stocks, wide, strict=True)
        ]
    drawn = "means and 5th to 95th percentiles" if is_random(result.provenance) else "projections"
    charts = [
        _multiples(result, stock, units).chart(f"{stock.file.name}: {drawn} {_CAPTION}", f"scenarios{suffix}.png")
        for stock, suffix in zip(stocks, suffixes(result), strict=True)
    ]
    overfishing = [(stock.file.name, stock.overfishing()) for stock in stocks]
    answer = [f"{name} {verdict.says('subject to overfishing')}: {verdict.reason}." for name, verdict in overfishing]
    answer += [
        f"{stock.file.name} {verdict.says(condition)}: {verdict.reason}."
        for stock in stocks
        for condition, verdict in zip(CONDITIONS, stock.verdicts(result.status_rule), strict=True)
    ]
    with_sexes = [stock for stock in stocks if len(stock.file.stock.groups) == 2]
    answer += [*result.remarks, *map(_recruits_reading, with_sexes)]
    is_undeclared = any(stock.file.declaration is None for stock in with_sexes)
    return Report(
        title=f"Standard projections: {result._inputs.setup.name}, {result.years[0]}-{result.years[-1]}",
        alerts=alerts(result),
        answer=answer,
        hints=["--listed-recruits changes how the listed recruits are read."] if is_undeclared else [],
        provenance=result.provenance,
        tables=tables,
        charts=charts,
        assumptions=_assumptions(result),
        units=units,
        files=spm_files(result),
    )


def alerts(result: SpmResult) -> list[str]:
    """A warning for each stock whose recruits are read against its cohorts, or not as SPM reads them."""
    inputs, warnings = result._inputs, []
    spm_reading = "females" if inputs.layout == "current" else "both"
    for file in inputs.stocks:
        if is_misread(file):
            warnings.append(misreading(file))
        elif not inputs.is_format_2 and shown_reading(file) not in (None, spm_reading):
            warnings.append(correction(file))
    return [f"Warning: {warning}." for warning in warnings]


def suffixes(result: SpmResult) -> list[str]:
    """The suffix of each stock's chart files, which is empty for a lone stock."""
    names = file_names(stock.file.name for stock in result._stocks)
    return [f"_{name}" for name in names] if len(names) > 1 else [""]


def with_workbook(report: Report) -> Report:
    """The report, with a workbook of the tables that authors publish."""
    tables = {table.file: table.frame for table in report.tables}
    sheets = {
        name: Sheet(list(tables[file].columns), tables[file].to_numpy(object).tolist(), list(report.alerts))
        for file, name in _SHEETS.items()
        if file in tables
    }
    return workbook.with_workbook(report, sheets)


def _by_scenario(result: SpmResult, stock: StockResult, quantity: str) -> pd.DataFrame:
    names, means = _scenario_names(result), stock.summary.mean[quantity][:, : len(result.years)]
    columns = {f"{number}: {names[number]}": means[number - 1] for number in result.scenarios}
    return pd.DataFrame({"stock": stock.file.name, "year": result.years} | columns)


def plot_scenarios(
    result: SpmResult,
    quantity: str = "ssb",
    *,
    stock: str | None = None,
    scenario: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """One stock's mean `ssb`, `catch`, `f` or `biomass` under each scenario of an SPM run.

    Bands would hide each other, so the 5th to 95th percentiles are drawn only for one `scenario`, given by number.
    """
    by_name = {listed.file.name: listed for listed in result._stocks}
    if quantity not in WITH_PERCENTILES:
        raise InputError(unknown("quantity", quantity, WITH_PERCENTILES))
    if stock not in by_name and (stock is not None or len(by_name) > 1):
        raise InputError(unknown("stock", stock, by_name))
    if scenario is not None and scenario not in result.scenarios:
        raise InputError(unknown("scenario", scenario, result.scenarios))
    ax = style.axes(ax)
    row = _row(result, by_name[stock] if stock else result._stocks[0], quantity, {})
    for number, name, fan in zip(result.scenarios, _titles(result), row.fans, strict=True):
        if number == scenario or len(result.scenarios) == 1:
            style.fan(ax, *fan, index=number - 1, label=name)
        else:
            ax.plot(fan.years, fan.middle, label=name, **style.line(number - 1))
    style.levels(ax, row.levels)
    ax.set(ylabel=style.text(row.label), ylim=(0, None))
    style.year_axis(ax)
    style.legend(ax)
    return ax


def _multiples(result: SpmResult, stock: StockResult, units: Mapping[str, str]) -> Multiples:
    return Multiples(_titles(result), [_row(result, stock, quantity, units) for quantity in ("ssb", "catch", "f")])


def _row(result: SpmResult, stock: StockResult, quantity: str, units: Mapping[str, str]) -> Row:
    """A quantity's row of panels. It shows means, since the advice and the verdicts rest on those."""
    years, means = result.years, stock.summary.mean[quantity]
    low, _, high = stock.summary.percentiles[quantity]
    fans = [Fan(years, *(x[number - 1, : len(years)] for x in (low, means, high))) for number in result.scenarios]
    label = style.quantity_and_unit(quantity, units)
    if quantity != "ssb":
        return Row(f"{label}, mean", fans)
    b35 = float(stock.points.b35)
    levels = {"B40%": float(stock.points.b40), "B35%": b35, "Half of B35%": b35 / 2}
    read = years_read(means, b35, result.status_rule)
    marks = [(result.scenarios.index(n), years[0] + ahead) for n, ahead in read if n in result.scenarios]
    return Row(f"Female {label}, mean", fans, levels, marks=marks)


def _titles(result: SpmResult) -> list[str]:
    return [f"{number}: {_scenario_names(result)[number]}" for number in result.scenarios]


def _with_units(summary: pd.DataFrame, units: Mapping[str, str]) -> pd.DataFrame:
    def labelled(row: str) -> str:
        return with_unit(row, units.get(_SUMMARY_UNITS.get(row, "")))

    return summary.assign(quantity=summary["quantity"].map(labelled))


def _scenario_names(result: SpmResult) -> dict[int, str]:
    return _SCENARIOS | _OLDER_SCENARIOS.get(result._inputs.layout, {})


def _recruits_reading(stock: StockResult) -> str:
    file = stock.file
    reading = f"The recruits listed for {file.name} were read as {READINGS[reading_of(file)]}"
    if shown_reading(file) is None:
        cohorts = "cannot tell"
    elif is_misread(file):
        cohorts = "DISAGREE"
    else:
        cohorts = "agree"
    if file.declaration is not None:
        return f"{reading}, as {file.declaration.source.name} declares. Its young cohorts {cohorts}."
    return f"{reading}. Its young cohorts {cohorts}."


def _assumptions(result: SpmResult) -> list[str]:
    inputs, sample = result._inputs, result._stocks[0].summary.percentile_sample
    files = f"The files are in SPM's {inputs.layout} layout. Results are in their units, over the population scalar."
    ages = "Ages count from 1 at the first age in the file"
    if inputs.is_format_2:
        files = "The files are in SPM's format 2. Units and the weights behind total biomass are those declared."
        ages = "Ages are those declared"
    lines = [
        files,
        "Scenarios: " + "; ".join(f"{n} {name}" for n, name in _scenario_names(result).items()) + ".",
        f"{result.simulations:,} simulation(s), with the same random numbers in every scenario.",
        f"Catches are fixed in the first {len(inputs.fixed_catches)} year(s); in scenarios 6 and 7, in the first only.",
        "The author's ABC and F_ABC are from scenario 2. The other advice is from scenario 1. All are means.",
        "F_OFL, maxF_ABC and F_ABC are each year's own, after the control rule. F multiplies the selectivity as given.",
        f"The verdicts are by {STATUS_RULES[result.status_rule]}.",
        "alt2_proj.out holds scenario 2. As in alt_proj.out, its ABC is the maximum ABC.",
        f"{ages}, and mean ages are those of females.",
        *(f"{stock.file.name}: {stock.generator.description}" for stock in result._stocks),
    ]
    if sample < result.simulations:
        lines.append(f"Percentiles are of the first {sample:,} simulations; means and standard deviations are of all.")
    if inputs.setup.tier == 1:
        lines.append("Tier 1: the control rules use the curve's B_MSY for B40, and its B0 for B100.")
    if not inputs.setup.tac_is_abc:
        lines.append("In scenarios 1 to 5 the catch is the lower of the ABC and the TAC that tacpar.dat predicts.")
    return lines
