"""The report of a scenario file."""

import dataclasses
import functools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd

from jaxproj.files.output import file_names
from jaxproj.model.measure_names import is_biomass_ratio, is_f_ratio, ratio_label
from jaxproj.provenance import INCLUDED, NOTHING_RANDOM
from jaxproj.report import advice, decision_plots, style, workbook
from jaxproj.report import scenario_plots as plots
from jaxproj.report.decision import MOST_ACROSS, Options
from jaxproj.report.document import Chart, Margins, Report, Table, listing, on_axes
from jaxproj.report.histograms import FEWEST, histograms
from jaxproj.report.multiples import Fan, Multiples, Row
from jaxproj.report.reference_points import curves_chart, for_reading
from jaxproj.report.uncertainty import intervals_table, ofl_sentences, ofl_table
from jaxproj.report.writing import describe as describe_part
from jaxproj.study.result import ScenarioResult

_Item = TypeVar("_Item", Table, Chart)

# The tables that answer a question which the file asks. They follow the options.
_ANSWERS = {
    "f_ssb": "F_SSB: the highest level that stays on the safe side of each threshold with each probability",
    "rebuild": "Rebuilding: the highest level that reaches each target with each probability",
    "p_star": "P*: the catch at which each threshold is passed with each probability",
    "matrix": "Strategy matrix: performance at each setting of the controls",
    "max_mean_yield": "The F that maximises mean yield",
    "max_median_yield": "The F that maximises median yield, and the range that gives nearly as much",
}
_TUNING_HEADINGS = {
    "limit": "Allowed risk",
    "objective": "Mean catch, less any penalty",
    "target": "Probability of the target",
}
_UNTUNED = (
    "Only the table and plot of tuned rules use the tuned values. The projections, their plots, the risks and "
    "performance.csv are of the untuned rule, as the file gives it."
)
_ALSO_DRAWN = {"profile": ["reference_points"], "equilibrium": ["reference_points"], "status_targets": ["projections"]}
_AT_MSY = {"f_fmsy": {"F_MSY": 1.0}, "sb_sbmsy": {"SB_MSY": 1.0}}
_PANEL = 3.2  # the width of a chart that stands beside another, less its margins


def describe(result: ScenarioResult, units: Mapping[str, str] | None = None) -> Report:
    parts, frames = result.parts, result.tables
    # Charts carry the result to the helpers, which would need JAX to unpickle its parts.
    result = dataclasses.replace(result, parts={}, units={**result.units, **(units or {})})
    answer, hints, tables, charts, files = [], [], [], [], {}
    is_random, leading = True, []
    assumptions = list(result.assumptions)
    if "projections" in frames:
        options = Options(result)
        answer, hints, is_random = options.answer(), list(options.hints()), options.is_random
        charts = [*decision_plots.charts(options), *_charts(result, options)]
        side_by_side, *details = options.tables()
        opening = [side_by_side]
        if "tuning" in frames:
            untuned = dataclasses.replace(side_by_side, title=f"{side_by_side.title}, untuned")
            opening = [_tuned(frames["tuning"]), untuned]
            charts = [dataclasses.replace(chart, leads=chart.file == "tuning.png") for chart in charts]
        tables = [*opening, *_answers(frames), *details]
        if "advice" in frames:
            leading, answer = advice.laid_out(options)
            is_laid_out = result.provenance.settings["advice"]["type"] == "kobe"
            kept = [table for table in tables if not (is_laid_out and table.file == "matrix.csv")]
            tables = [
                *leading,
                *(dataclasses.replace(table, headline=table.headline and bool(table.file)) for table in kept),
            ]
            charts = [dataclasses.replace(chart, leads=False) for chart in charts]
    if len(frames.get("reference_points", ())):
        tables.append(Table("Reference points", for_reading(frames["reference_points"])))
    if "reference_intervals" in frames:
        tables.append(intervals_table(frames["reference_intervals"]))
    if "ofl" in frames:
        tables.append(ofl_table(frames["ofl"]))
        answer += ofl_sentences(frames["ofl"], result.units)
    written = {table.file for table in tables}
    for name, frame in frames.items():
        if f"{name}.csv" not in written:
            tables.append(Table(name, frame, f"{name}.csv", shown=False))
    if "tuning" in frames:
        answer.append(_UNTUNED)
        hints.append("To project a tuned rule, put its values in the scenario.")

    may_lead = "projections" not in frames  # the decision among the file's own scenarios comes before any part
    for name, part in parts.items():
        report = describe_part(part)
        taken = {item.file for item in (*tables, *charts)}
        answer += report.answer
        tables += [_placed(table, name, taken, may_lead) for table in report.tables]
        charts += [_placed(chart, name, taken, may_lead) for chart in report.charts]
        assumptions += [line for line in report.assumptions if line not in assumptions]
        files |= report.files
    provenance = result.provenance
    if not is_random and not parts:
        provenance = dataclasses.replace(provenance, settings={**provenance.settings, INCLUDED: NOTHING_RANDOM})
    report = Report(
        title=result.title,
        answer=[*answer, *result.notes],
        hints=hints,
        provenance=provenance,
        tables=tables,
        charts=charts,
        assumptions=assumptions,
        units=result.units,
        files=files,
    )
    sheets = {f"Table {place}": workbook.as_shown(table, result.units) for place, table in enumerate(leading, start=1)}
    return workbook.with_workbook(report, sheets) if sheets else report


