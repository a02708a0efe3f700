"""Tuning harvest rules, and optimisers behind reference points, with Optax."""

from jaxproj.analysis.controls import parameters
from jaxproj.analysis.peak_yield import maximise_yield
from jaxproj.analysis.trade_off import trade_off
from jaxproj.analysis.tuning import MeanCatch, TunedRule, tune
from jaxproj.report.tuning import plot_trade_off

__all__ = ["MeanCatch", "TunedRule", "maximise_yield", "parameters", "plot_trade_off", "trade_off", "tune"]
