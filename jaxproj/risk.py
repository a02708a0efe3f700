"""Events, their probabilities, and the level of fishing that meets a risk."""

from jaxproj.analysis.risk import Below, Probability, probability
from jaxproj.analysis.risk_levels import Level, Profile, f_ssb, max_mean_yield, profile, rebuild
from jaxproj.workflows.thresholds import historical

__all__ = [
    "Below",
    "Level",
    "Probability",
    "Profile",
    "f_ssb",
    "historical",
    "max_mean_yield",
    "probability",
    "profile",
    "rebuild",
]
