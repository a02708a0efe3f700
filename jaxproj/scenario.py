"""Scenario files, as `jaxproj run` runs them."""

from jaxproj.methods.scenario_file import run
from jaxproj.report.scenario_plots import (
    plot_catch_by_fleet,
    plot_probabilities,
    plot_profile,
    plot_projection,
    plot_stock_status,
)
from jaxproj.study.result import ScenarioResult

__all__ = [
    "ScenarioResult",
    "plot_catch_by_fleet",
    "plot_probabilities",
    "plot_profile",
    "plot_projection",
    "plot_stock_status",
    "run",
]
