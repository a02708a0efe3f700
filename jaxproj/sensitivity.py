"""Derivatives and elasticities of any result, as a table."""

from jaxproj.analysis.sensitivity import Sensitivity, StandardError, derivatives
from jaxproj.report.sensitivity import plot_by_age, plot_tornado
from jaxproj.workflows.sensitivity import of

__all__ = ["Sensitivity", "StandardError", "derivatives", "of", "plot_by_age", "plot_tornado"]
