"""How a result responds to its inputs: derivatives and elasticities, and shares of its variance over their ranges."""

from jaxproj.analysis.global_sensitivity import GlobalSensitivity, screen, sobol
from jaxproj.analysis.sensitivity import Sensitivities, Sensitivity, StandardError, derivatives
from jaxproj.assessment.variance import sources
from jaxproj.methods.sensitivity import of
from jaxproj.report.sensitivity import plot_by_age, plot_shares, plot_tornado

__all__ = [
    "GlobalSensitivity",
    "Sensitivities",
    "Sensitivity",
    "StandardError",
    "derivatives",
    "of",
    "plot_by_age",
    "plot_shares",
    "plot_tornado",
    "screen",
    "sobol",
    "sources",
]
