"""The plots of a grid's status. They take plain tables, so a process that only draws need not load JAX."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from jaxproj.errors import InputError
from jaxproj.model.measure_names import ratio_label, split_area
from jaxproj.numerics.statistics import quantiles
from jaxproj.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BOX = {"whislo": 0.05, "q1": 0.25, "med": 0.5, "q3": 0.75, "whishi": 0.95}
_GREEN, _YELLOW, _ORANGE, _RED = "#009E73", "#F0E442", "#E69F00", "#E00000"
_MAJURO_LIMIT = 0.2


class Line(NamedTuple):
    """A limit, as it is drawn."""

    label: str
    ratio: str
    threshold: float


class Status(NamedTuple):
    """What the plots show of a `StatusResult`."""

    members: pd.DataFrame
    by_year: pd.DataFrame
    risk: pd.DataFrame
    areas: Mapping[str, pd.DataFrame]
    """The percentiles of each area's depletion, by year."""
    limits: Sequence[Line]
    recent_years: Mapping[str, str]
    """The years that each recent ratio covers, in words."""
    last_year: int
    msy: str


def draw_ratio(status: Status, ratio: str, *, ax: "Axes | None") -> "Axes":
    from matplotlib.collections import PolyCollection

    ax, boxes = style.axes(ax), _quantiles(status, ratio)
    is_assessed = boxes.index <= status.last_year
    periods = {"Assessed": (is_assessed, style.PALETTE[0]), "Projected": (~is_assessed, style.PALETTE[4])}
    for label, (years, fill) in periods.items():
        if years.any():
            x = boxes.index[years].to_numpy()
            low, lower, median, upper, high = boxes.to_numpy()[years].T
            left, right = x - 0.35, x + 0.35
            corners = np.array([[left, lower], [right, lower], [right, upper], [left, upper]]).transpose(2, 0, 1)
            ax.vlines(x, low, high, color=fill, linewidth=1)
            ax.add_collection(PolyCollection(list(corners), facecolor=fill, linewidth=0, label=label))
            ax.hlines(median, left, right, color="black", linewidth=1)
    style.levels(ax, {limit.label: limit.threshold for limit in status.limits if limit.ratio == ratio})
    ax.set(ylabel=_label(status, ratio), ylim=(0, None))
    style.year_axis(ax)
    style.legend(ax)
    return ax


def draw_area(status: Status, area: str, *, ax: "Axes | None") -> "Axes":
    ax, rows = style.axes(ax), status.areas[area]
    style.fan(ax, rows["year"], rows["q05"], rows["q50"], rows["q95"], label="Median and 90% interval")
    limits = [limit for limit in status.limits if split_area(limit.ratio) == ("sb_sbf0", area)]
    style.levels(ax, {limit.label: limit.threshold for limit in limits})
    if (rows["year"] > status.last_year).any():
        ax.axvline(status.last_year + 0.5, color=style.GREY, linewidth=1, linestyle=":", label="Projection starts")
    ax.set(ylabel=style.text(ratio_label(f"sb_sbf0: {area}")), ylim=(0, None))
    style.year_axis(ax)
    style.legend(ax)
    return ax


def draw_areas(status: Status, figure: "Figure") -> None:
    by_area = {area: functools.partial(draw_area, status, area) for area in status.areas}
    style.draw_depletions(figure, by_area, ratio_label("sb_sbf0"))


def draw_risk(status: Status, *, ax: "Axes | None") -> "Axes":
    ax = style.axes(ax)
    for index, limit in enumerate(status.limits):
        ax.plot(
            status.risk["year"],
            status.risk[limit.label],
            label=style.text(limit.label),
            marker=".",
            **style.line(index),
        )
    if (status.risk["year"] > status.last_year).any():
        style.levels(ax, {"Projection starts": status.last_year + 0.5}, vertical=True)
    ax.set(ylabel=f"Probability ({status.msy} MSY)", ylim=(-0.02, 1.02))
    style.year_axis(ax)
    style.legend(ax)
    return ax


def draw_kobe(status: Status, *, ax: "Axes | None") -> "Axes":
    return _phase_plot(status, style.axes(ax), "sb_sbmsy", 1.0, 2.0, (_YELLOW, _GREEN, _RED, _ORANGE))


def draw_majuro(status: Status, *, ax: "Axes | None") -> "Axes":
    limit = min((limit.threshold for limit in status.limits if limit.ratio == "sb_sbf0"), default=_MAJURO_LIMIT)
    return _phase_plot(status, style.axes(ax), "sb_sbf0", limit, 1.0, (_RED, "white", _RED, _ORANGE))


def _phase_plot(status: Status, ax: "Axes", ratio: str, limit: float, width: float, colours: tuple[str, ...]) -> "Axes":
    members = status.members[np.isfinite(status.members[[ratio, "f_fmsy"]]).all(axis=1)]
    if members.empty:
        raise InputError(f"no member has both {ratio_label(ratio)} and F/F_MSY")
    x, y, weights = (np.asarray(members[name]) for name in (ratio, "f_fmsy", "weight"))
    path = pd.concat([_quantiles(status, name)["med"] for name in (ratio, "f_fmsy")], axis=1).dropna()
    assessed = path.loc[: status.last_year]
    years, path = assessed.index, assessed.to_numpy()
    right = max(width, 1.08 * np.append(x, path[:, 0]).max())
    top = max(2.0, 1.08 * np.append(y, path[:, 1]).max())
    quadrants = [(across, up) for up in ((0, 1), (1, top)) for across in ((0, limit), (limit, right))]
    for (across, up), colour in zip(quadrants, colours, strict=True):
        ax.fill_between(across, *up, color=colour, alpha=0.75 if colour == _RED else 0.45, linewidth=0)
    ax.plot(path[:, 0], path[:, 1], color=style.GREY, linewidth=0.8, marker=".", markersize=3, label="Median by year")
    if len(path):
        look = {"markeredgecolor": "black", "markersize": 7, "zorder": 5, "clip_on": False}
        ax.plot(*path[0], "s", label=f"First year, {years[0]}", color="white", **look)
        ax.plot(*path[-1], "o", label=f"Last year, {years[-1]}", color="black", **look)
    area = np.clip(600 / len(x), 10, 40) * weights / status.members["weight"].mean()
    ax.scatter(x, y, area, style.PALETTE[0], alpha=0.7, linewidths=0, zorder=3, label="Members, by weight")
    if weights.any():
        middle = quantiles(np.c_[x, y], [0.5], weights)[0]
        ax.plot(*middle, "D", color="white", markeredgecolor="black", zorder=4, label="Recent median")
    recent = "; ".join(dict.fromkeys(status.recent_years[name] for name in (ratio, "f_fmsy")))
    ax.set_title(f"Members: {recent}", fontsize="medium", loc="left", wrap=True)
    ax.set(xlim=(0, right), ylim=(0, top), xlabel=_label(status, ratio), ylabel=_label(status, "f_fmsy"))
    style.legend(ax)
    return ax


def _quantiles(status: Status, ratio: str) -> pd.DataFrame:
    samples = status.by_year[status.by_year[ratio].notna() & (status.by_year["weight"] > 0)]
    rows = {
        year: quantiles(np.asarray(sample[ratio]), list(_BOX.values()), np.asarray(sample["weight"]))
        for year, sample in samples.groupby("year")
    }
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), dtype=int), pd.Index(_BOX), dtype=float)


def _label(status: Status, ratio: str) -> str:
    label = style.text(ratio_label(ratio))
    return f"{label} ({status.msy} MSY)" if ratio in ("sb_sb0", "sb_sbmsy", "f_fmsy") else label
