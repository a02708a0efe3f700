"""The charts that compare a scenario file's options: catch against risk, and each threshold's probability by year."""

import functools
import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxproj.report import multiples, style
from jaxproj.report.document import Chart, Margins

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxproj.report.decision import Options

_ACROSS = 3
_VISIBLE = 0.01  # a lower probability cannot be told from the axis
_ROW, _TITLE, _LEFT = 1.7, 0.5, 0.75  # in inches
_BOUND_NAME = "The bound"
_BOUND: dict[str, Any] = {"color": "black", "linewidth": 2.5}


class _RiskPanel(NamedTuple):
    """One panel of the trade-off."""

    label: str
    values: Float[np.ndarray, " option"]
    bound: float | None = None
    """The most that the decision allows."""
    is_probability: bool = True


class _YearlyPanel(NamedTuple):
    """One threshold's panel."""

    title: str
    probabilities: Float[np.ndarray, "year option"]
    bound: tuple[tuple[int, int], float] | None
    """Where the decision bounds each year's probability: its years and its value."""


def charts(options: "Options") -> Iterator[Chart]:
    if len(options.names) > 1:
        yield _trade_off(options)
    if "risk_by_year" in options.result.tables and options.is_random:
        yield from _by_year(options)


def _trade_off(options: "Options") -> Chart:
    """Catch against the thresholds that decide, or else those that part the options most, or else the last SSB."""
    bounds = {condition.threshold: condition.bound for condition in options.conditions} if options.is_random else {}
    spread = (options.probabilities.max() - options.probabilities.min()).sort_values(ascending=False, kind="stable")
    names = [name for name in spread.index if (name in bounds if bounds else spread[name] > 0) and options.is_random]
    risks: list[_RiskPanel] = []
    for name in names:
        values, bound = (_as_risk(options, name, x) for x in (options.probabilities[name].to_numpy(), bounds.get(name)))
        if len(risks) < _ACROSS and not any(np.allclose(values, risk.values) and bound == risk.bound for risk in risks):
            risks.append(_RiskPanel(f"Probability {_that(options, name)} {options.words.event(name)}", values, bound))
    title = "Catch against risk"
    if bounds:
        title += ". The shaded side is outside the risk"
    if options.winners.any():
        title += ", and a ring marks the most catch within it"
        if options.differing:
            title += f" among options with the same {' and '.join(options.differing)}"
    if not risks:
        final = options.result["projections"].query("quantity == 'ssb' and year == year.max()")
        ssb = style.quantity_and_unit("ssb", options.result.units)
        label = f"{'Median ' * options.is_random}{ssb} in {final['year'].iloc[0]}"
        title = "Catch against SSB"
        risks = [_RiskPanel(label, final["q50"].to_numpy(), is_probability=False)]
    labels = style.shortened_apart(options.names)
    catch = options.catch[options.names].to_numpy()
    draw = functools.partial(_draw_trade_off, risks, labels, options.catch_label, catch, options.winners)
    margins = Margins(right=style.legend_inches(labels), bottom=0.85, across=0.25)
    size = max(7.0, margins.left + margins.right + 2.4 * len(risks) + 1.0), 3.7
    return Chart(title, "trade_off.png", draw, size, margins, leads=True)


def _is_goal(options: "Options", threshold: str) -> bool:
    roles = {condition.threshold: condition.is_goal for condition in options.conditions}
    return roles.get(threshold, options.words.is_good(threshold))


def _as_risk(options: "Options", threshold: str, probability: Any) -> Any:
    """In every panel, less is better. So a goal is drawn by the probability of missing it."""
    return 1 - probability if probability is not None and _is_goal(options, threshold) else probability


def _that(options: "Options", threshold: str) -> str:
    return "of missing the goal that" if _is_goal(options, threshold) else "that"


