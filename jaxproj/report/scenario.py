"""The report of a scenario file."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from jaxproj.files.output import file_names
from jaxproj.model.measure_names import is_biomass_ratio, is_f_ratio, ratio_label
from jaxproj.report import decision_plots, style
from jaxproj.report import scenario_plots as plots
from jaxproj.report.decision import MOST_ACROSS, Options
from jaxproj.report.document import Chart, Margins, Report, Table, listing, on_axes
from jaxproj.report.histograms import FEWEST, histograms
from jaxproj.report.multiples import Fan, Multiples, Row
from jaxproj.report.reference_points import curves_chart, for_reading
from jaxproj.report.writing import describe as describe_part
from jaxproj.study.result import ScenarioResult

# The tables that answer a question which the file asks. They follow the options.
_ANSWERS = {
    "f_ssb": "F_SSB: the highest level that stays on the safe side of each threshold with each probability",
    "rebuild": "Rebuilding: the highest level that reaches each target with each probability",
    "p_star": "P*: the catch at which each threshold is passed with each probability",
    "matrix": "Strategy matrix: performance at each setting of the controls",
    "max_mean_yield": "The F that maximises mean yield",
}
_TUNING_HEADINGS = {
    "limit": "Allowed risk",
    "objective": "Mean catch, less any penalty",
    "target": "Probability of the target",
}
_UNTUNED = (
    "Only the table and plot of tuned rules use the tuned values. The projections, their plots, the risks and "
    "performance.csv are of the untuned rule, as the file gives it. To project a tuned rule, put its values there."
)
_ALSO_DRAWN = {"profile": ["reference_points"], "equilibrium": ["reference_points"], "status_targets": ["projections"]}
_AT_MSY = {"f_fmsy": {"F_MSY": 1.0}, "sb_sbmsy": {"SB_MSY": 1.0}}
_PANEL = 3.2  # the width of a chart that stands beside another, less its margins


def describe(result: ScenarioResult, units: Mapping[str, str] | None = None) -> Report:
    parts, found = result.parts, result.tables
    # Charts carry this to the helpers, which would need JAX to read its parts.
    result = dataclasses.replace(result, parts={}, units={**result.units, **(units or {})})
    answer, tables, charts, assumptions, files = [], [], [], [*result.assumptions], {}
    if "projections" in found:
        options = Options(result)
        answer, charts = options.answer(), [*decision_plots.charts(options), *_charts(result, options)]
        side_by_side, *details = options.tables()
        tables = [side_by_side, *_answers(found), *details]
        if "tuning" in found:
            tables[:1] = (
                _tuned(found["tuning"]),
                dataclasses.replace(side_by_side, title=f"{side_by_side.title}, untuned"),
            )
            charts = [dataclasses.replace(chart, leads=chart.file == "tuning.png") for chart in charts]
    if len(found.get("reference_points", ())):
        tables.append(Table("Reference points", for_reading(found["reference_points"])))
    written = {table.file for table in tables}
    tables += [Table(n, frame, f"{n}.csv", shown=False) for n, frame in found.items() if f"{n}.csv" not in written]
    answer += [_UNTUNED] * ("tuning" in found)

    for name, part in parts.items():
        report, taken = describe_part(part), {item.file for item in (*tables, *charts)}

        def placed(item: Any, name: str = name, taken: set[Any] = taken) -> Any:
            """Its own scenarios' decision is what leads the file's report."""
            item = dataclasses.replace(item, leads=item.leads and "projections" not in found)
            return dataclasses.replace(item, file=f"{name}_{item.file}") if item.file and item.file in taken else item

        answer += report.answer
        tables += map(placed, report.tables)
        charts += map(placed, report.charts)
        assumptions += [line for line in report.assumptions if line not in assumptions]
        files |= report.files
    return Report(
        title=result.title,
        answer=[*answer, *result.notes],
        provenance=result.provenance,
        tables=tables,
        charts=charts,
        assumptions=assumptions,
        units=result.units,
        files=files,
    )


def _answers(found: Mapping[str, pd.DataFrame]) -> Iterator[Table]:
    for name, title in _ANSWERS.items():
        if len(found.get(name, ())):
            yield Table(title, found[name], f"{name}.csv", headline=True)


def _tuned(rules: pd.DataFrame) -> Table:
    """Its remarks are among the warnings."""
    title, shown = "Tuned rules, judged on new random numbers", rules.drop(columns="remarks", errors="ignore")
    look: dict[str, Any] = {"headings": _TUNING_HEADINGS, "probabilities": ("limit", "target"), "digits": 5}
    return Table(title, shown, headline=True, sideways=len(rules) <= MOST_ACROSS, **look)


def _charts(result: ScenarioResult, options: Options) -> Iterator[Chart]:
    measures, names, band = (
        list(dict.fromkeys(result["projections"]["quantity"])),
        options.names,
        "5th to 95th percentiles",
    )

    def multiples(quantities: Sequence[str], *, overview: bool = True) -> Multiples:
        return Multiples(names, [_row(result, quantity) for quantity in quantities], overview)

    totals = multiples(("ssb", "biomass", "catch", "recruits"))
    yield totals.chart(f"History and projection, with {band}", "projections.png")
    groups = [f"catch: {name}" for name in options.words.keys.get("catch_groups", ())]
    if groups := [name for name in groups if name in measures and _rows(result["projections"], name)["mean"].any()]:
        yield multiples(groups, overview=False).chart(f"Catch by group, with {band}", "catch_by_group.png")
    by_area = [name for name in measures if name.startswith("sb_sbf0: ")]
    if ratios := [name for name in measures if name not in by_area and (is_biomass_ratio(name) or is_f_ratio(name))]:
        yield multiples(ratios).chart(f"Ratios by year, with {band}", "ratios.png")
    if by_area:
        title, file = f"Depletion by area: median and {band}", "depletion_by_area.png"
        draw, size = functools.partial(plots.draw_areas, result, by_area), style.area_figure_size(len(by_area))
        yield multiples(by_area).chart(title, file) if names[1:] else Chart(title, file, draw, size)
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


def _row(result: ScenarioResult, quantity: str) -> Row:
    """A catch is drawn by its mean, by which the options are ranked, and all else by its median."""

    def fan(rows: pd.DataFrame, middle: str) -> Fan:
        return Fan(*(rows[name].to_numpy() for name in ("year", "q05", middle, "q95")))

    is_catch, is_ratio = quantity.startswith("catch"), is_biomass_ratio(quantity) or is_f_ratio(quantity)
    by_scenario = _rows(result["projections"], quantity).groupby("scenario", sort=False)
    past = _rows(result["history"], quantity)
    levels = _rows(result["thresholds"], quantity) if "thresholds" in result.tables else {"threshold": [], "value": []}
    label = ratio_label(quantity) if is_ratio else style.quantity_and_unit(quantity, result.units)
    return Row(
        f"{label}, {'mean' if is_catch else 'median'}",
        [fan(rows, "mean" if is_catch else "q50") for _, rows in by_scenario],
        dict(zip(levels["threshold"], levels["value"], strict=True)) or _AT_MSY.get(quantity, {}),
        fan(past, "q50") if len(past) else None,
    )


def _for_each_scenario(result: ScenarioResult, table: str, names: Sequence[str]) -> Iterator[Chart]:
    """Every scenario has its file. Those that would be the same are drawn once, and shown once."""
    stem, stems = table.replace("status_targets", "stock_status"), dict(zip(names, file_names(names), strict=True))
    alike: dict[str, list[str]] = {}
    for name in result[table]["scenario"].unique():
        alike.setdefault(_drawn(result, table, name), []).append(name)
    for scenarios in alike.values():
        chart = _chart_of(result, table, scenarios[0])
        title = f"{listing(scenarios)}: {chart.title}"
        for name in scenarios:
            shown = chart.shown and name == scenarios[0]
            yield dataclasses.replace(chart, title=title, file=f"{stem}_{stems[name]}.png", shown=shown)


def _drawn(result: ScenarioResult, table: str, scenario: str) -> str:
    """All of a scenario's own that its chart of a table shows, but for the solvers' rounding."""
    frames = [result[name] for name in (table, *_ALSO_DRAWN.get(table, ())) if name in result.tables]
    own: Any = [frame[frame["scenario"] == scenario].drop(columns="scenario") for frame in frames]
    own = [rows.loc[rows["quantity"].isin(["ssb", "spr"]), "q50"] if "q50" in rows else rows for rows in own]
    cells = (cell for rows in own for cell in rows.to_numpy().ravel().tolist())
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
    return Chart(
        title, "", draw, size, margins, shown=table != "catch_by_fleet" or bool(rows["mean_catch"].any()), half=True
    )
