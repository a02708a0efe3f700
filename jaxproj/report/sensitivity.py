"""The report of a sensitivity analysis: a tornado chart, and elasticities by age."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxproj.analysis.sensitivity import Sensitivity
from jaxproj.report import style
from jaxproj.report.digits import cells
from jaxproj.report.document import Chart, Report, Table, number, on_axes
from jaxproj.report.tables import in_words, name_in_sentence

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEADINGS = {"parameter": "Its name in files and options", "elasticity": "% change per 1% rise"}
_MOST_BARS = 15
_NEGLIGIBLE = 1e-9
_ELASTICITY = "Elasticity (% change per 1% change in the input)"


def describe(result: Sensitivity) -> Report:
    totals = result.by_parameter()
    felt: Any = totals[totals.abs() > _NEGLIGIBLE]
    effects = "; ".join(f"{name_in_sentence(_label(name))}, {value:+.3g}%" for name, value in felt.head(3).items())
    answer = [f"{result.name[0].upper()}{result.name[1:]} is {number(result.value)}."]
    if (exact := result.probability) is not None:
        answer.append(
            f"The exact probability is {float(exact.value):.4g} (standard error {float(exact.standard_error):.2g}). "
            f"The smoothing has a bandwidth of {float(exact.bandwidth):.3g} of the threshold."
        )
    answer += [f"A 1% rise in all of one input changes it most for: {effects}."] * bool(effects)
    tables = [
        Table("Elasticity by input", _named(felt), headline=True, headings=_HEADINGS),
        Table("Every derivative", result.table, "sensitivity.csv", shown=False),
    ]
    if result.uncertainty is not None:
        answer.append(f"Its standard error, from the CVs given, is {number(result.uncertainty.value)}.")
        tables.append(
            Table("Shares of its variance", _named(result.uncertainty.shares), headline=True, headings=_HEADINGS)
        )
        tables.append(Table("Variance", result.uncertainty.shares.reset_index(), "variance.csv", shown=False))
    charts = [
        Chart(f"What {result.name} responds to", "tornado.png", on_axes(plot_tornado, result), shown=len(felt) > 0)
    ]
    if result.table["age"].notna().any():
        is_felt = bool((result.table.dropna(subset="age")["elasticity"].abs() > _NEGLIGIBLE).any())
        charts.append(Chart("Elasticities by age", "by_age.png", on_axes(plot_by_age, result), shown=is_felt))
    return Report(
        title=f"Sensitivity of {result.name}",
        answer=answer,
        provenance=result.provenance,
        tables=tables,
        charts=charts,
        assumptions=[*result.assumptions, "Derivatives are local: they hold for small changes, with all else fixed."],
    )


def _label(parameter: str) -> str:
    """In words, unless it is a path within a rule or a recruitment model, which may hold the user's names."""
    return in_words(parameter, {}) if parameter.isidentifier() else parameter


def _named(values: pd.Series) -> pd.DataFrame:
    table = values.reset_index()
    table.insert(0, "input", [_label(str(name)) for name in values.index])
    return table


def plot_tornado(result: Sensitivity, *, ax: "Axes | None" = None) -> "Axes":
    """The elasticity for a change in all of each input, largest first."""
    ax, totals = style.axes(ax), result.by_parameter()
    shown: Any = totals[totals.abs() > _NEGLIGIBLE]
    shown = shown.head(_MOST_BARS)[::-1]
    bars = ax.barh(range(len(shown)), shown, color=[style.PALETTE[int(value < 0)] for value in shown])
    ax.bar_label(
        bars,
        labels=["+" * bool(x > 0) + text for x, text in zip(shown, cells(shown, 3), strict=True)],
        padding=3,
        fontsize="small",
    )
    ax.set_yticks(range(len(shown)), [style.text(_label(name)) for name in shown.index])
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.15)
    ax.set_xlabel(_ELASTICITY)
    return ax


def plot_by_age(result: Sensitivity, *, ax: "Axes | None" = None) -> "Axes":
    """Each input's elasticity at each age, summed over groups, fleets and seasons."""
    from matplotlib.ticker import MaxNLocator

    ax = style.axes(ax)
    by_age: Any = result.table.dropna(subset="age").pivot_table("elasticity", "age", "parameter", aggfunc="sum")
    felt = [name for name in by_age if np.abs(by_age[name]).max() > _NEGLIGIBLE]
    for index, name in enumerate(felt):
        # Maturity and spawning weight have the same effect, so markers differ to let both show.
        marker = {"marker": "osx+^vD"[index % 7], "markersize": 4, "fillstyle": "none"}
        ax.plot(
            by_age.index.to_numpy(float), by_age[name], label=style.text(_label(name)), **marker, **style.line(index)
        )
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Age (the last is the plus group)", ylabel=_ELASTICITY.replace(" (", "\n("))
    style.legend(ax)
    return ax
