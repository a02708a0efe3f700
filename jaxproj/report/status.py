"""The report of a grid's status, and its plots."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxproj.analysis.measures import ratio_label, split_area
from jaxproj.errors import InputError, unknown
from jaxproj.io.output import file_names
from jaxproj.numerics.statistics import quantiles
from jaxproj.report import style
from jaxproj.report.document import Chart, Margins, Report, Table, on_axes, probability, year_span
from jaxproj.workflows.status import StatusResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BOX = {"whislo": 0.05, "q1": 0.25, "med": 0.5, "q3": 0.75, "whishi": 0.95}
_GREEN, _YELLOW, _ORANGE, _RED = "#009E73", "#F0E442", "#E69F00", "#D55E00"
_MAJURO_LIMIT = 0.2
_PHASE = Margins(left=0.7, right=1.75, top=0.45)
_YEAR_COLUMNS = {"SB": "sb_years", "SB_F=0": "sb_f0_years", "F": "f_years"}


def describe(result: StatusResult) -> Report:
    """The tables, plots and summary of `grid.status`."""
    count, recent, risk = len(result.members), result.recent_risk.iloc[0], result.risk
    limits = list(map(str, result.limits))
    answer = [
        f"For {result.years_of(limit.ratio)}, the probability of {limit} is {probability(recent[str(limit)])}."
        for limit in result.limits
        if pd.notna(recent[str(limit)])
    ]
    answer.append(f"These weigh {count} member{'s' * (count > 1)}, and use the {result.msy} MSY.")
    # The last assessed year, and the second and last projected ones.
    shown = risk[risk["year"].isin([result.last_year, result.last_year + 2, *risk["year"].tail(1)])]
    means = result.by_year.drop(columns=["replicate", "weight"]).groupby(["member", "year"], sort=False).mean()
    labelled = functools.partial(pd.DataFrame.assign, msy_kind=result.msy)
    windows = result.recent_years or {}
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
    if len(result.risk_by_factor):
        tables.append(Table("Risk by factor", labelled(result.risk_by_factor), "risk_by_factor.csv", shown=False))
    if result.members_by_area is not None and result.by_area is not None:
        tables.append(Table("Recent depletion by area", result.members_by_area, "members_by_area.csv", shown=False))
        tables.append(Table("Status by area and year", result.by_area, "by_area.csv", shown=False))

    charts = [
        Chart(
            f"{name.title()} plot of the recent period",
            f"{name}.png",
            on_axes(plot, result),
            (6.2, 4.2),
            _PHASE,
            half=True,
        )
        for name, plot, ratio in (("kobe", plot_kobe, "sb_sbmsy"), ("majuro", plot_majuro, "sb_sbf0"))
        if len(result.members.dropna(subset=[ratio, "f_fmsy"]))
    ]
    if result.limits and len(risk):
        span, is_breached = year_span(risk["year"].min(), risk["year"].max()), bool(np.nansum(risk[limits]))
        title, margins = (
            f"Probability of breaching each limit in each year of {span}",
            _beside(["Projection starts", *limits]),
        )
        charts.append(Chart(title, "risk.png", on_axes(plot_risk, result), (8.0, 3.4), margins, shown=is_breached))
        answer += [f"No member breaches a limit in any year of {span}."] * (
            not is_breached and bool(risk[limits].count().all())
        )
    if areas := _depletion_by_area(result):
        title, draw = "Depletion by area: median and 5th to 95th percentiles", functools.partial(_draw_areas, result)
        charts.append(Chart(title, "depletion_by_area.png", draw, style.area_figure_size(len(areas))))
    margins = _beside(["Projected", *limits])
    charts += [
        Chart(
            f"{ratio_label(name)}: median, 50% and 90% intervals",
            f"{stem}.png",
            on_axes(plot_ratio, result, name),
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
            "Percentiles invert the weighted distribution of members, and are averaged at its steps.",
            "A year's F ratios and SPR come from that year's own F at age.",
            *result.assumptions,
        ],
    )


def _beside(labels: Sequence[str]) -> Margins:
    """With room for a legend."""
    return Margins(left=0.7, right=style.legend_inches(labels))


def plot_ratio(result: StatusResult, ratio: str, *, ax: "Axes | None" = None) -> "Axes":
    """Box plots of a ratio by year, over weighted members and replicates. The whiskers span 90%."""
    from matplotlib.collections import PolyCollection

    if ratio not in result.ratios:
        raise InputError(unknown("ratio", ratio, result.ratios))
    ax, boxes = style.axes(ax), _quantiles(result, ratio)
    for years, colour in ((boxes.index <= result.last_year, 0), (boxes.index > result.last_year, 4)):
        if years.any():
            x, (low, lower, median, upper, high) = boxes.index[years].to_numpy(), boxes.to_numpy()[years].T
            left, right, fill = x - 0.35, x + 0.35, style.PALETTE[colour]
            corners = np.array([[left, lower], [right, lower], [right, upper], [left, upper]]).transpose(2, 0, 1)
            ax.vlines(x, low, high, color=fill, linewidth=1)
            label = "Projected" if colour else "Assessed"
            ax.add_collection(PolyCollection(list(corners), facecolor=fill, linewidth=0, label=label))
            ax.hlines(median, left, right, color="black", linewidth=1)
    style.levels(ax, {str(limit): limit.threshold for limit in result.limits if limit.ratio == ratio})
    ax.set(ylabel=_label(result, ratio), ylim=(0, None))
    style.year_axis(ax)
    style.legend(ax)
    return ax


def plot_area(result: StatusResult, area: str, *, ax: "Axes | None" = None) -> "Axes":
    """SB/SB_F=0 in one area by year: the median and 5th to 95th percentiles over weighted members and replicates."""
    if area not in (areas := _depletion_by_area(result)):
        raise InputError(unknown("area", area, areas))
    ax, rows = style.axes(ax), areas[area]
    style.fan(ax, rows["year"], rows["q05"], rows["q50"], rows["q95"], label="Median and 90% interval")
    own = [limit for limit in result.limits if split_area(limit.ratio) == ("sb_sbf0", area)]
    style.levels(ax, {str(limit): limit.threshold for limit in own})
    if (rows["year"] > result.last_year).any():
        ax.axvline(result.last_year + 0.5, color=style.GREY, linewidth=1, linestyle=":", label="Projection starts")
    ax.set(ylabel=style.text(ratio_label(f"sb_sbf0: {area}")), ylim=(0, None))
    style.year_axis(ax)
    style.legend(ax)
    return ax


def _depletion_by_area(result: StatusResult) -> dict[str, pd.DataFrame]:
    if result.by_area is None:
        return {}
    rows = result.by_area[result.by_area["quantity"] == "sb_sbf0"]
    return {str(area): own for area, own in rows.groupby("area", sort=False)}


def _draw_areas(result: StatusResult, figure: "Figure") -> None:
    by_area = {area: functools.partial(plot_area, result, area) for area in _depletion_by_area(result)}
    style.draw_depletions(figure, by_area, ratio_label("sb_sbf0"))


def plot_risk(result: StatusResult, *, ax: "Axes | None" = None) -> "Axes":
    """The probability of breaching each limit, by year."""
    ax = style.axes(ax)
    for index, limit in enumerate(map(str, result.limits)):
        ax.plot(result.risk["year"], result.risk[limit], label=limit, marker=".", **style.line(index))
    if (result.risk["year"] > result.last_year).any():
        style.levels(ax, {"Projection starts": result.last_year + 0.5}, vertical=True)
    ax.set(ylabel=f"Probability ({result.msy} MSY)", ylim=(-0.02, 1.02))
    style.year_axis(ax)
    style.legend(ax)
    return ax


def plot_kobe(result: StatusResult, *, ax: "Axes | None" = None) -> "Axes":
    """Each member's recent F/F_MSY against its SB/SB_MSY, over the yearly medians from first year to last."""
    return _phase_plot(result, style.axes(ax), "sb_sbmsy", 1.0, 2.0, (_YELLOW, _GREEN, _RED, _ORANGE))


