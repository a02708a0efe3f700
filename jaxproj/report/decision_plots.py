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
    is_goal: bool = False
    """Whether the values must be at least that bound, rather than at most."""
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
    if "risk_by_year" in options.result.tables:
        yield from _by_year(options)


def _trade_off(options: "Options") -> Chart:
    """Catch against the thresholds that decide, or else those that part the options most, or else the last SSB."""
    bounds = {condition.threshold: (condition.bound, condition.is_goal) for condition in options.conditions}
    spread = (options.probabilities.max() - options.probabilities.min()).sort_values(ascending=False, kind="stable")
    names = [name for name in spread.index if (name in bounds if bounds else spread[name] > 0)][:_ACROSS]
    risks = [
        _RiskPanel(
            f"Probability that {options.words.event(name)}",
            options.probabilities[name].to_numpy(),
            *bounds.get(name, (None, False)),
        )
        for name in options.probabilities
        if name in names
    ]
    title = "Catch against risk"
    if bounds:
        title += ". The shaded side is outside the risk"
    if options.winners.any():
        title += ", and a ring marks the most catch within it"
        if options.differing:
            title += f" among options with the same {' and '.join(options.differing)}"
    if not risks:
        final = options.result["projections"].query("quantity == 'ssb' and year == year.max()")
        label = f"Median {style.quantity_and_unit('ssb', options.result.units)} in {final['year'].iloc[0]}"
        title = "Catch against SSB"
        risks = [_RiskPanel(label, final["q50"].to_numpy(), is_probability=False)]
    labels = style.shortened_apart(options.names)
    catch = options.catch[options.names].to_numpy()
    draw = functools.partial(_draw_trade_off, risks, labels, options.catch_label, catch, options.winners)
    margins = Margins(right=style.legend_inches(labels), bottom=0.85, across=0.25)
    size = max(7.0, margins.left + margins.right + 2.4 * len(risks) + 1.0), 3.7
    return Chart(title, "trade_off.png", draw, size, margins, leads=True)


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
            barred = (-right, risk.bound) if risk.is_goal else (risk.bound, right)
            ax.axvspan(*barred, color=style.PALETTE[1], alpha=0.1, linewidth=0)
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
    panels = []
    for name, rows in table.groupby("threshold", sort=False):
        probabilities = rows.pivot(index="year", columns="scenario", values="probability")[options.names].to_numpy()
        keys = options.thresholds[name]
        years = options.words.window(keys)
        is_yearly = name in bounds and (years[0] == years[1] or keys.get("when") == "max_yearly")
        if probabilities.max() >= _VISIBLE:
            title = f"{name}: {options.words.state(name)}"
            panels.append(_YearlyPanel(title, probabilities, (years, bounds[name]) if is_yearly else None))
    if not panels:
        return
    title = "The probability of each threshold's event, by year"
    if any(panel.bound for panel in panels):
        title += ". A black bar is the bound that the decision sets"
    if len(panels) < table["threshold"].nunique():
        title += f". Those that stay below {_VISIBLE} are left out"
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
