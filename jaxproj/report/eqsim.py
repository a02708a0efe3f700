"""The report of `jaxproj eqsim`."""

import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxproj.report import style
from jaxproj.report.document import Chart, Margins, Report, Table, amount, on_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxproj.methods.eqsim.run import EqsimResult

_POINTS = {
    "fmsy": "F_MSY",
    "fmsy_lower": "F_MSY lower",
    "fmsy_upper": "F_MSY upper",
    "f_p05": "F_P.05",
    "f_lim": "F_lim",
    "fmsy_capped": "F_MSY, capped",
    "fmsy_lower_capped": "F_MSY lower, capped",
    "fmsy_upper_capped": "F_MSY upper, capped",
}
_PARAMETERS = {
    "blim": "Blim",
    "btrigger": "Btrigger",
    "natural_mortality": "M",
    "stock_weight": "Stock weights",
    "f_cv": "Error in F",
    "f_phi": "Its autocorrelation",
    "ssb_cv": "Error in SSB",
    "recruitment_sigma": "Recruitment sigma",
}
_RUNS = {"msy": "Constant F", "rule": "With the rule", "lim": "For F_lim"}
_ABOUT_ELASTICITIES = (
    "The percent change in each point for a rise of 1% in a parameter, with the assessment's numbers and the fitted "
    "curves held as they are. derivatives.csv has them by age too, and for the weights of the catch."
)
_SIZE, _MARGINS = (8.0, 3.8), Margins(right=1.9)


def describe(result: "EqsimResult", units: Mapping[str, str] | None = None) -> Report:
    units = {**result.units, **(units or {})}
    points = result.points[result.points["point"].isin(list(_POINTS))]
    shown = points.assign(point=points["point"].map(_POINTS))
    about_errors = "The standard errors are those of the simulation, and fall with more draws. A cap is F_P.05."
    tables = [
        Table("Reference points", shown, headline=True, note=about_errors, quantity_in="table", digits=3),
        Table("Elasticities", _elasticities(result), note=_ABOUT_ELASTICITIES, quantity_in="table", digits=3),
        Table("The curves, fitted to all the pairs", result.fits, "fits.csv", shown=len(result.fits) > 0),
        Table("Reference points", result.points, "eqsim.csv", shown=False),
        *(
            Table(name, getattr(result, name), f"{name}.csv", shown=False)
            for name in ("derivatives", "by_f", "draws", "pairs")
        ),
    ]
    return Report(
        title=f"ICES reference points of {result.name}",
        answer=list(_answer(result, units)),
        provenance=result.provenance,
        tables=tables,
        charts=list(_charts(result, units)),
        assumptions=result.assumptions,
        units=units,
    )


def _answer(result: "EqsimResult", units: Mapping[str, str]) -> Iterator[str]:
    fmsy, cap, trigger = result["fmsy"], result["f_p05"], result["msy_btrigger"]
    if np.isnan(advice := result["fmsy_capped"]):
        yield "No F_MSY can be advised. The warnings say why."
    elif advice == fmsy:
        yield f"F_MSY is {fmsy:.3f}. Under the rule, its risk of SSB below Blim is within 5%."
    else:
        peak = "Median landings have no peak" if np.isnan(fmsy) else f"Median landings peak at {fmsy:.3f}"
        yield f"F_MSY is capped at F_P.05, which is {cap:.3f}. {peak}."
    levels = {name: amount(value, units.get("ssb")) for name, value in result.levels.items()}
    yield f"Blim is {levels['blim']}, Bpa is {levels['bpa']} and MSY Btrigger is {levels['btrigger']}."
    if result.recent_f <= advice and result.ssb_at_fmsy > trigger:
        higher = amount(result.ssb_at_fmsy, units.get("ssb"))
        yield (
            f"F has been at or below F_MSY for five years, so the trigger may be raised to {higher}, "
            "the 5th percentile of SSB at F_MSY."
        )


def _elasticities(result: "EqsimResult") -> pd.DataFrame:
    rows: Any = result.derivatives[result.derivatives["age"].isna() & (result.derivatives["value"] != 0)]
    table = rows.pivot(index="parameter", columns="point", values="elasticity").round(2) + 0.0
    table = table.loc[[name for name in _PARAMETERS if name in table.index]]
    table = table[[name for name in _POINTS if name in table and "capped" not in name]]
    return table.rename(index=_PARAMETERS, columns=_POINTS).reset_index().rename_axis(columns=None)


