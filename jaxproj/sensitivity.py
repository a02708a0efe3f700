"""Derivatives and elasticities of any result, as a table."""

from jaxproj.analysis.sensitivity import Sensitivity, StandardError, derivatives
from jaxproj.methods.sensitivity import of
from jaxproj.report.sensitivity import plot_by_age, plot_tornado

__all__ = ["Sensitivity", "StandardError", "derivatives", "of", "plot_by_age", "plot_tornado"]
