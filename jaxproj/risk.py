"""Events, their probabilities, and the level of fishing that meets a risk."""

from jaxproj.analysis.events import Above, AllOf, AnyOf, Below, Event, Green, NoneOf
from jaxproj.analysis.mean_yield import max_mean_yield
from jaxproj.analysis.median_yield import MedianYield, max_median_yield
from jaxproj.analysis.overfishing import p_star
from jaxproj.analysis.own_points import best_level, level_where
from jaxproj.analysis.profiles import Profile, profile
from jaxproj.analysis.references import References
from jaxproj.analysis.risk import Probability, probability, probability_by_year
from jaxproj.analysis.risk_levels import Level, f_ssb, rebuild
from jaxproj.analysis.strategy import matrix
from jaxproj.assessment.references import references
from jaxproj.assessment.thresholds import historical

__all__ = [
    "Above",
    "AllOf",
    "AnyOf",
    "Below",
    "Event",
    "Green",
    "Level",
    "MedianYield",
    "NoneOf",
    "Probability",
    "Profile",
    "References",
    "best_level",
    "f_ssb",
    "historical",
    "level_where",
    "matrix",
    "max_mean_yield",
    "max_median_yield",
    "p_star",
    "probability",
    "probability_by_year",
    "profile",
    "rebuild",
    "references",
]