def _placed(item: _Item, part: str, taken: Collection[str | None], may_lead: bool) -> _Item:
    """A part's table or chart as the whole report holds it. A file name that is taken gets the part's as a prefix."""
    file = f"{part}_{item.file}" if item.file and item.file in taken else item.file
    return dataclasses.replace(item, file=file, leads=item.leads and may_lead)


def _answers(frames: Mapping[str, pd.DataFrame]) -> Iterator[Table]:
    for name, title in _ANSWERS.items():
        if len(frames.get(name, ())):
            yield Table(title, frames[name], f"{name}.csv", headline=True)


def _tuned(rules: pd.DataFrame) -> Table:
    """The table of tuned rules, less their remarks, which are among the warnings."""
    title = "Tuned rules, judged on new random numbers"
    shown = rules.drop(columns="remarks", errors="ignore")
    look: dict[str, Any] = {"headings": _TUNING_HEADINGS, "probabilities": ("limit", "target"), "digits": 5}
    return Table(title, shown, headline=True, sideways=len(rules) <= MOST_ACROSS, **look)


def _charts(result: ScenarioResult, options: Options) -> Iterator[Chart]:
    measures = list(dict.fromkeys(result["projections"]["quantity"]))
    names = options.names
    band = ", with 5th to 95th percentiles" if options.is_random else ""

    def multiples(quantities: Sequence[str], *, overview: bool = True) -> Multiples:
        return Multiples(names, [_row(result, quantity, options.is_random) for quantity in quantities], overview)

    totals = multiples(("ssb", "biomass", "catch", "recruits"))
    yield totals.chart(f"History and projection{band}", "projections.png")
    groups = [f"catch: {name}" for name in options.words.keys.get("catch_groups", ())]
    if groups := [name for name in groups if name in measures and _rows(result["projections"], name)["mean"].any()]:
        yield multiples(groups, overview=False).chart(f"Catch by group{band}", "catch_by_group.png")
    by_area = [name for name in measures if name.startswith("sb_sbf0: ")]
    if ratios := [name for name in measures if name not in by_area and (is_biomass_ratio(name) or is_f_ratio(name))]:
        yield multiples(ratios).chart(f"Ratios by year{band}", "ratios.png")
    if by_area:
        title, file = f"Depletion by area{band}", "depletion_by_area.png"
        if len(names) > 1:
            yield multiples(by_area).chart(title, file)
        else:
            draw = functools.partial(plots.draw_areas, result, by_area)
            yield Chart(title, file, draw, style.area_figure_size(len(by_area)))
    if "tuning" in result.tables and len(result["tuning"]) > 1:
        from jaxproj.report.tuning import plot_trade_off

        yield Chart("Yield against risk", "tuning.png", on_axes(plot_trade_off, result["tuning"]))
    for table in ("catch_by_fleet", "profile", "status_targets", "equilibrium"):
        if table in result.tables:
            yield from _for_each_scenario(result, table, names)
    if "last_estimates" in result.tables and result["last_estimates"]["member"].nunique() >= FEWEST:
        history = result["history"].pivot(index="year", columns="quantity", values="q50")
        yield from histograms(history, result["last_estimates"], result.units)


