"""Scenario files, as `jaxproj run` runs them."""

from jaxproj.report.scenario_plots import (
    plot_catch_by_fleet,
    plot_probabilities,
    plot_profile,
    plot_projection,
    plot_stock_status,
)
from jaxproj.workflows.scenario.result import ScenarioResult
from jaxproj.workflows.scenario.run import run

__all__ = [
    "ScenarioResult",
    "plot_catch_by_fleet",
    "plot_probabilities",
    "plot_profile",
    "plot_projection",
    "plot_stock_status",
    "run",
]
