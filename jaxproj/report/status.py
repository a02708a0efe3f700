"""The report of a grid's status, and its plots."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxproj.errors import InputError, unknown
from jaxproj.files.output import file_names
from jaxproj.methods.grid.limits import label
from jaxproj.methods.grid.status import StatusResult
from jaxproj.model.measure_names import ratio_label
from jaxproj.report import status_plots as plots
from jaxproj.report import style
from jaxproj.report.document import Chart, Margins, Report, Table, on_axes, plural, probability, year_span
from jaxproj.report.uncertainty import is_random

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PHASE = Margins(left=0.7, right=1.75, top=0.45)
_ABOUT_PERCENTILES = "Percentiles invert the weighted distribution of members, and are averaged at its steps."
_YEAR_COLUMNS = {"SB": "sb_years", "SB_F=0": "sb_f0_years", "F": "f_years"}


def describe(result: StatusResult) -> Report:
    """The tables, plots and summary of `grid.status`."""
    count, recent, risk = len(result.members), result.recent_risk.iloc[0], result.risk
    limits = list(map(label, result.limits))
    varies = is_random(result.provenance)

    def verdict(name: str) -> str:
        if varies:
            return f"the probability of {name} is {probability(recent[name])}"
        return f"the limit {name} is {'' if recent[name] else 'not '}breached"

    answer = [
        f"For {result.years_of(limit.quantity)}, {verdict(name)}."
        for limit, name in zip(result.limits, limits, strict=True)
        if pd.notna(recent[name])
    ]
    weighed = f"weigh {count} {plural('member', count)}, and " if varies else ""
    answer.append(f"These {weighed}use the {result.msy} MSY.")
    # The last assessed year, and the second and last projected ones.
    shown = risk[risk["year"].isin([result.last_year, result.last_year + 2, *risk["year"].tail(1)])]
    means = result.by_year.drop(columns=["replicate", "weight"]).groupby(["member", "year"], sort=False).mean()
    labelled = functools.partial(pd.DataFrame.assign, msy_kind=result.msy)
    windows = result.recent_years
    dated = {_YEAR_COLUMNS[name]: years for name, years in windows.items()}
    period = ", ".join(f"{name} {years}" for name, years in windows.items() if years) or f"up to {result.last_year}"
    tables = [
        Table(
            "Recent status over the weighted grid",
            labelled(result.summary()),
            "recent_status.csv",
            headline=True,
            leads=True,
            digits=3,
            quantity_in="table",
        ),
        Table(
            f"Probability of breaching each limit, by year ({result.msy} MSY)",
            pd.DataFrame(shown),
            headline=True,
            probabilities=limits,
        ),
        Table(
            f"Probability of breaching each limit in the recent period ({period}), by factor",
            labelled(result.recent_risk).assign(**dated),
            "recent_risk.csv",
            probabilities=limits,
        ),
        Table(f"Recent status of each member ({period})", result.members, "members.csv", digits=3),
        Table("Risk by year", labelled(risk), "risk.csv", shown=False),
        Table("Status by year, as means of replicates", labelled(means.reset_index()), "by_year.csv", shown=False),
    ]
    if not varies:
        values = tables[0].frame.rename(columns={"mean": "value"}).filter(["ratio", "years", "value", "msy_kind"])
        hidden = [dataclasses.replace(table, shown=False, headline=False) for table in tables[:3]]
        tables[:3] = [Table("Recent status", values, headline=True, leads=True, digits=3), *hidden]
    if len(result.risk_by_factor):
        tables.append(Table("Risk by factor", labelled(result.risk_by_factor), "risk_by_factor.csv", shown=False))
    if result.members_by_area is not None and result.by_area is not None:
        tables.append(Table("Recent depletion by area", result.members_by_area, "members_by_area.csv", shown=False))
        tables.append(Table("Status by area and year", result.by_area, "by_area.csv", shown=False))

    status = _plot_data(result)
    charts = [
        Chart(
            f"{name.title()} plot of the recent period",
            f"{name}.png",
            on_axes(plot, status),
            (6.2, 4.2),
            _PHASE,
            half=True,
        )
        for name, plot, ratio in (("kobe", plots.draw_kobe, "sb_sbmsy"), ("majuro", plots.draw_majuro, "sb_sbf0"))
        if len(result.members.dropna(subset=[ratio, "f_fmsy"]))
    ]
    if result.limits and len(risk):
        span = year_span(risk["year"].min(), risk["year"].max())
        is_breached = bool(np.nansum(risk[limits]))
        title = f"Probability of breaching each limit in each year of {span}"
        margins = _legend_margins(["Projection starts", *limits])
        draw = on_axes(plots.draw_risk, status)
        charts.append(Chart(title, "risk.png", draw, (8.0, 3.4), margins, shown=is_breached and varies))
        if not is_breached and risk[limits].count().all():
            answer.append(f"No member breaches a limit in any year of {span}.")
    if status.areas:
        title = "Depletion by area: median and 5th to 95th percentiles" if varies else "Depletion by area"
        draw = functools.partial(plots.draw_areas, status)
        charts.append(Chart(title, "depletion_by_area.png", draw, style.area_figure_size(len(status.areas))))
    margins = _legend_margins(["Projected", *limits])
    charts += [
        Chart(
            f"{ratio_label(name)}: median, 50% and 90% intervals" if varies else ratio_label(name),
            f"{stem}.png",
            on_axes(plots.draw_ratio, status, name),
            (margins.left + 3.4 + margins.right, 3.0),
            margins,
            half=True,
        )
        for name, stem in zip(result.ratios, file_names(result.ratios), strict=True)
        if result.by_year[name].count()
    ]
    return Report(
        title="Stock status",
        answer=answer,
        provenance=result.provenance,
        tables=tables,
        charts=charts,
        assumptions=[
            "With Y the last year, recent SB is the mean of Y-3 to Y, and its SB_F=0 the mean of Y-10 to Y-1.",
            *([_ABOUT_PERCENTILES] if varies else []),
            "A year's F ratios and SPR come from that year's own F at age.",
            *result.assumptions,
        ],
    )


def _legend_margins(labels: Sequence[str]) -> Margins:
    """Margins with room for a legend of these labels."""
    return Margins(left=0.7, right=style.legend_inches(labels))


def plot_ratio(result: StatusResult, ratio: str, *, ax: "Axes | None" = None) -> "Axes":
    """Box plots of a ratio by year, over weighted members and replicates. The whiskers span 90%."""
    if ratio not in result.ratios:
        raise InputError(unknown("ratio", ratio, result.ratios))
    return plots.draw_ratio(_plot_data(result), ratio, ax=ax)


def plot_area(result: StatusResult, area: str, *, ax: "Axes | None" = None) -> "Axes":
    """SB/SB_F=0 in one area by year: the median and 5th to 95th percentiles over weighted members and replicates."""
    if area not in (status := _plot_data(result)).areas:
        raise InputError(unknown("area", area, status.areas))
    return plots.draw_area(status, area, ax=ax)


def plot_risk(result: StatusResult, *, ax: "Axes | None" = None) -> "Axes":
    """The probability of breaching each limit, by year."""
    return plots.draw_risk(_plot_data(result), ax=ax)


def plot_kobe(result: StatusResult, *, ax: "Axes | None" = None) -> "Axes":
    """Each member's recent F/F_MSY against its SB/SB_MSY, over the yearly medians from first year to last."""
    return plots.draw_kobe(_plot_data(result), ax=ax)


def plot_majuro(result: StatusResult, *, ax: "Axes | None" = None) -> "Axes":
    """Each member's recent F/F_MSY against its SB/SB_F=0, with the lowest limit on that ratio, or else 0.2."""
    return plots.draw_majuro(_plot_data(result), ax=ax)


def _plot_data(result: StatusResult) -> plots.Status:
    depletions = (
        [] if result.by_area is None else result.by_area.query("quantity == 'sb_sbf0'").groupby("area", sort=False)
    )
    return plots.Status(
        members=result.members,
        by_year=result.by_year.filter(["year", "weight", *result.ratios]),
        risk=result.risk,
        areas={str(area): rows for area, rows in depletions},
        limits=[plots.Line(label(limit), limit.quantity, float(limit.threshold)) for limit in result.limits],
        recent_years={ratio: result.years_of(ratio) for ratio in result.ratios},
        last_year=result.last_year,
        msy=result.msy,
    )
