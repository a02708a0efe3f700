"""The report of a scenario file."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxproj.analysis.measures import is_biomass_ratio, is_f_ratio, ratio_label, split_area
from jaxproj.io.output import file_names
from jaxproj.report import scenario_plots as plots
from jaxproj.report import style
from jaxproj.report.document import Chart, Report, Table, number, on_axes
from jaxproj.report.reference_points import draw_curves
from jaxproj.report.writing import describe as describe_part
from jaxproj.workflows.scenario.run import ScenarioResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The tables that answer a question which the file asks. They head the report.
_ANSWERS = {
    "f_ssb": "F_SSB: the highest level that stays above each threshold with each probability",
    "rebuild": "Rebuilding: the highest level that reaches each target with each probability",
    "p_star": "P*: the catch at which each threshold is passed with each probability",
    "tuning": "Tuned rules, judged on new random numbers",
    "matrix": "Strategy matrix: performance at each setting of the controls",
    "max_mean_yield": "The F that maximises mean yield",
}
# All the tables shown in the report. The rest are only written.
_TITLES = _ANSWERS | {
    "risk": "The probability of being below and above each threshold",
    "reference_points": "Reference points",
    "thresholds": "Thresholds",
    "performance": "Performance of each scenario",
}
_UNTUNED = (
    "Only the table and plot of tuned rules use the tuned values. The projections, their plots, the risks and "
    "performance.csv are of the untuned rule, as the file gives it. To project a tuned rule, put its values there."
)
_ALSO_DRAWN = {"profile": ["reference_points"], "equilibrium": ["reference_points"], "status_targets": ["projections"]}


def describe(result: ScenarioResult) -> Report:
    found = result.tables
    shown = [name for name in _TITLES if len(found.get(name, ()))]
    tables = [Table(_TITLES[n], found[n], f"{n}.csv", headline=n in _ANSWERS or n == shown[0]) for n in shown]
    tables += [Table(name, frame, f"{name}.csv", shown=False) for name, frame in found.items() if name not in shown]
    answer, charts, assumptions, files = [*result.notes], [], [*result.assumptions], {}
    if "projections" in found:
        answer += _outlook(result)
        charts += _charts(result)
    if "tuning" in found:
        answer.append(_UNTUNED)

    for name, part in result.parts.items():
        report, taken = describe_part(part), {item.file for item in (*tables, *charts)}

        def renamed(item: Any, name: str = name, taken: set[Any] = taken) -> Any:
            return dataclasses.replace(item, file=f"{name}_{item.file}") if item.file and item.file in taken else item

        answer += report.answer
        tables += map(renamed, report.tables)
        charts += map(renamed, report.charts)
        assumptions += [line for line in report.assumptions if line not in assumptions]
        files |= report.files
    return Report(
        title=result.title,
        answer=answer,
        provenance=result.provenance,
        tables=tables,
        charts=charts,
        assumptions=assumptions,
        files=files,
    )


def _outlook(result: ScenarioResult) -> list[str]:
    table, unit = result["projections"], result.units.get("ssb", "")
    final: Any = table[(table["quantity"] == "ssb") & (table["year"] == table["year"].max())]
    return [
        f"{row.scenario}: median SSB in {row.year} is {number(row.q50)} {unit}".rstrip()
        + f" (5th to 95th percentile {number(row.q05)} to {number(row.q95)})."
        for row in final.itertuples()
    ]


def _charts(result: ScenarioResult) -> list[Chart]:
    found, names = result.tables, list(result["projections"]["scenario"].unique())
    title = "History and projection: median and 5th to 95th percentiles"
    charts = [Chart(title, "projections.png", functools.partial(_draw_projections, result), size=(9.0, 10.0))]
    measures = dict.fromkeys(result["projections"]["quantity"])
    by_area = [name for name in measures if name.startswith("sb_sbf0: ")]
    if ratios := [name for name in measures if name not in by_area and (is_biomass_ratio(name) or is_f_ratio(name))]:
        draw = functools.partial(_draw_ratios, result, ratios)
        charts.append(
            Chart("Ratios and probabilities by year", "ratios.png", draw, size=(9.0, 2.6 * (len(ratios) + 1)))
        )
    if by_area:
        title, size = "Depletion by area: median and 5th to 95th percentiles", style.area_figure_size(len(by_area))
        charts.append(Chart(title, "depletion_by_area.png", functools.partial(_draw_areas, result, by_area), size))
    if "tuning" in found and len(found["tuning"]) > 1:
        from jaxproj.report.tuning import plot_trade_off

        charts.append(Chart("Yield against risk", "tuning.png", on_axes(plot_trade_off, found["tuning"])))
    kinds = (
        ("profile", "the probability of passing each threshold", _draw_profiles, (9.0, 3.2)),
        ("status_targets", "stock status, past and projected", _draw_status, (8.0, 4.8)),
        ("catch_by_fleet", "mean catch by fleet", _draw_fleets, (9.0, 4.2)),
        ("equilibrium", "per-recruit and equilibrium curves", _draw_equilibrium, (9.0, 6.0)),
    )
    for table, title, draw, (width, height) in (kind for kind in kinds if kind[0] in found):
        rows = found[table]["quantity"].nunique() if table == "profile" else 1
        stem = table.replace("status_targets", "stock_status")
        draws: dict[str, Any] = {}
        for name, safe in zip(names, file_names(names), strict=True):
            if (found[table]["scenario"] == name).any():
                own = draws.setdefault(_shown(result, table, name), functools.partial(draw, result, name))
                charts.append(Chart(f"{name}: {title}", f"{stem}_{safe}.png", own, (width, height * rows)))
    return charts


def _shown(result: ScenarioResult, table: str, scenario: str) -> str:
    """All of a scenario's own that its chart of a table shows. Two scenarios often agree in it."""
    frames = [result[name] for name in (table, *_ALSO_DRAWN.get(table, ())) if name in result.tables]
    return repr([frame[frame["scenario"] == scenario].drop(columns="scenario").to_dict("list") for frame in frames])