def _draw_trade_off(
    risks: Sequence[_RiskPanel],
    names: Sequence[str],
    catch_label: str,
    catch: Float[np.ndarray, " option"],
    chosen: Bool[np.ndarray, " option"],
    figure: "Figure",
) -> None:
    panels = [style.axes(ax) for ax in figure.subplots(1, len(risks), sharey=True, squeeze=False).flat]
    room = max(0.12 * np.ptp(catch), 0.02 * catch.max()) or 1.0
    for ax, risk in zip(panels, risks, strict=True):
        highest = 1.12 * max(risk.values.max(), risk.bound or 0) or 1.0
        right = min(highest, 1.04) if risk.is_probability else highest
        if risk.bound is not None:
            ax.axvspan(risk.bound, right, color=style.PALETTE[1], alpha=0.1, linewidth=0)
        for index, name in enumerate(names):
            # Hollow, and each of its own shape, so that options which coincide all show.
            marker, colour = style.MARKERS[index % len(style.MARKERS)], style.line(index)["color"]
            look = {"color": colour, "markersize": 7, "fillstyle": "none", "markeredgewidth": 1.6}
            ax.plot(risk.values[index], catch[index], marker, label=style.text(name), clip_on=False, **look)
        ax.scatter(risk.values[chosen], catch[chosen], 260, "none", edgecolors="black", linewidths=0.9, clip_on=False)
        label = textwrap.fill(risk.label, 40, max_lines=3, placeholder="\u2026")
        ax.set(
            xlim=(-0.04 * right, right), ylim=(max(catch.min() - room, 0), catch.max() + room), xlabel=style.text(label)
        )
    panels[0].set_ylabel(style.text(catch_label))
    style.legend(panels[-1])


def _by_year(options: "Options") -> Iterator[Chart]:
    table: Any = options.result["risk_by_year"]
    bounds = {condition.threshold: condition.bound for condition in options.conditions}
    panels: list[_YearlyPanel] = []
    for name, rows in table.groupby("threshold", sort=False):
        probabilities = rows.pivot(index="year", columns="scenario", values="probability")[options.names].to_numpy()
        keys = options.thresholds[name]
        years = options.words.window(keys)
        is_yearly = name in bounds and (years[0] == years[1] or keys.get("when") == "max_yearly")
        risks = _as_risk(options, name, probabilities)
        bound = (years, _as_risk(options, name, bounds[name])) if is_yearly else None
        state = f"{'missing the goal that ' * _is_goal(options, name)}{options.words.state(name)}"
        twin = next((place for place, panel in enumerate(panels) if np.allclose(risks, panel.probabilities)), None)
        if risks.max() >= _VISIBLE and twin is None:
            panels.append(_YearlyPanel(f"{name}: {state}", risks, bound))
        elif twin is not None and bound and not panels[twin].bound:
            panels[twin] = _YearlyPanel(f"{name}: {state}", risks, bound)
    if not panels:
        return
    title = "Each threshold's risk, by year"
    if any(panel.bound for panel in panels):
        title += ". A black bar is the bound that the decision sets"
    if len(panels) < table["threshold"].nunique():
        title += f". Those that repeat another, or stay below {_VISIBLE}, are left out"
    labels = style.shortened_apart(options.names)
    draw = functools.partial(_draw_by_year, panels, labels, np.sort(table["year"].unique()))
    height = math.ceil(len(panels) / _panels_per_row(len(panels))) * (_ROW + _TITLE + 0.3)
    size = multiples.WIDTH + max(0, style.legend_inches(labels) - 3.6), max(height, 0.7 + 0.17 * min(len(labels), 16))
    yield Chart(title, "risk_by_year.png", draw, size, layout=None)


def _panels_per_row(panels: int) -> int:
    return 2 if panels == 4 else min(panels, _ACROSS)


def _draw_by_year(
    thresholds: Sequence[_YearlyPanel], names: Sequence[str], years: Int[np.ndarray, " year"], figure: "Figure"
) -> None:
    width, height = figure.get_size_inches()
    across = _panels_per_row(len(thresholds))
    inches = width - _LEFT - style.legend_inches([*names, _BOUND_NAME])
    for row, start in enumerate(range(0, len(thresholds), across)):
        in_row = thresholds[start : start + across]
        bottom = height - (row + 1) * (_ROW + _TITLE + 0.3) + 0.3
        ax = figure.add_axes((_LEFT / width, bottom / height, inches / width, _ROW / height))
        panels = multiples.Panels(ax, [(years[0], years[-1])] * len(in_row), [1.0] * across)
        titles = multiples.wrapped_apart([threshold.title for threshold in thresholds], panels.widths[0])
        for panel, threshold in enumerate(in_row):
            panels.title(panel, titles[start + panel][:3])
            for index, name in enumerate(names):
                label = None if panel else style.text(name)
                panels.line(panel, years, threshold.probabilities[:, index], label=label, **style.line(index))
            if threshold.bound:
                (first, last), bound = threshold.bound
                panels.line(panel, np.array([first - 0.5, last + 0.5]), np.full(2, bound), **_BOUND)
        ax.set(ylim=(-0.03, 1.03), ylabel="Probability")
        ax.yaxis.set_label_coords(-0.45 / inches, 0.5)
        panels.label_years()
        if row == 0:
            if any(threshold.bound for threshold in thresholds):
                ax.plot([], [], label=_BOUND_NAME, **_BOUND)
            style.legend(ax)