def _rows(table: pd.DataFrame, quantity: str) -> Any:
    return table[table["quantity"] == quantity]


def _row(result: ScenarioResult, quantity: str, is_random: bool) -> Row:
    """A quantity's row of panels. A catch is drawn by its mean, which ranks the options, and all else by its median."""

    def fan(rows: pd.DataFrame, middle: str) -> Fan:
        return Fan(*(rows[name].to_numpy() for name in ("year", "q05", middle, "q95")))

    is_catch = quantity.startswith("catch")
    is_ratio = is_biomass_ratio(quantity) or is_f_ratio(quantity)
    by_scenario = _rows(result["projections"], quantity).groupby("scenario", sort=False)
    past = _rows(result["history"], quantity)
    levels = _rows(result["thresholds"], quantity) if "thresholds" in result.tables else {"threshold": [], "value": []}
    label = ratio_label(quantity) if is_ratio else style.quantity_and_unit(quantity, result.units)
    return Row(
        f"{label}, {'mean' if is_catch else 'median'}" if is_random else label,
        [fan(rows, "mean" if is_catch else "q50") for _, rows in by_scenario],
        dict(zip(levels["threshold"], levels["value"], strict=True)) or _AT_MSY.get(quantity, {}),
        fan(past, "q50") if len(past) else None,
    )


def _for_each_scenario(result: ScenarioResult, table: str, names: Sequence[str]) -> Iterator[Chart]:
    """A chart of a table for each scenario. Charts that would be the same are drawn once, and shown once."""
    prefix = "stock_status" if table == "status_targets" else table
    stems = dict(zip(names, file_names(names), strict=True))
    alike: dict[str, list[str]] = {}
    for name in result[table]["scenario"].unique():
        alike.setdefault(_fingerprint(result, table, name), []).append(name)
    for scenarios in alike.values():
        chart = _chart_of(result, table, scenarios[0])
        title = f"{listing(scenarios)}: {chart.title}"
        for name in scenarios:
            shown = chart.shown and name == scenarios[0]
            yield dataclasses.replace(chart, title=title, file=f"{prefix}_{stems[name]}.png", shown=shown)


def _fingerprint(result: ScenarioResult, table: str, scenario: str) -> str:
    """Text that is equal for two scenarios if their charts of a table show the same, to six digits."""
    frames = [result[name] for name in (table, *_ALSO_DRAWN.get(table, ())) if name in result.tables]
    selected: Any = [frame[frame["scenario"] == scenario].drop(columns="scenario") for frame in frames]
    selected = [rows.loc[rows["quantity"].isin(["ssb", "spr"]), "q50"] if "q50" in rows else rows for rows in selected]
    cells = (cell for rows in selected for cell in rows.to_numpy().ravel().tolist())
    return repr([f"{cell:.6g}" if isinstance(cell, float) else cell for cell in cells])


def _chart_of(result: ScenarioResult, table: str, scenario: str) -> Chart:
    rows = plots.rows_of(result, table, scenario)
    if table == "equilibrium":
        points = plots.rows_of(result, "reference_points", scenario)
        return curves_chart("per-recruit and equilibrium curves", rows, points, result.units)
    if table == "profile":
        points = result["reference_points"]["point"] if "reference_points" in result.tables else []
        margins = Margins(right=style.legend_inches({*rows["threshold"], *points}))
        size = max(9.0, 6.0 + margins.right), 2.9 * rows["quantity"].nunique()
        draw = functools.partial(plots.draw_profiles, result, scenario)
        return Chart("the probability of each threshold's event, by the level of fishing", "", draw, size, margins)
    if table == "status_targets":
        title, labels = "stock status, past and projected", ["projection", *rows["target"]]
        draw = on_axes(functools.partial(plots.plot_stock_status, result, scenario=scenario))
    else:
        title, labels = "mean catch by fleet", plots.fleets_drawn(result)
        draw = on_axes(plots.draw_catch_by_fleet, result, labels, scenario)
    margins = Margins(right=style.legend_inches(map(style.shortened, labels)))
    size = margins.left + _PANEL + margins.right, 3.2
    is_empty = table == "catch_by_fleet" and not rows["mean_catch"].any()
    return Chart(title, "", draw, size, margins, shown=not is_empty, half=True)
