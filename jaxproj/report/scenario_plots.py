"""Plots of a scenario file's results. Drawing them needs no JAX."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxproj.errors import InputError, unknown
from jaxproj.model.measure_names import ratio_label, split_area
from jaxproj.report import run_plots, style
from jaxproj.report.tables import name_in_sentence
from jaxproj.study.result import ScenarioResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxproj.model.result import Projection

_FILLS = (*style.PALETTE[:-1], "#F0E442", "#999999")


def rows_of(result: ScenarioResult, table: str, scenario: str | None) -> Any:
    """One scenario's rows of a table. The default is the first scenario that has any."""
    if table not in result.tables:
        raise InputError(f"the scenario file did not ask for the analysis behind {table}.csv")
    names = list(result[table]["scenario"].unique())
    if scenario is not None and scenario not in names:
        raise InputError(unknown("scenario", scenario, names))
    return result[table][result[table]["scenario"] == (scenario or names[0])]


def plot_projection(
    result: "ScenarioResult | Projection", quantity: str = "ssb", *, ax: "Axes | None" = None
) -> "Axes":
    """The median and 5th to 95th percentiles of a quantity: of one projection, or of history and every scenario."""
    if not isinstance(result, ScenarioResult):
        return result.plot(quantity, ax=ax)
    ax, table, past = style.axes(ax), result["projections"], result["history"]
    if quantity not in set(table["quantity"]):
        raise InputError(unknown("quantity", quantity, table["quantity"].unique()))
    for index, (name, rows) in enumerate(table[table["quantity"] == quantity].groupby("scenario", sort=False)):
        style.fan(ax, rows["year"], rows["q05"], rows["q50"], rows["q95"], index=index, label=str(name))
    if len(past := past[past["quantity"] == quantity]):
        ax.fill_between(past["year"], past["q05"], past["q95"], color=style.GREY, alpha=0.25, linewidth=0)
        ax.plot(past["year"], past["q50"], color=style.GREY, label="history")
    if "thresholds" in result.tables:
        levels: Any = result["thresholds"][result["thresholds"]["quantity"] == quantity]
        style.levels(ax, dict(zip(levels["threshold"], levels["value"], strict=True)))
    ax.set(ylabel=style.text(run_plots.label(quantity, result.units)), ylim=(0, None))
    style.year_axis(ax)
    style.legend(ax)
    return ax


def plot_probabilities(result: ScenarioResult, *, ax: "Axes | None" = None) -> "Axes":
    """The probability by year of each threshold's event, in every scenario."""
    ax = style.axes(ax)
    rows_of(result, "risk_by_year", None)  # refuses a result with no thresholds
    table: Any = result["risk_by_year"]
    for index, ((scenario, threshold), rows) in enumerate(table.groupby(["scenario", "threshold"], sort=False)):
        label = threshold if table["scenario"].nunique() == 1 else f"{scenario}: {threshold}"
        ax.plot(rows["year"], rows["probability"], marker=".", label=style.text(label), **style.line(index))
    ax.set(ylabel="Probability", ylim=(-0.02, 1.02))
    style.year_axis(ax)
    style.legend(ax)
    return ax