def plot_majuro(result: StatusResult, *, ax: "Axes | None" = None) -> "Axes":
    """The same against SB/SB_F=0, with the lowest limit on that ratio, or else 0.2."""
    limit = min((limit.threshold for limit in result.limits if limit.ratio == "sb_sbf0"), default=_MAJURO_LIMIT)
    return _phase_plot(result, style.axes(ax), "sb_sbf0", limit, 1.0, (_RED, "white", _RED, _ORANGE))


def _phase_plot(
    result: StatusResult, ax: "Axes", ratio: str, limit: float, width: float, colours: tuple[str, ...]
) -> "Axes":
    members = result.members[np.isfinite(result.members[[ratio, "f_fmsy"]]).all(axis=1)]
    if members.empty:
        raise InputError(f"no member has both {ratio_label(ratio)} and F/F_MSY")
    x, y, weights = (np.asarray(members[name]) for name in (ratio, "f_fmsy", "weight"))
    path = pd.concat([_quantiles(result, name)["med"] for name in (ratio, "f_fmsy")], axis=1).dropna()
    years, path = path.loc[: result.last_year].index, path.loc[: result.last_year].to_numpy()
    right, top = max(width, 1.08 * np.append(x, path[:, 0]).max()), max(2.0, 1.08 * np.append(y, path[:, 1]).max())
    quadrants = [(across, up) for up in ((0, 1), (1, top)) for across in ((0, limit), (limit, right))]
    for (across, up), colour in zip(quadrants, colours, strict=True):
        ax.fill_between(across, *up, color=colour, alpha=0.3, linewidth=0)
    ax.plot(path[:, 0], path[:, 1], color=style.GREY, linewidth=0.8, marker=".", markersize=3, label="Median by year")
    for end, name, marker, colour in ((0, "First", "s", "white"), (-1, "Last", "o", "black")) if len(path) else ():
        look = {"color": colour, "markeredgecolor": "black", "markersize": 7, "zorder": 5, "clip_on": False}
        ax.plot(*path[end], marker, label=f"{name} year, {years[end]}", **look)
    area = np.clip(600 / len(x), 10, 40) * weights / result.members["weight"].mean()
    ax.scatter(x, y, area, style.PALETTE[0], alpha=0.7, linewidths=0, zorder=3, label="Members, by weight")
    if weights.any():
        middle = quantiles(np.c_[x, y], [0.5], weights)[0]
        ax.plot(*middle, "D", color="white", markeredgecolor="black", zorder=4, label="Recent median")
    recent = "; ".join(dict.fromkeys(map(result.years_of, (ratio, "f_fmsy"))))
    ax.set_title(f"Members: {recent}", fontsize="medium", loc="left", wrap=True)
    ax.set(xlim=(0, right), ylim=(0, top), xlabel=_label(result, ratio), ylabel=_label(result, "f_fmsy"))
    style.legend(ax)
    return ax


def _quantiles(result: StatusResult, ratio: str) -> pd.DataFrame:
    samples = result.by_year[result.by_year[ratio].notna() & (result.by_year["weight"] > 0)]
    rows = {
        year: quantiles(np.asarray(own[ratio]), list(_BOX.values()), np.asarray(own["weight"]))
        for year, own in samples.groupby("year")
    }
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), dtype=int), pd.Index(_BOX), dtype=float)


def _label(result: StatusResult, ratio: str) -> str:
    return ratio_label(ratio) + f" ({result.msy} MSY)" * (ratio in ("sb_sb0", "sb_sbmsy", "f_fmsy"))
