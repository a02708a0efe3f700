"""Tuning harvest rules, and optimisers behind reference points, with Optax."""

from jaxproj.analysis.controls import parameters
from jaxproj.analysis.peak_yield import maximise_yield
from jaxproj.analysis.tuning import MeanCatch, TunedRule, trade_off, tune
from jaxproj.report.tuning import plot_trade_off

__all__ = ["MeanCatch", "TunedRule", "maximise_yield", "parameters", "plot_trade_off", "trade_off", "tune"]