def plot_profile(
    result: ScenarioResult, quantity: str = "ssb", *, scenario: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The probability of each threshold's event against the level of fishing, with the reference points."""
    ax, rows = style.axes(ax), rows_of(result, "profile", scenario)
    control = "f" if "f" in rows else "catch"
    for index, (name, profile) in enumerate(rows[rows["quantity"] == quantity].groupby("threshold", sort=False)):
        chance = profile["probability"]
        margin = 2 * profile["standard_error"]
        style.fan(ax, profile[control], chance - margin, chance, chance + margin, index=index, label=name)
    if "reference_points" in result.tables and control == "f":
        points: Any = result["reference_points"]
        points = points[(points["scenario"] == rows["scenario"].iloc[0]) & points["f"].between(1e-12, rows["f"].max())]
        style.levels(ax, dict(zip(points["point"], points["f"], strict=True)), vertical=True)
    label = _profile_label(rows[rows["quantity"] == quantity], quantity)
    ax.set(xlabel=style.axis_label(control, result.units), ylabel=style.text(label))
    ax.set(xlim=(0, rows[control].max()), ylim=(-0.02, 1.02))
    style.legend(ax)
    return ax


def _profile_label(rows: Any, quantity: str) -> str:
    below = rows["probability_below"]
    if below.isna().all():
        return f"Probability of\n{'the green quadrant' if quantity == 'green' else 'the combined event'}"
    chance = rows["probability"]
    if chance.equals(below):
        side = "falls below"
    elif np.allclose(chance, 1 - below):
        side = "rises above"
    else:
        side = "crosses"
    return f"Probability that\n{name_in_sentence(quantity)} {side}"


def plot_stock_status(result: ScenarioResult, *, scenario: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Median SSB over the last target, against SPR* on an inverted axis, so that harder fishing is higher up."""
    ax, targets = style.axes(ax), rows_of(result, "status_targets", scenario)
    scale, name = targets["ssb"].iloc[-1], targets["target"].iloc[-1]
    future = rows_of(result, "projections", targets["scenario"].iloc[0])
    tracks = []
    for label, rows, colour in (("history", result["history"], style.GREY), ("projection", future, style.PALETTE[0])):
        track = rows.pivot(index="year", columns="quantity", values="q50").reindex(columns=["ssb", "spr"]).dropna()
        if len(track):
            ax.plot(track["ssb"] / scale, track["spr"], "o-", markersize=3, linewidth=1, color=colour, label=label)
            tracks.append(track)
    if len(tracks) == 2:
        ends = np.array([tracks[0].iloc[-1], tracks[1].iloc[0]])
        ax.plot(ends[:, 0] / scale, ends[:, 1], ":", color=style.GREY, linewidth=1)
    marked = [(tracks[0], 0, "^"), (tracks[-1], -1, "*")]  # the first and last years
    if len(tracks) == 2:
        marked.insert(1, (tracks[0], -1, "s"))  # the end of the history
    for track, position, marker in marked:
        point = track.iloc[position]
        ax.plot(point["ssb"] / scale, point["spr"], marker, color="black", markersize=8, label=str(point.name))
    labels = style.shortened_apart(targets["target"])
    for index, (target, label) in enumerate(zip(targets.itertuples(), labels, strict=True), start=1):
        line = {"color": style.line(index)["color"], "linestyle": "--", "linewidth": 1}
        ax.axvline(target.ssb / scale, label=style.text(label), **line)
        ax.axhline(target.spr, **line)
    ax.set(xlabel=style.text(f"SSB / {name} (ratio)"), ylabel="SPR* (share of unfished)", xlim=(0, None))
    ax.set_ylim(min(1.02, 1.1 * ax.get_ylim()[1]), 0)
    style.legend(ax)
    return ax


def plot_catch_by_fleet(result: ScenarioResult, *, scenario: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Mean catch by year, stacked by the file's groups of fleets, and then by the largest of the other fleets.

    Every scenario has the same colours and scale. Fleets that catch nothing are left out.
    """
    rows_of(result, "catch_by_fleet", scenario)  # refuses a result with no such table
    return draw_catch_by_fleet(result, fleets_drawn(result), scenario, ax=ax)


def draw_catch_by_fleet(
    result: ScenarioResult, layers: Mapping[str, list[str]], scenario: str | None, *, ax: "Axes | None"
) -> "Axes":
    """Draw what `plot_catch_by_fleet` does, with `layers` from `fleets_drawn`."""
    ax, rows = style.axes(ax), rows_of(result, "catch_by_fleet", scenario)
    catch = rows.groupby(["year", "fleet"])["mean_catch"].sum().unstack()
    edges, bottom = np.append(catch.index, catch.index[-1] + 1) - 0.5, np.zeros(len(catch))
    for index, (label, fleets) in enumerate(zip(style.shortened_apart(layers), layers.values(), strict=True)):
        if (height := catch[fleets].to_numpy().sum(axis=1)).any():
            look = {"color": _FILLS[index % len(_FILLS)], "label": style.text(label), "linewidth": 0}
            lower, upper = (np.append(y, y[-1]) for y in (bottom, bottom + height))
            ax.fill_between(edges, lower, upper, step="post", **look)
            bottom = bottom + height
    if not bottom.any():
        ax.text(0.5, 0.5, "No catch", color=style.GREY, ha="center", transform=ax.transAxes)
    highest = result["catch_by_fleet"].groupby(["scenario", "year"])["mean_catch"].sum().to_numpy().max()
    ax.set(ylabel=style.axis_label("catch", result.units), xlim=edges[[0, -1]], ylim=(0, 1.04 * highest or 1))
    style.year_axis(ax)
    style.legend(ax, reverse=True)
    return ax


def fleets_drawn(result: ScenarioResult) -> dict[str, list[str]]:
    """The layers of a stack of catches. A group that shares a fleet with an earlier one is passed over."""
    from jaxproj.report.scenario_words import Words
    from jaxproj.study.fleets import apart

    totals: Any = result["catch_by_fleet"].groupby("fleet", sort=False)["mean_catch"].sum()
    layers = apart(Words(result).fleet_groups)
    grouped = {fleet for fleets in layers.values() for fleet in fleets}
    left = [fleet for fleet in totals.index if fleet not in grouped and totals[fleet] > 0]
    room = max(len(_FILLS) - len(layers), 1)
    largest = set(left if len(left) <= room else totals[left].nlargest(room - 1).index)
    layers |= {f"{fleet} (fleet)" if fleet in layers else fleet: [fleet] for fleet in left if fleet in largest}
    others = [fleet for fleet in left if fleet not in largest]
    if others:
        layers[f"{len(others)} other fleets"] = others
    return layers


def draw_areas(result: ScenarioResult, depletions: list[str], figure: "Figure") -> None:
    """A panel for each area."""
    by_area = {split_area(name)[1]: functools.partial(plot_projection, result, name) for name in depletions}
    style.draw_depletions(figure, by_area, ratio_label("sb_sbf0"))


def draw_profiles(result: ScenarioResult, scenario: str, figure: "Figure") -> None:
    """A panel for each quantity that has thresholds."""
    quantities = result["profile"]["quantity"].unique()
    for ax, quantity in zip(figure.subplots(len(quantities), 1, squeeze=False).flat, quantities, strict=True):
        plot_profile(result, quantity, scenario=scenario, ax=ax)
