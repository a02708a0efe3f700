"""The charts that compare a scenario file's options: catch against risk, and each threshold's probability by year."""

import functools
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
_BOUND_NAME, _BOUND = "The bound", dict[str, Any](color="black", linewidth=2.5)


class _Risk(NamedTuple):
    """One panel of the trade-off."""

    label: str
    values: Float[np.ndarray, " option"]
    bound: float | None = None
    is_goal: bool = False
    """Whether the values must be at least that bound, rather than at most."""
    is_probability: bool = True


class _Yearly(NamedTuple):
    """One threshold's panel."""

    title: str
    chances: Float[np.ndarray, "year option"]
    bound: tuple[tuple[int, int], float] | None
    """Where the decision bounds each year's probability: its years and its value."""


def charts(options: "Options") -> Iterator[Chart]:
    if len(options.names) > 1:
        yield _trade_off(options)
    if "risk_by_year" in options.result.tables:
        yield from _by_year(options)


def _trade_off(options: "Options") -> Chart:
    """Against the thresholds that decide, or else those that part the options most, or else the last SSB."""
    asked = {each.threshold: (each.bound, each.is_goal) for each in options.conditions}
    spread = (options.chances.max() - options.chances.min()).sort_values(ascending=False, kind="stable")
    names = [name for name in spread.index if (name in asked if asked else spread[name] > 0)][:_ACROSS]
    risks = [
        _Risk(
            f"Probability that {options.words.event(name)}",
            options.chances[name].to_numpy(),
            *asked.get(name, (None, False)),
        )
        for name in options.chances
        if name in names
    ]
    title = "Catch against risk" + ". The shaded side is outside the risk" * bool(asked)
    if options.winners.any():
        title += ", and a ring marks the most catch within it"
        title += f" among options with the same {' and '.join(options.differing)}" * bool(options.differing)
    if not risks:
        final = options.result["projections"].query("quantity == 'ssb' and year == year.max()")
        label = f"Median {style.quantity_and_unit('ssb', options.result.units)} in {final['year'].iloc[0]}"
        title, risks = "Catch against SSB", [_Risk(label, final["q50"].to_numpy(), is_probability=False)]
    labels = style.shortened_apart(options.names)
    catch = options.catch[options.names].to_numpy()
    draw = functools.partial(_draw_trade_off, risks, labels, options.catch_label, catch, options.winners)
    margins = Margins(right=style.legend_inches(labels), bottom=0.85, across=0.25)
    size = max(7.0, margins.left + margins.right + 2.4 * len(risks) + 1.0), 3.7
    return Chart(title, "trade_off.png", draw, size, margins, leads=True)


def _draw_trade_off(
    risks: Sequence[_Risk],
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
    asked, panels = {each.threshold: each.bound for each in options.conditions}, []
    for name, own in table.groupby("threshold", sort=False):
        chances = own.pivot(index="year", columns="scenario", values="probability")[options.names].to_numpy()
        keys = options.thresholds[name]
        years = options.words.window(keys)
        is_yearly = name in asked and (years[0] == years[1] or keys.get("when") == "max_yearly")
        if chances.max() >= _VISIBLE:
            title = f"{name}: {options.words.state(name)}"
            panels.append(_Yearly(title, chances, (years, asked[name]) if is_yearly else None))
    if not panels:
        return
    title = "The probability of each threshold's event, by year"
    title += ". A black bar is the bound that the decision sets" * any(panel.bound for panel in panels)
    title += f". Those that stay below {_VISIBLE} are left out" * (len(panels) < table["threshold"].nunique())
    labels = style.shortened_apart(options.names)
    draw = functools.partial(_draw_by_year, panels, labels, np.sort(table["year"].unique()))
    height = -(-len(panels) // _across(len(panels))) * (_ROW + _TITLE + 0.3)
    size = multiples.WIDTH + max(0, style.legend_inches(labels) - 3.6), max(height, 0.7 + 0.17 * min(len(labels), 16))
    yield Chart(title, "risk_by_year.png", draw, size, layout=None)


def _across(panels: int) -> int:
    return 2 if panels == 4 else min(panels, _ACROSS)


def _draw_by_year(
    thresholds: Sequence[_Yearly], names: Sequence[str], years: Int[np.ndarray, " year"], figure: "Figure"
) -> None:
    (width, height), across = figure.get_size_inches(), _across(len(thresholds))
    inches = width - _LEFT - style.legend_inches([*names, _BOUND_NAME])
    for row, start in enumerate(range(0, len(thresholds), across)):
        own, bottom = thresholds[start : start + across], height - (row + 1) * (_ROW + _TITLE + 0.3) + 0.3
        ax = figure.add_axes((_LEFT / width, bottom / height, inches / width, _ROW / height))
        panels = multiples.Panels(ax, [(years[0], years[-1])] * len(own), [1.0] * across)
        titles = multiples.wrapped_apart([threshold.title for threshold in thresholds], panels.widths[0])
        for panel, threshold in enumerate(own):
            panels.title(panel, titles[start + panel][:3])
            for index, name in enumerate(names):
                label = None if panel else style.text(name)
                panels.line(panel, years, threshold.chances[:, index], label=label, **style.line(index))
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
