"""The report and plots of a fitted TAC regression."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxproj.formats.tac import tacpar_text
from jaxproj.methods.tac_fit import TacFitResult
from jaxproj.report import style
from jaxproj.report.document import Chart, Report, Table, number, on_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "os^Dv<>"
_HEADINGS = {
    "largest_abc_million_t": "Largest ABC (million t)",
    "mean_share": "Mean share of the TAC",
    "rms_error": "Root mean square error",
    "observed": "Observed",
    "fitted": "Fitted",
}
_MOST_ANNOTATED = 16


def describe(result: TacFitResult) -> Report:
    history, fit, settings = result.history, result.fit, result.provenance.settings
    observed, fitted = np.asarray(fit.observed), np.asarray(fit.fitted)
    groups = {
        "category": np.arange(1, len(history.groups) + 1),
        "group": history.groups,
        "largest_abc_million_t": history.abc.max(axis=0),
        "mean_share": observed.mean(axis=0),
        "rms_error": np.sqrt(np.mean((observed - fitted) ** 2, axis=0)),
    }
    status = "converged" if fit.converged else "DID NOT CONVERGE"
    return Report(
        title=f"TAC from ABC: {history.path.name}",
        answer=[
            f"The fit to {len(history.years)} years {status}, with an objective of {float(fit.objective):.7f}.",
            "Give each stock in the SPM control file its group's category number, as listed.",
        ],
        provenance=result.provenance,
        tables=[
            Table(
                "The categories of tacpar.dat",
                pd.DataFrame(groups),
                "tac_categories.csv",
                headline=True,
                headings=_HEADINGS,
            ),
            Table("The objective and the coefficients", result.summary(), "tac_fit.csv"),
            Table("Observed and fitted shares of the total TAC", result.shares(), "tac_shares.csv", headings=_HEADINGS),
        ],
        charts=[
            Chart("Observed against fitted TACs", "tac_fit.png", on_axes(plot_tacs, result), (7, 5)),
            Chart(
                "Correlations between the groups' observed shares of the TAC",
                "tac_correlations.png",
                on_axes(plot_correlations, result),
                (7, 5.5),
            ),
        ],
        assumptions=[
            f"The total TAC is {number(settings['total_tac'])} million t, and each year's TACs are shares of it.",
            f"ABCs were read in {settings['abc_unit']}. Those in tacpar.dat are in million t.",
            "Coefficients are smoothed across neighbouring categories, so their order affects the fit a little.",
        ],
        files={"tacpar.dat": tacpar_text(fit.model)},
    )


def plot_tacs(result: TacFitResult, *, ax: "Axes | None" = None) -> "Axes":
    """Observed against fitted TACs, on log scales, which leave out a TAC of zero."""
    ax, total = style.axes(ax), result.provenance.settings["total_tac"]
    observed, fitted = total * np.asarray(result.fit.observed), total * np.asarray(result.fit.fitted)
    for j, group in enumerate(result.history.groups):
        look = {"color": style.line(j)["color"], "marker": _MARKERS[(j + j // len(_MARKERS)) % len(_MARKERS)]}
        some = observed[:, j] > 0
        ax.scatter(fitted[some, j], observed[some, j], s=18, alpha=0.8, label=style.text(group), **look)
    ends = [observed[observed > 0].min(), observed.max()]
    ax.plot(ends, ends, color=style.GREY, linewidth=1, zorder=0)
    ax.set(xscale="log", yscale="log", xlabel="Fitted TAC (million t)", ylabel="Observed TAC (million t)")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
    style.legend(ax)
    return ax


def plot_correlations(result: TacFitResult, *, ax: "Axes | None" = None) -> "Axes":
    """Correlations over years between the groups' observed shares. A share that never changes has none."""
    ax, names = style.axes(ax), [style.text(group) for group in result.history.groups]
    correlations = pd.DataFrame(np.asarray(result.fit.observed)).corr().to_numpy()
    ax.figure.colorbar(ax.imshow(correlations, cmap="RdBu_r", vmin=-1, vmax=1), ax=ax, label="Correlation")
    ax.set_xticks(range(len(names)), names, rotation=45, ha="right")
    ax.set_yticks(range(len(names)), names)
    for (i, j), value in np.ndenumerate(correlations):
        if np.isfinite(value) and len(names) <= _MOST_ANNOTATED:
            ax.text(j, i, f"{value:.2f}", ha="center", va="center", color="white" if abs(value) > 0.6 else "black")
    return ax
