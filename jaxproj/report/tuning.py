"""The plot of a tuned rule's trade-off between yield and risk."""

from typing import TYPE_CHECKING

from jaxproj.report import style

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def plot_trade_off(table: "pd.DataFrame", *, label: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """The table from `trade_off`, with two standard errors either side of each risk. Call again to compare rules."""
    from matplotlib.ticker import PercentFormatter

    ax = style.axes(ax)
    look, name = style.line(len(ax.containers)), None if label is None else style.text(label)
    ax.errorbar(table.risk, table.objective, xerr=2 * table.risk_standard_error, marker="o", label=name, **look)
    if len(failed := table[~table.converged]):
        ax.plot(failed.risk, failed.objective, "x", color="black", markersize=11, label="Not converged")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel="Risk on new random numbers (± 2 standard errors)", ylabel="Objective")
    style.legend(ax)
    return ax
