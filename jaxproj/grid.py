"""Stock status across a grid of models, and the Kobe II strategy matrix."""

from jaxproj.methods.grid.status import StatusResult, status
from jaxproj.methods.grid.strategy import StrategyResult, strategy
from jaxproj.report.status import plot_area, plot_kobe, plot_majuro, plot_ratio, plot_risk
from jaxproj.report.strategy import plot_matrix

__all__ = [
    "StatusResult",
    "StrategyResult",
    "plot_area",
    "plot_kobe",
    "plot_majuro",
    "plot_matrix",
    "plot_ratio",
    "plot_risk",
    "status",
    "strategy",
]