def _draw_projections(result: ScenarioResult, figure: "Figure") -> None:
    grid: Any = figure.subplots(4, 1)
    for index, (ax, quantity) in enumerate(zip(grid, ("ssb", "biomass", "catch", "recruits"), strict=True)):
        plots.plot_projection(result, quantity, ax=ax)
        if index and len(result["projections"]["scenario"].unique()) > 6:
            ax.get_legend().remove()  # the first panel's serves for all


def _draw_ratios(result: ScenarioResult, ratios: list[str], figure: "Figure") -> None:
    grid: Any = figure.subplots(len(ratios) + 1, 1)
    for ax, quantity in zip(grid, ratios, strict=False):
        plots.plot_projection(result, quantity, ax=ax)
    plots.plot_probabilities(result, ax=grid[-1])


def _draw_areas(result: ScenarioResult, depletions: list[str], figure: "Figure") -> None:
    panels = style.area_panels(figure, [split_area(name)[1] for name in depletions])
    for ax, quantity in zip(panels, depletions, strict=True):
        plots.plot_projection(result, quantity, ax=ax)
    style.finish_area_panels(figure, panels, ratio_label("sb_sbf0"))


def _draw_profiles(result: ScenarioResult, scenario: str, figure: "Figure") -> None:
    quantities = result["profile"]["quantity"].unique()
    for ax, quantity in zip(figure.subplots(len(quantities), 1, squeeze=False).flat, quantities, strict=True):
        plots.plot_profile(result, quantity, scenario=scenario, ax=ax)


def _draw_status(result: ScenarioResult, scenario: str, figure: "Figure") -> None:
    plots.plot_stock_status(result, scenario=scenario, ax=figure.subplots())


def _draw_fleets(result: ScenarioResult, scenario: str, figure: "Figure") -> None:
    plots.plot_catch_by_fleet(result, scenario=scenario, ax=figure.subplots())


def _draw_equilibrium(result: ScenarioResult, scenario: str, figure: "Figure") -> None:
    curves, points = (plots.rows_of(result, table, scenario) for table in ("equilibrium", "reference_points"))
    draw_curves(figure, curves, pd.DataFrame(points), result.units)