def _charts(result: "EqsimResult", units: Mapping[str, str]) -> Iterator[Chart]:
    def marks(*names: str) -> dict[str, float]:
        return {_POINTS[name]: result[name] for name in names if np.isfinite(result[name])}

    widest = 1.3 * max(marks(*_POINTS).values(), default=np.inf)
    tried: Any = result.by_f
    runs = {name: rows[rows["f"] <= 1.001 * widest] for name, rows in tried.groupby("run", sort=False)}
    blim = {"Blim": result.levels["blim"]}
    draw = functools.partial(_draw_yield, runs, marks("fmsy", "fmsy_lower", "fmsy_upper"), blim, units)
    title = "Landings and SSB against F: the median, and the 5th to 95th percentiles at a constant F"
    yield Chart(title, "yield.png", draw, (8.0, 6.0), _MARGINS, leads=True)
    draw = on_axes(_plot_risk, runs, marks("f_p05", "f_lim"), units)
    yield Chart("The risk of SSB below Blim, against F", "risk.png", draw, _SIZE, _MARGINS)
    draw = on_axes(_plot_fit, result.pairs, result.curves, result.fits, blim, units)
    title = "The curves with their shares of the draws, within the 5th to 95th percentiles of the draws' curves"
    yield Chart(title, "fit.png", draw, _SIZE, _MARGINS)


def _draw_yield(
    runs: Mapping[str, pd.DataFrame],
    marks: Mapping[str, float],
    blim: Mapping[str, float],
    units: Mapping[str, str],
    figure: "Figure",
) -> None:
    landings, ssb = map(style.axes, figure.subplots(2, 1))
    for ax, name in ((landings, "landings"), (ssb, "ssb")):
        constant, rule = runs["msy"], runs["rule"]
        style.fan(ax, constant["f"], *(constant[f"{name}_q{p}"] for p in ("05", "50", "95")), label=_RUNS["msy"])
        ax.plot(rule["f"], rule[f"{name}_q50"], label=_RUNS["rule"], **style.line(1))
        style.levels(ax, *([marks] if ax is landings else [blim]), vertical=ax is landings)
        label = style.axis_label("ssb" if ax is ssb else "catch", units).replace("Catch", "Landings")
        ax.set(xlabel=style.axis_label("f", units), ylabel=label, xlim=(0, constant["f"].max()), ylim=(0, None))
        style.legend(ax)


def _plot_risk(
    runs: Mapping[str, pd.DataFrame], marks: Mapping[str, float], units: Mapping[str, str], *, ax: "Axes"
) -> None:
    style.axes(ax)
    for index, (name, rows) in enumerate(runs.items()):
        ax.plot(rows["f"], rows["below_blim"], label=_RUNS[name], **style.line(index))
    style.levels(ax, marks, vertical=True)
    for risk in (0.05, 0.5):
        ax.axhline(risk, color=style.GREY, linewidth=0.4)
    ax.set(xlabel=style.axis_label("f", units), ylabel="Probability", xlim=(0, runs["msy"]["f"].max()), ylim=(0, 1.02))
    style.legend(ax)


def _plot_fit(
    pairs: pd.DataFrame,
    curves: pd.DataFrame,
    fits: pd.DataFrame,
    blim: Mapping[str, float],
    units: Mapping[str, str],
    *,
    ax: "Axes",
) -> None:
    style.axes(ax).fill_between(curves["ssb"], curves["q05"], curves["q95"], color=style.GREY, alpha=0.18, linewidth=0)
    for index, (name, share) in enumerate(zip(fits["curve"], fits["share"], strict=True)):
        ax.plot(curves["ssb"], curves[name], label=f"{name}, {share:.0%}", **style.line(index))
    ax.plot(pairs["ssb"], pairs["recruits"], "o", color="black", markersize=3)
    style.levels(ax, blim, vertical=True)
    ax.set(
        xlabel=style.axis_label("ssb", units),
        ylabel=style.axis_label("recruits", units),
        xlim=(0, None),
        ylim=(0, None),
    )
    style.legend(ax)
